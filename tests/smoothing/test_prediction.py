"""Predictions and draws of a node GLM."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from tests.fits import inputs, result


@pytest.mark.parametrize("name", ["node", "hot zones"])
def test_the_fitted_data_in_another_order(name):
    fit, (data, network) = result(name), inputs(name)
    found = fit.predict(data[::-1].drop(columns=fit.model.endog_names), network)
    pd.testing.assert_series_equal(found, fit.fittedvalues[::-1], check_names=False)


def test_a_covariate_acts_through_its_varying_coefficient_on_the_fitted_scale():
    fit, (data, _) = result("node"), inputs("node")
    change = fit.predict(data.assign(INC=data.INC + data.INC.std()), kind="link") - fit.predict()
    assert_allclose(change, fit.coefficients()["vary(scale(INC))", "estimate"])


def test_other_nodes_edges_or_levels_are_refused():
    fit, (data, network) = result("node"), inputs("node")
    with pytest.raises(nr.DataError, match="no row for 1"):
        fit.predict(data[1:])
    with pytest.raises(nr.DataError, match="has not seen"):
        fit.predict(data.assign(CP=2))
    with pytest.raises(nr.NetworkError, match="has other edges"):
        fit.predict(
            data.reset_index(drop=True).set_axis(data.index),
            nr.Network.from_edges([(1, 2)], network.nodes),
        )


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
@pytest.mark.parametrize(
    ("response", "family", "variance"),
    [
        ("crimes", "gaussian", lambda fit, mean: fit.scale),
        ("crimes", "poisson", lambda fit, mean: mean),
        ("crimes", "nb", lambda fit, mean: mean + fit.dispersion * mean**2),
        ("cbind(few, 3 - few)", "binomial", lambda fit, mean: mean * (1 - mean / 3)),
    ],
)
def test_draws_have_the_fitted_moments(response, family, variance):
    data, network = nr.datasets.geodanet()
    data["few"] = data.crimes.clip(0, 3)
    fit = nr.node_glm(f"{response} ~ vary(1, k=3)", data, network, family=family, smoothing=1).fit()
    mean = fit.predict().to_numpy() * (3 if family == "binomial" else 1)
    draws = np.array([fit.simulate(seed=seed) for seed in range(200)])
    z = (draws - mean) / np.sqrt(variance(fit, mean))
    for moment in (z, z**2 - 1):
        assert abs(moment.mean()) < 4 * moment.std() / np.sqrt(z.size)


def test_draws_with_hot_zones_have_the_mean_of_the_mixture():
    fit = result("hot zones")
    totals = [fit.simulate(seed=seed).sum() for seed in range(200)]
    assert abs(np.mean(totals) - fit.predict().sum()) < 4 * np.std(totals) / np.sqrt(200)
