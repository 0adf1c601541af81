"""Cholesky factors of symmetric matrices whose rows may be on very different scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack

from netreg.numerics.arrays import Array

ALIASED = 1e-11
"""A column is aliased when the earlier ones leave less than this share of its sum of squares."""


@dataclass(frozen=True)
class Cholesky:
    """matrix = D L L' D, with D = diag(size). Only the first `rank` columns of L are valid."""

    lower: Array
    size: Array
    rank: int

    @classmethod
    def of(cls, matrix: Array, tolerance: float = 0.0) -> Cholesky:
        """Factorise as far as the pivots stay above `tolerance`."""
        diagonal = np.diag(matrix)
        if not len(matrix) or not np.isfinite(matrix).all():
            return cls(matrix, diagonal, 0)
        size = np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scaled = matrix / size
        scaled /= size[:, None]
        lower, failed = lapack.dpotrf(scaled.T, lower=True, overwrite_a=True)
        pivots = np.diag(lower)[: failed - 1 if failed else None] ** 2
        return cls(lower, size, int(np.argmin(np.append(pivots > tolerance, False))))

    @property
    def is_complete(self) -> bool:
        """Whether the matrix is positive definite."""
        return self.rank == len(self.size)

    def solve(self, vector: Array) -> Array:
        """Solve with the leading block that was factorised."""
        k = self.rank
        if k == 0:
            return np.zeros(0)
        scaled = vector[:k] / self.size[:k]
        return cho_solve((self.lower[:k, :k], True), scaled, check_finite=False) / self.size[:k]

    def inverse(self) -> Array:
        """Invert the matrix."""
        if not len(self.size):
            return np.zeros((0, 0))
        result = lapack.dpotri(self.lower, lower=True)[0]
        result += np.tril(result, -1).T
        result /= self.size
        result /= self.size[:, None]
        return result
