"""Panels, groups and missing outcomes for the tests and the studies, drawn without netreg."""

import numpy as np
import pandas as pd
from scipy import sparse, spatial

import netreg as nr

IDS = {"id": "id", "time": "time"}
STATIC = "y ~ W(y) + x1 + x2 | id + time"
DYNAMIC = "y ~ W(y) + lag(y) + W(lag(y)) + x1 + x2 | id + time"
SLOPES = {"x1": 1, "x2": -0.5}


def triangulation(n, seed=0):
    """A map: the Delaunay neighbours of random points."""
    corners = spatial.Delaunay(np.random.default_rng(seed).random((n, 2))).simplices
    sides = np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]])
    return nr.Network.from_edges(np.unique(np.sort(sides), axis=0), range(n), directed=False)


def mean_among(adjacency, present):
    """The row-normalised weights of the neighbours who are present."""
    matrix = adjacency if present.all() else adjacency @ sparse.diags_array(present * 1.0)
    return sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-300)) @ matrix


def through(w, effect, right):
    """Solve (I - effect w) y = right."""
    y = right
    for _ in range(int(np.log(1e-11) / np.log(abs(effect))) + 1 if effect else 0):
        y = right + effect * (w @ y)
    return y


def presence(kind, n, periods, rng):
    """Nodes stay throughout; miss 15% of their rows; or may enter late and leave early."""
    if kind == "holes":
        present = rng.random((periods, n)) > 0.15
        present[rng.integers(periods, size=n), np.arange(n)] |= ~present.any(axis=0)
        return present
    late, early = rng.integers(0, 3, (2, n)) * (rng.random((2, n)) < 0.4 * (kind == "spells"))
    return (np.arange(periods)[:, None] >= late) & (np.arange(periods)[::-1, None] >= early)


def draw_panel(
    network,
    periods,
    rng,
    rho=0.4,
    gamma=0.0,
    delta=0.0,
    lam=0.0,
    kind="balanced",
    serial=0.0,
    shocks=1.0,
    sd=1.0,
):
    """Draw with node and period effects, of which x1 holds some, after a run-in of 20 periods.

    A node that is absent goes on, unseen and followed by nobody.
    """
    n, adjacency = network.n_nodes, network.to_sparse().astype(float)
    run_in = 20 * bool(gamma or delta or serial)
    present = np.vstack([np.ones((run_in + 1, n), bool), presence(kind, n, periods, rng)])
    own, y, e, tables = rng.normal(size=n), np.zeros(n), np.zeros(n), []
    for t in range(1, len(present)):
        x = rng.normal(size=(n, 2)) + np.outer(own, [0.5, 0])
        w, e = mean_among(adjacency, present[t]), serial * e + sd * rng.normal(size=n)
        right = own + shocks * rng.normal() + x @ [1, -0.5] + through(w, lam, e) + gamma * y
        if delta:
            right += delta * (mean_among(adjacency, present[t] & present[t - 1]) @ y)
        y = through(w, rho, right)
        if t > run_in:
            columns = {"id": network.nodes, "time": 2000 + t - run_in, "y": y}
            tables.append(pd.DataFrame(columns | {"x1": x[:, 0], "x2": x[:, 1]})[present[t]])
    return pd.concat(tables, ignore_index=True)


def draw_groups(network, rooms, rng, rho=0.4, lam=0.0):
    """Draw one period, with an effect for each group."""
    x, w = rng.normal(size=(len(rooms), 2)), mean_among(network.to_sparse(), rooms == rooms)
    effects = rng.normal(size=rooms.max() + 1)[rooms]
    right = effects + x @ [1, -0.5] + through(w, lam, rng.normal(size=len(x)))
    columns = {"y": through(w, rho, right), "x1": x[:, 0], "x2": x[:, 1], "room": rooms}
    return pd.DataFrame(columns, network.nodes)


def draw_incomplete(network, rng, rho=0.4, lam=0.0, theta=0.0, share=0.3):
    """Draw one period, and lose outcomes at random; more often where x2 is large."""
    n = network.n_nodes
    x, w = rng.normal(size=(n, 2)), mean_among(network.to_sparse(), np.ones(n, bool))
    right = 1 + x @ [1, -0.5] + theta * (w @ x[:, 0]) + through(w, lam, rng.normal(size=n))
    y = through(w, rho, right)
    y[np.argsort(-x[:, 1] - 3 * rng.normal(size=n))[: round(share * n)]] = np.nan
    return pd.DataFrame({"y": y, "x1": x[:, 0], "x2": x[:, 1]}, network.nodes)


def labelled(matrix):
    """A directed network whose nodes have the labels 0, 1, 2 and so on."""
    entries = sparse.coo_array(matrix)
    edges = pd.DataFrame({"source": entries.row, "target": entries.col, "weight": entries.data})
    return nr.Network.from_edges(edges, range(matrix.shape[0]))


def stacked(data, network):
    """The adjacency matrix among a long table's rows, in their order."""
    node, time = network.nodes.get_indexer(data["id"]), data["time"].to_numpy()
    return network.to_sparse().toarray()[np.ix_(node, node)] * (time[:, None] == time)


def earlier(data, steps=1):
    """The matrix that leads from each row to the same node some periods before."""
    node, time = data["id"].to_numpy(), data["time"].to_numpy()
    return 1.0 * ((node[:, None] == node) & (time[:, None] == time + steps))


def dummies(data, *columns):
    """A full-rank basis of the dummies of some columns."""
    whole = np.hstack([pd.get_dummies(data[name]).to_numpy(float) for name in columns])
    left, sizes, _ = np.linalg.svd(whole, full_matrices=False)
    return left[:, sizes > 1e-8]
