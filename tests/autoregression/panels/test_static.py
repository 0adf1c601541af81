"""A panel is its stacked network, however the table and the edges are given."""

from functools import cache

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from tests import dense
from tests.panels import IDS, STATIC, draw_panel, labelled, stacked, triangulation
from tests.problems import distance, random_adjacency

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")


@cache
def problem(kind="balanced", n=30, periods=4, seed=0):
    network = nr.Network(random_adjacency(n, seed, 5, weighted=True))
    return draw_panel(network, periods, np.random.default_rng(seed), kind=kind), network


def assert_same(fit, other, order=slice(None)):
    assert_allclose(fit.params, other.params, atol=1e-6)
    assert_allclose(fit.bse, other.bse, rtol=1e-4)
    assert_allclose(fit.resid, other.resid.to_numpy()[order], atol=1e-5)
    assert fit.df_resid == other.df_resid


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["balanced", "holes"]),
    terms=st.sampled_from(["W(y) + x1", "W(y) + x1 + W(x1) + indegree:x2", "x1 + x2"]),
    effects=st.sampled_from(["", "| id", "| id + time"]),
    call=st.sampled_from([{}, {"method": "qmle"}, {"cov_type": "robust"}, {"groups": "id"}]),
)
def test_a_panel_is_the_stacked_network(seed, kind, terms, effects, call):
    data, network = problem(kind, seed=seed)
    data, formula = data.sample(frac=1, random_state=seed), f"y ~ {terms} {effects}"
    options = {} if "W(y)" in terms else {"error": "W"}
    fit = nr.sar(formula, data, network, **IDS, **options).fit(**call)
    whole = nr.sar(formula, data.reset_index(drop=True), stacked(data, network), **options)
    whole = whole.fit(**call)
    assert_same(fit, whole)
    assert_allclose(fit.predict(), whole.predict(), atol=1e-4)
    assert fit.resid.index.equals(pd.MultiIndex.from_frame(data[["id", "time"]]))
    assert fit.predict().index.equals(fit.resid.index)


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({}, {"method": "2sls", "groups": ["id", "time"]}),
        ({"error": "W"}, {"method": "qmle"}),
        ({"influence": 'lambda ~ x2 | link="exp"'}, {}),
        ({"normalize": "spectral"}, {}),
    ],
    ids=str,
)
def test_further_models_are_those_of_the_stacked_network(options, call):
    data, network = problem("holes" if "normalize" not in options else "balanced", 60)
    data = data.sort_values("id", ignore_index=True)
    fit = nr.sar(STATIC, data, network, **IDS, **options).fit(**call)
    whole = nr.sar(STATIC, data, stacked(data, network), **options).fit(**call)
    assert_same(fit, whole)
    assert_allclose(fit.impacts(), whole.impacts(), rtol=1e-3, atol=1e-5)
    assert_allclose(fit.impacts(by_node=True), whole.impacts(by_node=True), atol=1e-4)
    assert_allclose(getattr(fit, "influence", 0), getattr(whole, "influence", 0), atol=1e-5)


