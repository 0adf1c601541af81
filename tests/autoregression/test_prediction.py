"""Predictions and draws against the dense Gaussian formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import zscore  # noqa: F401

import netreg as nr
from tests.problems import draw_large, lattice, random_adjacency, with_hubs
from tests.processes import CASES, GRAPHS, Dense, N, fitted, table

OTHER = {"A": random_adjacency(40, seed=5), "B": random_adjacency(40, 6, 3, directed=False)}


def stacked(values):
    return np.asarray(values).T.ravel()


@pytest.mark.parametrize("name", CASES)
def test_the_mean_and_the_residuals(name):
    fit, new = fitted(name), table(40, OTHER, seed=1).drop(columns=["y", "t"])
    own = Dense(name, fit.params, table())
    assert_allclose(stacked(fit.predict()), own.mean, atol=1e-8)
    assert_allclose(
        stacked(fit.predict(new, OTHER)), Dense(name, fit.params, new, OTHER).mean, atol=1e-8
    )
    y = stacked(table()[own.responses])
    assert_allclose(stacked(fit.resid), own.b @ (own.s @ y - own.signal), atol=1e-9)
    assert_allclose(stacked(fit.fittedvalues + fit.resid), y)


@pytest.mark.parametrize("name", CASES)
def test_conditional_on_the_known_responses(name):
    fit, data = fitted(name), table(40, OTHER, seed=1)
    data[["y", "t"]] = data[["y", "t"]].mask(np.random.default_rng(0).random((40, 2)) < 0.4)
    law = Dense(name, fit.params, data, OTHER)
    y, covariance = stacked(data[law.responses]), law.covariance(fit.scale)
    known = ~np.isnan(y)
    weights = np.linalg.solve(covariance[np.ix_(known, known)], (y - law.mean)[known])
    before = data.copy()
    found = fit.predict(data, OTHER, kind="conditional")
    assert_allclose(stacked(found), law.mean + covariance[:, known] @ weights, atol=1e-8)
    pd.testing.assert_frame_equal(data, before)


def test_conditional_near_the_edge_with_a_hub(compiled):
    network = with_hubs(lattice(20), 1, 150)
    data = draw_large(network, 0.97)
    fit = nr.sar("y ~ W(y) + x", data, network).fit(logdet="lu", cov_type="observed")
    adjacency, gone = network.to_sparse().toarray(), np.arange(400) < 300
    s = np.eye(400) - fit.params["W(y)"] * adjacency / adjacency.sum(axis=1, keepdims=True)
    right = fit.params["Intercept"] + fit.params["x"] * data.x - s[:, ~gone] @ data.y[~gone]
    found = fit.predict(data.assign(y=data.y.mask(gone)), kind="conditional")
    assert_allclose(found[gone], np.linalg.lstsq(s[:, gone], right)[0], rtol=1e-7)


@pytest.mark.parametrize("name", ["lag and errors", "two responses"])
def test_draws_have_the_fitted_law(name):
    fit = fitted(name)
    law = Dense(name, fit.params, table())
    draws = np.array([stacked(fit.simulate(seed=seed)) for seed in range(100)])
    white = np.linalg.solve(np.linalg.cholesky(law.covariance(fit.scale)), (draws - law.mean).T)
    assert abs(white.mean()) < 3.5 / np.sqrt(white.size)
    assert abs(white.var() - 1) < 3.5 * np.sqrt(2 / white.size)
    assert_allclose(stacked(fit.simulate(seed=7)), draws[7])


@pytest.mark.parametrize(
    "terms",
    [
        "scale(x) + W(center(v))",
        "poly(x, 2) + bs(v, df=4)",
        "I((x - mean(x)) / x.std()) + I(v > cutoff)",
        "z + W(z) + z:x",
        "C(z, contr.sum) + C(round(u).clip(-1, 1))",
        "C(z, levels=['c', 'a', 'b']) + pd.cut(x, [-9, 0, 9]) + degree",
        "x.clip(*x.quantile([0.1, 0.9])) + np.digitize(v, np.quantile(v, [0.3, 0.6]))",
        ". - t - e",
    ],
)
def test_transforms_and_levels_stay_as_fitted(terms, tmp_path):
    """A component's nodes have the same predictions whether or not the others are there."""
    data, graph, cutoff = table(), np.kron(np.eye(N // 2), [[0, 1], [1, 0]]), 0.2
    graph[40:, 40:] = GRAPHS["B"][:30, :30]
    fit = nr.sar(f"y ~ W(y) + {terms}", data, graph).fit()
    fit.save(tmp_path / "fit")
    rows, cutoff = [4, 5, 10, 11], -5  # noqa: F841
    part = data.iloc[rows].drop(columns="y").assign(further=1.0)
    for each in (fit, nr.load(tmp_path / "fit")):
        found = each.predict(part.reset_index(drop=True), graph[np.ix_(rows, rows)])
        assert_allclose(found, fit.predict()[rows], rtol=1e-8)


def test_rows_are_matched_to_the_fitted_network_by_label():
    fit, shuffled = fitted("influence"), table().sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(fit.predict(shuffled), fit.predict()[shuffled.index])


def test_a_transformed_response_and_nodes_that_the_fit_dropped(columbus):
    data, network = columbus
    data.loc[[3, 20], "CRIME"] = np.nan
    with pytest.warns(nr.DataWarning, match="Dropped 2"):
        fits = [
            nr.sar(f"{y} ~ W({y}) + INC", data, network, missing="drop").fit()
            for y in ("CRIME", "scale(CRIME)")
        ]
    plain, scaled = (fit.predict(kind="conditional") for fit in fits)
    assert plain.index.equals(data.index)
    assert len(fits[0].predict()) == 47
    assert_allclose(scaled * data.CRIME.std() + data.CRIME.mean(), plain)


def test_nothing_missing_warns_and_nothing_known_is_the_mean():
    fit = fitted("lag")
    with pytest.warns(nr.DataWarning, match="No response is missing"):
        assert_allclose(fit.predict(kind="conditional"), table()["y"])
    assert_allclose(fit.predict(table().assign(y=np.nan), kind="conditional"), fit.predict())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.replace({"z": {"c": "d"}}), "not seen: 'd', in 23 rows"),
        (lambda d: d.drop(columns="x"), "lack the column 'x'"),
        (lambda d: d.assign(x=d.z), "held numbers in the fit"),
        (lambda d: d.assign(x=d.x.mask(d.index == 3)), "x is missing or infinite in 1 row"),
        (lambda d: d.iloc[1:], "No row for 1 node"),
    ],
)
def test_bad_new_data(change, message):
    x = np.zeros(N)  # noqa: F841  It must not stand in for the column.
    fit = nr.sar("y ~ A(y) + x + z", table(), GRAPHS).fit()
    with pytest.raises(nr.NetregError, match=message):
        fit.predict(change(table()))


