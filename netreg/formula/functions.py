"""The functions and constants that every formula may use."""

from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netreg.errors import FormulaError
from netreg.formula import factors, splines
from netreg.formula.arithmetic import as_number
from netreg.formula.internals import TRANSFORMS

_NO_PANEL = (
    "lag() steps back in time, which needs a long table in nr.sar with id= and time=. The network "
    "lag is W(x)."
)


def _log(x: Any, base: float | None = None) -> Any:
    x = as_number(x, "b")
    return np.log(x) if base is None else np.log(x) / np.log(base)


def guarded(function: Any) -> Any:
    """Keep a NumPy ufunc from writing to an extra argument, or taking truth values to float16."""
    if not isinstance(function, np.ufunc):
        return function

    def call(*values: Any) -> Any:
        if len(values) != function.nin:
            raise TypeError(
                f"{function.__name__} takes {function.nin}, not {len(values)} arguments"
            )
        logical = function.__name__.startswith(("logical", "bitwise", "invert"))
        return function(*(values if logical else [as_number(value, "b") for value in values]))

    return call


def _combined(*values: Any) -> Any:
    """R's c: an array of numbers, and a list of anything else."""
    flat = [item for v in values for item in (v if pd.api.types.is_list_like(v) else [v])]
    return np.array(flat) if all(isinstance(item, Real | np.bool_) for item in flat) else flat


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    """R's default, which rounds as R does, so that cut() gives its intervals R's names."""
    if not np.all((np.asarray(probs) >= 0) & (np.asarray(probs) <= 1)):
        raise ValueError("the probabilities must lie between 0 and 1")
    values = np.sort(np.asarray(x, np.float64))
    share, below = np.modf((len(values) - 1) * np.asarray(probs, np.float64))
    low, high = values[np.int64(below)], values[np.int64(below + (share > 0))]
    return np.where(low == high, low, (1 - share) * low + share * high)[()]


def _with_na_rm(summary: Callable[..., Any]) -> Callable[..., Any]:
    """Let a summary take R's na.rm."""

    def call(*values: Any, na_rm: bool = False, **options: Any) -> Any:
        if na_rm and values and np.ndim(values[0]) == 1:
            values = (pd.Series(values[0]).dropna(), *values[1:])
        return summary(*values, **options)

    return call


def _round(x: Any, ndigits: int | None = None, *, digits: int | None = None) -> Any:
    """Python's round, which also takes R's name for the digits, and the arrays of ifelse()."""
    places = ndigits if digits is None else digits
    if isinstance(x, np.ndarray):
        return np.round(x, places or 0)
    return round(x) if places is None else round(x, places)


def _refuse(reason: str, *args: Any, **kwargs: Any) -> None:
    raise FormulaError(reason)


FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{f.__name__: f for f in (float, int, len, list, range, str)},
    **{f.__name__: _with_na_rm(f) for f in (max, min, sum, np.mean, np.median)},
    **{name: getattr(np, name) for name in ("abs", "cos", "expm1", "floor", "log1p")},
    **{name: getattr(np, name) for name in ("pi", "sign", "sin", "sqrt", "tan", "tanh")},
    **dict.fromkeys(["C", "as.factor", "factor"], factors.factor),
    **{name: splines.summing_to_one(TRANSFORMS[name]) for name in ("cc", "cr", "cs")},
    "Inf": np.inf,
    "as.numeric": factors.as_numeric,
    "bs": splines.bs,
    "c": _combined,
    "cut": factors.cut,
    "ns": splines.ns,
    "quantile": _with_na_rm(_quantile),
    "relevel": factors.relevel,
    "cbind": lambda *columns: np.column_stack(columns),
    "ceiling": np.ceil,
    "exp10": special.exp10,  # formulaic's is x ** 10
    "ifelse": np.where,
    "log": _log,  # NumPy would take a base for the array to write to
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
    "round": _round,
    "sd": _with_na_rm(partial(np.std, ddof=1)),
    "lag": partial(_refuse, _NO_PANEL),
    "offset": partial(_refuse, "offset(...) must be a term of its own."),
    "Q": partial(_refuse, "Put a column with an unusual name in backticks instead of Q(...)."),
}
