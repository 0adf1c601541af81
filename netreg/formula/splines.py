"""R's natural splines, and formulaic's others with R's ways at the intercept and at the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, counted, warn
from netreg.formula.internals import (
    TRANSFORMS,
    remembering,
    spanning_intercept,
    stateful_transform,
    unwrapped,
)
from netreg.numerics.arrays import Array


@stateful_transform
def ns(
    values: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> Any:
    """Return the basis of R's ns: cubic B-splines, combined so as to be straight at both bounds."""
    from scipy.interpolate import BSpline

    x = np.asarray(values, np.float64)
    if "knots" not in _state:
        _state["knots"] = _knots(x, df, knots, intercept, Boundary_knots).tolist()
    ends = np.array(_state["knots"])
    basis = BSpline(np.pad(ends, 3, "edge"), np.eye(len(ends) + 2)[:, int(not intercept) :], 3)
    inside = np.clip(x, ends[0], ends[-1])
    columns = basis(inside) + basis(inside, 1) * (x - inside)[:, None]
    straight = np.linalg.qr(basis(ends[[0, -1]], 2).T, "complete")[0][:, 2:]
    return pd.DataFrame(columns @ straight, columns=range(1, straight.shape[1] + 1))


def _knots(x: Array, df: int | None, knots: Any, intercept: bool, bounds: Any) -> Array:
    low, high = (np.nanmin(x), np.nanmax(x)) if bounds is None else sorted(bounds)
    if knots is None:
        count = 0 if df is None else int(df) - 1 - bool(intercept)
        if count < 0:
            raise ValueError(f"df must be {1 + bool(intercept)} or more")
        knots = np.nanquantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    inner = np.sort(np.ravel(knots))
    if low == high or np.any((inner <= low) | (inner >= high)):
        raise ValueError("the knots must lie inside the bounds; lower df, or give knots=")
    return np.concatenate([[low], inner, [high]])


@stateful_transform
def bs(values: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's bs, which by default goes on beyond its bounds with a warning, as R's does."""
    if (bounds := options.pop("Boundary_knots", None)) is not None:
        options["lower_bound"], options["upper_bound"] = map(float, sorted(bounds))
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    spline = remembering(TRANSFORMS["bs"], _state)
    if "extrapolation" in options or len(arguments) > 6:
        return spline(values, *arguments, **options)
    basis = spline(values, *arguments, extrapolation="extend", **options)
    x, low, high = np.asarray(values), _state["lower_bound"], _state["upper_bound"]
    if outside := int(np.sum((x < low) | (x > high))):
        warn(
            DataWarning(
                f"bs() was continued beyond its bounds of {low:g} and {high:g} for "
                f"{counted(outside, 'value')}, where its polynomials can stray far. ns() goes on "
                "in a straight line."
            )
        )
    return basis


def summing_to_one(spline: Callable[..., Any]) -> Any:
    """Let the basis of cr or cc lose a column beside an intercept, as a factor does."""

    def marked(values: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        basis = remembering(spline, _state)(values, *arguments, **options)
        is_free = _state["constraints"] is None and options.get("extrapolation") != "zero"
        return spanning_intercept(pd.DataFrame(unwrapped(basis))) if is_free else basis

    return stateful_transform(marked)
