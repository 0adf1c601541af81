"""The summary, the table of influences, and the statsmodels interface."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from tests.influence import design, draw
from tests.problems import FORMULA, random_adjacency

MATRIX = random_adjacency(100, 1, degree=3)
DATA = draw(MATRIX, "logit", [-0.3, 0.8, -0.5], seed=1)


@pytest.fixture(scope="module")
def fit():
    return nr.sar(FORMULA, DATA, MATRIX, influence="lambda ~ a + b").fit()


def test_the_summary_has_the_layout_of_table_1(fit):
    lines = str(fit.summary()).splitlines()
    assert max(map(len, lines)) <= 80
    order = ["Covariates", "Intercept", "x ", "Influence, on the", "lambda:Intercept"]
    order += ["lambda:a", "lambda:b", "sigma^2", "Quasi-score", "Quasi-likelihood", "Quasi-Wald"]
    places = [next(k for k, line in enumerate(lines) if line.startswith(s)) for s in order]
    assert places == sorted(places)
    shown = [float(cell) for cell in lines[places[7]].split()[1:3]]
    assert shown == pytest.approx([fit.scale, fit.scale_se], abs=1e-4)
    for place, kind in zip(places[8:], ("score", "lr", "wald"), strict=True):
        test = fit.homogeneity_test(kind)
        assert f"{test.statistic:.3f}" in lines[place]
        assert float(lines[place].split()[-1]) == pytest.approx(test.pvalue, rel=0.01)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_signed_influences_are_ranked_by_their_size(link):
    data = DATA.copy()
    formula, truth = f"lambda ~ a | link={link!r}, signed=True", {"Intercept": 1, "x": 3}
    truth |= {"lambda:Intercept": -0.8, "lambda:a": 0.6}
    data["y"] = nr.simulate.response(FORMULA, data, MATRIX, influence=formula, params=truth, seed=1)
    table = nr.sar(FORMULA, data, MATRIX, influence=formula).fit().influence_table()
    assert table["influence"].min() < 0 < table["influence"].max()
    assert table["influence"].abs().is_monotonic_decreasing
    assert table["rank"].tolist() == list(range(1, 101))


def test_every_format_shows_the_variance_and_the_tests(fit):
    for text in (fit.summary().as_html(), fit.summary().as_latex(), fit.summary2().as_text()):
        assert f"{fit.scale_se:.4f}" in text
        assert "Quasi-Wald test of homogeneity" in text


def test_the_table_of_influences(fit):
    table, z = fit.influence_table(alpha=0.1), design(DATA)[1]
    eta = z @ fit.params.iloc[2:]
    error = np.sqrt(np.diag(z @ fit.cov_params().iloc[2:, 2:].to_numpy() @ z.T))
    assert list(table.index) == list(np.argsort(-eta))
    assert list(table["rank"]) == list(range(1, 101))
    by_node, margin = table.sort_index(), stats.norm.ppf(0.95) * error
    assert_allclose(by_node.influence, fit.influence)
    assert_allclose(by_node.se, stats.logistic.pdf(eta) * error)
    assert_allclose(by_node[["lower", "upper"]].T, special.expit([eta - margin, eta + margin]))
    assert_allclose(by_node.followers, MATRIX.sum(axis=0))
    with pytest.raises(nr.EstimationError, match="between 0 and 1"):
        fit.influence_table(95)


def test_equal_attributes_share_a_rank():
    data = DATA.assign(high=DATA.a > 0)
    table = nr.sar(FORMULA, data, MATRIX, influence="lambda ~ high").fit().influence_table()
    assert set(table["rank"]) == {1, data.high.sum() + 1}


def test_the_statsmodels_interface(fit):
    wald = fit.wald_test("lambda:a = 0, lambda:b = 0", scalar=True)
    assert wald.statistic == pytest.approx(fit.homogeneity_test("wald").statistic)
    assert fit.t_test("lambda:a = 0").tvalue.item() == pytest.approx(fit.tvalues["lambda:a"])
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * 6)
    assert_allclose(fit.fittedvalues + fit.resid, DATA.y)
    assert "lambda:b" in summary_col([nr.sar(FORMULA, DATA, MATRIX).fit(), fit]).as_text()
    with pytest.raises(nr.EstimationError, match="'score', 'lr', 'wald'"):
        fit.homogeneity_test("lm")


def test_results_pickle_and_a_model_fits_alike_twice(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy.summary()) == str(fit.summary()) == str(fit.model.fit().summary())
    pd.testing.assert_frame_equal(copy.influence_table(), fit.influence_table())
