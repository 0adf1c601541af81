"""The projection on the dummies of any number of factors.

The factor of the most levels, with dummies D_1, is removed by its means. What is left of the other
factors' dummies is R = (I - H_1) D_2, and their effects solve K a = R'y for K = R'R. That system
has a row for each of their levels, and `levels` solves it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from netreg.numerics.absorption.base import Signs, Span
from netreg.numerics.absorption.levels import LevelSystem, linked_levels
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix

_EXACT_LEVERAGE_CELLS = 1e8
_CHUNK_CELLS = 1_000_000
_SPLIT_CELLS = 30_000_000


class Factors(Span):
    """The span of some factors' dummies.

    Parameters
    ----------
    codes : sequence of arrays, shape (n,)
        Each row's level 0, 1, 2, ... in each factor.
    singled : boolean array, shape (n,), optional
        Rows that have a dummy of their own, which takes them out of a fit.
    """

    def __init__(self, codes: Sequence[Array], singled: Array | None = None) -> None:
        self.codes, self.sizes = list(codes), [int(c.max()) + 1 for c in codes]
        self._singled = np.zeros(len(codes[0]), bool) if singled is None else singled
        self.n_singled = int(self._singled.sum())
        self.n, order = len(self._singled), np.argsort(np.negative(self.sizes), kind="stable")
        self._order = [int(order[0])] if codes else []
        for j in order[1:]:
            if not any(is_nested(codes[i], codes[j]) for i in self._order[1:]):
                self._order.append(int(j))
        # Without a factor, all rows but the singled ones have a level that takes no mean.
        self.leading = codes[order[0]].astype(np.intp) if codes else np.zeros(self.n, np.intp)
        self.leading[self._singled] = self.leading.max() + 1 + np.arange(self.n_singled)
        counts = np.bincount(self.leading)
        self._inverse_counts = np.divide(1, counts, np.zeros(len(counts)), where=counts > 0)
        self._inverse_counts[0] *= bool(codes)
        self._first = _dummies(self.leading, len(counts))
        self.rank, self._system = int(np.count_nonzero(self._inverse_counts)), None
        if others := [_dummies(codes[j], self.sizes[j]) for j in self._order[1:]]:
            self._others = csr_array(hstack(others, format="csr"))
            self._system = LevelSystem(self._first, others, self._inverse_counts)
            self.rank += self._system.rank

    def fitted(self, block: Array) -> Array:
        return self._spread(*self._solve(block.reshape(self.n, -1)), block.dtype).reshape(
            block.shape
        )

    def coefficients(self, column: Array) -> list[Array]:
        """Return each factor's least-squares effects. A level without a row in the fit has NaN.

        The first factor carries the constant. Each other one is zero at its first level, in each
        set of levels that share rows with the same levels of the first.
        """
        leading, others = self._solve(column[:, None])
        effects = [np.zeros(size) for size in self.sizes]
        effects[self._order[0]][:] = np.resize(leading[:, 0], self.sizes[self._order[0]])
        ends = np.cumsum([self.sizes[j] for j in self._order[1:]], dtype=int)
        for j, end in zip(self._order[1:], ends, strict=True):
            assert others is not None
            effects[j] = others[end - self.sizes[j] : end, 0]
        codes = [c[~self._singled] for c in self.codes]
        for j in range(1, len(codes)):
            table = _dummies(codes[0], self.sizes[0]).T @ _dummies(codes[j], self.sizes[j])
            of_first, own = linked_levels(csr_array(table))
            shift = np.zeros(self.sizes[0] + self.sizes[j])
            shift[own[::-1]] = effects[j][::-1]
            effects[0], effects[j] = effects[0] + shift[of_first], effects[j] - shift[own]
        used = (np.bincount(c, minlength=n) > 0 for c, n in zip(codes, self.sizes, strict=True))
        return [np.where(kept, found, np.nan) for kept, found in zip(used, effects, strict=True)]

    def probes(self, signs: Signs) -> tuple[Array, Array]:
        by_level = signs(len(self._inverse_counts))
        by_level *= np.sqrt(self._inverse_counts).astype(by_level.dtype)[:, None]
        leading = by_level.take(self.leading, axis=0)
        if (system := self._system) is None:
            return leading, leading
        if system.root is not None:
            others = system.root @ signs(system.rank)
            return self._spread(by_level - system.means @ others, others, leading.dtype), leading
        rest = signs(self.n)
        return leading + self.fitted(self._demeaned(rest)), leading

    def leading_diagonal(self, w: WeightMatrix) -> Array:
        received = w.within(self.leading).transposed(np.ones(self.n))
        return received * self._inverse_counts[self.leading]

    @cached_property
    def basis(self) -> Array:
        used = np.flatnonzero(self._inverse_counts)
        leading = self._first[:, used].toarray() * np.sqrt(self._inverse_counts[used])
        if (system := self._system) is None:
            return leading
        assert system.root is not None
        return np.hstack([leading, self._demeaned(self._others @ system.root)])

    @cached_property
    def split(self) -> tuple[Factors, Array] | None:
        """The leading factor, and an orthonormal basis of the rest, if that has few columns."""
        system = self._system
        if system is None or system.root is None or self.n * system.rank > _SPLIT_CELLS:
            return None
        return Factors([self.leading]), self._demeaned(self._others @ system.root)

    @cached_property
    def leverage(self) -> Array:
        """Exact, unless a second factor too has very many levels."""
        leverage = self._inverse_counts[self.leading]
        if (system := self._system) is None:
            return leverage
        if system.root is None or self.n * system.rank > _EXACT_LEVERAGE_CELLS:
            return leverage + (1 - leverage) * self.probed_shares(self._demeaned)
        width = max(_CHUNK_CELLS // self.n, 4)
        for first in range(0, system.rank, width):
            part = self._demeaned(self._others @ system.root[:, first : first + width])
            leverage += np.einsum("ij,ij->i", part, part)  # i: row; j: column
        return leverage

    def rank_beyond(self, groups: Array) -> int:
        """Return the rank without the factors that are nested in some sets of clusters."""
        kept = [c for c in self.codes if not any(is_nested(c, labels) for labels in groups)]
        if len(kept) == len(self.codes):
            return self.rank
        return Factors(kept or [np.zeros(self.n, np.intp)], self._singled).rank

    def _solve(self, block: Array) -> tuple[Array, Array | None]:
        """Return the effects of the leading factor, and those of the others."""
        sums = self._first.T @ block
        means = sums * self._inverse_counts[:, None]
        if (system := self._system) is None:
            return means, None
        others = system.solve(self._others.T @ block - system.means.T @ sums, block)
        return means - system.means @ others, others

    def _spread(self, leading: Array, others: Array | None, dtype: np.dtype) -> Array:
        by_row = leading.astype(dtype, copy=False).take(self.leading, axis=0)
        if others is not None:
            by_row += self._others @ others.astype(dtype, copy=False)
        return by_row

    def _demeaned(self, block: Array) -> Array:
        means = (self._first.T @ block) * self._inverse_counts[:, None]
        return block - self._spread(means, None, block.dtype)


def is_nested(inner: Array, outer: Array) -> bool:
    """Say whether each level of one factor lies within a level of another."""
    of_level = np.zeros(inner.max() + 1, outer.dtype)
    of_level[inner] = outer
    return np.array_equal(of_level[inner], outer)


def _dummies(codes: Array, size: int) -> csr_array:
    """One entry a row, in single precision, which leaves a product the precision of its block."""
    n = len(codes)
    index = np.int32 if n < 2**31 else np.int64
    arrays = (np.ones(n, np.float32), codes.astype(index), np.arange(n + 1, dtype=index))
    return csr_array(arrays, (n, size))
