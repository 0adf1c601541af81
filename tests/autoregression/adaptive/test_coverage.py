"""Short simulations after Zou et al. benchmarks/influence_study.py has the long ones."""

import numpy as np
import pytest

import netreg as nr
from benchmarks.influence_study import LAWS, LINKS, draw, truth
from tests.problems import FORMULA

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::netreg.NetregWarning")]

NETWORK = nr.simulate.erdos_renyi(150, 5 / 150, seed=0)


def test_intervals_cover_unless_the_fit_is_flagged():
    """On so few nodes, a bounded link is weakly identified in about one fit of six."""
    rng, covered = np.random.default_rng(0), []
    for k in range(100):
        data, influence = draw(NETWORK, LINKS[k % 4], 1, LAWS[k // 4 % 4], rng)
        fit = nr.sar(FORMULA, data, NETWORK, influence=influence).fit(start_params=truth(1))
        if not fit.weakly_identified:
            covered.append((fit.params - truth(1)).abs() < 1.96 * fit.bse)
    assert len(covered) > 75
    assert 0.91 < np.mean(covered) < 0.99
    assert np.mean(covered, axis=0).min() > 0.88


def test_the_score_tests_pvalues_are_uniform():
    rng, pvalues = np.random.default_rng(0), []
    for k in range(200):
        data, _ = draw(NETWORK, "exp", 0, LAWS[k % 4], rng)
        pvalues.append(nr.sar(FORMULA, data, NETWORK).fit().score_test("~ z1 + z2").pvalue)
    for level in (0.05, 0.25, 0.5):
        margin = 3 * (level * (1 - level) / 200) ** 0.5
        assert np.mean(np.array(pvalues) < level) == pytest.approx(level, abs=margin)
