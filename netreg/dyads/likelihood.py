"""A graph GLM's likelihood, its starting values, and its scale and deviance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from netreg.dyads.design.layout import Layout
from netreg.dyads.design.terms import Term
from netreg.dyads.families.base import MEAN, TIE, Law, Loss, Predictors
from netreg.dyads.families.continuous import Continuous, Gamma, Hurdle, continuous_part
from netreg.dyads.families.discrete import Bernoulli, ZeroInflatedPoisson
from netreg.dyads.parameters import Parameters, check_aliasing, define_parameters
from netreg.dyads.pooling.listed import Sums
from netreg.dyads.pooling.pair_sum import Pairs, Route
from netreg.dyads.prior import Prior
from netreg.dyads.separation import Census, Limits, Live, find_limits, take_census
from netreg.errors import DataError, counted
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.links import Identity, Logit
from netreg.numerics.newton import Quadratic

_LONGEST_STEP = 5.0  # in the predictor of a level


def pair_loss(law: Law, expected: bool, y: Array | None, eta: Predictors) -> Loss:
    """Return the loss of pairs with or without ties."""
    return law.zero(eta, expected) if y is None else law.tie(y, eta, expected)


@dataclass(frozen=True)
class Likelihood:
    """The loss as a function of theta, with the penalty of the prior if there is one.

    Attributes
    ----------
    statistic : array, shape (slots,), or None
        X'y over the live ties. With a canonical link the ties enter through it alone.
    """

    layout: Layout
    limits: Limits
    parameters: Parameters
    prior: Prior | None = None
    statistic: Array | None = None

    def coefficients(self, theta: Array) -> Array:
        """Return the coefficient of each slot."""
        return self.parameters.to_slots @ theta + self.layout.offset

    def total(
        self,
        route: Route,
        theta: Array,
        function: Callable[[Array | None, Predictors], Loss],
        **options: bool,
    ) -> Sums:
        """Sum a function over the live pairs. The options are those of `Route.total`."""
        live = Live(self.layout, self.limits)
        vectors = live.vectors(self.coefficients(theta))
        return route.total(live.restrict(function), vectors, **options)

    def evaluate(self, route: Route, law: Law, theta: Array, expected: bool) -> Quadratic:
        """Return the loss and its derivatives."""
        if self.statistic is None:
            sums = self.total(route, theta, partial(pair_loss, law, expected))
        else:
            sums = self.total(route, theta, lambda _, eta: law.zero(eta), plain=True)
            sums.value -= self.statistic @ self.coefficients(theta)
            sums.gradient -= self.statistic
        parameters = self.parameters
        gradient, curvature = parameters.to_slots.T @ sums.gradient, parameters.reduce(sums.half)
        curvature += curvature.T.copy()
        if self.prior is None:
            return Quadratic(sums.value, gradient, curvature)
        to_free, precision = parameters.to_free, self.prior.precision
        gradient += to_free.T @ (precision @ (to_free @ theta - self.prior.mean))
        curvature = curvature + to_free.T @ precision @ to_free
        return Quadratic(sums.value + self.penalty(theta), gradient, curvature)

    def penalty(self, theta: Array) -> float:
        """Return minus the logarithm of the prior, less a constant."""
        if self.prior is None:
            return 0.0
        gap = self.parameters.to_free @ theta - self.prior.mean
        return float(gap @ (self.prior.precision @ gap)) / 2


@dataclass(frozen=True)
class Problem:
    """A likelihood, with what a search needs to know of its columns. See `newton.Rules`."""

    likelihood: Likelihood
    starts: tuple[Array, ...]
    lengths: Array
    longest: Array


def set_up(
    layout: Layout, route: Route, law: Law, prior: Prior | None, limits: Limits | None = None
) -> Problem:
    """Find the infinite coefficients and refuse aliased ones. A prior leaves none of either."""
    limits = limits or Limits.none(layout.cells.shape[1])
    if prior is None:
        limits, census = find_limits(layout, route, law, limits)
    else:
        census = take_census(layout, route, limits)
    parameters = define_parameters(layout, limits)
    statistic = _statistic(layout, route, limits) if law.is_linear else None
    likelihood = Likelihood(layout, limits, parameters, prior, statistic)
    gram = parameters.reduce(census.gram)
    if prior is None:
        factor = check_aliasing(parameters, gram)
    else:
        factor = Cholesky.of(gram + np.diag(1e-8 * np.diag(gram) + (np.diag(gram) <= 0)))
    targets = (
        parameters.to_slots.T @ sums for sums in _targets(layout, route, law, census, limits)
    )
    starts = tuple(factor.solve(target) for target in targets)
    blocks = [layout.blocks[number] for number in parameters.block[parameters.free]]
    can_run = np.array([b.predictor in law.vanishing and prior is None for b in blocks], bool)
    lengths = np.sqrt(np.maximum(np.diag(gram), 0))
    is_level = [b.predictor in law.vanishing and _is_levels(b.term) for b in blocks]
    longest = np.where(is_level, _LONGEST_STEP, np.inf)
    if isinstance(law, ZeroInflatedPoisson):  # its likelihood is flat, and not concave, near pi = 1
        typical = np.maximum(lengths, 1e-100) / np.sqrt(layout.design.n_pairs)
        in_tie = np.array([block.predictor == TIE for block in blocks], bool)
        longest[in_tie] = np.minimum(longest, _LONGEST_STEP / 2 / typical)[in_tie]
    return Problem(likelihood, starts, lengths * can_run, longest)


def _is_levels(term: Term) -> bool:
    """Say whether a term's columns count levels, and have no units."""
    has_units = any(piece.left.numbers or piece.right.numbers for piece in term.pieces)
    return not has_units and all(atom.levels for atom in term.atoms) and bool(term.atoms)


