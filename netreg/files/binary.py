"""Tables in Parquet, Stata and Excel files, through the libraries that read them."""

import csv
import importlib
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from netreg.errors import FileError, NetregError, silenced, some
from netreg.files import limits
from netreg.files.content import Content
from netreg.files.table import Table

_EXACT_DIGITS = 15  # that a spreadsheet keeps


def typed_table(content: Content) -> Table:
    """Read Parquet or Stata. An index that pandas has stored becomes a column."""
    with _failures(content):
        frame = _parquet(content) if content.binary_format == "parquet" else _stata(content)
    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(allow_duplicates=True, names=[n or "" for n in frame.index.names])
    if frame.empty:
        raise FileError(f"{content.name} has no rows. Check how it was written.")
    return Table.typed(content.name, [str(name).strip() for name in frame.columns], frame)


def sheet_as_text(content: Content, sheet: str | None) -> Content:
    """Write a sheet, by default the first, as CSV with a line for each of its rows."""
    text = io.StringIO()
    with _failures(content), silenced():  # about styles and extensions, which are not read
        with zipfile.ZipFile(io.BytesIO(content.data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise FileError(f"{content.name} is an archive, and no Excel workbook. Unpack it.")
            size = sum(member.file_size for member in archive.infolist())
        limits.check_size(content.name, size, len(content.data))
        openpyxl = _library("openpyxl", "excel")
        book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise FileError(f"{content.name} has no sheet {sheet!r}, only {some(book.sheetnames)}.")
        chosen = book.worksheets[0] if sheet is None else book[sheet]
        chosen.reset_dimensions()
        rows = [[_cell_text(cell) for cell in row] for row in chosen.iter_rows()]
        width = max(map(len, rows), default=0)
        limits.check_size(content.name, width * len(rows), len(content.data))
        csv.writer(text, lineterminator="\n").writerows(
            row + [""] * (width - len(row)) for row in rows
        )
    found = replace(content, data=text.getvalue().encode()).as_text("utf-8")
    return replace(found, details=(f"Excel, sheet {chosen.title!r}",))


def _cell_text(cell: Any) -> str:
    if (value := cell.value) is None:
        return ""
    if type(value) is int and abs(value) >= 10**_EXACT_DIGITS:
        return f"{value:.14E}" if value % 10 == 0 else str(value)
    if type(value) is int and set(cell.number_format) == {"0"}:  # shown with leading zeros
        return str(value).zfill(len(cell.number_format))
    return str(value).replace("\n", " ")


def _parquet(content: Content) -> pd.DataFrame:
    file = _library("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(content.data))
    limits.check_size(content.name, 8 * file.metadata.num_rows * file.metadata.num_columns)
    return file.read().to_pandas()


def _stata(content: Content) -> pd.DataFrame:
    """In Stata the empty string is the missing value of a text."""
    try:
        frame = pd.read_stata(io.BytesIO(content.data))
    except ValueError as error:
        if (repeated := re.search(r"Value labels for column (\S+) are not", str(error))) is None:
            raise
        raise FileError(
            f"In {content.name}, several values of {repeated[1]!r} have the same label. Give each "
            "its own, or open the file with pandas.read_stata(path, convert_categoricals=False)."
        ) from None
    for name, column in frame.select_dtypes(["object", "string"]).items():
        frame[name] = column.mask(column == "")
    return frame


def _library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise FileError(f"This file needs {package}. Install netreg's extra {extra!r}.") from None


@contextmanager
def _failures(content: Content) -> Iterator[None]:
    try:
        yield
    except NetregError:
        raise
    except Exception as error:
        raise FileError(
            f"{content.name} is cut off, or is no valid {str(content.binary_format).title()} file "
            f"({type(error).__name__}: {error!s:.150}). Copy it again, or export it as CSV."
        ) from error
