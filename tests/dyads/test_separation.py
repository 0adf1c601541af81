"""Levels with no ties or all of them, and other separation."""

import igraph
import numpy as np
import pytest
from statsmodels.iolib.summary2 import summary_col

import netreg as nr
from tests.pairs import glm, world

POOLS = ["classes", "quadrature", "none"]
TERMS = ["node(x, '*')", "node.factor(z, '*')"]
FORMULA = "g ~ " + " + ".join(TERMS)
A, B = "node.factor(z, '*')[a]", "node.factor(z, '*')[b]"


def drawn(family, n=90, directed=False, terms=TERMS):
    here = world(n, directed, 5)
    design = here.design(terms)
    return here, design, here.draw(family, here.predictor(design, 0.0))


def assert_rest(fit, expected):
    np.testing.assert_allclose(fit.params[expected.params.index], expected.params, atol=1e-6)
    np.testing.assert_allclose(fit.bse[expected.params.index], expected.bse, rtol=1e-6)
    assert fit.converged


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("family", ["logit", "probit", "cloglog"])
def test_levels_with_no_ties_and_with_all(family, pool):
    here, design, y = drawn(family)
    y = np.select([design[A] > 0, design[B] > 0], [0, 1], y)
    with pytest.warns(nr.ConvergenceWarning) as caught:
        fit = here.model(FORMULA, y, family).fit(pool)
    none, only = (str(warning.message) for warning in caught)
    assert ("no ties" in none, A in none, "only ties" in only, B in only) == (True,) * 4
    assert fit.params[[A, B]].tolist() == [-np.inf, np.inf]
    assert fit.bse[[A, B]].isna().all()
    rest = design[A] + design[B] == 0
    expected = glm(y[rest], design[rest].drop(columns=[A, B]), family)
    assert_rest(fit, expected)
    assert fit.llf == pytest.approx(expected.llf, abs=1e-5)
    np.testing.assert_allclose(fit.fittedvalues[rest.to_numpy()], expected.fittedvalues, atol=1e-6)
    np.testing.assert_array_equal(fit.fittedvalues[~rest.to_numpy()], y[~rest])


@pytest.mark.filterwarnings("ignore:There are no ties")
def test_the_other_coefficients_tests_stay_right():
    here, design, y = drawn("poisson", 40)
    y[design[A] > 0] = 0
    model, rest = here.model(FORMULA, y, "poisson"), (design[A] == 0).to_numpy()
    fit, expected = model.fit(), glm(y[rest], design[rest].drop(columns=A), "poisson")
    rule = f"{B} = node(x, '*')"
    assert fit.t_test(rule).pvalue == pytest.approx(expected.t_test(rule).pvalue)
    row = fit.wald_test_terms().table.loc["node.factor(z, '*')"]
    assert row.df_constraint == 2
    assert row.statistic == pytest.approx(expected.wald_test(np.eye(4)[2:], scalar=True).statistic)
    with pytest.raises(nr.EstimationError, match="no finite estimate"):
        fit.t_test(f"{A} = 0")
    added = here.design(["node.match(w)"]).iloc[rest, 1:].to_numpy()
    rao = expected.score_test(exog_extra=added)[0][0]
    assert fit.score_test("~ node.match(w)").statistic == pytest.approx(rao)
    for text in (fit.summary(), fit.summary2(), summary_col([fit]), fit.summary().as_latex()):
        assert "-inf" in str(text)


@pytest.mark.parametrize("pool", POOLS)
def test_a_baseline_without_ties_gives_way(pool):
    here, design, y = drawn("logit", terms=["node(x, '*')", "node.factor(w, '+')"])
    rest = np.all(np.array(here.ends("w")) != "p", axis=0)
    model = here.model("g ~ node(x, '*') + node.factor(w, '+')", y * rest)
    before = list(model.exog_names)
    with pytest.warns(nr.ConvergenceWarning, match=r"\[T\.p\]"):
        fit = model.fit(pool)
    assert fit.params["node.factor(w, '+')[T.p]"] == -np.inf
    assert_rest(fit, glm(y[rest], design[rest].drop(columns="node.factor(w, '+')[T.q]"), "logit"))
    assert any("The baseline is node.factor(w, '+')[q]" in note for note in fit.notes)
    assert model.exog_names == before


