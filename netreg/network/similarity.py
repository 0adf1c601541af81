"""Edge lengths to similarity weights, by the rule of section 3.3.1 of Upton's thesis."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from netreg.errors import NetworkError, counted
from netreg.network.core import Network
from netreg.network.edge_values import edge_values
from netreg.network.ties import WEIGHT
from netreg.numerics.products import entry_rows, with_values


def similarity(network: Any, length: Hashable = WEIGHT, *, median: float = 0.8) -> Network:
    """Weigh each edge by exp(-(d - d_min) / psi), for its length d.

    The shortest edge has the weight one, and psi gives the median one the weight `median`. If that
    is among the shortest too, psi is the median length over -log(median).

    Parameters
    ----------
    network : Network, or anything that `Network` accepts
    length : str
        The attribute of the edges that holds their lengths. The default is their weights.
    median : float

    Returns
    -------
    Network
        With the same edges, and no other attributes of them.

    Examples
    --------
    >>> import netreg as nr
    >>> g = nr.Network.from_edges([("a", "b", 10), ("b", "c", 30), ("c", "d", 50)])
    >>> nr.similarity(g).to_sparse().data.round(2).tolist()
    [1.0, 0.8, 0.64]
    """
    if not 0 < median < 1:
        raise NetworkError(f"median={median!r} is a weight, and must lie between 0 and 1.")
    network = Network(network)
    ties, given = network._ties, edge_values(network._ties, length)[2]
    if np.any(given < 0) or not len(given):
        raise NetworkError(
            f"Lengths must be zero or more, and not all zero, but {length!r} is negative on "
            f"{counted(int(np.sum(given < 0)), 'edge')}. Correct it."
        )
    lengths = network.to_sparse(length)[entry_rows(ties.adjacency), ties.adjacency.indices]  # type: ignore[arg-type]
    shortest, middle = lengths.min(), np.median(lengths)
    span = middle - shortest if middle > shortest * (1 + 1e-6) else middle or lengths.max()
    weights = np.maximum(median ** ((lengths - shortest) / span), 1e-300)
    plain = replace(ties, weighted=True, weight_name=WEIGHT, listed=None, renumbered=None)
    return Network._of(
        replace(plain, adjacency=with_values(ties.adjacency, weights)), network._attributes
    )
