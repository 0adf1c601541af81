"""Which pairs count: each set and route against the expanded pairs, and the ways to declare one."""

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logit

import netreg as nr
from netreg.dyads.pairs import PairSet
from tests.pairs import (
    DIRECTED_TERMS,
    UNDIRECTED_TERMS,
    choose,
    glm,
    on_pairs,
    robust_covariance,
    scores_and_weights,
    world,
    zip_fit,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore:The .* link function does not respect"),
    pytest.mark.filterwarnings("ignore:.*(tend to|may) be too small here"),
]
RULES = ["all", "between(w)", "within(w)", "listed"]
POOLS = ["classes", "quadrature", "none"]
TERMS = [term for term in UNDIRECTED_TERMS if "(w" not in term]


def assert_same(fit, params, bse):
    tolerance = 1e-3 if fit.pool == "quadrature" else 1e-7
    assert fit.converged
    assert set(fit.params.index) == set(params.index)
    assert ((fit.params - params) / bse).abs().max(skipna=False) < tolerance
    assert (fit.bse / bse - 1).abs().max(skipna=False) < tolerance


@settings(max_examples=40)
@given(st.data(), st.sampled_from(RULES), st.booleans(), st.booleans(), st.integers(0, 1000))
def test_any_set_of_pairs_gives_the_fit_of_its_rows(data, rule, directed, gaps, seed):
    here = world(48, directed, seed)
    options = choose(here, rule, gaps)
    known = TERMS + DIRECTED_TERMS * directed
    terms = data.draw(st.lists(st.sampled_from(known), min_size=1, max_size=2, unique=True))
    family = data.draw(st.sampled_from(["logit", "probit", "poisson", "gaussian", "gamma log"]))
    design = here.design(terms)
    y = here.draw(family, here.predictor(design, 0.5))
    expected = glm(y, design, family)
    if expected.bse.max() > 20:  # a level without ties, which test_separation.py covers
        y = here.draw(family := "gaussian", here.predictor(design, 0.5))
        expected = glm(y, design, family)
    model = on_pairs(here, "g ~ " + " + ".join(terms), y, family, **options)
    for pool in POOLS:
        fit = model.fit(pool)
        assert_same(fit, expected.params, expected.bse)
        assert (fit.nobs, fit.df_resid) == (expected.nobs, expected.df_resid)
        assert (fit.llf, fit.deviance) == pytest.approx((expected.llf, expected.deviance), abs=1e-3)
    assert fit.resid.index.tolist() == list(zip(here.i, here.j, strict=True))
    np.testing.assert_allclose(fit.resid, y - expected.fittedvalues, atol=1e-6)
    assert fit.null_deviance == pytest.approx(expected.null_deviance)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "dyadic", "jackknife"])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("family", ["poisson", "probit"])
def test_robust_errors_on_each_set(family, rule, directed, cov_type):
    here, terms = world(75, directed, 5), ["node(x, '+')", "edge(sparse)"]
    options = choose(here, rule, True)
    design, effects = here.design(terms), here.rng.normal(0, 0.5, 75)
    noise = effects[here.i] + effects[here.j] + (effects[here.i] * effects[here.j])
    y = here.draw(family, here.predictor(design, 0.3) + noise)
    expected, x = glm(y, design, family), design.to_numpy()
    scores, weights = scores_and_weights(expected)
    curvatures = weights[:, None, None] * x[:, :, None] * x[:, None]
    covariance = robust_covariance(cov_type, scores, curvatures, here.i, here.j)
    model = on_pairs(here, "g ~ " + " + ".join(terms), y, family, **options)
    for pool in POOLS:
        fit = model.fit(pool, cov_type=cov_type)
        assert_same(fit, expected.params, pd.Series(np.sqrt(np.diag(covariance)), design.columns))


@pytest.mark.parametrize("rule", RULES)
def test_two_parts_on_each_set(rule):
    here = world(60, True, 2)
    options = choose(here, rule, True)
    design, tie = here.design(["node(x, '*')"]), here.design(["sender(u)"])
    y = here.draw("logit", here.predictor(tie, 1)) * here.draw("poisson", here.predictor(design, 1))
    params, covariance, llf = zip_fit(y, design, tie)
    model = on_pairs(here, "g ~ node(x, '*') | sender(u)", y, "poisson", **options)
    for pool in POOLS:
        assert_same(
            fit := model.fit(pool), params, pd.Series(np.diag(covariance) ** 0.5, params.index)
        )
        assert fit.llf == pytest.approx(llf, abs=1e-3)


