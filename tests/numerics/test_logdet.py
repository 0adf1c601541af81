from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import netreg as nr
from netreg.numerics import products
from netreg.numerics.kronecker import Kronecker, coupling
from netreg.numerics.logdet.exact import Eigenvalues, Factorisation
from netreg.numerics.logdet.expansion import Block, expand_chebyshev
from netreg.numerics.plan import make_coupled_plan, make_plan
from netreg.numerics.solvers import DenseLU, Iterative, SparseLU
from netreg.numerics.spectrum import perron_root
from netreg.numerics.weights import ScaledColumns
from tests import dense
from tests.problems import (
    cycles,
    delaunay,
    lattice,
    nearest,
    random_adjacency,
    towns,
    weights_of,
    with_hubs,
)

EXACT = {
    "eigen": Eigenvalues,
    "dense": lambda w: Factorisation([w], DenseLU),
    "sparse": lambda w: Factorisation([w], SparseLU),
}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.5, 0.99])
def test_exact_methods(method, directed, rho):
    matrix = random_adjacency(80, seed=1, degree=2, directed=directed, weighted=True)
    w = dense.normalised(matrix)
    found, s = EXACT[method](weights_of(matrix)).evaluate(np.array([rho])), np.eye(80) - rho * w
    assert found.value == pytest.approx(np.linalg.slogdet(s)[1], abs=1e-10)
    assert found.gradient[0] == pytest.approx(-np.trace(np.linalg.solve(s, w)), abs=1e-9)


@pytest.mark.parametrize("method", EXACT)
def test_the_range_ends_at_the_first_singularity(method):
    """Two equal components keep the determinant positive beyond it."""
    logdet = EXACT[method](weights_of(nr.simulate.cliques(8, 4)))
    inside = [logdet.evaluate(np.array([rho])) is not None for rho in (-3.1, -2.9, 0.99, 1.01)]
    assert inside == [False, True, True, False]


@pytest.mark.parametrize("solver", [DenseLU, SparseLU, lambda w, rho: Iterative(w, rho, 1e-11)])
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("rho", [(0.1, 0.2), (0.97, 0.01), (-0.9, 0.05)])
def test_solvers(solver, rho, transpose):
    graphs = [cycles(150, 150).to_sparse().toarray(), random_adjacency(150, seed=1)]
    block = np.random.default_rng(0).normal(size=(150, 3))
    s = dense.filter_matrix([dense.normalised(graph) for graph in graphs], rho)
    found = solver([weights_of(graph) for graph in graphs], np.array(rho)).solve(block, transpose)
    assert_allclose(found, np.linalg.solve(s.T if transpose else s, block), atol=1e-7)


SOLVED = {
    "map": lambda: delaunay(700),
    "towns": lambda: towns(700),
    "directed map": lambda: nearest(700, 4),
    "undirected hub": lambda: with_hubs(lattice(26), 1, 500),
    "social": lambda: nr.simulate.erdos_renyi(700, 0.01, seed=1),
    "half follow nobody": lambda: nr.simulate.erdos_renyi(700, 0.001, seed=1),
}


@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.98])
@pytest.mark.parametrize("name", SOLVED)
def test_compiled_solves_meet_their_tolerance(compiled, name, rho):
    w, rng = weights_of(SOLVED[name]()), np.random.default_rng(0)
    blocks = [np.ones(w.n), 1e-60 * rng.normal(size=(w.n, 5)), rng.normal(size=(w.n, 16))]
    for own in (
        w,
        ScaledColumns(w, rng.uniform(0.8, 1, w.n)),
        ScaledColumns(w, rng.uniform(-1, 1, w.n)),
    ):
        s = np.eye(w.n) - rho * own.matrix.toarray()
        for block, tolerance, transpose in product(blocks, (1e-3, 1e-10), (False, True)):
            given = block.copy()
            found = Iterative([own], np.array([rho]), tolerance).solve(block, transpose)
            residual = (s.T if transpose else s) @ found - block
            assert np.linalg.norm(residual) < 1.2 * tolerance * np.linalg.norm(block)
            assert np.array_equal(block, given)


@pytest.mark.parametrize(("name", "most"), [("map", 25), ("social", 15)])
def test_a_solve_takes_far_fewer_products_than_the_series(compiled, monkeypatch, name, most):
    """At rho 0.9 the series would need 87."""
    w, calls, multiply = weights_of(SOLVED[name]()), [], products.multiply
    monkeypatch.setattr(products, "multiply", lambda *a, **k: calls.append(1) or multiply(*a, **k))
    block = 1 + np.random.default_rng(0).normal(size=w.n)
    Iterative([w], np.array([0.9]), 1e-4).solve(block)
    assert 5 < len(calls) <= most


