"""The networks of a panel, as networks on its rows in which no tie leaves a period.

A node without a row in some period is out of that period's network, and so are its ties.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.errors import NetworkError, counted, some
from netreg.network.core import Network
from netreg.network.edge_values import adjacency_edges
from netreg.network.panel import Panel, comparable
from netreg.network.ties import EdgeList, Ties, assemble
from netreg.numerics.arrays import Array


class Shared(Network):
    """One network for all periods. Its ties among the rows are formed only if they are read.

    Parameters
    ----------
    base : Network
        On the panel's ids, in their order.
    """

    def __init__(self, base: Network, panel: Panel) -> None:
        self.base, self.panel, self._attributes = base, panel, None

    @cached_property
    def _ties(self) -> Ties:  # type: ignore[override]
        panel, ties = self.panel, self.base._ties
        each = ties.adjacency[panel.node]
        targets = panel.rows_at(each.indices, np.repeat(panel.period, np.diff(each.indptr)))
        kept = np.flatnonzero(targets >= 0)
        index = np.int32 if 2 * max(len(kept), len(panel.node)) < 2**31 else np.int64
        pattern = (targets[kept].astype(index), np.searchsorted(kept, each.indptr).astype(index))
        adjacency = csr_array((each.data[kept], *pattern), (len(panel.node),) * 2)
        adjacency.sort_indices()
        return replace(ties, adjacency=adjacency, nodes=panel.labels, listed=None, renumbered=None)

    @property
    def nodes(self) -> pd.Index:
        return self.panel.labels

    @property
    def directed(self) -> bool:
        return self.base.directed

    @property
    def weighted(self) -> bool:
        return self.base.weighted


def by_period(edges: EdgeList, nodes: Array, times: pd.Series, panel: Panel, name: str) -> Network:
    """Give each period the edges that are listed for it.

    `nodes` has the place among the panel's ids of each node of the list, or -1.
    """
    codes, listed = pd.factorize(times)
    if codes.min(initial=0) < 0:
        raise NetworkError(
            f"In the network {name!r}, {times.name!r} is empty for "
            f"{counted(int(np.sum(codes < 0)), 'edge')}. Give each edge its period."
        )
    period = _among(pd.Index(listed), panel.periods)[codes]
    if period.max() < 0:
        raise NetworkError(
            f"The edges of {name!r} are listed for {some(listed)}, and the data have none of these "
            f"periods: they have {some(panel.periods)}. List the edges of those periods, and write "
            "the periods alike in both tables."
        )
    ends = nodes[edges.source], nodes[edges.target]
    source, target = (np.where(end < 0, -1, panel.rows_at(end, period)) for end in ends)
    kept = (source >= 0) & (target >= 0)
    weight = None if edges.weight is None else edges.weight[kept]
    stacked = EdgeList(source[kept], target[kept], panel.labels, edges.directed, weight)
    return Network._of(assemble(replace(stacked, weight_name=edges.weight_name)))


def unstacked(network: Network, panel: Panel) -> Network:
    """Return a stacked network as one on the ids, whose edges have their period if they differ."""
    if isinstance(network, Shared):
        return Network._of(replace(network.base._ties, labelled=True))
    ties = network._ties
    rows, columns, weights = adjacency_edges(ties, weights=True)
    times = {panel.periods.name: pd.Series(panel.periods[panel.period[rows]])}
    ends, weight = (panel.node[rows], panel.node[columns]), weights if ties.weighted else None
    return Network._of(assemble(EdgeList(*ends, panel.ids, ties.directed, weight, times)))


def holds_periods(column: pd.Series, panel: Panel) -> bool:
    """Say whether an edge attribute has several values, most of which are the periods."""
    if column.dtype == object and not all(map(pd.api.types.is_scalar, column[:100])):
        return False
    values = pd.Index(column.dropna().unique())
    if not 1 < len(values) <= 2 * len(panel.periods):
        return False
    shared = int(np.sum(_among(values, panel.periods) >= 0))
    return 2 * shared > max(len(values), len(panel.periods))


def _among(listed: pd.Index, periods: pd.Index) -> Array:
    """Dates match text that spells them, and 2001 matches 2001.0."""
    own, others = comparable(periods, listed)
    by_order = any(getattr(index, "ordered", False) for index in (listed, periods))
    if own is None or others is None or by_order:
        own, others = pd.Index(periods.to_numpy()), pd.Index(listed.to_numpy())
    return own.get_indexer(others)


def in_each_period(
    statistic: Callable[[Network], Array], network: Network, panel: Panel | None
) -> Array:
    """Compute a statistic of the nodes in each period's own network, for rows that are sorted."""
    if isinstance(network, Shared) and network.panel.n_whole_periods:
        return np.tile(statistic(network.base), network.panel.n_whole_periods)
    if panel is None:
        return statistic(network)
    ties, ends = network._ties, np.cumsum(panel.counts)
    rows = [slice(end - count, end) for end, count in zip(ends, panel.counts, strict=True) if count]
    parts = (replace(ties, adjacency=ties.adjacency[r, r], nodes=ties.nodes[r]) for r in rows)
    return np.concatenate([statistic(Network._of(part)) for part in parts])
