"""Networks for the benchmarks of the graph GLM. All are undirected, with mean degree 10."""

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


def covariate_problem(n, seed=1):
    """A normal x and five levels of z. Random pairs are kept with odds that follow FORMULA."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(5, size=n)}).rename_axis("id")
    x, effect, found = data.x.to_numpy(), LEVELS[data.z], []
    while sum(len(part) for part in found) < 5 * n:
        i, j = rng.integers(n, size=(2, 5 * n))
        kept = 30 * rng.random(5 * n) < np.exp(SLOPE * x[i] * x[j] + effect[i] + effect[j])
        found.append(np.column_stack([i, j])[kept])
    return data, from_pairs(*np.vstack(found)[: 5 * n].T, data)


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
