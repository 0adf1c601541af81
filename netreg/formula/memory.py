"""What a formula has learnt from the data of a fit, and applies to other data unchanged."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, counted, some

_SCALARS = bool | int | float | str | np.bool_ | np.number


@dataclass
class Memory:
    """Each entry is kept under the text of its expression.

    Attributes
    ----------
    transforms : dict
        The state of each call such as ``scale(x)`` or ``bs(x, 4)``.
    constants : dict
        Summaries such as ``mean(x)``, the caller's numbers and knots, and what a dot stood for.
    levels : dict
        Each factor's, in their order.
    columns, statistics : lists of str
        The names that were read from the data, and those that were the network's own.
    fitted : bool
        Whether it is being applied, and not filled.
    """

    transforms: dict[str, dict[Any, Any]] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, pd.Index] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    statistics: list[str] = field(default_factory=list)
    fitted: bool = False

    def applied(self) -> Memory:
        """Return a copy with which to evaluate new data."""
        return replace(copy.deepcopy(self), fitted=True)

    def constant(self, key: str, compute: Callable[[], Any]) -> Any:
        """Return what was computed first, if that is a number, a word or a collection of them."""
        if key in self.constants:
            return self.constants[key]
        if _is_plain(value := compute()):
            self.constants[key] = copy.deepcopy(value)
        return value

    def summary(self, key: str, value: Any) -> Any:
        """Return a call's value, or its first value if that was a single number or word."""
        if key not in self.constants and not isinstance(value, _SCALARS):
            return value
        return self.constants.setdefault(key, value)

    def as_levels(self, key: str, values: Any, name: str, labels: pd.Index) -> pd.Series:
        """Code values by the levels that a factor had. Any other is an error."""
        levels, column = self.levels[key], pd.Series(values).reset_index(drop=True)
        codes, found = pd.factorize(column)
        place = {level: k for k, level in enumerate(levels)}  # where 1 and 1.0 are the same
        codes = np.array([place.get(level, -1) for level in found])[codes]
        if (unseen := codes < 0).any():
            raise DataError(
                f"The factor {name} has levels that the fit has not seen: "
                f"{some(column[unseen].unique())}, in {counted(int(unseen.sum()), 'row')} such as "
                f"{some(labels[unseen][:3])}. Recode them as one of {some(levels, 10)}, or refit."
            )
        return pd.Series(pd.Categorical.from_codes(codes, levels))


def _is_plain(value: Any) -> bool:
    """A vector with a value for each node has become a Series by now, and is not plain."""
    if isinstance(value, dict):
        return all(map(_is_plain, [*value, *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray):
        return value.ndim < 2 and value.dtype.kind in "biuf"
    return isinstance(value, _SCALARS)
