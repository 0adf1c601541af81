"""The estimating equations at an estimate, in the form that every covariance type reads.

Each score is linear plus quadratic in independent errors u of variance one, s_k = v_k'u + u'M_k u.
With d_k = diag(M_k), and the errors' skewness g1 and excess kurtosis g2,

    cov(s_k, s_l) = v_k'v_l + tr(M_k M_l') + tr(M_k M_l)
                    + g2 d_k'd_l + g1 (d_k'v_l + d_l'v_k)

The second line vanishes for normal errors. With p responses there is a vector u_r for each, and a
score sums v_kr'u_r and u_r'M_krs u_s. All v_kr combine a few columns, and all M_krs a few matrices,
with coefficients that are called loadings here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netreg.numerics.absorption.base import Span
from netreg.numerics.absorption.factors import Factors
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.traces import Traces


@dataclass(frozen=True)
class LinearPart:
    """The scores' linear parts, v_kr = Z @ loadings[k, r] for an (n, C) matrix Z.

    Attributes
    ----------
    loadings : array, shape (K, p, C)
    gram : array, shape (C, C)
        Z'Z.
    by_node : callable
        Returns Z and the (n, p) errors u. Most covariance types never need these large arrays.
    """

    loadings: Array
    gram: Array
    by_node: Callable[[], tuple[Array, Array]]

    @property
    def variance(self) -> Array:
        """The matrix of v_k'v_l."""
        return _paired(self.loadings, self.gram, self.loadings)

    def contributions(self) -> Array:
        """Return what each node adds to each score, shape (n, K)."""
        columns, errors = self.by_node()
        parts = [self.loadings[:, r] @ columns.T * u for r, u in enumerate(errors.T)]
        return sum(parts[1:], parts[0]).T


@dataclass(frozen=True)
class QuadraticPart:
    """The scores' quadratic parts, M_krs = sum_g loadings[k, r, s, g] G_g, with the G's traces."""

    loadings: Array
    traces: Traces

    @classmethod
    def of_lags(cls, n_scores: int, lags: Array, traces: Traces) -> QuadraticPart:
        """Give each score at the positions `lags` one matrix, beside an observed linear part.

        An observed v_k has M_k'u in it, so v_k'v_l already counts tr(M_k M_l').
        """
        loadings = np.eye(n_scores)[:, None, None, lags]
        return cls(loadings, replace(traces, crosses=np.zeros_like(traces.squares)))

    @property
    def squares(self) -> Array:
        """The matrix of tr(M_k M_l)."""
        return _paired(self.loadings, self.traces.squares, self.loadings.swapaxes(1, 2))

    def crossed(self, crosses: Array) -> Array:
        """Return the matrix of tr(M_k M_l'), given that of tr(G_g G_h')."""
        return _paired(self.loadings, crosses, self.loadings)


@dataclass(eq=False)
class Scores:
    """K equations that the estimate solves: those of theta, and then any of the errors' variance.

    Attributes
    ----------
    jacobian : array, shape (K, K)
        Minus the derivative of the scores in the parameters.
    quadratic : QuadraticPart or None
        None if the scores are linear in the errors.
    correction : array or 0
        What the scores' variance gains from a further estimate that they depend on.
    absorbed : Span or None
        Effects that were projected out of the scores, and still take degrees of freedom.
    """

    jacobian: Array
    linear: LinearPart
    quadratic: QuadraticPart | None = None
    correction: Array | float = 0.0
    absorbed: Span | None = None

    @cached_property
    def variance(self) -> Array:
        """The covariance of the scores for normal errors of equal variance."""
        variance = self.linear.variance + self.correction
        if (part := self.quadratic) is None:
            return variance
        return variance + part.crossed(part.traces.crosses) + part.squares

    def excess_variance(self) -> Array:
        """Return what skewness and kurtosis add to `variance`: the formula's second line."""
        if self.quadratic is None:
            return np.zeros_like(self.jacobian)
        loadings, traces = self.quadratic.loadings, self.quadratic.traces
        columns, errors = self.linear.by_node()
        third, fourth = _cumulants(errors)
        # k: score; r, s, t, u: errors; g: matrix
        skewed = np.einsum("krsg,rst->ktg", loadings, third)
        tailed = np.einsum("krsg,rstu->ktug", loadings, fourth)
        skew = _paired(skewed, traces.diagonals.T @ columns, self.linear.loadings)
        return _paired(tailed, traces.diagonal_products, loadings) + skew + skew.T

    @property
    def is_linear(self) -> bool:
        """Whether the scores are linear in the errors."""
        return self.quadratic is None

    @property
    def noise(self) -> tuple[int, float]:
        """The number of probes in the variance, and their relative error in a standard error."""
        part = self.quadratic
        return (0, 0.0) if part is None else (part.traces.n_probes, part.traces.error)

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix of the linear part's columns."""
        columns, _ = self.linear.by_node()
        own = np.sum(columns @ inverse(self.linear.gram) * columns, axis=1)
        return own + self.absorbed.leverage if self.absorbed else own

    def counts(self, groups: Array | None = None) -> tuple[int, float]:
        """Return the number of observations, and the degrees of freedom that an equation leaves.

        Absorbed effects that lie within the given sets of clusters take one in all.
        """
        (n, p), absorbed = self.linear.by_node()[1].shape, self.absorbed
        if absorbed is None:
            return n, n - len(self.jacobian) / p
        rank = absorbed.rank
        if groups is not None and isinstance(absorbed, Factors):
            rank = absorbed.rank_beyond(groups)
        return n - absorbed.n_singled, n - rank - len(self.jacobian) / p

    def contributions(self, scale: Array | float = 1.0) -> Array:
        """Return each node's linear part of each score, with its residual multiplied by scale."""
        by_node = self.linear.contributions()
        by_node *= np.reshape(scale, (-1, 1))
        return by_node

    def robust_variance(self, scale: Array | float = 1.0) -> Array:
        """Return the scores' covariance if each error is as large as its residual times scale."""
        by_node = self.contributions(scale)
        return by_node.T @ by_node

    def sandwich(self, variance: Array) -> Array:
        """Return J^-1 variance J^-T, which is J^-1 itself if the variance is the Jacobian J."""
        if np.array_equal(variance, self.jacobian):
            return inverse(variance)
        bread = inverse(self.jacobian, symmetric=False)
        return bread @ variance @ bread.T


def _paired(left: Array, middle: Array, right: Array) -> Array:
    """Return the sum of left[k, ..., :] @ middle @ right[l, ..., :] over the inner axes."""
    return (left @ middle).reshape(len(left), -1) @ right.reshape(len(right), -1).T


def _cumulants(errors: Array) -> tuple[Array, Array]:
    """Return the third and fourth cumulants of a row, shapes (p, p, p) and (p, p, p, p).

    For one response they are the sample's skewness and excess kurtosis.
    """
    (n, p), centred = errors.shape, errors - errors.mean(axis=0)
    if p == 1:
        centred /= centred.std()
    pairs = (centred[:, :, None] * centred[:, None, :]).reshape(n, -1)
    second = pairs.mean(axis=0).reshape(p, p)
    # r, s, t, u: errors, paired in the three ways that give a normal vector's fourth moments
    normal = sum(np.einsum(f"{ab}->rstu", second, second) for ab in ("rs,tu", "rt,su", "ru,st"))
    third, fourth = pairs.T @ centred / n, pairs.T @ pairs / n
    return third.reshape(p, p, p), fourth.reshape(p, p, p, p) - normal
