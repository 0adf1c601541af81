"""Every kind of input gives the same network, or a clear error."""

import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import netreg as nr
from tests.problems import FORMULA, draw, random_adjacency

N = 40
LABELS = [f"n{i}" for i in range(N)]


def edge_table(table):
    edges = table.rename_axis(index="source", columns="target").stack().rename("weight")
    return edges[edges > 0].reset_index()


def as_igraph(table):
    graph = igraph.Graph.Weighted_Adjacency(table.to_numpy().tolist())
    graph.vs["name"] = list(table.index)
    return graph


def as_libpysal(table):
    neighbours = {i: list(row.index[row > 0]) for i, row in table.iterrows()}
    weights = {i: list(row[row > 0]) for i, row in table.iterrows()}
    return libpysal.weights.W(neighbours, weights, silence_warnings=True)


LABELLED = {
    "adjacency table": lambda table: table.iloc[:, ::-1],
    "edge table": edge_table,
    "capitalised edge table": lambda table: edge_table(table).rename(columns=str.title),
    "categorical edge table": lambda t: edge_table(t).astype({"source": "category"}),
    "Network": lambda table: nr.Network.from_edges(edge_table(table), table.index),
    "igraph": as_igraph,
    "networkx": lambda table: nx.from_pandas_adjacency(table, nx.DiGraph),
    "libpysal W": as_libpysal,
    "libpysal Graph": lambda table: libpysal.graph.Graph.from_W(as_libpysal(table)),
}
UNLABELLED = {
    "csr_array": sparse.csr_array,
    "coo_matrix": sparse.coo_matrix,
    "dok_array": sparse.dok_array,
    "DataFrame": pd.DataFrame,
    "igraph": lambda matrix: igraph.Graph.Weighted_Adjacency(matrix.tolist()),
}


@pytest.fixture(scope="module")
def problem():
    matrix = random_adjacency(N, seed=1, weighted=True)
    data = draw([matrix], [0.3], seed=1).set_axis(LABELS)
    return data, matrix, nr.sar(FORMULA, data, matrix).fit()


@pytest.mark.parametrize("kind", LABELLED)
def test_labelled_inputs_are_matched_by_label(problem, kind):
    data, matrix, expected = problem
    order = np.random.default_rng(0).permutation(N)
    graph = LABELLED[kind](pd.DataFrame(matrix, LABELS, LABELS).iloc[order, order])
    fit = nr.sar(FORMULA, data, graph).fit()
    assert_allclose(fit.params, expected.params)
    assert "directed, weighted, row-normalised; matched by label" in str(fit.summary())
    assert "self-loop" not in str(fit.summary())


@pytest.mark.parametrize("kind", UNLABELLED)
def test_unlabelled_inputs_are_matched_by_position(problem, kind):
    data, matrix, expected = problem
    fit = nr.sar(FORMULA, data, UNLABELLED[kind](matrix)).fit()
    assert_allclose(fit.params, expected.params)
    assert "matched by position" in str(fit.summary())


def test_vertex_attributes_serve_as_data(problem):
    data, matrix, expected = problem
    table = pd.DataFrame(matrix, LABELS, LABELS)
    first, second = as_igraph(table), nx.from_pandas_adjacency(table, nx.DiGraph)
    for name, column in data.items():
        first.vs[name] = list(column)
        nx.set_node_attributes(second, column.to_dict(), name)
    for graph in (first, second):
        fit = nr.sar(FORMULA, network=graph).fit()
        assert_allclose(fit.params, expected.params)
        assert list(fit.resid.index) == LABELS


@pytest.mark.parametrize(
    "graph",
    [
        igraph.Graph([(0, 1), (2, 1)]),
        nx.path_graph(3),
        np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool),
        pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [7, 8, 9], ["7", "8", "9"]),
    ],
)
def test_undirected_inputs(graph):
    network = nr.Network(graph)
    assert (network.directed, network.weighted, network.n_edges) == (False, False, 2)
    assert_array_equal(network.to_sparse().toarray(), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])


EDGES = [(0, 1, 2.0), (0, 1, 3.0), (1, 2, 1.0), (2, 2, 4.0), (2, 0, 0.0)]


def test_weighted_repeats_are_summed_and_loops_dropped():
    network = nr.Network.from_edges(EDGES)
    assert_array_equal(network.to_sparse().toarray(), [[0, 5, 0], [0, 0, 1], [0, 0, 0]])
    assert "1 self-loop dropped, 1 repeated edge summed" in repr(network)


def test_repeated_entries_of_a_sparse_matrix_mean_their_sum():
    matrix = sparse.coo_array(([1, 1, 1], ([0, 0, 1], [1, 1, 0])))
    assert_array_equal(nr.Network(matrix).to_sparse().toarray(), matrix.toarray())


