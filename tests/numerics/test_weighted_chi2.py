"""The weighted chi-squared law against closed forms and a convolution, far into the tail."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from netreg.numerics.weighted_chi2 import upper_tail


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("df", [1, 2, 7, 500])
@pytest.mark.parametrize("unit", [1e-6, 3])
def test_equal_weights(df, unit):
    for x in (1e-12, 0.3, 0.999 * df, df, df + 9, df + 100, df + 1300):
        assert upper_tail(x * unit, np.full(df, unit)) == close(stats.chi2.sf(x, df))


@pytest.mark.parametrize(("a", "b"), [(1, 0.5), (1, 1e-7), (5, 4.9)])
def test_pairs_of_weights_are_a_sum_of_exponentials(a, b):
    for x in (1e-3, 1, 3, 30, 300, 1300):
        tail = (a * np.exp(-x / 2 / a) - b * np.exp(-x / 2 / b)) / (a - b)
        assert upper_tail(x, np.array([b, a, a, b])) == close(tail)


@pytest.mark.parametrize("x", [0.5, 10, 900])
def test_two_weights(x):
    """For the weights 1 and 1/4 the density is exp(-5t/4) I_0(3t/4)."""
    tail = integrate.quad(
        lambda s: np.exp(-s / 2) * special.i0e(0.75 * (x + s)), 0, np.inf, epsabs=0, epsrel=1e-11
    )[0]
    assert upper_tail(x, np.array([0.25, 1])) == close(tail * np.exp(-x / 2))


def test_the_ends():
    assert [upper_tail(x, np.array([1, 2])) for x in (0, 5000, 1e12, np.inf)] == [1, 0, 0, 0]
    assert np.isnan(upper_tail(np.nan, np.ones(2)))
