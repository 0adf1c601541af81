"""tr(P_k P_l), for P_k = G (dm_k Q m + m dQ_k m) G: the part of C that no data enter."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from netreg.numerics.arrays import Array
from netreg.numerics.weights import Weights

_MAX_GRAM_ENTRIES = 1e6  # up to which W'W is formed, for one response


@dataclass(frozen=True)
class Slopes:
    """The matrices P_1..P_K, on the p responses of the sampled nodes, stacked.

    Attributes
    ----------
    networks : sequence of L WeightMatrix
        Their columns are zero but for those of the sampled nodes.
    m : array, shape (p, n_s)
    dm : array, shape (K, n_s)
        The derivative of m at the response `sources[k]`. At the others it is zero.
    blocks : array, shape (1 + K, L + 1, L + 1, p, p)
        Of Q, then of each dQ_k.
    """

    networks: Weights
    sampled: Array | slice
    m: Array
    dm: Array
    sources: Array
    blocks: Array

    def is_sparse(self) -> bool:
        """W'W is dense around a node that follows many of the sampled ones."""
        counts = [np.diff(w.matrix.indptr) for w in self.networks]
        followed = np.sum(counts, axis=0, dtype=np.float64)
        entries = np.sum(followed * (followed + 2)) + self.m.shape[1]
        return bool(entries * len(self.m) <= _MAX_GRAM_ENTRIES)

    def exact(self) -> Array:
        """Sum P_k[a, b] P_l[b, a] over the entries of Q."""
        matrices = [sparse.eye_array(self.networks[0].n), *(w.matrix for w in self.networks)]
        columns = [sparse.csc_array(matrix)[:, self.sampled] for matrix in matrices]
        grams = [left.T @ right for left in columns for right in columns]
        row, column = sum(grams[1:], grams[0]).nonzero()
        entries = np.array([gram.sorted_indices()[row, column] for gram in grams])
        traces = np.zeros((len(self.dm), len(self.dm)))
        for j, r in product(range(len(self.m)), repeat=2):
            values = self.blocks[..., j, r].reshape(len(self.blocks), -1) @ entries
            there, back = (
                self.dm[:, at] * (self.sources == t)[:, None] * values[0]
                + self.m[t, at] * values[1:]
                for t, at in ((j, row), (r, column))
            )
            traces += (there * (self.m[j, row] * self.m[r, column])) @ back.T
        return (traces + traces.T) / 2

    def products(self, block: Array) -> tuple[list[Array], list[Array]]:
        """Apply each P_k and its transpose to a (p n_s, :) block."""
        m = self.m[:, :, None]
        probes = block.reshape(*self.m.shape, -1)
        gram, *changes = self._applied(self.blocks, m * probes)
        forward, backward = [], []
        for shared, dm, j in zip(changes, self.dm[:, :, None], self.sources, strict=True):
            shared *= m
            (other,) = self._applied(self.blocks[:1, ..., j : j + 1], dm * probes[j : j + 1])
            other *= m
            other += shared
            shared[j] += dm * gram[j]
            forward.append(shared.reshape(block.shape))
            backward.append(other.reshape(block.shape))
        return forward, backward

    def _applied(self, blocks: Array, stacked: Array) -> Array:
        """Apply each of the matrices sum_lh blocks[k, l, h] (x) G W_l'W_h G."""
        size = 1 + len(self.networks)
        images = np.empty((size, size, *stacked.shape))
        for j, whole in enumerate(embedded(stacked, self.sampled, self.networks[0].n)):
            for h, lag in enumerate([whole, *(w @ whole for w in self.networks)]):
                images[0, h, j] = lag[self.sampled]
                for pulled, w in zip(images[1:, h, j], self.networks, strict=True):
                    pulled[:] = w.transposed(lag)[self.sampled]
        return np.tensordot(blocks, images, ([1, 2, 4], [0, 1, 2]))


def embedded(blocks: Array, sampled: Array | slice, n: int) -> Array:
    """Extend blocks of shape (p, n_s, :) to all n nodes, by zeros."""
    if isinstance(sampled, slice):
        return blocks
    whole = np.zeros((len(blocks), n, blocks.shape[-1]))
    whole[:, sampled] = blocks
    return whole
