"""Traces, sums and diagonals of the matrices [S^-1]_rj V_c, without forming one."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from netreg.numerics.arrays import Array
from netreg.numerics.filters import DENSE_SIZE, Filter
from netreg.numerics.probing import ProbeSet
from netreg.numerics.products import dot
from netreg.numerics.structure import rank_within
from netreg.numerics.weights import Weights, any_large, combine, map_slack

_EXACT_ORDER = 3  # products of fewer networks have exact traces and diagonals
_WIDTH = 256
TIGHT = 1e-10


class Multipliers:
    """The matrices [S^-1]_rj V_c, for each response r, equation j and chain c of networks.

    Parameters
    ----------
    feedback : Filter
    chains : sequence of sequences of WeightMatrix
        The factors of each V_c.
    """

    def __init__(self, feedback: Filter, chains: Sequence[Weights]) -> None:
        self.feedback, self.chains = feedback, chains
        self.n, self.p = feedback.n, feedback.p
        self._networks = [*feedback.networks, *(w for chain in chains for w in chain)]
        self.large = any_large(self._networks)
        self.dtype = np.float32 if self.large else np.float64

    def probes(self, width: int) -> ProbeSet:
        """Return a first block of plain probes."""
        return ProbeSet(self._networks, width)

    def slack(self) -> float:
        """Return about one less the spectral radius of the feedback, on a map."""
        return map_slack(self.feedback.networks, np.abs(self.feedback.alphas).sum(1).max(1))

    @property
    def needs_blocks(self) -> bool:
        """Whether anything is left after the terms that `low_traces` takes exactly."""
        return bool(self.feedback.networks) or max(map(len, self.chains)) >= _EXACT_ORDER

    def indicator_blocks(self) -> Iterator[Array] | None:
        """Return blocks Z for which the sum of Z'AZ is tr(A), if they are few enough."""
        if self.large:
            return None
        union = combine(self._networks, np.ones(len(self._networks)))
        colours = rank_within(connected_components(union != 0, directed=False)[1])
        if self.n * (count := int(colours.max()) + 1) * self.p**2 > DENSE_SIZE**2:
            return None
        groups = np.array_split(np.arange(count), -(-count // _WIDTH))
        return ((colours[:, None] == group).astype(np.float64) for group in groups)

    def sources(self, block: Array) -> Iterator[tuple[int, int, Array]]:
        """Yield j, c and e_j (x) V_c block, shape (p n, m)."""
        for c, chain in enumerate(self.chains):
            lagged = reduce(lambda x, w: w @ x, reversed(chain), block)
            for j in range(self.p):
                yield j, c, self.embedded(j, lagged)

    def split(self, source: Array, c: int, tolerance: float) -> list[Array]:
        """Return the terms of S^-1 source that `low_traces` takes exactly, and then the rest.

        The tolerance is relative to the source, of which the rest is often a small part.
        """
        term, low = source, []
        for _ in range(_EXACT_ORDER - len(self.chains[c])):
            low.append(term)
            term = self.feedback.lagged(term)
        share = np.sqrt(dot(term, term) / (dot(source, source) or 1))
        rest = self.feedback.solve(term, tolerance / max(share, 10 * tolerance))
        return [*low, rest]

    def backward(self, block: Array, tolerance: float) -> list[Array]:
        """Return S^-T (e_r (x) block) for each r."""
        solve = self.feedback.solve
        return [solve(self.embedded(r, block), tolerance, transpose=True) for r in range(self.p)]

    def embedded(self, j: int, block: Array) -> Array:
        """Return e_j (x) block."""
        if self.p == 1:
            return block
        stacked = np.zeros((self.p, *block.shape))
        stacked[j] = block
        return stacked.reshape(-1, *block.shape[1:])

    def low_traces(self) -> Array:
        """Return the traces of the first terms of the series, shape (p, p, C)."""
        return self._low_orders(np.array(float(self.n)), lambda a, b: a.trace_product(b))

    def low_diagonals(self) -> Array:
        """Return their diagonals, shape (p, p, C, n)."""
        return self._low_orders(np.ones(self.n), lambda a, b: a.diagonal_product(b))

    def _low_orders(self, of_identity: Array, of_pair: Callable[..., Array | float]) -> Array:
        """A single network has an empty diagonal, and adds nothing."""
        total = np.zeros((self.p, self.p, len(self.chains), *of_identity.shape))
        parts = list(zip(self.feedback.networks, self.feedback.alphas, strict=True))
        for c, chain in enumerate(self.chains):
            if not chain:
                total[:, :, c] += np.multiply.outer(np.eye(self.p), of_identity)
            for word in product(parts, repeat=2 - len(chain)) if len(chain) <= 2 else ():
                mixing = reduce(np.matmul, (alpha.T for _, alpha in word), np.eye(self.p))
                total[:, :, c] += np.multiply.outer(mixing, of_pair(*(w for w, _ in word), *chain))
        return total
