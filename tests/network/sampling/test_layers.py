"""The three steps of a crawl, and what it says about itself."""

import numpy as np
import pytest

import netreg as nr
from tests.crawls import Service, data_for, messy_edges
from tests.problems import FORMULA, random_adjacency, with_hubs


def test_each_node_is_in_the_first_layer_that_applies():
    edges = ["fs", "se", "fi", "ms", "sm", "fe", "ex", "xf", "ix", "yi"]
    sample = nr.crawl(nr.Network.from_edges([tuple(edge) for edge in edges]), ["s"])
    expected = {"s": "sampled", "f": "follower", "m": "follower", "e": "followee", "i": "indirect"}
    assert sample.layers.to_dict() == expected
    assert sample.needed.tolist() == list(expected)
    assert sample.needed_covariates.tolist() == ["s", "f", "m"]
    assert "1 sampled node, as given; 2 followers, 1 followee, 1 indirect; 5 nodes" in repr(sample)


def test_a_follower_in_one_network_is_read_in_all():
    a, b = (random_adjacency(300, seed, degree=1.5) for seed in (1, 2))
    chosen = np.arange(300) % 30 == 1
    inner = chosen | ((a + b) @ chosen > 0)
    sample = nr.crawl({"a": a, "b": b}, np.flatnonzero(chosen))
    assert set(sample.needed_covariates) == set(np.flatnonzero(inner))
    assert set(sample.needed) == set(np.flatnonzero(inner | (inner @ (a + b) > 0)))


@pytest.mark.parametrize("directed", [True, False])
def test_the_induced_subgraph(directed):
    matrix = random_adjacency(80, 1, degree=8, directed=directed, weighted=True)
    nodes = np.random.default_rng(0).permutation(80)[:30]
    induced = nr.crawl(matrix, nodes).induced()
    assert (induced.nodes.tolist(), induced.directed) == (nodes.tolist(), directed)
    assert np.array_equal(induced.to_sparse().toarray(), matrix[np.ix_(nodes, nodes)])
    assert list(nr.crawl({"a": matrix, "b": matrix.T}, nodes).induced()) == ["a", "b"]


@pytest.fixture
def hubs():
    return with_hubs(nr.simulate.erdos_renyi(2000, 2 / 2000, seed=1), 1, 900)


def test_a_crawl_through_a_hub_says_so(hubs):
    with pytest.warns(nr.DataWarning, match=r"1 hub \(0; .* covers most of the network"):
        sample = nr.crawl(hubs, range(60))
    assert "covers most of the network" in nr.sar(FORMULA, data_for(hubs), sample).fit().notes[0]
    assert len(nr.crawl(hubs, range(1, 60)).needed) < 1000  # and no warning


def test_hubs_are_noticed_where_the_size_of_the_network_is_unknown(hubs):
    matrix = hubs.to_sparse()
    pair = (lambda i: matrix[:, [i]].nonzero()[0], lambda i: matrix[[i]].indices)
    with pytest.warns(nr.DataWarning, match="1 hub .* bring in most of its"):
        nr.crawl(pair, range(30))
    with pytest.warns(nr.DataWarning, match="covers most of the network"):
        nr.crawl(pair, range(30), population=range(2000))


def test_wide_cover_without_hubs_is_only_a_note():
    network = nr.simulate.erdos_renyi(500, 6 / 500, seed=1)
    fit = nr.sar(FORMULA, data_for(network), nr.crawl(network, size=60)).fit()
    assert fit.notes[0].startswith("The crawl covers most of the network")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "in one way"),
        ({"nodes": [3], "size": 2}, "in one way"),
        ({"nodes": [3], "design": "snowball"}, "in one way"),
        ({"size": 5, "design": "bfs"}, "Choose from 'srs', 'snowball', 'mhrw'"),
        ({"size": 0.1}, "whole number"),
        ({"size": 5, "starts": 0}, "whole number"),
        ({"size": 5, "max_requests": -1}, "whole number"),
        ({"size": 121}, "more than the 120 nodes"),
        ({"size": 121, "design": "snowball"}, "more than the 120 nodes"),
        ({"size": 121, "design": "mhrw"}, "more than the 120 nodes"),
        ({"nodes": []}, "no ids"),
        ({"nodes": 20}, "Expected ids"),
        ({"nodes": [3, 3]}, "repeated"),
        ({"nodes": [3, 4]}, "no node for 1 id: 4"),
        ({"nodes": ["3"]}, "differ only in type"),
        ({"nodes": [3], "directed": False}, "is a directed network"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.crawl(nr.Network.from_edges(messy_edges()), **options)


def test_bad_sources():
    edges = messy_edges()
    with pytest.raises(nr.NetworkError, match="two functions"):
        nr.crawl(Service(edges).followers, [3])
    with pytest.raises(nr.NetworkError, match="some have none"):
        nr.crawl({"a": edges, "b": random_adjacency(120, 1)}, [3])
    with pytest.raises(nr.NetworkError, match="No edge touches"):
        nr.crawl(edges, [4, 5])
