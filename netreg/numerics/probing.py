"""Sets of random probes z, whose forms z'Az have the mean tr(A), and the error of that mean.

A plain probe has a random sign at every node. Its error is the sum of all A_ij z_i z_j with i != j,
and for a function of W most of that comes from nodes that are a few steps apart. A coloured probe
has signs on the nodes of one colour alone, which lie far apart. There is one for each colour, so
together they hold each node once, and they are scaled so that their mean estimates the trace.

Different colours estimate different parts of the trace, so their spread is not their error. Each
colour therefore comes at least twice, with other signs, and the differences show it. A sample of
the colours would not do, since a few heavy ties can put most of the noise into one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.buffers import aligned
from netreg.numerics.layout import Layout
from netreg.numerics.weights import Weights, any_large, joint_layout

Slack = Callable[[], float]
"""Returns about one less the spectral radius of the feedback. Only a map asks for it."""

WIDTH = 8
"""The plain probes in a block, which goes through the edges in one pass."""

COLOURED_WIDTH = 16

ERROR_TARGET = 0.03  # standard errors, whatever it costs
_CHEAP_TARGET = 0.001  # on a small network, while the work stays within _CHEAP_WORK
_CHEAP_WORK = 5e7  # entries times block products
_MAX_BLOCKS = 128

# Colours cut the error so fast that a map can afford closer targets.
_MAP_TARGET, _CLOSE_MAP_TARGET = 0.01, 0.003
_MOST_COLOURS = 256
_SOCIAL_COLOURS = 32  # beyond the nearest nodes there are too many for more colours to keep apart
_DECAY = 1.15  # of the logarithm of a map's error, with the root of the colours times the slack


@dataclass(frozen=True)
class ProbeSet:
    """Says which blocks of probes there are. Their signs come from the caller's generator.

    Attributes
    ----------
    weights : sequence of WeightMatrix
        The networks of which the probed matrices are functions.
    width : int
        The probes in a block.
    n_colours : int
        Zero for plain probes. Otherwise the blocks go through the colours in whole rounds.
    """

    weights: Weights
    width: int = WIDTH
    n_blocks: int = 1
    n_colours: int = 0
    layout: Layout | None = None

    def block(
        self, rng: np.random.Generator, index: int, dtype: type, order: Array | None = None
    ) -> Array:
        """Draw one block, for the nodes in their own order or in another."""
        n = self.weights[0].n
        if self.layout is None:
            return rademacher(rng, n, self.width, dtype)
        colours = self.layout.colours(self.n_colours)
        columns = colours if order is None else colours.take(order)
        columns = columns - index % self._n_groups * self.width
        rows = np.flatnonzero((columns >= 0) & (columns < self.width))
        block = aligned((n, self.width), np.dtype(dtype))
        block.fill(0)
        block[rows, columns[rows]] = rademacher(rng, len(rows), 1)[:, 0] * np.sqrt(self.n_colours)
        return block

    def deviations(self, draws: Array) -> Array:
        """Return rows whose outer products sum to the covariance of the mean of the draws.

        Axis 0 has what each probe of each block gave.
        """
        rounds = draws.reshape(-1, self.n_colours or 1, *draws.shape[1:])
        scale = np.sqrt(len(draws) * (len(draws) - rounds.shape[1]))
        return (rounds - rounds.mean(axis=0)).reshape(draws.shape) / scale

    def error(self, draws: Array) -> Array:
        """Return the standard deviation of that mean."""
        return np.sqrt(np.sum(self.deviations(draws) ** 2, axis=0))

    def improved(
        self, error: float, slack: Slack, products_each: int, closely: bool = False
    ) -> ProbeSet | None:
        """Return a set that is accurate enough, or None if this one is or will have to do.

        Parameters
        ----------
        error : float
            What this set leaves in the estimates, in standard errors.
        products_each : int
            What a block costs.
        closely : bool
            Whether the probes stand in for an exact method.
        """
        layout, target = joint_layout(self.weights), ERROR_TARGET
        if layout is not None and layout.is_map:
            target = _CLOSE_MAP_TARGET if closely else _MAP_TARGET
        if (coloured := self.coloured(error / target, slack)) is not None:
            return coloured
        if self.n_colours and error <= ERROR_TARGET:
            return None
        return self.with_blocks(blocks_wanted(self.weights, self.n_blocks, error, products_each))

    def coloured(self, excess: float, slack: Slack) -> ProbeSet | None:
        """Return a set of more colours, if that is the way to divide the error by `excess`."""
        if not excess > 1 or (layout := joint_layout(self.weights)) is None:
            return None
        counts, now = np.arange(COLOURED_WIDTH, _MOST_COLOURS + 1, COLOURED_WIDTH), self.n_colours
        used = self.n_blocks * self.width
        if layout.is_map:
            counts = counts[counts > now]
            decay = _DECAY * np.sqrt(max(slack(), 0.02))
            gains = np.exp(decay * (np.sqrt(counts) - np.sqrt(max(now, 2))))
            enough = counts[gains * np.sqrt(2 * counts / used) >= 1.2 * excess]
            count = enough.min(initial=counts.max(initial=0))
        else:  # paths that lead one way seldom meet again
            mutual = all(w.is_undirected for w in self.weights) and any_large(self.weights)
            costly = used * excess**2 > 2 * _SOCIAL_COLOURS
            count = _SOCIAL_COLOURS * (mutual and costly and not now)
        # A hub's noise would lie in one colour, and two draws say too little about its size.
        if not count or any(w.has_hubs for w in self.weights if not w.steps_back):
            return None
        n_blocks = 2 * int(count) // COLOURED_WIDTH
        return ProbeSet(self.weights, COLOURED_WIDTH, n_blocks, int(count), layout)

    def with_blocks(self, count: int) -> ProbeSet | None:
        """Return the set with at least so many blocks, or None if it has them."""
        if count <= self.n_blocks:
            return None
        return replace(self, n_blocks=count + -count % self._n_groups)

    def extends(self, other: ProbeSet) -> bool:
        """Say whether the first blocks are those of another set."""
        return self.n_colours == other.n_colours

    @property
    def _n_groups(self) -> int:
        return self.n_colours // self.width or 1


def blocks_wanted(weights: Weights, have: int, error: float, products_each: int) -> int:
    """Return how many blocks to use, if those that we `have` leave an error in standard errors."""
    wanted = have * (error / ERROR_TARGET) ** 2
    if not any_large(weights):
        affordable = _CHEAP_WORK // (products_each * (weights[0].n_edges + 4 * weights[0].n))
        wanted = max(wanted, min(have * (error / _CHEAP_TARGET) ** 2, affordable))
    return max(have, int(min(np.ceil(wanted), 8 * have, _MAX_BLOCKS)))
