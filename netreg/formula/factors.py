"""R's functions that make a factor, or take it back to numbers."""

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import some
from netreg.formula.arithmetic import is_factor
from netreg.formula.columns import as_given, in_days
from netreg.formula.internals import (
    TRANSFORMS,
    is_marked_categorical,
    like,
    listed_levels,
    stateful_transform,
    unwrapped,
)


def factor(data: Any, *arguments: Any, labels: Any = None, **options: Any) -> Any:
    """formulaic's C, without the levels that do not occur, unless they are listed.

    `labels` renames the levels, as in R.
    """
    data = as_given(data)
    if labels is not None:
        column = pd.Series(unwrapped(data)).astype("category")
        levels = pd.Index(
            options.pop("levels", column.cat.remove_unused_categories().cat.categories)
        )
        if len(levels) != len(labels):
            raise ValueError(f"{len(labels)} labels need as many levels; list those with levels=")
        data = _labelled(levels.get_indexer(column), labels)
    if is_factor(data):
        data = pd.Series(unwrapped(data)).cat.remove_unused_categories()
    return TRANSFORMS["C"](data, *arguments, **options)


@stateful_transform
def relevel(values: Any, ref: Any, _state: Any = None) -> Any:
    """Make a level the baseline. As in R, a number that is no level is a position, from one."""
    column = pd.Series(as_given(unwrapped(values))).astype("category")
    levels = column.cat.categories
    found = [level for level in levels if level == ref or str(level) == str(ref)]
    if not found and isinstance(ref, Integral) and 1 <= int(ref) <= len(levels):
        found = [levels[int(ref) - 1]]
    if not found or not (column == found[0]).any():
        if _state:  # new data may lack it, and get the levels of the fit
            return like(values, column)
        raise ValueError(f"ref={ref!r} is not among the levels {some(column.unique(), 10)}")
    _state["found"] = True
    order = [found[0], *levels.drop(found[0])]
    return like(values, column.cat.reorder_categories(order, ordered=False))


@stateful_transform
def cut(
    values: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    _state: Any = None,
) -> pd.Series:
    """Divide numbers into intervals, named as R names them. A value outside them is missing.

    A number of intervals divides the range of the fit's data.
    """
    x, breaks = np.asarray(values, np.float64), in_days(breaks)
    if np.size(breaks) == 1:
        if "breaks" not in _state:
            _state["breaks"] = _even_breaks(x, np.ravel(breaks)[0]).tolist()
        breaks = _state["breaks"]
    ends = np.sort(np.asarray(breaks, np.float64))
    if np.any(ends[1:] == ends[:-1]):
        raise ValueError("the breaks are not all different")
    codes = np.searchsorted(ends, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == ends[0 if right else -1]] = 0 if right else len(ends) - 2
    codes[codes >= len(ends) - 1] = -1
    if labels is False:
        return pd.Series(codes + 1).where(codes >= 0)
    if labels is None:
        labels = _interval_names(ends, include_lowest, right, int(dig_lab))
    if len(labels) != len(ends) - 1:
        raise ValueError(f"{len(ends) - 1} intervals need as many labels, not {len(labels)}")
    return _labelled(codes, labels, ordered_result)


def _labelled(codes: Any, labels: Any, ordered: bool = False) -> pd.Series:
    """Levels with the same label become one, and the code -1 is missing."""
    merged, names = pd.factorize(pd.Series(list(labels)))
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], names, bool(ordered)))


def _even_breaks(x: Any, count: float) -> Any:
    if count < 2 or count != int(count):
        raise ValueError("give the breaks, or a number of intervals that is two or more")
    ends = np.linspace(np.nanmin(x), np.nanmax(x), int(count) + 1)
    ends[[0, -1]] += np.array([-1, 1]) * (ends[-1] - ends[0]) / 1000
    return ends


def _interval_names(ends: Any, include_lowest: bool, right: bool, fewest: int) -> list[str]:
    for digits in range(min(fewest, 17), 18):
        spelt = [f"{end + 0:.{digits}g}".replace("inf", " Inf").replace("- ", "-") for end in ends]
        if len(set(spelt)) == len(spelt):
            break
    opens, closes = "(]" if right else "[)"
    names = [f"{opens}{low},{high}{closes}" for low, high in pairwise(spelt)]
    if include_lowest:
        k = 0 if right else -1
        names[k] = f"[{names[k][1:-1]}]"
    return names


@stateful_transform
def as_numeric(values: Any, _state: Any = None, **options: Any) -> Any:
    """Count dates and durations in days, the first from 1970, and number a factor's words from one.

    New data get the numbers of the fit. A factor whose levels are numbers gives those.
    """
    is_marked, listed = is_marked_categorical(values), listed_levels(values)
    values = in_days(unwrapped(values))
    if is_marked or is_factor(values):
        column = pd.Series(values).astype("category")
        column = column if listed is None else column.cat.set_categories(listed)
        levels = pd.Series(column.cat.categories, dtype=object)
        if pd.to_numeric(levels, "coerce").isna().all():
            words = list(map(str, levels))
            known = pd.Index(dict.fromkeys([*_state.setdefault("levels", words), *words]))
            numbers = np.append(known.get_indexer(words) + 1.0, np.nan)
            return pd.Series(numbers[column.cat.codes])
    return pd.to_numeric(values, **options)
