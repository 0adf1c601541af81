"""The adjusted estimator against its dense equations, and its probes against its exact path."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from netreg.autoregression.estimators.adjusted import search
from tests import adjusted, dense
from tests.problems import FORMULA, classes, distance, lattice, random_adjacency, solved, with_hubs

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")

TWO = "cbind(y, y2) ~ W(y) + W(y2) + x"
MODELS = {
    "lag": ("y ~ x + W(y)", {}),
    "Durbin": ("y ~ x + W(x) + W(y)", {}),
    "two networks": ("y ~ x + W(y) + V(y)", {}),
    "error": ("y ~ x", {"error": "V"}),
    "lag and error": ("y ~ x + W(y)", {"error": "V"}),
    "influence": ("y ~ x + W(y)", {"influence": 'lambda ~ z | link="exp"'}),
}


@cache
def problem(n):
    graphs = {"W": random_adjacency(n, 1, weighted=True), "V": random_adjacency(n, 2, 3, False)}
    w, v = map(dense.normalised, graphs.values())
    x, z, e, e2 = np.random.default_rng(0).normal(size=(4, n))
    u = np.linalg.solve(np.eye(n) - 0.3 * v, e * np.exp(x / 3))
    y = np.linalg.solve(np.eye(n) - w * np.exp(-0.8 + z / 4), 1 + 2 * x + u)
    y2 = np.linalg.solve(np.eye(n) - 0.3 * w, 0.2 * w @ y - x + e / 2 + 3 * e2)
    data = pd.DataFrame({"y": y, "y2": y2, "x": x, "z": z, "room": np.arange(n) // 3})
    return data, graphs, w, v


def fitted(name, n, cov_type, **options):
    data, graphs, _, _ = problem(n)
    formula, arguments = MODELS.get(name, (TWO, {}))
    options |= {"groups": "room"} if cov_type == "cluster" else {}
    return nr.sar(formula, data, graphs, **arguments).fit("adjusted", cov_type=cov_type, **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"])
@pytest.mark.parametrize("name", MODELS)
def test_the_dense_equations(name, cov_type):
    data, _, w, v = problem(90)
    y, (x, z) = data["y"].to_numpy(), (np.c_[np.ones(90), data[c]] for c in "xz")
    model, start = {
        "lag": (adjusted.lags(y, x, [w]), [0.4]),
        "Durbin": (adjusted.lags(y, np.c_[x, w @ x[:, 1]], [w]), [0.4]),
        "two networks": (adjusted.lags(y, x, [w, v]), [0.4, 0]),
        "error": (adjusted.with_errors(y, x, [], v), [0.1]),
        "lag and error": (adjusted.with_errors(y, x, [w], v), [0.4, 0.2]),
        "influence": (adjusted.influence(y, x, w, z), [-0.8, 0.2]),
    }[name]
    groups = data["room"].to_numpy() if cov_type == "cluster" else None
    params, covariance = adjusted.fit(model, np.array(start), cov_type, groups)
    fit = fitted(name, 90, cov_type)
    assert (fit.converged, fit.numerical_error) == (True, 0)
    assert_allclose(fit.params, params, atol=1e-8)
    dense.assert_same_covariance(fit, covariance, 1e-5)
    _, response, _ = model(params[-len(start) :])
    assert_allclose(
        fit.resid, response - model(params[-len(start) :])[0] @ params[: -len(start)], atol=1e-7
    )


@pytest.mark.parametrize("cov_type", ["HC1", "HC2"])
def test_the_dense_equations_of_two_responses(cov_type):
    data, _, w, _ = problem(90)
    model = adjusted.responses(data[["y", "y2"]].to_numpy(), np.c_[np.ones(90), data["x"]], w)
    params, covariance = adjusted.fit(model, np.array([0.4, 0, 0.2, 0.3]), cov_type, p=2)
    order, fit = [0, 1, 4, 5, 2, 3, 6, 7], fitted("two responses", 90, cov_type)
    assert_allclose(fit.params, params[order], atol=1e-8)
    dense.assert_same_covariance(fit, covariance[np.ix_(order, order)], 1e-5)


def test_a_node_with_a_column_of_its_own_drops_out():
    data, graphs, w, _ = problem(90)
    data = data.assign(own=np.arange(90) == 7)
    fit = nr.sar("y ~ x + own + W(y)", data, graphs).fit(cov_type="robust")
    model = adjusted.lags(
        data["y"].to_numpy(), np.c_[np.ones(90), data[["x", "own"]]].astype(float), [w]
    )
    params, covariance = adjusted.fit(model, np.array([0.4]), "HC2")
    assert "A column of own is for one node alone" in " ".join(fit.notes)
    assert_allclose(fit.params, params, atol=1e-8)
    dense.assert_same_covariance(fit, covariance, 1e-5)


def test_with_equal_variances_the_error_model_is_reml(columbus):
    data, network = columbus
    w, x = dense.normalised(network.to_sparse().toarray()), np.c_[np.ones(49), data["INC"]]

    def restricted(lam):
        b = np.eye(49) - lam * w
        e = adjusted.residual_maker(b @ x) @ b @ data["CRIME"].to_numpy()
        logdets = np.linalg.slogdet(b)[1] - np.linalg.slogdet(x.T @ b.T @ b @ x)[1] / 2
        return logdets - 47 / 2 * np.log(e @ e)

    lam = nr.sar("CRIME ~ INC", data, network, error="W").fit("adjusted").params["W(error)"]
    assert restricted(lam) > max(restricted(lam - 1e-4), restricted(lam + 1e-4))


def assert_near(probed, exact):
    assert (probed.logdet, exact.logdet) == ("probes", "lu")
    assert 0 < probed.numerical_error < 0.035
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose(probed.bse, exact.bse, rtol=0.02)


PROBED = [
    *((name, cov_type) for name in MODELS for cov_type in ("nonrobust", "robust", "cluster")),
    ("two responses", "robust"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cov_type"), PROBED)
def test_probes_agree_with_the_exact_path(name, cov_type):
    assert_near(*(fitted(name, 450, cov_type, logdet=how) for how in ("probes", "lu")))


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust", "cluster"])
def test_the_path_of_large_networks(cov_type, request):
    exact = fitted("lag", 450, cov_type)
    request.getfixturevalue("compiled")
    assert_near(fitted("lag", 450, cov_type, logdet="probes"), exact)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"groups": "room"}], ids=str)
def test_two_probes_do_for_the_standard_errors_of_a_very_large_network(options, monkeypatch):
    n = 200_000
    network = nr.simulate.erdos_renyi(n, 4 / n, directed=False, seed=1)
    x, e = np.random.default_rng(1).normal(size=(2, n))
    data = pd.DataFrame({"x": x, "y": solved(network, 0.5, 1 + x + e * np.exp(x / 2))})
    model = nr.sar(FORMULA, data.assign(room=np.arange(n) // 20), network)
    monkeypatch.setattr("netreg.autoregression.notes._SHOWN_SHARE", 0)  # however small their error
    few = model.fit(**options)
    monkeypatch.setattr(search, "_MANY_NODES", n + 1)
    more = model.fit(**options, seed=1)
    assert "The standard errors use 2 random probes" in " ".join(few.notes)
    assert abs(few.params["W(y)"] - 0.5) < 3 * few.bse["W(y)"]
    assert distance(few, more) < 4 * np.hypot(few.numerical_error, more.numerical_error)
    assert_allclose(few.bse, more.bse, rtol=0.01)


def hard_case(name):
    rooms, network = classes()
    rho, formula = 0.4, f"{FORMULA} + C(room)"
    if name != "classes":
        hubs = with_hubs(nr.simulate.erdos_renyi(400, 5 / 400, seed=1), 5, 200)
        network, rho, formula = hubs if name == "hubs" else lattice(20), 0.7, FORMULA
    x, e = np.random.default_rng(1).normal(size=(2, n := network.n_nodes))
    data = pd.DataFrame({"x": x, "y": solved(network, rho, 1 + x + e * np.exp(x / 2))})
    return nr.sar(formula, data.assign(room=np.resize(rooms, n), set=np.arange(n) % 50), network)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"groups": "set"}], ids=str)
@pytest.mark.parametrize("name", ["classes", "hubs", "lattice"])
def test_the_reported_numerical_error_is_the_true_one(name, options):
    model = hard_case(name)
    exact = model.fit(**options)
    fits = [model.fit(**options, logdet="probes", seed=seed) for seed in range(16)]
    moves = [(fit.params - exact.params)["W(y)"] / exact.bse["W(y)"] for fit in fits]
    reported = np.mean([fit.numerical_error for fit in fits])
    assert 0.5 < np.sqrt(np.mean(np.square(moves))) / reported < 1.6
    assert_allclose(np.mean([fit.bse for fit in fits], axis=0), exact.bse, rtol=0.015)
    for fit in fits:
        assert ("moved the network effect" in " ".join(fit.notes)) == (fit.numerical_error >= 0.01)


def test_a_map_is_solved_by_sparse_factors():
    network = lattice(26)
    x, e = np.random.default_rng(1).normal(size=(2, 26**2))
    model = nr.sar(FORMULA, pd.DataFrame({"x": x, "y": solved(network, 0.8, x + e)}), network)
    assert_near(model.fit(cov_type="robust"), model.fit(cov_type="robust", logdet="lu"))
