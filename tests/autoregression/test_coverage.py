"""Short simulations of 95% intervals. benchmarks/interval_coverage.py has the long ones.

Each has 1,500 intervals, so that 0.93 to 0.97 is over three Monte Carlo errors each way.
"""

import numpy as np
import pytest

import netreg as nr
from tests.problems import FORMULA, draw

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")]


def assert_coverage(network, fits, skewed=False):
    matrix, covered = network.to_sparse().toarray(), []
    for seed in range(500):
        model = nr.sar(FORMULA, draw([matrix], [0.4], seed, skewed=skewed), network)
        intervals = np.array([model.fit(**options).conf_int() for options in fits])
        covered.append((intervals[..., 0] < [1, 1, 0.4]) & (intervals[..., 1] > [1, 1, 0.4]))
    for options, rates in zip(fits, np.mean(covered, axis=0), strict=True):
        assert 0.93 <= rates.mean() <= 0.97, options
        assert rates[-1] > 0.92, options


@pytest.mark.parametrize(("skewed", "cov_type"), [(False, "nonrobust"), (True, "qmle")])
def test_qmle_and_lse_cover(skewed, cov_type):
    network = nr.simulate.erdos_renyi(150, 4 / 150, directed=False, seed=0)
    assert_coverage(network, [{"cov_type": cov_type}, {"method": "lse"}], skewed)


def test_nlse_covers_where_ties_are_rarely_mutual():
    assert_coverage(nr.simulate.erdos_renyi(200, 4 / 200, seed=0), [{"method": "nlse"}])
