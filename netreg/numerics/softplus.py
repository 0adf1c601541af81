"""A compiled log(1 + exp(eta)), with two derivatives, for traversing a large sparse network.

Nearly all its probabilities p are small, and there the series of -log(1 - p) is exact to rounding
at a third of the cost of a logarithm.
"""

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.kernels import compiled

_SMALL = 0.01  # eight terms of the series leave less than 2e-17 of its sum


def _from_odds(odds: Array, value: Array, second: Array) -> int:
    """Overwrite the odds by the probabilities. Count those that are too large for the series."""
    n_large = 0
    for i in range(len(odds)):
        q = 1 / (1 + odds[i])
        p = odds[i] * q
        square = p * p
        low = (1 + p * (1 / 2)) + square * (1 / 3 + p * (1 / 4))
        high = (1 / 5 + p * (1 / 6)) + square * (1 / 7 + p * (1 / 8))
        odds[i], value[i], second[i] = p, p * (low + square * square * high), p * q
        n_large += not p <= _SMALL
    return n_large


_loop = compiled(_from_odds, fastmath={"contract"}, error_model="numpy")


def softplus(eta: Array) -> tuple[Array, Array, Array] | None:
    """Return the function and its derivatives in the shape of eta, or None if exp overflows."""
    p, value, second = np.exp(eta, order="C"), np.empty(eta.shape), np.empty(eta.shape)
    if _loop(p.ravel(), value.ravel(), second.ravel()):
        large = np.flatnonzero(~(p <= _SMALL))
        value.ravel()[large] = np.log1p(np.exp(eta.ravel()[large]))
        if not np.isfinite(value.ravel()[large]).all():
            return None
    return value, p, second
