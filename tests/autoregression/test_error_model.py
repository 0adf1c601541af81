"""Autocorrelated errors against their dense likelihood."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import netreg as nr
from tests import dense
from tests.problems import distance, lattice
from tests.processes import GRAPHS, N, table

A, B = (dense.normalised(GRAPHS[name]) for name in "AB")
MODELS = {
    "errors": ("y ~ x", "A", [], A),
    "the same network": ("y ~ x + B(y)", "B", [B], B),
    "two lags": ("y ~ x + A(y) + B(y)", "A", [A, B], A),
}


def log_likelihood(theta, y, x, ws, m):
    """theta is (beta, rho, lambda, variance)."""
    s, b = dense.filter_matrix([*ws, 0 * m], theta[2:-1]), np.eye(len(y)) - theta[-2] * m
    e = b @ (s @ y - x @ theta[:2])
    normal = len(y) / 2 * np.log(2 * np.pi * theta[-1]) + e @ e / 2 / theta[-1]
    return np.linalg.slogdet(b @ s)[1] - normal


def complete(effects, y, x, ws, m):
    b = np.eye(len(y)) - effects[-1] * m
    response = b @ dense.filter_matrix([*ws, 0 * m], effects) @ y
    beta = np.linalg.lstsq(b @ x, response)[0]
    return np.r_[beta, effects, np.mean((response - b @ x @ beta) ** 2)]


def highest(starts, *arrays):
    def loss(effects):
        return -log_likelihood(complete(effects, *arrays), *arrays)

    bounds = [(-0.99, 0.99)] * len(starts[0])
    return -min(minimize(loss, start, bounds=bounds).fun for start in starts)


def information(theta, y, x, ws, m):
    """Return the expected information, its counterpart for the errors' moments, and the scores."""
    s, b, s2 = dense.filter_matrix([*ws, 0 * m], theta[2:-1]), np.eye(N) - theta[-2] * m, theta[-1]
    gs, inverse = [b @ w @ np.linalg.inv(s) for w in ws], np.linalg.inv(b)
    quadratic = [0 * m, 0 * m, *(g @ inverse / s2 for g in (*gs, m)), np.eye(N) / 2 / s2**2]
    linear = [*((b @ x).T / s2), *(g @ x @ theta[:2] / s2 for g in gs), np.zeros(N), np.zeros(N)]
    e = b @ (s @ y - x @ theta[:2])
    scores = [e @ q @ e + v @ e - s2 * np.trace(q) for q, v in zip(quadratic, linear, strict=True)]
    c = (e - e.mean()) / e.std() * np.sqrt(s2)
    moments = ((0, 3 * s2**2), (np.mean(c**3), np.mean(c**4)))
    return *(dense.score_covariance(quadratic, linear, s2, *pair) for pair in moments), scores


def arrays_of(data, ws, m):
    return data.y.to_numpy(), np.column_stack([np.ones(len(data)), data.x]), ws, m


@pytest.mark.parametrize("name", MODELS)
def test_the_maximum_and_its_covariances(name):
    formula, error, ws, m = MODELS[name]
    model, arrays = nr.sar(formula, table(), GRAPHS, error=error), arrays_of(table(), ws, m)
    fit = model.fit()
    theta = np.r_[fit.params, fit.scale]
    assert fit.params.index[-1] == f"{error}(error)"
    assert fit.llf == pytest.approx(log_likelihood(theta, *arrays), abs=1e-9)
    expected, meat, scores = information(theta, *arrays)
    assert_allclose(scores / np.sqrt(np.diag(expected)), 0, atol=1e-6)
    hessian = dense.jacobian(
        lambda t: dense.jacobian(lambda u: log_likelihood(u, *arrays), t), theta
    )
    bread = np.linalg.inv(expected)
    every = {"nonrobust": bread, "qmle": bread @ meat @ bread, "observed": np.linalg.inv(-hessian)}
    for cov_type, covariance in every.items():
        dense.assert_same_covariance(model.fit(cov_type=cov_type), covariance[:-1, :-1], 1e-5)


@pytest.mark.parametrize(
    ("formula", "error", "tested"), [("y ~ x + A(y)", None, 3), ("y ~ x", "A", 2)]
)
@pytest.mark.parametrize("network", ["A", "B"])
def test_the_score_test_for_what_is_left_out(formula, error, tested, network):
    fit = nr.sar(formula, table(), GRAPHS, error=error).fit()
    other = {"A": A, "B": B}[network]
    arrays = arrays_of(table(), *(([other], A) if error else ([A], other)))
    expected, _, scores = information(np.insert(np.r_[fit.params, fit.scale], tested, 0), *arrays)
    found = fit.diagnostics(network)
    assert found.index.tolist() == ["lag" if error else "error"]
    assert found["statistic"].item() == pytest.approx(
        scores @ np.linalg.solve(expected, scores), 1e-6
    )


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
def test_the_higher_of_two_maxima_is_found():
    rng, n_rivals = np.random.default_rng(0), 0
    for _ in range(12):
        x, e = rng.normal(size=(2, N))
        y = np.linalg.solve(np.eye(N) + 0.5 * B, 0.2 * x + np.linalg.solve(np.eye(N) - 0.6 * B, e))
        data = pd.DataFrame({"x": x, "y": y})
        fit = nr.sar("y ~ x + B(y)", data, GRAPHS, error="B").fit()
        assert fit.llf > highest([(0.6, -0.6), (-0.6, 0.6)], *arrays_of(data, [B], B)) - 1e-6
        n_rivals += any("second maximum" in note for note in fit.notes)
    assert n_rivals


