"""An error about a formula or a family names a next step, and that step works."""

import re

import numpy as np
import pytest

import netreg as nr

CASES = [
    (nr.gglm, "g ~ 1", {"family": "nb"}, 'family="poisson"', "g ~ 1 | 1", {"family": "poisson"}),
    (nr.gglm, "g ~ 1", {"family": "ZIP"}, "with | 1", "g ~ 1 | 1", {"family": "poisson"}),
    (nr.gglm, "g ~ 1", {"family": "hurdle"}, '"gamma"', "g ~ 1 | 1", {"family": "gamma"}),
    (nr.gglm, "g ~ node('x', '+')", {}, "Write x without the quotes", "g ~ node(x, '+')", {}),
    (nr.gglm, "g ~ node.match('club')", {}, "Write club without", "g ~ node.match(club)", {}),
    (nr.gglm, "g ~ edge('near')", {}, "write edge(near)", "g ~ edge(near)", {}),
    (nr.sar, "y ~ C('club')", {}, "Write club without", "y ~ C(club)", {}),
    (nr.sar, "y ~ log('a b')", {}, "Write `a b` without", "y ~ log(`a b`)", {}),
    (nr.sar, "y ~ arcsinh(x)", {}, "write np.arcsinh(", "y ~ np.arcsinh(x)", {}),
    (nr.sar, "y ~ logg(x)", {}, "Did you mean 'log'?", "y ~ log(x)", {}),
    (nr.sar, "y ~ as.integer(x)", {}, "as.numeric(x)", "y ~ as.numeric(x)", {}),
    (nr.sar, "y ~ s(x)", {}, "write ns(x, 4)", "y ~ ns(x, 4)", {}),
    (nr.sar, "y ~ w(y) + x", {}, "own name: 'W'", "y ~ W(y) + x", {}),
    (nr.sar, "y ~ halve(x)", {}, "must be defined where the formula is used", "y ~ half(x)", {}),
    (nr.node_glm, "y ~ x", {"family": "quasipoisson"}, "negative_bin", "y ~ x", {"family": "nb"}),
    (nr.node_glm, "y ~ W(y)", {"family": "poisson"}, "vary(1)", "y ~ vary(1)", {"family": "nb"}),
]


@pytest.fixture
def inputs():
    data, network = nr.datasets.karate()
    x = 1 + np.arange(34.0) % 7
    return data.assign(x=x, y=np.arange(34) % 5, **{"a b": x}), network


@pytest.mark.parametrize(("model", "wrong", "options", "advice", "right", "others"), CASES)
def test_the_advice_works(inputs, model, wrong, options, advice, right, others):
    near, half = np.eye(34, k=1) + np.eye(34, k=-1), lambda x: x / 2  # noqa: F841
    with pytest.raises(nr.NetregError) as error:
        model(wrong, *inputs, **options)
    assert advice in str(error.value)
    assert "with a dict" not in str(error.value)
    assert model(right, *inputs, **others).fit().converged


def test_a_lagged_count_is_sent_to_a_model_that_takes_it(inputs):
    with pytest.raises(nr.FormulaError, match=r"no family=.*write (log1p\(y\) ~ W\(log1p\(y\)\)),"):
        nr.node_glm("y ~ W(y) + x", *inputs, family="poisson")
    assert nr.sar("log1p(y) ~ W(log1p(y)) + x", *inputs).fit(cov_type="robust").converged


@pytest.mark.parametrize(
    ("model", "formula", "family"),
    [
        (nr.gglm, "g ~ 1", "nb"),
        (nr.gglm, "g ~ 1", "quasibinomial"),
        (nr.node_glm, "y ~ x", "quasipoisson"),
        (nr.node_glm, "I(y > 1) ~ x", "quasibinomial"),
    ],
)
def test_the_advised_family_has_the_advised_errors(inputs, model, formula, family):
    with pytest.raises(nr.EstimationError) as error:
        model(formula, *inputs, family=family)
    other, cov_type = re.search(r'"(\w+)",? with fit\(cov_type="(\w+)"', str(error.value)).groups()
    assert model(formula, *inputs, family=other).fit(cov_type=cov_type).cov_type == cov_type
