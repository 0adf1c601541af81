"""Plots of estimates with their uncertainty."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from netreg.errors import EstimationError, counted, some
from netreg.plot.canvas import COLOURS, GREY, axes, literal, require

_MOST_NAMES = 50
_MOST_POINTS = 2000


def coefficients(
    results: Any, ax: Any = None, *, terms: Sequence[str] | None = None, alpha: float = 0.05
) -> Any:
    """Draw the coefficients with intervals of level 1 - alpha. Over 50 are sorted, and unnamed.

    Parameters
    ----------
    terms : list of str, optional
        The parameters to show. The default is all but the intercepts.

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *nr.datasets.columbus()).fit()
    >>> nr.plot.coefficients(fit).get_xlabel()
    'Estimate, with its 95% interval'
    """
    require(results, "tidy", "coefficients", "the results of a fit")
    table = results.tidy(alpha).set_index("term")
    if terms is None:
        slopes = table[~table.index.str.fullmatch("(.*:)?Intercept")]
        table = slopes if len(slopes) else table
    else:
        terms = [terms] if isinstance(terms, str) else list(terms)
        if not terms or not set(terms) <= set(table.index):
            raise EstimationError(f"terms= lists parameters of the fit: {some(table.index, 20)}.")
        table = table.loc[terms]
    shown = table[np.isfinite(table["estimate"])]
    named = len(shown) <= _MOST_NAMES
    shown = shown if named else shown.sort_values("estimate", ascending=False)
    ax, places = axes(ax, 1.4 + 0.28 * len(shown) if named else 4.5), np.arange(len(shown))
    ax.axvline(0, color=GREY, linewidth=0.8)
    width, colour = (1.5, COLOURS[0]) if named else (0.5, COLOURS[5])
    ax.hlines(places, shown["lower"], shown["upper"], colour, linewidth=width)
    ax.plot(shown["estimate"], places, "o", color=COLOURS[0], markersize=5 if named else 2)
    if named:
        ax.set_yticks(places, list(map(literal, shown.index)))
    label = f"Estimate, with its {100 * (1 - alpha):g}% interval"
    if hidden := len(table) - len(shown):
        label += f"\n({counted(hidden, 'parameter')} without a finite estimate not shown)"
    ax.set(xlabel=label, ylabel="Parameter" if named else "Parameters, sorted")
    ax.set_ylim(len(shown) - 0.5 + (not len(shown)), -0.5)
    return ax


def influence(results: Any, ax: Any = None, *, alpha: float = 0.05) -> Any:
    """Draw the nodes' influences from the largest down, with intervals of level 1 - alpha.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> formula = 'lambda ~ degree | link="exp"'
    >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=formula).fit()
    >>> nr.plot.influence(fit).get_ylabel()
    'Influence'
    """
    require(results, "influence_table", "influence", "a fit with influence=")
    table, ax = results.influence_table(alpha), axes(ax)
    # The ends, where the curve is steep, keep every node.
    ends = np.geomspace(1, len(table), _MOST_POINTS // 4) - 1
    spaced = np.linspace(0, len(table) - 1, _MOST_POINTS)
    rows = np.unique(np.concatenate([spaced, ends, len(table) - 1 - ends]).round().astype(int))
    shown, label = table.iloc[rows], f"{100 * (1 - alpha):g}% interval"
    band = {"color": COLOURS[5], "alpha": 0.4, "linewidth": 0, "step": "mid", "label": label}
    ax.fill_between(rows + 1, shown["lower"], shown["upper"], **band)
    ax.step(rows + 1, shown["influence"], where="mid", color=COLOURS[0], label="estimate")
    ax.set(xlabel="Nodes, from the most influential", ylabel="Influence")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.legend(loc="upper right", frameon=False)
    return ax


def rank_posterior(results: Any, ax: Any = None) -> Any:
    """Draw the posterior of each varying term's rank, and mark the rank that was taken.

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.node_glm("CRIME ~ vary(1) + INC", *nr.datasets.columbus()).fit()
    >>> nr.plot.rank_posterior(fit).get_xlabel()
    'Rank (triangle: the one taken)'
    """
    require(results, "rank_posterior", "rank_posterior", "a node GLM's results")
    table = results.rank_posterior.dropna(axis=1)
    if table.empty:
        raise EstimationError("This fit has no varying term, and so no rank. Add vary(1).")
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
