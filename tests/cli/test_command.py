"""The command gives what the library does, and fails in one line."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from netreg.cli import arguments, fit
from netreg.cli.main import in_flags, main
from tests.fits import STATES, income_panel, inputs
from tests.saving import VARIANTS

FILES = "--nodes nodes.csv --network edges.csv"
LAG = "CRIME ~ W(CRIME) + INC"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, columbus):
    data, network = columbus
    monkeypatch.chdir(tmp_path)
    data.to_csv("nodes.csv")
    ends = data.index.to_numpy()[np.argwhere(network.to_sparse().toarray())]
    pd.DataFrame(ends, columns=["from", "to"]).to_csv("edges.csv", index=False)

    def command(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
@pytest.mark.parametrize(
    ("formula", "flags", "expected"),
    [
        (
            LAG,
            "--method 2sls --cov-type HC1",
            lambda f, d, g: nr.sar(f, d, g).fit("2sls", cov_type="HC1"),
        ),
        (LAG, "--cov-type robust --checks", lambda f, d, g: nr.sar(f, d, g).fit(cov_type="HC2")),
        (LAG, "--groups INC", lambda f, d, g: nr.sar(f, d, g).fit("adjusted", groups="INC")),
        (
            LAG,
            "--method 2sls --groups CP --groups INC",
            lambda f, d, g: nr.sar(f, d, g).fit("2sls", groups=["CP", "INC"]),
        ),
        (f"{LAG} + W(.) | CP", "--fixed-effects", lambda f, d, g: nr.sar(f, d, g).fit()),
        ("CRIME ~ W(CRIME):C(CP) + INC", "", lambda f, d, g: nr.sar(f, d, g).fit()),
        (LAG, "--kernel edges.csv", lambda f, d, g: nr.sar(f, d, g).fit("2sls", kernel=g)),
        (
            LAG,
            "--error W --normalize none",
            lambda f, d, g: nr.sar(f, d, g, error="W", normalize="none").fit(),
        ),
        (
            LAG,
            "--influence '~ degree'",
            lambda f, d, g: nr.sar(f, d, g, influence="~ degree").fit(),
        ),
        (
            LAG,
            "--sample 40 --seed 2 --impacts",
            lambda f, d, g: nr.sar(f, d, nr.crawl(g, size=40, seed=2)).fit(),
        ),
        (
            "cbind(CRIME, HOVAL) ~ W(CRIME) + INC",
            "--balance",
            lambda f, d, g: nr.sar(f, d, g).fit(balance=True),
        ),
        (
            "g ~ node.match(CP)",
            "--link probit",
            lambda f, d, g: nr.gglm(f, d, g, link="probit").fit(),
        ),
        ("g ~ 1", "", lambda f, d, g: nr.gglm(f, d, g).fit()),
        (
            "CRIME ~ vary(1, k=4)",
            "--smoothing 2",
            lambda f, d, g: nr.node_glm(f, d, g, smoothing=2).fit(),
        ),
        (
            "CP ~ vary(1) + INC",
            "--family binomial --link probit --cov-type robust --smoothing reml",
            lambda f, d, g: nr.node_glm(f, d, g, family="binomial", link="probit").fit(
                cov_type="robust"
            ),
        ),
        (
            "CP ~ INC",
            "--family binomial",
            lambda f, d, g: nr.node_glm(f, d, g, family="binomial").fit(),
        ),
    ],
)
def test_every_family(formula, flags, expected, run, columbus):
    status, out, _ = run(
        f"fit '{formula}' {FILES} {flags} -o c.csv -o c.json --save fit --alpha 0.1"
    )
    assert status == 0
    assert out.startswith(str(nr.load("fit").summary(alpha=0.1)))
    record = json.loads(Path("c.json").read_text())
    for table in (pd.read_csv("c.csv"), pd.DataFrame(record["coefficients"])):
        pd.testing.assert_frame_equal(table, expected(formula, *columbus).tidy(0.1), rtol=1e-6)


def test_missing_outcomes_may_be_kept(run, columbus):
    data = columbus[0].assign(CRIME=columbus[0]["CRIME"][5:])
    data.to_csv("nodes.csv")
    assert '--missing "keep"' in run(f"fit '{LAG}' {FILES}")[2]
    expected = nr.sar(LAG, data, columbus[1], missing="keep").fit()
    assert run(f"fit '{LAG}' {FILES} --missing keep -o c.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("c.csv"), expected.tidy(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
@pytest.mark.parametrize("variant", ["clean", "semicolons", "a title", "UTF-16", "capitals"])
def test_a_panel_with_edges_by_period(variant, run):
    data, edges = income_panel(by_year=True)
    formula = "growth ~ W(growth) + lag(growth) + x | state"
    expected = nr.sar(formula, data, edges, **STATES).fit(groups="state")
    for name, table in {"nodes": data, "edges": edges}.items():
        text = table.assign(year=table["year"].map("{}-12-31".format)).to_csv(index=False)
        Path(f"{name}.csv").write_bytes(VARIANTS[variant](text))
    line = f"fit '{formula}' {FILES} --id state --groups state"
    assert 'as in --time "year"' in run(line)[2]
    status, out, _ = run(f"{line} --time year --fixed-effects --impacts -o c.csv")
    assert status == 0
    assert_allclose(pd.read_csv("c.csv").iloc[:, 1:], expected.tidy().iloc[:, 1:], rtol=1e-6)
    assert "Effects of state\nAlabama" in out
    assert "long-run" in out


def test_named_networks_an_unnamed_id_and_an_isolate(run, columbus):
    data = columbus[0].rename_axis("Tract")
    pd.concat([data, data[:1].set_axis([50]).rename_axis("Tract")])[::-1].to_csv("nodes.csv")
    status, out, err = run(
        "fit 'crime ~ map(crime) + inc' --nodes nodes.csv --network map=edges.csv --diagnostics"
    )
    assert (status, err) == (0, "netreg: the ids are taken from the column 'Tract'\n")
    assert "50 nodes, 115 edges, 1 isolate" in out
    assert "Tests for dependence" in out


def test_a_failed_check_advises_flags(run):
    status, out, err = run(f"fit '{LAG} + HOVAL' {FILES} --checks")
    assert status == 0
    assert 'Use --method "adjusted" with --cov-type "robust". See --checks.' in err
    assert "variance by covariates" in out


def test_describe(run):
    Path("calls.csv").write_bytes("Calls\nà;b;min\n007;NA;1,5\n".encode("cp1252"))
    status, out, err = run("describe calls.csv --source à --target b")
    assert (status, err) == (0, "")
    for part in (
        "cp1252",
        "semicolons",
        "1 line of title",
        "--weight 'min'",
        "no direction",
        "007 -> NA",
    ):
        assert part in out
    assert "007 -- NA" in run("describe calls.csv --source à --target b --undirected")[1]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"fit '{LAG}' --nodes nodes.csv", 2, "required: --network"),
        (f"fit '{LAG}' {FILES} --maxiter many", 2, "invalid int"),
        (f"fit '{LAG}' --nodes node.csv --network edges.csv", 1, "Did you mean 'nodes.csv'"),
        (f"fit 'CRIME ~ status' {FILES}", 1, "'status' is not a column"),
        (f"fit 'CRIME ~ log(CP)' {FILES}", 1, 'pass --missing "drop"'),
        (f"fit '{LAG}' {FILES} --pool none", 1, "--pool does not apply to the model sar"),
        (f"fit '{LAG}' {FILES} --fixed-effects", 1, "List the factors to absorb"),
        (f"fit '{LAG}' {FILES} --time year", 1, "'year'"),
        (f"fit '{LAG}' {FILES} --balance", 1, "does not apply to one response"),
        (f"fit '{LAG}' {FILES} --network edges.csv", 1, "Two networks are called W"),
        (f"fit '{LAG}' {FILES} -o ./nodes.csv", 1, "is an input"),
        (f"fit '{LAG}' {FILES} -o c.xlsx", 1, "must end in .csv or .json"),
        (f"fit '{LAG}' {FILES} --save absent/fit", 1, "cannot be written"),
        ("describe nodes.csv", 1, 'as in --source "a", --target "b"'),
        ("describe .", 1, "cannot be read"),
    ],
)
def test_errors_are_one_line(line, status, message, run):
    found, out, err = run(line)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert err.startswith("netreg: error: ")
    assert message in err


def test_an_unexpected_failure_has_no_traceback(run, monkeypatch):
    monkeypatch.setattr(fit, "read_inputs", lambda *args, **options: 1 / 0)
    status, _, err = run(f"fit '{LAG}' {FILES}")
    assert (status, err.count("\n")) == (1, 1)


def test_a_fit_that_did_not_converge_is_shown_and_says_so(run):
    status, out, err = run(f"fit '{LAG}' {FILES} --maxiter 0")
    assert status == 3
    assert "NO" in out
    assert err.startswith("netreg: warning: The fit did not converge")


def test_names_cannot_become_spreadsheet_formulas(run, columbus):
    names = ["=1+1", "+a", "-b", "@c", "d;=e"]
    columbus[0].set_axis(["y", *names, "f"], axis=1).to_csv("nodes.csv")
    assert run(f"fit 'y ~ . - f' {FILES} -o c.csv -o c.json")[0] == 0
    assert pd.read_csv("c.csv")["term"][1:].tolist() == ["'=1+1", "'+a", "'-b", "'@c", "d;'=e"]
    assert [row["term"] for row in json.loads(Path("c.json").read_text())["coefficients"]][
        1:
    ] == names


def test_the_examples_in_the_help_parse():
    text = "".join([arguments._OVERVIEW, arguments._FIT, arguments._DESCRIBE]).replace("\\\n", "")
    lines = [
        line for line in text.splitlines() if line.startswith("  netreg") and "--help" not in line
    ]
    assert len(lines) > 8
    assert all(arguments.make_parser().parse_args(shlex.split(line)[1:]).command for line in lines)


def test_an_influence_formula_keeps_its_link():
    assert in_flags("""such as 'lambda ~ z | link="exp"'""").endswith('| link="exp"\'')


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "netreg", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout
    assert "netreg.cli.arguments" in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
def test_a_gravity_model_with_unobserved_pairs(run):
    data, flows = inputs("gravity")
    data.to_csv("countries.csv")
    flows.to_csv("flows.csv", index=False)
    flows[["source", "target"]][40:45].to_csv("gaps.csv", index=False)
    absorb = "sender(C(id)) + receiver(C(id))"
    status, out, _ = run(
        'fit "g ~ edge(log(km))" --nodes countries.csv --network flows.csv --family poisson '
        f'--pairs listed --unobserved gaps.csv --absorb "{absorb}" --cov-type jackknife '
        "--fixed-effects --checks --save fit.netreg"
    )
    options = {"family": "poisson", "pairs": "listed", "absorb": absorb}
    expected = nr.gglm("g ~ edge(log(km))", data, flows.drop(flows.index[40:45]), **options)
    assert status == 0
    assert all(text in out for text in ("Effects of receiver(C(id))", "node differences"))
    np.testing.assert_allclose(nr.load("fit.netreg").bse, expected.fit(cov_type="jackknife").bse)
    assert "--absorb too" in run('fit "g ~ 1" --network flows.csv --fixed-effects')[2]


@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
def test_mutual_chooses_the_graph_glm_and_its_fit_can_be_judged(run):
    inputs("mutual")[1].to_csv("ties.csv", index=False)
    status, out, _ = run('fit "g ~ mutual" --network ties.csv --gof --seed 3')
    assert status == 0
    assert str(nr.gglm("g ~ mutual", None, "ties.csv").fit().gof(seed=3)) in out


def test_the_marks_of_the_node_table_do_not_refuse_a_network_without_any(run, columbus):
    data, network = columbus
    data.to_csv("nodes.csv", sep=";", decimal=",")
    network.to_igraph().write_graphml("g.graphml")
    status, out, _ = run(f"fit '{LAG}' --nodes nodes.csv --network g.graphml --sep ';' --decimal ,")
    assert status == 0
    assert f"{nr.sar(LAG, data, network).fit().params['W(CRIME)']:.4f}" in out
    assert "does not apply" in run("describe g.graphml --decimal ,")[2]


def test_ids_that_go_unused_draw_a_warning(run, columbus):
    np.savetxt("matrix.csv", columbus[1].to_sparse().toarray(), "%d", ",")
    line = f"fit '{LAG}' --nodes nodes.csv --network"
    assert "by position and not by 'id'" in run(f"{line} matrix.csv --id id")[2]
    assert "by position" not in run(f"{line} matrix.csv")[2]


def test_the_advice_on_a_kernel_is_for_the_command(run, columbus):
    columbus[1].edges().to_csv("once.csv", index=False)
    assert "add the other direction" in run(f"fit '{LAG}' {FILES} --kernel once.csv")[2]
