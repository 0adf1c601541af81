"""From a problem to the estimate, its covariance by Theorem 1, and the tests of homogeneity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular
from scipy.stats import chi2

from netreg import progress
from netreg.autoregression.adaptive.convergence import diagnose
from netreg.autoregression.adaptive.objective import InfluenceLikelihood, Objective
from netreg.autoregression.adaptive.search import Baseline, Optimum, maximise
from netreg.autoregression.covariance.likelihood import (
    Covariances,
    chosen,
    covariances,
    curvature_warnings,
)
from netreg.autoregression.design.influence_links import EVERY_LINK, InfluenceLink
from netreg.autoregression.estimators.base import Estimate, Likelihood, probe_report, trace_report
from netreg.autoregression.fitting import InfluenceRecord
from netreg.autoregression.homogeneity import TITLES, score_test, weighted_test
from netreg.autoregression.partialling import Regression
from netreg.errors import NetregWarning
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.logdet.nodewise.base import NodewiseDeterminant
from netreg.numerics.weights import ScaledColumns
from netreg.results.hypothesis_tests import HypothesisTest


def fit_adaptive(
    likelihood: InfluenceLikelihood,
    link: InfluenceLink,
    cov_type: str,
    logdet: str,
    maxiter: int,
    start: Array | None,
    seed: Seed,
) -> tuple[Estimate, Array, InfluenceRecord]:
    """Maximise the normal likelihood. Return an estimate of (alpha, beta), and the residuals."""
    rng, attributes = generator(seed, "probes"), likelihood.attributes
    progress.stage("plain fit")
    baseline = Baseline.of(likelihood, logdet, rng)
    progress.stage("influences")
    optimum = maximise(likelihood, link, baseline, maxiter, start)
    theta = optimum.point.theta

    progress.stage("standard errors")
    local, found, to_theta = _covariances(likelihood, link, baseline, optimum, rng)
    covariance, to_beta = chosen(found, cov_type), attributes.change @ to_theta
    alpha, joint = local.original(np.zeros(len(covariance) - 1), covariance[:-1, :-1])
    change = block_diag(np.eye(local.n_covariates), to_beta)
    spread = to_theta @ np.linalg.cholesky(found.of_lags(cov_type))
    gain = _gain(likelihood, link, baseline, optimum)
    assessment = diagnose(likelihood, link, optimum, spread, baseline, gain < 0)
    warnings = list(assessment.warnings)
    if not warnings and cov_type != "observed":
        warnings += curvature_warnings(found, to_beta, attributes.names, local.n)

    progress.stage("tests")
    tests, test_warnings = _tests(
        likelihood, baseline, optimum, spread, gain, generator(seed, "score")
    )
    remarks, probe_warnings = probe_report(optimum.accuracy)
    trace_remarks, trace_warnings = trace_report(found.traces)
    record = Estimate(
        np.concatenate([alpha[: local.n_covariates], attributes.change @ theta]),
        change @ joint @ change.T,
        optimum.converged,
        optimum.n_iterations,
        optimum.at_boundary,
        Likelihood(optimum.point.value, baseline.method, optimum.accuracy),
        (*_missing_tests(tests), *remarks, *trace_remarks),
        (*warnings, *probe_warnings, *trace_warnings, *test_warnings),
    )
    residuals, log_sd_error = local.columns[:, -1].copy(), float(np.sqrt(covariance[-1, -1]))
    return record, residuals, InfluenceRecord(log_sd_error, theta, spread, assessment.weak, tests)


def _covariances(
    likelihood: InfluenceLikelihood,
    link: InfluenceLink,
    baseline: Baseline,
    optimum: Optimum,
    rng: np.random.Generator,
) -> tuple[Regression, Covariances, Array]:
    """Near the estimate the model is a plain one, with a lag W diag(u_k) y for each parameter.

    The u_k are an orthonormal basis of the influences' derivatives, which keeps the information
    well conditioned however flat the likelihood is. Also return the map from there to theta.
    """
    w, y, point = likelihood.w, likelihood.y, optimum.point
    influences = likelihood.influences(link, point.theta)
    followed = likelihood.attributes.followers > 0
    basis, factor = np.linalg.qr(influences.slopes[followed])
    floor = 1e-13 * np.abs(factor).max() + 1e-100  # leaves a huge variance where there is no slope
    np.fill_diagonal(factor, np.where(np.abs(np.diag(factor)) > floor, np.diag(factor), floor))
    to_theta = solve_triangular(factor, np.eye(len(factor))) * np.sqrt(len(basis))
    directions = np.zeros((len(factor), w.n))
    directions[:, followed] = basis.T * np.sqrt(len(basis))
    feedback = ScaledColumns(w, influences.values)
    lags = [ScaledColumns(w, direction) for direction in directions]
    local = likelihood.regression.relagged(lags, y, y - likelihood.offset - feedback @ y)
    link_hessian = (
        to_theta.T
        @ (point.link_hessian + baseline.determinant.link_hessian(influences, point.logdet))
        @ to_theta
    )
    plan = replace(baseline.plan, weights=[feedback])
    return (
        local,
        covariances(local, local.columns[:, -1], plan, np.ones(1), rng, link_hessian),
        to_theta,
    )


def _gain(
    likelihood: InfluenceLikelihood, link: InfluenceLink, baseline: Baseline, optimum: Optimum
) -> float:
    """Return the log-likelihood's gain on the plain model, or NaN if that is no special case."""
    if not (baseline.interior and link.covers(baseline.rho)):
        return np.nan
    gain = optimum.point.value - baseline.comparable_value(likelihood)
    return 0.0 if -0.01 - baseline.determinant.roughness < gain < 0 else gain


