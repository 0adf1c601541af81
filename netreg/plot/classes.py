"""The covariate class composition graph of a graph GLM."""

from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.composition import Composition
from netreg.plot.canvas import axes, literal, require

_MOST_DRAWN, _MOST_NAMED = 12, 30
_LABEL = "Share of pairs with a tie"


def composition(results: Any, ax: Any = None) -> Any:
    """Draw the classes of nodes, sized by their members, and the density of ties between them.

    A class's own colour is the density inside it. Over 12 classes are drawn as a matrix.

    Parameters
    ----------
    results : a graph GLM, its results, or their ``composition()``

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
    >>> nr.plot.composition(fit).get_xlabel()
    'Classes by club'
    """
    if not isinstance(results, Composition):
        require(results, "composition", "composition", "a graph GLM or its results")
        results = results.composition()
    pairs, attributes = results.pairs, results.classes.drop(columns="n_nodes")
    density = np.full((len(attributes),) * 2, np.nan)
    shares = pairs["n_ties"] / pairs["n_pairs"]
    density[pairs["source"], pairs["target"]] = shares
    if not results.directed:
        density[pairs["target"], pairs["source"]] = shares
    ax, by = axes(ax, 5.2), literal(", ".join(attributes.columns) or "nothing")
    names = _names(attributes.iloc[:_MOST_NAMED])
    if len(density) <= _MOST_DRAWN:
        shown = _draw_graph(
            ax, density, results.classes["n_nodes"].to_numpy(), names, results.directed
        )
        ax.set(xlabel=f"Classes by {by}", ylabel="Area: number of nodes")
    else:
        shown = ax.imshow(density, cmap="viridis", vmin=0)
        ends = ("Sender's class", "Receiver's class") if results.directed else ("Class",) * 2
        ax.set(ylabel=f"{ends[0]}, by {by}", xlabel=f"{ends[1]}, by {by}")
        if len(density) <= _MOST_NAMED:
            ax.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
            ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.figure.colorbar(shown, ax=ax, label=_LABEL)
    return ax


def _names(attributes: pd.DataFrame) -> list[str]:
    def text(value: object) -> str:
        return f"{value:.3g}" if isinstance(value, float) else literal(value)

    return [", ".join(map(text, row[1:])) or "all" for row in attributes.itertuples()]


def _draw_graph(ax: Any, density: Any, sizes: Any, names: list[str], directed: bool) -> Any:
    from matplotlib.patches import FancyArrowPatch

    k, highest = len(sizes), np.nanmax(density)
    angles = np.pi - 2 * np.pi * np.arange(k) / k
    places = np.column_stack([np.cos(angles), np.sin(angles)]) * (k > 1)
    areas = min(1400, 6000 / k) * sizes / sizes.max()
    scale = {"cmap": "viridis", "vmin": 0, "vmax": highest, "plotnonfinite": True}
    points = ax.scatter(*places.T, areas, np.diag(density), edgecolors="black", zorder=3, **scale)
    style = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.12"} if directed else {}
    for i, j in np.argwhere(
        (density > 0) & ~(np.eye(k, dtype=bool) if directed else np.tri(k, dtype=bool))
    ):
        line = {
            "color": points.to_rgba(density[i, j]),
            "linewidth": 0.5 + 4 * density[i, j] / highest,
        }
        gaps = {"shrinkA": np.sqrt(areas[i]) / 2, "shrinkB": np.sqrt(areas[j]) / 2 + directed}
        options = {"arrowstyle": "-", "mutation_scale": 12} | line | gaps | style
        ax.add_patch(FancyArrowPatch(places[i], places[j], **options))
    for name, size, place, area in zip(names, sizes, places, areas, strict=True):
        above = place[1] >= -1e-9
        offset = (0, (np.sqrt(area) / 2 + 3) * (1 if above else -1))
        where = {"ha": "center", "va": "bottom" if above else "top", "textcoords": "offset points"}
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        ax.annotate(f"{name} ({size:,})", place, offset, fontsize="small", bbox=box, **where)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), xticks=[], yticks=[], aspect="equal")
    return points
