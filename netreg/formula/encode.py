"""Evaluated factors to columns: formulaic's contrasts, interactions and rank reduction."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, FormulaError, some
from netreg.formula.arithmetic import is_factor
from netreg.formula.columns import as_given, check_labels
from netreg.formula.internals import (
    Formula,
    encodable,
    is_marked_categorical,
    like,
    listed_levels,
    product_of,
    unwrapped,
)
from netreg.numerics.arrays import Array

_MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class Columns:
    """A model matrix, shape (n, k), with its columns' names and the columns of each term."""

    matrix: Array
    names: tuple[str, ...]
    terms: Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Levels:
    """A factor without its dummy columns.

    Attributes
    ----------
    codes : array, shape (n,)
        Each node's level.
    baseline : int
        The level that treatment contrasts leave out.
    contrasts : DataFrame, shape (k, k - 1), or None
        Contrasts other than treatment ones.
    """

    codes: Array
    labels: tuple[str, ...]
    baseline: int = 0
    contrasts: pd.DataFrame | None = None


def is_categorical(value: Any) -> bool:
    """Say whether an evaluated factor is to be coded by contrasts."""
    return is_marked_categorical(value) or is_factor(value)


def categories(value: Any) -> pd.Index:
    """Return the levels of a categorical factor, as they are coded unless it lists its own."""
    return pd.Series(unwrapped(value)).astype("category").cat.categories


def check_levels(values: Any, name: str) -> None:
    """Refuse a factor that explains nothing or everything, before its dummies are allocated."""
    check_labels(values, name)
    n, n_levels = len(values), pd.Series(values).nunique()
    if n_levels < 2:
        raise DataError(f"The factor {name} has a single level. Remove it from the formula.")
    if n_levels >= n - 1 or n_levels * n > _MAX_CELLS:
        limit = "more parameters than the nodes allow" if n_levels >= n - 1 else "too many columns"
        raise DataError(
            f"The factor {name} has {n_levels:,} levels for {n:,} nodes, which gives {limit}. "
            "If it is an id, remove it; otherwise merge levels."
        )


def model_matrix(
    terms: Sequence[Sequence[str]], intercept: bool, values: Mapping[str, Any], n: int
) -> Columns:
    """Build the columns of the terms, given the value of each factor by its name."""
    listed = [product_of(term) for term in terms]
    constant = [product_of(["1"], "literal")] if intercept else []
    if not constant and not listed:
        return Columns(np.empty((n, 0)), (), {})
    for value in values.values():
        _check_listed(value)
    try:
        built: Any = Formula([*constant, *listed]).get_model_matrix(
            pd.DataFrame(index=pd.RangeIndex(n)),
            {name: encodable(value) for name, value in values.items()},
            na_action="ignore",
            output="pandas",
        )
    except (TypeError, ValueError, LookupError) as error:
        raise FormulaError(
            f"A factor's contrasts could not be built ({error}). To order its levels, write "
            "C(z, levels=[...])."
        ) from error
    check_distinct(list(built.model_spec.column_names))
    columns = {
        "Intercept" if term in constant else ":".join(f.expr for f in term.factors): tuple(indices)
        for term, indices in built.model_spec.term_indices.items()
    }
    return Columns(built.to_numpy(np.float64), tuple(map(str, built.columns)), columns)


def _check_listed(value: Any) -> None:
    """formulaic would only warn, and code the others as the baseline."""
    if (listed := listed_levels(value)) is None or not pd.api.types.is_list_like(listed):
        return
    if others := set(pd.Series(unwrapped(value)).unique()).difference(listed):
        raise DataError(
            "A factor has levels that are not among those listed for it: "
            f"{some(sorted(others, key=str))}. List them, with numbers as numbers and not as text."
        )


def check_distinct(names: list[str]) -> None:
    """Refuse a column whose name another parameter has."""
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise FormulaError(
            f"The column {clashes[0]!r} would share its name with another parameter. Rename it."
        )


def contrast_columns(value: Any, name: str) -> pd.DataFrame:
    """Code a factor as it would be beside an intercept, in columns named like ``T.b``."""
    coded = model_matrix([[name]], True, {name: value}, len(value))
    levels = [column[len(name) + 1 : -1] for column in coded.names[1:]]
    return pd.DataFrame(coded.matrix[:, 1:], columns=levels)


def levels_of(value: Any, name: str) -> Levels:
    """Number the levels that occur in a column, in the order and with the contrasts of C(...)."""
    check_labels(unwrapped(value), name)
    column = pd.Series(as_given(unwrapped(value))).reset_index(drop=True)
    codes, found = pd.factorize(column, sort=True)
    labels = tuple(map(str, found))
    if len(set(labels)) < len(labels):
        raise DataError(f"{name} has levels that differ in type alone, as 1 and '1' do. Use one.")
    if not is_marked_categorical(value) or len(found) < 2:
        return Levels(codes, labels)
    if len(found) ** 2 > _MAX_CELLS // 10:
        raise DataError(
            f"{name} has {len(found):,} levels, too many to take options. Order them in a "
            "pandas.Categorical instead."
        )
    once = like(value, pd.Series(found))
    dummies = model_matrix([[name]], False, {name: once}, len(found)).matrix
    order = np.argsort(dummies.argmax(axis=1))
    codes, labels = np.argsort(order)[codes], tuple(labels[level] for level in order)
    contrasts = contrast_columns(once, name).iloc[order]
    if not all(column.startswith("T.") for column in contrasts.columns):
        return Levels(codes, labels, contrasts=contrasts)
    return Levels(codes, labels, int(contrasts.to_numpy().any(axis=1).argmin()))
