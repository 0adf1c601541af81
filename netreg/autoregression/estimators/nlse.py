"""Naive least squares (Ma et al.): regress y on X and its own lags."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from netreg import progress
from netreg.autoregression.covariance.scores import LinearPart, QuadraticPart, Scores
from netreg.autoregression.covariance.types import nonrobust
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import Estimate, Options, effect_names
from netreg.autoregression.partialling import Regression
from netreg.errors import InferenceWarning
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.traces import Traces
from netreg.numerics.weights import trace_products

_TOLERATED_BIAS = 0.5  # standard errors


def fit_nlse(design: Design, regression: Regression, options: Options) -> Estimate:
    """Regress y on Z = (X, W_1 y, ...).

    The scores Z'e / s^2 have the quadratic parts u'W_l u, to first order in rho. That gives the
    covariance B [s^2 Z'Z + s^4 T] B of Theorem 1 of Ma et al., where B = (Z'Z)^-1, and T is
    tr(W_k W_l) in the places of the lags.
    """
    progress.stage("estimates")
    theta = regression.profiled(rho := regression.naive_rho())
    sd = abs(regression.factor[-1, -1]) / regression.n**0.5
    lags = regression.rho(np.arange(len(theta)))

    progress.stage("standard errors")
    linear = LinearPart(
        np.eye(len(theta))[:, None] / sd,
        block_diag(np.eye(regression.n_covariates), regression.lag_products),
        lambda: (regression.regressors, regression.residuals(theta)[:, None] / sd),
    )
    squares = trace_products(regression.weights)
    quadratic = QuadraticPart.of_lags(len(theta), lags, Traces.of_squares(squares))
    scores = Scores(linear.variance, linear, quadratic)
    covariance = nonrobust(scores)[np.ix_(lags, lags)]
    if not is_positive_definite(covariance):
        raise np.linalg.LinAlgError("Theorem 1 gives a negative variance")
    feedback = sd**2 * inverse(regression.lag_products) @ squares
    warnings = _bias_warnings(rho, feedback, covariance, effect_names(design, regression))
    return Estimate(theta, scores, warnings=tuple(warnings))


def _bias_warnings(
    rho: Array, feedback: Array, covariance: Array, names: Sequence[str]
) -> list[InferenceWarning]:
    """The bias is about K rho for K = s^2 B T and the true rho, so the estimate is (I + K) rho."""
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