@pytest.mark.filterwarnings("ignore:There are (no|only) ties")
def test_the_beta_model_peels_nodes_in_rounds():
    """An isolate; a node tied to all but it; and a node tied to that one alone."""
    core = igraph.Graph.Realize_Degree_Sequence([3, 4, 1, 5, 1, 5, 4, 2, 1, 2])
    g = core.copy()
    g.add_vertices(3)
    g.add_edges([(11, k) for k in [*range(10), 12]])
    fit = nr.gglm("g ~ node.factor(1:n, '+') - 1").fit()
    alone = nr.gglm("core ~ node.factor(1:n, '+') - 1").fit()
    assert fit.params.iloc[10:].tolist() == [-np.inf, np.inf, -np.inf]
    assert_rest(fit, alone)
    assert fit.predict([(10, 11), (11, 12), (12, 0), (11, 0)]).tolist() == [0, 1, 0, 1]
    degrees = fit.simulate(seed=1).to_sparse().sum(axis=1)
    assert degrees[10:].tolist() == [0, 11, 1]


@pytest.mark.filterwarnings("ignore:There are (no|only) ties")
def test_cliques_leave_nothing_to_estimate():
    g = nr.simulate.cliques(12, 4)
    fit = nr.gglm("g ~ node.match(block)").fit()
    assert fit.params.tolist() == [-np.inf, np.inf]
    assert (fit.llf, fit.converged) == (0, True)
    assert (fit.simulate(seed=1).to_sparse() != g.to_sparse()).nnz == 0


@pytest.mark.parametrize("pool", POOLS)
def test_a_second_network_that_shares_no_tie(pool):
    here, design, y = drawn("logit", terms=["node(x, '*')"])
    here.sparse = abs(here.sparse)
    rest = here.sparse[here.i, here.j] == 0
    with pytest.warns(nr.ConvergenceWarning, match=r"no ties .*edge\(sparse\)"):
        fit = here.model("g ~ node(x, '*') + edge(sparse)", y * rest).fit(pool)
    assert_rest(fit, glm(y[rest], design[rest], "logit"))


def test_a_level_of_one_node_has_no_pair():
    here, _, y = drawn("logit", 30)
    here.data.loc[0, "z"] = "lone"
    with pytest.warns(nr.InferenceWarning, match=r"No pair informs .*\[lone\]"):
        fit = here.model(FORMULA, y).fit()
    assert np.isnan(fit.params.iloc[-1])
    assert_rest(fit, glm(y, here.design(TERMS), "logit"))


@pytest.mark.filterwarnings("ignore:There are (no|only) ties", "ignore:No pair informs")
@pytest.mark.parametrize("pool", POOLS)
def test_levels_of_a_hurdle(pool):
    here, design, y = drawn("gamma log")
    tied = np.select([design[A] > 0, design[B] > 0], [0, 1], here.rng.random(len(y)) < 0.3) > 0
    fit = here.model(f"{FORMULA} | {FORMULA[4:]}", y * tied, "gamma log").fit(pool)
    assert np.isnan(fit.params[A])
    assert fit.params[["tie:" + A, "tie:" + B]].tolist() == [-np.inf, np.inf]
    assert_rest(fit, glm(y[tied], design[tied].drop(columns=A), "gamma log"))
    rest = design[A] + design[B] == 0
    hurdle = design[rest].drop(columns=[A, B]).add_prefix("tie:")
    assert_rest(fit, glm(1.0 * tied[rest], hurdle, "logit"))
    assert not fit.fittedvalues[(design[A] > 0).to_numpy()].any()


