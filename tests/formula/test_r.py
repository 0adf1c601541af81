"""Operators and functions against their values in R 4.2, with its package splines."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import netreg as nr
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression, unparse
from netreg.formula.internals import unwrapped
from netreg.formula.names import Namespace
from netreg.network.alignment import align
from tests.problems import random_adjacency

X = [0.3, 1.7, 2.2, 3.9, 4.1, 5.5, 6.0, 7.25, 8.8, 9.4, 2.9, 6.6]
NEW = [-1, 0.3, 5, 11]
WHOLE = {"a": [0, 1, 2, 3, -1], "b": [2, 2, 0, 4, 1], "z": list("pqprq")}


def evaluator(columns, state=None, **scope):
    table = pd.DataFrame(columns)
    return Evaluator(Namespace.of(align(table, {"W": 1 - np.eye(len(table))}), scope), None, state)


def value_of(text, columns, **scope):
    """Through the standard spelling, as a formula goes."""
    return evaluator(columns, **scope).raw(parse_expression(unparse(parse_expression(text))))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a & b", [0, 1, 0, 1, 1]),
        ("(a - 1) | (b - 2)", [1, 0, 1, 1, 1]),
        ("~a", [1, 0, 0, 0, 0]),
        ("!a", [1, 0, 0, 0, 0]),
        ("!!a", [0, 1, 1, 1, 1]),
        ("!a == 1", [1, 0, 1, 1, 1]),
        ("!a & b", [1, 0, 0, 0, 0]),
        ("b & !a - 1 | (a != 0) & !b", [0, 1, 1, 0, 0]),
        ("a %in% c(1, 3)", [0, 1, 0, 1, 0]),
        ("!a %in% c(1, 3) & b", [1, 0, 0, 0, 1]),
        ("2 * a %in% 1:2 + 1", [1, 3, 3, 1, 1]),
        ("-a %in% -1", [0, 1, 0, 0, 0]),
        ("a^2 %in% c(1, 9)", [0, 1, 0, 1, 1]),
        ("a %in% b", [1, 1, 1, 0, 0]),
        ("a %in% c('1', 'x')", [0, 1, 0, 0, 0]),
        ("z %in% c('p', '!', '%in%')", [1, 0, 1, 0, 0]),
        ("ifelse(z %in% 'q', a, 7)", [7, 1, 7, 7, -1]),
        ("3 * a %% 2 + a %/% 2", [0, 3, 1, 4, 2]),
        ("as.numeric(relevel(z, ref='r'))", [2, 3, 2, 1, 3]),
        ("as.numeric(relevel(factor(z), 2))", [2, 1, 2, 3, 1]),
        ("cut(a, c(-2, 0, 3), labels=FALSE)", [1, 2, 2, 2, 1]),
        ("cut(a, c(-2, 0, 3), c('lo', 'hi'), ordered_result=TRUE) > 'lo'", [0, 1, 1, 1, 0]),
        ("as.numeric(factor(z))", [1, 2, 1, 3, 2]),
        ("as.numeric(factor(z, levels=c('r', 'q', 'p')))", [3, 2, 3, 1, 2]),
        ("factor(z, labels=c('u', 'v', 'u')) %in% 'u'", [1, 0, 1, 1, 0]),
        ("factor(z, levels=c('r', 'q', 'p'), labels=c('u', 'v', 'w')) %in% 'u'", [0, 0, 0, 1, 0]),
    ],
)
def test_operators(text, expected):
    assert_array_equal(np.asarray(value_of(text, WHOLE), float), expected)


def test_integers_stay_where_nothing_overflows():
    ids = {"id": [2**60 + k for k in range(4)], "k": [10, 200, 3, 10]}
    assert value_of("np.mod(id, 10)", ids).tolist() == [6, 7, 8, 9]
    assert value_of("digits(k)", ids, digits=lambda k: k.astype(str).str.len()).tolist() == [
        2,
        3,
        1,
        2,
    ]
    assert value_of("np.take(table, k)", ids, table=np.arange(300) * 2).tolist() == [20, 400, 6, 20]
    assert value_of("pmin(k, 10)", ids).dtype == np.int64


def test_a_mask_of_bits_is_warned_of_and_logic_on_text_or_nan_is_refused():
    with pytest.warns(nr.DataWarning, match="np.bitwise_and"):
        assert value_of("a & 2", WHOLE).tolist() == [0, 1, 1, 1, 1]
    with pytest.warns(nr.DataWarning, match="np.bitwise_and"):
        assert value_of("a & 1", WHOLE).tolist() == [0, 1, 1, 1, 1]
    assert value_of("np.bitwise_and(a, 2)", WHOLE).tolist() == [0, 0, 2, 2, 2]
    with pytest.raises(nr.FormulaError, match="compare text with =="):
        value_of("!z", WHOLE)
    with pytest.raises(nr.DataError, match=r"sqrt\(a\) has missing"):
        value_of("!sqrt(a)", WHOLE)


def test_a_negation_may_end_a_formula():
    assert nr.parse("y ~ x + (!a) + !b").terms == ("x", "I(not a)", "I(not b)")
    with pytest.raises(nr.FormulaError, match=r"Write I\(!x\)"):
        nr.parse("y ~ !a + b")


@pytest.mark.parametrize(
    ("text", "levels", "codes"),
    [
        ("cut(x, 3)", "(0.291,3.33];(3.33,6.37];(6.37,9.41]", "111222233313"),
        ("cut(x, 2, dig.lab=5)", "(0.2909,4.85];(4.85,9.4091]", "111112222212"),
        ("cut(x, c(-Inf, 2.2, 6, Inf))", "(-Inf,2.2];(2.2,6];(6, Inf]", "111222233323"),
        (
            "cut(x, c(0, 2.2, 6, 9.4), right=FALSE, include.lowest=TRUE)",
            "[0,2.2);[2.2,6);[6,9.4]",
            "112222333323",
        ),
        (
            "cut(x, quantile(x), include.lowest=TRUE)",
            "[0.3,2.72];(2.72,4.8];(4.8,6.76];(6.76,9.4]",
            "111223344423",
        ),
        (
            "cut(x * 1000, c(0, 1001, 1002, 1e5))",
            "(0,1001];(1001,1002];(1002,1e+05]",
            "1" + "3" * 11,
        ),
    ],
)
def test_cut(text, levels, codes):
    found = (fitted := evaluator({"x": X})).raw(tree := parse_expression(text))
    assert ";".join(found.cat.categories) == levels
    assert "".join(map(str, found.cat.codes + 1)) == codes
    assert (
        evaluator({"x": X[3:7]}, fitted.state.applied()).raw(tree).tolist() == found[3:7].tolist()
    )


@pytest.mark.filterwarnings("ignore:bs.. was continued")
@pytest.mark.parametrize(
    ("text", "at_data", "at_new"),
    [
        (
            "ns(x, df=3)",
            [0, -0.079812153137, -0.0837630433813, 0.104480995082],
            [0.094067326846, 0, 0.438343871808, 3.9114157589],
        ),
        (
            "ns(x, 1)",
            [0, 0.123351342421, 0.167405393286, 0.317189166226],
            [-0.114540532248, 0, 0.414108078128, 0.942756688504],
        ),
        (
            "ns(x, knots=c(3, 6), Boundary.knots=c(1, 9))",
            [0.0770934253125, -0.0707511891623, -0.10020860063, 0.111788164849],
            [0.220266929464, 0.0770934253125, 0.525691584226, 4.14285714286],
        ),
        (
            "ns(x, df=4, intercept=TRUE)",
            [-0.476112093832, 0.153454753762, 0.371990818696, 1.06349350467],
            [-1.06583777175, -0.476112093832, 1.48002730083, 4.9114157589],
        ),
        (
            "bs(x, df=5)",
            [0, 1.06642666411, 1.3585350124, 2.1329607792],
            [-1.42727023428, 0, 2.54729246467, 6.8814967033],
        ),
    ],
)
def test_splines(text, at_data, at_new):
    """Each figure is a row of the basis, times 1, 2, 3 and so on."""
    fitted, tree = evaluator({"x": X}), parse_expression(text)
    basis = unwrapped(fitted.factor(tree)).to_numpy()
    new = unwrapped(evaluator({"x": NEW}, fitted.state.applied()).factor(tree)).to_numpy()
    weights = 1 + np.arange(basis.shape[1])
    assert_allclose(np.vstack([basis[:4], new]) @ weights, at_data + at_new, atol=1e-10)


def test_bs_warns_once_where_it_extrapolates(columbus):
    data, network = columbus
    fit = nr.sar("CRIME ~ W(CRIME) + bs(INC, df=4)", data, network).fit()
    with pytest.warns(nr.DataWarning, match="beyond its bounds of 4.477 and 31.07") as issued:
        assert np.isfinite(fit.predict(data.assign(INC=data["INC"] + 1))).all()
    assert len(issued) == 1


@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_a_basis_that_sums_to_one_fits_beside_an_intercept(spline, columbus, tmp_path):
    data, network, term = *columbus, f"{spline}(INC, df=4)"
    for call, others in ((nr.sar, "W(CRIME)"), (nr.node_glm, "HOVAL")):
        beside, alone = (
            call(f"CRIME ~ {others} + {term}{end}", data, network).fit() for end in ("", " - 1")
        )
        assert len(beside.params) == len(alone.params) == 5
        assert_allclose(beside.fittedvalues, alone.fittedvalues, rtol=1e-6)
        beside.save(path := tmp_path / "fit")
        new = data.assign(INC=data["INC"] * 0.9 + 1)
        assert_allclose(nr.load(path).predict(new), alone.predict(new), rtol=1e-6)
    for formula, count in (
        (f"CRIME ~ W(CRIME) + {term} + W(.)", 8),
        (f"CRIME ~ HOVAL:{term}", 5),
        (f"CRIME ~ {term} * C(CP)", 8),
        (f"CRIME ~ W(CRIME) + {term} | CP", 4),
    ):
        assert len(nr.sar(formula, data, network).fit().params) == count, formula
    durbin = nr.sar(f"CRIME ~ W(CRIME) + {term} + W(.)", data, network).fit()
    assert len(durbin.impacts()) == 9
    assert len(nr.gglm(f"g ~ node({term}, '+')", data, network).fit().params) == 4


@pytest.mark.parametrize("terms", ["ns(x, 3)", "cut(x, 3)", "relevel(z, 'c')", "I(z %in% c('a'))"])
def test_they_are_saved_with_what_they_have_learnt(terms, small, tmp_path):
    data, graph = small[0], random_adjacency(60, seed=3)
    (fit := nr.sar(f"y ~ {terms}", data, graph).fit()).save(path := tmp_path / "fit")
    some = data.iloc[np.resize(np.flatnonzero(data["z"] != "c")[:3], 60)]
    found = nr.load(path).predict(some.reset_index(drop=True))
    assert_allclose(found, fit.predict()[some.index])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mean(a, na.rm=TRUE)", 1),
        ("mean(sqrt(a), na.rm=TRUE)", (1 + 2**0.5 + 3**0.5) / 4),
        ("median(sqrt(a), na.rm=TRUE)", (1 + 2**0.5) / 2),
        ("quantile(sqrt(a), 1, na.rm=TRUE)", 3**0.5),
        ("sd(a, na.rm=FALSE)", 2.5**0.5),
        ("max(sqrt(a), na.rm=TRUE) + min(a, na.rm=TRUE) + sum(a, na.rm=TRUE)", 3**0.5 + 4),
        ("round(a / 3, digits=1)", [0, 0.3, 0.7, 1, -0.3]),
        ("round(ifelse(a > 0, a / 3, 0), 1)", [0, 0.3, 0.7, 1, 0]),
        ("round(ifelse(a > 0, a / 3, 0))", [0, 0, 1, 1, 0]),
    ],
)
def test_the_usual_options_of_summaries_and_of_round(text, expected):
    assert_allclose(value_of(text, WHOLE), expected)


@pytest.mark.parametrize("stored", [int, float, str, "category"])
@pytest.mark.parametrize("test", ['CP == "1"', '"0" != CP', "CP == 1", "CP != 0"])
def test_a_number_equals_the_text_that_spells_it(columbus, stored, test):
    data, network = columbus
    expected = nr.sar("CRIME ~ v", data.assign(v=np.where(data.CP, data.INC, data.X)), network)
    found = nr.sar(f"CRIME ~ ifelse({test}, INC, X)", data.astype({"CP": stored}), network)
    assert found.fit().params.tolist() == pytest.approx(expected.fit().params.tolist())
