"""Maximising the concentrated log-likelihood log|S(rho)| - n/2 log RSS(rho) over rho.

With several responses, RSS is the determinant of the residuals' cross products.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from netreg import progress
from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.logdet.base import Evaluation, LogDeterminant
from netreg.numerics.newton import secant_update
from netreg.numerics.weights import Weights, reach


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


def concentrated(regression: Regression, rho: Array) -> tuple[float, Array, Array, Array]:
    """Return the log-likelihood without log|S|, its gradient, and minus its second derivative.

    The last comes twice: as it is, and as it would be if the errors' covariance were known.
    """
    n, n_lags, p = regression.n, len(regression.weights), regression.n_responses
    variance = regression.profiled_variance(rho)
    precision = inverse(variance)
    cross = regression.lag_factor[:, :n_lags].T @ regression.lag_factor @ regression.mix(rho)
    pull = cross @ precision
    value = -n / 2 * (np.linalg.slogdet(2 * np.pi * variance)[1] + p)
    known = np.kron(precision, regression.lag_products)
    swapped = np.einsum("at,br->ratb", pull, pull).reshape(known.shape)
    bend = known - (swapped + np.kron(precision, pull @ cross.T)) / n
    return float(value), pull.T.ravel(), bend, known


def _point(profile: Profile, rho: Array, logdet: Evaluation, curvature: Array) -> Point:
    value, pull, bend, known = profile.at(rho)
    information = bend + curvature
    if not is_positive_definite(information):
        information = known + _positive_part(curvature, known)
    return Point(rho, logdet.value + value, logdet.gradient + pull, logdet, curvature, information)


def _positive_part(matrix: Array, known: Array) -> Array:
    """Drop the negative eigenvalues, on the scale of a positive definite matrix's diagonal."""
    size = np.sqrt(np.outer(np.diag(known), np.diag(known)))
    values, vectors = np.linalg.eigh(matrix / size)
    return (vectors * np.maximum(values, 0)) @ vectors.T * size
