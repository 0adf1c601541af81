"""Impacts against the dense matrix of effects."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from netreg.autoregression.impacts.multipliers import Multipliers
from tests import dense
from tests.problems import draw_large, lattice, with_hubs
from tests.processes import CASES, GRAPHS, Dense, N, fitted, table


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_the_delta_method(name):
    fit, data = fitted(name), table()

    def impacts(values):
        return Dense(name, pd.Series(values, fit.params.index), data).impacts()

    found, slopes = fit.impacts(), dense.jacobian(impacts, fit.params.to_numpy(), 1e-6)
    terms = list(Dense(name, fit.params, data).effects())
    found = found.loc[terms]
    assert_allclose(found["estimate"], impacts(fit.params), atol=1e-8)
    errors = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    assert_allclose(found["se"], errors, rtol=1e-5, atol=1e-9)
    assert found.attrs["numerical_error"] == 0


@pytest.mark.parametrize("name", CASES)
def test_each_node(name):
    fit = fitted(name)
    found = fit.impacts(by_node=True)
    for term, effects in Dense(name, fit.params, table()).effects().items():
        own, rows, columns = np.diag(effects), effects.sum(axis=1), effects.sum(axis=0)
        assert_allclose(found[term].T, [own, rows - own, rows, columns - own], atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_probes_agree_with_exact_traces(name, monkeypatch):
    fit = fitted(name)
    exact, nodes = fit.impacts(), fit.impacts(by_node=True)
    monkeypatch.setattr(Multipliers, "indicator_blocks", lambda self: None)
    probed = fit.impacts(seed=1)
    # The probes aim at each standard error, unless it is under a tenth of the total's.
    scale = np.maximum(exact["se"], np.repeat(exact["se"].to_numpy()[2::3], 3) / 10)
    assert np.all(abs(probed["estimate"] - exact["estimate"]) <= 0.01 * scale)
    assert np.all(abs(probed["se"] - exact["se"]) <= 0.02 * scale)
    assert_allclose(fit.impacts(by_node=True), nodes, atol=0.02)


@pytest.mark.parametrize("rho", [0.4, 0.9])
def test_the_compiled_path_on_a_lattice_with_a_hub(rho, request):
    network = with_hubs(lattice(30), 1, 200)
    data = draw_large(network, rho)
    options = {"logdet": "lu", "cov_type": "observed"}
    fit = nr.sar("y ~ W(y) + x + W(x)", data, network).fit(**options)
    exact = fit.impacts()
    request.getfixturevalue("compiled")
    probed = fit.impacts(network=network)
    error = probed.attrs["numerical_error"]
    assert error > 0
    assert np.all(abs(probed["estimate"] - exact["estimate"]) < 4 * error * exact["se"])
    assert_allclose(probed["se"], exact["se"], rtol=0.02)


def test_the_total_is_what_a_rise_of_one_does_to_the_predictions():
    data = table()
    fit = nr.sar("y ~ A(y) + x + B(x) + z + A(C(z))", data, GRAPHS).fit()
    totals = fit.impacts()["estimate"].xs("total", level="impact")
    assert totals.index.tolist() == ["x", "z[T.b]", "z[T.c]"]
    assert (fit.predict(data.assign(x=data.x + 1)) - fit.predict()).mean() == pytest.approx(
        totals["x"]
    )
    change = fit.predict(data.assign(z="c")) - fit.predict(data.assign(z="a"))
    assert change.mean() == pytest.approx(totals["z[T.c]"])


@given(order=st.permutations(range(N)), unit=st.sampled_from([1e-6, 1e5]))
def test_order_and_units(order, unit):
    data = table().iloc[order].assign(x=lambda d: d.x * unit)
    graphs = {name: pd.DataFrame(g, list(range(N)), list(range(N))) for name, g in GRAPHS.items()}
    found = nr.sar(CASES["lag"][0], data, graphs).fit().impacts().loc["x", ["estimate", "se"]]
    assert_allclose(found * unit, fitted("lag").impacts().loc["x", ["estimate", "se"]], rtol=1e-6)


@pytest.mark.slow
def test_standard_errors_are_the_spread_of_the_estimates():
    network = nr.simulate.erdos_renyi(150, 0.02, seed=1)
    data = pd.DataFrame({"x": np.random.default_rng(0).normal(size=150)})
    w = dense.normalised(network.to_sparse().toarray())
    inverse = np.linalg.inv(np.eye(150) - 0.4 * w)
    effects = inverse @ (np.eye(150) + 0.5 * w)
    truth = np.array([np.trace(effects), effects.sum() - np.trace(effects), effects.sum()]) / 150
    noise = np.random.default_rng(1).normal(size=(150, 150))
    responses = effects @ data.to_numpy() + inverse @ noise
    models = (nr.sar("y ~ W(y) + x + W(x)", data.assign(y=y), network) for y in responses.T)
    found = np.array([model.fit(cov_type="observed").impacts().to_numpy() for model in models])
    assert_allclose(found[..., 1].mean(axis=0), found[..., 0].std(axis=0), rtol=3 / np.sqrt(300))
    covered = ((found[..., 4] < truth) & (truth < found[..., 5])).mean(axis=0)
    assert covered.min() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 150)


def test_a_crawl_needs_the_whole_network(columbus):
    data, network = columbus
    formula = "CRIME ~ W(CRIME) + INC + W(INC)"
    fit = nr.sar(formula, data, nr.crawl(network, nodes=data.index[::-1])).fit()
    with pytest.raises(nr.NetworkError, match="needs a whole network"):
        fit.impacts()
    whole = nr.sar(formula, data, network).fit("lse")
    assert_allclose(fit.impacts(network=network), whole.impacts(), rtol=1e-6)
    assert_allclose(fit.predict(data, network), whole.predict(), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "message", "terms"),
    [
        ("x + I(x^2)", "x enters the model through 'x', 'I", ["x", "I(x ** 2)"]),
        ("scale(x) + A(x)", "none is the whole effect of x", ["scale(x)", "x"]),
        ("v + exp(A(x))", r"has no impacts: 'exp\(A\(x\)\)'", ["v"]),
    ],
)
def test_partial_impacts_say_so(formula, message, terms):
    fit = nr.sar(f"y ~ A(y) + {formula}", table(), GRAPHS).fit(cov_type="observed")
    with pytest.warns(nr.InferenceWarning, match=message):
        assert fit.impacts().index.unique("term").tolist() == terms


def test_refusals():
    with pytest.raises(nr.FormulaError, match="no covariate"):
        nr.sar("y ~ B(y)", table(), GRAPHS).fit().impacts()
    with pytest.raises(nr.EstimationError, match="outside the stable range"):
        fitted("Durbin, not normalised").impacts(network={k: 100 * g for k, g in GRAPHS.items()})
    with pytest.raises(nr.NetworkError, match="belongs to the fitted network"):
        fitted("influence").impacts(network=GRAPHS)
