"""Reading a table with a row for each node."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, FileError, some, warn
from netreg.files.binary import sheet_as_text, typed_table
from netreg.files.content import read_content
from netreg.files.delimited import Delimited, has_words_over_numbers, is_datum
from netreg.files.foreign import check_text
from netreg.files.maps import is_map, read_map
from netreg.files.numbers import MISSING, is_number
from netreg.files.paths import FilePath
from netreg.files.table import Table, find_column, numbered_names
from netreg.progress import task

ANY_CASE = "netreg_any_case"
"""The key of `DataFrame.attrs` that lets a formula name the columns in any letter case."""

_ID_NAMES = ("id", "nodeid", "node", "vertex", "vertexid")
_LABEL_NAMES = ("name", "label")


def read_nodes(
    path: FilePath,
    id: str | None = None,
    *,
    time: str | None = None,
    text: Sequence[str] = (),
    na_values: Sequence[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    header: bool | None = None,
    skip: int | None = None,
) -> pd.DataFrame:
    """Read a node table from CSV, TSV, Parquet, Excel, Stata or a map, as people save them.

    The encoding, the separator, the decimal mark and any title above the header are recognised.
    Where the file leaves one in doubt, a warning or an error names the argument that settles it.

    Parameters
    ----------
    path : str or path
        Text may be packed with gzip. Excel and Parquet need the extras of those names, and a
        shapefile, a GeoPackage or GeoJSON the extra ``geo``.
    id : str, optional
        The column that becomes the index. The default is one called id, node or vertex; else a
        first column without a name; else one called name or label, if its values all differ.
    time : str, optional
        The column of a panel's periods. The ids may then repeat.
    text : list of str
        Columns to keep as text. Elsewhere a word among numbers is an error.
    na_values : list of str, optional
        What stands for a missing value beside an empty cell, in place of NA, NaN, NULL and so on.
        A number such as -99 counts however it is written or stored.
    sep, decimal, encoding : str, optional
    sheet : str, optional
        Of an Excel workbook. The default is the first.
    layer : str, optional
        Of a GeoPackage that has several.
    header : bool, optional
        Whether the first row names the columns. If not, they are "column 1", "column 2" and so on.
    skip : int, optional
        The number of lines above the table. By default a title is recognised.

    Returns
    -------
    DataFrame
        A formula may name its columns in any letter case. A map gives a GeoDataFrame.

    Examples
    --------
    >>> import pathlib, tempfile, netreg as nr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "nodes.csv")
    ...     _ = path.write_text("Survey of 2020\\nid;income\\n007;1,5\\nNA;2,25\\n", "utf-16")
    ...     nr.read_nodes(path)["income"].to_dict()
    {'007': 1.5, 'NA': 2.25}
    """
    if isinstance(na_values, Mapping):
        raise FileError("na_values= holds for all columns. Pass a list, as in na_values=[-99].")
    blanks = () if na_values is None else tuple(map(str, _listed(na_values)))
    with task("Reading", 1):
        if is_map(path):
            shapes = _indexed_map(read_map(path, layer, encoding), str(path), id, time)
            for name in shapes.columns.drop(shapes.geometry.name):
                shapes[name] = _blanked(shapes[name], blanks)
            return shapes
        content, warnings = read_content(path), list[DataWarning]()
        source: Table | Delimited
        if content.binary_format == "excel":
            source = Delimited(sheet_as_text(content, sheet), ",", _has_id, skip)
        elif content.binary_format is None:
            content = content.as_text(encoding)
            check_text(content.name, content.data)
            source = Delimited(content, sep, _has_id, skip)
        else:
            source = typed_table(content)
        names = source.names
        if isinstance(source, Delimited):
            names, warnings = _header(source, header)
        _check_distinct(names, content.name)
        kept = [find_column(names, name, content.name) for name in _listed(text)]
        keys = _keys(names, id, time, content.name)
        table = source
        if isinstance(table, Delimited):
            missing = MISSING if na_values is None else ("", *blanks)
            table = table.read(header is not False, [*kept, *keys], decimal, missing)
        table.names = names
        key, index = _index(table, keys, id is not None, time is not None)
        if key is None and isinstance(source, Delimited):
            warnings += _empty_row_warnings(source)
        frame = _frame(table, key, index, keys, kept, blanks)
    warn(*warnings)
    return frame


def _indexed_map(shapes: Any, file: str, id: str | None, time: str | None) -> pd.DataFrame:
    """The columns of a map have their types, so only the ids are still to be found."""
    others = pd.DataFrame(shapes.drop(columns=shapes.geometry.name))
    table = Table.typed(file, names := list(others), others)
    keys = _keys(names, id, time, file) if names or id else []
    key, index = _index(table, keys, id is not None, time is not None)
    shapes = shapes if key is None else shapes.drop(columns=names[key]).set_axis(index)
    shapes.attrs[ANY_CASE] = True
    return shapes


def _keys(names: list[str], id: str | None, time: str | None, file: str) -> list[int]:
    """Return the columns that may hold the ids, the likeliest first."""
    keys = _possible_ids(names) if id is None else [find_column(names, id, file)]
    if time is not None:
        period = find_column(names, time, file)
        if not (keys := [k for k in keys if k != period and names[k]][:1]):
            raise FileError('A panel needs the nodes\' ids. Name their column, as in id="state".')
    return keys


def _listed(values: Any) -> Sequence[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _blanked(column: pd.Series, blanks: tuple[str, ...]) -> pd.Series:
    """Set the user's codes to missing. -99 is also -99.0, but 09 is not 9."""
    if not blanks:
        return column
    spelt = pd.Series([blank for blank in blanks if not re.match("0[0-9]", blank)], dtype=object)
    numbers = pd.to_numeric(spelt, errors="coerce").dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):  # Stata may label only the missing values
        levels = column.cat.categories
        if not (is_blank := levels.isin([*blanks, *numbers])).any():
            return column
        column = column.cat.remove_categories(levels[is_blank])
        is_numbers = levels[~is_blank].infer_objects().dtype.kind in "iuf"
        return column.astype(np.float64) if is_numbers else column
    if column.dtype.kind in "iuf":
        is_single = column.dtype == np.float32
        return column.mask(column.isin(numbers.astype(np.float32) if is_single else numbers))
    is_text = pd.api.types.infer_dtype(column) == "string"
    return column.mask(column.isin(blanks)) if is_text else column


