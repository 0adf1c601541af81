"""Lags in time: their columns, their equations, and what follows from a fit."""

import datetime
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from tests import adjusted, dense
from tests.panels import DYNAMIC, IDS, draw_panel, dummies, earlier, stacked, triangulation
from tests.problems import distance, random_adjacency

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")

BY_NODE = "y ~ W(y) + lag(y) + W(lag(y)) + x1 + lag(x1) + W(x2) | id"


@cache
def problem(kind="balanced", n=30, periods=7, gamma=0.4):
    network = nr.Network(random_adjacency(n, 1, 5, weighted=True))
    rng = np.random.default_rng(0)
    return draw_panel(network, periods, rng, 0.3, gamma, -0.1, kind=kind, shocks=0), network


@cache
def fitted(kind="balanced"):
    return nr.sar(BY_NODE, *problem(kind), **IDS).fit()


def matrices(data, network):
    """Each lag's matrix among all rows. A neighbour without the lag does not count in W(lag())."""
    ties, back = stacked(data, network), earlier(data)
    w, among = dense.normalised(ties), dense.normalised(ties * back.any(axis=1))
    return {
        "W({})": w,
        "lag({})": back,
        "lag({}, 2)": earlier(data, 2),
        "W(lag({}))": among @ back,
        "lag(W({}))": back @ w,
    }


@pytest.mark.parametrize("kind", ["balanced", "spells", "holes"])
@pytest.mark.parametrize("variable", ["y", "x2"])
@pytest.mark.parametrize("third", ["W(lag({}))", "lag(W({}))"])
def test_least_squares_on_lags_that_never_cross_a_gap_or_a_node(kind, variable, third):
    data, network = problem(kind)
    data = data.sample(frac=1, random_state=0)
    lags = {
        t.format(variable): matrices(data, network)[t] for t in ("lag({})", "lag({}, 2)", third)
    }
    fit = nr.sar(f"y ~ x1 + {' + '.join(lags)}", data, network, **IDS).fit("ols")
    used = earlier(data).any(axis=1) & earlier(data, 2).any(axis=1)
    x = np.column_stack(
        [np.ones(len(data)), data["x1"], *(m @ data[variable] for m in lags.values())]
    )
    params, (squares,), *_ = np.linalg.lstsq(x[used], data["y"][used])
    assert fit.params.index.tolist() == ["Intercept", "x1", *lags]
    assert_allclose(fit.params, params, atol=1e-10)
    assert_allclose(
        fit.bse**2, np.diag(np.linalg.inv(x[used].T @ x[used])) * squares / (used.sum() - 5)
    )
    assert fit.resid.index.equals(pd.MultiIndex.from_frame(data.loc[used, ["id", "time"]]))
    assert_allclose(fit.resid, (data["y"] - x @ params)[used], atol=1e-9)
    assert_allclose(fit.predict(), fit.fittedvalues, atol=1e-9)


