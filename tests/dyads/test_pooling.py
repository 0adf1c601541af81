"""The choice of a route, its limits, and what it allocates."""

import signal
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from benchmarks.ties import FORMULA, covariate_problem
from netreg.dyads import fit as dyads_fit
from netreg.dyads.pooling import plan, tiles
from netreg.numerics import threads
from tests.pairs import bump  # noqa: F401 (formulas name it)


@pytest.fixture(scope="module")
def medium():
    return covariate_problem(2000)


@pytest.fixture(scope="module")
def large():
    return covariate_problem(120_000)


def assert_close(fit, exact):
    assert ((fit.params - exact.params) / exact.bse).abs().max(skipna=False) < 1e-3
    np.testing.assert_allclose(fit.bse, exact.bse, rtol=1e-3)
    assert (fit.llf, fit.deviance) == pytest.approx((exact.llf, exact.deviance), abs=1e-3)


@pytest.mark.parametrize(
    ("terms", "pool", "said"),
    [
        ("node.factor(z, '+')", "classes", "exactly over 5 classes"),
        ("node(round(x, 1), 'absdiff')", "classes", "classes"),
        ("node(x, '*') + node.match(z)", "quadrature", "Gaussian quadrature"),
        ("node(x, '+') + node(round(x), 'absdiff')", "quadrature", "Gaussian quadrature"),
        ("node(x, 'absdiff') + node.match(z)", "quadrature", "Gaussian quadrature"),
        ("node(x, bump)", "none", "one by one"),
    ],
)
def test_the_automatic_choice(medium, terms, pool, said):
    model = nr.gglm("g ~ " + terms, *medium)
    fit = model.fit()
    assert fit.pool == pool
    assert said in str(fit.summary())
    assert "every pair counts" in str(fit.summary())
    assert (fit.pairs_visited < 1_999_000) == (pool != "none")
    assert_close(fit, model.fit("none"))


@pytest.mark.parametrize(
    "terms",
    [
        "node(exp(x), '+') + node(exp(x), '*')",
        "node(pmax(x, 0), '*') + node.factor(z, '*')",
        "node(round(5 * x), '*') + node(u, '+')",
        "node(x, '*') + node(u, '*') + node(v, '+')",
        "node(poly(x, 2), '+')",
        "node(1 / u, '+')",
    ],
)
def test_quadrature_on_awkward_numbers(medium, terms):
    rng = np.random.default_rng(0)
    data = medium[0].assign(u=rng.exponential(size=2000), v=rng.standard_t(3, 2000))
    model = nr.gglm("g ~ " + terms, data, medium[1])
    fit = model.fit("quadrature")
    assert fit.pool == "quadrature"
    assert fit.numerical_error < 1e-3
    assert_close(fit, model.fit("none"))


@pytest.mark.parametrize(
    "terms",
    [
        "node(x, 'absdiff')",
        "node(u, 'absdiff') + node(u, '+') + node.factor(z, '+')",
        "node(v, 'absdiff') * node.match(z)",
        "node(year, 'absdiff') + node(x, '*')",
        "node(heaped, 'absdiff')",
        "node(x, 'absdiff') + node(z, 'absdiff')",
    ],
)
def test_bins_give_the_exact_fit_of_a_distance(medium, terms):
    rng, x = np.random.default_rng(0), medium[0].x
    data = medium[0].assign(u=np.exp(x), v=rng.standard_t(3, 2000), heaped=x.clip(0, 1))
    model = nr.gglm("g ~ " + terms, data.assign(year=2000 + rng.random(2000)), medium[1])
    fit = model.fit("quadrature")
    assert fit.pool == "quadrature"
    assert_close(fit, model.fit("none"))


@pytest.mark.parametrize("cov_type", ["HC0", "dyadic", "jackknife"])
def test_bins_follow_a_steep_decay(cov_type):
    rng, n = np.random.default_rng(3), 1800
    data = pd.DataFrame({"x": rng.normal(size=n)})
    chances = 0.2 * np.exp(-8 * np.abs(data.x.to_numpy()[:, None] - data.x.to_numpy()))
    model = nr.gglm("g ~ node(x, 'absdiff') + sender(x)", data, rng.random((n, n)) < chances)
    fit = model.fit("quadrature", cov_type=cov_type)
    assert fit.pool == "quadrature"
    assert_close(fit, model.fit("none", cov_type=cov_type))


