"""Short simulations. benchmarks/graph_glm_coverage.py runs the long ones."""

import numpy as np
import pytest

from benchmarks.graph_glm_coverage import rates

pytestmark = pytest.mark.slow

N_DRAWS = 120
MARGIN = 3.5 * (0.05 * 0.95 / N_DRAWS) ** 0.5


@pytest.mark.parametrize("case", ["logit", "zero-inflated Poisson", "gamma hurdle"])
def test_independent_pairs(case):
    coverage, size = rates(case, 50, False, False, "nonrobust", n_draws=N_DRAWS)
    assert min(coverage) > 0.95 - MARGIN
    assert np.mean(coverage) < 0.99
    assert size < 0.05 + MARGIN


def test_only_the_dyadic_covariance_survives_effects_of_the_nodes():
    coverage, size = rates("Poisson", 150, False, True, "dyadic", n_draws=N_DRAWS)
    assert min(coverage) > 0.95 - MARGIN
    assert size < 0.05 + MARGIN
    coverage, size = rates("Poisson", 150, False, True, "nonrobust", n_draws=30)
    assert coverage[1] < 0.7
    assert size > 0.3
