"""The score test of Zou et al. that all nodes have the same influence, from a plain fit.

Under that hypothesis F' is one number for all nodes, and cancels from the statistic. So the
influence is taken as linear in the attributes, which serves every link and any sign of rho.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh

from netreg import progress
from netreg.autoregression.covariance.likelihood import LagScores
from netreg.autoregression.covariance.types import non_normal, nonrobust
from netreg.autoregression.design.influence import Attributes
from netreg.autoregression.estimators.base import TOLERATED_ERROR
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning, NetregWarning
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.plan import Plan
from netreg.numerics.probing import ProbeSet
from netreg.numerics.solvers import Iterative
from netreg.numerics.weighted_chi2 import upper_tail
from netreg.numerics.weights import ScaledColumns, map_slack
from netreg.results.hypothesis_tests import HypothesisTest

TITLES = {
    "score": "Quasi-score test of homogeneity",
    "lr": "Quasi-likelihood ratio test of homogeneity",
    "wald": "Quasi-Wald test of homogeneity",
}
_BLOCK_PRICE = 200  # in products; set high, since a test needs fewer digits than an estimate


def weighted_test(kind: str, statistic: float, weights: tuple[float, ...]) -> HypothesisTest:
    """Refer a statistic to the weighted chi-squared distribution of Theorem 2."""
    pvalue = upper_tail(statistic, np.array(weights))
    return HypothesisTest(TITLES[kind], statistic, len(weights), pvalue, weights)


def score_test(
    regression: Regression,
    y: Array,
    attributes: Attributes,
    plan: Plan,
    rho: Array,
    rng: np.random.Generator,
) -> tuple[HypothesisTest, list[NetregWarning]]:
    """Return the test at the plain estimate rho, and any warning about its numerical error.

    With V the inverse information, U its sandwich, s the scores and 2 the block of the slopes, the
    statistic is (V s)_2' V_22^-1 (V s)_2. That is the s'V s of Zou et al., less the part that an
    inexact rho would add. The weights are the eigenvalues of V_22^-1 U_22, which are those of
    Theorem 2 that are not zero.
    """
    residuals = regression.residuals(regression.profiled(rho))
    directions = [ScaledColumns(plan.weights[0], column) for column in attributes.columns.T]
    local = regression.relagged(directions, y, residuals)
    scores = LagScores(local, residuals, plan, rho, rng)
    block = np.ix_(scores.lags, scores.lags)
    bread, sandwich = nonrobust(scores)[block], non_normal(scores)[block]
    efficient = np.linalg.cholesky(inverse(bread[1:, 1:])).T @ bread[1:]
    traces, error = scores.quadratic.traces.diagonals.sum(axis=0)[:-1], 0.0
    if scores.quadratic.traces.n_probes:
        traces, error = _probed_traces(plan, rho, attributes.columns, efficient, rng)
    score = residuals @ local.regressors[:, local.n_covariates :] / np.mean(residuals**2)
    statistic = float(np.sum((efficient @ (score - traces)) ** 2))
    weights = np.maximum(eigh(sandwich[1:, 1:], bread[1:, 1:], eigvals_only=True), 1e-12)
    return weighted_test("score", statistic, tuple(weights.tolist())), noise_warnings(error)


def noise_warnings(error: float) -> list[NetregWarning]:
    """Warn if probes leave a large error in the square root of a score statistic."""
    warning = ConvergenceWarning(
        f"Random probes leave an error of about {error:.2g} in the square root of the score "
        "statistic. Compare the tests from different seeds."
    )
    return [warning] if error > TOLERATED_ERROR else []


def _probed_traces(
    plan: Plan, rho: Array, columns: Array, efficient: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return tr(W Z_k S^-1) for each column, and the error that it leaves in standard errors.

    A score is a difference of terms of size n, and needs this far more accurately than a variance
    does. W S^-1 = W + rho W^2 + rho^2 W^3 S^-1, and only the last part's diagonal takes probes.
    """
    (w,) = plan.weights
    solver = plan.solver(rho) if plan.factorise else Iterative([w], rho, 3e-3 / np.sqrt(w.n))
    # Rescaled probes act on the symmetric form, where hubs add less noise.
    root = np.sqrt(np.ones(w.n) if w.balance is None else w.balance)[:, None]
    draws: list[Array] = []
    probes = ProbeSet([w])
    while True:
        for index in range(len(draws), probes.n_blocks):
            progress.detail(f"score test, {probes.width * index} probes")
            block = probes.block(rng, index, np.float64)
            rest = rho**2 * (w @ (w @ (w @ solver.solve(block / root))))
            draws.append((rest * block * root).T @ columns)
        error = float(np.linalg.norm(probes.error(np.concatenate(draws) @ efficient.T)))
        better = probes.improved(error, partial(map_slack, [w], rho), _BLOCK_PRICE)
        if better is None:
            low = rho * w.diagonal_product(w) @ columns
            return low + np.concatenate(draws).mean(axis=0), error
        probes, draws = better, draws if better.extends(probes) else []
