"""Every piece of advice about `method` and `cov_type` works when it is followed."""

import ast
import re
import warnings
from enum import Enum
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from netreg.autoregression.estimators import table
from netreg.cli.arguments import make_parser
from netreg.cli.main import in_flags
from tests.panels import IDS, draw_panel
from tests.problems import FORMULA, draw, draw_large, random_adjacency, with_hubs

TWO = "cbind(y, y2) ~ W(y) + W(y2) + x"
METHODS = list(dict.fromkeys(entry.method for entry in table.ESTIMATORS))
COV_TYPES = [*{name: 0 for entry in table.ESTIMATORS for name in entry.cov_types}, "robust"]
ARGUMENT = r'(?:method|cov_type|logdet|balance|groups|kernel)=(?:"\w+"|True|False|None)'
NEEDED = {"cluster": {"groups": "room"}, "HAC": {"kernel": "near"}}


@cache
def models():
    graph = random_adjacency(150, seed=1)
    data = draw([graph], [0.4], seed=1).assign(y2=draw([graph], [0.2], seed=2)["y"])
    data = data.assign(room=np.arange(150) // 3, floor=np.arange(150) % 40)
    sample = nr.crawl(graph, size=120, seed=1)
    long = draw_panel(nr.Network(graph), 3, np.random.default_rng(1), gamma=0.3)
    long = long.assign(x=long.x1, y2=long.x2, room=long.id // 3, floor=long.id % 40)
    return {
        "linear": nr.sar("y ~ x", data, graph),
        "lag": nr.sar(FORMULA, data, graph),
        "error": nr.sar("y ~ x", data, graph, error="W"),
        "lag and error": nr.sar(FORMULA, data, graph, error="W"),
        "absorbed": nr.sar(f"{FORMULA} | floor", data, graph),
        "missing": nr.sar(FORMULA, data.assign(y=data.y[20:]), graph, missing="keep"),
        "dynamic": nr.sar("y ~ W(y) + lag(y) + x | id", long, graph, **IDS),
        "lags in time": nr.sar("y ~ lag(y) + x | id", long, graph, **IDS),
        "influence": nr.sar(FORMULA, data, graph, influence="lambda ~ floor"),
        "two responses": nr.sar(TWO, data, graph),
        "crawl": nr.sar(FORMULA, data, sample),
        "crawl of two responses": nr.sar(TWO, data, sample),
    }


def advice_in(text):
    """Return each change to the call that a message names. It quotes what it refuses otherwise."""
    calls = re.findall(rf"{ARGUMENT}(?: with {ARGUMENT})*", str(text))
    pairs = [[argument.split("=") for argument in call.split(" with ")] for call in calls]
    return [{name: ast.literal_eval(value) for name, value in call} for call in pairs]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.NetregWarning)
        return function(*arguments, **options)


@cache
def attempt(name, **options):
    """Return the fit, or the error."""
    if options.get("kernel"):
        options["kernel"] = (np.eye(150, k=1) + np.eye(150, k=-1)) / 2
    try:
        return quietly(models()[name].fit, **dict(sorted(options.items())))
    except nr.EstimationError as error:
        return error


def calls(name):
    balances = [{}, {"balance": True}] if "two" in name else [{}]
    for method, cov_type, logdet, balance in product(
        [*METHODS, "ml"], [*COV_TYPES, "HC9"], ["auto", "lu"], balances
    ):
        call = {"method": method, "cov_type": cov_type, "logdet": logdet, **balance}
        yield call | needed(name, cov_type)
        if logdet == "auto" and cov_type in ("cluster", "robust"):
            yield call | {"groups": ("room", "floor")}


def needed(name, cov_type):
    """The models that have no HAC errors take no kernel."""
    return (
        {}
        if cov_type == "HAC" and ("two" in name or name == "influence")
        else NEEDED.get(cov_type, {})
    )


SLOW = ("lag and error", "influence", "two responses", "dynamic", "lags in time")
MODELS = [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in models()]


@pytest.mark.parametrize("name", MODELS)
def test_every_refusal_advises_calls_that_work(name):
    refused = [call for call in calls(name) if isinstance(attempt(name, **call), Exception)]
    assert refused
    for call in refused:
        message = str(attempt(name, **call))
        assert advice_in(message), message
        for change in advice_in(message):
            assert not isinstance(attempt(name, **call | change), Exception), (call, message)
        assert not re.search(r"\w=", in_flags(message)), "the command has no such arguments"


@pytest.mark.parametrize("name", MODELS)
def test_a_call_works_exactly_if_the_table_lists_it(name):
    listed = table.estimators_for(models()[name]._design)
    for method, cov_type in product(METHODS, COV_TYPES):
        robust = "HC2" if method == "adjusted" else "HC0"
        is_ols = name == "linear" or (name, method) == ("lags in time", "qmle")
        used = ("ols" if is_ols else method, robust if cov_type == "robust" else cov_type)
        fit = attempt(name, method=method, cov_type=cov_type, **needed(name, cov_type))
        if used[0] not in listed or used[1] not in listed[used[0]].cov_types:
            assert isinstance(fit, nr.EstimationError)
            continue
        assert (fit.method, fit.cov_type) == used
        assert f"Standard errors come from {listed[used[0]].cov_types[used[1]].note}." in fit.notes


@pytest.mark.parametrize("name", models())
def test_robust_is_known_to_every_model(name):
    robust, hc0 = (attempt(name, cov_type=cov_type) for cov_type in ("robust", "HC0"))
    assert type(robust) is type(hc0)
    assert isinstance(robust, Exception) == ("crawl" in name or name == "missing")
    assert "not known" not in str(robust)
    assert advice_in(robust) == advice_in(hc0)


AFTER_A_FIT = {
    "llf": lambda fit: fit.llf,
    "lr_test": lambda fit: fit.lr_test(nested_in(fit)),
    "score_test": lambda fit: fit.score_test("lambda ~ y2"),
    "diagnostics": lambda fit: fit.diagnostics(),
}


def nested_in(fit):
    if fit.resid.ndim > 1:
        return with_one_lag()
    design = fit._design
    if design.absorbed or design.is_incomplete:
        nodes, panel = design.names.given, IDS if design.nodes.panel else {}
        formula = str(design.spec).replace("+ x", "")
        graph = random_adjacency(150, seed=1)
        model = nr.sar(formula, nodes.table, graph, missing=design.missing, **panel)
        return quietly(model.fit, "qmle")
    return attempt("lag" if hasattr(fit, "influence") else "linear")


@cache
def with_one_lag():
    design = models()["two responses"]._design
    graph = design.nodes.networks["W"].to_sparse()
    return nr.sar("cbind(y, y2) ~ W(y) + x", design.names.given.table, graph).fit("qmle")


@pytest.mark.slow
@pytest.mark.parametrize("use", AFTER_A_FIT)
def test_what_a_fit_cannot_do_advises_one_that_can(use):
    followed = 0
    for name in models():
        for call in calls(name):
            if isinstance(fit := attempt(name, **call), Exception):
                continue
            try:
                quietly(AFTER_A_FIT[use], fit)
            except (AttributeError, nr.NetregError) as error:
                for change in advice_in(error):
                    quietly(AFTER_A_FIT[use], attempt(name, **call | change))
                    followed += 1
    assert followed


def with_hub_followers():
    network = with_hubs(nr.simulate.erdos_renyi(600, 4 / 600, seed=1), 5, 400)
    return nr.sar(FORMULA, draw_large(network, 0.9), network)


def with_mutual_ties():
    network = nr.simulate.erdos_renyi(400, 2 / 400, directed=False, seed=1)
    return nr.sar(FORMULA, draw_large(network, 0.5), network)


def unstable():
    graph = random_adjacency(300, seed=1, degree=20)
    return nr.sar(FORMULA, draw([graph], [-1.8], seed=1), graph)


def noise(formula=FORMULA, n=200):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 3)), columns=["x", "y", "y2"])
    network = nr.simulate.erdos_renyi(n, 4 / n, seed=1)
    return nr.sar(formula, data.assign(y2=100 * data["y2"]), network)


