"""The variance of the adjusted equations.

With a_k = M (r_k - D_k e), P_k = M G_k - M D_k M less its blocks within clusters, and an estimate
Sigma = F F' of the errors' covariance,

    cov(psi_k, psi_l) = a_k' Sigma a_l + tr(T_k T_l)        T_k = F' P_k F

The observed a_k holds P_k e, so the first term already counts tr(T_k T_l'). Probes take M (G - D)
for P_k. For equal variances that has the same traces, and otherwise nearly the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import count

import numpy as np
from scipy.linalg import block_diag, eigh

from netreg import progress
from netreg.autoregression.covariance.scores import LinearPart, Scores
from netreg.autoregression.covariance.types import cluster_variance, hc2_variance
from netreg.autoregression.estimators.adjusted.centring import Clustered, Equal, times
from netreg.autoregression.estimators.adjusted.search import TARGET, Point, Slopes
from netreg.numerics.arrays import Array, is_positive_definite, rademacher
from netreg.numerics.products import column_dots, dot, dot_products

_MOST_PROBES = 256
_CHEAP_CELLS = 3_000_000  # probes times rows, up to which a large error gets further probes


class AdjustedScores(Scores):
    """The equations of theta: in each response's, those of X and then of the network effects.

    Attributes
    ----------
    effects : array
        The positions of the network effects in theta.
    """

    def __init__(self, point: Point, slopes: Slopes, rng: np.random.Generator) -> None:
        local, self._point, self._slopes, self._rng = point.local, point, slopes, rng
        (p, n), k, width = local.errors.shape, local.covariates.width, len(local.regressors)
        positions = np.arange(p * (k + width)).reshape(p, -1)
        self.effects, self._noise = positions[:, k:].ravel(), (0, 0.0)
        root = np.linalg.cholesky(
            dot_products(local.errors, local.errors) / (n - local.covariates.rank)
        )
        self._sd, errors = root[0, 0], (np.linalg.inv(root) @ local.errors).T
        self._columns = np.empty((n, k + width), order="F")
        self._columns[:, :k], self._columns[:, k:] = local.covariates.basis, point.instruments.T
        own = block_diag(local.to_delta, np.eye(width))
        loadings = np.kron(root, own).reshape(positions.size, p, -1)
        by_node, gram = (self._columns, errors), self._columns.T @ self._columns
        jacobian = np.eye(positions.size)
        if slopes.psi.shape[1] == len(self.effects):
            jacobian[np.ix_(positions[:, :k].ravel(), self.effects)] = slopes.delta
            jacobian[np.ix_(self.effects, self.effects)] = slopes.psi
        super().__init__(jacobian, LinearPart(loadings, gram, lambda: by_node))
        self.absorbed = local.covariates.absorbed

    @cached_property
    def variance(self) -> Array:
        return self._completed(self.linear.variance, np.array([self._sd]))

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def noise(self) -> tuple[int, float]:
        return self._noise

    @property
    def leverage(self) -> Array:
        return self._point.local.covariates.leverage

    def robust_variance(self, scale: Array | float = 1.0) -> Array:
        by_unit = self._point.equations.errors.summed(self.contributions(scale))
        return self._completed(by_unit.T @ by_unit, np.atleast_1d(scale))

    def degrees_of_freedom(self, slopes: Array) -> Array:
        """Return Satterthwaite's for the combinations `slopes` of the equations, shape (:, K)."""
        errors, residual_df = self._point.equations.errors, self.counts()[1]
        if isinstance(errors, Equal):
            return np.full(len(slopes), residual_df)
        by_response = np.tensordot(slopes, self.linear.loadings, 1)
        found = []
        for loadings in by_response:
            weights = np.sum((loadings @ self._columns.T) ** 2, axis=0)
            weights = errors.summed(weights)
            found.append(weights.sum() ** 2 / dot(weights, weights))
        return np.clip(found, 1, min(residual_df, errors.n_units - 1))

    def _completed(self, linear: Array, scale: Array) -> Array:
        """Add the traces, unless they are so negative that some variance would be too."""
        block, variance = np.ix_(self.effects, self.effects), linear.copy()
        root = self._point.equations.errors.root(self._point.local) * scale
        if self._point.equations.dense:
            traces = self._exact(root)
        else:
            traces = self._probed(root, scale, linear[block])
        variance[block] += self._bounded(traces, linear[block])
        # The linear part can be singular, as where a node has a column of its own.
        slack = np.diag(1e-9 * np.diag(linear) + 1e-200)
        return variance if is_positive_definite(variance + slack) else linear

    def _bounded(self, traces: Array, linear: Array) -> Array:
        """With lags in time the traces are negative: at a unit root, half the linear part.

        Both parts are noisy where a few nodes have most of the variance. Their sum could then be
        near zero by chance, so the traces may take no more than that half.
        """
        dynamic = any(w.steps_back for w in self._point.local.weights)
        if not (dynamic and is_positive_definite(linear)):
            return traces
        shares, vectors = eigh((traces + traces.T) / 2, linear)
        return (linear @ vectors * shares.clip(-0.5)) @ (linear @ vectors).T

    def _exact(self, root: Array) -> Array:
        equations, local = self._point.equations, self._point.local
        errors, residualise, halves = equations.errors, local.covariates.residualise, []
        m = residualise(np.eye(root.shape[1]))
        for row in errors.dense(local, equations.solve(0, self._point.effects)):
            parts = [residualise(g - times(d, m)) * f for (g, d), f in zip(row, root, strict=True)]
            halves.append(errors.summed(sum(parts[1:], parts[0]).T).T)
        matrices = np.array([errors.summed(f[:, None] * half) for f in root for half in halves])
        if isinstance(errors, Clustered):
            matrices *= 1 - np.eye(errors.n_units)
        return np.tensordot(matrices, matrices, ((1, 2), (2, 1)))

    def _probed(self, root: Array, scale: Array, linear: Array) -> Array:
        point, equations, draws = self._point, self._point.equations, []
        errors, residualise = equations.errors, point.local.covariates.residualise
        solve = equations.solve(3e-2 * equations.model.slack(point.effects), point.effects)
        root = root.astype(equations.dtype)
        of_root: Array = (point.centring.of_root * scale).astype(equations.dtype)

        def applied(by_unit: Array) -> list[Array]:
            """Multiply by each T_k."""
            by_node = errors.spread(by_unit)
            images = point.local.beyond(0, errors.through_root(root, by_node), solve)
            pairs = zip(images, of_root, strict=True)
            images = [residualise(image - d[:, None] * by_node) for image, d in pairs]
            return [errors.summed(f[:, None] * image) for f in root for image in images]

        for n_probes in count(equations.few, equations.few):
            progress.detail(f"traces, {n_probes} probes")
            signs = rademacher(self._rng, errors.n_units, equations.few, equations.dtype)
            images = applied(signs)
            dots = np.transpose([[column_dots(signs, x) for x in applied(y)] for y in images])
            if isinstance(errors, Clustered):
                dots -= _diagonal_products(signs * np.array(images, np.float64))
            draws += list(dots)
            traces, spread = np.mean(draws, axis=0), np.std(draws, axis=0, ddof=1)
            variances = np.abs(np.diag(linear + self._bounded(traces, linear)))
            error = np.max(np.diag(spread) / variances) / (2 * n_probes**0.5)
            persists = error > 3 * TARGET and n_probes * root.size < _CHEAP_CELLS
            if error <= TARGET or (n_probes >= _MOST_PROBES and not persists):
                break
        self._noise = n_probes, float(np.hypot(error, self._slopes.error))
        return (traces + traces.T) / 2


