"""Plots of estimates with their uncertainty."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import EstimationError, check_count, counted, some
from netreg.plot.canvas import COLOURS, GREY, axes, literal, palette, require
from netreg.smoothing.settings import REML

_MOST_NAMES = 50
_MOST_POINTS = 2000


def coefficients(
    results: Any, ax: Any = None, *, terms: Sequence[str] | None = None, alpha: float | None = None
) -> Any:
    """Draw coefficients or impacts with their intervals. Over 50 are sorted, and unnamed.

    Parameters
    ----------
    results : a fit or its ``impacts()``, a list of either, or a dict of them by name
    terms : list of str, optional
        The parameters or the impacts' terms to show. The default is all but the intercepts.
    alpha : float, optional
        The intervals have level 1 - alpha. The default is 0.05, or that of the impacts.

    Examples
    --------
    >>> import netreg as nr
    >>> model = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *nr.datasets.columbus())
    >>> fits = {"default": model.fit(), "robust": model.fit(cov_type="robust")}
    >>> nr.plot.coefficients(fits).get_xlabel()
    'Estimate, with its 95% interval'
    >>> nr.plot.coefficients(fits["robust"].impacts(alpha=0.1)).get_xlabel()
    'Impact, with its 90% interval'
    """
    table, label = _estimates(results, alpha)
    table = _of_terms(table, terms)
    shown = table[np.isfinite(table["estimate"])]
    rows, series = pd.Index(shown["row"].unique()), list(table["series"].unique())
    if not (named := len(rows) <= _MOST_NAMES):
        rows = pd.Index(shown.sort_values("estimate", ascending=False)["row"].unique())
    ax = axes(ax, 1.4 + (0.16 + 0.12 * len(series)) * len(rows) if named else 4.5)
    ax.axvline(0, color=GREY, linewidth=0.8)
    step = min(0.2, 0.7 / len(series))
    for k, (name, colour, marker) in enumerate(zip(series, palette(len(series)), cycle("osD^vP"))):
        own = shown[shown["series"] == name]
        places = rows.get_indexer(own["row"]) + step * (k - (len(series) - 1) / 2)
        lines = {"linewidth": 1.5} if named else {"linewidth": 0.5, "alpha": 0.5}
        ax.hlines(places, own["lower"], own["upper"], [colour], **lines)
        marks = {"color": colour, "markersize": 5 if named else 2, "label": literal(name) or None}
        ax.plot(own["estimate"], places, marker, **marks)
    if named:
        ax.set_yticks(range(len(rows)), list(map(literal, rows)))
    if len(series) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if hidden := len(table) - len(shown):
        label += f"\n({counted(hidden, 'parameter')} without a finite estimate not shown)"
    ax.set(xlabel=label, ylabel="Term" if named else "Terms, sorted")
    ax.set_ylim(len(rows) - 0.5 + (not len(rows)), -0.5)
    return ax


def _estimates(results: Any, alpha: float | None) -> tuple[pd.DataFrame, str]:
    """Return the intervals with their term, their row in the plot and their series; and a label."""
    if isinstance(results, list | tuple):
        results = {f"({k})": fit for k, fit in enumerate(results, start=1)}
    given = dict(results) if isinstance(results, Mapping) else {"": results}
    if not given:
        raise EstimationError("nr.plot.coefficients has no fit to draw.")
    if not all(isinstance(each, pd.DataFrame) for each in given.values()):
        level, tables = 0.05 if alpha is None else alpha, []
        for name, fit in given.items():
            require(fit, "tidy", "coefficients", "fits, or tables of impacts")
            tables.append(fit.tidy(level).assign(series=str(name), row=lambda own: own["term"]))
        return pd.concat(tables), f"Estimate, with its {100 * (1 - level):g}% interval"
    tables = [_impacts(table, str(name), len(given) > 1) for name, table in given.items()]
    stated = [alpha, *(table.attrs.get("alpha") for table in given.values())]
    if len(levels := {level for level in stated if level is not None}) > 1:
        raise EstimationError("These intervals differ in their level. Give impacts() one alpha=.")
    percent = "".join(f"{100 * (1 - level):g}% " for level in levels)
    return pd.concat(tables), f"Impact, with its {percent}interval"


def _impacts(table: pd.DataFrame, name: str, among_others: bool) -> pd.DataFrame:
    """One fit's kinds of impact are the series. With several fits, each kind has its own row."""
    if not {"estimate", "lower", "upper"} <= set(table.columns) or table.index.names[0] is None:
        raise EstimationError(
            "A table to be drawn is that of impacts(), with the columns estimate, lower and upper. "
            "For the impacts by node, use nr.plot.network."
        )
    keys = table.index.to_frame(index=False).astype(str)
    by_kind = "impact" in keys and keys.shape[1] > 1 and not among_others
    series = keys.pop("impact") if by_kind else name
    own = table[["estimate", "lower", "upper"]].reset_index(drop=True)
    return own.assign(term=keys.iloc[:, 0], row=keys.agg(", ".join, axis=1), series=series)


