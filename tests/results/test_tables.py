"""Every kind of result in a tidy frame, in summary_col and in maketables."""

import maketables
import pytest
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
