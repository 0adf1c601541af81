"""Where a plot puts the nodes: at given coordinates, on the shapes of a map, or by a layout."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from netreg.errors import DataError, silenced, some
from netreg.files.maps import geo_library
from netreg.formula.columns import is_geometry
from netreg.numerics.arrays import Array
from netreg.plot.nodes import Nodes

MOST_PLACED = 1000
"""The most nodes for which a layout is computed."""
_GAP = 1.2  # between two components, in edges' lengths


@dataclass(frozen=True)
class Places:
    """Each node's point, shape (n, 2), with the names of the axes if they mean something.

    `shapes` is a GeoSeries of polygons or lines. `aspect` is a unit of y's length over one of x.
    """

    points: Array
    axes: tuple[str, str] | None = None
    shapes: Any = None
    aspect: float = 1.0


def given_places(coordinates: Any, nodes: Nodes) -> Places | None:
    """Read `coordinates`. Without it, take the geometry of the data, if they have one."""
    if coordinates is None:
        coordinates = _geometry_in(nodes.given.table)
    if coordinates is None:
        return None
    if isinstance(coordinates, list | tuple) and all(isinstance(c, str) for c in coordinates):
        table = pd.DataFrame({name: nodes.values(name, "coordinates") for name in coordinates})
    else:
        table = pd.DataFrame(nodes.values(coordinates, "coordinates"))
    if (column := _geometry_in(table)) is not None:
        return _on_a_map(geo_library("geopandas").GeoSeries(table[column]), nodes.ids)
    points = table.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if points.shape[1] != 2 or not np.isfinite(points).all():
        raise DataError(
            'coordinates= takes two finite numbers for each node, as df[["x", "y"]] may hold, or '
            "the shapes of a map."
        )
    x, y = ("x", "y") if list(table.columns) == [0, 1] else map(str, table.columns)
    return Places(points, (x, y))


def _geometry_in(table: pd.DataFrame) -> Any:
    """Return the name of the active geometry, or else of the first, or None."""
    names = [name for name, column in table.items() if is_geometry(column)]
    return getattr(table, "active_geometry_name", None) or next(iter(names), None)


def _on_a_map(shapes: Any, ids: pd.Index) -> Places:
    if (blank := (shapes.isna() | shapes.is_empty).to_numpy()).any():
        raise DataError(f"The map has no shape for {some(ids[blank])}. Give each node one.")
    with silenced():  # of calculations in degrees
        inside = shapes.representative_point()
    points = np.column_stack([inside.x, inside.y])
    in_degrees = shapes.crs is not None and shapes.crs.is_geographic
    aspect = 1 / np.cos(np.radians(points[:, 1].mean())) if in_degrees else 1.0
    return Places(points, None, None if shapes.geom_type.eq("Point").all() else shapes, aspect)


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


def computed_places(adjacency: sparse.csr_array) -> Places:
    """Lay a small graph out by Kamada and Kawai's method, which uses no random numbers.

    Each component is laid out alone. They then stand in rows, from the largest down.
    """
    import igraph

    edges = sparse.triu(adjacency + adjacency.T).tocoo()
    graph = igraph.Graph(adjacency.shape[0], np.column_stack([edges.row, edges.col]))
    components = sorted(graph.connected_components(), key=len, reverse=True)
    layouts = [_layout(graph.induced_subgraph(members)) for members in components]
    boxes = np.array([layout.max(axis=0) + _GAP for layout in layouts])
    width = max(boxes[:, 0].max(), 1.1 * np.sqrt(boxes.prod(axis=1).sum()))
    points, x, y, height = np.zeros((graph.vcount(), 2)), 0.0, 0.0, 0.0
    for members, layout, (across, down) in zip(components, layouts, boxes, strict=True):
        if x + across > width:
            x, y, height = 0.0, y + height, 0.0
        points[members] = (layout + np.array([x, y])) * [1, -1]
        x, height = x + across, max(height, down)
    return Places(points)


def _layout(graph: Any) -> Array:
    """Return the points of a connected graph, wider than high, with edges of mean length one."""
    if graph.vcount() <= 2:
        return np.outer(np.arange(graph.vcount()), [1.0, 0.0])
    # Nodes with the same neighbours start on one point, and would stay there.
    start = np.array(graph.layout_mds().coords) + 0.01 * np.array(graph.layout_circle().coords)
    points = np.array(graph.layout_kamada_kawai(seed=start.tolist()).coords)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False).Vh.T
    source, target = points[np.transpose(graph.get_edgelist())]
    return (points - points.min(axis=0)) / np.linalg.norm(source - target, axis=1).mean()
