"""A network in a table: a row for each edge, or a row and a column for each node."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, FileError, some
from netreg.files.binary import sheet_as_text, typed_table
from netreg.files.content import Content
from netreg.files.delimited import Delimited
from netreg.files.numbers import MISSING
from netreg.files.table import Table, numbered_names
from netreg.network.readers import adjacency
from netreg.network.readers.attribute_dicts import without_dicts
from netreg.network.readers.base import Options, Reading
from netreg.network.readers.columns import end_columns, has_header, named_ends, role_warnings
from netreg.network.readers.comments import Comments, check_no_adjacency_list, without_comments
from netreg.network.ties import WEIGHT, EdgeList, both_ways
from netreg.numerics.arrays import Array


def read_table(content: Content, options: Options) -> Reading:
    """Read delimited text, Excel, Parquet or Stata."""
    if (options.source is None) != (options.target is None):
        raise FileError("Give both source= and target=, or neither.")
    if content.binary_format in ("parquet", "stata"):
        return _typed(typed_table(content), options, content.binary_format.title())

    def is_header(cells: list[str]) -> bool:
        if options.source is None:
            return named_ends(cells) is not None
        return options.source.casefold() in map(str.casefold, cells)

    separator = options.sep
    if content.binary_format == "excel":
        content, comments, separator = sheet_as_text(content, None), Comments(), ","
    else:
        if options.format is None:
            check_no_adjacency_list(content)
        content, comments = without_comments(content, options.comments)
        if found := without_dicts(content):
            text = Delimited(found[0], options.sep or found[1], is_header, options.skip or 0)
            return _with_dicts(text, found[2], options, comments)
    is_konect = comments.directed is not None
    text = Delimited(content, separator, is_header, 0 if is_konect else options.skip)
    if is_konect:
        options = replace(options, header=bool(options.header), format=options.format or "edges")
    is_open = options.format is None and options.source is None
    if options.format == "adjacency" or (is_open and adjacency.is_adjacency(text)):
        return adjacency.read_adjacency(text, options)
    reading = _text_edges(text, options, comments)
    warnings = [*reading.warnings, *comments.warnings(text)]
    warnings += adjacency.square_warnings(text) if is_open else []
    if comments.n_edges is not None and (count := len(reading.edges.source)) < comments.n_edges:
        cut = f"declares {comments.n_edges:,} edges and has {count:,}. It may be cut off."
        warnings.append(DataWarning(f"{content.name} {cut}"))
    return replace(reading, warnings=tuple(warnings))


def _typed(table: Table, options: Options, kind: str) -> Reading:
    is_open = options.format is None and options.source is None and not named_ends(table.names)
    if options.format == "adjacency" or (is_open and adjacency.is_typed_adjacency(table)):
        return adjacency.matrix_in(table, True, len(table.names) > len(table.frame), [kind])
    ends = end_columns(table.names, options, table.name)
    kinds = {table.frame[end].dtype.name for end in ends}
    if kind == "Stata" and "category" in kinds and len(kinds) > 1:
        raise FileError(
            f"In {table.name}, one end of the edges has value labels and the other has none, so "
            "each node would have two ids. Give both columns the labels, or neither."
        )
    return _edge_list(table, ends, options, (f"edge list in {kind}",))


def _with_dicts(
    text: Delimited, columns: dict[str, pd.Series], options: Options, comments: Comments
) -> Reading:
    if odd := next((row for row in text.rows if len(row.cells) != 2), None):
        raise text.content.fault(
            odd.line,
            "two ids belong before the dict. If an id holds the separator, write the file with "
            "another one.",
        )
    table = text.read(False, (), ids=(0, 1))
    reading = _edge_list(table, (0, 1), options, ("edge list of networkx", *text.details))
    if any(len(column) != len(table.frame) for column in columns.values()):
        raise FileError(f"{table.name} has lines that are no edges. Remove them, and any skip=.")
    edges = replace(reading.edges, columns=columns)
    return replace(reading, edges=edges, warnings=(*reading.warnings, *comments.warnings(text)))


def _text_edges(text: Delimited, options: Options, comments: Comments) -> Reading:
    names, line = text.names, text.rows[0].line
    if len(names) < 2:
        cause = "it has one cell, and an edge has two ends. Check the file, or pass sep=."
        raise text.content.fault(line, cause)
    header, warnings = has_header(text, options)
    is_open = not header and options.format is None and options.source is None
    if is_open and len(names) > 4:
        raise text.content.fault(
            line,
            f"it has {len(names)} cells and no header, and the table is not square. If it is a "
            'matrix, it is cut off; if the first two columns are the edges, pass format="edges".',
        )
    names = names if header else numbered_names(len(names))
    is_named = header or options.source is not None
    ends = end_columns(names, options, text.content.name) if is_named else (0, 1)
    warnings += text.title_warnings(header, header and text.is_headed)
    warnings += role_warnings(text, header, ends, options)
    table = text.read(header, (), options.decimal, ids=ends)
    if not is_named and len(names) == 3 and table.values(2, "Correct it.").dtype.kind != "O":
        table.names[2] = WEIGHT
    elif is_open and len(names) == 4 and options.weight == WEIGHT:
        cause = (
            "its four columns have no header. The first two were taken as the ends, and none as "
            'the weights. Pass weight="column 3" or weight=None; for a matrix, format="adjacency".'
        )
        warnings.append(text.content.doubt(line, cause))
    reading = _edge_list(
        table, ends, options, ("edge list", *text.details, *["no header"] * (not header))
    )
    if header:
        _check_one_header(reading.edges, table, ends)
    if comments.directed is not None:
        reading = replace(reading, edges=replace(reading.edges, directed=comments.directed))
    if len(names) > 3 and comments.weighted:
        reading = replace(reading, weight=names[2])
    if comments.modes is not None:
        reading = _in_two_modes(reading, comments.modes, text.content)
    return replace(reading, warnings=(*warnings, *reading.warnings))


def _in_two_modes(reading: Reading, declared: tuple[int, int], content: Content) -> Reading:
    """KONECT numbers each mode from one. Here the second mode's ids follow those of the first."""
    edges, ids = reading.edges, np.asarray(reading.edges.nodes)
    most = 100 * len(edges.source) + 10**6
    if ids.dtype.kind != "i" or ids.min() < 1 or max(ids.max(), *declared) > most:
        raise content.fault(
            1,
            "KONECT's bip declares two kinds of node, each numbered from one, but the ids are not "
            "such numbers. Read it with pandas, and give each kind ids of its own.",
        )
    source, target = ids[edges.source] - 1, ids[edges.target] - 1
    first, second = max(declared[0], source.max() + 1), max(declared[1], target.max() + 1)
    nodes = pd.RangeIndex(1, first + second + 1)
    number = np.append(np.arange(first), np.arange(second)) + 1
    return replace(
        reading,
        edges=replace(edges, source=source, target=target + first, nodes=nodes),
        details=(*reading.details, f"two modes; the second's ids are raised by {first:,}"),
        attributes=pd.DataFrame({"type": nodes > first, "number": number}),
        lists_nodes=True,
    )


