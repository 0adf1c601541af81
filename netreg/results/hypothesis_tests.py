"""The result of a test, and what every family's likelihood-ratio test checks."""

from dataclasses import dataclass

import pandas as pd
from scipy.stats import chi2

from netreg.errors import DataError, EstimationError, counted, some
from netreg.numerics.arrays import Array

_ROUNDING = 0.01  # how far below the smaller model's log-likelihood the larger's may end


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A statistic that is chi-squared with `df` degrees of freedom under the null hypothesis.

    With `weights`, in rising order, it is that weighted sum of `df` chi-squared variables instead.
    """

    title: str
    statistic: float
    df: int
    pvalue: float
    weights: tuple[float, ...] | None = None

    @property
    def law(self) -> str:
        """The name of the distribution under the null hypothesis."""
        return f"{'' if self.weights is None else 'weighted '}chi2({self.df})"

    def __repr__(self) -> str:
        return f"<{self.title}: {self.law} = {self.statistic:.4f}, p = {self.pvalue:.4g}>"


def ratio_test(gain: float, df: int) -> HypothesisTest:
    """Refer twice the gain in log-likelihood to the chi-squared distribution."""
    if df == 0:
        raise EstimationError(
            "The two fits are the same model, written in two ways, so there is nothing to test."
        )
    if gain < -_ROUNDING:
        raise EstimationError(
            f"The larger model's log-likelihood is {-gain:.3g} below the smaller's, so its search "
            "ended at a lower maximum. Refit it from the smaller one's estimates, or simplify it."
        )
    statistic = 2 * max(gain, 0.0)
    return HypothesisTest("Likelihood-ratio test", statistic, df, float(chi2.sf(statistic, df)))


def positions_in(labels: pd.Index, others: pd.Index) -> Array:
    """Return where each of the other fit's nodes stands, if the two have the same nodes."""
    order = labels.get_indexer(others)
    if len(labels) != len(others) or order.min() < 0:
        odd = [*others[order < 0][:3], *labels[others.get_indexer(labels) < 0][:3]]
        raise different_data(
            f"they have {len(labels):,} and {counted(len(others), 'node')}, and only one has "
            f"{some(odd, 6)}"
        )
    return order


def different_data(how: str) -> DataError:
    """Return the error for fits whose likelihoods are of different things."""
    return DataError(
        f"The fits are on different data: {how}. Fit both to the same response at the same nodes; "
        "if values are missing, drop those nodes from both."
    )


def not_nested(lacking: str) -> EstimationError:
    """Return the error for a smaller model that is no special case of the larger."""
    return EstimationError(
        f"The fits are not nested: the one with more parameters cannot reproduce {lacking}. Test "
        "each against a model that holds both, or compare their aic."
    )
