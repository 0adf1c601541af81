"""Fits from a crawled sample: what they read, what they equal, and what they refuse."""

import pickle

import igraph
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netreg as nr
from tests.crawls import assert_same_fit, data_for
from tests.problems import FORMULA

NETWORK = nr.simulate.dyad_independence(1500, 0.7 / 1500, 1.2 / 1500, seed=1)
OTHER = nr.simulate.erdos_renyi(1500, 1.5 / 1500, seed=2)
DATA = data_for(NETWORK)
SAMPLE = nr.crawl(NETWORK, size=100, seed=1)
RICH = "cbind(y, scale(y2)) ~ W(y) + W(scale(y2)) + scale(x) + z + W(u) + W(z) + offset(x / 2)"


@pytest.mark.parametrize("normalize", ["row", "none"])
@pytest.mark.parametrize("formula", [FORMULA, RICH, "y + y2 ~ W(y) + V(y) + V(y2) + x + V(x)"])
def test_a_crawl_of_all_nodes_is_the_whole_network(formula, normalize):
    graphs = {"W": NETWORK, "V": OTHER}
    everyone = nr.crawl(graphs, DATA.index[::-1])
    whole, crawled = (
        nr.sar(formula, DATA, network, normalize=normalize).fit("lse")
        for network in (graphs, everyone)
    )
    assert_same_fit(crawled, whole)
    np.testing.assert_allclose(crawled.resid, whole.resid, atol=1e-9)


@pytest.mark.parametrize("formula", [FORMULA, RICH])
def test_nothing_outside_the_needed_nodes_is_read(formula):
    expected = nr.sar(formula, DATA, SAMPLE).fit()
    blank = DATA.loc[SAMPLE.needed].reindex(DATA.index)
    blank.loc[~blank.index.isin(SAMPLE.needed_covariates), "x"] = np.nan
    junk = pd.DataFrame("unknown", [-1, -1, np.nan], DATA.columns)
    for data in (blank, blank.dropna(how="all"), pd.concat([junk, blank]).rename_axis("node")):
        assert_same_fit(nr.sar(formula, data, SAMPLE).fit(), expected, 1e-12)


def test_a_network_that_the_formula_leaves_out_needs_no_data():
    both = nr.crawl({"W": NETWORK, "V": OTHER}, SAMPLE.sampled)
    fit = nr.sar(FORMULA, DATA.loc[SAMPLE.needed], both).fit()
    assert str(fit.summary()) == str(
        nr.sar(FORMULA, DATA, nr.crawl(NETWORK, SAMPLE.sampled)).fit().summary()
    )


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    ("column", "layer"), [("y", "indirect"), ("y", "sampled"), ("x", "follower"), ("u", "followee")]
)
def test_a_gap_inside_names_the_nodes(column, layer, missing):
    data, (a, b) = DATA.copy(), sorted(SAMPLE.needed[SAMPLE.layers == layer][:2])
    data.loc[[a, b], column] = [np.nan, np.inf]
    with pytest.raises(nr.DataError, match=f"{column} is missing .* 2 nodes .* needs: {a}, {b}"):
        nr.sar("y ~ W(y) + x + W(u)", data, SAMPLE, missing=missing)
    with pytest.raises(nr.DataError, match=f"no row for 2 nodes .* needs: {a}, {b}"):
        nr.sar(FORMULA, data.drop([a, b]), SAMPLE, missing=missing)


@given(st.integers(0, 1000))
def test_order_labels_and_units_do_not_matter(seed):
    rng, edges = np.random.default_rng(seed), NETWORK.to_sparse().tocoo()
    names = np.array([f"user{k}" for k in rng.permutation(1500)])
    network = nr.Network.from_edges(np.c_[names[edges.row], names[edges.col]], np.sort(names))
    data = DATA.assign(user=names, y=1e6 * DATA.y, x=DATA.x / 100).sample(frac=1, random_state=seed)
    sample = nr.crawl(network, rng.permutation(names[SAMPLE.sampled]))
    fit, expected = (
        nr.sar(FORMULA, data, sample, id="user").fit(),
        nr.sar(FORMULA, DATA, SAMPLE).fit(),
    )
    assert fit.tvalues["x"] == pytest.approx(expected.tvalues["x"], rel=1e-6)
    np.testing.assert_allclose(
        fit.resid[names[SAMPLE.sampled]] / 1e6, expected.resid[SAMPLE.sampled], atol=1e-5
    )


def test_the_results_are_those_of_the_sampled_nodes():
    before = DATA.copy()
    fit = pickle.loads(pickle.dumps(nr.sar("y ~ friends(y) + x", DATA, {"friends": SAMPLE}).fit()))
    assert (fit.method, fit.nobs, list(fit.resid.index)) == ("lse", 100, sorted(SAMPLE.sampled))
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, DATA.y[fit.resid.index])
    _, followers, followees, indirect = SAMPLE.layers.value_counts(sort=False)
    text = str(fit.summary())
    assert "100 sampled nodes, by simple random sampling" in text
    assert f"{followers} followers, {followees} followees, {indirect} indirect" in text
    assert f"{len(SAMPLE.needed)} nodes in all" in text
    pd.testing.assert_frame_equal(DATA, before)


