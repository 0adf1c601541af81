"""Networks and data for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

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
    return nodes, nr.Network.from_edges(pd.read_csv(folder / "edges.csv"), nodes.index, directed)
