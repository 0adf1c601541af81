import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from netreg.numerics.traces import exact_traces, probe_traces


def products_of(matrices):
    return lambda block: ([m @ block for m in matrices], [m.T @ block for m in matrices])


def expected_traces(matrices):
    diagonals = np.array([np.diag(m) for m in matrices])
    squares = [[np.sum(a * b.T) for b in matrices] for a in matrices]
    return squares, [[np.sum(a * b) for b in matrices] for a in matrices], diagonals @ diagonals.T


def test_one_probe_for_each_colour_is_exact():
    rng = np.random.default_rng(0)
    matrices = [block_diag(*(rng.normal(size=(k, k)) for k in (300, 2, 40))) for _ in range(2)]
    found = exact_traces(products_of(matrices), np.r_[:300, :2, :40])
    assert_allclose(
        [found.squares, found.crosses, found.diagonal_products], expected_traces(matrices)
    )


def test_probes_do_not_take_noise_for_a_diagonal():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(1500, 1500)) / np.sqrt(1500) + 0.5 * np.eye(1500)
    found = probe_traces(products_of([matrix]), 1500, np.array([1e4]), rng, large=True)
    assert found.n_probes == 4  # whose mean has a squared length near 750, against the true 375
    assert found.diagonal_products == pytest.approx(expected_traces([matrix])[2], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("n_hubs", [2, 10])
def test_hubs_do_not_fool_a_few_probes(n_hubs):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(1500, 1500)) / np.sqrt(1500)
    matrix[:, :n_hubs] += 1 + rng.normal(size=(1500, n_hubs)) / 3
    crosses = expected_traces([matrix])[1]
    for _ in range(25 if n_hubs == 2 else 5):
        found = probe_traces(products_of([matrix]), 1500, np.array([1500.0]), rng, large=True)
        assert_allclose(found.crosses, crosses, atol=0.05 * 1500)