def test_the_lag_of_a_factor_and_of_a_function():
    data, network = problem("holes")
    data = data.assign(z=np.where(data["x2"] > 0, "high", "low"))
    fit = nr.sar("y ~ lag(z) + lag(exp(x1)):x2 | id", data, network, **IDS).fit()
    before = data[["id", "z", "x1"]].assign(time=data["time"] + 1)
    merged = data.merge(before, on=["id", "time"], suffixes=("", "0"))
    own = nr.sar("y ~ z0 + exp(x10):x2 | id", merged, stacked(merged, network)).fit()
    assert_allclose([fit.params, fit.bse], [own.params, own.bse])
    assert fit.df_resid == own.df_resid


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC2", "cluster"])
@pytest.mark.parametrize("kind", ["balanced", "holes"])
@pytest.mark.parametrize(
    "terms", [("W({})", "lag({})", "W(lag({}))"), ("lag({})", "lag({}, 2)", "lag(W({}))")]
)
def test_the_dense_equations(terms, kind, cov_type):
    """A row that lacks a lag has a dummy of its own, and the first periods are regressors only."""
    data, network = problem(kind)
    depth, y = 1 + ("lag({}, 2)" in terms), data["y"].to_numpy()
    rows = (data["time"] > 2000 + depth).to_numpy()
    lacking = ~(earlier(data).any(axis=1) & earlier(data, depth).any(axis=1))[rows]
    own = data[rows].assign(own=np.where(lacking, np.arange(rows.sum()), -1))
    x = np.c_[own[["x1", "x2"]], dummies(own, "id", "time", "own")]
    whole = [matrices(data, network)[term] for term in terms]
    ws, lags = [m[np.ix_(rows, rows)] for m in whole], np.array([(m @ y)[rows] for m in whole])

    def model(effects):
        inverse = np.linalg.inv(dense.filter_matrix(ws, effects))
        return (
            x,
            y[rows] - effects @ lags,
            [(r, w @ inverse) for r, w in zip(lags, ws, strict=True)],
        )

    formula = f"y ~ x1 + x2 + {' + '.join(terms).replace('{}', 'y')} | id + time"
    options = {"groups": "id"} if cov_type == "cluster" else {}
    fit = nr.sar(formula, data, network, **IDS).fit(cov_type=cov_type, **options)
    # A row that is no observation must not add a cluster.
    groups = np.where(lacking, own["id"][~lacking].min(), own["id"]) if options else None
    params, covariance = adjusted.fit(model, np.zeros(3), cov_type, groups)
    kept = [0, 1, -3, -2, -1]
    assert fit.nobs == np.sum(~lacking)
    assert_allclose(fit.params, params[kept], atol=1e-7)
    dense.assert_same_covariance(fit, covariance[np.ix_(kept, kept)], 1e-4)


def test_a_node_that_never_has_its_lags_is_no_cluster():
    data, network = problem()
    data = data[(data["id"] >= 5) | (data["time"] % 2 == 0)]
    model = nr.sar(DYNAMIC, data, network, **IDS)
    fit, merged = model.fit(groups="id"), model.fit(groups=data["id"].clip(5))
    assert "There are 25 clusters." in fit.notes
    assert_allclose([fit.params, fit.bse], [merged.params, merged.bse], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"error": "W"}], ids=str)
def test_the_likelihood_takes_the_past_as_covariates_and_warns(options):
    data, network = problem()
    with pytest.warns(nr.InferenceWarning, match="Nickell's bias"):
        fit = nr.sar(DYNAMIC, data, network, **IDS, **options).fit("qmle")
    lags = matrices(data, network)
    later = data.assign(a=lags["lag({})"] @ data["y"], b=lags["W(lag({}))"] @ data["y"])[30:]
    own = nr.sar("y ~ x1 + x2 + a + b + W(y) | id + time", later, network, **IDS, **options)
    own = own.fit("qmle")
    order = own.params.rename({"a": "lag(y)", "b": "W(lag(y))"}).index
    assert_allclose([fit.params[order], fit.bse[order]], [own.params, own.bse], rtol=1e-6)
    smaller = nr.sar(DYNAMIC.replace(" + W(lag(y))", ""), data, network, **IDS, **options)
    smaller = smaller.fit("qmle")
    assert fit.lr_test(smaller).statistic == pytest.approx(2 * (own.llf - smaller.llf))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["balanced", "holes"])
@pytest.mark.parametrize("options", [{}, {"error": "W"}], ids=str)
@pytest.mark.parametrize("call", [{}, {"cov_type": "robust"}, {"groups": "id"}], ids=str)
def test_the_three_ways_to_the_traces_agree(kind, options, call, monkeypatch):
    network = triangulation(80)
    data = draw_panel(network, 6, np.random.default_rng(1), gamma=0.4, kind=kind)
    formula = DYNAMIC.replace("W(y) + ", "") if options else DYNAMIC
    model = nr.sar(formula, data, network, **IDS, **options)
    exact = model.fit(**call)
    monkeypatch.setattr("netreg.autoregression.estimators.adjusted.search.EXACT_ROWS", 0)
    few = model.fit(**call)
    monkeypatch.setattr("netreg.numerics.filters._DENSE_PERIOD", 0)
    probed = model.fit(**call, logdet="probes")
    assert (few.numerical_error, exact.numerical_error) == (0, 0)
    assert 0 < probed.numerical_error < 0.035
    assert distance(few, exact) < 1e-4
    assert distance(probed, exact) < 4 * probed.numerical_error + 0.005
    assert_allclose([few.bse, probed.bse], [exact.bse] * 2, rtol=0.025)