def _key(name: str) -> str:
    return re.sub("[ _.#]", "", name.casefold())


def _has_id(cells: list[str]) -> bool:
    return any(_key(cell) in _ID_NAMES for cell in cells)


def _header(text: Delimited, header: bool | None) -> tuple[list[str], list[DataWarning]]:
    """Return the columns' names."""
    names = text.names
    if header is False:
        return numbered_names(len(names)), text.title_warnings(False, False)
    warnings = text.title_warnings(True, text.is_headed or bool(header))
    warnings += [] if header else _header_warnings(text)
    return [names[0].removeprefix("#").strip() or names[0], *names[1:]], warnings


def _header_warnings(text: Delimited) -> list[DataWarning]:
    """Refuse or doubt a first row that looks like the others."""
    names, line = text.names, text.rows[0].line
    numbers = [name for name in names if is_number(name)]
    is_numbered = not names[0] and names[1:] == list(map(str, range(len(names) - 1)))
    is_headed = has_words_over_numbers(text.rows) or is_numbered or text.has_row_names
    is_data = len(numbers) == len(names) or not (is_headed or all(map(str.isdigit, numbers)))
    if text.titles and not text.is_headed:
        is_data |= 2 * len(numbers) >= len(names) or any(map(is_datum, numbers))
    if is_data:
        above = f", and no line above has its {len(names)} cells" * bool(text.titles)
        raise text.content.fault(
            line,
            f"it holds numbers and is no header{above}. Give each column a name, or pass "
            "header=False or header=True."
            + " If the rows begin with R's names for them, pass skip=0."
            * bool(above),
        )
    columns = zip(names, text.columns, strict=False)
    alike = [name for name, cells in columns if is_datum(name) or name in {*cells} - {*MISSING}]
    if is_headed or not alike:
        return []
    cause = f"it was taken as the header, but {some(alike, 3)} could be data."
    return [text.content.doubt(line, f"{cause} Pass header=True or header=False.")]


def _check_distinct(names: list[str], file: str) -> None:
    index = pd.Index([name for name in names if name])
    if repeated := index[index.duplicated()].tolist():
        raise FileError(
            f"{file} has several columns called {some(repeated)}. Rename them; if the first row "
            "is data, pass header=False."
        )


