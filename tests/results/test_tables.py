"""Every kind of result in a tidy frame, in summary_col and in maketables."""

import maketables
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from tests.fits import NAMES, result


@pytest.mark.parametrize("name", NAMES)
def test_tidy(name):
    fit = result(name)
    found = fit.tidy(alpha=0.1).set_index("term")
    assert found.index.tolist() == fit.params.index.tolist()
    expected = [fit.params, fit.bse, fit.tvalues, fit.pvalues, *fit.conf_int(0.1).to_numpy().T]
    assert_allclose(found.T, expected)


def test_all_side_by_side():
    fits = [result(name) for name in NAMES]
    theirs = summary_col(fits, model_names=NAMES, info_dict={"N": lambda fit: fit.nobs}).as_text()
    made = maketables.ETable(fits, model_stats=["N", "ll", "aic"], coef_fmt="b:.4f \n (se:.4f)")
    for text in (theirs, made.make("tex"), made.make("html")):
        for fit in fits:
            assert f"{fit.params.iloc[-1]:.4f}" in text
            assert f"({fit.bse.iloc[-1]:.4f})" in text


def test_the_rows_below_the_coefficients():
    names = ["ols", "errors", "panel", "gravity", "social"]
    table = nr.summary_col({name: result(name) for name in names})
    cells, header = table.tables[0], table.as_text().splitlines()[1:3]
    assert [line.split() for line in header] == [["(1)", "(2)", "(3)", "(4)", "(5)"], names]
    assert cells.loc["Model"].tolist() == ["OLS", "QMLE", "adj. QMLE", "Poisson", "probit"]
    errors = ["classical", "classical", "48 clusters", "robust (HC1)", "posterior"]
    assert cells.loc["Standard errors"].tolist() == errors
    assert cells.loc["year FE"].tolist() == ["No", "No", "Yes", "No", "No"]
    assert cells.loc["sender(C(id)) FE", "gravity"] == "Yes"
    assert cells.loc["N"].tolist() == [f"{result(name).nobs:,}" for name in names]
    for label, figure in (("Log-likelihood", "llf"), ("AIC", "aic")):
        assert cells.loc[label, "errors"] == f"{getattr(result('errors'), figure):.2f}"
        assert cells.loc[label, ["panel", "gravity"]].tolist() == ["", ""]
    assert "Converged" not in cells.index


def test_every_kind_of_fit_has_its_estimates_in_its_column():
    fits = [result(name) for name in NAMES]
    cells = nr.summary_col(fits, stars=True).tables[0]
    for (_, column), fit in zip(cells.items(), fits, strict=True):
        for name, value in fit.params[np.isfinite(fit.params)].items():
            row = list(cells.index).index(name)
            assert float(column.iloc[row].rstrip("*")) == pytest.approx(
                value, abs=fit.bse[name] / 20
            )
            assert float(column.iloc[row + 1][1:-1]) == pytest.approx(fit.bse[name], rel=0.05)
            assert column.iloc[row].count("*") == sum(
                fit.pvalues[name] < np.array([0.1, 0.05, 0.01])
            )


@pytest.mark.parametrize("unit", [1e-12, 1, 1e3, 1e5, 1e12])
def test_a_small_coefficient_keeps_three_digits(columbus, unit):
    data, network = columbus
    fit = nr.sar("CRIME ~ INC", data.assign(INC=data.INC * unit), network).fit()
    table = nr.summary_col(fit)
    assert float(table.tables[0].loc["INC", "CRIME"]) * unit == pytest.approx(-2.0407, rel=3e-3)
    assert (r"\times 10^{" in table.as_latex()) == (unit in (1e-12, 1e12))


def test_statsmodels_options_and_fits(columbus):
    fits, asked = [smf.ols("CRIME ~ INC", columbus[0]).fit(), result("dropped")], {"AIC": None}
    asked |= {"N": lambda fit: "mine", "Scale": lambda fit: f"{fit.scale:.0f}"}
    options = {"float_format": "%.1f", "regressor_order": ["W(CRIME)"], "fixed_effects": ["CP"]}
    cells = nr.summary_col(fits, model_names=["a", "a"], info_dict=asked, **options).tables[0]
    assert list(asked) == ["AIC", "N", "Scale"]
    assert list(cells) == ["a I", "a II"]
    assert cells.iloc[0].tolist() == ["", "0.4"]
    assert cells.loc[["N", "CP FE", "Model"]].to_numpy().tolist() == [
        ["mine", "mine"],
        ["No", "Yes"],
        ["OLS", "QMLE"],
    ]
    assert "AIC" not in cells.index
    assert cells.loc["Scale", "a I"] == f"{fits[0].scale:.0f}"


def test_dummies_and_absorbed_effects_share_a_row(columbus):
    fits = [nr.sar(f"CRIME ~ INC {end}", *columbus).fit() for end in ("", "+ C(CP)", "| CP")]
    for options in ({}, {"fixed_effects": ["CP"]}):
        cells = nr.summary_col(fits, **options).tables[0]
        assert cells.loc["CP FE"].tolist() == ["No", "Yes", "Yes"]
        assert ("C(CP)[T.1]" in cells.index) == (not options)


def test_the_frame_keeps_statsmodels_columns_and_renaming_them_shows():
    table = nr.summary_col([result("ols"), result("errors")])
    assert list(table.tables[0]) == ["CRIME I", "CRIME II"]
    assert table.as_text().splitlines()[1].split() == ["(1)", "(2)"]
    table.tables[0].columns = ["mine", "yours"]
    assert table.as_text().splitlines()[2].split() == ["mine", "yours"]


def test_a_fit_that_did_not_converge_says_so(columbus):
    model = nr.sar("CRIME ~ W(CRIME) + INC", *columbus)
    with pytest.warns(nr.ConvergenceWarning):
        fits = [model.fit(), model.fit(maxiter=0)]
    assert nr.summary_col(fits).tables[0].loc["Converged"].tolist() == ["Yes", "NO"]
    with pytest.raises(nr.EstimationError, match="Call fit"):
        nr.summary_col([model])


def test_the_latex_is_one_table_with_its_caption_and_notes_inside():
    table = nr.summary_col({"a & b": result("ols"), "c": result("inflated")}, stars=True)
    table.add_title("100% mine")
    table.add_text("A note.")
    lines = table.as_latex("tab:fits").splitlines()
    assert (lines[0], lines[-1]) == (r"\begin{table}[htbp]", r"\end{table}")
    assert {r"\caption{100\% mine}", r"\label{tab:fits}", r" & a \& b & c \\"} <= set(lines)
    assert all(line.count(" & ") == 2 for line in lines if " & " in line)
    assert r"$-\infty$" in "".join(lines)
    assert "A note." in lines[-3]


def test_names_stay_text(columbus):
    data = columbus[0].rename(columns={"INC": "<b>", "HOVAL": "a_b%", "CRIME": "<i>&^"})
    fit = nr.sar("`<i>&^` ~ W(`<i>&^`) + `<b>` + `a_b%`", data, columbus[1]).fit()
    for shown in (fit.summary(), fit.summary2(), nr.summary_col([fit], stars=True)):
        html, latex = shown.as_html(), shown.as_latex()
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
        assert "<i>" not in html
        assert "$<$b$>$" in latex
        assert r"a\_b\%" in latex
        assert "a_b%" not in latex
        assert "a_b%" in shown.as_text()