def month_ends(k):
    return pd.Timestamp("2019-10-31") + pd.offsets.MonthEnd(k)


PERIODS = {
    "floats": lambda k: 1990 + k / 4,
    "every five years": lambda k: 1950 + 5 * k,
    "numbers as text": lambda k: str(k + 5),
    "months": lambda k: pd.Timestamp("2019-11-01") + pd.DateOffset(months=k),
    "ends of months": month_ends,
    "months as text": lambda k: f"{month_ends(k):%Y-%m}",
    "years as dates": lambda k: datetime.date(2000 + k, 7, 1),
    "weeks": lambda k: pd.Timestamp("2020-02-01") + pd.Timedelta(weeks=k),
    "days across a change of the clocks": lambda k: pd.Timestamp(
        2021, 3, 24 + k, tz="Europe/Paris"
    ),
    "such days in UTC": lambda k: pd.Timestamp(2021, 3, 24 + k, tz="Europe/Paris").tz_convert(
        "UTC"
    ),
    "hours in spring": lambda k: (
        pd.Timestamp(2021, 3, 28, tz="Europe/Paris") + pd.Timedelta(hours=k)
    ),
    "in autumn": lambda k: pd.Timestamp(2021, 10, 31, tz="Europe/Paris") + pd.Timedelta(hours=k),
    "hours": lambda k: pd.Timedelta(hours=k),
    "quarters": lambda k: pd.Period("2019Q3") + k,
    "quarters as text": lambda k: str(pd.Period("2019Q3") + k),
}


@pytest.mark.parametrize("name", PERIODS)
def test_periods_of_any_type_have_the_same_gaps(name):
    data, network = problem("holes")
    data = data[data["time"] != 2004].sample(frac=1, random_state=0)
    other = data.assign(time=[PERIODS[name](k) for k in data["time"] - 2000])
    with pytest.warns(nr.DataWarning, match="not evenly spaced"):
        fit, expected = (nr.sar("y ~ lag(y) + x1", d, network, **IDS).fit() for d in (other, data))
    assert fit.nobs == earlier(data).sum()
    assert_allclose(fit.params, expected.params)


def test_a_stray_period_is_named_as_the_cause_of_too_few_rows():
    data, network = problem()
    stray = pd.concat([data, data[:1].assign(time=2003.5)])
    with pytest.raises(nr.DataError, match="not evenly spaced"):
        nr.sar("y ~ lag(y) + x1 | id", stray, network, **IDS)


def test_the_groups_effects_do_not_add_up_to_an_explosive_process():
    data, network = problem(n=60)
    each, contrasts = (
        nr.sar(f"y ~ {whole} W(y):C(id % 5) + lag(y) + x1 + x2 | id", data, network, **IDS).fit()
        for whole in ("", "W(y) +")
    )
    assert each.converged
    assert each.params.filter(like="W(y)").sum() > 1
    assert_allclose(each.resid, contrasts.resid, atol=1e-6)


@pytest.mark.filterwarnings("error::netreg.InferenceWarning")
@pytest.mark.filterwarnings(r"ignore:.* See checks\(\)")
@pytest.mark.parametrize(
    "terms", ["z + lag(C(z))", "np.exp(x1) + lag(exp(x1))", "W(x1) + lag(W(x1))", "W(z) + lag(z)"]
)
def test_a_variable_and_its_lag_are_one_term_however_they_are_spelt(terms):
    data, network = problem("holes")
    data = data.assign(z=np.where(data["x2"] > 0, "high", "low"))
    fit = nr.sar(f"y ~ {terms} | id", data, network, **IDS).fit()
    table = fit.impacts()["estimate"].xs(("long-run", "total"), level=(1, 2))
    assert table.item() == pytest.approx(fit.params.sum(), abs=0.1 * fit.params.abs().sum())


