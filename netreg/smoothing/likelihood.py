"""The log-likelihood as a function of each node's predictors: one, or three with hot zones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from netreg.numerics.arrays import Array
from netreg.numerics.fields import node_roots
from netreg.smoothing.effects import by_node
from netreg.smoothing.families import Family

_COUNTS = 32  # in a sum over the background's distribution
_EVEN_DISPERSION = 0.3  # up to which those counts are evenly spaced
_POINTS = {1: (12,), 3: (3, 5, 2)}  # of Gauss-Hermite's rule, for each predictor


@dataclass(frozen=True)
class Likelihood:
    """Its methods take the predictors of all nodes without offsets, shape (K, ..., n).

    A node without a response has a score and a weight of zero.

    Attributes
    ----------
    family : Family
        Of the observed nodes.
    offsets : array, shape (K, n)
    """

    family: Family
    observed: Array | slice
    offsets: Array

    def kernels(self, etas: Array) -> Array:
        """Return each observed node's log-likelihood, without the family's constant."""
        return kernel(self.family, self._observed(etas))

    def value(self, etas: Array) -> Array:
        """Return their sum."""
        return self.kernels(etas).sum(axis=-1)

    def scores(self, etas: Array) -> Array:
        """Return its derivatives."""
        return self._padded(scores(self.family, self._observed(etas)))

    def hot(self, etas: Array) -> Array:
        """Return each node's probability of being hot, given its count if it has one."""
        found = special.expit(etas[1] + self.offsets[1])
        found[..., self.observed] = hot_probability(self.family, self._observed(etas))
        return found

    def weights(self, etas: Array) -> Array:
        """Return each node's curvature, shape (K, K, n), which is positive semidefinite."""
        etas = self._observed(etas)
        if len(etas) == 1:
            return self._padded(self.family.derivatives(etas[0])[1][None, None])
        return self._padded(_mixture_weights(self.family, etas))

    def with_family(self, **changes: Any) -> Likelihood:
        """Change the variance or the dispersion."""
        return replace(self, family=replace(self.family, **changes))

    def averaged(self, variances: Array) -> Likelihood:
        """Return the mean log-likelihood, for normal predictors with these covariances."""
        return _Averaged(self.family, self.observed, self.offsets, variances)

    def _observed(self, etas: Array) -> Array:
        return (etas + (self.offsets if etas.ndim == 2 else self.offsets[:, None]))[
            ..., self.observed
        ]

    def _padded(self, values: Array) -> Array:
        if isinstance(self.observed, slice):
            return values
        padded = np.zeros((*values.shape[:-1], self.offsets.shape[1]))
        padded[..., self.observed] = values
        return padded


@dataclass(frozen=True)
class _Averaged(Likelihood):
    """Its weights, which only guide a search, stay those of the centre."""

    variances: Array

    def kernels(self, etas: Array) -> Array:
        return self._mean(super().kernels, etas)

    def scores(self, etas: Array) -> Array:
        return self._mean(super().scores, etas)

    def _mean(self, function: Callable[[Array], Array], etas: Array) -> Array:
        terms = (weight * function(etas + move) for move, weight in self._points)
        return sum(terms, np.zeros(1))

    @cached_property
    def _points(self) -> list[tuple[Array, float]]:
        return list(normal_points(self.variances))


def normal_points(variances: Array) -> Iterator[tuple[Array, float]]:
    """Yield the points, shape (K, n), and the weights of a rule for centred normal predictors."""
    roots = node_roots(variances) if len(variances) > 1 else np.sqrt(variances.clip(0))
    rules = [zip(*hermegauss(count), strict=True) for count in _POINTS[len(variances)]]
    for each in product(*rules):
        point, weights = np.transpose(each)
        yield by_node(roots, point[:, None]), float(np.prod(weights / np.sqrt(2 * np.pi)))


def kernel(family: Family, etas: Array) -> Array:
    """Return each node's log-likelihood without its constant, with any state summed out."""
    return family.kernel(etas[0]) if len(etas) == 1 else _log_sum(*_with_states(family, etas))


