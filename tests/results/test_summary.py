import csv
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import netreg as nr
from netreg.results.summary import number
from tests.fits import NAMES, OF_NODES, OF_TIES, result


def test_the_columbus_summary(columbus):
    text = str(nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *columbus).fit().summary())
    words = " ".join(text.split())
    assert "quasi-maximum likelihood (qmle) exact log-determinant, from eigenvalues" in words
    assert "undirected, unweighted, row-normalised" in words
    assert "49 nodes, 115 edges, 0 isolates" in words
    assert "W(CRIME) 0.4039 0.1207 3.346 0.001 0.1673 0.6405" in words
    assert "Log-likelihood: -183.168" in words


@pytest.mark.parametrize("length", [5, 25, 45, 75])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_eighty_columns_and_whole_names(small, length, unit):
    data, graph = small
    column, network = "c" * length, "n" * min(length, 60)
    data = data.assign(**{column: data.x * unit})
    fit = nr.sar(f"y ~ {network}(y) + {column}", data, {network: graph}).fit()
    lines = str(fit.summary()).splitlines()
    assert max(map(len, lines)) <= 80
    table = lines[next(i for i, line in enumerate(lines) if "std err" in line) :]
    words = " ".join(table).split()
    for name, value in fit.params.items():
        assert float(words[words.index(name) + 1]) == pytest.approx(value, rel=5e-3)


@settings(max_examples=300)
@given(st.floats(1e-90, 1e90), st.sampled_from([-1, 1]))
def test_numbers_keep_two_digits(size, sign):
    text = number(sign * size)
    assert len(text) <= 11
    assert float(text) == pytest.approx(sign * size, rel=0.05, abs=0)


def test_small_standard_errors_add_decimals_to_every_row(columbus):
    data, network = columbus
    fit = nr.sar("CRIME ~ W(CRIME) + INC", data.assign(INC=data.INC * 100), network).fit()
    words = str(fit.summary()).split()
    assert all(f"{value:.5f}" in words for value in [*fit.params, *fit.bse])


def test_names_stay_text_in_html_and_latex(small):
    data, graph = small
    summary = (
        nr.sar("y ~ W(y) + `<b>a_b%&`", data.assign(**{"<b>a_b%&": data.x}), graph).fit().summary()
    )
    page = ElementTree.fromstring(f"<div>{summary._repr_html_()}</div>")
    assert "<b>a_b%&" in [cell.text.strip() for cell in page.iter("th") if cell.text]
    assert "Standard errors" in page.find("p").text
    latex = summary._repr_latex_()
    assert r"$<$b$>$a\_b\%\&" in latex
    assert r"y $\sim$ W(y)" in latex
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == 2


@pytest.mark.parametrize("name", NAMES)
def test_a_summary_has_a_measure_of_fit_and_no_private_words(name):
    text = " ".join(str(result(name).summary()).split())
    assert not re.search(r"LOOP|V0|in a pass|traversal|\blaw\b|e-1\d", text)
    if name in OF_NODES:
        assert f"Deviance explained: {result(name).prsquared:.1%}" in text
    else:
        assert re.search(rf"R-squared:? {np.ravel(result(name).prsquared)[-1]:.4f}", text)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in OF_TIES + OF_NODES])
def test_the_pseudo_r_squared_is_a_squared_correlation(name):
    fitted, resid = (pd.DataFrame(v) for v in (result(name).fittedvalues, result(name).resid))
    assert np.ravel(result(name).prsquared) == pytest.approx(fitted.corrwith(fitted + resid) ** 2)


def test_the_pseudo_r_squared_against_others(columbus):
    lag = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *columbus).fit()
    assert lag.prsquared == pytest.approx(0.6388663, abs=1e-6)  # ML_Lag's pr2, in spreg 1.9
    ols = nr.sar("CRIME ~ INC + offset(HOVAL)", *columbus).fit()
    assert ols.prsquared == pytest.approx(ols.rsquared)
    assert nr.sar("CRIME ~ 1", *columbus).fit().prsquared == 0

    data, network = nr.datasets.karate()
    i, j = np.triu_indices(34, 1)
    same = data["club"].to_numpy()[i] == data["club"].to_numpy()[j]
    logit = sm.Logit(network.to_sparse().toarray()[i, j] > 0, sm.add_constant(same * 1.0)).fit(
        disp=0
    )
    assert nr.gglm("g ~ node.match(club)", data, network).fit().prsquared == pytest.approx(
        logit.prsquared
    )


def test_a_hurdle_has_no_pseudo_r_squared():
    fit = nr.gglm("g ~ node.match(club) | 1", *nr.datasets.karate(), family="gaussian").fit()
    assert np.isnan(fit.prsquared)
    assert "R-squared" not in f"{fit.summary()}{nr.summary_col(fit)}"


def test_printed_diagnostics_name_the_lm_tests_and_stay_numbers():
    table = nr.sar("CRIME ~ INC + HOVAL", *nr.datasets.columbus()).fit().diagnostics()
    assert table.to_numpy().dtype == float
    rows = str(table.round(2)).splitlines()[2:]
    assert [row.endswith("robust LM test") for row in rows] == list(table.index.str.match("adj"))
    assert all(row.endswith("LM test") for row in rows[1:])
    assert "robust LM test" in table._repr_html_()
    assert "LM" not in table.to_csv() + str(table.T) + table.to_string(header=list("abcd"))


def test_a_negligible_numerical_error_gets_no_note():
    network = nr.simulate.erdos_renyi(3000, 0.002, seed=1)
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(3000, 2)), columns=["y", "x"])
    fit = nr.sar("y ~ W(y) + x", data, network).fit()
    assert 0 < fit.numerical_error < 0.001
    assert not any("probes" in note for note in fit.notes)
    assert "log-determinant from random probes" in str(fit.summary())


def test_the_level_of_the_intervals(columbus):
    fit = nr.sar("CRIME ~ W(CRIME)", *columbus).fit()
    text = str(fit.summary(alpha=0.1))
    assert "[0.05" in text
    assert f"{fit.conf_int(0.1).loc['W(CRIME)', 0]:.4f}" in text
    with pytest.raises(nr.NetregError, match="between 0 and 1"):
        fit.summary(alpha=95)


def test_names_stay_text_in_csv_and_in_each_table(columbus):
    data = columbus[0].rename(columns={"INC": "=1+1", "X": "<b>_", "Y": '-a,"b"'})
    formula = 'CRIME ~ poly(HOVAL, 2) + `=1+1` + `<b>_` + `-a,"b"`'
    fit = nr.sar(formula, data, columbus[1]).fit()
    summary = fit.summary(title="@title")
    for text in (summary.as_csv(), summary.tables[1].as_csv()):
        rows = {row[0]: row[1:] for row in csv.reader(text.splitlines()) if row}
        assert {"poly(HOVAL, 2)[1]", "<b>_", '\'-a,"b"'} <= rows.keys()
        assert float(rows["'=1+1"][0]) == pytest.approx(fit.params["=1+1"], abs=1e-4)
    assert summary.as_csv().startswith("'@title\n")
    for table in summary.tables:
        assert "<b>" not in table.as_html() + table._repr_html_()
        assert r"$<$b$>$\_" in table.as_latex_tabular()
        assert "<b>_" in table.as_text()
