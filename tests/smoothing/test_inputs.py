"""Awkward graphs and bad input."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

import netreg as nr
from netreg.numerics import laplacian
from netreg.smoothing import upton
from netreg.smoothing.mode import fit_plain
from tests.problems import lattice
from tests.streets import city, spectrum, streets

pytestmark = pytest.mark.filterwarnings("ignore:The chosen smoothing shrinks")

DATA, NETWORK = city(120, n_zones=0)


@pytest.mark.parametrize(
    "network",
    [
        streets(500)[1],
        lattice(24),
        nr.Network(sparse.block_diag([lattice(9).to_sparse()] * 7)),
        nr.simulate.erdos_renyi(600, 0.03, directed=False, seed=1),
    ],
    ids=["streets", "lattice", "seven equal components", "social"],
)
def test_the_sparse_eigensolvers_find_every_copy_of_an_eigenvalue(network, monkeypatch):
    monkeypatch.setattr(laplacian, "_DENSE_UNLESS_SPARSE", 0)
    monkeypatch.setattr(laplacian, "factorises_cheaply", lambda a, _: a.nnz < 6 * a.shape[0])
    dense, expected, _ = spectrum(network)
    count, labels = sparse.csgraph.connected_components(network.to_sparse())
    values, vectors = laplacian.lowest_modes(sparse.csr_array(dense), labels, 24)
    assert_allclose(values, expected[count : count + 24], rtol=1e-8)
    assert_allclose(dense @ vectors, vectors * values, atol=1e-6)
    assert_allclose(vectors.T @ vectors, np.eye(24), atol=1e-8)


def test_a_rank_does_not_part_a_tie():
    matrix, order = lattice(10).to_sparse(), np.random.default_rng(0).permutation(100)
    first, second = (
        nr.node_glm(
            "a ~ vary(1, k=2)", DATA.iloc[rows].reset_index(), matrix[rows][:, rows], smoothing=1
        ).fit()
        for rows in (np.arange(100), order)
    )
    assert "is 3, not 2" in first.notes[-1]
    assert_allclose(second.fittedvalues, first.fittedvalues[order])


def test_a_graph_without_smooth_directions_says_so():
    star = nr.Network.from_edges([(0, k) for k in range(1, 120)], directed=False)
    for network in (star, nr.simulate.cliques(120, 2)):
        with pytest.warns(nr.DataWarning, match="is 1, not 5"):
            assert nr.node_glm("a ~ vary(1, k=5)", DATA, network).fit().ranks.tolist() == [1]


def test_components_have_their_own_levels_and_isolates_the_mean():
    parts = [streets(70)[1].to_sparse(), streets(47)[1].to_sparse(), sparse.csr_array((3, 3))]
    matrix, data = sparse.block_diag(parts), DATA.assign(y=DATA.c + 5 * (DATA.index >= 70))
    data.loc[117:, "y"] = np.nan
    for smoothing in ("reml", "loop"):
        fit = nr.node_glm("y ~ vary(1) + vary(a)", data, matrix, smoothing=smoothing).fit()
        level = fit.coefficients()["vary(1)"].estimate
        assert level[70:117].mean() - level[:70].mean() == pytest.approx(5, abs=0.6)
        assert_allclose(level[117:], fit.params["vary(1)"])
    for fill, fault in ((0, "only zeros"), (np.nan, "no response")):
        with pytest.raises(nr.DataError, match=f"{fault}.* 47 nodes: 70, 71"):
            nr.node_glm(
                "y ~ vary(1)",
                DATA.assign(y=DATA.y.mask(DATA.index >= 70, fill)),
                matrix,
                family="poisson",
                smoothing="loop",
            )


def test_a_directed_graph_is_symmetrised():
    once = nr.Network.from_edges(np.transpose(sparse.triu(NETWORK.to_sparse()).nonzero()))
    directed, expected = (nr.node_glm("a ~ vary(1, k=5)", DATA, g).fit() for g in (once, NETWORK))
    assert_allclose(directed.fittedvalues, expected.fittedvalues)
    assert "symmetrised" in " ".join(directed.notes)


def test_the_full_rank_is_the_penalty_on_each_node():
    fit = nr.node_glm("a ~ vary(1, k=120)", DATA, NETWORK, smoothing=2).fit()
    assert_allclose(
        fit.fittedvalues, np.linalg.solve(np.eye(120) + 2 * spectrum(NETWORK)[0], DATA.a)
    )


@pytest.mark.parametrize("term", ["I(east < 0.3)", "I(a + 2000)"])
def test_a_covariate_that_cannot_carry_high_ranks(term):
    with pytest.warns(nr.DataWarning, match="at most, not"):
        fit = nr.node_glm(
            f"y ~ vary(1) + vary({term})", *city(600, n_zones=0), family="nb", smoothing="loop"
        ).fit()
    assert fit.converged
    assert abs(fit.params.iloc[1]) < 2


def test_a_mean_effect_that_is_smoothed_away_draws_a_warning():
    data = DATA.assign(r=DATA.c - DATA.a * (DATA.c @ DATA.a) / (DATA.a @ DATA.a))
    with pytest.warns(nr.InferenceWarning, match=r"shrinks the mean effect of vary\(a\)"):
        nr.node_glm("r ~ vary(a, k=1)", data, NETWORK, smoothing="loop").fit()


def test_a_rare_covariate_limits_its_own_rank():
    data = DATA.assign(rare=DATA.index % 30 == 0)
    with pytest.raises(nr.DataError, match=r"at most 4 basis coefficients of vary\(rare\)"):
        nr.node_glm("a ~ vary(rare, k=6)", data, NETWORK, smoothing="loop")


def test_missing_covariates_and_a_fit_that_did_not_converge():
    data = DATA.assign(b=DATA.b.mask(DATA.index == 3))
    with pytest.raises(nr.DataError, match="b is missing"):
        nr.node_glm("a ~ vary(b)", data, NETWORK)
    with pytest.warns(nr.DataWarning, match="Dropped 1 node"):
        assert len(nr.node_glm("a ~ vary(b)", data, NETWORK, missing="drop").fit().resid) == 119
    with pytest.warns(nr.ConvergenceWarning, match="did not converge"):
        assert (
            not nr.node_glm("y ~ vary(1, k=3) + a + b", DATA, NETWORK, family="nb")
            .fit(maxiter=0)
            .converged
        )


def test_overdispersed_counts_draw_a_warning():
    with pytest.warns(nr.InferenceWarning, match="negative_binomial"):
        nr.node_glm("I(9 * y) ~ vary(1, k=3)", DATA, NETWORK, family="poisson").fit()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ vary(1, k=121)", {}, "from 1 to the 120 nodes"),
        ("y ~ vary(1, df=3)", {}, r"vary\(x, k=8\)"),
        ("y ~ vary(a + b)", {}, "one variable"),
        ("y ~ vary(a):b", {}, "term of its own"),
        ("y ~ vary(a) + vary(a, k=3)", {}, "twice"),
        ("y ~ vary(a) + a", {}, r"vary\(a\) is aliased with"),
        ("y ~ vary(log1p(y))", {}, "depends on the response"),
        ("y ~ W(y)", {}, r"use nr\.sar"),
        ("log(y) ~ a", {}, "infinite or undefined"),
        ("I(0 * y) ~ vary(1)", {"family": "poisson"}, "0 at every node"),
        ("a ~ vary(1)", {"family": "poisson"}, "must be counts"),
        ("y ~ vary(1)", {"family": "binomial"}, "0 or 1"),
        ("y ~ vary(1, k=3) + none", {"family": "poisson"}, "none.* is infinite"),
        ("y + a ~ vary(1)", {}, "one response"),
        ("y ~ vary(1)", {"family": "tweedie"}, "Choose from"),
        ("y ~ vary(1)", {"family": "gamma"}, "logarithm of the response"),
        ("y ~ vary(1)", {"family": "logit"}, 'pass family="binomial"'),
        (
            "y ~ vary(1)",
            {"family": sm.families.Poisson(sm.families.links.Sqrt())},
            "no link 'sqrt'",
        ),
        ("y ~ vary(1)", {"smoothing": 0}, "Fix every rank"),
        ("y ~ vary(1)", {"smoothing": -1}, "zero or more"),
        ("y ~ vary(1)", {"smoothing": "gcv"}, "'auto', 'reml', 'loop'"),
        ("y ~ vary(1)", {"smoothing": "reml", "max_rank": 9}, "max_rank= belongs to"),
        ("y ~ vary(1)", {"smoothing": {"vary(a)": 1}}, r"The terms are 'vary\(1\)'"),
        ("y ~ vary(1)", {"smoothing": {"vary(1)": 0}}, "above zero"),
        ("y ~ vary(1)", {"family": "poisson", "link": "probit"}, "no link 'probit'"),
        ("y ~ vary(1) + none", {"family": "poisson"}, "none.* is infinite"),
        ("twice ~ vary(1) + a", {}, "fits the response exactly"),
        ("y ~ vary(1)", {"hot_zone": "~ vary(1)"}, "for counts"),
        ("y ~ vary(1)", {"hot_zone": "y ~ 1", "family": "poisson"}, "nothing left"),
        ("y ~ vary(1)", {"selection": {"kappa": 4}}, "any of the keys"),
        ("y ~ vary(1)", {"selection": {"mean": 90}}, "cannot be met"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(nr.NetregError, match=message):
        nr.node_glm(
            formula, DATA.assign(none=DATA.y == 0, twice=2 * DATA.a), NETWORK, **options
        ).fit()


def test_similarity():
    _, network = nr.datasets.geodanet()
    lengths, weights = network.to_sparse("length"), nr.similarity(network, "length").to_sparse()
    assert (weights.max(), np.median(weights.data)) == pytest.approx((1, 0.8))
    assert np.corrcoef(np.log(weights.data), lengths[*weights.nonzero()])[0, 1] == pytest.approx(-1)
    assert_allclose(nr.similarity(lattice(4).to_sparse() * 5).to_sparse().data, 1)
    with pytest.raises(nr.NetworkError, match="no attribute 'metres'"):
        nr.similarity(network, "metres")


def test_rounds_that_end_unsettled_say_so(monkeypatch):
    monkeypatch.setattr(upton, "fit_plain", lambda *given: fit_plain(*given, rounds=1))
    with pytest.warns(nr.ConvergenceWarning, match="still changing"):
        fit = nr.node_glm(
            "y ~ vary(1) + vary(a)", DATA, NETWORK, family="nb", smoothing="loop"
        ).fit()
    assert "still changing" in str(fit.summary())


@pytest.mark.parametrize(
    ("options", "is_reml"),
    [
        ({}, True),
        ({"smoothing": "auto"}, True),
        ({"smoothing": {"vary(1)": 2}}, True),
        ({"smoothing": "loop"}, False),
        ({"smoothing": 2}, False),
        ({"penalty": "predictor"}, False),
        ({"max_rank": 50}, False),
        ({"selection": {}}, False),
        ({"hot_smoothing": 1, "hot_zone": True}, False),
    ],
)
@pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
def test_an_argument_of_uptons_method_chooses_it(options, is_reml):
    fit = nr.node_glm("y ~ vary(1)", DATA, NETWORK, family="nb", **options).fit()
    assert (fit.ranks["vary(1)"] == 120) == is_reml
