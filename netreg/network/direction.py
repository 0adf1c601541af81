"""The one check for an undirected network that lists each tie once, and so passes for directed."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netreg.errors import DataWarning
from netreg.network.ties import Ties
from netreg.numerics.products import entry_rows

_FEWEST = 20
_A_NODE = {"list": 1, "matrix": 3}  # edges; from three, chance leaves none mutual once in 100 times


class _TrueByDefault(int):
    def __repr__(self) -> str:
        return "True"


TRUE_BY_DEFAULT: Any = _TrueByDefault(1)
"""A default for `directed` that can be told from a True which the user has written."""


def direction_warnings(
    ties: Ties, name: str, fewest: int = _FEWEST, edges: str = "edges", how: str = ""
) -> list[DataWarning]:
    """Warn of a network that has not stated its direction, and has no reciprocated edge.

    A sparse directed network may lack those by chance. It is suspect only if its nodes have an
    order in which all edges run one way, as in a triangular matrix.
    """
    matrix, n = ties.adjacency, len(ties.nodes)
    if not (ties.directed and ties.unstated) or matrix.nnz < fewest:
        return []
    if _has_reciprocated(matrix):
        return []
    is_sparse = matrix.nnz < _A_NODE[ties.unstated] * n + (ties.unstated == "list")
    if is_sparse and connected_components(matrix, connection="strong")[0] < n:
        return []
    way = how or ("Read it with" if ties.from_file else "Build it by nr.Network with")
    return [
        DataWarning(
            f"{name} was read as directed, but none of its {edges} is reciprocated, as in an "
            f"undirected network that lists each once. {way} directed=False; or with "
            "directed=True, if the edges do have a direction."
        )
    ]


def _has_reciprocated(matrix: csr_array) -> bool:
    """Most networks have one among their first edges. SciPy bisects the rows for a long stretch."""
    cuts = np.unique([0, min(matrix.nnz, 10_000), *np.linspace(0, matrix.nnz, 9).astype(int)])
    for start, stop in pairwise(cuts):
        sources = np.searchsorted(matrix.indptr, np.arange(start, stop), "right") - 1
        if matrix[matrix.indices[start:stop], sources].any():
            return True
    return False


def default_direction_warnings(ties: Ties, name: str) -> list[DataWarning]:
    """Check a network from `Network.from_edges`, unless it is as sparse as a chain or a tree."""
    if not ties.directed_by_default or ties.adjacency.nnz <= len(ties.nodes):
        return []
    return direction_warnings(replace(ties, unstated="list"), name, how="Give from_edges")


def partial_direction_warnings(ties: Ties, name: str) -> list[DataWarning]:
    """Check the edges that a crawl has read, which may well miss the few mutual ones of a network.

    They are suspect only if all run the same way in the order of the ids.
    """
    try:
        rank = ties.nodes.argsort().argsort()
    except TypeError:
        return []
    upwards = rank[entry_rows(ties.adjacency)] < rank[ties.adjacency.indices]
    if upwards.any() and not upwards.all():
        return []
    return direction_warnings(replace(ties, unstated="list"), name, how="Pass")
