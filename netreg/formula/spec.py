"""The frozen description of a formula, which needs no data."""

from dataclasses import dataclass
from typing import Any

Term = tuple[str, ...]
"""The factors of a term: one for a main effect, several for an interaction."""


@dataclass(frozen=True)
class Part:
    """The terms between the ``~`` and a ``|``, or after a ``|``.

    Attributes
    ----------
    terms : tuple of tuple of str
        Each term's factors, main effects first. A ``.`` stays a term until there are data.
    intercept : bool
    text : str
        The part in a standard spelling.
    """

    terms: tuple[Term, ...]
    intercept: bool
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, repr=False)
class FormulaSpec:
    """A parsed formula, as returned by `parse`. It can be compared, hashed and printed.

    Attributes
    ----------
    responses : tuple of str
        The expressions left of the ``~``.
    parts : tuple of Part
        The right side, cut at each ``|``.
    options : tuple of (name, value)
        Settings after the last ``|``, such as ``link="exp"``.

    Examples
    --------
    >>> import netreg as nr
    >>> spec = nr.parse("log(y) ~ W(log(y)) + a*b - 1")
    >>> spec.responses, spec.terms, spec.intercept
    (('log(y)',), ('W(log(y))', 'a', 'b', 'a:b'), False)
    """

    responses: tuple[str, ...]
    parts: tuple[Part, ...]
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the first part, without the intercept."""
        return tuple(":".join(term) for term in self.parts[0].terms)

    @property
    def intercept(self) -> bool:
        """Whether the first part has an intercept."""
        return self.parts[0].intercept

    def __str__(self) -> str:
        left = ", ".join(self.responses)
        if len(self.responses) > 1:
            left = f"cbind({left})"
        right = [str(part) for part in self.parts]
        if self.options:
            right.append(", ".join(f"{name}={value!r}" for name, value in self.options))
        return f"{left} ~ {' | '.join(right)}".strip()

    def __repr__(self) -> str:
        return f"FormulaSpec({str(self)!r})"
