"""Every variable as one of a few kinds, whatever type stores it.

The kinds are truth values (bool), whole numbers (int64), other numbers (float64), dates and
durations, factors (Categorical), and labels, which are text or other objects.
"""

import datetime
import numbers
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, some, warn
from netreg.files.numbers import NEGATIVES, is_accounting
from netreg.formula.values import check_complete

_UNITS = "[%$€£,]"
_WERE_DAYS = "netreg_were_days"
_NUMBER = numbers.Real | Decimal | np.bool_
_DATES = r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9].*)?"


def as_column(values: pd.Series, name: str) -> pd.Series:
    """Return a complete copy, numbered 0..n-1, in the type of its kind.

    Narrow types overflow or round silently: the logarithm of an int8 has three digits.
    """
    if is_geometry(values):
        check_complete(np.where(values.isna(), np.nan, 0), name)
        return values.reset_index(drop=True)
    column = of_its_kind(values.reset_index(drop=True), name)
    check_complete(column, name)
    return column


def is_geometry(column: Any) -> bool:
    """Say whether a column holds the shapes of a map."""
    return getattr(getattr(column, "dtype", None), "name", None) == "geometry"


def of_its_kind(column: pd.Series, name: str) -> pd.Series:
    """Convert a column that is numbered 0..n-1. A missing value stays missing."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.copy()
    if isinstance(dtype, pd.ArrowDtype):
        column = _from_arrow(column)
    elif isinstance(dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype == object:
        column = _from_objects(column, name)
    kind = column.dtype.kind
    if kind in "mM":
        return column.copy()
    if kind not in "biuf":
        return column
    if kind == "f" or column.hasnans:
        return pd.Series(column.to_numpy(np.float64, copy=True, na_value=np.nan))
    wide: type = bool if kind == "b" else np.int64
    if kind == "u" and column.max() >= 2**63:  # as floats, long ids would become equal
        wide = np.uint64
    return pd.Series(column.to_numpy(wide, copy=True))


def _from_arrow(column: pd.Series) -> pd.Series:
    import pyarrow

    array = pyarrow.array(column)
    converted = array.to_pandas(integer_object_nulls=True)
    is_unordered = pyarrow.types.is_dictionary(array.type) and not array.type.ordered
    return pd.Series(converted.cat.as_unordered() if is_unordered else converted)


def _from_objects(column: pd.Series, name: str) -> pd.Series:
    inferred, known = pd.api.types.infer_dtype(column), column.dropna()
    if inferred == "string" or known.empty:
        return column.infer_objects()
    first = known.iloc[0]
    if isinstance(first, datetime.date | np.datetime64) and inferred != "mixed":
        zones = {getattr(value, "tzinfo", None) for value in known.unique()}
        dates = pd.to_datetime(column, utc=len(zones) > 1 and None not in zones, errors="coerce")
        if dates.isna().sum() > len(column) - len(known):
            raise DataError(f"{name} holds dates with and without a time zone, or out of range.")
        dates.attrs[_WERE_DAYS] = not isinstance(first, datetime.datetime | np.datetime64)
        return dates
    if inferred in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column)
    if inferred in ("integer", "boolean") and len(known) == len(column):
        whole = (
            column.astype(bool) if inferred == "boolean" else pd.Series(column.map(int).tolist())
        )
        return whole if whole.dtype != object else column.astype(np.float64)
    if isinstance(first, _NUMBER) and all(issubclass(t, _NUMBER) for t in {*map(type, known)}):
        return column.where(column.notna(), np.nan).astype(np.float64)
    return column


def were_days(column: Any) -> bool:
    """Say whether a column holds dates that came as Python's, without a time of day."""
    is_dates = isinstance(column, pd.Series) and column.dtype.kind == "M"
    return is_dates and bool(column.attrs.get(_WERE_DAYS))


def as_given(column: Any) -> Any:
    """Return such dates as they came, to name a factor's levels or to go to a function."""
    return column.dt.date if were_days(column) else column


def in_days(values: Any) -> Any:
    """Count dates and durations in days, the first from 1970. Return anything else as it is."""
    if isinstance(values, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return in_days([values])[0]
    if not isinstance(values, list | np.ndarray | pd.Series | pd.Index) or np.ndim(values) != 1:
        return values
    column = pd.Series(values)
    if column.dtype == object:
        column = _from_objects(column, "It")
    if column.dtype.kind == "M":
        column = column.dt.tz_convert(None) if column.dt.tz else column
        column = column - np.datetime64(0, "s")
    return column / np.timedelta64(1, "D") if column.dtype.kind == "m" else values


def as_categories(column: pd.Series, name: str, labels: pd.Index) -> pd.Series:
    """Make a factor of labels, unless they look like numbers or dates that were read as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    check_labels(column, name)
    factor = column.astype("category")
    levels = pd.Series(factor.cat.categories, dtype=object)
    text = levels.astype(str).str.replace(_UNITS, "", regex=True)
    plain, negative = pd.to_numeric(text, "coerce").notna(), is_accounting(text)
    numeric = plain | (negative & plain.any())
    if numeric.sum() > 10 and numeric.mean() > 0.5:
        words = np.flatnonzero(factor.isin(levels[~plain]))
        where = f", because of {some(levels[~plain])} in rows {some(labels[words])}"
        raise DataError(
            f"{name} looks like numbers but is stored as text{where if len(words) else ''}. "
            + f"Some are written {NEGATIVES}. " * bool(negative.any())
            + f"Convert it with pandas.to_numeric, or write C({name}) if it is a factor."
        )
    if isinstance(levels[0], pd.Period | datetime.time) or text.str.fullmatch(_DATES).all():
        warn(
            DataWarning(
                f"{name} holds dates or times, and became a factor of {len(levels):,} levels. If "
                f"that is meant, write C({name}). For one slope, convert it to dates with pandas "
                f"and write as.numeric({name})."
            )
        )
    return factor


def check_labels(column: Any, name: str) -> None:
    """Refuse values that cannot be the levels of a factor, as shapes and lists cannot."""
    if is_geometry(column):
        raise DataError(
            f"{name} holds the geometry of a map, which is no variable. Use a number that it "
            f"gives, such as {name}.area or {name}.centroid.x."
        )
    if getattr(column, "dtype", None) != np.dtype(object) or np.ndim(column) != 1:
        return
    try:
        distinct = pd.unique(np.asarray(column))
        sorted(value for value in distinct[:1000] if not isinstance(value, str | _NUMBER | Enum))
    except (TypeError, ValueError):
        kinds = sorted({type(value).__name__ for value in np.asarray(column)[:1000]})
        raise DataError(
            f"{name} holds objects of the type {some(kinds)}, which are neither numbers nor labels "
            "that can be sorted. Convert them to numbers or to text."
        ) from None