@pytest.mark.parametrize("rule", ["between(z)", "within(z)", "within(school)"])
def test_groups_over_many_tiles(rule):
    rng, n = np.random.default_rng(0), 1700
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(3, size=n)})
    data["school"] = rng.integers(60, size=n)
    by, (i, j) = data[rule[rule.index("(") + 1 : -1]].to_numpy(), np.triu_indices(n, 1)
    kept = (by[i] == by[j]) == rule.startswith("within")
    i, j, x = i[kept], j[kept], data.x.to_numpy()
    design = pd.DataFrame({"Intercept": 1.0, "node(x, 'absdiff')": abs(x[i] - x[j])})
    y = rng.poisson(np.exp(design @ [-3, -0.5]))
    g = nr.Network.from_edges(np.column_stack([i, j, y])[y > 0], data.index, directed=False)
    model = nr.gglm("g ~ node(x, 'absdiff')", data, g, family="poisson", pairs=rule)
    mu = np.exp(design @ (exact := model.fit("none")).params)
    np.testing.assert_allclose(design.T @ (y - mu), 0, atol=1e-6)
    np.testing.assert_allclose(exact.cov_params(), np.linalg.inv(design.T * mu @ design), rtol=1e-7)
    assert exact.pairs_visited == exact.nobs == len(y)
    assert_same(model.fit(), exact.params, exact.bse)
    drawn = exact.simulate(seed=0).edges()
    assert ((by[drawn.source] == by[drawn.target]) == rule.startswith("within")).all()
    assert abs(drawn.weight.sum() - y.sum()) < 4 * np.sqrt(y.sum())


@given(st.sampled_from(["all", "between", "within"]), st.booleans(), st.integers(0, 1000))
def test_a_set_counts_lists_and_pools_alike(rule, directed, seed):
    rng = np.random.default_rng(seed)
    groups = np.unique(rng.integers(3, size=14), return_inverse=True)[1]
    gaps, member = rng.integers(14, size=(2, 20)), 2 * groups + rng.integers(2, size=14)
    gaps, member = gaps[:, gaps[0] != gaps[1]], np.unique(member, return_inverse=True)[1]
    pair_set = PairSet(14, directed, rule, groups[: 14 * (rule != "all")]).without(*gaps)
    left_out = {*zip(*gaps, strict=True), *zip(*gaps[:: 1 if directed else -1], strict=True)}
    expected = [
        (i, j)
        for i in range(14)
        for j in range(0 if directed else i, 14)
        if i != j and (i, j) not in left_out
        if rule == "all" or (groups[i] == groups[j]) == (rule == "within")
    ]
    assert list(zip(*pair_set.every_pair(), strict=True)) == expected
    assert pair_set.n_pairs == len(expected)
    pooled = pd.Series(
        [tuple(member[[*p]] if directed else sorted(member[[*p]])) for p in expected]
    )
    source, target, counts = pair_set.pooled(member)
    assert (
        dict(zip(zip(source, target, strict=True), counts, strict=True))
        == pooled.value_counts().to_dict()
    )