def test_a_vector_of_the_callers_follows_the_rows_of_the_data():
    data = DATA.sample(frac=1, random_state=0)
    values, series = data.x.to_numpy(), DATA.u  # noqa: F841
    fit = nr.sar("y ~ W(y) + values + W(series)", data, SAMPLE).fit()
    assert_same_fit(fit, nr.sar("y ~ W(y) + x + W(u)", DATA, SAMPLE).fit())


def test_a_network_without_labels_is_matched_by_position():
    expected, sample = (
        nr.sar(FORMULA, DATA, SAMPLE).fit(),
        nr.crawl(NETWORK.to_sparse(), SAMPLE.sampled),
    )
    fit = nr.sar(FORMULA, DATA.set_axis([f"row{k}" for k in range(1500)]), sample).fit()
    assert_same_fit(fit, expected)
    assert "matched by position" in str(fit.summary())
    assert_same_fit(nr.sar(FORMULA, DATA.loc[sample.needed], sample).fit(), expected)


def test_the_default_data_are_the_vertex_attributes():
    graph = igraph.Graph(1500, np.transpose(NETWORK.to_sparse().nonzero()), directed=True)
    graph.vs["y"], graph.vs["x"] = DATA.y.tolist(), DATA.x.tolist()
    sample = nr.crawl(graph, SAMPLE.sampled)
    assert_same_fit(nr.sar(FORMULA, None, sample).fit(), nr.sar(FORMULA, DATA, SAMPLE).fit())


def test_a_part_of_the_data_for_a_network_without_labels():
    everyone = nr.crawl(NETWORK.to_sparse(), DATA.index[::-1])
    expected = nr.sar(FORMULA, DATA, NETWORK).fit("lse")
    assert_same_fit(nr.sar(FORMULA, DATA.loc[everyone.needed], everyone).fit(), expected)
    sample, from_one = nr.crawl(NETWORK.to_sparse(), range(50)), DATA.set_axis(DATA.index + 1)
    with pytest.raises(nr.NetworkError, match="not the positions"):
        nr.sar(FORMULA, from_one[1:], sample)
    with pytest.warns(nr.DataWarning, match="taken as positions"):
        nr.sar(FORMULA, DATA.drop(DATA.index.difference(sample.needed)[0]), sample)


def test_ids_from_one_in_a_column_are_not_overlooked():
    sample = nr.crawl(nr.Network.from_edges(np.c_[1:1500, 2:1501]), range(5, 200, 4))
    data = DATA.reset_index(drop=True).assign(user=DATA.index + 1)
    for table in (data, data[::-1]):
        with pytest.raises(nr.NetworkError, match="pass id='user'"):
            nr.sar(FORMULA, table, sample)


def test_row_numbers_are_not_taken_for_ids_in_silence():
    with pytest.raises(nr.NetworkError, match="pass id='node'"):
        nr.sar(FORMULA, DATA[::-1].reset_index(), SAMPLE)
    sample = nr.crawl(nr.Network.from_edges(np.c_[0:1499, 1:1500]), range(0, 200, 4))
    with pytest.warns(nr.DataWarning, match="only 1,499 rows for 1,500 nodes"):
        nr.sar(FORMULA, DATA.drop(7).reset_index(drop=True), sample)


@pytest.mark.parametrize("formula", [FORMULA, RICH])
@pytest.mark.parametrize(("method", "reason"), [("qmle", "determinant"), ("nlse", "mutual ties")])
def test_other_methods_are_refused_with_the_reason(formula, method, reason):
    with pytest.raises(nr.EstimationError, match=f"cannot fit a crawl: .*{reason}"):
        nr.sar(formula, DATA, SAMPLE).fit(method)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ W(y) + log1p(degree)", {}, "statistic of the whole network"),
        ("y ~ W(y) + W(W(x))", {}, "lag of a lag"),
        ("y ~ x", {}, r"Add the term W\(y\)"),
        ("y ~ V(y)", {}, "neither a function nor a network"),
        ("y ~ W(y) + outside", {}, "zero for every sampled node"),
        (FORMULA, {"normalize": "spectral"}, "eigenvalue of the whole network"),
        (FORMULA, {"influence": "lambda ~ u"}, "leave out influence="),
    ],
)
def test_what_a_crawl_cannot_give(formula, options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(formula, DATA.assign(outside=~DATA.index.isin(SAMPLE.sampled)), SAMPLE, **options)


def test_crawls_in_the_wrong_place():
    with pytest.raises(nr.NetworkError, match="crawled together"):
        nr.sar("y ~ a(y) + b(y)", DATA, {"a": SAMPLE, "b": OTHER})
    with pytest.raises(nr.NetworkError, match=r"Only nr\.sar takes a crawl"):
        nr.gglm("g ~ node(x, '+')", DATA, SAMPLE)


def test_an_unstable_estimate_is_flagged():
    chain = nr.Network.from_edges(np.c_[0:1500, 1:1501][np.arange(1500) % 3 < 2])
    data = DATA.assign(
        y=nr.simulate.response(
            FORMULA, DATA, chain, params={"Intercept": 0, "x": 3, "W(y)": 1.3}, seed=1
        )
    )
    with pytest.warns(nr.ConvergenceWarning, match="stable range"):
        assert nr.sar(FORMULA, data, nr.crawl(chain, size=300)).fit().at_boundary
