"""The checks find each fault, state what its remedy gives, and stay quiet otherwise."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import het_breuschpagan

import netreg as nr
from netreg.autoregression.checks import remedies
from netreg.errors import collected_warnings
from tests.autoregression.test_advice import advice_in
from tests.fits import NAMES, SAMPLES
from tests.problems import FORMULA, classes, draw_large, followed_by_rank, load, solved

TWO = "cbind(y, y2) ~ W(y) + W(y2) + x"


def fitted(model, **options):
    """Return a fit and the checks' warnings, each of which is a note too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nr.NetregWarning)
        fit = model.fit(**options)
    said = [str(w.message) for w in caught if "checks()" in str(w.message)]
    assert [f"Warning: {text}" for text in said] == [n for n in fit.notes if "checks()" in n]
    assert bool(said) == fit.checks().drop("hubs")["warns"].any()
    return fit, said


@cache
def problem(fault):
    """Data on 400 nodes that break one assumption."""
    rng, (rooms, network) = np.random.default_rng(1), classes()
    if fault != "columns":
        sizes = rng.pareto(2, 400) + 0.5
        ties = np.triu(rng.random((400, 400)) < np.outer(sizes, sizes) / 200, 1) | np.eye(
            400, k=1, dtype=bool
        )
        ties = (ties | ties.T) * 1.0
        ties[:4] *= fault != "islands"
        network = nr.Network(ties)
    n, degree = network.n_nodes, np.diff(network.to_sparse().indptr)
    x, z, other = rng.normal(size=(3, n))
    spread = {"variance by x": np.exp(x), "variance by degree": 20 / np.maximum(degree, 1) ** 2}
    right = 2 * x + spread.get(fault, 1) * rng.normal(size=n)
    right += {
        "degree": np.log(np.maximum(degree, 1)) * 1.5,
        "columns": rng.normal(size=40)[np.resize(rooms, n)],
        "islands": 10 + 10 * (degree == 0),
    }.get(fault, 0)
    columns = {"y": solved(network, 0.5, right), "y2": solved(network, 0.3, x + other)}
    return pd.DataFrame(columns).assign(x=x, z=z, room=np.resize(rooms, n)), network


FAULTS = {
    "variance by x": "variance by covariates",
    "variance by degree": "variance by degree",
    "columns": "many columns",
    "islands": "nodes that follow nobody",
    "degree": "residuals by degree",
}
KINDS = {
    "qmle": (FORMULA, {}, {}),
    "lse": (FORMULA, {}, {"method": "lse"}),
    "2sls": (FORMULA, {}, {"method": "2sls"}),
    "adjusted": (FORMULA, {}, {"method": "adjusted"}),
    "lag and error": (FORMULA, {"error": "W"}, {}),
    "influence": (FORMULA, {"influence": "lambda ~ z"}, {}),
    "two responses": (TWO, {}, {"method": "qmle"}),
}


def model_of(kind, fault, added=""):
    formula, options, _ = KINDS[kind]
    formula += " + C(room)" * (fault == "columns") + f" + {added}" * bool(added)
    return nr.sar(formula, *problem(fault), **options)


CASES = [
    pytest.param(kind, fault, marks=[pytest.mark.slow] * (kind not in ("qmle", "2sls")))
    for kind in KINDS
    for fault in FAULTS
    if fault != "columns" or kind not in ("2sls", "adjusted")
]


