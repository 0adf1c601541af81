"""An adjacency matrix as a table, with the labels of its rows and columns if it has any."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netreg.errors import FileError, counted, some
from netreg.files.delimited import Delimited
from netreg.files.ids import as_ids, find_ids
from netreg.files.numbers import MISSING, is_number
from netreg.files.table import Table
from netreg.network.readers.base import Options, Reading, matrix_weights
from netreg.network.readers.headers import named_ends
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array

_BLANK = ("", "-")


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
    if not all(is_number(row[0]) for row in below) or not len(first) - 1 <= n_rows:
        return False
    if not all(map(is_number, first)):
        return len(first) > 3 and len(below) <= len(first)
    binary = {*first, *cells} <= {"0", "1"}
    return len(below) < len(first) and (len(first) > 4 or binary)


def read_adjacency(text: Delimited, options: Options) -> Reading:
    """Row i, column j is the edge from i to j. An empty cell is no edge."""
    labelled, file = _has_row_labels(text), text.content.name
    header = (
        labelled or not all(map(is_number, text.names))
        if options.header is None
        else options.header
    )
    table = text.read(header, [0] * labelled, options.decimal)
    n, n_columns = len(table.frame), len(table.names) - labelled
    if n != n_columns:
        raise FileError(
            f"{table.where(n - 1)}: the matrix ends after {counted(n, 'row')}, and has "
            f"{counted(n_columns, 'column')}. It is cut off, or is not square."
        )
    nodes: pd.Index | int = n
    order = np.arange(n)
    if header:
        line = text.rows[0].line
        nodes = as_ids(
            pd.Index(table.names[labelled:]),
            lambda _, cause: text.content.fault(line, f"an id {cause}"),
        )
    if labelled:
        assert isinstance(nodes, pd.Index)
        nodes, order = _matched(table, nodes)
    source, target, values = _entries(table, labelled, order)
    columns = matrix_weights(source, target, values)
    kind = "adjacency table" if header else "adjacency matrix without labels"
    if isinstance(nodes, pd.Index) and not nodes.is_unique:
        raise FileError(f"{file} has several nodes called {some(nodes[nodes.duplicated()])}.")
    return Reading(EdgeList(source, target, nodes, None, columns=columns), (kind, *text.details))


def _has_row_labels(text: Delimited) -> bool:
    corner, *heads = (cell.casefold() for cell in text.names)
    labels = [row.cells[0].casefold() for row in text.rows[1:]]
    if not corner:
        return len(heads) > 3 or set(labels) <= set(heads)
    return not is_number(corner) and corner not in labels and set(labels) <= set(heads)


def _matched(table: Table, heads: pd.Index) -> tuple[pd.Index, Array]:
    """Return the rows' labels, and the row of each column."""
    (codes,), rows = table.ids(0)
    if len(rows) < len(codes):
        row = int(pd.Index(codes).duplicated().argmax())
        raise FileError(f"{table.where(row)}: its label is that of an earlier row. Rename one.")
    order = find_ids(rows, heads)
    if order.min() < 0 and (folded := rows.astype(str).str.casefold()).is_unique:
        order = folded.get_indexer(heads.astype(str).str.casefold())
    if order.min() < 0 or not pd.Index(order).is_unique:
        odd = heads[(order < 0) | pd.Index(order).duplicated()]
        raise FileError(
            f"{table.name} needs the same labels on its rows and its columns, but the columns "
            f"{some(odd)} have no row of their own. Correct them; for an edge list, pass "
            'format="edges".'
        )
    return rows, order


def _entries(table: Table, labelled: bool, order: Array) -> tuple[Array, Array, Array]:
    """Columns of text are converted as one, so that they share their decimal mark."""
    frame, n = table.frame.iloc[:, int(labelled) :], len(order)
    is_text = np.array([dtype.kind == "O" for dtype in frame.dtypes])
    matrix = np.zeros((n, n))
    matrix[:, ~is_text] = frame.loc[:, ~is_text].to_numpy(np.float64)
    if is_text.any():
        cells = pd.Series(frame.loc[:, is_text].to_numpy().ravel()).astype(str).str.strip()
        diagonal = (np.arange(n)[:, None] == order[is_text]).ravel()
        cells = cells.mask(cells.isin(_BLANK) | (diagonal & cells.isin(MISSING)), "0")
        width = int(is_text.sum())

        def where(cell: int) -> str:
            return table.where(cell // width)

        flat = Table(
            table.name, ["matrix"], cells.to_frame(0), where, table.separator, table.decimal
        )
        matrix[:, is_text] = flat.numbers(0).to_numpy().reshape(n, width)
    source, column = np.nonzero(matrix)
    return source, order[column], matrix[source, column]
