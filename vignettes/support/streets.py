"""Street-like graphs, which stand in for the map of a city."""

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
