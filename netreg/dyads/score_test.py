"""Rao's score test of terms that are not in the model."""

import numpy as np
from scipy import stats
from scipy.sparse.linalg import spsolve_triangular

from netreg.dyads.covariance import COV_TYPES, sandwich
from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import Family
from netreg.dyads.fit import SETTLED
from netreg.dyads.likelihood import Likelihood
from netreg.dyads.parameters import check_aliasing, define_parameters
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.dyads.pooling.plan import Plan
from netreg.dyads.prediction import Fitted
from netreg.dyads.separation import Separation, own_dummies, sum_columns
from netreg.errors import DataError, EstimationError, warn
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.results.hypothesis_tests import HypothesisTest


def score_test(
    fitted: Fitted, params: Array, layout: Layout, plan: Plan, cov_type: str
) -> HypothesisTest:
    """Test the blocks that `layout` has beyond the fitted ones, with the expected information."""
    own = define_parameters(fitted.layout, fitted.separation)
    likelihood = _extended(fitted.separation, len(own.free), layout, plan.pilot())
    old = len(own.free)
    theta = np.zeros(len(likelihood.parameters.free))
    if old:
        theta[:old] = spsolve_triangular(own.to_free.tocsr(), params[own.free], lower=False)

    def statistic(pair_sum: PairSum, cov_type: str) -> float:
        return _statistic(likelihood, pair_sum, fitted.family, theta, old, cov_type)

    last = np.nan
    for pair_sum in plan.rules() if plan.wants_rule else ():
        value = statistic(pair_sum, "nonrobust")
        if abs(value**0.5 - last**0.5) < SETTLED:
            break
        last = value
    else:
        pair_sum = plan.exact("Quadrature did not settle.")
        value = np.nan
    if COV_TYPES[cov_type].meat or np.isnan(value):
        value = statistic(pair_sum, cov_type)
    if np.isnan(value):
        raise EstimationError("The data say nothing about these terms, given those of the model.")
    df = len(theta) - old
    return HypothesisTest("Score test", value, df, float(stats.chi2.sf(value, df)))


def _extended(fitted: Separation, n_free: int, layout: Layout, pair_sum: PairSum) -> Likelihood:
    """Leave out new levels that no pair informs. One without ties is tested like any other."""
    n_old, n_dummies = len(fitted.values), layout.dummies.shape[1]
    separation = fitted.extended(n_dummies)
    totals = sum_columns(layout, pair_sum, separation)
    is_new = np.arange(n_dummies) >= n_old
    empty = own_dummies(layout, separation) & is_new & (totals.squares <= 0)
    separation = separation.adding(np.where(empty, np.nan, 0))
    parameters = define_parameters(layout, separation)
    if len(parameters.free) == n_free:
        raise DataError("The new terms are zero for every pair that the fit leaves open.")
    check_aliasing(parameters, parameters.reduce(totals.gram))
    return Likelihood(layout, separation, parameters)


def _statistic(
    likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array, old: int, cov_type: str
) -> float:
    """U' V^-1 U for the part of the new terms' score that the old terms do not explain."""
    with np.errstate(all="ignore"):
        here = likelihood.evaluate(pair_sum, family, theta, True)
    information = here.curvature
    if not Cholesky.of(information, 1e-14).is_complete:
        return np.nan
    explained = Cholesky.of(information[:old, :old]).inverse() @ information[:old, old:]
    residual = np.vstack([-explained, np.eye(len(theta) - old)])
    score, variance = residual.T @ here.gradient, residual.T @ information @ residual
    covariance = Cholesky.of(variance).inverse()
    if (meat := COV_TYPES[cov_type].meat) is None:
        return float(score @ covariance @ score)
    variance = residual.T @ meat(likelihood, pair_sum, family, theta) @ residual
    robust, warnings = sandwich(covariance, variance, cov_type)
    warn(*warnings)
    step = covariance @ score
    return float(step @ Cholesky.of(robust).inverse() @ step)
