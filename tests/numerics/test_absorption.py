"""The projection on dummies, against that on their dense columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from netreg.numerics.absorption import filtered, levels
from netreg.numerics.absorption.factors import Factors
from netreg.numerics.absorption.filtered import FilteredFactors
from netreg.numerics.arrays import rademacher
from tests.panels import dummies
from tests.problems import random_adjacency, weights_of

N = 70


def factors_of(seed, kinds):
    rng = np.random.default_rng(seed)
    age, period = rng.integers(0, 8, N), rng.integers(0, 5, N)
    table = {
        "age": age,
        "period": period,
        "cohort": period - age,  # a linear trend in it is one in the other two
        "older": age // 3,
        "apart": period + 5 * (age > 3),
        "many": rng.integers(0, 30, N),
        "one": 0 * age,
    }
    return pd.DataFrame({kind: pd.factorize(table[kind])[0] for kind in kinds})


KINDS = st.sampled_from(["age", "period", "cohort", "older", "apart", "many", "one"])


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    kinds=st.lists(KINDS, min_size=1, max_size=4, unique=True),
    singled=st.integers(0, 6),
    iterate=st.booleans(),
)
def test_the_rank_the_projection_and_the_effects(seed, kinds, singled, iterate):
    table, block = factors_of(seed, kinds), np.random.default_rng(seed).normal(size=(N, 3))
    basis = dummies(table.assign(own=np.minimum(np.arange(N), singled)), *kinds, "own")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(levels, "DENSE_LEVELS", 0 if iterate else 100)
        factors = Factors([*table.to_numpy().T], np.arange(N) < singled)
    expected = basis @ (basis.T @ block)
    assert factors.rank == basis.shape[1]
    assert_allclose(factors.fitted(block), expected, atol=1e-8)
    assert_allclose(factors.fitted(block.astype(np.float32)), expected, atol=2e-3)
    assert_allclose(factors.leverage, np.sum(basis**2, axis=1), atol=0.25 if iterate else 1e-9)
    effects = zip(factors.coefficients(block[:, 0]), table.to_numpy().T, strict=True)
    assert_allclose(
        sum(e[codes] for e, codes in effects)[singled:], expected[singled:, 0], atol=1e-7
    )


@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize(("lam", "panel"), [(0, False), (0.7, False), (0.7, True)])
def test_filtered_dummies_and_the_covariance_of_probes(lam, panel, iterate, monkeypatch):
    """In the panel, an isolate keeps the periods' dummies from being sums of their lags."""
    for module in (filtered,) * iterate + (levels,) * (iterate and not panel):
        monkeypatch.setattr(module, "DENSE_LEVELS", 0)
    table, v = factors_of(0, ["many", "age", "period"]), weights_of(random_adjacency(N, 1))
    if panel:
        table = pd.DataFrame({"node": np.arange(N) % 14, "period": np.arange(N) // 14})
        v = weights_of(np.kron(np.eye(5), random_adjacency(14, 1)))
    span = Factors([*table.to_numpy().T])
    span = FilteredFactors(span, v, lam) if lam else span
    basis = dummies(table, *table)
    basis = np.linalg.qr(basis - lam * (v @ basis)).Q
    assert_allclose(span.fitted(np.eye(N)), basis @ basis.T, atol=1e-8)
    exact = panel or not iterate
    assert_allclose(span.leverage, np.sum(basis**2, axis=1), atol=1e-9 if exact else 0.25)
    rng = np.random.default_rng(0)
    probes = span.probes(lambda rows: rademacher(rng, rows, 10_000))[0]
    assert_allclose(probes @ probes.T / 10_000, basis @ basis.T, atol=0.05)
