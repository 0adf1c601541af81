"""The columns that a formula produces."""

import igraph
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from tests import dense


def columns(model):
    covariates = model._design.covariates
    return pd.DataFrame(covariates.matrix, columns=covariates.names)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(count^2)", lambda d, w: d["count"] ** 2),
        ("I(2*count^2 + 1)", lambda d, w: 2 * d["count"] ** 2 + 1),
        ("I(-count^-1)", lambda d, w: -1 / d["count"]),
        ("I(count^12)", lambda d, w: d["count"].astype(float) ** 12),
        ("narrow:count", lambda d, w: d["count"] ** 2),
        ("log(narrow)", lambda d, w: np.log(d["count"])),
        ("I((x > 0) + (count > 50))", lambda d, w: 1 * (d.x > 0) + 1 * (d["count"] > 50)),
        ("I(-(x > 0))", lambda d, w: -1.0 * (d.x > 0)),
        ("exp(x > 0)", lambda d, w: np.exp(1.0 * (d.x > 0))),
        ("pmax(x, 0, count / 50)", lambda d, w: np.maximum(d.x, d["count"] / 50)),
        ("sqrt(count)", lambda d, w: d["count"] ** 0.5),
        ("log(count, 2)", lambda d, w: np.log2(d["count"])),
        ("exp10(x)", lambda d, w: 10**d.x),
        ("ifelse(z == 'a', x, 0)", lambda d, w: d.x * (d.z == "a")),
        ("scale(x, scale=FALSE, center=TRUE)", lambda d, w: d.x - d.x.mean()),
        ("log(pc.turnout)", lambda d, w: np.log(d["count"])),
        ("log(`a b`)", lambda d, w: np.log(d["count"])),
        ("`a b`", lambda d, w: d["count"]),
        ("log(class)", lambda d, w: np.log(d["count"])),
        ("x.clip(0)", lambda d, w: d.x.clip(0)),
        ("np.cos(x)", lambda d, w: np.cos(d.x)),
        ("boxed", lambda d, w: d["count"]),
        ("nullable", lambda d, w: d["count"]),
        ("W", lambda d, w: d["count"]),
        ("W(W)", lambda d, w: w @ d["count"]),
        ("W(x)", lambda d, w: w @ d.x),
        ("W(W(x))", lambda d, w: w @ w @ d.x),
        ("W(scale(x)):count", lambda d, w: w @ ((d.x - d.x.mean()) / d.x.std()) * d["count"]),
        ("log1p(W(count))", lambda d, w: np.log1p(w @ d["count"])),
    ],
)
def test_a_numeric_term(small, term, expected):
    data, graph = small
    count = data["count"]
    data = data.assign(**dict.fromkeys(["W", "pc.turnout", "a b", "class"], count))
    data = data.assign(
        narrow=count.astype("int8"), boxed=count.astype(object), nullable=count.astype("Int64")
    )
    built = columns(nr.sar(f"y ~ W(y) + {term} - 1", data, graph))
    assert built.shape[1] == 1
    assert_allclose(built.iloc[:, 0], expected(data, dense.normalised(graph)), rtol=1e-12)


@pytest.mark.parametrize("term", ["z", "C(z)", "factor(z)", "as.factor(z)", "text", "unused"])
def test_a_factor_and_its_lag(small, term):
    data, graph = small
    data = data.assign(text=data.z.astype("string"), unused=pd.Categorical(data.z, list("0abcd")))
    built = columns(nr.sar(f"y ~ W(y) + {term} + W({term})", data, graph))
    names = [f"{name}[T.{level}]" for name in (term, f"W({term})") for level in "bc"]
    assert list(built) == ["Intercept", *names]
    dummies = np.c_[data.z == "b", data.z == "c"]
    assert_allclose(built[names], np.c_[dummies, dense.normalised(graph) @ dummies])


def test_contrasts_and_bases_keep_their_names_under_a_lag(small):
    model = nr.sar("y ~ W(y) + W(C(z, Treatment('c'))) + W(poly(x, 2)) + bs(count, df=3)", *small)
    lagged = ["W(C(z, Treatment('c')))[T.a]", "W(C(z, Treatment('c')))[T.b]"]
    assert model.exog_names[1:5] == [*lagged, "W(poly(x, 2))[1]", "W(poly(x, 2))[2]"]
    assert len(model.exog_names) == 9


@pytest.mark.parametrize(
    "formula", ["log(count) ~ W(log(count))", "I(log(count)) ~ W(log( count ))"]
)
def test_the_lag_of_a_transformed_response(small, formula):
    data, graph = small
    plain = nr.sar("v ~ W(v)", data.assign(v=np.log(data["count"])), graph).fit()
    fit = nr.sar(formula, data, graph).fit()
    assert fit.params["W(log(count))"] == plain.params["W(v)"]


def test_the_dot_leaves_out_the_response_and_the_ids(small):
    data, graph = small
    data = data.assign(key=np.arange(60) + 100).rename(columns={"count": "a b"})
    labelled = pd.DataFrame(graph, data.key, data.key)
    model = nr.sar("scale(y) ~ W(scale(y)) + . - z", data, labelled, id="key")
    assert model.exog_names == ["Intercept", "x", "a b", "W(scale(y))"]
    assert nr.sar("y ~ W(y) + .", data[["y"]], graph).exog_names == ["Intercept", "W(y)"]


