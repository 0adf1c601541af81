"""The weighted points whose pairs stand for the pairs of nodes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from netreg.dyads.design.product_terms import PairDesign, Variables, distance, take
from netreg.dyads.design.terms import has_few_values
from netreg.dyads.pairs import GROUPS, PairSet
from netreg.dyads.pooling.bins import POINTS_IN_A_BIN, bin_rule
from netreg.numerics.arrays import Array
from netreg.numerics.quadrature import gauss_rule

_MANY_VALUES = 16 * POINTS_IN_A_BIN  # fewer would not fill the bins of two rules


@dataclass(frozen=True)
class Points:
    """Weighted points, whose pairs stand for the pairs of nodes.

    Points a and b stand for w_a w_b ordered pairs, and a with itself for w_a (w_a - 1).

    Attributes
    ----------
    member : array, shape (n,)
        The point that equals each node, or -1 if a quadrature rule stands for the node.
    extra : sparse array or None
        Further ordered pairs for which each two points stand. See `bins`.
    """

    kind: str
    variables: Variables
    weights: Array
    member: Array
    extra: csr_array | None = None

    @cached_property
    def is_exact(self) -> bool:
        return bool(self.member.min() >= 0)

    def n_pairs(self, pair_set: PairSet) -> int:
        """Count the pairs of points that stand for any pair of nodes."""
        groups = self.variables.get(GROUPS, pair_set.groups)
        apart = PairSet(len(self.weights), pair_set.directed, pair_set.rule, groups).n_pairs
        return apart + int(np.sum(self.weights != 1)) * (pair_set.rule != "between")


def number_rows(columns: Iterable[Array], start: Array) -> Array:
    """Split the groups of `start` by the values of columns. The new numbers keep their order."""
    for column in columns:
        codes = _ranks(column)
        start = _ranks(start * (codes.max(initial=0) + 1) + codes) if start.any() else codes
    return start


def _ranks(values: Array) -> Array:
    """Number the distinct values in their order. Small whole numbers need no sorting."""
    is_whole = values.dtype.kind == "i"
    if is_whole and values.min(initial=0) >= 0 and values.max(initial=0) <= 8 * len(values):
        occurs = np.zeros(values.max(initial=0) + 1, bool)
        occurs[values] = True
        return (np.cumsum(occurs) - 1)[values]
    return np.unique(values, return_inverse=True)[1]


def representatives(groups: Array) -> Array:
    """Return one position for each of the groups 0, 1, ..."""
    found = np.empty(groups.max(initial=-1) + 1, np.intp)
    found[groups] = np.arange(len(groups))
    return found


class Partition:
    """The nodes of a design, by what tells them apart.

    Attributes
    ----------
    smooth : list of str
        The numbers of which every predictor is a polynomial.
    kinked : str or None
        One more, if its distances |x_i - x_j| enter too, and it has too many values to pool.
    strata, rough : array, shape (n,)
        Each node's group by all other variables; and by those and the kinked one.
    classes : array, shape (n,)
        Each node's group by all variables.
    """

    def __init__(self, design: PairDesign) -> None:
        self._variables = variables = design.variables
        rough = {kernel.variable for kernel in design.kernels}
        numbers = {key for side in design.sides for key, _ in side.numbers} - rough
        self.smooth = [key for key in variables if key in numbers]
        self.smooth = [key for key in self.smooth if not has_few_values(variables[key])]
        self.kinked = _kinked(design)
        others = {key: values for key, values in variables.items() if key not in self.smooth}
        self.strata = self.rough = number_rows(others.values(), np.zeros(design.n_nodes, np.intp))
        if self.kinked:
            del others[self.kinked]
            self.strata = number_rows(others.values(), np.zeros(design.n_nodes, np.intp))
        self.classes = number_rows((variables[key] for key in self.smooth), self.rough)
        self._first = representatives(self.classes)
        self.n_classes = len(self._first)

    def by_class(self) -> Points:
        """Return one point for each class."""
        sizes = np.bincount(self.classes).astype(float)
        return Points("classes", take(self._variables, self._first), sizes, self.classes)

    def by_node(self) -> Points:
        """Return one point for each node, sorted so that a tile meets few levels of a factor."""
        order = np.argsort(self.classes, kind="stable")
        return Points("none", take(self._variables, order), np.ones(len(order)), np.argsort(order))

    def rule_size(self, k: int) -> int:
        """Bound the number of points of `by_rule`."""
        if self.kinked:
            return len(self._classes_by_stratum) * k * POINTS_IN_A_BIN * self._grid_size(k)
        kept = np.minimum(self._classes_by_stratum, float(self._grid_size(k))).sum()
        return min(int(kept) + 2 * k * len(self.smooth), self.n_classes)

    def by_rule(self, k: int) -> Points:
        """Return a rule with k values of each smooth number, in each stratum that it shrinks.

        The k nodes at either end of each number stay as they are. A rule would spend a point on
        each outlier anyway, and the outlier's pair with itself may be vast.
        """
        if self.kinked:
            return self._by_bins(self.kinked, k)
        exact = (self._classes_by_stratum <= self._grid_size(k))[self.strata]
        for key in self.smooth if not exact.all() else ():
            ends = np.argpartition(self._variables[key], [k - 1, -k])
            exact[ends[:k]] = exact[ends[-k:]] = True
        classes, own, sizes = np.unique(self.classes[exact], False, True, True)
        member = np.full(len(exact), -1)
        member[exact] = own
        parts = [(take(self._variables, self._first[classes]), sizes.astype(float))]
        rest = self._by_stratum[~exact[self._by_stratum]]
        cuts = np.flatnonzero(np.diff(self.strata[rest])) + 1
        for nodes in np.split(rest, cuts) if len(rest) else ():
            columns, weights = gauss_rule([self._variables[key][nodes] for key in self.smooth], k)
            shared = take(self._variables, np.full(len(weights), nodes[0]))
            parts.append((shared | dict(zip(self.smooth, columns, strict=True)), weights))
        variables = {key: np.concatenate([v[key] for v, _ in parts]) for key in self._variables}
        return Points("quadrature", variables, np.concatenate([w for _, w in parts]), member)

    def _by_bins(self, kinked: str, k: int) -> Points:
        others = [self._variables[key] for key in self.smooth]
        rule = bin_rule(self._variables[kinked], self._by_kinked, others, self.strata, k)
        numbers = dict(zip([*self.smooth, kinked], rule.columns, strict=True))
        variables, member = take(self._variables, rule.examples), np.full(len(self.strata), -1)
        return Points("quadrature", variables | numbers, rule.weights, member, rule.extra)

    @cached_property
    def _by_kinked(self) -> Array:
        return np.argsort(self._variables[str(self.kinked)])

    def _grid_size(self, k: int) -> int:
        return int(np.prod([min(k, count) for count in self._n_distinct], dtype=object))

    @cached_property
    def _n_distinct(self) -> list[int]:
        if len(self.smooth) == 1 and not self.kinked:
            return [self.n_classes]
        return [len(np.unique(self._variables[key])) for key in self.smooth]

    @cached_property
    def _classes_by_stratum(self) -> Array:
        return np.bincount(self.strata[self._first])

    @cached_property
    def _by_stratum(self) -> Array:
        return np.argsort(self.strata, kind="stable")


def _kinked(design: PairDesign) -> str | None:
    """Choose the number with the most values among those that no kernel but the distance reads."""
    distances = {kernel.variable for kernel in design.kernels if kernel.function is distance}
    distances -= {kernel.variable for kernel in design.kernels if kernel.function is not distance}
    counts = {key: len(np.unique(design.variables[key])) for key in sorted(distances)}
    most = max(counts, key=counts.__getitem__, default=None)
    return most if most and counts[most] > _MANY_VALUES else None
