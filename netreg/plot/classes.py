"""The covariate class composition graph of a graph GLM."""

from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.composition import Composition
from netreg.plot.canvas import GREY, axes, literal, require

_MOST_DRAWN, _MOST_NAMED = 12, 80
_LABEL = "Share of pairs with a tie"


def composition(results: Any, ax: Any = None) -> Any:
    """Draw the classes of nodes, sized by their members, and the density of ties between them.

    A class's own colour is the density inside it. Over 12 classes are drawn as a matrix, in
    which up to 80 are named.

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
    by, sizes = literal(", ".join(attributes.columns) or "nothing"), results.classes["n_nodes"]
    if len(density) <= _MOST_DRAWN:
        ax, names = axes(ax, 5.2), _names(attributes, sizes)
        shown = _draw_graph(ax, density, sizes.to_numpy(), names, results.directed)
        ax.set(xlabel=f"Classes by {by}", ylabel="Area: number of nodes")
    else:
        side = float(np.clip(2.5 + 0.115 * len(density), 5.2, 2.5 + 0.115 * _MOST_NAMED))
        ax = axes(ax, side, side + 1.2)
        shown = _draw_matrix(ax, density, attributes, sizes)
        ends = ("Sender's class", "Receiver's class") if results.directed else ("Class",) * 2
        ax.set(ylabel=f"{ends[0]}, by {by} (nodes)", xlabel=f"{ends[1]}, by {by} (nodes)")
    ax.figure.colorbar(shown, ax=ax, label=_LABEL, shrink=0.8)
    return ax


def _names(attributes: pd.DataFrame, sizes: pd.Series) -> list[str]:
    """Name each class by its values and its size. A number or a truth value says what it is of."""

    def text(name: str, value: object) -> str:
        if isinstance(value, str):
            return value
        return (
            "" if pd.isna(value) else f"{name} {value:{'.4g' if isinstance(value, float) else ''}}"
        )

    rows = (filter(None, map(text, attributes, row[1:])) for row in attributes.itertuples())
    pairs = zip(rows, sizes, strict=True)
    return [literal(f"{', '.join(row) or 'all'} ({size:,})") for row, size in pairs]


def _draw_matrix(ax: Any, density: Any, attributes: pd.DataFrame, sizes: pd.Series) -> Any:
    """The scale is a square root's, or a few small and dense classes would leave the rest blank."""
    from matplotlib import colormaps, colors

    cmap = colormaps["Blues"].with_extremes(bad="#BBBBBB")
    image = ax.imshow(density, cmap=cmap, norm=colors.PowerNorm(0.5, vmin=0))
    named = np.arange(0, len(density), -(-len(density) // _MOST_NAMED))
    names = _names(attributes.iloc[named], sizes.iloc[named])
    inches = ax.get_position().height * ax.figure.get_figheight()
    font = float(np.clip(0.8 * 72 * inches / len(named), 4, 9))
    ax.set_xticks(named, names, rotation=90, fontsize=font)
    ax.set_yticks(named, names, fontsize=font)
    ax.tick_params(length=0)
    borders = np.flatnonzero(np.diff(pd.factorize(attributes.iloc[:, 0])[0])) + 0.5
    if len(borders) < min(len(density) / 2, _MOST_NAMED):  # between the first attribute's values
        ax.hlines(borders, *ax.get_xlim(), GREY, linewidth=0.5)
        ax.vlines(borders, *ax.get_ylim(), GREY, linewidth=0.5)
    return image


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
    for name, place, area in zip(names, places, areas, strict=True):
        above = place[1] >= -1e-9
        offset = (0, (np.sqrt(area) / 2 + 3) * (1 if above else -1))
        where = {"ha": "center", "va": "bottom" if above else "top", "textcoords": "offset points"}
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        ax.annotate(name, place, offset, fontsize="small", bbox=box, **where)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), xticks=[], yticks=[], aspect="equal")
    return points
