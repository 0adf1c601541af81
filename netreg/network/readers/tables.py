"""A network in a table: a row for each edge, or a row and a column for each node."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, FileError, counted, some
from netreg.files.binary import sheet_as_text, typed_table
from netreg.files.content import Content
from netreg.files.delimited import Delimited
from netreg.files.ids import as_ids, find_ids
from netreg.files.numbers import MISSING, is_number
from netreg.files.table import Table, find_column
from netreg.network.readers.base import Options, Reading, matrix_weights
from netreg.network.ties import WEIGHT, EdgeList
from netreg.numerics.arrays import Array

_BLANK = ("", "-")
_ENDS = [
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt")),
    *(("sender", "receiver"), ("sender", "recipient"), ("ego", "alter"), ("tail", "head")),
    *(("follower", "followee"), ("follower", "followed"), ("origin", "destination")),
    *(("source", "destination"), ("focal", "neighbor"), ("focal", "neighbour")),
    *(("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2"), ("vertex1", "vertex2")),
]
_SHORT_ENDS = [("i", "j"), ("u", "v"), ("v1", "v2")]  # which could be nodes too
_OPENING = re.compile(rb"(?:[ \t]*(?:[#%].*)?\n)*+")
_TAG = re.compile(rb'[,;|\t]"?#\w')  # an id such as a hashtag, in a later cell
_NETWORKX = re.compile(rb" \{(?:'weight': (?:np\.\w+\()?([-+.\deE]+)\)?)?\}$", re.MULTILINE)


def read_table(content: Content, options: Options) -> Reading:
    """Read delimited text, Excel, Parquet or Stata."""
    if (options.source is None) != (options.target is None):
        raise FileError("Give both source= and target=, or neither.")
    if content.binary_format in ("parquet", "stata"):
        table = typed_table(content)
        ends = _ends(table.names, options, content.name)
        return edge_list(table, ends, options, (f"edge list in {content.binary_format.title()}",))

    def is_header(cells: list[str]) -> bool:
        if options.source is None:
            return named_ends(cells) is not None
        return options.source.casefold() in map(str.casefold, cells)

    if content.binary_format == "excel":
        text, declared = Delimited(sheet_as_text(content, None), ",", is_header), None
    else:
        content, declared = without_comments(content)
        text = Delimited(content, options.sep, is_header)
    if options.format == "adjacency" or (
        options.format is None and options.source is None and is_adjacency(text)
    ):
        return read_adjacency(text, options)
    reading = _text_edges(text, options)
    if declared is not None and (found := len(reading.edges.source)) < declared:
        warning = (
            f"{content.name} declares {declared:,} edges and has {found:,}. It may be cut off."
        )
        return replace(reading, warnings=(DataWarning(warning),))
    return reading


def _text_edges(text: Delimited, options: Options) -> Reading:
    names, line = text.names, text.rows[0].line
    if len(names) < 2:
        cause = "it has one cell, and an edge has two ends. Check the file, or pass sep=."
        raise text.content.fault(line, cause)
    header = _has_header(text, options) if options.header is None else options.header
    if not header and len(names) > 4 and options.format is None:
        raise text.content.fault(
            line,
            f"it has {len(names)} cells and no header, and the table is not square. If it is a "
            'matrix, it is cut off; if the first two columns are the edges, pass format="edges".',
        )
    ends = _ends(names, options, text.content.name) if header else (0, 1)
    table = text.read(header, (), options.decimal, ids=ends)
    if not header and len(names) == 3:
        table.names[2] = (
            WEIGHT if table.values(2, "Correct it.").dtype.kind != "O" else table.names[2]
        )
    reading = edge_list(
        table, ends, options, ("edge list", *text.details, *["no header"] * (not header))
    )
    nodes = reading.edges.nodes
    assert isinstance(nodes, pd.Index)
    if header and nodes.dtype.kind != "i" and all(names[end] in nodes for end in ends):
        again = (reading.edges.source == nodes.get_loc(names[ends[0]])) & (
            reading.edges.target == nodes.get_loc(names[ends[1]])
        )
        if again.any():
            raise FileError(
                f"{table.where(int(again.argmax()))}: the header comes again. Remove it."
            )
    return reading


def edge_list(
    table: Table, ends: tuple[int, int], options: Options, details: tuple[str, ...]
) -> Reading:
    """Take the other columns as attributes. That of the weights must be complete."""
    (source, target), nodes = table.ids(*ends, sort_numbers=True)
    columns, directed = {}, None
    for k, name in enumerate(table.names):
        if k in ends or not name:
            continue
        if name in columns:
            raise FileError(f"{table.name} has several columns called {name!r}. Rename them.")
        is_weight = name.casefold() == (
            WEIGHT if options.weight is True else str(options.weight).casefold()
        )
        columns[name] = table.numbers(k) if is_weight else table.values(k, None)
        if name.casefold() == "type":  # as Gephi writes it
            kinds = {str(kind).casefold() for kind in columns[name].unique()}
            directed = kinds == {"directed"} if kinds in ({"directed"}, {"undirected"}) else None
    how = f"edges from {table.names[ends[0]]!r} to {table.names[ends[1]]!r}"
    edges = EdgeList(source, target, nodes, directed, columns=columns)
    return Reading(edges, (*details, how), lists_nodes=False)


def _ends(names: list[str], options: Options, file: str) -> tuple[int, int]:
    if options.source is not None:
        return find_column(names, options.source, file), find_column(names, options.target, file)
    if (ends := named_ends(names, short=True)) is not None:
        return ends
    others = [k for k, name in enumerate(names) if name and name.casefold() != WEIGHT]
    if len(others) != 2:
        raise FileError(
            f"Which columns of {file} are the ends of the edges is not clear from "
            f'{some(names, 10)}. Name them, as in source="a", target="b".'
        )
    return others[0], others[1]


def _has_header(text: Delimited, options: Options) -> bool:
    """A first row is a header if it is known as one, or has words where the others have numbers."""
    first, below = text.names, [row.cells for row in text.rows[1:]]
    if options.source is not None or named_ends(first) or not first[0]:
        return True
    if any(map(is_number, first)) or any(_recurs(text, cell) for cell in first[:2]):
        return False
    columns = zip(*below, strict=False)
    if named_ends(first, short=True) or any(all(map(is_number, column)) for column in columns):
        return True
    if options.nodes is not None:
        return bool(find_ids(options.nodes, pd.Index(first[:2])).max() < 0)
    if not below:
        return False
    raise text.content.fault(
        text.rows[0].line,
        f"{some(first[:2])} may be a header, or an edge between two nodes that have no other. Pass "
        "header=True or header=False.",
    )


def _recurs(text: Delimited, cell: str) -> bool:
    edge = re.escape(text.separator.encode())
    whole = rb'(?:^|%s)[ \t]*"?%s"?[ \t]*(?=%s|$)' % (edge, re.escape(cell.encode()), edge)
    if text.content.data.count(cell.encode()) < 2:
        return False
    found = re.finditer(whole, text.content.data, re.MULTILINE)
    return next(found, None) is not None and next(found, None) is not None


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


def named_ends(cells: list[str], short: bool = False) -> tuple[int, int] | None:
    """Return the positions of the source and the target, if the cells name them."""
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells[:200]]
    bare = [re.sub("(?<=..)(node)?(id)?$", "", key) for key in keys]
    for ends in _ENDS + _SHORT_ENDS * short:
        for names in (keys, bare):
            if all(names.count(end) == 1 for end in ends):
                return names.index(ends[0]), names.index(ends[1])
    return None


def without_comments(content: Content) -> tuple[Content, int | None]:
    """Also return the number of edges that a comment declares, as SNAP's files do."""
    data, has_tags = content.data, b"#" in content.data and _TAG.search(content.data)
    end = len(_OPENING.match(data)[0])  # type: ignore[index]
    lines = data[:end].splitlines()
    if has_tags:
        lines = lines[: next((k for k, line in enumerate(lines) if re.match(rb"#\w", line)), None)]
        end = sum(map(len, lines)) + len(lines)
    declared = re.search(rb"Edges: (\d{1,18})", data[:end])
    count, kept = sum(bool(line.strip()) for line in lines), [b""] * len(lines)
    body = data[end:] if end else data
    if last := [k for k, line in enumerate(lines) if line.strip()][-1:]:
        kept[last[0]] = _header_in(lines[last[0]], body[: body.find(b"\n")])
    if b"#" in body:
        body, more = re.subn(rb"(?m)^[ \t]*#%s.*" % (rb"(?!\w)" if has_tags else b""), b"", body)
        body = re.sub(rb"(?m)(?<=\d)[ \t]+#(?: .*)?$", b"", body) if b'"' not in body else body
        count += more
    if b"}\n" in body:
        body = _NETWORKX.sub(lambda found: b" " + (found[1] or b""), body)
    data = b"\n".join([*kept, body]) if kept else body
    details = (*content.details, *[f"{counted(count, 'line')} of comment skipped"] * bool(count))
    return replace(content, data=data, details=details), int(declared[1]) if declared else None


def _header_in(comment: bytes, following: bytes) -> bytes:
    """Return the last comment without its mark if it names the columns, as ``# from to`` does."""
    text = comment.lstrip(b" \t#%")
    cells, below = (re.split(rb"[\s,;|]+", line.strip()) for line in (text, following))
    names, others = ([cell.decode() for cell in row] for row in (cells, below))
    if len(names) != len(others) or not named_ends(names) or named_ends(others):
        return b""
    separator = re.search(rb"[\t;,|]", following)
    return (separator[0] if separator else b" ").join(cells)