def _of_terms(table: pd.DataFrame, terms: Sequence[str] | None) -> pd.DataFrame:
    if terms is None:
        slopes = table[~table["term"].str.fullmatch("(.*:)?Intercept")]
        return slopes if len(slopes) else table
    terms, known = [terms] if isinstance(terms, str) else list(terms), table["term"].unique()
    if not terms or not set(terms) <= set(known):
        raise EstimationError(f"terms= lists parameters of the fit: {some(known, 20)}.")
    return table.set_index("term").loc[terms].reset_index()


def influence(results: Any, ax: Any = None, *, alpha: float = 0.05, top: int = 5) -> Any:
    """Draw the nodes' influences from the highest down, with intervals of level 1 - alpha.

    Parameters
    ----------
    top : int
        The nodes up to this rank are named. Ranks go by the size of the influence.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> formula = 'lambda ~ degree | link="exp"'
    >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=formula).fit()
    >>> [text.get_text() for text in nr.plot.influence(fit, top=2).texts]
    ['20', '28']
    """
    require(results, "influence_table", "influence", "a fit with influence=")
    check_count("top", top, 0)
    ranked = results.influence_table(alpha)
    table, ax = ranked.sort_values("influence", ascending=False, kind="stable"), axes(ax)
    # The ends, where the curve is steep, keep every node.
    ends = np.geomspace(1, len(table), _MOST_POINTS // 4) - 1
    spaced = np.linspace(0, len(table) - 1, _MOST_POINTS)
    rows = np.unique(np.concatenate([spaced, ends, len(table) - 1 - ends]).round().astype(int))
    shown, label = table.iloc[rows], f"{100 * (1 - alpha):g}% interval"
    band = {"color": COLOURS[5], "alpha": 0.4, "linewidth": 0, "step": "mid", "label": label}
    ax.fill_between(rows + 1, shown["lower"], shown["upper"], **band)
    ax.step(rows + 1, shown["influence"], where="mid", color=COLOURS[0], label="estimate")
    _name_nodes(ax, table, top)
    ax.set(xlabel="Nodes, from the highest influence to the lowest", ylabel="Influence")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.legend(loc="upper right" if ranked["influence"].iloc[0] >= 0 else "lower left")
    return ax


def _name_nodes(ax: Any, table: pd.DataFrame, top: int) -> None:
    """List the names in a column at either end of the curve. Nodes of one rank share a line."""
    leading = table.assign(place=np.arange(len(table)) + 1)[table["rank"] <= top]
    groups = [own for _, own in leading.groupby("influence", sort=False)]
    gap, line = min(0.06, 0.7 / max(len(groups), 1)), {"arrowstyle": "-", "color": GREY, "lw": 0.5}
    for k, own in enumerate(groups):
        point = (own["place"].mean(), own["influence"].iloc[0])
        is_high = point[1] >= 0
        place = (0.25, 0.93 - gap * k) if is_high else (0.75, 0.07 + gap * (len(groups) - 1 - k))
        names = ", ".join(map(literal, own.index[:3]))
        names += f" and {len(own) - 3:,} more" * (len(own) > 3)
        style = {"ha": "left" if is_high else "right", "va": "center", "fontsize": "small"}
        arrow = line | {"relpos": (0 if is_high else 1, 0.5)}
        ax.plot(*point, "o", color=COLOURS[1], markersize=4)
        ax.annotate(names, point, place, textcoords="axes fraction", arrowprops=arrow, **style)


def rank_posterior(results: Any, ax: Any = None) -> Any:
    """Draw the posterior of each varying term's rank, and mark the rank that was taken.

    Only ``smoothing="loop"`` chooses ranks. For a fit by REML, this draws each term's effective
    degrees of freedom, which play the same part.

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.node_glm("CRIME ~ vary(1) + INC", *nr.datasets.columbus(), smoothing="loop").fit()
    >>> nr.plot.rank_posterior(fit).get_xlabel()
    'Rank (triangle: the one taken)'
    """
    require(results, "rank_posterior", "rank_posterior", "a node GLM's results")
    table = results.rank_posterior.dropna(axis=1)
    if table.empty:
        raise EstimationError("This fit has no varying term, and so no rank. Add vary(1).")
    if results._settings.method == REML:
        ax, edfs = axes(ax, 1.4 + 0.4 * table.shape[1]), map(results._record.term_edf, table)
        ax.bar_label(
            ax.barh(list(map(literal, table)), list(edfs), 0.6, color=COLOURS[0]), fmt=" %.1f"
        )
        ax.set(xlabel="Effective degrees of freedom (REML chooses no rank)", ylabel="Term")
        ax.invert_yaxis()
        ax.margins(x=0.1)
        return ax
    ax, width = axes(ax), 0.8 / table.shape[1]
    for k, ((name, posterior), colour) in enumerate(zip(table.items(), cycle(COLOURS))):
        shift = (k + 0.5) * width - 0.4
        ax.bar(posterior.index + shift, posterior, width, color=colour, label=literal(name))
        taken = results.ranks[name]
        ax.plot(taken + shift, posterior[taken] + 0.03, "v", color=colour)
    ax.set(xlabel="Rank (triangle: the one taken)", ylabel="Posterior probability")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(loc="best", frameon=False)
    return ax
