"""The normal likelihood of the observed outcomes, where those of some nodes are missing.

The errors are e = A y - B (X beta + offset), for A = B S. With the columns A_m of the missing nodes
and n_o outcomes observed, the log-likelihood is

    log|A| - 1/2 log|A_m'A_m| - n_o/2 log(2 pi s^2) - min |e|^2 / (2 s^2)

where the minimum is over the missing outcomes. It is at their expectation given the others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.sparse import csc_array, eye_array

from netreg import progress
from netreg.autoregression.covariance.error_model import Plans
from netreg.autoregression.covariance.scores import LinearPart, Scores
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import Estimate, Options, effect_names
from netreg.autoregression.estimators.error_model import (
    ErrorObjective,
    concentrate,
    log_determinants,
    second_maximum,
)
from netreg.autoregression.estimators.qmle import (
    Point,
    Profile,
    checked_estimate,
    first_guess,
    maximise,
    point_at,
    refined,
)
from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array, generator, rademacher
from netreg.numerics.logdet.base import Accuracy, Evaluation, LogDeterminant
from netreg.numerics.logdet.gram import Gram
from netreg.numerics.plan import Plan, least_exact, make_plan
from netreg.numerics.probing import WIDTH, blocks_wanted
from netreg.numerics.solvers import SparseLU
from netreg.numerics.weights import filtered, trace_products

_DENSE_MISSING = 1200
_BLOCK_PRICE = 200  # in products


def fit_incomplete(design: Design, regression: Regression, options: Options) -> Estimate:
    """Maximise the likelihood, from the fit in which the mean stands for each missing outcome."""
    progress.stage("log-determinants")
    objective, rng = Objective(design, regression), generator(options.seed, "probes")
    profile, curvature = objective.profile, trace_products(regression.weights)
    if objective.v is None:
        plans = [make_plan(regression.weights, options.logdet)]
        starts = [first_guess(regression, curvature)]
        whole = plans[0].log_determinant(objective.rough_errors(starts[0]), rng)
    else:
        both = Plans.of(regression.weights, objective.v, options.logdet)
        plans, starts = both.each, ErrorObjective(regression, objective.v).starts()
        whole = log_determinants(both, objective.rough_errors(starts[0]), rng)
        curvature = block_diag(curvature, objective.v.trace_product(objective.v))
    determinant = ObservedDeterminant(whole, objective, _way(plans, objective, options), rng)
    curvature *= (objective.n / regression.n) ** 2
    points = (point_at(profile, determinant, start, curvature) for start in starts)
    searches = [maximise(profile, determinant, point, options.maxiter) for point in points]
    searches.sort(key=lambda search: -search.point.value)
    maximum = refined(profile, determinant, searches[0], options.maxiter)

    progress.stage("standard errors")
    point = maximum.search.point
    found, k = objective.at(tuple(point.rho)), regression.n_covariates
    hessian = found.hessian + block_diag(np.zeros((k, k)), determinant.curvature(point))
    scores = ObservedScores(
        np.block([[hessian, 2 * found.score[:, None]], [2 * found.score, 2 * objective.n]])
    )
    method = "probes" if determinant.way == "probes" else least_exact(plans)
    theta = np.append(found.delta, point.rho)
    estimate = checked_estimate(regression, theta, scores, maximum, method, lambda: None)
    rivals = second_maximum(searches, effect_names(design, regression))
    return replace(
        IncompleteEstimate(**vars(estimate)),
        warnings=(*estimate.warnings, *rivals),
        variance=found.variance,
        residuals=found.errors[design.observed],
    )


class IncompleteEstimate(Estimate):
    """An estimate whose theta starts with the coefficients of the basis of X."""

    def in_data_units(
        self, design: Design, regression: Regression, covariance: Array
    ) -> tuple[Estimate, Array, Array]:
        assert self.residuals is not None
        k, size = regression.n_covariates, len(self.theta)
        change = block_diag(
            solve_triangular(regression.factor[:k, :k], np.eye(k)), np.eye(size - k)
        )
        covariance = change @ covariance[:size, :size] @ change.T
        return replace(self, theta=change @ self.theta), covariance, self.residuals


class ObservedScores(Scores):
    """Scores of which the observed information is all that is known."""

    def __init__(self, hessian: Array) -> None:
        empty = np.zeros((0, 1))
        super().__init__(hessian, LinearPart(empty, empty, lambda: (empty, empty)))
        self.hessian = hessian


@dataclass(frozen=True)
class Profiled:
    """The log-likelihood without its log-determinants, at the best beta and missing outcomes.

    `score`, `hessian` and `known` are in (delta, effects), as in `ErrorObjective.derivatives`.
    """

    delta: Array
    errors: Array
    variance: float
    score: Array
    hessian: Array
    known: Array


class Objective:
    """The likelihood as a function of any rho, and then of any lambda in the network v."""

    def __init__(self, design: Design, regression: Regression) -> None:
        assert design.unknown is not None
        self._weights, self._x = regression.weights, regression.covariates.basis
        self.v = None if design.error is None else design.weights[design.error]
        self.missing, self._offset = np.flatnonzero(design.unknown), design.offset
        self._y = np.where(design.unknown, np.nanmean(design.response), design.response)
        self.n = regression.n - len(self.missing)
        self._own = csc_array(eye_array(regression.n, format="csc")[:, self.missing])
        self._lagged = [csc_array(w.matrix[:, self.missing]) for w in self._weights]
        self.gram, self.at = lru_cache(1)(self._gram), lru_cache(1)(self._at)

    @property
    def profile(self) -> Profile:
        return Profile([*self._weights, *filter(None, [self.v])], self._concentrated)

    def rough_errors(self, effects: Array) -> Array:
        """Return standard errors that leave out the log-determinants."""
        return 1 / np.sqrt(np.diag(self._concentrated(effects)[3]))

    def _concentrated(self, effects: Array) -> tuple[float, Array, Array, Array]:
        found = self.at(tuple(effects))
        return concentrate(
            self.n, len(found.delta), found.variance, found.score, found.hessian, found.known
        )

    def _gram(self, effects: tuple[float, ...]) -> Gram:
        lags = zip(effects, self._lagged, strict=False)
        columns = sum((-rho * lagged for rho, lagged in lags), self._own)
        if self.v is None:
            return Gram(columns, self._lagged)
        lam, v = effects[-1], self.v.matrix
        own, *slopes = (csc_array(v @ part) for part in (columns, *self._lagged))
        slopes = [part - lam * slope for part, slope in zip(self._lagged, slopes, strict=True)]
        return Gram(columns - lam * own, [*slopes, own])

    def _at(self, effects: tuple[float, ...]) -> Profiled:
        gram, x, k = self.gram(effects), self._x, self._x.shape[1]
        rho, lam, v = np.array(effects[: len(self._weights)]), np.array(effects[-1:]), self.v

        def through_errors(block: Array) -> Array:
            return block if v is None else filtered([v], lam, block)

        def unexplained(y: Array) -> Array:
            return (filtered(self._weights, rho, y) if len(rho) else y) - self._offset

        rough = unexplained(self._y)
        first = np.linalg.solve(x.T @ x, rough @ x)  # so that a large mean costs no precision
        columns = through_errors(np.column_stack([x, rough - x @ first]))
        moves = gram.solve(gram.transposed(columns), 1e-10)
        rest = columns - gram.times(moves)
        mix = np.append(-np.linalg.lstsq(rest[:, :k], rest[:, k])[0], 1)
        errors, y, delta = rest @ mix, self._y.copy(), first - mix[:k]
        y[self.missing] -= moves @ mix

        regressors = np.column_stack([x, *(w @ y for w in self._weights)])
        slopes, cross = through_errors(regressors), np.zeros((k + len(effects),) * 2)
        if v is not None:
            slopes = np.column_stack([slopes, v @ (unexplained(y) - x @ delta)])
            cross[-1, :-1] = cross[:-1, -1] = v.transposed(errors) @ regressors
        # The missing outcomes move with the parameters, which takes information from these.
        shared = gram.transposed(slopes)
        shared[:, k:] += np.column_stack([slope.T @ errors for slope in gram.slopes])
        taken = shared.T @ np.hstack([moves[:, :k], gram.solve(shared[:, k:].copy(), 1e-5)])
        products, variance = slopes.T @ slopes, float(errors @ errors) / self.n
        parts = (errors @ slopes, products + cross - (taken + taken.T) / 2, products)
        return Profiled(delta, errors, variance, *(part / variance for part in parts))


class ObservedDeterminant(LogDeterminant):
    """log|A| - 1/2 log|A_m'A_m|. The second is found in a `way`: "dense", "sparse" or "probes"."""

    def __init__(
        self, whole: LogDeterminant, objective: Objective, way: str, rng: np.random.Generator
    ) -> None:
        self._whole, self._objective, self.way = whole, objective, way
        self._entropy, self._blocks = int(rng.integers(2**63)), 1
        self._probed = lru_cache(256)(self._block)
        self.tolerance = max(whole.tolerance, 1e-2 if way == "probes" else 1e-6)
        self.resolution = max(whole.resolution, 1e-6)

    def evaluate(self, rho: Array) -> Evaluation | None:
        if (whole := self._whole.evaluate(rho)) is None:
            return None
        if self.way == "probes":
            value, gradient = (draws.mean(axis=0) for draws in self._draws(rho))
        else:
            gram = self._objective.gram(tuple(rho))
            value, gradient = gram.dense() if self.way == "dense" else gram.sparse()
        return Evaluation(whole.value - float(value) / 2, whole.gradient - gradient / 2)

    def accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        return self._whole.accuracy(rho, covariance) + self._own_accuracy(rho, covariance)

    def refine(self, rho: Array, covariance: Array) -> bool:
        error, before = self._own_accuracy(rho, covariance).estimate_error, self._blocks
        error *= np.sqrt(2)  # the other log-determinant has its own
        directions = self._objective.profile.directions
        self._blocks = blocks_wanted(directions, before, error, _BLOCK_PRICE)
        return self._whole.refine(rho, covariance) or self._blocks > before

    def curvature(self, point: Point) -> Array:
        """Return minus the second derivative, by differences; at the range's edge, the search's."""
        bounds = np.array([w.radius_bound for w in self._objective.profile.directions])
        steps = np.diag((5e-3 if self.tolerance > 1e-4 else 1e-4) / bounds)
        blocks, self._blocks, rows = self._blocks, min(self._blocks, 2), []
        for step in steps:
            below, above = self.evaluate(point.rho - step), self.evaluate(point.rho + step)
            if below is not None and above is not None:
                rows.append((below.gradient - above.gradient) / (2 * step.sum()))
        self._blocks = blocks
        if len(rows) < len(steps):
            return point.curvature
        return (np.array(rows) + np.transpose(rows)) / 2

    def _own_accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        if self.way != "probes":
            return Accuracy()
        values, gradients = self._draws(rho)
        moves, root = gradients @ covariance / np.sqrt(np.diag(covariance)), 2 * len(values) ** 0.5
        errors = (moves.std(axis=0, ddof=1).max() / root, values.std(ddof=1) / root)
        return Accuracy(len(values), *map(float, errors))

    def _draws(self, rho: Array) -> list[Array]:
        blocks = [self._probed(tuple(rho), index) for index in range(self._blocks)]
        return [np.concatenate(part) for part in zip(*blocks, strict=True)]

    def _block(self, effects: tuple[float, ...], index: int) -> tuple[Array, Array]:
        rng = np.random.default_rng([self._entropy, index])
        signs = rademacher(rng, len(self._objective.missing), WIDTH, np.float32)
        return self._objective.gram(effects).probed(signs)


def _way(plans: list[Plan], objective: Objective, options: Options) -> str:
    if options.logdet == "probes":
        return "probes"
    if len(objective.missing) <= _DENSE_MISSING:
        return "dense"
    cheap = all(plan.factorise is SparseLU for plan in plans)
    return "sparse" if cheap or options.logdet != "auto" else "probes"
