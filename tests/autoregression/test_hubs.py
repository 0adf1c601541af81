"""Least squares where hubs bend its objective, against a dense search over a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netreg as nr

N, N_HUBS, N_SAMPLED = 3000, 6, 400
GRID = np.arange(-0.6, 0.9, 0.001)


def with_fans(rho, seed):
    """Beyond the sample, each node follows one of the sample's hubs and nobody else."""
    rng, nodes = np.random.default_rng(seed), np.arange(N)
    followed = np.where(nodes < N_SAMPLED, (nodes + 1) % N_SAMPLED, nodes % N_HUBS)
    w = sparse.csr_array((np.ones(N), (nodes, followed)), shape=(N, N))
    y = sparse.linalg.spsolve(sparse.eye_array(N, format="csr") - rho * w, rng.normal(size=N))
    crawl = nr.crawl(w, nodes[:N_SAMPLED])
    fit = nr.sar("y ~ W(y) - 1", pd.DataFrame({"y": y}), crawl).fit()
    lag, back, both, size = (v[:N_SAMPLED, None] for v in (w @ y, y @ w, w @ y @ w, w.sum(axis=0)))
    errors = (y[:N_SAMPLED, None] - GRID * (lag + back) + GRID**2 * both) / (1 + GRID**2 * size)
    return fit, np.sum(errors**2, axis=0)


pytestmark = pytest.mark.filterwarnings("ignore:The crawl runs through")


def test_a_false_minimum_near_zero_is_passed():
    traps = 0
    for seed in range(20):
        fit, loss = with_fans(0.3, seed)
        assert fit.params.item() == pytest.approx(GRID[loss.argmin()], abs=0.001)
        traps += np.any(np.diff(loss[(GRID > 0) & (np.arange(len(GRID)) < loss.argmin())]) > 0)
    assert traps >= 5


@pytest.mark.slow
def test_the_search_converges_where_the_objective_bends():
    for seed in range(40):
        fit, loss = with_fans(0.0, seed)
        assert fit.converged
        assert fit.params.item() == pytest.approx(GRID[loss.argmin()], abs=0.001)
