"""Quasi-maximum likelihood, for one response or several.

The search maximises the concentrated log-likelihood log|S(rho)| - n/2 log RSS(rho) over rho. With
several responses, RSS is the determinant of the residuals' cross products.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from netreg import progress
from netreg.autoregression.covariance.likelihood import Information, LagScores, LikelihoodScores
from netreg.autoregression.covariance.multivariate import MultivariateScores
from netreg.autoregression.covariance.scores import Scores
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import (
    AT_BOUNDARY,
    NEAR_EDGE,
    Estimate,
    Options,
    iteration_warning,
)
from netreg.autoregression.partialling import Regression, concentrated
from netreg.errors import ConvergenceWarning, NetregWarning
from netreg.numerics.arrays import Array, generator, inverse, is_positive_definite
from netreg.numerics.logdet.base import Accuracy, Evaluation, LogDeterminant
from netreg.numerics.newton import secant_update
from netreg.numerics.plan import TRIAL, Plan, make_coupled_plan, make_plan
from netreg.numerics.weights import Weights, reach, trace_products

_AS_GOOD = 0.0075  # standard errors, so that an estimate is within 0.03 of the exact one


@dataclass(frozen=True)
class Maximum:
    """The end of a search, and the numerical error there."""

    search: Search
    accuracy: Accuracy
    at_boundary: bool
    determinant: LogDeterminant


def fit_qmle(design: Design, regression: Regression, options: Options) -> Estimate:
    """Maximise the normal likelihood, whether or not the errors are normal."""
    plan = plan_for(regression, options.logdet)

    def trial() -> Estimate:
        return _fit(regression, plan_for(regression, TRIAL), options)

    return by_probes(trial, plan.is_slow, options) or _fit(regression, plan, options)


def by_probes(
    trial: Callable[[], Estimate | None], is_slow: bool, options: Options
) -> Estimate | None:
    """Try probes in place of a slow exact method, and return their fit if it is as good."""
    if options.logdet != "auto" or not is_slow or (found := trial()) is None:
        return None
    return None if found.warnings or found.accuracy.estimate_error > _AS_GOOD else found


def _fit(regression: Regression, plan: Plan, options: Options) -> Estimate:
    progress.stage("log-determinant")
    rng = generator(options.seed, "probes")
    maximum = find_maximum(regression, plan, options.maxiter, rng)
    theta = regression.profiled(rho := maximum.search.point.rho)

    progress.stage("standard errors")
    scores: LikelihoodScores
    if regression.n_responses > 1:
        scores = MultivariateScores(regression, plan, rho, rng)
    else:
        costly = any(w.layout is not None for w in regression.weights)
        squares = maximum.determinant.squares(rho) if costly else None
        scores = LagScores(regression, regression.residuals(theta), plan, rho, rng, squares=squares)
    return checked_estimate(
        regression, theta, scores, maximum, plan.method, scores.compare_information
    )


def plan_for(regression: Regression, logdet: str) -> Plan:
    """Plan the linear algebra of S, for one response or several."""
    if regression.n_responses == 1:
        return make_plan(regression.weights, logdet)
    return make_coupled_plan(regression.weights, regression.sources, regression.directions, logdet)


def checked_estimate(
    regression: Regression,
    theta: Array,
    scores: Scores,
    maximum: Maximum,
    logdet: str,
    information: Callable[[], Information | None],
) -> Estimate:
    """Add the warnings about the search, or else the comparison of the two informations."""
    search, warnings = maximum.search, list[NetregWarning]()
    if maximum.at_boundary:
        warnings.append(_boundary_warning(search, logdet))
    elif not search.converged:
        warnings.append(iteration_warning(search.n_iterations))
    return Estimate(
        theta,
        scores,
        search.converged,
        search.n_iterations,
        maximum.at_boundary,
        search.point.value - regression.n * float(np.log(regression.units).sum()),
        warnings=tuple(warnings),
        logdet=logdet,
        accuracy=maximum.accuracy,
        information=(lambda: None) if warnings else information,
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
    return Maximum(search, accuracy, at_boundary, determinant)


def _boundary_warning(search: Search, method: str) -> ConvergenceWarning:
    text = AT_BOUNDARY
    if not search.converged:
        text += " The fit did not converge: the likelihood still rises there."
    if not search.converged and method == "probes":
        text += ' Probes may cover less than the admissible range; logdet="lu" covers more.'
    return ConvergenceWarning(text)


@dataclass(frozen=True)
class Profile:
    """The log-likelihood less its log-determinant, as a function of the network effects.

    Attributes
    ----------
    directions : sequence of WeightMatrix
        The matrix that each effect multiplies.
    at : callable
        Returns what `concentrated` does.
    """

    directions: Weights
    at: Callable[[Array], tuple[float, Array, Array, Array]]

    @classmethod
    def of(cls, regression: Regression) -> Profile:
        """Return that of a model with independent errors."""
        return cls(regression.directions, partial(concentrated, regression))


@dataclass(frozen=True)
class Point:
    """The log-likelihood at one rho.

    Attributes
    ----------
    curvature : array, shape (L, L)
        Minus the second derivative of the log-determinant, as the steps so far suggest it.
    information : array, shape (L, L)
        Minus the second derivative of the whole, made positive definite.
    """

    rho: Array
    value: float
    score: Array
    logdet: Evaluation
    curvature: Array
    information: Array


@dataclass(frozen=True)
class Search:
    """Where a search ended. `blocked` means that the likelihood rises up to the range's edge."""

    point: Point
    n_iterations: int
    converged: bool
    blocked: bool = False


