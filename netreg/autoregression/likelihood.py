"""Quasi-maximum likelihood: plan, search, refine the probes, then check the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netreg import progress
from netreg.autoregression.covariance.likelihood import (
    Covariances,
    chosen,
    covariances,
    curvature_doubts,
)
from netreg.autoregression.covariance.multivariate import joint_covariances
from netreg.autoregression.estimators.base import (
    NEAR_EDGE,
    Estimate,
    Likelihood,
    iteration_doubt,
    probe_report,
    trace_report,
)
from netreg.autoregression.estimators.qmle import Profile, Search, first_guess, maximise, point_at
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.coupled_plan import make_coupled_plan
from netreg.numerics.logdet.base import Accuracy, LogDeterminant
from netreg.numerics.plan import Plan, make_plan
from netreg.numerics.weights import reach, trace_products


@dataclass(frozen=True)
class Maximum:
    """The end of a search, and the numerical error there."""

    search: Search
    accuracy: Accuracy
    at_boundary: bool


def fit_likelihood(
    regression: Regression,
    lag_names: Sequence[str],
    cov_type: str,
    logdet: str,
    maxiter: int,
    rng: np.random.Generator,
) -> Estimate:
    """Maximise the normal likelihood, whether or not the errors are normal."""
    progress.stage("log-determinant")
    plan = plan_for(regression, logdet)
    maximum = find_maximum(regression, plan, maxiter, rng)
    rho = maximum.search.point.rho

    progress.stage("standard errors")
    theta = regression.profiled(rho)
    if regression.n_responses == 1:
        found = covariances(regression, regression.residuals(theta), plan, rho, rng)
    else:
        found = joint_covariances(regression, plan, rho, rng)
    return checked_estimate(regression, theta, maximum, found, lag_names, cov_type, plan.method)


def plan_for(regression: Regression, logdet: str) -> Plan:
    """Plan the linear algebra of S, for one response or several."""
    if regression.n_responses == 1:
        return make_plan(regression.weights, logdet)
    return make_coupled_plan(regression.weights, regression.sources, regression.directions, logdet)


def checked_estimate(
    regression: Regression,
    theta: Array,
    maximum: Maximum,
    found: Covariances,
    lag_names: Sequence[str],
    cov_type: str,
    logdet: str,
) -> Estimate:
    """Choose the covariance, and say what is doubtful about the search or the errors."""
    search = maximum.search
    value = search.point.value - regression.n * float(np.log(regression.units).sum())
    remarks, doubts = probe_report(maximum.accuracy)
    trace_remarks, trace_doubts = trace_report(found.traces)
    if maximum.at_boundary:
        doubts.append(_boundary_doubt(search, logdet))
    elif not search.converged:
        doubts.append(iteration_doubt(search.n_iterations))
    elif cov_type != "observed":
        doubts += curvature_doubts(found, np.eye(len(lag_names)), lag_names, regression.n)
    return Estimate(
        theta,
        chosen(found, cov_type)[: len(theta), : len(theta)],
        search.converged,
        search.n_iterations,
        maximum.at_boundary,
        Likelihood(value, logdet, maximum.accuracy),
        (*remarks, *trace_remarks),
        (*doubts, *trace_doubts),
    )


def find_maximum(
    regression: Regression, plan: Plan, maxiter: int, rng: np.random.Generator
) -> Maximum:
    """Search from the first guess."""
    determinant = plan.log_determinant(rough_errors(regression), rng)
    profile, curvature = Profile.of(regression), trace_products(regression.directions)
    start = point_at(profile, determinant, first_guess(regression, curvature), curvature)
    return refined(profile, determinant, maximise(profile, determinant, start, maxiter), maxiter)


def rough_errors(regression: Regression) -> Array:
    """Return the standard errors that least squares would give to rho."""
    variances = np.diag(regression.profiled_variance(regression.naive_rho()))
    return np.sqrt(np.kron(variances, np.diag(inverse(regression.lag_products))))


def refined(profile: Profile, determinant: LogDeterminant, search: Search, maxiter: int) -> Maximum:
    """Add probes and search on, until the estimate is accurate enough."""
    while search.converged and determinant.refine(
        search.point.rho, inverse(search.point.information)
    ):
        start = point_at(profile, determinant, search.point.rho, search.point.curvature)
        again = maximise(profile, determinant, start, maxiter)
        search = replace(again, n_iterations=search.n_iterations + again.n_iterations)
    point = search.point
    accuracy = determinant.accuracy(point.rho, inverse(point.information))
    beyond = point.rho * NEAR_EDGE
    at_boundary = search.blocked or (
        reach(profile.directions, beyond) >= 1 and determinant.evaluate(beyond) is None
    )
    return Maximum(search, accuracy, at_boundary)


def _boundary_doubt(search: Search, method: str) -> ConvergenceWarning:
    text = (
        "The network effect is at the boundary of its range, where its standard error and tests "
        "do not hold. A missing intercept, or an omitted trend over the network, can cause this."
    )
    if not search.converged:
        text += " The fit did not converge: the likelihood still rises there."
    if not search.converged and method == "probes":
        text += ' Probes may cover less than the admissible range; logdet="lu" covers more.'
    return ConvergenceWarning(text)
