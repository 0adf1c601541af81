"""Pairs of nodes as the user names them."""

from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import EstimationError, NetworkError, some
from netreg.network.edge_table import is_edge_table, read_edges
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array

MAX_LISTED = 10**7


def read_pairs(pairs: Any, labels: pd.Index) -> tuple[Array, Array]:
    """Return the positions of the ends of a table, a list or a MultiIndex of pairs."""
    if isinstance(pairs := as_pandas(pairs), pd.MultiIndex):
        pairs = pairs.to_frame(index=False).to_numpy(object)
    elif isinstance(pairs, pd.DataFrame) and not is_edge_table(pairs):
        raise NetworkError(
            f"A table of pairs needs the columns source and target, not {some(pairs.columns)}."
        )
    if isinstance(pairs, list | tuple) and not pairs:
        return np.zeros(0, int), np.zeros(0, int)
    edges = read_edges(pairs, labels, weight=None)
    if (loops := edges.source == edges.target).any():
        raise NetworkError(
            f"A node is never tied to itself, but {some(labels[edges.source[loops]])} are paired "
            "so. Remove those rows."
        )
    return edges.source, edges.target


def every_pair(n: int, directed: bool) -> tuple[Array, Array]:
    """List all pairs by source and then target, each once if they have no direction."""
    if (n_pairs := pairs_among(n, directed)) > MAX_LISTED:
        raise EstimationError(
            f"There are {n_pairs:,} pairs, too many to list a value for each; the limit is "
            f"{MAX_LISTED:,}. Use predict(pairs) on those that you need."
        )
    if not directed:
        return np.triu_indices(n, 1)
    source, other = np.divmod(np.arange(n_pairs), n - 1)
    return source, other + (other >= source)


def by_pair(values: Array, source: Array, target: Array, labels: pd.Index) -> pd.Series:
    """Index values by the ids of their two ends."""
    return pd.Series(
        values, pd.MultiIndex([labels] * 2, [source, target], names=["source", "target"])
    )


def pairs_among(n: int, directed: bool) -> int:
    """Count the pairs of different items."""
    return n * (n - 1) // (1 if directed else 2)
