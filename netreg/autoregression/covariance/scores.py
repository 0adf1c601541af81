"""The covariance of scores that are linear plus quadratic in independent errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.traces import Traces


@dataclass(frozen=True)
class Shape:
    """The skewness and excess kurtosis of the errors. The defaults are the normal law's."""

    skewness: float = 0.0
    excess_kurtosis: float = 0.0

    @classmethod
    def of(cls, residuals: Array) -> Shape:
        """Estimate both from residuals."""
        standard = (residuals - residuals.mean()) / residuals.std()
        squared = standard**2
        return cls(float(np.mean(squared * standard)), float(np.mean(squared**2) - 3))


def score_covariance(traces: Traces, linear: Array, shape: Shape) -> Array:
    """Return the covariance of the scores s_k = u'M_k u + v_k'u, for errors u of variance one.

    With d_k = diag(M_k), skewness g1 and excess kurtosis g2::

        cov(s_k, s_l) = tr(M_k M_l') + tr(M_k M_l) + v_k'v_l
                        + g2 d_k'd_l + g1 (d_k'v_l + d_l'v_k)

    The first line is the information; the second vanishes for normal errors.

    Parameters
    ----------
    traces : Traces
        Of the last K scores. The others have no quadratic part.
    linear : array, shape (n, p)
        The vectors v_k of all p scores.
    """
    last = slice(linear.shape[1] - len(traces.squares), None)
    covariance = linear.T @ linear
    covariance[last, last] += traces.crosses + traces.squares
    covariance[last, last] += shape.excess_kurtosis * traces.diagonal_products
    if shape.skewness:
        skew = shape.skewness * (traces.diagonals.T @ linear)
        covariance[last, :] += skew
        covariance[:, last] += skew.T
    return covariance