def _check_one_header(edges: EdgeList, table: Table, ends: tuple[int, int]) -> None:
    nodes, names = edges.nodes, [table.names[end] for end in ends]
    assert isinstance(nodes, pd.Index)
    if nodes.dtype.kind != "i" and all(name in nodes for name in names):
        source, target = map(nodes.get_loc, names)
        again = ((edges.source == source) & (edges.target == target))[: len(table.frame)]
        if again.any():
            raise FileError(
                f"{table.where(int(again.argmax()))}: the header comes again. Remove it."
            )


def _edge_list(
    table: Table, ends: tuple[int, int], options: Options, details: tuple[str, ...]
) -> Reading:
    """Take the other columns as attributes. That of the weights must be complete."""
    (source, target), nodes = table.ids(*ends, sort_numbers=True)
    columns, weight = {}, WEIGHT if options.weight is True else str(options.weight).casefold()
    for k, name in enumerate(table.names):
        if k in ends or not name:
            continue
        if name in columns:
            raise FileError(f"{table.name} has several columns called {name!r}. Rename them.")
        columns[name] = table.numbers(k) if name.casefold() == weight else table.values(k, None)
    how = f"edges from {table.names[ends[0]]!r} to {table.names[ends[1]]!r}"
    edges = EdgeList(source, target, nodes, None, columns=columns)
    for name in (name for name in columns if name.casefold() == "type"):
        edges = _by_type(edges, columns[name], table, options)
    warnings = _missing_end_warnings(nodes, source, target, table) if options.nodes is None else ()
    return Reading(edges, (*details, how), lists_nodes=False, warnings=warnings)


def _missing_end_warnings(
    nodes: pd.Index, source: Array, target: Array, table: Table
) -> tuple[DataWarning, ...]:
    """R writes NA and Stata a dot where a respondent named nobody. Among numbers, that is no id."""
    if nodes.dtype.kind == "i" or not (is_blank := nodes.isin(MISSING)).any():
        return ()
    if not nodes[~is_blank].str.fullmatch("0|[1-9][0-9]*").all():
        return ()
    row = int((is_blank[source] | is_blank[target]).argmax())
    text = (
        f"{table.where(row)}: {some(nodes[is_blank])} was taken as the id of a node, but the other "
        "ids are numbers. If that end is missing, remove such rows; if it is a node, list all "
        "nodes with nodes=."
    )
    return (DataWarning(text),)


def _by_type(edges: EdgeList, types: pd.Series, table: Table, options: Options) -> EdgeList:
    """Gephi says of each edge whether it is directed. In a mix, the others run both ways."""
    codes, found = pd.factorize(types, use_na_sentinel=False)
    kinds = pd.Index([str(kind).strip().casefold() for kind in found])
    if not (known := kinds.isin(["directed", "undirected", "mutual"])).all():
        is_doubtful = options.directed is None and kinds.isin(["undirected", "mutual"]).any()
        if is_doubtful and known[codes].mean() >= 0.5:
            raise FileError(
                f"{table.where(int(known[codes].argmin()))}: its Type is neither Directed nor "
                "Undirected, as that of other rows is. Fill it in, or pass directed=."
            )
        return edges
    if (kinds == "undirected").all():
        return replace(edges, directed=False)
    mutual = np.asarray(kinds != "directed")[codes] & (edges.source != edges.target)
    return replace(both_ways(edges, mutual) if mutual.any() else edges, directed=True)
