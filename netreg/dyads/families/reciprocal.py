"""Binary ties in both directions of a pair, which `mutual` makes dependent.

With the predictors a of (i, j), b of (j, i) and m of `mutual`, the states 00, 10, 01 and 11 have
the weights 1, exp(a), exp(b) and exp(a + b + m). A response is the row (y_ij, y_ji), with NaN for a
direction that was not observed.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from netreg.dyads.families.base import MEAN, MUTUAL, REVERSE, SURE, Loss, Predictors
from netreg.dyads.families.discrete import Bernoulli
from netreg.numerics.arrays import Array
from netreg.numerics.links import Logit

_STATES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_STATISTICS = {MEAN: _STATES[:, 0], REVERSE: _STATES[:, 1], MUTUAL: _STATES.prod(axis=1)}


@dataclass(frozen=True)
class Reciprocal(Bernoulli):
    """The four states of an unordered pair.

    Attributes
    ----------
    association : float
        A guess of m.
    unreturned : float
        What to add to the log odds of a tie, for a guess of a.
    """

    association: float = 0.0
    unreturned: float = 0.0
    at_zero = (MEAN, REVERSE, MUTUAL)
    vanishing = (MEAN, MUTUAL)

    @classmethod
    def for_ties(cls, y: Array, n_pairs: int) -> "Reciprocal":
        """Guess m by the log odds ratio of the states, given the unordered pairs with a tie."""
        both = float(np.count_nonzero(y[:, 1] == 1))
        none, one_way, both = (max(k, 0.5) for k in (n_pairs - len(y), (len(y) - both) / 2, both))
        unreturned = np.log(one_way / none) - np.log(len(y) / (2 * n_pairs + 1 - len(y)))
        return cls(Logit(), float(np.log(none * both / one_way**2)), float(unreturned))

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        return _moments(_log_weights(eta))

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        """The loss is the log of all states' weight, less that of the states that y leaves open."""
        logs = _log_weights(eta)
        is_open = ((_STATES[:, None] == y) | np.isnan(y)).all(axis=2)
        whole, given = _moments(logs), _moments(np.where(is_open, logs, -np.inf))
        assert whole.value is not None
        second = {key: whole.second[key] - given.second[key] for key in whole.second}
        if expected:
            second = _information(whole, y)
        first = {a: whole.first[a] - given.first[a] for a in whole.first}
        return Loss(whole.value - given.value, first, second)

    def mean(self, eta: Predictors) -> Array:
        """Return P(y_ij = 1)."""
        return self.zero(_finite(eta)).first[MEAN]

    def conditional(self, eta: Predictors, reverse: Array) -> Array:
        """Return P(y_ij = 1) given y_ji, or the mean where that is NaN."""
        eta = _finite(eta)
        given = self.link.probability(eta[MEAN] + np.where(reverse > 0, eta[MUTUAL], 0))
        return np.where(np.isnan(reverse), self.mean(eta), given)

    def tie_probability(self, eta: Predictors) -> Array:
        """Return the probability of a tie in either direction."""
        return _chances(_log_weights(_finite(eta)))[1][1:].sum(axis=0)

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        passed = np.cumsum(_chances(_log_weights(_finite(eta)))[1][1:], axis=0)
        drawn = rng.random(passed.shape[1]) * passed[-1]
        return _STATES[1 + (drawn > passed[:2]).sum(axis=0)].astype(float)

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        if predictor == MUTUAL:
            return np.full(np.shape(rate), self.association)
        return super().start(predictor, rate, tie_mean) + self.unreturned

    def skewness(self, eta: Predictors, variances: dict[tuple[int, int], Array]) -> Predictors:
        chances = _chances(_log_weights(eta))[1]
        gaps = {a: values[:, None] - values @ chances for a, values in _STATISTICS.items()}
        spread = sum((2 - (a == b)) * v * gaps[a] * gaps[b] for (a, b), v in variances.items())
        return {a: (chances * spread * gap).sum(axis=0) for a, gap in gaps.items()}


def statistics(y: Array) -> dict[int, Array]:
    """Return what multiplies each predictor in the log-likelihood."""
    return {MEAN: y[:, 0], REVERSE: y[:, 1], MUTUAL: y[:, 0] * y[:, 1]}


def informed(y: Array | None, eta: Predictors) -> dict[int, Array]:
    """Mark the pairs that say something about each predictor, where a settled one is +-SURE."""
    is_open = {a: np.abs(values) < SURE for a, values in eta.items()}
    found = {a: is_open[a] & (eta[MUTUAL] < SURE) for a in (MEAN, REVERSE)}
    found[MUTUAL] = is_open[MUTUAL] & (eta[MEAN] > -SURE) & (eta[REVERSE] > -SURE)
    if y is not None:
        forward, backward = ~np.isnan(y.T)
        seen = {MEAN: forward, REVERSE: backward, MUTUAL: forward & backward}
        found = {a: marked & seen[a] for a, marked in found.items()}
    return found


def _finite(eta: Predictors) -> Predictors:
    """Stand in for infinite predictors. A direction without a tie overrules a sure `mutual`."""
    a, b = (np.clip(eta[k], -2 * SURE, 2 * SURE) for k in (MEAN, REVERSE))
    moot = np.minimum(a, b) == -2 * SURE
    b = np.where(np.isnan(b) & (eta[MUTUAL] == 0), 0, b)
    return {MEAN: a, REVERSE: b, MUTUAL: np.where(moot, 0, np.clip(eta[MUTUAL], -SURE, SURE))}


def _log_weights(eta: Predictors) -> Array:
    a, b = eta[MEAN], eta[REVERSE]
    return np.array([np.zeros_like(a), a, b, a + b + eta[MUTUAL]])


def _chances(logs: Array) -> tuple[Array, Array]:
    """Return the log of the weights' sum, accurate where ties are rare, and their shares."""
    top = logs.max(axis=0)
    weights = np.exp(logs - top)
    rest = weights[1:].sum(axis=0)
    return top + np.log1p(rest + (weights[0] - 1)), weights / (rest + weights[0])


def _moments(logs: Array) -> Loss:
    """Return the log of the weights' sum, and the means and covariances of the statistics."""
    value, (none, forward, backward, both) = _chances(logs)
    first = {MEAN: forward + both, REVERSE: backward + both, MUTUAL: both}
    not_forward, not_backward = none + backward, none + forward
    second = {
        (MEAN, MEAN): first[MEAN] * not_forward,
        (MEAN, REVERSE): none * both - forward * backward,
        (MEAN, MUTUAL): both * not_forward,
        (REVERSE, REVERSE): first[REVERSE] * not_backward,
        (REVERSE, MUTUAL): both * not_backward,
        (MUTUAL, MUTUAL): both * (not_forward + forward),
    }
    return Loss(value, first, second)


def _information(whole: Loss, y: Array) -> dict[tuple[int, int], Array]:
    """A direction that alone is observed carries the part of the variance that it explains."""
    second = dict(whole.second)
    for seen, other in ((MEAN, 1), (REVERSE, 0)):
        cross = {a: whole.second[min(a, seen), max(a, seen)] for a in _STATISTICS}
        for a, b in combinations_with_replacement(_STATISTICS, 2):
            explained = cross[a] * cross[b] / (cross[seen] + 1e-300)
            second[a, b] = np.where(np.isnan(y[:, other]), explained, second[a, b])
    return second
