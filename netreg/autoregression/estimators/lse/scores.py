"""The covariance of the least-squares estimate.

With F_k = dF/dtheta_k, the estimate sets the scores F_k'F to zero. Their slope and covariance are

    H_kl = F_k'F_l        C_kl = (S m F_k)'(Omega (x) I)(S m F_l) + tr(P_k P_l)

and the covariance is H^-1 C H^-1 for one response. With several, the scores also depend on the
estimate of Sigma, whose own equations E'E / n_s - Sigma = 0 are then stacked below them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.autoregression.estimators.lse.objective import Objective
from netreg.autoregression.estimators.lse.traces import Slopes, embedded
from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.kronecker import Kronecker
from netreg.numerics.products import keep_entries
from netreg.numerics.traces import Traces, probe_traces
from netreg.numerics.weights import WeightMatrix, Weights, any_large


@dataclass(frozen=True)
class _Derivatives:
    """The derivatives of F at the estimate, in the forms that the covariance needs.

    Attributes
    ----------
    hessian : array, shape (K, K)
    by_variance : array, shape (K, :)
        The slope of the scores in each distinct entry of Sigma.
    spread : array, shape (p, n, K)
        S m F_k.
    """

    hessian: Array
    by_variance: Array
    spread: Array
    slopes: Slopes


def sandwich(
    objective: Objective, theta: Array, rng: np.random.Generator
) -> tuple[Array, Traces | None]:
    """Return the covariance of theta, and the traces behind it if they were probed."""
    regression = objective.regression
    lags = regression.rho(np.arange(len(theta)))
    found = _derivatives(objective, theta, lags)
    hessian, slopes, omega = found.hessian, found.slopes, inverse(objective.variance(theta))
    parts = [
        omega[j, r] * (found.spread[j].T @ found.spread[r]) for j, r in np.ndindex(omega.shape)
    ]
    meat = np.sum(parts, axis=0)
    added = _estimated_variance(objective, theta, found) if regression.n_responses > 1 else (0, 0)
    del found  # the probes need its memory
    traces = None
    if not slopes.is_sparse():
        known, large = np.diag(meat)[lags], any_large(slopes.networks)
        traces = probe_traces(slopes.products, slopes.m.size, known, rng, large)
    meat[np.ix_(lags, lags)] += slopes.exact() if traces is None else traces.squares
    scales = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    bread = np.linalg.inv((hessian + added[0]) / scales) / scales
    return bread @ (meat + added[1]) @ bread.T, traces


def _estimated_variance(
    objective: Objective, theta: Array, found: _Derivatives
) -> tuple[Array, Array]:
    """Return what H and C gain because Sigma is estimated.

    For the scores' slope K in Sigma, and the slope D in theta of h = E'E / n_s, H gains K D and C
    gains cov(scores, K h), its transpose and var(K h). By Stein's lemma, score k has with h the
    covariance (S m F_k)' dh/de.
    """
    regression, n, through = objective.regression, objective.n, found.by_variance
    p, mix = regression.n_responses, regression.mix(theta)
    first, second = np.triu_indices(p)
    errors = (regression.columns[regression.sampled] @ mix).T
    with_errors = errors @ found.spread[:, regression.sampled]
    with_regressors = (objective.factor @ mix).T @ objective.factor[:, :-p]
    half_slopes = -np.einsum("jt,rc->jrtc", np.eye(p), with_regressors).reshape(p, p, -1)
    shared, slopes = (
        through @ (half[first, second] + half[second, first]) / n
        for half in (with_errors, half_slopes)
    )
    own = np.cov(errors[first] * errors[second], bias=True) / n
    return slopes, shared + shared.T + through @ own @ through.T


def _derivatives(objective: Objective, theta: Array, lags: Array) -> _Derivatives:
    regression, n, count = objective.regression, objective.n, len(theta)
    p, sampled = regression.n_responses, regression.sampled
    coefficients = objective.coefficients(theta, objective.variance(theta), _variance_steps(p))
    sources = np.tile(regression.sources, p)
    gram = np.zeros((count, len(coefficients.blocks) - 1))
    scaled, m, dm = np.empty((p, n, count)), np.empty((p, n)), np.empty((len(lags), n))
    for piece in objective.pieces(coefficients):
        j, rows, jacobian = piece.response, piece.rows, piece.values[1 : 1 + count]
        gram += jacobian @ piece.values[1:].T
        m[j, rows] = objective.emphasis[j] / piece.diagonals[0]
        scaled[j, rows] = (jacobian * m[j, rows]).T
        own = sources == j
        dm[own, rows] = piece.diagonals[1 + lags[own]] * (-m[j, rows] / piece.diagonals[0])
    networks = _sampled_columns(regression)
    spread = embedded(scaled, sampled, regression.n).reshape(-1, count)
    spread -= Kronecker(networks, regression.alphas(regression.rho(theta))) @ spread
    slopes = Slopes(networks, sampled, m, dm, sources, coefficients.blocks[np.append(0, 1 + lags)])
    return _Derivatives(gram[:, :count], gram[:, count:], spread.reshape(p, -1, count), slopes)


def _variance_steps(p: int) -> Array:
    """Return a step in each distinct entry of Sigma, or none for p = 1, where Sigma drops out."""
    first, second = np.triu_indices(p if p > 1 else 0)
    steps, each = np.zeros((len(first), p, p)), np.arange(len(first))
    steps[each, first, second] = steps[each, second, first] = 1
    return steps


def _sampled_columns(regression: Regression) -> Weights:
    if isinstance(regression.sampled, slice):
        return regression.networks
    matrices = [w.matrix for w in regression.networks]
    return [WeightMatrix(keep_entries(a, np.isin(a.indices, regression.sampled))) for a in matrices]
