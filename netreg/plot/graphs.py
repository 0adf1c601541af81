"""The network, with its nodes coloured, sized and labelled."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from netreg.errors import DataError
from netreg.numerics.arrays import Array
from netreg.plot.canvas import COLOURS, GREY, axes, colour_scale, literal, palette, write_names
from netreg.plot.nodes import Nodes
from netreg.plot.places import MOST_PLACED, Places, computed_places, given_places, neighbourhood

_MOST_NODES, _MOST_EDGES, _MOST_ARROWS = 30_000, 60_000, 400
_MOST_LABELS, _MOST_CATEGORIES = 100, 20
_NO_VALUE = "#DDDDDD"


def network(
    results: Any,
    ax: Any = None,
    *,
    color: Any = None,
    size: Any = None,
    coordinates: Any = None,
    network: str | None = None,
    labels: Any = None,
    data: Any = None,
    id: Hashable | None = None,
    edges: bool | None = None,
) -> Any:
    """Draw a network, or that of a model or a fit. Of a panel, draw the last period.

    Parameters
    ----------
    results : results, a model, or anything that `netreg.Network` takes
    color, size : str, or a value for each node, optional
        A name is one of the fit's own values ("influence", "hot", a varying term such as
        "vary(x)", or "residuals"), a column of the data, or a statistic such as "degree". If
        neither is given, the colour is the first of its own values that the fit has. A Series is
        matched by its index, and an array follows the data's rows. Text, categories and two
        whole numbers get a colour each.
    coordinates : two columns or their names, dict, array of shape (n, 2), or a map, optional
        The default is the geometry of the data, if they have one. Polygons make a choropleth map.
        Over 30,000 points are drawn as the mean colour in small cells. Without coordinates, at
        most 1,000 nodes are drawn: those around the largest value.
    network : str, optional
        Which of several. The default is the first.
    labels : bool, str, or a text for some or all nodes, optional
        True writes the ids. Of over 100 labels, the 20 of the largest size or colour are written.
    data : DataFrame, optional
        The table whose columns are named. The default is the model's, or the vertex attributes.
    id : str, optional
        Its column with the nodes' labels. The default is the model's, or the index.
    edges : bool, optional
        Whether to draw them. By default they are left out of a choropleth map.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.karate()
    >>> ax = nr.plot.network(g, data=df, color="club", size="degree", labels=True)
    >>> df, g = nr.datasets.columbus()
    >>> fit = nr.node_glm("CRIME ~ vary(1) + INC", df, g).fit()
    >>> nr.plot.network(fit, color="vary(1)", coordinates=["X", "Y"]).get_xlabel()
    'X'
    """
    nodes = Nodes.of(results, network, data, id)
    if color is None and size is None:
        color = next(iter(nodes.offered), None)
    colours = None if color is None else _colours(nodes.values(color, "color"))
    sizes = None if size is None else _numbers(nodes.values(size, "size"), "size")
    texts, adjacency = _texts(labels, nodes), nodes.network._ties.adjacency
    numbers = [v for v in (colours, sizes) if v is not None and v.dtype == np.float64]
    degrees = pd.Series(nodes.network._degree("all"))
    titles = []
    if (panel := nodes.given.panel) is not None:
        titles.append(f"{panel.periods.name} {nodes.network.nodes[0][1]}")
    if (places := given_places(coordinates, nodes)) is None:
        if (n := len(degrees)) > MOST_PLACED:
            priority = next(iter(numbers), degrees).abs().fillna(0).to_numpy()
            shown = neighbourhood(adjacency + adjacency.T, priority)
            titles.append(f"{len(shown):,} of {n:,} nodes, around {nodes.ids[shown[0]]}")
            adjacency, degrees = adjacency[shown][:, shown], degrees.iloc[shown]
            colours, sizes, texts = (
                v if v is None else v.iloc[shown] for v in (colours, sizes, texts)
            )
        places = computed_places(adjacency)
    ax, areas = axes(ax, 5.2), _areas(sizes, len(degrees))
    is_choropleth = places.shapes is not None and colours is not None
    if places.shapes is not None:
        fill = Paint.of(ax, colours).colours if is_choropleth else "#F2F2F2"
        _draw_shapes(ax, places.shapes, fill)
    if is_choropleth or len(degrees) <= _MOST_NODES or _is_categorical(colours):
        if not is_choropleth if edges is None else edges:
            _draw_edges(ax, places.points, adjacency, areas * nodes.network.directed)
        if not is_choropleth or sizes is not None:
            _draw_nodes(ax, places.points, None if is_choropleth else colours, areas)
        if sizes is not None:
            _add_size_legend(ax, sizes, areas)
    else:
        _draw_cells(ax, places.points, sizes if colours is None else colours)
    if texts is not None:
        order = (numbers[-1].loc[degrees.index] if numbers else degrees).abs().fillna(0).to_numpy()
        _write_labels(ax, places.points, texts, order, areas * (not is_choropleth))
    _finish(ax, places, "; ".join(titles))
    return ax


def _finish(ax: Any, places: Places, title: str) -> None:
    ax.set_title(literal(title) or ax.get_title())
    ax.set_aspect(places.aspect, "datalim")
    if places.axes is None:
        ax.set_axis_off()
    else:
        ax.set(xlabel=literal(places.axes[0]), ylabel=literal(places.axes[1]))


def _numbers(values: Any, argument: str) -> pd.Series:
    try:
        numbers = pd.Series(values).astype(np.float64)
    except (TypeError, ValueError):
        numbers = pd.Series([np.nan])
    if not np.isfinite(numbers).any():
        raise DataError(f"{argument}= takes one number for each node.")
    return numbers.where(np.isfinite(numbers)).rename(literal(numbers.name or "Value"))


def _colours(values: Any) -> pd.Series:
    """Return floats, or at most `_MOST_CATEGORIES` categories."""
    if values.ndim == 1 and (values := values.infer_objects()).dtype.kind in "iub":
        values = values.astype("category") if values.nunique() <= 2 else values
    if values.ndim > 1 or values.dtype.kind in "iuf":
        return _numbers(values, "color")
    values = values.astype("category").cat.remove_unused_categories()
    if len(counts := values.value_counts()) > _MOST_CATEGORIES:
        rare, other = (
            counts.index[_MOST_CATEGORIES - 1 :],
            f"{len(counts) - _MOST_CATEGORIES + 1:,} others",
        )
        values = values.cat.add_categories(other).mask(values.isin(rare), other)
    return values.cat.remove_unused_categories()


def _is_categorical(values: pd.Series | None) -> bool:
    return values is not None and isinstance(values.dtype, pd.CategoricalDtype)


def _texts(labels: Any, nodes: Nodes) -> pd.Series | None:
    if labels is None or isinstance(labels, bool):
        return pd.Series(nodes.ids) if labels else None
    if (texts := nodes.values(labels, "labels", whole=False)).ndim > 1:
        raise DataError("labels= takes one text for each node.")
    return texts.convert_dtypes()  # whole numbers have become floats beside any gaps


@dataclass(frozen=True)
class Paint:
    """Each node's colour, shape (n, 4), and for numbers the options of their scale."""

    colours: Array
    scale: dict[str, Any] | None

    @classmethod
    def of(cls, ax: Any, values: pd.Series) -> "Paint":
        """Choose the colours, and explain them by a legend or a colour bar."""
        from matplotlib import cm, colormaps, colors, lines

        if not _is_categorical(values):
            scale = colour_scale(values.to_numpy())
            cmap = colormaps[scale["cmap"]].with_extremes(bad=_NO_VALUE)
            mappable = cm.ScalarMappable(colors.Normalize(scale["vmin"], scale["vmax"]), cmap)
            ax.figure.colorbar(mappable, ax=ax, label=values.name, shrink=0.8)
            return cls(mappable.to_rgba(values.to_numpy()), {"cmap": cmap, "norm": mappable.norm})
        names = [*map(literal, values.cat.categories), *["missing"] * values.hasnans]
        table = colors.to_rgba_array([*palette(len(values.cat.categories)), _NO_VALUE])
        marks = [lines.Line2D([], [], color=c, marker="o", linestyle="") for c in table]
        title = None if values.name is None else literal(values.name)
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax.legend(marks[: len(names)], names, title=title, fontsize="small", **beside)
        return cls(table[values.cat.codes.to_numpy()], None)


