"""The examples of the README and the manual, page by page, and the reference."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.sandbox.regression.gmm import IV2SLS

import netreg as nr
from docs import outputs, tables
from netreg.autoregression.estimators import table
from netreg.cli.main import main
from netreg.dyads.design import terms
from netreg.dyads.families import table as families
from tests import dense

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)


WITH_OUTPUT = [ROOT / "README.md", *sorted(ROOT.glob("docs/guide/*.md"))]
OTHERS = [ROOT / "docs/architecture.md", *sorted(ROOT.glob("docs/reference/*.md"))]
PAGES = [page for page in OTHERS if blocks(page, "python")]
LONG = ("crawling", "large_networks", "node_glm", "peer_effects", "simulation")


def cases(pages):
    return [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.stem in LONG)) for p in pages]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A page's blocks share their variables. What a page adds to netreg is undone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(table, "ESTIMATORS", list(table.ESTIMATORS))
    monkeypatch.setitem(table.ROBUST, "HC4", table.ROBUST["HC0"])  # so that it is removed again
    monkeypatch.setattr(terms, "TERMS", dict(terms.TERMS))
    monkeypatch.setitem(families._LINKS, "binomial", dict(families._LINKS["binomial"]))

    def page_of(page):
        names = {"__name__": "__main__"}
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)
        return names

    return page_of


@pytest.mark.parametrize("page", cases(PAGES))
def test_a_page_runs_by_itself_and_warns_of_failed_checks_at_most(page, run):
    assert run(page)["nr"] is nr


@pytest.mark.parametrize("page", cases(WITH_OUTPUT))
def test_a_page_shows_what_it_prints_and_draws(page, tmp_path):
    """The last digit may round the other way on another processor."""
    text, number = page.read_text("utf-8"), r"-?\d+\.(\d+)"
    fresh = outputs.with_outputs(text, tmp_path)
    assert re.sub(number, "#", fresh).split() == re.sub(number, "#", text).split(), (
        "Run make pages."
    )
    for new, old in zip(re.finditer(number, fresh), re.finditer(number, text), strict=True):
        assert float(new[0]) == pytest.approx(float(old[0]), abs=1.5 * 10 ** -len(old[1]))
    assert blocks(page, "text")
    assert all((page.parent / f.relative_to(tmp_path)).exists() for f in tmp_path.rglob("*.png"))


def test_output_replaces_what_stood_below_an_example(tmp_path):
    code = "```python\nimport matplotlib.pyplot as plt\nplt.plot()\nprint(1 + 1)\n```\n"
    rest = "\n![A line](a/b.png)\n\n```python\nx = 1\n```\n"
    stale = f"{code}\n```text\n3\n```\n{rest}\n```text\nold\n```\n"
    assert outputs.with_outputs(stale, tmp_path) == f"{code}\n```text\n2\n```\n{rest}"
    assert (tmp_path / "a" / "b.png").exists()


def test_the_readme_does_not_warn_and_its_links_lead_somewhere():
    text = (ROOT / "README.md").read_text("utf-8")
    assert "Warning" not in text
    assert [link for link in re.findall(r"\]\((.*?)\)", text) if not (ROOT / link).exists()] == []


def test_the_manual_cites_by_name():
    pages = [page for page in ROOT.glob("docs/**/*.md") if page.name != "references.md"]
    unnamed = re.compile(r"\b[Tt]he\s+(?:crawling\s+)?(?:paper|thesis)\b")
    prose = {page: re.sub(r"(?s)```.*?```", "", page.read_text("utf-8")) for page in pages}
    assert [page.name for page, text in prose.items() if unnamed.search(text)] == []


def test_the_added_term_and_link_are_right(run):
    run(ROOT / "docs" / "architecture.md")
    df, g = nr.datasets.columbus()
    first, second = np.triu_indices(len(df), 1)
    income = df["INC"].to_numpy()
    pairs = pd.DataFrame({"one": 1, "max": np.maximum(income[first], income[second])})
    cauchit = sm.families.Binomial(sm.families.links.Cauchy())
    expected = sm.GLM(g.to_sparse().toarray()[first, second], pairs, cauchit).fit(tol=1e-14)
    found = nr.gglm("g ~ node.max(INC)", df, g, link="cauchit").fit()
    assert found.params.tolist() == pytest.approx(expected.params.tolist(), rel=1e-5)
    assert found.bse.tolist() == pytest.approx(expected.bse.tolist(), rel=1e-5)


def test_the_added_estimator_and_covariance_are_right(run):
    run(ROOT / "docs" / "architecture.md")
    df, g = nr.datasets.columbus()
    y, x = df["CRIME"].to_numpy(), sm.add_constant(df[["INC", "HOVAL"]].to_numpy())
    w = dense.normalised(g.to_sparse().toarray())
    expected = IV2SLS(y, np.column_stack([x, w @ y]), np.hstack([x, w @ x[:, 1:]])).fit()
    found = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", df, g).fit("iv")
    assert found.params.tolist() == pytest.approx(expected.params)
    assert found.bse.tolist() == pytest.approx(expected.bse * np.sqrt(45 / 49))

    ols, solve = sm.OLS(y, x).fit(), np.linalg.pinv(x)
    leverage = ols.get_influence().hat_matrix_diag
    variances = ols.resid**2 / (1 - leverage) ** np.minimum(4, 49 * leverage / 3)
    found = nr.sar("CRIME ~ INC + HOVAL", df, g).fit(cov_type="HC4")
    assert found.bse.tolist() == pytest.approx(np.sqrt(solve**2 @ variances))


def test_a_fit_by_an_added_entry_opens_without_that_entry(run, monkeypatch):
    run(ROOT / "docs" / "architecture.md")
    df, g = nr.datasets.columbus()
    fits = {
        "iv": nr.sar("CRIME ~ W(CRIME) + INC", df, g).fit("iv"),
        "HC4": nr.sar("CRIME ~ INC", df, g).fit(cov_type="HC4"),
    }
    monkeypatch.setattr(table, "ESTIMATORS", [e for e in table.ESTIMATORS if e.method != "iv"])
    monkeypatch.delitem(table.ROBUST, "HC4")
    for name, fit in fits.items():
        fit.save(name)
        loaded = nr.load(name)
        assert name in (loaded.method, loaded.cov_type)
        assert loaded.conf_int().equals(fit.conf_int())
        assert f"({fit.method})" in str(loaded.summary())


def test_the_table_of_methods_is_that_of_the_source():
    assert tables.PAGE.read_text("utf-8") == tables.updated_page(), "Run make pages."


def test_every_file_that_the_architecture_names_exists():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert named
    assert [name for name in named if not any(ROOT.glob(f"netreg/**/{name}"))] == []


@pytest.mark.parametrize(
    "line", "".join(blocks(ROOT / "docs/reference/command.md", "sh")).splitlines()
)
def test_the_command_lines_run(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    df, g = nr.datasets.columbus()
    df.rename(columns={"CRIME": "y", "INC": "x", "CP": "z"}).to_csv("nodes.csv")
    source, target = g.to_sparse().nonzero()
    edges = pd.DataFrame({"source": g.nodes[source], "target": g.nodes[target]})
    edges[source < target].to_csv("edges.csv", index=False)
    assert main(shlex.split(line)[1:]) == 0
    assert "115" in capsys.readouterr().out  # the edges


def test_the_reference_has_every_public_name():
    listed = re.findall(r":: netreg\.(\w+)$", (ROOT / "docs/reference/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(nr.__all__)
