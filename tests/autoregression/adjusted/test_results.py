"""What an adjusted fit reports, what it refuses, and when it warns."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import netreg as nr
from tests import adjusted, dense
from tests.problems import FORMULA, classes, draw, random_adjacency, solved

LAG = "CRIME ~ W(CRIME) + INC + HOVAL"
INFLUENCE = 'lambda ~ degree | link="exp"'


@pytest.fixture
def robust(columbus):
    return nr.sar(LAG, *columbus).fit(cov_type="robust")


def test_a_covariance_type_chooses_the_method_and_the_summary_says_so(columbus, robust):
    named = nr.sar(LAG, *columbus).fit("adjusted", cov_type="HC2")
    assert (robust.method, robust.cov_type) == ("adjusted", "HC2")
    assert robust.bse.equals(named.bse)
    text = " ".join(str(robust.summary()).split())
    assert "adjusted quasi-maximum likelihood (adjusted) estimates computed exactly" in text
    assert "because the default one does not have this covariance type" in text
    assert "default one" not in str(named.summary())
    assert nr.sar(LAG, *columbus).fit("adjusted").cov_type == "nonrobust"


def test_robust_keeps_its_released_meaning_for_least_squares(columbus):
    assert nr.sar(LAG, *columbus).fit("2sls", cov_type="robust").cov_type == "HC0"
    linear = nr.sar("CRIME ~ INC", *columbus)
    assert linear.fit(cov_type="robust").cov_type == "HC0"
    assert linear.fit("adjusted", cov_type="robust").cov_type == "HC2"


def test_every_test_and_interval_uses_the_parameters_own_degrees_of_freedom(robust):
    df, names = robust.df_resid_inference, list(robust.params.index)
    assert len(set(df)) == 4
    assert np.all((df > 1) & (df < 45))
    assert_allclose(robust.pvalues, 2 * stats.t.sf(abs(robust.tvalues), df))
    assert_allclose(robust.conf_int()[1], robust.params + stats.t.ppf(0.975, df) * robust.bse)
    assert_allclose(robust.tidy()[["lower", "upper"]], robust.conf_int())
    assert_allclose(robust.t_test(np.eye(4)).pvalue, robust.pvalues)
    assert_allclose(robust.t_test(np.eye(4)).conf_int(), robust.conf_int())
    assert_allclose([robust.t_test(f"{name} = 0").pvalue for name in names], robust.pvalues)
    assert_allclose(robust.wald_test_terms().table["pvalue"].astype(float), robust.pvalues)
    assert robust.wald_test("INC = 0, W(CRIME) = 0", scalar=True).df_denom == min(df[1], df[3])
    total = robust.impacts().loc[("INC", "total")]
    quantile = (total["upper"] - total["estimate"]) / total["se"]
    assert quantile == pytest.approx(stats.t.ppf(0.975, min(df[1], df[3])))


def test_the_degrees_of_freedom_count_the_nodes_that_matter():
    graph = random_adjacency(200, seed=1)
    data = draw([graph], [0.4], seed=1).assign(rare=np.arange(200) < 6)
    df = nr.sar(f"{FORMULA} + rare", data, graph).fit(cov_type="robust").df_resid_inference
    assert 5 < df[2] < 8
    assert df[1] > 50


def test_impacts_and_predictions_are_those_of_the_estimates(columbus, robust):
    data, network = columbus
    *beta, rho = robust.params
    inverse = np.linalg.inv(np.eye(49) - rho * dense.normalised(network.to_sparse().toarray()))
    assert_allclose(robust.predict(), inverse @ np.c_[np.ones(49), data[["INC", "HOVAL"]]] @ beta)
    impacts = robust.impacts().loc["INC"]
    assert impacts.loc["direct", "estimate"] == pytest.approx(beta[1] * np.trace(inverse) / 49)
    slopes = np.array([0, 1, 0, beta[1] / (1 - rho)]) / (1 - rho)
    assert impacts.loc["total", "se"] ** 2 == pytest.approx(slopes @ robust.cov_params() @ slopes)
    assert robust.scale == pytest.approx(np.sum(robust.resid**2) / 46)


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (LAG, {}),
        (LAG, {"error": "W"}),
        (LAG, {"influence": INFLUENCE}),
        ("CRIME + HOVAL ~ W(CRIME) + INC", {}),
    ],
    ids=str,
)
def test_summaries_plots_and_files(columbus, formula, options, tmp_path):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    fit = nr.sar(formula, *columbus, **options).fit(cov_type="robust")
    fit.save(tmp_path / "fit")
    for again in (nr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        assert again.conf_int().equals(fit.conf_int())
        assert_allclose(again.impacts(), fit.impacts())
    assert "P>|t|" in str(fit.summary2())
    assert "Log-likelihood" not in str(fit.summary())
    assert f"{fit.params.iloc[1]:.4f}" in str(nr.summary_col([fit]))
    assert nr.plot.coefficients(fit).has_data()
    assert nr.plot.residuals(fit).has_data()
    plt.close("all")


def test_what_needs_a_likelihood_or_the_whole_network_is_refused(columbus, robust):
    data, network = columbus
    with pytest.raises(nr.EstimationError, match=r'wald_test\(\).*method="qmle" with cov_type='):
        robust.lr_test(nr.sar("CRIME ~ INC", data, network).fit())
    with pytest.raises(AttributeError, match="has no likelihood"):
        robust.aic  # noqa: B018
    crawled = nr.sar(LAG, data, nr.crawl(network, size=30, seed=1))
    with pytest.raises(nr.EstimationError, match="cannot fit a crawl: its equations need"):
        crawled.fit("adjusted")
    with pytest.raises(nr.EstimationError, match="errors need the whole network"):
        crawled.fit(cov_type="robust")


@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
def test_the_tests_of_homogeneity(columbus, robust):
    fit = nr.sar(LAG, *columbus, influence=INFLUENCE).fit(cov_type="robust")
    assert fit.homogeneity_test("wald").statistic == pytest.approx(fit.tvalues.iloc[-1] ** 2)
    score = robust.score_test("lambda ~ degree")
    assert fit.homogeneity_test("score").statistic == pytest.approx(score.statistic, rel=1e-5)
    assert score.weights is None
    with pytest.raises(nr.EstimationError, match=r'no likelihood ratio\. Its tests are "score"'):
        fit.homogeneity_test("lr")


def dense_score_test(model, at, tested):
    """Neyman's C(alpha) statistic for one of two effects, with HC2."""

    def parts(effects):
        x, y, terms = model(effects)
        m = adjusted.residual_maker(x)
        e, ds = m @ y, [np.diag(np.diag(m @ g) / np.diag(m)) for _, g in terms]
        linear = np.array([m @ (r - d @ e) for (r, _), d in zip(terms, ds, strict=True)])
        quadratic = [
            (m @ g - m @ d @ m) * e**2 / np.diag(m) for (_, g), d in zip(terms, ds, strict=True)
        ]
        traces = [[np.sum(a * b.T) for a in quadratic] for b in quadratic]
        return linear @ e, (linear * e**2 / np.diag(m)) @ linear.T + traces

    (psi, variance), other = parts(at), 1 - tested
    slopes = dense.jacobian(lambda t: parts(t)[0], at)[:, other]
    efficient = np.eye(2)[tested] - np.eye(2)[other] * slopes[tested] / slopes[other]
    return (efficient @ psi) ** 2 / (efficient @ variance @ efficient)


