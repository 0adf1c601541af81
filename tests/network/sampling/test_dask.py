"""Edges and nodes in Dask DataFrames, on the local scheduler and on a cluster."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream

import netreg as nr
from tests.crawls import assert_same_crawl, assert_same_fit, data_for, messy_edges
from tests.problems import FORMULA, with_hubs

EDGES = messy_edges()
NETWORK = nr.Network.from_edges(EDGES)
DATA = data_for(NETWORK)


def parquet(table, folder):
    dd.from_pandas(table, npartitions=3).to_parquet(folder, write_index=False)
    return dd.read_parquet(folder)


@pytest.mark.parametrize("design", ["srs", "snowball", "mhrw"])
@pytest.mark.parametrize("kind", [{}, {"weighted": True, "text": True}])
def test_parquet_gives_the_sample_of_the_network(design, kind, tmp_path):
    edges, options = messy_edges(**kind), {"size": 25, "design": design, "seed": 4}
    expected = nr.crawl(nr.Network.from_edges(edges), **options)
    assert_same_crawl(nr.crawl(parquet(edges, tmp_path), **options), expected)
    assert_same_crawl(nr.crawl(edges, **options), expected)


@pytest.mark.parametrize("dtype", ["int32", "uint64", "float64", "Int64", "category"])
def test_the_type_of_the_ids_and_the_case_of_the_headers_do_not_matter(dtype):
    edges = EDGES.astype(dtype).set_axis([" Source", "TARGET"], axis=1).assign(day="Monday")
    assert_same_crawl(nr.crawl(dd.from_pandas(edges, 3), size=20), nr.crawl(NETWORK, size=20))


@pytest.mark.parametrize("dtype", ["int64", "uint64"])
def test_ids_of_nineteen_digits_stay_apart(dtype):
    shift = 4 * 10**18
    sample = nr.crawl(dd.from_pandas((EDGES + shift).astype(dtype), 3), NETWORK.nodes[:9] + shift)
    assert (sample.needed - shift).equals(nr.crawl(NETWORK, NETWORK.nodes[:9]).needed)


def test_an_undirected_table_may_list_each_tie_once():
    options = {"size": 20, "design": "snowball", "starts": 2}
    expected = nr.crawl(nr.Network.from_edges(EDGES, directed=False), **options)
    assert_same_crawl(nr.crawl(dd.from_pandas(EDGES, 3), directed=False, **options), expected)


@pytest.mark.slow
def test_a_cluster_crawls_and_reads_the_nodes(tmp_path):
    edges, nodes = parquet(EDGES, tmp_path / "e"), parquet(DATA.reset_index(), tmp_path / "n")
    options = {"size": 50, "design": "snowball"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster), get_task_stream() as tasks:
        sample = nr.crawl(edges, **options)
        fit = nr.sar(FORMULA, nodes, sample, id="node").fit()
    assert tasks.data
    assert_same_crawl(sample, nr.crawl(NETWORK, **options))
    assert_same_fit(fit, nr.sar(FORMULA, DATA, sample).fit())


@pytest.mark.parametrize("formula", ["y ~ W(y) + z + W(log(abs(u)))", "y ~ W(y) + . - y2"])
def test_a_dask_table_of_nodes_by_its_index(formula):
    sample = nr.crawl(NETWORK, size=50)
    fit = nr.sar(formula, dd.from_pandas(DATA, 4), sample).fit()
    assert_same_fit(fit, nr.sar(formula, DATA, sample).fit())


def test_faults_in_a_dask_table_of_nodes(tmp_path):
    sample = nr.crawl(NETWORK, size=50)
    with pytest.raises(nr.FormulaError, match="Did you mean 'wealth'"):
        nr.sar("y ~ W(y) + welth", dd.from_pandas(DATA.assign(wealth=1), 2), sample)
    with pytest.raises(nr.DataError, match=f"no row for 1 node .*: {sample.needed[-1]}"):
        nr.sar(FORMULA, dd.from_pandas(DATA.drop(sample.needed[-1]), 2), sample)
    with pytest.raises(nr.NetworkError, match="id="):
        nr.sar(FORMULA, parquet(DATA.reset_index(), tmp_path), sample)
    with pytest.raises(nr.NetworkError, match="pass id='node'"):
        nr.sar(FORMULA, dd.from_pandas(DATA.reset_index(), 2), sample)
    with pytest.raises(nr.DataError, match=r"data\.compute\(\)"):
        nr.sar(FORMULA, dd.from_pandas(DATA, 2), NETWORK)


def test_faults_in_a_dask_table_of_edges():
    edges = dd.from_pandas(EDGES, 2)
    with pytest.raises(nr.NetworkError, match="Rename yours"):
        nr.crawl(edges.rename(columns={"source": "from"}), [3])
    with pytest.raises(nr.NetworkError, match="are numbers, and such as '3' are not"):
        nr.crawl(edges, ["3"])
    holed = pd.concat([EDGES, pd.DataFrame({"source": [np.nan], "target": [3]})])
    with pytest.raises(nr.NetworkError, match="one end empty and the other at 3"):
        nr.crawl(dd.from_pandas(holed, 2), [3])
    with pytest.raises(nr.NetworkError, match=r"nr\.crawl\(edges"):
        nr.sar(FORMULA, DATA, edges)


def test_a_crawl_through_a_hub_counts_the_nodes_of_the_table():
    matrix = with_hubs(nr.simulate.erdos_renyi(2000, 2 / 2000, seed=1), 1, 900).to_sparse().tocoo()
    edges = dd.from_pandas(pd.DataFrame({"source": matrix.row, "target": matrix.col}), 5)
    count = len(np.union1d(matrix.row, matrix.col))
    with pytest.warns(nr.DataWarning, match=f"covers most of the network: .* of {count:,}"):
        nr.crawl(edges, range(60))


def test_row_numbers_in_a_dask_table_draw_a_warning():
    ends, data = np.c_[0:119, 1:120], DATA.reset_index(drop=True)
    sample = nr.crawl(nr.Network.from_edges(ends), range(1, 90, 3))
    with pytest.raises(nr.NetworkError, match="pass id='user'"):
        nr.sar(FORMULA, dd.from_pandas(data.assign(user=data.index + 1), 2), sample)
    with pytest.warns(nr.DataWarning, match="only 119 rows for 120 nodes"):
        nr.sar(FORMULA, dd.from_pandas(data.drop(7).reset_index(drop=True), 2), sample)
    with pytest.raises(nr.NetworkError, match="no labels"):
        nr.sar(FORMULA, dd.from_pandas(data, 2), nr.crawl(NETWORK.to_sparse(), size=30))
