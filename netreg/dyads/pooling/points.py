"""The weighted points whose pairs stand for the pairs of nodes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netreg.dyads.design.product_terms import PairDesign, Variables, take
from netreg.dyads.design.terms import has_few_values
from netreg.dyads.pairs import pairs_among
from netreg.numerics.arrays import Array
from netreg.numerics.quadrature import gauss_rule


@dataclass(frozen=True)
class Points:
    """Weighted points, whose pairs stand for the pairs of nodes.

    Points a and b stand for w_a w_b ordered pairs, and a with itself for w_a (w_a - 1).

    Attributes
    ----------
    member : array, shape (n,)
        The point that equals each node, or -1 if a quadrature rule stands for the node.
    """

    kind: str
    variables: Variables
    weights: Array
    member: Array

    @cached_property
    def is_exact(self) -> bool:
        return bool(self.member.min() >= 0)

    def n_pairs(self, directed: bool) -> int:
        """Count the pairs of points that stand for any pair of nodes."""
        return pairs_among(len(self.weights), directed) + int(np.sum(self.weights != 1))


def number_rows(columns: Iterable[Array], start: Array) -> Array:
    """Split the groups of `start` by the values of columns. The new numbers keep their order."""
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        joined = start * len(distinct) + codes
        start = np.unique(joined, return_inverse=True)[1] if start.any() else codes
    return start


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
    strata : array, shape (n,)
        Each node's group by all other variables.
    classes : array, shape (n,)
        Each node's group by all variables.
    """

    def __init__(self, design: PairDesign) -> None:
        self._variables = variables = design.variables
        rough = {kernel.variable for kernel in design.kernels}
        numbers = {key for side in design.sides for key, _ in side.numbers} - rough
        self.smooth = [key for key in variables if key in numbers]
        self.smooth = [key for key in self.smooth if not has_few_values(variables[key])]
        others = (values for key, values in variables.items() if key not in self.smooth)
        self.strata = number_rows(others, np.zeros(design.n_nodes, np.intp))
        self.classes = number_rows((variables[key] for key in self.smooth), self.strata)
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
        kept = np.minimum(self._classes_by_stratum, float(self._grid_size(k))).sum()
        return min(int(kept) + 2 * k * len(self.smooth), self.n_classes)

    def by_rule(self, k: int) -> Points:
        """Return a rule with k values of each smooth number, in each stratum that it shrinks.

        The k nodes at either end of each number stay as they are. A rule would spend a point on
        each outlier anyway, and the outlier's pair with itself may be vast.
        """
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

    def _grid_size(self, k: int) -> int:
        return int(np.prod([min(k, count) for count in self._n_distinct], dtype=object))

    @cached_property
    def _n_distinct(self) -> list[int]:
        if len(self.smooth) == 1:
            return [self.n_classes]
        return [len(np.unique(self._variables[key])) for key in self.smooth]

    @cached_property
    def _classes_by_stratum(self) -> Array:
        return np.bincount(self.strata[self._first])

    @cached_property
    def _by_stratum(self) -> Array:
        return np.argsort(self.strata, kind="stable")
