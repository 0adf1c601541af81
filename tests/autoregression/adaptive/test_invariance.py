"""Node order, labels, and the attributes' units and coding change nothing that they should not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from tests.influence import draw, formula
from tests.problems import FORMULA, random_adjacency

N = 80
MATRIX = random_adjacency(N, 1, degree=3, weighted=True)
DATA = draw(MATRIX, "logit", [-0.3, 0.8, -0.5], seed=1)
PLAIN = {
    link: nr.sar(FORMULA, DATA, MATRIX, influence=formula(link)).fit()
    for link in ("exp", "probit", "signed cloglog")
}
links = st.sampled_from(list(PLAIN))
powers_of_ten = st.integers(-8, 8).map(lambda k: 10.0**k)


def assert_same_inference(fit, plain):
    assert fit.converged
    assert fit.weakly_identified == plain.weakly_identified
    for kind in ("score", "lr", "wald"):
        test, expected = fit.homogeneity_test(kind), plain.homogeneity_test(kind)
        assert test.statistic == pytest.approx(expected.statistic, rel=1e-5)
        assert test.pvalue == pytest.approx(expected.pvalue, rel=1e-4, abs=0)


@given(link=links, rows=st.permutations(range(N)), nodes=st.permutations(range(N)))
def test_order_and_labels(link, rows, nodes):
    labels = [f"node {i}" for i in range(N)]
    table = pd.DataFrame(MATRIX, labels, labels).iloc[nodes, nodes[::-1]]
    fit = nr.sar(FORMULA, DATA.set_axis(labels).iloc[rows], table, influence=formula(link)).fit()
    assert_allclose(fit.params, PLAIN[link].params, atol=1e-6)
    assert_allclose(fit.bse, PLAIN[link].bse, rtol=1e-6)
    assert list(fit.influence.index) == [labels[i] for i in rows]
    assert_allclose(fit.influence[labels], PLAIN[link].influence, atol=1e-6)
    assert list(fit.influence_table().index) == [
        labels[i] for i in PLAIN[link].influence_table().index
    ]
    assert_same_inference(fit, PLAIN[link])


@given(
    link=links, a=powers_of_ten, b=powers_of_ten, y=powers_of_ten, origin=st.integers(-5000, 5000)
)
def test_units_and_origin(link, a, b, y, origin):
    data = DATA.assign(a=(DATA.a + origin) * a, b=-DATA.b * b, y=DATA.y * y)
    fit, plain = nr.sar(FORMULA, data, MATRIX, influence=formula(link)).fit(), PLAIN[link]
    units = pd.Series({"Intercept": y, "x": y, "lambda:a": 1 / a, "lambda:b": -1 / b})
    assert_allclose(fit.params[units.index] / units, plain.params[units.index], atol=1e-6)
    assert_allclose(fit.bse[units.index] / units.abs(), plain.bse[units.index], rtol=1e-5)
    assert_allclose(fit.influence_table(), plain.influence_table(), atol=1e-5)
    assert fit.scale_se == pytest.approx(plain.scale_se * y**2, rel=1e-6)
    assert fit._record.n_iterations == plain._record.n_iterations
    assert_same_inference(fit, plain)


def test_any_coding_of_the_same_attributes():
    fit = nr.sar(FORMULA, DATA, MATRIX, influence=formula("exp", "I(a - 3 * b) + I(a + b)")).fit()
    assert_allclose(fit.influence_table(), PLAIN["exp"].influence_table(), atol=1e-5)
    assert_same_inference(fit, PLAIN["exp"])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_exp_link_absorbs_the_units_of_the_weights(unit):
    w = MATRIX / np.maximum(MATRIX.sum(axis=1, keepdims=True), 1e-9) * unit
    fit = nr.sar(FORMULA, DATA, w, influence=formula("exp"), normalize="none").fit()
    assert_allclose(fit.influence * unit, PLAIN["exp"].influence, atol=1e-6)
    assert_same_inference(fit, PLAIN["exp"])


def test_the_attributes_of_a_node_without_followers_do_not_enter():
    data = DATA.assign(a=DATA.a.mask(~MATRIX.any(axis=0), 1e9))
    fit = nr.sar(FORMULA, data, MATRIX, influence=formula("exp")).fit()
    assert_allclose(fit.params, PLAIN["exp"].params, atol=1e-8)
    assert_same_inference(fit, PLAIN["exp"])
