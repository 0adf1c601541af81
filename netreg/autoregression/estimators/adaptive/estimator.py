"""The estimator of Zou et al., with the scores of their Theorem 1 and the tests of homogeneity."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular
from scipy.stats import chi2

from netreg import progress
from netreg.autoregression.covariance.likelihood import LagScores
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.influence_links import EVERY_LINK
from netreg.autoregression.estimators.adaptive.convergence import diagnose
from netreg.autoregression.estimators.adaptive.homogeneity import TITLES, score_test, weighted_test
from netreg.autoregression.estimators.adaptive.objective import InfluenceLikelihood, Objective
from netreg.autoregression.estimators.adaptive.search import Baseline, Optimum, maximise
from netreg.autoregression.estimators.base import Estimate, InfluenceRecord, Options
from netreg.autoregression.partialling import Regression
from netreg.errors import NetregWarning
from netreg.numerics.arrays import Array, generator
from netreg.numerics.weights import ScaledColumns
from netreg.results.hypothesis_tests import HypothesisTest


def fit_adaptive(design: Design, regression: Regression, options: Options) -> Estimate:
    """Maximise the normal likelihood over the influence formula's coefficients."""
    likelihood, rng = InfluenceLikelihood.of(design, regression), generator(options.seed, "probes")
    progress.stage("plain fit")
    baseline = Baseline.of(likelihood, options.logdet, rng)
    progress.stage("influences")
    optimum = maximise(likelihood, baseline, options.maxiter, options.start)
    progress.stage("standard errors")
    local, scores, to_theta = _linearised(likelihood, baseline, optimum, rng)
    return AdaptiveEstimate(
        np.zeros(local.regressors.shape[1]),
        scores,
        optimum.converged,
        optimum.n_iterations,
        optimum.at_boundary,
        optimum.point.value,
        logdet=baseline.method,
        accuracy=optimum.accuracy,
        options=options,
        baseline=baseline,
        optimum=optimum,
        local=local,
        to_theta=to_theta,
    )


@dataclass(frozen=True, kw_only=True)
class AdaptiveEstimate(Estimate):
    """An estimate of the influences, whose tests and warnings need the covariance.

    It lies at the origin of the `local` regression. `to_theta` takes that regression's network
    effects to the coordinates of the search.
    """

    options: Options
    baseline: Baseline
    optimum: Optimum
    local: Regression
    to_theta: Array

    def in_data_units(
        self, design: Design, regression: Regression, covariance: Array
    ) -> tuple[Estimate, Array, Array]:
        likelihood, k = InfluenceLikelihood.of(design, regression), regression.n_covariates
        attributes, baseline, optimum = likelihood.attributes, self.baseline, self.optimum
        theta, to_beta = optimum.point.theta, attributes.change @ self.to_theta
        root = self.to_theta @ np.linalg.cholesky(covariance[k:-1, k:-1])
        gain = _gain(likelihood, baseline, optimum)
        weak, warnings = diagnose(likelihood, optimum, root, baseline, gain < 0)
        assert isinstance(self.scores, LagScores)
        compare = partial(self.scores.compare_information, to_beta)

        progress.stage("tests")
        rng = generator(self.options.seed, "score")
        tests, test_warnings = _tests(likelihood, baseline, optimum, root, gain, rng)
        alpha, joint = self.local.original(self.theta, covariance[:-1, :-1])
        estimate = replace(
            self,
            theta=np.concatenate([alpha[:k], attributes.change @ theta]),
            remarks=tuple(missing_tests(tests)),
            warnings=(*warnings, *test_warnings),
            information=self.information if warnings else compare,
            influence=InfluenceRecord(float(np.sqrt(covariance[-1, -1])), theta, root, weak, tests),
        )
        change = block_diag(np.eye(k), to_beta)
        return estimate, change @ joint @ change.T, self.local.columns[:, -1].copy()


