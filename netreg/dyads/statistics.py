"""The scale, the log-likelihood and the deviance, as statsmodels defines them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from netreg.dyads.families.base import MEAN, TIE, Law, Loss, Predictors
from netreg.dyads.families.continuous import Continuous, Gamma, Hurdle, continuous_part
from netreg.dyads.families.discrete import Bernoulli
from netreg.dyads.likelihood import Likelihood
from netreg.dyads.pooling.pair_sum import Pairs, Route
from netreg.errors import DataError, counted
from netreg.numerics.arrays import Array
from netreg.numerics.links import Identity, Logit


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
