"""log|Q| for Q = A'A, where A is tall and sparse, and its gradient, given each -dA/dtheta_k."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh_tridiagonal
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from netreg.errors import EstimationError
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_dots, multiply
from netreg.numerics.solvers import conjugate_gradients


class Gram:
    """The matrix A and its slopes."""

    def __init__(self, matrix: csc_array, slopes: Sequence[csc_array]) -> None:
        self.matrix, self.slopes, self._rows = matrix, slopes, matrix.T

    def times(self, block: Array) -> Array:
        """Return A times a block."""
        return multiply(self._rows, block, transpose=True)

    def transposed(self, block: Array) -> Array:
        """Return A' times a block."""
        return multiply(self._rows, block)

    def solve(self, right: Array, tolerance: float, steps: list[Array] | None = None) -> Array:
        """Return Q^-1 times a block, to a relative residual."""
        scale = (1 / self._diagonal[:, None]).astype(right.dtype)
        allowed = tolerance * np.sqrt(column_dots(right, right * scale))
        found = conjugate_gradients(
            lambda x: self.transposed(self.times(x)), right, lambda r: r * scale, allowed, steps
        )
        if found is None:
            raise EstimationError(
                "The missing outcomes could not be solved for: the network effect is too near the "
                "edge of its range. Add the covariates that explain the trend."
            )
        return found

    def dense(self) -> tuple[float, Array]:
        """Return the value and the gradient, -2 tr(Q^-1 A'A_k), from the inverse."""
        matrix = self.matrix
        factor = cho_factor((matrix.T @ matrix).toarray(), check_finite=False)
        inverse = cho_solve(factor, np.eye(matrix.shape[1]), check_finite=False)
        products = [(matrix.T @ slope).tocoo() for slope in self.slopes]
        gradient = [-2 * p.data @ inverse[p.row, p.col] for p in products]
        return 2 * float(np.log(np.diag(factor[0])).sum()), np.array(gradient)

    def sparse(self) -> tuple[float, Array]:
        """Return them from sparse factorisations, each with a complex step in one parameter."""
        gradient, step = [], 1e-30
        for slope in self.slopes:
            moved = self.matrix - 1j * step * slope
            options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            pivots = splu((moved.T @ moved).tocsc(), "MMD_AT_PLUS_A", **options).U.diagonal()
            gradient.append(np.sum(pivots.imag / pivots.real) / step)
        return float(np.log(np.abs(pivots.real)).sum()), np.array(gradient)

    def probed(self, signs: Array) -> tuple[Array, Array]:
        """Return each probe's estimate of them, shapes (m,) and (m, L).

        The probes act on Q scaled to a unit diagonal, and the terms of first order in its distance
        from I are exact. The steps of conjugate gradients give Lanczos' quadrature for the value.
        """
        root, steps = np.sqrt(self._diagonal).astype(signs.dtype)[:, None], list[Array]()
        first = signs / root
        rest = self.times(self.solve(signs * root, 1e-2 / np.sqrt(len(signs)), steps) - first)
        gradients = []
        for slope in self.slopes:
            exact = self.matrix.multiply(slope).sum(axis=0) @ (1 / self._diagonal)
            gradients.append(-2 * (exact + column_dots(rest, multiply(slope.T, first, True))))
        values = [_log_form(*own) for own in np.array(steps).transpose(2, 1, 0)]
        return np.log(self._diagonal).sum() + len(signs) * np.array(values), np.array(gradients).T

    @cached_property
    def _diagonal(self) -> Array:
        return np.add.reduceat(self.matrix.data**2, self.matrix.indptr[:-1])


def _log_form(lengths: Array, turns: Array) -> float:
    """Return e_1'(log T - T + I) e_1, for the tridiagonal T behind one column's steps."""
    lengths, turns = lengths[lengths > 0], turns[lengths > 0][:-1]
    diagonal = 1 / lengths + np.append(0, turns / lengths[:-1])
    nodes, vectors = eigh_tridiagonal(diagonal, np.sqrt(turns) / lengths[:-1])
    return float(vectors[0] ** 2 @ (np.log(nodes) - nodes + 1))