def _tests(
    likelihood: InfluenceLikelihood,
    baseline: Baseline,
    optimum: Optimum,
    spread: Array,
    gain: float,
    rng: np.random.Generator,
) -> tuple[dict[str, HypothesisTest], list[NetregWarning]]:
    """A test that does not hold for this fit has the statistic NaN."""
    df = likelihood.attributes.size - 1
    if df == 0:
        return {}, []
    score, warnings = weighted_test("score", np.nan, (np.nan,) * df), list[NetregWarning]()
    if baseline.interior:
        rho = np.array([baseline.rho])
        score, warnings = score_test(
            likelihood.regression, likelihood.y, likelihood.attributes, baseline.plan, rho, rng
        )
    ratio = wald = np.nan
    if gain >= 0 and not optimum.singular and (optimum.converged or optimum.divergence):
        ratio = 2 * gain
        if optimum.converged:
            shortest = np.linalg.lstsq(spread[1:], optimum.point.theta[1:])[0]
            wald = float(shortest @ shortest)
    assert score.weights is not None
    tests = {
        "score": score,
        "lr": weighted_test("lr", ratio, score.weights),
        "wald": HypothesisTest(TITLES["wald"], wald, df, float(chi2.sf(wald, df))),
    }
    return tests, warnings


def _missing_tests(tests: Mapping[str, HypothesisTest]) -> list[str]:
    needs = {
        "score": "The score test needs a plain fit that converges inside its range.",
        "lr": "The likelihood-ratio test needs a plain fit that the link covers, and a search "
        "that ends at least as high, away from a singular point.",
        "wald": "The Wald test needs a likelihood-ratio test, and a finite maximum.",
    }
    missing = [needs[kind] for kind, test in tests.items() if np.isnan(test.statistic)]
    return [" ".join(missing)] if missing else []


def compare_links(
    likelihood: InfluenceLikelihood, logdet: str, maxiter: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a row for each link, the most likely first. All share their probes."""
    progress.stage("plain fit")
    baseline = Baseline.of(likelihood, logdet, rng)
    optima = {}
    for link in EVERY_LINK:
        progress.stage(f"{link} link")
        optima[link] = maximise(likelihood, link, baseline, maxiter)
    n_probes = max(optimum.accuracy.n_probes for optimum in optima.values())
    values = [
        optimum.point.value
        if optimum.accuracy.n_probes == n_probes
        else _again(likelihood, link, baseline.determinant, optimum)
        for link, optimum in optima.items()
    ]
    table = pd.DataFrame(
        {
            "llf": values,
            "behind": np.max(values) - np.array(values),
            "converged": [optimum.converged for optimum in optima.values()],
            "at_boundary": [optimum.at_boundary for optimum in optima.values()],
        },
        pd.Index(map(str, optima), name="link"),
    )
    return table.sort_values("behind", kind="stable")


def _again(
    likelihood: InfluenceLikelihood,
    link: InfluenceLink,
    determinant: NodewiseDeterminant,
    optimum: Optimum,
) -> float:
    """Return the value under the probes that later searches have added."""
    return (Objective(likelihood, link, determinant).at(optimum.point.theta) or optimum.point).value
