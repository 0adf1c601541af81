"""Absorbed effects, against the same model with dummies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import netreg as nr
from benchmarks.ties import community_problem
from netreg.dyads.absorption import levels
from tests.fits import inputs, result
from tests.pairs import choose, glm, on_pairs, robust_covariance, scores_and_weights, world

pytestmark = [
    pytest.mark.filterwarnings("ignore:The .* link function does not respect"),
    pytest.mark.filterwarnings("ignore:.*(tend to|may) be too small here"),
    pytest.mark.filterwarnings("ignore:Each absorbed effect rests on few pairs"),
]
BOTH, NODES = "sender(C(node)) + receiver(C(node))", "node.factor(node, '+')"
TERMS = ["node(x, '*')", "node(x, 'absdiff')", "node.match(z)", "edge(sparse)", "edge(dense)"]


def dummies(here, absorb):
    """Return independent columns that span the effects."""
    values = here.data.reset_index()
    columns = []
    for term in absorb.split(" + "):
        codes = pd.factorize(values["k" if "(k" in term else "node"])[0]
        own = np.eye(codes.max() + 1)[codes]
        ends = {"s": own[here.i], "r": own[here.j], "n": own[here.i] + own[here.j]}
        columns.append(ends[term[0]])
    u, s, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    return pd.DataFrame(u[:, s > 1e-9])


def problem(absorb, terms, family, rule="all", gaps=False, seed=0, n=42, directed=None):
    here = world(n, absorb != NODES if directed is None else directed, seed)
    options, effects = choose(here, rule, gaps), here.rng.uniform(-0.3, 0.3, n)
    design = here.design(terms)
    y = here.draw(family, here.predictor(design, 1) + effects[here.i] + effects[here.j])
    x = design.iloc[:, 1:].join(dummies(here, absorb))
    model = on_pairs(here, "g ~ " + " + ".join(["1", *terms]), y, family, absorb=absorb, **options)
    return here, model, glm(y, x, family), list(design.columns[1:])


@settings(max_examples=40)
@given(
    st.sampled_from(
        [BOTH, NODES, "sender(node)", "receiver(C(k))", "sender(C(k)) + receiver(node)"]
    ),
    st.lists(st.sampled_from(TERMS), max_size=2, unique=True),
    st.sampled_from(
        ["logit", "probit", "poisson", "gaussian", "gaussian log", "gamma", "gamma log"]
    ),
    st.sampled_from(["all", "between(w)", "within(w)", "listed"]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_absorbing_equals_the_fit_with_dummies(absorb, terms, family, rule, gaps, seed):
    n = 90 if rule == "within(w)" and family in ("logit", "probit") else 45
    _, model, expected, names = problem(absorb, terms, family, rule, gaps, seed, n)
    for pool in ("auto", "none"):
        fit = model.fit(pool)
        assert fit.converged
        assert list(fit.params.index) == names
        np.testing.assert_allclose(fit.params, expected.params[names], rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(fit.bse, expected.bse[names], rtol=1e-6)
        np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues, rtol=1e-6)
        assert (fit.df_resid, fit.df_model) == (expected.df_resid, expected.df_model)
        ours, theirs = (
            (fit.llf, fit.deviance, fit.aic),
            (expected.llf, expected.deviance, expected.aic),
        )
        assert (*ours, fit.scale) == pytest.approx((*theirs, expected.scale))
    assert "Absorbed" in str(fit.summary())


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "dyadic", "jackknife"])
@pytest.mark.parametrize("rule", ["all", "listed"])
@pytest.mark.parametrize(("absorb", "directed"), [(BOTH, True), (NODES, False), (NODES, True)])
@pytest.mark.parametrize("terms", [["node.match(z)"], ["node(x, '*')", "edge(sparse)"]])
def test_robust_errors_use_what_the_effects_leave_of_the_columns(
    terms, absorb, directed, rule, cov_type
):
    here, model, expected, names = problem(absorb, terms, "poisson", rule, directed=directed, n=50)
    (scores, weights), p = scores_and_weights(expected), len(names)
    x, d = np.hsplit(expected.model.exog, [p])
    left = x - d @ np.linalg.solve(d.T * weights @ d, d.T * weights @ x)
    curvatures = weights[:, None, None] * left[:, :, None] * left[:, None]
    own = left * expected.resid_response.to_numpy()[:, None]
    covariance = robust_covariance(cov_type, own, curvatures, here.i, here.j, scores.shape[1])
    if cov_type == "HC0":
        np.testing.assert_allclose(
            covariance, expected.model.fit(cov_type="HC0").cov_params().iloc[:p, :p], rtol=1e-5
        )
    np.testing.assert_allclose(model.fit(cov_type=cov_type).cov_params(), covariance, rtol=1e-5)


@pytest.mark.parametrize("family", ["logit", "poisson", "gaussian"])
def test_tests_of_a_further_term(family):
    here, large, expected, names = problem(BOTH, ["node.match(z)", "node(x, '*')"], family)
    y, x = expected.model.endog, pd.DataFrame(expected.model.exog)
    small = on_pairs(here, "g ~ node.match(z)", y, family, absorb=BOTH, pairs="all").fit()
    null = glm(y, x.drop(columns=1), family)
    statistic = null.score_test(exog_extra=x[[1]].to_numpy())[0][0]
    assert small.score_test(f"~ {names[1]}").statistic == pytest.approx(statistic, rel=1e-6)
    assert small.lr_test(large.fit()).statistic == pytest.approx(2 * (expected.llf - null.llf))
    with pytest.raises(nr.EstimationError, match="absorbed effects"):
        small.lr_test(here.model("g ~ node.match(z)", y, family).fit())


@pytest.mark.parametrize("absorb", [BOTH, NODES])
@pytest.mark.parametrize("gaps", [False, True])
def test_holland_and_leinhardts_model_equals_its_dummies(absorb, gaps):
    here = world(36, True, 1)
    ties, copied = here.rng.random((36, 36)) < 0.35, np.triu(here.rng.random((36, 36)) < 0.3)
    ties, options = np.where(copied, ties.T, ties), choose(here, "all", gaps)
    ties[0] = ties[:, 0] = 0
    y, terms = ties[here.i, here.j] * 1.0, "node.match(z) + mutual"
    with pytest.warns(nr.ConvergenceWarning, match="no ties"):
        expected = on_pairs(here, f"g ~ {absorb} + {terms}", y, **options).fit()
    fit = on_pairs(here, f"g ~ {terms}", y, absorb=absorb, **options).fit()
    np.testing.assert_allclose(fit.params, expected.params[-2:], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, expected.bse[-2:], rtol=2e-2 if gaps else 1e-6)
    np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues, atol=1e-7)
    assert fit.llf == pytest.approx(expected.llf)


def test_the_effects_are_the_coefficients_of_the_dummies():
    here, model, expected, _ = problem(BOTH, ["node(x, '*')"], "poisson")
    fit = here.model(f"g ~ {BOTH} + node(x, '*') - 1", expected.model.endog, "poisson").fit()
    effects = model.fit().fixed_effects()
    assert list(effects) == BOTH.split(" + ")
    np.testing.assert_allclose(effects["sender(C(node))"], fit.params[:42], atol=1e-7)
    np.testing.assert_allclose(effects["receiver(C(node))"], [0, *fit.params[42:-1]], atol=1e-7)
    assert effects["sender(C(node))"].index.tolist() == list(range(42))


def test_nodes_without_ties_or_with_all_are_counted_and_set_aside():
    here = world(30, False, 2)
    y = here.draw("logit", np.ones(len(here.i)))
    y[here.i == 2] = y[here.j == 2] = 1
    y[here.i < 2] = 0  # so node 2 has all the ties that are left
    fit = here.model("g ~ node(x, '*')", y, absorb=NODES).fit()
    effects, rest = fit.fixed_effects()[NODES], here.i > 2
    assert effects[:3].tolist() == [-np.inf, -np.inf, np.inf]
    assert "30 levels, 2 without ties, 1 with only ties" in " ".join(str(fit.summary()).split())
    np.testing.assert_array_equal(fit.fittedvalues[~rest], y[~rest])
    drawn = fit.simulate(seed=0).degree()
    assert drawn[:3].tolist() == [0, 0, 27]
    here.keep(rest)
    expected = glm(
        y[rest], here.design(["node(x, '*')"]).iloc[:, 1:].join(dummies(here, NODES)), "logit"
    )
    assert (fit.params.iloc[0], fit.bse.iloc[0]) == pytest.approx(
        (expected.params.iloc[0], expected.bse.iloc[0])
    )


def test_the_effects_take_any_level_of_a_gaussian_response():
    here, model, expected, _ = problem(BOTH, ["node(x, '*')"], "gaussian")
    high = here.model("g ~ node(x, '*')", expected.model.endog + 1e6, "gaussian", absorb=BOTH)
    for name in ("params", "bse"):
        np.testing.assert_allclose(*(getattr(m.fit(), name) for m in (high, model)), rtol=1e-6)


def test_a_term_without_ties_is_infinite_beside_the_effects():
    here, _, expected, _ = problem(BOTH, ["node(x, '*')"], "poisson")
    same = np.equal(*here.ends("k"))
    y = expected.model.endog * ~same
    with pytest.warns(nr.ConvergenceWarning, match=r"no ties among the pairs of 'node.match\(k\)'"):
        fit = here.model("g ~ node(x, '*') + node.match(k)", y, "poisson", absorb=BOTH).fit()
    rest = glm(y[~same], expected.model.exog[~same], "poisson")
    assert fit.params.tolist() == pytest.approx([rest.params[0], -np.inf])


def test_effects_that_run_away_together_are_named():
    y = np.zeros((10, 10))
    y[:4, :4], y[[0, 1, 2, 3, 0, 2], [4, 5, 6, 7, 8, 9]] = 1, 1  # a clique, and a rest without ties
    with pytest.warns(nr.ConvergenceWarning, match="Separation.*effects of"):
        assert (
            not nr.gglm("g ~ 1", None, np.maximum(y, y.T), absorb="node.factor(1:n, '+')")
            .fit()
            .converged
        )


def test_effects_that_only_zeros_link_run_away_and_leave_the_slope():
    rng, (i, j) = np.random.default_rng(0), np.nonzero(~np.eye(16, dtype=bool))
    rows = pd.DataFrame({"source": i, "target": j, "x": rng.normal(size=240)})
    rows = rows.assign(weight=(1 + rng.poisson(3, 240)) * (i // 8 == j // 8))[i // 8 <= j // 8]
    options = {"family": "poisson", "pairs": "listed", "absorb": "sender(id) + receiver(id)"}
    with pytest.warns(nr.ConvergenceWarning, match="Separation.*effects of"):
        fit = nr.gglm("g ~ edge(x)", None, rows, **options).fit()
    apart = nr.gglm("g ~ edge(x)", None, rows[rows.weight > 0], **options).fit()
    assert (fit.converged, fit.params.item()) == (False, pytest.approx(apart.params.item()))
    assert "2 sets that no pair links" in " ".join(apart.notes)


def of_three_nodes(formula, ties, unobserved, absorb, z):
    data, network = {"x": [0.3, -1, 2], "z": z}, nr.Network(np.array(ties), directed=True)
    return nr.gglm(formula, data, network, absorb=absorb, unobserved=[unobserved])


def test_mutual_is_refused_where_every_open_tie_is_surely_returned():
    ties = [[0, 1, 1], [0, 0, 1], [1, 1, 0]]
    with pytest.raises(nr.DataError, match="cannot tell mutual from the absorbed effects"):
        of_three_nodes("g ~ mutual", ties, (2, 1), "sender(id)", [0, 0, 1]).fit()


@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
def test_a_term_that_only_settled_pairs_inform_has_no_score_test():
    ties, formula = [[0, 1, 0], [1, 0, 1], [1, 0, 0]], "g ~ mutual + node.match(z)"
    model = of_three_nodes(formula, ties, (1, 0), "sender(id)", [1, 0, 0])
    for cov_type in ("nonrobust", "HC1"):
        with pytest.raises(nr.EstimationError, match="say nothing about these terms"):
            model.fit(cov_type=cov_type).score_test("~ node(x, 'absdiff')")


def test_pairs_along_a_chain(monkeypatch):
    rng, n = np.random.default_rng(0), 300
    rows = pd.DataFrame([(i, j) for i in range(n) for j in range(n) if 0 < abs(i - j) < 3])
    rows = rows.set_axis(["source", "target"], axis=1).assign(x=rng.normal(size=len(rows)))
    rows["weight"] = 1 + rng.poisson(np.exp(1 + rows.x / 2 + rng.normal(size=n)[rows.source]))
    dummies = pd.get_dummies(rows[["source", "target"]].astype(str)).iloc[:, :-1]
    expected = glm(rows.weight, rows[["x"]].join(dummies).astype(float), "poisson")
    model = nr.gglm(
        "g ~ edge(x)",
        None,
        rows,
        family="poisson",
        pairs="listed",
        absorb="sender(id) + receiver(id)",
    )
    for steps in (levels._MANY_STEPS, np.inf):
        monkeypatch.setattr(levels, "_MANY_STEPS", steps)
        fit = model.fit()
        assert (fit.params.item(), fit.bse.item()) == pytest.approx(
            (expected.params.x, expected.bse.x)
        )


def test_two_modes_have_effects_for_each():
    data, g = nr.datasets.davis()
    absorb = "sender(C(id)) + receiver(C(id))"
    fit = nr.gglm("g ~ 1", data, g, absorb=absorb).fit()
    women, events = fit.fixed_effects().values()
    assert (len(women), len(events), fit.df_resid) == (18, 14, 252 - 31)
    chances = expit(np.add.outer(women.to_numpy(), events.to_numpy()))
    np.testing.assert_allclose(chances.sum(1), g.degree()[women.index])
    np.testing.assert_allclose(chances.sum(0), g.degree()[events.index])
    assert nr.gglm("g ~ 1", data, g, absorb="node.factor(id, '+')").fit().llf == pytest.approx(
        fit.llf
    )


def test_id_stands_for_the_labels_where_nothing_else_has_that_name():
    flows, id = inputs("gravity")[1], "a word"  # noqa: F841 (it must not hide the labels)
    options = {"family": "poisson", "pairs": "listed", "absorb": "sender(C(id)) + receiver(C(id))"}
    fit = nr.gglm("g ~ edge(log(km))", None, flows, **options).fit()
    pd.testing.assert_series_equal(fit.params, result("gravity").params)
    assert fit.fixed_effects()["sender(C(id))"].index.tolist() == list(range(1, 35))


def test_nodes_of_one_class_and_degree_pool_beyond_the_cap_on_parameters():
    data, g = community_problem(20_000, 4)
    fit = nr.gglm("g ~ node.match(z)", data, g, absorb="node.factor(1:n, '+')").fit()
    assert (fit.pool, fit.converged) == ("classes", True)
    effects, z = next(iter(fit.fixed_effects().values())).to_numpy(), data.z.to_numpy()
    for node in (0, 77, 19_999):
        chances = expit(effects + effects[node] + fit.params.iloc[0] * (z == z[node]))
        assert chances.sum() - chances[node] == pytest.approx(g.degree()[node])
    with pytest.raises(nr.EstimationError, match=r"20,000 classes.*max_pairs="):
        nr.gglm("g ~ node(1:n, '*')", data, g, absorb="node.factor(1:n, '+')").fit()


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1e12 + 0.5])
@pytest.mark.parametrize("absorb", [None, BOTH])
def test_amounts_have_robust_errors_whatever_their_unit(absorb, unit):
    here = world(40, True, 3)
    y = here.draw("gamma", here.ends("x")[0]) * here.draw("logit", np.full(len(here.i), 2))
    models = [here.model("g ~ node(x, '*')", y * k, "poisson", absorb=absorb) for k in (1, unit)]
    fit, scaled = (model.fit() for model in models)
    assert (fit.cov_type, scaled.converged) == ("HC1", True)
    assert "pseudo-likelihood" in str(fit.summary())
    for name in ("params", "bse"):
        assert getattr(scaled, name).iloc[-1] == pytest.approx(
            getattr(fit, name).iloc[-1], rel=1e-6
        )
    with pytest.warns(nr.InferenceWarning, match="change with the unit"):
        models[0].fit(cov_type="nonrobust")
    with pytest.raises(nr.EstimationError, match="no distribution"):
        fit.simulate(seed=0)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ sender(x)", {}, r"absorbs 'sender\(x\)'"),
        ("g ~ node(x, '+') + node.match(z)", {}, r"absorbs \"node\(x, '\+'\)\"\. A term"),
        ("g ~ node(x, '*') + node(x + 1, '*')", {}, "A sum of terms"),
        ("g ~ node(x, '*') + node(-x, '*')", {}, "aliased.*terms, or merge levels;"),
        ("g ~ 1 | 1", {}, "two parts"),
        ("g ~ node.match(z)", {"prior": (0, 1)}, "A prior does not go"),
        ("g ~ 1", {"absorb": "node"}, "is not understood"),
        ("g ~ 1", {"absorb": ["sender(node)"]}, "is not understood"),
        ("g ~ 1", {"absorb": "sender(node) + sender(z)"}, "is not understood"),
        ("g ~ 1", {"absorb": "node.factor(z, '*')"}, "is not understood"),
        ("g ~ 1", {"absorb": "sender(C(iso))"}, "'iso' is not a column"),
    ],
)
def test_what_cannot_be_absorbed_is_named(formula, options, message):
    here = world(20, True, 0)
    y = here.draw("poisson", np.zeros(len(here.i)))
    with pytest.raises(nr.NetregError, match=message):
        here.model(formula, y, "poisson", **({"absorb": BOTH} | options)).fit()
