"""What must not change a fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netreg as nr
from tests.pairs import world

FORMULA = "g ~ node(x, '+') + node(x, '*') + node.factor(z, '+') + node.match(w) + edge(other)"
seeds, pools = st.integers(0, 2**32 - 1), st.sampled_from(["classes", "quadrature", "none"])


def problem(seed, directed=False):
    here = world(50, directed, seed)
    y = here.draw("poisson", here.predictor(here.design(["node(x, '*')", "edge(sparse)"]), 0.0))
    edges = pd.DataFrame({"source": here.i, "target": here.j, "weight": y})
    return here.data, edges, pd.DataFrame(here.sparse, here.data.index, here.data.index)


def fit(data, edges, other, directed=False, pool="auto", formula=FORMULA, family="poisson"):
    g = nr.Network.from_edges(edges, directed=directed)
    return nr.gglm(formula, data, {"g": g, "other": other}, family=family).fit(pool)


@given(seeds, st.booleans(), pools)
def test_order_and_labels(seed, directed, pool):
    data, edges, other = problem(seed, directed)
    before = fit(data, edges, other, directed, pool)
    names = {k: f"node {(37 * k) % 101}" for k in data.index}
    edges = edges.assign(source=edges.source.map(names), target=edges.target.map(names))
    if not directed:
        edges = edges.rename(columns={"source": "target", "target": "source"})
    other = other.rename(index=names, columns=names).sample(frac=1, random_state=1)
    data = data.rename(index=names).sample(frac=1, random_state=2)
    after = fit(data, edges.sample(frac=1, random_state=3), other, directed, pool)
    pd.testing.assert_series_equal(after.params, before.params, atol=1e-7)
    pd.testing.assert_series_equal(after.bse, before.bse, rtol=1e-7)


@given(seeds, st.integers(-9, 9), st.sampled_from([0, 30, 2000, -1e6]), pools)
def test_units_and_origin(seed, power, origin, pool):
    data, edges, other = problem(seed)
    before = fit(data, edges, other, pool=pool)
    after = fit(
        data.assign(x=(data.x + origin) * 10.0**power), edges, other / 10.0**power, pool=pool
    )
    assert after.llf == pytest.approx(before.llf, abs=1e-6)
    np.testing.assert_allclose(after.tvalues.iloc[2:], before.tvalues.iloc[2:], atol=1e-6)
    np.testing.assert_allclose(after.fittedvalues, before.fittedvalues, rtol=1e-6)


@given(seeds, st.integers(-9, 9))
def test_units_of_a_continuous_response(seed, power):
    data, edges, other = problem(seed)
    for family, formula in (("gaussian", FORMULA), ("gamma", FORMULA + " | 1")):
        before = fit(data, edges, other, formula=formula, family=family)
        scaled = edges.assign(weight=edges.weight * 10.0**power)
        after = fit(data, scaled, other, formula=formula, family=family)
        np.testing.assert_allclose(after.tvalues, before.tvalues, atol=1e-7)


@given(seeds)
def test_reversed_edges_exchange_sender_and_receiver(seed):
    data, edges, other = problem(seed, True)
    before = fit(data, edges, other, True, formula="g ~ sender(z) + receiver(x) + edge(other)")
    reverse = edges.rename(columns={"source": "target", "target": "source"})
    after = fit(data, reverse, other.T, True, formula="g ~ receiver(z) + sender(x) + edge(other)")
    np.testing.assert_allclose(after.params, before.params, atol=1e-9)


@pytest.mark.parametrize(
    "spelling",
    [
        "0 + node.factor(z, '+') + node.factor(w, '*')",
        "node.factor(C(z, Treatment('c')), '+') + node.factor(w, '*')",
        "node.factor(C(z, Sum), '+') + node.factor(C(w, levels=['r', 'p', 'q']), '*')",
        "node.factor(w, '*') + node.match(w) + node.factor(z, h='+')",
    ],
)
def test_contrasts(spelling):
    inputs = problem(1)
    plain = fit(*inputs, formula="g ~ node.factor(z, '+') + node.factor(w, '*')")
    other = fit(*inputs, formula="g ~ " + spelling)
    assert len(other.params) == 6
    np.testing.assert_allclose(other.fittedvalues, plain.fittedvalues)
    effects = np.append(0, plain.params.iloc[1:3])
    if "Treatment" in spelling:
        assert other.params.filter(like="[T.a]").item() == pytest.approx(-effects[2])
    if "Sum" in spelling:
        assert other.params.filter(like="[S.b]").item() == pytest.approx(
            effects[1] - effects.mean()
        )
        assert other.params.index[3].endswith("[r]")
        assert other.params.iloc[3] == pytest.approx(plain.params.iloc[5])


@pytest.mark.parametrize("pool", ["classes", "none"])
@pytest.mark.parametrize("terms", ["sender(z):receiver(w)", "sender(z) * receiver(w)"])
def test_a_mixing_table_fits_each_cells_mean(terms, pool):
    data, edges, other = problem(2, True)
    found = fit(data, edges, other, True, pool, "g ~ " + terms)
    cells = [data.z[edges.source].to_numpy(), data.w[edges.target].to_numpy()]
    assert len(found.params) == 9
    np.testing.assert_allclose(found.fittedvalues, edges.weight.groupby(cells).transform("mean"))
    means = np.log(edges.weight.groupby(cells).mean())
    if "*" in terms:
        contrast = means["c", "q"] - means["a", "q"] - means["c", "p"] + means["a", "p"]
        assert found.params["sender(z)[T.c]:receiver(w)[T.q]"] == pytest.approx(contrast)
    else:
        contrast = means["c", "q"] - means["a", "p"]
        assert found.params["sender(z)[c]:receiver(w)[q]"] == pytest.approx(contrast)


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
@given(
    st.sampled_from(["mutual", "absorbed", "between", "listed"]),
    st.sampled_from(["nonrobust", "HC1", "jackknife"]),
    st.integers(0, 1000),
)
def test_reciprocity_effects_and_sets_of_pairs_ignore_order_labels_and_units(kind, cov_type, seed):
    here = world(36, True, seed)
    edges = pd.DataFrame({"source": here.i, "target": here.j, "km": here.dense[here.i, here.j]})
    edges["weight"] = here.draw("logit", np.add(*here.ends("x")) / 4)
    terms, options = {
        "mutual": ("mutual", {}),
        "absorbed": ("node.match(z)", {"absorb": "sender(id) + receiver(id)"}),
        "between": ("sender(u)", {"pairs": "between(w)"}),
        "listed": ("edge(km)", {"pairs": "listed"}),
    }[kind]

    def fit(data, edges):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* leaves out")
            model = nr.gglm(f"g ~ {terms} + node(x, 'absdiff')", data, edges, **options)
        return model.fit(cov_type=cov_type)

    labels = dict(enumerate(f"n{k}" for k in here.rng.permutation(36)))
    data = (
        here.data.assign(x=1000 * here.data.x + 1e5).rename(labels).sample(frac=1, random_state=1)
    )
    other = edges.assign(source=edges.source.map(labels), target=edges.target.map(labels))
    one, two = fit(here.data, edges), fit(data, other.sample(frac=1, random_state=2))
    np.testing.assert_allclose(two.tvalues, one.tvalues, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(two.checks()["pvalue"], one.checks()["pvalue"], rtol=1e-5)
    assert (two.llf, 1000 * two.params.iloc[-1]) == pytest.approx((one.llf, one.params.iloc[-1]))
