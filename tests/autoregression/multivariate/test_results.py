"""The multivariate model as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from tests.dense import normalised
from tests.multivariate import ALPHA, FORMULA, draw
from tests.problems import random_adjacency

GRAPH = random_adjacency(200, seed=1)
DATA = draw([GRAPH], [ALPHA], seed=1).assign(z=list("abcd") * 50)


@pytest.fixture(scope="module", params=["lse", "qmle"])
def fit(request):
    return nr.sar(FORMULA, DATA, GRAPH).fit(request.param)


def test_both_spellings_give_the_multivariate_model():
    first, second = (
        nr.sar(f"{left} ~ W(y1) + W(y2) + x", DATA, GRAPH) for left in ("cbind(y1, y2)", "y1 + y2")
    )
    assert isinstance(first, nr.MultivariateSAR)
    assert first.fit().params.equals(second.fit("lse").params)


def test_the_tables_give_the_fitted_values(fit):
    y = DATA[["y1", "y2"]]
    expected = normalised(GRAPH) @ y.to_numpy() @ fit.alpha + np.c_[np.ones(200), DATA.x] @ fit.beta
    pd.testing.assert_frame_equal(fit.fittedvalues, expected)
    pd.testing.assert_frame_equal(fit.resid, y - expected)
    pd.testing.assert_frame_equal(fit.scale, fit.resid.T @ fit.resid / 200)
    assert fit.alpha.loc["W(y2)", "y1"] == fit.params["y1:W(y2)"]
    assert list(fit.beta.index) == ["Intercept", "x"]
    assert fit.spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(fit.alpha)).max())
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))


def test_wald_tests_span_equations(fit):
    names = ["y1:W(y2)", "y2:W(y1)"]
    values, covariance = fit.params[names], fit.cov_params().loc[names, names]
    test = fit.wald_test("y1:W(y2) = 0, y2:W(y1) = 0", scalar=True)
    assert test.statistic == pytest.approx(values @ np.linalg.solve(covariance, values))
    difference = fit.t_test("y1:W(y2) = y2:W(y1)")
    assert difference.sd.item() ** 2 == pytest.approx(covariance @ [1, -1] @ [1, -1])


def test_each_term_is_tested_in_each_equation_and_in_all():
    fit = nr.sar(f"{FORMULA} + z", DATA, GRAPH).fit()
    table = fit.wald_test_terms(combine_terms=["W("]).table
    assert table.df_constraint[["y1:x", "y2:z", "x", "z", "W("]].tolist() == [1, 3, 2, 6, 4]
    assert table.statistic["y2:x"] == pytest.approx(fit.tvalues["y2:x"] ** 2)
    assert table.statistic["x"] == pytest.approx(fit.wald_test("y1:x, y2:x", scalar=True).statistic)


def test_the_summary_has_a_block_for_each_response_and_marks_the_effects(fit):
    lines = str(fit.summary()).splitlines()
    rows = [" ".join(line.split()[:2]) for line in lines if line.startswith(("y2:", "Response"))]
    assert rows[:2] == ["Response y1:", "Response y2:"]
    assert rows[3:] == ["y2:x [own]", "y2:W(y1) [extra]", "y2:W(y2) [intra]"]
    assert max(map(len, lines)) <= 80
    for text in (fit.summary().as_html(), str(fit.summary2()), str(summary_col([fit]))):
        assert "y1:W(y2)" in text
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_the_criteria_count_the_error_covariance():
    fit = nr.sar(FORMULA, DATA, GRAPH).fit("qmle")
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * 11)


@given(st.integers(0, 1000))
def test_the_order_of_nodes_responses_and_terms_and_a_common_unit_do_not_matter(fit, seed):
    order = np.random.default_rng(seed).permutation(200)
    data = (DATA[["y1", "y2", "x"]] * [1e5, 1e5, 1e-3]).iloc[order].reset_index(drop=True)
    other = nr.sar("y2 + y1 ~ x + W(y2) + W(y1)", data, GRAPH[np.ix_(order, order)]).fit(fit.method)
    assert_allclose(other.tvalues[fit.params.index], fit.tvalues, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 40, 1e8])
@pytest.mark.parametrize("options", [{"balance": True}, {"method": "qmle", "cov_type": "qmle"}])
def test_the_unit_of_one_response(unit, options):
    base, scaled = (
        nr.sar(FORMULA, DATA.assign(y2=DATA.y2 * u), GRAPH).fit(**options) for u in (1, unit)
    )
    assert_allclose(scaled.tvalues, base.tvalues, atol=1e-6)
    assert_allclose(scaled.alpha, base.alpha * np.outer([1, 1 / unit], [1, unit]), rtol=1e-6)
    if base.method == "qmle":
        assert scaled.llf == pytest.approx(base.llf - 200 * np.log(unit))


def test_unequal_units_draw_a_warning():
    model = nr.sar(FORMULA, DATA.assign(y2=DATA.y2 * 4), GRAPH)
    with pytest.warns(nr.InferenceWarning, match=r"errors of y2 are 6 times .*balance=True"):
        assert model.fit().bse["y1:x"] > 1.3 * model.fit(balance=True).bse["y1:x"]


@pytest.mark.parametrize("method", ["lse", "qmle"])
@pytest.mark.parametrize("alpha", [[[1.2, 0], [0.2, 0.1]], [[0.8, 0.8], [-0.8, 0.8]]])
def test_a_spectral_radius_of_one_or_more_is_flagged(method, alpha):
    graph = np.kron(np.eye(150), [[0, 1], [0, 0]])  # without cycles, any alpha gives data
    data = draw([graph], [np.array(alpha)], seed=1, slope=3)
    with pytest.warns(nr.ConvergenceWarning, match="spectral radius of 1.[012]"):
        fit = nr.sar(FORMULA, data, nr.Network(graph, directed=True)).fit(method)
    assert fit.at_boundary
    assert "spectral radius" in fit.notes[0]


def test_large_entries_are_no_fault_if_the_radius_is_small():
    data = draw([GRAPH], [np.array([[0.2, 1.5], [0, 0.2]])], seed=1, slope=3)
    fit = nr.sar(FORMULA, data, GRAPH).fit("qmle")
    assert (fit.alpha.iloc[0, 1] > 1, fit.at_boundary) == (True, False)


@pytest.mark.parametrize("method", ["lse", "qmle"])
def test_a_fit_that_did_not_converge_says_so(method):
    with pytest.warns(nr.ConvergenceWarning, match="did not converge"):
        assert not nr.sar(FORMULA, DATA, GRAPH).fit(method, maxiter=0).converged


def test_a_gap_in_either_response_drops_the_node_from_both():
    data = DATA.assign(y2=DATA.y2.mask(DATA.index == 5))
    with pytest.raises(nr.DataError, match="y2 is missing"):
        nr.sar(FORMULA, data, GRAPH)
    with pytest.warns(nr.DataWarning, match="Dropped 1 node"):
        assert nr.sar(FORMULA, data, GRAPH, missing="drop").fit().resid.shape == (199, 2)


def test_the_dot_leaves_out_every_response():
    assert list(nr.sar("y1 + y2 ~ W(y1) + . - z", DATA, GRAPH).fit().beta.index) == [
        "Intercept",
        "x",
    ]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cbind(y1, y1) ~ W(y1)", {}, "twice"),
        ("cbind(y1, y2) ~ W(y1) + y2", {}, "depends on the response y2"),
        ("cbind(y1, y2) ~ W(cbind(y1, y2))", {}, r"exactly as W\(y1\)"),
        ("cbind(y1, y2) ~ x", {}, "no lag of the response"),
        ("cbind(y1, z) ~ W(y1)", {}, "one numeric column"),
        ("cbind(y1, y2, I(y1 - y2)) ~ W(y1)", {}, "exact linear function of y1, y2"),
        (FORMULA, {"method": "nlse"}, "cannot fit several responses"),
        (FORMULA, {"method": "qmle", "balance": True}, "balance does not apply"),
        (FORMULA, {"method": "lse", "cov_type": "qmle"}, 'or method="qmle"'),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(formula, DATA, GRAPH).fit(**options)


def test_each_class_takes_its_own_number_of_responses():
    with pytest.raises(nr.FormulaError, match="SAR takes one response"):
        nr.SAR.from_formula(FORMULA, DATA, GRAPH)
    with pytest.raises(nr.FormulaError, match="takes several responses"):
        nr.MultivariateSAR.from_formula("y1 ~ W(y1)", DATA, GRAPH)
    with pytest.raises(nr.FormulaError, match="influence takes one response"):
        nr.sar(FORMULA, DATA, GRAPH, influence="lambda ~ x")