def test_a_likelihood_ratio_needs_the_same_periods():
    data, network = problem()
    large = nr.sar("y ~ W(y) + lag(y) + x1", data, network, **IDS).fit()
    small, same = (nr.sar("y ~ W(y) + x1", d, network, **IDS).fit() for d in (data, data[30:]))
    assert large.lr_test(same).statistic == pytest.approx(2 * (large.llf - same.llf))
    with pytest.raises(nr.DataError, match="fewer of the first periods"):
        large.lr_test(small)


@pytest.mark.parametrize("unit", [0.01, 100])
@pytest.mark.parametrize(("lag", "options"), [("+ W(y)", {}), ("", {"error": "W"})])
def test_a_likelihood_ratio_against_least_squares_counts_the_same_rows(lag, options, unit):
    data, network = problem("holes")
    small, large = (
        nr.sar(f"I({unit} * y) ~ lag(x1) + x2 {terms}", data, network, **IDS, **more).fit("qmle")
        for terms, more in (("", {}), (lag.replace("y", f"I({unit} * y)"), options))
    )
    lacking, rows = ~earlier(data).any(axis=1), data["time"] > 2001
    data = data.assign(before=earlier(data) @ data["x1"], own=np.where(lacking, data.index, -1))
    one, other = (
        nr.sar(f"y ~ before + x2 + C(own) {terms}", data[rows], network, **IDS, **more).fit("qmle")
        for terms, more in (("", {}), (lag, options))
    )
    assert large.lr_test(small).statistic == pytest.approx(2 * (other.llf - one.llf))
    assert any("To compare this fit with least squares" in note for note in large.notes)


def test_variances_that_differ_between_the_nodes_are_warned_of():
    network, rng = triangulation(48), np.random.default_rng(0)
    data = draw_panel(network, 30, rng, rho=0, gamma=0.5, shocks=0)
    data["y"] *= np.exp(0.6 * rng.normal(size=48))[data["id"]]
    with pytest.warns(nr.InferenceWarning, match='change with the node.*cov_type="robust"'):
        nr.sar("y ~ lag(y) | id", data, network, **IDS).fit()


def test_a_few_volatile_nodes_do_not_cancel_a_robust_variance():
    """In these years the unbounded traces would bring it below the one for equal variances."""
    data, network = nr.datasets.us_income()
    data = data.assign(y=np.log(data["income"]))[data["year"].between(1950, 2004)]
    formula = "y ~ W(y) + lag(y) + W(lag(y)) | state + year"
    model = nr.sar(formula, data, network, id="state", time="year")
    assert model.fit(cov_type="robust").bse["lag(y)"] > model.fit().bse["lag(y)"]


def test_words_need_an_order():
    data, network = problem()
    words = np.array(["one", "two", "three", "four", "five", "six", "seven"])
    named = data.assign(time=words[data["time"] - 2001])
    with pytest.raises(nr.DataError, match="ordered Categorical"):
        nr.sar(BY_NODE, named, network, **IDS)
    ordered = named.astype({"time": pd.CategoricalDtype(words, ordered=True)})
    assert_allclose(nr.sar(BY_NODE, ordered, network, **IDS).fit().params, fitted().params)


@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-4, 1, 1e5]))
def test_order_labels_and_units_do_not_matter(seed, unit):
    data, network = problem("holes")
    names = np.random.default_rng(seed).permutation([f"n{k}" for k in range(30)])
    other = data.assign(id=names[data["id"]], y=unit * data["y"], time=3 * data["time"])
    graph = pd.DataFrame(network.to_sparse().toarray(), names, names)
    again = nr.sar(BY_NODE, other.sample(frac=1, random_state=seed), graph, **IDS).fit()
    units = np.repeat([unit, 1], 3)
    assert_allclose(again.params, fitted("holes").params * units, rtol=1e-6)
    assert_allclose(again.bse, fitted("holes").bse * units, rtol=1e-4)


def one_period_on(fit, w, y, x_before, rows):
    b = fit.params
    right = b["x1"] * rows["x1"] + b["lag(x1)"] * x_before + b["W(x2)"] * w @ rows["x2"]
    right = right.to_numpy() + fit.fixed_effects()["id"] + b["lag(y)"] * y + b["W(lag(y))"] * w @ y
    return np.linalg.solve(np.eye(len(y)) - b["W(y)"] * w, right)


