"""The three ways to choose the sampled nodes.

Each takes its random starts from a list in the order of the lots, and breaks ties by lot, so a
sample depends on the network and the seed alone. Snowballs and walks follow edges either way.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from netreg import progress
from netreg.errors import NetworkError, counted
from netreg.network.sampling.callables import real_edges
from netreg.network.sampling.ids import first_by_lot, lots, plain, union
from netreg.network.sampling.source import Source

_PATIENCE = 100  # steps without a new node, after which a walk starts afresh

Chosen = dict[Hashable, None]
"""The sample so far, in the order of the draws."""


@dataclass
class Draw:
    """One run of a design.

    Attributes
    ----------
    candidates : Index
        The nodes to start from, in random order.
    """

    sources: Sequence[Source]
    candidates: pd.Index
    size: int
    n_starts: int
    rng: np.random.Generator

    def starts(self, chosen: Chosen) -> Iterator[Hashable]:
        """Yield the candidates that are not in the sample when their turn comes."""
        return (node for node in self.candidates.tolist() if node not in chosen)

    def arcs(self, nodes: list[Hashable]) -> tuple[pd.Index, pd.Index]:
        """Return the two ends of each edge at these nodes, with one of the nodes first."""
        ids = plain(nodes)
        tables = [real_edges(source.touching(ids)) for source in self.sources]
        ends = [[plain(t[end]) for t in tables if len(t)] for end in ("source", "target")]
        if not ends[0]:
            return ids[:0], ids[:0]
        near, far = (a[0].append([*a[1:], *b]) for a, b in (ends, ends[::-1]))
        own = near.isin(ids)
        return near[own], far[own]

    def exhausted(self, found: int) -> NetworkError:
        """Return the error for a design that has nowhere left to go."""
        return NetworkError(
            f"size={self.size:,} is more than the {counted(found, 'node')} that could be reached. "
            "Ask for fewer, or list more ids in population=."
        )


def simple_random(draw: Draw) -> pd.Index:
    """Take every node with the same probability."""
    if len(draw.candidates) < draw.size:
        raise draw.exhausted(len(draw.candidates))
    return draw.candidates


def snowball(draw: Draw) -> pd.Index:
    """Add all neighbours of the last wave, or fresh starts if there are none; thin the last."""
    chosen: Chosen = {}
    starts, key = draw.starts(chosen), int(draw.rng.integers(2**63))
    wave: list[Hashable] = []
    while (room := draw.size - len(chosen)) > 0:
        progress.count(len(chosen), draw.size)
        near = union([draw.arcs(wave)[1]]).tolist() if wave else []
        fresh = plain([node for node in near if node not in chosen])
        wave = first_by_lot(fresh, room, key).tolist() or list(
            islice(starts, min(draw.n_starts, room))
        )
        if not wave:
            raise draw.exhausted(len(chosen))
        chosen.update(dict.fromkeys(wave))
    return plain(list(chosen))


def metropolis_hastings(draw: Draw) -> pd.Index:
    """Walk from i to a random neighbour j with probability min(1, d_i / d_j), and keep each node.

    In the long run that visits all nodes equally often. The walks take their steps together, so
    that a source answers for all at once.
    """
    chosen: Chosen = {}
    starts, neighbours = draw.starts(chosen), _Neighbours(draw)
    walks: list[tuple[Hashable, int]] = []  # where each stands, and its steps since a new node
    while True:
        for node in islice(starts, min(draw.n_starts - len(walks), draw.size - len(chosen))):
            chosen[node] = None
            walks.append((node, 0))
        if len(chosen) == draw.size:
            return plain(list(chosen))
        if not walks:
            raise draw.exhausted(len(chosen))
        progress.count(len(chosen), draw.size)
        walks = _step(walks, neighbours, chosen, draw)


class _Neighbours(dict[Hashable, list[Hashable]]):
    """Each node's neighbours, in the order of their lots."""

    def __init__(self, draw: Draw) -> None:
        self._draw = draw

    def learn(self, nodes: list[Hashable]) -> None:
        if not (new := [node for node in dict.fromkeys(nodes) if node not in self]):
            return
        near, far = self._draw.arcs(new)
        order = np.argsort(lots(far, 0), kind="stable")
        self.update({node: [] for node in new})
        for node, other in dict.fromkeys(
            zip(near[order].tolist(), far[order].tolist(), strict=True)
        ):
            self[node].append(other)


def _step(
    walks: list[tuple[Hashable, int]], neighbours: _Neighbours, chosen: Chosen, draw: Draw
) -> list[tuple[Hashable, int]]:
    """Move each walk once, and return those that go on."""
    neighbours.learn([node for node, _ in walks])
    walks = [walk for walk in walks if neighbours[walk[0]]]
    picks, chances = draw.rng.random((2, len(walks))).tolist()
    lists = [neighbours[node] for node, _ in walks]
    proposals = [near[int(pick * len(near))] for near, pick in zip(lists, picks, strict=True)]
    neighbours.learn(proposals)
    moved = []
    for (node, idle), proposal, chance in zip(walks, proposals, chances, strict=True):
        if chance * len(neighbours[proposal]) < len(neighbours[node]):
            node = proposal
        if node not in chosen and len(chosen) < draw.size:
            chosen[node], idle = None, 0
        if idle < _PATIENCE:
            moved.append((node, idle + 1))
    return moved


DESIGNS: dict[str, tuple[Callable[[Draw], pd.Index], str]] = {
    "srs": (simple_random, "simple random sampling"),
    "snowball": (snowball, "snowball sampling"),
    "mhrw": (metropolis_hastings, "a Metropolis-Hastings walk"),
}
