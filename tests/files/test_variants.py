"""However a node table and an edge list were saved, they give the same fit."""

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from tests.saving import VARIANTS, written

FORMULA = "y ~ W(y) + x + kind"
IDS = {
    "numbers": list(range(1, 31)),
    "text": ["007", "7", "NA", "null", "01001", "Zürich", *(f"n{k}" for k in range(24))],
    "account numbers": [1234567890123456780 + k for k in range(30)],
}


def tables(ids):
    rng, ids = np.random.default_rng(0), np.array(IDS[ids], object)
    nodes = pd.DataFrame(rng.normal(size=(30, 2)) * [1, 1000], columns=["y", "x"])
    nodes = nodes.assign(kind=["a", "é"] * 15).set_axis(pd.Index(list(ids), name="id"))
    source, target = np.nonzero((rng.random((30, 30)) < 0.15) & ~np.eye(30, dtype=bool))
    keep = (source != 29) & (target != 29)  # an isolate
    edges = pd.DataFrame({"source": list(ids[source]), "target": list(ids[target])})[keep]
    return nodes, edges.assign(weight=rng.uniform(0.5, 2, len(edges)))


def assert_same_fit(ids, nodes_file, edges_file):
    nodes, edges = tables(ids)
    expected = nr.sar(FORMULA, nodes, edges).fit("lse")
    found = nr.sar(FORMULA, nr.read_nodes(nodes_file), edges_file).fit("lse")
    assert found.resid.index.tolist() == IDS[ids]
    pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-11)


@pytest.mark.parametrize("ids", ["numbers", "text"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_text(variant, ids, tmp_path):
    nodes, edges = tables(ids)
    texts = {"nodes.csv": nodes.to_csv(), "edges.csv": edges.to_csv(index=False)}
    files = [written(tmp_path, VARIANTS[variant](text), name) for name, text in texts.items()]
    assert_same_fit(ids, *files)


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("kind", ["csv", "parquet", "excel", "stata"])
def test_other_formats(kind, ids, tmp_path):
    files = [tmp_path / f"{name}.{'xlsx' if kind == 'excel' else kind}" for name in "ne"]
    for table, file in zip(tables(ids), files, strict=True):
        table = table.reset_index(drop=table.index.name is None)
        if ids == "account numbers" and kind in ("excel", "stata"):  # which have no such numbers
            table = table.astype(dict.fromkeys({"id", "source", "target"} & set(table), str))
        options = {"write_index": False, "version": 118} if kind == "stata" else {"index": False}
        getattr(table, f"to_{kind}")(file, **options)
    assert_same_fit(ids, *files)


@pytest.mark.parametrize("spelling", ["{}.0", "{},0", "{:.18e}", " {} "])
def test_one_matches_one_point_zero(spelling, tmp_path):
    nodes, edges = tables("numbers")
    edges["target"] = edges["target"].map(spelling.format)
    text = edges.to_csv(index=False, sep=";" if "," in spelling else ",")
    assert_same_fit("numbers", written(tmp_path, nodes.to_csv()), written(tmp_path, text, "e.csv"))


@pytest.mark.parametrize(
    "index", [["1", "2", "3", "4"], [1.0, 2.0, 3.0, 4.0], ["1", "2", "3", "04"]]
)
def test_a_file_cannot_tell_a_number_from_its_text(index, tmp_path):
    data = pd.DataFrame({"y": [1.0, 4, 2, 9]}, index)[::-1]
    path = written(tmp_path, "from,to\n1,2\n2,3\n3,1\n")
    assert nr.read_network(path, data.index).nodes.equals(data.index)
    fit = nr.sar("y ~ indegree - 1", data, path).fit()
    assert fit.params.item() == pytest.approx(7 / 3)
    assert nr.sar("y ~ 1", data.iloc[1:], nr.read_network(path)).fit().nobs == 3


def test_ids_that_lost_their_zeros_do_not_match(tmp_path):
    path, data = written(tmp_path, "from,to\n001,002\n"), pd.DataFrame({"y": [1, 2]}, [1, 2])
    for network in (path, nr.read_network(path)):
        with pytest.raises(nr.NetworkError, match="leading zeros"):
            nr.sar("y ~ 1", data, network)


def test_a_path_serves_wherever_a_network_does(tmp_path):
    nodes, edges = tables("text")
    nodes, path = nodes[:-1], written(tmp_path, edges.rename(columns=str.title).to_csv(index=False))
    other = written(tmp_path, edges[::2].to_csv(index=False), "other.csv")
    for fit in (
        lambda g, h: nr.sar("y ~ a(y) + b(x)", nodes, {"a": g, "b": h}).fit(),
        lambda g, h: nr.sar("y ~ W(y) + x", nodes, nr.crawl(g, size=25)).fit(),
        lambda g, h: nr.node_glm("y ~ vary(1, k=3)", nodes, g).fit(),
        lambda g, h: nr.gglm("g ~ edge(h)", nodes, response="weight", family="gaussian").fit(),
    ):
        networks = (nr.Network.from_edges(table, nodes.index) for table in (edges, edges[::2]))
        pd.testing.assert_series_equal(fit(path, str(other)).params, fit(*networks).params)
    assert nr.Network(path).n_edges == len(edges)


@pytest.mark.parametrize("ids", [("True", "False"), ("inf", "Infinity"), ("x7", "007")])
def test_ids_that_pandas_would_convert_stay_text(ids, tmp_path):
    network = nr.read_network(written(tmp_path, "from,to\n{0},{1}\n{1},{0}\n".format(*ids)))
    assert tuple(network.nodes) == ids
