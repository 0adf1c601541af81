"""Where searches start: at equal influences, and at influences that favour one end of Z."""

from __future__ import annotations

import numpy as np

from netreg.autoregression.adaptive.objective import Problem
from netreg.autoregression.design.influence_links import InfluenceLink
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_dots

_TOPS = np.array([3.0, 10.0, 30.0])  # how far a tilt lifts the outermost node's linear predictor
_FEWEST, _MOST = 2, 10  # directions, each taken both ways
_WORK = 5e5  # directions times the size of the network
_INTERCEPT_STEPS = 4
_HEAVY = 2  # an attribute's standard deviation, over that of its bulk


def flat_start(problem: Problem, link: InfluenceLink, rho: float) -> Array:
    """Give every node the plain estimate rho, or an influence near it that the link covers."""
    regression, (low, high) = problem.regression, link.bounds
    limit = 0.9 / problem.w.row_sum_bound  # every determinant covers that
    rough_error = abs(regression.factor[-1, -1] / regression.lag_factor[0, 0]) / regression.n**0.5
    if rho <= low:
        rho = max(0.9 * low, -limit) if link.signed else min(rough_error, limit, 0.5)
    elif rho >= high:
        rho = 0.9 * high
    return problem.attributes.constant(link.predictor(rho))


def tilted_starts(problem: Problem, link: InfluenceLink, flat: Array) -> list[Array]:
    """Return starts that give one side of the attributes' cloud most of the influence.

    Each of some directions offers its best tilt, and the best half of these are taken. A smaller
    network can afford more directions.
    """
    rows, work = problem.attributes.columns[:, 1:], problem.w.matrix.nnz + 20 * problem.w.n
    directions = _outward(rows, int(np.clip(_WORK // work, _FEWEST, _MOST)))
    if rows.shape[1] > 1:
        directions += [-direction for direction in directions]
    offers, tops = [], _TOPS[:2] if problem.w.large else _TOPS
    for direction in directions:
        position = rows @ direction
        slopes = tops / position.max()
        intercepts, squares = _fit_intercepts(problem, link, flat[0], np.outer(position, slopes))
        best = squares.argmin()
        offers.append((squares[best], np.append(intercepts[best], slopes[best] * direction)))
    offers.sort(key=lambda offer: offer[0])
    return [start for _, start in offers[: max(len(offers) // 2, 2)]]


def bulk_starts(problem: Problem, link: InfluenceLink, flat: Array) -> list[Array]:
    """Return starts that tilt the bulk of each heavy-tailed attribute, and saturate its tail.

    The other starts are scaled to the outermost node, which leaves that bulk flat.
    """
    attributes = problem.attributes
    heavy = [tilt for tilt in attributes.tilts if np.linalg.norm(tilt[1:]) > _HEAVY]
    tilts = [sign * tilt for tilt in heavy for sign in (1, -1)]
    if link.bounds[1] == np.inf:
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
    problem: Problem, link: InfluenceLink, level: float, tilts: Array
) -> tuple[Array, Array]:
    """Return a rough least-squares intercept for each column of predictors, and its RSS."""
    regression, y = problem.regression, problem.y[:, None]
    intercepts = np.full(tilts.shape[1], level)
    if not link.signed:  # keep the mean influence about as it is
        intercepts -= np.log(np.exp(tilts).mean(axis=0))
    for _ in range(_INTERCEPT_STEPS):
        values, slopes, _ = link.expand(intercepts + tilts)
        lags = regression.project(problem.w @ np.hstack([values * y, slopes * y]))
        fitted, slopes = np.hsplit(lags, 2)
        residuals = regression.columns[:, -1:] - fitted
        with np.errstate(all="ignore"):
            steps = column_dots(residuals, slopes) / column_dots(slopes, slopes)
        steps = np.clip(np.nan_to_num(steps), -1, 1)
        intercepts += steps
    residuals -= slopes * steps
    return intercepts, column_dots(residuals, residuals)
