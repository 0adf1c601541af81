"""Solves that go through a panel's periods, against those with the stacked matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from netreg.numerics import filters
from netreg.numerics.filters import Filter
from netreg.numerics.periods import ByPeriod
from tests import dense
from tests.panels import IDS, draw_panel
from tests.problems import random_adjacency


@pytest.mark.parametrize("small", [0, 300])
@pytest.mark.parametrize("kind", ["balanced", "holes"])
@pytest.mark.parametrize(
    "terms", ["lag(y)", "W(y) + lag(y, 2) + W(lag(y)) + lag(W(y), 2)", "W(y):C(id % 2) + lag(y)"]
)
def test_both_solvers_and_their_transposes(terms, kind, small, monkeypatch):
    monkeypatch.setattr(filters, "_DENSE_PERIOD", small)
    network, rng = nr.Network(random_adjacency(20, 1, weighted=True)), np.random.default_rng(0)
    data = draw_panel(network, 7, rng, kind=kind)
    weights = [*nr.sar(f"y ~ {terms}", data, network, **IDS)._design.lags.values()]
    effects, n = rng.uniform(0.2, 0.45, len(weights)), weights[0].n
    matrix = dense.filter_matrix([w @ np.eye(n) for w in weights], effects)
    feedback, block = Filter(weights, effects[:, None, None], n), rng.normal(size=(n, 3))
    for solver in (feedback.sparse_factors, feedback.iterative(1e-10)):
        assert isinstance(solver, ByPeriod)
        assert_allclose(matrix @ solver.solve(block), block, atol=1e-8)
        assert_allclose(
            matrix.T @ solver.solve(block[:, 0], transpose=True), block[:, 0], atol=1e-8
        )
