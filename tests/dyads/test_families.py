"""Laws, links and quadrature rules."""

import numpy as np
import pytest
from scipy import special

from netreg.dyads.families.table import FamilySpec
from netreg.numerics.links import CompiledLogit, Logit
from netreg.numerics.quadrature import gauss_rule

FAMILIES = [
    *(FamilySpec("binomial", link, False) for link in ("logit", "probit", "cloglog")),
    *(FamilySpec("poisson", "log", two_parts) for two_parts in (False, True)),
    *(FamilySpec("gaussian", link, False) for link in ("identity", "log")),
    *(FamilySpec("gamma", link, True) for link in ("inverse", "log", "identity")),
]


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("spec", FAMILIES, ids=str)
def test_derivatives(spec, tied):
    """A wrong observed curvature would only slow the search, so no fit would show it."""
    eta = {0: np.linspace(0.2 if spec.name == "gamma" else -3, 2, 7), 1: np.linspace(4, -3, 7)}

    def loss(at):
        return spec.family.tie(np.full(7, 3.0), at) if tied else spec.family.zero(at)

    here = loss(eta)
    for a in here.first:
        up, down = (loss(eta | {a: eta[a] + step}) for step in (1e-5, -1e-5))
        np.testing.assert_allclose((up.value - down.value) / 2e-5, here.first[a], 1e-6, 1e-8)
        for b in here.first:
            second = here.second.get((min(a, b), max(a, b)), 0)
            np.testing.assert_allclose((up.first[b] - down.first[b]) / 2e-5, second, 1e-6, 1e-8)


@pytest.mark.parametrize("link", [Logit(), CompiledLogit()])
@pytest.mark.parametrize("top", [-5, 600, 900])
def test_the_logit_keeps_its_precision_in_both_tails(link, top):
    eta = np.append(np.linspace(-600, top, 500), np.linspace(-12, -5, 500)).reshape(20, 50)
    with np.errstate(all="ignore"):
        found = link.zero(eta)
    exact = np.logaddexp(0, eta), special.expit(eta), special.expit(eta) * special.expit(-eta)
    np.testing.assert_allclose(found, exact, rtol=2e-15)


def test_a_gauss_rule_sums_polynomials():
    x, y = np.random.default_rng(0).exponential(size=(2, 5000))
    (points,), weights = gauss_rule([x], 6)
    assert weights @ points**11 == pytest.approx(np.sum(x**11))
    assert weights @ points**14 != pytest.approx(np.sum(x**14))
    (a, b, c), weights = gauss_rule([x, x + y, np.round(y) % 3], 6)
    assert len(weights) == 6 * 6 * 3
    assert weights @ (a**5 * b**4 * c**7) == pytest.approx(
        x**5 @ ((x + y) ** 4 * (np.round(y) % 3) ** 7)
    )
