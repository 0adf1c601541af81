"""The outcome of a test that statsmodels has no class for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A statistic that is chi-squared with `df` degrees of freedom under the null hypothesis."""

    title: str
    statistic: float
    df: int
    pvalue: float

    def __repr__(self) -> str:
        return f"<{self.title}: chi2({self.df}) = {self.statistic:.4f}, p = {self.pvalue:.4g}>"
