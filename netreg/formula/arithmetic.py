"""Operators and calls that compute as R's do: without overflow, and on truth values, not bits."""

import ast
import datetime
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, collected_warnings, silenced, warn
from netreg.formula.internals import is_marked_categorical, unwrapped
from netreg.formula.values import Incomplete

_ARRAYS = np.ndarray | np.generic | pd.Series | pd.DataFrame

# A sum of truth values counts them, and a product or a power of integers cannot overflow.
AS_FLOATS: dict[type, str] = {
    **dict.fromkeys([ast.Add, ast.Sub, ast.USub, ast.Div], "b"),
    **dict.fromkeys([ast.Mult, ast.Pow, ast.MatMult], "biu"),
}
LOGICAL: dict[type, np.ufunc] = {
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    **dict.fromkeys([ast.Invert, ast.Not], np.logical_not),
}


def as_number(value: Any, kinds: str) -> Any:
    """Convert arrays whose dtype is of the given kinds to floats, and leave other arrays alone.

    Integers are converted as well if a sum of a few could overflow.
    """
    kind = _kind(value)
    is_huge = kind in "iu" and np.size(value) and max(np.max(value), -int(np.min(value))) >= 2**62
    return value.astype(np.float64) if kind in kinds or is_huge else as_moment(value)


def as_moment(value: Any) -> Any:
    """Let a single date stand beside a column of dates."""
    return pd.Timestamp(value) if type(value) is datetime.date else value


def comparable(value: Any, name: str, n: int) -> Any:
    """A comparison with NaN would be false, where in R it is missing."""
    if np.shape(value) == (n,) and (missing := np.asarray(pd.isna(value))).any():
        raise Incomplete(name, missing)
    return as_moment(value)


def logical(operation: np.ufunc, text: str, *operands: Any) -> Any:
    """Take every number but zero as true. Two integers give 0 and 1, and all else truth values."""
    if all(isinstance(value, set | frozenset) for value in operands) and len(operands) == 2:
        return (
            operands[0] & operands[1] if operation is np.logical_and else operands[0] | operands[1]
        )
    if any(type(value) is int and value not in (0, 1) for value in operands):
        warn(
            DataWarning(
                f"In {text}, every number but zero counts as true, as in R. For the bits of a "
                "number, use np.bitwise_and or np.bitwise_or."
            )
        )
    if any(np.asarray(value).dtype.kind not in "biuf" or _is_factor(value) for value in operands):
        raise TypeError("&, | and ! take truth values or numbers; compare text with ==")
    truth = operation(*(value != 0 for value in operands))
    are_whole = len(operands) == 2 and all(np.asarray(v).dtype.kind in "iu" for v in operands)
    return truth.astype(np.int64) if are_whole else truth


def member(values: Any, among: Any) -> Any:
    """R's %in%. As there, a number matches the text that spells it."""
    if np.ndim(values := unwrapped(values)) == 0:
        return values in (list(among) if isinstance(among, pd.Series) else among)
    column = pd.Series(values)
    listed = pd.Series(list(among) if pd.api.types.is_list_like(among) else [as_moment(among)])
    plain = pd.Series(np.asarray(column)) if _is_factor(column) else column
    if plain.dtype.kind == "M":
        return plain.isin(pd.to_datetime(listed))
    if (plain.dtype.kind in "iuf") == (listed.dtype.kind in "iuf") or plain.dtype.kind == "b":
        return plain.isin(listed)
    if plain.dtype.kind in "iuf":
        return plain.isin(pd.to_numeric(listed, errors="coerce").dropna())
    return plain.isin([*listed, *(f"{value:.15g}" for value in listed)])


def without_overflow(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call a function of integers with floats too, and take that result where the two differ.

    Integers must stay integers, since they index and name levels, and no list could hold every
    function that multiplies. Python's own integers, which cannot overflow, settle whether a
    difference is one of overflow, or of how a float is spelt or rounded.
    """
    owner = getattr(function, "__self__", None)
    given = [owner, *arguments, *options.values()]
    if not any(map(_has_integers, given)):
        return function(*arguments, **options)

    def call(dtype: type) -> Callable[[], Any]:
        own, *others = (_with_type(value, dtype) for value in given)
        method = getattr(own, function.__name__) if _has_integers(owner) else function
        named = dict(zip(options, others[len(arguments) :], strict=True))
        return partial(method, *others[: len(arguments)], **named)

    with_floats = call(np.float64)
    try:
        whole = function(*arguments, **options)
    except ValueError:  # as from a negative power
        if (real := _numbers_from(with_floats)) is None:
            raise
        return real
    if (
        not _is_numbers(whole)
        or (real := _numbers_from(with_floats)) is None
        or _agree(whole, real)
    ):
        return whole
    exact = _numbers_from(call(object), "biufO")
    return whole if exact is not None and _agree(whole, exact) else real


def _kind(value: Any) -> str:
    return (
        getattr(getattr(value, "dtype", None), "kind", "O") if isinstance(value, _ARRAYS) else "O"
    )


def _is_factor(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def _has_integers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_integers, value))
    if isinstance(value, pd.DataFrame):
        return any(dtype.kind in "iu" for dtype in value.dtypes)
    return _kind(value) in "iu" and not is_marked_categorical(value)


def _with_type(value: Any, dtype: type) -> Any:
    if not _has_integers(value):
        return value
    if isinstance(value, list | tuple):
        return [_with_type(item, dtype) for item in value]
    if isinstance(value, pd.DataFrame):
        return value.astype({k: dtype for k, own in value.dtypes.items() if own.kind in "iu"})
    return value.astype(dtype)


def _is_numbers(value: Any, kinds: str = "biuf") -> bool:
    if is_marked_categorical(value) or _is_factor(value):
        return False
    return isinstance(value, _ARRAYS | int | float) and np.asarray(value).dtype.kind in kinds


def _numbers_from(call: Callable[[], Any], kinds: str = "biuf") -> Any:
    try:
        with silenced(), collected_warnings():
            value = call()
            np.asarray(value, np.float64)
    except Exception:  # it needs integers
        return None
    return value if _is_numbers(value, kinds) else None


def _agree(one: Any, other: Any) -> bool:
    a, b = np.asarray(one, np.float64), np.asarray(other, np.float64)
    return a.shape != b.shape or np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)
