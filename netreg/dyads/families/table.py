"""From a family's name, or one of statsmodels' families, to its likelihood."""

from dataclasses import dataclass
from typing import Any

from netreg.dyads.families.base import Family
from netreg.dyads.families.continuous import Gamma, Gaussian, Hurdle
from netreg.dyads.families.discrete import Bernoulli, Poisson, ZeroInflatedPoisson
from netreg.errors import FormulaError
from netreg.formula.family_names import family_and_link
from netreg.numerics import links

_LINKS: dict[str, dict[str, Any]] = {  # the first is the default, as in R and statsmodels
    "binomial": {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog},
    "poisson": {"log": links.Log},
    "gaussian": {"identity": links.Identity, "log": links.Log},
    "gamma": {"inverse": links.Inverse, "log": links.Log, "identity": links.Identity},
}
_OVERDISPERSED = (
    'For overdispersed counts, use family="poisson" with fit(cov_type="HC1"), whose standard '
    "errors allow any variance. For an excess of zeros, end the formula with | 1."
)
_INSTEAD = {
    "negative_binomial": _OVERDISPERSED,
    "quasipoisson": _OVERDISPERSED,
    "quasibinomial": 'Use family="binomial", with fit(cov_type="jackknife") if the nodes differ.',
    "zero_inflated_poisson": 'Use family="poisson", and end the formula with | 1.',
    "hurdle": 'Use family="gaussian" or "gamma", and end the formula with | 1.',
}


@dataclass(frozen=True)
class FamilySpec:
    """A family and a link by name. With two parts it is zero-inflated, or has a hurdle."""

    name: str
    link: str
    two_parts: bool

    @property
    def family(self) -> Family:
        link = _LINKS[self.name][self.link]()
        if self.name == "binomial":
            return Bernoulli(link)
        if self.name == "poisson":
            return ZeroInflatedPoisson() if self.two_parts else Poisson()
        values = (Gaussian if self.name == "gaussian" else Gamma)(link)
        return Hurdle(values) if self.two_parts else values

    @property
    def short_name(self) -> str:
        """That for a column of a table."""
        if self.name == "poisson":
            return "ZIP" if self.two_parts else "Poisson"
        name = self.link if self.name == "binomial" else self.name.replace("gaussian", "Gaussian")
        return f"{name} hurdle" if self.two_parts else name

    def __str__(self) -> str:
        name = self.name.capitalize() if self.name in ("poisson", "gaussian") else self.name
        if not self.two_parts:
            return f"{name}, {self.link} link"
        kind = f"zero-inflated {name}" if self.name == "poisson" else f"{name} with a hurdle"
        return f"{kind}, {self.link} link; logit link for the tie"


def read_family(family: Any, link: Any, two_parts: bool) -> FamilySpec:
    """Read the arguments of `gglm`."""
    name, link = family_and_link(family, link, _LINKS, _INSTEAD)
    if two_parts and name == "binomial":
        raise FormulaError(
            "A formula after | models whether a tie is possible, which a binary response cannot "
            'tell from the tie itself. Remove it, or pass family="poisson" for counts.'
        )
    return FamilySpec(name, link, two_parts)
