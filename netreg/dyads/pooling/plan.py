"""How a fit sums over the pairs, and what is too long to start."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from netreg.dyads.pairs import pairs_among
from netreg.dyads.pooling.pair_sum import Pairs, PairSum
from netreg.dyads.pooling.points import Partition
from netreg.dyads.pooling.tiles import TILE
from netreg.errors import EstimationError
from netreg.numerics.workers import Workers

POOLS = ("auto", "classes", "quadrature", "none")
MAX_PAIRS = 5 * 10**9
CHEAP = 1500
"""Up to this many points, a pass is so quick that nothing is gained by an approximation."""

_ONE_NUMBER = (8, 16, 32, 64, 128, 256, 512)
_SEVERAL_NUMBERS = (6, 8, 12, 16, 24, 32, 48, 64)
_BINS = (16, 24, 32, 48, 64, 96, 128, 192, 256)
_MOST_IN_A_BIN = 3000  # points, whose weights are a dense matrix
_MAX_BASIS = 10**8  # numbers in the Lanczos vectors of several variables
_SECONDS_A_PAIR = 2e-7  # for a whole fit
_SLOW_FUNCTION = 40


class Plan:
    """The sums over pairs that a choice of `pool` allows.

    Parameters
    ----------
    max_pairs : float
        The most pairs of points that one pass may visit.
    executor : optional
        For the exact sum. The others are too short to be worth sending.
    """

    def __init__(self, pairs: Pairs, pool: str, max_pairs: float, executor: Any = None) -> None:
        self._workers = Workers(executor)
        self.pairs, self.pool, self.max_pairs = pairs, pool, max_pairs
        self.partition = Partition(pairs.background)
        self._rules: dict[int, PairSum] = {}
        self.has_settled = False
        n, n_classes = pairs.design.n_nodes, self.partition.n_classes
        few_repeats = n_classes == n or n_classes > max(0.9 * n, CHEAP)
        self._is_listed = pairs.design.pair_set.is_listed
        self._by_node = pool == "none" or self._is_listed or (pool != "classes" and few_repeats)
        self._n_exact = n if self._by_node else n_classes
        self._sizes = self._rule_sizes()
        self.wants_rule = pool in ("auto", "quadrature") and bool(self._sizes)

    def pilot(self) -> PairSum:
        """Return the quickest sum, for counts and a start. Refuse a fit that is too long."""
        if not self.wants_rule:
            self.check_size(self._n_exact)
        return self.shortcut or next(self.rules(), None) or self.exact()

    def exact(self, failure: str = "") -> PairSum:
        """Return the classes or the traversal. `failure` says why a quadrature did not do."""
        self.check_size(self._n_exact, failure)
        return self._exact

    @cached_property
    def _exact(self) -> PairSum:
        partition = self.partition
        points = partition.by_node() if self._by_node else partition.by_class()
        return PairSum(self.pairs, points, self._workers)

    def rules(self) -> Iterator[PairSum]:
        """Yield ever finer quadratures."""
        for k in self._sizes:
            if k not in self._rules:
                self._rules[k] = PairSum(self.pairs, self.partition.by_rule(k))
            yield self._rules[k]

    @cached_property
    def shortcut(self) -> PairSum | None:
        """The classes, if a traversal was asked for that they are far quicker than."""
        if self._is_listed or self._n_exact <= max(CHEAP, 2 * self.partition.n_classes):
            return None
        return PairSum(self.pairs, self.partition.by_class())

    def quickest(self, used: PairSum) -> PairSum:
        """Return the quickest sum that has given the same fit as the one that was used."""
        settled = [self._rules[sorted(self._rules)[-2]]] if self.has_settled else []
        known = [used, *settled, *filter(None, [self.shortcut])]
        return min(known, key=lambda pair_sum: pair_sum.n_visited)

    def allows(self, n_points: int) -> bool:
        """Say whether a pass may visit the pairs of so many points."""
        is_free = self._is_listed or not self.pairs.background.predictors
        return is_free or self._cost(n_points) <= self.max_pairs

    def check_size(self, n_points: int, failure: str = "") -> None:
        """Refuse to visit the pairs of too many points."""
        if self.allows(n_points):
            return
        n_pairs = self._n_pairs(n_points)
        raise EstimationError(
            f"{failure or self._cause()} A pass would visit {n_pairs:,} pairs, and a fit take "
            f"about {_duration(self._cost(n_points) * _SECONDS_A_PAIR)}. The limit is "
            f"{self.max_pairs:,.0f}; lift it with max_pairs={self._cost(n_points)}, or round "
            "the numbers, so that more nodes share their values and pool."
        )

    def _cost(self, n_points: int) -> int:
        return self._n_pairs(n_points) * (_SLOW_FUNCTION if self.pairs.background.is_slow else 1)

    def _n_pairs(self, n_points: int) -> int:
        """Guess the pairs of one pass. Of the tiles that groups leave, some are partly empty."""
        pair_set = self.pairs.design.pair_set
        every = pairs_among(n_points, pair_set.directed)
        if not pair_set.is_grouped:
            return every
        share = pair_set.n_pairs / pairs_among(pair_set.n_nodes, pair_set.directed)
        return min(every, int(share * every) + n_points * TILE)

    def _cause(self) -> str:
        kernels = self.pairs.background.kernels
        if slow := [kernel.name for kernel in kernels if kernel.is_slow]:
            return (
                f"The function of {slow[0]} does not work on arrays, so a pair counts as "
                f"{_SLOW_FUNCTION}; write it with NumPy's functions, such as np.minimum."
            )
        if self.pool in ("none", "classes"):
            return f'pool="{self.pool}" pools too little here; try pool="auto".'
        strata = int(self.partition.strata.max()) + 1
        if kernels and strata > CHEAP:
            names = " and ".join(dict.fromkeys(kernel.name for kernel in kernels))
            return f"Quadrature cannot pool {names}, and the nodes fall into {strata:,} classes."
        return "The factors and numbers are too many for classes or quadrature to pool them."

    def _rule_sizes(self) -> list[int]:
        """The values of k whose rules are worth trying, and integrate the squared columns."""
        partition, design = self.partition, self.pairs.background
        insisted = self.pool == "quadrature"
        d, dense = len(partition.smooth), 4 * self.pairs.n_listed > design.n_pairs
        is_worth = insisted or (partition.n_classes > CHEAP and not dense)
        if not (d or partition.kinked) or not is_worth:
            return []
        numbers = (product.left.numbers + product.right.numbers for product in design.products)
        degree = max((c for own in numbers for c in Counter(k for k, _ in own).values()), default=1)
        ladder: tuple[int, ...] = _ONE_NUMBER if d == 1 else _SEVERAL_NUMBERS
        if partition.kinked:
            ladder = _SEVERAL_NUMBERS if d else _BINS
        sizes = []
        for k in ladder:
            n_points = partition.rule_size(k)
            if self._cost(n_points) > self.max_pairs or (
                d > 1 and k * d * design.n_nodes > _MAX_BASIS
            ):
                break
            if not insisted and 2 * n_points > partition.n_classes:
                break
            if partition.kinked and n_points > _MOST_IN_A_BIN * k:
                break
            if k > (degree if d == 1 and not partition.kinked else 2 * degree):
                sizes.append(k)
        return sizes if len(sizes) > 1 else []


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
