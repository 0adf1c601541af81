"""The least-squares estimate of Huang et al., as the crawling paper extends it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netreg import progress
from netreg.autoregression.estimators.base import Estimate, iteration_warning, trace_report
from netreg.autoregression.estimators.lse.objective import Objective
from netreg.autoregression.estimators.lse.scores import sandwich
from netreg.autoregression.partialling import Regression
from netreg.errors import NetregWarning
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.newton import secant_update
from netreg.numerics.threads import blas_aside
from netreg.numerics.weights import any_large, reach

_TOLERANCE = 1e-7  # the last step, in standard errors


@dataclass(frozen=True)
class _End:
    theta: Array
    n_iterations: int
    converged: bool


def fit_least_squares(
    regression: Regression,
    response_weights: Array,
    radius: Callable[[Array], float],
    maxiter: int,
    rng: np.random.Generator,
) -> Estimate:
    """Estimate by Gauss-Newton, with Sigma from the residuals before each step.

    `response_weights`, shape (p,), multiplies each response's part of F. The model is stable where
    `radius(theta)` is below one.
    """
    with blas_aside(any_large(regression.weights)):
        progress.stage("estimates")
        objective = Objective(regression, response_weights)
        end = _lowest(objective, radius, maxiter)
        progress.stage("standard errors")
        covariance, traces = sandwich(objective, end.theta, rng)
    remarks, noisy = ([], []) if traces is None else trace_report(traces)
    warnings: list[NetregWarning] = [] if end.converged else [iteration_warning(end.n_iterations)]
    return Estimate(
        end.theta,
        covariance,
        end.converged,
        end.n_iterations,
        remarks=tuple(remarks),
        warnings=(*warnings, *noisy),
    )


def _lowest(objective: Objective, radius: Callable[[Array], float], maxiter: int) -> _End:
    """Search from zero. Hubs can make false minima near it, so then from further out too.

    An end outside the stable range competes with the loss at the range's edge.
    """

    def within(theta: Array, limit: float) -> Array:
        return theta * limit / max(radius(theta), limit)

    regression = objective.regression
    naive = regression.profiled(rho := regression.naive_rho())
    edge = naive / (reach(regression.directions, rho) or 1)
    ends = [_minimise(objective, 0 * naive, maxiter)]
    if not (objective.turns_before(naive) or objective.turns_before(edge / 2)):
        return ends[0]
    ends += [_minimise(objective, start, maxiter) for start in (within(naive, 0.9), 0.9 * edge)]
    variance = objective.variance(naive)
    return min(ends, key=lambda end: objective.loss(within(end.theta, 1), variance))


def _minimise(objective: Objective, theta: Array, maxiter: int) -> _End:
    """At a hub F bends, and plain steps overshoot for ever. The last step corrects the next."""
    p, last = objective.regression.n_responses, None
    for iteration in range(maxiter + 1):
        variance = objective.variance(theta)
        gram = objective.gram(objective.coefficients(theta, variance, np.empty((0, p, p))))
        loss, gradient, curvature = gram[0, 0], gram[0, 1:], gram[1:, 1:]
        resolution = _TOLERANCE**2 * loss / (p * objective.n)
        if gradient @ inverse(curvature) @ gradient <= resolution:
            return _End(theta, iteration, True)
        if iteration == maxiter:
            break
        progress.detail(f"step {iteration + 1}")
        if last is not None:
            changes = (theta - last[0], gradient - last[1])
            bent = secant_update(curvature, *changes, curvature / resolution)
            curvature = bent if is_positive_definite(bent - curvature / 4) else curvature
        step = -inverse(curvature) @ gradient
        better = _line_search(objective, theta, variance, step, loss, -gradient @ step)
        if better is None:
            break
        last, theta = (theta, gradient), better
    return _End(theta, iteration, False)


def _line_search(
    objective: Objective, theta: Array, variance: Array, step: Array, loss: float, gain: float
) -> Array | None:
    """Halve the step until the loss falls by a quarter of what its slope promises, or rounding."""
    for length in 0.5 ** np.arange(20):
        trial = theta + length * step
        if objective.loss(trial, variance) <= loss * (1 + 1e-13) - length * gain / 2:
            return trial
    return None
