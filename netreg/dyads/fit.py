"""Maximise the likelihood: on one route, and on ever finer routes until the answer stands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from netreg import progress
from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import TIE, Law
from netreg.dyads.families.continuous import continuous_part, with_scale
from netreg.dyads.families.discrete import ZeroInflatedPoisson, for_long_passes
from netreg.dyads.likelihood import Likelihood, Problem, estimate_scale, first_scale, set_up
from netreg.dyads.pooling.pair_sum import Route
from netreg.dyads.pooling.plan import Plan
from netreg.dyads.prior import Prior
from netreg.errors import EstimationError, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.newton import Rules, Search, minimise

SETTLED = 2e-4
"""Two quadratures agree if no estimate or standard error differs by this many standard errors."""

_LONG_PASS = 10**7
_COMPILED_PASS = 10**8


@dataclass(frozen=True)
class Estimate:
    """The end of a search on one route.

    Attributes
    ----------
    law : Law
        With the estimated scale.
    """

    problem: Problem
    route: Route
    law: Law
    search: Search

    @property
    def likelihood(self) -> Likelihood:
        return self.problem.likelihood

    @property
    def theta(self) -> Array:
        return self.search.theta

    @cached_property
    def covariance(self) -> Array:
        """The inverse information for theta: observed under zero inflation, else expected."""
        law, factor = self.law, self.search.factor
        as_searched = isinstance(law, ZeroInflatedPoisson) or law.is_linear
        if not (as_searched or self.search.expected):
            expected = Cholesky.of(
                self.likelihood.evaluate(self.route, law, self.theta, True).curvature
            )
            factor = expected if expected.is_complete else factor
        assert factor is not None
        return factor.inverse()

    @property
    def runaways(self) -> Array:
        """The parameters that grow without bound."""
        if self.search.runaway is None:
            return np.zeros(0, int)
        return self.likelihood.parameters.moved_by(self.search.runaway, self.problem.lengths, 1e-3)


def estimate(
    layout: Layout, plan: Plan, law: Law, prior: Prior | None, maxiter: int
) -> tuple[Estimate, float]:
    """Fit by the route that the plan prefers. A quicker route gives a slower one its start.

    Also return how far a coarser quadrature put the estimate, in standard errors.
    """
    progress.stage("counting pairs")
    problem, shortcut = set_up(layout, plan.pilot(), law, prior), plan.shortcut
    fit = partial(_fit, problem, with_scale(law, first_scale(law, plan.pairs)), maxiter)
    progress.stage("maximising")
    last, failure = (fit(shortcut, None) if shortcut else None), ""
    for route in () if shortcut else plan.rules():
        if (finer := fit(route, last)) is not None:
            error = np.inf if last is None else _distance(last, finer)
            last = finer
            if error < SETTLED and plan.wants_rule:
                return finer, error
            if error < SETTLED:
                break
        failure = _failure(last)
    if (found := fit(plan.exact(failure), last)) is None:
        raise EstimationError(
            "The likelihood is not finite at the starting values, or says nothing about some "
            'parameter. Check the size of any offset; for the gamma family, try link="log".'
        )
    return found, 0.0


def _fit(
    problem: Problem, law: Law, maxiter: int, route: Route, last: Estimate | None
) -> Estimate | None:
    """Search from where a coarser route ended, or else afresh. Return None if nothing is finite."""
    if last is not None and last.search.converged and last.problem is problem:
        found = _search(problem, route, last.law, [last.theta], maxiter)
        if found is not None and found.search.converged:
            return found
    found = _search(problem, route, law, problem.starts, maxiter)
    while found is not None and (sure := _no_excess_zeros(found)) is not None:
        likelihood = found.likelihood
        problem = set_up(likelihood.layout, route, law, None, likelihood.limits.adding(sure))
        found = _search(problem, route, law, problem.starts, maxiter)
    return found


def _search(
    problem: Problem, route: Route, law: Law, starts: Sequence[Array], maxiter: int
) -> Estimate | None:
    """Alternate Newton's method with the scale, which moves the estimate only under a prior."""
    likelihood, n_ties = problem.likelihood, len(route.pairs.response.values)
    tolerance = 1e-14 if route.n_visited > _LONG_PASS else 1e-19
    rules = Rules(maxiter, tolerance, 1e-11 * max(n_ties, 100), problem.lengths, problem.longest)
    law = for_long_passes(law) if route.n_visited > _COMPILED_PASS else law
    for _ in range(100):
        with np.errstate(all="ignore"):
            search = minimise(partial(likelihood.evaluate, route, law), starts, rules)
        if search.factor is None:
            return None
        if (part := continuous_part(law)) is None:
            saddle = search.expected and isinstance(law, ZeroInflatedPoisson)
            return Estimate(
                problem, route, law, replace(search, converged=search.converged and not saddle)
            )
        starts, scale = [search.theta], estimate_scale(likelihood, route, part, search.theta)
        if not scale > 0:
            return None
        if abs(scale / part.scale - 1) < 1e-9:
            return Estimate(problem, route, law, search)
        law, rules = with_scale(law, scale), replace(rules, maxiter=maxiter * search.converged)
    return Estimate(problem, route, law, replace(search, converged=False))


def _no_excess_zeros(found: Estimate) -> Array | None:
    """Return the limits of the cells in which every tie is possible, if nothing else runs away."""
    likelihood, moving = found.likelihood, found.runaways
    if not len(moving) or not isinstance(found.law, ZeroInflatedPoisson):
        return None
    parameters, layout = likelihood.parameters, likelihood.layout
    step = np.zeros(len(parameters.names))
    step[parameters.free] = parameters.to_free @ found.search.runaway
    blocks = [layout.blocks[number] for number in parameters.block[moving]]
    of_ties = all(block.predictor == TIE and block.term.nonnegative for block in blocks)
    if not of_ties or np.any(step[moving] < 0) or np.any(parameters.cell[moving] < 0):
        return None
    return np.where(np.isin(np.arange(layout.cells.shape[1]), parameters.cell[moving]), np.inf, 0)


def _distance(coarse: Estimate, fine: Estimate) -> float:
    """Compare estimates and standard errors, in standard errors, and the log-likelihoods."""
    searches, parameters = (coarse.search, fine.search), fine.likelihood.parameters
    if not np.array_equal(coarse.likelihood.parameters.fixed, parameters.fixed, equal_nan=True):
        return np.inf
    ended = all(search.converged or search.runaway is not None for search in searches)
    if not ended or not np.array_equal(coarse.runaways, fine.runaways):
        return np.inf
    to_free, finite = parameters.to_free, ~np.isin(parameters.free, fine.runaways)
    rough, errors = (np.sqrt(np.diag(to_free @ e.covariance @ to_free.T)) for e in (coarse, fine))
    gaps = np.abs([to_free @ (coarse.theta - fine.theta), rough - errors]) / errors
    rise = abs(coarse.search.value - fine.search.value) - 1e-12 * abs(fine.search.value)
    return float(max(gaps[:, finite].max(initial=0), rise))


def _failure(last: Estimate | None) -> str:
    if last is not None and len(last.runaways):
        names = [last.likelihood.parameters.names[k] for k in last.runaways]
        return f"Quadrature did not settle, since {some(names)} seem to separate the ties."
    if last is not None and not last.search.converged:
        return "Quadrature did not settle, since its search did not converge; try a larger maxiter."
    return (
        "Quadrature did not settle, which points to a number with far outliers; its logarithm or "
        "its ranks would do better."
    )
