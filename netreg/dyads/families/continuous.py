"""Families for continuous ties, with or without a hurdle."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special, stats

from netreg.dyads.families.base import MEAN, TIE, Family, Loss, Predictors, single, with_hurdle
from netreg.numerics.arrays import Array
from netreg.numerics.links import Log, Logit, MeanLink


@dataclass(frozen=True)
class Continuous(Family):
    """A family with variance scale * mu^power, whose loss is the deviance over twice the scale."""

    link: MeanLink
    scale: float = 1.0
    power: ClassVar[int]

    @property
    def vanishing(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.at_zero if isinstance(self.link, Log) else ()

    def deviance(self, y: Array | float, mu: Array) -> Array:
        """Return each pair's deviance, which the scale does not enter."""
        raise NotImplementedError

    def pearson(self, y: Array | float, mu: Array) -> Array:
        """Return each pair's squared Pearson residual, likewise."""
        return (y - mu) ** 2 / mu**self.power

    def tie(self, y: Array | float, eta: Predictors, expected: bool = False) -> Loss:
        mu, slope, second_slope = self.link.mean(eta[MEAN])
        precision = 1 / (self.scale * mu * mu) if self.power else 1 / self.scale
        second, excess = slope * slope * precision, (mu - y) * precision
        if not expected:
            of_variance = self.power * slope * slope / mu if self.power else 0
            second += excess * (second_slope - of_variance)
        return single(self.deviance(y, mu) / (2 * self.scale), excess * slope, second)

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
class Hurdle(Family):
    """A tie has the probability expit(eta[TIE]), and its value a continuous family."""

    values: Continuous
    at_zero = vanishing = (TIE,)
    binary = TIE

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        return single(*Logit().zero(eta[TIE]), predictor=TIE)

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        return with_hurdle(self.values.tie(y, eta, expected), eta)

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


def continuous_part(family: Family) -> Continuous | None:
    """Return the part of a family that has a scale."""
    part = family.values if isinstance(family, Hurdle) else family
    return part if isinstance(part, Continuous) else None


def with_scale(family: Family, scale: float) -> Family:
    """Return a family whose continuous part has another scale."""
    if isinstance(family, Hurdle):
        return Hurdle(replace(family.values, scale=scale))
    return replace(family, scale=scale) if isinstance(family, Continuous) else family
