"""A network in a table with a row and a column for each node."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, FileError, counted, some
from netreg.files.delimited import Delimited
from netreg.files.ids import as_ids, find_ids
from netreg.files.numbers import MISSING, is_number
from netreg.files.table import Table
from netreg.network.readers.base import Options, Reading, matrix_weights
from netreg.network.readers.columns import named_ends
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array

_BLANK = ("", "-")
_NOTHING = re.compile(r"(?i)[+-]?(0+([.,]0*)?(e[+-]?0+)?|inf(inity)?)")
_SETTLE = 'Pass format="adjacency" or format="edges".'


def is_adjacency(text: Delimited) -> bool:
    """Say whether a table that is not named as an edge list is a matrix."""
    first, below = text.names, [row.cells for row in text.rows[1:]]
    cells = [cell for row in below for cell in row[1:]]
    numeric = sum(is_number(cell) or cell in (*_BLANK, *MISSING) for cell in cells[:5000])
    if named_ends(first) or len(first) < 3 or not below or 2 * numeric <= len(cells[:5000]):
        return False
    if _has_row_labels(text):
        return True
    n_rows = text.content.data.count(b"\n") if len(below) > 100 else len(below)
    if not all(map(_is_entry, (row[0] for row in below))) or not len(first) - 1 <= n_rows:
        return False
    if not all(map(_is_entry, first)):
        return len(below) <= len(first) and (len(first) > 3 or _has_empty_diagonal(below))
    if _has_numbers_as_header(text):
        return True
    if len(below) >= len(first):
        return False
    if len(first) > 4 or {*first, *cells} <= {"0", "1"} or _has_empty_diagonal([first, *below]):
        return True
    square = [first, *below]
    has_fractions = any(re.search("[.,][0-9]*[1-9]", cell) for row in square for cell in row[:2])
    if has_fractions or len({row[k] for k, row in enumerate(square) if len(row) > k}) == 1:
        cause = f"its {len(first)} rows may be a square matrix, or as many edges. {_SETTLE}"
        raise text.content.fault(text.rows[0].line, cause)
    return False


def square_warnings(text: Delimited) -> list[DataWarning]:
    """Warn of two edges that are a matrix as well, and another network as that."""
    rows = [row.cells for row in text.rows]
    if len(text.names) != 2 or len(rows) != 2 or not _has_empty_diagonal(rows):
        return []
    if rows[0][1] == rows[1][0] == "1":
        return []
    cause = f"its rows were taken as two edges, but may be a square matrix. {_SETTLE}"
    return [text.content.doubt(text.rows[0].line, cause)]


def _is_entry(cell: str) -> bool:
    return is_number(cell) or cell in MISSING


def _has_empty_diagonal(rows: list[list[str]]) -> bool:
    diagonal = [row[k] if k < len(row) else "?" for k, row in enumerate(rows)]
    return all(cell in (*_BLANK, *MISSING) or _NOTHING.fullmatch(cell) for cell in diagonal)


def _has_numbers_as_header(text: Delimited) -> bool:
    """pandas heads a matrix with its ids, or with 0, 1, 2 and so on: one row more than a square."""
    first, below = text.names, [row.cells for row in text.rows[1:]]
    n_rows = len(below) if len(below) < 100 else text.content.data.rstrip().count(b"\n")
    if n_rows != len(first) or len({*first}) < len(first) or not all(map(str.isdigit, first)):
        return False
    counts_up = first == list(map(str, range(len(first))))
    return _has_empty_diagonal(below) or (counts_up and len(first) > 4)


def read_adjacency(text: Delimited, options: Options) -> Reading:
    """Row i, column j is the edge from i to j. An empty cell is no edge."""
    labelled, header = _has_row_labels(text), options.header
    if header is None:
        header = labelled or not all(map(_is_entry, text.names)) or _has_numbers_as_header(text)
    table = text.read(header, [0] * labelled, options.decimal)
    reading = matrix_in(table, header, labelled, text.details)
    return replace(reading, warnings=tuple(text.title_warnings(header, header)))


def is_typed_adjacency(table: Table) -> bool:
    """Say whether a Parquet or Stata table has its columns' names in its first column."""
    labels = table.frame[0].astype(str) if len(table.frame) == len(table.names) - 1 else []
    return {*labels} == {*table.names[1:]} and len(table.names) > 2


def matrix_in(table: Table, header: bool, labelled: bool, details: list[str]) -> Reading:
    """With a `header` the columns have labels, and if `labelled` the first holds the rows'."""
    n, heads = len(table.frame), table.names[labelled:]
    if n != len(heads):
        raise FileError(
            f"{table.where(n - 1)}: the matrix ends after {counted(n, 'row')}, and has "
            f"{counted(len(heads), 'column')}. An adjacency table is square, so it may be cut off."
        )
    nodes: pd.Index | int = n
    order = np.arange(n)
    if header:
        nodes = as_ids(pd.Index(heads), lambda _, cause: FileError(f"{table.name}: an id {cause}"))
    if labelled:
        assert isinstance(nodes, pd.Index)
        nodes, order = _matched(table, nodes)
    source, target, values = _entries(table, labelled, order)
    columns = matrix_weights(source, target, values)
    has_labels = isinstance(nodes, pd.Index)
    if isinstance(nodes, pd.Index) and not nodes.is_unique:
        raise FileError(f"{table.name} has several nodes called {some(nodes[nodes.duplicated()])}.")
    kind = "adjacency table" if has_labels else "adjacency matrix without labels"
    return Reading(EdgeList(source, target, nodes, None, columns=columns), (kind, *details))


