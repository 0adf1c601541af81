"""Simple random sampling, snowballs and walks."""

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components, shortest_path

import netreg as nr
from netreg.network.sampling.ids import first_by_lot, plain
from tests.crawls import assert_same_crawl, messy_edges

DESIGNS = ["srs", "snowball", "mhrw"]


@pytest.mark.parametrize("ids", [range(12), [f"user{k}" for k in range(12)]])
def test_the_lots_make_all_pairs_equally_likely(ids):
    keys, ids = np.random.default_rng(0).integers(2**63, size=3000), plain(list(ids))
    pairs = [ids.get_indexer(first_by_lot(ids, 2, key)) @ [12, 1] for key in keys]
    counts = np.bincount(pairs, minlength=144)[~np.eye(12, dtype=bool).ravel()]
    assert stats.chisquare(counts).pvalue > 0.001


def test_repeated_ids_draw_one_lot():
    ids = plain(np.arange(1000))
    assert first_by_lot(ids.repeat(50), 30, 1).equals(first_by_lot(ids, 1000, 1)[:30])


@pytest.mark.parametrize("design", DESIGNS)
def test_a_sample_depends_on_the_seed_and_not_on_the_order_of_the_nodes(design):
    edges = messy_edges(text=True)
    first, shuffled, other = (
        nr.crawl(nr.Network.from_edges(table), size=40, design=design, seed=seed)
        for table, seed in ((edges, 1), (edges[::-1], 1), (edges, 2))
    )
    assert_same_crawl(shuffled, first)
    assert len(first.sampled) == 40
    assert set(other.sampled) != set(first.sampled)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_reaches_every_component_and_isolate(design):
    network = nr.simulate.erdos_renyi(80, 0.4 / 80, seed=1)
    assert sorted(nr.crawl(network, size=80, design=design).sampled) == list(range(80))


def test_a_snowball_takes_whole_waves_in_both_directions():
    network = nr.simulate.erdos_renyi(2000, 3 / 2000, seed=1)
    sampled = nr.crawl(network, size=150, design="snowball", starts=1, population=[5]).sampled
    steps = shortest_path(network.to_sparse(), directed=False, unweighted=True, indices=5)
    assert np.all(np.diff(steps[sampled]) >= 0)
    assert set(np.flatnonzero(steps < steps[sampled[-1]])) < set(sampled)


def test_a_walk_follows_edges_and_does_not_favour_high_degrees():
    rng, n = np.random.default_rng(0), 40_000
    stubs = np.repeat(np.arange(n), np.where(np.arange(n) % 2, 5, 15))
    network = nr.Network.from_edges(np.c_[stubs, rng.permutation(stubs)])
    one = nr.crawl(network, size=100, design="mhrw", starts=1)
    assert connected_components(one.induced().to_sparse(), directed=False)[0] == 1
    # A plain walk meets the high degrees 3 times in 4. This one enters them at the rate 3/4 * 1/3
    # from a low degree and 3/4 from a high one, and the low ones at the rate 1/4 from either.
    sampled = nr.crawl(network, size=3000, design="mhrw").sampled
    assert np.mean(sampled % 2 == 0) == pytest.approx(2 / 3, abs=0.035)
