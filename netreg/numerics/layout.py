"""Where the nodes of a network lie: an order that keeps neighbours together, and colours."""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from netreg.numerics.arrays import Array
from netreg.numerics.products import read_only, with_values
from netreg.numerics.structure import LARGEST_DEGREE, spreads_slowly

MIDDLING = 64_000
"""From this many entries, with a row counted as two, a map repays loading the compiled loops."""


class Layout:
    """That of a pattern. All of it is found when it is first asked for, and then kept.

    Parameters
    ----------
    symmetric : bool
        Whether every entry is known to have a reverse.
    """

    def __init__(self, pattern: csr_array, symmetric: bool = False) -> None:
        self._pattern, self._symmetric, self._colours = pattern, symmetric, dict[int, Array]()
        self._unions = WeakKeyDictionary[Layout, Layout]()

    @cached_property
    def is_map(self) -> bool:
        """Whether few nodes lie within a few steps of any one, as in a plane or along roads."""
        if not spreads_slowly(self._pattern):
            return False
        return bool(np.diff(self._both_ways.indptr).max() <= LARGEST_DEGREE)

    @cached_property
    def order(self) -> Array:
        """The nodes of a map in Cuthill and McKee's order, which sweeps across it."""
        return reverse_cuthill_mckee(self._both_ways, symmetric_mode=True)[::-1].copy()

    @cached_property
    def places(self) -> Array:
        """Where each node stands in that order."""
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places), dtype=places.dtype)
        return places

    def renumbered(self, matrix: csr_array) -> csr_array:
        """Put in that order the rows and columns of a matrix with this pattern, or a part of it."""
        if matrix.nnz < self._pattern.nnz:
            return self._in_order(matrix)
        return with_values(self._entries, matrix.data.take(self._entries.data))

    @cached_property
    def _entries(self) -> csr_array:
        """The pattern in that order. Its values are the places that the entries had before."""
        own = self._pattern
        return self._in_order(with_values(own, np.arange(own.nnz, dtype=own.indices.dtype)))

    def _in_order(self, matrix: csr_array) -> csr_array:
        rows = matrix[self.order]
        places = self.places.astype(rows.indices.dtype, copy=False)
        found = csr_array((rows.data, places.take(rows.indices), rows.indptr), matrix.shape)
        found.sort_indices()
        return found

    def colours(self, count: int) -> Array:
        """Give each node one of so many colours, so that those of one colour lie far apart."""
        if count not in self._colours:
            from netreg.numerics import kernels

            ties = self._both_ways
            if self.is_map:
                ties = self._entries if ties.nnz == self._pattern.nnz else self._in_order(ties)
            found = kernels.distant_colours(read_only(ties.indptr), read_only(ties.indices), count)
            self._colours[count] = (found.take(self.places) if self.is_map else found).astype("i2")
        return self._colours[count]

    def joined(self, other: Layout) -> Layout | None:
        """Return the layout of both networks' edges together, unless only one of them repeats."""
        if isinstance(other, Tiled):
            return None
        if other not in self._unions:
            self._unions[other] = Layout((self._both_ways + other._both_ways).tocsr(), True)
        return self._unions[other]

    @cached_property
    def _both_ways(self) -> csr_array:
        own = self._pattern
        marks = with_values(own, np.ones(own.nnz, bool))
        return marks if self._symmetric else (marks + marks.T).tocsr()


class Tiled(Layout):
    """The layout of a network that repeats in each of several periods."""

    def __init__(self, base: Layout, n_periods: int) -> None:
        self._base, self._n_periods = base, n_periods

    @cached_property
    def is_map(self) -> bool:
        return self._base.is_map

    @cached_property
    def order(self) -> Array:
        own = self._base.order
        return (own + len(own) * np.arange(self._n_periods)[:, None]).ravel()

    def renumbered(self, matrix: csr_array) -> csr_array:
        return self._in_order(matrix)

    def colours(self, count: int) -> Array:
        return np.tile(self._base.colours(count), self._n_periods)

    def joined(self, other: Layout) -> Layout | None:
        union = self._base.joined(other._base) if isinstance(other, Tiled) else None
        return union and Tiled(union, self._n_periods)
