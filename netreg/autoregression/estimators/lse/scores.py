"""The scores of the least-squares estimate.

With F_k = dF/dtheta_k, the estimate sets the scores F_k'F to zero. Their slope and covariance are

    H_kl = F_k'F_l        C_kl = (S m F_k)'(Omega (x) I)(S m F_l) + tr(P_k P_l)

and the covariance is H^-1 C H^-1 for one response. With several, the scores also depend on the
estimate of Sigma, whose own equations E'E / n_s - Sigma = 0 are then stacked below them.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from netreg.autoregression.covariance.scores import LinearPart, QuadraticPart, Scores
from netreg.autoregression.estimators.lse.objective import Objective
from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import Kronecker
from netreg.numerics.products import keep_entries
from netreg.numerics.traces import Traces, probe_traces
from netreg.numerics.weights import WeightMatrix, Weights, any_large

_MAX_GRAM_ENTRIES = 1e6  # up to which W'W is formed, for one response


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


def lse_scores(objective: Objective, theta: Array, rng: np.random.Generator) -> Scores:
    """Return the scores, whose linear parts are the S m F_k and whose matrices are the P_k."""
    regression, count = objective.regression, len(theta)
    lags = regression.rho(np.arange(count))
    whiten = np.linalg.inv(np.linalg.cholesky(objective.variance(theta)))

    def by_node() -> tuple[Array, Array]:
        columns = np.hstack([*_derivatives(objective, theta, lags).spread])
        return columns, regression.columns @ regression.mix(theta) @ whiten.T

    found = _derivatives(objective, theta, lags)
    gram = np.block([[left.T @ right for right in found.spread] for left in found.spread])
    linear = LinearPart(np.kron(whiten[None], np.eye(count)[:, None]), gram, by_node)
    jacobian, slopes = found.hessian, found.slopes
    added = _estimated_variance(objective, theta, found) if regression.n_responses > 1 else (0, 0)
    del found  # the probes need its memory
    if slopes.is_sparse():
        traces = Traces.of_squares(slopes.exact())
    else:
        known, large = np.diag(linear.variance)[lags], any_large(slopes.networks)
        traces = probe_traces(slopes.products, slopes.m.size, known, rng, large)
    return Scores(jacobian + added[0], linear, QuadraticPart.of_lags(count, lags, traces), added[1])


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
    # j, r: the entry of Sigma; t, c: the equation and the regressor of a parameter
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
    for chunk in objective.chunks(coefficients):
        j, rows, jacobian = chunk.response, chunk.rows, chunk.values[1 : 1 + count]
        gram += jacobian @ chunk.values[1:].T
        m[j, rows] = objective.response_weights[j] / chunk.diagonals[0]
        scaled[j, rows] = (jacobian * m[j, rows]).T
        own = sources == j
        dm[own, rows] = chunk.diagonals[1 + lags[own]] * (-m[j, rows] / chunk.diagonals[0])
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


@dataclass(frozen=True)
class Slopes:
    """The matrices P_k = G (dm_k Q m + m dQ_k m) G of the scores' quadratic parts.

    They act on the p responses of the sampled nodes, stacked.

    Attributes
    ----------
    networks : sequence of L WeightMatrix
        Their columns are zero but for those of the sampled nodes.
    m : array, shape (p, n_s)
    dm : array, shape (K, n_s)
        The derivative of m at the response `sources[k]`. At the others it is zero.
    blocks : array, shape (1 + K, L + 1, L + 1, p, p)
        Of Q, then of each dQ_k.
    """

    networks: Weights
    sampled: Array | slice
    m: Array
    dm: Array
    sources: Array
    blocks: Array

    def is_sparse(self) -> bool:
        """W'W is dense around a node that follows many of the sampled ones."""
        counts = [np.diff(w.matrix.indptr) for w in self.networks]
        followed = np.sum(counts, axis=0, dtype=np.float64)
        entries = np.sum(followed * (followed + 2)) + self.m.shape[1]
        return bool(entries * len(self.m) <= _MAX_GRAM_ENTRIES)

    def exact(self) -> Array:
        """Sum P_k[a, b] P_l[b, a] over the entries of Q."""
        matrices = [sparse.eye_array(self.networks[0].n), *(w.matrix for w in self.networks)]
        columns = [sparse.csc_array(matrix)[:, self.sampled] for matrix in matrices]
        grams = [left.T @ right for left in columns for right in columns]
        row, column = sum(grams[1:], grams[0]).nonzero()
        entries = np.array([gram.sorted_indices()[row, column] for gram in grams])
        traces = np.zeros((len(self.dm), len(self.dm)))
        for j, r in product(range(len(self.m)), repeat=2):
            values = self.blocks[..., j, r].reshape(len(self.blocks), -1) @ entries
            there, back = (
                self.dm[:, at] * (self.sources == t)[:, None] * values[0]
                + self.m[t, at] * values[1:]
                for t, at in ((j, row), (r, column))
            )
            traces += (there * (self.m[j, row] * self.m[r, column])) @ back.T
        return (traces + traces.T) / 2

    def products(self, block: Array) -> tuple[list[Array], list[Array]]:
        """Apply each P_k and its transpose to a (p n_s, :) block."""
        m = self.m[:, :, None]
        probes = block.reshape(*self.m.shape, -1)
        gram, *changes = self._applied(self.blocks, m * probes)
        forward, backward = [], []
        for shared, dm, j in zip(changes, self.dm[:, :, None], self.sources, strict=True):
            shared *= m
            (other,) = self._applied(self.blocks[:1, ..., j : j + 1], dm * probes[j : j + 1])
            other *= m
            other += shared
            shared[j] += dm * gram[j]
            forward.append(shared.reshape(block.shape))
            backward.append(other.reshape(block.shape))
        return forward, backward

    def _applied(self, blocks: Array, stacked: Array) -> Array:
        """Apply each of the matrices sum_lh blocks[k, l, h] (x) G W_l'W_h G."""
        size = 1 + len(self.networks)
        images = np.empty((size, size, *stacked.shape))
        for j, whole in enumerate(embedded(stacked, self.sampled, self.networks[0].n)):
            for h, lag in enumerate([whole, *(w @ whole for w in self.networks)]):
                images[0, h, j] = lag[self.sampled]
                for transposed_lag, w in zip(images[1:, h, j], self.networks, strict=True):
                    transposed_lag[:] = w.transposed(lag)[self.sampled]
        return np.tensordot(blocks, images, ([1, 2, 4], [0, 1, 2]))


def embedded(blocks: Array, sampled: Array | slice, n: int) -> Array:
    """Extend blocks of shape (p, n_s, :) to all n nodes, by zeros."""
    if isinstance(sampled, slice):
        return blocks
    whole = np.zeros((len(blocks), n, blocks.shape[-1]))
    whole[:, sampled] = blocks
    return whole
