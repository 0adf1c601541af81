"""A network in a table: a row for each edge, or a row and a column for each node."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from netreg.errors import DataWarning, FileError, some
from netreg.files.binary import sheet_as_text, typed_table
from netreg.files.content import Content
from netreg.files.delimited import Delimited
from netreg.files.ids import find_ids
from netreg.files.numbers import is_number
from netreg.files.table import Table, find_column
from netreg.network.readers.adjacency import is_adjacency, read_adjacency
from netreg.network.readers.base import Options, Reading
from netreg.network.readers.headers import named_ends, without_comments
from netreg.network.ties import WEIGHT, EdgeList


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
