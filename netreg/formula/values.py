"""Checks and conversions of the values that a formula reads and produces."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, some
from netreg.numerics.arrays import Array

_UNITS = "[%$€£,]"


class Incomplete(DataError):
    """Some rows of a variable are missing or infinite. The design drops them or reports them.

    Where it concerns only some periods of a panel, `positions` has its rows in the given table.
    """

    positions: Array | None = None

    def __init__(self, name: str, rows: Array, infinite: Array | None = None) -> None:
        super().__init__(f"{name} has missing or infinite values.")
        self.name, self.rows, self.infinite = name, rows, infinite


@contextmanager
def located(positions: Array) -> Iterator[None]:
    """Say which rows of the given table an evaluation is on, in case that some are incomplete."""
    try:
        yield
    except Incomplete as gap:
        if gap.positions is None:
            gap.positions = positions[gap.rows]
        raise


def check_complete(values: Any, name: str) -> None:
    """Raise `Incomplete` if any row of an (n,) or (n, k) array is missing or infinite."""
    array = np.asarray(values)
    bad = ~np.isfinite(array) if array.dtype.kind == "f" else pd.isna(array)
    if bad.any():
        masks = (bad, bad & ~pd.isna(array))
        raise Incomplete(name, *(mask.reshape(len(bad), -1).any(axis=1) for mask in masks))


def as_column(values: pd.Series, name: str) -> pd.Series:
    """Return a complete copy, numbered 0..n-1, with numbers in full precision.

    Narrow types overflow or round silently: the logarithm of an int8 has three digits.
    """
    check_complete(values, name)
    column = values.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype == object:
        column = column.infer_objects()
        if pd.api.types.infer_dtype(column) in ("decimal", "mixed-integer-float"):
            column = column.astype(np.float64)
        check_complete(column, name)
    wide = {"b": bool, "i": np.int64, "u": np.int64, "f": np.float64}.get(column.dtype.kind)
    if column.dtype.kind == "u" and column.max() >= 2**63:
        wide = np.float64
    return column if wide is None else pd.Series(column.to_numpy(wide, copy=True))


def as_number(value: Any, kinds: str) -> Any:
    """Convert arrays whose dtype is of the given kinds to floats, and leave all else alone."""
    return (
        value.astype(np.float64) if getattr(value, "dtype", np.dtype("O")).kind in kinds else value
    )


def as_categories(column: pd.Series, name: str, labels: pd.Index) -> pd.Series:
    """Make a factor of text, unless it looks like numbers that were read as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    factor = column.astype("category")
    levels = pd.Series(factor.cat.categories, dtype=object)
    numeric = pd.to_numeric(
        levels.astype(str).str.replace(_UNITS, "", regex=True), "coerce"
    ).notna()
    if numeric.sum() > 10 and numeric.mean() > 0.5:
        words = np.flatnonzero(factor.isin(levels[~numeric]))
        where = f", because of {some(levels[~numeric])} in rows {some(labels[words])}"
        raise DataError(
            f"{name} looks like numbers but is stored as text{where if len(words) else ''}. "
            f"Convert it with pandas.to_numeric, or write C({name}) if it is a factor."
        )
    return factor