@pytest.mark.parametrize("rho", [-0.97, 0.05, 0.9, 0.5 + 0.6j])
def test_chebyshev_moments_give_each_probes_forms(compiled, rho):
    w, rho = weights_of(delaunay(400)).symmetric_form(), np.array([rho])
    values = np.random.default_rng(0).choice(np.float32([-1, 1]), (400, 8))
    found = expand_chebyshev(w, rho, Block(values, lambda forms: forms), 2, 1.0, 0.03).at(rho)
    x, vectors = np.linalg.eigh(w.matrix.toarray())
    masses, scaled = (values.T @ vectors) ** 2, rho * x
    assert 0 < found.truncation <= 1e-3
    assert_allclose(found.values, masses @ (np.log1p(-scaled) + scaled + scaled**2 / 2), atol=0.01)
    slopes = masses @ (-x * scaled**2 / (1 - scaled))
    assert_allclose(found.gradients[:, 0], slopes, atol=found.truncation / 0.03 + 1e-3)


@pytest.mark.parametrize("n", [60, 700])
@pytest.mark.parametrize("directed", [True, False])
def test_perron_root(n, directed):
    matrix = random_adjacency(n, seed=1, directed=directed, weighted=True)
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    assert perron_root(sparse.csr_array(matrix)) == pytest.approx(expected, rel=1e-9)
    assert perron_root(sparse.csr_array(np.triu(matrix))) == 0


def test_an_undirected_network_is_recognised_after_the_user_normalised_it():
    matrix = random_adjacency(50, seed=1, directed=False)
    symmetric = weights_of(dense.normalised(matrix)).symmetric_form().matrix.toarray()
    assert_allclose(symmetric, symmetric.T)
    uneven = matrix * np.random.default_rng(0).uniform(1, 2, matrix.shape)
    assert weights_of(uneven).balance is None


@pytest.mark.parametrize(
    ("network", "method", "factorise"),
    [
        (lambda: nr.simulate.erdos_renyi(200, 0.03, seed=1), "eigen", DenseLU),
        (lambda: nr.simulate.erdos_renyi(1500, 0.005, seed=1), "lu", DenseLU),
        (lambda: nr.simulate.erdos_renyi(2200, 0.005, directed=False, seed=1), "eigen", DenseLU),
        (lambda: nr.simulate.erdos_renyi(5000, 0.001, seed=1), "probes", None),
        (lambda: lattice(150), "lu", SparseLU),
        (lambda: lattice(400), "probes", None),
        (lambda: nr.simulate.cliques(20_000, 4), "eigen", SparseLU),
        (lambda: nr.simulate.cliques(200_000, 4), "eigen", None),
    ],
)
def test_the_automatic_choice(network, method, factorise):
    plan = make_plan([weights_of(network())])
    assert (plan.method, plan.factorise) == (method, factorise)


def test_eigenvalues_are_refused_where_they_cannot_serve():
    w = weights_of(lattice(150))
    with pytest.raises(nr.EstimationError, match="22,500 nodes"):
        make_plan([w], "eigen")
    with pytest.raises(nr.EstimationError, match="one network only"):
        make_plan([w, w], "eigen")


@pytest.mark.parametrize("method", ["eigen", "lu", "probes"])
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    "alpha",
    [
        [[0.3, 0.5], [-0.4, 0.2]],
        [[0.4, 1], [0, 0.4]],
        [[0.5, 0], [0, 0.5]],
        [[-0.6, 0.1], [0.1, 0.5]],
    ],
    ids=["complex", "defective", "repeated", "of both signs"],
)
def test_the_sum_over_the_eigenvalues_of_alpha(alpha, directed, method):
    w, rho = weights_of(random_adjacency(80, 1, directed=directed)), np.ravel(alpha)

    def exact(values):
        lags = np.kron(values.reshape(2, 2), w.matrix.toarray())
        return np.linalg.slogdet(np.eye(160) - lags)[1]

    directions = [Kronecker([w], step) for step in coupling([w, w], (0, 1), np.eye(4))]
    plan = make_coupled_plan([w, w], (0, 1), directions, method)
    determinant = plan.log_determinant(np.full(4, 0.1), np.random.default_rng(0))
    found, tolerance = determinant.evaluate(rho), 0.5 if method == "probes" else 1e-4
    assert found.value == pytest.approx(exact(rho), abs=tolerance / 10)
    assert found.gradient == pytest.approx(dense.jacobian(exact, rho), abs=tolerance)
    assert determinant.evaluate(np.array([1.1, 0.2, -0.2, 1.1])) is None
