"""No line is dropped, and no cell changes its role, unless a message names how to settle it."""

import pandas as pd
import pytest

import netreg as nr
from netreg.cli.main import main
from tests.saving import edges_of, written

ABC = {("a", "b"): 1, ("b", "c"): 1, ("c", "a"): 1}
LOOP = "a,b\nb,c\nc,a\n"
NUMBERED = "0,5,7\n1,7,9\n2,9,5\n3,5,9\n"
KONECT = "% asym posweighted\n% 3 3 3\n1 2 3 1082040961\n2 3 5 1082155839\n3 1 1 1082414391\n"


@pytest.mark.parametrize(
    ("text", "named", "options", "expected"),
    [
        ("0,1\n" + LOOP, "header=", {"header": True}, ABC),
        ("0,1\n1,2\n", "header=", {"header": False}, {(0, 1): 1, (1, 2): 1}),
        ("0 1\n5 6\n", "header=", {"header": True}, {(5, 6): 1}),
        ("v1,v2\nv3,v4\n", "header=", {"header": False}, {("v1", "v2"): 1, ("v3", "v4"): 1}),
        (
            "head,tail\ntail,leg\n",
            "header=",
            {"header": False},
            {("head", "tail"): 1, ("tail", "leg"): 1},
        ),
        ("x,y\na,b,1\nb,c,1\nc,a,1\n", "skip=1 if .* skip=0 if", {"skip": 1}, ABC),
        ("Columbus, Ohio\nfrom,to\n" + LOOP, "skip=1", {"skip": 1}, ABC),
        ("One, two\nThree, four\nfrom,to\n" + LOOP, "skip=|header=", {"skip": 2}, ABC),
        ("a b\nb c 1\nc a 1\n", "header=True", {"skip": 1}, {("b", "c"): 1, ("c", "a"): 1}),
        (
            "from to\n1 2 5\n2 3 7\n3 1 9\n",
            "skip=1",
            {"skip": 1, "header": False},
            {(1, 2): 5, (2, 3): 7, (3, 1): 9},
        ),
        (
            "#a,b\nb,c\nc,b\n",
            "comments=",
            {"comments": False, "header": False},
            {("#a", "b"): 1, ("b", "c"): 1, ("c", "b"): 1},
        ),
        (LOOP + "#c,d\n", "comments=", {"comments": True}, ABC),
        (
            NUMBERED,
            "source=",
            {"source": "column 2", "target": "column 3"},
            {(5, 7): 1, (7, 9): 1, (9, 5): 1, (5, 9): 1},
        ),
        (NUMBERED, "format=", {"format": "edges"}, {(0, 5): 7, (1, 7): 9, (2, 9): 5, (3, 5): 9}),
        (
            "a,b,2,2020\nb,a,3,2021\n",
            "weight=",
            {"weight": "column 3"},
            {("a", "b"): 2, ("b", "a"): 3},
        ),
        (
            "0.5,a,b\n1.5,b,a\n",
            "source=",
            {"source": "column 2", "target": "column 3", "weight": "column 1"},
            {("a", "b"): 0.5, ("b", "a"): 1.5},
        ),
        (
            "1,2,0\n2,1,3\n0,3,1\n",
            "format=",
            {"format": "adjacency"},
            {(0, 1): 2, (1, 0): 2, (1, 2): 3, (2, 1): 3},
        ),
        (
            "seller,buyer,2019\na,b,2\n",
            "header=",
            {"source": "seller", "target": "buyer"},
            {("a", "b"): 1},
        ),
        (
            "3,a,b\n3,b,c\n1,c,a\n",
            "source=",
            {"source": "column 2", "target": "column 3"},
            ABC,
        ),
        (
            "Source,Target,Type\na,b,Undirected\nb,c,\n",
            "line 3.*directed=",
            {"directed": False},
            {("a", "b"): 1, ("b", "a"): 1, ("b", "c"): 1, ("c", "b"): 1},
        ),
        (
            "a, b a, c 0.5\na, c a, b 2.0\n",
            "sep=",
            {"sep": ",", "header": False},
            {("a", "b a"): 1, ("a", "c a"): 1},
        ),
        ("0,2\n3,0\n", "format=", {"format": "adjacency"}, {(0, 1): 2, (1, 0): 3}),
    ],
)
def test_a_doubt_names_the_argument_that_settles_it(text, named, options, expected, tmp_path):
    path = written(tmp_path, text)
    with pytest.raises((nr.FileError, nr.DataWarning), match=named):
        nr.read_network(path)
    assert edges_of(nr.read_network(path, **options)) == expected


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("e", "0 1\n0 2\n1 2\n", {(0, 1): 1, (0, 2): 1, (1, 2): 1}),
        ("e", "p,q,NA\na,b,x\n", None),
        ("e", "caller,callee,2020\n1,2,5\n", None),
        ("e", "% sym unweighted\n1 2\n", {(1, 2): 1, (2, 1): 1}),
        ("e", KONECT, {(1, 2): 3, (2, 3): 5, (3, 1): 1}),
        ("e", "% asym unweighted\n1 2 1 99\n2 1 1 98\n", {(1, 2): 1, (2, 1): 1}),
        (
            "e",
            "Source,Target,Type\na,b,Directed\nb,c,Undirected\n",
            {("a", "b"): 1, ("b", "c"): 1, ("c", "b"): 1},
        ),
        ("e", '"","X7","X9"\n"7",0,2\n"9",3,0\n', {(7, 9): 2, (9, 7): 3}),
        ("e", '"","V1","V2"\n"a",0,2\n"b",3,0\n', {("a", "b"): 2, ("b", "a"): 3}),
        ("w.gwt", "1 2 map ID\n1 2 1.5\n2 1 1.5\n", {(1, 2): 1, (2, 1): 1}),
        (
            "e",
            '*Vertices 2\n1 "a" ic red 0.1 0.2 circle\n2 "b" ic red 0.3 0.4 circle\n'
            "*Arcs\n1 2 3 c black\n",
            {("a", "b"): 3},
        ),
        (
            "e",
            'graph [ directed 1 node [ id 0 label "Zo&euml;" ] '
            'node [ id 1 label "R&D &#x41;" ] edge [ source 0 target 1 ] ]',
            {("Zoë", "R&D A"): 1},
        ),
        (
            "e",
            "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 inf\n1 2 3\n",
            {(0, 1): 3},
        ),
    ],
)
def test_what_leaves_no_doubt(name, text, expected, tmp_path):
    path = written(tmp_path, text, name)
    if expected is None:
        with pytest.raises(nr.FileError, match=r"header=|source="):
            nr.read_network(path)
    else:
        assert edges_of(nr.read_network(path)) == expected


