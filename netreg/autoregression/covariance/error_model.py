"""The covariance of the estimate in a model with autocorrelated errors.

Near the estimate the model is a plain one: a regression on B X, with the lags B W_l y and M u. The
parts of these that follow the errors are B W_l S^-1 B^-1 e and M B^-1 e.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from netreg.autoregression.covariance.likelihood import (
    Covariances,
    expected_covariances,
    rough_solver,
)
from netreg.autoregression.partialling import Regression, regression_of
from netreg.numerics.arrays import Array, inverse, is_positive_definite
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
    def method(self) -> str:
        """The least exact one."""
        methods = {self.errors.method, (self.lags or self.errors).method}
        return next(method for method in ("probes", "lu", "eigen") if method in methods)


def error_covariances(
    regression: Regression,
    plans: Plans,
    theta: Array,
    derivatives: tuple[float, Array, Array, Array],
    rng: np.random.Generator,
) -> Covariances:
    """Return the covariances of theta and log s, of each type."""
    (m,), lam = plans.errors.weights, theta[-1:]
    n, k = regression.n, regression.n_covariates
    u = regression.residuals(theta[:-1])
    errors = filtered([m], lam, u)
    columns = np.column_stack([filtered([m], lam, regression.regressors), m @ u, errors])
    local = regression_of([*regression.weights, m], columns)
    found = expected_covariances(local, errors, _Feedback(plans, theta[k:]), plans.colours, rng)
    change = block_diag(np.eye(len(theta)), 1)
    change[:k, :-1] = local.factor[:k, :-1]
    back = np.linalg.inv(change)
    by_type = {name: back @ matrix @ back.T for name, matrix in found.by_type.items()}

    _, score, bend, _ = derivatives
    squares = found.traces.squares
    bend[k:, k:] += block_diag(squares[:-1, :-1], squares[-1:, -1:])
    observed = np.block([[bend, 2 * score[:, None]], [2 * score, 2 * n]])
    if is_positive_definite(observed):
        by_type["observed"] = inverse(observed)
    return replace(found, by_type=by_type)


class _Feedback:
    """Applies each B W_l S^-1 B^-1, and then M B^-1."""

    def __init__(self, plans: Plans, effects: Array) -> None:
        (self._m,), self._lam = plans.errors.weights, effects[-1:]
        self._weights = plans.lags.weights if plans.lags else ()
        parts = [(plans.errors, self._lam), *([(plans.lags, effects[:-1])] if plans.lags else [])]
        self._fine = [plan.solver(rho) for plan, rho in parts]
        self._rough = [rough_solver(*part, s) for part, s in zip(parts, self._fine, strict=True)]

    def forward(self, block: Array) -> list[Array]:
        u = self._fine[0].solve(block)
        y = self._fine[-1].solve(u) if self._weights else u
        return [*(filtered([self._m], self._lam, w @ y) for w in self._weights), self._m @ u]

    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        solvers, transposed_lag = self._rough if rough else self._fine, self._m.transposed(block)
        ahead = block - self._lam * transposed_lag
        through = [solvers[-1].solve(w.transposed(ahead), transpose=True) for w in self._weights]
        return [solvers[0].solve(part, transpose=True) for part in (*through, transposed_lag)]
