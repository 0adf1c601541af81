"""The checks of a graph GLM, and the advice that its warnings give."""

import re
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from benchmarks.ties import FORMULA, covariate_problem, gravity_problem
from netreg.dyads import checks, covariance
from tests.pairs import world
from tests.problems import load

TERMS = "g ~ node(x, '+') + node.match(z)"


def warning_of(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(**options)
    (text,) = [str(found.message) for found in caught] or [""]
    assert not text or f"Warning: {text}" in fit.notes
    return fit, text


def assert_advice_holds(model, fit, text, tolerance=0.06):
    """The call that is named gives the factor that is named, and no further warning."""
    found = re.search(r'cov_type="(\w+)"\), that of (.+) would be about ([\d,.]+) times', text)
    robust, again = warning_of(model, cov_type=found[1])
    factor = robust.bse[found[2]] / fit.bse[found[2]]
    assert factor == pytest.approx(float(found[3].replace(",", "")), rel=tolerance)
    assert not again
    return found[1]


@pytest.mark.parametrize(("n", "remedy"), [(60, "jackknife"), (520, "dyadic")])
@pytest.mark.parametrize("family", ["logit", "poisson", "gaussian"])
def test_nodes_that_differ(family, n, remedy):
    here = world(n, False, 0)
    effects = here.rng.normal(0, 0.6, n)
    model = here.model(TERMS, here.draw(family, effects[here.i] + effects[here.j] - 0.5), family)
    fit, text = warning_of(model)
    assert "nodes differ" in text
    assert assert_advice_holds(model, fit, text, 0.15 if n > 500 else 0.06) == remedy


@pytest.mark.parametrize("formula", [TERMS, TERMS + " | 1"])
def test_counts_that_vary_too_much(formula):
    here = world(60, True, 0)
    y = here.rng.negative_binomial(1, 0.1, len(here.i))
    fit, text = warning_of(model := here.model(formula, y, "poisson"))
    assert fit.checks().query("warns").index.tolist() == ["overdispersion"]
    assert assert_advice_holds(model, fit, text) == "HC1"


def test_a_single_vast_count_is_overdispersion():
    here = world(40, False, 0)
    y = here.draw("poisson", np.zeros(len(here.i)))
    y[5] = 500
    assert "vary more" in warning_of(here.model("g ~ 1", y, "poisson"))[1]


def test_reciprocity_points_to_mutual():
    here = world(110, True, 0)
    ties, copied = here.rng.random((2, 110, 110)) < [[[0.1]], [[0.7]]]
    y = np.where(np.triu(copied), ties.T, ties)[here.i, here.j] * 1.0
    fit, text = warning_of(model := here.model(TERMS, y))
    assert "two directions" in text
    assert "mutual" in text
    assert_advice_holds(model, fit, text)
    assert not warning_of(here.model(TERMS + " + mutual", y))[1]


@pytest.mark.parametrize(("term", "takes_mutual"), [("edge(km)", False), ("sender(x)", True)])
def test_listed_pairs_draw_only_advice_that_works(term, takes_mutual):
    here = world(60, True, 0)
    ties, copied = here.rng.random((2, 60, 60)) < [[[0.3]], [[0.7]]]
    y = np.where(np.triu(copied), ties.T, ties)[here.i, here.j] * 2.5
    rows = pd.DataFrame({"source": here.i, "target": here.j, "weight": y})
    rows = rows.assign(km=here.dense[here.i, here.j], treaty=here.j % 2).iloc[5:]
    model = nr.gglm(f"g ~ {term}", here.data, rows, pairs="listed")  # says nothing of treaty
    text = warning_of(model)[1]
    assert "two directions" in text
    assert ("mutual" in text) == takes_mutual
    with nullcontext() if takes_mutual else pytest.raises(nr.DataError, match="both directions"):
        nr.gglm(f"g ~ {term} + mutual", here.data, rows, pairs="listed")
    with pytest.warns(nr.DataWarning, match="pass response='treaty'"):
        nr.gglm(f"g ~ {term}", here.data, rows.drop(columns="weight"), pairs="listed")


def test_large_flows_that_carry_the_effects():
    options = {"pairs": "listed", "absorb": "sender(C(id)) + receiver(C(id))", "response": "value"}
    model = nr.gglm("g ~ edge(log(km))", *gravity_problem(50, 2000), family="poisson", **options)
    fit, text = warning_of(model)
    assert "few large pairs" in text
    assert assert_advice_holds(model, fit, text) == "jackknife"


def test_the_passengers_of_us_airports():
    data, network = load("usairports", True)
    flights = network._ties.listed
    edges = pd.DataFrame({"source": flights.source, "target": flights.target})
    counts = flights.columns["Passengers"].groupby([edges.source, edges.target]).sum()
    g = nr.Network.from_edges(counts.reset_index(name="weight"), range(len(data)), True)
    model = nr.gglm(
        "g ~ node.match(state)", {"state": data.City.str[-2:].array}, g, family="poisson"
    )
    fit, text = warning_of(model)
    assert fit.checks()["warns"].tolist() == [True, True, True, False]
    assert fit.checks()["se_ratio"].max() > 100
    assert_advice_holds(model, fit, text, 0.25)


def test_the_table_follows_its_equations():
    here = world(30, True, 1)
    y = here.draw("poisson", here.ends("u")[0])
    row = here.model("g ~ 1", y, "poisson").fit().checks()
    e, mu = np.zeros((30, 30)), y.mean()
    e[here.i, here.j] = y - mu
    dispersion = np.sum((y - mu) ** 2 - mu) / np.sqrt(len(y) * (mu + 2 * mu * mu))
    crossed = np.triu(e * e.T)
    reciprocity = crossed.sum() / np.sqrt(np.sum(crossed**2))
    assert row["statistic"][:2].tolist() == pytest.approx([dispersion, reciprocity])
    assert row["se_ratio"].iloc[0] == pytest.approx(np.sqrt(y.var() / mu))


def test_a_sample_of_the_nodes_gives_the_factor_of_all(monkeypatch):
    rng, n = np.random.default_rng(0), 6000
    shares = rng.lognormal(0, 0.7, n)
    ends = np.unique(np.sort(rng.choice(n, (5 * n, 2), p=shares / shares.sum())), axis=0)
    data = pd.DataFrame({"x": rng.normal(size=n)})
    model = nr.gglm("g ~ node(x, '+')", data, nr.Network.from_edges(ends, data.index, False))
    sampled = model.fit().checks().loc["node differences"]
    monkeypatch.setattr(checks, "_MOST_NODES", n)
    whole = model.fit().checks().loc["node differences"]
    assert whole["se"] == pytest.approx(model.fit(cov_type="dyadic").bse[whole["term"]], rel=1e-3)
    assert sampled["se_ratio"] == pytest.approx(whole["se_ratio"], rel=0.1)
    assert not nr.gglm(FORMULA, *covariate_problem(n)).fit().checks()["warns"].any()


def test_the_dyadic_warning_names_the_jackknife_and_spares_absorbed_effects():
    here = world(100, True, 0)
    effects = here.rng.normal(size=100)
    y = here.draw("poisson", here.ends("x")[0] * here.ends("x")[1] * effects[here.i] / 9)
    model = here.model("g ~ node(x, '*')", y, "poisson", absorb="sender(node) + receiver(node)")
    assert not warning_of(model, cov_type="dyadic")[1]
    small = nr.gglm("g ~ node.match(club)", *nr.datasets.karate())
    assert 'cov_type="jackknife"' in warning_of(small, cov_type="dyadic")[1]
    assert not warning_of(small, cov_type="jackknife")[1]


def test_the_jackknife_says_what_it_cannot_do(monkeypatch):
    model = nr.gglm("g ~ node.factor(id == 1, '+')", *nr.datasets.karate())
    assert re.search("not positive|has 1 node", warning_of(model, cov_type="jackknife")[1])
    monkeypatch.setattr(covariance, "_JACKKNIFE_WORK", 100)
    with pytest.raises(nr.EstimationError, match='Use cov_type="dyadic"'):
        model.fit(cov_type="jackknife")


def test_the_jackknife_is_close_to_real_refits():
    here = world(50, False, 0)
    effects = here.rng.normal(0, 0.4, 50)
    y = here.draw("poisson", effects[here.i] + effects[here.j])
    network, fit = here.network(y), here.model(TERMS, y, "poisson").fit(cov_type="jackknife")
    options = {"response": "y", "family": "poisson", "missing": "drop"}
    with pytest.warns(nr.DataWarning, match="Dropped 1 node"):
        models = [
            nr.gglm(TERMS, here.data.assign(x=here.data.x.drop(u)), network, **options)
            for u in range(50)
        ]
    steps = np.array([model.fit().params - fit.params for model in models])
    np.testing.assert_allclose(fit.bse, np.sqrt(49 / 50 * np.sum(steps**2, axis=0)), rtol=0.03)