@pytest.mark.parametrize("pool", POOLS)
def test_counts_without_excess_zeros_are_plain_poisson(pool):
    here, design, y = drawn("logit")
    with pytest.warns(nr.ConvergenceWarning, match="no more zeros .*tie:Intercept"):
        fit = here.model(FORMULA + " | 1", y, "poisson").fit(pool)
    assert fit.params["tie:Intercept"] == np.inf
    assert_rest(fit, expected := glm(y, design, "poisson"))
    assert fit.llf == pytest.approx(expected.llf, abs=1e-5)


@pytest.mark.parametrize("family", ["logit", "probit", "cloglog"])
def test_separation_by_a_number_is_named(family):
    here = world(40, False, 6)
    model = here.model("g ~ node(x, '+')", 1.0 * (np.add(*here.ends("x")) > 1), family)
    with pytest.warns(nr.ConvergenceWarning, match=r"Separation.*node\(x, '\+'\)"):
        assert not model.fit().converged
    assert model.fit(prior=(0, 4)).converged


def test_separation_by_several_levels_names_them_and_spares_the_rest():
    here, design, y = drawn("poisson", terms=["node(x, '*')", "node.match(w)"])
    within = design["node.match(w)"] > 0
    with pytest.warns(nr.ConvergenceWarning, match=r"along 'Intercept', 'node.match\(w\)', bec"):
        fit = here.model("g ~ node(x, '*') + node.match(w)", y * within, "poisson").fit()
    expected = glm(y[within], design[within].iloc[:, :2], "poisson")
    for ours, theirs in ((fit.params, expected.params), (fit.bse, expected.bse)):
        assert ours["node(x, '*')"] == pytest.approx(theirs["node(x, '*')"], rel=1e-4)
    assert "NO" in str(fit.summary())


def test_a_fit_that_runs_out_of_steps_says_so():
    here, _, y = drawn("probit", 30)
    with pytest.warns(nr.ConvergenceWarning, match="did not converge in 1 step. Raise maxiter"):
        fit = here.model(FORMULA, y, "probit").fit(maxiter=1)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


@pytest.mark.filterwarnings("ignore:There are no ties", "ignore:No pair informs")
def test_a_product_of_factors_follows_a_baseline_that_moved():
    here, _, y = drawn("logit", 30, directed=True)
    y[here.ends("z")[0] == "a"] = 0
    fit = here.model("g ~ sender(z) * receiver(w)", y).fit()
    chosen = here.model("g ~ sender(C(z, Treatment('b'))) * receiver(w)", y).fit()
    assert fit.params["sender(z)[T.a]"] == -np.inf
    finite = np.isfinite(fit.params.to_numpy())
    assert finite.sum() == 6
    np.testing.assert_allclose(fit.params[finite], chosen.params[finite])


def test_a_second_network_gives_a_hurdle_no_values():
    here, design, y = drawn("gamma log", 40)
    tied = (design[A] == 0) & (here.rng.random(len(y)) < 0.4)
    with pytest.warns(nr.InferenceWarning, match=r"No pair informs .*\[a\]"):
        fit = here.model(FORMULA + " | edge(sparse)", y * tied, "gamma log").fit()
    assert_rest(fit, glm(y[tied], design[tied].drop(columns=A), "gamma log"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
def test_zero_inflation_of_plain_counts_never_fits_worse_than_none():
    """The tie part is then nearly flat, and a full Newton step would throw it far away."""
    n_runaways = 0
    for seed in range(20):
        here = world(100, False, seed)
        y = here.draw("poisson", -4.5 - 0.6 * np.add(*here.ends("x")))
        plain, inflated = (
            here.model("g ~ node(x, '+')" + end, y, "poisson").fit()
            for end in ("", " | node(x, '+')")
        )
        assert inflated.llf > plain.llf - 1e-6
        assert inflated.converged or "Separation" in inflated.notes[0]
        n_runaways += not inflated.converged
    assert n_runaways
