"""Several fits side by side, as a paper prints them."""

import html
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from netreg.errors import EstimationError
from netreg.results.base import Comparison, LabelledResults
from netreg.results.markup import latex_text
from netreg.results.tables import EscapedSummary

_ERRORS = {"nonrobust": "classical", "qmle": "QML sandwich", "observed": "observed info."}
_ERRORS |= {f"HC{k}": f"robust (HC{k})" for k in range(4)}
_STARS = "* p < 0.1, ** p < 0.05, *** p < 0.01."


def summary_col(results: Any, **options: Any) -> EscapedSummary:
    """Set fits side by side in numbered columns, as text, HTML or LaTeX.

    Below the coefficients stand the response, the model, the absorbed effects, the kind of
    standard errors, N, and the measures of fit that the models have. A coefficient has four
    decimals, or as many more as show three digits. Names stay text, whatever they hold.

    Parameters
    ----------
    results : results, a list of them, or a dict of them by the names of their columns
        statsmodels' own results may stand among them.
    **options
        Those of ``statsmodels.iolib.summary2.summary_col``, such as ``stars=True``,
        ``regressor_order`` and ``float_format``. ``info_dict`` adds rows, or replaces those of the
        same label; None in place of a function removes the row.

    Returns
    -------
    table
        With ``as_text()``, ``as_html()``, ``as_latex()`` and ``add_title()``. ``tables[0]`` has
        its cells as a DataFrame.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> fits = {"OLS": nr.sar("CRIME ~ INC", df, g), "Lag": nr.sar("CRIME ~ W(CRIME) + INC", df, g)}
    >>> table = nr.summary_col({name: model.fit() for name, model in fits.items()}, stars=True)
    >>> table.tables[0].loc[["INC", "N"]]
                OLS         Lag
    INC  -2.0407***  -1.5247***
    N            49          49
    """
    names, fits = _named(results, options.pop("model_names", None))
    asked = dict(options.pop("info_dict", None) or {})
    functions = {label: function for label, function in asked.items() if function is not None}
    made = summary2.summary_col(fits, model_names=names, info_dict=functions, **options)
    cells = made.tables[0].astype(str)
    n_rows = _count_estimates(cells)
    if "float_format" not in options:
        _keep_digits(cells, n_rows, fits)
    own = _about(fits, options).set_axis(cells.columns, axis=1)
    replaced = [f"{factor} FE" for factor in options.get("fixed_effects") or ()]
    theirs = cells.iloc[n_rows:].drop(replaced)
    own = own[~own.index.isin([*theirs.index, *asked])]
    cells = pd.concat([cells.iloc[:n_rows], own, theirs])
    table = SideBySide(n_rows, names, list(cells.columns))
    table.add_df(cells, align="l")
    table.add_text("Standard errors in parentheses.")
    if options.get("stars"):
        table.add_text(_STARS)
    return table


def _named(results: Any, names: Any) -> tuple[list[str], list[Any]]:
    if isinstance(results, Mapping):
        names, results = list(results) if names is None else names, list(results.values())
    fits = list(results) if isinstance(results, list | tuple) else [results]
    if not fits or not all(hasattr(fit, "bse") for fit in fits):
        raise EstimationError("summary_col takes fits, in a list or a dict. Call fit() on a model.")
    if not all(len(fit.params) for fit in fits):
        raise EstimationError(
            "A fit has no coefficient to show, only absorbed effects. Leave it out."
        )
    names = [] if names is None else list(map(str, names))
    if names and len(names) < len(fits):
        raise EstimationError(f"model_names= needs a name for each of the {len(fits)} fits.")
    return names[: len(fits)], fits


def _count_estimates(cells: pd.DataFrame) -> int:
    """Count the first rows, which hold a coefficient and its standard error in turn."""
    labels, count = list(cells.index), 0
    while labels[count + 1 : count + 2] == [""]:
        count += 2
    return count