def test_names_come_from_the_data_then_the_caller_then_the_network(small):
    data, graph = small
    x, outdegree, W = np.zeros(60), np.arange(60.0), graph

    def halve(values):
        return values / 2

    built = columns(nr.sar("y ~ W(y) + x + halve(outdegree) + indegree", data, W))
    assert_allclose(built.iloc[:, 1:], np.c_[data.x + x, halve(outdegree), graph.sum(axis=0)])


def test_a_series_of_the_callers_is_matched_by_its_index(small):
    data, graph = small
    shuffled = data["count"].sample(frac=1, random_state=0)
    assert_allclose(columns(nr.sar("y ~ W(y) + shuffled", data, graph)).shuffled, data["count"])
    shuffled.index += 1
    with pytest.raises(nr.DataError, match="index of 'shuffled'"):
        nr.sar("y ~ W(y) + shuffled", data, graph)


def test_network_statistics(small):
    data, matrix = small
    graph = igraph.Graph.Adjacency(matrix.tolist())
    model = nr.sar("y ~ W(y) + degree + pagerank + betweenness + coreness", data, graph)
    expected = np.c_[graph.degree(), graph.pagerank(), graph.betweenness(), graph.coreness()]
    assert_allclose(columns(model).iloc[:, 1:], expected)
    graphs = {"a": matrix, "b": matrix.T}
    model = nr.sar("y ~ a(y) + b.outdegree", data, graphs)
    assert_allclose(columns(model)["b.outdegree"], graph.indegree())
    with pytest.raises(nr.FormulaError, match=r"say whose degree is meant: a\.degree"):
        nr.sar("y ~ a(y) + degree", data, graphs)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ W(y) + cuont", "'cuont' is not a column.*Did you mean 'count'"),
        ("y ~ W(y) + log(COUNT)", "Did you mean 'count'"),
        ("Y ~ W(Y)", "Did you mean 'y'"),
        ("y ~ W(y) + scale", "'scale' is not a column"),
        ("y ~ W(y) + sqr(count)", "Did you mean 'sqrt'"),
        ("y ~ friends(y)", "neither a function nor a network.*called 'W'"),
        ("y ~ 0", r"no lag of the response. Add the term W\(y\)"),
        ("y ~ W(y) + W(y):x", r"multiplied by a number.*C\(x\)"),
        ("y ~ W(y) + W(y):x:z", "depends on the response"),
        ("y ~ W(y) + W(W(y))", "depends on the response"),
        ("y ~ W(y) + I(y^2)", "depends on the response"),
        ("log(count) ~ W(count)", r"exactly as W\(log\(count\)\)"),
        ("W(y) ~ x", "contains a lag"),
        ("~ W(y)", "needs a response"),
        ("y ~ W(y) | z | x", "factors to absorb.*nothing more"),
        ("y ~ W(y) | 1", "name the factors to absorb"),
        ("y ~ W(y) + W(x, count)", "takes one variable"),
        ("y ~ W(y) + lag(x)", r"network lag is W\(x\)"),
        ("y ~ W(y) + offset(x):count", "term of its own"),
        ("y ~ W(y) + mean(x)", "one value for each of the 60 nodes"),
        ("y ~ W(y) + log(z)", "could not be evaluated"),
        ("y ~ W(y) + sqrt(count, x)", "takes 1, not 2 arguments"),
        ("y ~ W(y) + Intercept", "share its name"),
        ("y ~ W(y) + lists", "single value"),
        ("y ~ W(y) + factor(z, ['c', 'b', 'a'])", r"C\(z, levels="),
        ("y ~ W(y) + I(log(count - 50) > 0)", r"log\(count - 50\) is missing"),
        ("z ~ W(z)", "must be one numeric column"),
        ("y ~ W(y) + C(x)", "60 levels for 60 nodes"),
        ("y ~ W(y) + C(x > 99)", "single level"),
        ("y ~ W(y) + C(z, levels=['a', 'b'])", "not among those listed.*'c'"),
        ("y ~ W(y) + typed", r"stored as text, because of 'n/a' in rows 7"),
        ("y ~ W(y) + date", "days since"),
    ],
)
def test_errors(small, formula, message):
    data, graph = small
    data["typed"] = data["count"].astype(str).mask(data.index == 7, "n/a")
    data["Intercept"], data["lists"] = data.x, [[1, 2]] * 60
    data["date"] = pd.date_range("2020", periods=60)
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(formula, data, graph)


def test_a_rate_may_share_its_denominator_with_a_covariate(small):
    model = nr.sar("I(y / count) ~ W(y / count) + log(count)", *small)
    assert model.exog_names == ["Intercept", "log(count)", "W(y / count)"]
    with pytest.warns(nr.InferenceWarning, match=r"W\(y\) lags a variable that is part"):
        nr.sar("I(y / count) ~ W(y / count) + W(y)", *small)
