"""The regression of y on X and its lags, in the coordinates that every estimator works in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from netreg.errors import DataError, counted
from netreg.formula.design import Design
from netreg.numerics.arrays import Array
from netreg.numerics.projection import ALIASED, first_dependence, triangular_factor
from netreg.numerics.weights import Weights


@dataclass(frozen=True)
class Regression:
    """The model with X made orthonormal and projected out of the lags and the response.

    The errors are ``response - regressors @ theta`` for theta = (delta, rho), where delta is zero
    at the least-squares beta for that rho. The units of the variables, and a mean that dwarfs the
    spread, then cost no precision.

    Attributes
    ----------
    columns : array, shape (n, k + L + 1)
        An orthonormal basis of X; the residuals on X of each W_l y; those of y less the offset.
    factor : array, shape (k + L + 1, k + L + 1)
        R of (X, W_1 y, ..., W_L y, y - offset) = QR.
    """

    weights: Weights
    columns: Array
    factor: Array

    @property
    def n(self) -> int:
        return len(self.columns)

    @property
    def n_covariates(self) -> int:
        return self.columns.shape[1] - len(self.weights) - 1

    @property
    def regressors(self) -> Array:
        return self.columns[:, :-1]

    @property
    def lag_factor(self) -> Array:
        """R of the projected lags and response, shape (L + 1, L + 1)."""
        return self.factor[self.n_covariates :, self.n_covariates :]

    @property
    def lag_products(self) -> Array:
        """The cross products of the projected lags, shape (L, L)."""
        return self.lag_factor[:, :-1].T @ self.lag_factor[:, :-1]

    def naive_rho(self) -> Array:
        """Return the least-squares coefficients of the lags."""
        return solve_triangular(self.lag_factor[:-1, :-1], self.lag_factor[:-1, -1])

    def profiled(self, rho: Array) -> Array:
        """Return theta at the least-squares beta for rho."""
        return np.concatenate([np.zeros(self.n_covariates), rho])

    def residuals(self, theta: Array) -> Array:
        """Return the errors that theta implies."""
        return self.columns @ np.append(-theta, 1)

    def project(self, columns: Array) -> Array:
        """Return the residuals on X of an (n,) or (n, m) block."""
        basis = self.columns[:, : self.n_covariates]
        return columns - basis @ (basis.T @ columns)

    def relagged(self, weights: Weights, y: Array, response: Array) -> Regression:
        """Return the regression of another response on the same X and on other lags of y."""
        k = self.n_covariates
        added = np.column_stack([*(w @ y for w in weights), response])
        columns = np.empty((self.n, k + added.shape[1]), order="F")
        columns[:, :k], columns[:, k:] = self.columns[:, :k], self.project(added)
        factor = block_diag(self.factor[:k, :k], triangular_factor(columns[:, k:]))
        factor[:k, k:] = columns[:, :k].T @ added
        return Regression(weights, columns, factor)

    def original(self, theta: Array, covariance: Array) -> tuple[Array, Array]:
        """Return (beta, rho) and their covariance, from theta and its covariance."""
        k = self.n_covariates
        change = np.eye(len(theta))  # theta + shift = change @ (beta, rho)
        change[:k] = self.factor[:k, :-1]
        shift = np.append(self.factor[:k, -1], np.zeros(len(theta) - k))
        covariance = solve_triangular(change, solve_triangular(change, covariance).T)
        return solve_triangular(change, theta + shift), (covariance + covariance.T) / 2


def reduce_design(design: Design) -> Regression:
    """Check that the parameters are identified, and project the covariates out."""
    y, weights = design.response, tuple(design.lags.values())
    names = [*design.covariates.names, *design.lags]
    check_size(len(design.parameter_names), len(y))
    if np.ptp(y) <= ALIASED * np.abs(y).max():
        raise DataError(
            f"The response {design.response_name} is constant ({y[0]:g}), so there is nothing to "
            "explain. Check the column."
        )
    k = len(design.covariates.names)
    columns = np.empty((len(y), len(names) + 1), order="F")
    columns[:, :k] = design.covariates.matrix
    for position, w in enumerate(weights, start=k):
        columns[:, position] = w @ y
    columns[:, -1] = y - design.offset
    factor = triangular_factor(columns)
    _check_rank(factor, names, design.response_name)
    change = np.eye(len(factor))
    change[:k] = factor[:k]
    projection = solve_triangular(change, np.eye(len(factor)))
    return Regression(weights, (projection.T @ columns.T).T, factor)


def check_size(n_params: int, n: int) -> None:
    """Refuse a model that could fit its response exactly."""
    if n <= n_params:
        raise DataError(
            f"The model has {counted(n_params, 'parameter')} and the error variance, but only "
            f"{counted(n, 'node')}. It needs more nodes than parameters: remove terms."
        )


def _check_rank(factor: Array, names: list[str], response: str) -> None:
    if (dependence := first_dependence(factor)) is None:
        return
    column, others = dependence[0], ", ".join(names[other] for other in dependence[1])
    if column == len(names):
        raise DataError(
            f"The response {response} is an exact linear function of {others or 'the offset'}, so "
            "the error variance is zero. Remove a term that repeats it. (In a complete network, "
            "or in equal cliques with a fixed effect each, the lag itself does.)"
        )
    if not others:
        raise DataError(f"The column {names[column]} is zero for every node. Remove its term.")
    raise DataError(
        f"The column {names[column]} is aliased: it is a linear combination of {others}. "
        "Remove one of these terms."
    )
