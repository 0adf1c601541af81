"""The network, coloured or sized by a value of its nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.csgraph import breadth_first_order

from netreg.errors import DataError, EstimationError, NetworkError, some
from netreg.numerics.arrays import Array
from netreg.plot.canvas import COLOURS, GREY, axes, colour_scale, literal, require

_MOST_NODES, _MOST_EDGES = 30_000, 60_000
_LABELS = {"influence": "Influence", "hot": "Probability of being hot", "residuals": "Residual"}
MOST_PLACED = 1000
"""The most nodes for which a layout is computed."""


def network(
    results: Any,
    ax: Any = None,
    *,
    color: Any = None,
    size: Any = None,
    coordinates: Any = None,
    network: str | None = None,
) -> Any:
    """Draw the network of a fit.

    Parameters
    ----------
    color, size : str, or a number for each node, optional
        "influence", "hot", a varying term such as "vary(x)", or "residuals". If neither is given,
        the colour is the first of these that the fit has.
    coordinates : DataFrame of two columns, dict, or array of shape (n, 2), optional
        Over 30,000 nodes are then drawn as the mean colour in small cells. Without coordinates,
        at most 1,000 nodes are drawn: those around the largest value.
    network : str, optional
        Which of several. The default is the first.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> fit = nr.node_glm("CRIME ~ vary(1, k=5) + INC", df, g).fit()
    >>> nr.plot.network(fit, color="vary(1)", coordinates=df[["X", "Y"]]).get_xlabel()
    'X'
    """
    require(results, "_design", "network", "the results of nr.sar or nr.node_glm")
    nodes, adjacency = _nodes(results), _adjacency(results, network)
    if results._design.nodes.panel is not None:
        order = results._design.nodes.labels.get_indexer(nodes)
        adjacency = adjacency[order][:, order]
    if color is None and size is None:
        color = next(iter(_offered(results)), None)
    colours, sizes = (_values(results, *given) for given in ((color, "color"), (size, "size")))
    shown, title = np.arange(len(nodes)), ""
    if coordinates is not None:
        places, labels = given_places(coordinates, nodes)
    else:
        if len(nodes) > MOST_PLACED:
            first = next((v for v in (colours, sizes) if v is not None), pd.Series(0 * shown))
            shown = neighbourhood(adjacency + adjacency.T, np.nan_to_num(first.abs().to_numpy()))
            title = f"{len(shown):,} of {len(nodes):,} nodes, around {literal(nodes[shown[0]])}"
            adjacency = adjacency[shown][:, shown]
        places, labels = computed_places(adjacency), ["Layout, first axis", "Layout, second axis"]
    colours, sizes = (None if v is None else v.iloc[shown] for v in (colours, sizes))
    ax = axes(ax, 5.2)
    if len(shown) > _MOST_NODES:
        _draw_cells(ax, places, sizes if colours is None else colours)
    else:
        _draw_edges(ax, places, adjacency)
        _draw_nodes(ax, places, colours, sizes)
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]), title=title or ax.get_title())
    ax.set_aspect("equal", "datalim")
    if coordinates is None:
        ax.set(xticks=[], yticks=[])
    return ax


def _nodes(results: Any) -> pd.Index:
    """Return them in the order of the data, which a panel's design does not keep."""
    design = results._design
    return design.nodes.labels[design.data_order if design.nodes.panel else slice(None)]


def _adjacency(results: Any, name: str | None) -> sparse.csr_array:
    design = results._design
    networks = design.nodes.networks or design.names.nodes.networks
    if name is not None and name not in networks:
        raise NetworkError(f"network={name!r} is not one of the model's: {some(networks)}.")
    return networks[name or next(iter(networks))]._ties.adjacency


def _offered(results: Any) -> list[str]:
    names = ["influence"] if "influence" in dir(results) else []
    if results._kind == "node GLM":
        names += ["hot"] * (results.hot_probability is not None) + list(results.ranks.index)
    return names + ["residuals"] * (results.resid.ndim == 1)


def _values(results: Any, given: Any, argument: str) -> pd.Series | None:
    """Return a value for each node, under the label that it is to have."""
    nodes = _nodes(results)
    if given is None:
        return None
    if not isinstance(given, str):
        values = by_node(given, nodes, argument)
        if values.ndim > 1 or not np.isfinite(values).any():
            raise EstimationError(f"{argument}= takes one number for each node.")
        return pd.Series(values, name=literal(getattr(given, "name", None) or "Value"))
    if given not in (offered := _offered(results)):
        raise EstimationError(
            f"This fit has no {given!r} to show. For {argument}=, give a number for each node"
            + (f", or one of {some(offered, 10)}." if offered else ".")
        )
    attribute = {"influence": "influence", "hot": "hot_probability", "residuals": "resid"}.get(
        given
    )
    found = getattr(results, attribute) if attribute else results.coefficients()[given, "estimate"]
    label = _LABELS.get(given, f"Coefficient of {literal(given)}")
    return pd.Series(found.reindex(nodes).to_numpy(), name=label)


