"""Statistics of the nodes that a formula may name."""

from collections.abc import Callable
from typing import Any

import numpy as np

from netreg.network.core import Network
from netreg.network.edge_values import adjacency_edges
from netreg.numerics.arrays import Array


def outdegree(network: Network) -> Array:
    """The number of nodes that each node follows."""
    return np.diff(network._ties.adjacency.indptr).astype(np.int64)


def indegree(network: Network) -> Array:
    """The number of each node's followers."""
    return np.bincount(network._ties.adjacency.indices, minlength=network.n_nodes)


def degree(network: Network) -> Array:
    """The number of edges at each node, in either direction."""
    return outdegree(network) + indegree(network) if network.directed else outdegree(network)


def _to_igraph(network: Network) -> Any:
    import igraph

    ties = network._ties
    source, target, weights = adjacency_edges(ties, ties.weighted)
    edges = np.column_stack([source, target]).astype(np.int64)
    graph = igraph.Graph(network.n_nodes, edges, directed=network.directed)
    if network.weighted:
        graph.es["weight"] = weights.tolist()
    return graph


def _from_igraph(method: str, weighted: bool = False, **options: Any) -> Callable[[Network], Array]:
    """Only a statistic that reads a weight as strength is weighted; paths would read a length."""

    def statistic(network: Network) -> Array:
        weights = {"weights": "weight"} if weighted and network.weighted else {}
        return np.array(getattr(_to_igraph(network), method)(**options, **weights))

    return statistic


STATISTICS: dict[str, Callable[[Network], Array]] = {
    "degree": degree,
    "indegree": indegree,
    "outdegree": outdegree,
    "strength": _from_igraph("strength", weighted=True),
    "pagerank": _from_igraph("pagerank", weighted=True),
    "betweenness": _from_igraph("betweenness"),
    "closeness": _from_igraph("closeness"),
    "coreness": _from_igraph("coreness"),
    "clustering": _from_igraph("transitivity_local_undirected", mode="zero"),
}
