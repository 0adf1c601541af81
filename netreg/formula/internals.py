"""All that netreg takes from formulaic, much of which lies below its documented interface.

setup.cfg therefore admits only the minor versions of formulaic that the tests have run with.
"""

import inspect
from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd
from formulaic import FactorValues
from formulaic import Formula as Formula
from formulaic.errors import FormulaicError as FormulaicError
from formulaic.parser import DefaultFormulaParser as DefaultFormulaParser
from formulaic.parser.algos import tokenize as tokenize
from formulaic.parser.types import Factor, Term
from formulaic.parser.types import Token as Token
from formulaic.transforms import TRANSFORMS as TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval
from formulaic.utils.stateful_transforms import stateful_transform as stateful_transform


def evaluate(code: str, environment: dict[str, Any]) -> Any:
    """Evaluate Python code as formulaic does a factor."""
    return stateful_eval(code, environment, None, {}, None)


def with_state(function: Any, states: dict[str, Any], key: str) -> Any:
    """Bind states[key] to a function that learns from its data, as scale() does; or return None."""
    if getattr(function, "__is_stateful_transform__", False) is not True:
        return None
    return remembering(function, states.setdefault(key, {}))


def remembering(function: Any, state: dict[str, Any]) -> Any:
    """Let such a function keep what it learns in a dict."""
    return partial(function, _state=state)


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


def spanning_intercept(table: pd.DataFrame) -> Any:
    """Mark columns that add up to a constant, of which the first is dropped where it is aliased."""
    return FactorValues(table, kind="numerical", spans_intercept=True, drop_field=table.columns[0])


def spans_intercept(value: Any) -> bool:
    """Say whether a value came from `spanning_intercept`."""
    is_table = isinstance(value, FactorValues) and isinstance(unwrapped(value), pd.DataFrame)
    return is_table and value.__formulaic_metadata__.spans_intercept


def encodable(value: Any) -> Any:
    """Return a factor as formulaic must have it, which drops a column from a dict alone."""
    if not spans_intercept(value):
        return value
    return FactorValues(dict(unwrapped(value).items()), metadata=value.__formulaic_metadata__)


def listed_levels(value: Any) -> Any:
    """Return the levels that C(..., levels=) was given, if any."""
    if not is_marked_categorical(value):
        return None
    return inspect.getclosurevars(value.__formulaic_metadata__.encoder).nonlocals.get("levels")


def like(value: Any, data: pd.Series | pd.DataFrame) -> Any:
    """Give data the contrasts of a value that came from C(...), or another's mark."""
    if not (is_marked_categorical(value) or spans_intercept(value)):
        return data
    return FactorValues(data, metadata=value.__formulaic_metadata__)
