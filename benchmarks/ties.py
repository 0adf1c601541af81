"""Networks for the benchmarks of the graph GLM. Most are undirected, with mean degree 10."""

import numpy as np
import pandas as pd

import netreg as nr

FORMULA = "g ~ node(x, '*') + node.factor(z, '+')"
SLOPE, LEVELS = 0.2, np.array([0, 0.2, -0.2, 0.4, -0.4])


def from_pairs(source, target, data):
    edges = pd.DataFrame(
        {"source": np.minimum(source, target), "target": np.maximum(source, target)}
    )
    edges = edges[edges.source != edges.target].drop_duplicates()
    return nr.Network.from_edges(edges, data.index, directed=False)


def covariate_problem(n, seed=1, ties_a_node=5):
    """A normal x and five levels of z. Random pairs are kept with odds that follow FORMULA."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(5, size=n)}).rename_axis("id")
    x, effect, found = data.x.to_numpy(), LEVELS[data.z], []
    while sum(len(part) for part in found) < ties_a_node * n:
        i, j = rng.integers(n, size=(2, 5 * n))
        kept = 30 * rng.random(5 * n) < np.exp(SLOPE * x[i] * x[j] + effect[i] + effect[j])
        found.append(np.column_stack([i, j])[kept])
    return data, from_pairs(*np.vstack(found)[: ties_a_node * n].T, data)


def community_problem(n, n_classes, seed=1):
    """Classes of lognormal sizes, inside which four ties in five fall."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(0, 0.6, n_classes)
    z = rng.choice(n_classes, n, p=shares / shares.sum())
    members, sizes = np.argsort(z), np.bincount(z)
    i = rng.integers(n, size=int(5.05 * n))
    inside = members[(np.cumsum(sizes) - sizes)[z[i]] + rng.integers(sizes[z[i]])]
    j = np.where(rng.random(len(i)) < 0.8, inside, rng.integers(n, size=len(i)))
    data = pd.DataFrame({"z": z}).rename_axis("id")
    return data, from_pairs(i, j, data)


def degree_problem(n, seed=1):
    """The beta model, with effects of standard deviation 0.4."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(0, 0.4, n)
    data = pd.DataFrame(index=pd.RangeIndex(n, name="id"))
    return data, from_pairs(*rng.choice(n, (2, 5 * n), p=shares / shares.sum()), data)


def mutual_problem(n, seed=1):
    """Directed, with ten ties a node. Two in five are reciprocated."""
    data, network = covariate_problem(n, seed, 8)
    pairs, rng = network.edges().to_numpy(), np.random.default_rng(seed)
    state = rng.choice(3, len(pairs), p=[0.375, 0.375, 0.25])
    ends = np.vstack([pairs[state != 0], pairs[state != 1, ::-1]])
    return data, nr.Network.from_edges(ends, data.index, directed=True)


def distance_problem(n, seed=1):
    """Random pairs, kept with the odds exp(-|x_i - x_j| + [z_i = z_j])."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(5, size=n)}).rename_axis("id")
    x, z, found = data.x.to_numpy(), data.z.to_numpy(), []
    while sum(len(part) for part in found) < 5 * n:
        i, j = rng.integers(n, size=(2, 5 * n))
        kept = rng.random(5 * n) < np.exp(-np.abs(x[i] - x[j]) - (z[i] != z[j]))
        found.append(np.column_stack([i, j])[kept])
    return data, from_pairs(*np.vstack(found)[: 5 * n].T, data)


def gravity_problem(n, n_pairs, seed=1):
    """Flows between places in a square, with a quarter of them zero and five covariates."""
    rng = np.random.default_rng(seed)
    i, j = np.divmod(np.sort(rng.choice(n * n, int(n_pairs * (1 + 2 / n)), replace=False)), n)
    i, j = i[i != j][:n_pairs], j[i != j][:n_pairs]
    place, (sent, received) = rng.random((n, 2)), rng.normal(0, 1.5, (2, n))
    flows = pd.DataFrame({"source": i, "target": j})
    flows["km"] = 10 + 10_000 * np.linalg.norm(place[i] - place[j], axis=1)
    flows[list("abcd")] = 1 * (rng.random((len(i), 4)) < [0.05, 0.1, 0.2, 0.4])
    eta = 8 + sent[i] + received[j] - np.log(flows.km) + flows[list("abcd")] @ [0.4, 0.3, 0.2, -0.1]
    flows["value"] = np.exp(eta) * rng.gamma(1, size=len(i)) * (rng.random(len(i)) < 0.75)
    return pd.DataFrame(index=pd.RangeIndex(n, name="id")), flows
