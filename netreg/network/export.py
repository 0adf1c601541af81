"""A network as a list of edges, and as the graphs of other libraries."""

import importlib
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import NetworkError
from netreg.network.edge_values import adjacency_edges, listed_ends
from netreg.network.ties import WEIGHT, EdgeList, Ties
from netreg.numerics.arrays import Array


def edge_list(ties: Ties) -> EdgeList:
    """List each edge once, with those attributes that have one value for every edge."""
    source, target, weights = adjacency_edges(ties, weights=True)
    return EdgeList(
        source,
        target,
        ties.nodes if ties.labelled else len(ties.nodes),
        ties.directed,
        weights.copy() if ties.weighted else None,
        _attributes(ties, source, target),
        ties.weight_name,
        ties.from_file,
        modes=ties.modes,
        unobserved=ties.unobserved,
    )


def _attributes(ties: Ties, source: Array, target: Array) -> dict[Any, pd.Series]:
    if (listed := ties.listed) is None:
        return {}
    ends = np.array(listed_ends(ties), np.int64)
    ends, n = ends if ties.directed else np.sort(ends, axis=0), np.int64(len(ties.nodes))
    edge = pd.Index(source * n + target).get_indexer(ends[0] * n + ends[1])
    rows = np.flatnonzero((edge >= 0) & (ends.min(axis=0) >= 0))
    first = rows[np.unique(edge[rows], return_index=True)[1]]
    if len(first) < len(source):
        return {}
    return {
        name: column.iloc[first].reset_index(drop=True)
        for name, column in listed.columns.items()
        if len(rows) == len(first)
        or column.iloc[rows].array.equals(column.array[first[edge[rows]]])
    }


def _values(edges: EdgeList) -> dict[Any, pd.Series]:
    """The weights go by the name that every library looks for, and no other attribute does."""
    columns = {("old_weight" if k == WEIGHT else k): v for k, v in edges.columns.items()}
    return columns if edges.weight is None else {WEIGHT: pd.Series(edges.weight), **columns}


def edge_table(ties: Ties) -> pd.DataFrame:
    """See `Network.edges`."""
    edges = edge_list(ties)
    ends = {"source": ties.nodes[edges.source], "target": ties.nodes[edges.target]}
    return pd.DataFrame(ends | {k: v for k, v in _values(edges).items() if k not in ends})


def igraph_graph(edges: EdgeList, n: int) -> Any:
    """Return the edges with their values, on nodes without labels."""
    import igraph

    ends = np.column_stack([edges.source, edges.target]).astype(np.int64)
    graph = igraph.Graph(n, ends, directed=edges.directed)
    for name, column in _values(edges).items():
        graph.es[str(name)] = column.tolist()
    return graph


def to_igraph(ties: Ties, attributes: pd.DataFrame | None) -> Any:
    """See `Network.to_igraph`."""
    graph = igraph_graph(edge_list(ties), len(ties.nodes))
    for name, column in () if attributes is None else attributes.items():
        graph.vs["old_name" if name == "name" else str(name)] = column.tolist()
    if ties.labelled:
        graph.vs["name"] = ties.nodes.tolist()
    return graph


def to_networkx(ties: Ties, attributes: pd.DataFrame | None) -> Any:
    """See `Network.to_networkx`."""
    try:
        networkx = importlib.import_module("networkx")
    except ImportError:
        raise NetworkError("to_networkx() needs networkx. Install it.") from None
    edges, graph = edge_list(ties), networkx.DiGraph() if ties.directed else networkx.Graph()
    graph.add_nodes_from(zip(ties.nodes, _records(attributes, len(ties.nodes)), strict=True))
    values = _records(pd.DataFrame(_values(edges)), len(edges.source))
    ends = (ties.nodes[edges.source], ties.nodes[edges.target])
    graph.add_edges_from(zip(*ends, values, strict=True))
    return graph


def _records(table: pd.DataFrame | None, n: int) -> list[dict[Any, Any]]:
    return [{}] * n if table is None or table.columns.empty else table.to_dict("records")
