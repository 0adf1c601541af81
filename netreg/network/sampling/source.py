"""What a crawl asks of the place where a network is kept, and the answers of one in memory."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.errors import NetworkError, counted, some
from netreg.network.core import Network
from netreg.network.labels import positions_in, type_hint
from netreg.network.sampling.ids import first_by_lot, plain
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows


class Source(ABC):
    """Answers for many nodes at a time. Edges come uncleaned, as source, target[, weight]."""

    directed: bool

    labelled = True
    """False if the ids are positions."""

    n_nodes: int | None = None
    """The size of the network, if it is known without a search."""

    @abstractmethod
    def followers(self, ids: pd.Index) -> pd.Index:
        """Return the nodes that follow any of these."""

    @abstractmethod
    def followees(self, ids: pd.Index) -> pd.DataFrame:
        """Return every edge that leaves one of these nodes."""

    @abstractmethod
    def touching(self, ids: pd.Index) -> pd.DataFrame:
        """Return every edge that leaves or enters one of these nodes."""

    @abstractmethod
    def first_nodes(self, count: int, key: int) -> pd.Index:
        """Return the nodes with the smallest lots."""

    def count_nodes(self, limit: int) -> int | None:
        """Return the size of the network. Above the limit, it need not be found."""
        return self.n_nodes

    def attributes(self, ids: pd.Index) -> pd.DataFrame | None:
        """Return these nodes' vertex attributes, if there are any."""
        return None


class InMemory(Source):
    """Reads the rows and columns of the adjacency matrix."""

    def __init__(self, network: Network, name: str) -> None:
        self.network, self._name, self._matrix = network, name, network._ties.adjacency
        self.directed, self.labelled = network.directed, network._ties.labelled
        self.n_nodes = network.n_nodes

    def followers(self, ids: pd.Index) -> pd.Index:
        chosen = np.zeros(self.network.n_nodes, bool)
        chosen[self._positions(ids)] = True
        entries = np.flatnonzero(chosen[self._matrix.indices])
        return self.network.nodes[np.searchsorted(self._matrix.indptr, entries, "right") - 1]

    def followees(self, ids: pd.Index) -> pd.DataFrame:
        return self._rows(self._matrix, ids, self.network.weighted)

    def touching(self, ids: pd.Index) -> pd.DataFrame:
        return self._rows(self._either_way, ids, weighted=False)

    def first_nodes(self, count: int, key: int) -> pd.Index:
        return first_by_lot(plain(self.network.nodes), count, key)

    def attributes(self, ids: pd.Index) -> pd.DataFrame | None:
        table = self.network._attributes
        return None if table is None or table.empty else table.iloc[self._positions(ids)]

    @cached_property
    def _either_way(self) -> csr_array:
        return self._matrix + self._matrix.T if self.directed else self._matrix

    def _rows(self, matrix: csr_array, ids: pd.Index, weighted: bool) -> pd.DataFrame:
        rows = matrix[self._positions(ids)]
        edges = {"source": ids[entry_rows(rows)], "target": self.network.nodes[rows.indices]}
        return pd.DataFrame(edges | ({"weight": rows.data} if weighted else {}))

    def _positions(self, ids: pd.Index) -> Array:
        positions = positions_in(self.network.nodes, ids)
        if len(unknown := ids[positions < 0]):
            advice = " It has no labels, so its nodes are the positions 0..n-1."
            if self.labelled:
                advice = " If they are isolates, list them in Network.from_edges(edges, nodes=...)."
            raise NetworkError(
                f"The network {self._name!r} has no node for {counted(len(unknown), 'id')}: "
                f"{some(unknown)}.{type_hint(unknown, self.network.nodes) or advice}"
            )
        return positions