def _keep_digits(cells: pd.DataFrame, n_rows: int, fits: list[Any]) -> None:
    """Write the estimates that four decimals would cut short again, with their stars."""
    for column, fit in enumerate(fits):
        if not isinstance(fit.params, pd.Series):
            continue
        rows = 2 * cells.index[:n_rows:2].get_indexer(fit.params.index)
        for row, value, error in zip(rows, fit.params, fit.bse, strict=True):
            if row >= 0:
                stars, (b, se) = "*" * cells.iat[row, column].count("*"), _digits(value, error)
                cells.iat[row, column], cells.iat[row + 1, column] = b + stars, se


def _digits(value: float, error: float) -> tuple[str, str]:
    """Show three digits of the larger of the two, and two of the standard error."""
    if not (np.isfinite(value) and error > 0):
        return f"{value:.4g}", ""
    larger = max(abs(value), error)
    decimals = int(max(4, 2 - np.floor(np.log10(larger)), 1 - np.floor(np.log10(error))))
    if decimals > 7 or larger >= 1e9:
        return f"{value:.3e}", f"({error:.2e})"
    return f"{value:.{decimals}f}", f"({error:.{decimals}f})"


def _about(fits: list[Any], options: Mapping[str, Any]) -> pd.DataFrame:
    """Return the rows below the coefficients, but for those that no fit has a value for."""
    described = [
        fit._comparison()
        if isinstance(fit, LabelledResults)
        else Comparison(getattr(fit, "cov_type", ""), type(fit.model).__name__)
        for fit in fits
    ]
    rows = {
        "Response": [str(fit.model.endog_names) for fit in fits],
        "Model": [own.model for own in described],
    }
    present, absent = options.get("fe_present", "Yes"), options.get("fe_absent", "No")
    absorbed = (factor for own in described for factor in own.absorbed)
    for factor in dict.fromkeys([*(options.get("fixed_effects") or ()), *absorbed]):
        dummies = (f"C({factor})", f"{factor}[")
        rows[f"{factor} FE"] = [
            present
            if factor in own.absorbed or any(n.startswith(dummies) for n in fit.model.exog_names)
            else absent
            for fit, own in zip(fits, described, strict=True)
        ]
    rows["Standard errors"] = [_ERRORS.get(own.errors, own.errors) for own in described]
    if not all(converged := [getattr(fit, "converged", True) for fit in fits]):
        rows["Converged"] = ["Yes" if own else "NO" for own in converged]
    rows["N"] = [_figure(fit, "nobs", ",.0f") for fit in fits]
    for label, name in (("Log-likelihood", "llf"), ("AIC", "aic")):
        pairs = zip(fits, described, strict=True)
        rows[label] = [_figure(fit, name, ".2f") if d.has_likelihood else "" for fit, d in pairs]
    if options.get("include_r2", True):
        rows["Pseudo R-squared"] = [
            "" if hasattr(fit, "rsquared") else _figure(fit, "prsquared", ".4f") for fit in fits
        ]
    return pd.DataFrame.from_dict({k: row for k, row in rows.items() if any(row)}, "index")


def _figure(fit: Any, name: str, form: str) -> str:
    try:
        values = np.ravel(getattr(fit, name))
    except (AttributeError, NotImplementedError, ValueError):  # the fit does not have it
        return ""
    return ", ".join(format(value, form) for value in values if not np.isnan(value))