def _linearised(
    likelihood: InfluenceLikelihood, baseline: Baseline, optimum: Optimum, rng: np.random.Generator
) -> tuple[Regression, LagScores, Array]:
    """Return the plain model that matches this one near the estimate, its scores, and `to_theta`.

    It has a lag W diag(u_k) y for each parameter. The u_k are an orthonormal basis of the
    influences' derivatives, which keeps the information well conditioned however flat the
    likelihood is.
    """
    w, y, point = likelihood.w, likelihood.y, optimum.point
    influences, followed = likelihood.influences(point.theta), likelihood.attributes.followers > 0
    basis, factor = np.linalg.qr(influences.slopes[followed])
    floor = 1e-13 * np.abs(factor).max() + 1e-100  # leaves a huge variance where there is no slope
    np.fill_diagonal(factor, np.where(np.abs(np.diag(factor)) > floor, np.diag(factor), floor))
    to_theta = solve_triangular(factor, np.eye(len(factor))) * np.sqrt(len(basis))
    directions = np.zeros((len(factor), w.n))
    directions[:, followed] = basis.T * np.sqrt(len(basis))

    feedback = ScaledColumns(w, influences.values)
    lags = [ScaledColumns(w, direction) for direction in directions]
    local = likelihood.regression.relagged(lags, y, y - likelihood.offset - feedback @ y)
    hessian = point.link_hessian + baseline.determinant.link_hessian(influences, point.logdet)
    plan, hessian = replace(baseline.plan, weights=[feedback]), to_theta.T @ hessian @ to_theta
    return local, LagScores(local, local.columns[:, -1], plan, np.ones(1), rng, hessian), to_theta


def _gain(likelihood: InfluenceLikelihood, baseline: Baseline, optimum: Optimum) -> float:
    """Return the log-likelihood's gain on the plain model, or NaN if that is no special case."""
    if not (baseline.interior and likelihood.link.covers(baseline.rho)):
        return np.nan
    gain = optimum.point.value - baseline.comparable_value(likelihood)
    return 0.0 if -0.01 - baseline.determinant.roughness < gain < 0 else gain


def _tests(
    likelihood: InfluenceLikelihood,
    baseline: Baseline,
    optimum: Optimum,
    root: Array,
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
        inputs = (likelihood.regression, likelihood.y, likelihood.attributes)
        score, warnings = score_test(*inputs, baseline.plan, rho, rng)
    holds = gain >= 0 and not optimum.singular and (optimum.converged or optimum.divergence)
    assert score.weights is not None
    tests = {
        "score": score,
        "lr": weighted_test("lr", 2 * gain if holds else np.nan, score.weights),
        "wald": wald_test(optimum.point.theta, root, holds and optimum.converged),
    }
    return tests, warnings


def wald_test(theta: Array, root: Array, holds: bool) -> HypothesisTest:
    """Test that all but the first of theta are zero, given a root of its covariance."""
    statistic, df = np.nan, len(theta) - 1
    if holds:
        shortest = np.linalg.lstsq(root[1:], theta[1:])[0]
        statistic = float(shortest @ shortest)
    return HypothesisTest(TITLES["wald"], statistic, df, float(chi2.sf(statistic, df)))


def missing_tests(tests: Mapping[str, HypothesisTest]) -> list[str]:
    """Say why some tests have no statistic."""
    needs = {
        "score": "The score test needs a plain fit that converges inside its range.",
        "lr": "The likelihood-ratio test needs a plain fit that the link covers, and a search "
        "that ends at least as high, away from a singular point.",
        "wald": "The Wald test needs a likelihood-ratio test, and a finite maximum."
        if "lr" in tests
        else "The Wald test needs a fit that converged.",
    }
    missing = [needs[kind] for kind, test in tests.items() if np.isnan(test.statistic)]
    return [" ".join(missing)] if missing else []


def compare_links(
    likelihood: InfluenceLikelihood, logdet: str, maxiter: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a row for each link, the most likely first. All share their probes."""
    progress.stage("plain fit")
    baseline = Baseline.of(likelihood, logdet, rng)
    likelihoods, optima = {link: replace(likelihood, link=link) for link in EVERY_LINK}, {}
    for link, own in likelihoods.items():
        progress.stage(f"{link} link")
        optima[link] = maximise(own, baseline, maxiter)
    n_probes, values = max(optimum.accuracy.n_probes for optimum in optima.values()), []
    for link, optimum in optima.items():
        point = optimum.point
        if optimum.accuracy.n_probes < n_probes:  # later searches have added probes
            point = Objective(likelihoods[link], baseline.determinant).at(point.theta) or point
        values.append(point.value)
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
