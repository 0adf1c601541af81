"""Each estimator against its dense equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from netreg.autoregression.estimators.lse import scores
from tests import dense
from tests.dense import assert_same_covariance
from tests.problems import draw, random_adjacency

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")

CASES = {
    "directed": {"rho": [0.4]},
    "undirected": {"rho": [-0.5], "directed": False},
    "strong": {"rho": [0.85], "directed": False, "weighted": True},
    "no covariates": {"rho": [0.3], "covariates": False},
    "two networks": {"rho": [0.4, -0.3], "weighted": True},
    "three, no covariates": {"rho": [0.2, 0.2, 0.2], "covariates": False, "directed": False},
    "spectral": {"rho": [0.5], "normalize": "spectral", "weighted": True},
    "not normalised": {"rho": [0.08, 0.04], "normalize": "none", "directed": False},
}


def problem(rho, normalize="row", covariates=True, n=90, **kind):
    graphs = {f"W{k}": random_adjacency(n, seed=k, **kind) for k in range(len(rho))}
    data = draw(list(graphs.values()), rho, seed=5, normalize=normalize, skewed=True)
    x = np.c_[np.ones(n), data.x] if covariates else np.empty((n, 0))
    if not covariates:
        data["y"] -= data.y.mean()
    formula = (
        "y ~ " + " + ".join(f"{name}(y)" for name in graphs) + (" + x" if covariates else " - 1")
    )
    ws = [dense.normalised(graph, normalize) for graph in graphs.values()]
    return nr.sar(formula, data, graphs, normalize=normalize), (data.y.to_numpy(), x, ws)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("logdet", ["auto", "lu"])
def test_qmle(case, logdet):
    model, arrays = problem(**CASES[case])
    theta, value = dense.qmle(*arrays)
    fit = model.fit(logdet=logdet)
    assert_allclose(fit.params, theta[:-1], atol=1e-6)
    assert (fit.llf, fit.scale) == pytest.approx((value, theta[-1]), rel=1e-6)


@pytest.mark.parametrize("case", [name for name in CASES if "no covariates" not in name])
def test_qmle_covariances(case):
    model, arrays = problem(**CASES[case])
    for cov_type, expected in dense.qmle_covariances(dense.qmle(*arrays)[0], *arrays).items():
        assert_same_covariance(model.fit(cov_type=cov_type), expected, 1e-4)


def test_qmle_covariance_without_covariates():
    model, arrays = problem(**CASES["three, no covariates"])
    expected = dense.qmle_covariances(dense.qmle(*arrays)[0], *arrays)["nonrobust"]
    assert_same_covariance(model.fit(), expected, 1e-5)


@pytest.mark.filterwarnings("ignore:The network effect is at or beyond")
@pytest.mark.parametrize("case", CASES)
def test_nlse(case):
    model, arrays = problem(**CASES[case])
    theta, covariance = dense.nlse(*arrays)
    fit = model.fit("nlse")
    assert_allclose(fit.params, theta, atol=1e-10)
    assert_same_covariance(fit, covariance, 1e-10)


@pytest.mark.parametrize("case", CASES)
def test_lse(case):
    model, arrays = problem(**CASES[case])
    theta, fit = dense.lse(*arrays), model.fit("lse")
    assert fit.converged
    assert_allclose(fit.params, theta, atol=1e-6)
    assert_same_covariance(fit, dense.lse_covariance(theta, *arrays), 1e-5)


@pytest.mark.parametrize("case", ["directed", "no covariates", "two networks"])
def test_lse_variance_estimates_that_of_the_theorem(case):
    model, arrays = problem(**CASES[case], n=800)
    fit = model.fit("lse")
    theorem = dense.lse_covariance(fit.params.to_numpy(), *arrays, expected=True)
    assert_allclose(fit.bse, np.sqrt(np.diag(theorem)), rtol=0.2)


@pytest.mark.parametrize("case", ["strong", "two networks"])
def test_lse_probes_match_the_exact_traces(case, monkeypatch):
    model, _ = problem(**CASES[case], n=800)
    exact = model.fit("lse")
    monkeypatch.setattr(scores, "_MAX_GRAM_ENTRIES", 0)
    probed = model.fit("lse")
    assert not np.allclose(probed.bse, exact.bse, rtol=1e-9, atol=0)
    assert_allclose(probed.bse, exact.bse, rtol=0.01)


@pytest.mark.parametrize("method", ["qmle", "lse", "nlse"])
def test_an_offset_fixes_a_coefficient(small, method):
    data, graph = small
    free = nr.sar("y ~ W(y) + x", data, graph).fit(method)
    shifted = nr.sar("y ~ W(y) + x + offset(3 * x)", data, graph).fit(method)
    assert_allclose(shifted.params, free.params - [0, 3, 0], atol=1e-7)
    assert_allclose(shifted.bse, free.bse, rtol=1e-7)
    assert_allclose(shifted.fittedvalues, free.fittedvalues, atol=1e-7)


@pytest.mark.parametrize("logdet", ["eigen", "lu", "probes"])
def test_rho_below_minus_one_is_admissible_on_a_dense_graph(logdet):
    graph = random_adjacency(200, seed=1, degree=30, directed=False)
    data = draw([graph], [-1.8], seed=1)
    theta, _ = dense.qmle(data.y.to_numpy(), np.c_[np.ones(200), data.x], [dense.normalised(graph)])
    fit = nr.sar("y ~ W(y) + x", data, graph).fit(logdet=logdet)
    assert theta[2] < -1
    assert abs(fit.params["W(y)"] - theta[2]) < 0.01 * fit.bse["W(y)"]


def test_a_network_without_cycles_has_the_least_squares_estimate():
    graph = np.triu(random_adjacency(80, seed=1, degree=8))
    model = nr.sar("y ~ W(y) + x", draw([graph], [1.3], seed=1), nr.Network(graph, directed=True))
    naive = model.fit("nlse")
    assert_allclose(model.fit().params, naive.params, atol=1e-8)
    assert naive.params["W(y)"] > 1
