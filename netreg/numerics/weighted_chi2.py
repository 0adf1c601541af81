"""The upper tail of sum_l w_l X_l, for independent chi-squared X_l of one degree of freedom."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from netreg.numerics.arrays import Array

_RAY = np.exp(1j * np.pi / 3)  # beyond 45 degrees the integrand falls all along it


def upper_tail(x: float, weights: Array) -> float:
    """Return P(sum > x) for positive weights, to about ten digits however small it is.

    With K(t) = -1/2 sum log(1 - 2 w_l t), the integral of exp(K(t) - t x) / (2 pi i t) up a
    path that crosses the real axis at c is the tail if c > 0, and the tail less one if c < 0.
    The path leaves the integrand's saddle point along a ray, so nothing cancels.
    """
    if np.isnan(x):
        return np.nan
    x, weights = x / weights.max(), weights / weights.max()
    if not 1e-40 < x < 1e4 + 10 * weights.sum():  # the tail rounds to one, or underflows
        return float(x < 1)

    def exponent(t: complex) -> complex:
        return -np.log(1 - 2 * weights * t).sum() / 2 - t * x

    c = _saddle_point(x, weights)
    width = (2 * np.sum((weights / (1 - 2 * weights * c)) ** 2) + c**-2) ** -0.5
    peak = exponent(c).real

    def integrand(s: float) -> float:
        t = c + s * width * _RAY
        return (np.exp(exponent(t) - peak) * width * _RAY / t).imag

    area = quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-10, limit=200)[0]
    return float(np.exp(peak) * area / np.pi + (c < 0))


def _saddle_point(x: float, weights: Array) -> float:
    """Solve K'(t) = x + 1/t on the side of the smaller tail. The largest weight is one."""

    def slope(t: float) -> float:
        return np.sum(weights / (1 - 2 * weights * t)) - x - 1 / t

    if x < weights.sum():
        return brentq(slope, -(len(weights) + 2) / x, -0.5 / x)
    return brentq(slope, 0.25 / (x + 1), 0.5 - 0.25 / (x + 4))
