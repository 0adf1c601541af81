"""`family=` and `link=`, as both GLMs read them."""

from collections.abc import Collection, Mapping
from typing import Any

from netreg.errors import EstimationError, some, suggestion

_OTHER_NAMES = dict.fromkeys(["negativebinomial", "negbin", "nb"], "negative_binomial")
_OTHER_NAMES |= dict.fromkeys(["inversepower", "inverse_power"], "inverse")
_OTHER_NAMES |= dict.fromkeys(["zip", "zero_inflated", "zeroinfl"], "zero_inflated_poisson")
_OTHER_NAMES |= {"quasi_poisson": "quasipoisson", "quasi_binomial": "quasibinomial"}


def family_and_link(
    family: Any, link: Any, links: Mapping[str, Collection[str]], advice: Mapping[str, str]
) -> tuple[str, str]:
    """Read each from a name in any letter case, or from an object of statsmodels'.

    `links` lists each family's, the default first. `advice` says what to use in place of some
    families that the model lacks.
    """
    name = _name(family)
    if name not in links:
        if name in advice:
            raise EstimationError(f"This model has no family {name!r}. {advice[name]}")
        hint = suggestion(name, links)
        if name in links["binomial"]:
            option = 'family="binomial"' if name == "logit" else f'link="{name}"'
            hint = f" For a {name} model, pass {option}."
        raise EstimationError(f"family={name!r} is not known.{hint} Choose from {some(links)}.")
    if not isinstance(family, str | type):
        if link is not None:
            raise EstimationError("A family object has its own link. Leave out link=.")
        link = family.link
    link = next(iter(links[name])) if link is None else _name(link)
    if link not in links[name]:
        raise EstimationError(
            f"The {name} family has no link {link!r} here. Choose from {some(links[name])}."
        )
    return name, link


def _name(given: Any) -> str:
    """A class of the user's own is not read by its name, which may be that of statsmodels'."""
    if not isinstance(given, str):
        kind = given if isinstance(given, type) else type(given)
        given = kind.__name__ if kind.__module__.startswith("statsmodels") else repr(given)
    name = "_".join(given.lower().replace("-", " ").split())
    return _OTHER_NAMES.get(name, name)
