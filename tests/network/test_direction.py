"""Every way in agrees on the direction, and the user can choose it and the weights."""

import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import netreg as nr
from tests.problems import random_adjacency
from tests.saving import edges_of, written

N = 40
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["y", "x"])
EVEN = random_adjacency(N, seed=1, directed=False)
TIES = "g ~ node(x, 'absdiff')"


def table_of(matrix):
    return pd.DataFrame(np.argwhere(matrix), columns=["source", "target"])


def in_file(matrix, folder):
    return written(folder, table_of(matrix).to_csv(index=False))


WAYS = {
    "DataFrame": lambda matrix, _: table_of(matrix).sample(frac=1, random_state=0),
    "polars": lambda matrix, _: pl.from_pandas(table_of(matrix)),
    "file": in_file,
    "array": lambda matrix, _: matrix,
    "sparse": lambda matrix, _: sparse.csr_array(matrix),
    "square table": lambda matrix, _: pd.DataFrame(matrix),
}


@pytest.mark.parametrize("way", WAYS)
def test_ties_that_are_listed_once_draw_a_warning_everywhere(way, tmp_path):
    order = RNG.permutation(N)
    once = WAYS[way](np.triu(EVEN)[np.ix_(order, order)], tmp_path)
    directed = random_adjacency(N, seed=2, degree=8)
    for use in (
        lambda: nr.Network(once),
        lambda: nr.sar("y ~ W(y) + x", DATA, once),
        lambda: nr.gglm(TIES, DATA, once),
        lambda: nr.gglm("g ~ edge(other)", DATA, {"g": directed, "other": once}),
        lambda: nr.node_glm("y ~ x", DATA, once),
    ):
        with pytest.warns(nr.DataWarning, match="is reciprocated.*directed=False") as issued:
            use()
        assert len(issued) == 1
    assert nr.Network(once, directed=True).directed
    assert nr.Network(once, directed=False).n_edges == EVEN.sum() / 2
    assert nr.Network(WAYS[way](directed, tmp_path)).directed


def test_the_default_of_from_edges_and_of_a_crawl_is_checked_too():
    once, directed = table_of(np.triu(EVEN)), random_adjacency(N, seed=2, degree=8)
    for use in (
        lambda network: nr.sar("y ~ W(y) + x", DATA, network).fit().predict(DATA),
        lambda network: nr.gglm(TIES, DATA, network),
        lambda network: nr.gglm("g ~ edge(other)", DATA, {"g": directed, "other": network}),
        lambda network: nr.crawl(network, size=25),
    ):
        with pytest.warns(nr.DataWarning, match="is reciprocated.*directed=False") as issued:
            use(nr.Network.from_edges(once, range(N)))
        assert len(issued) == 1
        use(nr.Network.from_edges(once, range(N), directed=True))
    with pytest.warns(nr.DataWarning, match="is reciprocated.*Pass directed=False"):
        nr.crawl(once, size=25)
    assert nr.crawl(once, size=25, directed=True).finished


def test_a_panel_is_warned_too():
    long = pd.concat([DATA.assign(t=t, i=range(N)) for t in range(3)])
    with pytest.warns(nr.DataWarning, match="is reciprocated") as issued:
        nr.sar("y ~ W(y) + x", long, table_of(np.triu(EVEN)), id="i", time="t")
    assert len(issued) == 1


def test_that_warning_stands_under_the_summary():
    with pytest.warns(nr.DataWarning, match="is reciprocated"):
        fit = nr.sar("y ~ W(y) + x", DATA, table_of(np.triu(EVEN))).fit()
    assert any("is reciprocated" in note for note in fit.notes)


def test_a_list_in_no_order_is_warned_of_and_a_ring_is_not():
    edges = np.argwhere(np.triu(nx.to_numpy_array(nx.grid_2d_graph(6, 6))))
    with pytest.warns(nr.DataWarning, match="is reciprocated"):
        nr.Network(pd.DataFrame(RNG.permuted(edges, axis=1), columns=["source", "target"]))
    assert nr.Network(table_of(np.roll(np.eye(N), 1, axis=0))).directed


@pytest.mark.parametrize(
    "matrix",
    [
        np.corrcoef(RNG.normal(size=(N, 20))),
        np.corrcoef(RNG.normal(size=(N, 20)), dtype=np.float32),
        np.linalg.inv(np.linalg.inv(EVEN + 20 * np.eye(N))),
    ],
)
def test_symmetry_up_to_rounding_is_symmetry(matrix):
    assert not np.array_equal(matrix, matrix.T)
    exact = (matrix.astype(float) + matrix.T) / 2
    found, expected = (nr.gglm(TIES, DATA, m, family="gaussian").fit() for m in (matrix, exact))
    assert found.nobs == N * (N - 1) / 2
    assert_allclose(found.bse, expected.bse)
    weights = nr.Network(np.abs(matrix)).to_sparse()
    assert (weights != weights.T).nnz == 0


