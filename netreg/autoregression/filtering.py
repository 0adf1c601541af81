"""A regression's columns under the filter B = I - lambda V of autocorrelated errors.

Absorbed effects are filtered with everything else, so their generalised least-squares values, and
what they leave of each column, change with lambda.
"""

from typing import NamedTuple

from netreg.autoregression.partialling import Regression
from netreg.numerics.absorption.base import Span
from netreg.numerics.absorption.factors import Factors
from netreg.numerics.absorption.filtered import FilteredFactors, keeps_span
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix


class Filtered(NamedTuple):
    """For the columns C less their effects: B C, V C, and the span of the filtered effects."""

    columns: Array
    lagged: Array
    absorbed: Span | None


class Filtering:
    """Filters the columns of a regression.

    Attributes
    ----------
    lagged : array
        V times the columns, less the effects that it has at lambda = 0.
    is_linear : bool
        Whether those serve every lambda.
    """

    def __init__(self, regression: Regression, v: WeightMatrix) -> None:
        self._regression, self._v, absorbed = regression, v, regression.absorbed
        self.lagged = regression.covariates.without_effects(v @ regression.columns)
        self.is_linear = not isinstance(absorbed, Factors) or keeps_span(absorbed, v)

    def at(self, lam: float) -> Filtered:
        """Filter with one value of lambda."""
        columns, absorbed, v = self._regression.columns, self._regression.absorbed, self._v
        if self.is_linear:
            return Filtered(columns - lam * self.lagged, self.lagged, absorbed)
        assert isinstance(absorbed, Factors)
        span, filtered = FilteredFactors(absorbed, v, lam), columns - lam * (v @ columns)
        columns = columns - span.solve(filtered - lam * v.transposed(filtered))
        lagged = v @ columns
        return Filtered(columns - lam * lagged, lagged, span)
