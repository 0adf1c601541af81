"""A crawl through two functions: requests, failures and resuming."""

import pickle
import sqlite3
import time

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from netreg import progress
from tests.crawls import Service, assert_same_crawl, messy_edges

EDGES = messy_edges()
POPULATION = np.arange(120) * 7 + 3
WALK = {"size": 25, "design": "mhrw", "starts": 3, "population": POPULATION}


@pytest.mark.parametrize("design", ["srs", "snowball", "mhrw"])
@pytest.mark.parametrize("kind", [{}, {"weighted": True, "text": True}])
def test_functions_give_the_sample_of_the_network_and_are_asked_once(design, kind):
    service = Service(messy_edges(**kind))
    network = nr.Network.from_edges(service.edges)
    options = {"size": 25, "design": design, "starts": 3, "seed": 4}
    sample = nr.crawl(service.pair, population=network.nodes, **options)
    assert_same_crawl(sample, nr.crawl(network, **options))
    assert set(service.calls.values()) == {1}
    assert sample.n_requests == len(service.calls)


def test_no_list_is_asked_for_that_the_fit_does_not_need():
    service = Service(EDGES)
    sample = nr.crawl(service.pair, POPULATION[:10])
    needed = [("followers", node) for node in sample.sampled]
    assert set(service.calls) == {*needed, *(("followees", i) for i in sample.needed_covariates)}


def test_one_function_twice_is_an_undirected_network():
    service = Service(pd.concat([EDGES, EDGES.set_axis(["target", "source"], axis=1)]))
    sample = nr.crawl((service.followees, service.followees), POPULATION[:10])
    assert_same_crawl(sample, nr.crawl(nr.Network.from_edges(EDGES, None, False), POPULATION[:10]))
    assert sample.n_requests == len(sample.needed_covariates)


def test_a_database_gets_plain_ids():
    base = sqlite3.connect(":memory:")
    EDGES.to_sql("edges", base)

    def query(text):
        return lambda node: (row[0] for row in base.execute(text, [node]))

    inward = query("select source from edges where target = ?")
    outward = query("select target from edges where source = ?")
    assert_same_crawl(nr.crawl((inward, outward), POPULATION[:9]), nr.crawl(EDGES, POPULATION[:9]))
    base.close()


@pytest.mark.parametrize("at", [0, 7, 60])
@pytest.mark.parametrize(
    ("failure", "raised"),
    [(TimeoutError("slow"), nr.CrawlError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_crawl_that_stops_keeps_its_answers_and_resumes(at, failure, raised):
    service = Service(EDGES)
    service.failures[at] = failure
    with pytest.raises(raised, match=r"error\.crawl\.resume\(\)") as caught:
        nr.crawl(service.pair, **WALK)
    sample = caught.value.crawl
    assert failure in (caught.value, caught.value.__cause__)
    assert (sample.finished, sample.n_requests) == (False, at + 1)
    with pytest.raises(nr.NetworkError, match="not finished"):
        nr.sar("y ~ W(y)", pd.DataFrame(), sample)
    assert sample.resume() is sample
    assert_same_crawl(sample, nr.crawl(EDGES, **WALK))
    assert set(service.calls.values()) == {1}


def test_a_limited_crawl_goes_on_in_instalments_and_survives_pickling():
    first, second = Service(EDGES), Service(messy_edges(seed=1))
    source = {"a": first.pair, "b": (lambda i: second.followers(i), lambda i: second.followees(i))}
    with pytest.raises(nr.CrawlError, match="max_requests") as caught:
        nr.crawl(source, max_requests=30, **WALK)
    sample = pickle.loads(pickle.dumps(caught.value)).crawl
    with pytest.raises(nr.NetworkError, match="has no source"):
        sample.resume()
    with pytest.raises(nr.NetworkError, match="began on the networks 'a', 'b'"):
        sample.resume(first.pair)
    with pytest.raises(nr.CrawlError):
        sample.resume(source, max_requests=20)
    assert first.calls.total() + second.calls.total() == sample.n_requests == 50
    assert_same_crawl(sample.resume(), nr.crawl({"a": EDGES, "b": second.edges}, **WALK))
    assert set(first.calls.values()) == set(second.calls.values()) == {1}


def test_a_generator_that_fails_halfway_leaves_no_partial_list():
    service, failures = Service(EDGES), [ConnectionError()]

    def followees(node):
        for count, other in enumerate(service.followees(node)):
            if count and failures:
                raise failures.pop()
            yield other

    with pytest.raises(nr.CrawlError, match="followees of 3 failed") as caught:
        nr.crawl((service.followers, followees), POPULATION[:9])
    assert_same_crawl(caught.value.crawl.resume(), nr.crawl(EDGES, POPULATION[:9]))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "returned None"),
        ("17", "a str"),
        (17, "a int"),
        ([(17,)], r"\(17,\), which is no id like 3"),
        (["17"], "no id like 3"),
        ([{"id": 17}], "no id like 3"),
        ([np.nan], "no id like 3"),
        ({17: -1}, "the weight -1"),
        ({17: {"weight": 1}}, "the weight"),
    ],
)
def test_an_answer_that_is_no_list_of_ids(answer, message):
    with pytest.raises(nr.CrawlError, match=message):
        nr.crawl((lambda node: [], lambda node: answer), [3])


def test_lists_that_are_cut_short_are_noticed():
    service = Service(EDGES)
    with pytest.warns(nr.DataWarning, match="disagree on .* every page"):
        nr.crawl((lambda node: service.followers(node)[:1], service.followees), POPULATION[:40])


def test_exchanged_functions_and_a_missing_population():
    service = Service(EDGES)
    with pytest.raises(nr.NetworkError, match=r"order \(followers, followees\)"):
        nr.crawl(service.pair[::-1], [3])
    with pytest.raises(nr.NetworkError, match="population="):
        nr.crawl(service.pair, size=3)
    assert not service.calls


def test_the_bar_counts_the_lists(capsys, monkeypatch):
    monkeypatch.setenv("NETREG_PROGRESS", "1")
    monkeypatch.setattr(progress, "DELAY", 0.01)
    pair = (lambda i: time.sleep(0.1) or [i - 1], lambda i: [i + 1])
    nr.crawl(pair, range(0, 70, 10))
    assert "/7 [" in capsys.readouterr().err


def test_a_design_that_runs_dry_resumes_with_a_smaller_size():
    ring = (lambda node: [(node - 1) % 50], lambda node: [(node + 1) % 50])
    with pytest.raises(nr.NetworkError, match="more than the 50 nodes") as caught:
        nr.crawl(ring, size=60, design="snowball", population=[0])
    sample = caught.value.crawl.resume(size=20)
    assert (len(sample.sampled), sample.n_requests) == (20, 100)
