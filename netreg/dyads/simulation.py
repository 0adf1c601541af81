"""A new network from a fitted model, at the cost of its edges.

The nodes are put into groups. Each pair of groups draws candidates with a probability that bounds
that of any tie between them, and a candidate is kept with the ratio of its own to the bound.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netreg.dyads.design.build import GraphDesign
from netreg.dyads.design.product_terms import Kernel, PairDesign, Side, take
from netreg.dyads.design.response import Response
from netreg.dyads.families.continuous import Continuous
from netreg.dyads.fit import is_pseudo
from netreg.dyads.pairs import GROUPS, MAX_LISTED, is_among
from netreg.dyads.pooling.pair_sum import Pairs
from netreg.dyads.pooling.plan import CHEAP, Plan
from netreg.dyads.pooling.points import Partition, number_rows
from netreg.dyads.pooling.tiles import design_columns
from netreg.dyads.prediction import Fitted
from netreg.errors import EstimationError
from netreg.network.core import Network
from netreg.network.ties import WEIGHT, EdgeList, assemble
from netreg.numerics.arrays import Array

_MAX_EDGES = 10**8
_STRIP = 1 << 18


class Simulator:
    """Draws the ties of the pairs that count.

    Parameters
    ----------
    is_single : bool
        Whether one network is wanted. It then has a group for each value under 'absdiff', where
        that is within `max_pairs`; several networks always have bins.
    """

    def __init__(self, fitted: Fitted, ties: Response, max_pairs: float, is_single: bool) -> None:
        self._fitted, design, family = fitted, fitted.design, fitted.family
        if is_pseudo(family, ties):
            raise EstimationError(
                "The responses are amounts, and a pseudo-likelihood gives them no distribution to "
                'draw from. Fit family="gamma" with | 1, or the ties as binary.'
            )
        if isinstance(family, Continuous) and design.n_pairs > _MAX_EDGES:
            raise EstimationError(
                f"Without a hurdle all {design.n_pairs:,} pairs would be edges, and the limit "
                f"is {_MAX_EDGES:,}. Add | 1 to the formula."
            )
        self._pairs, pair_set = Pairs(design, ties, family.at_zero), design.pair_set
        self._groups, self._listed = None, self._pairs.supported
        if pair_set.is_listed or (pair_set.rule == "within" and pair_set.n_pairs <= 3 * MAX_LISTED):
            self._listed = pair_set.every_code()
            return
        plan = Plan(self._pairs, "auto", max_pairs)
        partition, background = plan.partition, self._pairs.background
        by_value = is_single and plan.allows(int(partition.rough.max()) + 1)
        kinked = None if by_value else partition.kinked
        self._groups = _Groups(
            background, _group_of_each_node(partition, background, kinked), kinked
        )
        plan.check_size(len(self._groups.sizes))

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return the source, the target and the value of each tie."""
        fitted, family, found = self._fitted, self._fitted.family, []
        for codes, bounds in self._candidates(rng):
            source, target = fitted.design.pair_set.ends(codes)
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
        if values.ndim == 1:
            return source, target, values
        source, target = np.append(source, target), np.append(target, source)
        kept = (values.T.ravel() > 0) & fitted.layout.design.pair_set.contains(source, target)
        return source[kept], target[kept], np.ones(kept.sum())

    def _candidates(self, rng: np.random.Generator) -> Iterator[tuple[Array, Any]]:
        """Yield the codes of some pairs, and the probabilities with which they were drawn."""
        yield self._listed, 1.0
        if (groups := self._groups) is None:
            return
        pair_set, n_groups = groups.design.pair_set, len(groups.sizes)
        for rows, counts, bounds in self._bounds if n_groups <= 2 * CHEAP else self._strips():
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
            keep = (down != across) | ((i != j) if pair_set.directed else (i < j))
            source = groups.nodes[groups.starts[down] + i]
            target = groups.nodes[groups.starts[across] + j]
            codes, first = np.unique(pair_set.codes(source, target)[keep], return_index=True)
            new = ~(is_among(codes, self._listed) | is_among(codes, pair_set.unobserved))
            yield codes[new], bounds[block[keep][first[new]]]

    def _strips(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some groups, with their numbers of pairs with each group and the bounds."""
        groups = self._groups
        assert groups is not None
        n = len(groups.sizes)
        for rows in np.array_split(np.arange(n), min(n, 1 + n**2 // _STRIP)):
            bounds = np.broadcast_to(_chance_bound(self._fitted, groups, rows), (len(rows), n))
            yield rows, groups.n_pairs(rows).ravel(), np.where(bounds < 0.5, bounds, 1).ravel()

    @cached_property
    def _bounds(self) -> list[tuple[Array, Array, Array]]:
        return list(self._strips())


def as_network(
    design: GraphDesign, is_binary: bool, source: Array, target: Array, values: Array
) -> Network:
    """Return drawn ties with all that the model's call needs to fit them again."""
    nodes, name, pair_set = design.names.nodes, design.response.attribute, design.pair_set
    is_directed = pair_set.directed or bool(
        pair_set.sides and design.network.directed and not design.is_symmetric
    )
    edges = EdgeList(source, target, nodes.labels, is_directed)
    if pair_set.is_listed:
        rows = np.searchsorted(pair_set.listed, pair_set.codes(source, target))
        values = np.bincount(rows, values, len(pair_set.listed))
        columns: dict[Any, pd.Series] = dict(design.edges.items())
        edges = EdgeList(*pair_set.ends(pair_set.listed), nodes.labels, is_directed, None, columns)
    if name is not None or not is_binary or pair_set.is_listed:
        edges = replace(edges, weight=values, weight_name=WEIGHT if name is None else name)
    if len(pair_set.unobserved):
        edges = replace(edges, unobserved=pair_set.ends(pair_set.unobserved))
    if pair_set.is_grouped and not pair_set.by:
        edges = replace(edges, modes=pair_set.groups.astype(np.int8))
    ties = assemble(edges, signed=True, allow_empty=True)
    return Network._of(ties, nodes.table.reset_index(drop=True))


def _group_of_each_node(partition: Partition, design: PairDesign, kinked: str | None) -> Array:
    """Cut each smooth number at quantiles that crowd towards its ends, where the odds vary most."""
    keys = [*partition.smooth, *([kinked] if kinked else [])]
    if partition.n_classes <= CHEAP or not keys:
        return partition.classes
    strata = partition.strata if kinked else partition.rough
    n_cuts = max(int((CHEAP / (strata.max() + 1)) ** (1 / len(keys))), 3)
    levels = special.expit(
        np.linspace(-1, 1, n_cuts + 2)[1:-1] * min(np.log(design.n_nodes), n_cuts / 2)
    )
    numbers = (design.variables[key] for key in keys)
    return number_rows((np.searchsorted(np.quantile(x, levels), x) for x in numbers), strata)


class _Groups:
    """Groups of nodes that differ at most in smooth numbers, and in a `kinked` one."""

    def __init__(self, design: PairDesign, group: Array, kinked: str | None) -> None:
        self.design, self.sizes, self._kinked = design, np.bincount(group), kinked
        self.nodes = np.argsort(group, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes
        self._examples = take(design.variables, self.nodes[self.starts])
        self._ranges = {side: self._range(side) for side in set(design.sides)}

    def n_pairs(self, rows: Array) -> Array:
        """Count the pairs of nodes between some groups and all; within one, its size squared."""
        counts = np.outer(self.sizes[rows], self.sizes)
        own = rows[:, None] - np.arange(len(self.sizes))
        if (pair_set := self.design.pair_set).is_grouped:
            counts *= pair_set.joins(self._examples[GROUPS][rows, None], self._examples[GROUPS])
        return counts * ((own != 0) | (counts > 1)) * ((own <= 0) | self.design.directed)

    def upper_bounds(self, vectors: list[Array], rows: Array) -> list[dict[int, Array]]:
        """Bound the predictors under each vector, term by term."""
        left, right, where = take(self._examples, rows), self._examples, self.n_pairs(rows) > 0
        kernels = {kernel: self._extremes(kernel, rows, where) for kernel in self.design.kernels}
        bounds = [{a: np.zeros(where.shape) for a in self.design.predictors} for _ in vectors]
        for product in self.design.products:
            downs, acrosses = self._ranges[product.left], self._ranges[product.right]
            corners = [a[rows, None] * b for a in downs for b in acrosses]
            for kernel in product.kernels:
                corners = [corner * extreme for corner in corners for extreme in kernels[kernel]]
            for vector, bound in zip(vectors, bounds, strict=True):
                factor = vector[design_columns(product, left, right)]
                bound[product.predictor] += np.max([factor * corner for corner in corners], axis=0)
        return bounds

    def _extremes(self, kernel: Kernel, rows: Array, where: Array) -> list[Array]:
        """Return a kernel's value between two groups, or its least and its greatest."""
        if kernel.variable != self._kinked:
            return [kernel(take(self._examples, (rows, None)), self._examples, where)]
        ends = self._range(Side(numbers=((kernel.variable, 0.0),)))
        gaps = ends[0][rows, None] - ends[-1], ends[0] - ends[-1][rows, None]
        return [np.maximum(np.maximum(*gaps), 0), -np.minimum(*gaps)]

    def _range(self, side: Side) -> list[Array]:
        values = np.broadcast_to(side.value(self.design.variables), len(self.nodes))[self.nodes]
        low, high = (f.reduceat(values, self.starts) for f in (np.minimum, np.maximum))
        return [low] if np.array_equal(low, high) else [low, high]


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