def test_clusters_may_be_given_for_each_row_of_the_data():
    data, network = problem("holes")
    data = data.sample(frac=1, random_state=1)
    model = nr.sar(STATIC, data, network, **IDS)
    for groups in (data["id"].to_numpy(), data["id"]):
        assert_same(model.fit(groups=groups), model.fit(groups="id"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["balanced", "holes"])
@pytest.mark.parametrize("options", [{}, {"error": "W"}], ids=str)
@pytest.mark.parametrize("call", [{}, {"cov_type": "robust"}, {"groups": "id"}], ids=str)
def test_the_three_ways_to_the_traces_agree(kind, options, call, monkeypatch):
    network = triangulation(160)
    data = draw_panel(network, 5, np.random.default_rng(1), kind=kind)
    model = nr.sar(STATIC, data, network, **IDS, **options)
    few, probed = model.fit(**call), model.fit(**call, logdet="probes")
    monkeypatch.setattr("netreg.autoregression.estimators.adjusted.search.EXACT_ROWS", 800)
    exact = model.fit(**call)
    assert (few.numerical_error, exact.numerical_error) == (0, 0)
    assert distance(few, exact) < 1e-4
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose([few.bse, probed.bse], [exact.bse] * 2, rtol=0.025)


def test_a_balanced_panel_never_forms_its_stacked_matrix(compiled):
    data, network = problem(n=200)
    model = nr.sar(STATIC, data, network, **IDS)
    model.fit(logdet="probes").summary()
    assert "matrix" not in vars(model._design.weights["W"])
    assert "_ties" not in vars(model._design.nodes.networks["W"])


def edges_by_period(data, seed=0):
    """Each period's own random network, and the stacked matrix of them all."""
    tables, matrix = [], np.zeros((len(data), len(data)))
    for time in data["time"].unique():
        graph = random_adjacency(30, seed + time, 5, weighted=True)
        source, target = np.nonzero(graph)
        columns = {"source": source, "target": target, "weight": graph[source, target]}
        tables.append(pd.DataFrame(columns).assign(time=time))
        matrix += stacked(data, nr.Network(graph)) * (data["time"] == time).to_numpy()
    return pd.concat(tables).sample(frac=1, random_state=0), matrix


@pytest.mark.parametrize("kind", ["balanced", "holes"])
@pytest.mark.parametrize("make", [pd.DataFrame, lambda e: nr.Network.from_edges(e, range(30))])
def test_an_edge_table_with_the_time_column(kind, make):
    data, _ = problem(kind)
    edges, matrix = edges_by_period(data)
    fit = nr.sar(STATIC, data, make(edges), **IDS).fit()
    assert_same(fit, nr.sar(STATIC, data, matrix).fit())
    assert_allclose(fit.predict(data), fit.predict())


def test_edges_whose_periods_are_spelt_otherwise_or_absent():
    data, _ = problem()
    edges, _ = edges_by_period(data)
    expected = nr.sar(STATIC, data, edges, **IDS).fit()
    text = edges.assign(time=edges["time"].astype(str)).rename(columns={"time": "Time"})
    assert_same(nr.sar(STATIC, data, text, **IDS).fit(), expected)
    with pytest.warns(nr.DataWarning, match="no edges in 2002"):
        nr.sar(STATIC, data, edges[edges["time"] != 2002], **IDS)
    with pytest.raises(nr.NetworkError, match="none of these periods"):
        nr.sar(STATIC, data, edges.assign(time=edges["time"] - 2000), **IDS)
    with pytest.raises(nr.NetworkError, match="is empty for"):
        nr.sar(STATIC, data, edges.assign(time=edges["time"].replace(2001, np.nan)), **IDS)


def test_periods_under_another_name_are_not_merged_silently():
    data, _ = problem()
    edges, _ = edges_by_period(data)
    with pytest.warns(nr.DataWarning, match="every period, although its column 'year' holds"):
        nr.sar(STATIC, data, edges.rename(columns={"time": "year"}), **IDS)
    with pytest.warns(nr.DataWarning, match="although it repeats some edges.*a column 'time'"):
        nr.sar(STATIC, data, edges.set_index("time"), **IDS)
    fit, first = nr.sar(STATIC, data, edges, **IDS).fit(), edges[edges["time"] == 2001]
    with pytest.raises(nr.NetworkError, match="those of one period"):
        fit.impacts(network=edges)
    assert_allclose(fit.impacts(network=first), fit.impacts(network=first.drop(columns="time")))
    with pytest.raises(nr.NetworkError, match="no one spectral radius"):
        nr.sar(STATIC, data, edges, normalize="spectral", **IDS)
    with pytest.raises(nr.NetworkError, match="List the edges of those periods"):
        fit.predict(data.assign(time=data["time"] + 4), edges)


@pytest.mark.parametrize("normalize", ["row", "spectral", "none"])
def test_a_periods_predictions_do_not_depend_on_the_other_periods(normalize):
    data, network = problem("holes")
    fit = nr.sar(STATIC, data, network.to_sparse() / 10, normalize=normalize, **IDS).fit()
    for _, rows in data.groupby("time"):
        assert_allclose(
            fit.predict(rows), fit.predict()[rows.index.map(fit.resid.index.__getitem__)]
        )


def test_the_plots_follow_the_datas_rows():
    data, network = problem("holes")
    data = data.sample(frac=1, random_state=0)
    for formula in ("y ~ x1 | id", "y ~ lag(x1) | id"):
        fit = nr.sar(formula, data, network, **IDS).fit()
        rows = data.set_index(["id", "time"]).index
        e = fit.resid.reindex(rows).fillna(0).to_numpy()
        slope = e @ dense.normalised(stacked(data, network)) @ e / (e @ e)
        assert nr.plot.moran(fit).get_legend().get_texts()[0].get_text() == f"slope {slope:.3f}"
    fit, places = nr.sar(STATIC, data, network, **IDS).fit(), data[["x1", "x2"]].to_numpy()
    dots = nr.plot.network(fit, color="residuals", coordinates=places).collections[0]
    drawn = dict(zip(dots.get_offsets()[:, 0], dots.get_array(), strict=True))
    last = (data["time"] == data["time"].max()).to_numpy()
    assert drawn == dict(zip(data["x1"][last], fit.resid[last], strict=True))
    plt.close("all")


def test_ids_and_periods_may_be_in_the_index_and_the_graph_in_any_order():
    data, network = problem("holes")
    expected, names = nr.sar(STATIC, data, network, **IDS).fit(), "n{}".format
    graph = nx.DiGraph()
    graph.add_nodes_from(map(names, np.random.default_rng(0).permutation(30)))
    entries = network.to_sparse().tocoo()
    ends = map(names, entries.row), map(names, entries.col)
    graph.add_weighted_edges_from(zip(*ends, entries.data, strict=True))
    named = data.assign(id=data["id"].map(names))
    for table, options in [
        (named.set_index(["id", "time"]), {"time": "time"}),
        (named.set_index(["time", "id"]), IDS),
        (named.set_index("id"), {"time": "time"}),
        (named.astype({"id": "category", "time": "category"}), IDS),
    ]:
        before = table.copy()
        assert_same(nr.sar(STATIC, table, graph, **options).fit(), expected)
        pd.testing.assert_frame_equal(table, before)
    with pytest.warns(nr.DataWarning, match="no labels.*sorted"):
        nr.sar(STATIC, named, network.to_sparse(), **IDS)


def test_the_summary_states_the_rule_for_an_absent_neighbour():
    data, network = problem("holes")
    fit = nr.sar(STATIC, data, network, **IDS).fit()
    assert f"unbalanced, with {120 - len(data)} rows absent" in str(fit.summary())
    assert any("left out of that period's network" in note for note in fit.notes)


def test_dropping_rows_unbalances_a_panel():
    data, network = problem()
    gaps = data.assign(x1=data["x1"].drop([3, 50, 77]))
    with pytest.warns(nr.DataWarning, match="3 rows"):
        fit = nr.sar(STATIC, gaps, network, missing="drop", **IDS).fit()
    assert_same(fit, nr.sar(STATIC, gaps.dropna(), network, **IDS).fit())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d[5:7]]), IDS, r"repeated: \(5, 2001\), \(6, 2001\)"),
        (lambda d: d, {"id": "id"}, 'as in time="year"'),
        (lambda d: d.set_index("id"), {}, 'as in time="year"'),
        (lambda d: d.set_index(["id", "time"]), {}, 'as in time="year"'),
        (lambda d: d, {"time": "time"}, "needs the nodes' ids"),
        (lambda d: d, {"id": "id", "time": "tme"}, "Did you mean 'time'"),
        (lambda d: d, {"id": "id", "time": "id"}, "both name 'id'"),
        (lambda d: d.assign(time=d["time"][1:]), IDS, "'time' is missing at the positions 0"),
        (lambda d: d.assign(id=d["id"] + 1), IDS, "30"),
        (lambda d: None, IDS, "needs a table"),
    ],
)
def test_errors(change, options, message):
    data, network = problem()
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(STATIC, change(data), labelled(network.to_sparse()), **options)


