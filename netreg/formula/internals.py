"""All that netreg takes from formulaic, much of which lies below its documented interface.

setup.cfg therefore admits only the minor versions of formulaic that the tests have run with.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd
from formulaic import FactorValues
from formulaic import Formula as Formula
from formulaic.errors import DataMismatchWarning as DataMismatchWarning
from formulaic.errors import FormulaicError as FormulaicError
from formulaic.parser import DefaultFormulaParser as DefaultFormulaParser
from formulaic.parser.algos import tokenize as tokenize
from formulaic.parser.types import Factor, Term
from formulaic.parser.types import Token as Token
from formulaic.transforms import TRANSFORMS as TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval


def evaluate(code: str, environment: dict[str, Any]) -> Any:
    """Evaluate Python code as formulaic does a factor."""
    return stateful_eval(code, environment, None, {}, None)


def with_state(function: Any, states: dict[str, Any], key: str) -> Any:
    """Bind states[key] to a function that learns from its data, as scale() does; or return None."""
    if getattr(function, "__is_stateful_transform__", False) is not True:
        return None
    return partial(function, _state=states.setdefault(key, {}))


def product_of(names: Iterable[str], how: str = "lookup") -> Term:
    """Return the term of some factors, which are looked up by name or are a "literal"."""
    return Term([Factor(name, eval_method=how) for name in names])


def unwrapped(value: Any) -> Any:
    """Return the data inside formulaic's wrapper."""
    return value.__wrapped__ if isinstance(value, FactorValues) else value


def column_names(value: Any) -> Any:
    """Return the names that a transform such as poly() gave to its columns, if any."""
    return value.__formulaic_metadata__.column_names if isinstance(value, FactorValues) else None


def is_marked_categorical(value: Any) -> bool:
    """Say whether a value came from C(...)."""
    return (
        isinstance(value, FactorValues)
        and value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    )


def like(value: Any, data: pd.Series) -> Any:
    """Give data the contrasts of a value that came from C(...)."""
    if not is_marked_categorical(value):
        return data
    return FactorValues(data, metadata=value.__formulaic_metadata__)
