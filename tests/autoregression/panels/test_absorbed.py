"""Absorbed effects give what explicit dummies give."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from netreg.numerics.absorption import filtered, levels
from tests import dense
from tests.panels import draw_groups, dummies, labelled
from tests.problems import classes, distance, random_adjacency

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")

MODELS = {
    "linear": ("x + z", {}),
    "lag": ("x + z + W(y)", {}),
    "Durbin": ("x + W(x) + W(y)", {}),
    "two networks": ("x + W(y) + V(y)", {}),
    "by group": ("x + W(y):C(sex)", {}),
    "error": ("x + z", {"error": "V"}),
    "lag and error": ("x + W(y)", {"error": "V"}),
    "influence": ("x + W(y)", {"influence": 'lambda ~ z | link="exp"'}),
}


@cache
def problem(n, seed=0):
    """Schools and cohorts cross; towns hold whole schools; node 1 is alone in its school."""
    graphs = {"W": random_adjacency(n, seed, weighted=True), "V": random_adjacency(n, 9, 3, False)}
    w, v = map(dense.normalised, graphs.values())
    rng = np.random.default_rng(seed)
    (x, z, e), school = rng.normal(size=(3, n)), rng.integers(1, n // 10, n) * (np.arange(n) != 1)
    data = pd.DataFrame({"x": x + np.cos(school), "z": z, "school": school, "town": school // 3})
    data = data.assign(cohort=rng.choice([*"abcd"], n), sex=rng.choice([*"fm"], n))
    u = np.linalg.solve(np.eye(n) - 0.3 * v, e * np.exp(x / 4))
    right = 2 * data["x"] + np.sin(school) + (data["cohort"] == "a") + u
    y = np.linalg.solve(np.eye(n) - w * np.exp(-0.8 + z / 4), right)
    return data.assign(y=y, pair=np.arange(n) // 2), graphs


def both_models(name, n=150, factors=("school", "cohort"), seed=0):
    (data, graphs), (terms, options) = problem(n, seed), MODELS[name]
    basis = pd.DataFrame(dummies(data, *factors)).add_prefix("d")
    explicit = nr.sar(f"y ~ 0 + {terms} + {' + '.join(basis)}", data.join(basis), graphs, **options)
    return nr.sar(f"y ~ {terms} | {' + '.join(factors)}", data, graphs, **options), explicit


def assert_same_fit(absorbed, explicit):
    own = absorbed.params.index
    assert absorbed.converged
    assert_allclose(absorbed.params, explicit.params[own], atol=2e-6)
    dense.assert_same_covariance(absorbed, explicit.cov_params().loc[own, own].to_numpy(), 1e-4)
    assert_allclose(absorbed.resid, explicit.resid, atol=1e-5)
    assert_allclose(absorbed.pvalues, explicit.pvalues[own], atol=1e-4)
    assert (absorbed.df_resid, absorbed.nobs) == (explicit.df_resid, explicit.nobs)
    assert absorbed.scale == pytest.approx(explicit.scale, rel=1e-6)
    if hasattr(explicit, "llf"):
        assert (absorbed.llf, absorbed.aic) == pytest.approx((explicit.llf, explicit.aic))


CALLS = [
    *(("adjusted", cov_type) for cov_type in ("nonrobust", "HC1", "HC2", "cluster")),
    *(("qmle", cov_type) for cov_type in ("nonrobust", "qmle", "observed")),
]


@pytest.mark.parametrize(("method", "cov_type"), CALLS)
@pytest.mark.parametrize("name", [name for name in MODELS if name != "linear"])
def test_every_model_is_its_fit_with_dummies(name, method, cov_type):
    options = {"cov_type": cov_type} | ({"groups": "pair"} if cov_type == "cluster" else {})
    assert_same_fit(*(model.fit(method, **options) for model in both_models(name)))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"])
def test_least_squares_is_its_fit_with_dummies(cov_type):
    options = {"cov_type": cov_type} | ({"groups": "pair"} if cov_type == "cluster" else {})
    absorbed, explicit = (model.fit(**options) for model in both_models("linear"))
    assert_same_fit(absorbed, explicit)
    assert absorbed.method == "ols"
    assert (absorbed.rsquared, absorbed.rsquared_adj, absorbed.df_model) == pytest.approx(
        (explicit.rsquared, explicit.rsquared_adj, len(explicit.params) - 1)
    )


def test_two_stage_least_squares_does_not_lag_the_dummies():
    data, graphs = problem(150)
    w, effects = dense.normalised(graphs["W"]), dummies(data, "school", "cohort")
    x, y = data[["x", "z"]].to_numpy(), data["y"].to_numpy()
    once = w @ np.c_[np.ones(150), x]
    instruments, regressors = np.c_[x, once, w @ once, effects], np.c_[x, w @ y, effects]
    fitted = instruments @ np.linalg.lstsq(instruments, regressors)[0]
    params = np.linalg.lstsq(fitted, y)[0]
    variance = np.sum((y - regressors @ params) ** 2) / (150 - len(params))
    fit = both_models("lag")[0].fit("2sls")
    assert_allclose(fit.params, params[:3])
    assert_allclose(fit.cov_params(), variance * np.linalg.inv(fitted.T @ fitted)[:3, :3])


@given(
    seed=st.integers(0, 1000),
    factors=st.lists(st.sampled_from(["school", "cohort", "town", "sex"]), min_size=1, unique=True),
    name=st.sampled_from(["linear", "lag", "error"]),
    method=st.sampled_from(["qmle", "adjusted"]),
)
def test_any_factors_are_their_dummies(seed, factors, name, method):
    assert_same_fit(*(model.fit(method) for model in both_models(name, 100, factors, seed)))


@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-4, 1, 1e5]))
def test_order_labels_units_and_the_effects_themselves_do_not_matter(seed, unit):
    (data, graphs), rng = problem(100), np.random.default_rng(seed)
    graph, formula = labelled(graphs["W"]), "y ~ W(y) + x | school + cohort"
    names = rng.permutation([f"s{k}" for k in range(10)])
    other = data.assign(school=names[data["school"]], y=unit * data["y"])
    other["x"] += 1e3 * rng.normal(size=10)[data["school"]]
    fit = nr.sar(formula, data, graph).fit(cov_type="robust")
    swapped = formula.replace("school + cohort", "cohort + school")
    again = nr.sar(swapped, other.sample(frac=1, random_state=seed), graph).fit(cov_type="robust")
    assert_allclose(again.params, fit.params * [unit, 1], rtol=1e-6)
    assert_allclose(again.bse, fit.bse * [unit, 1], rtol=1e-4)
    assert_allclose(again.resid.sort_index(), unit * fit.resid, atol=1e-6 * unit)


@pytest.mark.slow
@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "robust", "cluster"])
@pytest.mark.parametrize("name", ["lag", "by group", "error", "lag and error", "influence"])
def test_probes_agree_with_the_exact_path(name, cov_type, iterate, monkeypatch):
    options = {"cov_type": cov_type} | ({"groups": "pair"} if cov_type == "cluster" else {})
    exact = both_models(name, 400)[0].fit(**options)
    if iterate:
        monkeypatch.setattr(levels, "DENSE_LEVELS", 0)
        monkeypatch.setattr(filtered, "DENSE_LEVELS", 0)
    probed = both_models(name, 400)[0].fit(**options, logdet="probes")
    assert 0 < probed.numerical_error < 0.035
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose(probed.bse, exact.bse, rtol=0.025)
    assert probed.df_resid == exact.df_resid


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "robust"}, {"groups": "pair"}, {"method": "qmle"}], ids=str
)
def test_the_path_of_large_networks(options, request):
    exact = both_models("lag", 400)[0].fit(**options)
    request.getfixturevalue("compiled")
    probed = both_models("lag", 400)[0].fit(**options, logdet="probes")
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose(probed.bse, exact.bse, rtol=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"groups": "room"}], ids=str)
def test_the_reported_numerical_error_is_the_true_one(options):
    rooms, network = classes()
    data = draw_groups(network, rooms, np.random.default_rng(1))
    model = nr.sar("y ~ W(y) + x1 + x2 | room", data, network)
    exact = model.fit(**options)
    fits = [model.fit(**options, logdet="probes", seed=seed) for seed in range(16)]
    moves = [(fit.params - exact.params)["W(y)"] / exact.bse["W(y)"] for fit in fits]
    reported = np.mean([fit.numerical_error for fit in fits])
    assert 0.5 < np.sqrt(np.mean(np.square(moves))) / reported < 1.6


@pytest.mark.parametrize("name", ["linear", "lag", "error", "lag and error", "influence"])
def test_the_effects_predictions_and_impacts_are_those_of_dummies(name):
    (data, graphs), (terms, options) = problem(150), MODELS[name]
    absorbed = both_models(name)[0].fit("adjusted")
    explicit = nr.sar(f"y ~ 0 + C(school) + cohort + {terms}", data, graphs, **options)
    explicit, effects = explicit.fit("adjusted"), absorbed.fixed_effects()
    assert_allclose(effects["school"], explicit.params.filter(like="school"), atol=1e-5)
    assert_allclose(effects["cohort"], [0, *explicit.params.filter(like="cohort")], atol=1e-5)
    assert effects["cohort"].index.tolist() == [*"abcd"]
    new = data.assign(x=data["z"], cohort=np.roll(data["cohort"], 1), y=data["y"][20:])
    for use in (
        lambda fit: fit.predict(),
        lambda fit: fit.predict(new),
        lambda fit: fit.predict(new, kind="conditional"),
        lambda fit: fit.simulate(seed=1),
        lambda fit: fit.impacts().loc["x", ["estimate", "se"]],
    ):
        assert_allclose(use(absorbed), use(explicit), atol=1e-4)


def test_the_summary_has_a_line_for_each_factor():
    data, graphs = problem(150)
    fit = nr.sar("y ~ W(y) + x | school + town + cohort:sex", data, graphs).fit()
    text = str(fit.summary())
    assert fit.method == "adjusted"
    assert fit.params.index.tolist() == ["x", "W(y)"]
    for line in ("school: 15 levels", "town: 5 levels", "cohort:sex: 8 levels"):
        assert line in text
    assert fit.df_resid == 150 - 2 - (15 + 8 - 1)
    assert fit.fixed_effects()["cohort:sex"].index[0] == ("a", "f")


def test_the_likelihood_warns_of_its_bias():
    with pytest.warns(nr.InferenceWarning, match='18 effects biases.*Use method="adjusted"'):
        both_models("lag")[0].fit("qmle")


def test_likelihood_ratios_between_absorbed_fits():
    data, graphs = problem(150)
    small, large, other = (
        nr.sar(f"y ~ W(y) + x | {factors}", data, graphs).fit("qmle")
        for factors in ("town", "school + cohort", "sex")
    )
    test = large.lr_test(small)
    assert (test.statistic, test.df) == pytest.approx((2 * (large.llf - small.llf), 13))
    with pytest.raises(nr.NetregError, match="sex"):
        large.lr_test(other)


@pytest.mark.parametrize("call", [{}, {"cov_type": "HC2"}, {"groups": "pair"}], ids=str)
def test_the_tests_for_dependence_are_the_adjusted_estimators(call):
    """Adding a network effect that a Wald test finds far from zero is what they should advise."""
    data, graphs = problem(400)
    table = nr.sar("y ~ x | school", data, graphs).fit(**call).diagnostics("W")
    lag = nr.sar("y ~ W(y) + x | school", data, graphs).fit("adjusted", **call)
    assert 0.4 < table.loc["lag", "statistic"] / lag.tvalues["W(y)"] ** 2 < 1.1
    assert table.loc["adjusted lag", "pvalue"] < 1e-6 < table.loc["adjusted error", "pvalue"]
    assert (
        lag.diagnostics("V").loc["error", "pvalue"] < 0.01 < lag.diagnostics("W")["pvalue"].item()
    )


@pytest.mark.slow
def test_the_tests_for_dependence_keep_their_size_and_have_power():
    rooms, network = classes(25)

    def rejections(rho, count):
        tables = []
        for seed in range(count):
            data = draw_groups(network, rooms, np.random.default_rng(seed), rho)
            tables.append(nr.sar("y ~ x1 + x2 | room", data, network).fit().diagnostics())
        return pd.concat([table["pvalue"] < 0.05 for table in tables], axis=1).mean(axis=1)

    assert rejections(0, 150).between(0.005, 0.115).all()  # a binomial's range, at 0.999
    assert rejections(0.5, 10)["lag"] == 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ W(y) + town | school", "town does not vary within the levels of school"),
        ("y ~ I(school + (sex == 'f')) | school + sex", "sum of effects of school and sex"),
        ("y ~ x + I(x + town) | school", "combination of x and the absorbed effects"),
        ("town ~ x | school", "The response town does not vary within"),
        ("y ~ x | I(y > 0)", "depends on the response"),
        ("y ~ x | scool", "Did you mean 'school'"),
        ("y ~ x | I(x > 0) + z", "more nodes than parameters"),
        ("y ~ x | poly(z, 2)", "several columns"),
        ("cbind(y, z) ~ W(y) + x | school", "for one response"),
    ],
)
def test_errors(formula, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(formula, *problem(150))


@pytest.mark.parametrize("options", [{}, {"error": "W"}], ids=str)
def test_equal_complete_groups_do_not_identify_a_network_effect(options):
    data, _ = problem(150)
    data = data.assign(room=np.arange(150) // 6)
    graph = 1 * (data["room"].to_numpy()[:, None] == data["room"].to_numpy())
    formula = "y ~ x + W(y) | room" if not options else "y ~ x | room"
    with pytest.raises(nr.DataError, match=r"not identified.* -0\.2 times.*groups of one size"):
        nr.sar(formula, data, graph - np.eye(150), **options)


def test_a_missing_level_is_an_error_or_is_dropped():
    data, graphs = problem(150)
    gaps, formula = data.assign(cohort=data["cohort"][3:]), "y ~ x | cohort"
    with pytest.raises(nr.DataError, match="cohort"):
        nr.sar(formula, gaps, graphs)
    with pytest.warns(nr.DataWarning, match="3 nodes"):
        assert nr.sar(formula, gaps, graphs, missing="drop").fit().nobs == 147


def test_prediction_refuses_effects_that_the_fit_does_not_have():
    data, graphs = problem(150)
    data = data.assign(side=data["cohort"].where(data["town"] < 2, data["cohort"].str.upper()))
    fit = nr.sar("y ~ W(y) + x | school + side", data, graphs).fit()
    assert fit.df_resid == 150 - 2 - (15 + 8 - 2)
    assert fit.fixed_effects()["side"][["A", "a"]].tolist() == [0, 0]
    with pytest.raises(nr.DataError, match="no effect for some levels of school: 15"):
        fit.predict(data.assign(school=data["school"] + 1))
    with pytest.raises(nr.DataError, match="does not identify the sum of the effects"):
        fit.predict(data.assign(side="a"))
    with pytest.raises(nr.FormulaError, match="absorbs no effects"):
        nr.sar("y ~ x", data, graphs).fit().fixed_effects()
