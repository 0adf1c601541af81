"""Whether a list of edges has a header, and which of its columns are the ends.

Where the file could mean either, a warning or an error names the argument that settles it.
"""

import re

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, FileError, some
from netreg.files.delimited import Delimited, is_datum
from netreg.files.ids import find_ids
from netreg.files.numbers import MISSING, is_number
from netreg.files.table import find_column
from netreg.network.readers.base import Options
from netreg.network.ties import WEIGHT

_ENDS = [
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt")),
    *(("sender", "receiver"), ("sender", "recipient"), ("ego", "alter"), ("tail", "head")),
    *(("follower", "followee"), ("follower", "followed"), ("origin", "destination")),
    *(("source", "destination"), ("focal", "neighbor"), ("focal", "neighbour")),
    *(("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2"), ("vertex1", "vertex2")),
]
_SHORT_ENDS = [("i", "j"), ("u", "v"), ("v1", "v2")]  # which could be nodes too
_SETTLE = "Pass header=True or header=False."
_SPACED_WEIGHT = re.compile(r".*\S [0-9]*\.[0-9]+")
_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]*[1-9][0-9]*")


def named_ends(cells: list[str], short: bool = False) -> tuple[int, int] | None:
    """Return the positions of the source and the target, if the cells name them."""
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells[:200]]
    bare = [re.sub("(?<=..)(node)?(id)?$", "", key) for key in keys]
    for ends in _ENDS + _SHORT_ENDS * short:
        for names in (keys, bare):
            if all(names.count(end) == 1 for end in ends):
                return names.index(ends[0]), names.index(ends[1])
    return None


def end_columns(names: list[str], options: Options, file: str) -> tuple[int, int]:
    """Return the positions of the source and the target."""
    if options.source is not None:
        return find_column(names, options.source, file), find_column(names, options.target, file)
    if (ends := named_ends(names, short=True)) is not None:
        return ends
    others = [k for k, name in enumerate(names) if name and name.casefold() != WEIGHT]
    if len(others) != 2:
        raise FileError(
            f"Which columns of {file} are the ends of the edges is not clear from "
            f'{some(names, 10)}. Name them, as in source="a", target="b"; or, if the table has a '
            'row and a column for each node, pass format="adjacency".'
        )
    return others[0], others[1]


def has_header(text: Delimited, options: Options) -> tuple[bool, list[DataWarning]]:
    """A first row is a header if it is known as one, or has words where the others have numbers."""
    first, line = text.names, text.rows[0].line
    columns = text.columns

    def doubt(is_header: bool, why: str) -> tuple[bool, list[DataWarning]]:
        role, other = ("the header", "an edge") if is_header else ("an edge", "a header")
        cause = f"{some(first[:3])} was taken as {role}, but may be {other}: {why}. {_SETTLE}"
        return is_header, [text.content.doubt(line, cause)]

    if options.header == 0 and not isinstance(options.header, bool | np.bool_):
        return doubt(False, "header=0 means False here, and the first row in pandas")
    if options.header is not None:
        return options.header, []
    if options.source is not None:
        return not re.fullmatch(r"(?i)column \d+", options.source) or options.source in first, []
    if ends := named_ends(first):
        recur = any(first[end] in columns[k] for end in ends for k in ends if columns)
        return doubt(True, "nodes have those names") if recur else (True, [])
    if not first[0]:
        _check_short_header(text)
        is_named = not any(map(is_number, first)) or _counts_up(first[1:])
        return (True, []) if is_named else doubt(True, "it holds numbers")
    if _counts_up(first):
        if not any(is_number(cell) for column in columns[:2] for cell in column) and columns:
            return doubt(True, "pandas numbers the columns that have no names")
        is_plain = text.separator == " " and _goes_on_from_first_edge(columns)
        return (False, []) if is_plain else doubt(False, "pandas writes it for unnamed columns")
    numbers = [k for k, column in enumerate(columns) if all(map(is_number, column))]
    if any(_recurs(text, cell) for cell in first[:2]) or any(map(is_number, first[:2])):
        return False, []
    if any(first[k] not in MISSING and not is_number(first[k]) for k in numbers):
        return True, []
    if any(map(is_number, first)) or any(first[k] in MISSING for k in numbers):
        is_years = columns and all(is_number(cell) and not is_datum(cell) for cell in first[2:])
        is_known = options.nodes is not None  # which then settle it
        return doubt(False, "years head columns") if is_years and not is_known else (False, [])
    if named_ends(first, short=True):
        shape = re.compile("[vV][0-9]+" if len(first[0]) > 1 else "[A-Za-z]")
        alike = columns and any(map(shape.fullmatch, columns[0] + columns[1]))
        return doubt(True, "the ids look like that") if alike else (True, [])
    if options.nodes is not None:
        return bool(find_ids(options.nodes, pd.Index(first[:2])).max() < 0), []
    if not columns:
        return False, []
    raise text.content.fault(
        line,
        f"{some(first[:2])} may be a header, or an edge between two nodes that have no other. "
        + _SETTLE,
    )


