"""A finished crawl: its nodes in layers, the edges of the inner two, and its description."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, counted, some
from netreg.network.alignment import select_nodes
from netreg.network.core import Network
from netreg.network.sampling.designs import DESIGNS
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows, keep_entries

LAYERS = ("sampled", "follower", "followee", "indirect")
SAMPLED, FOLLOWER, FOLLOWEE, INDIRECT = range(4)
_HUB_SIZE, _HUB_RATIO = 50, 10  # a hub's list is this long, and this many times a typical one


@dataclass(frozen=True)
class Sample:
    """Networks on the same nodes, which are listed layer by layer.

    The row of a sampled node or a follower holds all of its edges. The other rows are incomplete.

    Attributes
    ----------
    layers : array
        The first of `LAYERS` that each node belongs to.
    design : str or None
        None if the user chose the nodes.
    n_nodes : int or None
        The size of the whole network, if it is known.
    attributes : DataFrame or None
        The vertex attributes, in the nodes' order.
    """

    networks: Mapping[str, Network]
    layers: Array
    design: str | None
    n_nodes: int | None = None
    attributes: pd.DataFrame | None = None
    warnings: tuple[DataWarning, ...] = ()

    @property
    def nodes(self) -> pd.Index:
        return next(iter(self.networks.values())).nodes

    @property
    def labelled(self) -> bool:
        """False if the ids are positions."""
        return next(iter(self.networks.values()))._ties.labelled

    @property
    def n_sampled(self) -> int:
        return int(np.sum(self.layers == SAMPLED))

    def layered(self, names: Collection[str]) -> Sample:
        """Sort the nodes into layers by some of the networks, and drop what those do not need."""
        matrices = [self.networks[name]._ties.adjacency for name in names]
        edges, sampled = sum(matrices[1:], matrices[0]), self.layers == SAMPLED
        inner = sampled | (edges @ sampled > 0)
        tests = [sampled, inner, edges.T @ sampled > 0, edges.T @ inner > 0]
        layers = np.select(tests, range(len(LAYERS)), len(LAYERS))
        kept = np.argsort(layers, kind="stable")[: np.sum(layers < len(LAYERS))]
        networks = {
            name: select_nodes(_edges_of(network, inner), kept, self.nodes[kept])
            for name, network in self.networks.items()
        }
        attributes = None if self.attributes is None else self.attributes.iloc[kept]
        return replace(self, networks=networks, layers=layers[kept], attributes=attributes)


def _edges_of(network: Network, nodes: Array) -> Network:
    """Keep the edges that leave the nodes that a mask marks."""
    matrix = network._ties.adjacency
    keep = nodes[entry_rows(matrix)]
    if not network.directed:
        keep |= nodes[matrix.indices]
    return Network._of(replace(network._ties, adjacency=keep_entries(matrix, keep)))


@dataclass(frozen=True)
class Report:
    """Lines for the head of a summary, the edges read in each network, and notes."""

    lines: list[str]
    n_edges: dict[str, int]
    notes: list[str]


def report_on(sample: Sample) -> Report:
    """Give the design and the size of each layer."""
    how = "as given" if sample.design is None else f"by {DESIGNS[sample.design][1]}"
    sampled, followers, followees, indirect = np.bincount(sample.layers, minlength=len(LAYERS))
    lines = [
        f"{counted(sampled, 'sampled node')}, {how}",
        f"{counted(followers, 'follower')}, {counted(followees, 'followee')}, "
        f"{indirect:,} indirect",
        f"{counted(len(sample.nodes), 'node')} in all{_share(sample)}",
    ]
    notes = [f"Warning: {warning}" for warning in sample.warnings]
    if _covers_most(sample) and not hub_warnings(sample):
        notes.append("The crawl covers most of the network, whose fit would need little more data.")
    return Report(lines, {name: net.n_edges for name, net in sample.networks.items()}, notes)


def hub_warnings(sample: Sample) -> list[DataWarning]:
    """Say so if hubs lead the crawl to most of the network.

    Where the network's size is unknown, say so if hubs account for most of the crawl.
    """
    n, n_sampled = len(sample.nodes), sample.n_sampled
    matrices = [network._ties.adjacency for network in sample.networks.values()]
    edges = sum(matrices[1:], matrices[0])
    inward = np.bincount(edges.indices, minlength=n) * (np.arange(n) < n_sampled)
    lengths = np.maximum(inward, np.diff(edges.indptr) * (sample.layers <= FOLLOWER))
    is_hub = lengths >= max(_HUB_SIZE, _HUB_RATIO * np.median(lengths[:n_sampled]))
    if not is_hub.any():
        return []
    if sample.n_nodes is None:
        rows, columns = entry_rows(edges), edges.indices
        inner = np.arange(n) < n_sampled
        inner[rows[inner[columns] & ~is_hub[columns]]] = True
        reached = inner.copy()
        reached[columns[inner[rows] & ~is_hub[rows]]] = True
        if 2 * reached.sum() >= n:
            return []
        extent = f"which bring in most of its {n:,} nodes"
    elif _covers_most(sample):
        extent = f"and covers most of the network: {n:,} nodes{_share(sample)}"
    else:
        return []
    hubs = sample.nodes[np.argsort(-lengths, kind="stable")[: is_hub.sum()]]
    return [
        DataWarning(
            f"The crawl runs through {counted(len(hubs), 'hub')} ({some(hubs, 3)}; the largest has "
            f"{lengths.max():,} edges) {extent}. It needs the data of all of these, for "
            f"{counted(n_sampled, 'observation')}. If you can, fit the whole network."
        )
    ]


def _covers_most(sample: Sample) -> bool:
    """It is no news where most nodes were sampled."""
    whole = sample.n_nodes
    return whole is not None and 2 * sample.n_sampled <= whole < 2 * len(sample.nodes)


def _share(sample: Sample) -> str:
    if sample.n_nodes is None:
        return ""
    return f", or {100 * len(sample.nodes) / sample.n_nodes:.3g}% of {sample.n_nodes:,}"
