"""The law of one pair's response, given its linear predictors.

Predictor 0 is that of the mean. A law of two parts has predictor 1 for the probability that a tie
is possible. The loss is minus the log-likelihood, less terms that are free of the predictors.
Among ties it is linear in y, so that ties with equal predictors pool into their mean.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy import special, stats

from netreg.numerics.arrays import Array
from netreg.numerics.links import BinaryLink, CompiledLogit, Log, Logit, MeanLink

MEAN, TIE = 0, 1
Predictors = Mapping[int, Array]


@dataclass(frozen=True)
class Loss:
    """Each pair's loss, and its derivatives in the predictors. Those left out are zero.

    `second` holds the keys (a, b) with a <= b.
    """

    value: Array | None = None
    first: Mapping[int, Array] = field(default_factory=dict)
    second: Mapping[tuple[int, int], Array] = field(default_factory=dict)


def _single(value: Array, first: Array, second: Array, predictor: int = MEAN) -> Loss:
    return Loss(value, {predictor: first}, {(predictor, predictor): second})


class Law:
    """The interface. With `expected`, second derivatives give way to their expectations.

    Attributes
    ----------
    at_zero : tuple of int
        The predictors on which the loss of a pair without a tie depends.
    vanishing : tuple of int
        The predictors that leave no chance of a tie at minus infinity.
    binary : int or None
        The predictor of a probability.
    is_linear : bool
        Whether a tie's loss is the loss at zero less y times the predictor.
    """

    at_zero: tuple[int, ...] = (MEAN,)
    vanishing: tuple[int, ...] = (MEAN,)
    binary: int | None = None
    is_linear: bool = False
    second_is_expected: bool = False

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        """Return the loss of pairs without a tie."""
        raise NotImplementedError

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        """Return the loss of pairs whose response is not zero."""
        raise NotImplementedError

    def mean(self, eta: Predictors) -> Array:
        """Return E(y)."""
        raise NotImplementedError

    def tie_probability(self, eta: Predictors) -> Array:
        """Return P(y is not zero), which falls with no predictor."""
        raise NotImplementedError

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        """Draw y, given that it is not zero."""
        raise NotImplementedError

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        """Guess a predictor for groups of pairs, from their shares of ties and the mean tie."""
        raise NotImplementedError


@dataclass(frozen=True)
class Bernoulli(Law):
    link: BinaryLink
    binary = MEAN

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return isinstance(self.link, Logit)

    @property
    def second_is_expected(self) -> bool:  # type: ignore[override]
        return self.is_linear

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        value, first, second = self.link.zero(eta[MEAN])
        return _single(value, first, -first * self.link.one(eta[MEAN])[1] if expected else second)

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        value, first, second = self.link.one(eta[MEAN])
        return _single(value, first, -first * self.link.zero(eta[MEAN])[1] if expected else second)

    def mean(self, eta: Predictors) -> Array:
        return self.link.probability(eta[MEAN])

    def tie_probability(self, eta: Predictors) -> Array:
        return self.mean(eta)

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        return np.ones(len(eta[MEAN]))

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        return self.link.predictor(rate)


class Poisson(Law):
    is_linear = second_is_expected = True

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        mu = np.exp(eta[MEAN])
        return _single(mu, mu, mu)

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        mu = np.exp(eta[MEAN])
        return _single(mu - y * eta[MEAN], mu - y, mu)

    def mean(self, eta: Predictors) -> Array:
        return np.exp(eta[MEAN])

    def tie_probability(self, eta: Predictors) -> Array:
        return -np.expm1(-np.exp(eta[MEAN]))

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        """One event at a time drawn given that it comes, and a Poisson count after it."""
        mu = np.exp(eta[MEAN])
        waited = -np.log1p(rng.random(len(mu)) * np.expm1(-mu))
        countable = mu < 1e18
        later = rng.poisson(np.where(countable, np.maximum(mu - waited, 0), 0))
        return np.where(countable, 1.0 + later, np.nan)

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        return np.log(rate * tie_mean)


class ZeroInflatedPoisson(Poisson):
    """With probability pi = expit(eta[TIE]) the count is Poisson(mu), and otherwise zero."""

    at_zero = vanishing = (MEAN, TIE)
    binary = TIE
    is_linear = second_is_expected = False

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        mu, pi, q = np.exp(eta[MEAN]), *_both_chances(eta[TIE])
        tied, empty = -pi * np.expm1(-mu), pi * np.exp(-mu)
        untied = q + empty
        value = -np.log1p(-tied) if tied.max(initial=0) < 0.9 else -np.log(untied)
        possible, impossible = empty / untied, q / untied  # given the zero
        first = {MEAN: possible * mu, TIE: impossible * tied}
        if expected:
            cross = first[MEAN] * q
            second = (mu * (pi - cross), cross, q * first[TIE])
        else:
            cross = first[MEAN] * impossible
            second = (first[MEAN] - cross * mu, cross, first[TIE] * (impossible - pi))
        return Loss(value, first, dict(zip([(0, 0), (0, 1), (1, 1)], second, strict=True)))

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        loss = _with_hurdle(super().tie(y, eta), eta)
        return replace(loss, second=self.zero(eta, True).second) if expected else loss

    def mean(self, eta: Predictors) -> Array:
        return special.expit(eta[TIE]) * super().mean(eta)

    def tie_probability(self, eta: Predictors) -> Array:
        return special.expit(eta[TIE]) * super().tie_probability(eta)

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        """mu solves mu / (1 - exp(-mu)) = the mean tie."""
        mu = tie_mean + special.lambertw(-tie_mean * np.exp(-tie_mean) * (1 - 1e-15)).real
        mu = max(mu, -np.log1p(-np.min(rate)))
        if predictor == MEAN:
            return np.full(np.shape(rate), np.log(mu))
        return special.logit(np.minimum(rate / -np.expm1(-mu), 0.9))


@dataclass(frozen=True)
class Continuous(Law):
    """A law with the variance scale * mu^power. The loss is the deviance over twice the scale."""

    link: MeanLink
    scale: float = 1.0
    power: ClassVar[int]

    @property
    def vanishing(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.at_zero if isinstance(self.link, Log) else ()

    def deviance(self, y: Array | float, mu: Array) -> Array:
        """Return each pair's deviance, which the scale does not enter."""
        raise NotImplementedError

    def tie(self, y: Array | float, eta: Predictors, expected: bool = False) -> Loss:
        mu, slope, bend = self.link.mean(eta[MEAN])
        precision = 1 / (self.scale * mu * mu) if self.power else 1 / self.scale
        second, excess = slope * slope * precision, (mu - y) * precision
        if not expected:
            second += excess * (bend - self.power * slope * slope / mu if self.power else bend)
        return _single(self.deviance(y, mu) / (2 * self.scale), excess * slope, second)

    def mean(self, eta: Predictors) -> Array:
        return self.link.mean(eta[MEAN])[0]

    def tie_probability(self, eta: Predictors) -> Array:
        return np.ones_like(eta[MEAN])

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        return self.link.predictor(rate * tie_mean)


