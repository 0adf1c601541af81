"""The regression of y on X and its lags, in the coordinates that every estimator works in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.identification import (
    check_rank,
    check_size,
    check_varies,
    without_effects,
)
from netreg.numerics.absorption.base import Signs, Span
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.kronecker import coupled_radius, coupling, distinct, lag_directions
from netreg.numerics.projection import triangular_factor
from netreg.numerics.weights import Weights


@dataclass(frozen=True)
class Projector:
    """Removes what the covariates and any absorbed effects explain. H is their projection.

    Attributes
    ----------
    basis : array, shape (n, k)
        An orthonormal one of what the absorbed effects leave of the covariates.
    """

    basis: Array
    absorbed: Span | None = None

    @property
    def width(self) -> int:
        """The number of covariates."""
        return self.basis.shape[1]

    @property
    def rank(self) -> int:
        """The degrees of freedom that the covariates and the absorbed effects take."""
        return self.width + (self.absorbed.rank if self.absorbed else 0)

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of H."""
        own = np.einsum("ic,ic->i", self.basis, self.basis)  # i: node; c: column
        return own + self.absorbed.leverage if self.absorbed else own

    def residualise(self, columns: Array) -> Array:
        """Return the residuals of an (n,) or (n, m) block, in its precision."""
        basis = self.single if columns.dtype == np.float32 else self.basis
        fitted = basis @ (basis.T @ columns)
        if self.absorbed:
            fitted += self.absorbed.fitted(columns)
        return np.subtract(columns, fitted, out=fitted)

    def without_effects(self, columns: Array) -> Array:
        """Remove the absorbed effects alone."""
        return self.absorbed.residualise(columns) if self.absorbed else columns

    def probes(self, signs: Signs) -> tuple[Array, Array | None]:
        """Draw a block of covariance H, and that of any absorbed factor of the most levels."""
        block = signs(self.width)
        block = (self.single if block.dtype == np.float32 else self.basis) @ block
        if not self.absorbed:
            return block, None
        whole, leading = self.absorbed.probes(signs)
        return np.add(block, whole, out=block), leading

    @cached_property
    def whole_basis(self) -> Array:
        """An orthonormal basis with the absorbed effects, for a small problem."""
        return np.hstack([self.basis, self.absorbed.basis]) if self.absorbed else self.basis

    @cached_property
    def single(self) -> Array:
        """The basis in single precision, for probes."""
        return np.ascontiguousarray(self.basis, np.float32)


def inverse_remainders(leverage: Array) -> Array:
    """Return 1 / (1 - leverage), or zero for a node that a column of its own fits exactly."""
    remainders = 1 - leverage
    return 1 / np.where(remainders > 1e-9, remainders, np.inf)


