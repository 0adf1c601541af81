"""Quasi-maximum likelihood: plan, search, refine the probes, then check the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netreg import progress
from netreg.autoregression.covariance import chosen, covariances, curvature_doubts
from netreg.autoregression.estimate import (
    NEAR_EDGE,
    Estimate,
    Likelihood,
    iteration_doubt,
    probe_report,
    trace_report,
)
from netreg.autoregression.joint_covariance import joint_covariances
from netreg.autoregression.regression import Regression
from netreg.autoregression.search import Search, maximise, reevaluated, starting_point
from netreg.errors import ConvergenceWarning
from netreg.numerics.arrays import inverse
from netreg.numerics.coupled_plan import make_coupled_plan
from netreg.numerics.logdet.base import Accuracy, LogDeterminant
from netreg.numerics.plan import Plan, make_plan
from netreg.numerics.weights import reach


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
    if regression.n_responses == 1:
        plan = make_plan(regression.weights, logdet)
    else:
        plan = make_coupled_plan(
            regression.weights, regression.sources, regression.directions, logdet
        )
    search, accuracy, at_boundary = find_maximum(regression, plan, maxiter, rng)
    point = search.point

    progress.stage("standard errors")
    theta = regression.profiled(point.rho)
    if regression.n_responses == 1:
        found = covariances(regression, regression.residuals(theta), plan, point.rho, rng)
    else:
        found = joint_covariances(regression, plan, point.rho, rng)
    covariance = chosen(found, cov_type)[: len(theta), : len(theta)]
    value = point.value - regression.n * float(np.log(regression.units).sum())
    remarks, doubts = probe_report(accuracy)
    trace_remarks, trace_doubts = trace_report(found.traces)
    if at_boundary:
        doubts.append(_boundary_doubt(search, plan.method))
    elif not search.converged:
        doubts.append(iteration_doubt(search.n_iterations))
    elif cov_type != "observed":
        doubts += curvature_doubts(found, np.eye(len(lag_names)), lag_names, regression.n)
    return Estimate(
        theta,
        covariance,
        search.converged,
        search.n_iterations,
        at_boundary,
        Likelihood(value, plan.method, accuracy),
        (*remarks, *trace_remarks),
        (*doubts, *trace_doubts),
    )


def find_maximum(
    regression: Regression, plan: Plan, maxiter: int, rng: np.random.Generator
) -> tuple[Search, Accuracy, bool]:
    """Return the search, the numerical error at its end, and whether that is at the boundary."""
    variances = np.diag(regression.profiled_variance(regression.naive_rho()))
    rough_errors = np.sqrt(np.kron(variances, np.diag(inverse(regression.lag_products))))
    determinant = plan.log_determinant(rough_errors, rng)
    search = _search(regression, determinant, maxiter)
    point = search.point
    accuracy = determinant.accuracy(point.rho, inverse(point.information))
    beyond = point.rho * NEAR_EDGE
    at_boundary = search.blocked or (
        reach(regression.directions, beyond) >= 1 and determinant.evaluate(beyond) is None
    )
    return search, accuracy, at_boundary


def _search(regression: Regression, determinant: LogDeterminant, maxiter: int) -> Search:
    search = maximise(regression, determinant, starting_point(regression, determinant), maxiter)
    while search.converged and determinant.refine(
        search.point.rho, inverse(search.point.information)
    ):
        start = reevaluated(regression, determinant, search.point)
        again = maximise(regression, determinant, start, maxiter)
        search = replace(again, n_iterations=search.n_iterations + again.n_iterations)
    return search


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
