"""Agreement with R's glm, pscl, ergmx, pyfixest and networkx, and with the thesis's figures."""

import json
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import netreg as nr
from tests.problems import load

DATA = Path(__file__).parents[1] / "data"
CASES = json.loads((DATA / "reference_gglm.json").read_text())
PEERS = json.loads((DATA / "reference_gglm_peers.json").read_text())


@pytest.mark.parametrize("pool", ["auto", "classes", "quadrature", "none"])
@pytest.mark.parametrize("name", CASES)
def test_reference_case(name, pool):
    case = CASES[name]
    inputs = load(case["data"], case["directed"])
    fit = nr.gglm(case["formula"], *inputs, **case.get("options", {})).fit(pool)
    assert fit.converged
    assert list(fit.params.index) == list(case["params"])
    errors = (fit.params - pd.Series(case["params"])) / fit.bse
    assert errors.abs().max(skipna=False) < case.get("tolerance", 0.001)
    assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=0.01)
    assert fit.llf == pytest.approx(case["llf"], abs=1e-5)


@pytest.mark.parametrize("pool", ["auto", "classes", "quadrature", "none"])
@pytest.mark.parametrize("name", [name for name in PEERS if "formula" in PEERS[name]])
def test_a_peers_fit(name, pool):
    case = PEERS[name]
    inputs = load(case["data"], case["directed"])
    model = nr.gglm(case["formula"], *inputs, **case.get("options", {}))
    fit = model.fit(pool, **case.get("fit", {}))
    assert fit.converged
    assert list(fit.params.index) == list(case["params"])
    assert ((fit.params - pd.Series(case["params"])) / fit.bse).abs().max(skipna=False) < 1e-4
    assert fit.bse.to_dict() == pytest.approx(case["bse"], rel=1e-4)
    if "llf" in case:
        assert fit.llf == pytest.approx(case["llf"], abs=1e-5)


def test_the_observed_statistics_of_faux_mesa_high():
    expected = PEERS["mesa_gof"]["observed"]
    table = nr.gglm("g ~ 1", *load("faux_mesa_high", False)).fit().gof(5).table["observed"]
    for name, key in [("degree", "degree"), ("shared partners", "edgewise_shared_partners")]:
        assert np.trim_zeros(table[name], "b").tolist() == expected[key]
    assert np.trim_zeros(table["distance"].iloc[:-1], "b").tolist() == expected["geodesic_1_up"]
    assert table["distance"][np.inf] == expected["unreachable_pairs"]


def test_the_beta_model_of_figure_4_2():
    g = igraph.Graph.Realize_Degree_Sequence([3, 4, 1, 5, 1, 5, 4, 2, 1, 2])
    fit = nr.gglm("g ~ node.factor(1:n, '+') - 1").fit()
    printed = [-0.35, 0.45, -2.16, 1.12, -2.16, 1.12, 0.45, -1.17, -2.16, -1.17]
    assert fit.params.round(2).tolist() == printed
    assert list(fit.params.index) == [
        f"node.factor(1:n, '+')[{k}]" for k in range(1, g.vcount() + 1)
    ]


@pytest.mark.parametrize("pool", ["classes", "none"])
def test_a_beta_model_over_several_tiles_reproduces_the_degrees(pool):
    rng, n = np.random.default_rng(0), 600
    effects = rng.normal(-1.2, 0.4, n)
    g = np.triu(rng.random((n, n)) < expit(effects[:, None] + effects), 1)
    g = g + g.T
    fit = nr.gglm("g ~ node.factor(1:n, '+') - 1").fit(pool)
    chances = expit(np.add.outer(fit.params.to_numpy(), fit.params.to_numpy())) * (1 - np.eye(n))
    np.testing.assert_allclose(chances.sum(1), g.sum(1), atol=1e-8)
    weights = chances * (1 - chances)
    covariance = np.linalg.inv(weights + np.diag(weights.sum(1)))
    np.testing.assert_allclose(fit.cov_params(), covariance, atol=1e-10)


def test_the_call_of_the_thesis_runs_as_written():
    rng, n = np.random.default_rng(1), 300
    x, z = rng.normal(size=n), rng.choice(list("ab"), n)
    i, j = np.triu_indices(n, 1)
    eta = 0.5 + 0.2 * x[i] * x[j] + 0.3 * (1.0 * (z[i] == "b") + (z[j] == "b"))
    y = rng.poisson(np.exp(eta)) * (rng.random(len(i)) < 0.1)
    g = igraph.Graph(n, np.column_stack([i, j])[y > 0], vertex_attrs={"x": x, "z": z})
    g.es["resp"] = y[y > 0]
    fit = nr.gglm(
        "g ~ node(x,'*') + node.factor(z,'+') | 1", response="resp", family="poisson"
    ).fit()
    truth = {
        "Intercept": 0.5,
        "node(x, '*')": 0.2,
        "node.factor(z, '+')[T.b]": 0.3,
        "tie:Intercept": logit(0.1),
    }
    assert ((fit.params - pd.Series(truth)) / fit.bse).abs().max(skipna=False) < 4
    assert "zero-inflated Poisson" in str(fit.summary())


def test_the_small_world_example():
    n, k = 100, 3
    rng = np.random.default_rng(2)
    i, j = np.triu_indices(n, 1)
    lattice = np.minimum(j - i, n - (j - i)) <= k
    y = rng.random(len(i)) < np.where(lattice, 0.8, 0.01)
    g = igraph.Graph(n, np.column_stack([i, j])[y], vertex_attrs={"l": range(n)})  # noqa: F841

    def one_by_one(a, b):
        return min(abs(a - b), n - abs(a - b)) <= k

    def at_once(a, b):
        return np.minimum(abs(a - b), n - abs(a - b)) <= k

    far, close = logit(y[~lattice].mean()), logit(y[lattice].mean())
    for h in (one_by_one, at_once):  # noqa: B007
        assert nr.gglm("g ~ node(l, h)").fit().params.tolist() == pytest.approx([far, close - far])


def test_the_composition_of_figure_4_1():
    z = list("AAAABBCCCDDD")
    within = [(0, 1), (0, 2), (1, 2), (2, 3), (4, 5), (6, 7), (7, 8), (9, 10), (10, 11)]
    g = igraph.Graph(12, [*within, (3, 4), (0, 6), (8, 9), (7, 9)], vertex_attrs={"z": z})  # noqa: F841
    model = nr.gglm("g ~ node.factor(z, '*')")
    composition = model.composition()
    assert composition.classes.to_dict("list") == {"z": list("ABCD"), "n_nodes": [4, 2, 3, 3]}
    assert composition.pairs.n_pairs.tolist() == [6, 8, 12, 12, 1, 6, 6, 3, 9, 3]
    assert composition.pairs.response.tolist() == [4, 1, 1, 0, 1, 0, 0, 2, 2, 2]
    with pytest.warns(nr.ConvergenceWarning, match=r"only ties .*\[B\]"):
        fit = model.fit()
    assert (fit.pool, fit.pairs_visited, fit.nobs) == ("classes", 10, 66)
    assert "every pair counts, summed exactly over 4 classes" in str(fit.summary())


def test_the_shipped_data_are_those_of_networkx():
    import networkx

    for ours, theirs in (
        (nr.datasets.karate, networkx.karate_club_graph),
        (nr.datasets.les_miserables, networkx.les_miserables_graph),
        (nr.datasets.davis, networkx.davis_southern_women_graph),
    ):
        assert (ours()[1].to_sparse() != networkx.to_scipy_sparse_array(theirs())).nnz == 0
    assert nr.datasets.karate()[0].club.value_counts().tolist() == [17, 17]