@dataclass(frozen=True)
class Regression:
    """The model with X made orthonormal and projected out of the lags and the responses.

    The errors are ``response - regressors @ theta`` for theta = (delta, rho), where delta is zero
    at the least-squares beta for that rho. The units of the variables, and a mean that dwarfs the
    spread, then cost no precision. With p responses, theta holds that of each equation in turn.

    Attributes
    ----------
    weights : sequence of WeightMatrix
        The network of each of the L lags.
    columns : array, shape (n, k + L + p)
        An orthonormal basis of X; the residuals on X of each W_l y; those of y less the offset.
    factor : array, shape (k + L + p, k + L + p)
        R of (X, W_1 y, ..., W_L y, y - offset) = QR.
    sources : tuple of int
        The response that each lag is of.
    units : array, shape (p,)
        What each response and its lags are divided by, to bring their errors to one size.
    sampled : array or slice
        The rows that are observations. The basis and the factor are those of these rows.
    absorbed : Span or None
        Effects that were projected out of all columns first.
    """

    weights: Weights
    columns: Array
    factor: Array
    sources: tuple[int, ...]
    units: Array
    sampled: Array | slice
    absorbed: Span | None = None

    @property
    def n(self) -> int:
        return len(self.columns)

    @property
    def n_responses(self) -> int:
        return len(self.units)

    @property
    def n_covariates(self) -> int:
        return self.columns.shape[1] - len(self.weights) - self.n_responses

    @property
    def covariates(self) -> Projector:
        return Projector(self.columns[:, : self.n_covariates], self.absorbed)

    @property
    def regressors(self) -> Array:
        return self.columns[:, : -self.n_responses]

    @property
    def lag_factor(self) -> Array:
        """R of the projected lags and responses, shape (L + p, L + p)."""
        return self.factor[self.n_covariates :, self.n_covariates :]

    @property
    def lag_products(self) -> Array:
        """The cross products of the projected lags, shape (L, L)."""
        lags = self.lag_factor[:, : len(self.weights)]
        return lags.T @ lags

    @property
    def networks(self) -> Weights:
        """Each network once."""
        return distinct(self.weights)

    @cached_property
    def directions(self) -> Weights:
        """-dS/drho_k."""
        return lag_directions(self.weights, self.sources, self.n_responses)

    def alphas(self, rho: Array) -> Array:
        """Arrange rho, shape (..., p L), as a matrix for each network, shape (..., :, p, p)."""
        return coupling(self.weights, self.sources, rho)

    def rho(self, theta: Array) -> Array:
        """Return the coefficients of the lags, from theta of shape (..., p (k + L))."""
        tables = theta.reshape(*theta.shape[:-1], self.n_responses, -1)
        return tables[..., self.n_covariates :].reshape(*theta.shape[:-1], -1)

    def spectral_radius(self, theta: Array, normalised: bool) -> float:
        """Return that of alpha, which must be below one."""
        return coupled_radius(self.networks, self.alphas(self.rho(theta)), normalised)

    def mix(self, theta: Array) -> Array:
        """Return the matrix that takes `columns` to the errors; given rho, `lag_factor` to R."""
        batch, p = theta.shape[:-1], self.n_responses
        own = np.broadcast_to(np.eye(p), (*batch, p, p))
        return np.concatenate([-theta.reshape(*batch, p, -1), own], axis=-1).swapaxes(-1, -2)

    def naive_rho(self) -> Array:
        """Return the least-squares coefficients of the lags."""
        lags, responses = np.split(self.lag_factor[: len(self.weights)], [len(self.weights)], 1)
        return solve_triangular(lags, responses).T.ravel()

    def profiled_variance(self, rho: Array) -> Array:
        """Return the errors' covariance at the least-squares beta for rho, shape (p, p)."""
        root = self.lag_factor @ self.mix(rho)
        return root.T @ root / self.n

    def profiled(self, rho: Array) -> Array:
        """Return theta at the least-squares beta for rho."""
        return np.pad(rho.reshape(self.n_responses, -1), [(0, 0), (self.n_covariates, 0)]).ravel()

    def residuals(self, theta: Array) -> Array:
        """Return the errors that theta implies, in the data's units: (n_s,), or (n_s, p)."""
        mix = self.mix(theta) * self.units
        return self.columns[self.sampled] @ (mix[:, 0] if self.n_responses == 1 else mix)

    def relagged(self, weights: Weights, y: Array, response: Array) -> Regression:
        """Return the regression of another response on the same X and on other lags of y."""
        return self.with_lags(weights, [w @ y for w in weights], response)

    def with_lags(self, weights: Weights, lags: list[Array], response: Array) -> Regression:
        """Do that for lags that are given."""
        k, added = self.n_covariates, np.column_stack([*lags, response])
        columns = np.empty((self.n, k + added.shape[1]), order="F")
        columns[:, :k], columns[:, k:] = self.columns[:, :k], self.covariates.residualise(added)
        factor = block_diag(self.factor[:k, :k], triangular_factor(columns[:, k:]))
        factor[:k, k:] = columns[:, :k].T @ added
        return replace(
            self, weights=weights, columns=columns, factor=factor, sources=(0,) * len(weights)
        )

    def original(self, theta: Array, covariance: Array) -> tuple[Array, Array]:
        """Return (beta, rho) and their covariance, from theta's. A lambda after them is kept."""
        change, shift = self.coordinates(len(theta))
        covariance = solve_triangular(change, solve_triangular(change, covariance).T)
        return solve_triangular(change, theta + shift), (covariance + covariance.T) / 2

    def coordinates(self, size: int) -> tuple[Array, Array]:
        """Return the triangular C and the shift with theta + shift = C @ (beta, rho, lambda)."""
        k, p, width = self.n_covariates, self.n_responses, self.regressors.shape[1]
        after = size - p * width
        change = np.eye(width)  # that of each equation
        change[:k] = self.factor[:k, :width]
        shift = np.pad(self.factor[:k, width:], [(0, width - k), (0, 0)]).T.ravel()
        change[:, k:] *= self.units[list(self.sources)]
        whole = block_diag(np.kron(np.diag(1 / self.units), change), np.eye(after))
        return whole, np.pad(shift, (0, after))


