"""Maximising a likelihood that may be flat, have several maxima, or rise for ever."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from netreg.autoregression.estimators.adaptive.objective import (
    InfluenceLikelihood,
    Objective,
    Point,
    point_at,
    square_root,
    whitened,
)
from netreg.autoregression.estimators.base import NEAR_EDGE
from netreg.autoregression.estimators.qmle import find_maximum
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array, is_positive_definite
from netreg.numerics.logdet.base import Accuracy
from netreg.numerics.logdet.nodewise.base import Influences, NodewiseDeterminant
from netreg.numerics.newton import Control, Search, minimise
from netreg.numerics.plan import Plan, make_plan
from netreg.numerics.products import column_dots
from netreg.numerics.weights import ScaledColumns, powers_vanish

_PLAIN_STEPS = 200
_PILOT_STEPS = 60
_TIE = 1e-3  # log-likelihoods this close are those of one maximum
_RIVAL = 2.0  # how far below the best log-likelihood a pilot search's end is still followed up
_TOPS = np.array([3.0, 10.0, 30.0])  # how far a tilt lifts the outermost node's linear predictor
_FEWEST, _MOST = 2, 10  # directions, each taken both ways
_WORK = 5e5  # directions times the size of the network
_INTERCEPT_STEPS = 4
_HEAVY = 2  # an attribute's standard deviation, over that of its bulk


@dataclass(frozen=True)
class Baseline:
    """The plain fit, and the determinant under which every link is compared with it."""

    plan: Plan
    rho: float
    value: float
    interior: bool
    determinant: NodewiseDeterminant

    @classmethod
    def of(cls, likelihood: InfluenceLikelihood, logdet: str, rng: np.random.Generator) -> Baseline:
        plan = make_plan(likelihood.regression.weights, logdet)
        found = find_maximum(likelihood.regression, plan, _PLAIN_STEPS, rng)
        point, interior = found.search.point, found.search.converged and not found.at_boundary
        return cls(plan, float(point.rho[0]), point.value, interior, plan.nodewise_determinant(rng))

    @property
    def method(self) -> str:
        return "probes" if self.plan.method == "probes" else "lu"

    def comparable_value(self, likelihood: InfluenceLikelihood) -> float:
        """Return the plain log-likelihood under the probes that the adaptive one has now."""
        if self.method != "probes":
            return self.value
        n = likelihood.w.n
        flat = Influences(np.full(n, self.rho), np.ones(n), np.zeros(n), np.ones((n, 1)))
        point = point_at(likelihood, flat, np.array([self.rho]), self.determinant)
        return np.nan if point is None else point.value


@dataclass(frozen=True)
class Optimum:
    """Where a search ended.

    Attributes
    ----------
    divergence : bool
        Whether the likelihood rises for ever in some direction of theta.
    singular : bool
        Whether the edge of the determinant's range stopped the search, or is within 0.5%.
    confined : bool
        Whether the link's range leaves out the plain estimate, and this one is less likely.
    """

    point: Point
    n_iterations: int
    converged: bool
    divergence: bool = False
    singular: bool = False
    confined: bool = False

    @property
    def at_boundary(self) -> bool:
        return self.singular or self.confined or self.divergence

    @property
    def accuracy(self) -> Accuracy:
        """The probes' error in the worst linear function of theta, and in the likelihood."""
        point, noise = self.point, self.point.logdet.noise
        if noise is None:
            return Accuracy()
        interior = self.converged and is_positive_definite(point.information)
        root = square_root(point.information if interior else point.realised)
        moves = whitened(noise.gradient_covariance, root)
        error = np.sqrt(max(np.linalg.eigvalsh(moves)[-1], 0))
        return Accuracy(noise.n_probes, float(error), noise.value_error)


