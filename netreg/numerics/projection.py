"""The triangular factor of a tall matrix, and the linear dependence that it reveals."""

import numpy as np
from scipy.linalg import solve_triangular

from netreg.numerics.arrays import Array

ALIASED = 1e-11
"""A column is aliased when the earlier ones leave less than this share of its length."""


def triangular_factor(columns: Array) -> Array:
    """Return R of columns = QR, from chunks of rows that fit the processor's cache."""
    n, p = columns.shape
    height = max(8192 // p, 8 * p)
    if n < 4 * height:
        return np.asarray(np.linalg.qr(columns, mode="r"))
    whole = n - n % height
    # LAPACK is handed a copy, so a few chunks go at a time.
    stacks = np.split(columns[:whole], range(32 * height, whole, 32 * height))
    factors = [np.asarray(np.linalg.qr(s.reshape(-1, height, p), mode="r")) for s in stacks]
    return triangular_factor(np.vstack([*(f.reshape(-1, p) for f in factors), columns[whole:]]))


def first_dependence(factor: Array, floor: Array | float = 0.0) -> tuple[int, list[int]] | None:
    """Return the first column that the earlier ones span, and those that it takes to span it.

    `floor` is the length of the rounding that an earlier projection may have left in each column.
    """
    lengths = np.linalg.norm(factor, axis=0)
    aliased = np.flatnonzero(np.abs(np.diag(factor)) <= ALIASED * lengths + floor)
    if not len(aliased):
        return None
    column = int(aliased[0])
    if (lengths <= floor)[column]:
        return column, []
    coefficients = solve_triangular(factor[:column, :column], factor[:column, column])
    shares = np.abs(coefficients) * lengths[:column] / lengths[column]
    return column, np.flatnonzero(shares > 1e-7).tolist()
