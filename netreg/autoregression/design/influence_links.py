"""The links lambda = F(eta) between a node's attributes and its influence."""

from dataclasses import dataclass

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.links import BinaryLink, CLogLog, Expansion, Logit, Probit

_BOUNDED: dict[str, BinaryLink] = {"logit": Logit(), "probit": Probit(), "cloglog": CLogLog()}
LINKS = (*_BOUNDED, "exp")
_LARGEST = 150.0  # the square of its exponential is still a number


@dataclass(frozen=True)
class InfluenceLink:
    """One of `LINKS`. A signed link is 2F - 1 for a bounded F."""

    name: str
    signed: bool = False

    def __str__(self) -> str:
        return f"signed {self.name}" if self.signed else self.name

    @property
    def bounds(self) -> tuple[float, float]:
        """The limits of the influence."""
        return -1.0 if self.signed else 0.0, 1.0 if self.name in _BOUNDED else np.inf

    def covers(self, influence: float) -> bool:
        """Say whether some finite eta gives this influence."""
        return self.bounds[0] < influence < self.bounds[1]

    def expand(self, eta: Array) -> Expansion:
        """Return F, F' and F''."""
        if self.name not in _BOUNDED:
            values = np.exp(np.minimum(eta, _LARGEST))
            return values, values, values
        link = _BOUNDED[self.name]
        values, (first, second) = link.probability(eta), link.density(eta)
        return (2 * values - 1, 2 * first, 2 * second) if self.signed else (values, first, second)

    def predictor(self, influence: float) -> float:
        """Return the eta of an influence that the link covers."""
        if self.name not in _BOUNDED:
            return float(np.log(influence))
        p = (influence + 1) / 2 if self.signed else influence
        return float(_BOUNDED[self.name].predictor(np.asarray(p)))


EVERY_LINK = (*map(InfluenceLink, LINKS), *(InfluenceLink(name, True) for name in _BOUNDED))