def maximise(
    likelihood: InfluenceLikelihood,
    baseline: Baseline,
    maxiter: int,
    start: Array | None = None,
) -> Optimum:
    """Search from the plain estimate and from other starts, or from the user's alone."""
    determinant = baseline.determinant
    objective = Objective(likelihood, determinant)
    if start is None:
        optimum = _explore(objective, baseline, maxiter)
    else:
        _check_start(objective, start)
        optimum = _search_from(objective, start, maxiter)
    while optimum.converged or optimum.divergence:
        if not determinant.refine(optimum.accuracy.estimate_error):
            break
        objective.last = None  # it had fewer probes
        if objective.at(optimum.point.theta) is None:  # at the very edge, for one of the new probes
            break
        again = _search_from(objective, optimum.point.theta, maxiter)
        optimum = replace(again, n_iterations=optimum.n_iterations + again.n_iterations)
    singular = optimum.singular or _is_near_singular(objective, optimum.point.theta)
    confined = not likelihood.link.covers(baseline.rho) and optimum.point.value < baseline.value
    return replace(optimum, singular=singular, confined=confined)


def _check_start(objective: Objective, start: Array) -> None:
    likelihood = objective.likelihood
    if likelihood.influences(start).first.max() * likelihood.w.row_sum_bound < 1e-10:
        raise EstimationError(
            "start_params put every influence at a limit of the link, where the likelihood is "
            "flat. Start from smaller coefficients."
        )
    if _is_near_singular(objective, start) or objective.at(start) is None:
        raise EstimationError(
            "At start_params, I - W Lambda is singular, nearly so, or past a singular point: the "
            "influences feed back without bound. Start from a lower lambda:Intercept."
        )


def _explore(objective: Objective, baseline: Baseline, maxiter: int) -> Optimum:
    """Run pilot searches on a cheap approximation, and go on from their best ends.

    The approximation misleads where the network effect is strong, so each end is checked first.
    """
    likelihood = objective.likelihood
    pilot = Objective(likelihood, NodewiseDeterminant(likelihood.w))
    flat = flat_start(likelihood, baseline.rho)
    control = _control(pilot, min(maxiter, _PILOT_STEPS))

    def is_above(end: Search, value: float) -> bool:
        point = objective.at(end.theta)
        return point is not None and point.value > value

    ends = [minimise(pilot.loss, [flat], control)]
    if ends[0].converged and is_above(ends[0], baseline.value):
        best, followed = _search_from(objective, ends[0].theta, maxiter), ends[:]
    else:
        if objective.at(flat) is None:  # the plain fit's determinant may cover more than this one
            flat = flat_start(likelihood, np.sign(baseline.rho) * 0.9 / likelihood.w.row_sum_bound)
        best, followed = _search_from(objective, flat, maxiter), []
    if len(flat) == 1 or maxiter == 0:
        return best
    starts = [*tilted_starts(likelihood, flat), *bulk_starts(likelihood, flat)]
    ends += [minimise(pilot.loss, [start], control) for start in starts]
    for end in sorted(ends, key=lambda search: search.value):
        margin = 0.1 * abs(best.point.logdet.value)  # the approximation may be this much too low
        if not -end.value > best.point.value - _RIVAL - margin:
            break
        if any(abs(end.value - other.value) < _TIE for other in followed):
            continue
        followed.append(end)
        if is_above(end, best.point.value - _RIVAL):
            rival = _search_from(objective, end.theta, maxiter)
            if rival.point.value > best.point.value + _TIE + objective.determinant.roughness:
                best = rival
    return best


def _search_from(objective: Objective, start: Array, maxiter: int) -> Optimum:
    search = minimise(objective.loss, [start], _control(objective, maxiter))
    blocked = objective.refused
    # The last step of a search that converges is too short to be worth an evaluation.
    point = objective.last if search.converged else objective.at(search.theta)
    assert point is not None
    point = replace(point, theta=search.theta, value=-search.value)
    diverges = search.divergence is not None
    return Optimum(point, search.iterations, search.converged, diverges, blocked)


def _control(objective: Objective, maxiter: int) -> Control:
    determinant, ones = objective.determinant, np.ones(objective.likelihood.attributes.size)
    tolerance = determinant.tolerance**2
    flat = max(tolerance / 100, 1e-7)
    precision = (determinant.roughness, determinant.resolution)
    return Control(maxiter, tolerance, flat, ones, ones, *precision)


def _is_near_singular(objective: Objective, theta: Array) -> bool:
    influences = objective.likelihood.influences(theta)
    beyond = replace(influences, values=influences.values * NEAR_EDGE)
    if powers_vanish(ScaledColumns(objective.likelihood.w, np.abs(beyond.values))):
        return False
    with np.errstate(all="ignore"):
        return objective.determinant.evaluate(beyond) is None


