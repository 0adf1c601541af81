"""Hot zones: EM against a direct evaluation of the posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.optimize import minimize

import netreg as nr
from netreg.smoothing.families import NegativeBinomial
from netreg.smoothing.hot_zones import Mixture, em_step
from netreg.smoothing.likelihood import Likelihood, expected_information
from tests.dense import jacobian
from tests.problems import load
from tests.streets import city, spectrum

pytestmark = pytest.mark.filterwarnings("ignore:The chosen smoothing shrinks")

FORMULA = "y ~ vary(1, k=3) + a + b + offset(c / 10)"


def fixed(family):
    data, network = city(300, dispersion=0.3 * (family == "nb"))
    data["y"] = data.y.mask(data.index % 11 == 0)
    options = {
        "family": family,
        "smoothing": 2,
        "hot_zone": "~ vary(1, k=10)",
        "hot_smoothing": 0.3,
    }
    return data, network, nr.node_glm(FORMULA, data, network, **options).fit()


@pytest.mark.parametrize("family", ["poisson", "nb"])
def test_the_mode_and_its_curvature(family):
    data, network, fit = fixed(family)
    (_, values, vectors), seen = spectrum(network), data.y.notna().to_numpy()
    y, offset = data.y.to_numpy()[seen], data.c.to_numpy() / 10
    x, u = np.c_[data.a, data.b, vectors[:, :3]], vectors[:, :10]
    level = np.log(y.mean()) - offset[seen].mean()

    def mass(eta):
        mean, a = np.exp(eta + offset)[seen], fit.dispersion
        return stats.nbinom.pmf(y, 1 / a, 1 / (1 + a * mean)) if a else stats.poisson.pmf(y, mean)

    def states(p):
        hot = special.expit(u @ p[5:15])[seen]
        return hot * mass(x @ p[:5]), (1 - hot) * mass(p[15])

    def loss(p):
        rough = 2 * values[:3] @ p[2:5] ** 2 + 0.3 * values[:10] @ p[5:15] ** 2
        weak = (
            np.mean((x @ p[:5] - level)[seen] ** 2)
            + np.mean((u @ p[5:15])[seen] ** 2)
            + (p[15] - level) ** 2
        )
        return (rough + weak / 100) / 2 - np.log(sum(states(p))).sum()

    fields = fit.coefficients()
    start = np.r_[
        fit.params[["a", "b"]],
        fields["vary(1)"].estimate @ u[:, :3],
        fields["hot:vary(1)"].estimate @ u,
        fit.params["background"],
    ]
    found = minimize(loss, start + 0.05, jac="3-point", tol=1e-7)
    assert fit.history[-1] == pytest.approx(-found.fun, abs=1e-6)
    errors = np.sqrt(
        np.diag(np.linalg.inv(jacobian(lambda p: jacobian(loss, p, 1e-3), found.x, 1e-3)))
    )
    assert np.max(np.abs(found.x - start) / errors) < 1e-3
    assert_allclose(fit.bse[["a", "b", "background"]], errors[[0, 1, 15]], rtol=1e-3)
    assert_allclose(fit.hot_probability[seen], states(start)[0] / sum(states(start)), atol=1e-8)
    zones = fit.zones()
    assert_allclose(zones.probability[~seen], special.expit(u @ start[5:15])[~seen])
    assert_allclose(
        fit.fittedvalues, zones.prior * zones.hot + (1 - zones.prior) * zones.background
    )
    assert np.diff(fit.history).min() >= -1e-9


def test_no_plain_step_of_em_lowers_the_objective():
    mode = fixed("poisson")[2].model._setup.find_mode(200)
    state = Mixture.of(*(part.glm for part in mode.parts)).at(mode.theta / 3)
    objectives = [(state := em_step(state)).objective for _ in range(200)]
    assert np.diff(objectives).min() > -1e-9
    assert objectives[0] + 1 < objectives[-1] == pytest.approx(mode.history[-1], abs=0.01)


def automatic(data, network, smoothing="auto"):
    options = {"family": "poisson", "hot_zone": True, "smoothing": smoothing}
    return nr.node_glm("y ~ vary(1) + vary(a) + b", data, network, **options).fit()


@pytest.mark.parametrize("smoothing", ["auto", "loop"])
def test_both_methods_find_the_zones_in_any_order_of_the_nodes(smoothing):
    right = []
    for seed in range(3):
        data, network = city(600, seed=seed)
        fit = automatic(data, network, smoothing)
        right.append(np.mean((fit.hot_probability > 0.5) == (data.zone > 0)))
        assert abs(fit.params["background"] - np.log(0.5)) < 3 * fit.bse["background"]
    assert min(right) > 0.9
    reversed_rows = automatic(data[::-1], network, smoothing)
    assert_allclose(reversed_rows.hot_probability[data.index], fit.hot_probability, atol=1e-5)


def test_a_rate_that_is_extrapolated_wildly_draws_a_warning():
    data, network = city(100, n_zones=0)
    data.loc[0, ["y", "b"]] = [np.nan, 30]
    with pytest.warns(nr.InferenceWarning, match="fitted mean of 1 node"):
        nr.node_glm("y ~ a + b", data, network, family="nb").fit()


def test_a_background_without_any_count_stays_finite():
    data, network = city(300)
    data.loc[data.zone == 0, "y"] = 0
    fit = nr.node_glm("y ~ a + b", data, network, family="poisson", hot_zone="~ vary(1)").fit()
    assert fit.converged
    assert -15 < fit.params["background"] < -3


def test_zones_that_the_data_do_not_support_draw_a_warning():
    data, network = city(300)
    data["y"] = np.random.default_rng(0).poisson(2, 300)
    with pytest.warns(nr.InferenceWarning, match="do not support hot zones"):
        nr.node_glm("y ~ 1", data, network, family="poisson", hot_zone="~ 1").fit()


def test_a_smooth_rate_does_not_support_zones_under_reml():
    with pytest.warns(nr.InferenceWarning, match="left out is predicted no better"):
        automatic(*city(600, n_zones=0))


def test_true_means_the_varying_intercept_and_false_no_zones():
    problem = city(300)
    short, spelt, none = (
        nr.node_glm("y ~ vary(1) + b", *problem, family="nb", hot_zone=zone).fit()
        for zone in (True, "~ vary(1)", False)
    )
    assert str(short.summary()) == str(spelt.summary())
    assert none.hot_probability is None


def test_the_mode_at_full_rank_is_that_of_the_posterior_written_out():
    data, network = city(120, zone_size=15)
    data["y"] = data.y.mask(data.index % 11 == 0)
    fit = nr.node_glm("y ~ vary(1) + b", data, network, family="poisson", hot_zone=True).fit()
    laplacian, seen, b = spectrum(network)[0], data.y.notna().to_numpy(), data.b.to_numpy()
    y = data.y.to_numpy()[seen]

    def loss(p):
        rate, odds, (slope, background) = p[:120], p[120:240], p[240:]
        hot = special.expit(odds[seen])
        mass = hot * stats.poisson.pmf(y, np.exp(rate + slope * b)[seen])
        mass += (1 - hot) * stats.poisson.pmf(y, np.exp(background))
        rough = fit.smoothing.item() * rate @ laplacian @ rate
        rough += fit.hot_smoothing.item() * odds @ laplacian @ odds
        centred = rate.mean() + slope * b.mean() - np.log(y.mean())
        weak = np.array([centred, slope * b.std(), odds.mean(), background - np.log(y.mean())])
        return (rough + weak @ weak / 2.5**2) / 2 - np.log(mass).sum()

    fields = fit.coefficients().xs("estimate", axis=1, level=1).to_numpy()
    mode = np.r_[fields.T.ravel(), fit.params[["b", "background"]]]
    assert fit.history[-1] == pytest.approx(-loss(mode), abs=1e-4)
    assert loss(mode) - minimize(loss, mode, method="L-BFGS-B").fun < 1e-4
    assert np.diff(fit.history).min(initial=0) >= 0


def test_the_expected_information_is_the_variance_of_the_scores():
    etas, counts = np.array([[1.5, 0.2], [-1.0, 2.0], [-0.5, 0.3]]), np.arange(200.0)
    known, lost = expected_information(NegativeBinomial(np.zeros(2), np.ones(2), 1, 0.2), etas)
    for node in range(2):
        family = NegativeBinomial(counts, np.ones(200), 1, 0.2)
        likelihood = Likelihood(family, slice(None), np.zeros((3, 200)))
        at = np.repeat(etas[:, [node]], 200, axis=1)
        mass, scores = np.exp(likelihood.kernels(at) + family.constant()), likelihood.scores(at)
        assert_allclose(
            np.diag(known[:, node]) - lost[..., node], scores * mass @ scores.T, atol=1e-7
        )


@pytest.mark.parametrize("dispersion", [0.5, 1, 2, 4])
@pytest.mark.parametrize("rate", [3, 20, 500])
@pytest.mark.parametrize("ratio", [0.1, 2, 8])
def test_the_expected_information_of_counts_that_pile_up_near_zero(dispersion, rate, ratio):
    etas = np.array([[np.log(rate * ratio)], [-0.5], [np.log(rate)]])
    counts = np.arange(40.0 * (1 + dispersion) * rate * max(ratio, 1))
    family, at = NegativeBinomial(counts, 1 + 0 * counts, 1, dispersion), etas + 0 * counts
    likelihood = Likelihood(family, slice(None), 0 * at)
    mass, scores = np.exp(likelihood.kernels(at) + family.constant()), likelihood.scores(at)
    known, lost = (part[..., 0] for part in expected_information(family.take([0]), etas))
    error = np.diag(known) - lost - scores * mass @ scores.T
    assert np.abs(error / np.sqrt(np.outer(known, known))).max() < 0.015


def test_the_errors_under_reml_are_near_those_of_the_posteriors_own_curvature():
    data, network = city(200, zone_size=25)
    options = {"family": "poisson", "hot_zone": "~ vary(1, k=6)"}
    options |= {"smoothing": {"vary(1)": 20}, "hot_smoothing": {"hot:vary(1)": 2}}
    fit = nr.node_glm("y ~ vary(1, k=4) + b", data, network, **options).fit()
    (_, values, vectors), y, b = spectrum(network), data.y.to_numpy(), data.b.to_numpy()
    x, u = np.c_[b, vectors[:, :4]], vectors[:, :6]

    def loss(p):
        rate, odds, level = x @ p[:5], u @ p[5:11], np.log(y.mean())
        mass = special.expit(odds) * stats.poisson.pmf(y, np.exp(rate))
        mass += special.expit(-odds) * stats.poisson.pmf(y, np.exp(p[11]))
        rough = 20 * values[:4] @ p[1:5] ** 2 + 2 * values[:6] @ p[5:11] ** 2
        weak = np.array([rate.mean() - level, p[0] * b.std(), odds.mean(), p[11] - level])
        return (rough + weak @ weak / 2.5**2) / 2 - np.log(mass).sum()

    fields = fit.coefficients()
    rate, odds = fields["vary(1)"], fields["hot:vary(1)"]
    mode = np.r_[fit.params.b, rate.estimate @ u[:, :4], odds.estimate @ u, fit.params.background]
    covariance = np.linalg.inv(jacobian(lambda p: jacobian(loss, p, 1e-3), mode, 1e-3))
    assert_allclose(fit.bse[["b", "background"]], np.sqrt(np.diag(covariance))[[0, 11]], rtol=0.1)
    of_rate = rate.se / np.sqrt(np.diag(x[:, 1:] @ covariance[1:5, 1:5] @ x[:, 1:].T))
    assert_allclose(odds.se, np.sqrt(np.diag(u @ covariance[5:11, 5:11] @ u.T)), rtol=0.1)
    assert of_rate[data.zone > 0].median() == pytest.approx(1, abs=0.1)
    # Outside the zones a few doubtful counts carry the hot rate, and the expected curvature
    # overstates what they say.
    assert 0.7 < of_rate[data.zone == 0].min() < of_rate[data.zone == 0].median() < 0.9


def test_a_rate_that_takes_the_place_of_the_zones_draws_a_warning_whose_advice_finds_them():
    data, network = city(250, zone_size=25)
    rng, rate = np.random.default_rng(0), np.where(data.zone > 0, 100 * np.exp(0.3 * data.b), 20)
    data["y"] = rng.poisson(rate * rng.gamma(2, 0.5, 250))
    with pytest.warns(nr.InferenceWarning, match="may have taken the place of the zones"):
        varying = nr.node_glm("y ~ vary(1) + b", data, network, family="nb", hot_zone=True).fit()
    constant = nr.node_glm("y ~ b", data, network, family="nb", hot_zone=True).fit()
    right = [np.mean((f.hot_probability > 0.5) == (data.zone > 0)) for f in (varying, constant)]
    assert right[0] < 0.5 < 0.9 < right[1]


@pytest.mark.slow
def test_the_prior_restrains_the_log_odds_of_sharp_zones_on_a_large_graph():
    problem = city(5000, zone_size=300, n_zones=4)
    thesis, default = automatic(*problem, "loop"), automatic(*problem)
    assert np.abs(thesis.coefficients()["hot:vary(1)", "estimate"]).max() > 30
    assert "restrains them by a prior" in " ".join(thesis.notes)
    assert default.coefficients()["hot:vary(1)", "estimate"].std() < 6
    assert np.mean((default.hot_probability > 0.5) == (problem[0].zone > 0)) > 0.97


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
def test_the_totals_and_the_order_of_the_rates_on_medellin():
    problem = load("medellin_accidents", False)
    formula = "events ~ vary(1) + offset(log(street_length))"
    short, whole = (
        nr.node_glm(formula, *problem, family="poisson", hot_zone=zone).fit()
        for zone in (True, "~ vary(1) + log(street_length)")
    )
    assert "and the counts to 665. Being hot goes with an offset" in " ".join(short.notes)
    assert whole.fittedvalues.sum() == pytest.approx(665, rel=0.1)
    for family in ("poisson", "nb"):
        formula = "events ~ vary(1) + vary(log(street_length))"
        zones = nr.node_glm(formula, *problem, family=family, hot_zone=True).fit().zones()
        assert zones.probability @ (zones.hot - zones.background) > 0


def test_the_negative_binomial_parts_states_that_lie_far_apart():
    data, network = city(200, zone_size=25)
    data["y"] = np.random.default_rng(0).poisson(np.where(data.zone > 0, 600, 0.5))
    fit = nr.node_glm("y ~ vary(1)", data, network, family="nb", hot_zone=True).fit()
    assert ((fit.hot_probability > 0.5) == (data.zone > 0)).all()
