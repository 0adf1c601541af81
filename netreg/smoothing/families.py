"""The node GLM's families: the distribution of the responses, given their linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import minimize_scalar

from netreg.errors import DataError, FormulaError, InferenceWarning, counted, some
from netreg.formula.family_names import family_and_link
from netreg.numerics.arrays import Array
from netreg.numerics.links import Probit

LEAST_DISPERSION = 1e-6
_OVERDISPERSED = 1.5  # times the Poisson family's variance
_PROBIT = Probit()


@dataclass(frozen=True)
class Family:
    """A distribution for the observed responses. Its methods work node by node.

    Attributes
    ----------
    trials : array
        The binomial's. It is one in the other families.
    scale : float
        The Gaussian's variance. It divides the prior's precision too.
    dispersion : float
        The negative binomial's a, in the variance mu + a mu^2.
    """

    y: Array
    trials: Array
    scale: float = 1.0
    dispersion: float = 0.0

    def take(self, rows: Array) -> Self:
        """Keep some nodes."""
        return replace(self, y=self.y[rows], trials=self.trials[rows])

    def mean(self, eta: Array) -> Array:
        """Return the mean of one trial."""
        raise NotImplementedError

    def link(self, mean: Array) -> Array:
        """Invert `mean`."""
        raise NotImplementedError

    def start(self) -> Array:
        """Return a finite predictor near each response."""
        raise NotImplementedError

    def kernel(self, eta: Array) -> Array:
        """Return the part of the log-likelihood that depends on the predictor."""
        raise NotImplementedError

    def constant(self) -> Array:
        """Return the rest of it."""
        raise NotImplementedError

    def saturated(self) -> Array:
        """Return the largest value of `kernel`."""
        raise NotImplementedError

    def information(self, eta: Array) -> tuple[Array, Array]:
        """Return Fisher's information, and its derivative."""
        raise NotImplementedError

    def variance(self, mean: Array) -> Array:
        """Return that of one trial, without a Gaussian's scale."""
        raise NotImplementedError

    def score(self, eta: Array) -> Array:
        """Return the derivative of `kernel`."""
        return (self.y - self.trials * self.mean(eta)) / self.scale

    def derivatives(self, eta: Array) -> tuple[Array, Array]:
        """Return the score, and minus its derivative."""
        return self.score(eta), self.information(eta)[0]


class Gaussian(Family):
    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: Array) -> Array:
        return mean

    def start(self) -> Array:
        return self.y

    def kernel(self, eta: Array) -> Array:
        return -((self.y - eta) ** 2) / (2 * self.scale)

    def constant(self) -> Array:
        return np.full(len(self.y), -np.log(2 * np.pi * self.scale) / 2)

    def saturated(self) -> Array:
        return np.zeros(len(self.y))

    def information(self, eta: Array) -> tuple[Array, Array]:
        return np.full(len(eta), 1 / self.scale), np.zeros(len(eta))

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)


class Binomial(Family):
    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def link(self, mean: Array) -> Array:
        return special.logit(mean)

    def start(self) -> Array:
        return self.link((self.y + 0.5) / (self.trials + 1))

    def kernel(self, eta: Array) -> Array:
        return self.y * eta - self.trials * np.logaddexp(0, eta)

    def constant(self) -> Array:
        return -np.log1p(self.trials) - special.betaln(self.y + 1, self.trials - self.y + 1)

    def saturated(self) -> Array:
        share = self.y / self.trials
        return -self.trials * (special.entr(share) + special.entr(1 - share))

    def information(self, eta: Array) -> tuple[Array, Array]:
        odds = np.exp(-np.abs(eta))
        weight = self.trials * odds / (1 + odds) ** 2
        return weight, -weight * np.tanh(eta / 2)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)


class ProbitBinomial(Binomial):
    def mean(self, eta: Array) -> Array:
        return _PROBIT.probability(eta)

    def link(self, mean: Array) -> Array:
        return _PROBIT.predictor(mean)

    def kernel(self, eta: Array) -> Array:
        return self.y * special.log_ndtr(eta) + (self.trials - self.y) * special.log_ndtr(-eta)

    def information(self, eta: Array) -> tuple[Array, Array]:
        (_, rise, rise_slope), (_, fall, fall_slope) = _PROBIT.zero(eta), _PROBIT.one(eta)
        return -self.trials * rise * fall, -self.trials * (rise_slope * fall + rise * fall_slope)

    def score(self, eta: Array) -> Array:
        return self.derivatives(eta)[0]

    def derivatives(self, eta: Array) -> tuple[Array, Array]:
        one, zero, failures = _PROBIT.one(eta), _PROBIT.zero(eta), self.trials - self.y
        return -self.y * one[1] - failures * zero[1], self.y * one[2] + failures * zero[2]


