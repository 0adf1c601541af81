"""One rule says what labels a node, long ids stay exact, and residuals go back to their rows."""

import itertools

import dask.dataframe as dd
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from tests.panels import IDS, draw_panel, triangulation
from tests.problems import draw, random_adjacency

N, FORMULA = 30, "y ~ W(y) + x"
MATRIX = np.maximum(random_adjacency(N, seed=3), np.eye(N, k=1))
DATA = draw([MATRIX], [0.3], seed=3)[["y", "x"]]
RIGHT = nr.sar(FORMULA, DATA, MATRIX).fit("lse").params
ORDERS = st.permutations(range(N)).map(np.array)


def as_networkx(labels, ids):
    graph = nx.from_numpy_array(MATRIX, create_using=nx.DiGraph, edge_attr=None)
    for name, values in {"uid": ids, **DATA}.items():
        nx.set_node_attributes(graph, dict(enumerate(np.asarray(values).tolist())), name)
    return nx.relabel_nodes(graph, dict(enumerate(labels.tolist())))


def in_file(write):
    def graph(labels, ids, folder):
        write(as_networkx(labels, ids), path := folder / "graph")
        return path

    return graph


def without_names(labels, ids, folder):
    graph = igraph.Graph.from_networkx(as_networkx(labels, ids))
    del graph.vs["_nx_name"]
    return graph


GRAPHS = {
    "networkx": lambda labels, ids, _: as_networkx(labels, ids),
    "igraph": without_names,
    "igraph with names": lambda labels, ids, _: igraph.Graph.from_networkx(
        as_networkx(labels, ids), vertex_attr_hashable="name"
    ),
    "Network": lambda labels, ids, _: nr.Network(as_networkx(labels, ids)),
    "GraphML": in_file(nx.write_graphml),
    "GML": in_file(nx.write_gml),
}


@pytest.mark.parametrize("first", [0, 2**60])
@pytest.mark.parametrize("kind", GRAPHS)
@settings(max_examples=3)
@given(labels=ORDERS, ids=ORDERS, rows=ORDERS)
def test_the_attribute_with_the_name_of_the_ids_labels_the_nodes(
    kind, first, labels, ids, rows, tmp_path_factory
):
    graph = GRAPHS[kind](labels, ids + first, tmp_path_factory.mktemp("graph"))
    data = DATA.assign(uid=ids + first).iloc[rows]
    for table, id in ((data, "uid"), (data.set_index("uid"), None), (None, "uid")):
        fit = nr.sar(FORMULA, table, graph, id=id).fit("lse")
        assert_allclose(fit.params, RIGHT)
    assert_allclose(fit.predict(data, graph).loc[ids + first], fit.predict().loc[ids + first])
    network = nr.Network(graph, id="uid")
    assert network.nodes.tolist() == (ids + first).tolist()
    for source in (graph, network):
        fit = nr.sar(FORMULA, data, nr.crawl(source, size=N), id="uid").fit()
        assert_allclose(fit.params, RIGHT, rtol=1e-6)


def test_the_glms_follow_that_rule():
    rng = np.random.default_rng(0)
    labels, ids = rng.permutation(N), rng.permutation(N)
    graph, data = as_networkx(labels, ids), DATA.assign(uid=ids).sample(frac=1, random_state=1)
    ties = "g ~ sender(x) + receiver(y)"
    assert_allclose(
        nr.gglm(ties, data, graph, id="uid").fit().params, nr.gglm(ties, DATA, MATRIX).fit().params
    )
    smooth, even = "y ~ vary(1, k=4) + x", nx.to_numpy_array(graph.to_undirected())
    assert_allclose(
        nr.node_glm(smooth, data, graph.to_undirected(), id="uid").fit().params,
        nr.node_glm(smooth, DATA, even).fit().params,
        rtol=1e-5,
    )


def test_an_attribute_that_does_not_fit_gives_way_with_a_warning():
    labels = np.random.default_rng(0).permutation(N)
    graph, data = as_networkx(labels, np.append(labels[1:], 99)), DATA.assign(uid=labels)
    with pytest.warns(nr.DataWarning, match="'uid' holds only some of the data's ids"):
        assert_allclose(nr.sar(FORMULA, data, graph, id="uid").fit("lse").params, RIGHT)
    with pytest.raises(nr.NetworkError, match="No node for 30 rows"):
        nr.sar(FORMULA, data.assign(uid=labels + 500), graph, id="uid")
    with pytest.raises(nr.NetworkError, match=r"no vertex attribute.* Did you mean 'uid'"):
        nr.Network(graph, id="uuid")


