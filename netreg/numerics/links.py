"""Links, with the derivatives that a Newton step needs, accurate far into the tails.

statsmodels' links clip a probability at the machine's precision, and a sparse network's
likelihood sums 10^11 probabilities near 10^-5.
"""

import numpy as np
from scipy import special

from netreg.numerics.arrays import Array

Expansion = tuple[Array, Array, Array]
"""A function of the linear predictor, with its first and second derivatives."""


class BinaryLink:
    """p = F(eta). `zero` expands -log(1 - p), and `one` expands -log p."""

    def probability(self, eta: Array) -> Array:
        raise NotImplementedError

    def predictor(self, p: Array) -> Array:
        raise NotImplementedError

    def density(self, eta: Array) -> tuple[Array, Array]:
        """Return the first two derivatives of p."""
        raise NotImplementedError

    def zero(self, eta: Array) -> Expansion:
        raise NotImplementedError

    def one(self, eta: Array) -> Expansion:
        """For a symmetric distribution."""
        loss, first, second = self.zero(-eta)
        return loss, -first, second


class Logit(BinaryLink):
    def probability(self, eta: Array) -> Array:
        return special.expit(eta)

    def predictor(self, p: Array) -> Array:
        return special.logit(p)

    def density(self, eta: Array) -> tuple[Array, Array]:
        odds = np.exp(-np.abs(eta))
        first = odds / (1 + odds) ** 2
        return first, -first * np.tanh(eta / 2)

    def zero(self, eta: Array) -> Expansion:
        odds = np.exp(eta)
        loss = np.log1p(odds)
        if not loss.sum() < np.inf:
            p = special.expit(eta)
            return np.logaddexp(0, eta), p, p * special.expit(-eta)
        q = odds + 1
        np.reciprocal(q, out=q)
        odds *= q
        q *= odds
        return loss, odds, q


class CompiledLogit(Logit):
    """The same, faster once numba is loaded."""

    def zero(self, eta: Array) -> Expansion:
        from netreg.numerics.softplus import softplus

        return softplus(eta) or super().zero(eta)


class Probit(BinaryLink):
    def probability(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def predictor(self, p: Array) -> Array:
        return special.ndtri(p)

    def density(self, eta: Array) -> tuple[Array, Array]:
        first = np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)
        return first, -eta * first

    def zero(self, eta: Array) -> Expansion:
        loss = -special.log_ndtr(-eta)
        hazard = np.exp(loss - eta * eta / 2) / np.sqrt(2 * np.pi)
        return loss, hazard, hazard * (hazard - eta)


class CLogLog(BinaryLink):
    def probability(self, eta: Array) -> Array:
        return -np.expm1(-np.exp(np.minimum(eta, 18)))

    def predictor(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def density(self, eta: Array) -> tuple[Array, Array]:
        rate = np.exp(np.minimum(eta, 18))
        first = rate * np.exp(-rate)
        return first, first * (1 - rate)

    def zero(self, eta: Array) -> Expansion:
        # A tie's zero term may be added and taken off again, and must not swamp the sum. No
        # estimate leaves a pair without a tie at the cap, where it would cost 6 x 10^7.
        rate = np.exp(np.minimum(eta, 18))
        return rate, rate, rate

    def one(self, eta: Array) -> Expansion:
        rate = np.exp(np.clip(eta, -700, 6))
        slope = rate / np.expm1(rate)
        return -np.log(-np.expm1(-rate)), -slope, slope * (slope + rate - 1)


class MeanLink:
    """mu = h(eta) for a continuous response."""

    def mean(self, eta: Array) -> Expansion:
        raise NotImplementedError

    def predictor(self, mu: Array) -> Array:
        raise NotImplementedError


class Identity(MeanLink):
    def mean(self, eta: Array) -> Expansion:
        return eta, np.ones_like(eta), np.zeros_like(eta)

    def predictor(self, mu: Array) -> Array:
        return mu


class Log(MeanLink):
    def mean(self, eta: Array) -> Expansion:
        mu = np.exp(eta)
        return mu, mu, mu

    def predictor(self, mu: Array) -> Array:
        return np.log(mu)


class Inverse(MeanLink):
    def mean(self, eta: Array) -> Expansion:
        mu = 1 / eta
        return mu, -mu * mu, 2 * mu * mu * mu

    def predictor(self, mu: Array) -> Array:
        return 1 / mu