@pytest.mark.parametrize("term", ["zscore(x)", "x.rank()", "A(pd.qcut(x, 3, labels=False))"])
def test_a_transform_that_cannot_stay_as_fitted_says_so(term):
    fit = nr.sar(f"y ~ {term}", table(), GRAPHS).fit()
    with pytest.warns(nr.DataWarning, match="depends on the other rows"):
        fit.predict(table())


def test_the_callers_vectors_and_functions_are_not_taken_for_others():
    def fit_with(own, log):
        return nr.sar("y ~ A(y) + own + log(x) + sqrt(abs(v))", table(), GRAPHS).fit()

    fit, own, sqrt = fit_with(table()["u"].to_numpy(), np.tanh), np.zeros(N), np.cos  # noqa: F841
    with pytest.raises(nr.DataError, match="own was a variable of yours"):
        fit.predict(network=GRAPHS)
    with pytest.raises(nr.FormulaError, match=r"log\(\) was a function of yours"):
        fit.predict(table().assign(own=table()["u"]))
    log = np.tanh  # noqa: F841
    assert_allclose(fit.predict(table().assign(own=table()["u"])), fit.predict())


def test_the_fits_rows_in_another_order_beside_a_matrix():
    data = table().rename(index="n{}".format)
    fit = nr.sar("y ~ W(y) + x", data, GRAPHS["A"]).fit()
    with pytest.warns(nr.DataWarning, match="the fit's rows in another order"):
        fit.predict(data[::-1], GRAPHS["A"])
    assert fit.impacts(by_node=True, network=GRAPHS["B"]).index.equals(data.index)


def test_bad_arguments():
    with pytest.raises(nr.NetworkError, match="uses the network 'B'"):
        fitted("two networks").predict(table(), {"A": GRAPHS["A"]})
    with pytest.raises(nr.EstimationError, match="Choose from 'mean', 'conditional'"):
        fitted("lag").predict(kind="blup")
