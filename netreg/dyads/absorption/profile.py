"""The likelihood of the coefficients, with the absorbed effects at their best for each value.

With X the columns, D the dummies of the effects and W the loss's second derivatives, the effects'
curvature is K = D'WD. Solving with it gives their Newton step, and
P = K^-1 D'WX. The profile's curvature is that of the columns X - DP, and -P says how the effects
follow the coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netreg.dyads.absorption.levels import Curvature, Links, Weights
from netreg.dyads.absorption.rows import Block, Rows
from netreg.dyads.families.base import MEAN, REVERSE, Family, Loss, Predictors
from netreg.dyads.families.discrete import Bernoulli
from netreg.dyads.likelihood import pair_loss
from netreg.dyads.pooling.listed import dense, scaled
from netreg.numerics.arrays import Array
from netreg.numerics.links import Logit
from netreg.numerics.newton import Quadratic
from netreg.numerics.threads import in_order

_MOST_STEPS, _MOST_CUTS = 200, 30
_LONGEST_STEP = 5.0


@dataclass(frozen=True)
class Point:
    """The effects that are best for some coefficients.

    Attributes
    ----------
    step : array, shape (levels,)
        The last one that the effects took, which is long only where they grow without bound.
    following : array, shape (levels, q)
        P.
    """

    theta: Array
    effects: Array
    step: Array
    following: Array
    quadratic: Quadratic
    losses: list[Loss]

    @property
    def weights(self) -> Weights:
        return [loss.second for loss in self.losses]


class Profile:
    """Evaluates the loss at theta, and remembers the best point as the start of the next.

    Parameters
    ----------
    to_columns, offset
        The columns' coefficients are to_columns @ theta + offset. The rows give up their columns
        for those of theta.
    unit : float
        The size of the loss that counts as one.

    Attributes
    ----------
    running : array, shape (levels,)
        Marks those that have taken long steps in a direction where the loss no longer bends.
    """

    def __init__(
        self,
        rows: Rows,
        family: Family,
        to_columns: sparse.csc_array,
        offset: Array,
        is_free: Array,
        unit: float,
    ) -> None:
        self.rows, self.family, self.links, self._unit = rows, family, Links(rows, is_free), unit
        self._offsets = []
        for block in rows.blocks:
            self._offsets.append(
                {a: offset @ x if offset.any() else 0.0 for a, x in block.columns.items()}
            )
            block.columns = {a: to_columns.T @ x for a, x in block.columns.items()}
        self.best: Point | None = None
        self.running = np.zeros(rows.n_levels, bool)

    def evaluate(self, theta: Array, expected: bool) -> Quadratic:
        """Return the profile's value and derivatives."""
        if (found := self.at(theta, expected)) is None:
            return Quadratic(np.inf, np.zeros(len(theta)), np.eye(len(theta)))
        return found.quadratic

    def at(self, theta: Array, expected: bool, guess: Array | None = None) -> Point | None:
        """Find the effects by Newton's method. Return None if the loss is not finite."""
        best, earlier = self.best, None
        if best is not None:
            guess, earlier = best.effects - best.following @ (theta - best.theta), best.following
        effects = self._start() if guess is None else guess
        bases = self._each(lambda k, _: self._base(k, theta))
        value, gradient, losses = self._pass(bases, effects, expected)
        if not np.isfinite(value):
            return None
        for _ in range(_MOST_STEPS):
            curvature = Curvature(self.links, [loss.second for loss in losses])
            step = -curvature.solve(gradient[:, None], 1e-4)[:, 0]
            decrement = -float(step @ gradient) / self._unit
            # With a canonical link, the last step leaves an error of its own square.
            is_last = self.family.is_linear and decrement < 1e-6 and np.abs(step).max() < 1e-4
            is_flat = decrement < 1e-8 * min(step**2 @ curvature.diagonal / self._unit, 1)
            if is_flat and self.family.vanishing and np.abs(step).max() > 0.3:
                self.running |= np.abs(step) > 0.3
                break
            if is_last or decrement < 1e-15:
                break
            if (found := self._descend(bases, effects, value, gradient, step, expected)) is None:
                break
            effects, (value, gradient, losses) = found
        own, cross, gram = self._moments(losses)
        following = curvature.solve(cross, 1e-9 if expected else 1e-4, earlier)
        reduced = _partialled(curvature, following, cross, gram)
        quadratic = Quadratic(value + step @ gradient / 2, own + step @ cross, reduced)
        point = Point(theta, effects + step, step, following, quadratic, losses)
        if best is None or quadratic.value <= best.quadratic.value + 1e-9 * abs(quadratic.value):
            self.best = point
        return point

    def grams(self) -> tuple[Array, Array]:
        """Return X'X over the open rows, and the same for what the effects leave of X."""
        losses = []
        for block in self.rows.blocks:
            second = {(a, a): marked * block.counts for a, marked in block.is_open().items()}
            if self.rows.is_mutual:
                second[MEAN, REVERSE] = np.zeros(block.size)
            losses.append(Loss(second=second))
        _, cross, gram = self._moments(losses)
        curvature = Curvature(self.links, [loss.second for loss in losses])
        return gram, _partialled(curvature, curvature.solve(cross, 1e-8), cross, gram)

    def spans(self) -> Array:
        """Return each column's range over the rows and the predictors."""
        columns = [x for block in self.rows.blocks for x in block.columns.values() if x.shape[0]]
        if not columns:
            return np.zeros(0)
        high = np.max([np.ravel(dense(x.max(axis=1))) for x in columns], axis=0)
        return high - np.min([np.ravel(dense(x.min(axis=1))) for x in columns], axis=0)

    def bias_score(self, point: Point, sizes: Array) -> Array:
        """Return the mean of the profile's gradient at the truth, to first order, for binary ties.

        Each effect is estimated with an error of variance 1 / K_ll, and the gradient's second
        derivative turns that into a mean. `sizes` counts the levels in each pooled one.
        """
        family = self.family
        assert isinstance(family, Bernoulli)
        variance, covariance = self._variances(point, sizes)
        found, of_levels = np.zeros(len(point.theta)), np.zeros(len(variance))
        for k, block in enumerate(self.rows.blocks):
            eta = _predictors(block, self._base(k, point.theta), point.effects)
            variances = {(a, a): dummies.T @ variance for a, dummies in block.dummies.items()}
            if self.rows.is_mutual:
                variances[MEAN, REVERSE] = block.dummies[MEAN].T @ covariance
            for a, values in family.skewness(eta, variances).items():
                values = np.nan_to_num(values) * block.counts / 2
                found += block.columns[a] @ values
                of_levels += block.dummies[a] @ values if a in block.levels else 0
        return found - of_levels @ point.following

    def inflated_meat(self, point: Point, power: float) -> Array:
        """Sum the squares of the scores over (1 - h)^power, for the leverage h on the effects."""
        diagonal = Curvature(self.links, point.weights).diagonal
        variance = 1 / np.where(self.links.is_free, diagonal, np.inf)

        def work(k: int, block: Block) -> Array:
            dummies, loss = block.dummies[MEAN].T, point.losses[k]
            own, other = (loss.second[MEAN, MEAN] * variance[end] for end in block.levels[MEAN].T)
            left = dense(block.columns[MEAN]) - (dummies @ point.following).T
            scores = left * (loss.first[MEAN] / np.maximum((1 - own) * (1 - other), 0.05) ** power)
            return scores @ scores.T

        return np.sum(self._each(work), axis=0)

    def _variances(self, point: Point, sizes: Array) -> tuple[Array, Array]:
        """Under `mutual`, a node's two effects covary, or its one effect enters both directions."""
        own = Curvature(self.links, point.weights).diagonal / sizes
        own = np.where(self.links.is_free, own, np.inf)
        if not self.rows.is_mutual:
            return 1 / own, np.zeros(len(own))
        pairs = zip(self.rows.blocks, point.weights, strict=True)
        shared = sum((b.dummies[MEAN] + b.dummies[REVERSE]) @ w[MEAN, REVERSE] for b, w in pairs)
        left, right = self.rows.ends
        if np.array_equal(left, right):
            return 1 / (own + shared), 1 / (own + shared)
        partner = np.full(len(own), len(own) - 1)
        partner[left], partner[right] = right, left
        partner[partner[partner] != np.arange(len(own))] = len(own) - 1
        slope = np.minimum(shared, np.take(shared, partner)) / own[partner]
        variance = 1 / np.maximum(own - slope * shared, 1e-3 * own)
        return variance, -slope * variance

    def _base(self, k: int, theta: Array) -> dict[int, Array]:
        """Return the predictors of block k without the effects."""
        return {a: theta @ x + self._offsets[k][a] for a, x in self.rows.blocks[k].columns.items()}

    def _each(self, work: Callable[[int, Block], Any]) -> list[Any]:
        blocks = self.rows.blocks
        return list(in_order(lambda k: work(k, blocks[k]), range(len(blocks)), self.rows.threaded))

    def _pass(
        self, bases: list[dict[int, Array]], effects: Array, expected: bool
    ) -> tuple[float, Array, list[Loss]]:
        """Return the loss, its gradient in the effects, and each block's weighted derivatives."""

        def work(k: int, block: Block) -> tuple[float, Array, Loss]:
            eta = _predictors(block, bases[k], effects)
            loss = pair_loss(self.family, expected, block.y, eta)
            assert loss.value is not None
            value, first, second = float(np.sum(loss.value * block.counts)), loss.first, loss.second
            if not self.family.is_linear and second[MEAN, MEAN].min() < 0:
                second = pair_loss(self.family, True, block.y, eta).second
            if isinstance(block.counts, np.ndarray):
                first = {a: values * block.counts for a, values in first.items()}
                second = {ab: values * block.counts for ab, values in second.items()}
            gradient = sum(dummies @ first[a] for a, dummies in block.dummies.items())
            return value, np.asarray(gradient), Loss(None, first, second)

        values, gradients, losses = zip(*self._each(work), strict=True)
        return sum(values), np.sum(gradients, axis=0), list(losses)

    def _descend(
        self,
        bases: list[dict[int, Array]],
        effects: Array,
        value: float,
        gradient: Array,
        step: Array,
        expected: bool,
    ) -> tuple[Array, tuple[float, Array, list[Loss]]] | None:
        if self.family.vanishing and (longest := np.abs(step).max()) > _LONGEST_STEP:
            clipped = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            step = clipped if clipped @ gradient < 0 else step * _LONGEST_STEP / longest
        rounding = 1e-12 * abs(value) + 1e-9 * self._unit
        for _ in range(_MOST_CUTS):
            trial = self._pass(bases, effects + step, expected)
            if trial[0] <= value + rounding + 1e-4 * step @ gradient:
                return effects + step, trial
            step = step / 2
        return None

    def _moments(self, losses: list[Loss]) -> tuple[Array, Array, Array]:
        """Return X' times the first derivatives, D'WX and X'WX."""

        def work(k: int, block: Block) -> tuple[Array, Array, Array]:
            x, loss = block.columns, losses[k]
            q = x[MEAN].shape[0]
            own, cross, gram = np.zeros(q), np.zeros((block.n_levels, q)), np.zeros((q, q))
            for a, values in loss.first.items():
                own += x[a] @ values
            for key, values in loss.second.items():
                for a, b in {key, key[::-1]}:
                    weighted = scaled(x[b], values).T
                    gram += dense(x[a] @ weighted)
                    cross += dense(block.dummies[a] @ weighted) if a in block.levels else 0
            return own, cross, gram

        own, cross, gram = (np.sum(part, axis=0) for part in zip(*self._each(work), strict=True))
        return own, cross, gram

    def _start(self) -> Array:
        """Give each level its mean response, less its mean offset, on the scale of the link."""
        sums = np.zeros((3, self.rows.n_levels))
        for block, offsets in zip(self.rows.blocks, self._offsets, strict=True):
            is_open, responses = block.is_open(), block.responses()
            for a, dummies in block.dummies.items():
                counts, y = is_open[a] * block.counts, np.nan_to_num(responses[a])
                sums += [dummies @ values for values in (counts, counts * y, counts * offsets[a])]
        is_free, share = self.links.is_free, 0.5 if sums[0, -1] < sums[0].sum() / 4 else 1.0
        counts, y, offsets = np.column_stack([sums[:, is_free], sums[:, is_free].sum(axis=1)])
        family = Bernoulli(Logit()) if self.rows.is_mutual else self.family  # mutual starts at zero
        guesses = family.start(MEAN, y / counts, 1.0) - offsets / counts
        guesses = np.where(
            np.isfinite(guesses), guesses, np.nan_to_num(guesses[-1], posinf=0, neginf=0)
        )
        start = np.zeros(len(is_free))
        start[is_free] = (
            guesses[:-1] - (1 - share) * guesses[-1]
            if self.family.vanishing
            else share * guesses[:-1]
        )
        return start


def _predictors(block: Block, bases: dict[int, Array], effects: Array) -> Predictors:
    summed = {a: bases[a] + dummies.T @ effects for a, dummies in block.dummies.items()}
    return block.with_limits(bases | summed)


def _partialled(curvature: Curvature, following: Array, cross: Array, gram: Array) -> Array:
    """Return (X - DP)'W(X - DP), in a form whose error is the square of that in P."""
    half = following.T @ (curvature.times(following) / 2 - cross)
    return gram + half + half.T
