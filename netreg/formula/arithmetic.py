"""Operators that compute as R's do: without overflow, and on truth values, not bits."""

import ast
import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, warn
from netreg.formula.internals import unwrapped
from netreg.formula.values import Incomplete

ARRAYS = np.ndarray | np.generic | pd.Series | pd.DataFrame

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
    kind = kind_of(value)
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
    whole = [array for array in map(np.asarray, operands) if array.dtype.kind in "iu"]
    if any(type(value) is int for value in operands) and any(np.any(a >> 1) for a in whole):
        warn(
            DataWarning(
                f"In {text}, every number but zero counts as true, as in R. For the bits of a "
                "number, use np.bitwise_and or np.bitwise_or."
            )
        )
    if any(np.asarray(value).dtype.kind not in "biuf" or is_factor(value) for value in operands):
        raise TypeError("&, | and ! take truth values or numbers; compare text with ==")
    truth = operation(*(value != 0 for value in operands))
    return truth.astype(np.int64) if len(whole) == 2 else truth


def equal(left: Any, right: Any, negated: bool) -> Any:
    """== or !=. As in R, a number equals the text that spells it, and text that number."""
    for column, single in ((left, right), (right, left)):
        if isinstance(column, pd.Series) and not isinstance(single, bool):
            kind = kind_of(column.cat.categories.to_series() if is_factor(column) else column)
            is_text = kind in "OUS" and pd.api.types.is_string_dtype(np.asarray(column))
            if (kind in "iuf" and isinstance(single, str)) or (
                is_text and isinstance(single, Real)
            ):
                return member(column, single) != negated
    return left != right if negated else left == right


def member(values: Any, among: Any) -> Any:
    """R's %in%. As there, a number matches the text that spells it."""
    if np.ndim(values := unwrapped(values)) == 0:
        return values in (list(among) if isinstance(among, pd.Series) else among)
    column = pd.Series(values)
    listed = pd.Series(list(among) if pd.api.types.is_list_like(among) else [as_moment(among)])
    plain = pd.Series(np.asarray(column)) if is_factor(column) else column
    if plain.dtype.kind == "M":
        return plain.isin(pd.to_datetime(listed))
    if (plain.dtype.kind in "iuf") == (listed.dtype.kind in "iuf") or plain.dtype.kind == "b":
        return plain.isin(listed)
    if plain.dtype.kind in "iuf":
        return plain.isin(pd.to_numeric(listed, errors="coerce").dropna())
    return plain.isin([*listed, *(f"{value:.15g}" for value in listed)])


def kind_of(value: Any) -> str:
    """Return NumPy's letter for the type of an array, and "O" for anything else."""
    return getattr(getattr(value, "dtype", None), "kind", "O") if isinstance(value, ARRAYS) else "O"


def is_factor(value: Any) -> bool:
    """Say whether a value is a Categorical."""
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
