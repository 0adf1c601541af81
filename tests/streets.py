"""Street-like graphs, counts on them, and their dense spectra."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import Delaunay

import netreg as nr


def streets(n, seed=0, n_edges=None):
    """Random junctions, joined by a spanning tree and some more short, uncrossed streets."""
    rng = np.random.default_rng(seed)
    xy = rng.random((n, 2))
    corners = np.sort(Delaunay(xy).simplices, axis=1)
    pairs = np.unique(np.r_[corners[:, :2], corners[:, 1:], corners[:, ::2]], axis=0)
    length = np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1)
    tree = minimum_spanning_tree(sparse.csr_array((length, pairs.T), shape=(n, n)))
    priority = np.where(
        sparse.csr_array(tree)[*pairs.T] > 0, 0, length * rng.uniform(0.3, 1, len(length))
    )
    kept = np.argsort(priority)[: n_edges or int(1.42 * n)]
    edges = pd.DataFrame(pairs[kept], columns=["source", "target"]).assign(length=length[kept])
    nodes = pd.DataFrame(xy, columns=["east", "north"]).rename_axis("id")
    return nodes, nr.Network.from_edges(edges, nodes.index, directed=False)


def around(network, node, size):
    """The positions of the nodes that a breadth-first search meets first."""
    return breadth_first_order(network.to_sparse(), node, return_predecessors=False)[:size]


def city(n, n_edges=None, seed=0, zone_size=40, n_zones=3, dispersion=0.0):
    """Return the nodes and the streets. Hot zones are breadth-first balls, with rates that vary.

    The intercept and the effect of a vary; b and c have constant effects.
    """
    data, network = streets(n, seed, n_edges)
    rng = np.random.default_rng([seed, 1])
    data[["a", "b", "c"]] = rng.normal(size=(n, 3))
    phases = rng.uniform(0, 2 * np.pi, 2)
    data["slope"] = 0.3 + 0.4 * np.sin(4 * data.east + phases[0]) * np.cos(3 * data.north)
    eta = 0.5 * np.cos(5 * data.north + phases[1]) + data.slope * data.a + 0.4 * data.b
    data["zone"] = 0
    for zone in range(1, n_zones + 1):
        data.loc[around(network, rng.integers(n), zone_size), "zone"] = zone
    data["rate"] = np.where(data.zone > 0, np.exp(eta + 2), 0.5) if n_zones else np.exp(eta + 0.5)
    spread = rng.gamma(1 / dispersion, dispersion, n) if dispersion else 1
    data["y"] = rng.poisson(data.rate * spread)
    return data, network


def spectrum(network):
    """The dense Laplacian, its eigenvalues and its unit eigenvectors."""
    adjacency = network.to_sparse().toarray()
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    return laplacian, *np.linalg.eigh(laplacian)
