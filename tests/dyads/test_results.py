"""Prediction, simulation, the composition graph, and the interface of statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from netreg.dyads import simulation
from tests.pairs import glm, world

TERMS = ["node(x, '*')", "node.factor(z, '*')", "edge(sparse)"]
FORMULA = "g ~ " + " + ".join(TERMS)


def fitted(family, directed=False, n=30, hurdle=""):
    here = world(n, directed, 8)
    design = here.design(TERMS)
    y = here.draw(family, 2 * here.predictor(design, 0.0))
    y = y * (here.rng.random(len(y)) < 0.4) if hurdle else y
    return here, design, y, here.model(FORMULA + hurdle, y, family).fit()


@pytest.mark.parametrize("directed", [False, True])
def test_values_for_each_pair(directed):
    here, design, y, fit = fitted("poisson", directed)
    expected = glm(y, design, "poisson")
    assert fit.fittedvalues.index.tolist() == list(zip(here.i, here.j, strict=True))
    np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues)
    np.testing.assert_allclose(fit.resid, expected.resid_response, atol=1e-9)
    fit.resid = None  # statsmodels lets a caller replace it
    assert fit.resid is None
    table = pd.DataFrame({"source": here.i, "target": here.j}).iloc[::-7]
    pd.testing.assert_series_equal(fit.predict(table), expected.fittedvalues[table.index])
    np.testing.assert_allclose(fit.predict(table, "link"), np.log(fit.predict(table)))
    np.testing.assert_allclose(fit.predict(table, "tie"), 1 - np.exp(-fit.predict(table)))
    some = fit.fittedvalues[5:9]
    for pairs in (some.index, some.index.tolist(), np.array(some.index.tolist())):
        pd.testing.assert_series_equal(fit.predict(pairs), some)
    assert (fit.predict([(3, 4)]).item() == fit.predict([(4, 3)]).item()) or directed
    assert fit.predict([]).empty


def test_the_mean_of_two_parts():
    _, design, _, fit = fitted("poisson", hurdle=" | 1")
    possible, mu = 1 / (1 + np.exp(-fit.params.iloc[-1])), np.exp(design @ fit.params.iloc[:-1])
    np.testing.assert_allclose(fit.predict(), possible * mu)
    np.testing.assert_allclose(fit.predict(kind="tie"), possible * (1 - np.exp(-mu)))


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([(1, 99)], "not among the nodes: 99"),
        ([(2, 2)], "never tied to itself"),
        (pd.DataFrame({"a": [1], "b": [2]}), "columns source and target"),
        ((1, 2), "list of"),
    ],
)
def test_bad_pairs(pairs, message):
    with pytest.raises(nr.NetworkError, match=message):
        nr.gglm("g ~ 1", *nr.datasets.karate()).fit().predict(pairs)


@pytest.mark.parametrize(
    ("family", "hurdle", "directed", "cells"),
    [
        ("logit", "", False, 1500),
        ("cloglog", "", True, 6),
        ("poisson", "", False, 6),
        ("poisson", " | node(x, '+')", True, 6),
        ("gaussian", "", False, 6),
        ("gamma log", " | 1", False, 1500),
    ],
)
@pytest.mark.slow
def test_simulated_pairs_follow_the_fit(monkeypatch, family, hurdle, directed, cells):
    monkeypatch.setattr(simulation, "CHEAP", cells)  # few cells, so that candidates are thinned
    here, _, _, fit = fitted(family, directed, hurdle=hurdle)
    draws = np.array([fit.simulate(seed=s).to_sparse("y")[here.i, here.j] for s in range(150)])
    chance, mean = fit.predict(kind="tie").to_numpy(), fit.predict().to_numpy()
    if family == "gaussian":
        assert np.var(draws - mean) == pytest.approx(fit.scale, rel=0.03)
    else:
        pearson = np.sum(150 * ((draws != 0).mean(0) - chance) ** 2 / (chance * (1 - chance)))
        assert 1e-4 < stats.chi2.sf(pearson, len(chance)) < 1 - 1e-4
    for group in np.array_split(np.argsort(mean), 4):
        totals = draws[:, group].sum(1)
        assert abs(totals.mean() - mean[group].sum()) < 4 * totals.std() / 150**0.5


def test_a_simulation_is_seeded_and_can_be_refitted():
    df, g = nr.datasets.karate()
    options = {"formula": "g ~ node.match(club) | 1", "family": "poisson"}
    fit = nr.gglm(data=df, network=g, **options).fit()
    first, again, other = (fit.simulate(seed=seed) for seed in (1, 1, 2))
    assert (first.to_sparse() != again.to_sparse()).nnz == 0
    assert (first.to_sparse() != other.to_sparse()).nnz > 0
    assert first.nodes.equals(df.index)
    by_attributes, by_table = (nr.gglm(data=d, network=first, **options).fit() for d in (None, df))
    assert by_attributes.params.equals(by_table.params)


@pytest.mark.parametrize("directed", [False, True])
def test_composition(directed):
    here = world(25, directed, 9)
    y = here.draw("poisson", np.zeros(len(here.i)))
    fit = here.model("g ~ node.match(z) + node(k > 3, '+')", y, "poisson").fit()
    found = fit.composition()
    own = found.classes.loc[found.membership].set_axis(here.data.index)
    assert own.z.tolist() == here.data.z.tolist()
    assert own["k > 3"].tolist() == (here.data.k > 3).tolist()
    ends = found.membership.to_numpy()[[here.i, here.j]]
    grouped = pd.Series(y).groupby(list(ends if directed else np.sort(ends, axis=0)))
    expected = grouped.agg(n_pairs="size", n_ties=np.count_nonzero, response="sum")
    np.testing.assert_array_equal(found.pairs, expected.reset_index())
    graph = found.graph
    assert graph.is_directed() == directed
    assert graph.get_edgelist() == expected.index.tolist()
    assert (sum(graph.vs["n_nodes"]), sum(graph.es["n_pairs"])) == (25, fit.nobs)
    assert graph.es["response"] == expected.response.tolist()


def test_a_composition_too_large_to_list_is_refused():
    g = nr.simulate.erdos_renyi(5000, 0.001, seed=1)  # noqa: F841
    with pytest.raises(nr.EstimationError, match=r"5,000 classes.*Round or bin"):
        nr.gglm("g ~ node(1:n, '+')").composition()


def test_results_are_statsmodels_results():
    _, design, y, fit = fitted("probit")
    expected = glm(y, design, "probit")
    pd.testing.assert_frame_equal(fit.conf_int(0.1), expected.conf_int(0.1))
    pd.testing.assert_frame_equal(fit.cov_params(), expected.cov_params())
    pd.testing.assert_series_equal(fit.pvalues, expected.pvalues)
    rule = "node(x, '*') = 0, edge(sparse) = 1"
    assert fit.wald_test(rule).pvalue == pytest.approx(expected.wald_test(rule, scalar=True).pvalue)
    assert fit.wald_test_terms().table.df_constraint.to_dict() == dict(
        zip(["Intercept", *TERMS], [1, 1, 3, 1], strict=True)
    )
    assert max(map(len, str(fit.summary()).splitlines())) <= 80
    for text in (fit.summary().as_html(), fit.summary2(), summary_col([fit, fit])):
        assert "edge(sparse)" in str(text)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.predict([(0, 1)]).equals(fit.predict([(0, 1)]))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("g ~ node.match(club)", {}),
        ("g ~ node.match(club)", {"family": "poisson"}),
        ("g ~ node.match(club) | node.match(club)", {"family": "poisson"}),
        ("g ~ node.match(club) | node.match(club)", {"family": "gamma"}),
        ("g ~ node.match(club) | node.match(club)", {"family": "gaussian"}),
    ],
)
def test_pearson_residuals_divide_by_the_spread_of_simulated_responses(formula, options):
    fit = nr.gglm(formula, *nr.datasets.karate(), **options).fit()
    pairs = np.triu_indices(34, 1)
    drawn = np.array(
        [
            g.to_sparse(fit.model.endog_names if options else None).toarray()[pairs]
            for g in fit.simulate(200, seed=1)
        ]
    )
    spread = (fit.resid / fit.resid_pearson).round(9)
    assert spread.nunique() == 2
    for value in spread.unique():
        assert drawn[:, spread == value].std() == pytest.approx(value, rel=0.05)
