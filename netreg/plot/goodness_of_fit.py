"""The goodness of fit of a graph GLM."""

from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.goodness_of_fit import DISTANCE, GoodnessOfFit
from netreg.errors import EstimationError, check_option
from netreg.plot.canvas import COLOURS, GREY, axes, require

_COUNTED = {"shared partners": "Ties", DISTANCE: "Pairs"}


def gof(results: Any, ax: Any = None, *, statistic: str | None = None) -> Any:
    """Draw the observed counts over the band that holds 95% of the simulated ones.

    Parameters
    ----------
    results : the results of a graph GLM, or their ``gof()``
    statistic : str, optional
        One of the table's, such as "degree". The default is a new figure with a panel for each,
        and then a list of its Axes is returned.

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
    >>> [ax.get_xlabel() for ax in nr.plot.gof(fit.gof(20))]
    ['Degree', 'Shared partners', 'Distance']
    """
    if not isinstance(results, GoodnessOfFit):
        require(results, "gof", "gof", "the results of a graph GLM, or their gof()")
        results = results.gof()
    names = list(results.table.index.unique("statistic"))
    if statistic is not None:
        check_option("statistic", statistic, names)
        panels = {statistic: axes(ax, 3.6)}
    elif ax is not None:
        raise EstimationError(
            f"One Axes holds one statistic. Name it, as in statistic={names[0]!r}."
        )
    else:
        figure = axes(None).figure
        figure.clear()
        figure.set_size_inches(3.2 * len(names), 3.4)
        panels = dict(zip(names, figure.subplots(1, len(names)), strict=True))
    for name, panel in panels.items():
        _draw(panel, results.table.loc[name])
        is_of_pairs = name == "shared partners" and results.has_two_modes
        counted = "Pairs within a mode" if is_of_pairs else _COUNTED.get(name, "Nodes")
        panel.set(xlabel=name.capitalize(), ylabel=counted)
    next(iter(panels.values())).legend(frameon=False, fontsize="small")
    return list(panels.values()) if statistic is None else panels[statistic]


def _draw(ax: Any, table: pd.DataFrame) -> None:
    """The pairs without a path stand apart, at the right."""
    from matplotlib.ticker import MaxNLocator

    shown = table[np.isfinite(table.index)]
    counts = (shown["observed"] + shown["upper"]).to_numpy()
    shown = shown.iloc[: max(len(np.trim_zeros(counts, "b")), 1)]
    x = shown.index.to_numpy()
    ax.fill_between(
        x, shown["lower"], shown["upper"], color=GREY, alpha=0.3, lw=0, label="Simulated, 95%"
    )
    ax.plot(x, shown["mean"], color=GREY, lw=1, label="Simulated mean")
    ax.plot(x, shown["observed"], "o-", color=COLOURS[0], ms=3, lw=1.2, label="Observed")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if np.inf in table.index:
        row, place = table.loc[np.inf], x[-1] + max(1, len(x) / 6)
        ax.plot(
            [place] * 2, row[["lower", "upper"]], color=GREY, alpha=0.3, lw=8, solid_capstyle="butt"
        )
        ax.plot(place, row["mean"], "_", color=GREY)
        ax.plot(place, row["observed"], "o", color=COLOURS[0], ms=3)
        ticks = [tick for tick in ax.get_xticks() if 1 <= tick <= x[-1]]
        ax.set_xticks([*ticks, place], [*(f"{tick:g}" for tick in ticks), "none"])
    ax.set_ylim(bottom=0)
