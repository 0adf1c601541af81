"""The likelihood-ratio test, and the pairs of fits that it refuses."""

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from netreg.dyads import lr_test
from tests.problems import draw_large, lattice
from tests.processes import GRAPHS, N, table

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")
LABELLED = {name: pd.DataFrame(g, list(range(N)), list(range(N))) for name, g in GRAPHS.items()}
SIGNED = "lambda ~ u | signed=True"


def fit(formula, data=None, graphs=LABELLED, **options):
    return nr.sar(formula, table() if data is None else data, graphs, **options).fit("qmle")


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        (("y ~ x", {}), ("y ~ A(y) + x + z", {"error": "B"}), 4),
        (("y ~ A(y) + I(x + v)", {}), ("y ~ B(y) + A(y) + scale(x) + v", {}), 2),
        (("y ~ A(y) + offset(2 * x)", {}), ("y ~ A(y) + x", {}), 1),
        (("y ~ x", {"error": "A"}), ("y ~ A(y) + x", {"error": "A"}), 1),
        (("y ~ x + v - 1", {"error": "A"}), ("y ~ A(y) + x + v + A(x) + A(v) - 1", {}), 2),
        (("y ~ A(y) + x", {}), ("y ~ A(y) + x + v", {"influence": SIGNED}), 2),
        (("y ~ A(y) + x", {"influence": SIGNED}), ("y ~ A(y) + x + v", {"influence": SIGNED}), 1),
        (("cbind(y, t) ~ A(t) + x", {}), ("cbind(y, t) ~ A(y) + A(t) + x", {}), 2),
    ],
)
def test_nested_autoregressions_in_any_order_of_rows(small, large, df):
    small = fit(small[0], table().sample(frac=1, random_state=0), **small[1])
    large = fit(large[0], **large[1])
    test = large.lr_test(small)
    assert test == small.lr_test(large)
    assert (test.statistic, test.df) == (pytest.approx(2 * (large.llf - small.llf)), df)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("t ~ x"), "different data: the values of their responses"),
        (lambda: fit("y ~ x", table(seed=1)), "different data"),
        (lambda: fit("y ~ x", table()[1:], GRAPHS["A"][1:, 1:].copy()), "69 and 70 nodes"),
        (lambda: fit("y ~ u"), "cannot reproduce 'u'"),
        (lambda: fit("y ~ x", table().assign(x=table().x[::-1].to_numpy())), "reproduce 'x'"),
        (lambda: fit("y ~ I(u + 1.7e9)"), "cannot reproduce 'I"),
        (lambda: fit("y ~ x + offset(e)"), "the offset"),
        (lambda: fit("y ~ B(y) + x"), r"B\(y\) in the same network"),
        (lambda: fit("y ~ A(y) + x", normalize="none"), "in the same network"),
        (lambda: fit("y ~ x", error="A"), r"A\(error\)"),
        (lambda: fit("y ~ v + A(y) + scale(x)"), "the same model"),
        (
            lambda: nr.sar("y ~ A(y) + x", table(), GRAPHS).fit("lse"),
            'needs two likelihoods.*method="qmle"',
        ),
        (lambda: nr.gglm("g ~ 1", *nr.datasets.karate()).fit(), "another one only"),
    ],
)
@pytest.mark.filterwarnings("ignore::netreg.DataWarning")
def test_refusals(other, message):
    with pytest.raises(nr.NetregError, match=message):
        fit("y ~ A(y) + x + v").lr_test(other())


@pytest.mark.slow
def test_the_fits_own_probes_do_not_enter_the_ratio():
    network = lattice(30)
    data = draw_large(network, 0.8).assign(v=np.random.default_rng(5).normal(size=900))

    def ratio(logdet, influence):
        small = nr.sar("y ~ W(y) + x", data, network).fit(logdet=logdet, seed=1)
        large = nr.sar("y ~ W(y) + x + v", data, network, influence=influence)
        return large.fit(logdet=logdet, seed=2).lr_test(small).statistic ** 0.5

    for influence in (None, "lambda ~ x"):
        assert ratio("probes", influence) == pytest.approx(ratio("lu", influence), abs=0.05)


def test_graph_glms():
    data, network = nr.datasets.karate()
    data["age"] = np.arange(34.0)

    def of(terms, rows=data, **options):
        return nr.gglm(f"g ~ {terms}", rows, network, **options).fit()

    small, large = of("node.match(club)", data[::-1]), of("node.factor(club, '*') + node(age, '+')")
    test = large.lr_test(small)
    assert (test.statistic, test.df) == (pytest.approx(small.deviance - large.deviance), 2)
    for other, message in [
        (of("node(age, '*')"), "not nested"),
        (of("1", family="poisson"), "the family"),
        (of("1", prior=(0, 100)), "no prior"),
        (nr.gglm("g ~ 1", data, large.simulate(seed=1)).fit(), "their ties"),
    ]:
        with pytest.raises(nr.NetregError, match=message):
            large.lr_test(other)


def test_graph_glms_with_many_levels_and_pairs():
    network = nr.simulate.erdos_renyi(1000, 0.05, seed=1)
    data = pd.DataFrame({"fine": np.arange(1000) % 250, "other": np.arange(1000) % 3})
    large, small, other = (
        nr.gglm(f"g ~ node.factor({z}, '+')", data, network).fit()
        for z in ("fine", "fine % 5", "other")
    )
    assert large.lr_test(small).df == 245
    with pytest.raises(nr.EstimationError, match="not nested"):
        large.lr_test(other)


def test_a_term_of_a_few_pairs_is_not_overlooked(monkeypatch):
    monkeypatch.setattr(lr_test, "_PAIRS", 100)
    edges = nr.simulate.erdos_renyi(1000, 0.01, seed=1).to_sparse().tolil()
    edges[998, 999] = edges[997, 998] = 1
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 2)), columns=["a", "b"])
    data["club"] = data.index >= 997
    club, both, other = (
        nr.gglm(f"g ~ {terms}", data, nr.Network(edges)).fit()
        for terms in ("node(club, '*')", "node(club, '*') + sender(a)", "sender(a) + sender(b)")
    )
    assert both.lr_test(club).df == 1
    with pytest.raises(nr.EstimationError, match="not nested"):
        other.lr_test(club)


def test_penalised_fits_are_refused(columbus):
    small, large = (nr.node_glm(f"CRIME ~ vary(1, k={k})", *columbus).fit() for k in (3, 5))
    with pytest.raises(nr.EstimationError, match="no chi-squared distribution"):
        large.lr_test(small)
