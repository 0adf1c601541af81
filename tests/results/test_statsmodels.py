"""The results behave as statsmodels' own do."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from tests import dense

NAMES = ["Intercept", "x", "C(z)[T.b]", "C(z)[T.c]", "W(x)", "W(y)"]


@pytest.fixture
def model(small):
    return nr.sar("y ~ W(y) + x + C(z) + W(x)", *small)


@pytest.fixture(params=["qmle", "lse", "nlse"])
def fit(request, model):
    return model.fit(request.param)


def chi_squared(fit, names):
    return fit.params[names] @ np.linalg.solve(
        fit.cov_params().loc[names, names], fit.params[names]
    )


def test_labels_and_normal_inference(fit):
    for labelled in (
        fit.params,
        fit.bse,
        fit.tvalues,
        fit.pvalues,
        fit.conf_int(),
        fit.cov_params(),
    ):
        assert list(labelled.index) == NAMES
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(fit.params / fit.bse)))
    assert_allclose(fit.conf_int(0.1)[1], fit.params + stats.norm.ppf(0.95) * fit.bse)
    assert fit.cov_params(column=1) == pytest.approx(fit.bse["x"] ** 2)
    assert (fit.nobs, fit.df_model, fit.df_resid) == (60, 5, 54)


def test_fitted_values_use_the_neighbours_outcomes(small, fit):
    data, graph = small
    w = dense.normalised(graph)
    regressors = np.c_[np.ones(60), data.x, data.z == "b", data.z == "c", w @ data.x, w @ data.y]
    assert_allclose(fit.fittedvalues, regressors @ fit.params)
    assert_allclose(fit.resid, data.y - fit.fittedvalues)
    assert fit.scale == pytest.approx(np.mean(fit.resid**2))


def test_restrictions_by_name(fit):
    z = (fit.params["W(y)"] - 0.5) / fit.bse["W(y)"]
    assert fit.t_test("W(y) = 0.5").tvalue.item() == pytest.approx(z)
    assert fit.wald_test("W(y) = 0.5").statistic == pytest.approx(z**2)
    joint = chi_squared(fit, ["W(x)", "W(y)"])
    assert fit.wald_test("W(x) = 0, W(y) = 0").statistic == pytest.approx(joint)
    assert fit.f_test(np.eye(6)[4:]).fvalue == pytest.approx(joint / 2)


def test_an_unknown_name_in_a_restriction(fit):
    for test in (fit.t_test, fit.wald_test):
        with pytest.raises(nr.EstimationError, match="exactly as 'Intercept', 'x'"):
            test("rho = 0")


def test_a_joint_test_does_not_depend_on_units(small):
    data, graph = small
    plain, rescaled = (
        nr.sar("y ~ W(y) + x", data.assign(x=data.x * unit), graph).fit().wald_test(np.eye(3)[1:])
        for unit in (1, 1e10)
    )
    assert rescaled.statistic == pytest.approx(plain.statistic)


def test_terms_are_tested_whole(fit):
    table = fit.wald_test_terms(combine_terms=["W"]).table
    assert table.df_constraint.to_dict() == {
        "Intercept": 1,
        "x": 1,
        "C(z)": 2,
        "W(x)": 1,
        "W(y)": 1,
        "W": 2,
    }
    assert table.statistic["C(z)"] == pytest.approx(chi_squared(fit, NAMES[2:4]))
    assert table.statistic["W(y)"] == pytest.approx(fit.tvalues["W(y)"] ** 2)
    assert list(fit.wald_test_terms(skip_single=True).table.index) == ["C(z)"]


def test_information_criteria_count_the_variance(columbus):
    fit = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *columbus).fit()
    assert fit.aic == pytest.approx(2 * 183.16828 + 2 * 5)
    assert fit.bic == pytest.approx(2 * 183.16828 + np.log(49) * 5)


@pytest.mark.parametrize("name", ["llf", "aic", "bic"])
def test_least_squares_has_no_likelihood(model, name):
    with pytest.raises(AttributeError, match='method="qmle"'):
        getattr(model.fit("lse"), name)


def test_summary_col_and_summary2(model):
    fits = [model.fit(), model.fit("lse")]
    text = str(summary_col(fits, info_dict={"AIC": lambda fit: f"{fit.aic:.1f}"}))
    assert f"{fits[0].aic:.1f}" in text
    for fit in fits:
        assert f"({fit.bse['W(y)']:.4f})" in text
        assert_allclose(fit.summary2().tables[1]["Std.Err."], fit.bse)
        assert fit.method in str(fit.summary2())


def test_results_pickle(fit):
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_inherited_methods_that_would_mislead_are_absent(fit):
    assert not any(hasattr(fit, name) for name in ("load", "remove_data", "t_test_pairwise"))


def test_a_fit_leaves_the_model_and_earlier_fits_alone(model):
    first = model.fit()
    before = str(first.summary())
    model.fit("lse"), model.fit(cov_type="qmle", logdet="probes")
    assert str(first.summary()) == str(model.fit().summary()) == before
