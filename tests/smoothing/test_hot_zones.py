"""Hot zones: EM against a direct evaluation of the posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.optimize import minimize

import netreg as nr
from netreg.smoothing.hot_zones import Mixture, em_step
from tests.dense import jacobian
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
    mode = fixed("poisson")[2]._start[0]
    state = Mixture.of(*(part.glm for part in mode.parts)).at(mode.theta / 3)
    objectives = [(state := em_step(state)).objective for _ in range(200)]
    assert np.diff(objectives).min() > -1e-9
    assert objectives[0] + 1 < objectives[-1] == pytest.approx(mode.history[-1], abs=0.01)


def automatic(data, network):
    options = {"family": "poisson", "hot_zone": "~ vary(1)"}
    return nr.node_glm("y ~ vary(1) + vary(a) + b", data, network, **options).fit()


def test_the_defaults_find_the_zones_in_any_order_of_the_nodes():
    right = []
    for seed in range(3):
        data, network = city(600, seed=seed)
        fit = automatic(data, network)
        right.append(np.mean((fit.hot_probability > 0.5) == (data.zone > 0)))
        assert abs(fit.params["background"] - np.log(0.5)) < 3 * fit.bse["background"]
    assert min(right) > 0.9
    reversed_rows = automatic(data[::-1], network)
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