class SideBySide(EscapedSummary):
    """A table with a header, the coefficients and the rows about the fits, between rules.

    The DataFrame's `columns` are statsmodels' own, and the header shows numbers and any `names`.
    If more tables are added to it, statsmodels lays them all out.
    """

    def __init__(self, n_estimates: int, names: list[str], columns: list[str]) -> None:
        super().__init__()
        self._n_estimates, self._names, self._columns = n_estimates, names, columns

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the table as plain text, with the decimal points in line."""
        if len(self.tables) > 1:
            return super().as_text()
        header, estimates, about = self._parts()
        labels, *columns = zip(*estimates, strict=True) if estimates else [()]
        aligned = list(map(list, zip(labels, *map(_at_the_point, columns), strict=True)))
        parts = header, aligned, about
        widths = [max(map(len, c)) for c in zip(*(r for part in parts for r in part), strict=True)]
        width, lines = sum(widths) + 2 * (len(widths) - 1), []
        for rule, part in zip("=--", parts, strict=True):
            lines += [rule * width] * bool(part)
            for label, *cells in part:
                lines.append(
                    "  ".join([label.ljust(widths[0]), *map(str.center, cells, widths[1:])])
                )
        notes = [line for note in self.extra_txt for line in textwrap.wrap(note, max(width, 40))]
        title = [self.title.center(width)] if self.title else []
        return "\n".join(line.rstrip() for line in [*title, *lines, "=" * width, *notes])

    def as_html(self) -> str:
        """Return the table as HTML."""
        if len(self.tables) > 1:
            return super().as_html()
        lines = ['<table class="simpletable" style="border-collapse: collapse">']
        lines += [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        for tag, part in zip(("th", "td", "td"), self._parts(), strict=True):
            lines.append('<tbody style="border-top: 1px solid; border-bottom: 1px solid">')
            for label, *cells in part:
                row = "".join(
                    f'<{tag} style="text-align: center">{html.escape(c)}</{tag}>' for c in cells
                )
                lines.append(
                    f'<tr><th style="text-align: left">{html.escape(label)}</th>{row}</tr>'
                )
            lines.append("</tbody>")
        return "\n".join([*lines, "</table>", f"<p>{html.escape(' '.join(self.extra_txt))}</p>"])

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX table, which needs no package. `add_title` gives it a caption."""
        if len(self.tables) > 1:
            return super().as_latex(label)
        n_fits = self.tables[0].shape[1]
        lines = [r"\begin{table}[htbp]", r"\centering"]
        if self.title or label:
            lines += [rf"\caption{{{latex_text(self.title or '')}}}", r"\smallskip"]
        lines += [rf"\label{{{label}}}"] * bool(label)
        columns = "l" + r"c@{\hspace{1.8em}}" * n_fits  # with room for the stars
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
        for part in filter(None, self._parts()):
            lines.append(r"\hline\noalign{\smallskip}")
            lines += [" & ".join([latex_text(a), *map(_latex_cell, b)]) + r" \\" for a, *b in part]
        lines.append(r"\hline\hline\noalign{\smallskip}")
        for note in self.extra_txt:
            lines.append(
                rf"\multicolumn{{{n_fits + 1}}}{{l}}{{\footnotesize {latex_text(note)}}} \\"
            )
        return "\n".join([*lines, r"\end{tabular}", r"\end{table}"])

    def _parts(self) -> tuple[list[list[str]], list[list[str]], list[list[str]]]:
        rows = [list(map(str, row)) for row in self.tables[0].itertuples()]
        columns = list(map(str, self.tables[0].columns))
        names = self._names if columns == self._columns else columns  # the user has renamed them
        numbers = [f"({k})" for k in range(1, len(columns) + 1)]
        header = [["", *row] for row in (numbers, names) if row]
        return header, rows[: self._n_estimates], rows[self._n_estimates :]


def _at_the_point(cells: tuple[str, ...]) -> list[str]:
    """Pad numbers to one width, with their decimal points below each other."""
    places = [cell.find(".") if "." in cell else min(len(cell), 2) for cell in cells]
    padded = [" " * (max(places) - own) + cell for own, cell in zip(places, cells, strict=True)]
    return [cell.ljust(max(map(len, padded))) for cell in padded]


def _latex_cell(cell: str) -> str:
    """Set a number as mathematics, with its stars beside it and not in its width."""
    figure = cell.rstrip("*")
    try:
        float(figure.removeprefix("(").removesuffix(")"))
    except ValueError:
        return latex_text(cell)
    mantissa, is_scaled, power = figure.removesuffix(")").partition("e")
    text = (
        rf"{mantissa} \times 10^{{{int(power)}}}{')' * figure.endswith(')')}"
        if is_scaled
        else figure
    )
    stars = cell[len(figure) :]
    return "${}$".format(text.replace("inf", r"\infty")) + rf"\rlap{{$^{{{stars}}}$}}" * bool(stars)