def scores(family: Family, etas: Array) -> Array:
    """Return its derivatives in the predictors."""
    if len(etas) == 1:
        return family.score(etas[0])[None]
    hot, found = hot_probability(family, etas), np.empty_like(etas)
    found[::2], found[1] = family.score(etas[::2]), hot - _expit(etas[1])
    found[0] *= hot
    found[2] *= 1 - hot
    return found


def contrasts(family: Family, etas: Array) -> Array:
    """Return a node's scores if it is known to be hot, less those if it is known not to be."""
    return np.array([family.score(etas[0]), np.ones(etas.shape[1]), -family.score(etas[2])])


def _with_states(family: Family, etas: Array) -> tuple[Array, Array]:
    """Return the log-probability of the count and being hot, and of the count and not."""
    (hot, cold), of_cold = family.kernel(etas[::2]), -_log_sum(0.0, etas[1])
    return hot + etas[1] + of_cold, cold + of_cold


def hot_probability(family: Family, etas: Array) -> Array:
    """Return each node's probability of being hot, given its count."""
    hot, cold = family.kernel(etas[::2])
    return _expit(hot + etas[1] - cold)


def _expit(odds: Array) -> Array:
    """As SciPy's, in a third of the time. A sampler spends much of its time here and below."""
    return 1 / (1 + np.exp(np.minimum(-odds, 700)))


def _log_sum(first: Array | float, second: Array) -> Array:
    return np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))


def expected_information(family: Family, etas: Array) -> tuple[Array, Array]:
    """Return a mixture's information for known states, shape (3, n), and what is lost, (3, 3, n).

    What is lost because the states are not known is a sum over the counts that either could give.
    """
    (eta, odds, background), n = etas, etas.shape[1]
    hot, cold, rate = special.expit(odds), special.expit(-odds), family.mean(background)
    known = [hot * family.information(eta)[0], hot * cold, cold * family.information(background)[0]]
    lost = np.zeros((3, 3, n))
    for y, stands_for in _background_counts(rate, family.dispersion):
        counts = replace(family, y=y)
        hot, cold = _with_states(counts, etas)
        overlap = stands_for * np.exp(hot + cold - _log_sum(hot, cold) + counts.constant())
        contrast = contrasts(counts, etas)
        lost += overlap * contrast * contrast[:, None]
    return np.array(known), lost


def _background_counts(rate: Array, dispersion: float) -> Iterator[tuple[Array, Array]]:
    """Yield counts that span the background's distribution, and for how many each stands.

    A high dispersion piles the probability up near zero, where even strides would count it many
    times over, and it has a long tail. The strides then begin at one, grow, and reach further.
    """
    spread = np.sqrt(rate * (1 + dispersion * rate))
    first = np.floor(np.maximum(rate - 5 * spread, 0))
    stride = np.ceil((rate + 7 * spread + 4 - first) / _COUNTS)
    power = np.clip(dispersion / _EVEN_DISPERSION - 1, 0, 3)
    for point in range(_COUNTS):
        skipped = (stride - 1) * (1 + power / 3) * (point / (_COUNTS - 1)) ** power
        yield first + point * (1 + skipped), 1 + (1 + power) * skipped


def _mixture_weights(family: Family, etas: Array) -> Array:
    """Return the information for known states, times the share that is expected to be left.

    The observed curvature of a mixture is negative at some nodes.
    """
    (known, lost), hot = expected_information(family, etas), hot_probability(family, etas)
    size = np.sqrt(np.maximum(known, 1e-200))
    shares, turns = np.linalg.eigh(np.eye(3) - (lost / size / size[:, None]).T)
    kept = (turns * shares.clip(1e-3, 1)[:, None] @ turns.swapaxes(1, 2)).T
    given = [
        hot * family.information(etas[0])[0],
        known[1],
        (1 - hot) * family.information(etas[2])[0],
    ]
    return kept * np.sqrt(given) * np.sqrt(given)[:, None]