def test_forecasts_go_on_from_the_last_period(tmp_path):
    (data, network), fit = problem(), fitted()
    w, last = dense.normalised(network.to_sparse().toarray()), data[data["time"] == 2007]
    future = data[data["time"] < 2004].drop(columns="y").assign(time=lambda d: d["time"] + 7)
    y, x, expected = last["y"].to_numpy(), last["x1"].to_numpy(), []
    for _, rows in future.groupby("time"):
        y, x = one_period_on(fit, w, y, x, rows), rows["x1"].to_numpy()
        expected.append(y)
    fit.save(tmp_path / "fit")
    shuffled = future.sample(frac=1, random_state=0)
    for each in (fit, nr.load(tmp_path / "fit"), nr.load(tmp_path / "fit", data)):
        found = each.predict(shuffled)
        assert found.index.equals(pd.MultiIndex.from_frame(shuffled[["id", "time"]]))
        assert_allclose(found, np.concatenate(expected)[shuffled.index], atol=1e-8)
    with_history = fit.predict(pd.concat([data, future]))
    assert_allclose(with_history[-90:], np.concatenate(expected), atol=1e-8)
    assert_allclose(with_history[:-90], fit.predict(), atol=1e-8)
    first, second = data[:30], data[30:60]
    one_step = one_period_on(fit, w, first["y"].to_numpy(), first["x1"].to_numpy(), second)
    assert_allclose(fit.predict()[:30], one_step, atol=1e-8)


def test_a_forecast_needs_a_start_and_borrows_the_last_periods_effect():
    data, network = problem()
    fit, last = nr.sar(DYNAMIC, data, network, **IDS).fit(), data[-30:].drop(columns="y")
    with pytest.warns(nr.DataWarning, match="time in 2008 cannot be estimated, so that of 2007"):
        found = fit.predict(last.assign(time=2008))
    again = pd.concat([data[-30:].assign(time=2006), last])
    assert_allclose(found, fit.predict(again))
    with pytest.raises(nr.DataError, match="Add the earlier periods"):
        fit.predict(last.assign(time=2010))
    with pytest.raises(nr.DataError, match="no earlier period to predict it from"):
        fit.predict(data.assign(y=data["y"][1:]))


@pytest.mark.parametrize("kind", ["balanced", "holes"])
def test_a_simulation_follows_the_fitted_process(kind):
    (data, network), fit = problem(kind), fitted(kind)
    drawn = fit.simulate(seed=1)
    y = data.set_index(["id", "time"])["y"]
    y.loc[drawn.index] = drawn
    lags, b = matrices(data, network), fit.params
    errors = y.to_numpy() - fit.fixed_effects()["id"].reindex(data["id"]).to_numpy()
    for term, m in lags.items():
        for name, column in {"y": y, "x1": data["x1"], "x2": data["x2"]}.items():
            errors -= b.get(term.format(name), 0) * m @ column.to_numpy()
    errors = (errors - b["x1"] * data["x1"])[earlier(data).any(axis=1)]
    later = data[data["time"] > 2001]
    noise = nr.sar("y ~ 1", later, network, **IDS).fit()  # which draws the same from that seed
    noise = (noise.simulate(seed=1) - noise.predict()) * (fit.scale / noise.scale) ** 0.5
    assert_allclose(errors, noise[drawn.index], atol=1e-8)


