"""What a crawl says about itself, and what the summary of a fit repeats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.errors import DataWarning, counted, some
from netreg.network.sampling.designs import DESIGNS
from netreg.network.sampling.sample import FOLLOWER, LAYERS, Sample
from netreg.numerics.products import entry_rows

_HUB_SIZE, _HUB_RATIO = 50, 10  # a hub's list is this long, and this many times a typical one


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
    notes = [f"Warning: {doubt}" for doubt in sample.doubts]
    if _covers_most(sample) and not hub_doubts(sample):
        notes.append("The crawl covers most of the network, whose fit would need little more data.")
    return Report(lines, {name: net.n_edges for name, net in sample.networks.items()}, notes)


def hub_doubts(sample: Sample) -> list[DataWarning]:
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
