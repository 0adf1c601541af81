"""Calling a function so that the type which stores its arguments does not mislead."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, collected_warnings, silenced, warn
from netreg.formula.arithmetic import ARRAYS, is_factor, kind_of, member
from netreg.formula.columns import as_given, were_days
from netreg.formula.internals import is_marked_categorical


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def __call__(self) -> Any:
        return self.function(*self.arguments, **self.options)

    @property
    def owner(self) -> Any:
        """The column of a method such as x.clip."""
        return getattr(self.function, "__self__", None)

    def has(self, test: Callable[[Any], bool]) -> bool:
        return any(map(test, [self.owner, *self.arguments, *self.options.values()]))

    def converted(self, test: Callable[[Any], bool], convert: Callable[[Any], Any]) -> "_Call":
        def new(value: Any) -> Any:
            return convert(value) if test(value) else value

        function = self.function
        if test(self.owner):
            function = getattr(convert(self.owner), function.__name__)
        options = {name: new(value) for name, value in self.options.items()}
        return _Call(function, tuple(map(new, self.arguments)), options)


def checked_call(
    text: str, function: Callable[..., Any], /, *arguments: Any, **options: Any
) -> Any:
    """Return the value of the call that a formula spells as `text`."""
    call = _Call(function, arguments, options)
    if kind_of(call.owner) == "M" and function.__name__ == "isin" and len(arguments) == 1:
        return member(call.owner, arguments[0])  # pandas would match no plain date
    if call.has(were_days):
        try:
            return _without_overflow(call.converted(were_days, as_given))
        except Exception:  # it is written for pandas' own dates
            pass
    value = _without_overflow(call)
    if call.has(_is_time) and _is_numbers(value):
        other = _numbers_from(lambda: call.converted(_is_time, _in_another_unit)())
        if other is not None and not _agree(value, other, 0.5):  # units differ 1,000-fold
            warn(
                DataWarning(
                    f"{text} counts time in whichever unit stores it, from seconds to nanoseconds, "
                    "so other data may put it on another scale. as.numeric() always gives days."
                )
            )
    return value


def _without_overflow(call: _Call) -> Any:
    """Call a function of integers with floats too, and take that result where the two differ.

    Integers must stay integers, since they index and name levels, and no list could hold every
    function that multiplies. Python's own integers, which cannot overflow, settle whether a
    difference is one of overflow, or of how a float is spelt or rounded.
    """
    if not call.has(_has_integers):
        return call()

    def taking(dtype: type) -> _Call:
        return call.converted(_has_integers, lambda value: _with_type(value, dtype))

    with_floats = taking(np.float64)
    try:
        whole = call()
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
    exact = _numbers_from(taking(object), "biufO")
    return whole if exact is not None and _agree(whole, exact) else real


def _is_time(value: Any) -> bool:
    return kind_of(value) in "mM" and np.ndim(value) == 1


def _in_another_unit(values: Any) -> Any:
    column = pd.Series(values)
    column = column.dt.as_unit("ns" if column.dt.unit == "us" else "us")
    return column if isinstance(values, pd.Series) else column.to_numpy()


def _has_integers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_integers, value))
    if isinstance(value, pd.DataFrame):
        return any(dtype.kind in "iu" for dtype in value.dtypes)
    return kind_of(value) in "iu" and not is_marked_categorical(value)


def _with_type(value: Any, dtype: type) -> Any:
    if not _has_integers(value):
        return value
    if isinstance(value, list | tuple):
        return [_with_type(item, dtype) for item in value]
    if isinstance(value, pd.DataFrame):
        return value.astype({k: dtype for k, own in value.dtypes.items() if own.kind in "iu"})
    return value.astype(dtype)


def _is_numbers(value: Any, kinds: str = "biuf") -> bool:
    if is_marked_categorical(value) or is_factor(value):
        return False
    return isinstance(value, ARRAYS | int | float) and np.asarray(value).dtype.kind in kinds


def _numbers_from(call: Callable[[], Any], kinds: str = "biuf") -> Any:
    try:
        with silenced(), collected_warnings():
            value = call()
            np.asarray(value, np.float64)
    except Exception:  # it needs integers
        return None
    return value if _is_numbers(value, kinds) else None


def _agree(one: Any, other: Any, tolerance: float = 1e-9) -> bool:
    a, b = np.asarray(one, np.float64), np.asarray(other, np.float64)
    return a.shape != b.shape or np.allclose(a, b, rtol=tolerance, atol=0, equal_nan=True)
