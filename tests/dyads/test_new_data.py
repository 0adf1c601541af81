"""Prediction with other covariates, and the null model."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import netreg as nr
from tests.fits import inputs, result
from tests.pairs import glm, world

TERMS = ["node(x, '*')", "node(x, 'absdiff')", "sender(z)", "node.match(w)", "edge(dense)"]


@pytest.fixture
def fitted():
    here = world(40, True, 0)
    y = here.draw("logit", here.predictor(here.design(TERMS), 0.5))
    return here, here.model("g ~ " + " + ".join(TERMS), y).fit()


@pytest.mark.parametrize("n", [40, 12])
def test_other_values_and_other_nodes(fitted, n):
    fit, other = fitted[1], world(n, True, 9)
    other.data["x"] += 300  # which moves the centre of its products
    expected = other.design(TERMS) @ fit.params
    found = fit.predict(kind="link", data=other.data, network={"dense": other.dense})
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_rows_are_matched_by_label_and_nothing_is_changed(fitted):
    here, fit = fitted
    dense, before = here.dense, fit.fittedvalues  # noqa: F841 (the formula names it)
    pd.testing.assert_series_equal(fit.predict(data=here.data[::-1]), before)
    only_c = fit.predict([(0, 1)], "link", data=here.data.assign(z="c"))
    only_a = fit.predict([(0, 1)], "link", data=here.data.assign(z="a"))
    assert (only_c - only_a).item() == pytest.approx(fit.params["sender(z)[T.c]"])
    pd.testing.assert_series_equal(fit.fittedvalues, before)
    for data, message in [
        (here.data.assign(z="d"), "has not seen: 'd'"),
        (here.data.drop(columns="x"), "lack the column 'x'"),
        (here.data.assign(x=np.nan), "missing or infinite"),
    ]:
        with pytest.raises(nr.DataError, match=message):
            fit.predict(data=data)
    with pytest.raises(nr.NetworkError, match="under their names"):
        fit.predict(network=here.dense)


def test_a_transform_keeps_what_it_learnt_also_after_loading(tmp_path):
    data, g = inputs("ties")
    fit = nr.gglm("g ~ node(scale(age), '+') + node(age > mean(age), '*')", data, g).fit()
    new = pd.DataFrame({"age": [10.0, 20]}, ["a", "b"])
    scaled = (new.age - data.age.mean()) / data.age.std()
    fit.save(tmp_path / "fit")
    for each in (fit, nr.load(tmp_path / "fit", data)):
        assert each.predict(data=new).item() == pytest.approx(
            expit(fit.params @ [1, scaled.sum(), 1])
        )
    with pytest.raises(nr.DataError, match="needs the node table"):
        nr.load(tmp_path / "fit").predict(data=new)


def test_new_nodes_of_two_modes():
    data, g = inputs("two modes")
    fit = nr.gglm("g ~ sender(length)", data, g, pairs="between(mode)").fit()
    new = pd.DataFrame({"mode": ["event", "woman"], "length": [np.nan, 5]}, ["E15", "Ada"])
    assert fit.predict(kind="link", data=new).to_dict() == {
        ("Ada", "E15"): pytest.approx(fit.params @ [1, 5])
    }


def test_a_scenario_for_listed_pairs_keeps_the_effects(tmp_path):
    (data, flows), fit = inputs("gravity"), result("gravity")
    fit.save(tmp_path / "fit")
    before = nr.load(tmp_path / "fit").predict(flows)
    for each in (fit, nr.load(tmp_path / "fit", data)):
        after = each.predict(flows.assign(km=2 * flows.km))
        np.testing.assert_allclose(after, before * 2 ** fit.params.iloc[0])
    unlisted = pd.DataFrame({"source": [2], "target": [5]})
    with pytest.raises(nr.DataError, match="has the columns 'km'"):
        fit.predict(unlisted)
    sent, received = fit.fixed_effects().values()
    expected = sent[2] + received[5] + fit.params.iloc[0] * np.log(3)
    assert fit.predict(unlisted.assign(km=3), "link").item() == pytest.approx(expected)
    with pytest.raises(nr.DataError, match="one scenario at a time"):
        fit.predict(pd.concat([unlisted.assign(km=3), unlisted.assign(km=4)]))


def test_a_node_without_an_effect_is_refused():
    data, fit = inputs("two modes")[0], result("two modes")
    np.testing.assert_allclose(fit.predict(data=data[3:]), fit.fittedvalues[3 * 14 :])
    with pytest.raises(nr.DataError, match="those of new nodes are not known"):
        fit.predict(data=data.rename({"E1": "E15"}))
    flows = pd.DataFrame({"source": [1], "target": [35], "km": [1]})
    with pytest.raises(nr.DataError, match="no effect for some levels"):
        result("gravity").predict(flows, data=pd.DataFrame(index=pd.Index([1, 35], name="id")))


@pytest.mark.parametrize("family", ["logit", "poisson", "gaussian", "gamma log"])
def test_the_null_model_keeps_the_offsets(family, tmp_path):
    here = world(30, False, 0)
    y, offset = here.draw(family, here.ends("x")[0] / 3), 0.1 * np.add(*here.ends("u"))
    here.model("g ~ node(x, '*') + offset(0.1 * node(u, '+'))", y, family).fit().save(
        tmp_path / "f"
    )
    expected, fit = glm(y, here.design([]), family, offset), nr.load(tmp_path / "f")
    assert (fit.null_deviance, fit.llnull) == pytest.approx((expected.deviance, expected.llf))


def test_the_null_model_of_two_parts_has_two_intercepts():
    fit, null = (
        result("inflated"),
        nr.gglm("g ~ 1 | 1", *inputs("inflated"), family="poisson").fit(),
    )
    assert (fit.null_deviance, fit.llnull) == pytest.approx((null.deviance, null.llf))


def test_new_groups_choose_new_pairs():
    data, g = nr.datasets.karate()
    with pytest.warns(nr.DataWarning, match="leaves out"):
        fit = nr.gglm("g ~ 1", data, g, pairs="within(club)", unobserved=[(1, 2)]).fit()
    assert len(fit.predict(data=data.assign(club="one"))) == 34 * 33 / 2 - 1


def test_a_matrix_is_not_taken_for_other_rows(fitted):
    here, fit = fitted
    with pytest.raises(nr.NetworkError, match="in another order"):
        fit.predict(data=here.data[::-1], network={"dense": here.dense})
    with pytest.raises(nr.NetworkError, match="go into the table of pairs"):
        result("gravity").predict(network={"km": np.ones((34, 34))})
    networks = {"g": here.network(fit.resid.to_numpy() > 0), "far": here.dense}
    with pytest.raises(nr.FormulaError, match="'far' is not a variable"):
        nr.gglm("g ~ edge(far)", here.data, networks).fit().predict(data=here.data.rename(str))