def _areas(sizes: pd.Series | None, n: int) -> Array:
    """Make them proportional to the sizes, but never so small that a node's colour is lost."""
    typical = np.clip(12_000 / n, 2, 70)
    if sizes is None:
        return np.full(n, typical)
    shares = sizes.abs().fillna(0).to_numpy() / (sizes.abs().max() or 1)
    return np.maximum(4 * typical * shares, max(typical / 4, 2))


def _draw_shapes(ax: Any, shapes: Any, fill: Any) -> None:
    is_lines = shapes.geom_type.str.contains("Line").all()
    border = {"edgecolor": GREY, "linewidth": np.clip(4 / np.sqrt(len(shapes)), 0, 0.5)}
    if is_lines:
        fill, border = GREY if isinstance(fill, str) else fill, {}
    shapes.plot(ax=ax, color=fill, aspect=None, zorder=0, **border)


def _draw_edges(ax: Any, points: Array, adjacency: sparse.csr_array, heads: Array) -> None:
    """`heads` has the areas at which arrows stop, or zeros if there is no direction."""
    from matplotlib.patches import FancyArrowPatch

    if heads.any() and adjacency.nnz <= _MOST_ARROWS:
        style = {"arrowstyle": "-|>", "mutation_scale": 7, "color": GREY, "linewidth": 0.6}
        for i, j in zip(*adjacency.nonzero(), strict=True):
            gaps = {"shrinkA": 0, "shrinkB": np.sqrt(heads[j]) / 2}
            ax.add_patch(FancyArrowPatch(points[i], points[j], zorder=1, **style, **gaps))
        return
    edges = sparse.triu(adjacency + adjacency.T).tocoo()
    if edges.nnz > _MOST_EDGES:
        ax.annotate(f"{edges.nnz:,} edges not drawn", (0.01, 0.01), xycoords="axes fraction")
        return
    # One line with gaps draws far faster than a collection of segments.
    path = np.stack([points[edges.row], points[edges.col], np.full((edges.nnz, 2), np.nan)], axis=1)
    width = np.clip(15 / np.sqrt(edges.nnz + 1), 0.1, 0.8)
    for part in np.array_split(path, 1 + edges.nnz // 2000):
        ax.plot(*part.reshape(-1, 2).T, color=GREY, linewidth=width, alpha=0.6, zorder=1)


def _draw_nodes(ax: Any, points: Array, colours: pd.Series | None, areas: Array) -> None:
    style = {"edgecolors": "#333333", "linewidths": 0.3 * (len(points) <= 2000), "zorder": 2}
    if colours is None:
        ax.scatter(*points.T, areas, COLOURS[0], **style)
    elif (paint := Paint.of(ax, colours)).scale is None:
        ax.scatter(*points.T, areas, paint.colours, **style)
    else:
        order = np.argsort(colours.abs().fillna(-1).to_numpy(), kind="stable")  # the largest on top
        values = colours.to_numpy()[order]
        ax.scatter(
            *points[order].T, areas[order], values, plotnonfinite=True, **paint.scale, **style
        )


def _add_size_legend(ax: Any, sizes: pd.Series, areas: Array) -> None:
    from matplotlib import lines, ticker

    largest = sizes.abs().max() or 1
    is_whole = bool((sizes.dropna() % 1 == 0).all())
    ticks = ticker.MaxNLocator(4, integer=is_whole).tick_values(sizes.abs().min(), largest)
    ticks = ticks[(ticks >= sizes.abs().min()) & (ticks <= largest)]
    widths = np.sqrt(np.maximum(areas.max() * ticks / largest, areas.min()))
    marks = [lines.Line2D([], [], color=GREY, marker="o", linestyle="", ms=w) for w in widths]
    if (of_colours := ax.get_legend()) is not None:  # which a further legend would replace
        ax.add_artist(of_colours).set_clip_on(False)
    title = f"{sizes.name}, absolute" if sizes.min() < 0 else sizes.name
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 5, "frameon": False}
    ax.legend(marks, [f"{tick:g}" for tick in ticks], title=title, fontsize="small", **below)


def _write_labels(ax: Any, points: Array, texts: pd.Series, order: Array, areas: Array) -> None:
    chosen = np.flatnonzero(texts.notna().to_numpy())
    if len(chosen) > _MOST_LABELS:
        chosen = chosen[np.argsort(-order[chosen], kind="stable")[: _MOST_LABELS // 5]]
    write_names(ax, points[chosen], list(texts.iloc[chosen]), np.sqrt(areas[chosen]) / 2)


def _draw_cells(ax: Any, points: Array, values: pd.Series | None) -> None:
    if values is None:
        values, statistic = pd.Series(np.ones(len(points)), name="Nodes"), "sum"
    else:
        statistic = "mean"
    known = values.notna().to_numpy()
    bins = int(min(np.sqrt(len(points)) / 3, 200))
    cells = stats.binned_statistic_2d(*points[known].T, values[known], statistic, bins)
    grid = (cells.x_edge, cells.y_edge, cells.statistic.T)
    mesh = ax.pcolormesh(*grid, rasterized=True, **colour_scale(cells.statistic))
    ax.figure.colorbar(mesh, ax=ax, label=f"{values.name}: {statistic} in each cell")
