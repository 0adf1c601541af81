"""The probe path against the exact path on the same data, and on networks that only it can fit."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import netreg as nr
from tests.problems import FORMULA, cycles, distance, draw_large, lattice, with_hubs

pytestmark = pytest.mark.filterwarnings("ignore:The standard error of .* too small")


def social(n, directed=True):
    return nr.simulate.erdos_renyi(n, 5 / n, directed=directed, seed=1)


NETWORKS = {
    "directed social": lambda: social(1000),
    "undirected social": lambda: social(1000, directed=False),
    "lattice": lambda: lattice(60),
    "followed hubs": lambda: with_hubs(social(1000), 3, 600),
    "undirected hubs": lambda: with_hubs(social(1000, directed=False), 2, 600),
    "components": lambda: nr.simulate.cliques(6000, 3),
    "cycles": lambda: cycles(900, 9),
}


def assert_agree(probed, exact):
    assert (probed.logdet, exact.logdet != "probes") == ("probes", True)
    assert 0 < probed.numerical_error < 0.05
    assert distance(probed, exact) < min(0.1, 5 * probed.numerical_error + 0.002)
    assert_allclose(probed.bse, exact.bse, rtol=0.02)
    assert probed.llf == pytest.approx(exact.llf, abs=5 * probed._record.llf_error + 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.9, 0.4, -0.5])
@pytest.mark.parametrize("name", NETWORKS)
def test_probes_agree_with_the_exact_path(name, rho):
    network = NETWORKS[name]()
    model = nr.sar(FORMULA, draw_large(network, rho), network)
    assert_agree(model.fit(logdet="probes", cov_type="qmle"), model.fit(cov_type="qmle"))


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.9, -0.5])
@pytest.mark.parametrize("name", ["directed social", "lattice", "followed hubs"])
def test_compiled_probes_agree_with_the_exact_path(name, rho, request):
    network = NETWORKS[name]()
    data = draw_large(network, rho)
    exact = nr.sar(FORMULA, data, network).fit()
    request.getfixturevalue("compiled")
    assert_agree(nr.sar(FORMULA, data, network).fit(logdet="probes"), exact)


@pytest.mark.parametrize("rho", [(0.3, 0.4), (0.6, -0.3)])
@pytest.mark.slow
def test_probes_with_two_networks(rho):
    network = nr.simulate.dyad_independence(1000, 0.002, 0.002, seed=1)
    graphs = dict(zip(("friends", "fans"), network.split_mutual(), strict=True))
    formula, data = "y ~ friends(y) + fans(y) + x", draw_large(network, 0)
    params = {"Intercept": 1, "x": 1, "friends(y)": rho[0], "fans(y)": rho[1]}
    data["y"] = nr.simulate.response(formula, data, graphs, params=params, seed=1)
    model = nr.sar(formula, data, graphs)
    assert_agree(model.fit(logdet="probes"), model.fit())


@pytest.mark.slow
def test_the_reported_error_is_the_spread_between_seeds(compiled):
    network = social(1000)
    model = nr.sar(FORMULA, draw_large(network, 0.4), network)
    exact = model.fit(logdet="lu")
    fits = [model.fit(logdet="probes", seed=seed) for seed in range(40)]
    moves = [(fit.params["W(y)"] - exact.params["W(y)"]) / exact.bse["W(y)"] for fit in fits]
    reported = np.mean([fit.numerical_error for fit in fits])
    assert 0.6 < np.sqrt(np.mean(np.square(moves))) / reported < 1.5
    assert f"{fits[0].numerical_error:.2g} standard errors" in " ".join(fits[0].notes)


def test_the_same_call_gives_the_same_result():
    network = social(3000)
    model = nr.sar(FORMULA, draw_large(network, 0.4), network)
    first, second, other = model.fit(), model.fit(), model.fit(seed=1)
    assert first.params.equals(second.params)
    assert first.bse.equals(second.bse)
    assert not first.params.equals(other.params)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.9, -0.5])
def test_a_hub_of_degree_100_000(rho):
    """A ring with a hub factorises without fill, which gives the exact likelihood."""
    network = with_hubs(cycles(120_000, 120_000), 1, 100_000)
    data = draw_large(network, rho)
    fit = nr.sar(FORMULA, data, network).fit(cov_type="observed")
    w = network.to_sparse()
    w = sparse.diags_array(1 / w.sum(axis=1)) @ w
    hub_last = np.roll(np.arange(120_000), -1)

    def exact(value):
        s = (sparse.eye_array(120_000) - value * w).tocsr()
        pivots = sparse.linalg.splu(s[hub_last][:, hub_last].tocsc(), "NATURAL", 0).U.diagonal()
        squares = np.linalg.lstsq(np.c_[np.ones(120_000), data.x], s @ data.y.to_numpy())[1][0]
        return np.log(pivots).sum() - 60_000 * np.log(squares)

    estimate, se = fit.params["W(y)"], fit.bse["W(y)"]
    below, at, above = (exact(estimate + step * se) for step in (-1, 0, 1))
    assert fit.logdet == "probes"
    assert abs(above - below) / 2 < 0.1  # the distance to the exact maximum, in standard errors
    assert 2 * at - above - below == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("method", ["qmle", "lse", "nlse"])
def test_memory_follows_the_edges(method):
    edges = social(40_000).to_sparse().tocoo()
    followed = np.c_[np.zeros(20_000, int), np.arange(1, 20_001)]  # W'W is dense among these
    network = nr.Network.from_edges(np.r_[np.c_[edges.row, edges.col], followed], range(40_000))
    data = draw_large(network, 0.4)
    tracemalloc.start()
    fit = nr.sar(FORMULA, data, network).fit(method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6  # a dense array of the followed nodes alone takes 3.2e9
    assert abs(fit.params["W(y)"] - 0.4) < 4 * fit.bse["W(y)"]
