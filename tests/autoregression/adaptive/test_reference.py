"""Agreement with stored references, with the paper's equations, and with the plain model."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import netreg as nr
from tests import dense
from tests.influence import LINKS, Paper, design, draw, formula
from tests.problems import FORMULA, TESTS, lattice, load, random_adjacency

CASES = json.loads((TESTS / "data" / "reference_influence.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    fit = nr.sar(case["formula"], *load(case["data"], case["directed"]), **case["options"]).fit()
    assert (fit.converged, fit.cov_type) == (True, "qmle")
    assert list(fit.params.index) == list(case["params"])
    assert ((fit.params - pd.Series(case["params"])) / fit.bse).abs().max() < 1e-5
    assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=1e-5)
    assert (fit.llf, fit.scale) == pytest.approx((case["llf"], case["scale"]), abs=1e-7)
    tests = {kind: fit.homogeneity_test(kind) for kind in case["tests"]}
    assert {k: test.statistic for k, test in tests.items()} == pytest.approx(
        case["tests"], rel=1e-5
    )
    assert tests["score"].weights == tests["lr"].weights == pytest.approx(case["weights"], rel=1e-8)


def test_one_plain_fit_and_one_table_serve_all_four_cases():
    data, network = load("influence_sim", True)
    test = nr.sar(FORMULA, data, network).fit().score_test("lambda ~ z1 + z2")
    table = nr.sar(FORMULA, data, network, influence="lambda ~ z1 + z2").compare_links()
    for name, case in CASES.items():
        assert test.statistic == pytest.approx(case["tests"]["score"], rel=1e-7)
        assert test.weights == pytest.approx(case["weights"], rel=1e-8)
        assert table.llf[name.removeprefix("influence_")] == pytest.approx(case["llf"], abs=1e-7)
    assert set(table.index) == set(LINKS)
    assert table.llf.is_monotonic_decreasing
    assert_allclose(table.behind, table.llf["exp"] - table.llf)


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
@pytest.mark.parametrize("link", LINKS)
def test_the_papers_equations(link):
    """Mutual ties and skewed errors give the terms of J their weight."""
    directed = link in ("logit", "signed probit", "exp")
    adjacency = random_adjacency(90, 1, degree=3, directed=False, weighted=True)
    adjacency += directed * random_adjacency(90, 2, degree=1)
    beta = [-0.9, 0.5, -0.3] if "signed" in link else [-0.8, 0.25, -0.15]
    data = draw(adjacency, link, beta, seed=1)
    model = nr.sar(f"{FORMULA} + offset(a / 9)", data, adjacency, influence=formula(link))
    paper = Paper(data.y, *design(data), dense.normalised(adjacency), link, data.a / 9)
    theta, null = paper.maximum(beta), paper.maximum(beta[:1])
    start = dict(zip(model.exog_names[2:], beta, strict=True))  # 90 nodes leave several maxima
    assert model.fit().llf > paper.log_likelihood(theta) - 1e-8
    for cov_type, covariance in paper.covariances(theta).items():
        fit, errors = model.fit(cov_type=cov_type, start_params=start), np.sqrt(np.diag(covariance))
        assert_allclose((fit.params - theta[:-1]) / errors[:-1], 0, atol=1e-5)
        scaled = (fit.cov_params() - covariance[:-1, :-1]) / np.outer(errors[:-1], errors[:-1])
        assert_allclose(scaled, 0, atol=1e-4)
        assert (fit.scale, fit.scale_se) == pytest.approx((theta[-1], errors[-1]), rel=1e-4)
        wald = theta[3:5] @ np.linalg.solve(covariance[3:5, 3:5], theta[3:5])
        assert fit.homogeneity_test("wald").statistic == pytest.approx(wald, rel=1e-3)
    assert fit.llf == pytest.approx(paper.log_likelihood(theta), abs=1e-8)
    assert_allclose(fit.resid, paper.errors(theta), atol=1e-5)
    assert_allclose(fit.influence, paper.f(paper.z @ theta[2:5]), atol=1e-5)
    statistic, weights = paper.score_test(null)
    assert fit.homogeneity_test("score").statistic == pytest.approx(statistic, rel=1e-5)
    assert_allclose([0, 0, 0, 0, *fit.homogeneity_test("lr").weights], weights, atol=1e-6)
    ratio = 2 * (paper.log_likelihood(theta) - paper.log_likelihood(null))
    assert fit.homogeneity_test("lr").statistic == pytest.approx(ratio, abs=1e-7)


def test_each_pvalue_comes_from_its_own_law():
    """With one attribute, the weighted law is a scaled chi-squared one."""
    adjacency = nr.simulate.cliques(120, 2).to_sparse().toarray()
    data = draw(adjacency, "logit", [0.5, 0.5, 0], seed=1)
    fit = nr.sar(FORMULA, data, adjacency, influence="lambda ~ a").fit()
    score, ratio, wald = map(fit.homogeneity_test, ("score", "lr", "wald"))
    (weight,) = score.weights
    assert abs(weight - 1) > 0.02
    for test in (score, ratio):
        assert test.pvalue == pytest.approx(
            stats.chi2.sf(test.statistic / weight, 1), rel=1e-8, abs=0
        )
    assert (wald.df, wald.weights) == (1, None)
    assert wald.pvalue == pytest.approx(fit.pvalues["lambda:a"], rel=1e-8, abs=0)


@pytest.mark.parametrize("link", LINKS)
def test_an_intercept_alone_is_the_plain_model(columbus, link):
    text = "CRIME ~ W(CRIME) + INC + HOVAL"
    plain = nr.sar(text, *columbus).fit(cov_type="qmle")
    fit = nr.sar(text, *columbus, influence=formula(link, "1")).fit()
    assert (fit.llf, fit.scale, fit.aic) == pytest.approx((plain.llf, plain.scale, plain.aic))
    assert_allclose(fit.params.iloc[:3], plain.params.iloc[:3], rtol=1e-8)
    assert_allclose(fit.bse.iloc[:3], plain.bse.iloc[:3], rtol=1e-8)
    table = fit.influence_table()
    assert_allclose(table.influence, plain.params["W(CRIME)"], rtol=1e-8)
    assert_allclose(table.se, plain.bse["W(CRIME)"], rtol=1e-8)
    with pytest.raises(nr.EstimationError, match="nothing to test"):
        fit.homogeneity_test()


def test_sparse_factorisations_agree_with_the_equations():
    adjacency = lattice(21).to_sparse().toarray()
    data = draw(adjacency, "logit", [1, 0.8, -0.5], seed=1)
    fit = nr.sar(FORMULA, data, adjacency, influence="lambda ~ a + b").fit(cov_type="observed")
    paper = Paper(data.y, *design(data), dense.normalised(adjacency), "logit")

    def profile(beta):
        return paper.log_likelihood(paper.complete(beta))

    beta = fit.params.to_numpy()[2:]
    curvature = -dense.jacobian(lambda b: dense.jacobian(profile, b, 1e-3), beta, 1e-3)
    assert fit.llf == pytest.approx(profile(beta), abs=1e-8)
    assert_allclose(dense.jacobian(profile, beta) * fit.bse.iloc[2:], 0, atol=1e-5)
    assert_allclose(fit.cov_params().iloc[2:, 2:], np.linalg.inv(curvature), rtol=1e-3)


@pytest.mark.parametrize("logdet", ["auto", "probes"])
def test_the_score_test_where_rho_is_below_minus_one(logdet):
    """No link reaches there. Weights of three times the size bring it into a signed one's range."""
    adjacency = random_adjacency(120, 1, degree=30, directed=False)[1:, 1:]
    w = 3 * dense.normalised(adjacency)
    data = draw(w, "signed logit", [-1.4, 0.02, 0], seed=1, normalize="none")
    fit = nr.sar(FORMULA, data, adjacency).fit(logdet=logdet, cov_type="observed")
    assert fit.params["W(y)"] < -1
    paper = Paper(data.y, *design(data), w, "signed logit")
    statistic, _ = paper.score_test(paper.maximum([-1.4]))
    tolerance = 1e-5 if logdet == "auto" else 0.05
    assert fit.score_test("~ a + b").statistic ** 0.5 == pytest.approx(
        statistic**0.5, abs=tolerance
    )