def without_covariates():
    """Nor do the first outcomes differ."""
    y = np.random.default_rng(1).normal(size=(30, 8)) * (np.arange(8) > 0)
    data = pd.DataFrame(y).rename_axis(index="id", columns="time").stack().to_frame("y")
    return nr.sar("y ~ lag(y) | id", data, 1 - np.eye(30), **IDS)


def without_instruments():
    return nr.sar("CRIME ~ W(CRIME)", *nr.datasets.columbus())


@pytest.mark.parametrize(
    ("make", "call", "fault"),
    [
        (with_hub_followers, {"cov_type": "nonrobust"}, "hubs"),
        (with_hub_followers, {"cov_type": "qmle"}, "hubs"),
        (with_mutual_ties, {"method": "nlse"}, "biased on this network"),
        (unstable, {"method": "lse"}, "beyond the boundary"),
        (unstable, {"method": "2sls", "cov_type": "HC1"}, "beyond the boundary"),
        (lambda: models()["absorbed"], {"method": "qmle"}, "fit with dummies"),
        (lambda: models()["dynamic"], {"method": "qmle", "cov_type": "observed"}, "Nickell"),
        (lambda: models()["lags in time"], {"method": "ols", "cov_type": "HC1"}, "Nickell"),
        (without_covariates, {"cov_type": "cluster", "groups": "id"}, "weakly identified"),
        (noise, {"method": "2sls"}, "That is weak"),
        (noise, {"method": "2sls", "cov_type": "robust"}, "That is weak"),
        (lambda: noise(TWO), {}, "little weight"),
        (without_instruments, {"method": "2sls", "cov_type": "HC0"}, "0 instruments"),
    ],
)
def test_a_warning_goes_when_its_advice_is_taken(make, call, fault):
    def said(options):
        try:
            return [note for note in quietly(model.fit, **options).notes if fault in note]
        except nr.EstimationError as error:
            return [str(error)]

    model = make()
    (message,) = said(call)
    assert advice_in(message)
    for change in advice_in(message):
        assert said(call | change) == []


