"""From `family=` and the response to a law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, FormulaError, counted, some
from netreg.formula.family_names import family_and_link
from netreg.numerics.arrays import Array
from netreg.smoothing.families import Binomial, Gaussian, Law, NegativeBinomial, Poisson

_FAMILIES: dict[str, tuple[type[Law], str, str]] = {
    "gaussian": (Gaussian, "Gaussian", "identity"),
    "binomial": (Binomial, "binomial", "logit"),
    "poisson": (Poisson, "Poisson", "log"),
    "negative_binomial": (NegativeBinomial, "negative binomial", "log"),
}


@dataclass(frozen=True)
class Family:
    """A family by name. `dispersion` is that of a negative binomial, if the user fixed it."""

    name: str
    dispersion: float | None = None

    @property
    def is_count(self) -> bool:
        return issubclass(_FAMILIES[self.name][0], Poisson)

    @property
    def estimates_dispersion(self) -> bool:
        return self.name == "negative_binomial" and self.dispersion is None

    def mean(self, eta: Array) -> Array:
        """Return the mean of one trial."""
        return _FAMILIES[self.name][0](np.zeros(0), np.zeros(0)).mean(eta)

    def law(self, responses: Array, labels: pd.Index, name: str) -> Law:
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
        if np.ptp(share) == 0 and (self.name == "gaussian" or share[0] in (0, not self.is_count)):
            raise DataError(
                f"The response {name} is {share[0]:g} at every node, so there is nothing to "
                "explain. Check the column."
            )
        scale = float(np.var(y)) if self.name == "gaussian" else 1.0
        dispersion = self.dispersion or (0.5 if self.estimates_dispersion else 0.0)
        return _FAMILIES[self.name][0](y, trials, scale, dispersion)

    def __str__(self) -> str:
        return "{}, {} link".format(*_FAMILIES[self.name][1:])


def read_family(family: Any) -> Family:
    """Read a name in any letter case, or a family of statsmodels' with its default link."""
    name, _ = family_and_link(family, None, {name: row[2:] for name, row in _FAMILIES.items()})
    return Family(name, None if isinstance(family, str | type) else getattr(family, "alpha", None))
