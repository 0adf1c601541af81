"""What a finished crawl holds: nodes in layers, and the edges of the inner two."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netreg.errors import DataWarning
from netreg.network.alignment import select_nodes
from netreg.network.core import Network
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows, keep_entries

LAYERS = ("sampled", "follower", "followee", "indirect")
SAMPLED, FOLLOWER, FOLLOWEE, INDIRECT = range(4)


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
    doubts: tuple[DataWarning, ...] = ()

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