def _counts_up(cells: list[str]) -> bool:
    return cells == list(map(str, range(len(cells))))


def _goes_on_from_first_edge(columns: list[list[str]]) -> bool:
    """Say whether the rows follow 0 1 as those of a sorted list do, which has that edge once.

    Node 0 must have another edge, since the ids may begin at one; or be the end of a path.
    """
    if not (edges := list(zip(*columns[:2], strict=True))):
        return True
    is_path = all(edge == (str(k + 1), str(k + 2)) for k, edge in enumerate(edges))
    has_zero = is_path or any("0" in edge for edge in edges)
    return edges[0][0] in ("0", "1") and ("0", "1") not in edges and has_zero


def _check_short_header(text: Delimited) -> None:
    """R's header is one cell short, and so is a first edge without its weight."""
    first = text.names[1:]
    is_named = text.is_quoted or named_ends(first, short=True)
    if text.has_row_names and not is_named and any(_recurs(text, cell) for cell in first):
        raise text.content.fault(
            text.rows[0].line,
            "it has one cell fewer than the lines below. If it is an edge, fill that in; if the "
            "others begin with R's names of the rows, pass header=True.",
        )


def _recurs(text: Delimited, cell: str) -> bool:
    edge = re.escape(text.separator.encode())
    whole = rb'(?:^|%s)[ \t]*"?%s"?[ \t]*(?=%s|$)' % (edge, re.escape(cell.encode()), edge)
    if text.content.data.count(cell.encode()) < 2:
        return False
    found = re.finditer(whole, text.content.data, re.MULTILINE)
    return next(found, None) is not None and next(found, None) is not None


def role_warnings(
    text: Delimited, header: bool, ends: tuple[int, int], options: Options
) -> list[DataWarning]:
    """Look for weights or row numbers among the ends, unless the user or a header names those."""
    columns, line = text.columns, text.rows[0].line
    if not header:
        columns = [[cell, *column] for cell, column in zip(text.names, columns, strict=False)]
    if options.source is not None or options.format is not None or not columns:
        return []
    source, target = (columns[end] for end in ends)
    may_be_sources = len({*columns[0]} - {*source}) <= 1 and not {*target} >= {*source}
    if header and text.has_row_names and not text.is_quoted and may_be_sources:
        cause = (
            "it has one cell fewer than the lines below, whose first cells were taken as R's names "
            f"of the rows. If they are the sources, pass skip={line} and header=False; if not, "
            'pass format="edges".'
        )
        return [text.content.doubt(line, cause)]
    if header and named_ends(text.names):
        return []
    fractions = [any(map(_FRACTION.fullmatch, column)) for column in (source, target)]
    if fractions[0] != fractions[1]:
        raise text.content.fault(
            line,
            "one of the two columns of ends holds fractions, as weights do. Name the ends with "
            'source= and target=, or pass format="edges" if those are ids.',
        )
    if not header and options.sep is None and all(map(_SPACED_WEIGHT.fullmatch, columns[-1])):
        cause = (
            "each line ends with a space and a fraction, so the ids may hold the separator. Write "
            "the file with one that no id holds, or pass sep= if it was split rightly."
        )
        return [text.content.doubt(line, cause)]
    if again := next((row for row in text.rows[1:] if named_ends(row.cells)), None):
        cause = "it was taken as an edge, but may be the header. Count the lines above with skip=."
        return [text.content.doubt(again.line, f'{cause} If it is an edge, pass format="edges".')]
    return [] if header or len(columns) < 3 else _row_number_warnings(text, columns)


def _row_number_warnings(text: Delimited, columns: list[list[str]]) -> list[DataWarning]:
    """pandas and R put the rows' numbers first, even if told to write no header."""
    first, second, third = columns[:3]
    cause = (
        "the first column may hold the rows' numbers or weights, with the ends after it. If so, "
        'pass source="column 2", target="column 3"; if not, pass format="edges".'
    )
    are_words = not any(map(is_number, second + third))
    if len({*first}) < len(first) or not all(map(str.isdigit, first)):
        are_ends = are_words and all(map(is_number, first)) and {*second} & {*third}
        return [text.content.doubt(text.rows[0].line, cause)] if are_ends else []
    if are_words:
        raise text.content.fault(text.rows[0].line, cause)
    is_path = first[1:] == second[:-1]
    if len(first) < 4 or is_path or not all(map(str.isdigit, third)):
        return []
    return [text.content.doubt(text.rows[0].line, cause)]
