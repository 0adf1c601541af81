"""The dyadic covariance, priors and score tests, against their formulas on the expanded pairs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

import netreg as nr
from tests.pairs import FAMILIES, dyadic_meat, glm, world, zip_fit, zip_scores

pytestmark = pytest.mark.filterwarnings("ignore:Dyadic standard errors tend to be too small")

POOLS = ["classes", "quadrature", "none"]
TERMS = ["node(x, '*')", "node.match(w)", "edge(sparse)"]
FORMULA = "g ~ " + " + ".join(TERMS)


def drawn(family, directed=False, n=60, terms=TERMS, seed=7):
    """Each node has an effect of its own, which the model leaves out."""
    here = world(n, directed, seed)
    design, own = here.design(terms), here.rng.normal(0, 0.3, n)
    return here, design, here.draw(family, here.predictor(design, 0.5) + own[here.i] + own[here.j])


def sandwich(here, scores, bread):
    return bread @ dyadic_meat(scores, here.i, here.j) @ bread


def scores_of(fit):
    return fit.model.score_obs(fit.params, scale=fit.scale)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("family", ["logit", "cloglog", "poisson", "gaussian", "gamma log"])
def test_dyadic_covariance(family, directed):
    terms = TERMS + ["sender(u)"] * directed + ["node(x, 'absdiff')"] * (family == "logit")
    here, design, y = drawn(family, directed, terms=terms)
    expected = glm(y, design, family)
    covariance = sandwich(here, scores_of(expected), expected.cov_params().to_numpy())
    for pool in POOLS:
        fit = here.model("g ~ " + " + ".join(terms), y, family).fit(pool, cov_type="dyadic")
        np.testing.assert_allclose(fit.cov_params(), covariance, rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("family", ["poisson", "gamma log"])
def test_dyadic_covariance_of_two_parts(family, directed):
    here, design, y = drawn(family, directed)
    tie, own = here.design(["node(x, '+')"]), here.rng.normal(0, 0.5, 60)
    y = y * here.draw("logit", 1.5 + own[here.i] + own[here.j])
    if family == "poisson":
        params, bread, _ = zip_fit(y, design, tie)
        scores = zip_scores(params.to_numpy(), y, design, tie)[1]
    else:
        values, hurdle = glm(y[y > 0], design[y > 0], family), glm(1.0 * (y > 0), tie, "logit")
        scores = np.hstack([np.zeros(design.shape), scores_of(hurdle)])
        scores[y > 0, :4] = scores_of(values)
        bread = linalg.block_diag(values.cov_params(), hurdle.cov_params())
    for pool in POOLS:
        fit = here.model(FORMULA + " | node(x, '+')", y, family).fit(pool, cov_type="dyadic")
        expected = sandwich(here, scores, np.asarray(bread))
        np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("directed", [False, True])
def test_dyadic_covariance_by_a_true_quadrature(directed):
    here, _, y = drawn("logit", directed, 1100, ["node(x, '*')"])
    model = here.model(
        "g ~ node(x, '*') + node.factor(z, '+')", y * (here.rng.random(len(y)) < 0.05)
    )
    quick, exact = (model.fit(pool, cov_type="dyadic") for pool in ("quadrature", "none"))
    assert quick.pairs_visited < exact.pairs_visited / 10
    np.testing.assert_allclose(quick.bse, exact.bse, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:There are no ties")
@pytest.mark.parametrize("directed", [False, True])
def test_dyadic_covariance_beside_a_level_without_ties(directed):
    here, design, y = drawn("poisson", directed)
    rest = np.all(np.array(here.ends("k")) != 0, axis=0)
    expected = glm(y[rest], design[rest], "poisson")
    bread, meat = (
        expected.cov_params(),
        dyadic_meat(scores_of(expected), here.i[rest], here.j[rest]),
    )
    for pool in POOLS:
        model = here.model(FORMULA + " + node(k == 0, '+')", y * rest, "poisson")
        covariance = model.fit(pool, cov_type="dyadic").cov_params().iloc[:4, :4]
        np.testing.assert_allclose(covariance, bread.to_numpy() @ meat @ bread, 1e-6, 1e-11)


def test_dyadic_errors_warn_of_few_nodes():
    here, _, y = drawn("poisson", n=120)
    here.data.loc[:7, "z"] = "rare"
    with pytest.warns(nr.InferenceWarning, match=r"a level of node.factor\(z, '\+'\) has 8 nodes"):
        here.model("g ~ node.factor(z, '+')", y, "poisson").fit(cov_type="dyadic")
    with pytest.warns(nr.InferenceWarning, match="there are 34 nodes"):
        nr.gglm("g ~ 1", *nr.datasets.karate()).fit(cov_type="dyadic")


def test_a_dyadic_covariance_that_is_not_positive_says_so():
    model = nr.gglm("g ~ node.factor(1:n, '+') - 1", *nr.datasets.karate())
    with pytest.warns(nr.InferenceWarning, match="not positive in"):
        fit = model.fit(cov_type="dyadic")
    assert np.linalg.eigvalsh(fit.cov_params())[0] > 0


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("family", ["logit", "probit", "poisson"])
def test_posterior_mode(family, pool):
    here, design, y = drawn(family)
    root = here.rng.normal(size=(4, 4))
    mean, covariance = np.array([1, 0.5, -1, 0]), (root @ root.T + np.eye(4)) / 300
    model, precision = sm.GLM(y, design, FAMILIES[family]), np.linalg.inv(covariance)
    mode = optimize.root(lambda b: model.score(b) - precision @ (b - mean), mean / 9, tol=1e-12).x
    fit = here.model(FORMULA, y, family, prior=(mean, covariance)).fit(pool)
    np.testing.assert_allclose(fit.params, mode, atol=1e-7)
    information = precision - model.hessian(mode, observed=False)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(information), atol=1e-9)
    assert fit.llf == pytest.approx(model.loglike(mode), abs=1e-5)


def test_a_gaussian_prior_is_a_ridge_at_the_estimated_scale():
    here, design, y = drawn("gaussian")
    fit, x = here.model(FORMULA, y, "gaussian").fit(prior=(0, 0.01)), design.to_numpy()
    covariance = np.linalg.inv(x.T @ x / fit.scale + 100 * np.eye(4))
    np.testing.assert_allclose(fit.params, covariance @ x.T @ y / fit.scale, atol=1e-8)
    assert fit.scale == pytest.approx(np.sum((y - x @ fit.params) ** 2) / (len(y) - 4))


def test_a_prior_is_on_the_parameters_as_they_are_reported():
    here, _, y = drawn("logit")
    here.data["x"] += 50
    design = here.design(["node(x, '+')"])
    model = sm.GLM(y, design, FAMILIES["logit"])
    mode = optimize.root(lambda b: model.score(b) - b, [0, 0], tol=1e-12).x
    np.testing.assert_allclose(here.model("g ~ node(x, '+')", y).fit(prior=(0, 1)).params, mode)


def test_a_prior_may_be_labelled_and_needs_no_full_rank():
    model = nr.gglm("g ~ node.factor(club, '*') + node.factor(club, '+')", *nr.datasets.karate())
    names = model.exog_names
    mean, variances = pd.Series([1.0, 2, 3, 4], names), pd.Series([4.0, 3, 2, 1], names)
    plain = model.fit(prior=(mean.to_numpy(), np.diag(variances)))
    matrix = pd.DataFrame(np.diag(variances), names, names)
    for prior in ((mean[::-1], variances[::-1]), (mean.to_dict(), matrix.iloc[::-1, [1, 0, 3, 2]])):
        np.testing.assert_allclose(model.fit(prior=prior).params, plain.params)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (3, "a pair"),
        (([0, 0, 0], 1), r"shape \(3,\). The 2 parameters are 'Intercept'"),
        ((0, -1), "positive"),
        ((0, [[1, 2], [2, 1]]), "positive definite"),
        ((0, [[1, 0.5], [0, 1]]), "symmetric"),
        ((0, np.inf), "finite"),
        (({"Intercept": 0}, 1), "name each parameter once; see 'node.match"),
        (("zero", 1), "must be numbers"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(nr.EstimationError, match=message):
        nr.gglm("g ~ node.match(club)", *nr.datasets.karate(), prior=prior)


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("family", ["logit", "probit", "poisson", "gaussian", "gamma log"])
def test_score_test(family, pool):
    here, design, y = drawn(family)
    added = ["node.factor(w, '+')", "node(log(u), '+')", "node(k, '*')"]
    extra = here.design(added).iloc[:, 1:].to_numpy()
    rao = glm(y, design, family).score_test(exog_extra=extra, observed=False)
    test = here.model(FORMULA, y, family).fit(pool).score_test("~ " + " + ".join(added))
    assert (test.statistic, test.pvalue, test.df) == pytest.approx((*rao[0], *rao[1], 4), 1e-5)
    assert "chi2(4)" in repr(test)


def test_dyadic_score_test():
    here, design, y = drawn("logit", True)
    null, wide = glm(y, design, "logit"), here.design([*TERMS, "sender(z)"]).to_numpy()
    p = null.fittedvalues.to_numpy()
    information = wide.T @ (wide * (p * (1 - p))[:, None])
    residual = wide[:, 4:] - wide[:, :4] @ np.linalg.solve(information[:4, :4], information[:4, 4:])
    scores = residual * (y - p)[:, None]
    expected = scores.sum(0) @ np.linalg.solve(dyadic_meat(scores, here.i, here.j), scores.sum(0))
    fit = here.model(FORMULA, y).fit(cov_type="dyadic")
    assert fit.score_test("~ sender(z)").statistic == pytest.approx(expected)


def test_score_test_of_both_parts_under_zero_inflation():
    here, _, y = drawn("poisson", n=30)
    y = y * here.draw("logit", np.ones(len(y)))
    fit = here.model(FORMULA + " | 1", y, "poisson").fit()
    count, tie = here.design([*TERMS, "node(x, '+')"]), here.design(["node.match(w)"])
    theta = np.insert(fit.params.to_numpy(), [4, 5], 0)
    outcomes = (zip_scores(theta, np.full(len(y), k), count, tie) for k in range(40))
    information = sum((np.exp(chance)[:, None] * s).T @ s for chance, s in outcomes)
    score = zip_scores(theta, y, count, tie)[1].sum(0)
    test = fit.score_test("~ node(x, '+') | node.match(w)")
    assert test.statistic == pytest.approx(score @ np.linalg.solve(information, score))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 2))


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("~ node.match(club)", nr.DataError, "aliased"),
        ("~ 1", nr.FormulaError, "List the terms"),
        ("~ 1 | node(size, '+')", nr.FormulaError, "List the terms"),
        ("~ size", nr.FormulaError, r"node\(size, '\+'\)"),
        ("~ offset(node(size, '+'))", nr.FormulaError, "no coefficient"),
        ("~ node(gap, '+')", nr.DataError, "gap is missing.*without those nodes"),
        ("~ node.match(1:n)", nr.DataError, "zero for every pair"),
    ],
)
def test_bad_score_tests(formula, error, message):
    df, g = nr.datasets.karate()
    data = df.assign(size=np.arange(34.0), gap=[np.nan, *range(33)])
    with pytest.raises(error, match=message):
        nr.gglm("g ~ node.match(club)", data, g).fit().score_test(formula)
