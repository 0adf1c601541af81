"""Ordinary and two-stage least squares, and the tests that follow them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from tests import dense
from tests.problems import lattice
from tests.processes import GRAPHS, N, table

A, B = (dense.normalised(GRAPHS[name]) for name in "AB")


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1"])
@pytest.mark.parametrize("formula", ["y ~ z + x", "y ~ x - 1"])
def test_without_a_network_effect_it_is_statsmodels_ols(formula, cov_type):
    fit = nr.sar(formula, table(), GRAPHS).fit(cov_type=cov_type)
    theirs = smf.ols(formula, table()).fit(cov_type=cov_type)
    for name in (
        "params",
        "bse",
        "pvalues",
        "resid",
        "scale",
        "llf",
        "rsquared",
        "rsquared_adj",
        "df_resid",
    ):
        assert_allclose(getattr(fit, name), getattr(theirs, name), rtol=1e-8, err_msg=name)
    assert_allclose(fit.tidy(0.1)[["lower", "upper"]], theirs.conf_int(0.1))
    assert fit.t_test("x = 2").pvalue == pytest.approx(theirs.t_test("x = 2").pvalue)
    assert fit.aic == pytest.approx(theirs.aic + 2)


@pytest.mark.filterwarnings("ignore:.*That is weak")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1"])
def test_two_networks_a_lagged_covariate_and_an_offset(cov_type):
    data = table()
    fit = nr.sar("y ~ x + A(x) + A(y) + B(y) + offset(v)", data, GRAPHS).fit(
        "2sls", cov_type=cov_type
    )
    x = np.column_stack([np.ones(N), data.x, A @ data.x])
    once = np.hstack([w @ np.column_stack([x, data.v]) for w in (A, B)])
    h, z = np.hstack([x, once, A @ once, B @ once]), np.column_stack([x, A @ data.y, B @ data.y])
    projected = h @ np.linalg.pinv(h, 1e-10) @ z
    bread = np.linalg.inv(projected.T @ projected)
    params = bread @ projected.T @ (data.y - data.v)
    e = (data.y - data.v - z @ params).to_numpy()
    variances = {"nonrobust": e @ e / (N - 5) + 0 * e, "HC0": e**2, "HC1": e**2 * N / (N - 5)}
    assert_allclose(fit.params, params, rtol=1e-8)
    meat = projected.T * variances[cov_type] @ projected
    dense.assert_same_covariance(fit, bread @ meat @ bread, 1e-8)
    assert not hasattr(fit, "llf")


@given(order=st.permutations(range(N)), unit=st.sampled_from([1e-7, 1e6]))
def test_order_units_and_origin(order, unit):
    graph = pd.DataFrame(GRAPHS["A"], list(range(N)), list(range(N)))
    changed = table().iloc[order].assign(x=lambda d: (d.x + 100) * unit, y=lambda d: d.y / unit)
    for formula in ("y ~ W(y) + x", "y ~ x"):
        fit, plain = (nr.sar(formula, data, graph).fit("2sls") for data in (changed, table()))
        assert_allclose(fit.tvalues[1:], plain.tvalues[1:], rtol=1e-7)
        assert_allclose(fit.diagnostics(), plain.diagnostics(), rtol=1e-6)


def test_only_whites_errors_cover_under_unequal_variances():
    network, rng = lattice(20), np.random.default_rng(0)
    w, x = dense.normalised(network.to_sparse().toarray()), rng.normal(size=(400, 1))
    responses = np.linalg.solve(np.eye(400) - 0.4 * w, 3 * x + x**2 * rng.normal(size=(400, 150)))
    models = [nr.sar("y ~ W(y) + x", {"x": x[:, 0], "y": y}, network) for y in responses.T]

    def coverage(cov_type):
        fits = [model.fit("2sls", cov_type=cov_type) for model in models]
        return np.mean([abs(fit.params - [0, 3, 0.4]) < 1.96 * fit.bse for fit in fits], axis=0)

    assert coverage("HC1").min() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 150) > coverage("nonrobust")[1]


def test_morans_moments_are_exact_with_isolates_and_raw_weights():
    data, w = table(), GRAPHS["A"]
    found = nr.sar("y ~ x + v", data, w, normalize="none").fit().diagnostics().loc["moran"]
    x = np.column_stack([np.ones(N), data.x, data.v])
    noise = np.column_stack([data.y, np.random.default_rng(0).normal(size=(N, 100_000))])
    e = noise - x @ np.linalg.lstsq(x, noise)[0]
    own, *null = N / w.sum() * np.sum(e * (w @ e), axis=0) / np.sum(e**2, axis=0)
    assert found["statistic"] == pytest.approx(own)
    assert found["z"] == pytest.approx((own - np.mean(null)) / np.std(null), rel=0.01, abs=0.01)


@pytest.mark.slow
def test_the_tests_after_two_stages_and_after_least_squares_keep_their_size():
    network, rng = lattice(15), np.random.default_rng(0)
    w, x = dense.normalised(network.to_sparse().toarray()), rng.normal(size=225)
    pvalues = []
    for e in rng.normal(size=(150, 225)):
        data = {"x": x, "y": 2 * x + e, "t": np.linalg.solve(np.eye(225) - 0.4 * w, 2 * x + e)}
        fits = [nr.sar(formula, data, network).fit("2sls") for formula in ("y ~ x", "t ~ W(t) + x")]
        pvalues.append(np.concatenate([fit.diagnostics()["pvalue"] for fit in fits]))
    assert_allclose(np.mean(pvalues, axis=0), 0.5, atol=3.5 / np.sqrt(12 * 150))
    assert np.mean(np.array(pvalues) < 0.05, axis=0).max() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)


def test_what_cannot_be_estimated_or_tested(columbus):
    data, network = columbus
    with pytest.raises(nr.EstimationError, match="has 0 instruments"):
        nr.sar("CRIME ~ W(CRIME)", data, network).fit("2sls")
    with pytest.warns(nr.InferenceWarning, match="That is weak"):
        nr.sar("y ~ B(y) + e", table(), GRAPHS).fit("2sls", cov_type="HC0")
    with pytest.warns(nr.InferenceWarning, match="cannot be told"):
        found = nr.sar("CRIME ~ 1", data, network).fit().diagnostics()
    assert found["pvalue"].isna().tolist() == [False] * 3 + [True] * 3
    rooms = table().assign(room=np.arange(N) // 10)
    with pytest.warns(nr.InferenceWarning, match="the same for any response"):
        found = nr.sar("y ~ x + C(room)", rooms, nr.simulate.cliques(N, 10)).fit().diagnostics()
    assert found["pvalue"].isna().all()
    with pytest.raises(nr.NetworkError, match="Say which network"):
        nr.sar("y ~ x", table(), GRAPHS).fit().diagnostics()
    with pytest.raises(nr.EstimationError, match='need a fit by method="qmle" or "2sls"'):
        nr.sar("CRIME ~ W(CRIME) + INC", data, network).fit("lse").diagnostics()
    with pytest.raises(nr.EstimationError, match="called naive least squares"):
        nr.sar("CRIME ~ W(CRIME) + INC", data, network).fit("ols")
