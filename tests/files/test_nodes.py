"""The types that a node table's columns get, and the tables that are refused."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netreg as nr
from tests.saving import written


@pytest.fixture
def read(tmp_path):
    return lambda content, *args, **options: nr.read_nodes(
        written(tmp_path, content), *args, **options
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id;x\n1;1.234,5\n2;-7\n", [1234.5, -7]),
        ("id;x\n1;1,234\n2;7\n", [1.234, 7]),
        ("id;x;v\n1;1.234;0,5\n2;7;1\n", [1234, 7]),
        ("id;x;v\n1;1.234;0.5\n2;7;1\n", [1.234, 7]),
        ('id,x,v\n1,1.234,"0,5"\n2,7,1\n', [1234, 7]),
        ('id,x\n1,"1,234.5"\n2,"1,000"\n', [1234.5, 1000]),
        ("id;x\n1;1\u00a0234,5\n2;\u22123\n", [1234.5, -3]),
        ("id,x\n1,NA\n2,3\n3,\n4,.\n", [np.nan, 3, np.nan, np.nan]),
        ("id,x\n1,TRUE\n2,false\n", [True, False]),
        ("id,x\n1,01001\n2,37001\n", ["01001", "37001"]),
        ("id,x\n1,12345678901234567890123\n2,5\n", ["12345678901234567890123", "5"]),
        ("id,x\n1,NA\n2,EU\n", ["NA", "EU"]),
        ("id,x\n1,NA\n2,None\n3,None\n", [np.nan, "None", "None"]),
        ('id,x\n1,"a,\nb"\n2,a;b\n', ["a,\nb", "a;b"]),
        ("id,x\n1,a;b\n2,c;d\n", ["a;b", "c;d"]),
        ('"x" "v"\n"a" 1 2\n"b" 3 4\n', [1, 3]),
        ("x\n1.5\n2\n", [1.5, 2]),
        ("x,v,\n1,2\n3,4\n", [1, 3]),
    ],
)
def test_values(read, text, expected):
    pd.testing.assert_series_equal(
        read(text)["x"],
        pd.Series(expected),
        check_index=False,
        check_names=False,
        check_dtype=False,
    )


@pytest.mark.parametrize(
    ("text", "options", "index"),
    [
        ("x, ID \n5,007\n6,NA\n", {}, ["007", "NA"]),
        ("x,fips\n5,01001\n6,37001\n", {"id": "FIPS"}, ["01001", "37001"]),
        ('"",x\n"b",5\n"a",6\n', {}, ["b", "a"]),
        ("name,x\nb,5\na,6\n", {}, ["b", "a"]),
        ("name,x\nb,5\nb,6\n", {}, [0, 1]),
        ("id,x\n1e+05,5\n99999,6\n", {}, [100_000, 99_999]),
        ("id,x\n1.0,5\n1.10,6\n1.1,7\n", {}, ["1.0", "1.10", "1.1"]),
        ("id,x\n9999999999999999999,5\n1,6\n", {}, ["9999999999999999999", "1"]),
        ("id,x\nMu\u0308ller,5\n+4930,6\n", {}, ["Müller", "+4930"]),
    ],
)
def test_ids(read, text, options, index):
    assert read(text, **options).index.tolist() == index


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Title\nid,x\n\n1,0\n2,1\n3,refused\n",
            "line 6: 'refused' in the column 'x' is not a number",
        ),
        (
            "id;x\n1;1.234\n2;7\n",
            "line 2: '1.234' .* may have a decimal mark or a mark for thousands",
        ),
        ("id\tx\n1\t1,234\n2\t7\n", "may have a decimal mark"),
        ("id;x\n1;1,5\n2;2,5\n3;3.5\n", "line 4: '3.5' .* does not have the decimal mark ','"),
        (
            "id,y,x\n1,2,3\n2,4",
            "line 3: it has 2 cells, .* where line 1 has 3. The file may be cut",
        ),
        ("id,y\n1,2,5\n2,4,5\n", "line 2: it has 3 cells"),
        ("v,y\n1,2,5\n2,4,5\n", "line 2: it holds numbers and is no header"),
        ('id,x\n1,a\n2,"b\n3,c\n', "line 3: a quote opens here and is never closed"),
        ("id,x\n1,2\n1.0,3\n", "line 3: the id 1 in 'id' is repeated"),
        ("id,x\n1,2\n,3\n", "line 3: the id in 'id' is empty"),
        ("id,x\n1.23457E+18,2\n", "line 2: .* has lost digits"),
        ("id,x,x\n1,2,3\n", "several columns called 'x'"),
        (",key,x\n1,2,5\n2,1,6\n", "both the first column and 'key' number the nodes"),
        ("id,x\n", "no rows follow the header"),
        (" \n", "is empty"),
        (
            "id,x\n1,Москва\n".encode("cp1251"),
            'line 2: it is not valid utf-8. .* encoding="cp1251"',
        ),
        ("id,x\n1,é\n2,é".encode()[:-1], "line 3: it is not valid utf-8"),
        (b"id,x\n1,\xeb\n" + "2,ô\n".encode(), "line 2: it is not valid utf-8"),
        ("id,x\na,1\nb,2\nc,4\nTotal,7\n", "line 5: it holds the columns' sums"),
        (b"id,x\n1,2\n\0\0\0", "line 3: it holds a zero byte"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel file"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(nr.FileError, match=message):
        read(text)


def test_the_arguments_that_the_messages_name(read):
    assert read("id,x\n1,1\n2,2\n3,3+\n", text=["X"])["x"].tolist() == ["1", "2", "3+"]
    assert read("id,x\n1,1\n2,-99\n", na_values=["-99"])["x"].isna().tolist() == [False, True]
    assert read("id,x\n1,NA\n2,NA\n", na_values=[])["x"].tolist() == ["NA", "NA"]
    assert read("id;x\n1;1.234\n", decimal=",")["x"].item() == 1234
    assert read("id;x\n1;1.234\n", decimal=".")["x"].item() == 1.234
    assert read("id,x\n1,Москва\n".encode("cp1251"), encoding="cp1251")["x"].item() == "Москва"
    with pytest.raises(nr.FileError, match=r"no column 'ids'\. Did you mean 'id'"):
        read("id,x\n1,2\n", "ids")


def test_one_word_among_thousands_and_numbers_with_units(read):
    rows = [f"{k},{k / 7},{k}%" for k in range(5000)]
    data = read("\n".join(["id,y,share", *rows]))
    with pytest.raises(nr.DataError, match="share looks like numbers"):
        nr.sar("y ~ share", data, nr.simulate.cliques(5000, 5))
    rows[4321] = "4321,unknown,1%"
    with pytest.raises(nr.FileError, match="line 4,323: 'unknown'"):
        read("\n".join(["id,y,share", *rows]))


def test_letter_case_in_formulas(read, columbus):
    data, network = columbus
    table = read(data.rename_axis("Key").to_csv())
    fit = nr.sar("crime ~ . - hoval - HOVAL", table, network, id="key").fit()
    assert fit.params.index.tolist() == ["Intercept", "INC", "DISCBD", "CP", "X", "Y"]
    with pytest.raises(nr.FormulaError, match="'inc' is not a column"):
        nr.sar("crime ~ inc", table.assign(Inc=1), network, id="Key")


def test_excel_as_people_fill_it_in(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this workbook"])
    sheet = book.create_sheet("Counties")
    for row in [
        ["Counties of 2020"],
        [],
        [None, "ID", "x"],
        [None, 1001, 1.5],
        [None, 37001, "=1/0"],
    ]:
        sheet.append(row)
    sheet["B4"].number_format = "00000"
    book.save(path := tmp_path / "book.xlsx")
    found = nr.read_nodes(path, sheet="Counties")
    assert found["x"].fillna(-1).to_dict() == {"01001": 1.5, "37001": -1}
    sheet.append([None, 1234567890123456789, 1])
    book.save(path)
    with pytest.raises(nr.FileError, match=r"line 6: .* has lost digits"):
        nr.read_nodes(path, sheet="Counties")


def test_typed_formats_are_checked_too(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2.0, 3.0], "age": [30, 40, 99]})
    table.to_stata(
        path := tmp_path / "file.dta", write_index=False, value_labels={"age": {99: "refused"}}
    )
    with pytest.raises(nr.FileError, match="row 3: 'refused' in the column 'age'"):
        nr.read_nodes(path)
    table.set_index("id").to_parquet(path := tmp_path / "file.parquet")
    assert nr.read_nodes(path)["age"].to_dict() == {1: 30, 2: 40, 3: 99}


@pytest.mark.parametrize(
    ("kind", "module"), [("parquet", "pyarrow.parquet"), ("excel", "openpyxl"), ("stata", None)]
)
def test_cut_off_or_without_the_library(kind, module, tmp_path, monkeypatch, columbus):
    path = tmp_path / {"excel": "file.xlsx", "stata": "file.dta"}.get(kind, "file")
    getattr(columbus[0], f"to_{kind}")(path)
    with pytest.raises(nr.FileError, match="is cut off"):
        nr.read_nodes(written(tmp_path, path.read_bytes()[:-300], f"cut{path.suffix}"))
    if module:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(nr.FileError, match=f"extra '{kind}'"):
            nr.read_nodes(path)


@settings(max_examples=40)
@given(
    ids=st.lists(
        st.text('ab0 ,;"é#', min_size=1).map("n{}n".format), min_size=2, max_size=6, unique=True
    ),
    numbers=st.lists(st.floats(allow_infinity=False), min_size=6, max_size=6),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_pandas_writes_comes_back(ids, numbers, style, encoding, tmp_path_factory):
    table = pd.DataFrame({"x": numbers[: len(ids)], "v": 0.5}, pd.Index(ids, name="id"))
    path = tmp_path_factory.mktemp("table") / "file"
    table.to_csv(path, sep=style[0], decimal=style[1], encoding=encoding)
    pd.testing.assert_frame_equal(nr.read_nodes(path), table, check_exact=True)


def test_a_node_may_be_called_total(read):
    assert read("id,x\nBP,1\nEni,2\nShell,4\nTotal,3\n").loc["Total", "x"] == 3


CODED = pd.DataFrame(
    {
        "id": [1, 2, -99],
        "count": [4, -99, 9],
        "share": np.array([0.5, -99, -9.9], np.float32),
        "word": ["a", "refused", "a"],
        "flag": [True, False, True],
    }
)


@pytest.mark.parametrize("suffix", ["csv", "excel", "parquet", "stata"])
def test_codes_for_missing_hold_in_every_format(tmp_path, suffix):
    path = tmp_path / f"nodes.{suffix.replace('excel', 'xlsx').replace('stata', 'dta')}"
    table = CODED.astype({"share": str}).astype({"share": float}) if suffix == "excel" else CODED
    getattr(table.set_index("id"), f"to_{suffix}")(path)
    found = nr.read_nodes(path, na_values=[-99, "-9.9", "refused", "09"])
    assert found.index.tolist() == [1, 2, -99]
    assert found.isna().sum().to_dict() == {"count": 1, "share": 2, "word": 1, "flag": 0}
    assert nr.read_nodes(path, na_values=-99)["share"].isna().tolist() == [False, True, False]


def test_codes_for_missing_hold_in_a_map(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy([0, 1, 2], [0, 0, 0], crs=3857)
    geopandas.GeoDataFrame(CODED, geometry=points).to_file(path := tmp_path / "nodes.gpkg")
    found = nr.read_nodes(path, na_values=[-99, "refused"])
    assert found.isna().sum().tolist() == [1, 1, 1, 0, 0]


def test_codes_for_missing_are_numbers_under_a_decimal_comma(read):
    assert read("id;x\n1;1,50\n2;-99,00\n", na_values=["-99"])["x"].isna().tolist() == [False, True]
    with pytest.raises(nr.FileError, match="holds for all columns"):
        read("id,x\n1,-99\n", na_values={"x": -99})


def test_stata_marks_missing_values_by_labels_and_empty_strings(tmp_path):
    path, table = tmp_path / "nodes.dta", CODED.assign(word=["a", "", "a"]).set_index("id")
    table.to_stata(path, value_labels={"count": {-99: "refused"}})
    with pytest.raises(nr.FileError, match=r"'refused' in the column 'count'.*na_values="):
        nr.read_nodes(path)
    found = nr.read_nodes(path, na_values=["refused"])
    np.testing.assert_array_equal(found["count"].to_numpy(), [4, np.nan, 9])
    assert found["word"].isna().tolist() == [False, True, False]
    table.to_stata(path, value_labels={"count": {4: "some", 9: "some"}})
    with pytest.raises(nr.FileError, match="several values of 'count' have the same label"):
        nr.read_nodes(path)