@given(order=st.permutations(range(N)), unit=st.sampled_from([1e-7, 1e6]))
def test_order_and_units(order, unit):
    graphs = {name: pd.DataFrame(g, list(range(N)), list(range(N))) for name, g in GRAPHS.items()}
    data = table().iloc[order].assign(y=lambda d: d.y * unit)
    fit, plain = (nr.sar("y ~ A(y) + x", d, graphs, error="B").fit() for d in (data, table()))
    assert_allclose(fit.tvalues, plain.tvalues, rtol=1e-6)
    assert fit.llf == pytest.approx(plain.llf - N * np.log(unit))


@pytest.mark.slow
@pytest.mark.parametrize("directed", [True, False])
def test_probes_agree_with_the_exact_path(directed, request):
    network = nr.simulate.erdos_renyi(900, 5 / 900, seed=1) if directed else lattice(30)
    data = pd.DataFrame({"x": np.random.default_rng(0).normal(size=900)})
    params = {"Intercept": 1, "x": 2, "W(y)": 0.3, "W(error)": 0.5}
    data["y"] = nr.simulate.response(
        "y ~ W(y) + x", data, network, error="W", params=params, seed=1
    )

    def fits(logdet):
        models = [("y ~ W(y) + x", "W"), ("y ~ W(y) + x", None), ("y ~ x", "W")]
        return [nr.sar(f, data, network, error=error).fit(logdet=logdet) for f, error in models]

    exact = fits("lu")
    assert ((exact[0].params - pd.Series(params)) / exact[0].bse).abs().max() < 3
    request.getfixturevalue("compiled")
    probed = fits("probes")
    assert distance(probed[0], exact[0]) < 0.1
    assert_allclose(probed[0].bse, exact[0].bse, rtol=0.02)
    for small in (1, 2):
        ratios = (each[0].lr_test(each[small]).statistic ** 0.5 for each in (probed, exact))
        assert next(ratios) == pytest.approx(next(ratios), abs=0.1)
        scores = (each[small].diagnostics()["statistic"].item() for each in (probed, exact))
        assert next(scores) == pytest.approx(next(scores), rel=0.05)


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
@pytest.mark.slow
def test_intervals_cover():
    network, rng = lattice(12), np.random.default_rng(0)
    w, x = dense.normalised(network.to_sparse().toarray()), rng.normal(size=(144, 1))
    u = np.linalg.solve(np.eye(144) - 0.4 * w, rng.normal(size=(144, 100)))
    truth, covered = np.array([1, 2, 0.3, 0.4]), []
    for y in np.linalg.solve(np.eye(144) - 0.3 * w, 1 + 2 * x + u).T:
        fit = nr.sar("y ~ W(y) + x", {"x": x[:, 0], "y": y}, network, error="W").fit()
        covered.append(abs(fit.params - truth) < 1.96 * fit.bse)
    assert np.mean(covered, axis=0).min() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 100)


@pytest.mark.parametrize(
    ("formula", "options", "fit", "message"),
    [
        ("y ~ x", {"error": "W"}, {}, "one of the networks given, 'A', 'B'"),
        ("y ~ x", {"error": True}, {}, "and not True"),
        ("y ~ x", {"error": "A"}, {"method": "2sls"}, 'autocorrelated errors. Use method="qmle"'),
        ("cbind(y, t) ~ A(y)", {"error": "A"}, {}, "for one response"),
        ("y ~ A(y)", {"error": "A", "influence": "lambda ~ u"}, {}, "one influence"),
    ],
)
def test_refusals(formula, options, fit, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.sar(formula, table(), GRAPHS, **options).fit(**fit)


def test_a_crawl_is_refused_and_an_early_end_is_reported(columbus):
    data, network = columbus
    with pytest.raises(nr.NetworkError, match="leave out error="):
        nr.sar("CRIME ~ INC", data, nr.crawl(network, size=20), error="W")
    with pytest.warns(nr.ConvergenceWarning, match="did not converge"):
        assert not nr.sar("CRIME ~ INC", data, network, error="W").fit(maxiter=0).converged
