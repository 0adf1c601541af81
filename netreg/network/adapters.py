"""Edges and vertex attributes from the objects of other libraries, which are never imported."""

from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import NetworkError, some
from netreg.network.edge_table import as_weights, read_edges
from netreg.network.labels import as_labels, positions_in
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array


def adapt(graph: Any) -> tuple[EdgeList, pd.DataFrame | None]:
    """Return the edges of a graph or a matrix, and its vertex attributes in the nodes' order.

    A graph's weights are still among the attributes of its edges.
    """
    libraries = {kind.__module__.partition(".")[0] for kind in type(graph).__mro__}
    if "igraph" in libraries and hasattr(graph, "get_edgelist"):
        return _from_igraph(graph)
    if "networkx" in libraries and hasattr(graph, "is_directed"):
        return _from_networkx(graph)
    if "libpysal" in libraries and hasattr(graph, "sparse"):
        return _from_libpysal(graph), None
    if "geopandas" in libraries:
        raise NetworkError(
            "A map is not yet a network. Choose the neighbours with Network.from_geometry."
        )
    if isinstance(graph, pd.DataFrame):
        return from_matrix(*square_table(graph)), None
    if isinstance(graph, np.ndarray) or sparse.issparse(graph):
        return from_matrix(graph), None
    if "dask" in libraries:
        raise NetworkError(
            "A Dask table of edges is not loaded whole. Sample it with nr.crawl(edges, ...), or "
            "pass edges.compute()."
        )
    if "netreg" in libraries and hasattr(graph, "induced"):
        raise NetworkError("Only nr.sar takes a crawl in place of a network. Pass the whole one.")
    raise NetworkError(
        f"A {type(graph).__name__} is not a network. Pass a Network, an igraph or networkx graph, "
        "a SciPy or NumPy matrix, a DataFrame of edges or of adjacencies, a libpysal W or Graph, "
        "or the name of a file."
    )


def _from_igraph(graph: Any) -> tuple[EdgeList, pd.DataFrame]:
    edges, attributes = igraph_tables(graph)
    key = next((name for name in ("name", "_nx_name") if name in attributes), None)
    if key is not None:
        edges = replace(edges, nodes=as_labels(attributes.pop(key), "the vertex names"))
    return edges, attributes


def igraph_tables(graph: Any) -> tuple[EdgeList, pd.DataFrame]:
    """Return the edges of an igraph graph, on nodes without labels, and its vertex attributes."""
    attributes = pd.DataFrame({name: graph.vs[name] for name in graph.vs.attributes()})
    ends = np.fromiter(chain.from_iterable(graph.get_edgelist()), np.int64).reshape(-1, 2)
    columns = {name: pd.Series(graph.es[name]) for name in graph.es.attributes()}
    edges = EdgeList(ends[:, 0], ends[:, 1], graph.vcount(), graph.is_directed(), columns=columns)
    return edges, attributes


def _from_networkx(graph: Any) -> tuple[EdgeList, pd.DataFrame]:
    # A view of all edges but no list of it: networkx would walk it twice to learn its length.
    ends = pd.DataFrame(iter(graph.edges(data=True)), columns=["source", "target", "data"])
    columns = dict(pd.DataFrame(ends.pop("data").tolist()).dropna(axis=1, how="all").items())
    edges = replace(read_edges(ends, list(graph), graph.is_directed()), columns=columns)
    return edges, pd.DataFrame(list(map(itemgetter(1), graph.nodes(data=True))))


def _from_libpysal(weights: Any) -> EdgeList:
    ids = weights.unique_ids if hasattr(weights, "unique_ids") else weights.id_order
    labels = None if ids is None else as_labels(ids, "the libpysal weights").rename(None)
    return from_matrix(weights.sparse, labels)


def square_table(table: pd.DataFrame) -> tuple[Array, pd.Index | None]:
    """Return a table's matrix, with the columns in the rows' order, and its labels if any."""
    if table.shape[0] != table.shape[1]:
        raise NetworkError(
            f"This table is neither a square adjacency table (it is {table.shape[0]} x "
            f"{table.shape[1]}) nor an edge table (its columns are {some(table.columns)}, not "
            "source and target). Set the index to the node labels, or name the edge columns "
            "with Network.from_edges(edges, source=..., target=...)."
        )
    rows = as_labels(table.index, "the adjacency table's rows")
    columns = as_labels(table.columns, "the adjacency table's columns")
    order = positions_in(columns, rows)
    if order.min(initial=0) < 0 and columns.astype(str).is_unique:
        order = columns.astype(str).get_indexer(rows.astype(str))  # a CSV's header is always text
    if order.min(initial=0) < 0:
        raise NetworkError(
            "An adjacency table needs the same labels on its rows and columns, but these rows "
            f"have no column: {some(rows[order < 0])}. Set its index to the node labels."
        )
    labels = None if is_positions(rows) and is_positions(columns) else rows
    return table.to_numpy()[:, order], labels


def is_positions(axis: pd.Index) -> bool:
    """Say whether an axis has pandas' default numbers, which are no labels."""
    return isinstance(axis, pd.RangeIndex) and axis.equals(pd.RangeIndex(len(axis)))


def from_matrix(matrix: Any, labels: pd.Index | None = None) -> EdgeList:
    """List the entries that are not zero. They are weights unless all off the diagonal are one."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise NetworkError(
            f"An adjacency matrix must be square, but this one has shape {matrix.shape}. "
            "For a list of edges, use Network.from_edges. nr.gglm takes the matrix of a two-mode "
            "network as it is."
        )
    if matrix.dtype.kind == "c":
        raise NetworkError("Edge weights must be real numbers, but this matrix is complex.")
    masked = np.nonzero(matrix.mask) if np.ma.is_masked(matrix) else None
    if not sparse.issparse(matrix):
        matrix = np.asarray(np.ma.filled(matrix, 0))
        if matrix.dtype.kind not in "biuf" or matrix.dtype == np.float16:
            matrix = matrix.astype(object if matrix.dtype.kind in "US" else matrix.dtype)
            diagonal = pd.to_numeric(pd.Series(matrix.diagonal(), dtype=object), errors="coerce")
            np.fill_diagonal(matrix, diagonal.fillna(0).to_numpy())
            matrix = as_weights(matrix.ravel()).reshape(matrix.shape)
    entries = sparse.coo_array(matrix).tocsr().tocoo()  # which adds up repeated entries
    source, target, values = entries.row, entries.col, entries.data.astype(np.float64)
    nodes = matrix.shape[0] if labels is None else labels
    edge = (values != 0) & ((source != target) | np.isfinite(values))
    if not edge.all():
        source, target, values = source[edge], target[edge], values[edge]
    weights = None if np.all(values[source != target] == 1) else values
    edges = EdgeList(source, target, nodes, None, weights, unstated="matrix")
    if masked is None or not (apart := masked[0] != masked[1]).any():
        return edges
    return replace(edges, unobserved=(masked[0][apart], masked[1][apart]))