def test_the_checks_see_serial_correlation_and_variances_that_change_with_the_period():
    network, rng = triangulation(200), np.random.default_rng(0)
    data = draw_panel(network, 12, rng, serial=0.7)
    data["x1"] = data.groupby("id")["x1"].cumsum()
    with pytest.warns(nr.InferenceWarning, match='over time.*cov_type="cluster" and groups="id"'):
        nr.sar(STATIC, data, network, **IDS).fit()
    clustered = nr.sar(STATIC, data, network, **IDS).fit(cov_type="cluster", groups="id")
    assert not clustered.checks().loc["serial correlation", "warns"]
    data, network = nr.datasets.us_income()
    formula = "log(income) ~ W(log(income)) + lag(log(income)) | state + year"
    table = nr.sar(formula, data[data["year"] < 1970], network, id="state", time="year").fit()
    assert table.checks().loc["variance by period", "warns"]


def test_the_checks_do_not_depend_on_the_order_of_two_sets_of_clusters():
    network = triangulation(50)
    data = draw_panel(network, 40, np.random.default_rng(0), serial=0.7)
    model = nr.sar("y ~ W(y) + x1 + x2 | time", data, network, **IDS)
    one, other = (model.fit(groups=ways).checks() for ways in (["id", "time"], ["time", "id"]))
    assert not other.loc["serial correlation", "warns"]
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["balanced", "holes"])
def test_those_checks_keep_their_size(kind):
    network, tables = triangulation(60), []
    for seed in range(150):
        data = draw_panel(network, 4, np.random.default_rng(seed), kind=kind)
        tables.append(nr.sar("y ~ W(y) + x1 + x2 | id + time", data, network, **IDS).fit().checks())
    rates = pd.concat([table["pvalue"] < 0.05 for table in tables], axis=1).mean(axis=1)
    assert rates["serial correlation"] > 0.005  # a binomial's range, at 0.999
    assert rates[["serial correlation", "variance by node", "variance by period"]].max() < 0.115
