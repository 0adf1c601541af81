"""The weighted least-squares problem of a fit's last IRLS step, and its LOOP statistic."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from netreg.numerics.arrays import Array
from netreg.smoothing.glm import ROWS, gram

_GRID_STEP = np.log(10) / 3
_MARGIN = np.log(1e3)  # beyond the smoothing that halves the roughest or the smoothest direction


def loop(squares: Array, leverages: Array) -> Array:
    """Return the sum of r^2 / (1 - h)^2 down axis 0, for Pearson residuals r and leverages h."""
    return np.sum(squares / np.maximum(1 - leverages, 1e-12) ** 2, axis=0)


@dataclass(frozen=True)
class Working:
    """A regression of working responses on every column that a predictor can have.

    Attributes
    ----------
    information, target : arrays, shapes (m, m) and (m,)
        X'WX with the precision of any prior beside the penalty, and X'Wz.
    penalty : array, shape (m, m)
        The prior's precision at a smoothing of one.
    """

    matrix: Array
    weights: Array
    responses: Array
    information: Array
    target: Array
    penalty: Array

    @classmethod
    def at(
        cls,
        matrix: Array,
        eta: Array,
        score: Array,
        weights: Array,
        penalty: Array,
        ridge: Array | float = 0.0,
    ) -> Working:
        """Linearise at a predictor, given without its offset."""
        weights = np.maximum(weights, 1e-12 * weights.max())
        responses = eta + score / weights
        information = gram(matrix, weights) + ridge
        return cls(
            matrix, weights, responses, information, matrix.T @ (weights * responses), penalty
        )

    def smooth(self, columns: Array, fixed: float | None) -> tuple[float, float]:
        """Return the smoothing, which is that of the least LOOP unless fixed, and its LOOP.

        One basis makes both the information and the penalty diagonal, so that a whole grid of
        smoothings costs little more than one.
        """
        block = np.ix_(columns, columns)
        information, penalty = self.information[block], self.penalty[block]
        unit = np.trace(information) / np.trace(penalty) if penalty.any() else 1.0
        shares, turn = eigh(unit * penalty, information + unit * penalty)
        shares = shares.clip(0, 1)
        grid = _grid(shares) if fixed is None else np.array([fixed / unit])
        variances = 1 / np.maximum((1 - shares)[:, None] + np.outer(shares, grid), 1e-14)
        coefficients = (self.target[columns] @ turn)[:, None] * variances
        values = np.zeros(len(grid))
        for start in range(0, len(self.matrix), ROWS):
            rows = slice(start, start + ROWS)
            turned, weights = self.matrix[rows, columns] @ turn, self.weights[rows, None]
            squares = weights * (self.responses[rows, None] - turned @ coefficients) ** 2
            values += loop(squares, weights * (turned**2 @ variances))
        best = int(np.argmin(values))
        smoothing = unit * grid[best]
        if 0 < best < len(grid) - 1:  # the vertex of the parabola through three points
            left, right = values[best - 1] - values[best], values[best + 1] - values[best]
            smoothing *= np.exp(_GRID_STEP * (left - right) / (2 * (left + right)))
        return float(smoothing if fixed is None else fixed), float(values[best])


def _grid(shares: Array) -> Array:
    informed = shares[(shares > 1e-12) & (shares < 1 - 1e-9)]
    if not len(informed):
        return np.ones(1)
    halving = np.log((1 - informed) / informed)
    return np.exp(np.arange(halving.min() - _MARGIN, halving.max() + _MARGIN, _GRID_STEP))
