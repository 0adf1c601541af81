"""Short simulations. benchmarks/graph_glm_coverage.py runs the long ones."""

import numpy as np
import pytest

from benchmarks.graph_glm_coverage import effect_rates, rates

pytestmark = pytest.mark.slow

N_DRAWS = 120
MARGIN = 3.5 * (0.05 * 0.95 / N_DRAWS) ** 0.5


@pytest.mark.parametrize("case", ["logit", "mutual", "zero-inflated Poisson", "gamma hurdle"])
def test_independent_pairs(case):
    coverage, size, warned = rates(case, 50, case == "mutual", False, "nonrobust", n_draws=N_DRAWS)
    assert min(coverage) > 0.95 - MARGIN
    assert np.mean(coverage) < 0.99
    assert size < 0.05 + MARGIN
    assert warned <= 0.05


def test_only_the_dyadic_covariance_survives_effects_of_the_nodes():
    coverage, size, _ = rates("Poisson", 150, False, True, "dyadic", n_draws=N_DRAWS)
    assert min(coverage) > 0.95 - MARGIN
    assert size < 0.05 + MARGIN
    coverage, size, warned = rates("Poisson", 150, False, True, "nonrobust", n_draws=30)
    assert coverage[1] < 0.7
    assert size > 0.3
    assert warned > 0.9


@pytest.mark.parametrize(("case", "directed"), [("Poisson", False), ("Gaussian", True)])
def test_the_jackknife_covers_at_30_nodes(case, directed):
    coverage, size, _ = rates(case, 30, directed, True, "jackknife", n_draws=2 * N_DRAWS)
    assert min(coverage) > 0.95 - MARGIN / 2**0.5
    assert size < 0.05 + MARGIN


@pytest.mark.parametrize(("case", "intercept"), [("logit", 0), ("probit", 0), ("mutual", -1.5)])
def test_the_bias_of_absorbed_effects_is_named_and_measured(case, intercept):
    bias, _, warned, recentred = effect_rates(case, 40, intercept, "nonrobust", n_draws=N_DRAWS)
    assert abs(bias) > 0.2
    assert warned > 0.8
    assert recentred > 0.95 - MARGIN


def test_absorbed_effects_leave_counts_unbiased_and_amounts_to_the_jackknife():
    bias, coverage, warned, _ = effect_rates("Poisson", 40, 0, "nonrobust", n_draws=N_DRAWS)
    assert abs(bias) < 3.5 / N_DRAWS**0.5
    assert (coverage > 0.95 - MARGIN, warned <= 0.05) == (True, True)
    assert effect_rates("amounts", 30, 0, "HC1", n_draws=20)[2] > 0.8
    assert effect_rates("amounts", 30, 0, "jackknife", n_draws=N_DRAWS)[1] > 0.95 - MARGIN