def test_quadrature_says_where_it_does_not_apply(medium):
    fit = nr.gglm("g ~ node(round(x, 1), 'absdiff')", *medium).fit("quadrature")
    assert "quadrature does not apply" in str(fit.summary())


def test_a_quadrature_that_does_not_settle_falls_back_or_is_refused(medium, monkeypatch):
    monkeypatch.setattr(plan, "_ONE_NUMBER", (3, 4))
    monkeypatch.setattr(dyads_fit, "SETTLED", 1e-12)
    model = nr.gglm(FORMULA, *medium)
    fit = model.fit()
    assert "quadrature did not settle" in str(fit.summary())
    np.testing.assert_allclose(fit.params, model.fit("classes").params, atol=1e-9)
    with pytest.raises(nr.EstimationError, match=r"did not settle.*max_pairs=1999000"):
        model.fit(max_pairs=10**6)


def test_a_long_traversal_gives_the_same_numbers_on_any_number_of_cores(medium, monkeypatch):
    model = nr.gglm(FORMULA, *medium)
    plain = model.fit("none")
    monkeypatch.setattr(dyads_fit, "_COMPILED_PASS", 0)
    compiled = model.fit("none")
    np.testing.assert_allclose(compiled.params, plain.params, atol=1e-10)
    assert compiled.llf == pytest.approx(plain.llf, abs=1e-8)
    monkeypatch.setattr(threads, "n_cores", lambda: 5)
    assert model.fit("none").params.equals(compiled.params)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (
            "node(x, bump)",
            {},
            r"cannot pool node\(x, bump\).*7,199,940,000 pairs.*minutes",
        ),
        ("node(x, '*')", {"pool": "none"}, 'try pool="auto".*max_pairs=7199940000'),
        ("node(round(x, 4), one_by_one)", {}, "does not work on arrays"),
    ],
)
def test_a_traversal_past_the_limit_is_refused_before_any_pass(
    large, monkeypatch, terms, options, message
):
    def one_by_one(a, b):
        return min(a, b)

    monkeypatch.delattr(tiles.Tiles, "add_to")
    with pytest.raises(nr.EstimationError, match=message):
        nr.gglm("g ~ " + terms, *large).fit(**options)


def test_the_limits_can_be_set(medium, large):
    with pytest.raises(nr.EstimationError, match=r"120,000 parameters.*GB.*max_params=120000"):
        nr.gglm("g ~ node.factor(1:n, '+')", *large)
    with pytest.raises(nr.EstimationError, match="max_params=5"):
        nr.gglm("g ~ node.factor(z, '+')", *medium, max_params=4)
    model = nr.gglm("g ~ node.factor(z, '+')", *medium, max_params=5)
    with pytest.raises(nr.EstimationError, match="max_pairs=1999000"):
        model.fit("none", max_pairs=1998999)
    assert model.fit("none", max_pairs=1999000).converged


def test_a_large_fit_allocates_nothing_by_pair(large):
    tracemalloc.start()
    fit = nr.gglm(FORMULA, *large).fit()
    drawn = fit.simulate(seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * large[1].n_edges
    assert abs(fit.params["node(x, '*')"] - 0.2) < 4 * fit.bse["node(x, '*')"]
    assert abs(drawn.n_edges - large[1].n_edges) < 4 * large[1].n_edges ** 0.5
    with pytest.raises(nr.EstimationError, match=r"Use predict\(pairs\)"):
        fit.fittedvalues  # noqa: B018


def test_ctrl_c_ends_a_traversal_within_a_few_tiles():
    calls, before = [], threading.active_count()

    def h(a, b):
        if np.size(a) > 20_000:
            calls.append(1)
            if len(calls) == 5:
                signal.raise_signal(signal.SIGINT)
            time.sleep(0.02)
        return abs(a - b)

    model = nr.gglm("g ~ node(x, h)", *covariate_problem(30_000))
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread receives signals")
    # A shell starts its background jobs with the signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(progress=False)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert len(calls) < 60  # a row has 118 tiles, and a pass 7,000
    assert threading.active_count() == before
