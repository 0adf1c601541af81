"""Graphs, covariates and formulas as users pass them, and their mistakes."""

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

import netreg as nr
from tests.pairs import glm, world

HERE = world(30, False, 10)
COUNTS = HERE.draw("poisson", np.zeros(len(HERE.i)))
DATA = HERE.data.rename(index=lambda k: f"n{k}")
EDGES = pd.DataFrame({"source": DATA.index[HERE.i], "target": DATA.index[HERE.j], "y": COUNTS})
EDGES = EDGES[COUNTS > 0].reset_index(drop=True)


def network(edges=EDGES, **options):
    return nr.Network.from_edges(edges, DATA.index, False, **options)


def fit(terms, data=DATA, g=None, other=None, **options):
    options = {"response": "y", "family": "poisson"} | options
    graphs = {"g": network() if g is None else g, "other": other}
    return nr.gglm(f"g ~ {terms}", data, graphs, **options).fit()


def expected(*terms, offset=None):
    return glm(COUNTS, HERE.design(terms), "poisson", offset).params.to_numpy()


def test_kinds_of_graph():
    by_igraph = igraph.Graph.DataFrame(EDGES, False, DATA.reset_index(), use_vids=False)
    by_networkx = networkx.from_pandas_edgelist(EDGES, edge_attr="y")
    networkx.set_node_attributes(by_networkx, DATA.to_dict("index"))
    shuffled = DATA.sample(frac=1, random_state=0)
    for data, g, options in (
        (None, by_igraph, {}),
        (shuffled, by_igraph, {}),
        (None, by_networkx, {}),
        (shuffled.reset_index(), network(), {"id": "node"}),
        (shuffled, network(weight="y"), {"response": None}),
        (DATA, network().to_sparse("y"), {"response": None}),
    ):
        found = fit("node(x, '*')", data, g, **options)
        np.testing.assert_allclose(found.params, expected("node(x, '*')"))


def test_the_callers_data_stay_as_they_were_and_do_not_reach_the_fit():
    data, other = DATA.copy(), HERE.dense + np.eye(30)
    found = fit("node(x, '*') + edge(other)", data, other=other)
    pd.testing.assert_frame_equal(data, DATA)
    np.testing.assert_array_equal(other, HERE.dense + np.eye(30))
    before = (found.predict().tolist(), found.score_test("~ node(u, '+')"))
    data.loc[:, ["x", "u"]], other[:] = 0.0, 0
    assert (found.predict().tolist(), found.score_test("~ node(u, '+')")) == before


def test_signed_weights_are_a_gaussian_response():
    y = HERE.draw("gaussian", np.zeros(len(COUNTS))) - 3
    matrix = sparse.coo_array((y, (HERE.i, HERE.j)), (30, 30))
    found = fit("node(x, '*')", g=matrix + matrix.T, response=None, family="Gaussian")
    np.testing.assert_allclose(
        found.params, glm(y, HERE.design(["node(x, '*')"]), "gaussian").params
    )


def test_a_binomial_model_ignores_the_weights():
    found = fit("1", g=network(weight="y"), response=None, family="BINOMIAL")
    assert found.predict([("n0", "n1")]).item() == pytest.approx(np.mean(COUNTS > 0))
    assert "whether a pair has an edge" in str(found.summary())


@pytest.mark.parametrize(
    "options",
    [
        {"family": "Binomial", "link": "PROBIT"},
        {"family": sm.families.Binomial(sm.families.links.Probit())},
        {"family": sm.families.Binomial, "link": sm.families.links.Probit()},
    ],
)
def test_ways_to_name_a_family(options):
    assert "binomial, probit link" in str(fit("1", response=None, **options).summary())


@pytest.mark.parametrize("name", ["sparse", "dense"])
def test_kinds_of_second_network(name):
    matrix = getattr(HERE, name)
    table = pd.DataFrame(matrix, DATA.index, DATA.index)
    listed = table.rename_axis(index="source", columns="target").stack().rename("weight")
    once = listed[listed != 0].reset_index().query("source < target")
    graph = igraph.Graph.DataFrame(once, False, DATA.reset_index(), use_vids=False)
    with_gaps = matrix + np.diag(np.full(30, np.nan))
    for other in (matrix, sparse.csr_array(matrix), table.iloc[::-1], once, graph, with_gaps):
        np.testing.assert_allclose(
            fit("edge(other)", other=other).params, expected(f"edge({name})")
        )


@pytest.mark.parametrize(
    "offset",
    [
        "offset(edge(log(other))) + offset(node(x, '+') / 2 - log(3))",
        "offset(log(other / 3)) + offset(-node(x, '+') * -0.5)",
    ],
)
def test_offsets(offset):
    shift = HERE.dense[HERE.i, HERE.j] + np.add(*HERE.ends("x")) / 2 - np.log(3)
    found = fit(f"node(x, '*') + {offset}", other=np.exp(HERE.dense) * (1 - np.eye(30)))
    np.testing.assert_allclose(found.params, expected("node(x, '*')", offset=shift))


