"""A normal prior on the coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import EstimationError, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky


@dataclass(frozen=True)
class Prior:
    """The mean, shape (p,), and the inverse of the covariance, which may be sparse."""

    mean: Array
    precision: Any


def read_prior(prior: Any, names: Sequence[str]) -> Prior | None:
    """Read (mean, covariance). Labelled values are matched to the parameters by name."""
    if prior is None:
        return None
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise EstimationError("prior= takes a pair (mean, covariance), such as (0, 10**2).")
    mean, covariance = _numbers(prior[0], names, "mean"), _numbers(prior[1], names, "covariance")
    if mean.ndim > 1:
        raise EstimationError("The prior's mean must be one number, or one for each parameter.")
    mean = np.broadcast_to(mean, len(names))
    if covariance.ndim < 2 and np.all(covariance > 0):
        return Prior(mean, sparse.diags_array(np.broadcast_to(1 / covariance, len(names))))
    if covariance.ndim == 2 and np.allclose(covariance, covariance.T, rtol=1e-8, atol=0):
        factor = Cholesky.of(covariance, 1e-14)
        if factor.is_complete:
            return Prior(mean, factor.inverse())
    raise EstimationError(
        "The prior's covariance must be a positive variance, one for each parameter, or a "
        "symmetric positive definite matrix."
    )


def _numbers(given: Any, names: Sequence[str], role: str) -> Array:
    expected = f"The {len(names):,} parameters are {some(names, 10)}."
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series | pd.DataFrame):
        for axis in given.axes:
            if sorted(map(str, axis)) != sorted(names):
                odd = sorted(set(map(str, axis)) ^ set(names)) or axis[axis.duplicated()]
                raise EstimationError(
                    f"The prior's {role} must name each parameter once; see {some(odd)}. {expected}"
                )
        given = given.loc[(list(names),) * given.ndim if given.ndim > 1 else list(names)]
    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise EstimationError(f"The prior's {role} must be numbers. {expected}") from None
    if values.shape not in ((), (len(names),), (len(names),) * 2):
        raise EstimationError(f"The prior's {role} has shape {values.shape}. {expected}")
    if not np.isfinite(values).all():
        raise EstimationError(f"The prior's {role} must be finite; a large variance is vague.")
    return values