def test_the_robust_score_tests_against_their_dense_equations(columbus, robust):
    data, network = columbus
    w, y = dense.normalised(network.to_sparse().toarray()), data["CRIME"].to_numpy()
    x, rho = np.c_[np.ones(49), data[["INC", "HOVAL"]]], robust.params.iloc[-1]
    influence = adjusted.influence(y, x, w, np.c_[np.ones(49), data["CP"]], np.array, np.ones_like)
    expected = dense_score_test(influence, np.array([rho, 0]), 1)
    assert robust.score_test("lambda ~ CP").statistic == pytest.approx(expected, rel=1e-4)
    both = adjusted.with_errors(y, x, [w], w)
    expected = dense_score_test(both, np.array([rho, 0]), 1)
    assert robust.diagnostics().loc["error", "statistic"] == pytest.approx(expected, rel=1e-4)
    errors = nr.sar("CRIME ~ INC + HOVAL", data, network, error="W").fit(cov_type="robust")
    expected = dense_score_test(both, np.array([0, errors.params.iloc[-1]]), 0)
    assert errors.diagnostics().loc["lag", "statistic"] == pytest.approx(expected, rel=1e-4)


def in_classes(count, slope, seed=0):
    rooms, network = classes(count)
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=(2, len(rooms)))
    y = solved(network, 0.4, slope * x + rng.normal(size=count)[rooms] + e)
    return pd.DataFrame({"y": y, "x": x, "room": rooms}), network


def notes_of(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.NetregWarning)
        return " ".join(model.fit(**options).notes)


