"""Networks and data for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

import netreg as nr
from netreg.network.normalise import weight_matrix
from tests import dense

FORMULA = "y ~ W(y) + x"


TESTS = Path(__file__).parent


def random_adjacency(n, seed, degree=4, directed=True, weighted=False):
    """A dense matrix in which node 0 is an isolate."""
    rng = np.random.default_rng(seed)
    matrix = (rng.random((n, n)) < degree / n) * (rng.uniform(0.5, 3, (n, n)) if weighted else 1.0)
    if not directed:
        matrix = np.triu(matrix) + np.triu(matrix).T
    np.fill_diagonal(matrix, 0)
    matrix[0] = matrix[:, 0] = 0
    return matrix


def draw(adjacencies, rho, seed, normalize="row", skewed=False):
    """Draw y = 1 + x + lags + e by a dense solve, without netreg."""
    rng = np.random.default_rng([seed, 99])
    n = len(adjacencies[0])
    x = rng.normal(size=n)
    errors = rng.exponential(size=n) - 1 if skewed else rng.normal(size=n)
    s = dense.filter_matrix([dense.normalised(a, normalize) for a in adjacencies], rho)
    return pd.DataFrame({"y": np.linalg.solve(s, 1 + x + errors), "x": x})


def draw_large(network, rho, seed=1):
    data = pd.DataFrame({"x": np.random.default_rng(seed).normal(size=network.n_nodes)})
    params = {"Intercept": 1, "x": 1, "W(y)": rho}
    return data.assign(y=nr.simulate.response(FORMULA, data, network, params=params, seed=seed))


def weights_of(graph, normalize="row"):
    return weight_matrix(nr.Network(graph), normalize)


def lattice(side):
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return nr.Network(sparse.kronsum(path, path))


def delaunay(n, seed=1):
    """The triangulation of random points in a square, which are numbered in no useful order."""
    triangles = Delaunay(np.random.default_rng(seed).random((n, 2))).simplices
    sides = np.concatenate([triangles[:, [k, k - 1]] for k in range(3)])
    return nr.Network.from_edges(np.unique(np.sort(sides), axis=0), range(n), directed=False)


def nearest(n, k, seed=1):
    """A directed map: each random point follows the k nearest."""
    points = np.random.default_rng(seed).random((n, 2))
    followed = KDTree(points).query(points, k + 1)[1][:, 1:]
    return nr.Network.from_edges(np.c_[np.arange(n).repeat(k), followed.ravel()], range(n), True)


def towns(n, seed=1):
    """A distance band. An eighth of the points lie in six towns, where degrees pass one hundred."""
    rng = np.random.default_rng(seed)
    points, crowd = rng.random((n, 2)), n // 8
    centres = rng.random((6, 2))[rng.integers(6, size=crowd)]
    points[:crowd] = centres + rng.normal(size=(crowd, 2)) * 1.3 / np.sqrt(n)
    pairs = KDTree(points).query_pairs(1.5 / np.sqrt(n), output_type="ndarray")
    return nr.Network.from_edges(pairs, range(n), directed=False)


def followed_by_rank(n, degree=10, directed=True, seed=1):
    """Each edge leads from a random node to one that is drawn in proportion to rank^-0.8."""
    rng, shares = np.random.default_rng(seed), np.arange(1, n + 1) ** -0.8
    target = rng.permutation(n)[rng.choice(n, degree * n, p=shares / shares.sum())]
    edges = np.c_[rng.integers(n, size=degree * n), target]
    return nr.Network.from_edges(edges, range(n), directed)


def cycles(n, length):
    node = np.arange(n)
    return nr.Network.from_edges(np.c_[node, node - node % length + (node + 1) % length])


def with_hubs(network, n_hubs, followers, seed=0):
    """Make each of the first nodes a hub."""
    rng, edges = np.random.default_rng(seed), network.to_sparse().tocoo()
    fans = [rng.choice(network.n_nodes, followers, replace=False) for _ in range(n_hubs)]
    source = np.concatenate([edges.row, *fans])
    target = np.concatenate([edges.col, np.repeat(np.arange(n_hubs), followers)])
    return nr.Network.from_edges(np.c_[source, target], network.nodes, network.directed)


def classes(count=40, friends=3, seed=0):
    """Classes of 5 to 15 pupils, each of whom names some classmates. Return them and the ties."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(count), rng.integers(5, 16, count))
    nodes = np.arange(len(labels))
    edges = [
        (i, j)
        for i in nodes
        for j in rng.choice(nodes[(labels == labels[i]) & (nodes != i)], friends, replace=False)
    ]
    return labels, nr.Network.from_edges(np.array(edges), nodes)


ERRORS = ("equal", "degree", "1 / degree", "rising with x", "skewed")


def unequal_errors(kind, network, x, rng):
    """Independent errors whose variances average one, of one of the kinds in ERRORS."""
    if kind == "skewed":
        return rng.exponential(size=len(x)) - 1
    matrix = network.to_sparse() != 0
    degree = np.maximum(matrix.sum(axis=0) + matrix.sum(axis=1), 1)
    variances = dict(zip(ERRORS, [1 + 0 * x, degree, 1 / degree, np.exp(x)], strict=False))[kind]
    return np.sqrt(variances / variances.mean()) * rng.normal(size=len(x))


def solved(network, effect, right):
    """Solve (I - effect W) y = right for the row-normalised W, without netreg's solvers."""
    matrix = network.to_sparse().astype(float)
    w, y = sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-300)) @ matrix, right
    for _ in range(int(np.log(1e-12) / np.log(max(abs(effect), 0.1)))):
        y = right + effect * (w @ y)
    return y


def distance(fit, exact):
    """The largest difference of the coefficients, in standard errors."""
    return np.max(np.abs(fit.params.to_numpy() - exact.params.to_numpy()) / exact.bse.to_numpy())


def load(name, directed):
    """The nodes and the network of a reference case."""
    if name == "columbus":
        return nr.datasets.columbus()
    folder = TESTS / "data" / name
    if not folder.exists():
        folder = TESTS.parents[1] / "shared" / "data" / name
    if not folder.exists():
        pytest.skip(f"{name} may not be redistributed, and ../shared is absent")
    nodes = pd.read_csv(folder / "nodes.csv", index_col="id")
    edges = pd.read_csv(folder / "edges.csv")
    return nodes, nr.Network.from_edges(edges, nodes.index.unique(), directed)
