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
from netreg.autoregression.adaptive.objective import Objective, Problem
from netreg.autoregression.adaptive.search import Baseline, Summit, maximise
from netreg.autoregression.covariance.likelihood import (
    Covariances,
    chosen,
    covariances,
    curvature_doubts,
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
    problem: Problem,
    link: InfluenceLink,
    cov_type: str,
    logdet: str,
    maxiter: int,
    start: Array | None,
    seed: Seed,
) -> tuple[Estimate, Array, InfluenceRecord]:
    """Maximise the normal likelihood. Return an estimate of (alpha, beta), and the residuals."""
    rng, attributes = generator(seed, "probes"), problem.attributes
    progress.stage("plain fit")
    baseline = Baseline.of(problem, logdet, rng)
    progress.stage("influences")
    summit = maximise(problem, link, baseline, maxiter, start)
    theta = summit.point.theta

    progress.stage("standard errors")
    local, found, to_theta = _covariances(problem, link, baseline, summit, rng)
    covariance, to_beta = chosen(found, cov_type), attributes.change @ to_theta
    alpha, joint = local.original(np.zeros(len(covariance) - 1), covariance[:-1, :-1])
    change = block_diag(np.eye(local.n_covariates), to_beta)
    spread = to_theta @ np.linalg.cholesky(found.of_lags(cov_type))
    gain = _gain(problem, link, baseline, summit)
    verdict = diagnose(problem, link, summit, spread, baseline, gain < 0)
    doubts = list(verdict.doubts)
    if not doubts and cov_type != "observed":
        doubts += curvature_doubts(found, to_beta, attributes.names, local.n)

    progress.stage("tests")
    tests, test_doubts = _tests(problem, baseline, summit, spread, gain, generator(seed, "score"))
    remarks, probe_doubts = probe_report(summit.accuracy)
    trace_remarks, trace_doubts = trace_report(found.traces)
    record = Estimate(
        np.concatenate([alpha[: local.n_covariates], attributes.change @ theta]),
        change @ joint @ change.T,
        summit.converged,
        summit.n_iterations,
        summit.at_boundary,
        Likelihood(summit.point.value, baseline.method, summit.accuracy),
        (*_missing_tests(tests), *remarks, *trace_remarks),
        (*doubts, *probe_doubts, *trace_doubts, *test_doubts),
    )
    residuals, log_sd_error = local.columns[:, -1].copy(), float(np.sqrt(covariance[-1, -1]))
    return record, residuals, InfluenceRecord(log_sd_error, theta, spread, verdict.weak, tests)


def _covariances(
    problem: Problem,
    link: InfluenceLink,
    baseline: Baseline,
    summit: Summit,
    rng: np.random.Generator,
) -> tuple[Regression, Covariances, Array]:
    """Near the estimate the model is a plain one, with a lag W diag(u_k) y for each parameter.

    The u_k are an orthonormal basis of the influences' derivatives, which keeps the information
    well conditioned however flat the likelihood is. Also return the map from there to theta.
    """
    w, y, point = problem.w, problem.y, summit.point
    influences = problem.influences(link, point.theta)
    followed = problem.attributes.followers > 0
    basis, factor = np.linalg.qr(influences.slopes[followed])
    floor = 1e-13 * np.abs(factor).max() + 1e-100  # leaves a huge variance where there is no slope
    np.fill_diagonal(factor, np.where(np.abs(np.diag(factor)) > floor, np.diag(factor), floor))
    to_theta = solve_triangular(factor, np.eye(len(factor))) * np.sqrt(len(basis))
    directions = np.zeros((len(factor), w.n))
    directions[:, followed] = basis.T * np.sqrt(len(basis))
    feedback = ScaledColumns(w, influences.values)
    lags = [ScaledColumns(w, direction) for direction in directions]
    local = problem.regression.relagged(lags, y, y - problem.offset - feedback @ y)
    bend = (
        to_theta.T @ (point.bend + baseline.determinant.bend(influences, point.logdet)) @ to_theta
    )
    plan = replace(baseline.plan, weights=[feedback])
    return local, covariances(local, local.columns[:, -1], plan, np.ones(1), rng, bend), to_theta


def _gain(problem: Problem, link: InfluenceLink, baseline: Baseline, summit: Summit) -> float:
    """Return the log-likelihood's gain on the plain model, or NaN if that is no special case."""
    if not (baseline.interior and link.covers(baseline.rho)):
        return np.nan
    gain = summit.point.value - baseline.comparable_value(problem)
    return 0.0 if -0.01 - baseline.determinant.roughness < gain < 0 else gain


def _tests(
    problem: Problem,
    baseline: Baseline,
    summit: Summit,
    spread: Array,
    gain: float,
    rng: np.random.Generator,
) -> tuple[dict[str, HypothesisTest], list[NetregWarning]]:
    """A test that does not hold for this fit has the statistic NaN."""
    df = problem.attributes.size - 1
    if df == 0:
        return {}, []
    score, doubts = weighted_test("score", np.nan, (np.nan,) * df), list[NetregWarning]()
    if baseline.interior:
        rho = np.array([baseline.rho])
        score, doubts = score_test(
            problem.regression, problem.y, problem.attributes, baseline.plan, rho, rng
        )
    ratio = wald = np.nan
    if gain >= 0 and not summit.singular and (summit.converged or summit.runaway):
        ratio = 2 * gain
        if summit.converged:
            shortest = np.linalg.lstsq(spread[1:], summit.point.theta[1:])[0]
            wald = float(shortest @ shortest)
    assert score.weights is not None
    tests = {
        "score": score,
        "lr": weighted_test("lr", ratio, score.weights),
        "wald": HypothesisTest(TITLES["wald"], wald, df, float(chi2.sf(wald, df))),
    }
    return tests, doubts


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
    problem: Problem, logdet: str, maxiter: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a row for each link, the most likely first. All share their probes."""
    progress.stage("plain fit")
    baseline = Baseline.of(problem, logdet, rng)
    summits = {}
    for link in EVERY_LINK:
        progress.stage(f"{link} link")
        summits[link] = maximise(problem, link, baseline, maxiter)
    n_probes = max(summit.accuracy.n_probes for summit in summits.values())
    values = [
        summit.point.value
        if summit.accuracy.n_probes == n_probes
        else _again(problem, link, baseline.determinant, summit)
        for link, summit in summits.items()
    ]
    table = pd.DataFrame(
        {
            "llf": values,
            "behind": np.max(values) - np.array(values),
            "converged": [summit.converged for summit in summits.values()],
            "at_boundary": [summit.at_boundary for summit in summits.values()],
        },
        pd.Index(map(str, summits), name="link"),
    )
    return table.sort_values("behind", kind="stable")


def _again(
    problem: Problem, link: InfluenceLink, determinant: NodewiseDeterminant, summit: Summit
) -> float:
    """Return the value under the probes that later searches have added."""
    return (Objective(problem, link, determinant).at(summit.point.theta) or summit.point).value
