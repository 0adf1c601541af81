"""Both estimators against their dense equations, on whole networks and on crawls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from netreg.autoregression.estimators.lse import objective, scores
from tests.dense import assert_same_covariance, normalised
from tests.multivariate import ALPHA, FORMULA, Dense, draw
from tests.problems import distance, lattice, random_adjacency

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")

REAL = np.array([[0.5, 0.2], [0.2, -0.3]])  # ALPHA has complex eigenvalues
THREE = np.array([[0.3, 0.3, 0], [-0.3, 0.2, 0.1], [0.1, 0, -0.3]])
CASES = {
    "directed": {"alphas": [ALPHA]},
    "undirected, weighted": {"alphas": [REAL], "directed": False, "weighted": True},
    "three responses": {"alphas": [THREE], "n": 50},
    "two networks": {"alphas": [ALPHA / 2, REAL / 2]},
    "one response lagged": {"alphas": [REAL * [[0], [1]]], "lagged": [1]},
    "not normalised": {"alphas": [ALPHA / 5], "normalize": "none", "directed": False, "n": 110},
}


def problem(alphas, n=60, lagged=None, normalize="row", step=None, **kind):
    graphs = {f"W{k}": random_adjacency(n, seed=k, **kind) for k in range(len(alphas))}
    data = draw(list(graphs.values()), alphas, 5, normalize, skewed=True, slope=3)
    names = list(data.columns[:-1])
    lagged = lagged or list(range(len(names)))
    lags = " + ".join(f"{w}({names[j]})" for w in graphs for j in lagged)
    sampled = np.arange(0, n, step)
    network = graphs if step is None else nr.crawl(graphs, sampled)
    model = nr.sar(f"{' + '.join(names)} ~ {lags} + x", data, network, normalize=normalize)
    ws = [normalised(graph, normalize) for graph in graphs.values()]
    return model, Dense(data[names].to_numpy(), np.c_[np.ones(n), data.x], ws, lagged, sampled)


def check_lse(model, dense):
    fit = model.fit()
    theta = dense.lse(fit.params.to_numpy() + 0.02)
    assert (fit.converged, fit.method) == (True, "lse")
    assert_allclose(fit.params, theta, atol=1e-6)
    assert_allclose(fit.scale, dense.variance(theta).squeeze(), atol=1e-6)
    assert_same_covariance(fit, dense.lse_covariance(theta), 1e-5)


@pytest.mark.parametrize("case", CASES)
def test_lse(case, monkeypatch):
    monkeypatch.setattr(objective, "_CHUNK", 25)
    check_lse(*problem(**CASES[case]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {"alphas": [[[0.4]]]},
        {"alphas": [[[0.3]], [[-0.3]]], "weighted": True},
        *(CASES[name] for name in ("undirected, weighted", "two networks", "not normalised")),
    ],
)
def test_lse_on_a_crawl(case):
    check_lse(*problem(**case | {"n": 130}, step=2))


@pytest.mark.parametrize("step", [None, 2])
@pytest.mark.parametrize("case", ["undirected, weighted", "two networks"])
def test_lse_probes_match_the_exact_traces(case, step, monkeypatch):
    model, _ = problem(**CASES[case], n=400, step=step)
    exact = model.fit()
    monkeypatch.setattr(scores, "_MAX_GRAM_ENTRIES", 0)
    probed = model.fit()
    assert not np.allclose(probed.bse, exact.bse, rtol=1e-9, atol=0)
    assert_allclose(probed.bse, exact.bse, rtol=0.01)


@pytest.mark.parametrize("case", CASES)
def test_qmle(case):
    model, dense = problem(**CASES[case])
    theta, value = dense.qmle(model.fit().params.to_numpy())
    for logdet in ("auto", "lu"):
        fit = model.fit("qmle", logdet=logdet)
        assert fit.converged
        assert_allclose(fit.params, theta, atol=2e-6)
        assert fit.llf == pytest.approx(value, abs=1e-7)
    for cov_type, expected in dense.qmle_covariances(theta).items():
        assert_same_covariance(model.fit("qmle", cov_type=cov_type), expected, 1e-4)


@pytest.mark.parametrize("case", ["directed", "undirected, weighted", "two networks"])
@pytest.mark.slow
def test_qmle_probes_agree_with_the_exact_path(case):
    model, _ = problem(**CASES[case], n=300)
    exact, probed = (model.fit("qmle", cov_type="qmle", logdet=how) for how in ("auto", "probes"))
    assert (exact.logdet != "probes", probed.logdet) == (True, "probes")
    assert distance(probed, exact) < 5 * probed.numerical_error + 0.002 < 0.1
    assert_allclose(probed.bse, exact.bse, rtol=0.02)


@pytest.mark.slow
def test_the_large_path_agrees_with_sparse_factors_at_complex_eigenvalues(request):
    network = lattice(22)
    data = draw([network.to_sparse().toarray()], [1.5 * ALPHA], seed=1)
    exact = {method: nr.sar(FORMULA, data, network).fit(method) for method in ("lse", "qmle")}
    assert exact["qmle"].logdet == "lu"
    assert np.iscomplexobj(np.linalg.eigvals(exact["qmle"].alpha))
    request.getfixturevalue("compiled")
    model = nr.sar(FORMULA, data, network)
    for fit in (model.fit(), model.fit("qmle", logdet="probes")):
        assert distance(fit, exact[fit.method]) < 0.1
        assert_allclose(fit.bse, exact[fit.method].bse, rtol=0.02)
