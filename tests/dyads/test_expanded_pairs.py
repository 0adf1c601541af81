"""Every term, family and route against statsmodels on the expanded pairs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.pairs import DIRECTED_TERMS, FAMILIES, UNDIRECTED_TERMS, glm, world, zip_fit

pytestmark = pytest.mark.filterwarnings("ignore:The .* link function does not respect")

POOLS = ["classes", "quadrature", "none"]  # on graphs this small, "auto" is the first or the last
TWO_PARTS = ["poisson", "gaussian", "gamma", "gamma log"]


def assert_same(fit, params, bse, llf, deviance):
    """To 1e-8 on an exact route, and within 0.001 standard errors by quadrature."""
    assert fit.converged
    assert set(fit.params.index) == set(params.index)
    tolerance = 1e-3 if fit.pool == "quadrature" else 1e-8
    unit = bse if fit.pool == "quadrature" else 1
    assert ((fit.params - params) / unit).abs().max(skipna=False) < tolerance
    assert (fit.bse / bse - 1).abs().max(skipna=False) < tolerance
    assert fit.llf == pytest.approx(llf, abs=tolerance, rel=1e-12)
    assert fit.deviance == pytest.approx(deviance, abs=tolerance, rel=1e-12)


def check_one_part(here, terms, family, pools=POOLS, offset=False):
    design = here.design(terms)
    y = here.draw(family, here.predictor(design, -0.3))
    shift = 0.01 * (np.add(*here.ends("u")) - design["Intercept"]) if offset else None
    expected = glm(y, design, family, shift)
    formula = "g ~ " + " + ".join(terms) + " + offset(0.01 * (node(u, '+') - 1))" * offset
    model = here.model(formula, y, family)
    for pool in pools:
        fit = model.fit(pool)
        assert_same(fit, expected.params, expected.bse, expected.llf, expected.deviance)
        assert (fit.nobs, fit.df_resid) == (expected.nobs, expected.df_resid)
        assert fit.scale == pytest.approx(expected.scale, rel=1e-6)
        assert (fit.aic, fit.bic) == pytest.approx((expected.aic, expected.bic_llf), abs=1e-3)
    return fit


def check_two_parts(here, terms, tie_terms, family, pools=POOLS):
    design, tie = here.design(terms), here.design(tie_terms)
    possible = here.draw("logit", here.predictor(tie, 0.7))
    y = possible * here.draw(family, here.predictor(design, 1.0))
    if family == "poisson":
        params, covariance, llf = zip_fit(y, design, tie)
        bse = pd.Series(np.sqrt(np.diag(covariance)), params.index)
        deviance = 2 * (FAMILIES["poisson"].loglike(y, np.maximum(y, 1e-300)) - llf)
    else:
        a, b = glm(y[y != 0], design[y != 0], family), glm(possible, tie, "logit")
        params = pd.concat([a.params, b.params.add_prefix("tie:")])
        bse = pd.concat([a.bse, b.bse.add_prefix("tie:")])
        llf, deviance = a.llf + b.llf, a.deviance + b.deviance
    model = here.model(f"g ~ {' + '.join(terms)} | {' + '.join(['1', *tie_terms])}", y, family)
    for pool in pools:
        assert_same(model.fit(pool), params, bse, llf, deviance)


@st.composite
def worlds_and_terms(draw):
    directed = draw(st.booleans())
    terms = st.sampled_from(UNDIRECTED_TERMS + DIRECTED_TERMS * directed)
    here = world(draw(st.integers(50, 80)), directed, draw(st.integers(0, 2**32 - 1)))
    first, second = (st.lists(terms, min_size=k, max_size=2 + k, unique=True) for k in (1, 0))
    return here, draw(first), draw(second)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@given(worlds_and_terms(), st.booleans())
def test_random_models(family, drawn, offset):
    check_one_part(drawn[0], drawn[1], family, offset=offset)


@pytest.mark.slow
@pytest.mark.parametrize("family", TWO_PARTS)
@given(worlds_and_terms())
def test_random_models_of_two_parts(family, drawn):
    check_two_parts(*drawn, family)


@pytest.mark.parametrize(
    ("term", "directed"),
    [(term, False) for term in UNDIRECTED_TERMS]
    + [(term, True) for term in UNDIRECTED_TERMS + DIRECTED_TERMS],
)
def test_each_term(term, directed):
    terms = list(dict.fromkeys([term, "node(x, '*')"]))
    check_one_part(world(45, directed, 1), terms, "probit")
    check_two_parts(world(45, directed, 2), terms, [term], "poisson")


@pytest.mark.parametrize("family", ["logit", "cloglog", "poisson", "gaussian log"])
@pytest.mark.parametrize("second", ["node.factor(w, '+')", "node(log(u), '+')", "edge(sparse)"])
def test_several_tiles_and_a_quadrature_that_is_not_the_nodes(family, second):
    here = world(330, family == "poisson", 3)
    fit = check_one_part(here, ["node(x, '*')", second], family, ["none", "classes", "quadrature"])
    assert fit.pool == "quadrature"
    assert fit.pairs_visited < fit.nobs


def test_two_parts_on_several_tiles():
    terms = ["node(x, '*')", "node.factor(z, '*')"], ["node(x, '+')"]
    for family in ("poisson", "gamma log"):
        check_two_parts(world(280, False, 4), *terms, family, ["none", "quadrature"])
