"""The one form to which every network input is reduced, and the rules on the way there."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.errors import NetworkError, counted, some
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows, reverse_values

WEIGHT = "weight"
ROUNDING = 1e-6
"""The relative difference up to which the two directions of a tie have one value."""


@dataclass(frozen=True)
class EdgeList:
    """Edges as an input lists them, with their ends as positions.

    Attributes
    ----------
    nodes : Index or int
        The labels, or the number of nodes if they have none.
    directed : bool or None
        None asks whether the edges are symmetric.
    columns : mapping of name to Series
        The edges' other attributes.
    weight_name : str
        What the input calls the weights.
    from_file : bool
        Whether the ids have come as text, which cannot tell 7 from "7".
    unstated : str
        "list" or "matrix", if the input is one of these and says nothing about a direction.
    modes : array or None
        Each node's mode, if the input declares two. See `modes.declared_modes`.
    unobserved : (source, target) or None
        The masked entries of a matrix.
    """

    source: Array
    target: Array
    nodes: pd.Index | int
    directed: bool | None
    weight: Array | None = None
    columns: Mapping[Any, pd.Series] = field(default_factory=dict)
    weight_name: Hashable = WEIGHT
    from_file: bool = False
    unstated: str = ""
    modes: Array | None = None
    unobserved: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Ties:
    """A simple graph. An undirected tie is stored in both directions.

    Attributes
    ----------
    nodes : Index
        The positions 0..n-1 where the input had no labels.
    repeated : tuple of str
        A few of the edges that were listed more than once in one direction.
    listed : EdgeList or None
        The input, if its edges have other attributes than a weight, or some weights are zero.
    renumbered : array or None
        Where each node of `listed` stands now, if nodes were reordered; -1 if it was dropped.
    from_file, direction_guessed : bool
        Whether it was read from a file, and from one that does not say if it is directed.
    self_loop_weight : float
        The smallest weight of a self-loop that was dropped, which matters to a kernel alone.
    unstated, modes, unobserved
        Those of the `EdgeList`.
    directed_by_default : bool
        Whether `Network.from_edges` was not told the direction, and no model has checked it yet.
    """

    adjacency: csr_array
    nodes: pd.Index
    labelled: bool
    directed: bool
    weighted: bool
    n_self_loops: int = 0
    n_repeated: int = 0
    repeated: tuple[str, ...] = ()
    weight_name: Hashable = WEIGHT
    listed: EdgeList | None = None
    renumbered: Array | None = None
    from_file: bool = False
    direction_guessed: bool = False
    self_loop_weight: float = 1.0
    unstated: str = ""
    directed_by_default: bool = False
    modes: Array | None = None
    unobserved: tuple[Array, Array] | None = None

    @property
    def columns(self) -> Mapping[Any, pd.Series]:
        """The edges' attributes other than the weights, with a value for each row of `listed`."""
        return {} if self.listed is None else self.listed.columns


def assemble(edges: EdgeList, signed: bool = False, allow_empty: bool = False) -> Ties:
    """Build ties from a list of edges.

    A weight of zero is no edge. Self-loops are dropped, whatever their weight. Repeated edges
    become one, whose weight is their sum if there are weights. With `signed`, weights below zero
    are no error: the ties are then unweighted, and the weights an attribute like any other.
    """
    labelled = isinstance(edges.nodes, pd.Index)
    labels = edges.nodes if isinstance(edges.nodes, pd.Index) else pd.RangeIndex(edges.nodes)
    source, target, weight, directed = edges.source, edges.target, edges.weight, edges.directed
    present = np.ones(len(source), bool)
    if weight is not None:
        if not np.isfinite(weight).all() or weight.min(initial=0) < 0:
            weight = np.where((source == target) & ~np.isfinite(weight), 0, weight)
            checked = np.where(source == target, 0, np.abs(weight) if signed else weight)
            _check_weights(checked, source, target, labels)
        present = weight != 0
    keep = present & (source != target)
    n_kept = int(keep.sum())
    if n_kept == 0 and not allow_empty:
        raise NetworkError(
            "The network has no edges between different nodes, so there is nothing to model. "
            "Check the table or matrix that it was built from."
        )
    index = np.int32 if 2 * max(n_kept, len(labels)) < 2**31 else np.int64
    ends = (source[keep].astype(index, copy=False), target[keep].astype(index, copy=False))
    values = np.ones(n_kept) if weight is None else weight[keep]
    adjacency = csr_array((values, ends), shape=(len(labels), len(labels)))
    repeated = _some_repeated(*ends, labels) if adjacency.nnz < n_kept else ()
    if weight is None:
        adjacency.data[:] = 1
    n_distinct, is_known = adjacency.nnz, directed is not None
    if directed is None:
        directed = (even := symmetrised(adjacency)) is None
        if even is not None and even is not adjacency and weight is not None:
            adjacency, weight = even, weight.copy()
            weight[keep] = even[ends]
    if signed and weight is not None and np.any(values < 0):
        is_known = True  # and an undirected tie now counts once
        columns = {**edges.columns, edges.weight_name: pd.Series(weight, copy=True)}
        edges, weight = replace(edges, columns=columns), None
        adjacency.data[:] = 1
    if is_known and not directed:
        adjacency = _both_ways(adjacency, labels, weight is not None)
        n_distinct = adjacency.nnz // 2
    counts = (int(present.sum()) - n_kept, n_kept - n_distinct, repeated)
    listed = replace(edges, weight=copy(weight)) if edges.columns or not present.all() else None
    kind = (labelled, directed, weight is not None)
    origin = (edges.from_file, edges.from_file and edges.directed is None)
    loop = float(weight[present & ~keep].min()) if weight is not None and counts[0] else 1.0
    ties = Ties(adjacency, labels, *kind, *counts, edges.weight_name, listed, None, *origin, loop)
    return replace(ties, unstated=edges.unstated, modes=edges.modes, unobserved=edges.unobserved)


