"""Where the nodes of a drawing stand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from netreg.errors import DataError, some
from netreg.numerics.arrays import Array

MOST_PLACED = 1000
"""The most nodes for which a layout is computed."""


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
