"""Statistics of the nodes that a formula may name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from netreg.network.core import Network
from netreg.network.export import edge_list, igraph_graph
from netreg.numerics.arrays import Array


def outdegree(network: Network) -> Array:
    """The number of nodes that each node follows."""
    return network._degree("out")


def indegree(network: Network) -> Array:
    """The number of each node's followers."""
    return network._degree("in")


def degree(network: Network) -> Array:
    """The number of edges at each node, in either direction."""
    return network._degree("all")


def _to_igraph(network: Network) -> Any:
    return igraph_graph(edge_list(replace(network._ties, listed=None)), network.n_nodes)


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
