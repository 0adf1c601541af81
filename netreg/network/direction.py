"""The one check for an undirected network that lists each tie once, and so passes for directed."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from netreg.errors import DataWarning
from netreg.network.ties import Ties
from netreg.numerics.products import reverse_values

_FEWEST = 20
_A_NODE = {"list": 1, "matrix": 3}  # edges; from three, chance leaves none mutual once in 100 times


def direction_warnings(
    ties: Ties, name: str, fewest: int = _FEWEST, edges: str = "edges"
) -> list[DataWarning]:
    """Warn of a network that has not stated its direction, and has no reciprocated edge.

    A sparse directed network may lack those by chance. It is suspect only if its nodes have an
    order in which all edges run one way, as in a triangular matrix.
    """
    matrix, n = ties.adjacency, len(ties.nodes)
    if not (ties.directed and ties.unstated) or matrix.nnz < fewest:
        return []
    first = np.arange(min(matrix.nnz, 10_000))  # among which most networks have one already
    sources = np.searchsorted(matrix.indptr, first, "right") - 1
    if matrix[matrix.indices[first], sources].any() or reverse_values(matrix, matrix).any():
        return []
    is_sparse = matrix.nnz < _A_NODE[ties.unstated] * n + (ties.unstated == "list")
    if is_sparse and connected_components(matrix, connection="strong")[0] < n:
        return []
    way = "Read it with" if ties.from_file else "Build it by nr.Network with"
    return [
        DataWarning(
            f"{name} was read as directed, but none of its {edges} is reciprocated, as in an "
            f"undirected network that lists each once. {way} directed=False; or with "
            "directed=True, if the edges do have a direction."
        )
    ]