def test_a_small_true_difference_is_a_direction():
    uneven = EVEN * 1.0
    uneven[tuple(np.argwhere(EVEN)[0])] = 1.0001
    assert nr.Network(uneven).directed
    remote = np.pad(EVEN * 1.0, (0, 2))
    remote[N, 0] = remote[N + 1, 1] = remote[0, N + 1] = remote[1, N] = 1e-14
    assert nr.Network(remote).directed


def row_standardised():
    weights = libpysal.weights.util.full2W(EVEN * 1.0)
    graph = libpysal.graph.Graph.from_W(weights).transform("r")
    weights.transform = "r"
    return [weights, graph, weights.full()[0], nr.Network(weights)]


@pytest.mark.parametrize("graph", [*row_standardised(), table_of(EVEN)])
def test_mutual_ties_without_a_stated_direction_count_once(graph, tmp_path):
    fit, expected = nr.gglm(TIES, DATA, graph).fit(), nr.gglm(TIES, DATA, EVEN).fit()
    assert fit.nobs == expected.nobs
    assert_allclose(fit.bse, expected.bse)
    assert "each pair counts once" in str(fit.summary())
    fit.save(path := tmp_path / "fit")
    assert_allclose(nr.load(path, DATA, graph).predict(), expected.predict())
    assert not fit.simulate(seed=0).directed


def test_row_standardised_weights_keep_their_values_in_an_autoregression():
    fits = [
        nr.sar("y ~ W(y) + x", DATA, graph, normalize=rule).fit().params
        for graph, rule in ((row_standardised()[0], "none"), (EVEN, "row"))
    ]
    assert_allclose(*fits, rtol=1e-6)


def test_a_directed_fit_to_an_undirected_network_warns():
    for formula, graph in ((TIES, nx.DiGraph(EVEN)), ("g ~ sender(x)", table_of(EVEN))):
        with pytest.warns(nr.InferenceWarning, match="too small by the root of two"):
            assert nr.gglm(formula, DATA, graph).fit().nobs == N * (N - 1)
    with pytest.warns(nr.DataWarning, match="add up to one in each row"):
        nr.gglm(TIES, DATA, row_standardised()[0], family="gaussian")


@pytest.mark.parametrize("diagonal", [np.nan, np.inf, -np.inf])
def test_a_diagonal_that_is_no_number_is_ignored(diagonal, tmp_path):
    clean = (EVEN * np.add.outer(np.arange(N), np.arange(N)) / 8)[:12, :12]
    matrix = np.where(np.eye(12), diagonal, clean)
    np.savetxt(plain := tmp_path / "plain.csv", matrix, delimiter=",")
    pd.DataFrame(matrix).to_csv(labelled := tmp_path / "labelled.csv", sep=";", decimal=",")
    graphs = (matrix, sparse.csr_array(matrix), pd.DataFrame(matrix, dtype="Float64"))
    for graph in (*graphs, nx.from_numpy_array(matrix), plain, labelled):
        network = nr.Network(graph)
        assert_array_equal(network.to_sparse().toarray(), clean)
        assert not network.directed
    matrix[0, 1] = diagonal
    with pytest.raises(nr.NetworkError, match="missing or infinite on 1 edge"):
        nr.Network(matrix)


ROADS = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "weight": [2, 3], "km": [5, 7.5]})


@pytest.mark.parametrize(
    "make",
    [
        lambda _: ROADS,
        lambda _: nx.from_pandas_edgelist(ROADS, edge_attr=True, create_using=nx.DiGraph),
        lambda _: igraph.Graph.DataFrame(ROADS, use_vids=False),
        lambda _: nr.Network.from_edges(ROADS),
        lambda folder: written(folder, ROADS.to_csv(index=False)),
    ],
)
def test_the_weights_can_be_chosen_or_ignored(make, tmp_path):
    graph = make(tmp_path)
    for weight, values in (("weight", [2, 3]), ("km", [5, 7.5]), (None, [1, 1])):
        network = nr.Network(graph, weight=weight)
        assert list(edges_of(network).values()) == values
        assert network.weighted == (weight is not None)
        assert nr.Network(network, directed=False).to_sparse().sum() == 2 * sum(values)
    with pytest.raises(nr.NetregError, match="'miles'"):
        nr.Network(graph, weight="miles")
    with pytest.raises(nr.NetworkError, match="name of an attribute"):
        nr.Network(graph, weight=np.ones(2))


def test_weights_that_are_ignored_may_be_anything():
    graph = nx.Graph([(0, 1, {"weight": -1}), (1, 2, {"weight": "strong"}), (2, 3, {})])
    assert nr.Network(graph, weight=None).n_edges == 3
    network = nr.Network(row_standardised()[0], weight=None)
    assert_array_equal(network.to_sparse().toarray(), EVEN)
    assert not network.directed
