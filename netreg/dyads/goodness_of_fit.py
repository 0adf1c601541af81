"""Degrees, shared partners and distances, beside those of networks drawn from the fit.

The method is that of Hunter, Goodreau and Handcock, "Goodness of Fit of Social Network Models".
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.dyads.pairs import PairSet
from netreg.network.export import igraph_graph
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array

DISTANCE = "distance"
_ALL_SOURCES = 2 * 10**7  # nodes times edges, up to which every distance is found
_FEWEST_SOURCES = 20
_ENTRIES = 1 << 23  # of the rows that are compared at once


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit:
    """The observed network's statistics, and their spread over simulated networks.

    Attributes
    ----------
    table : DataFrame, indexed by (statistic, value)
        How many nodes, ties or pairs have each value: the ``observed`` count, the simulated
        ``mean``, the ``lower`` and ``upper`` quantiles of 2.5% and 97.5%, and the two-sided Monte
        Carlo ``pvalue``. The distance of a pair without a path is infinite.
    nsim : int
    n_sources : int
        The nodes from which distances were measured. If those are not all, the counts are scaled.
    has_two_modes : bool
        If so, shared partners are counted for the pairs within a mode, and not for the ties.
    """

    table: pd.DataFrame
    nsim: int
    n_sources: int
    has_two_modes: bool

    def __repr__(self) -> str:
        table = self.table.rename(index="{:g}".format, level="value")
        formats = {"observed": "{:,.0f}".format, "pvalue": "{:.3f}".format}
        text = table.to_string(formatters=formats, float_format="{:,.1f}".format, max_rows=200)
        return f"Goodness of fit, against {self.nsim:,} simulated networks\n{text}"


def goodness_of_fit(
    observed: tuple[Array, Array],
    simulated: Iterable[tuple[Array, Array]],
    pair_set: PairSet,
    rng: np.random.Generator,
) -> GoodnessOfFit:
    """Compare networks that are given by the ends of their ties."""
    n = pair_set.n_nodes
    size = max(_ALL_SOURCES // len(observed[0]), _FEWEST_SOURCES)
    sources = np.arange(n) if size >= n else rng.choice(n, size, replace=False)
    counts = [_counts(*ends, pair_set, sources) for ends in chain([observed], simulated)]
    tables = {name: _compare(name, [own[name] for own in counts]) for name in counts[0]}
    table = pd.concat(tables, names=["statistic", "value"])
    return GoodnessOfFit(table, len(counts) - 1, len(sources), bool(pair_set.sides))


def _counts(source: Array, target: Array, pair_set: PairSet, sources: Array) -> dict[str, Array]:
    n = pair_set.n_nodes
    matrix = sparse.csr_array((np.ones(len(source), np.int32), (source, target)), (n, n))
    matrix = matrix if pair_set.directed else matrix + matrix.T
    reverse = sparse.csr_array(matrix.T) if pair_set.directed else matrix
    degrees = (
        {"in-degree": reverse, "out-degree": matrix} if pair_set.directed else {"degree": matrix}
    )
    found = {name: np.bincount(np.diff(own.indptr)) for name, own in degrees.items()}
    if pair_set.sides:
        found["shared partners"] = _shared_within_modes(matrix, np.bincount(pair_set.groups))
    else:
        found["shared partners"] = _shared_by_ties(matrix, reverse, source, target)
    return found | {
        DISTANCE: _distances(EdgeList(source, target, n, pair_set.directed), n, sources)
    }


def _stretches(work: Array) -> list[Array]:
    """Cut some items into runs whose work is about `_ENTRIES`."""
    cuts = np.flatnonzero(np.diff(np.cumsum(work) // _ENTRIES)) + 1
    return np.split(np.arange(len(work)), cuts)


def _shared_by_ties(
    out: sparse.csr_array, into: sparse.csr_array, source: Array, target: Array
) -> Array:
    """Count the ties from i to j by the number of k with ties from i to k and from k to j."""
    work = np.diff(out.indptr)[source].astype(int) + np.diff(into.indptr)[target]
    shared = [
        out[source[part]].multiply(into[target[part]]).sum(axis=1) for part in _stretches(work)
    ]
    return np.bincount(np.concatenate(shared).astype(int), minlength=1)


def _shared_within_modes(matrix: sparse.csr_array, sizes: Array) -> Array:
    """The ends of a tie between two modes share nobody, so count the pairs inside each mode."""
    counts = np.zeros(np.diff(matrix.indptr).max() + 1, int)
    for part in _stretches(matrix @ np.diff(matrix.indptr).astype(int)):
        shared = (matrix[part] @ matrix).tocoo()
        counts += np.bincount(shared.data[shared.col > part[shared.row]], minlength=len(counts))
    counts[0] = sizes @ (sizes - 1) // 2 - counts.sum()
    return np.trim_zeros(counts, "b")


def _distances(edges: EdgeList, n: int, sources: Array) -> Array:
    """Count the pairs by distance. The first count is of those without a path."""
    graph, counts = igraph_graph(edges, n), np.zeros(n)
    if len(sources) == n:
        histogram = graph.path_length_hist(directed=True)
        for distance, _, count in histogram.bins():
            counts[round(distance)] = count
        counts[0] = histogram.unconnected
    else:
        for node in sources.tolist():
            layers = np.diff(graph.bfs(node, "out")[1])
            counts[1 : len(layers)] += layers[1:]
            counts[0] += n - layers.sum()
        counts *= n / len(sources) / (1 if edges.directed else 2)
    return counts[: max(len(np.trim_zeros(counts, "b")), 1)]


def _compare(name: str, counts: list[Array]) -> pd.DataFrame:
    width = max(map(len, counts))
    table = np.array([np.pad(own, (0, width - len(own))) for own in counts])
    values = np.arange(width) * 1.0
    if name == DISTANCE:
        table, values = np.roll(table, -1, axis=1), np.append(values[1:], np.inf)
    observed, drawn = table[0], table[1:]
    rarer = np.minimum((drawn <= observed).sum(axis=0), (drawn >= observed).sum(axis=0))
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
    columns = {
        "observed": observed * 1.0,
        "mean": drawn.mean(axis=0),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns | {"pvalue": np.minimum(2 * (rarer + 1) / len(table), 1)}, values)
