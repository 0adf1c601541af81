"""The scores of the normal likelihood in a model with autocorrelated errors.

Near the estimate the model is a plain one: a regression on B X, with the lags B W_l y and M u. The
parts of these that follow the errors are B W_l S^-1 B^-1 e and M B^-1 e.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from netreg.autoregression.covariance.likelihood import LikelihoodScores, solvers
from netreg.autoregression.filtering import Filtered
from netreg.autoregression.partialling import Regression, regression_of
from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import distinct
from netreg.numerics.plan import Plan, make_plan
from netreg.numerics.weights import WeightMatrix, Weights, filtered


@dataclass(frozen=True)
class Plans:
    """For S, unless there is no lag, and for B. The colours serve both networks at once."""

    lags: Plan | None
    errors: Plan
    colours: Array | None

    @classmethod
    def of(cls, weights: Weights, m: WeightMatrix, method: str) -> Plans:
        errors, networks = make_plan([m], method), distinct([*weights, m])
        if len(networks) == 1:
            return cls(errors if weights else None, errors, errors.colours)
        lags = make_plan(weights, method)
        exact = lags.colours is not None and errors.colours is not None
        return cls(lags, errors, make_plan(networks, "lu").colours if exact else None)

    @property
    def each(self) -> list[Plan]:
        """Those that the model has."""
        return [self.lags, self.errors] if self.lags else [self.errors]


class ErrorScores(LikelihoodScores):
    """The scores with autocorrelated errors, whose G are each B W_l S^-1 B^-1, and then M B^-1.

    `score` and `hessian` are those of the log-likelihood without its log-determinants, at theta.
    """

    def __init__(
        self,
        regression: Regression,
        plans: Plans,
        theta: Array,
        at_lambda: Filtered,
        score: Array,
        hessian: Array,
        rng: np.random.Generator,
    ) -> None:
        (m,), lam = self._m, self._lam = plans.errors.weights, theta[-1:]
        self._weights, self._score, self._hessian = regression.weights, score, hessian
        self._solvers = [solvers(plans.errors, lam)]
        if plans.lags:
            self._solvers.append(solvers(plans.lags, theta[regression.n_covariates : -1]))
        own, mix = at_lambda.columns, np.append(-theta[:-1], 1)
        self.residuals = own @ mix
        columns = np.column_stack([own[:, :-1], at_lambda.lagged @ mix, self.residuals])
        local = regression_of([*self._weights, m], columns, at_lambda.absorbed)
        super().__init__(local, self.residuals, plans.colours, rng)

    def forward(self, block: Array) -> list[Array]:
        (of_errors, _), (of_lags, _) = self._solvers[0], self._solvers[-1]
        u = of_errors.solve(block)
        y = of_lags.solve(u) if self._weights else u
        return [*(filtered(self._m, self._lam, w @ y) for w in self._weights), self._m[0] @ u]

    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        of_errors, of_lags = self._solvers[0][rough], self._solvers[-1][rough]
        lagged = self._m[0].transposed(block)
        ahead = block - self._lam * lagged
        through = [of_lags.solve(w.transposed(ahead), transpose=True) for w in self._weights]
        return [of_errors.solve(part, transpose=True) for part in (*through, lagged)]

    @cached_property
    def hessian(self) -> Array:
        k, squares = self._regression.n_covariates, self.quadratic.traces.squares
        logdets = block_diag(np.zeros((k, k)), squares[:-2, :-2], squares[-2, -2])
        mixed, n = 2 * self._score, self._regression.n
        return np.block([[self._hessian + logdets, mixed[:, None]], [mixed, 2 * n]])

    def _linear_loadings(self) -> Array:
        """Undo the projection on B X, since theta is in the coordinates of the regression on X."""
        k, loadings = self._regression.n_covariates, super()._linear_loadings()
        loadings[:-1, 0, :k] = self._regression.factor[:k, :-1].T * self._whiten
        return loadings
