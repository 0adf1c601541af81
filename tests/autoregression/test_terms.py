"""A network effect for each group, and the lags of all covariates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from tests import adjusted, dense
from tests.problems import distance, random_adjacency

BY_GROUP = "y ~ x + W(y):C(sex)"


@cache
def problem(n=120, seed=0):
    graph, rng = random_adjacency(n, 1, directed=False, weighted=True), np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    data["sex"] = rng.choice(["f", "m"], n)
    ws = [dense.normalised(graph) * (data[["sex"]] == level).to_numpy() for level in "fm"]
    right = 1 + data["x"] + rng.normal(size=n)
    return data.assign(y=np.linalg.solve(dense.filter_matrix(ws, [0.7, 0.45]), right)), graph, ws


def test_each_group_of_followers_has_its_own_rows_of_the_network():
    data, graph, ws = problem()
    y, x, model = (
        data["y"].to_numpy(),
        np.c_[np.ones(120), data["x"]],
        nr.sar(BY_GROUP, data, graph),
    )
    (theta, llf), fit = dense.qmle(y, x, ws), model.fit()
    assert fit.params.index[2:].tolist() == ["W(y):C(sex)[f]", "W(y):C(sex)[m]"]
    assert fit.params[2:].sum() > 1  # which two whole networks could not have
    assert_allclose([*fit.params, fit.llf], [*theta[:-1], llf], atol=1e-6)
    params, covariance = adjusted.fit(adjusted.lags(y, x, ws), theta[2:4], "HC2")
    robust = model.fit(cov_type="robust")
    assert_allclose(robust.params, params, atol=1e-7)
    dense.assert_same_covariance(robust, covariance, 1e-4)
    inverse = np.linalg.inv(dense.filter_matrix(ws, theta[2:4]))
    assert_allclose(fit.predict(), inverse @ x @ theta[:2], atol=1e-5)
    found = fit.impacts().loc["x", "estimate"][["direct", "total"]]
    assert_allclose(found, theta[1] * np.array([np.trace(inverse), inverse.sum()]) / 120, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*That is weak")
@pytest.mark.parametrize("method", ["qmle", "adjusted", "2sls", "lse"])
def test_the_groups_can_be_compared(method):
    data, graph, _ = problem()
    fit = nr.sar(BY_GROUP, data, graph).fit(method)
    contrast = nr.sar("y ~ x + W(y) + sex:W(y)", data, graph).fit(method)
    test = fit.wald_test("W(y):C(sex)[m] = W(y):C(sex)[f]", scalar=True, use_f=False)
    assert contrast.params.index[-1] == "sex:W(y)[T.m]"
    assert test.statistic == pytest.approx(contrast.tvalues.iloc[-1] ** 2, rel=1e-3)
    assert fit.wald_test_terms(scalar=True).table.loc["W(y):C(sex)", "df_constraint"] == 2


def test_one_effect_for_all_is_nested_in_those_of_the_groups():
    common, groups = (nr.sar(f, *problem()[:2]).fit() for f in ("y ~ x + W(y)", BY_GROUP))
    test = groups.lr_test(common)
    assert (test.statistic, test.df) == pytest.approx((2 * (groups.llf - common.llf), 1))


def test_new_data_may_lack_a_group_but_have_no_other():
    data, graph, _ = problem()
    fit, w = nr.sar(BY_GROUP, data, graph).fit(), dense.normalised(graph)
    intercept, slope, _, rho = fit.params
    expected = np.linalg.solve(np.eye(120) - rho * w, intercept + slope * data["x"])
    assert_allclose(fit.predict(data.assign(sex="m")), expected)
    with pytest.raises(nr.DataError, match="'d'"):
        fit.predict(data.assign(sex="d"))


@pytest.mark.parametrize("method", ["qmle", "adjusted"])
def test_the_groups_on_the_path_of_large_networks(method, request):
    exact = nr.sar(BY_GROUP, *problem(500)[:2]).fit(method)
    impacts = exact.impacts()
    request.getfixturevalue("compiled")
    probed = nr.sar(BY_GROUP, *problem(500)[:2]).fit(method, logdet="probes")
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose(probed.bse, exact.bse, rtol=0.025)
    assert_allclose(probed.impacts()["estimate"], impacts["estimate"], rtol=0.01)


@pytest.mark.slow
def test_the_groups_intervals_cover():
    tables = [nr.sar(BY_GROUP, *problem(seed=seed)[:2]).fit().conf_int()[2:] for seed in range(300)]
    lower, upper = np.transpose(tables, (2, 0, 1))
    rates = np.mean((lower < [0.7, 0.45]) & (upper > [0.7, 0.45]), axis=0)
    assert np.all(np.abs(rates - 0.95) < 0.043)  # a binomial's range, at 0.999


@pytest.mark.parametrize(
    ("short", "long"),
    [
        (
            "W(y) + x + log(z + 9) + sex + W(.)",
            "W(y) + x + log(z + 9) + sex + W(x) + W(log(z + 9)) + W(sex)",
        ),
        ("x + z + W(.) - W(z)", "x + z + W(x)"),
        ("W(.) + x + W(x) + offset(z)", "W(x) + x + offset(z)"),
        (". + W(.)", "x + z + sex + W(x) + W(z) + W(sex)"),
        ("x * z + W(.)", "x + z + W(x) + W(z) + W(I(x * z)) + x:z"),
        ("x + W(.) | sex", "x + W(x) | sex"),
    ],
)
@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
def test_the_dot_in_a_lag_stands_for_the_other_covariates(short, long):
    data, graph, _ = problem()
    fit, expected = (nr.sar(f"y ~ {terms}", data, graph).fit() for terms in (short, long))
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.impacts(), expected.impacts())
    new = data.assign(x=data["z"], extra=1.0)
    assert_allclose(fit.predict(new), expected.predict(new))
    assert "*" in short or fit.params.index.equals(expected.params.index)


def test_the_dot_needs_a_covariate():
    with pytest.raises(nr.FormulaError, match="lags the other covariates"):
        nr.sar("y ~ W(y) + W(.)", *problem()[:2])