def _diagonal_products(samples: Array) -> Array:
    """Estimate diag(T_k)'diag(T_l) from pairs of different probes, given (K, units, m) samples."""
    sums, m = samples.sum(axis=2), samples.shape[2]
    return (sums @ sums.T - np.tensordot(samples, samples, ((1, 2), (1, 2)))) / (m * (m - 1))


def score_statistic(
    point: Point, tested: Sequence[int], rng: np.random.Generator
) -> tuple[float, float]:
    """Test that some effects are as at a point where the others were estimated.

    This is Neyman's C(alpha) statistic: the tested equations, less what an error in the other
    effects does to them, over their variance. Return it with the probes' error in its root.
    """
    equations, size = point.equations, len(point.effects)
    others = [k for k in range(size) if k not in tested]
    slopes = equations.slopes(point, others)
    efficient = np.eye(size)[list(tested)]
    efficient[:, others] = -slopes.psi[list(tested)] @ np.linalg.inv(slopes.psi[others])
    point = equations.refined(point, efficient)
    scores, errors = AdjustedScores(point, slopes, rng), equations.errors
    if isinstance(errors, Equal):
        variance = scores.variance
    elif isinstance(errors, Clustered):
        variance = cluster_variance(scores, errors.labels)
    else:
        variance = hc2_variance(scores)
    variance = efficient @ variance[np.ix_(scores.effects, scores.effects)] @ efficient.T
    if not is_positive_definite(variance):
        raise np.linalg.LinAlgError("the tested scores have no variance")
    score = efficient @ point.psi
    statistic = float(score @ np.linalg.solve(variance, score))
    return statistic, point.numerical_error(efficient, variance)