def _has_row_labels(text: Delimited) -> bool:
    corner, *heads = (cell.casefold() for cell in text.names)
    below = [row.cells for row in text.rows[1:]]
    labels = [row[0].casefold() for row in below]
    if not corner:
        is_square = len(below) == len(heads) and _has_empty_diagonal([row[1:] for row in below])
        if all(map(is_number, heads)) and len(below) == len(heads) and not {*labels} <= {*heads}:
            return is_square  # otherwise the empty cell is the first of a diagonal
        return len(heads) > 3 or {*labels} <= {*heads} or is_square
    is_corner = not _is_entry(text.names[0]) and corner not in labels and len(labels) > 1
    return is_corner and {*labels} <= {*heads}


def _matched(table: Table, heads: pd.Index) -> tuple[pd.Index | int, Array]:
    """Return the rows' labels, or their number if they have none, and the row of each column."""
    (codes,), rows = table.ids(0)
    if len(rows) < len(codes):
        row = int(pd.Index(codes).duplicated().argmax())
        raise FileError(f"{table.where(row)}: its label is that of an earlier row. Rename one.")
    order = find_ids(rows, heads)
    if order.max() < 0 and heads.astype(str).str.fullmatch("X[0-9]+").all():  # as R spells 7
        order = find_ids(rows, heads.str.removeprefix("X"))
    numbers = pd.RangeIndex(1, len(rows) + 1)
    if order.max() < 0 and any(heads.equals(letter + numbers.astype(str)) for letter in "VX"):
        # R's names for the columns of a matrix that has none, beside its numbers for the rows.
        return len(rows) if rows.equals(numbers) else rows, np.arange(len(rows))
    if order.min() < 0 and (folded := rows.astype(str).str.casefold()).is_unique:
        order = folded.get_indexer(heads.astype(str).str.casefold())
    if order.min() < 0 and (dotted := _as_r_names(rows)).is_unique:
        order = dotted.get_indexer(heads.astype(str))
    if order.min() < 0 or not pd.Index(order).is_unique:
        odd = heads[(order < 0) | pd.Index(order).duplicated()]
        raise FileError(
            f"{table.name} needs the same labels on its rows and its columns, but the columns "
            f"{some(odd)} have no row of their own. Correct them; for an edge list, pass "
            'format="edges".'
        )
    return rows, order


def _as_r_names(labels: pd.Index) -> pd.Index:
    """Spell labels as R's data.frame does its columns: "Ann Lee" as Ann.Lee, and 7a as X7a."""
    named = (re.sub(r"^(?=[\d_])", "X", str(label)) for label in labels)
    return pd.Index([re.sub(r"[^\w.]", ".", name) for name in named])


def _entries(table: Table, labelled: bool, order: Array) -> tuple[Array, Array, Array]:
    """Columns of text are converted as one, so that they share their decimal mark."""
    frame, n = table.frame.iloc[:, int(labelled) :], len(order)
    is_text = np.array([dtype.kind == "O" for dtype in frame.dtypes])
    matrix = np.zeros((n, n))
    matrix[:, ~is_text] = frame.loc[:, ~is_text].to_numpy(np.float64, na_value=np.nan)
    if is_text.any():
        cells = pd.Series(frame.loc[:, is_text].to_numpy().ravel()).astype(str).str.strip()
        diagonal = (np.arange(n)[:, None] == order[is_text]).ravel()
        cells = cells.mask(
            cells.isin(_BLANK)
            | (diagonal & (cells.isin(MISSING) | cells.str.fullmatch(_NOTHING.pattern))),
            "0",
        )
        width = int(is_text.sum())

        def where(cell: int) -> str:
            return table.where(cell // width)

        if (unknown := cells.isin(MISSING).to_numpy()).any():
            raise FileError(
                f"{where(int(unknown.argmax()))}: an entry of the matrix is missing. Write 0 if "
                "there is no tie; or read the table with pandas, and mask the unobserved pairs."
            )
        flat = Table(
            table.name, ["matrix"], cells.to_frame(0), where, table.separator, table.decimal
        )
        matrix[:, is_text] = flat.numbers(0).to_numpy().reshape(n, width)
    matrix[order, np.arange(n)] = np.nan_to_num(matrix[order, np.arange(n)], posinf=0, neginf=0)
    source, column = np.nonzero(matrix)
    return source, order[column], matrix[source, column]
