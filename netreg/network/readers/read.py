"""Reading a network from a file of any format, and settling its direction, weights and nodes."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from netreg.errors import FileError, NetworkError, check_option, counted, some
from netreg.files.content import Content, read_content
from netreg.files.foreign import check_text
from netreg.files.ids import find_ids
from netreg.files.paths import FilePath
from netreg.files.table import find_column
from netreg.network.choices import with_direction
from netreg.network.labels import type_hint
from netreg.network.readers import graph_files, matrix_market, spatial, tables, ucinet
from netreg.network.readers.base import Options, Reading
from netreg.network.ties import WEIGHT

_READERS: dict[str, Callable[[Content, Options], Reading]] = {
    "edges": tables.read_table,
    "adjacency": tables.read_table,
    "gal": spatial.read_gal,
    "gwt": spatial.read_gwt,
    "mtx": matrix_market.read_matrix_market,
    "graphml": graph_files.read_graphml,
    "gml": graph_files.read_gml,
    "pajek": graph_files.read_pajek,
    "dl": ucinet.read_dl,
}
_SUFFIXES = {f".{name}": name for name in ("gal", "gwt", "mtx", "graphml", "gml", "dl")}
_SUFFIXES[".kwt"] = "gwt"
_OPENINGS = {
    "mtx": rb"%%matrixmarket",
    "graphml": rb"<\?xml|<graphml",
    "gml": rb"(?:(?:creator|version|#).*\s+)*graph\s*\[",
    "pajek": rb"(?:%.*\n\s*)*\*(?:vertices|network)\b",
    "dl": rb"dl[\s,]+(?:n|nr|nm|format)\s*=",
}


def read_file(path: FilePath, options: Options) -> Reading:
    """Read a network, and apply the user's choices. The warnings are left to the caller."""
    if options.format is not None:
        check_option("format", options.format, _READERS, FileError)
    if options.directed not in (None, True, False):
        raise FileError(f"directed={options.directed!r} must be True or False.")
    if options.header not in (None, True, False):
        raise FileError(
            f"header={options.header!r} must be True or False. Count any lines above the table "
            "with skip=."
        )
    if not all(isinstance(end, str | None) for end in (options.source, options.target)):
        raise FileError(
            'source= and target= take the names of columns. Without a header these are "column 1", '
            '"column 2" and so on.'
        )
    content = read_content(path)
    if content.binary_format is None:
        content = content.as_text(options.encoding)
        if options.format is None:
            check_text(content.name, content.data)
    kind = "edges" if content.binary_format else options.format or _format_of(content)
    _check_applies(kind, options, content.name)
    reading = _READERS[kind](content, options)
    if not len(reading.edges.source):
        raise FileError(f"{content.name} lists no edges. It may be cut off.")
    reading = _with_weights(reading, options, content.name)
    edges = replace(reading.edges, from_file=True)
    if edges.directed is None:
        edges = replace(edges, unstated="matrix" if reading.lists_nodes else "list")
    reading = replace(reading, edges=with_direction(edges, options.directed))
    if options.nodes is not None and (options.isolates or not reading.lists_nodes):
        return on_nodes(reading, options.nodes, content.name)
    return reading


def _format_of(content: Content) -> str:
    """Go by how the text opens, and then by the name. Anything else is a table."""
    start = content.data[:4000].lstrip()
    found = (kind for kind, opening in _OPENINGS.items() if re.match(opening, start, re.IGNORECASE))
    return next(found, _SUFFIXES.get(content.suffix, "edges"))


def _check_applies(kind: str, options: Options, name: str) -> None:
    takers = dict.fromkeys(
        ["source", "target", "header", "sep", "decimal", "skip", "comments"], ("edges", "adjacency")
    )
    for option, kinds in (takers | {"id": ("graphml", "gml", "pajek")}).items():
        if (
            getattr(options, option) is not None
            and kind not in kinds
            and option not in options.shared
        ):
            raise FileError(f"{option}= does not apply to {name}, whose format is {kind!r}.")


def _with_weights(reading: Reading, options: Options, file: str) -> Reading:
    edges, asked = reading.edges, options.weight
    if reading.weight != WEIGHT and asked in (WEIGHT, True):
        asked = reading.weight
    columns = dict(edges.columns)
    names = list(map(str, columns))
    numeric = [name for name, column in columns.items() if column.dtype.kind in "biuf"]
    if asked is True:
        if WEIGHT not in map(str.casefold, names) and len(numeric) != 1:
            raise FileError(f"Name the weights of {file}. Its edges have {some(names) or 'none'}.")
        asked = str(numeric[0]) if len(numeric) == 1 else WEIGHT
    if not asked or (asked == WEIGHT and WEIGHT not in map(str.casefold, names)):
        unused = (
            f"no weights; weight={numeric[0]!r} would take those values"
            if numeric
            else "no weights"
        )
        return replace(reading, details=(*reading.details, unused))
    name = names[find_column(names, asked, f"The list of edges in {file}")]
    weights = pd.to_numeric(columns.pop(name), errors="coerce").to_numpy(
        np.float64, na_value=np.nan
    )
    name = WEIGHT if name.casefold() == WEIGHT else name
    edges = replace(edges, weight=weights, weight_name=name, columns=columns)
    return replace(reading, edges=edges, details=(*reading.details, f"weights from {name!r}"))


def on_nodes(reading: Reading, nodes: pd.Index, file: str) -> Reading:
    """Renumber the edges by a list that may hold further nodes."""
    edges, own = reading.edges, reading.edges.nodes
    if not isinstance(own, pd.Index):
        if own != len(nodes):
            raise NetworkError(
                f"{file} has {counted(own, 'node')} without labels, so nodes= must give one to "
                f"each in its order, but it has {len(nodes):,}."
            )
        return replace(reading, edges=replace(edges, nodes=nodes))
    if (positions := find_ids(nodes, own)).min() < 0:
        unknown = own[positions < 0]
        raise NetworkError(
            f"{file} has {counted(len(unknown), 'id')} that no node has: {some(unknown)}."
            + (
                type_hint(unknown, nodes)
                or f" The nodes are {some(nodes, 3)}. If a column holds their ids, name it with "
                'id="column"; otherwise add those nodes, or remove their edges.'
            )
        )
    positions = positions.astype(np.int32)
    edges = replace(
        edges, source=positions[edges.source], target=positions[edges.target], nodes=nodes
    )
    attributes = reading.attributes
    if attributes is not None:
        attributes = attributes.set_axis(positions).reindex(range(len(nodes)))
    return replace(reading, edges=edges, attributes=attributes)