def test_konect_states_its_direction_its_size_and_its_two_modes(tmp_path):
    network = nr.read_network(written(tmp_path, "% asym unweighted\n1 2\n2 1\n"))
    assert network.directed
    assert nr.read_network(written(tmp_path, KONECT)).to_sparse("column 3").sum() == 9
    with pytest.warns(nr.DataWarning, match="declares 4 edges and has 3"):
        nr.read_network(written(tmp_path, KONECT.replace("% 3 3", "% 4 3")))
    two_modes = nr.read_network(written(tmp_path, "% bip unweighted\n1 1\n1 2\n3 2\n"))
    assert two_modes.edges().to_numpy().tolist() == [[1, 4], [1, 5], [3, 5]]
    assert nr.gglm("g ~ 1", None, two_modes).fit().nobs == 6
    with pytest.raises(nr.FileError, match="two kinds of node"):
        nr.read_network(written(tmp_path, "% bip unweighted\n0 1\n1 2\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b {'weight': 1}\nb c\n", "line 2: it lacks the dict"),
        ("a b {'weight': 1}\nb c {'at': {'x': 1}}\n", "line 2: its dict holds more"),
        ("New York Boston {}\n", "line 1: two ids belong"),
    ],
)
def test_dicts_that_cannot_be_read(text, message, tmp_path):
    with pytest.raises(nr.FileError, match=message):
        nr.read_network(written(tmp_path, text))


@pytest.mark.parametrize("rest", [",W,5", ",W,x"])
@pytest.mark.parametrize("place", range(1, 4))
@pytest.mark.parametrize("cell", ["ID", "node"])
def test_a_cell_that_reads_id_is_data(cell, place, rest, tmp_path):
    rows = [state + rest for state in ("AL", "AZ", "IL")]
    rows.insert(place, cell + rest)
    table = nr.read_nodes(written(tmp_path, "\n".join(["state,region,y", *rows])), "state")
    assert (list(table), table.index[place], len(table)) == (["region", "y"], cell, 4)


@pytest.mark.parametrize(
    ("text", "named", "options", "columns", "n"),
    [
        ("state,region\nID,W\nIL,M\n", "skip=0", {"skip": 0}, ["state", "region"], 2),
        ("Columbus, Ohio\nid,y\n1,2\n", "skip=1", {"skip": 1}, ["y"], 1),
        ("ann,3\nbob,4\n", "header=", {"header": False, "id": "column 1"}, ["column 2"], 2),
        ("ann,1.5\nbob,4\n", "header=", {"header": True}, ["ann", "1.5"], 1),
        ("ann,f\nbob,m\ncy,f\n", "header=", {"header": False}, ["column 1", "column 2"], 3),
        ("0,1\n5,6\n", "header=True", {"header": True}, ["0", "1"], 1),
        ("y,z\nAnn,1.5,a\nBob,2,b\n", "skip=0", {"skip": 0}, ["y", "z"], 2),
        ("y,x\n1,2\n,\n3,4\n", "id=", {"id": "y"}, ["x"], 2),
    ],
)
def test_a_doubt_about_a_node_table(text, named, options, columns, n, tmp_path):
    path = written(tmp_path, text)
    with pytest.raises((nr.FileError, nr.DataWarning), match=named):
        nr.read_nodes(path)
    table = nr.read_nodes(path, **options)
    assert (list(table), len(table)) == (columns, n)


