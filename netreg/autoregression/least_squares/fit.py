"""The least-squares estimate of Huang et al., as the crawling paper extends it."""

from __future__ import annotations

import numpy as np

from netreg import progress
from netreg.autoregression.estimate import Estimate, iteration_doubt, trace_report
from netreg.autoregression.least_squares.covariance import sandwich
from netreg.autoregression.least_squares.objective import Objective
from netreg.autoregression.regression import Regression
from netreg.errors import NetregWarning
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.threads import blas_aside
from netreg.numerics.weights import any_large

_TOLERANCE = 1e-7  # the last step, in standard errors


def fit_least_squares(
    regression: Regression, emphasis: Array, maxiter: int, rng: np.random.Generator
) -> Estimate:
    """Estimate by Gauss-Newton from rho = 0, with Sigma from the residuals before each step.

    `emphasis`, shape (p,), multiplies each response's part of F.
    """
    with blas_aside(any_large(regression.weights)):
        progress.stage("estimates")
        objective = Objective(regression, emphasis)
        theta, n_iterations, converged = _minimise(objective, maxiter)
        progress.stage("standard errors")
        covariance, traces = sandwich(objective, theta, rng)
    remarks, noisy = ([], []) if traces is None else trace_report(traces)
    doubts: list[NetregWarning] = [] if converged else [iteration_doubt(n_iterations)]
    return Estimate(theta, covariance, converged, remarks=tuple(remarks), doubts=(*doubts, *noisy))


def _minimise(objective: Objective, maxiter: int) -> tuple[Array, int, bool]:
    """Return the last theta, the number of steps, and whether they converged."""
    p = objective.regression.n_responses
    theta = np.zeros(p * objective.regression.regressors.shape[1])
    for iteration in range(maxiter + 1):
        variance = objective.variance(theta)
        gram = objective.gram(objective.coefficients(theta, variance, np.empty((0, p, p))))
        loss, gradient = gram[0, 0], gram[0, 1:]
        step = -inverse(gram[1:, 1:]) @ gradient
        gain = -gradient @ step
        if gain <= _TOLERANCE**2 * loss / (p * objective.n):
            return theta, iteration, True
        if iteration == maxiter:
            break
        progress.detail(f"step {iteration + 1}")
        better = _line_search(objective, theta, variance, step, loss, gain)
        if better is None:
            break
        theta = better
    return theta, iteration, False


def _line_search(
    objective: Objective, theta: Array, variance: Array, step: Array, loss: float, gain: float
) -> Array | None:
    """Halve the step until the loss falls by a quarter of what its slope promises, or rounding."""
    for length in 0.5 ** np.arange(20):
        trial = theta + length * step
        if objective.loss(trial, variance) <= loss * (1 + 1e-13) - length * gain / 2:
            return trial
    return None
