"""What other programs write comes back equal, or a message names the argument that settles it."""

import itertools
import warnings

import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netreg as nr
from tests.saving import edges_of, written
from tests.writers import R_STYLES, as_r_writes, numbered_from_one, outcome

IDS = {
    "from zero": lambda n: list(range(n)),
    "from one": lambda n: list(range(1, n + 1)),
    "long": lambda n: [2**60 + 7 * k for k in range(n)],
    "text": lambda n: [f"n{chr(97 + k)}" for k in range(n)],
}
ODD = ["Zoë", "a&b", 'q"r', "<x>", "A b", "x,y", "it's", "&amp;", "&#235;", "b\\c", "東京", "ID"]
SIZES = (3, 4, 5, 12)
SEPARATORS = (",", ";", "\t", " ")


def matrix(n, weighted=True, symmetric=False):
    """A ring in both directions, with a chord if there is room."""
    a, k = np.zeros((n, n)), np.arange(n)
    a[k, (k + 1) % n], a[(k + 1) % n, k] = k + 1.5, k + 3
    a[0, n // 2] += 4 * (n > 4)
    a = np.maximum(a, a.T) if symmetric else a
    return a if weighted else (a > 0) * 1


def listed(a, ids):
    return {(ids[i], ids[j]): a[i, j] for i, j in np.argwhere(a)}


def edge_table(a, ids, weighted):
    table = pd.DataFrame([(*ends, weight) for ends, weight in listed(a, ids).items()])
    return table if weighted else table[[0, 1]]


def read_back(path, expected, **options):
    def is_right(network):
        if isinstance(expected, dict):
            return edges_of(network) == expected
        return np.array_equal(network.to_sparse().toarray(), expected)

    return outcome(lambda: nr.read_network(path, **options), is_right)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("ids", IDS)
def test_edges_of_pandas(ids, weighted, tmp_path):
    path, yes_no = tmp_path / "edges.csv", (True, False)
    for n, sep, named, header, index in itertools.product(SIZES, SEPARATORS, *[yes_no] * 3):
        a, labels = matrix(n, weighted), IDS[ids](n)
        table = edge_table(a, labels, weighted).sample(frac=1, random_state=n, ignore_index=True)
        if named:
            table.columns = ["source", "target", "weight"][: table.shape[1]]
        table.to_csv(path, sep=sep, header=header, index=index)
        found = read_back(path, listed(a, labels))
        assert found == "right" or not (named and header), path.read_text()


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("ids", IDS)
def test_matrices_of_pandas_and_numpy(ids, weighted, tmp_path):
    path = tmp_path / "matrix.csv"
    for n, sep, header, index in itertools.product(SIZES, SEPARATORS, (True, False), (True, False)):
        a, labels = matrix(n, weighted), IDS[ids](n)
        pd.DataFrame(a, labels, labels).to_csv(path, sep=sep, header=header, index=index)
        found = read_back(path, listed(a, labels) if header else a)
        assert found == "right" or (index and not header), path.read_text()
    for n, sep, style in itertools.product(SIZES, SEPARATORS, ("%g", "%.18e", "%.2f")):
        np.savetxt(path, a := matrix(n, weighted), style, sep)
        assert read_back(path, a) == "right", path.read_text()


@pytest.mark.parametrize("kind", ["parquet", "excel"])
def test_a_matrix_in_a_typed_file(kind, tmp_path):
    path, a = tmp_path / {"parquet": "w.parquet", "excel": "w.xlsx"}[kind], matrix(4)
    getattr(pd.DataFrame(a, list("abcd"), list("abcd")), f"to_{kind}")(path)
    assert read_back(path, listed(a, "abcd")) == "right"
    getattr(pd.DataFrame(a, columns=list("abcd")), f"to_{kind}")(path, index=False)
    assert read_back(path, listed(a, "abcd"), format="adjacency") == "right"


@pytest.mark.parametrize("style", R_STYLES)
@pytest.mark.parametrize("ids", ["from one", "text", "odd"])
def test_r(style, ids, tmp_path):
    for n, row_names, quote in itertools.product(SIZES, (True, False), (True, False)):
        if ids == "odd" and not quote:
            continue  # R itself cannot read that back
        a, labels = matrix(n), ODD[:n] if ids == "odd" else IDS[ids](n)
        edges = edge_table(a, labels, True).set_axis(["from", "to", "weight"], axis=1)
        unnamed = numbered_from_one(pd.DataFrame(a, columns=[f"V{k + 1}" for k in range(n)]))
        is_ambiguous = style == "write.table with commas" and row_names and not quote
        for table, expected in (
            (numbered_from_one(edges), listed(a, labels)),
            (pd.DataFrame(a, labels, labels), listed(a, labels)),
            (unnamed, a),
        ):
            path = written(tmp_path, as_r_writes(table, row_names, quote, **R_STYLES[style]))
            assert read_back(path, expected) == "right" or is_ambiguous, path.read_text()
            assert read_back(path, expected, skip=0) == "right", path.read_text()


def graph_of(a, labels, directed, **attributes):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(labels)
    for (i, j), weight in listed(a, labels).items():
        graph.add_edge(i, j, weight=int(weight) if weight % 1 == 0 else weight, **attributes)
    return graph


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("ids", IDS)
def test_edge_lists_of_networkx(ids, directed, tmp_path):
    path = tmp_path / "edges.txt"
    for n, sep in itertools.product(SIZES, SEPARATORS):
        a, labels = matrix(n, symmetric=not directed), IDS[ids](n)
        graph = graph_of(a, labels, directed, kind="a, 'b' {c}", km=np.float64(0.1), at=(1, 2))
        for data, values in ((True, a), (["weight"], a), (False, 1 * (a > 0))):
            nx.write_edgelist(graph, path, delimiter=sep, data=data)
            found = read_back(path, listed(values, labels), directed=directed)
            assert found == "right" or data is not True, path.read_text()
    nx.write_edgelist(graph, path)
    attributes = nr.read_network(path, directed=directed).edges().iloc[0]
    assert attributes[["kind", "km", "at"]].tolist() == ["a, 'b' {c}", 0.1, (1, 2)]


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("ids", [*IDS, "odd"])
@pytest.mark.parametrize("kind", ["gml", "graphml", "pajek"])
def test_graph_files_of_networkx_and_igraph(kind, ids, directed, tmp_path):
    a, labels = matrix(12, symmetric=not directed), ODD if ids == "odd" else IDS[ids](12)
    path, graph = tmp_path / "graph", graph_of(a, labels, directed)
    getattr(nx, f"write_{kind}")(graph, path)
    assert read_back(path, listed(a, labels)) == "right"
    other = igraph.Graph.Weighted_Adjacency(a, "directed" if directed else "undirected")
    other.vs["name"] = list(map(str, labels))
    if kind == "pajek" and igraph.__version_info__ < (1,):  # which takes the labels from id
        other.vs["id"] = other.vs["name"]
    other.write(str(path), kind)
    assert read_back(path, listed(a, labels)) == "right"
    assert nr.read_network(path).directed == directed


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("kind", ["edgelist", "ncol", "adjacency"])
def test_plain_files_of_igraph(kind, n, tmp_path):
    graph, path = igraph.Graph.Weighted_Adjacency(a := matrix(n)), tmp_path / "graph"
    graph.vs["name"] = labels = IDS["text"](n)
    graph.write(str(path), kind)
    expected = listed(a, labels) if kind == "ncol" else 1 * (a > 0)
    assert read_back(path, expected) == "right"


@pytest.mark.parametrize(
    ("name", "write", "reader"),
    [
        ("g.adjlist", nx.write_adjlist, "read_adjlist"),
        ("g.txt", nx.write_multiline_adjlist, "read_multiline_adjlist"),
        ("g.gexf", nx.write_gexf, "GEXF.*read_gexf"),
        ("g.g6", nx.write_graph6, "graph6"),
        ("g.json", lambda g, path: nx.to_pandas_edgelist(g).to_json(path), "JSON"),
        ("g.pkl", lambda g, path: nx.to_pandas_edgelist(g).to_pickle(path), "pickle"),
        ("g.feather", lambda g, path: nx.to_pandas_edgelist(g).to_feather(path), "read_feather"),
        ("g.npy", lambda g, path: np.save(path, nx.to_numpy_array(g)), "numpy.load"),
        ("g.npz", lambda g, path: np.savez(path, nx.to_numpy_array(g)), "load_npz"),
        *(
            (name, lambda g, path, kind=kind: named_igraph(g).write(str(path), kind), reader)
            for name, kind, reader in [
                ("g.lgl", "lgl", "Read_Lgl"),
                ("g.txt", "lgl", "Read_Lgl"),
                ("g.dot", "dot", "DOT"),
                ("g.gw", "leda", "LEDA"),
            ]
        ),
    ],
)
def test_another_format_is_named(name, write, reader, tmp_path):
    write(graph_of(matrix(5, symmetric=True), IDS["text"](5), False), path := tmp_path / name)
    with pytest.raises(nr.FileError, match=reader):
        nr.read_network(path)


def named_igraph(graph):
    return igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")


def write_weights(path, weights, *kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = libpysal.io.open(str(path), "w", *kind)
        file.write(weights)
        file.close()
    return path


def weights_of(a, labels):
    return libpysal.weights.util.full2W(a, labels)


@pytest.mark.parametrize("ids", IDS)
def test_libpysal(ids, tmp_path):
    a, labels = matrix(12), IDS[ids](12)
    for suffix, expected, options in (
        ("gal", listed(1 * (a > 0), labels), {}),
        ("gwt", listed(a, labels), {"weight": "value"}),
        ("kwt", listed(a, labels), {}),
        ("dat", listed(a, labels), {}),
        ("mtx", a, {}),
    ):
        path = write_weights(tmp_path / f"w.{suffix}", weights_of(a, labels))
        assert read_back(path, expected, **options).startswith("right"), suffix
    libpysal.graph.Graph.from_W(weights_of(a, labels)).to_parquet(path := tmp_path / "w.parquet")
    assert read_back(path, listed(a, labels)) == "right"


@pytest.mark.parametrize(
    ("suffix", "kind", "word"),
    [
        ("swm", (), "SWM"),
        ("mat", (), "MATLAB"),
        ("wk1", (), "WK1"),
        ("dbf", ("arcgis_dbf",), "DBF"),
        ("txt", ("geobugs_text",), "GeoBUGS"),
    ],
)
def test_the_other_formats_of_libpysal_are_named(suffix, kind, word, tmp_path):
    path = write_weights(tmp_path / f"w.{suffix}", weights_of(matrix(5), [1, 2, 3, 4, 5]), *kind)
    with pytest.raises(nr.FileError, match=f"{word}.*(libpysal.io.open|loadmat)"):
        nr.read_network(path)


NODES = pd.DataFrame(
    {"y": np.arange(12) / 4 - 1.25, "z": ["a", "ID", "node"] * 4, "t": [True, False] * 6}
)


def nodes_read_back(path, labels, **options):
    def is_right(found):
        columns_agree = all(
            name in found and list(found[name]) == list(NODES[name]) for name in NODES
        )
        return columns_agree and labels in (None, list(found.index))

    return outcome(lambda: nr.read_nodes(path, **options), is_right)


@pytest.mark.parametrize("ids", [*IDS, "odd"])
def test_node_tables(ids, tmp_path):
    labels, path = ODD if ids == "odd" else IDS[ids](12), tmp_path / "nodes.csv"
    table = NODES.set_axis(labels)
    for sep, header, name in itertools.product(SEPARATORS, (True, False), ("id", None)):
        table.rename_axis(name).to_csv(path, sep=sep, header=header)
        assert nodes_read_back(path, labels) == ("right" if header else "named"), path.read_text()
    for style, row_names, quote in itertools.product(R_STYLES, (True, False), (True, ids == "odd")):
        path = written(tmp_path, as_r_writes(table, row_names, quote, **R_STYLES[style]))
        expected = labels if row_names else None
        is_ambiguous = style == "write.table with commas" and row_names and not quote
        assert nodes_read_back(path, expected) == "right" or is_ambiguous, path.read_text()
        assert nodes_read_back(path, expected, skip=0) == "right", path.read_text()


@pytest.mark.parametrize("labels", [(r'"q\"r"', r'"b\\c"'), ('q"r', r"b\c")])
def test_pajek_labels_as_newer_and_older_networkx_write_them(labels, tmp_path):
    vertices = "".join(f"{k} {label} 0.0 0.0 ellipse\n" for k, label in enumerate(labels, start=1))
    (path := tmp_path / "graph.net").write_text(f"*vertices 2\n{vertices}*edges\n1 2 1.0\n")
    assert nr.read_network(path).nodes.tolist() == ['q"r', r"b\c"]
