"""Rao's score test of terms that are not in the model."""

import numpy as np
from scipy import stats

from netreg.dyads.absorption.fit import Absorbed
from netreg.dyads.covariance import COV_TYPES, sandwich
from netreg.dyads.design.build import GraphDesign
from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import Family
from netreg.dyads.fit import SETTLED, loss_unit
from netreg.dyads.fit_record import FitRecord
from netreg.dyads.likelihood import Likelihood
from netreg.dyads.parameters import Parameters, check_aliasing, define_parameters
from netreg.dyads.pooling.pair_sum import PairSum, units
from netreg.dyads.pooling.plan import Plan
from netreg.dyads.separation import Separation, own_dummies, sum_columns
from netreg.errors import DataError, EstimationError, warn
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.results.hypothesis_tests import HypothesisTest

_NO_INFORMATION = 1e-250  # pairs that an infinite coefficient settles still give about exp(-SURE)


def score_test(
    design: GraphDesign, record: FitRecord, family: Family, layout: Layout
) -> HypothesisTest:
    """Test the blocks that `layout` has beyond the fitted ones, with the expected information."""
    fitted = define_parameters(design.layout, record.separation).theta_of(record.params)
    old, separation = len(fitted), record.separation.extended(layout.dummies.shape[1])
    route = (record.asked_pool, record.max_pairs)
    if record.effects is None:
        pairs, family = units(layout.design, design.response, family)
        plan = Plan(pairs, *route)
        likelihood = _extended(separation, design.layout, layout, plan.pilot())
        theta = _padded(fitted, likelihood.parameters)
        value = _settled(likelihood, plan, family, theta, old, record.cov_type)
    else:
        absorbed = Absorbed(layout, design.response, family, design.absorbed, *route, separation)
        theta = _padded(fitted, absorbed.parameters)
        likelihood, pair_sum = absorbed.at(theta, record.effects.values)
        value = _statistic(likelihood, pair_sum, absorbed.family, theta, old, record.cov_type)
    if np.isnan(value):
        raise EstimationError("The data say nothing about these terms, given those of the model.")
    df = len(theta) - old
    return HypothesisTest("Score test", value, df, float(stats.chi2.sf(value, df)))


def _padded(fitted: Array, parameters: Parameters) -> Array:
    if len(parameters.free) <= len(fitted):
        raise DataError("The new terms are zero for every pair that the fit leaves open.")
    return np.pad(fitted, (0, len(parameters.free) - len(fitted)))


def _settled(
    likelihood: Likelihood, plan: Plan, family: Family, theta: Array, old: int, cov_type: str
) -> float:
    """Return the statistic from a quadrature that has settled, or else from the exact sum."""
    unit = loss_unit(family, plan.pairs.response)

    def statistic(pair_sum: PairSum, cov_type: str) -> float:
        return _statistic(likelihood, pair_sum, family, theta, old, cov_type)

    last = np.nan
    for pair_sum in plan.rules() if plan.wants_rule else ():
        value = statistic(pair_sum, "nonrobust")
        if abs(value**0.5 - last**0.5) < SETTLED * unit**0.5:
            break
        last = value
    else:
        pair_sum = plan.exact("Quadrature did not settle.")
        value = np.nan
    return statistic(pair_sum, cov_type) if COV_TYPES[cov_type].meat or np.isnan(value) else value


def _extended(separation: Separation, own: Layout, layout: Layout, pair_sum: PairSum) -> Likelihood:
    """Leave out new levels that no pair informs. One without ties is tested like any other."""
    n_old, n_dummies = own.dummies.shape[1], layout.dummies.shape[1]
    totals = sum_columns(layout, pair_sum, separation)
    is_new = np.arange(n_dummies) >= n_old
    empty = own_dummies(layout, separation) & is_new & (totals.squares <= 0)
    separation = separation.adding(np.where(empty, np.nan, 0))
    parameters = define_parameters(layout, separation)
    check_aliasing(parameters, parameters.reduce(totals.gram), allows_prior=False)
    return Likelihood(layout, separation, parameters)


def _statistic(
    likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array, old: int, cov_type: str
) -> float:
    """U' V^-1 U for the part of the new terms' score that the old terms do not explain."""
    with np.errstate(all="ignore"):
        here = likelihood.evaluate(pair_sum, family, theta, True)
    information = here.curvature
    if (
        np.diag(information).min() < _NO_INFORMATION
        or not Cholesky.of(information, 1e-14).is_complete
    ):
        return np.nan
    explained = Cholesky.of(information[:old, :old]).inverse() @ information[:old, old:]
    residual = np.vstack([-explained, np.eye(len(theta) - old)])
    score, variance = residual.T @ here.gradient, residual.T @ information @ residual
    covariance = Cholesky.of(variance).inverse()
    if (meat := COV_TYPES[cov_type].meat) is None:
        return float(score @ covariance @ score)
    variance = residual.T @ meat(likelihood, pair_sum, family, theta) @ residual
    unit = loss_unit(family, pair_sum.pairs.response)
    robust, warnings = sandwich(covariance * unit, variance / unit**2, cov_type)
    warn(*warnings)
    step = covariance @ score
    return float(step @ Cholesky.of(robust).inverse() @ step)
