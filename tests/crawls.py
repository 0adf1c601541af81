"""Networks behind functions, and comparisons of crawls."""

from collections import Counter

import numpy as np
import pandas as pd

import netreg as nr


class Service:
    """An edge table behind two functions that count their calls, and can be made to fail."""

    def __init__(self, edges):
        self.edges, self.calls, self.failures = edges, Counter(), {}
        self.pair = (self.followers, self.followees)

    def followers(self, node):
        self._count("followers", node)
        return self.edges.source[(self.edges.target == node) & (self.edges.get("weight", 1) > 0)]

    def followees(self, node):
        self._count("followees", node)
        rows = self.edges[self.edges.source == node]
        return rows.groupby("target").weight.sum().to_dict() if "weight" in rows else rows.target

    def _count(self, kind, node):
        if failure := self.failures.pop(self.calls.total(), None):
            raise failure
        self.calls[kind, node] += 1


def messy_edges(n=120, weighted=False, text=False, seed=0):
    """A table in which every node has an edge, with self-loops, repeats and zero weights."""
    rng = np.random.default_rng(seed)
    ends = np.r_[np.c_[np.arange(n), rng.integers(n, size=n)], rng.integers(n, size=(n, 2))]
    ends = np.r_[ends, ends[:20], np.c_[np.arange(20), np.arange(20)]]
    edges = pd.DataFrame(ends * 7 + 3, columns=["source", "target"])
    if text:
        edges = "user" + edges.astype(str)
    if weighted:
        edges["weight"] = rng.integers(0, 8, len(edges)) / 2
    return edges


def data_for(network, seed=0):
    """Two responses, two covariates and a factor."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(network.n_nodes, 2)), network.nodes, ["x", "u"])
    data["z"] = rng.choice(["a", "b", "c"], network.n_nodes)
    for name in ("y", "y2"):
        params = {"Intercept": 1, "x": 2, f"W({name})": 0.3}
        formula = f"{name} ~ W({name}) + x"
        data[name] = nr.simulate.response(formula, data, network, params=params, seed=rng)
    return data.rename_axis("node")


def assert_same_crawl(found, expected):
    assert list(found.layers.items()) == list(expected.layers.items())
    for name, network in expected._sample.networks.items():
        other = found._sample.networks[name]
        assert (other.directed, other.weighted) == (network.directed, network.weighted)
        assert (other.to_sparse() != network.to_sparse()).nnz == 0


def assert_same_fit(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found.params, expected.params, atol=tolerance)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=tolerance)