def both_ways(edges: EdgeList, chosen: Array) -> EdgeList:
    """Add the reverse of the edges that a mask marks, with the same values."""
    rows = np.append(np.arange(len(chosen)), np.flatnonzero(chosen))
    return replace(
        edges,
        source=np.append(edges.source, edges.target[chosen]),
        target=np.append(edges.target, edges.source[chosen]),
        weight=None if edges.weight is None else edges.weight[rows],
        columns={name: c.iloc[rows].reset_index(drop=True) for name, c in edges.columns.items()},
    )


def edge_names(source: Array, target: Array, nodes: pd.Index) -> tuple[str, ...]:
    """Write the first three edges as "a -> b"."""
    return tuple(f"{nodes[i]} -> {nodes[j]}" for i, j in zip(source[:3], target[:3], strict=True))


def _some_repeated(source: Array, target: Array, nodes: pd.Index) -> tuple[str, ...]:
    codes = np.sort(source.astype(np.int64) * len(nodes) + target)
    return edge_names(*np.divmod(np.unique(codes[1:][np.diff(codes) == 0]), len(nodes)), nodes)


def _check_weights(weight: Array, source: Array, target: Array, nodes: pd.Index) -> None:
    for bad, fault, remedy in (
        (~np.isfinite(weight), "missing or infinite", "Fill them in, or remove those edges."),
        (
            weight < 0,
            "negative",
            "Model negative ties as a second network, with positive weights; for a signed "
            "response, store them under another name.",
        ),
    ):
        if bad.any():
            edges = ", ".join(edge_names(source[bad], target[bad], nodes))
            raise NetworkError(
                f"Weights must be finite and not negative, but are {fault} on "
                f"{counted(int(bad.sum()), 'edge')}, such as {edges}. {remedy}"
            )


def symmetrised(matrix: csr_array) -> csr_array | None:
    """Return a matrix that is symmetric up to rounding as exactly so, and None for any other.

    Beside the relative error of each entry, an inverse has an absolute one, which can fill in a
    zero. That is judged against the largest entries of the two rows.
    """
    n, sizes = matrix.shape[0], np.abs(matrix.data)
    sent, received = (np.bincount(end, sizes, n) for end in (entry_rows(matrix), matrix.indices))
    if not np.allclose(sent, received, rtol=10 * ROUNDING, atol=0):
        return None
    reverse = reverse_values(matrix, matrix)
    if np.array_equal(matrix.data, reverse):
        return matrix
    largest = abs(matrix).max(axis=1).toarray().ravel()
    noise = 1e-11 * np.minimum(largest[entry_rows(matrix)], largest[matrix.indices])
    if np.any(np.abs(matrix.data - reverse) > ROUNDING * sizes + noise):
        return None
    even = csr_array((matrix + matrix.T) / 2)
    even.sort_indices()
    return even


def _both_ways(matrix: csr_array, nodes: pd.Index, weighted: bool) -> csr_array:
    """An undirected tie may be listed once, or in both directions with one weight."""
    if weighted:
        reverse = reverse_values(matrix, matrix)
        clash = (reverse > 0) & ~np.isclose(reverse, matrix.data, rtol=ROUNDING, atol=0)
        if clash.any():
            rows, columns = entry_rows(matrix)[clash], matrix.indices[clash]
            once = rows < columns
            pairs = pd.MultiIndex.from_arrays([nodes[rows[once]], nodes[columns[once]]])
            raise NetworkError(
                "The network is undirected, but these pairs are listed in both directions with "
                f"different weights: {some(pairs, 3)}. Pass directed=True or weight=None, or give "
                "each pair one weight. If the rows are of several periods, put each pair's ends "
                "in the same order in all of them."
            )
    return matrix.maximum(matrix.T)
