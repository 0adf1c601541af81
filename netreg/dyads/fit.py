"""Maximise the likelihood: with one sum over the pairs, or ever finer ones until it settles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from netreg import progress
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.response import Response
from netreg.dyads.families.base import TIE, Family
from netreg.dyads.families.continuous import continuous_part, with_scale
from netreg.dyads.families.discrete import Poisson, ZeroInflatedPoisson, for_long_passes
from netreg.dyads.likelihood import Initialisation, Likelihood, estimate_scale, first_scale, set_up
from netreg.dyads.pooling.pair_sum import Pairs, PairSum
from netreg.dyads.pooling.plan import Plan
from netreg.dyads.prior import Prior
from netreg.errors import EstimationError, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.newton import Control, Search, minimise

SETTLED = 2e-4
"""Two quadratures agree if no estimate or standard error differs by this many standard errors."""

_LONG_PASS = 10**7
_COMPILED_PASS = 10**8


@dataclass(frozen=True)
class Estimate:
    """The end of a search that used one way to sum over the pairs.

    Attributes
    ----------
    family : Family
        With the estimated scale.
    """

    initial: Initialisation
    pair_sum: PairSum
    family: Family
    search: Search

    @property
    def likelihood(self) -> Likelihood:
        return self.initial.likelihood

    @property
    def theta(self) -> Array:
        return self.search.theta

    @cached_property
    def covariance(self) -> Array:
        """The inverse information for theta: observed under zero inflation, else expected."""
        family, factor = self.family, self.search.factor
        as_searched = isinstance(family, ZeroInflatedPoisson) or family.is_linear
        if not (as_searched or self.search.expected):
            here = self.likelihood.evaluate(self.pair_sum, family, self.theta, True)
            expected = Cholesky.of(here.curvature)
            factor = expected if expected.is_complete else factor
        assert factor is not None
        return factor.inverse()

    @property
    def diverging(self) -> Array:
        """The parameters that grow without bound."""
        if (step := self.search.divergence) is None:
            return np.zeros(0, int)
        return self.likelihood.parameters.moved_by(step, self.initial.lengths, 1e-3)


def estimate(
    layout: Layout, plan: Plan, family: Family, prior: Prior | None, maxiter: int
) -> tuple[Estimate, float]:
    """Fit with the sum over pairs that the plan prefers. A quicker one gives a slower its start.

    Also return how far a coarser quadrature put the estimate, in standard errors.
    """
    progress.stage("counting pairs")
    initial, shortcut = set_up(layout, plan.pilot(), family, prior), plan.shortcut
    fit = partial(_fit, initial, with_scale(family, first_scale(family, plan.pairs)), maxiter)
    progress.stage("maximising")
    last, failure = (fit(shortcut, None) if shortcut else None), ""
    for pair_sum in () if shortcut else plan.rules():
        if (finer := fit(pair_sum, last)) is not None:
            error = np.inf if last is None else _distance(last, finer)
            last = finer
            plan.has_settled = error < SETTLED
            if error < SETTLED and plan.wants_rule:
                return finer, error
            if error < SETTLED:
                break
        failure = _failure(last)
    if (found := fit(plan.exact(failure), last)) is None:
        raise not_finite()
    return found, 0.0


def not_finite() -> EstimationError:
    """Return the error for a search that could not begin."""
    return EstimationError(
        "The likelihood is not finite at the starting values, or says nothing about some "
        'parameter. Check the size of any offset; for the gamma family, try link="log".'
    )


def loss_unit(family: Family, response: Response) -> float:
    """Return the size of the loss that counts as one. For amounts it follows their unit."""
    return float(response.values.mean()) if is_pseudo(family, response) else 1.0


def is_pseudo(family: Family, response: Response) -> bool:
    """Say whether the Poisson family is fitted to amounts."""
    return type(family) is Poisson and response.has_fractions


def search_control(
    pairs: Pairs, family: Family, n_visited: int, maxiter: int, lengths: Array, longest: Array
) -> Control:
    """Say when a search stops."""
    unit, n_ties = loss_unit(family, pairs.response), len(pairs.response.values)
    tolerance, flat = 1e-14 if n_visited > _LONG_PASS else 1e-19, 1e-11 * max(n_ties, 100)
    return Control(maxiter, tolerance * unit, flat * unit, lengths, longest, 1e-7 * unit)


def _fit(
    initial: Initialisation, family: Family, maxiter: int, pair_sum: PairSum, last: Estimate | None
) -> Estimate | None:
    """Search from where a coarser sum ended, or else afresh. Return None if nothing is finite."""
    if last is not None and last.search.converged and last.initial is initial:
        found = _search(initial, pair_sum, last.family, [last.theta], maxiter)
        if found is not None and found.search.converged:
            return found
    found = _search(initial, pair_sum, family, initial.starts, maxiter)
    while found is not None and (sure := _no_excess_zeros(found)) is not None:
        layout, separation = found.likelihood.layout, found.likelihood.separation
        initial = set_up(layout, pair_sum, family, None, separation.adding(sure))
        found = _search(initial, pair_sum, family, initial.starts, maxiter)
    return found


def _search(
    initial: Initialisation,
    pair_sum: PairSum,
    family: Family,
    starts: Sequence[Array],
    maxiter: int,
) -> Estimate | None:
    """Alternate Newton's method with the scale, which moves the estimate only under a prior."""
    likelihood, limits = initial.likelihood, (initial.lengths, initial.longest)
    control = search_control(pair_sum.pairs, family, pair_sum.n_visited, maxiter, *limits)
    family = for_long_passes(family) if pair_sum.n_visited > _COMPILED_PASS else family
    for _ in range(100):
        with np.errstate(all="ignore"):
            search = minimise(partial(likelihood.evaluate, pair_sum, family), starts, control)
        if search.factor is None:
            return None
        if (part := continuous_part(family)) is None:
            saddle = search.expected and isinstance(family, ZeroInflatedPoisson)
            search = replace(search, converged=search.converged and not saddle)
            return Estimate(initial, pair_sum, family, search)
        starts, scale = [search.theta], estimate_scale(likelihood, pair_sum, part, search.theta)
        if not scale > 0:
            return None
        if abs(scale / part.scale - 1) < 1e-9:
            return Estimate(initial, pair_sum, family, search)
        family = with_scale(family, scale)
        control = replace(control, maxiter=maxiter * search.converged)
    return Estimate(initial, pair_sum, family, replace(search, converged=False))


