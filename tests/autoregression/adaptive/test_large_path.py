"""The probe path against the exact path on the same data, and on networks that only it can fit."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netreg as nr
from tests.influence import formula
from tests.problems import FORMULA, cycles, distance, lattice, with_hubs

pytestmark = pytest.mark.filterwarnings("ignore::netreg.InferenceWarning")

NAMES = ["Intercept", "x", "lambda:Intercept", "lambda:a", "lambda:b"]


def social(n, directed=True):
    return nr.simulate.erdos_renyi(n, 5 / n, directed=directed, seed=1)


def model_of(network, link, beta):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(network.n_nodes, 3)))
    data.columns, params = ["x", "a", "b"], dict(zip(NAMES, [1, 1, *beta], strict=True))
    options = {"influence": formula(link)}
    data["y"] = nr.simulate.response(FORMULA, data, network, params=params, seed=1, **options)
    return nr.sar(FORMULA, data, network, **options)


def assert_agree(probed, exact):
    assert (probed.logdet, exact.logdet, probed.converged) == ("probes", "lu", True)
    assert 0 < probed.numerical_error < 0.05
    assert distance(probed, exact) < 0.1
    assert_allclose([*probed.bse, probed.scale_se], [*exact.bse, exact.scale_se], rtol=0.03)
    error = probed._record.llf_error
    assert probed.llf == pytest.approx(exact.llf, abs=5 * error + 0.02)
    for kind in ("score", "lr"):
        roots = [fit.homogeneity_test(kind).statistic ** 0.5 for fit in (probed, exact)]
        assert roots[0] == pytest.approx(roots[1], abs=0.1)


CASES = {
    "directed, strong": (lambda: social(500), "logit", [1.7, 0.7, -0.4]),
    "undirected, above one": (lambda: social(500, False), "exp", [-1.2, 0.5, -0.3]),
    "lattice, both signs": (lambda: lattice(30), "signed probit", [-0.4, 0.6, -0.3]),
    "followed hubs": (lambda: with_hubs(social(500), 3, 300), "cloglog", [-0.5, 0.5, -0.3]),
    "undirected hubs": (lambda: with_hubs(social(500, False), 2, 300), "signed logit", [-1, 1, 0]),
    "cliques": (lambda: nr.simulate.cliques(900, 3), "probit", [-0.3, 0.3, -0.2]),
    "cycles": (lambda: cycles(900, 9), "logit", [0.5, 0.5, -0.3]),
    "most near zero": (lambda: social(500, False), "exp", [-4, 1.5, -1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_probes_agree_with_the_exact_path(name):
    make, link, beta = CASES[name]
    model = model_of(make(), link, beta)
    assert_agree(model.fit(logdet="probes"), model.fit())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["followed hubs", "lattice, both signs"])
def test_compiled_probes_agree_with_the_exact_path(name, request):
    make, link, beta = CASES[name]
    exact = model_of(make(), link, beta).fit(cov_type="observed")
    request.getfixturevalue("compiled")
    assert_agree(model_of(make(), link, beta).fit(logdet="probes", cov_type="observed"), exact)


def test_links_are_compared_under_the_same_probes():
    model = model_of(lattice(21), "logit", [-0.3, 0.4, -0.2])
    probed, exact = model.compare_links(logdet="probes"), model.compare_links()
    errors = probed.llf - exact.llf
    assert np.ptp(errors) < 0.02 < errors.abs().min()


def test_the_same_call_gives_the_same_result():
    model = model_of(social(2100), "logit", [0, 0.5, -0.3])
    first, second, other = model.fit(), model.fit(), model.fit(seed=1)
    assert first.logdet == "probes"
    assert str(first.summary()) == str(second.summary()) != str(other.summary())


def test_memory_follows_the_edges():
    model = model_of(social(30_000), "exp", [-1.5, 0.4, -0.2])
    tracemalloc.start()
    fit = model.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # a dense array takes 7.2e9
    assert np.all(np.abs(fit.params - [1, 1, -1.5, 0.4, -0.2]) < 4 * fit.bse)
