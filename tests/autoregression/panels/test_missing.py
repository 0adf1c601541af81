"""The likelihood of the observed outcomes, against that of a dense normal law."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import netreg as nr
from netreg.autoregression.estimators import incomplete
from tests import dense
from tests.panels import (
    IDS,
    draw_groups,
    draw_incomplete,
    draw_panel,
    labelled,
    stacked,
    triangulation,
)
from tests.problems import classes, distance, random_adjacency

MODELS = {
    "lag": ("y ~ x1 + x2 + W(y)", {}),
    "Durbin": ("y ~ x1 + W(x1) + W(y) + offset(-x2 / 2)", {}),
    "two networks": ("y ~ x1 + x2 + W(y) + V(y)", {}),
    "error": ("y ~ x1 + x2", {"error": "V"}),
    "lag and error": ("y ~ x1 + x2 + W(y)", {"error": "V"}),
}


@cache
def problem(n=80):
    graphs = {"W": random_adjacency(n, 1, weighted=True), "V": random_adjacency(n, 2, 3, False)}
    return draw_incomplete(nr.Network(graphs["W"]), np.random.default_rng(0), lam=0.2), graphs


def model_of(name, n=80):
    return nr.sar(MODELS[name][0], *problem(n), missing="keep", **MODELS[name][1])


def normal_law(name, theta):
    """The mean and the covariance of all outcomes, for the parameters and then the variance."""
    (data, graphs), b = problem(), dict(zip([*model_of(name).exog_names, "s2"], theta, strict=True))
    w, v = map(dense.normalised, graphs.values())
    inverse = np.linalg.inv(dense.filter_matrix([w, v], [b.get("W(y)", 0), b.get("V(y)", 0)]))
    signal = (
        b["x1"] * data["x1"] + b.get("x2", -0.5) * data["x2"] + b.get("W(x1)", 0) * w @ data["x1"]
    )
    root = inverse @ np.linalg.inv(dense.filter_matrix([v], [b.get("V(error)", 0)]))
    return inverse @ (b["Intercept"] + signal), b["s2"] * root @ root.T


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_the_maximum_of_the_observed_outcomes_density(name):
    y, fit = problem()[0]["y"].to_numpy(), model_of(name).fit()
    seen, theta = ~np.isnan(y), np.append(fit.params, fit.scale)

    def log_density(theta):
        mean, covariance = normal_law(name, theta)
        return np.array(
            [multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(y[seen])]
        )

    def score(theta):
        return dense.jacobian(log_density, theta)[0]

    covariance = np.linalg.inv(-dense.jacobian(score, theta))
    assert (fit.converged, fit.nobs, fit.cov_type) == (True, 56, "observed")
    assert fit.llf == pytest.approx(log_density(theta)[0], abs=1e-8)
    assert np.abs(covariance @ score(theta) / np.sqrt(np.diag(covariance))).max() < 1e-4
    dense.assert_same_covariance(fit, covariance[:-1, :-1], 1e-3)
    mean, whole = normal_law(name, theta)
    filled = mean + whole[:, seen] @ np.linalg.solve(whole[seen][:, seen], (y - mean)[seen])
    assert_allclose(fit.predict(), mean, atol=1e-8)
    assert_allclose(fit.predict(kind="conditional"), filled, atol=1e-7)
    assert fit.resid.index.tolist() == np.flatnonzero(seen).tolist()


@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-4, 1, 1e5]))
def test_order_and_units_do_not_matter(seed, unit):
    (data, graphs), fit = problem(), model_of("lag").fit()
    other = data.assign(y=unit * data["y"], x1=data["x1"] + 1e4).sample(frac=1, random_state=seed)
    again = nr.sar(MODELS["lag"][0], other, labelled(graphs["W"]), missing="keep").fit()
    assert_allclose(again.params[1:], fit.params[1:] * [unit, unit, 1], rtol=1e-5)
    assert_allclose(again.bse[1:], fit.bse[1:] * [unit, unit, 1], rtol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_probes_agree_with_the_exact_path(name, request):
    exact = model_of(name, 500).fit()
    request.getfixturevalue("compiled")
    probed = model_of(name, 500).fit(logdet="probes")
    assert 0 < probed.numerical_error < 0.035
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose(probed.bse, exact.bse, rtol=0.025)
    assert abs(probed.llf - exact.llf) < 4 * probed._record.llf_error + 0.01


def test_a_map_is_factorised(monkeypatch):
    network = triangulation(500)
    data = draw_incomplete(network, np.random.default_rng(0), rho=0.8)
    model = nr.sar(MODELS["lag"][0], data, network, missing="keep")
    exact = model.fit()
    monkeypatch.setattr(incomplete, "_DENSE_MISSING", 0)
    sparse = model.fit()
    assert (sparse.numerical_error, sparse.llf) == (0, pytest.approx(exact.llf))
    assert_allclose([sparse.params, sparse.bse], [exact.params, exact.bse], rtol=1e-5)


def test_complete_data_are_fitted_as_ever(columbus):
    kept, plain = (
        nr.sar("CRIME ~ W(CRIME)", *columbus, missing=m).fit() for m in ("keep", "raise")
    )
    assert str(kept.summary()) == str(plain.summary())


def test_without_a_network_effect_the_nodes_still_lend_their_covariates():
    data, graphs = problem()
    fit = nr.sar("y ~ x1 + W(x1) | I(x2 > 0)", data, graphs, missing="keep").fit(cov_type="HC1")
    seen = data.assign(lagged=dense.normalised(graphs["W"]) @ data["x1"]).dropna()
    own = nr.sar("y ~ x1 + lagged | I(x2 > 0)", seen, 1 - np.eye(56)).fit(cov_type="HC1")
    assert_allclose([fit.params, fit.bse], [own.params, own.bse])
    assert (fit.df_resid, fit.rsquared) == pytest.approx((own.df_resid, own.rsquared))
    assert_allclose(fit.predict()[seen.index], own.predict())


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 | room"])
def test_a_cluster_without_an_outcome_does_not_count(formula):
    network, rooms = triangulation(200), np.arange(200) // 5
    data = draw_groups(network, rooms, np.random.default_rng(0), rho=0)
    data["y"] = data["y"].where(rooms % 4 > 1)
    with pytest.warns(nr.InferenceWarning, match="only 20 clusters"):
        fit = nr.sar(formula, data, network, missing="keep").fit(groups="room")
    with pytest.warns(nr.InferenceWarning, match="only 20 clusters"):
        own = nr.sar(formula, data.dropna(), 1 - np.eye(100)).fit(groups="room")
    assert_allclose([fit.params, fit.bse, fit.pvalues], [own.params, own.bse, own.pvalues])
    with pytest.raises(nr.DataError, match="one cluster"):
        nr.sar(formula, data, network, missing="keep").fit(groups=data["y"].isna())


@pytest.mark.parametrize("kind", ["no outcome", "alone in a level"])
def test_rows_without_a_residual_do_not_count_in_the_tests_of_the_variances(kind):
    network, rows = triangulation(200), np.arange(200)
    data = draw_groups(network, np.where(rows < 80, rows // 10, rows), np.random.default_rng(0))
    if kind == "no outcome":
        data["y"] = data["y"][:80]
    formula = "y ~ x1 + x2 | room"
    found = nr.sar(formula, data, network, missing="keep").fit().checks()
    own = nr.sar(formula, data[:80], 1 - np.eye(80)).fit().checks()
    checks = ["variance by fitted value", "variance by covariates"]
    checks += ["many columns"] * (kind == "no outcome")
    assert_allclose(*(table.loc[checks, ["statistic", "df"]] for table in (found, own)))


def test_a_panel_is_its_stacked_network():
    network = triangulation(40)
    data = draw_panel(network, 3, np.random.default_rng(0)).sample(frac=1, random_state=0)
    data, formula = data.reset_index(drop=True), "y ~ W(y) + x1 + C(time)"
    data["y"] = data["y"][20:]
    fit = nr.sar(formula, data, network, missing="keep", **IDS).fit()
    whole = nr.sar(formula, data, stacked(data, network), missing="keep").fit()
    assert_allclose([fit.params, fit.bse], [whole.params, whole.bse], rtol=1e-5)
    assert_allclose(fit.resid, whole.resid, atol=1e-5)


def test_likelihood_ratios():
    small, large = model_of("lag").fit(), model_of("lag and error").fit()
    assert large.lr_test(small).statistic == pytest.approx(2 * (large.llf - small.llf))


def test_a_dummy_for_each_class_is_warned_of():
    rooms, network = classes()
    data = draw_groups(network, rooms, np.random.default_rng(0))
    model = nr.sar(
        "y ~ W(y) + x1 + x2 + C(room)",
        data.assign(y=data["y"][data.index % 5 > 0]),
        network,
        missing="keep",
    )
    with pytest.warns(nr.InferenceWarning, match="42 columns of covariates biases"):
        row = model.fit().checks().loc["many columns"]
    assert row["shift"] > 3
    assert abs(row["estimate"] - 0.4) < 3 * row["se"]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_checked_and_warns_of_unequal_variances(name):
    assert not model_of(name).fit().checks()["warns"].any()
    data, graphs = problem(400)
    noise = np.exp(1.5 * data["x1"]) * np.random.default_rng(1).normal(size=400)
    formula, options = MODELS[name]
    model = nr.sar(formula, data.assign(y=data["y"] + noise), graphs, missing="keep", **options)
    with pytest.warns(nr.InferenceWarning, match="equal variances.* standard error"):
        row = model.fit().checks().loc["variance by covariates"]
    assert (row["term"], row["warns"]) == ("x1", True)
    assert row["se_ratio"] > 1.5


def test_the_other_rules_point_here():
    data, graphs = problem()
    with pytest.raises(nr.DataError, match='Better, missing="keep"'):
        nr.sar(MODELS["lag"][0], data, graphs)
    with pytest.warns(nr.DataWarning, match='To avoid that, missing="keep"'):
        nr.sar(MODELS["lag"][0], data, graphs, missing="drop")
    with pytest.raises(nr.DataError) as refused:
        nr.sar("x1 ~ W(x1) + y", data, graphs)
    assert "keep" not in str(refused.value)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x1 ~ W(x1) + y", {}, "for missing outcomes only"),
        ("y ~ W(y) + x1 | I(x2 > 0)", {}, "without absorbed effects"),
        ("I(y) ~ W(y) + x1 | I(x2 > 0)", {}, "without absorbed effects"),
        ("y ~ W(y) + x1", {"influence": "~ x2"}, "one influence for all nodes"),
        ("cbind(y, x2) ~ W(y) + x1", {}, "for one response"),
        ("none ~ x1", {}, "missing in every row"),
        ("y ~ W(y) + x1 + lost", {}, "zero for every node with an outcome"),
    ],
)
def test_errors(formula, options, message):
    data, graphs = problem()
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(
            formula,
            data.assign(none=np.nan, lost=data["y"].isna()),
            graphs,
            missing="keep",
            **options,
        )
