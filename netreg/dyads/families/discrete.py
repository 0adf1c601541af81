"""Families for binary ties and for counts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netreg.dyads.families.base import MEAN, TIE, Family, Loss, Predictors, single, with_hurdle
from netreg.numerics.arrays import Array
from netreg.numerics.links import BinaryLink, CompiledLogit, Logit


@dataclass(frozen=True)
class Bernoulli(Family):
    link: BinaryLink
    binary = MEAN

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return isinstance(self.link, Logit)

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        value, first, second = self.link.zero(eta[MEAN])
        return single(value, first, -first * self.link.one(eta[MEAN])[1] if expected else second)

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        value, first, second = self.link.one(eta[MEAN])
        return single(value, first, -first * self.link.zero(eta[MEAN])[1] if expected else second)

    def mean(self, eta: Predictors) -> Array:
        return self.link.probability(eta[MEAN])

    def tie_probability(self, eta: Predictors) -> Array:
        return self.mean(eta)

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        return np.ones(len(eta[MEAN]))

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        return self.link.predictor(rate)

    def skewness(self, eta: Predictors, variances: dict[tuple[int, int], Array]) -> Predictors:
        """Return twice the mean score that errors of these variances in the predictors add."""
        second_slope = self.link.density(eta[MEAN])[1]
        ratio = self.link.zero(eta[MEAN])[1] - self.link.one(eta[MEAN])[1]  # p' / (p (1 - p))
        return {MEAN: variances[MEAN, MEAN] * second_slope * ratio}


class Poisson(Family):
    is_linear = True

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        mu = np.exp(eta[MEAN])
        return single(mu, mu, mu)

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        mu = np.exp(eta[MEAN])
        return single(mu - y * eta[MEAN], mu - y, mu)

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
    is_linear = False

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
        loss = with_hurdle(super().tie(y, eta), eta)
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


def for_long_passes(family: Family) -> Family:
    """Return the same family, with compiled loops where it has any."""
    is_logit = type(family) is Bernoulli and family.is_linear
    return Bernoulli(CompiledLogit()) if is_logit else family


def _both_chances(eta: Array) -> tuple[Array, Array]:
    """Return expit(eta) and one less that, each to full precision."""
    odds = np.exp(np.minimum(eta, 700))
    against = 1 / (1 + odds)
    return odds * against, against
