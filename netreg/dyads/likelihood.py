"""A graph GLM's likelihood, its starting values, and its scale and deviance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from netreg.dyads.design.layout import Layout
from netreg.dyads.design.terms import Term
from netreg.dyads.families.base import MEAN, TIE, Family, Loss, Predictors
from netreg.dyads.families.continuous import Continuous, Gamma, Hurdle, continuous_part
from netreg.dyads.families.discrete import Bernoulli, ZeroInflatedPoisson
from netreg.dyads.parameters import Parameters, check_aliasing, define_parameters
from netreg.dyads.pooling.listed import Sums
from netreg.dyads.pooling.pair_sum import Pairs, PairSum
from netreg.dyads.prior import Prior
from netreg.dyads.separation import (
    ColumnSums,
    RemainingPairs,
    Separation,
    find_separation,
    ignores_response,
    sum_columns,
)
from netreg.errors import DataError, counted
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.links import Identity, Logit
from netreg.numerics.newton import Quadratic

_LONGEST_STEP = 5.0  # in the predictor of a level


def pair_loss(family: Family, expected: bool, y: Array | None, eta: Predictors) -> Loss:
    """Return the loss of pairs with or without ties."""
    return family.zero(eta, expected) if y is None else family.tie(y, eta, expected)


@dataclass(frozen=True)
class Likelihood:
    """The loss as a function of theta, with the penalty of the prior if there is one.

    Attributes
    ----------
    statistic : array, shape (columns,), or None
        X'y over the remaining ties. With a canonical link the ties enter through it alone.
    n_absorbed : int
        The degrees of freedom of the absorbed effects, which the layout holds as an offset.
    """

    layout: Layout
    separation: Separation
    parameters: Parameters
    prior: Prior | None = None
    statistic: Array | None = None
    n_absorbed: int = 0

    def coefficients(self, theta: Array) -> Array:
        """Return the coefficient of each column."""
        return self.parameters.to_columns @ theta + self.layout.offset

    def remaining(self, theta: Array) -> RemainingPairs:
        """Return the pairs that enter the likelihood, at theta."""
        return RemainingPairs(self.layout, self.separation, self.coefficients(theta))

    def total(
        self,
        pair_sum: PairSum,
        theta: Array,
        function: Callable[[Array | None, Predictors], Loss],
        **options: bool,
    ) -> Sums:
        """Sum a function over the remaining pairs. The options are those of `PairSum.total`."""
        remaining = self.remaining(theta)
        return pair_sum.total(remaining.restrict(function), remaining.vectors, **options)

    def evaluate(
        self, pair_sum: PairSum, family: Family, theta: Array, expected: bool
    ) -> Quadratic:
        """Return the loss and its derivatives."""
        if self.statistic is None:
            sums = self.total(pair_sum, theta, partial(pair_loss, family, expected))
        else:
            sums = self.total(pair_sum, theta, lambda _, eta: family.zero(eta), plain=True)
            sums.value -= self.statistic @ self.coefficients(theta)
            sums.gradient -= self.statistic
        parameters = self.parameters
        gradient, curvature = parameters.to_columns.T @ sums.gradient, parameters.reduce(sums.half)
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
class Initialisation:
    """A likelihood, with what a search needs to know of its columns. See `newton.Control`."""

    likelihood: Likelihood
    starts: tuple[Array, ...]
    lengths: Array
    longest: Array


def set_up(
    layout: Layout,
    pair_sum: PairSum,
    family: Family,
    prior: Prior | None,
    separation: Separation | None = None,
) -> Initialisation:
    """Find the infinite coefficients and refuse aliased ones. A prior leaves none of either."""
    separation = separation or Separation.none(layout.dummies.shape[1])
    if prior is None:
        separation, totals = find_separation(layout, pair_sum, family, separation)
    else:
        totals = sum_columns(layout, pair_sum, separation)
    parameters = define_parameters(layout, separation)
    statistic = None
    if family.is_linear and ignores_response(pair_sum, separation):
        is_binary = isinstance(family, Bernoulli)
        statistic = totals.over_ties if is_binary else _statistic(layout, pair_sum, separation)
    likelihood = Likelihood(layout, separation, parameters, prior, statistic)
    gram = parameters.reduce(totals.gram)
    if prior is None:
        factor = check_aliasing(parameters, gram)
    else:
        factor = Cholesky.of(gram + np.diag(1e-8 * np.diag(gram) + (np.diag(gram) <= 0)))
    targets = _targets(layout, pair_sum, family, totals, separation)
    starts = tuple(factor.solve(parameters.to_columns.T @ target) for target in targets)
    return Initialisation(likelihood, starts, *limits_on(layout, parameters, family, gram, prior))


def limits_on(
    layout: Layout, parameters: Parameters, family: Family, gram: Array, prior: Prior | None
) -> tuple[Array, Array]:
    """Return the `lengths` and the `longest` steps of a `newton.Control`."""
    blocks = [layout.blocks[number] for number in parameters.block[parameters.free]]
    can_run = np.array([b.predictor in family.vanishing and prior is None for b in blocks], bool)
    lengths = np.sqrt(np.maximum(np.diag(gram), 0))
    is_level = [b.predictor in family.vanishing and _is_levels(b.term) for b in blocks]
    longest = np.where(is_level, _LONGEST_STEP, np.inf)
    if isinstance(family, ZeroInflatedPoisson):  # flat, and not concave, near pi = 1
        typical = np.maximum(lengths, 1e-100) / np.sqrt(layout.design.n_pairs)
        in_tie = np.array([block.predictor == TIE for block in blocks], bool)
        longest[in_tie] = np.minimum(longest, _LONGEST_STEP / 2 / typical)[in_tie]
    return lengths * can_run, longest


def _is_levels(term: Term) -> bool:
    """Say whether a term's columns count levels, and have no units."""
    has_units = any(product.left.numbers or product.right.numbers for product in term.products)
    return not has_units and bool(term.factors) and all(c.levels for c in term.factors)


