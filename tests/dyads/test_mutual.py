"""Reciprocity, against the four states of each unordered pair."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

import netreg as nr
from tests.pairs import choose, four_states, on_pairs, robust_covariance, world

pytestmark = pytest.mark.filterwarnings("ignore:.*(tend to|may) be too small here")
POOLS = ["classes", "quadrature", "none"]
TERMS = [
    "node(x, '*')",
    "node(x, 'absdiff')",
    "sender(u)",
    "receiver(z)",
    "edge(sparse)",
    "edge(dense)",
]
OF_MUTUAL = ["node.match(z)", "node(x, '+')", "node(k, '*')", "node(x, bump)"]


def bump(a, b):
    return np.exp(-((a - b) ** 2))


def reciprocated(here, design, effects=0):
    """Draw ties, and copy some to the opposite direction."""
    n = len(here.data)
    y, copied = np.zeros((n, n)), np.triu(here.rng.random((n, n)) < 0.35)
    y[here.i, here.j] = here.draw("logit", here.predictor(design, 0.2) + effects)
    return np.where(copied, y.T, y)


def problem(seed, terms, products, rule="all", gaps=False, n=45, spread=0):
    """Return a model, the names, the reference fit, and the ends of the unordered pairs."""
    here = world(n, True, seed)
    effects = here.rng.normal(0, spread, n)
    ties = reciprocated(here, here.design(terms), effects[here.i] + effects[here.j])
    i, j, design, of_mutual = here.i, here.j, here.design(terms), here.design(products)
    options, y = choose(here, rule, gaps), np.full((n, n), np.nan)
    y[here.i, here.j] = ties[here.i, here.j]
    formula = " + ".join(["g ~ mutual", *terms, *(f"mutual:{term}" for term in products)])
    names = [*design, "mutual", *(f"mutual:{name}" for name in of_mutual.columns[1:])]
    model = on_pairs(here, formula, y[here.i, here.j], **options)
    counts = ~np.isnan(y[i, j])
    return model, names, four_states(i, j, y[i, j], design, of_mutual), (i, j, counts)


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(TERMS), max_size=2, unique=True),
    st.lists(st.sampled_from(OF_MUTUAL), max_size=1),
    st.sampled_from(["all", "between(w)", "within(w)", "listed"]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_any_model_on_any_pairs_has_the_exact_likelihood(terms, products, rule, gaps, seed):
    model, names, expected, (_, _, counts) = problem(seed, terms, products, rule, gaps, 54)
    theta, llf, _, curvatures, means = expected
    errors = np.sqrt(np.diag(np.linalg.inv(curvatures.sum(0))))
    for pool in POOLS:
        fit = model.fit(pool)
        tolerance = 1e-3 if fit.pool == "quadrature" else 1e-7
        assert fit.converged
        assert np.abs((fit.params[names] - theta) / errors).max() < tolerance
        np.testing.assert_allclose(fit.bse[names], errors, rtol=tolerance)
        assert (fit.llf, fit.nobs) == (pytest.approx(llf, abs=1e-3), counts.sum())
    np.testing.assert_allclose(fit.fittedvalues, means[counts], atol=1e-7)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("cov_type", ["HC0", "dyadic", "jackknife"])
def test_robust_errors_take_a_pair_as_one_unit(cov_type, gaps):
    terms = ["sender(u)", "edge(sparse)"]
    model, names, expected, (i, j, _) = problem(3, terms, [], gaps=gaps, n=70, spread=0.7)
    covariance = robust_covariance(cov_type, *expected[2:4], i[i < j], j[i < j])
    for pool in POOLS:
        fit = model.fit(pool, cov_type=cov_type)
        np.testing.assert_allclose(fit.bse[names], np.diag(covariance) ** 0.5, rtol=1e-3)


def census(null, one_way, both):
    """A directed network of 12 nodes, whose 66 pairs are in the given states."""
    (i, j), y = np.triu_indices(12, 1), np.zeros((12, 12))
    state = np.repeat([0, 1, 2], [null, one_way, both])
    y[i, j], y[j, i] = state > 0, state > 1
    return nr.Network(y, directed=True)


def test_the_estimate_is_the_log_odds_ratio_of_the_dyad_census():
    fit = nr.gglm("g ~ mutual", None, census(40, 16, 10)).fit()
    assert fit.params.tolist() == pytest.approx([np.log(8 / 40), np.log(4 * 40 * 10 / 16**2)])
    plain = nr.gglm("g ~ 1", None, census(40, 16, 10)).fit()
    assert fit.null_deviance == pytest.approx(plain.deviance)
    assert fit.lr_test(plain).statistic == pytest.approx(2 * (fit.llf - plain.llf))
    pairs = [(10, 11), (11, 10), (0, 1), (7, 6)]
    np.testing.assert_allclose(fit.predict(pairs), 36 / 132)
    np.testing.assert_allclose(fit.predict(pairs, "tie"), 36 / 132)
    np.testing.assert_allclose(fit.predict(pairs, "link"), fit.params.iloc[0])
    np.testing.assert_allclose(fit.predict(pairs[:3], "conditional"), [20 / 36, 20 / 36, 8 / 48])


def test_the_score_test_of_mutual_is_pearsons():
    plain, p = nr.gglm("g ~ 1", None, census(40, 16, 10)).fit(), 36 / 132
    expected = 66 * np.array([(1 - p) ** 2, 2 * p * (1 - p), p * p])
    statistic = np.sum(([40, 16, 10] - expected) ** 2 / expected)
    assert plain.score_test("~ mutual").statistic == pytest.approx(statistic)


def test_a_score_test_beside_mutual_is_close_to_the_likelihood_ratio():
    small, large = (
        problem(1, ["sender(u)"], products, n=90)[0].fit() for products in ([], OF_MUTUAL[:2])
    )
    test = small.score_test("~ mutual:node.match(z) + mutual:node(x, '+')")
    assert test.df == 2
    assert test.statistic == pytest.approx(large.lr_test(small).statistic, rel=0.05)


def test_without_a_mutual_pair_the_estimate_is_minus_infinity():
    with pytest.warns(nr.ConvergenceWarning, match="no ties among the pairs of 'mutual'"):
        fit = nr.gglm("g ~ mutual", None, census(50, 16, 0)).fit()
    assert fit.params.tolist() == pytest.approx([np.log(8 / 50), -np.inf])
    np.testing.assert_allclose(fit.fittedvalues, 16 / 132)
    assert fit.simulate(seed=0).split_mutual()[0].n_edges == 0


def test_without_a_one_way_tie_the_fit_says_that_it_runs_away():
    with pytest.warns(nr.ConvergenceWarning, match="Separation"):
        assert not nr.gglm("g ~ mutual", None, census(58, 0, 8)).fit().converged


@pytest.mark.parametrize("sent", [0, 1])
def test_a_level_that_sends_nothing_or_everything_leaves_its_reverse_ties(sent):
    here = world(30, True, 4)
    ties, design = reciprocated(here, here.design([])), here.design(["sender(z)"])
    ties[here.data.z == "c"] = sent
    y = ties[here.i, here.j]
    with pytest.warns(nr.ConvergenceWarning, match=r"among the pairs of .*T\.c"):
        fit = here.model("g ~ sender(z) + mutual", y).fit()
    near = here.model("g ~ sender(z) + mutual", y, prior=(0, [1e12, 1e12, 1e7, 1e12])).fit()
    assert fit.params.iloc[2] == (np.inf if sent else -np.inf)
    assert list(design.columns) == list(fit.params.index[:3])
    np.testing.assert_allclose(fit.params.iloc[[0, 1, 3]], near.params.iloc[[0, 1, 3]], atol=1e-4)
    np.testing.assert_allclose(fit.bse.iloc[[0, 1, 3]], near.bse.iloc[[0, 1, 3]], atol=1e-4)
    np.testing.assert_allclose(fit.fittedvalues, near.fittedvalues, atol=1e-4)


def test_simulated_pairs_have_the_fitted_states():
    fit = problem(2, ["sender(u)", "edge(sparse)"], ["node.match(z)"], n=30)[0].fit()
    drawn = np.array([g.to_sparse().toarray() for g in fit.simulate(400, seed=0)])
    mean, link = (fit.predict(kind=kind).unstack().to_numpy() for kind in ("mean", "link"))
    z = (drawn.mean(0) - mean) / np.sqrt(mean * (1 - mean) / 400)
    assert abs(np.nanmean(z)) < 0.15
    assert np.nanstd(z) == pytest.approx(1, abs=0.08)
    unreturned = drawn.transpose(0, 2, 1) == 0
    chance = np.nan_to_num(expit(link)) * unreturned
    assert abs(np.sum(drawn * unreturned - chance)) < 4 * np.sqrt(chance.sum())


def test_a_large_network_is_simulated_and_fitted_again():
    rng, n = np.random.default_rng(0), 4000
    data = pd.DataFrame({"x": rng.normal(size=n)})
    ends = rng.integers(n, size=(12_000, 2))
    g = nr.Network.from_edges(np.vstack([ends, ends[:3000, ::-1]]), data.index)
    formula = "g ~ node(x, '*') + sender(x) + mutual"
    with pytest.warns(nr.DataWarning, match="repeated"):
        fit = nr.gglm(formula, data, g).fit()
    again = nr.gglm(formula, data, fit.simulate(seed=1)).fit()
    assert again.pool == "quadrature"
    assert ((again.params - fit.params) / fit.bse).abs().max() < 4
    assert fit.params["Intercept"] == pytest.approx(logit(9000 / n**2), abs=0.05)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("mutual", {"link": "probit"}, "needs binary ties and the logit link"),
        ("mutual", {"family": "poisson"}, "needs binary ties and the logit link"),
        ("mutual(same='z')", {}, r"write mutual:node.match\(z\)"),
        ("mutual:sender(u)", {}, r"same in both directions, and sender\(u\) is not"),
        ("mutual:edge(dense)", {}, "same in both directions, but dense differs"),
        ("mutual:node(x, np.subtract)", {}, "same in both directions, but the function"),
    ],
)
def test_what_mutual_cannot_do_is_refused(terms, options, message):
    here = world(20, True, 0)
    g = nr.Network(reciprocated(here, here.design([])))
    with pytest.raises(nr.NetregError, match=message):
        nr.gglm(f"g ~ {terms}", here.data, {"g": g, "dense": here.dense}, **options)


@pytest.mark.parametrize("form", [np.asarray, nr.Network, np.log1p, lambda y: 1 - y])
def test_the_reversed_response_as_a_covariate_draws_a_warning(form):
    here = world(20, True, 0)
    y = reciprocated(here, here.design([]))
    with pytest.warns(nr.InferenceWarning, match="pseudo-likelihood.*write mutual"):
        nr.gglm("g ~ edge(back)", here.data, {"g": y, "back": form(y.T)})
    other = np.where(here.rng.random(y.shape) < 0.9, y.T, 0)
    assert nr.gglm("g ~ edge(other)", here.data, {"g": y, "other": form(other)}).exog_names
