"""Each format: real files, small ones whose edges are known, and the faults that are named."""

import gzip
from pathlib import Path

import pytest

import netreg as nr
from tests.saving import edges_of, written

REAL = Path(__file__).parents[4] / "shared" / "formats"
PATH = {(1, 2): 1, (2, 3): 1}
LETTERS = {("a", "b"): 2, ("b", "c"): 1.5}
MATRIX = "%%MatrixMarket matrix "
GRAPHML = """<?xml version="1.0" encoding="{}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="Weight" attr.type="double"/><graph edgedefault="directed">
<node id="007"/><node id="é"/><edge source="007" target="é"><data key="w">2</data></edge>
</graph></graphml>"""


def mutual(edges):
    return edges | {(j, i): weight for (i, j), weight in edges.items()}


@pytest.mark.parametrize(
    ("name", "options", "counts", "directed", "total"),
    [
        ("columbus.gal", {}, (49, 115, 0), False, 230),
        ("ncCC89.gal", {}, (100, 197, 2), False, 394),
        ("baltk4.GWT", {}, (211, 844, 0), True, 844),
        ("baltk4.GWT", {"weight": True}, (211, 844, 0), True, 4505.365116),
        ("baltk4.GWT", {"directed": False}, (211, 512, 0), False, 1024),
        ("lesmis.graphml", {"weight": "value"}, (77, 254, 0), False, 1640),
        ("lesmis.net", {}, (77, 254, 0), False, 508),
        ("polbooks.gml", {"directed": True}, (105, 882, 0), True, 882),
        ("CA-GrQc.txt", {}, (5242, 14484, 1), False, 28968),
        ("virginia_queen.mtx", {}, (136, 293, 0), False, 586),
        ("Stokman_Ziegler_Corporate_Interlocks_Netherlands.dl", {}, (16, 60, 1), False, 166),
    ],
)
def test_real_files(name, options, counts, directed, total, tmp_path):
    if not REAL.exists():
        pytest.skip("these files may not be redistributed, and ../shared is absent")
    network = nr.read_network(REAL / name, **options)
    assert (network.n_nodes, network.n_edges, network.n_isolates) == counts
    assert (network.directed, network.to_sparse().sum()) == (directed, pytest.approx(total))
    packed = gzip.compress((REAL / name).read_text().replace("\n", "\r\n").encode("utf-16"))
    assert edges_of(
        nr.read_network(written(tmp_path, packed, f"{name}.gz"), **options)
    ) == edges_of(network)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("e.txt", "1 2\n2\t3", PATH),
        ("e.txt", "% a comment\n1 2 # another\n# and one more\n2 3\n", PATH),
        ("e.txt", "# to from\n2 1\n3 2\n", PATH),
        ("e.csv", "year,Target ID,Source ID\n2020,2,1\n2021,3,2\n", PATH),
        ("e.csv", '"","from","to"\n"1",1,2\n"2",2,3\n', PATH),
        ("e.csv", "caller,callee\n1,2\n2,3\n", PATH),
        ("e.csv", "Source,Target,Type\n1,2,Undirected\n2,3,Undirected\n", mutual(PATH)),
        ("e.csv", "a,b,2\nb,c,1.5\n", LETTERS),
        ("e.txt", "a b {'weight': 2}\nb c {'weight': 1.5}\n", LETTERS),
        ("e.txt", "1 2 0,5\n2 3 1,5\n", {(1, 2): 0.5, (2, 3): 1.5}),
        ("e.csv", "u,v\nv,w\n", {("u", "v"): 1, ("v", "w"): 1}),
        (
            "e.csv",
            "Node 1x,Node 2x\nNode 2x,Node 3x\n",
            {("Node 1x", "Node 2x"): 1, ("Node 2x", "Node 3x"): 1},
        ),
        ("e.csv", "# tags\n#a,#b\n#b,c\n", {("#a", "#b"): 1, ("#b", "c"): 1}),
        ("e.csv", "1,2\n" * 300 + "2,007\n", {("1", "2"): 1, ("2", "007"): 1}),
        ("e.csv", "1,2,3\n2,3,1\n3,1,1\n", {(1, 2): 3, (2, 3): 1, (3, 1): 1}),
        ("a.csv", ",c,b,a\na,0,2,0\nb,1.5,0,0\nc,0,0,0\n", LETTERS),
        ("a.csv", "Who follows\nname;A;B;C\na;-;2;\nb;;NA;1,5\nc;;;\n", LETTERS),
        ("a.txt", '"a" "b" "c"\n"a" 0 2 0\n"b" 0 0 1.5\n"c" 0 0 0\n', LETTERS),
        ("a.csv", "id,01,02\n01,0,1\n02,1,0\n", mutual({("01", "02"): 1})),
        ("a.txt", "0 1 0\n0 0 1\n0 0 0\n", {(0, 1): 1, (1, 2): 1}),
        ("w.gal", "3\n1 1\n2\n2 1\n3\n3 0\n\n", PATH),
        ("w.gal", "0 4 map key\n9 0\n1 2\n2 0\n0 0\n2 1\n1\n", {(1, 2): 1, (1, 0): 1, (2, 1): 1}),
        ("w.gwt", "0 3 map key\n1 2 0\n2 1 0\n", mutual({(1, 2): 1})),
        ("m", MATRIX + "coordinate pattern symmetric\n% c\n3 3 1\n2 1", mutual({(0, 1): 1})),
        ("m", MATRIX + "array real general\n2 2\n0\n3\n0\n0\n", {(1, 0): 3}),
        ("g", GRAPHML.format("ISO-8859-1").encode("latin-1"), {("007", "é"): 2}),
        ("g", GRAPHML.format("UTF-16").encode("utf-16"), {("007", "é"): 2}),
        (
            "g",
            "graph [ directed 1 node [ id 5 ] node [ id 9 ] edge [ source 9 target 5 ] ]",
            {(9, 5): 1},
        ),
        ("p", '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n*Edges\n1 2 2\n2 3 1.5\n', mutual(LETTERS)),
        ("p", "*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", PATH | {(3, 2): 1}),
        ("p", "% note\n*Vertices 3\n\n*Arcs\n1 2\n\n% note\n2 3\n", PATH),
        ("d", "dl n=3\nlabels:\na,b,c\ndata:\n0 2 0\n0 0 1.5\n0 0 0", LETTERS),
        (
            "d",
            "DL N = 3 format = LH diagonal absent\nlabels: a b c\ndata:\n2\n0 1.5",
            mutual(LETTERS),
        ),
        ("d", 'dl n=2 labels embedded\ndata:\n"b c" a\na 2 0\n"b c" 0 0', {("a", "b c"): 2}),
        ("d", "dl n=3, format=edgelist1\nlabels embedded:\ndata:\na b 2\nb c 1.5", LETTERS),
        ("d", "dl n=3\nformat=nodelist1\ndata:\n1 2\n2 3\n3", PATH),
    ],
)
def test_small_files(name, content, expected, tmp_path):
    assert edges_of(nr.read_network(written(tmp_path, content, name))) == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("e.csv", "source,target\n1,2\n\n3", "line 4: it has 1 cell"),
        ("e.csv", "source,target\n1,2\n3,", "line 3: the id in 'target' is empty"),
        ("e.csv", "1\n2,3\n3,4\n", "line 1: it has one cell|line 2: it has 2 cells"),
        ("e.csv", "from,to,weight\n1,2,1\n2,3,heavy\n", "line 3: 'heavy' in the column 'weight'"),
        ("e.csv", "from,to,weight\n1,2,1\n2,3,\n", "line 3: 'weight' is missing"),
        ("e.csv", "from,to\n1,2\nfrom,to\n2,3\n", "line 3: the header comes again"),
        ("e.csv", "call,a,b\n1,2,3\n", "Which columns .* source="),
        ("e.csv", "ann,bob\ncid,dee\n", "line 1: .* may be a header"),
        ("e.gz", gzip.compress(b"1,2\n" * 50, mtime=0)[:-9], "cut off or damaged"),
        ("a.csv", ",a,b,c\na,0,1,0\nb,1,0,1\n", "line 3: the matrix ends after 2 rows"),
        ("a.csv", ",a,b,c\na,0,1,0\nb,1,0,x\nc,0,1,0\n", "line 3: 'x' .* is not a number"),
        ("a.txt", "0 1 0 0 1\n1 0 0 0 0\n", "not square"),
        ("w.gal", "3\n1 1\n2\n2 2\n1", "line 4: it declares 2 neighbours, and the next line has 1"),
        ("w.gal", "3\n1 1\n2\n2 1\n1\n", "line 5: the header declares 3 nodes, and 2 are listed"),
        ("w.gal", "2\n1 1\n2\n2 1\n7\n", "line 5: the neighbour 7 has no entry"),
        ("w.gal", "2\n1 1\n1\n1 1\n1\n", "line 4: this id has had its neighbours"),
        ("w.gwt", "0 2 a b\n1 2 1\n2 1", "line 3: two ids and a number"),
        ("w.gwt", "1 2 0.5\n2 1 0.5", "line 1: a GWT file begins"),
        (
            "m",
            MATRIX + "coordinate real general\n2 2 2\n1 2 1\n",
            "line 3: the header declares 2 entries",
        ),
        (
            "m",
            MATRIX + "coordinate real general\n2 2 1\n1 2 1,5\n",
            "line 3: '1,5' is not a number",
        ),
        ("m", MATRIX + "coordinate real general\n%\n2 2 1\n1 3 1\n", "line 4"),
        ("m", MATRIX + "coordinate real general\n2 3 1\n1 2 1\n", "must be square"),
        ("g", GRAPHML.format("UTF-8")[:-9], "line 5: the XML is malformed or cut off"),
        (
            "g",
            '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "b">]><graphml/>',
            "line 2: .* entity",
        ),
        (
            "g",
            GRAPHML.format("UTF-8").replace("<edge ", '<edge directed="false" '),
            "line 4: this edge",
        ),
        ("g", "graph [\n node [ id 1 ]\n edge [ source", "line 4|line 3"),
        ("p", "*Vertices 2\n*Edges\n1 2\n1 9\n", "line 4"),
        ("p", '*Vertices 2\n1 "a"\n', "line 2: it ends before any edge"),
        ("d", "dl n=2\ndata:\n0 1\n1", "line 4: the matrix of 2 nodes takes 4 entries"),
        ("d", "dl n=2 nm=2\ndata:\n0 1 1 0 0 1 1 0", "several matrices"),
        ("d", "dl n=2 format=el1\ndata:\n1 3", "line 3: '3' is not one of the 2 nodes"),
    ],
)
def test_faults(name, content, message, tmp_path):
    with pytest.raises(nr.FileError, match=message):
        nr.read_network(written(tmp_path, content, name))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "e.txt",
            "".join(f"{k} {k + 1}\n" for k in range(30)),
            "none of its edges is reciprocated",
        ),
        (
            "e.txt",
            "".join(f"{k} {(k + j) % 9}\n" for k in range(9) for j in (1, 2, 3)),
            "is reciprocated",
        ),
        ("e.txt", "# Nodes: 3 Edges: 3\n1 2\n", "declares 3 edges and has 1"),
        ("w.gwt", "0 3 a b\n1 2 1\n2 3 1\n", "have none of their own"),
        ("w.gwt", "0 3 a b\nx y 1\ny x 1\n", "declares 3 nodes, and there are 2"),
    ],
)
def test_warnings(name, content, message, tmp_path):
    with pytest.warns(nr.DataWarning, match=message):
        nr.read_network(written(tmp_path, content, name))


