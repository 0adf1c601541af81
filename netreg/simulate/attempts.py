"""One estimator on one sample: what it reports, or why it failed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import EstimationError, collected_warnings, some

COLUMNS = ("estimate", "se", "lower", "upper", "pvalue")

Row = dict[str, float]


@dataclass(frozen=True)
class Attempt:
    """The `COLUMNS` of each term that has finite values, and the cause if any has none."""

    rows: list[tuple[Hashable, list[float]]]
    failure: str = ""
    warned: bool = False


def attempt(estimator: Callable[[Any], Any], sample: Any, alpha: float) -> Attempt:
    """Run an estimator. A result of an unknown kind is the caller's mistake, and no failure."""
    with collected_warnings() as warnings:
        try:
            result = estimator(sample)
        except Exception as error:
            return Attempt([], f"{type(error).__name__}: {error}")
    if not getattr(result, "converged", True):
        return Attempt([], "The fit did not converge.")
    rows = _rows(result, alpha)
    void = [term for term, row in rows.items() if not _is_usable(row)]
    kept = [(term, row) for term, row in rows.items() if term not in void]
    return Attempt(
        [(term, [row.get(column, np.nan) for column in COLUMNS]) for term, row in kept],
        f"No finite value for {some(void)}." * bool(void),
        bool(warnings),
    )


def _is_usable(row: Row) -> bool:
    """An estimate that the model's form fixes has no test, and counts all the same."""
    needed = row.keys() & {"estimate", "se"} or {"pvalue"}
    return bool(np.isfinite([row[column] for column in needed]).all())


def _rows(result: Any, alpha: float) -> dict[Hashable, Row]:
    if isinstance(result, pd.DataFrame) and "estimate" in result:
        table = result.set_index("term") if "term" in result else result
        found = table[[column for column in COLUMNS if column in table]].to_dict("index")
        return {" ".join(map(str, k)) if isinstance(k, tuple) else k: v for k, v in found.items()}
    if isinstance(result, Mapping | pd.Series):
        return {term: _single(value) for term, value in result.items()}
    if hasattr(result, "params") and hasattr(result, "conf_int"):
        params = pd.Series(result.params)
        values = np.column_stack([params, result.bse, result.conf_int(alpha), result.pvalues])
        rows = (dict(zip(COLUMNS, row, strict=True)) for row in values.tolist())
        return dict(zip(params.index, rows, strict=True))
    return {"test" if hasattr(result, "pvalue") else "value": _single(result)}


def _single(value: Any) -> Row:
    if isinstance(value, Real | np.bool_):
        return {"estimate": float(value)}
    if np.size(getattr(value, "pvalue", ())) == 1:
        return {"pvalue": float(np.ravel(value.pvalue)[0])}
    raise EstimationError(
        f"An estimator returned a {type(value).__name__}. It must return a fit (so call .fit() on "
        "a model), a table of estimates, a test, a number, or a dict of tests and numbers."
    )