@pytest.fixture
def two_modes():
    """30 people with an age, 20 clubs with a fee and a kind, and the fit of the 600 pairs."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.normal(40, 3, 30)}, [f"p{k}" for k in range(30)])
    clubs = pd.DataFrame(
        {"fee": rng.normal(size=20), "kind": [*"ab"] * 10}, [f"c{k}" for k in range(20)]
    )
    table = pd.DataFrame(1 * (rng.random((30, 20)) < 0.3), people.index, clubs.index)
    age, fee = np.repeat(people.age.array, 20), np.tile(clubs.fee, 30)
    design = {"Intercept": 1.0, "sender(age)": age, "receiver(fee)": fee}
    design |= {
        "receiver(kind)[T.b]": np.tile(clubs.kind == "b", 30),
        "sender(age):receiver(fee)": age * fee,
    }
    expected = glm(table.to_numpy().ravel(), pd.DataFrame(design).astype(float), "logit")
    return pd.concat([people, clubs]), table, expected


TWO_MODES = "g ~ sender(age) * receiver(fee) + receiver(kind)"


def declared(how, table, folder):
    rows, columns = np.nonzero(table.to_numpy())
    edges = pd.DataFrame({"source": table.index[rows], "target": table.columns[columns]})
    if how in ("igraph", "graphml"):
        graph = igraph.Graph.Biadjacency(table.to_numpy().tolist())
        graph.vs["name"] = [*table.index, *table.columns]
        graph.write_graphml(str(folder / "g.graphml"))
        return graph if how == "igraph" else folder / "g.graphml"
    if how in ("networkx", "directed networkx"):
        graph = networkx.Graph() if how == "networkx" else networkx.DiGraph()
        graph.add_nodes_from(table.columns, bipartite=1)
        graph.add_nodes_from(table.index, bipartite=0)
        graph.add_edges_from(edges.to_numpy())
        return graph
    lines = "".join(f"{i + 1} {j + 1}\n" for i, j in zip(rows, columns, strict=True))
    (folder / "out.clubs").write_text(f"% bip unweighted\n% {len(rows)} 30 20\n{lines}")
    ready = {
        "table": table,
        "array": table.to_numpy(),
        "sparse": sparse.csr_array(table.to_numpy()),
    }
    return (ready | {"edges": edges, "konect": folder / "out.clubs"})[how]


@pytest.mark.parametrize(
    "how",
    [
        "igraph",
        "graphml",
        "networkx",
        "directed networkx",
        "table",
        "array",
        "sparse",
        "konect",
        "edges",
    ],
)
def test_two_modes_are_fitted_on_the_pairs_between_them(two_modes, how, tmp_path):
    data, table, expected = two_modes
    g, options = declared(how, table, tmp_path), {}
    if how == "konect":
        data = data.set_axis(range(1, 51))
    elif how == "edges":  # the senders are the sources, although "club" sorts first
        data, options = (
            data.assign(mode=["person"] * 30 + ["club"] * 20),
            {"pairs": "between(mode)"},
        )
    elif how not in ("array", "sparse"):
        data = data.sample(frac=1, random_state=0)
    model = nr.gglm(TWO_MODES, data, g, **options)
    for pool in POOLS:
        assert_same(fit := model.fit(pool), expected.params, expected.bse)
    assert fit.nobs == 600
    assert data.age[fit.fittedvalues.index.get_level_values("source")].notna().all()
    assert "senders" in str(fit.summary())
    assert nr.gglm(TWO_MODES, data, fit.simulate(seed=0), **options).fit().nobs == 600
    assert fit.composition().pairs.n_pairs.sum() == 600


def test_a_covariate_of_two_modes_may_be_rectangular(two_modes):
    data, table, _ = two_modes
    km = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 20)), table.index, table.columns)
    design = pd.DataFrame({"Intercept": 1.0, "edge(far)": km.to_numpy().ravel()})
    expected = glm(table.to_numpy().ravel(), design, "logit")
    square = km.reindex(index=data.index, columns=data.index)
    for far in (km.iloc[::-1], km.T, km.to_numpy(), square):
        fit = nr.gglm("g ~ edge(far)", data, {"g": table, "far": far}).fit()
        assert_same(fit, expected.params, expected.bse)


def test_a_missing_value_matters_only_in_its_own_mode(two_modes):
    data, table, _ = two_modes
    data.loc["p3", "age"] = np.nan
    with pytest.raises(nr.DataError, match=r"age is missing or infinite in 1 row: 'p3'"):
        nr.gglm(TWO_MODES, data, table)
    with pytest.warns(nr.DataWarning, match="Dropped 1 node"):
        assert nr.gglm(TWO_MODES, data, table, missing="drop").fit().nobs == 580


def test_all_pairs_of_a_two_mode_graph_can_be_asked_for():
    g = igraph.Graph.Full_Bipartite(4, 6)
    g.delete_edges([0, 7, 9])
    assert nr.gglm("g ~ 1", pairs="all").fit().params.iloc[0] == pytest.approx(logit(21 / 45))
    with pytest.warns(nr.DataWarning, match=r'type in a term all pairs count.*"between\(type\)"'):
        assert nr.gglm("g ~ node.factor(type, '+')").fit().nobs == 45
    g.add_edge(0, 1)  # now the attribute is no declaration
    assert nr.gglm("g ~ 1").fit().nobs == 45


@pytest.mark.parametrize("mask", ["symmetric", "rows", "directed"])
def test_masked_entries_are_unobserved(mask):
    rng, n = np.random.default_rng(0), 40
    y, hidden = rng.random((n, n)) < 0.2, rng.random((n, n)) < 0.3
    if mask != "directed":
        y, hidden = np.triu(y, 1) | np.triu(y, 1).T, np.triu(hidden, 1) | np.triu(hidden, 1).T
    if mask == "rows":  # who did not answer is still named by the others
        hidden = np.broadcast_to(np.arange(n)[:, None] < 10, (n, n))
    seen = ~hidden & ~np.eye(n, dtype=bool)
    seen = seen if mask == "directed" else np.triu(seen | seen.T)
    matrix = np.ma.array(y * 1.0, mask=hidden)
    for g in (matrix, nr.Network(matrix)):
        fit = nr.gglm("g ~ 1", None, g).fit()
        assert (fit.nobs, fit.params.iloc[0]) == (seen.sum(), pytest.approx(logit(y[seen].mean())))
    assert "unobserved" in str(fit.summary())
    assert nr.gglm("g ~ 1", None, fit.simulate(seed=0)).fit().nobs == fit.nobs
    with pytest.warns(nr.DataWarning, match="is masked for"):
        nr.sar("y ~ W(y)", pd.DataFrame({"y": rng.normal(size=n)}), matrix)


def test_ties_outside_the_rule_are_counted_in_a_warning():
    with pytest.warns(nr.DataWarning, match="leaves out 11 ties of 78"):
        fit = nr.gglm("g ~ 1", *nr.datasets.karate(), pairs="within(club)").fit()
    assert fit.params.iloc[0] == pytest.approx(logit(67 / 272))
    with pytest.raises(nr.DataError, match="says nothing of 1 -> 34"):
        fit.predict([(1, 34)])
    with pytest.raises(nr.DataError, match="differ"):
        fit.lr_test(nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit())


@pytest.fixture
def flows():
    rng, (i, j) = np.random.default_rng(0), np.nonzero(~np.eye(25, dtype=bool))
    table = pd.DataFrame({"source": i, "target": j, "km": rng.uniform(1, 9, 600)})
    table["way"] = rng.choice(["air", "rail", "sea"], 600)
    return table.assign(value=rng.poisson(6 / table.km)).sample(450, random_state=0)


def listed(formula, flows, **options):
    options = {"family": "poisson", "response": "value", "pairs": "listed"} | options
    return nr.gglm(formula, None, flows, **options)


def test_edge_reads_the_columns_of_listed_pairs(flows, tmp_path):
    design = pd.DataFrame({"Intercept": 1.0, "edge(log(km))": np.log(flows.km)})
    design[["edge(way)[T.rail]", "edge(way)[T.sea]"]] = pd.get_dummies(flows.way).iloc[:, 1:] * 1.0
    expected = glm(flows.value, design, "poisson")
    flows.to_csv(tmp_path / "flows.csv", index=False)
    weighted = nr.Network.from_edges(flows, weight="value")
    for g in (flows, tmp_path / "flows.csv", weighted, nr.Network(weighted, directed=True)):
        fit = listed("g ~ edge(log(km)) + edge(way)", g).fit()
        assert_same(fit, expected.params, expected.bse)
    np.testing.assert_allclose(fit.predict(flows), expected.fittedvalues)
    again = listed("g ~ edge(log(km)) + edge(way)", fit.simulate(seed=0)).fit()
    assert again.nobs == 450
    smaller = listed("g ~ edge(way)", flows).fit()
    null = glm(flows.value, design.drop(columns="edge(log(km))"), "poisson")
    statistic = null.score_test(exog_extra=design[["edge(log(km))"]].to_numpy())[0]
    assert smaller.score_test("~ edge(log(km))").statistic == pytest.approx(statistic[0])
    assert fit.lr_test(smaller).statistic == pytest.approx(2 * (expected.llf - null.llf))


def test_rows_for_both_directions_count_once_only_if_they_agree(flows, tmp_path):
    once = flows[flows.source < flows.target]
    both = pd.concat([once, once.rename(columns={"source": "target", "target": "source"})])
    assert listed("g ~ edge(km)", both).fit().nobs == len(once)
    both["value"] += np.arange(len(both)) < 3
    both.to_csv(tmp_path / "both.csv", index=False)
    assert listed("g ~ edge(km)", tmp_path / "both.csv").fit().nobs == len(both)


def test_a_missing_column_value_is_named_or_costs_its_pair(flows):
    flows.iloc[:3, flows.columns.get_loc("km")] = 0
    with pytest.raises(nr.DataError, match=r"log\(km\) is missing or infinite for 3 pairs"):
        listed("g ~ edge(log(km))", flows)
    with pytest.warns(nr.DataWarning, match="Dropped 3 pairs"):
        fit = listed("g ~ edge(log(km))", flows, missing="drop").fit()
    np.testing.assert_allclose(fit.params, listed("g ~ edge(log(km))", flows[3:]).fit().params)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ 1", {"pairs": "some"}, 'takes "all", "listed"'),
        ("g ~ 1", {"pairs": "between('w')"}, 'takes "all", "listed"'),
        ("g ~ 1", {"pairs": "within(my club"}, 'takes "all", "listed"'),
        ("g ~ 1", {"pairs": pd.DataFrame()}, "pass that table as the network"),
        ("g ~ 1", {"pairs": "within(1:n)"}, "leaves no pair"),
        ("g ~ 1", {"pairs": "between(sector)"}, "'sector' is not a column"),
        ("g ~ 1", {"unobserved": [(1, 99)]}, "not among the nodes: 99"),
        ("g ~ 1", {"unobserved": "gaps.csv"}, "takes a table"),
        ("g ~ edge(km)", {"pairs": None}, 'pass pairs="listed"'),
        ("g ~ edge(log1p(value))", {}, "is the response itself"),
    ],
)
def test_bad_choices_of_pairs(flows, formula, options, message):
    with pytest.raises(nr.NetregError, match=message):
        listed(formula, flows, **options)


def test_a_repeated_row_and_a_loop_are_not_passed_over(flows):
    with pytest.raises(nr.NetworkError, match="Aggregate them"):
        listed(
            "g ~ 1",
            pd.concat([flows, flows[:1]]).rename(columns={"value": "weight"}),
            response=None,
        )
    with pytest.warns(nr.DataWarning, match="leaves out 1 row with the same source and target"):
        listed("g ~ 1", pd.concat([flows, flows[:1].assign(source=3, target=3)]))


@pytest.mark.parametrize(
    "kind", [np.array, lambda rows: pd.DataFrame(rows, columns=["from", "to"])]
)
def test_a_list_of_edges_does_not_pass_for_two_modes(kind):
    with pytest.raises(nr.NetworkError, match="may list edges"):
        nr.gglm("g ~ 1", None, kind([[0, 1], [1, 2], [2, 3]]))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("term", ["node.mix(z)", "sender(z):receiver(z)"])
def test_the_mixing_matrix_has_the_density_of_each_cell(term, directed):
    here = world(45, directed, 1)
    y, cells = here.draw("logit", here.ends("x")[0] / 3), np.array(here.ends("z"))
    cells = pd.Series(map(":".join, (cells if directed else np.sort(cells, axis=0)).T))
    expected = glm(y, pd.get_dummies(cells, dtype=float), "logit")
    for pool in POOLS:
        fit = here.model(f"g ~ {term} - 1", y).fit(pool)
        np.testing.assert_allclose(sorted(fit.params), sorted(expected.params))
        if "mix" in term or not directed:
            names = [f"node.mix(z)[{cell}]" for cell in expected.params.index]
            np.testing.assert_allclose(fit.bse[names], expected.bse)
    wider = here.model(f"g ~ {term} + node(x, '+')", y).fit("quadrature", cov_type="jackknife")
    x = np.column_stack([expected.model.exog, np.add(*here.ends("x"))])
    scores, weights = scores_and_weights(glm(y, x, "logit"))
    curvatures = weights[:, None, None] * x[:, :, None] * x[:, None]
    covariance = robust_covariance("jackknife", scores, curvatures, here.i, here.j)
    assert wider.bse["node(x, '+')"] == pytest.approx(covariance[-1, -1] ** 0.5, rel=1e-3)


def misshapen():
    rng = np.random.default_rng(0)
    ties = 1 * (rng.random((10, 10)) < 0.3) * (1 - np.eye(10))
    i, j = np.nonzero(~np.eye(9, dtype=bool))
    rows = pd.DataFrame({"i": i, "j": j}).assign(**{k: rng.random(72) for k in "abc"})
    return {
        "R's names": pd.DataFrame(ties, range(1, 11), [f"V{k}" for k in range(1, 11)]),
        "with loops": pd.DataFrame(
            ties + np.eye(10), [*"abcdefghij"], [f"X{k}" for k in "abcdefghij"]
        ),
        "no columns": pd.DataFrame(ties, [*"abcdefghij"]),
        "ids left in": pd.DataFrame(ties).add_prefix("V").reset_index(),
        "edge table": rows,
        "edge array": rows.to_numpy(),
        "filtered": rows[rows.a > 0.3][["i", "j"]],
    }


@pytest.mark.parametrize("name", misshapen())
def test_a_misshapen_table_does_not_pass_for_two_modes(name):
    with pytest.raises(nr.NetworkError, match=r"may list edges|same labels on its rows"):
        nr.gglm("g ~ 1", None, misshapen()[name], family="poisson")


def test_tables_that_are_what_they_seem(two_modes):
    table = two_modes[1]
    assert nr.gglm("g ~ 1", None, table[:20]).fit().nobs == 400
    assert nr.gglm("g ~ 1", None, pd.concat({"went": table}, axis=1)).fit().nobs == 600
    square = pd.DataFrame(table.to_numpy()[:20], np.arange(1.0, 21), np.arange(1, 21))
    assert nr.gglm("g ~ 1", None, square).fit().nobs == 380
    counts = np.random.default_rng(0).poisson(2, (90, 12))
    assert nr.gglm("g ~ 1", None, counts, family="poisson").fit().nobs == 1080
    with pytest.raises(nr.NetworkError, match="For a matrix, leave out pairs="):
        nr.gglm("g ~ 1", None, counts, family="poisson", pairs="listed")


def test_a_matrix_without_labels_follows_the_modes_in_the_data(two_modes):
    data, table, _ = two_modes
    far, data = np.random.default_rng(1).normal(size=(30, 20)), pd.concat([data[30:], data[:30]])
    expected = glm(table.to_numpy().ravel(), np.column_stack([np.ones(600), far.ravel()]), "logit")
    with pytest.warns(nr.DataWarning, match="far has no labels"):
        fit = nr.gglm("g ~ edge(far)", data, {"g": table, "far": far}).fit()
    np.testing.assert_allclose(fit.params, expected.params)
    for wrong in (far.T, np.ones((29, 21))):
        with pytest.raises(nr.NetworkError, match="the modes have 30 and 20 nodes"):
            nr.gglm("g ~ edge(far)", data, {"g": table, "far": wrong})


def test_a_function_of_two_modes_takes_the_sender_first(two_modes):
    data, table, _ = two_modes
    data["x"] = data.age.fillna(data.fee)
    gaps = np.subtract.outer(data.x[:30].to_numpy(), data.x[30:].to_numpy()).ravel()
    expected = glm(table.to_numpy().ravel(), np.column_stack([np.ones(600), gaps]), "logit")
    fit = nr.gglm("g ~ node(x, np.subtract)", data.sample(frac=1, random_state=0), table).fit()
    np.testing.assert_allclose(fit.params, expected.params)
    np.testing.assert_allclose(fit.predict([("p1", "c2"), ("c2", "p1")]), expected.fittedvalues[22])


@pytest.mark.parametrize("name", ["value", "weight"])
def test_a_missing_response_is_named_or_costs_its_pair(flows, name):
    flows = flows.rename(columns={"value": name})
    blank = flows.assign(**{name: flows[name].where(np.arange(450) >= 3)})
    with pytest.raises(nr.NetworkError, match=r'missing for 3 pairs.*missing="drop"'):
        listed("g ~ edge(km)", blank, response=name)
    with pytest.warns(nr.DataWarning, match="Dropped 3 pairs"):
        dropped = listed("g ~ edge(km)", blank, response=name, missing="drop")
    for model in (dropped, listed("g ~ edge(km)", blank, response=name, unobserved=flows[:3])):
        expected = listed("g ~ edge(km)", flows[3:], response=name).fit()
        np.testing.assert_allclose(model.fit().params, expected.params)
    assert blank[name].hasnans