def test_short_run_and_long_run_impacts():
    (_, network), fit = problem(), fitted()
    w, unit = dense.normalised(network.to_sparse().toarray()), np.eye(30)

    def impacts(params):
        x1, lag_x1, w_x2, rho, gamma, delta = params
        short = np.linalg.inv(unit - rho * w)
        long = np.linalg.inv((1 - gamma) * unit - (rho + delta) * w)
        effects = [x1 * short, (x1 + lag_x1) * long, w_x2 * short @ w, w_x2 * long @ w]
        return np.ravel([(np.trace(m), m.sum() - np.trace(m), m.sum()) for m in effects]) / 30

    table, slopes = fit.impacts(), dense.jacobian(impacts, fit.params.to_numpy())
    assert table.index[[0, 5, 6]].tolist() == [
        ("x1", "short-run", "direct"),
        ("x1", "long-run", "total"),
        ("x2", "short-run", "direct"),
    ]
    assert_allclose(table["estimate"], impacts(fit.params), rtol=1e-6)
    assert_allclose(table["se"] ** 2, np.diag(slopes @ fit.cov_params() @ slopes.T), rtol=1e-4)
    by_node = fit.impacts(by_node=True)
    assert_allclose(by_node.mean()[table.index], table["estimate"], rtol=1e-6)
    gamma, delta = fit.params[["lag(y)", "W(lag(y))"]]
    step = np.linalg.solve(unit - fit.params["W(y)"] * w, gamma * unit + delta * w)
    root = np.abs(np.linalg.eigvals(step)).max()
    assert f"The process is stable: its largest root is {root:.3f}." in fit.notes


def test_an_imprecise_long_run_is_warned_of():
    def fit(periods):
        data = draw_panel(network, periods, np.random.default_rng(0), rho=0.3, gamma=0.5)
        return nr.sar(DYNAMIC, data, network, **IDS).fit()

    network = triangulation(100)
    short, long = fit(5), fit(40)
    total = short.t_test("W(y) + lag(y) + W(lag(y)) = 1")
    with pytest.warns(nr.InferenceWarning, match=f"error is {-1 / total.tvalue.item():.0%} of it"):
        short.impacts()
    with warnings.catch_warnings(action="error"):
        long.impacts()


@pytest.mark.parametrize("n", [30, 500])
def test_an_unstable_process_is_flagged(n):
    network = triangulation(n)
    data = draw_panel(network, 6, np.random.default_rng(0), rho=0.4, gamma=0.68, shocks=0)
    with pytest.warns(nr.InferenceWarning, match=r"unstable: its largest root is 1\.1"):
        fit = nr.sar("y ~ W(y) + lag(y) + x1 + x2 | id", data, network, **IDS).fit()
    with pytest.warns(nr.InferenceWarning, match="long-run impacts are NaN"):
        table = fit.impacts()["estimate"]
    assert table.isna().groupby("horizon").mean().to_dict() == {"long-run": 1, "short-run": 0}


@pytest.mark.parametrize("call", [{}, {"groups": "id"}], ids=str)
def test_serial_correlation_asks_for_further_lags_also_under_clusters(call):
    network = triangulation(100)
    data = draw_panel(network, 8, np.random.default_rng(0), rho=0, gamma=0.3, serial=0.6)
    with pytest.warns(nr.InferenceWarning, match=r"clusters do not mend it.*Add lag\(y, 2\)"):
        nr.sar("y ~ lag(y) + x1 + x2 | id + time", data, network, **IDS).fit(**call)
    formula = "y ~ lag(y) + lag(y, 2) + x1 + x2 + lag(x1) + lag(x2) | id + time"
    table = nr.sar(formula, data, network, **IDS).fit(**call).checks()
    assert not table.loc["serial correlation", "warns"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(y, 0)", {}, "a number of periods"),
        ("y ~ lag(x1, -1)", {}, "a number of periods"),
        ("y ~ lag(y, 7)", {}, "no node has rows that far apart"),
        ("y ~ I(lag(y)^2)", {}, "depends on the response"),
        ("y ~ lag(y):C(id % 2)", {}, "only the network lag may differ"),
        ("I(y - lag(y)) ~ x1", {}, "make the response a column"),
        ("y ~ W(y) + lag(y)", {"influence": "~ x1"}, r"not through 'lag\(y\)'"),
        ("y ~ W(y)", {"influence": "~ lag(x1)"}, "belongs in the main formula"),
    ],
)
def test_errors(formula, options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(formula, *problem(), **IDS, **options)


def test_a_lag_in_time_needs_a_panel():
    data, network = problem()
    with pytest.raises(nr.FormulaError, match="time="):
        nr.sar("y ~ lag(x1)", data[:30], network)
