import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import netreg as nr
from tests import dense
from tests.problems import FORMULA, weights_of

PARAMS = {"Intercept": 1, "x": 2, "W(y)": 0.5}


def test_the_response_solves_the_model(small):
    data, first = small
    noise = np.sin(np.arange(60))
    y = nr.simulate.response(
        "v ~ a(v) + b(v) + a(x) + offset(count)",
        data,
        {"a": first, "b": first.T},
        params={"b(v)": -0.3, "a(v)": 0.6, "a(x)": 2, "Intercept": 1},
        scale=4,
        errors=lambda rng, n: noise,
        seed=0,
    )
    ws = [dense.normalised(first), dense.normalised(first.T)]
    expected = 1 + 2 * ws[0] @ data.x + data["count"] + 2 * noise
    assert_allclose(dense.filter_matrix(ws, [0.6, -0.3]) @ y, expected, atol=1e-7)
    assert (y.name, "v" in data) == ("v", False)


def test_the_response_solves_the_adaptive_model(small):
    data, adjacency = small
    noise, influence = np.sin(np.arange(60)), 'lambda ~ x | link="probit", signed=True'
    params = {"Intercept": 1, "lambda:Intercept": 0.3, "lambda:x": 2}
    y = nr.simulate.response(
        "v ~ W(v)", *small, influence=influence, params=params, errors=lambda *_: noise, seed=0
    )
    values = 2 * stats.norm.cdf(0.3 + 2 * data.x) - 1
    assert_allclose(y - dense.normalised(adjacency) @ (values * y), 1 + noise, atol=1e-7)
    with pytest.raises(nr.DataError, match="I - W Lambda is singular or unstable"):
        nr.simulate.response(
            "v ~ W(v)", *small, influence='~ x | link="exp"', params=params, seed=0
        )


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        ("normal", stats.norm().cdf),
        ("exponential", stats.expon(-1).cdf),
        ("t5", stats.t(5, 0, 0.6**0.5).cdf),
        ("t3", stats.t(3, 0, 3**-0.5).cdf),
        ("mixture", lambda x: stats.norm.cdf(x[:, None] / np.sqrt([5 / 9, 5])) @ [0.9, 0.1]),
    ],
)
def test_error_laws(errors, law):
    network = nr.simulate.cliques(20_000, 2)
    y = nr.simulate.response(
        "y ~ W(y) - 1", None, network, params={"W(y)": 0}, errors=errors, seed=0
    )
    assert stats.kstest(y, law).pvalue > 0.001


def test_errors_are_independent_of_covariates_drawn_from_the_same_seed():
    data = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(2000)})
    arguments = (FORMULA, data, nr.simulate.cliques(2000, 2))
    y = nr.simulate.response(*arguments, params=dict.fromkeys(PARAMS, 0), seed=1)
    assert abs(y.corr(data.x)) < 0.1
    assert y.equals(nr.simulate.response(*arguments, params=dict.fromkeys(PARAMS, 0), seed=1))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"params": {"x": 1}}, r"each of 'Intercept', 'x', 'W\(y\)'"),
        (FORMULA, {"params": PARAMS | {"W(y)": 1.5}}, "outside the stable range"),
        (FORMULA, {"params": PARAMS | {"x": np.nan}}, "finite"),
        (FORMULA, {"scale": -1}, "variance"),
        (FORMULA, {"errors": "cauchy"}, "Choose from"),
        (FORMULA, {"errors": lambda rng, n: 0}, "60 finite numbers"),
        ("log(y) ~ W(log(y))", {}, "plain name"),
    ],
)
def test_bad_arguments(small, formula, options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.simulate.response(formula, *small, **{"params": PARAMS, "seed": 0} | options)


def test_several_responses_solve_their_equations():
    network = nr.simulate.erdos_renyi(20_000, 3 / 20_000, seed=1)
    data = pd.DataFrame({"x": np.random.default_rng(1).normal(size=20_000)})
    params = {"a:x": 1, "a:W(a)": 0.3, "a:W(b)": 2, "b:x": -1, "b:W(a)": -0.1, "b:W(b)": 0.4}
    scale = pd.DataFrame([[4, -1], [-1, 1]], ["b", "a"], ["b", "a"])
    formula = "cbind(a, b) ~ W(a) + W(b) + x - 1"
    y = nr.simulate.response(formula, data, network, params=params, scale=scale, seed=1)
    lags = weights_of(network) @ y.to_numpy()
    errors = y - lags @ [[0.3, -0.1], [2, 0.4]] - np.outer(data.x, [1, -1])
    assert_allclose(errors.cov(), [[1, -1], [-1, 4]], rtol=0.05)
    assert np.abs(np.corrcoef(errors.T, data.x)[2, :2]).max() < 0.03
    with pytest.raises(nr.DataError, match="spectral radius"):
        nr.simulate.response(formula, data, network, params=params | {"b:W(a)": 0.3}, seed=1)
    with pytest.raises(nr.DataError, match="covariance matrix"):
        nr.simulate.response(formula, data, network, params=params, scale=[[1, 2], [2, 1]], seed=1)
