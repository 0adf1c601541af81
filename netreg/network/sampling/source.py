"""What a crawl asks of the place where a network is kept."""

from __future__ import annotations

from abc import ABC, abstractmethod

import pandas as pd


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