def test_the_values_of_a_second_network_can_be_chosen():
    values = HERE.sparse[HERE.i, HERE.j]
    ends = {"source": DATA.index[HERE.i], "target": DATA.index[HERE.j]}
    other = pd.DataFrame(ends | {"km": values, "weight": 7 * abs(values)})[values != 0]
    np.testing.assert_allclose(
        fit("edge(other, 'km')", other=other).params, expected("edge(sparse)")
    )
    present = glm(COUNTS, HERE.design([]).assign(tied=1.0 * (values != 0)), "poisson")
    np.testing.assert_allclose(fit("edge(other, NULL)", other=other).params, present.params)


def test_a_directed_term_shows_that_an_edge_table_is_directed():
    assert fit("sender(x)", g=EDGES).nobs == 30 * 29


def test_functions_of_text_and_of_coordinates():
    xy = DATA[["x", "u"]].to_numpy()

    def same(a, b):
        return a == b

    def log_distance(a, b):
        return np.log(np.linalg.norm(a - b, axis=-1))

    terms = "node(w, same) + node(cbind(x, u), log_distance)"
    found = nr.gglm(f"g ~ {terms}", DATA, network(), response="y", family="poisson").fit()
    design = HERE.design(["node.match(w)"]).assign(d=log_distance(xy[HERE.i], xy[HERE.j]))
    np.testing.assert_allclose(found.params, glm(COUNTS, design, "poisson").params)


def test_dropping_nodes_drops_their_pairs_everywhere():
    data, terms = DATA.assign(x=DATA.x.where(DATA.index != "n4")), ["node(x, '*')", "edge(dense)"]
    with pytest.raises(nr.DataError, match="x is missing or infinite in 1 row: 'n4'"):
        fit("node(x, '*')", data)
    rest = (HERE.i != 4) & (HERE.j != 4)
    for other in (HERE.dense, sparse.csr_array(HERE.dense)):
        with pytest.warns(nr.DataWarning, match="Dropped 1 node"):
            found = fit("node(x, '*') + edge(other)", data, other=other, missing="drop")
        reference = glm(COUNTS[rest], HERE.design(terms)[rest], "poisson")
        np.testing.assert_allclose(found.params, reference.params)


def test_the_ids_can_be_a_factor():
    assert fit("node.factor(node, '+')").params.index[1] == "node.factor(node, '+')[T.n1]"


@pytest.mark.parametrize(
    ("terms", "options", "category", "message"),
    [
        ("1", {"response": None}, nr.DataWarning, "response of one.*pass response='y'"),
        (
            "1",
            {"g": network(EDGES.assign(y=EDGES.y % 2)), "response": None, "family": "binomial"},
            nr.DataWarning,
            "pass response='y'",
        ),
        ("1", {"g": EDGES}, nr.DataWarning, "none of its ties is reciprocated"),
        (
            "1",
            {"g": sparse.triu(network().to_sparse()), "response": None},
            nr.DataWarning,
            "read as directed",
        ),
        ("edge(other)", {"other": EDGES[::2]}, nr.DataWarning, r"edge\(other, 'y'\)"),
        ("node(degree, '+')", {}, nr.InferenceWarning, "computed from the ties"),
        ("edge(other)", {"data": DATA[::-1], "other": HERE.dense}, nr.DataWarning, "no labels"),
        ("edge(other)", {"data": DATA[::-1], "other": HERE.sparse}, nr.DataWarning, "no labels"),
        (
            "1",
            {"g": network(EDGES.iloc[[0, 0, 1], :2]), "response": None},
            nr.DataWarning,
            "repeated edges, such as n0 -> n.*merged",
        ),
        (
            "1",
            {"g": network(EDGES.iloc[[0, 0, 1]], weight="y")},
            nr.DataWarning,
            "repeated edges.*summed",
        ),
        (
            "1 | 1",
            {"g": network(EDGES.assign(y=np.log(EDGES.y))), "family": "gaussian"},
            nr.DataWarning,
            "exactly zero",
        ),
    ],
)
def test_warnings(terms, options, category, message):
    with pytest.warns(category, match=message):
        found = fit(terms, **options)
    assert found.notes[0].startswith("Warning")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x", r"Write node\(x, '\+'\)"),
        ("log(u)", r"Write node\(log\(u\), '\+'\)"),
        ("node(x, '+'):z", r"node.factor\(z, '\+'\)"),
        (".", "no meaning for pairs"),
        ("edges + nodecov('x')", "Write 1, the intercept"),
        ("nodecov('x')", r"ergm's name. Write node\(x, '\+'\)"),
        ("nodematch('z', diff=TRUE)", r"node.match\(z\); for diff=TRUE, node.factor\(z, '\*'\)"),
        ("edgecov(other)", r"edge\(other\)"),
        ("triangle", "not dyad-independent"),
        ("gwesp(0.5, fixed=TRUE)", "not dyad-independent"),
        ("mutual", "needs ties that can run both ways"),
        ("node.facter(z, '+')", "Did you mean 'node.factor'"),
        ("node(x)", r"wrong arguments. Write node\(x, h\)"),
        ("node(x, '-')", "must be one of"),
        ("node.factor(z, 'absdiff')", "must be one of"),
        ("node(z, '+')", r"text or a factor. Write node.factor\(z"),
        ("node(X, '+')", "Did you mean 'x'"),
        ("node(x, nowhere)", "not a variable of yours"),
        ("node(x, lambda a, b: a)", "define a function before"),
        ("node(x, np.subtract)", "depends on the order of its arguments"),
        ("node(k - 3, np.divide)", "must be finite"),
        ("node(x, np.sqrt)", "must be one of"),
        ("node(x, np.ptp)", "failed"),
        ("node(g(x), '+')", "lag over the ties"),
        ("node.factor(1:29, '+')", "one value for each of the 30 nodes"),
        ("node.factor(2 * 1:n, '+')", "range in brackets"),
        ("sender(x)", r"needs a directed graph.*node\(x, '\+'\)"),
        ("edge(g)", "the response itself"),
        ("edge(x)", r"write node\(x, '\+'\)"),
        ("edge(y)", "attribute of the edges cannot explain"),
        ("log(node(u, '+'))", "Transform its argument"),
        ("offset(log(u))", r"Write offset\(node\(log\(u\), '\+'\)\)"),
        ("offset(node.factor(z, '+'))", "one column"),
        ("0", "nothing to estimate"),
        ("1 | 0", "is empty"),
        ("1 | 1 | 1", "one formula after"),
        ("1 | link='log'", "link="),
    ],
)
def test_bad_formulas(terms, message):
    with pytest.raises(nr.FormulaError, match=message):
        fit(terms)


