"""Reading a table with a row for each node."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from netreg.errors import FileError, some
from netreg.files.binary import sheet_as_text, typed_table
from netreg.files.content import read_content
from netreg.files.delimited import Delimited
from netreg.files.numbers import MISSING, is_number
from netreg.files.paths import FilePath
from netreg.files.table import Table, find_column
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
) -> pd.DataFrame:
    """Read a node table from CSV, TSV, Parquet, Excel or Stata, as people save them.

    The encoding, the separator, the decimal mark and any title above the header are recognised.
    Where the file leaves one in doubt, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path
        Text may be packed with gzip. Excel and Parquet need the extras of those names.
    id : str, optional
        The column that becomes the index. The default is one called id, node or vertex; else a
        first column without a name; else one called name or label, if its values all differ.
    time : str, optional
        The column of a panel's periods. The ids may then repeat.
    text : list of str
        Columns to keep as text. Elsewhere a word among numbers is an error.
    na_values : list of str, optional
        What stands for a missing value beside an empty cell, in place of NA, NaN, NULL and so on.
    sep, decimal, encoding : str, optional
    sheet : str, optional
        Of an Excel workbook. The default is the first.

    Returns
    -------
    DataFrame
        A formula may name its columns in any letter case.

    Examples
    --------
    >>> import pathlib, tempfile, netreg as nr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "nodes.csv")
    ...     _ = path.write_text("Survey of 2020\\nid;income\\n007;1,5\\nNA;2,25\\n", "utf-16")
    ...     nr.read_nodes(path)["income"].to_dict()
    {'007': 1.5, 'NA': 2.25}
    """
    with task("Reading", 1):
        content = read_content(path)
        source: Table | Delimited
        if content.binary_format == "excel":
            source = Delimited(sheet_as_text(content, sheet), ",", _has_id)
        elif content.binary_format is None:
            source = Delimited(content.as_text(encoding), sep, _has_id)
        else:
            source = typed_table(content)
        names = _checked_names(source, content.name)
        kept = [find_column(names, name, content.name) for name in _listed(text)]
        keys = _possible_ids(names) if id is None else [find_column(names, id, content.name)]
        if time is not None:
            period = find_column(names, time, content.name)
            if not (keys := [k for k in keys if k != period and names[k]][:1]):
                raise FileError(
                    'A panel needs the nodes\' ids. Name their column, as in id="state".'
                )
        table = source
        if isinstance(table, Delimited):
            missing = MISSING if na_values is None else ("", *map(str, _listed(na_values)))
            table = table.read(True, [*kept, *keys], decimal, missing)
        table.names = names
        if time is not None:
            (codes,), ids = table.ids(keys[0])
            return _frame(table, keys[0], ids[codes].rename(names[keys[0]]), keys, kept)
        return _frame(table, *_index(table, keys, asked=id is not None), keys, kept)


def _listed(values: Sequence[str]) -> Sequence[str]:
    return [values] if isinstance(values, str) else values


def _key(name: str) -> str:
    return re.sub("[ _.#]", "", name.casefold())


def _has_id(cells: list[str]) -> bool:
    return any(_key(cell) in _ID_NAMES for cell in cells)


def _checked_names(source: Table | Delimited, file: str) -> list[str]:
    names = source.names
    if isinstance(source, Delimited):
        numeric, line = sum(map(is_number, names)), source.rows[0].line
        if numeric == len(names) or (
            source.titles and 2 * numeric >= len(names) and not _has_id(names)
        ):
            above = f", and no line above has its {len(names)} cells" * bool(source.titles)
            cause = f"it holds numbers and is no header{above}. Give each column a name."
            raise source.content.fault(line, cause)
        names = [names[0].removeprefix("#").strip() or names[0], *names[1:]]
    if repeated := (index := pd.Index([name for name in names if name]))[
        index.duplicated()
    ].tolist():
        raise FileError(f"{file} has several columns called {some(repeated)}. Rename them.")
    return names


def _possible_ids(names: list[str]) -> list[int]:
    keys = list(map(_key, names))
    strong, weak = (
        [keys.index(key) for key in wanted if key in keys] for wanted in (_ID_NAMES, _LABEL_NAMES)
    )
    return strong[:1] or [0] * (not names[0]) + weak


def _frame(
    table: Table, key: int | None, index: pd.Index, keys: list[int], as_text: list[int]
) -> pd.DataFrame:
    columns = {}
    for k, name in enumerate(table.names):
        if k != key and (name or not table.cells(k).missing.all()):
            advice = f"Correct it; or pass text=[{name!r}] or na_values=[...]."
            column = (
                table.text(k) if k in as_text else table.values(k, None if k in keys else advice)
            )
            columns[name or f"column {k + 1}"] = column
    frame = pd.DataFrame(columns, table.frame.index).set_axis(index)
    if key is not None and not table.names[key] and index.dtype.kind == "i":
        _check_row_numbers(frame, table.name)
    _check_no_total(frame, table)
    frame.attrs[ANY_CASE] = True
    return frame


def _index(table: Table, keys: list[int], asked: bool) -> tuple[int | None, pd.Index]:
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
