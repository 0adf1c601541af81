"""The pairs of nodes that are a model's observations, and pairs as the user names them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import EstimationError, NetworkError, some
from netreg.network.edge_table import is_edge_table, read_edges
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array

MAX_LISTED = 10**7
GROUPS = "groups of the pairs"
"""The key of `PairSet.groups` among the variables of a design."""


@dataclass(frozen=True, eq=False)
class PairSet:
    """The pairs that count. A pair is known by its code, source * n_nodes + target.

    Attributes
    ----------
    rule : {"all", "between", "within", "listed"}
        Every pair; those whose `groups` differ, or agree; or those in `listed`.
    listed, unobserved : sorted arrays of codes
        The unobserved pairs follow the rule, and do not count. A list leaves them out instead.
    by : str
        The expression that gave the groups, or nothing if the graph declared them.
    sides : tuple of str
        For an undirected network between two groups, the names of the groups 0 and 1. Their nodes
        are the senders and the receivers.
    """

    n_nodes: int
    directed: bool
    rule: str = "all"
    groups: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    listed: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    unobserved: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    by: str = ""
    sides: tuple[str, ...] = ()

    @property
    def is_listed(self) -> bool:
        return self.rule == "listed"

    @property
    def is_grouped(self) -> bool:
        return self.rule in ("between", "within")

    @property
    def is_whole(self) -> bool:
        """Whether every pair counts."""
        return self.rule == "all" and not len(self.unobserved)

    @cached_property
    def n_pairs(self) -> int:
        if self.is_listed:
            return len(self.listed)
        every, sizes = pairs_among(self.n_nodes, self.directed), np.bincount(self.groups)
        within = int(sizes @ (sizes - 1)) // (1 if self.directed else 2)
        by_rule = {"all": every, "within": within, "between": every - within}[self.rule]
        return by_rule - len(self.unobserved)

    def codes(self, source: Array, target: Array) -> Array:
        """Give each pair one number."""
        return pair_codes(source, target, self.n_nodes, self.directed)

    def ends(self, codes: Array) -> tuple[Array, Array]:
        """Undo `codes`. In two modes, the source is the sender."""
        source = codes // self.n_nodes
        return self.oriented(source, codes - source * self.n_nodes)

    def oriented(self, source: Array, target: Array) -> tuple[Array, Array]:
        """In two modes, put the sender of each pair first."""
        if self.directed or not self.sides:
            return source, target
        turned = self.groups[source] > self.groups[target]
        return np.where(turned, target, source), np.where(turned, source, target)

    def joins(self, left: Array, right: Array) -> Array:
        """Say whether the rule of a grouped set pairs the nodes of two groups."""
        return left == right if self.rule == "within" else left != right

    def follows_rule(self, source: Array, target: Array) -> Array:
        """Mark the pairs that the groups allow, whether or not they were observed."""
        if not self.is_grouped:
            return np.ones(len(source), bool)
        return self.joins(self.groups[source], self.groups[target])

    def contains(self, source: Array, target: Array) -> Array:
        """Mark the pairs that count."""
        if self.is_listed:
            return is_among(self.codes(source, target), self.listed)
        allowed = self.follows_rule(source, target)
        if len(self.unobserved):
            allowed &= ~is_among(self.codes(source, target), self.unobserved)
        return allowed

    def every_code(self) -> Array:
        """List the pairs, in order."""
        if self.is_listed:
            return self.listed
        codes = np.sort(self._nth(np.arange(self.n_pairs + len(self.unobserved))))
        return np.delete(codes, np.searchsorted(codes, self.unobserved))

    def every_pair(self) -> tuple[Array, Array]:
        """List the ends of all pairs for the user, which a limit guards."""
        if self.n_pairs > max(MAX_LISTED, len(self.listed)):
            raise EstimationError(
                f"There are {self.n_pairs:,} pairs, too many to list a value for each; the limit "
                f"is {MAX_LISTED:,}. Use predict(pairs) on those that you need."
            )
        return self.ends(self.every_code())

    def spread(self, m: int) -> tuple[Array, Array]:
        """Return up to m pairs, one at random from each of m equal stretches of the list."""
        total = self.n_pairs + len(self.unobserved)
        if total <= m:
            return self.ends(self.every_code())
        places = ((np.arange(m) + np.random.default_rng(0).random(m)) * (total / m)).astype(int)
        codes = self.listed[places] if self.is_listed else self._nth(places)
        return self.ends(codes[~is_among(codes, self.unobserved)])

    def pooled(self, member: Array) -> tuple[Array, Array, Array]:
        """Return the pairs of classes that hold a pair, in order, and how many each holds.

        No class may span two groups.
        """
        sizes = np.bincount(member)
        classes = PairSet(len(sizes), self.directed)
        if self.is_listed:
            ends = (member[end] for end in self.ends(self.listed))
            codes, counts = np.unique(classes.codes(*ends), return_counts=True)
            return *classes.ends(codes), counts
        if self.is_grouped:
            groups = np.empty(len(sizes), np.intp)
            groups[member] = self.groups
            classes = replace(classes, rule=self.rule, groups=groups)
        codes = classes.every_code()
        own = np.flatnonzero((sizes > 1) & (self.rule != "between")) * (len(sizes) + 1)
        codes = np.insert(codes, np.searchsorted(codes, own), own)
        source, target = classes.ends(codes)
        counts = sizes[source] * (sizes[target] - (source == target))
        counts[np.searchsorted(codes, own)] //= 1 if self.directed else 2
        gaps = classes.codes(*(member[end] for end in self.ends(self.unobserved)))
        np.subtract.at(counts, np.searchsorted(codes, gaps), 1)
        return source[counts > 0], target[counts > 0], counts[counts > 0]

    def without(self, source: Array, target: Array) -> PairSet:
        """Leave out some pairs."""
        counted = self.contains(source, target)
        codes = distinct(self.codes(source[counted], target[counted]))
        if self.is_listed:
            return replace(self, listed=np.delete(self.listed, np.searchsorted(self.listed, codes)))
        return replace(self, unobserved=np.sort(np.append(self.unobserved, codes)))

    def around(self, chosen: Array) -> PairSet:
        """Forget the listed and the unobserved pairs that hold no node of a mask."""

        def kept(codes: Array) -> Array:
            source, target = self.ends(codes)
            return codes[chosen[source] | chosen[target]]

        return replace(self, listed=kept(self.listed), unobserved=kept(self.unobserved))

    def undirected(self) -> PairSet:
        """Return the unordered pairs of which a direction counts."""
        unordered = replace(self, directed=False)
        source, target = self.ends(self.unobserved)
        both = (source < target) & ~self.contains(target, source)
        listed = distinct(unordered.codes(*self.ends(self.listed)))
        return replace(unordered, listed=listed, unobserved=self.unobserved[both])

    def one_way(self) -> tuple[Array, Array]:
        """Return the directed pairs that count while their reverse does not."""
        if self.is_listed:
            source, target = self.ends(self.listed)
            alone = ~self.contains(target, source)
        else:
            target, source = self.ends(self.unobserved)
            alone = self.contains(source, target)
        return source[alone], target[alone]

    def _nth(self, places: Array) -> Array:
        """Number the pairs that follow the rule, and return the codes of some.

        With the nodes sorted by group, each one's later partners are one run of nodes.
        """
        n = self.n_nodes
        order = np.argsort(self.groups, kind="stable") if self.is_grouped else np.arange(n)
        group_ends = np.full(n, n)
        if self.is_grouped:
            group_ends = np.cumsum(np.bincount(self.groups))[self.groups[order]]
        first = group_ends if self.rule == "between" else np.arange(1, n + 1)
        last = group_ends if self.rule == "within" else np.full(n, n)
        passed, unordered = np.cumsum(last - first), places >> self.directed
        row = np.searchsorted(passed, unordered, "right")
        source, target = order[row], order[(last - passed)[row] + unordered]
        if self.directed:
            turned = places & 1 > 0
            source, target = np.where(turned, target, source), np.where(turned, source, target)
        return self.codes(source, target)


def pair_codes(source: Array, target: Array, n: int, directed: bool) -> Array:
    """Give each pair of n items one number."""
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    return source.astype(np.int64) * n + target


def is_among(codes: Array, known: Array) -> Array:
    """Mark the codes that a sorted array holds."""
    if not len(known):
        return np.zeros(len(codes), bool)
    return known.take(np.searchsorted(known, codes), mode="clip") == codes


def distinct(codes: Array) -> Array:
    """Sort codes and drop the repeats, which np.unique is far slower to do by hashing."""
    codes = np.sort(codes)
    return codes[np.diff(codes, prepend=-1) > 0]


def pairs_among(n: int, directed: bool) -> int:
    """Count the pairs of different items."""
    return n * (n - 1) // (1 if directed else 2)


def read_pairs(pairs: Any, labels: pd.Index, loops: bool = False) -> tuple[Array, Array]:
    """Return the positions of the ends of a table, a list or a MultiIndex of pairs."""
    if isinstance(pairs := as_pandas(pairs), pd.MultiIndex):
        pairs = pairs.to_frame(index=False).to_numpy(object)
    elif isinstance(pairs, pd.DataFrame) and not is_edge_table(pairs):
        raise NetworkError(
            f"A table of pairs needs the columns source and target, not {some(pairs.columns)}."
        )
    if isinstance(pairs, list | tuple | pd.DataFrame | np.ndarray) and not len(pairs):
        return np.zeros(0, int), np.zeros(0, int)
    edges = read_edges(pairs, labels, weight=None)
    if not loops and (same := edges.source == edges.target).any():
        raise NetworkError(
            f"A node is never tied to itself, but {some(labels[edges.source[same]])} are paired "
            "so. Remove those rows."
        )
    return edges.source, edges.target


def by_pair(values: Array, source: Array, target: Array, labels: pd.Index) -> pd.Series:
    """Index values by the ids of their two ends."""
    return pd.Series(
        values, pd.MultiIndex([labels] * 2, [source, target], names=["source", "target"])
    )
