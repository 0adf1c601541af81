"""The rank's prior, the ECM algorithm and the centroid estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import netreg as nr
from netreg.smoothing.ranks.rank_prior import RankOptions, centroid, rank_prior
from netreg.smoothing.ranks.spike_and_slab import SpikeAndSlab
from netreg.smoothing.ranks.working_regression import Working
from tests.streets import city


def test_the_prior_has_the_probabilities_and_the_mean_asked_for():
    options, values = RankOptions(included=0.8, varying=0.7, mean=6), np.arange(30.0)
    prior = rank_prior(options, values, np.arange(31))
    assert (*prior[:2], prior @ np.arange(31)) == pytest.approx((0.2, 0.24, 6))
    assert np.ptp(prior[3:] / prior[2:-1]) < 1e-9
    tied = rank_prior(options, values, np.array([1, 3, 30]))
    assert_allclose(tied, [prior[:2].sum(), prior[2:4].sum(), prior[4:].sum()])


@pytest.mark.parametrize("kappa", [0.5, 1, 4])
def test_the_centroid_has_the_highest_expected_gain(kappa):
    ranks = np.arange(9)
    gain = kappa * np.minimum.outer(ranks, ranks) - np.maximum.outer(ranks, ranks)
    for posterior in np.random.default_rng(0).dirichlet(np.full(9, 0.3), 50):
        assert centroid(ranks, posterior, kappa / (1 + kappa)) == np.argmax(gain @ posterior)


def test_both_posteriors_are_those_of_the_normal_densities_and_ecm_never_falls():
    data, network = city(60, n_zones=0)
    selector = nr.node_glm("y ~ vary(a) - 1", data, network, max_rank=6)._setup.likelihood.mean
    x, penalty, y = selector.predictor.matrix, selector.predictor.penalty, data.y.to_numpy() * 1.0
    working = Working.at(x, 0 * y, y, np.ones(60), penalty)
    model = SpikeAndSlab(working, selector.predictor, selector.priors, 0.3, 0.05)
    roots = [np.where(np.arange(6) < rank, 1, np.sqrt(0.05)) for rank in range(1, 7)]
    covariances = [np.outer(r, r) * np.linalg.inv(0.3 * penalty) for r in roots]
    belief, objectives = [np.full(6, 1 / 6)], []
    evidence = [
        stats.multivariate_normal.logpdf(y, cov=np.eye(60) + x @ c @ x.T) for c in covariances
    ]
    assert_allclose(
        model.marginal(0, belief), special.softmax(np.log(selector.priors[0]) + evidence)
    )
    for _ in range(15):
        theta = model.mode(belief)
        belief = model.conditional(theta)
        joint = np.log(selector.priors[0]) + [
            stats.multivariate_normal.logpdf(theta, cov=c) for c in covariances
        ]
        assert_allclose(belief[0], special.softmax(joint))
        objectives.append(special.logsumexp(joint) - np.sum((y - x @ theta) ** 2) / 2)
    assert np.diff(objectives).min() > -1e-10
    assert objectives[-1] > objectives[0]


@pytest.mark.slow
def test_ranks_tell_a_varying_effect_from_a_constant_one_in_most_replications():
    formula, found = "y ~ vary(1) + vary(a) + vary(b)", []
    for seed in range(12):
        fit = nr.node_glm(
            formula, *city(600, seed=seed, n_zones=0), family="poisson", max_rank=25
        ).fit()
        assert_allclose(fit.rank_posterior.sum(), 1)
        found.append(fit.ranks["vary(a)"] > 1 == fit.ranks["vary(b)"])
    assert np.mean(found) > 0.5


def test_a_term_without_an_effect_may_get_the_rank_zero():
    options = {"family": "poisson", "max_rank": 12, "selection": {"included": 0.5, "spike": 1e-4}}
    fit = nr.node_glm("y ~ vary(1) + vary(a) + b + vary(c)", *city(600, n_zones=0), **options).fit()
    assert fit.ranks["vary(c)"] == 0 < fit.ranks["vary(a)"]
    assert np.isnan(fit.params["vary(c)"])
    assert "vary(c)" in str(fit.summary())


@pytest.mark.filterwarnings("ignore:The chosen smoothing shrinks")
def test_a_predictor_keeps_at_least_one_column():
    fit = nr.node_glm("c ~ vary(a) - 1", *city(100), selection={"included": 0.01}).fit()
    assert fit.rank_posterior.index.min() == 1 <= fit.ranks["vary(a)"]
