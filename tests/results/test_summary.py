import csv
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netreg as nr
from netreg.results.summary import number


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