class Gaussian(Continuous):
    power = 0

    def deviance(self, y: Array | float, mu: Array) -> Array:
        return (y - mu) ** 2

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        return self.tie(0.0, eta, expected)

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean(eta), np.sqrt(self.scale))


class Gamma(Continuous):
    power = 2
    at_zero = ()

    def deviance(self, y: Array | float, mu: Array) -> Array:
        excess = (y - mu) / mu
        return np.where(mu > 0, 2 * (excess - np.log(y / mu)), np.inf)

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        mu = self.mean(eta)
        drawn = rng.gamma(1 / self.scale, self.scale, len(mu)) * np.where(mu > 0, mu, np.nan)
        return np.maximum(drawn, np.finfo(float).tiny)

    def saturated(self, y: Array) -> float:
        """Return the log-likelihood at mu = y."""
        return float(stats.gamma.logpdf(y, 1 / self.scale, scale=y * self.scale).sum())


@dataclass(frozen=True)
class Hurdle(Law):
    """A tie has the probability expit(eta[TIE]), and its value a continuous law."""

    values: Continuous
    at_zero = vanishing = (TIE,)
    binary = TIE

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        return _single(*Logit().zero(eta[TIE]), predictor=TIE)

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        return _with_hurdle(self.values.tie(y, eta, expected), eta)

    def mean(self, eta: Predictors) -> Array:
        chance = self.tie_probability(eta)
        return np.where(chance > 0, chance * self.values.mean(eta), 0)

    def tie_probability(self, eta: Predictors) -> Array:
        return special.expit(eta[TIE])

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        return self.values.draw_ties(eta, rng)

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        if predictor == TIE:
            return special.logit(rate)
        return self.values.start(MEAN, np.ones_like(rate), tie_mean)


def continuous_part(law: Law) -> Continuous | None:
    """Return the part of a law that has a scale."""
    part = law.values if isinstance(law, Hurdle) else law
    return part if isinstance(part, Continuous) else None


def with_scale(law: Law, scale: float) -> Law:
    """Return a law whose continuous part has another scale."""
    if isinstance(law, Hurdle):
        return Hurdle(replace(law.values, scale=scale))
    return replace(law, scale=scale) if isinstance(law, Continuous) else law


def for_long_passes(law: Law) -> Law:
    """Return the same law, with compiled loops where it has any."""
    return Bernoulli(CompiledLogit()) if isinstance(law, Bernoulli) and law.is_linear else law


def _both_chances(eta: Array) -> tuple[Array, Array]:
    """Return expit(eta) and one less that, each to full precision."""
    odds = np.exp(np.minimum(eta, 700))
    against = 1 / (1 + odds)
    return odds * against, against


def _with_hurdle(loss: Loss, eta: Predictors) -> Loss:
    value, first, second = Logit().one(eta[TIE])
    return Loss(value + loss.value, {**loss.first, TIE: first}, {**loss.second, (TIE, TIE): second})