def flat_start(likelihood: InfluenceLikelihood, rho: float) -> Array:
    """Give every node the plain estimate rho, or an influence near it that the link covers."""
    regression, (low, high) = likelihood.regression, likelihood.link.bounds
    limit = 0.9 / likelihood.w.row_sum_bound  # every determinant covers that
    rough_error = abs(regression.factor[-1, -1] / regression.lag_factor[0, 0]) / regression.n**0.5
    if rho <= low:
        rho = max(0.9 * low, -limit) if likelihood.link.signed else min(rough_error, limit, 0.5)
    elif rho >= high:
        rho = 0.9 * high
    return likelihood.attributes.constant(likelihood.link.predictor(rho))


def tilted_starts(likelihood: InfluenceLikelihood, flat: Array) -> list[Array]:
    """Return starts that give one side of the attributes' cloud most of the influence.

    Each of some directions offers its best tilt, and the best half of these are taken. A smaller
    network can afford more directions.
    """
    rows, work = likelihood.attributes.columns[:, 1:], likelihood.w.matrix.nnz + 20 * likelihood.w.n
    directions = _outward(rows, int(np.clip(_WORK // work, _FEWEST, _MOST)))
    if rows.shape[1] > 1:
        directions += [-direction for direction in directions]
    offers, tops = [], _TOPS[:2] if likelihood.w.large else _TOPS
    for direction in directions:
        position = rows @ direction
        slopes = tops / position.max()
        intercepts, squares = _fit_intercepts(likelihood, flat[0], np.outer(position, slopes))
        best = squares.argmin()
        offers.append((squares[best], np.append(intercepts[best], slopes[best] * direction)))
    offers.sort(key=lambda offer: offer[0])
    return [start for _, start in offers[: max(len(offers) // 2, 2)]]


def bulk_starts(likelihood: InfluenceLikelihood, flat: Array) -> list[Array]:
    """Return starts that tilt the bulk of each heavy-tailed attribute, and saturate its tail.

    The other starts are scaled to the outermost node, which leaves that bulk flat.
    """
    attributes = likelihood.attributes
    heavy = [tilt for tilt in attributes.tilts if np.linalg.norm(tilt[1:]) > _HEAVY]
    tilts = [sign * tilt for tilt in heavy for sign in (1, -1)]
    if likelihood.link.bounds[1] == np.inf:
        tilts = [tilt for tilt in tilts if (attributes.columns @ tilt).max() < _TOPS[1]]
    return [flat + tilt for tilt in tilts]


def _outward(rows: Array, most: int) -> list[Array]:
    """Return unit vectors towards outlying rows, each as unlike the earlier ones as may be.

    They depend on neither the order of the nodes nor the coding of the attributes.
    """
    lengths = np.linalg.norm(rows, axis=1)
    uncovered, directions = 2 * lengths, list[Array]()
    while len(directions) < most and uncovered.max() > 1e-3 * lengths.max():
        node = uncovered.argmax()
        directions.append(rows[node] / lengths[node])
        uncovered = np.minimum(uncovered, lengths - rows @ directions[-1])
    return directions


def _fit_intercepts(
    likelihood: InfluenceLikelihood, level: float, tilts: Array
) -> tuple[Array, Array]:
    """Return a rough least-squares intercept for each column of predictors, and its RSS."""
    regression, y = likelihood.regression, likelihood.y[:, None]
    intercepts = np.full(tilts.shape[1], level)
    if not likelihood.link.signed:  # keep the mean influence about as it is
        intercepts -= np.log(np.exp(tilts).mean(axis=0))
    for _ in range(_INTERCEPT_STEPS):
        values, slopes, _ = likelihood.link.expand(intercepts + tilts)
        lags = regression.covariates.residualise(likelihood.w @ np.hstack([values * y, slopes * y]))
        fitted, slopes = np.hsplit(lags, 2)
        residuals = regression.columns[:, -1:] - fitted
        with np.errstate(all="ignore"):
            steps = column_dots(residuals, slopes) / column_dots(slopes, slopes)
        steps = np.clip(np.nan_to_num(steps), -1, 1)
        intercepts += steps
    residuals -= slopes * steps
    return intercepts, column_dots(residuals, residuals)
