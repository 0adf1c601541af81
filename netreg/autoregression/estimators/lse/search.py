"""The least-squares estimate of Huang et al., as the crawling paper extends it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from netreg import progress
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import Estimate, Options, iteration_warning
from netreg.autoregression.estimators.lse.objective import Objective
from netreg.autoregression.estimators.lse.scores import lse_scores
from netreg.autoregression.partialling import Regression
from netreg.errors import InferenceWarning, NetregWarning
from netreg.numerics.arrays import Array, generator, inverse, is_positive_definite
from netreg.numerics.newton import secant_update
from netreg.numerics.weights import reach

_TOLERANCE = 1e-7  # the last step, in standard errors
_TOLERATED_RATIO = 3  # of two responses' errors; by then standard errors are half as large again


@dataclass(frozen=True)
class _End:
    theta: Array
    n_iterations: int
    converged: bool


def fit_lse(design: Design, regression: Regression, options: Options) -> Estimate:
    """Estimate by Gauss-Newton, with Sigma from the residuals before each step."""
    weights = np.ones(regression.n_responses) if options.balance else regression.units
    radius = partial(regression.spectral_radius, normalised=design.normalize != "none")
    progress.stage("estimates")
    objective = Objective(regression, weights)
    end = _lowest(objective, radius, options.maxiter)
    progress.stage("standard errors")
    scores = lse_scores(objective, end.theta, generator(options.seed, "probes"))
    warnings: list[NetregWarning] = [] if end.converged else [iteration_warning(end.n_iterations)]
    if (ratio := weights.max() / weights.min()) > _TOLERATED_RATIO:
        largest, smallest = (design.response_names[k] for k in (weights.argmax(), weights.argmin()))
        warnings.append(
            InferenceWarning(
                f"The errors of {largest} are {ratio:,.0f} times as large as those of {smallest}, "
                "so least squares gives the second little weight, and the estimates are needlessly "
                "imprecise. Use fit(balance=True)."
            )
        )
    return Estimate(end.theta, scores, end.converged, end.n_iterations, warnings=tuple(warnings))


def _lowest(objective: Objective, radius: Callable[[Array], float], maxiter: int) -> _End:
    """Search from zero, and from further out if hubs can make a false minimum near zero.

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
    """Take Gauss-Newton steps, with a secant update of the Hessian.

    At a hub F is far from linear, and steps without the update would overshoot for ever.
    """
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
            updated = secant_update(curvature, *changes, curvature / resolution)
            curvature = updated if is_positive_definite(updated - curvature / 4) else curvature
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