@pytest.mark.parametrize("method", ["qmle", "ols", "lse", "ml"])
def test_two_stage_least_squares_is_not_advised_without_a_covariate(method):
    model, call = without_instruments(), {"method": method, "cov_type": "robust"}
    with pytest.raises(nr.EstimationError) as refused:
        model.fit(**call)
    assert advice_in(refused.value)
    for change in advice_in(refused.value):
        assert quietly(model.fit, **call | change).method != "2sls"


def test_a_name_may_be_any_kind_of_string_and_nothing_else():
    choice = Enum("Choice", {"method": "2sls", "cov_type": "robust"}, type=str)
    for call in [(choice.method, choice.cov_type), (np.str_("2sls"), np.str_("robust"))]:
        fit = models()["lag"].fit(call[0], cov_type=call[1])
        assert repr((fit.method, fit.cov_type)) == "('2sls', 'HC0')"
    for name, wrong in product(["method", "cov_type"], [3, np.array(["qmle", "lse"])]):
        with pytest.raises(nr.EstimationError, match=f"{name}=.* is not known"):
            models()["linear"].fit(**{name: wrong})


@pytest.mark.slow
def test_tiny_networks_without_a_covariance_advise_only_what_the_table_has():
    followed = 0
    for seed, method in product(range(60), ["lse", "nlse"]):
        data = pd.DataFrame(np.random.default_rng(seed).normal(size=(5, 2)), columns=["x", "y"])
        try:
            model = nr.sar(
                FORMULA, data, nr.simulate.erdos_renyi(5, 0.6, directed=False, seed=seed)
            )
            quietly(model.fit, method)
        except nr.EstimationError as error:
            (change,) = advice_in(error)
            assert quietly(model.fit, **change).method == "qmle"
            followed += 1
        except nr.NetregError:  # no edges, or a lag that repeats the response
            continue
    assert followed


def test_the_graph_glms_advice():
    data, g = nr.datasets.karate()
    with pytest.raises(nr.FormulaError) as refused:
        nr.gglm("g ~ triangle", data, g)
    model, call = nr.gglm("g ~ node.match(club)", data, g), {"cov_type": "dyadic", "prior": (0, 4)}
    (change,) = advice_in(refused.value)
    assert quietly(model.fit, **change).cov_type == "dyadic"
    with pytest.raises(nr.EstimationError) as refused:
        model.fit(**call)
    (change,) = advice_in(refused.value)
    assert model.fit(**call | change).converged


def test_no_other_module_gives_advice():
    """Advice that is written out, and not taken from the table, needs a test of its own here."""
    advising = set()
    for path in Path(nr.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docstrings]
        if any(re.search(r'(method|cov_type)="', str(text)) for text in texts):
            advising.add(f"{path.parent.name}/{path.stem}")
    assert advising == {
        *("estimators/iv", "estimators/nlse", "autoregression/diagnostics"),
        *("covariance/types", "covariance/likelihood", "dyads/model", "design/advice"),
        *("autoregression/notes", "checks/assumptions", "adjusted/estimator"),
        # tests/dyads/test_checks.py follows these.
        *("dyads/checks", "dyads/covariance", "dyads/fit_record"),
        # tests/formula/test_advice.py follows these.
        *("families/table", "smoothing/families"),
        *("design/pair_covariate", "pooling/pair_sum"),
    }


def test_the_observed_information_away_from_a_maximum():
    model = nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus(), influence="lambda ~ degree")
    call = {"maxiter": 0, "start_params": {"lambda:Intercept": -6, "lambda:degree": 0}}
    with pytest.raises(nr.EstimationError, match="not an interior maximum") as refused:
        model.fit(cov_type="observed", **call)
    (change,) = advice_in(refused.value)
    assert not quietly(model.fit, **call, **change).converged


def test_the_commands_help_names_every_method(capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args(["fit", "--help"])
    listed = re.search(r"--method NAME +(.*)", capsys.readouterr().out)[1]
    assert {*re.split(", | or ", listed), "ols"} == set(METHODS)