def _empty_row_warnings(text: Delimited) -> list[DataWarning]:
    """Without ids, an empty row may be a node whose values are all missing."""
    data, separator = text.content.data, re.escape(text.separator.encode())
    start = sum(len(line) + 1 for line in data.split(b"\n", text.rows[0].line)[:-1]) - 1
    empty = re.compile(rb'\n(?:%s|"")+\n' % separator).search(data, start)
    if empty is None or text.separator == " " or not re.compile(rb"\w").search(data, empty.end()):
        return []
    cause = (
        "it is empty and was skipped. The table has no ids, so if it is a node, those after it "
        "have moved up. Remove it or write NA in it, or name the column of ids with id=."
    )
    return [text.content.doubt(text.content.line_at(empty.start() + 1), cause)]


def _possible_ids(names: list[str]) -> list[int]:
    keys = list(map(_key, names))
    strong, weak = (
        [keys.index(key) for key in wanted if key in keys] for wanted in (_ID_NAMES, _LABEL_NAMES)
    )
    return strong[:1] or [0] * (not names[0]) + weak


def _frame(
    table: Table,
    key: int | None,
    index: pd.Index,
    keys: list[int],
    as_text: list[int],
    blanks: tuple[str, ...],
) -> pd.DataFrame:
    columns = {}
    for k, name in enumerate(table.names):
        if k == key or (not name and table.cells(k).missing.all()):
            continue
        if table.separator is None and blanks:  # a text file's words were removed as it was read
            table.frame[k] = _blanked(table.frame[k], blanks)
        advice = f"Correct it; or pass text=[{name!r}] or na_values=[...]."
        column = table.text(k) if k in as_text else table.values(k, None if k in keys else advice)
        is_numbers = column.dtype.kind in "iuf"
        columns[name or f"column {k + 1}"] = _blanked(column, blanks) if is_numbers else column
    frame = pd.DataFrame(columns, table.frame.index).set_axis(index)
    if key is not None and not table.names[key] and index.dtype.kind == "i":
        _check_row_numbers(frame, table.name)
    _check_no_total(frame, table)
    frame.attrs[ANY_CASE] = True
    return frame


def _index(
    table: Table, keys: list[int], asked: bool, is_panel: bool
) -> tuple[int | None, pd.Index]:
    if is_panel:
        (codes,), ids = table.ids(keys[0])
        return keys[0], ids[codes].rename(table.names[keys[0]])
    for k in keys:
        name = table.names[k]
        optional = not asked and _key(name) in _LABEL_NAMES
        if optional and not (table.cells(k).text.is_unique and table.cells(k).text.ne("").all()):
            continue
        (codes,), ids = table.ids(k)
        if len(ids) < len(codes):
            row = int(pd.Index(codes).duplicated().argmax())
            raise FileError(
                f"{table.where(row)}: the id {some(ids[codes[[row]]])} in {name!r} is repeated. "
                'Give each node one row, or name the column of ids, as in id="code". For a '
                'panel, name the column of the periods, as in time="year".'
            )
        return k, ids.rename(name or None)
    return None, pd.RangeIndex(len(table.frame))


def _check_no_total(frame: pd.DataFrame, table: Table) -> None:
    """Beside an edge list, a last row of sums would pass for an isolate."""
    labels = [frame.index[-1], *frame.iloc[-1:, :1].to_numpy().ravel()]
    if not any(re.search(r"(?i)\b(total|sum|gesamt|somme)", str(label)) for label in labels):
        return
    numbers = frame.select_dtypes("number").to_numpy(np.float64, na_value=np.nan)
    sums = np.nansum(numbers[:-1], axis=0)
    if len(frame) > 3 and np.any(np.isclose(numbers[-1], sums, rtol=1e-3, atol=0) & (sums != 0)):
        raise FileError(f"{table.where(len(frame) - 1)}: it holds the columns' sums. Remove it.")


def _check_row_numbers(frame: pd.DataFrame, file: str) -> None:
    """R and pandas write the rows' numbers first, and those may fit a network by chance."""
    numbers = frame.index.to_numpy()
    for name, column in frame.select_dtypes("integer").items():
        if np.array_equal(np.sort(column), np.sort(numbers)) and np.any(column != numbers):
            raise FileError(
                f"In {file}, both the first column and {name!r} number the nodes, in different "
                f"orders. Pass id={name!r}, or call the first column id."
            )