def test_unweighted_repeats_count_once():
    network = nr.Network.from_edges(EDGES, weight=None)
    assert_array_equal(network.to_sparse().toarray(), [[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def test_an_undirected_tie_listed_both_ways_counts_once():
    network = nr.Network.from_edges([(0, 1, 2.0), (1, 0, 2.0), (2, 1, 3.0)], directed=False)
    assert_array_equal(network.to_sparse().toarray(), [[0, 2, 0], [2, 0, 3], [0, 3, 0]])
    with pytest.raises(nr.NetworkError, match=r"different weights: \(0, 1\)"):
        nr.Network.from_edges([(0, 1, 2.0), (1, 0, 5.0)], directed=False)


def test_the_summary_counts_what_was_cleaned(problem):
    data, matrix, _ = problem
    edges = edge_table(pd.DataFrame(matrix + np.eye(N), LABELS, LABELS))[["source", "target"]]
    repeats = edges[edges.source != edges.target].head(3)
    text = str(nr.sar(FORMULA, data, pd.concat([edges, repeats])).fit().summary())
    assert "40 self-loops dropped, 3 repeated edges merged" in text
    assert f"40 nodes, {np.count_nonzero(matrix)} edges, 1 isolate" in text


def test_columns_may_be_named():
    edges = pd.DataFrame({"from": ["a"], "to": ["b"], "calls": [4]})
    network = nr.Network.from_edges(edges, source="from", target="to", weight="calls")
    assert_array_equal(network.to_sparse().toarray(), [[0, 4], [0, 0]])


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (np.array([[0, -1], [1, 0]]), "negative on 1 edge, such as 0 -> 1"),
        (np.array([[0, np.nan], [1, 0]]), "missing or infinite"),
        (sparse.csr_array([[0, np.inf], [1, 0]]), "missing or infinite"),
        (nx.Graph([(0, 1, {"weight": 2}), (1, 2)]), "missing or infinite"),
        (np.array([[0, 1j], [1, 0]]), "complex"),
        (np.zeros((3, 3)), "no edges"),
        (np.eye(3), "no edges"),
        (igraph.Graph(5), "no edges"),
        (nx.empty_graph(5), "no edges"),
        (pd.DataFrame({"source": [], "target": []}), "no edges"),
        (np.ones((3, 2)), r"must be square.*\(3, 2\)"),
        (sparse.csr_array(np.ones((3, 4))), "must be square"),
        (pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 1]}), "neither a square adjacency table"),
        (pd.DataFrame(np.ones((2, 2)), ["a", "b"], ["a", "c"]), "no column: 'b'"),
        (pd.DataFrame({"source": [1, None], "target": [2, 1]}), "'source' is empty in rows 1"),
        (pd.DataFrame({"source": [1], "target": [2], "weight": ["high"]}), "not: 'high'"),
        (pd.DataFrame({"source": [1, 2], "target": ["2", "1"]}), "differ only in type"),
        (igraph.Graph([(0, 1)], vertex_attrs={"name": ["a", "a"]}), "repeated.*'a'"),
    ],
)
def test_bad_networks(graph, message):
    with pytest.raises(nr.NetworkError, match=message):
        nr.Network(graph)


def test_text_is_the_name_of_a_file():
    with pytest.raises(nr.FileError, match=r"There is no file edges\.csv"):
        nr.Network("edges.csv")


def test_split_mutual():
    matrix = random_adjacency(30, seed=1, degree=10, weighted=True)
    mutual, one_way = nr.Network(matrix).split_mutual()
    assert_array_equal(mutual.to_sparse().toarray(), matrix * (matrix.T > 0))
    assert_array_equal(one_way.to_sparse().toarray(), matrix * (matrix.T == 0))
    with pytest.raises(nr.NetworkError, match="every tie is mutual"):
        nr.Network(matrix + matrix.T).split_mutual()


def test_an_empty_part_cannot_be_lagged(small):
    data, matrix = small
    mutual, _ = nr.Network(np.triu(matrix), directed=True).split_mutual()
    with pytest.raises(nr.NetworkError, match="'friends' has no edges"):
        nr.sar("y ~ friends(y)", data, {"friends": mutual})


def test_a_network_without_cycles_has_no_spectral_normalisation(small):
    data, matrix = small
    with pytest.raises(nr.NetworkError, match="no cycles"):
        nr.sar(FORMULA, data, np.triu(matrix), normalize="spectral")


def test_the_callers_objects_and_the_model_are_independent(small):
    data, dense = small
    matrix = sparse.csr_array(dense + np.eye(60))
    data_before, matrix_before = data.copy(), matrix.copy()
    model = nr.sar("y ~ W(y) + x + z", data, matrix)
    first = model.fit()
    assert data.equals(data_before)
    assert (matrix != matrix_before).nnz == 0
    data.loc[:, ["x", "y"]] = 0.0
    matrix.data[:] = 7
    assert model.fit().fittedvalues.equals(first.fittedvalues)
