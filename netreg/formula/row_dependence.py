"""Finding an expression whose value at a node depends on the other nodes, as a rank does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import collected_warnings, silenced
from netreg.formula import internals
from netreg.formula.internals import unwrapped
from netreg.numerics.arrays import Array

_MOST_ROWS = 1000


def mixes_rows(code: str, environment: Mapping[str, Any], value: Any, n: int) -> bool:
    """Evaluate again on some rows alone. Lags and statistics are values of the environment."""
    if "(" not in code or n < 2 or not _is_by_node(value := unwrapped(value), n):
        return False
    rows = np.arange(1, n, max(2, n // _MOST_ROWS))
    part = {name: _taken(item, rows, n) for name, item in environment.items()}
    try:
        with silenced(), collected_warnings():
            again = np.asarray(unwrapped(internals.evaluate(code, part)))
    except Exception:  # the rows may be too few for it
        return False
    if len(again) == n:
        return False
    expected = np.asarray(value)[rows]
    if expected.dtype.kind == "f" and again.shape == expected.shape:
        return not np.allclose(
            again, expected, rtol=1e-9, atol=1e-12 * np.nanmax(abs(expected)), equal_nan=True
        )
    return not np.array_equal(again, expected)


def _is_by_node(value: Any, n: int) -> bool:
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (n,)


def _taken(value: Any, rows: Array, n: int) -> Any:
    """A method such as x.rank is bound to its column, and is taken from that column's rows."""
    if _is_by_node(owner := getattr(value, "__self__", None), n):
        return getattr(_taken(owner, rows, n), value.__name__, value)
    if not _is_by_node(value, n):
        return value
    return value[rows] if isinstance(value, np.ndarray) else value.iloc[rows].reset_index(drop=True)
