"""A new network from a fitted model, at the cost of its edges.

The nodes are put into groups. Each pair of groups draws candidates with a probability that bounds
that of any tie between them, and a candidate is kept with the ratio of its own to the bound.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from netreg.dyads.design.product_terms import PairDesign, Side, take
from netreg.dyads.families.continuous import Continuous
from netreg.dyads.pooling.pair_sum import Pairs, pair_codes
from netreg.dyads.pooling.plan import CHEAP, Plan
from netreg.dyads.pooling.points import Partition, number_rows
from netreg.dyads.pooling.tiles import design_columns
from netreg.dyads.prediction import Fitted
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array

_MAX_EDGES = 10**8
_STRIP = 1 << 18


def draw_ties(fitted: Fitted, plan: Plan, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return the source, the target and the value of each tie."""
    pairs, family, found = plan.pairs, fitted.family, []
    if isinstance(family, Continuous) and pairs.design.n_pairs > _MAX_EDGES:
        raise EstimationError(
            f"Without a hurdle all {pairs.design.n_pairs:,} pairs would be edges, and the limit "
            f"is {_MAX_EDGES:,}. Add | 1 to the formula."
        )
    groups = _Groups(pairs.background, _group_of_each_node(plan.partition, pairs.background))
    plan.check_size(len(groups.sizes))
    for codes, bounds in _candidates(fitted, pairs, groups, rng):
        source, target = np.divmod(codes, pairs.design.n_nodes)
        eta = fitted.predictors(source, target)
        chance = fitted.predict(eta, "tie")
        kept = rng.random(len(codes)) * bounds < chance
        eta = {a: values[kept] for a, values in eta.items()}
        known = not (np.isnan(chance).any() or np.isnan(eta[0]).any())
        values = family.draw_ties(eta, rng) if known else np.array([np.nan])
        if np.isnan(values).any():
            raise EstimationError(
                "The fit gives some pairs no valid mean: a coefficient is undetermined or runs "
                "away, or a gamma mean is negative. Merge the level, give a prior, or use "
                'link="log".'
            )
        found.append((source[kept], target[kept], values))
    source, target, values = map(np.concatenate, zip(*found, strict=True))
    return source, target, values


def _group_of_each_node(partition: Partition, design: PairDesign) -> Array:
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


class _Groups:
    """Groups of nodes that differ in smooth numbers at most."""

    def __init__(self, design: PairDesign, group: Array) -> None:
        self.design, self.sizes = design, np.bincount(group)
        self.nodes = np.argsort(group, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes
        self._examples = take(design.variables, self.nodes[self.starts])
        self._ranges = {side: self._range(side) for side in set(design.sides)}

    def n_pairs(self, rows: Array) -> Array:
        """Count the pairs of nodes between some groups and all; within one, its size squared."""
        counts = np.outer(self.sizes[rows], self.sizes)
        own = rows[:, None] - np.arange(len(self.sizes))
        return counts * ((own != 0) | (counts > 1)) * ((own <= 0) | self.design.directed)

    def upper_bounds(self, vectors: list[Array], rows: Array) -> list[dict[int, Array]]:
        """Bound the predictors under each vector, term by term."""
        left, right, where = take(self._examples, rows), self._examples, self.n_pairs(rows) > 0
        ends = take(self._examples, (rows, None))
        kernels = {kernel: kernel(ends, right, where) for kernel in self.design.kernels}
        bounds = [{a: np.zeros(where.shape) for a in self.design.predictors} for _ in vectors]
        for product in self.design.products:
            downs, acrosses = self._ranges[product.left], self._ranges[product.right]
            corners = [a[rows, None] * b for a in downs for b in acrosses]
            for vector, bound in zip(vectors, bounds, strict=True):
                factor = vector[design_columns(product, left, right)]
                for kernel in product.kernels:
                    factor = factor * kernels[kernel]
                bound[product.predictor] += np.max([factor * corner for corner in corners], axis=0)
        return bounds

    def _range(self, side: Side) -> list[Array]:
        values = np.broadcast_to(side.value(self.design.variables), len(self.nodes))[self.nodes]
        low, high = (f.reduceat(values, self.starts) for f in (np.minimum, np.maximum))
        return [low] if np.array_equal(low, high) else [low, high]


def _candidates(
    fitted: Fitted, pairs: Pairs, groups: _Groups, rng: np.random.Generator
) -> Iterator[tuple[Array, Any]]:
    """Yield the codes of some pairs, and the probabilities with which they were drawn."""
    yield pairs.supported, 1.0
    n_groups = len(groups.sizes)
    for rows in np.array_split(np.arange(n_groups), min(n_groups, 1 + n_groups**2 // _STRIP)):
        counts = groups.n_pairs(rows).ravel()
        bounds = np.broadcast_to(_chance_bound(fitted, groups, rows), (len(rows), n_groups)).ravel()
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
        down, across = rows[block // n_groups], block % n_groups
        i, j = np.divmod(place, groups.sizes[across])
        keep = (down != across) | ((i != j) if groups.design.directed else (i < j))
        source = groups.nodes[groups.starts[down] + i]
        target = groups.nodes[groups.starts[across] + j]
        codes, first = np.unique(pair_codes(source, target, groups.design)[keep], return_index=True)
        new = ~np.isin(codes, pairs.supported)
        yield codes[new], bounds[block[keep][first[new]]]


def _chance_bound(fitted: Fitted, groups: _Groups, rows: Array) -> Array | float:
    if not groups.design.predictors:
        return 1.0
    vectors, separated = [fitted.coefficients], fitted.separation.values
    if np.any(separated != 0):
        raised = separated == np.inf
        vectors += [fitted.layout.dummies @ marked for marked in (raised, separated == -np.inf)]
    eta, *markers = groups.upper_bounds(vectors, rows)
    if markers:
        up, down = markers
        eta = {a: np.select([up[a] > 0, down[a] > 0], [np.inf, -np.inf], eta[a]) for a in eta}
    with np.errstate(all="ignore"):
        return fitted.family.tie_probability(eta)
