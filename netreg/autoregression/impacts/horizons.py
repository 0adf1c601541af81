"""The impacts of a dynamic panel, in the short run and in the long run, as one table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.dynamics import at_horizon, largest_root
from netreg.errors import InferenceWarning, warn
from netreg.numerics.arrays import Array

_UNSTABLE = (
    "The estimated process is unstable, so a lasting change has no limit, and the long-run impacts "
    "are NaN. See the fit's warnings."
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
