import contextlib
import dataclasses
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netreg as nr


@pytest.mark.parametrize(
    ("formula", "responses", "terms", "intercept"),
    [
        ("y ~ W(y) + x1 + x2", ["y"], ["W(y)", "x1", "x2"], True),
        ("log( y )~W(log(y))-1", ["log(y)"], ["W(log(y))"], False),
        ("y ~ 0 + friends(y) + fans(y)", ["y"], ["friends(y)", "fans(y)"], False),
        ("y ~-1+x", ["y"], ["x"], False),
        ("y ~ x + 0", ["y"], ["x"], False),
        ("y ~ x + -1", ["y"], ["x"], False),
        ("y ~ 1", ["y"], [], True),
        ("y ~ a:b + c\n + a", ["y"], ["c", "a", "a:b"], True),
        ("y ~ (a + b + c)^2 - a:c", ["y"], ["a", "b", "c", "a:b", "b:c"], True),
        ("y ~ a/b", ["y"], ["a", "a:b"], True),
        ("y ~ W(x) + W( x )", ["y"], ["W(x)"], True),
        ("y ~ I(2*x^2 + 1)", ["y"], ["I(2 * x ** 2 + 1)"], True),
        ("y ~ {x^2}", ["y"], ["I(x ** 2)"], True),
        ("y ~ I(z == 'a^b')", ["y"], ["I(z == 'a^b')"], True),
        ("y ~ scale(x, center=FALSE)", ["y"], ["scale(x, center=False)"], True),
        ("`a b` ~ log(`pc.turnout`) + log(x.1)", ["`a b`"], ["log(pc.turnout)", "log(x.1)"], True),
        ("y ~ C(class) + log(`a^b`)", ["y"], ["C(class)", "log(`a^b`)"], True),
        ("cbind(y1, log(y2)) ~ x", ["y1", "log(y2)"], ["x"], True),
        ("y1 + y2 ~ x", ["y1", "y2"], ["x"], True),
        ("lambda ~ degree", ["lambda"], ["degree"], True),
        ("~ x", [], ["x"], True),
        ("y ~ . - x", ["y"], ["."], True),
    ],
)
def test_parse(formula, responses, terms, intercept):
    spec = nr.parse(formula)
    assert (list(spec.responses), list(spec.terms), spec.intercept) == (responses, terms, intercept)
    assert nr.parse(str(spec)) == spec


def test_parts_and_options():
    spec = nr.parse('lambda ~ degree + x | link="exp", signed=TRUE')
    assert (spec.terms, dict(spec.options)) == (("degree", "x"), {"link": "exp", "signed": True})
    assert nr.parse(str(spec)) == spec
    first, second = nr.parse("g ~ node.factor(z,'+') - 1 | 1").parts
    assert (first.terms, first.intercept) == ((("node.factor(z, '+')",),), False)
    assert (second.terms, second.intercept) == ((), True)


def test_a_spec_is_frozen_and_stands_in_for_the_text(columbus):
    spec = nr.parse("CRIME~W(CRIME)+INC")
    with pytest.raises(dataclasses.FrozenInstanceError):
        spec.responses = ("x",)
    assert repr(spec) == "FormulaSpec('CRIME ~ W(CRIME) + INC')"
    assert {spec: 1}[pickle.loads(pickle.dumps(spec))] == 1
    from_text = nr.sar(str(spec), *columbus).fit()
    assert nr.SAR.from_formula(spec, *columbus).fit().params.equals(from_text.params)


@pytest.mark.parametrize(
    ("formula", "token", "message"),
    [
        ("y ~ x1 x2", "x2", "operator such as \\+ is missing"),
        ("y ~ x + * z", "*", "term is missing"),
        ("y ~ x +", "+", "term must follow"),
        ("y ~", "~", "Nothing follows"),
        ("y ~ x ~ z", "~", "one ~"),
        ("y ~ W(y + x", "W(y + x", "Expected: \\)"),
        ("y ~ (a + b", "(", "matching"),
        ("y ~ a + b)", ")", "matching"),
        ("y ~ a $ b", "$", "not an operator"),
        ("y ~ a + log(x +) + b", "log(x +)", "cannot be read"),
        ("y ~ I(a > 1 & b < 2)", "I(a > 1 & b < 2)", "each comparison in brackets"),
        ("y ~ x %in% g", "%in", "Write x:g"),
        ("y ~ a + 2:x", "2", "number cannot"),
        ("y / n ~ x", "/", "I\\(...\\)"),
        ("y ~ (x | g)", "|", "inside brackets"),
        ("y ~ x | link=exp", "link=exp", "text in quotes"),
    ],
)
def test_a_syntax_error_points_at_the_token(formula, token, message):
    with pytest.raises(nr.FormulaError, match=message) as caught:
        nr.parse(formula)
    *_, source, carets = str(caught.value).splitlines()
    assert source.strip() == formula
    assert source[carets.index("^") : len(carets)] == token


@pytest.mark.parametrize("formula", ["", "y + x", None, 3])
def test_not_a_formula(formula):
    with pytest.raises(nr.FormulaError, match=r"y ~ W\(y\) \+ x"):
        nr.parse(formula)


PIECES = [*"ab.012+-*/:^|()`'={}%, ", "W(", "log(", "%in%", " + ", " + b"]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_is_refused_or_prints_as_it_parses(text):
    spec = None
    with contextlib.suppress(nr.FormulaError):
        spec = nr.parse(f"y ~ a{text}")
    assert spec is None or nr.parse(str(spec)) == spec


@pytest.mark.parametrize(
    "term", ["f(1:n, '+')", "f(0:(n - 1))", "f(2 * (1:n))", "f(x[1:3], {1: 2})"]
)
def test_a_range_keeps_its_spelling(term):
    assert nr.parse(f"g ~ {term}").terms == (term,)