def _no_excess_zeros(found: Estimate) -> Array | None:
    """Return +inf for the dummies in which every tie is possible, if nothing else diverges."""
    likelihood, moving = found.likelihood, found.diverging
    if not len(moving) or not isinstance(found.family, ZeroInflatedPoisson):
        return None
    parameters, layout = likelihood.parameters, likelihood.layout
    step = np.zeros(len(parameters.names))
    step[parameters.free] = parameters.to_free @ found.search.divergence
    blocks = [layout.blocks[number] for number in parameters.block[moving]]
    of_ties = all(block.predictor == TIE and block.term.nonnegative for block in blocks)
    if not of_ties or np.any(step[moving] < 0) or np.any(parameters.dummy[moving] < 0):
        return None
    is_moving = np.isin(np.arange(layout.dummies.shape[1]), parameters.dummy[moving])
    return np.where(is_moving, np.inf, 0)


def _distance(coarse: Estimate, fine: Estimate) -> float:
    """Compare estimates and standard errors, in standard errors, and the log-likelihoods."""
    searches, parameters = (coarse.search, fine.search), fine.likelihood.parameters
    if not np.array_equal(coarse.likelihood.parameters.fixed, parameters.fixed, equal_nan=True):
        return np.inf
    ended = all(search.converged or search.divergence is not None for search in searches)
    if not ended or not np.array_equal(coarse.diverging, fine.diverging):
        return np.inf
    to_free, finite = parameters.to_free, ~np.isin(parameters.free, fine.diverging)
    rough, errors = (np.sqrt(np.diag(to_free @ e.covariance @ to_free.T)) for e in (coarse, fine))
    unit = loss_unit(fine.family, fine.pair_sum.pairs.response)
    gaps = np.abs([to_free @ (coarse.theta - fine.theta), rough - errors]) / errors / np.sqrt(unit)
    rise = abs(coarse.search.value - fine.search.value) - 1e-12 * abs(fine.search.value)
    return float(max(gaps[:, finite].max(initial=0), rise / unit))


def _failure(last: Estimate | None) -> str:
    if last is not None and len(last.diverging):
        names = [last.likelihood.parameters.names[k] for k in last.diverging]
        return f"Quadrature did not settle, since {some(names)} seem to separate the ties."
    if last is not None and not last.search.converged:
        return "Quadrature did not settle, since its search did not converge; try a larger maxiter."
    return (
        "Quadrature did not settle, which points to a number with far outliers; its logarithm or "
        "its ranks would do better."
    )