class Poisson(Family):
    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def start(self) -> Array:
        return np.log((self.y + self.y.mean()) / 2)

    def kernel(self, eta: Array) -> Array:
        return self.y * eta - self.mean(eta)

    def constant(self) -> Array:
        return -special.gammaln(self.y + 1)

    def saturated(self) -> Array:
        return special.xlogy(self.y, self.y) - self.y

    def information(self, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        return mean, mean

    def variance(self, mean: Array) -> Array:
        return mean * (1 + self.dispersion * mean)


class NegativeBinomial(Poisson):
    def kernel(self, eta: Array) -> Array:
        a = self.dispersion
        return self.y * eta - (self.y + 1 / a) * np.logaddexp(0, eta + np.log(a))

    def constant(self) -> Array:
        a, (counts, place) = self.dispersion, np.unique(self.y, return_inverse=True)
        values = counts * np.log(a) - special.betaln(1 / a, counts + 1) - np.log(counts + 1 / a)
        return values[place]

    def saturated(self) -> Array:
        a = self.dispersion
        return special.xlogy(self.y, self.y) - (self.y + 1 / a) * np.log1p(a * self.y)

    def information(self, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        weight = mean / (1 + self.dispersion * mean)
        return weight, weight / (1 + self.dispersion * mean)

    def score(self, eta: Array) -> Array:
        mean = self.mean(eta)
        return (self.y - mean) / (1 + self.dispersion * mean)

    def derivatives(self, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        spread = 1 + self.dispersion * mean
        return (self.y - mean) / spread, mean / spread * (1 + self.dispersion * self.y) / spread


def best_dispersion(family: Family, kernel: Callable[[Family], Array]) -> Family:
    """Maximise a log-likelihood, given without its constant, over the dispersion."""

    def loss(log_dispersion: float) -> float:
        trial = replace(family, dispersion=float(np.exp(log_dispersion)))
        return -float(np.sum(kernel(trial) + trial.constant()))

    bounds = np.log([LEAST_DISPERSION, 1e4])
    found = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-6}).x
    best = min([np.log(family.dispersion), bounds[0], found], key=loss)
    return replace(family, dispersion=float(np.exp(best)))


def overdispersion_warnings(ratio: float, n: int, fault: str) -> list[InferenceWarning]:
    """Warn if n counts have well over the Poisson family's variance, and say what follows."""
    if ratio <= _OVERDISPERSED + 3 * np.sqrt(2 / n):
        return []
    return [
        InferenceWarning(
            f"The counts vary {ratio:.1f} times as much as the Poisson family allows, so {fault}. "
            'Use family="negative_binomial", or add hot_zone=.'
        )
    ]


_FAMILIES: dict[str, dict[str, type[Family]]] = {
    "gaussian": {"identity": Gaussian},
    "binomial": {"logit": Binomial, "probit": ProbitBinomial},
    "poisson": {"log": Poisson},
    "negative_binomial": {"log": NegativeBinomial},
}
_TITLES = {"gaussian": "Gaussian", "poisson": "Poisson", "negative_binomial": "negative binomial"}


@dataclass(frozen=True)
class FamilySpec:
    """A family by name. `dispersion` is that of a negative binomial, if the user fixed it."""

    name: str
    dispersion: float | None = None
    link: str | None = None

    @property
    def _link(self) -> str:
        return self.link or next(iter(_FAMILIES[self.name]))

    @property
    def _class(self) -> type[Family]:
        return _FAMILIES[self.name][self._link]

    @property
    def is_count(self) -> bool:
        return issubclass(self._class, Poisson)

    @property
    def estimates_dispersion(self) -> bool:
        return self.name == "negative_binomial" and self.dispersion is None

    def mean(self, eta: Array) -> Array:
        """Return the mean of one trial."""
        return self._class(np.zeros(0), np.zeros(0)).mean(eta)

    def slope(self, eta: Array) -> Array:
        """Return its derivative."""
        if self.is_count:
            return self.mean(eta)
        # One trial's information is the squared slope over the variance.
        unit = self._class(np.zeros(0), np.ones(1))
        return np.sqrt(unit.information(eta)[0] * unit.variance(unit.mean(eta)))

    def checked(self, responses: Array, labels: pd.Index, name: str) -> Family:
        """Check the observed responses, shape (n, 1), or successes and failures, (n, 2)."""
        if responses.shape[1] > 1 + (self.name == "binomial"):
            raise FormulaError(
                "A node GLM takes one response, or for the binomial family cbind(successes, "
                f"failures), but this one has {name}."
            )
        y = responses[:, 0]
        trials = responses.sum(axis=1) if responses.shape[1] == 2 else np.ones(len(y))
        if self.name != "gaussian":
            bad = np.any((responses < 0) | (responses != np.round(responses)), axis=1)
            advice = "counts. For a rate, model the count with offset(log(exposure))"
            if self.name == "binomial":
                bad |= (y > trials) | (trials == 0)
                advice = "0 or 1, or cbind(successes, failures) with at least one trial"
            if bad.any():
                raise DataError(
                    f"The response {name} does not suit the {self.name} family at "
                    f"{counted(int(bad.sum()), 'node')}: {some(labels[bad])}. It must be {advice}."
                )
        share = y / trials
        at_limit = share[0] == 0 or (self.name == "binomial" and share[0] == 1)
        if np.ptp(share) == 0 and (self.name == "gaussian" or at_limit):
            raise DataError(
                f"The response {name} is {share[0]:g} at every node, so there is nothing to "
                "explain. Check the column."
            )
        scale = float(np.var(y)) if self.name == "gaussian" else 1.0
        dispersion = self.dispersion or (0.5 if self.estimates_dispersion else 0.0)
        return self._class(y, trials, scale, dispersion)

    def __str__(self) -> str:
        return f"{_TITLES.get(self.name, self.name)}, {self._link} link"


_INSTEAD = {
    "quasipoisson": 'Use family="negative_binomial", or "poisson" with fit(cov_type="robust").',
    "quasibinomial": 'Use family="binomial" with fit(cov_type="robust").',
    "zero_inflated_poisson": 'Use family="poisson" with hot_zone=True, which mixes two rates.',
    "gamma": 'Use family="gaussian" for the logarithm of the response.',
}


def read_family(family: Any, link: Any) -> FamilySpec:
    """Read names in any letter case, or a family of statsmodels'."""
    name, link = family_and_link(family, link, _FAMILIES, _INSTEAD)
    dispersion = None if isinstance(family, str | type) else getattr(family, "alpha", None)
    return FamilySpec(name, dispersion, link)
