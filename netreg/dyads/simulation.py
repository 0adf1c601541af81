"""A new network from a fitted model, at the cost of its edges.

Nodes are grouped into cells. Each pair of cells draws candidates with a probability that bounds
that of any tie between them, and a candidate is kept with the ratio of its own to the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from netreg.dyads.design.product_terms import PairDesign, Side, take
from netreg.dyads.families.continuous import Continuous
from netreg.dyads.pooling.moments import slots_of
from netreg.dyads.pooling.pair_sum import Pairs, pair_codes
from netreg.dyads.pooling.plan import CHEAP, Plan
from netreg.dyads.pooling.points import Partition, number_rows
from netreg.dyads.prediction import Fitted
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array

_MAX_EDGES = 10**8
_STRIP = 1 << 18


def draw_ties(fitted: Fitted, plan: Plan, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return the source, the target and the value of each tie."""
    pairs, law, found = plan.pairs, fitted.law, []
    if isinstance(law, Continuous) and pairs.design.n_pairs > _MAX_EDGES:
        raise EstimationError(
            f"Without a hurdle all {pairs.design.n_pairs:,} pairs would be edges, and the limit "
            f"is {_MAX_EDGES:,}. Add | 1 to the formula."
        )
    cells = _Cells(pairs.background, _cell_of_each_node(plan.partition, pairs.background))
    plan.check_size(len(cells.sizes))
    for codes, bounds in _candidates(fitted, pairs, cells, rng):
        source, target = np.divmod(codes, pairs.design.n_nodes)
        eta = fitted.predictors(source, target)
        chance = fitted.predict(eta, "tie")
        kept = rng.random(len(codes)) * bounds < chance
        eta = {a: values[kept] for a, values in eta.items()}
        known = not (np.isnan(chance).any() or np.isnan(eta[0]).any())
        values = law.draw_ties(eta, rng) if known else np.array([np.nan])
        if np.isnan(values).any():
            raise EstimationError(
                "The fit gives some pairs no valid mean: a coefficient is undetermined or runs "
                "away, or a gamma mean is negative. Merge the level, give a prior, or use "
                'link="log".'
            )
        found.append((source[kept], target[kept], values))
    source, target, values = map(np.concatenate, zip(*found, strict=True))
    return source, target, values


def _cell_of_each_node(partition: Partition, design: PairDesign) -> Array:
    """Cut each smooth number at quantiles that crowd towards its ends, where the odds vary most."""
    if partition.n_classes <= CHEAP or not partition.smooth:
        return partition.classes
    per_stratum = CHEAP / (partition.strata.max() + 1)
    n_cuts = max(int(per_stratum ** (1 / len(partition.smooth))), 3)
    levels = special.expit(
        np.linspace(-1, 1, n_cuts + 2)[1:-1] * min(np.log(design.n_nodes), n_cuts / 2)
    )
    numbers = (design.variables[key] for key in partition.smooth)
    return number_rows(
        (np.searchsorted(np.quantile(x, levels), x) for x in numbers), partition.strata
    )


class _Cells:
    """Groups of nodes that differ in smooth numbers at most."""

    def __init__(self, design: PairDesign, cell: Array) -> None:
        self.design, self.sizes = design, np.bincount(cell)
        self.nodes, self.starts = (
            np.argsort(cell, kind="stable"),
            np.cumsum(self.sizes) - self.sizes,
        )
        self._examples = take(design.variables, self.nodes[self.starts])
        self._ranges = {side: self._range(side) for side in set(design.sides)}

    def n_pairs(self, rows: Array) -> Array:
        """Count the pairs of nodes between some cells and all; inside a cell, its size squared."""
        counts = np.outer(self.sizes[rows], self.sizes)
        own = rows[:, None] - np.arange(len(self.sizes))
        return counts * ((own != 0) | (counts > 1)) * ((own <= 0) | self.design.directed)

    def upper_bounds(self, vectors: list[Array], rows: Array) -> list[dict[int, Array]]:
        """Bound the predictors under each vector, piece by piece."""
        left, right, where = take(self._examples, rows), self._examples, self.n_pairs(rows) > 0
        ends = take(self._examples, (rows, None))
        kernels = {kernel: kernel(ends, right, where) for kernel in self.design.kernels}
        bounds = [{a: np.zeros(where.shape) for a in self.design.predictors} for _ in vectors]
        for piece in self.design.pieces:
            corners = [
                a[rows, None] * b
                for a in self._ranges[piece.left]
                for b in self._ranges[piece.right]
            ]
            for vector, bound in zip(vectors, bounds, strict=True):
                factor = vector[slots_of(piece, left, right)]
                for kernel in piece.kernels:
                    factor = factor * kernels[kernel]
                bound[piece.predictor] += np.max([factor * corner for corner in corners], axis=0)
        return bounds

    def _range(self, side: Side) -> list[Array]:
        values = np.broadcast_to(side.value(self.design.variables), len(self.nodes))[self.nodes]
        low, high = (f.reduceat(values, self.starts) for f in (np.minimum, np.maximum))
        return [low] if np.array_equal(low, high) else [low, high]


def _candidates(
    fitted: Fitted, pairs: Pairs, cells: _Cells, rng: np.random.Generator
) -> Iterator[tuple[Array, Any]]:
    """Yield the codes of some pairs, and the probabilities with which they were drawn."""
    yield pairs.supported, 1.0
    n_cells = len(cells.sizes)
    for rows in np.array_split(np.arange(n_cells), min(n_cells, 1 + n_cells**2 // _STRIP)):
        counts = cells.n_pairs(rows).ravel()
        bounds = np.broadcast_to(_chance_bound(fitted, cells, rows), (len(rows), n_cells)).ravel()
        bounds = np.where(bounds < 0.5, bounds, 1)
        # Poisson many draws with replacement leave each pair in, independently, with its bound.
        sparse = bounds < 1
        n_draws = np.where(sparse, rng.poisson(-counts * np.log1p(-bounds * sparse)), counts)
        if n_draws.sum() > 2 * _MAX_EDGES:
            raise EstimationError(
                f"The network would have about {n_draws.sum():,} edges, too many."
            )
        block = np.repeat(np.arange(len(counts)), n_draws)
        in_turn = np.arange(len(block)) - (np.cumsum(n_draws) - n_draws)[block]
        place = np.where(sparse[block], rng.integers(counts[block]), in_turn)
        down, across = rows[block // n_cells], block % n_cells
        i, j = np.divmod(place, cells.sizes[across])
        keep = (down != across) | ((i != j) if cells.design.directed else (i < j))
        source, target = cells.nodes[cells.starts[down] + i], cells.nodes[cells.starts[across] + j]
        codes, first = np.unique(pair_codes(source, target, cells.design)[keep], return_index=True)
        new = ~np.isin(codes, pairs.supported)
        yield codes[new], bounds[block[keep][first[new]]]


def _chance_bound(fitted: Fitted, cells: _Cells, rows: Array) -> Array | float:
    if not cells.design.predictors:
        return 1.0
    vectors, limits = [fitted.coefficients], fitted.limits.values
    if np.any(limits != 0):
        raised = limits == np.inf
        vectors += [fitted.layout.cells @ marked for marked in (raised, limits == -np.inf)]
    eta, *markers = cells.upper_bounds(vectors, rows)
    if markers:
        up, down = markers
        eta = {a: np.select([up[a] > 0, down[a] > 0], [np.inf, -np.inf], eta[a]) for a in eta}
    with np.errstate(all="ignore"):
        return fitted.law.tie_probability(eta)