def _draw_edges(ax: Any, places: Array, adjacency: sparse.csr_array) -> None:
    """One line with gaps draws far faster than a collection of segments."""
    edges = sparse.triu(adjacency + adjacency.T).tocoo()
    if edges.nnz > _MOST_EDGES:
        ax.annotate(f"{edges.nnz:,} edges not drawn", (0.01, 0.01), xycoords="axes fraction")
        return
    path = np.stack([places[edges.row], places[edges.col], np.full((edges.nnz, 2), np.nan)], axis=1)
    width = np.clip(15 / np.sqrt(edges.nnz + 1), 0.1, 0.8)
    for part in np.array_split(path, 1 + edges.nnz // 2000):
        ax.plot(*part.reshape(-1, 2).T, color=GREY, linewidth=width, alpha=0.6, zorder=1)


def _draw_nodes(ax: Any, places: Array, colours: pd.Series | None, sizes: pd.Series | None) -> None:
    typical = np.clip(12_000 / len(places), 2, 70)
    areas = np.full(len(places), typical)
    if sizes is not None:
        unit = 3 * typical / (sizes.abs().max() or 1)
        areas = unit * sizes.abs().fillna(0).to_numpy()
    style = {"edgecolors": "#333333", "linewidths": 0.3 * (len(places) <= 2000), "zorder": 2}
    if colours is None:
        points = ax.scatter(*places.T, areas, COLOURS[0], **style)
    else:
        order = np.argsort(colours.abs().fillna(0).to_numpy(), kind="stable")  # the largest on top
        scale, values = colour_scale(colours.to_numpy()), colours.to_numpy()[order]
        points = ax.scatter(*places[order].T, areas[order], values, **scale, **style)
        ax.figure.colorbar(points, ax=ax, label=colours.name)
    if sizes is not None:
        entries = points.legend_elements("sizes", num=3, func=lambda area: area / unit, color=GREY)
        title = f"{sizes.name}, absolute" if sizes.min() < 0 else sizes.name
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 5, "frameon": False}
        ax.legend(*entries, title=title, fontsize="small", **below)


def _draw_cells(ax: Any, places: Array, values: pd.Series | None) -> None:
    if values is None:
        values, statistic = pd.Series(np.ones(len(places)), name="Nodes"), "sum"
    else:
        statistic = "mean"
    known = values.notna().to_numpy()
    bins = int(min(np.sqrt(len(places)) / 3, 200))
    cells = stats.binned_statistic_2d(*places[known].T, values[known], statistic, bins)
    grid = (cells.x_edge, cells.y_edge, cells.statistic.T)
    mesh = ax.pcolormesh(*grid, rasterized=True, **colour_scale(cells.statistic))
    ax.figure.colorbar(mesh, ax=ax, label=f"{values.name}: {statistic} in each cell")


def given_places(coordinates: Any, nodes: pd.Index) -> tuple[Array, list[Any]]:
    """Return the (n, 2) coordinates in the nodes' order, and the names of their axes."""
    if isinstance(coordinates, Mapping):
        index = pd.Index(list(coordinates), tupleize_cols=False)
        coordinates = pd.DataFrame(list(coordinates.values()), index).rename(
            columns={0: "x", 1: "y"}
        )
    names = list(coordinates.columns) if isinstance(coordinates, pd.DataFrame) else ["x", "y"]
    places = by_node(coordinates, nodes, "coordinates")
    if places.shape != (len(nodes), 2) or not np.isfinite(places).all():
        raise DataError(
            'coordinates= takes two finite numbers for each node, as df[["x", "y"]] may hold.'
        )
    return places, names


def by_node(values: Any, nodes: pd.Index, argument: str) -> Array:
    """Match a Series or DataFrame to the nodes by its index, and an array by position."""
    if isinstance(values, pd.Series | pd.DataFrame):
        index = values.index.to_flat_index()
        if not index.is_unique or (rows := index.get_indexer(nodes)).min() < 0:
            raise DataError(
                f"{argument}= is matched by its index, which must hold each node once, such as "
                f"{some(nodes, 3)}. Set the index to the ids, or pass an array in the rows' order."
            )
        values = values.iloc[rows]
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape[:1] != (len(nodes),):
        raise DataError(f"{argument}= takes numbers for each of the {len(nodes):,} nodes.")
    return array


def neighbourhood(adjacency: sparse.csr_array, priority: Array) -> Array:
    """Return as many nodes as can be placed: those nearest to the first in priority, and so on."""
    chosen = np.zeros(0, np.intp)
    for start in np.argsort(-priority, kind="stable")[:MOST_PLACED]:
        if start not in chosen:
            near = breadth_first_order(adjacency, start, return_predecessors=False)[:MOST_PLACED]
            chosen = np.append(chosen, near[~np.isin(near, chosen)])
        if len(chosen) >= MOST_PLACED:
            break
    return chosen[:MOST_PLACED]


def computed_places(adjacency: sparse.csr_array) -> Array:
    """Lay a small graph out by Kamada and Kawai's method, which uses no random numbers."""
    import igraph

    edges = sparse.triu(adjacency + adjacency.T).tocoo()
    graph = igraph.Graph(adjacency.shape[0], np.column_stack([edges.row, edges.col]))
    start = graph.layout_mds() if graph.is_connected() else graph.layout_circle()
    return np.array(graph.layout_kamada_kawai(seed=start.coords).coords)
