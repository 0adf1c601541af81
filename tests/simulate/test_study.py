"""The Monte Carlo runner, against what is known of a normal mean."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import netreg as nr
from netreg.simulate import monte_carlo

N, SHIFT = 16, 0.5


def normal(rng):
    return rng.normal(SHIFT, 1, N)


class KnownVariance:
    """A z interval around the mean plus 0.1."""

    def __init__(self, y):
        self.params, self.bse = pd.Series({"mu": y.mean() + 0.1}), np.array([0.25])
        self.pvalues = 2 * stats.norm.sf(abs(self.params.to_numpy()) / 0.25)

    def conf_int(self, alpha):
        return self.params.item() + 0.25 * stats.norm.isf(alpha / 2) * np.array([[-1, 1]])


def test_each_measure_and_its_error_are_those_of_the_theory():
    r, z = 2000, stats.norm.isf(0.05)
    study = monte_carlo(normal, KnownVariance, {"mu": SHIFT}, replications=r, alpha=0.1)
    row, rmse = study.table.iloc[0], np.hypot(0.1, 0.25)
    coverage = stats.norm.cdf(z - 0.4) - stats.norm.cdf(-z - 0.4)
    power = stats.norm.sf(z - 2.4) + stats.norm.cdf(-z - 2.4)
    theory = {
        "mean": (0.6, 0.25),
        "bias": (0.1, 0.25),
        "sd": (0.25, 0.25 / np.sqrt(2)),
        "rmse": (rmse, np.sqrt(2 * 0.25**4 + 4 * 0.1**2 * 0.25**2) / (2 * rmse)),
        "se": (0.25, 0),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage))),
        "rejection": (power, np.sqrt(power * (1 - power))),
    }
    for measure, (value, spread) in theory.items():
        assert abs(row[measure] - value) <= 3.5 * spread / np.sqrt(r), measure
        assert_allclose(row[f"{measure}_mcse"], spread / np.sqrt(r), rtol=0.1)
    assert row[["used", "failed", "warned"]].tolist() == [r, 0, 0]


def test_fits_tables_tests_and_numbers(columbus):
    data, g = columbus
    formula, truth = "y ~ W(y) + INC", {"Intercept": 1, "INC": 0.5, "W(y)": 0.4}

    def generate(rng):
        y = nr.simulate.response(formula, data, g, params=truth, seed=rng)
        return nr.sar(formula, data.assign(y=y), g).fit()

    estimators = {
        "fit": lambda fit: fit,
        "tidy": lambda fit: fit.tidy(),
        "impacts": lambda fit: fit.impacts(),
        "statsmodels": lambda fit: sm.OLS(fit.resid, data[["INC"]]).fit(),
        "test": lambda fit: fit.t_test("W(y) = 0.4"),
        "number": lambda fit: fit.scale,
        "dict": lambda fit: {"aic": fit.aic, "score": fit.score_test("lambda ~ degree")},
    }
    study = monte_carlo(generate, estimators, truth | {"INC total": 0.5 / 0.6}, replications=3)
    table, fits = study.table, [study.sample(k) for k in range(3)]
    assert_allclose(table.loc["fit"], table.loc["tidy"], atol=1e-12)
    assert_allclose(table.loc["fit", "se"], np.mean([fit.bse for fit in fits], axis=0))
    totals = [fit.impacts()["estimate"].iloc[2] for fit in fits]
    assert_allclose(table.loc[("impacts", "INC total"), "bias"], np.mean(totals) - 0.5 / 0.6)
    assert_allclose(table.loc[("statsmodels", "INC"), "bias"], -0.5)
    assert_allclose(table.loc[("number", "value"), "mean"], np.mean([fit.scale for fit in fits]))
    assert table.loc["dict", "rejection"].notna().to_dict() == {"aic": False, "score": True}
    assert table.loc["test"].index.tolist() == ["test"]


def test_failures_are_counted_shown_and_warned_of(columbus):
    model = nr.sar("CRIME ~ W(CRIME) + INC", *columbus)
    estimators = {
        "raises": lambda y: y.mean() if y[0] > 0 else {}["x"],
        "infinite": lambda y: {"a": 1.0, "b": y[0] if y[0] > 0 else np.inf},
        "stops early": lambda y: model.fit(maxiter=0),
        "biased": lambda y: model.fit("nlse"),
    }
    with pytest.warns(nr.InferenceWarning) as caught:
        study = monte_carlo(normal, estimators, replications=12)
    bad = [k for k in range(12) if study.sample(k)[0] <= 0]
    assert 0 < len(bad) < 12
    failed = study.table["failed"]
    assert failed.iloc[:4].tolist() == [len(bad), 0, len(bad), 12]
    assert study.failures.query("estimator == 'raises'")["replication"].tolist() == bad
    assert study.table.loc["biased", "warned"].tolist() == [12] * 3
    assert len(caught) == 3
    for text in (f"'raises' failed in {len(bad)} of 12", "KeyError", "did not converge", "for 'b'"):
        assert text in repr(study)
        assert any(text in str(warning.message) for warning in caught)


def test_a_longer_study_begins_with_a_shorter_one_and_seeds_differ():
    def spawning(rng):
        return rng.spawn(1)[0].normal()

    short, long, other = (
        monte_carlo(spawning, float, replications=r, seed=seed)
        for r, seed in [(3, 1), (5, 1), (3, 2)]
    )
    values = short.draws["estimate"].tolist()
    assert values == long.draws["estimate"].tolist()[:3] == [short.sample(k) for k in range(3)]
    assert len({*values, *other.draws["estimate"]}) == 6


def test_a_misspelt_truth_is_a_warning():
    with pytest.warns(nr.InferenceWarning, match="No estimator reports 'm' .* 'mu'"):
        monte_carlo(normal, KnownVariance, {"m": 0}, replications=2)


def test_warnings_are_issued_again_after_a_study(columbus):
    model = nr.sar("CRIME ~ W(CRIME) + INC", *columbus)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = monte_carlo(lambda _: model.fit("nlse"), lambda fit: fit, replications=2)
    assert study.table["warned"].tolist() == [2] * 3
    with pytest.warns(nr.InferenceWarning):
        model.fit("nlse")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((normal, {}), {}, "a dict of functions"),
        ((np.zeros(3), np.mean), {}, "a function from a Generator"),
        ((normal, np.mean, [0.5]), {}, "a number for each term"),
        ((normal, list), {}, "returned a list"),
        ((normal, np.mean), {"replications": 1}, "2 or more"),
        ((normal, np.mean), {"executor": 4}, "cannot run tasks"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(nr.EstimationError, match=message):
        monte_carlo(*arguments, **options)