def test_years_may_head_columns_and_a_backslash_may_end_a_cell(tmp_path):
    assert list(nr.read_nodes(written(tmp_path, "state,1990,2000\nAL,1,2\n"))) == [
        "state",
        "1990",
        "2000",
    ]
    table = nr.read_nodes(written(tmp_path, 'id,path\n1,"C:\\a,b\\"\n2,"x\\""y"\n'))
    assert table["path"].tolist() == ["C:\\a,b\\", 'x\\"y']


@pytest.mark.parametrize("negative", ["(2.7)", "2.7-"])
@pytest.mark.parametrize("others", [["1", "3"], ["1", "(4.1)", "(5.0)"], ["(4.1)"]])
def test_the_negatives_of_accountants_are_named(negative, others, tmp_path):
    cells = [negative, *others]
    path = written(tmp_path, "id,x\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    with pytest.raises(nr.FileError, match=r"line 2: .* a negative number.* text=\['x'\]"):
        nr.read_nodes(path)
    assert nr.read_nodes(path, text=["x"])["x"].tolist() == cells


def test_such_negatives_in_a_dataframe(small):
    text = [f"({-x:.3f})" if x < 0.5 else f"{x:.3f}" for x in small[0]["x"].abs() - 0.5]
    with pytest.raises(nr.DataError, match="a negative number"):
        nr.sar("y ~ x", small[0].assign(x=[t.replace("-", "") for t in text]), small[1])


def test_the_command_names_its_own_options(tmp_path, capsys):
    nodes = written(tmp_path, "Columbus, Ohio\nid,y\na,1\nb,2\nc,4\n", "nodes.csv")
    edges = written(tmp_path, "#x,y\n0,1\n" + LOOP, "edges.csv")
    call = ["fit", "y ~ 1", "--nodes", str(nodes), "--network", str(edges)]
    assert main(call) == 0
    said = capsys.readouterr().err
    assert all(flag in said for flag in ("--nodes-skip 1", "--no-header", "--no-comments"))
    assert main([*call, "--nodes-skip", "1", "--header", "--comments"]) == 0
    assert capsys.readouterr().err == ""


def test_the_header_is_not_counted_as_in_pandas(tmp_path):
    path = written(tmp_path, "a,b\n1,2\n2,3\n")
    with pytest.warns(nr.DataWarning, match="'a', 'b' was taken as an edge.*header=0 means False"):
        assert nr.read_network(path, header=0).n_edges == 3
    for header in (2, "infer"):
        with pytest.raises(nr.FileError, match="must be True or False"):
            nr.read_network(path, header=header)
    with pytest.raises(nr.FileError, match="take the names of columns"):
        nr.read_network(path, source=0, target=1)


@pytest.mark.parametrize("blank", ["NA", "."])
def test_a_missing_end_among_numbers_is_no_silent_node(blank, tmp_path):
    path = written(tmp_path, f"from,to\n1,2\n2,1\n3,{blank}\n4,{blank}\n")
    with pytest.warns(nr.DataWarning, match="line 4: .* was taken as the id of a node"):
        nr.read_network(path)
    assert nr.read_network(path, nodes=[1, 2, 3, 4, blank]).n_edges == 4
    assert nr.read_network(written(tmp_path, f"from,to\nEU,{blank}\n")).n_edges == 1


def test_value_labels_at_one_end_only(tmp_path):
    path, labels = tmp_path / "edges.dta", {1: "a", 2: "b", 3: "c"}
    table = pd.DataFrame({"source": [1, 2, 3], "target": [2, 3, 1]})
    table.to_stata(path, write_index=False, value_labels={"source": labels})
    with pytest.raises(nr.FileError, match="one end of the edges has value labels"):
        nr.read_network(path)
    table.to_stata(path, write_index=False, value_labels=dict.fromkeys(table, labels))
    assert edges_of(nr.read_network(path)) == ABC


def test_a_matrix_whose_columns_r_has_renamed(tmp_path):
    text = '"","Ann.Lee","X7a","O.Neil"\n"Ann Lee",0,1,0\n"7a",0,0,1\n"O\'Neil",1,0,0\n'
    expected = {("Ann Lee", "7a"): 1, ("O'Neil", "Ann Lee"): 1, ("7a", "O'Neil"): 1}
    assert edges_of(nr.read_network(written(tmp_path, text))) == expected


def test_a_matrix_of_truth_values_is_settled_by_its_format(tmp_path):
    path = written(tmp_path, ",a,b,c\na,FALSE,TRUE,FALSE\nb,FALSE,FALSE,TRUE\nc,TRUE,FALSE,FALSE\n")
    with pytest.raises(nr.FileError, match='format="adjacency"'):
        nr.read_network(path)
    assert edges_of(nr.read_network(path, format="adjacency")) == ABC


def test_a_missing_entry_of_a_matrix(tmp_path):
    path = written(tmp_path, ",a,b,c\na,NA,1,0\nb,0,NA,NA\nc,1,0,NA\n")
    with pytest.raises(nr.FileError, match="line 3: an entry of the matrix is missing"):
        nr.read_network(path)
