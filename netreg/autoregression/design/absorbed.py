"""The factors after the bar, as in ``y ~ W(y) + x | school + cohort``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.errors import DataError, FormulaError
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import display_name, parse_expression
from netreg.formula.internals import unwrapped
from netreg.formula.parser import DOT
from netreg.formula.spec import FormulaSpec, Term
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class AbsorbedFactor:
    """A factor whose levels have effects of their own. `codes` gives each row's level."""

    name: str
    codes: Array
    levels: pd.Index


def absorbed_terms(spec: FormulaSpec) -> tuple[Term, ...]:
    """Return the terms after the bar, if there is one."""
    if len(spec.parts) > 2 or spec.options:
        raise FormulaError(
            f"After a |, this formula takes the factors to absorb, as in y ~ x | a + b, and "
            f"nothing more. Shorten {str(spec)!r}. A link belongs in the formula given as "
            "influence=."
        )
    terms = tuple(term for part in spec.parts[1:] for term in part.terms)
    if len(spec.parts) > 1 and (not terms or any(DOT in term for term in terms)):
        raise FormulaError(
            f"After the | of {str(spec)!r}, name the factors to absorb, as in y ~ x | school. Or "
            "remove that part."
        )
    return terms


def absorbed_factors(spec: FormulaSpec, evaluator: Evaluator) -> tuple[AbsorbedFactor, ...]:
    """Number the levels of each term. ``a:b`` has one for each pair that occurs."""
    return tuple(_factor(term, evaluator) for term in absorbed_terms(spec))


def _factor(term: Term, evaluator: Evaluator) -> AbsorbedFactor:
    name = ":".join(map(display_name, term))
    columns = [unwrapped(evaluator.per_node(parse_expression(factor))) for factor in term]
    if any(np.ndim(column) != 1 for column in columns):
        raise DataError(f"{name} has several columns, so it cannot be absorbed. Give one.")
    values = pd.Index(columns[0]) if len(term) == 1 else pd.MultiIndex.from_arrays(columns)
    try:
        codes, levels = values.factorize(sort=True)
    except TypeError:
        raise DataError(f"{name} holds values that cannot be sorted. Use one type.") from None
    return AbsorbedFactor(name, codes, pd.Index(levels.to_numpy(), name=name, tupleize_cols=False))
