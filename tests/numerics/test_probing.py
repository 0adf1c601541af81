"""The layout of a map, and the probes that take its colours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import netreg as nr
from netreg.numerics.periods import Repeated
from netreg.numerics.probing import ProbeSet
from netreg.numerics.weights import SomeRows, shared_map
from tests.problems import (
    cycles,
    delaunay,
    followed_by_rank,
    lattice,
    nearest,
    towns,
    weights_of,
    with_hubs,
)


@pytest.mark.parametrize(
    ("network", "is_map"),
    [
        (lambda: delaunay(12_000), True),
        (lambda: lattice(120), True),
        (lambda: nearest(12_000, 10), True),
        (lambda: towns(12_000), True),
        (lambda: cycles(40_000, 40_000), True),
        (lambda: lattice(50), False),  # it is too small to gain by a layout
        (lambda: nr.simulate.erdos_renyi(20_000, 3 / 20_000, directed=False, seed=1), False),
        (lambda: followed_by_rank(12_000), False),
        (lambda: with_hubs(cycles(40_000, 40_000), 1, 30_000), False),
    ],
)
def test_what_counts_as_a_map(network, is_map):
    assert (shared_map([weights_of(network())]) is not None) == is_map


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize("network", [lambda: delaunay(2000), lambda: nearest(2000, 4)])
def test_renumbering_keeps_the_product_and_brings_neighbours_together(compiled, network, periods):
    base = weights_of(network())
    w = base if periods == 1 else Repeated(base, periods)
    x, order = np.random.default_rng(0).normal(size=w.n), w.layout.order
    assert_allclose(w.renumbered() @ x[order], (w @ x)[order], atol=1e-12)
    assert_array_equal(order[w.layout.places], np.arange(w.n))
    before, after = (own.matrix.tocoo() for own in (w, w.renumbered()))
    assert np.abs(after.row - after.col).mean() < np.abs(before.row - before.col).mean() / 8


@pytest.mark.parametrize("network", [lambda: delaunay(3000), lambda: nearest(3000, 4)])
def test_nodes_within_three_steps_rarely_share_a_colour(compiled, network):
    w = weights_of(network())
    colours, step = w.layout.colours(48), w.matrix + w.matrix.T + sparse.eye_array(w.n)
    i, j = sparse.triu(step @ step @ step, 1).nonzero()
    assert np.mean(colours[i] == colours[j]) < 0.1 / 48
    assert np.ptp(np.bincount(colours)) < 0.5 * w.n / 48


def test_a_crowd_shares_the_colours_evenly(compiled):
    colours = weights_of(nr.simulate.cliques(640, 320)).layout.colours(16)
    assert_array_equal(np.bincount(colours), 40)


def forms(probes, matrix, seed):
    rng = np.random.default_rng(seed)
    blocks = (probes.block(rng, index, np.float64) for index in range(probes.n_blocks))
    return np.concatenate([np.sum(z * (matrix @ z), axis=0) for z in blocks])


@pytest.mark.parametrize("rounds", [2, 3])
@pytest.mark.parametrize("network", [lambda: delaunay(1000), lambda: towns(1000)])
def test_coloured_probes_are_unbiased_and_know_their_error(compiled, network, rounds):
    w = weights_of(network())
    inverse = np.linalg.inv(np.eye(w.n) - 0.85 * w.matrix.toarray())
    probes = ProbeSet([w]).coloured(10, lambda: 0.15)
    probes = probes.with_blocks(rounds * probes.n_blocks // 2) or probes
    draws = [forms(probes, inverse, seed) for seed in range(200)]
    errors = np.array([own.mean() for own in draws]) - np.trace(inverse)
    reported = np.sqrt(np.mean([probes.error(own) ** 2 for own in draws]))
    assert abs(errors.mean()) < 0.25 * reported
    assert errors.std() == pytest.approx(reported, rel=0.25)
    plain = np.sqrt(np.sum(np.triu(inverse + inverse.T, 1) ** 2) / len(draws[0]))
    assert errors.std() < plain / 2


def with_a_city(network):
    """Forty places have one heavy tie each to node 0. By their count alone it is no hub."""
    matrix = network.to_sparse().tolil()
    matrix[1:41, 0] = 30
    return nr.Network(matrix.tocsr())


@pytest.mark.parametrize(
    "networks",
    [
        lambda: [with_hubs(lattice(30), 1, 200)],
        lambda: [with_a_city(lattice(30))],
        lambda: [lattice(30), with_a_city(cycles(900, 900))],
    ],
    ids=["many ties", "heavy ties", "in the smaller of two networks"],
)
def test_a_hub_keeps_the_probes_plain(compiled, networks):
    """Its noise would lie in one colour, and two draws say too little about its size."""
    probes = ProbeSet([weights_of(network) for network in networks()])
    assert probes.coloured(10, lambda: 0.1) is None
    assert probes.improved(0.3, lambda: 0.1, 1).n_blocks == 8


@pytest.mark.parametrize(("seed", "is_map"), [(1, True), (2, False)], ids=["same", "other"])
def test_two_maps_are_one_only_if_their_nodes_lie_in_the_same_places(seed, is_map):
    weights = [weights_of(delaunay(9000)), weights_of(nearest(9000, 8, seed))]
    assert (ProbeSet(weights).coloured(10, lambda: 0.1) is not None) == is_map


@pytest.mark.parametrize("periods", [1, 3])
def test_some_rows_of_a_map_are_renumbered_like_the_whole(compiled, periods):
    """They are the lag of one group, which may be in a panel."""
    base = weights_of(delaunay(2000))
    whole = base if periods == 1 else Repeated(base, periods)
    w, x = SomeRows(whole, np.arange(whole.n) % 3 == 0), np.cos(np.arange(whole.n))
    order = shared_map([w, whole]).order
    assert_allclose(w.renumbered() @ x[order], (w @ x)[order], atol=1e-12)
