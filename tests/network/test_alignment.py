import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from tests.problems import FORMULA

CRIME = "CRIME ~ W(CRIME) + INC"


def test_ids_may_be_a_column_of_another_numeric_type(columbus):
    data, network = columbus
    shuffled = data.sample(frac=1, random_state=0).reset_index().astype({"id": float})
    fit = nr.sar(CRIME, shuffled, network, id="id").fit()
    assert_allclose(fit.params, nr.sar(CRIME, data, network).fit().params)
    assert list(fit.resid.index) == list(shuffled["id"])


def test_tuples_match_a_multiindex():
    graph = nx.grid_2d_graph(6, 6)
    index = pd.MultiIndex.from_tuples(graph)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(36, 2)), index, ["y", "x"])
    by_position = nr.sar(FORMULA, data, nx.to_numpy_array(graph)).fit()
    assert_allclose(nr.sar(FORMULA, data[::-1], graph).fit().params, by_position.params)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop([3, 7]), "No row for 2 nodes: 3, 7"),
        (lambda d: d.reindex([*d.index, 99]), r"No node for 1 row: 99\. If they are isolates"),
        (lambda d: d.reset_index(), r'No node for 1 row: 0.*No row for 1 node: 49.*id="column"'),
        (lambda d: d.rename(index=str), "and 44 more.*differ only in type"),
        (lambda d: d.rename(index={2: 1}), "repeated in the data's index: 1"),
        (lambda d: d.rename(index={2: np.nan}), "missing, at positions 1"),
    ],
)
def test_ids_that_do_not_match(columbus, change, message):
    data, network = columbus
    with pytest.raises(nr.NetworkError, match=message):
        nr.sar(CRIME, change(data), network)


def test_an_edge_to_an_unknown_node():
    with pytest.raises(nr.NetworkError, match="not among the nodes: 'c'"):
        nr.Network.from_edges([("a", "c")], nodes=["a", "b"])


def test_a_matrix_of_another_size(small):
    data, matrix = small
    with pytest.raises(nr.NetworkError, match=r"59 rows.* 60 nodes"):
        nr.sar(FORMULA, data[1:], matrix)


@pytest.mark.parametrize("first", [0, 1])
def test_sorted_rows_beside_an_unlabelled_network_draw_a_warning(small, first):
    data, matrix = small
    with pytest.warns(nr.DataWarning, match="matched to nodes by position"):
        nr.sar(FORMULA, data.set_axis(data.index + first).sort_values("x"), matrix)


def test_ids_cannot_match_an_unlabelled_network(columbus):
    data, network = columbus
    with pytest.warns(nr.DataWarning, match="by position and not by 'id'"):
        nr.sar(CRIME, data.reset_index(), network.to_sparse(), id="id")


@pytest.mark.parametrize("attribute", ["id", "_nx_name"])
def test_igraph_labels_under_other_names(columbus, attribute):
    data, network = columbus
    graph = igraph.Graph.Adjacency(network.to_sparse().toarray().tolist())
    graph.vs[attribute] = list(data.index)
    fit = nr.sar(CRIME, data.sort_values("INC").reset_index(), graph, id="id").fit()
    assert_allclose(fit.params, nr.sar(CRIME, data, network).fit().params)


def test_default_ids_of_libpysal_beside_sorted_rows_draw_a_warning(columbus):
    data = columbus[0].reset_index(drop=True).sort_values("INC")
    weights = libpysal.weights.KNN.from_array(data[["X", "Y"]].to_numpy(), k=4)
    with pytest.warns(nr.DataWarning, match="default ids"):
        nr.sar(CRIME, data, weights)


def test_ids_from_one_do_not_slip_onto_row_numbers_when_the_last_node_is_alone(columbus):
    data, network = columbus
    edges = pd.DataFrame(
        np.argwhere(network.to_sparse().toarray()) + 1, columns=["source", "target"]
    )
    with pytest.raises(nr.NetworkError, match="pass id='id'"):
        nr.sar(CRIME, data.reset_index(), edges[edges.max(axis=1) < 49])


def test_row_numbers_do_not_silently_beat_an_id_column(small):
    data, matrix = small
    graph = nx.from_numpy_array(matrix, create_using=nx.DiGraph)
    shuffled = data.sort_values("x").reset_index(names="id")
    with pytest.raises(nr.NetworkError, match="pass id='id'"):
        nr.sar(FORMULA, shuffled, graph)
    with pytest.warns(nr.DataWarning, match="pass id='user'"):
        nr.sar(FORMULA, shuffled.rename(columns={"id": "user"}), graph)
    fit = nr.sar(FORMULA, shuffled, graph, id="id").fit()
    assert_allclose(fit.params, nr.sar(FORMULA, data, matrix).fit().params)


def test_bad_arguments(columbus):
    data, network = columbus
    for arguments, options, message in [
        ((data,), {}, "No network"),
        ((network, data), {}, r"\(formula, data, network\)"),
        ((data, {"my net": network}), {}, "cannot name one"),
        ((data, network), {"id": "inc"}, "Did you mean 'INC'"),
        ((data, network), {"id": ["INC"]}, "name of one column"),
        ((data, network), {"normalize": "W"}, "'row', 'spectral', 'none'"),
        ((data, network), {"missing": "omit"}, "'raise', 'drop'"),
    ]:
        with pytest.raises(nr.NetregError, match=message):
            nr.sar(CRIME, *arguments, **options)


def test_ids_that_count_from_one_are_not_taken_for_row_numbers_in_silence(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), columns=["y", "x"])
    edges = pd.DataFrame({"source": range(1, 11), "target": range(2, 12)})  # node 12 is alone
    edges.to_csv(path := tmp_path / "edges.csv", index=False)
    data["pupil"] = range(1, 13)
    for network in (edges, path):
        with pytest.warns(nr.DataWarning, match="pass id='pupil'"):
            nr.sar("y ~ W(x)", data, network).fit()
        nr.sar("y ~ W(x)", data, network, id="pupil").fit()
    nr.sar("y ~ W(x)", data, edges - 1).fit()
    with pytest.raises(nr.NetworkError, match="first add 1 to the data's index"):
        nr.sar("y ~ W(x)", data, nr.Network.from_edges(edges))


def test_the_id_of_a_network_is_one_name():
    with pytest.raises(nr.NetworkError, match="one vertex attribute"):
        nr.Network(nx.path_graph(3), id=["user"])