@pytest.mark.parametrize(("kind", "fault"), CASES)
def test_each_row_states_what_its_remedy_gives(kind, fault):
    options = KINDS[kind][2]
    fit, said = fitted(model_of(kind, fault), **options)
    row = fit.checks().loc[FAULTS[fault]]
    assert not row["pvalue"] > 0.003
    if changes := advice_in(row["remedy"]):
        mended, still = fitted(model_of(kind, fault), **options | changes[0])
    else:
        mended, still = fitted(model_of(kind, fault, row["remedy"]), **options)
    term = row["term"]
    assert_allclose(
        row[["estimate", "se"]].astype(float), [mended.params[term], mended.bse[term]], 1e-3
    )
    assert row["shift"] == pytest.approx((row["estimate"] - fit.params[term]) / fit.bse[term])
    assert row["se_ratio"] == pytest.approx(row["se"] / fit.bse[term])
    if abs(row["shift"]) > 0.6 or (changes and row["se_ratio"] > 1.15):
        assert row["warns"] or "Warning" in fit.notes[0]
    assert row["warns"] == any(row["remedy"] in text for text in said) or changes
    assert not mended.checks().loc[FAULTS[fault], "warns"]
    assert not any(row["remedy"] in text for text in still)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_large_fit_approximates_the_change(fault, monkeypatch):
    fit, said = fitted(model_of("qmle", fault))
    exact = fit.checks().loc[FAULTS[fault]]
    assert exact["warns"]
    assert "about" not in " ".join(said)
    monkeypatch.setattr(remedies, "_REFIT_ROWS", 0)
    monkeypatch.setattr(remedies, "fit", None)  # a refit would fail
    fit, said = fitted(model_of("qmle", fault))
    rough = fit.checks().loc[FAULTS[fault]]
    assert (rough["warns"], rough["term"]) == (True, exact["term"])
    assert "would be about" in " ".join(said)
    assert rough["shift"] == pytest.approx(exact["shift"], rel=0.3, abs=0.25)
    if fault != "columns":
        assert rough["se_ratio"] == pytest.approx(exact["se_ratio"], rel=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_said_where_the_assumptions_hold(kind):
    fit, said = fitted(model_of(kind, "none"), **KINDS[kind][2])
    assert not said
    assert list(fit.checks().index) == [
        *("variance by fitted value", "variance by covariates", "variance by degree"),
        *("many columns", "nodes that follow nobody", "residuals by degree", "hubs"),
    ]


def test_the_tests_of_equal_variances_are_koenkers():
    (data, network), fit = problem("none"), nr.sar("y ~ x + z", *problem("none")).fit()
    x = np.c_[np.ones(400), data[["x", "z"]]]
    leverage, mean = np.diag(x @ np.linalg.pinv(x)), x @ fit.params
    degree = np.log(np.diff(network.to_sparse().indptr))
    sets = [np.c_[mean, mean**2], np.c_[x[:, 1:], leverage], degree]
    for (_, row), columns in zip(fit.checks().iloc[:3].iterrows(), sets, strict=True):
        expected = het_breuschpagan(fit.resid / np.sqrt(1 - leverage), np.c_[np.ones(400), columns])
        assert_allclose(row[["statistic", "pvalue"]].astype(float), expected[:2])


def test_a_robust_fit_is_not_told_of_unequal_variances():
    fit, said = fitted(model_of("qmle", "variance by x"), cov_type="robust")
    assert fit.checks().loc["variance by covariates", "pvalue"] < 1e-6
    assert not said


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "robust"}, {"groups": "TOWN"}, {"method": "2sls"}], ids=str
)
@pytest.mark.parametrize("islands", [[10], [99, 299, 449]], ids=len)
def test_islands_in_boston(islands, options):
    data, network = load("boston", False)
    ties = network.to_sparse().toarray()
    ties[islands] = ties[:, islands] = 0
    data, formula = data.assign(y=np.log(1000 * data["CMEDV"])), "y ~ W(y) + RM + log(LSTAT)"
    graph = pd.DataFrame(ties, data.index, data.index)
    fit = nr.sar(formula, data, graph).fit(**options)
    rho = nr.sar(f"{formula} + I(outdegree == 0)", data, graph).fit(**options).params["W(y)"]
    (said,) = (note for note in fit.notes if " nobody. A lag of zero" in note)
    assert rho > fit.params["W(y)"] + 0.1
    assert f"W(y) would be {rho:.2f} with I(outdegree == 0)" in said


def test_degree_on_twitch():
    data, network = load("twitch_engb", False)
    formula = "log1p(views) ~ W(log1p(views)) + log(days) + partner"
    _, (said,) = fitted(nr.sar(formula, data, network))
    mended, still = fitted(nr.sar(f"{formula} + log(degree)", data, network))
    stated = float(re.search(r"would be (\S+) with log\(degree\)", said)[1])
    assert stated == pytest.approx(mended.params["W(log1p(views))"], abs=1e-3)
    assert not any("depend on degree" in text for text in still)


def test_a_remedy_names_its_network_where_the_plain_name_would_not_do():
    data, network = problem("degree")
    other = nr.simulate.erdos_renyi(400, 0.02, seed=1)
    for table, graphs in [
        (data.assign(degree="BA"), {"W": network}),
        (data, {"W": network, "V": other}),
    ]:
        remedy = nr.sar(FORMULA, table, graphs).fit().checks().loc["residuals by degree", "remedy"]
        assert remedy == "log(W.degree)"
        assert not fitted(nr.sar(f"{FORMULA} + {remedy}", table, graphs))[1]


