"""The impacts of a dynamic panel, in the short run and in the long run, as one table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.dynamics import at_horizon, largest_root, multiplier_error
from netreg.errors import InferenceWarning, warn
from netreg.numerics.arrays import Array

_UNSTABLE = (
    "The estimated process is unstable, so a lasting change has no limit, and the long-run impacts "
    "are NaN. See the fit's warnings."
)
_LINEAR = 0.2  # the relative error of a denominator, up to which a 95% interval covers about 93%
_IMPRECISE = (
    "The long-run impacts divide by one less the sum of the lags' coefficients, whose standard "
    "error is {:.0%} of it. The true impacts may therefore be far larger than their intervals "
    "allow. The short-run ones hold. It takes more periods or nodes to know the long run."
)


def by_horizon(
    design: Design,
    params: Array,
    covariance: Array,
    impacts_of: Callable[[Design, Array, Array], pd.DataFrame],
    by_node: bool,
) -> pd.DataFrame:
    """Join the two horizons' tables. A covariate that enters by lag() alone has no short run."""
    short, long = (at_horizon(design, params, covariance, is_long) for is_long in (False, True))
    tables = {}
    if short[0].lagged_columns.found:
        tables["short-run"] = impacts_of(*short)
    if design.backward.any() and largest_root(design, params) >= 1:
        warn(InferenceWarning(_UNSTABLE))
        labelled = impacts_of(long[0], 0 * long[1], np.eye(len(long[1])))
        tables["long-run"] = labelled * np.nan
    else:
        tables["long-run"] = impacts_of(*long)
        imprecise = design.backward.any() and not by_node
        if imprecise and (error := multiplier_error(design, params, covariance)) > _LINEAR:
            warn(InferenceWarning(_IMPRECISE.format(error)))
    parts = {horizon: table.T if by_node else table for horizon, table in tables.items()}
    joined = pd.concat(parts, names=["horizon"]).reorder_levels(["term", "horizon", "impact"])
    joined = joined.iloc[
        np.argsort(pd.factorize(joined.index.get_level_values(0))[0], kind="stable")
    ]
    joined = joined.T if by_node else joined
    joined.attrs["numerical_error"] = max(
        t.attrs.get("numerical_error", 0) for t in tables.values()
    )
    return joined
