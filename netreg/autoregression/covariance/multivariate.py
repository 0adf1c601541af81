"""The scores of the normal likelihood, for several responses.

Write the errors as E = U R', where Sigma = R R'. Lag a is its mean plus R_11 sum_s G_as u_s, for
n x n matrices G_as. The rows of U are independent, and their entries only uncorrelated.
"""

from functools import cached_property

import numpy as np

from netreg.autoregression.covariance.likelihood import LikelihoodScores
from netreg.autoregression.partialling import Regression, concentrated
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.plan import Plan


class MultivariateScores(LikelihoodScores):
    """The scores of several responses. The G_as are listed by lag a, and then by error s."""

    def __init__(
        self, regression: Regression, plan: Plan, rho: Array, rng: np.random.Generator
    ) -> None:
        self._solver, self._rho = plan.solver(rho), rho
        self._lags = list(zip(regression.weights, regression.sources, strict=True))
        residuals = regression.columns @ regression.mix(regression.profiled(rho))
        super().__init__(regression, residuals, plan.colours, rng)

    def forward(self, block: Array) -> list[Array]:
        loadings = self._root.T / self._root[0, 0]
        by_error = [self._lags_of(np.multiply.outer(column, block)) for column in loadings]
        return [part for lag in zip(*by_error, strict=True) for part in lag]

    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        own, loadings = np.eye(len(self._root)), self._root.T / self._root[0, 0]
        stacks = (np.multiply.outer(own[source], w.transposed(block)) for w, source in self._lags)
        solved = (self._solved(stacked, transpose=True) for stacked in stacks)
        return [part for stacked in solved for part in np.tensordot(loadings, stacked, 1)]

    @cached_property
    def hessian(self) -> Array:
        """That of theta alone, with Sigma concentrated out."""
        regression, block = self._regression, np.ix_(self.lags, self.lags)
        precision = inverse(regression.profiled_variance(self._rho))
        hessian = np.kron(precision, np.eye(regression.regressors.shape[1]))
        hessian[block] = concentrated(regression, self._rho)[2] + self.quadratic.squares[block]
        return hessian

    def _lagged_errors(self) -> list[Array]:
        return self._lags_of(self._residuals.T)

    def _lags_of(self, errors: Array) -> list[Array]:
        """Return each lag of the responses that errors of shape (p, n, ...) give rise to."""
        solved = self._solved(errors, transpose=False)
        return [w @ solved[source] for w, source in self._lags]

    def _solved(self, stacked: Array, transpose: bool) -> Array:
        flat = stacked.reshape(-1, *stacked.shape[2:])
        return self._solver.solve(flat, transpose).reshape(stacked.shape)