def test_an_attribute_that_spells_the_ids_as_text_serves():
    labels, ids = (np.random.default_rng(seed).permutation(N) for seed in (0, 1))
    for graph, data in (
        (as_networkx(labels, ids.astype(str)), DATA.assign(uid=ids)),
        (as_networkx(labels.astype(str), ids), DATA.assign(uid=ids.astype(str))),
    ):
        assert_allclose(nr.sar(FORMULA, data, graph, id="uid").fit("lse").params, RIGHT)


def test_the_numbers_of_a_gml_file_do_not_displace_its_labels_silently(tmp_path):
    labels = np.random.default_rng(0).permutation(N)
    path = GRAPHS["GML"](labels, labels, tmp_path)
    with pytest.warns(nr.DataWarning, match="own numbers of its nodes"):
        fit = nr.sar(FORMULA, DATA.assign(id=labels), path, id="id").fit("lse")
    assert_allclose(fit.params, RIGHT)
    assert nr.sar(FORMULA, None, path, id="label").fit("lse").resid.index.tolist() == list(labels)


def test_a_second_network_with_the_same_labels_and_no_attribute_is_warned_of():
    graph = as_networkx(np.arange(N), np.arange(N)[::-1])
    other = nx.from_numpy_array(random_adjacency(N, seed=4), create_using=nx.DiGraph)
    with pytest.warns(nr.DataWarning, match="give both the attribute"):
        nr.sar("y ~ a(y) + b(x)", None, {"a": graph, "b": other}, id="uid")


TYPES = ["int64", "uint64", "Int64", "UInt64", "int64[pyarrow]", "uint64[pyarrow]", object]


def long_tables(first, rows, source, target):
    ids = np.array([first + k for k in range(N)], object)
    i, j = np.nonzero(MATRIX)
    edges = pd.DataFrame({"source": pd.array(ids[i], source), "target": pd.array(ids[j], target)})
    return DATA.assign(uid=pd.array(ids, rows))[::-1], edges


@pytest.mark.parametrize("rows", [*TYPES, "category"])
def test_long_ids_stay_exact_in_any_mix_of_types(rows):
    for source, target in itertools.combinations([*TYPES, "category"], 2):
        is_unsigned = not any(str(t).lower().startswith("int") for t in (rows, source, target))
        data, edges = long_tables(2**63 - 9 if is_unsigned else 2**62 + 1, rows, source, target)
        network = nr.Network.from_edges(edges)
        assert sorted(network.nodes.tolist()) == data["uid"].tolist()[::-1]
        for graph in (edges, network):
            model = nr.sar(FORMULA, data, graph, id="uid")
            assert_allclose(model.fit("nlse").params, NAIVE)


NAIVE = nr.sar(FORMULA, DATA, MATRIX).fit("nlse").params
pytestmark = pytest.mark.filterwarnings("ignore:.*nlse:netreg.InferenceWarning")


@pytest.mark.parametrize("first", [2**62 + 1, 2**63 - 9])
@pytest.mark.parametrize("shift", range(len(TYPES) - 1))
def test_long_ids_stay_exact_in_a_crawl_of_pandas_and_dask(shift, first):
    types = TYPES[:-1] if first < 2**63 - N else TYPES[1:-1:2] * 2
    data, edges = long_tables(first, *(types * 2)[shift : shift + 3])
    sampled = [first + k for k in range(0, N, 2)]
    expected = nr.sar(FORMULA, DATA, nr.crawl(MATRIX, range(0, N, 2))).fit().params
    lazy = [dd.from_pandas(table.reset_index(drop=True), 3) for table in (data, edges)]
    for table, source in ((data, edges), lazy):
        crawl = nr.crawl(source, sampled)
        assert sorted(crawl.sampled.tolist()) == sampled
        assert_allclose(nr.sar(FORMULA, table, crawl, id="uid").fit().params, expected)
    drawn = [nr.crawl(source, size=10).sampled.tolist() for source in (edges, lazy[1])]
    assert drawn[0] == drawn[1]
    assert set(drawn[0]) <= set(data["uid"].tolist())