def test_clusters_that_hold_all_their_ties_need_strong_covariates():
    strong, weak = (nr.sar(FORMULA, *in_classes(35, slope)) for slope in (3, 0.1))
    assert "Warning" not in notes_of(strong, groups="room")
    assert "W(y) is weakly identified (first-stage F" in notes_of(weak, groups="room")
    assert "The clusters hold 100% of the ties" in notes_of(weak, groups="room")
    for formula in ("y ~ W(y)", "y ~ W(y) + sqrt(room)", "y ~ W(y) + C(room)"):
        with pytest.raises(nr.EstimationError, match=r"only the covariates can tell W\(y\)"):
            nr.sar(formula, *in_classes(35, 1)).fit(groups="room")
    with pytest.raises(nr.EstimationError, match=r"W\(error\) is not identified.*leave out error="):
        nr.sar("y ~ x", *in_classes(35, 1), error="W").fit(groups="room")
    with pytest.raises(nr.EstimationError, match="nothing left to test"):
        strong.fit(groups="room").diagnostics()


@pytest.mark.parametrize("method", ["adjusted", "2sls"])
def test_few_clusters_draw_a_warning(method):
    model = nr.sar(FORMULA, *in_classes(12, 3))
    assert "There are only 12 clusters. With" in notes_of(model, method=method, groups="room")
    uneven = np.minimum(np.arange(model._nobs), 60)
    assert "61 clusters, of sizes so unequal" in notes_of(model, method=method, groups=uneven)


def with_effect(rho, slope):
    network = nr.simulate.erdos_renyi(100, 0.06, directed=False, seed=1)
    w = dense.normalised(network.to_sparse().toarray())
    x, e = np.random.default_rng(0).normal(size=(2, 100))
    data = pd.DataFrame({"x": x, "y": np.linalg.solve(np.eye(100) - rho * w, slope * x + e)})
    return nr.sar(FORMULA, data, network)


def test_without_a_root_the_fit_says_so_and_returns_the_closest_point():
    with pytest.warns(nr.ConvergenceWarning, match="no root.*closest point at the boundary"):
        fit = with_effect(1.1, 5).fit(cov_type="robust")
    assert (fit.converged, fit.at_boundary) == (False, True)
    assert 0.99 < fit.params["W(y)"] < 1


def test_a_root_at_the_boundary_is_reported():
    with pytest.warns(nr.ConvergenceWarning, match="is at the boundary of its range"):
        fit = with_effect(0.992, 1000).fit(cov_type="robust")
    assert (fit.converged, fit.at_boundary) == (True, True)


def test_a_lag_and_errors_that_are_hard_to_tell_apart(columbus):
    assert "hardly tell W(CRIME) from W(error)" in notes_of(
        nr.sar(LAG, *columbus, error="W"), cov_type="robust"
    )
    graph = random_adjacency(200, seed=1)
    data = draw([graph], [0.4], seed=1)
    strong = data.assign(y=data["y"] + solved(nr.Network(graph), 0.4, 9 * data["x"].to_numpy()))
    assert "hardly" not in notes_of(nr.sar(FORMULA, strong, graph, error="W"), cov_type="robust")


def test_a_search_that_is_cut_short_says_so(columbus):
    with pytest.warns(nr.ConvergenceWarning, match="Raise maxiter"):
        assert not nr.sar(LAG, *columbus).fit("adjusted", maxiter=1).converged


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
def test_the_root_is_the_falling_one_nearest_the_likelihoods_maximum():
    """Networks of 15 nodes often have none, and then the fit must not have converged."""
    grid, outcomes = np.linspace(-0.98, 0.98, 99), []
    for seed in range(60):
        graph = random_adjacency(15, seed, degree=7) + np.roll(np.eye(15), 1, axis=1)
        data = draw([graph], [0.7], seed).eval("x = x / 5 + @np.sin(index)")
        w, x, y = dense.normalised(graph), np.c_[np.ones(15), data["x"]], data["y"].to_numpy()
        m, psi = adjusted.residual_maker(x), []
        for rho in grid:
            e, g = m @ (y - rho * w @ y), w @ np.linalg.inv(np.eye(15) - rho * w)
            psi.append(e @ w @ y - e**2 @ (np.diag(m @ g) / np.diag(m)))
        roots = grid[:-1][np.diff(np.sign(psi)) < 0] + 0.01
        model = nr.sar(FORMULA, data, graph)
        fit, likeliest = model.fit(cov_type="robust"), model.fit().params["W(y)"]
        rho = fit.params["W(y)"]
        if len(roots):
            assert fit.converged
            assert abs(rho - roots[np.abs(roots - likeliest).argmin()]) < 0.011
        else:
            assert not fit.converged or abs(rho) > 0.98
        outcomes.append(fit.converged)
    assert 0 < np.mean(outcomes) < 1
