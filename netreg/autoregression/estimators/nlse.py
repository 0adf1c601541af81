"""Naive least squares (Ma et al.): regress y on X and its own lags."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from netreg import progress
from netreg.autoregression.estimators.base import Estimate
from netreg.autoregression.partialling import Regression
from netreg.errors import InferenceWarning
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.weights import trace_products

_TOLERATED_BIAS = 0.5  # standard errors


def fit_naive(regression: Regression, lag_names: Sequence[str]) -> Estimate:
    """Estimate with the covariance B [s2 Z'Z + s2^2 T] B of the paper's Theorem 1.

    Z holds the regressors, B = (Z'Z)^-1, s2 is the mean squared residual, and T is tr(W_k W_l)
    in the places of the lags and zero elsewhere.
    """
    progress.stage("estimates")
    rho = regression.naive_rho()
    variance = regression.factor[-1, -1] ** 2 / regression.n
    progress.stage("standard errors")
    usual = variance * inverse(regression.lag_products)
    feedback = usual @ trace_products(regression.weights)
    covariance = usual + feedback @ usual
    if not is_positive_definite(covariance):
        raise np.linalg.LinAlgError("Theorem 1 gives a negative variance")
    return Estimate(
        regression.profiled(rho),
        block_diag(variance * np.eye(regression.n_covariates), covariance),
        warnings=tuple(_bias_warnings(rho, feedback, covariance, lag_names)),
    )


def _bias_warnings(
    rho: Array, feedback: Array, covariance: Array, names: Sequence[str]
) -> list[InferenceWarning]:
    """The bias is about K rho for K = s2 B T and the true rho, so the estimate is (I + K) rho."""
    bias = feedback @ np.linalg.solve(np.eye(len(rho)) + feedback, rho)
    sizes = np.abs(bias) / np.sqrt(np.diag(covariance))
    return [
        InferenceWarning(
            f"Naive least squares is biased on this network, because of its mutual ties: the bias "
            f"of {name} is about {amount:+.3g}, or {size:.1f} standard errors. "
            'Use method="qmle" or method="lse", which are free of it.'
        )
        for name, amount, size in zip(names, bias, sizes, strict=True)
        if size > _TOLERATED_BIAS
    ]