def reduce_design(design: Design) -> Regression:
    """Check that the parameters are identified, and project the covariates out."""
    y, weights, rows = design.responses, tuple(design.lags.values()), design.observed
    k, p = len(design.covariates.names), y.shape[1]
    count = len(design.regressor_names) + len(design.error_names) + p - 1
    check_size(count, len(y[rows]), design)
    if design.unknown is not None:
        y = np.where(np.isnan(y), np.nanmean(y), y)
    check_varies(design, y[rows])
    columns = np.empty((len(y), k + len(weights) + p), order="F")
    columns[:, :k] = design.covariates.matrix
    for lag, column in enumerate(design.lag_columns(y)):
        columns[:, k + lag] = column
    columns[:, -p:] = y - design.offset[:, None]
    columns, floor = without_effects(design, columns)
    factor = triangular_factor(columns[rows])
    check_rank(factor, design, floor)
    spread = np.linalg.norm(factor[-p:, -p:], axis=0)
    units = spread / spread.max()
    divisors = np.concatenate([np.ones(k), units[list(design.sources)], units])
    projected, parts = _projected(columns, factor, k, divisors), (design.sources, units, rows)
    return Regression(weights, projected, factor / divisors, *parts, design.factors)


def regression_of(weights: Weights, columns: Array, absorbed: Span | None = None) -> Regression:
    """Return the regression of the last column on the others: X, and then a lag for each W."""
    columns = absorbed.residualise(columns) if absorbed else columns.copy(order="F")
    factor, k = triangular_factor(columns), columns.shape[1] - len(weights) - 1
    projected, sources = _projected(columns, factor, k, np.ones(len(factor))), (0,) * len(weights)
    return Regression(weights, projected, factor, sources, np.ones(1), slice(None), absorbed)


def _projected(columns: Array, factor: Array, k: int, divisors: Array) -> Array:
    """Return the basis and the residuals. Columns in Fortran's order are overwritten."""
    change, columns = np.eye(len(factor)), np.asfortranarray(columns)
    change[:k] = factor[:k]
    mixing, height = solve_triangular(change, np.diag(1 / divisors)).T, 1 << 13
    for first in range(0, len(columns), height):
        rows = columns[first : first + height].T
        rows[:] = mixing @ rows
    return columns


def concentrated(regression: Regression, rho: Array) -> tuple[float, Array, Array, Array]:
    """Return the log-likelihood without log|S|, its gradient, and minus its second derivative.

    The last comes twice: as it is, and as it would be if the errors' covariance were known.
    """
    n, n_lags, p = regression.n, len(regression.weights), regression.n_responses
    variance = regression.profiled_variance(rho)
    precision = inverse(variance)
    cross = regression.lag_factor[:, :n_lags].T @ regression.lag_factor @ regression.mix(rho)
    score = cross @ precision
    value = -n / 2 * (np.linalg.slogdet(2 * np.pi * variance)[1] + p)
    known = np.kron(precision, regression.lag_products)
    # a, b: lags; r, t: equations
    swapped = np.einsum("at,br->ratb", score, score).reshape(known.shape)
    hessian = known - (swapped + np.kron(precision, score @ cross.T)) / n
    return float(value), score.T.ravel(), hessian, known
