"""Two-stage least squares (Kelejian and Prucha), which without a lag is ordinary least squares."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, eigh

from netreg import progress
from netreg.autoregression.estimators.base import Estimate
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, InferenceWarning, counted
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.projection import triangular_factor

COV_TYPES = ("nonrobust", "HC0", "HC1")
_SPANNED = 1e-8  # of its length is left of an instrument that adds nothing to the others
_WEAK = 10  # Staiger and Stock's rule of thumb


def fit_two_stage(regression: Regression, offset: Array, cov_type: str) -> Estimate:
    """Regress y on X and on the lags' projections on the instruments.

    With Z these regressors, the covariance is s^2 (Z'Z)^-1 for s^2 = e'e / (n - p), or White's
    (Z'Z)^-1 Z' diag(e^2) Z (Z'Z)^-1, which "HC1" multiplies by n / (n - p).
    """
    progress.stage("estimates")
    n, k = regression.n, regression.n_covariates
    lags, response = regression.regressors[:, k:], regression.columns[:, -1]
    projected, count = _first_stage(regression, offset) if regression.weights else (lags, 0)
    remarks, warnings = _strength(projected, lags, count, n - k - count) if count else ((), ())
    bread = inverse(projected.T @ projected)
    theta = regression.profiled(bread @ (response @ projected))
    progress.stage("standard errors")
    residuals, bread = regression.residuals(theta), block_diag(np.eye(k), bread)
    correction = n / (n - len(theta))
    variance = correction * float(np.mean(residuals**2))
    covariance = variance * bread
    if cov_type != "nonrobust":
        scores = np.hstack([regression.columns[:, :k], projected]) * residuals[:, None]
        covariance = bread @ (scores.T @ scores) @ bread * (correction if cov_type == "HC1" else 1)
    return Estimate(theta, covariance, remarks=remarks, warnings=warnings, variance=variance)


def _first_stage(regression: Regression, offset: Array) -> tuple[Array, int]:
    """Project the lags on the W_l X and W_l W_m X, beyond X, and count those that add anything."""
    k, weights = regression.n_covariates, regression.weights
    exogenous = regression.columns[:, :k]
    if offset.any():
        exogenous = np.column_stack([exogenous, offset])
    once = np.hstack([w @ exogenous for w in weights])
    instruments = np.hstack([once, *(w @ once for w in weights)])
    lengths = np.linalg.norm(instruments, axis=0)
    instruments = regression.project(instruments / np.where(lengths > 0, lengths, 1))
    factor = triangular_factor(np.hstack([instruments, regression.regressors[:, k:]]))
    left, sizes, right = np.linalg.svd(factor[:, : len(lengths)], full_matrices=False)
    kept = sizes > _SPANNED
    if not len(weights) <= kept.sum() < regression.n - k:
        cause = "Add a covariate that varies between nodes"
        raise EstimationError(
            f'method="2sls" has {counted(int(kept.sum()), "instrument")}, from the lags of the '
            f"covariates, for {counted(len(weights), 'lag')} of the response and "
            f"{counted(regression.n, 'node')}. "
            f'{cause if kept.sum() < len(weights) else "Use fewer covariates"}, or method="qmle".'
        )
    coordinates = left[:, kept].T @ factor[:, len(lengths) :]
    return instruments @ ((right[kept].T / sizes[kept]) @ coordinates), int(kept.sum())


def _strength(
    projected: Array, lags: Array, n_instruments: int, df: int
) -> tuple[tuple[str, ...], tuple[InferenceWarning, ...]]:
    """Report Cragg and Donald's statistic, which for one lag is the first stage's F."""
    share = float(eigh(projected.T @ projected, lags.T @ lags, eigvals_only=True)[0])
    f = share / max(1 - share, 1e-15) * df / n_instruments
    text = (
        f"The first and second lags of the covariates give {counted(n_instruments, 'instrument')}, "
        f"with a first-stage F of {f:,.1f}."
    )
    if f >= _WEAK:
        return (text,), ()
    advice = (
        'That is weak: the estimates are biased and the intervals too short. Use method="qmle".'
    )
    return (), (InferenceWarning(f"{text} {advice}"),)