def test_the_direction_is_shown_and_can_be_overridden(tmp_path):
    once, twice = written(tmp_path, "1,2\n2,3\n"), written(tmp_path, "1,2\n2,1\n", "twice.csv")
    assert "no direction, and some edges are listed one way" in repr(nr.read_network(once))
    assert "no direction, and every edge is listed both ways" in repr(nr.read_network(twice))
    assert edges_of(network := nr.read_network(once, directed=False)) == mutual(PATH)
    assert "no direction" not in repr(network)
    assert nr.read_network(twice, directed=True).n_edges == 2


def test_columns_that_the_user_names(tmp_path):
    path = written(tmp_path, "Call,Callee,Caller,Minutes,weight\n1,b,a,2,9\n2,c,b,1.5,9\n")
    ends = {"source": "caller", "target": "callee"}
    assert edges_of(nr.read_network(path, weight="minutes", **ends)) == LETTERS
    network = nr.read_network(path, ["c", "b", "a", "d"], weight=None, **ends)
    assert (network.weighted, network.n_isolates, network.to_sparse("Minutes")[2, 1]) == (
        False,
        1,
        2,
    )
    with pytest.raises(nr.FileError, match="no column 'hours'"):
        nr.read_network(path, weight="hours", **ends)
    assert nr.read_network(written(tmp_path, "ann,bob\ncid,dee\n"), header=False).n_edges == 2
