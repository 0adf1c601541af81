"""log|I - W Lambda| and its derivatives, by each method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from netreg.autoregression.design.influence_links import EVERY_LINK, InfluenceLink
from netreg.numerics.logdet.nodewise import probes
from netreg.numerics.logdet.nodewise.base import Influences
from netreg.numerics.logdet.nodewise.exact import DenseInverse, SparseFactors
from tests.dense import jacobian
from tests.problems import delaunay, random_adjacency, weights_of

COLUMNS = np.c_[np.ones(60), np.random.default_rng(0).normal(size=(60, 2))]
THETA = np.array([1.2, 1, -0.5])
METHODS = [
    DenseInverse,
    SparseFactors,
    lambda w: probes.NodewiseProbes(w, np.random.default_rng(0)),
]


def at(theta, link="logit", signed=True):
    return Influences(*InfluenceLink(link, signed).expand(COLUMNS @ theta), COLUMNS)


@pytest.fixture(params=[True, False], ids=["directed", "undirected"])
def w(request):
    return weights_of(random_adjacency(60, 1, directed=request.param, weighted=True))


@pytest.mark.parametrize("link", EVERY_LINK, ids=str)
def test_the_links_derivatives_and_inverse(link):
    eta = np.array([-9, -1, 0, 0.3, 2])
    above, here, below = (np.array(link.expand(eta + step)) for step in (1e-5, 0, -1e-5))
    assert_allclose((above - below)[:2] / 2e-5, here[1:], atol=1e-8)
    assert link.predictor(here[0, 3]) == pytest.approx(0.3)
    assert np.isfinite(link.expand(np.array([-1e9, 1e9]))).all()


@pytest.mark.parametrize("method", [DenseInverse, SparseFactors])
def test_exact_methods(w, method):
    def exact(theta):
        return np.linalg.slogdet(np.eye(60) - w.matrix.toarray() * at(theta).values)[1]

    local = method(w).evaluate(at(THETA))
    assert local.value == pytest.approx(exact(THETA), abs=1e-12)
    assert_allclose(local.gradient, jacobian(exact, THETA), atol=1e-7)
    curvature = (
        method(w).link_hessian(at(THETA), local) - DenseInverse(w).evaluate(at(THETA)).squares
    )
    assert_allclose(curvature, jacobian(lambda t: jacobian(exact, t), THETA), atol=1e-6)


def test_the_probes_gradient_is_that_of_their_value(w, monkeypatch):
    monkeypatch.setattr(probes, "_TRUNCATION", 1e-8)
    method = METHODS[2](w)
    slope = jacobian(lambda theta: method.evaluate(at(theta)).value, THETA, 5e-3)
    assert_allclose(method.evaluate(at(THETA)).gradient, slope, atol=1e-4)


def test_the_probes_report_their_own_noise(w):
    exact = DenseInverse(w).evaluate(at(THETA))
    found = [
        probes.NodewiseProbes(w, np.random.default_rng(seed)).evaluate(at(THETA))
        for seed in range(100)
    ]
    errors = [[one.value - exact.value, *(one.gradient - exact.gradient)] for one in found]
    reported = [
        [one.noise.value_error**2, *np.diag(one.noise.gradient_covariance)] for one in found
    ]
    spread = np.sqrt(np.mean(reported, axis=0))
    assert_allclose(np.mean(errors, axis=0) / spread, 0, atol=0.35)
    assert_allclose(np.std(errors, axis=0) / spread, 1, atol=0.25)


def test_powers_that_are_dropped_come_back_the_same(w, monkeypatch):
    strong = at(THETA + 1)
    kept = METHODS[2](w).evaluate(strong)
    monkeypatch.setattr(probes, "_KEPT_BYTES", 0)
    assert np.array_equal(METHODS[2](w).evaluate(strong).gradient, kept.gradient)


@pytest.mark.parametrize("method", METHODS)
def test_beyond_the_singular_point(w, method):
    with np.errstate(all="ignore"):
        assert method(w).evaluate(at(np.array([-0.5, 0.3, 0]), "exp", False)) is not None
        for intercept in (0.2, 0.7, 60):
            assert method(w).evaluate(at(np.array([intercept, 0.1, 0]), "exp", False)) is None


@pytest.mark.parametrize("coloured", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_on_a_map_chebyshevs_polynomials_agree_with_the_powers(
    compiled, monkeypatch, sign, coloured
):
    w, columns = weights_of(delaunay(900)), np.c_[np.ones(900), np.cos(np.arange(900))]
    values, first, second = InfluenceLink("logit", False).expand(columns @ [2.0, 0.5])
    influences = Influences(sign * values, sign * first, sign * second, columns)
    method, exact = METHODS[2](w), DenseInverse(w).evaluate(influences)
    method.evaluate(influences)
    if coloured:
        assert method.refine(0.2)
    found, few = method.evaluate(influences), method._n_powers
    monkeypatch.setattr(probes, "CHEBYSHEV_RADIUS", 0)
    series = method.evaluate(influences)
    assert few < method._n_powers / 2
    assert found.value == pytest.approx(series.value, abs=2e-3)
    assert_allclose(found.gradient, series.gradient, atol=5e-3)
    assert_allclose(found.link_hessian, series.link_hessian, atol=5e-3)
    spread = np.sqrt(np.diag(found.noise.gradient_covariance))
    assert np.all(np.abs(found.gradient - exact.gradient) < 4 * spread + 5e-3)