@pytest.mark.parametrize("first", [2**62 + 1, 2**63 - 20])
def test_long_ids_stay_exact_in_partitions_of_different_types(first):
    def in_parts(table, columns):
        parts = [
            table[table[columns].max(axis=1) < first + 15],
            table[table[columns].max(axis=1) >= first + 15],
        ]
        parts[0] = parts[0].astype(dict.fromkeys(columns, "int64"))
        return dd.from_map(lambda k: parts[k], [0, 1], meta=parts[0][:0], enforce_metadata=False)

    data, edges = long_tables(first, "uint64", "uint64", "uint64")
    expected = nr.sar(FORMULA, DATA, nr.crawl(MATRIX, range(0, N, 2))).fit().params
    graph = as_networkx(np.arange(N), np.array([first + k for k in range(N)], object))
    for crawl in (
        nr.crawl(in_parts(edges, ["source", "target"]), [first + k for k in range(0, N, 2)]),
        nr.crawl(graph, range(0, N, 2)),
    ):
        assert_allclose(
            nr.sar(FORMULA, in_parts(data, ["uid"]), crawl, id="uid").fit().params, expected
        )


def test_ids_that_floats_have_rounded_are_named():
    data, edges = long_tables(2**60, "int64", "int64", "int64")
    with pytest.raises(nr.NetworkError, match="lost their last digits"):
        nr.sar(FORMULA, data, edges.astype(float), id="uid")
    with pytest.warns(nr.DataWarning, match="stored as floats"):
        nr.Network.from_edges([(2.0**60, 1.0)])


def shuffled():
    """The index and the ids are the same numbers, in different orders."""
    rng = np.random.default_rng(0)
    data = DATA.assign(uid=range(N), y2=rng.normal(size=N)).set_axis(rng.permutation(N))
    return data.sample(frac=1, random_state=0), nx.from_numpy_array(np.maximum(MATRIX, MATRIX.T))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("call", "formula", "missing"),
    [
        (nr.sar, FORMULA, "drop"),
        (nr.sar, "y ~ W(y) + y2", "keep"),
        (nr.node_glm, "y ~ vary(1, k=3) + x", "drop"),
    ],
)
def test_augment_goes_by_the_index_of_the_data(call, formula, missing, tmp_path):
    data, graph = shuffled()
    data.loc[data["uid"] == 7, ["x", "y"]] = np.nan
    fit = call(formula, data, graph, id="uid", missing=missing).fit()
    found = fit.augment()
    assert found.index.equals(data.index)
    assert_allclose(found["fitted"] + found["resid"], data["y"])
    assert_allclose(found["resid"], fit.resid.reindex(data["uid"]))
    fit.save(path := tmp_path / "fit")
    with pytest.raises(nr.DataError, match=r"augment\(data\)"):
        nr.load(path).augment()
    pd.testing.assert_frame_equal(nr.load(path).augment(data[::-1]), found[::-1])
    with pytest.raises(nr.DataError, match="no row for the nodes"):
        fit.augment(data[5:])


def test_augment_with_several_responses_a_crawl_and_a_panel():
    data, graph = shuffled()
    data.index = [0, 1] * (N // 2)
    found = nr.sar("cbind(y, y2) ~ W(y) + x", data, graph, id="uid").fit("qmle").augment()
    assert_allclose(found["y2:fitted"] + found["y2:resid"], data["y2"])
    found = nr.sar(FORMULA, data, nr.crawl(graph, range(20)), id="uid").fit().augment()
    assert_allclose(found["fitted"] + found["resid"], data["y"].where(data["uid"] < 20))
    network = triangulation(40)
    long = draw_panel(network, 4, np.random.default_rng(0)).sample(frac=1, random_state=0)
    fit = nr.sar("y ~ W(y) + lag(x1)", long, network, **IDS).fit()
    later = long["y"].where(long[IDS["time"]] > long[IDS["time"]].min())
    for found in (fit.augment(), fit.augment(long[::-1])[::-1]):
        pd.testing.assert_series_equal(found["fitted"] + found["resid"], later, check_names=False)
