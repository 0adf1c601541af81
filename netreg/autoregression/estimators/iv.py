"""Two-stage least squares (Kelejian and Prucha), which without a lag is ordinary least squares."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, eigh

from netreg import progress
from netreg.autoregression.covariance.scores import LinearPart, Scores
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import Estimate, Options, normal_likelihood
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, InferenceWarning, counted
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.products import dot
from netreg.numerics.projection import triangular_factor

_SPANNED = 1e-8  # of its length is left of an instrument that adds nothing to the others
WEAK_F = 10  # Staiger and Stock's rule of thumb


def fit_2sls(design: Design, regression: Regression, options: Options) -> Estimate:
    """Regress y on X and on the lags' projections on the instruments."""
    progress.stage("estimates")
    plain = options.cov_type == "nonrobust" and not design.factors
    other = 'method="qmle"' if plain else 'method="adjusted"'
    if options.kernel is not None or (options.groups is not None and len(options.groups) > 1):
        other += ", with one set of clusters"
    lags = regression.regressors[:, regression.n_covariates :]
    projected, count = _first_stage(design, regression, other)
    f = _first_stage_f(projected, lags, count, regression.n - regression.covariates.rank - count)
    text = (
        f"The first and second lags of the covariates give {counted(count, 'instrument')}, with a "
        f"first-stage F of {f:,.1f}."
    )
    estimate = _second_stage(regression, projected)
    if f >= WEAK_F:
        return replace(estimate, remarks=(text,))
    advice = f"That is weak: the estimates are biased and the intervals too short. Use {other}."
    return replace(estimate, warnings=(InferenceWarning(f"{text} {advice}"),))


def fit_ols(design: Design, regression: Regression, options: Options) -> Estimate:
    """Regress y on X, in a model without a network effect."""
    progress.stage("estimates")
    return replace(
        _second_stage(regression, regression.columns[:, :0]),
        llf=normal_likelihood(regression.columns[design.reported, -1]),
        remarks=("The model has no network effect. To test for one, call diagnostics().",),
    )


def has_instruments(design: Design) -> bool:
    """Whether a covariate or the offset varies between nodes, so that its lags are of use."""
    return bool(np.ptp(design.covariates.matrix, axis=0).any() or np.ptp(design.offset))


def _second_stage(regression: Regression, projected: Array) -> Estimate:
    """The scores are Z'e / s^2, for Z = (X, projected lags) and s^2 = e'e / (n - K)."""
    gram, covariates = projected.T @ projected, regression.covariates
    theta = regression.profiled(inverse(gram) @ (regression.columns[:, -1] @ projected))

    progress.stage("standard errors")
    residuals = regression.residuals(theta)
    variance = dot(residuals, residuals) / (regression.n - covariates.rank - len(gram))
    linear = LinearPart(
        np.eye(len(theta))[:, None] / variance**0.5,
        block_diag(np.eye(regression.n_covariates), gram),
        lambda: (np.hstack([covariates.basis, projected]), residuals[:, None] / variance**0.5),
    )
    return Estimate(
        theta, Scores(linear.variance, linear, absorbed=regression.absorbed), variance=variance
    )


def _first_stage(design: Design, regression: Regression, other: str) -> tuple[Array, int]:
    """Project the lags on the W_l X and W_l W_m X, beyond X, and count those that add anything."""
    k, weights = regression.n_covariates, regression.weights
    exogenous, offset = regression.covariates.basis, design.offset
    if design.factors:  # the covariates as they are, and not what the effects leave of them
        x = design.covariates.matrix
        exogenous = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    if offset.any():
        exogenous = np.column_stack([exogenous, offset])
    once = np.hstack([w @ exogenous for w in weights])
    instruments = np.hstack([once, *(w @ once for w in weights)])
    lengths = np.linalg.norm(instruments, axis=0)
    instruments = regression.covariates.residualise(instruments / np.where(lengths > 0, lengths, 1))
    factor = triangular_factor(np.hstack([instruments, regression.regressors[:, k:]]))
    left, sizes, right = np.linalg.svd(factor[:, : len(lengths)], full_matrices=False)
    kept = sizes > _SPANNED
    if not len(weights) <= kept.sum() < regression.n - regression.covariates.rank:
        cause = "Add a covariate that varies between nodes"
        raise EstimationError(
            f"Two-stage least squares has {counted(int(kept.sum()), 'instrument')}, from the lags "
            f"of the covariates, for {counted(len(weights), 'lag')} of the response and "
            f"{counted(regression.n, 'node')}. "
            f"{cause if kept.sum() < len(weights) else 'Use fewer covariates'}, or use {other}."
        )
    coordinates = left[:, kept].T @ factor[:, len(lengths) :]
    return instruments @ ((right[kept].T / sizes[kept]) @ coordinates), int(kept.sum())


def _first_stage_f(projected: Array, lags: Array, n_instruments: int, df: int) -> float:
    """Return Cragg and Donald's statistic, which for one lag is the first stage's F."""
    share = float(eigh(projected.T @ projected, lags.T @ lags, eigvals_only=True)[0])
    return share / max(1 - share, 1e-15) * df / n_instruments
