"""A network goes out as a table and as a graph, and comes back the same."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netreg as nr
from tests.problems import random_adjacency
from tests.saving import edges_of


@given(seed=st.integers(0, 99), directed=st.booleans(), weighted=st.booleans(), text=st.booleans())
def test_round_trips(seed, directed, weighted, text):
    matrix = np.pad(random_adjacency(12, seed, 3, directed, weighted), (0, 1))
    labels = [f"n{k}" if text else 2**60 - k for k in range(13)]
    network = nr.Network(pd.DataFrame(matrix, labels, labels), directed=directed)
    table = network.edges()
    assert len(table) == network.n_edges
    again = nr.Network.from_edges(table, labels, directed)
    for copy in (again, nr.Network(network.to_igraph()), nr.Network(network.to_networkx())):
        assert (copy.nodes.tolist(), copy.directed, copy.weighted) == (labels, directed, weighted)
        assert edges_of(copy) == edges_of(network)
    for mode in ("all", "in", "out"):
        assert network.degree(mode).tolist() == network.to_igraph().degree(mode=mode)
    assert network.degree().to_dict() == dict(network.to_networkx().degree)


def test_attributes_go_along():
    graph = nx.Graph([("b", "a", {"km": 2, "road": "M1"}), ("c", "a", {"km": 3, "road": "A5"})])
    nx.set_node_attributes(graph, {"a": 1, "b": 2, "c": 3}, "size")
    network = nr.Network(graph)
    assert nx.utils.graphs_equal(network.to_networkx(), graph)
    assert network.to_igraph().vs["size"] == [2, 1, 3]
    assert network.to_igraph().es["road"] == ["M1", "A5"]
    assert nr.Network(graph, weight="km").edges().columns.tolist()[2:] == ["weight", "road"]


def test_a_repeated_edge_keeps_the_attributes_that_agree():
    table = pd.DataFrame({"source": [1, 2, 3, 3], "target": [2, 1, 1, 3], "km": [5, 5, 6, 9]})
    edges = nr.Network.from_edges(table.assign(day=[1, 2, 3, 4]), directed=False).edges()
    assert edges.to_dict("list") == {"source": [1, 1], "target": [2, 3], "km": [5, 6]}


def test_what_goes_out_is_a_copy():
    network = nr.Network.from_edges([("a", "b", 2.0)])
    table = network.edges()
    table.loc[0, "weight"] = 9
    assert edges_of(network) == {("a", "b"): 2}
    assert "name" not in nr.Network(1 - np.eye(3)).to_igraph().vs.attributes()
    with pytest.raises(nr.NetworkError, match="mode='both'"):
        network.degree("both")


@pytest.mark.parametrize("options", [{"directed": False}, {"weight": None}])
def test_a_rebuilt_network_does_not_lose_its_periods_in_silence(options):
    table = pd.DataFrame({"source": [1, 1, 2], "target": [2, 2, 3], "year": [2000, 2001, 2001]})
    with pytest.warns(nr.DataWarning, match="without the edges' 'year'"):
        nr.Network(nr.Network(table), **options)
    assert "year" in nr.Network(nr.Network(table[1:]), **options).edges()


def test_periods_that_list_a_pair_both_ways():
    table = pd.DataFrame({"source": [1, 2], "target": [2, 1], "weight": [1, 5], "year": [1, 2]})
    with pytest.raises(nr.NetworkError, match="ends in the same order"):
        nr.Network(table, directed=False)
    assert nr.Network(table.assign(source=1, target=2), directed=False).n_edges == 1
