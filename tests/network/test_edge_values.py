"""Attributes of the edges."""

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest

import netreg as nr

EDGES = pd.DataFrame({"source": ["a", "b", "c"], "target": ["b", "c", "a"], "v": [2.0, -3.0, 0.0]})
MATRIX = np.array([[0, 2, 0], [0, 0, -3], [0, 0, 0]])


@pytest.mark.parametrize("directed", [True, False])
def test_every_kind_of_graph_keeps_them(directed):
    kind = networkx.DiGraph if directed else networkx.Graph
    networks = [
        nr.Network.from_edges(EDGES, directed=directed),
        nr.Network(igraph.Graph.DataFrame(EDGES, directed, use_vids=False)),
        nr.Network(networkx.from_pandas_edgelist(EDGES, edge_attr="v", create_using=kind)),
    ]
    for network in networks:
        assert network.n_edges == 3
        expected = MATRIX if directed else MATRIX + MATRIX.T
        np.testing.assert_array_equal(network.to_sparse("v").toarray(), expected)


def test_a_later_change_of_the_table_does_not_reach_the_network():
    edges = EDGES.copy()
    network = nr.Network.from_edges(edges)
    edges.loc[0, "v"] = 99
    assert network.to_sparse("v")[0, 1] == 2


def test_the_weights_keep_their_own_name():
    network = nr.Network.from_edges(EDGES.assign(v=[1, 2, 3]), weight="v")
    assert network.to_sparse("v").sum() == network.to_sparse("weight").sum() == 6


def test_an_undirected_tie_may_be_listed_both_ways_with_one_value():
    both = pd.concat([EDGES, EDGES.rename(columns={"source": "target", "target": "source"})])
    matrix = nr.Network.from_edges(both, directed=False).to_sparse("v").toarray()
    np.testing.assert_array_equal(matrix, MATRIX + MATRIX.T)
    with pytest.raises(nr.NetworkError, match="repeated edge, such as a -> b"):
        nr.Network.from_edges(both.assign(v=[2, 3, 4, 9, 3, 4]), directed=False).to_sparse("v")


@pytest.mark.parametrize(
    ("edges", "name", "message"),
    [
        (EDGES, "V", "Did you mean 'v'"),
        (EDGES[["source", "target"]], "v", "They have none"),
        (EDGES.assign(v=[1, np.nan, 2]), "v", "missing.* 1 edge, such as b -> c"),
        (EDGES.assign(v=["1", "2", "many"]), "v", "c -> a, where it is 'many'"),
        (EDGES.assign(v=pd.Timestamp(2020, 1, 1)), "v", "must be real numbers"),
        (EDGES.iloc[[0, 1, 1]], "v", "1 repeated edge, such as b -> c. Aggregate"),
    ],
)
def test_faults_are_named(edges, name, message):
    with pytest.raises(nr.NetworkError, match=message):
        nr.Network.from_edges(edges).to_sparse(name)
