"""The objective of least squares: a vector F of prediction errors, and its derivatives.

With S = I - sum_l alpha_l' (x) W_l, the inverse error covariance Omega, Q = S'(Omega (x) I)S,
m = 1 / diag(Q) and G selecting the sampled nodes,

    F = G m S' (Omega (x) I) (S y - X beta)

holds each response less its best linear prediction from all the others. Write W_0 = I, B_0 = I and
B_l = -alpha_l. Then S = sum_l B_l' (x) W_l, and F is the ratio of two linear functions of arrays
that are made once: the products of each W_l' with the data, and the diagonals of each W_l'W_h.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array, inverse

_CHUNK = 4096  # nodes, whose arrays stay in the processor's cache
_STEP = 1e-40


@dataclass(frozen=True)
class Coefficients:
    """The small arrays through which F depends on the parameters.

    On axis 0 stands their value, and after it their derivative in each parameter.

    Attributes
    ----------
    numerators, denominators : arrays, shape (:, p, :)
        For each response, the coefficients of the products and of the diagonals.
    blocks : array, shape (:, L + 1, L + 1, p, p)
        B_l Omega B_h', so that Q = sum_lh blocks[l, h] (x) W_l'W_h.
    """

    numerators: Array
    denominators: Array
    blocks: Array


@dataclass(frozen=True)
class Chunk:
    """One response at some consecutive sampled nodes.

    Attributes
    ----------
    values : array, shape (1 + K, rows)
        F, then its derivatives.
    diagonals : array, shape (1 + K, rows)
        diag(Q), then its derivatives.
    """

    response: int
    rows: slice
    values: Array
    diagonals: Array


class Objective:
    """F, with each response multiplied by its `response_weights`."""

    def __init__(self, regression: Regression, response_weights: Array) -> None:
        self.regression, self.response_weights = regression, response_weights
        networks, columns, rows = regression.networks, regression.columns, regression.sampled
        own = columns[rows].T
        self.n = own.shape[1]
        self._products = np.vstack([own, *(w.transposed(columns)[rows].T for w in networks)])
        overlaps = [w.column_products(v)[rows] for w in networks for v in networks]
        self._diagonals = np.vstack([np.ones(self.n), *overlaps])
        # R of the sampled rows of `columns`.
        k = regression.n_covariates
        self.factor = np.eye(len(own))
        self.factor[k:, k:] = regression.lag_factor

    def variance(self, theta: Array) -> Array:
        """Return the covariance of the sampled nodes' residuals, shape (p, p)."""
        root = self.factor @ self.regression.mix(theta)
        return root.T @ root / self.n

    def coefficients(self, theta: Array, variance: Array, steps: Array) -> Coefficients:
        """Evaluate, and differentiate in theta and along each of the (:, p, p) `steps` in Sigma.

        All is polynomial in theta and Omega, so a tiny imaginary step gives exact derivatives.
        """
        omega = inverse(variance)
        thetas = theta + 1j * _STEP * np.eye(1 + len(theta) + len(steps), len(theta), -1)
        turns = np.pad(-omega @ steps @ omega, [(1 + len(theta), 0), (0, 0), (0, 0)])
        arrays = self._arrays(thetas, omega + 1j * _STEP * turns)
        return Coefficients(*(np.concatenate([a[:1].real, a[1:].imag / _STEP]) for a in arrays))

    def loss(self, theta: Array, variance: Array) -> float:
        """Return |F|^2."""
        values = Coefficients(*self._arrays(theta[None], inverse(variance)[None]))
        return float(self.gram(values)[0, 0])

    def turns_before(self, theta: Array) -> bool:
        """Say whether some node's prediction peaks between zero and theta, as a hub's does.

        It grows like rho / (1 + rho^2 d), for the node's entry d in the diagonal of W'W.
        """
        terms = self._arrays(theta[None], inverse(self.variance(theta))[None])[1][0]
        return bool(np.any(terms[:, 1:] @ self._diagonals[1:] > terms[:, :1]))

    def gram(self, coefficients: Coefficients) -> Array:
        """Return the cross products of F and its derivatives, shape (1 + K, 1 + K)."""
        return np.sum([p.values @ p.values.T for p in self.chunks(coefficients)], axis=0)

    def chunks(self, coefficients: Coefficients) -> Iterator[Chunk]:
        """Yield F and its derivatives, a response and some thousands of nodes at a time."""
        for start in range(0, self.n, _CHUNK):
            rows = slice(start, start + _CHUNK)
            for j, weight in enumerate(self.response_weights):
                diagonals = coefficients.denominators[:, j] @ self._diagonals[:, rows]
                values = (weight * coefficients.numerators[:, j]) @ self._products[:, rows]
                m = 1 / diagonals[0]
                values[1:] -= diagonals[1:] * (values[0] * m)
                values *= m
                yield Chunk(j, rows, values, diagonals)

    def _arrays(self, thetas: Array, omegas: Array) -> tuple[Array, Array, Array]:
        regression, (count, p, _) = self.regression, omegas.shape
        identity = np.broadcast_to(np.eye(p), (count, 1, p, p))
        b = np.concatenate([identity, -regression.alphas(regression.rho(thetas))], axis=1)
        weighted = b @ omegas[:, None]
        # k: point; l, h: networks, I first; j, r, t: responses; c: column of the regression
        numerators = np.einsum("kljr,kcr->kjlc", weighted, regression.mix(thetas))
        blocks = np.einsum("kljr,khtr->klhjt", weighted, b)
        own = np.einsum("klhjj->kjlh", blocks)
        denominators = np.concatenate([own[..., 0, :1], own[..., 1:, 1:].reshape(count, p, -1)], 2)
        return numerators.reshape(count, p, -1), denominators, blocks