def _statistic(layout: Layout, route: Route, limits: Limits) -> Array:
    live = Live(layout, limits)
    responses = live.restrict(lambda y, _: Loss(first={MEAN: np.asarray(y)}))
    return route.over_ties(responses, live.vectors(np.zeros(layout.design.n_slots))).gradient


def _targets(layout: Layout, route: Route, law: Law, census: Census, limits: Limits) -> list[Array]:
    """Return X'eta for guesses of the predictors: one rate for all, and one for each level."""
    y, design = route.pairs.response.values, layout.design
    tie_mean = abs(float(np.mean(y))) or 1.0
    predictor = layout.by_cell([block.predictor for block in layout.blocks])
    is_level = layout.by_cell([_is_levels(block.term) for block in layout.blocks])
    usable = (is_level | census.is_indicator) & (limits.values == 0) & (census.tied > 0)
    overall = len(y) / (design.n_pairs + 1)
    rates = np.where(usable, census.tied / (np.abs(census.sums) + 1), overall)
    constant, effects = np.zeros(design.n_slots), np.zeros(len(rates))
    for a in design.predictors:
        guesses = law.start(a, np.append(rates, overall), tie_mean)
        effects += (guesses[:-1] - guesses[-1]) * (predictor == a)
        constant[(abs(layout.cells) @ (predictor == a)) > 0] = guesses[-1]
    flat = census.slot_sums * constant - census.gram @ layout.offset
    if not np.any(np.abs(effects) > 0.1):
        return [flat]
    return [flat, flat + census.gram @ (layout.cells @ effects)]


def first_scale(law: Law, pairs: Pairs) -> float:
    """Guess the scale before there is a fit."""
    part, y = continuous_part(law), pairs.response.values
    if part is None or part.power:
        return 1.0
    return float(y @ y) / _n_values(pairs)


def estimate_scale(likelihood: Likelihood, route: Route, part: Continuous, theta: Array) -> float:
    """Return Pearson's statistic over its degrees of freedom."""
    parameters, blocks = likelihood.parameters, likelihood.layout.blocks
    n_params = sum(blocks[k].predictor == MEAN for k in parameters.block[parameters.free])
    if (n_values := _n_values(route.pairs)) <= n_params:
        raise DataError(
            f"The response has {counted(n_values, 'value')} for {counted(n_params, 'parameter')}, "
            "which leaves none for its variance. Use fewer terms."
        )
    pearson = _over_values(
        likelihood, route, part, theta, lambda y, mu: (y - mu) ** 2 / mu**part.power
    )
    if abs(pearson) < 1e-24 * n_values * first_scale(part, route.pairs):
        raise DataError(
            "The terms fit the response exactly, so it has no variance. If the edges carry "
            "values, name them with response=."
        )
    return pearson / (n_values - n_params)


def fit_statistics(
    likelihood: Likelihood, route: Route, law: Law, theta: Array, loss: float
) -> tuple[float, float]:
    """Return the log-likelihood and the deviance, given the search's last value."""
    y, loss = route.pairs.response.values, loss - likelihood.penalty(theta)
    if isinstance(law, Bernoulli):
        return -loss, 2 * loss
    if (part := continuous_part(law)) is None:
        best = float(np.sum(special.xlogy(y, y) - y))
        return -loss - float(special.gammaln(y + 1).sum()), 2 * (best + loss)
    deviance, n = (
        _over_values(likelihood, route, part, theta, part.deviance),
        _n_values(route.pairs),
    )
    scale = deviance / n if isinstance(part.link, Identity) and not part.power else part.scale
    best = part.saturated(y) if isinstance(part, Gamma) else -n / 2 * np.log(2 * np.pi * scale)
    hurdle = likelihood.total(route, theta, _hurdle).value if isinstance(law, Hurdle) else 0.0
    return float(best - deviance / (2 * scale) - hurdle), deviance + 2 * hurdle


def _n_values(pairs: Pairs) -> int:
    """Count the pairs to which the continuous law applies."""
    every = MEAN in pairs.background.predictors
    return pairs.design.n_pairs if every else len(pairs.response.values)


def _over_values(
    likelihood: Likelihood,
    route: Route,
    part: Continuous,
    theta: Array,
    function: Callable[[Array | float, Array], Array],
) -> float:
    def term(y: Array | None, eta: Predictors) -> Loss:
        return Loss(function(0.0 if y is None else y, part.mean(eta)))

    if MEAN in route.pairs.background.predictors:
        return likelihood.total(route, theta, term, linear=False).value
    vectors = [likelihood.coefficients(theta)]
    return route.over_ties(lambda y, forms: term(y, forms[0]), vectors, linear=False).value


def _hurdle(y: Array | None, eta: Predictors) -> Loss:
    return Loss((Logit().zero if y is None else Logit().one)(eta[TIE])[0])
