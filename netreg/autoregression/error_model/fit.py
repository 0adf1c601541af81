"""Quasi-maximum likelihood with autocorrelated errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netreg import progress
from netreg.autoregression.covariance.error_model import Plans, error_covariances
from netreg.autoregression.estimators.base import Estimate
from netreg.autoregression.estimators.error_model import ErrorObjective
from netreg.autoregression.estimators.qmle import Profile, Search, maximise, point_at
from netreg.autoregression.likelihood import checked_estimate, refined
from netreg.autoregression.partialling import Regression
from netreg.errors import InferenceWarning
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.logdet.base import LogDeterminant
from netreg.numerics.logdet.separate import Separate
from netreg.numerics.weights import WeightMatrix, trace_products

_RIVAL = 1.92  # a maximum this close in log-likelihood lies in a 95% likelihood region


def fit_with_errors(
    regression: Regression,
    m: WeightMatrix,
    names: Sequence[str],
    cov_type: str,
    logdet: str,
    maxiter: int,
    rng: np.random.Generator,
) -> Estimate:
    """Maximise the normal likelihood. `names` are those of rho and lambda."""
    progress.stage("log-determinants")
    objective, plans = ErrorObjective(regression, m), Plans.of(regression.weights, m, logdet)
    profile, starts = Profile(objective.directions, objective.concentrated), objective.starts()
    rough_errors = 1 / np.sqrt(np.diag(objective.concentrated(starts[0])[3]))
    determinant = log_determinants(plans, rough_errors, rng)
    curvature = np.pad(trace_products(regression.weights), (0, 1))
    curvature[-1, -1] = m.trace_product(m)
    searches = [
        maximise(profile, determinant, point_at(profile, determinant, start, curvature), maxiter)
        for start in starts
    ]
    best = max(searches, key=lambda search: search.point.value)
    maximum = refined(profile, determinant, best, maxiter)

    progress.stage("standard errors")
    theta = objective.profiled(maximum.search.point.rho)
    found = error_covariances(objective, plans, theta, rng)
    estimate = checked_estimate(regression, theta, maximum, found, names, cov_type, plans.method)
    return replace(estimate, doubts=(*estimate.doubts, *_rivals(best, searches, names)))


def log_determinants(plans: Plans, rough_errors: Array, rng: np.random.Generator) -> LogDeterminant:
    """Set up log|S| + log|B|."""
    parts = [(plans.lags, slice(-1)), (plans.errors, slice(-1, None))]
    return Separate([(p.log_determinant(rough_errors[own], rng), own) for p, own in parts if p])


def _rivals(best: Search, searches: list[Search], names: Sequence[str]) -> list[InferenceWarning]:
    errors = np.sqrt(np.diag(inverse(best.point.information)))
    for search in searches:
        rho, behind = search.point.rho, best.point.value - search.point.value
        if search.converged and behind < _RIVAL and np.any(abs(rho - best.point.rho) > 2 * errors):
            where = ", ".join(f"{name} = {v:.3f}" for name, v in zip(names, rho, strict=True))
            text = (
                f"The likelihood has a second maximum, only {behind:.2f} lower, at {where}. The "
                "standard errors do not allow for it: these covariates hardly tell the lag from "
                "the errors. Keep one of the two."
            )
            return [InferenceWarning(text)]
    return []
