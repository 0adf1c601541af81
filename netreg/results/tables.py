"""Estimates with their tests and intervals, and tables of statsmodels' whose text stays text."""

from __future__ import annotations

import copy
import html
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib import summary2

from netreg.errors import EstimationError
from netreg.numerics.arrays import Array
from netreg.results.markup import latex_text

# Characters of Unicode's private range stand in for the special ones while statsmodels renders.
_HIDDEN = {character: chr(0xE000 + ord(character)) for character in "#$%&_{}<>|[*~^\\\"'"}


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability."""
    if not 0 < alpha < 1:
        raise EstimationError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95%.")


def estimate_table(
    values: Array, errors: Array, index: Any, alpha: float, df: Array | float = np.inf
) -> pd.DataFrame:
    """Test each value against zero by a t distribution, which for an infinite df is the normal one.

    A value that is fixed by the model's form has the standard error zero, and no test.
    """
    check_alpha(alpha)
    ratio = values / np.where(errors > 0, errors, np.nan)
    if np.isinf(df).all():
        quantile, tail = special.ndtri(alpha / 2), special.ndtr(-np.abs(ratio))
    else:
        quantile, tail = special.stdtrit(df, alpha / 2), special.stdtr(df, -np.abs(ratio))
    columns = {"estimate": values, "se": errors, "statistic": ratio, "pvalue": 2 * tail}
    bounds = {"lower": values + quantile * errors, "upper": values - quantile * errors}
    return pd.DataFrame(columns | bounds, index)


def summary_table(
    values: Array, errors: Array, names: Sequence[str], alpha: float, df: Array | float = np.inf
) -> pd.DataFrame:
    """Return `estimate_table` under the headers of a summary."""
    symbol = "z" if np.isinf(df).all() else "t"
    headers = ["coef", "std err", symbol, f"P>|{symbol}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return estimate_table(values, errors, list(names), alpha, df).set_axis(headers, axis=1)


class EscapedSummary(summary2.Summary):
    """statsmodels' second format, which itself escapes nothing in HTML and little in LaTeX."""

    @classmethod
    def of(cls, summary: summary2.Summary) -> EscapedSummary:
        """Take over the tables of one of statsmodels'."""
        escaped = EscapedSummary()
        escaped.__dict__ = dict(vars(summary))
        return escaped

    def as_html(self) -> str:
        """Return the tables as HTML."""
        return _shown(summary2.Summary.as_html(self._hidden()), html.escape)

    def as_latex(self, label: str = "") -> str:
        """Return the tables as LaTeX."""
        return _shown(summary2.Summary.as_latex(self._hidden(), label), latex_text)

    def _hidden(self) -> summary2.Summary:
        def hide(value: Any) -> Any:
            return value.translate(str.maketrans(_HIDDEN)) if isinstance(value, str) else value

        twin = copy.copy(self)
        twin.tables = [table.map(hide).rename(index=hide, columns=hide) for table in self.tables]
        twin.title, twin.extra_txt = hide(self.title), list(map(hide, self.extra_txt))
        return twin


def _shown(text: str, escape: Callable[[str], str]) -> str:
    return text.translate({ord(hidden): escape(plain) for plain, hidden in _HIDDEN.items()})
