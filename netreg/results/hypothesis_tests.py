"""The outcome of a test that statsmodels has no class for."""

from __future__ import annotations

from dataclasses import dataclass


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
        """The name of the law under the null hypothesis."""
        return f"{'' if self.weights is None else 'weighted '}chi2({self.df})"

    def __repr__(self) -> str:
        return f"<{self.title}: {self.law} = {self.statistic:.4f}, p = {self.pvalue:.4g}>"
