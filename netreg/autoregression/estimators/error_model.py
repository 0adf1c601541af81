"""Quasi-maximum likelihood with autocorrelated errors, u = lambda M u + e.

With B = I - lambda M the errors are e = B (S y - X beta - offset), which is linear in the columns
C of the regression and in M C. So one triangular factor of (C, M C) serves every lambda.
Absorbed effects that M carries out of their span need a factor for each lambda.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netreg import progress
from netreg.autoregression.covariance.error_model import ErrorScores, Plans
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import Estimate, Options, effect_names
from netreg.autoregression.estimators.qmle import (
    Profile,
    Search,
    by_probes,
    checked_estimate,
    first_guess,
    maximise,
    point_at,
    refined,
)
from netreg.autoregression.filtering import Filtering
from netreg.autoregression.partialling import Regression
from netreg.errors import InferenceWarning
from netreg.numerics.absorption.filtered import FilteredFactors
from netreg.numerics.arrays import Array, generator, inverse
from netreg.numerics.logdet.base import LogDeterminant, Separate
from netreg.numerics.plan import TRIAL, least_exact
from netreg.numerics.projection import triangular_factor
from netreg.numerics.weights import WeightMatrix, trace_products

_RIVAL = 1.92  # a maximum this close in log-likelihood lies in a 95% likelihood region
_GRID = np.linspace(-0.9, 0.9, 37)


def fit_with_errors(design: Design, regression: Regression, options: Options) -> Estimate:
    """Maximise the normal likelihood, from each rough maximum that could be the highest."""
    assert design.error is not None
    m = design.weights[design.error]
    objective = ErrorObjective(regression, m)
    plans = Plans.of(regression.weights, m, options.logdet)

    def trial() -> Estimate | None:
        if m.mean_row_sum > 1.01 * m.radius_bound:  # the starts would lie beyond a trial's range
            return None
        quick = Plans.of(regression.weights, m, TRIAL)
        estimate, searches = _fit(design, objective, quick, options)
        return None if any(search.blocked for search in searches) else estimate

    is_slow = all(plan.is_slow for plan in plans.each)
    return by_probes(trial, is_slow, options) or _fit(design, objective, plans, options)[0]


def _fit(
    design: Design, objective: ErrorObjective, plans: Plans, options: Options
) -> tuple[Estimate, list[Search]]:
    progress.stage("log-determinants")
    regression, rng = objective.regression, generator(options.seed, "probes")
    determinant, searches = local_maxima(objective, plans, options.maxiter, rng)
    maximum = refined(objective.profile, determinant, searches[0], options.maxiter)

    progress.stage("standard errors")
    theta = objective.profiled(maximum.search.point.rho)
    scores = objective.scores(plans, theta, rng)
    estimate = checked_estimate(
        regression, theta, scores, maximum, least_exact(plans.each), scores.compare_information
    )
    rivals = second_maximum(searches, effect_names(design, regression))
    warnings = (*estimate.warnings, *rivals)
    return replace(estimate, warnings=warnings, residuals=scores.residuals), searches


def local_maxima(
    objective: ErrorObjective, plans: Plans, maxiter: int, rng: np.random.Generator
) -> tuple[LogDeterminant, list[Search]]:
    """Return the log-determinants, and the end of the search from each start, the highest first."""
    profile, starts, m = objective.profile, objective.starts(), objective.m
    rough_errors = 1 / np.sqrt(np.diag(objective.concentrated(starts[0])[3]))
    determinant = log_determinants(plans, rough_errors, rng)
    curvature = np.pad(trace_products(objective.regression.weights), (0, 1))
    curvature[-1, -1] = m.trace_product(m)
    searches = [
        maximise(profile, determinant, point_at(profile, determinant, start, curvature), maxiter)
        for start in starts
    ]
    return determinant, sorted(searches, key=lambda search: -search.point.value)


def log_determinants(plans: Plans, rough_errors: Array, rng: np.random.Generator) -> LogDeterminant:
    """Set up log|S| + log|B|."""
    parts = [(plans.lags, slice(-1)), (plans.errors, slice(-1, None))]
    return Separate([(p.log_determinant(rough_errors[own], rng), own) for p, own in parts if p])


def second_maximum(searches: list[Search], names: Sequence[str]) -> list[InferenceWarning]:
    """Warn if another search ended nearly as high as the first, and far from it."""
    best = searches[0]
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


class ErrorObjective:
    """The log-likelihood less its log-determinants, as a function of (rho, lambda).

    theta is (delta, rho, lambda), with delta in the coordinates of `Regression`.
    """

    def __init__(self, regression: Regression, m: WeightMatrix) -> None:
        self.regression, self.m, self.directions = regression, m, [*regression.weights, m]
        self._filtering, self._last = Filtering(regression, m), dict[float, list[Array]]()
        self._own, self._lagged = _factors(regression.columns, self._filtering.lagged)

    @property
    def profile(self) -> Profile:
        return Profile(self.directions, self.concentrated)

    def profiled(self, effects: Array, rough: bool = False) -> Array:
        """Return theta at the generalised least-squares beta."""
        x, rest = np.split(self._at(effects[-1], rough)[0], [self.regression.n_covariates], axis=1)
        return np.append(np.linalg.lstsq(x, rest @ np.append(-effects[:-1], 1))[0], effects)

    def derivatives(self, theta: Array, rough: bool = False) -> tuple[float, Array, Array, Array]:
        """Return s^2, and at that variance the score and minus its derivative.

        The last comes twice: as it is, and without the part whose expectation is zero. If `rough`,
        any absorbed effects stay at their values for lambda = 0.
        """
        (filtered, lagged), mix = self._at(theta[-1], rough), np.append(-theta[:-1], 1)
        errors = filtered @ mix
        variance = float(errors @ errors) / self.regression.n
        slopes = np.column_stack([filtered[:, :-1], lagged @ mix])
        products, cross = slopes.T @ slopes, np.zeros((len(theta),) * 2)
        cross[-1, :-1] = cross[:-1, -1] = errors @ lagged[:, :-1]
        if not (rough or self._filtering.is_linear):
            cross[-1, -1] = -self._taken_by_effects(theta[-1], mix)
        return (
            variance,
            errors @ slopes / variance,
            (products + cross) / variance,
            products / variance,
        )

    def concentrated(
        self, effects: Array, rough: bool = False
    ) -> tuple[float, Array, Array, Array]:
        """Return what `partialling.concentrated` does for a plain model."""
        n, k = self.regression.n, self.regression.n_covariates
        return concentrate(n, k, *self.derivatives(self.profiled(effects, rough), rough))

    def scores(self, plans: Plans, theta: Array, rng: np.random.Generator) -> ErrorScores:
        """Return the scores of the whole likelihood."""
        _, score, hessian, _ = self.derivatives(theta)
        return ErrorScores(
            self.regression, plans, theta, self._filtering.at(theta[-1]), score, hessian, rng
        )

    def starts(self) -> list[Array]:
        """Return the rough maxima that could be the highest.

        A lag and errors in the same network can stand in for each other, which often leaves two.
        Along a grid of lambda, each log-determinant is cut to its second order.
        """
        m, weights = self.m, self.regression.weights
        squares, own = trace_products(weights), m.trace_product(m)
        points, values, margins = [], [], []
        for lam in _GRID / m.radius_bound:
            rho = self._best_rho(lam, squares) if weights else np.zeros(0)
            logdet = -(rho @ squares @ rho + own * lam**2) / 2
            points.append(np.append(rho, lam))
            values.append(self.concentrated(points[-1], rough=True)[0] + logdet)
            margins.append(5 + abs(logdet) / 2)
        height = np.array([-np.inf, *values, -np.inf])
        peaks = np.flatnonzero((height[1:-1] >= height[:-2]) & (height[1:-1] > height[2:]))
        best = int(np.argmax(values))
        found = [points[k] for k in peaks if values[k] + margins[k] + margins[best] >= values[best]]
        if list(weights) == [m]:
            exchanged = points[best][::-1]
            value = self.concentrated(exchanged, rough=True)[0] - own * (exchanged @ exchanged) / 2
            if value + 2 * margins[best] >= values[best]:
                found.append(exchanged)
        return found

    def _best_rho(self, lam: float, squares: Array) -> Array:
        factor = triangular_factor(self._at(lam, rough=True)[0])
        return first_guess(replace(self.regression, factor=factor), squares)

    def _at(self, lam: float, rough: bool) -> list[Array]:
        """Return B C and M C, in the coordinates of one orthonormal basis."""
        if rough or self._filtering.is_linear:
            return [self._own - lam * self._lagged, self._lagged]
        if lam not in self._last:
            self._last = {lam: _factors(*self._filtering.at(lam)[:2])}
        return self._last[lam]

    def _taken_by_effects(self, lam: float, mix: Array) -> float:
        """Return the curvature in lambda that the absorbed effects take by moving with it."""
        filtered, lagged, span = self._filtering.at(lam)
        assert isinstance(span, FilteredFactors)
        shared = lagged @ mix + self.m.transposed((filtered - lam * lagged) @ mix)
        return float(shared @ span.solve(shared))


def concentrate(
    n: int, k: int, variance: float, score: Array, *both: Array
) -> tuple[float, Array, Array, Array]:
    """Profile the variance and the first k parameters out of what `derivatives` returns."""
    hessian, known = (h[k:, k:] - h[k:, :k] @ inverse(h[:k, :k]) @ h[:k, k:] for h in both)
    value, of_effects = -n / 2 * (np.log(2 * np.pi * variance) + 1), score[k:]
    return float(value), of_effects, hessian - 2 * np.outer(of_effects, of_effects) / n, known


def _factors(columns: Array, lagged: Array) -> list[Array]:
    return np.split(triangular_factor(np.hstack([columns, lagged])), 2, axis=1)
