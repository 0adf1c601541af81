"""The functions and constants that every formula may use."""

from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netreg.errors import FormulaError
from netreg.formula.internals import TRANSFORMS
from netreg.formula.values import as_number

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


def _refuse(reason: str, *args: Any, **kwargs: Any) -> None:
    raise FormulaError(reason)


FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{f.__name__: f for f in (float, int, len, list, max, min, range, round, str, sum)},
    **{name: getattr(np, name) for name in ("abs", "cos", "expm1", "floor", "log1p", "mean")},
    **{name: getattr(np, name) for name in ("median", "pi", "sign", "sin", "sqrt", "tan", "tanh")},
    "as.factor": TRANSFORMS["C"],
    "as.numeric": pd.to_numeric,
    "cbind": lambda *columns: np.column_stack(columns),
    "ceiling": np.ceil,
    "exp10": special.exp10,  # formulaic's is x ** 10
    "factor": TRANSFORMS["C"],
    "ifelse": np.where,
    "log": _log,  # NumPy would take a base for the array to write to
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
    "sd": partial(np.std, ddof=1),
    "lag": partial(_refuse, _NO_PANEL),
    "offset": partial(_refuse, "offset(...) must be a term of its own."),
    "Q": partial(_refuse, "Put a column with an unusual name in backticks instead of Q(...)."),
}