def test_lagged_covariates_stand_in_for_a_network_effect():
    data, network = problem("islands")
    data = data.assign(x=data["x"] + 10, y=data["y2"] + 0 * data["x"])
    row = nr.sar("y ~ x + W(x)", data, network).fit().checks().loc["nodes that follow nobody"]
    mended = nr.sar(f"y ~ x + W(x) + {row['remedy']}", data, network).fit()
    assert row["estimate"] == pytest.approx(mended.params["W(x)"])


def test_a_crawl_is_checked_on_its_sampled_nodes():
    def said(fault):
        data, network = problem(fault)
        return " ".join(fitted(nr.sar(FORMULA, data, nr.crawl(network, nodes=range(300))))[1])

    assert said("none") == ""
    assert "That needs the whole network" in said("variance by x")
    assert "may change with log(indegree), and it takes that fit" in said("degree")
    data, network = problem("islands")
    data, crawl = data.assign(alone=data.index < 4), nr.crawl(network, nodes=range(300))
    rho = nr.sar(f"{FORMULA} + alone", data, crawl).fit().params["W(y)"]
    assert said("islands").startswith("4 nodes follow nobody")
    assert f"W(y) would be {rho:.2f}" in said("islands")


@pytest.mark.parametrize("method", ["lse", "2sls"])
def test_a_large_fit_by_least_squares_leaves_the_figure_to_its_table(method, compiled):
    fit, said = fitted(model_of("qmle", "degree"), method=method)
    assert "may change with log(degree), and it takes that fit to say how much" in said[0]
    mended = model_of("qmle", "degree", "log(degree)").fit(method)
    assert fit.checks().loc["residuals by degree", "estimate"] == pytest.approx(
        mended.params["W(y)"]
    )


def test_complete_classes_with_their_dummies():
    rooms, _ = classes()
    network = nr.Network(np.equal.outer(rooms, rooms) * (1 - np.eye(len(rooms))))
    x, e = np.random.default_rng(0).normal(size=(2, len(rooms)))
    data = pd.DataFrame({"y": solved(network, 0.4, x + e), "x": x, "room": rooms})
    fit, (said,) = fitted(nr.sar(f"{FORMULA} + C(room)", data, network))
    assert fit.params["W(y)"] < -1
    assert said.startswith("Fitting 41 columns of covariates biases")


def test_a_missing_intercept_is_not_blamed_on_degree():
    data, network = problem("none")
    _, said = fitted(nr.sar(f"{FORMULA} - 1", data.assign(y=data["y"] + 3), network))
    assert any(text.startswith("The model has no intercept") for text in said)
    assert not any("depend on degree" in text for text in said)


def test_a_variable_of_the_callers_does_not_take_the_remedys_name():
    data, network = problem("degree")
    degree = np.arange(1, 401)  # noqa: F841
    fit = nr.sar(f"{FORMULA} + log(degree)", data, network).fit()
    assert "with log(W.degree)" in fit.notes[0]
    assert fitted(fit.model)[0].checks().loc["residuals by degree", "warns"]


@pytest.mark.parametrize("name", NAMES[:7])
def test_a_file_of_the_first_release_can_be_checked(name):
    old, new = (nr.load(SAMPLES / f"version_{v}" / f"{name}.netreg").checks() for v in (1, 2))
    assert old["pvalue"].notna().sum() >= 3
    pd.testing.assert_frame_equal(old.drop("hubs"), new.drop("hubs"), rtol=1e-5)


@pytest.mark.parametrize(("rho", "slope", "warns"), [(0.3, 0.1, False), (0.8, 0.3, True)])
def test_columns_that_change_little_are_not_fitted_for_a_warning(monkeypatch, rho, slope, warns):
    network, refits, fit = followed_by_rank(900, 3), [], remedies.fit
    data = draw_large(network, rho)
    data["y"] += slope * np.log1p(network.degree()) + (not warns) * 0.3 * np.log1p(
        network.degree("in")
    )
    monkeypatch.setattr(remedies, "fit", lambda d, *a, **k: refits.append(d) or fit(d, *a, **k))
    with collected_warnings():
        result = nr.sar("y ~ W(y) + x", data, network).fit()
    widened = [design for design in refits if "log1p(indegree)" in design.covariates.names]
    row = result.checks().loc["residuals by degree"]
    assert row["pvalue"] < 0.01
    assert bool(widened) == row["warns"] == warns
