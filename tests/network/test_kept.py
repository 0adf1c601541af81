"""A network keeps what a fit has learnt of its edges."""

import gc
import pickle
import weakref

import numpy as np
import pytest

import netreg as nr
from netreg.network.normalise import weight_matrix
from netreg.numerics import products
from tests.problems import FORMULA, draw_large


@pytest.fixture
def problem():
    network = nr.simulate.erdos_renyi(3000, 0.002, seed=1)
    return draw_large(network, 0.4), nr.Network.from_edges(network.edges(), range(3000), True)


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)], ids=["same", "reversed"])
def test_the_edges_are_looked_up_once_for_many_formulas(problem, monkeypatch, rows):
    (data, network), calls, look_up = problem, [], products.square_diagonal
    monkeypatch.setattr(products, "square_diagonal", lambda a: calls.append(1) or look_up(a))
    for formula in (FORMULA, "y ~ W(y) + x + W(x)", "x ~ W(x) + y"):
        nr.sar(formula, data[rows], network).fit()
    assert len(calls) == 1


def test_a_fit_does_not_depend_on_earlier_ones(problem):
    data, network = problem
    gaps, other = (
        data.assign(x=data.x.mask(data.index % 9 == 0)),
        data.sample(frac=1, random_state=0),
    )
    calls = [
        (data, {}),
        (gaps, {"missing": "drop"}),
        (other, {}),
        (data, {"normalize": "spectral"}),
    ]
    for table, options in calls * 2:
        with nr.errors.collected_warnings():
            used, fresh = (
                nr.sar(FORMULA, table, own, **options).fit()
                for own in (network, pickle.loads(pickle.dumps(network)))
            )
        assert used.params.equals(fresh.params)
        assert used.bse.equals(fresh.bse)


@pytest.mark.parametrize("normalize", ["row", "spectral", "none"])
def test_nothing_outlives_the_network_or_travels_with_it(normalize):
    network = nr.simulate.erdos_renyi(300, 0.02, seed=1)
    size = len(pickle.dumps(network))
    kept = weakref.ref(weight_matrix(network, normalize))
    gc.collect()
    assert kept() is weight_matrix(network, normalize)
    assert len(pickle.dumps(network)) == size
    del network
    gc.collect()
    assert kept() is None


def test_one_network_under_two_names_is_two_networks(problem):
    data, network = problem
    data = data.assign(z=np.random.default_rng(5).normal(size=3000))
    fits = [
        nr.sar("cbind(y, z) ~ W(y) + V(z) + x", data, {"W": network, "V": second}).fit()
        for second in (network, pickle.loads(pickle.dumps(network)))
    ]
    assert fits[0].params.equals(fits[1].params)
    assert fits[0].impacts().equals(fits[1].impacts())


def test_the_degrees_that_a_caller_gets_are_a_copy(problem):
    network = problem[1]
    first = network._degree("in")
    first += 1
    assert network.degree("in").sum() == network.n_edges
