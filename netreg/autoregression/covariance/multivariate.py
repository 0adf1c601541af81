"""The covariance of the quasi-maximum likelihood estimate, for several responses.

Write the errors as E = U R', where Sigma = R R'. Lag a is its mean plus sum_s G_as u_s, for n x n
matrices G_as. Each score is then sum_rs u_r' M_rs u_s + sum_r v_r'u_r, with every M_rs a
combination of the G_as and I. The rows of U are independent, and their entries only uncorrelated,
so third and fourth moments enter as arrays.
"""

from __future__ import annotations

import numpy as np

from netreg.autoregression.covariance.likelihood import Covariances, common_shifts
from netreg.autoregression.partialling import Regression, concentrated
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.plan import Plan
from netreg.numerics.solvers import Solver
from netreg.numerics.traces import exact_traces, probe_traces
from netreg.numerics.weights import any_large


def joint_covariances(
    regression: Regression, plan: Plan, rho: Array, rng: np.random.Generator
) -> Covariances:
    """Return the inverse information, its sandwich for non-normal errors, and the observed one."""
    n, k, p = regression.n, regression.n_covariates, regression.n_responses
    theta, variance = regression.profiled(rho), regression.profiled_variance(rho)
    root = np.linalg.cholesky(variance)
    whiten = np.linalg.inv(root)
    errors = regression.columns @ regression.mix(theta)
    feedback = _Feedback(regression, plan.solver(rho), root)
    if plan.colours is not None:
        found = exact_traces(feedback.products, plan.colours)
    else:
        known = np.repeat(np.diag(regression.lag_products), p)
        found = probe_traces(feedback.products, n, known, rng, any_large(regression.weights))
    traces, forms = found.with_identity(), _quadratic_forms(regression, whiten)

    def paired(rule: str, *arrays: Array) -> Array:
        return np.einsum(f"krsg,{rule}->kl", forms, forms, *arrays, optimize=True)

    # The regressors' means. In theta's coordinates the projected lag stands for W_l y.
    means = regression.regressors.copy()
    means[:, k:] -= np.column_stack(feedback.lags(errors.T))
    squares = paired("lsrh,gh", traces.squares)
    information = squares + paired("lrsh,gh", traces.crosses)
    information[: len(theta), : len(theta)] += np.kron(inverse(variance), means.T @ means)

    third, fourth = _cumulants(errors @ whiten.T)
    skew = np.zeros_like(information)
    along = traces.diagonals.T @ means
    skew[:, : len(theta)] = np.einsum(
        "krsg,rst,tj,gc->kjc", forms, third, whiten, along, optimize=True
    ).reshape(len(forms), -1)
    tails = paired("ltuh,rstu,gh", fourth, traces.diagonal_products)
    bread = inverse(information)
    by_type = {"nonrobust": bread, "qmle": bread @ (information + skew + skew.T + tails) @ bread}

    lags = regression.rho(np.arange(len(theta)))
    block = np.ix_(lags, lags)
    observed = concentrated(regression, rho)[2] + squares[block]
    if is_positive_definite(observed):
        by_type["observed"] = np.kron(variance, np.eye(regression.regressors.shape[1]))
        by_type["observed"][block] = inverse(observed)
    shifts = paired("lrsh,gh", np.pad(common_shifts(regression, feedback.backward), (0, 1)))
    return Covariances(by_type, found, lags, bread[block] @ shifts[block] @ bread[block])


class _Feedback:
    """Applies each G_as, listed by lag a and then by error s."""

    def __init__(self, regression: Regression, solver: Solver, root: Array) -> None:
        self._lags = list(zip(regression.weights, regression.sources, strict=True))
        self._solver, self._root = solver, root

    def lags(self, errors: Array) -> list[Array]:
        """Return each lag of the responses that errors of shape (p, n, ...) give rise to."""
        solved = self._solved(errors, transpose=False)
        return [w @ solved[source] for w, source in self._lags]

    def backward(self, block: Array) -> list[Array]:
        """Apply each transpose."""
        own = np.eye(len(self._root))
        transposed_lag = (
            np.multiply.outer(own[source], w.transposed(block)) for w, source in self._lags
        )
        solved = (self._solved(stacked, transpose=True) for stacked in transposed_lag)
        return [part for stacked in solved for part in np.tensordot(self._root.T, stacked, 1)]

    def products(self, block: Array) -> tuple[list[Array], list[Array]]:
        """Apply each matrix and its transpose."""
        by_error = [self.lags(np.multiply.outer(column, block)) for column in self._root.T]
        return [part for lag in zip(*by_error, strict=True) for part in lag], self.backward(block)

    def _solved(self, stacked: Array, transpose: bool) -> Array:
        flat = stacked.reshape(-1, *stacked.shape[2:])
        return self._solver.solve(flat, transpose).reshape(stacked.shape)


def _quadratic_forms(regression: Regression, whiten: Array) -> Array:
    """Return each score's coefficient of u_r' G u_s, by (score, r, s, G). The last G is I.

    The score of regressor z in equation j is z' U whiten[:, j], and those of Sigma are the u_r'u_s.
    """
    p, k, width = regression.n_responses, regression.n_covariates, regression.regressors.shape[1]
    of_lags = np.einsum("rj,ca,st->jcrsat", whiten, np.eye(width)[:, k:], np.eye(p))
    first, second = np.triu_indices(p)
    forms = np.pad(of_lags.reshape(p * width, p, p, -1), [(0, len(first)), (0, 0), (0, 0), (0, 1)])
    forms[p * width + np.arange(len(first)), first, second, -1] = 1
    return forms


def _cumulants(errors: Array) -> tuple[Array, Array]:
    """Return the third and fourth cumulants of a row, shapes (p, p, p) and (p, p, p, p)."""
    (n, p), centred = errors.shape, errors - errors.mean(axis=0)
    pairs = (centred[:, :, None] * centred[:, None, :]).reshape(n, -1)
    second = pairs.mean(axis=0).reshape(p, p)
    normal = sum(np.einsum(f"{ab}->rstu", second, second) for ab in ("rs,tu", "rt,su", "ru,st"))
    third, fourth = pairs.T @ centred / n, pairs.T @ pairs / n
    return third.reshape(p, p, p), fourth.reshape(p, p, p, p) - normal
