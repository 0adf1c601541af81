"""The mode of a GLM's posterior under a normal prior with mean zero."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.newton import Control, Quadratic, Search, minimise
from netreg.numerics.products import column_dots
from netreg.smoothing.families import Family

ROWS = 2048
"""How many rows of a design are worked on at a time, so that they stay in the cache."""


@dataclass(frozen=True)
class PenalisedGLM:
    """Minus the log-posterior is theta' precision theta / 2 less the weighted log-likelihood."""

    matrix: Array
    offset: Array
    family: Family
    precision: Array
    weights: Array | float = 1.0

    def predictor(self, theta: Array) -> Array:
        """Return eta."""
        return self.matrix @ theta + self.offset

    def mode(self, near: Array, maxiter: int, tolerance: float = 1e-12) -> Search:
        """Search from the weighted least-squares fit to a predictor, or from zero."""
        weights = self.weights * self.family.information(near)[0]
        factor = Cholesky.of(gram(self.matrix, weights) + self.precision)
        starts = [np.zeros(len(self.precision))]
        if factor.is_complete:
            starts.append(factor.solve(self.matrix.T @ (weights * (near - self.offset))))
        return self.mode_from(min(starts, key=self.loss), maxiter, tolerance)

    def mode_from(self, theta: Array, maxiter: int, tolerance: float = 1e-12) -> Search:
        """Search by Newton's method."""
        lengths = np.full(len(theta), self.family.scale**-0.5)
        longest = np.full(len(theta), np.inf)
        control = Control(maxiter, tolerance, 1e-8, lengths, longest, roughness=0)
        return minimise(lambda point, _: self._quadratic(point), [theta], control)

    def loss(self, theta: Array) -> float:
        """Return minus the log-posterior, up to a constant."""
        fit = np.sum(self.weights * self.family.kernel(self.predictor(theta)))
        return float(theta @ self.precision @ theta / 2 - fit)

    def _quadratic(self, theta: Array) -> Quadratic:
        score, curvature = self.family.derivatives(self.predictor(theta))
        gradient = self.precision @ theta - self.matrix.T @ (self.weights * score)
        hessian = gram(self.matrix, self.weights * curvature) + self.precision
        return Quadratic(self.loss(theta), gradient, hessian)


def gram(matrix: Array, weights: Array) -> Array:
    """Return X' diag(weights) X, for weights that are not negative."""
    total, root = np.zeros((matrix.shape[1],) * 2), np.sqrt(weights)
    for start in range(0, len(matrix), ROWS):
        part = matrix[start : start + ROWS] * root[start : start + ROWS, None]
        total += part.T @ part
    return total


def spreads(matrix: Array, factor: Cholesky) -> Array:
    """Return the diagonal of X H^-1 X', given H's factor."""
    lower = np.asfortranarray(np.tril(factor.lower) * factor.size[:, None])
    out = np.empty(len(matrix))
    inverse = blas.dtrsm(1.0, lower, np.eye(len(lower)), lower=True)
    for start in range(0, len(matrix), ROWS):
        solved = blas.dtrmm(1.0, inverse, matrix[start : start + ROWS].T, lower=True)
        out[start : start + ROWS] = column_dots(solved, solved)
    return out
