"""What a formula has learnt from the data of a fit, and applies to other data unchanged."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import (
    DataError,
    DataWarning,
    FileError,
    FormulaError,
    counted,
    some,
    suggestion,
    warn,
)
from netreg.formula.arithmetic import as_moment
from netreg.formula.functions import FUNCTIONS
from netreg.formula.names import Namespace
from netreg.numerics.arrays import Array
from netreg.storage.values import Encoder

_SCALARS = bool | int | float | str | np.bool_ | np.number
_ARRAYS = np.ndarray | pd.Series | pd.DataFrame
_MOST_NUMBERS = 1000


@dataclass
class TransformState:
    """What a formula has learnt from the data, under the text of each expression.

    Attributes
    ----------
    transforms : dict
        The state of each call such as ``scale(x)`` or ``bs(x, 4)``.
    constants : dict
        Summaries such as ``mean(x)``, the caller's numbers and knots, and what a dot stood for.
    levels : dict
        Each factor's, in their order; and those declared for a Categorical inside an expression.
    columns, statistics, vectors, functions : lists of str
        The names that were the data's, the network's, and the caller's variables with a value for
        each node and functions.
    fitted : bool
        Whether it is being applied, and not filled.
    """

    transforms: dict[str, dict[Any, Any]] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, pd.Index] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    statistics: list[str] = field(default_factory=list)
    vectors: list[str] = field(default_factory=list)
    functions: list[str] = field(default_factory=list)
    fitted: bool = False

    def applied(self) -> TransformState:
        """Return a copy with which to evaluate new data."""
        return replace(copy.deepcopy(self), fitted=True)

    def constant(self, key: str, compute: Callable[[], Any]) -> Any:
        """Return what was computed first, if that is a number, a word or a collection of them."""
        if key in self.constants:
            return self.constants[key]
        if _is_plain(value := compute()):
            self.constants[key] = copy.deepcopy(value)
        return value

    def summary(self, key: str, n: int, value: Any) -> Any:
        """Return a call's value on n nodes; or its first, if that was one or a few numbers."""
        is_vector = isinstance(value, np.ndarray | pd.Series) and value.ndim == 1
        is_short = is_vector and value.dtype.kind in "biuf" and n != len(value) <= _MOST_NUMBERS
        if key in self.constants or isinstance(value, _SCALARS) or (is_short and not self.fitted):
            return self.constants.setdefault(key, value)
        return value

    def variable(self, name: str, names: Namespace) -> Any:
        """Look a name up. On new data, it must be the kind of thing that it was."""
        root, table = names.root(name), names.nodes.table
        if not self.fitted:
            value = names.value(name, self._remembered)
            owner = getattr(value, "__self__", value)  # of a method such as x.clip
            if root in table.columns:
                self.columns.append(root)
            elif names.is_statistic(name):
                self.statistics.append(name)
            elif isinstance(owner, _ARRAYS) and owner.shape[:1] == (len(table),):
                self.vectors.append(name)
            return value
        if name in self.statistics:
            return names.network_only().value(name)
        if root not in table.columns:
            if name in self.vectors:
                raise DataError(
                    f"In the fit, {name} was a variable of yours, which need not follow these "
                    "rows. Pass data that have it as a column."
                )
            for column in self.columns:
                if f"{name}.".casefold().startswith(f"{column}.".casefold()):
                    hint = suggestion(column, table.columns)
                    raise DataError(f"The data lack the column {column!r} of the fit.{hint}")
        if ".cat." in name and root in table.columns and _declared(root) not in self.constants:
            _check_all_levels_occur(table[root], name)
        return names.value(name, self._as_remembered)

    def _remembered(self, name: str, column: pd.Series) -> pd.Series:
        """Keep all levels of a Categorical and their order, which an expression may read.

        Levels that no file can hold are not kept, since the fit could then not be saved.
        """
        if isinstance(column.dtype, pd.CategoricalDtype):
            self.constants[_declared(name)] = bool(column.cat.ordered)
            with suppress(FileError):
                if (levels := column.cat.categories).dtype == object:
                    Encoder()(levels)
                self.levels[_declared(name)] = levels
        return column

    def _as_remembered(self, name: str, column: pd.Series) -> pd.Series:
        """Give a column the levels that it had. Any other comes last, unless they have an order."""
        if (levels := self.levels.get(_declared(name))) is None:
            return column
        ordered = self.constants[_declared(name)]
        codes, found = _codes(column, levels)
        if ordered and (codes < 0).any():
            own = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else []
            if list(own[: len(levels)]) == list(levels):
                return column
            raise DataError(
                f"The ordered factor {name} has levels that the fit has not seen: "
                f"{some(column[codes < 0].unique())}. Recode them as one of {some(levels, 10)}."
            )
        if (codes < 0).any():
            levels = levels.append(pd.Index(found))
            codes = _codes(column, levels)[0]
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))

    def function(self, name: str, names: Namespace) -> Any:
        """Look a function up. It stays the caller's, or the built-in one, as it was."""
        is_callers = callable(names.scope.get(name))
        if not self.fitted:
            self.functions += [name] * is_callers
        elif name in self.functions and not is_callers:
            raise FormulaError(
                f"In the fit, {name}() was a function of yours. Define it where you call this."
            )
        elif is_callers and name not in self.functions:
            return replace(names, scope={}).function(name)
        if "." in name and not is_callers and name not in FUNCTIONS:  # such as x.clip or np.log
            return self.variable(name, names)
        return names.function(name)

    def as_levels(self, key: str, values: Any, name: str, labels: pd.Index) -> pd.Series:
        """Code values by the levels that a factor had. Any other is an error."""
        levels, column = self.levels[key], pd.Series(values).reset_index(drop=True)
        codes = _codes(column, levels)[0]
        if (unseen := codes < 0).any():
            raise DataError(
                f"The factor {name} has levels that the fit has not seen: "
                f"{some(column[unseen].unique())}, in {counted(int(unseen.sum()), 'row')} such as "
                f"{some(labels[unseen][:3])}. Recode them as one of {some(levels, 10)}, or refit."
            )
        return pd.Series(pd.Categorical.from_codes(codes, levels))


def _declared(name: str) -> str:
    return f"declared for {name}"


def _check_all_levels_occur(column: pd.Series, name: str) -> None:
    """The first files did not keep a factor's declared levels, and numbered those that occurred."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() < len(
        column.cat.categories
    ):
        warn(
            DataWarning(
                f"{name} counts levels that do not occur here. This saved fit left out any that "
                "did not occur in its own data, so if there were such, refit it."
            )
        )


def _codes(column: pd.Series, levels: pd.Index) -> tuple[Array, list[Any]]:
    """Return each value's level or -1, and the values without one. 1 and 1.0 are the same."""
    codes, found = pd.factorize(column)
    place = {as_moment(level): k for k, level in enumerate(levels)}
    places = np.array([place.get(as_moment(value), -1) for value in found])
    return places[codes], [value for value, k in zip(found, places, strict=True) if k < 0]


def _is_plain(value: Any) -> bool:
    """A vector with a value for each node has become a Series by now, and is not plain."""
    if isinstance(value, dict):
        return all(map(_is_plain, [*value, *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray):
        return value.ndim < 2 and value.dtype.kind in "biuf"
    return isinstance(value, _SCALARS)
