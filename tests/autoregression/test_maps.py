"""Maps and middling networks, where probes stand in for an exact method, against that method."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import netreg as nr
from netreg.numerics import products
from tests.problems import (
    FORMULA,
    delaunay,
    distance,
    draw_large,
    followed_by_rank,
    lattice,
    nearest,
    solved,
    towns,
)

pytestmark = pytest.mark.filterwarnings("ignore:The standard error of .* too small")

NETWORKS = {
    "triangles": cache(lambda: delaunay(9000)),
    "lattice": cache(lambda: lattice(105)),
    "nearest": cache(lambda: nearest(9500, 5)),
    "towns": cache(lambda: towns(9000)),
    "directed": cache(lambda: nr.simulate.erdos_renyi(1100, 0.008, seed=1)),
    "hubs": cache(lambda: followed_by_rank(1100, 8)),
}


@pytest.fixture
def large(compiled, monkeypatch):
    """The path of large networks, without the threads that would slow these small ones."""
    monkeypatch.setattr(products, "n_cores", lambda: 1)


def model_on(name, rho, formula=FORMULA, **options):
    return nr.sar(formula, draw_large(NETWORKS[name](), rho), NETWORKS[name](), **options)


def assert_as_good(probed, exact):
    assert (probed.logdet, exact.logdet) == ("probes", "lu")
    assert 0 < probed.numerical_error < 0.01
    assert distance(probed, exact) < 5 * probed.numerical_error
    assert_allclose(probed.bse, exact.bse, rtol=0.015)


@pytest.mark.parametrize("cov_type", ["nonrobust", "observed", "qmle"])
@pytest.mark.parametrize("name", NETWORKS)
def test_the_default_is_as_good_as_the_exact_fit(name, cov_type):
    model = model_on(name, 0.7)
    probed, exact = model.fit(cov_type=cov_type), model.fit(cov_type=cov_type, logdet="lu")
    assert_as_good(probed, exact)
    assert probed.llf == pytest.approx(exact.llf, abs=5 * probed._record.llf_error + 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-0.6, 0.85])
@pytest.mark.parametrize("name", NETWORKS)
def test_over_many_seeds_the_error_is_small_and_as_reported(name, rho):
    model = model_on(name, rho)
    exact = model.fit(cov_type="observed", logdet="lu")
    fits = [model.fit(cov_type="observed", seed=seed) for seed in range(24)]
    assert_reported(fits, exact, "W(y)")
    assert max(distance(fit, exact) for fit in fits) < 0.03


@pytest.mark.slow
def test_noise_in_a_few_colours_is_reported_too():
    """Thirty places follow each other in a ring of heavy ties, and seven others follow each."""
    matrix, places = nearest(9000, 6).to_sparse().tolil(), np.arange(30)
    matrix[places, np.roll(places, 1)], matrix[np.arange(30, 240), places.repeat(7)] = 500, 200
    network = nr.Network(matrix.tocsr())
    model = nr.sar(FORMULA, draw_large(network, 0.85), network)
    fits = [model.fit(cov_type="observed", logdet="probes", seed=seed) for seed in range(40)]
    assert_reported(fits, model.fit(cov_type="observed", logdet="lu"), "W(y)")


def assert_reported(fits, exact, term):
    """The report includes a bound on the terms left out, so it may be a little too large."""
    moves = [(fit.params[term] - exact.params[term]) / exact.bse[term] for fit in fits]
    actual, reported = (
        np.sqrt(np.mean(np.square(x))) for x in (moves, [fit.numerical_error for fit in fits])
    )
    assert reported < 0.03
    assert reported / 2 - 5e-4 < actual < 1.5 * reported


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}], ids=["qmle", "adjusted"])
@pytest.mark.parametrize(
    "network",
    [
        lambda: delaunay(1500),
        lambda: nearest(1500, 4),
        lambda: nr.simulate.erdos_renyi(1500, 0.002, directed=False, seed=1),
    ],
    ids=["map", "directed map", "sparse social"],
)
def test_so_it_is_on_the_path_of_large_networks(network, options, request):
    data = draw_large(network(), 0.85)
    exact = nr.sar(FORMULA, data, network()).fit(logdet="lu", **options)
    request.getfixturevalue("large")
    model = nr.sar(FORMULA, data, network())
    fits = [model.fit(logdet="probes", seed=seed, **options) for seed in range(80)]
    assert_reported(fits, exact, "W(y)")
    assert_allclose(np.mean([fit.bse for fit in fits], axis=0), exact.bse, rtol=0.01)


@pytest.mark.parametrize(
    ("name", "rho"), [("triangles", 0.99), ("triangles", -1.5), ("directed", 0.995)]
)
def test_where_probes_would_be_slow_the_fit_is_exact(name, rho):
    model = model_on(name, rho) if rho > 0 else below_minus_one(NETWORKS[name](), rho)
    found, exact = model.fit(), model.fit(logdet="lu")
    assert (found.logdet, found.numerical_error) == ("lu", 0)
    assert found.params.equals(exact.params)
    assert found.bse.equals(exact.bse)


def below_minus_one(network, rho):
    w, (x, e) = network.to_sparse(), np.random.default_rng(0).normal(size=(2, network.n_nodes))
    s = sparse.eye_array(len(x)) - rho * sparse.diags_array(1 / w.sum(axis=1)) @ w
    return nr.sar(
        FORMULA, pd.DataFrame({"x": x, "y": sparse.linalg.spsolve(s.tocsc(), x + e)}), network
    )


def test_the_trial_is_no_method_that_a_user_can_name():
    with pytest.raises(nr.NetregError, match="logdet"):
        model_on("directed", 0.4).fit(logdet="trial")


@pytest.mark.parametrize("normalize", ["none", "spectral"])
def test_other_normalisations_of_weighted_ties(normalize):
    edges = NETWORKS["triangles"]().edges()
    edges["weight"] = np.random.default_rng(0).uniform(0.05, 0.2, len(edges))
    network = nr.Network.from_edges(edges, range(9000), directed=False)
    data, truth = draw_large(network, 0), {"Intercept": 1, "x": 1, "W(y)": 0.7}
    data["y"] = nr.simulate.response(
        FORMULA, data, network, params=truth, normalize=normalize, seed=1
    )
    model = nr.sar(FORMULA, data, network, normalize=normalize)
    assert_as_good(model.fit(), model.fit(logdet="lu"))


def test_autocorrelated_errors():
    model = model_on("triangles", 0.6, error="W")
    assert_as_good(model.fit(), model.fit(logdet="lu"))


def test_errors_in_a_network_whose_row_sums_exceed_its_radius():
    """Ties from the first half to the second lie on no cycle, and add nothing to the radius."""
    matrix = NETWORKS["directed"]().to_sparse().tolil()
    matrix[550:, :550] = 0
    network = nr.Network(matrix.tocsr())
    data, truth = draw_large(network, 0), {"Intercept": 1, "x": 1, "W(error)": 0.93}
    options = {"error": "W", "normalize": "spectral"}
    data["y"] = nr.simulate.response("y ~ x", data, network, params=truth, seed=1, **options)
    fit = nr.sar("y ~ x", data, network, **options).fit(cov_type="observed")
    assert (fit.logdet, fit.converged) == ("lu", True)


def test_a_fit_on_a_map_can_be_pickled_and_saved(tmp_path):
    fit = model_on("triangles", 0.7).fit()
    fit.save(tmp_path / "fit.netreg")
    for copy in (pickle.loads(pickle.dumps(fit)), nr.load(tmp_path / "fit.netreg")):
        assert_allclose(copy.impacts(), fit.impacts(), rtol=1e-5)


def test_two_networks():
    graphs = {"W": NETWORKS["triangles"](), "V": nearest(9000, 2)}  # of the same points
    model = nr.sar("y ~ W(y) + V(y) + x", draw_large(graphs["W"], 0.7), graphs)
    assert_as_good(model.fit(), model.fit(logdet="lu"))


def test_one_map_under_two_names_gives_the_same_fit_twice():
    network = delaunay(9000)
    data, graphs = draw_large(network, 0.5), {"W": network, "V": network}
    first, again = (nr.sar(FORMULA, data, graphs, error="V").fit(cov_type="robust") for _ in "12")
    assert first.params.equals(again.params)


def test_two_responses():
    network, formula = NETWORKS["triangles"](), "cbind(y, z) ~ W(y) + W(z) + x - 1"
    truth = {"y:x": 1, "y:W(y)": 0.5, "y:W(z)": -0.4, "z:x": -1, "z:W(y)": 0.4, "z:W(z)": 0.5}
    data = draw_large(network, 0)[["x"]]
    data = data.join(nr.simulate.response(formula, data, network, params=truth, seed=1))
    model = nr.sar(formula, data, network)
    assert_as_good(model.fit("qmle"), model.fit("qmle", logdet="lu"))


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([1e-30, 1.0, 1e30]))
def test_neither_the_order_of_the_nodes_nor_the_units_matter(seed, unit):
    network = NETWORKS["triangles"]()
    data = draw_large(network, 0.8)
    first = nr.sar(FORMULA, data, network).fit()
    other = nr.sar(FORMULA, unit * data.sample(frac=1, random_state=seed), network).fit()
    scale = np.array([unit, 1, 1])
    assert np.all(np.abs(other.params / scale - first.params) < 0.02 * first.bse)
    assert_allclose(other.bse / scale, first.bse, rtol=0.015)


def test_a_panel_on_a_map(request):
    network, periods = lattice(20), 5
    x, e = np.random.default_rng(0).normal(size=(2, 400, periods))
    data = pd.DataFrame({"x": x.ravel(), "y": solved(network, 0.8, x + e).ravel()})
    data = data.assign(node=data.index // periods, year=data.index % periods)

    def fit(**options):
        model = nr.sar(f"{FORMULA} | node", data, lattice(20), id="node", time="year")
        return model.fit(cov_type="robust", **options)

    exact = fit(logdet="lu")
    request.getfixturevalue("large")
    probed = fit(logdet="probes")
    assert 0 < probed.numerical_error < 0.03
    assert distance(probed, exact) < 4 * probed.numerical_error
    assert_allclose(probed.bse, exact.bse, rtol=0.02)


def test_each_nodes_influence_and_its_score_test(request):
    data = draw_large(delaunay(1500), 0.8).assign(z=np.cos(np.arange(1500)))
    exact = nr.sar(FORMULA, data, delaunay(1500), influence="lambda ~ z").fit(logdet="lu")
    request.getfixturevalue("large")
    probed = nr.sar(FORMULA, data, delaunay(1500), influence="lambda ~ z").fit(logdet="probes")
    assert 0 < probed.numerical_error < 0.01
    assert distance(probed, exact) < 0.03
    assert_allclose(probed.bse, exact.bse, rtol=0.03)
    for kind in ("score", "lr"):
        roots = [np.sqrt(fit.homogeneity_test(kind).statistic) for fit in (probed, exact)]
        assert roots[0] == pytest.approx(roots[1], abs=0.03)


def test_impacts_over_many_seeds(request):
    network = delaunay(1500)
    fit = nr.sar(f"{FORMULA} + W(x)", draw_large(network, 0.85), network).fit()
    exact, nodes = fit.impacts(), fit.impacts(by_node=True)
    request.getfixturevalue("large")
    tables = [fit.impacts(network=network, seed=seed) for seed in range(30)]
    moves = [((table - exact)["estimate"] / exact["se"]).iloc[0] for table in tables]
    reported = np.sqrt(np.mean([table.attrs["numerical_error"] ** 2 for table in tables]))
    assert reported < 0.02
    assert 0.6 < np.sqrt(np.mean(np.square(moves))) / reported < 1.5
    assert_allclose(tables[0]["se"], exact["se"], rtol=0.02)
    by_node = fit.impacts(network=network, by_node=True)
    error = np.linalg.norm((by_node - nodes)["x", "direct"]) / np.linalg.norm(nodes["x", "direct"])
    assert error == pytest.approx(by_node.attrs["numerical_error"], rel=0.3)
    assert error < 0.002


@pytest.mark.slow
def test_intervals_cover_on_a_map():
    network, covered = NETWORKS["triangles"](), []
    for seed in range(300):
        fit = nr.sar(FORMULA, draw_large(network, 0.8, seed), network).fit(seed=seed)
        covered.append(np.abs(fit.params - [1, 1, 0.8]) < 1.96 * fit.bse)
    assert fit.logdet == "probes"
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.035)