def changed(value):
    return {"g": network(EDGES.assign(y=[value, *EDGES.y[1:]]))}


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("node(x, '+') + node(2 * x + 1, '+')", {}, r"aliased with 'Intercept', \"node\(x, '\+'\)"),
        ("node(x + 2000, '+') + node(x, '+')", {}, r"aliased with 'Intercept', \"node\(x \+ 2000"),
        ("node.factor(k > 2, '+') + node.factor(k > 2, '*')", {}, r"\[True\] is aliased with"),
        ("node(0 * x + 7, '*')", {}, "aliased with 'Intercept'"),
        ("node.factor(k > 9, '+')", {}, "single level"),
        ("node(x, '+')", {"data": DATA.astype(str)}, "looks like numbers"),
        ("1", changed(-2), r"negative on 1 edge, such as n0 -> n\d+ \(-2\)"),
        ("1 | 1", changed(1.5), "fractional on 1 edge"),
        ("1", changed(np.nan), "missing.* on 1 edge"),
        ("1", {"g": network(EDGES.iloc[[0, 0, 1]])}, "1 repeated edge"),
        ("1", {"g": network(EDGES.assign(y=0))}, "zero for every pair"),
        ("1", {"response": "count"}, "no attribute 'count'"),
        ("1", {"response": COUNTS}, "name of an edge attribute"),
        ("1", {"family": "binomial"}, "neither 0 nor 1"),
        ("1", {"family": "gamma"}, r"Add \| 1"),
        ("1 | 1", {"family": "gamma", "g": network(EDGES.assign(y=2))}, "fit the response exactly"),
        ("1 | 1", {"family": "binomial", "response": None}, "binary response"),
        ("1", {"family": "poison"}, "Did you mean 'poisson'"),
        ("1", {"family": "probit"}, 'link="probit"'),
        ("1", {"family": sm.families.Tweedie()}, "not known"),
        ("1", {"link": "identity"}, "no link 'identity'"),
        ("1", {"family": sm.families.Poisson(), "link": "log"}, "its own link"),
        ("edge(other)", {"other": np.triu(HERE.dense)}, "Make it symmetric"),
        ("edge(other)", {"other": np.triu(HERE.sparse)}, "Make it symmetric"),
        ("edge(other)", {"other": HERE.dense[1:, 1:]}, "29 x 29"),
        ("edge(log(other))", {"other": abs(HERE.sparse)}, "missing or infinite for pairs"),
        ("edge(other)", {"other": pd.DataFrame(HERE.dense, range(1, 31), range(1, 31))}, "match"),
    ],
)
def test_bad_data(terms, options, message):
    with pytest.raises(nr.NetregError, match=message):
        fit(terms, **options)


def test_the_left_side_names_a_graph():
    with pytest.raises(nr.NetworkError, match="no graph called 'absent'"):
        nr.gglm("absent ~ 1")
    with pytest.raises(nr.FormulaError, match="response="):
        nr.gglm("log(y) ~ 1", DATA, network())
    with pytest.raises(nr.NetworkError, match="networks given are called 'a'"):
        nr.gglm("g ~ 1", DATA, {"a": network()})


@pytest.mark.parametrize(
    "options",
    [
        {"pool": "fast"},
        {"cov_type": "HC3"},
        {"maxiter": -1},
        {"max_pairs": None},
        {"cov_type": "dyadic", "prior": (0, 1)},
    ],
)
def test_bad_options(options):
    with pytest.raises(nr.EstimationError, match=next(iter(options))):
        nr.gglm("g ~ 1", DATA, network()).fit(**options)