def first_guess(regression: Regression, curvature: Array) -> Array:
    """Maximise with the log-determinant cut to -1/2 rho' curvature rho, well inside the range."""
    naive = rho = regression.naive_rho()
    known = np.kron(inverse(regression.profiled_variance(rho)), regression.lag_products)
    convex = _positive_part(curvature, known)
    for _ in range(20):
        earlier, rho = rho, inverse(known + convex) @ known @ naive
        if np.allclose(rho, earlier, rtol=1e-4, atol=0):
            break
        known = np.kron(inverse(regression.profiled_variance(rho)), regression.lag_products)
    return rho * 0.9 / max(reach(regression.directions, rho), 0.9)


def point_at(profile: Profile, logdet: LogDeterminant, rho: Array, curvature: Array) -> Point:
    """Evaluate at a rho that has served before, or has a spectral radius of 0.9 at most."""
    evaluation = logdet.evaluate(rho)
    assert evaluation is not None
    return _point(profile, rho, evaluation, curvature)


def maximise(profile: Profile, logdet: LogDeterminant, point: Point, maxiter: int) -> Search:
    """Take Newton steps, with secant updates for the log-determinant's second derivative."""
    for iteration in range(maxiter + 1):
        step = inverse(point.information) @ point.score
        tiny = np.all(np.abs(step) <= 1e-14 * np.abs(point.rho))
        if tiny or step @ point.score <= logdet.tolerance**2:
            return Search(point, iteration, converged=True)
        if iteration == maxiter:
            break
        progress.detail(f"step {iteration + 1}")
        following, blocked = _line_search(profile, logdet, point, step)
        if following is None:
            return Search(point, iteration, converged=False, blocked=blocked)
        point = following
    return Search(point, maxiter, converged=False)


def _line_search(
    profile: Profile, logdet: LogDeterminant, start: Point, step: Array
) -> tuple[Point | None, bool]:
    """Halve the step until it gains. Return the new point or None, and whether the edge was met.

    A much smaller score also counts as a gain: near the maximum, the value's rounding or its
    Monte Carlo noise exceeds what is left to win.
    """
    covariance, blocked = inverse(start.information), False
    floor = logdet.resolution * reach(profile.directions, start.rho)
    for length in 0.5 ** np.arange(50):
        if blocked and reach(profile.directions, length * step) < floor:
            break
        rho = start.rho + length * step
        if (evaluation := logdet.evaluate(rho)) is None:
            blocked = True
            continue
        change = start.logdet.gradient - evaluation.gradient
        curvature = secant_update(start.curvature, rho - start.rho, change, start.information)
        trial = _point(profile, rho, evaluation, curvature)
        flatter = trial.score @ covariance @ trial.score < 0.8 * step @ start.score
        if trial.value > start.value or (flatter and trial.value > start.value - 0.5):
            return trial, blocked
    return None, blocked


def _point(profile: Profile, rho: Array, logdet: Evaluation, curvature: Array) -> Point:
    value, score, hessian, known = profile.at(rho)
    information = hessian + curvature
    if not is_positive_definite(information):
        information = known + _positive_part(curvature, known)
    return Point(rho, logdet.value + value, logdet.gradient + score, logdet, curvature, information)


def _positive_part(matrix: Array, known: Array) -> Array:
    """Drop the negative eigenvalues, on the scale of a positive definite matrix's diagonal."""
    size = np.sqrt(np.outer(np.diag(known), np.diag(known)))
    values, vectors = np.linalg.eigh(matrix / size)
    return (vectors * np.maximum(values, 0)) @ vectors.T * size
