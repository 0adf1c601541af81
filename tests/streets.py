"""Counts on street-like graphs, and their dense spectra."""

import numpy as np

from vignettes.support.streets import around, streets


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
