"""The covariance of the quasi-maximum likelihood estimate.

With G_l = W_l S^-1 and standardised errors u = e / s, the scores are, up to constants,

    beta: X'u / s        rho_l: u'G_l u + (G_l mu)'u / s        log s: u'u

where mu = X beta + offset. They have the form that `scores.py` covers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from netreg.autoregression.covariance.scores import Shape, score_covariance
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, InferenceWarning
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.plan import Plan
from netreg.numerics.solvers import Iterative, Solver
from netreg.numerics.traces import Traces, exact_traces, probe_traces
from netreg.numerics.weights import Weights, any_large

COV_TYPES = ("nonrobust", "qmle", "observed")
_TOLERATED_SHARE = 0.12  # of the information; losing more takes a 95% interval below 93%


@dataclass(frozen=True)
class Covariances:
    """The covariance of each type, and the traces behind them.

    Each is of theta, and after it of the errors' spread, which is log s for one response. The
    observed one is absent where the estimate is no interior maximum.

    Attributes
    ----------
    lags : array, shape (L,)
        The positions of rho.
    absorbed : array, shape (L, L)
        How much of the expected covariance of rho rests on a shift of all lags by hubs.
    """

    by_type: dict[str, Array]
    traces: Traces
    lags: Array
    absorbed: Array

    def of_lags(self, cov_type: str) -> Array:
        """Return the block of rho."""
        return self.by_type[cov_type][np.ix_(self.lags, self.lags)]


class Feedback(Protocol):
    """Applies the matrices G_l that take the errors to their part in each lag."""

    def forward(self, block: Array) -> list[Array]: ...

    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        """Apply the transposes, if `rough` to two digits or so."""


class _LagFeedback:
    """G_l = W_l S^-1."""

    def __init__(self, weights: Weights, plan: Plan, rho: Array) -> None:
        self._weights, self._fine = weights, plan.solver(rho)
        self._rough = rough_solver(plan, rho, self._fine)

    def forward(self, block: Array) -> list[Array]:
        solved = self._fine.solve(block)
        return [w @ solved for w in self._weights]

    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        solver = self._rough if rough else self._fine
        return [solver.solve(w.transposed(block), transpose=True) for w in self._weights]


def rough_solver(plan: Plan, rho: Array, fine: Solver) -> Solver:
    """Return a cheaper solver than `fine`, unless that is a factorisation."""
    return fine if plan.factorise else Iterative(plan.weights, rho, 0.03)


def covariances(
    regression: Regression,
    residuals: Array,
    plan: Plan,
    rho: Array,
    rng: np.random.Generator,
    bend: Array | float = 0.0,
) -> Covariances:
    """Return the inverse information, its sandwich for non-normal errors, and the observed one.

    Parameters
    ----------
    regression : Regression
        Its weights are the W_l = -dS/drho_l.
    plan, rho
        Give S. With node-wise influence its matrix is none of the W_l.
    bend : array, shape (L, L)
        What the log-likelihood's second derivative gains because S is not linear in rho.
    """
    k, variance = regression.n_covariates, np.mean(residuals**2)
    feedback = _LagFeedback(regression.weights, plan, rho)
    found = expected_covariances(regression, residuals, feedback, plan.colours, rng)
    pull = 2 * residuals @ regression.regressors[:, k:] / variance
    of_lags = regression.lag_products / variance + found.traces.squares - bend
    observed = np.block([[of_lags, pull[:, None]], [pull, 2 * regression.n]])
    if is_positive_definite(observed):
        found.by_type["observed"] = block_diag(variance * np.eye(k), inverse(observed))
    return found


def expected_covariances(
    regression: Regression,
    residuals: Array,
    feedback: Feedback,
    colours: Array | None,
    rng: np.random.Generator,
) -> Covariances:
    """Return the inverse information and its sandwich. With `colours`, the traces are exact."""
    weights, n, k = regression.weights, regression.n, regression.n_covariates
    sd = np.sqrt(np.mean(residuals**2))
    shifts = common_shifts(regression, partial(feedback.backward, rough=True))

    def products(block: Array) -> tuple[list[Array], list[Array]]:
        return feedback.forward(block), feedback.backward(block)

    if colours is not None:
        traces = exact_traces(products, colours)
    else:
        realised = np.diag(regression.lag_products) / sd**2
        traces = probe_traces(products, n, realised, rng, any_large(weights))

    # G_l mu = W_l y - G_l e, and in theta's coordinates the projected lag stands for W_l y.
    linear = regression.columns / sd
    linear[:, k:-1] -= np.column_stack(feedback.forward(residuals / sd))
    linear[:, -1] = 0
    with_variance = traces.with_identity()
    bread = inverse(score_covariance(with_variance, linear, Shape()))
    sandwich = bread @ score_covariance(with_variance, linear, Shape.of(residuals)) @ bread
    by_type, of_lags = {"nonrobust": bread, "qmle": sandwich}, bread[k:-1, k:-1]
    return Covariances(by_type, traces, k + np.arange(len(weights)), of_lags @ shifts @ of_lags)


def chosen(found: Covariances, cov_type: str) -> Array:
    """Return the covariance that the user asked for."""
    if cov_type not in found.by_type:
        raise EstimationError(
            "The observed information is not positive definite, because the estimate is not an "
            "interior maximum. Fit with the default cov_type to see where the search ended."
        )
    return found.by_type[cov_type]


def curvature_warnings(
    found: Covariances, change: Array, names: Sequence[str], n: int
) -> list[InferenceWarning]:
    """Doubt the expected information if the network inflates it, or if this sample holds less.

    A hub's own error moves the lags of all its followers alike. The expected information counts
    that as variation, although the intercept absorbs it. The names are those of change @ rho.
    """
    if "observed" not in found.by_type:
        return []
    expected, observed, absorbed = (
        np.diag(change @ matrix @ change.T)
        for matrix in (found.of_lags("nonrobust"), found.of_lags("observed"), found.absorbed)
    )
    warnings = []
    for name, ratio, share in zip(
        names, np.sqrt(observed / expected), absorbed / expected, strict=True
    ):
        if share > _TOLERATED_SHARE:
            cause = "because hubs that many nodes follow inflate the expected information"
        elif ratio > 1.15 + 3 / np.sqrt(n):
            cause = "because the likelihood is flatter than the model expects"
        else:
            continue
        warnings.append(
            InferenceWarning(
                f"The standard error of {name} is likely to be too small, {cause}. The observed "
                f'information gives {ratio:.2f} times its size. Use cov_type="observed".'
            )
        )
    return warnings


def common_shifts(regression: Regression, backward: Callable[[Array], Sequence[Array]]) -> Array:
    """Return the part of each tr(G_k'G_l) that hubs add along the constant, if X can absorb it.

    For the unit vector q nearest the constant in X's span, that is |G'q|^2 less the (q'Gq)^2 which
    a network of equal in-degrees would have. It only decides on a warning, so `backward`, which
    gives each G_k'q, may be rough.
    """
    basis = regression.columns[:, : regression.n_covariates]
    constant = np.einsum("ik,k->i", basis, basis.sum(axis=0)) / np.sqrt(regression.n)
    length = np.sqrt(np.sum(constant**2))
    if length < 0.1:
        return np.zeros((len(regression.directions),) * 2)
    q = constant / length
    transposed_lag = np.array(backward(q))
    along = np.einsum("ki,i->k", transposed_lag, q)
    return np.einsum("ki,li->kl", transposed_lag, transposed_lag) - np.outer(along, along)