def _statistic(layout: Layout, pair_sum: PairSum, separation: Separation) -> Array:
    remaining = RemainingPairs(layout, separation)
    responses = remaining.restrict(lambda y, _: Loss(first={MEAN: np.asarray(y)}))
    return pair_sum.over_ties(responses, remaining.vectors).gradient


def _targets(
    layout: Layout, pair_sum: PairSum, family: Family, totals: ColumnSums, separation: Separation
) -> list[Array]:
    """Return X'eta for guesses of the predictors: one rate for all, and one for each level."""
    y, design = pair_sum.pairs.response.values, layout.design
    tie_mean = abs(float(np.mean(y))) or 1.0
    predictor = layout.by_dummy([block.predictor for block in layout.blocks])
    is_level = layout.by_dummy([_is_levels(block.term) for block in layout.blocks])
    usable = (is_level | totals.is_indicator) & (separation.values == 0) & (totals.tied > 0)
    overall = len(y) / (design.n_pairs + 1)
    rates = np.where(usable, totals.tied / (np.abs(totals.sums) + 1), overall)
    constant, effects = np.zeros(design.n_columns), np.zeros(len(rates))
    for a in design.predictors:
        guesses = family.start(a, np.append(rates, overall), tie_mean)
        effects += (guesses[:-1] - guesses[-1]) * (predictor == a)
        constant[(abs(layout.dummies) @ (predictor == a)) > 0] = guesses[-1]
    flat = totals.column_sums * constant - totals.gram @ layout.offset
    if not np.any(np.abs(effects) > 0.1):
        return [flat]
    return [flat, flat + totals.gram @ (layout.dummies @ effects)]


def first_scale(family: Family, pairs: Pairs) -> float:
    """Guess the scale before there is a fit."""
    part, y = continuous_part(family), pairs.response.values
    if part is None or part.power:
        return 1.0
    return float(y @ y) / _n_values(pairs)


def estimate_scale(
    likelihood: Likelihood, pair_sum: PairSum, part: Continuous, theta: Array
) -> float:
    """Return Pearson's statistic over its degrees of freedom."""
    parameters, blocks = likelihood.parameters, likelihood.layout.blocks
    n_params = sum(blocks[k].predictor == MEAN for k in parameters.block[parameters.free])
    n_params += likelihood.n_absorbed
    if (n_values := _n_values(pair_sum.pairs)) <= n_params:
        raise DataError(
            f"The response has {counted(n_values, 'value')} for {counted(n_params, 'parameter')}, "
            "which leaves none for its variance. Use fewer terms."
        )
    pearson = _over_values(likelihood, pair_sum, part, theta, part.pearson)
    if abs(pearson) < 1e-24 * n_values * first_scale(part, pair_sum.pairs):
        raise DataError(
            "The terms fit the response exactly, so it has no variance. If the edges carry "
            "values, name them with response=."
        )
    return pearson / (n_values - n_params)


def fit_statistics(
    likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array, loss: float
) -> tuple[float, float]:
    """Return the log-likelihood and the deviance, given the search's last value."""
    y, loss = pair_sum.pairs.response.values, loss - likelihood.penalty(theta)
    if isinstance(family, Bernoulli):
        return -loss, 2 * loss
    if (part := continuous_part(family)) is None:
        best = float(np.sum(special.xlogy(y, y) - y))
        return -loss - float(special.gammaln(y + 1).sum()), 2 * (best + loss)
    deviance = _over_values(likelihood, pair_sum, part, theta, part.deviance)
    n = _n_values(pair_sum.pairs)
    scale = deviance / n if isinstance(part.link, Identity) and not part.power else part.scale
    best = part.saturated(y) if isinstance(part, Gamma) else -n / 2 * np.log(2 * np.pi * scale)
    hurdle = likelihood.total(pair_sum, theta, _hurdle).value if isinstance(family, Hurdle) else 0.0
    return float(best - deviance / (2 * scale) - hurdle), deviance + 2 * hurdle


def _n_values(pairs: Pairs) -> int:
    """Count the pairs to which the continuous family applies."""
    every = MEAN in pairs.background.predictors
    return pairs.design.n_pairs if every else len(pairs.response.values)


def _over_values(
    likelihood: Likelihood,
    pair_sum: PairSum,
    part: Continuous,
    theta: Array,
    function: Callable[[Array | float, Array], Array],
) -> float:
    def term(y: Array | None, eta: Predictors) -> Loss:
        return Loss(function(0.0 if y is None else y, part.mean(eta)))

    if MEAN in pair_sum.pairs.background.predictors:
        return likelihood.total(pair_sum, theta, term, linear=False).value
    vectors = [likelihood.coefficients(theta)]
    return pair_sum.over_ties(lambda y, forms: term(y, forms[0]), vectors, linear=False).value


def _hurdle(y: Array | None, eta: Predictors) -> Loss:
    return Loss((Logit().zero if y is None else Logit().one)(eta[TIE])[0])
