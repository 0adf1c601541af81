"""GraphML, GML and Pajek files, through igraph.

In a Pajek file igraph gives all ties the direction of one section, and stops at an empty line. So
it gets each section alone, with comments in place of the other lines.
"""

import html
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from html.entities import html5
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from netreg.errors import FileError, silenced, some
from netreg.files import limits
from netreg.files.content import Content
from netreg.files.ids import as_ids
from netreg.files.table import find_column
from netreg.network.adapters import igraph_tables
from netreg.network.readers.base import LABELS_FROM, Options, Reading
from netreg.network.ties import WEIGHT, EdgeList, both_ways
from netreg.numerics.arrays import Array

_SECTION = re.compile(rb"(?m)^[ \t]*\*(\w+)(.*)\n")
_REFERENCE = re.compile(rb"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,30});")
_VERTEX = re.compile(rb'(?m)^[ \t]*(\d+)[ \t]+(?:"([^"\n]*)"|(\S+))(.*)')
_NUMBER = rb"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?"
_TIES = (b"arcs", b"arcslist", b"matrix", b"edges", b"edgeslist")


def read_graphml(content: Content, options: Options) -> Reading:
    """The ids are the nodes' own, unless those are n0, n1, ... and the nodes have names."""
    data = re.sub(rb"\A\s*<\?xml[^>]*>", lambda m: b"\n" * m[0].count(b"\n"), content.data)
    _check_xml(replace(content, data=data))
    # igraph would put an attribute called id in the place of the nodes' own.
    data = re.sub(rb"""attr\.name=(["'])id\1""", b'attr.name="id attribute"', data)
    data, twins, exact = _with_distinct_keys(data)
    graph = parsed(content, data, "Read_GraphML")
    for items in (graph.vs, graph.es):
        _merge_twins(items, twins, exact)
    ids = graph.vs["id"] if graph.vcount() else []
    if b"&" in data and ids:  # in an id, the parser leaves this one escaped
        graph.vs["id"] = [name.replace("&#38;", "&") for name in ids]
    numbered = ids == [f"n{k}" for k in range(len(ids))]
    return reading_of(
        content, graph, "GraphML", options.id, ["name", "label", "id"][0 if numbered else 2 :]
    )


def _with_distinct_keys(data: bytes) -> tuple[bytes, dict[str, str], set[str]]:
    """Rename the keys that share a name, as networkx writes one for each type of value.

    igraph would round long integers, so these are read as text. Return the data, the name of each
    renamed key, and the keys that are read so.
    """
    seen, twins, exact = set[Any](), dict[str, str](), set[str]()
    has_long = re.search(rb">\s*-?[0-9]{16}", data)

    def changed(key: re.Match[bytes]) -> bytes:
        tag, owner = key[0], re.search(rb"\sfor=.(\w+)", key[0])
        if (named := re.search(rb"""attr\.name=(["'])(.*?)\1""", tag)) is None:
            return tag
        name = html.unescape(named[2].decode()).replace("&", "&#38;")
        if (place := (owner and owner[1], name)) in seen:
            twins[name := f"twin {len(twins)}"] = place[1]
            tag = tag.replace(named[0], b'attr.name="%s"' % name.encode())
        seen.add(place)
        if has_long and (whole := re.search(rb"attr\.type=.(long|int).", tag)):
            tag = tag.replace(whole[0], b'attr.type="string"')
            exact.add(name)
        return tag

    return re.sub(rb"<key\s[^>]*>", changed, data), twins, exact


def _merge_twins(items: Any, twins: dict[str, str], exact: set[str]) -> None:
    """Undo `_with_distinct_keys` on the vertices or the edges."""
    for name in exact.intersection(items.attributes()):
        with suppress(ValueError):
            items[name] = [int(text) if text.strip() else None for text in items[name]]
    for twin in (name for name in twins if name in items.attributes()):
        first, second = (pd.Series(items[name], dtype=object) for name in (twins[twin], twin))
        is_given = second.notna() & ~second.astype(str).isin(["", "False"])
        items[twins[twin]] = first.mask(is_given, second).tolist()
        del items[twin]


def _decoded(reference: re.Match[bytes]) -> bytes:
    """igraph decodes the ampersand and the quote by their names, and no other character."""
    if not (reference[1].startswith(b"#") or f"{reference[1].decode()};" in html5):
        return reference[0]
    text = html.unescape(reference[0].decode())
    return {"&": "&amp;", '"': "&quot;"}.get(text, text).encode()


def read_gml(content: Content, options: Options) -> Reading:
    """The ids are the nodes' names or labels if these all differ, and otherwise their numbers."""
    data = _REFERENCE.sub(_decoded, content.data)
    data = re.sub(rb" NP\.FLOAT\d+\(([^()\s]+)\)\n", rb" \1\n", data)  # networkx's, for NumPy's
    graph = parsed(content, data, "Read_GML")
    return reading_of(content, graph, "GML", options.id, ["name", "label", "id"])


def _check_xml(content: Content) -> None:
    """igraph names no line for a fault of the XML, and overlooks what is refused here."""
    parser, defaults = expat.ParserCreate("utf-8"), []

    def refuse(cause: str) -> None:
        raise content.fault(parser.CurrentLineNumber, cause)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "graph":
            defaults.append(attributes.get("edgedefault") == "directed")
        if len(defaults) > 1 or tag == "hyperedge":
            refuse("a second graph or a hyperedge begins. Save one plain graph.")
        if (
            tag == "edge"
            and "directed" in attributes
            and defaults != [attributes["directed"] == "true"]
        ):
            refuse("this edge does not have the graph's edgedefault. Give all edges one kind.")

    parser.EntityDeclHandler = lambda *_: refuse("it declares an XML entity. Remove that.")
    if content.data.count(b"<graph ") > 1 or re.search(rb"<hyperedge|\sdirected=", content.data):
        parser.StartElementHandler = start
    try:
        parser.Parse(content.data, True)
    except expat.ExpatError as error:
        cause = f"the XML is malformed or cut off ({expat.ErrorString(error.code)})."
        raise content.fault(error.lineno, cause) from None


def parsed(content: Content, data: bytes, reader: str) -> Any:
    """Return the graph that one of igraph's readers finds in some text of a content."""
    import igraph

    # It warns of the drawing attributes that it skips.
    with tempfile.TemporaryDirectory() as folder, silenced(RuntimeWarning):
        (path := Path(folder, "graph")).write_bytes(data)
        try:
            return getattr(igraph.Graph, reader)(str(path))
        except (igraph.InternalError, ValueError, NotImplementedError, OverflowError) as error:
            cause = re.sub(r"^Error at \S+ |\.? --.*$", "", str(error))
            raise FileError(f"{content.name} is malformed or cut off: {cause:.300}.") from None


def reading_of(
    content: Content, graph: Any, kind: str, asked: str | None, keys: Sequence[str]
) -> Reading:
    """Take the ids from the attribute that is asked for, or the first of the keys that serves."""
    edges, vertices = igraph_tables(graph)
    if asked is not None:
        place = find_column(list(vertices), asked, f"The list of nodes in {content.name}")
        keys = [vertices.columns[place]]
    usable = [k for k in keys if k in vertices and _identifies(vertices[k])]
    if not usable and graph.vcount():
        raise FileError(
            f"In {content.name}, {some(keys)} does not give each node an id of its own. Correct "
            f"it, or name one of {some(vertices.columns)} with id=."
        )

    def blame(marked: Array, cause: str) -> FileError:
        return FileError(f"{content.name}: the id of node number {marked.argmax() + 1} {cause}")

    nodes = as_ids(pd.Index(vertices.pop(usable[0]) if usable else []), blame)
    if not nodes.is_unique:
        raise FileError(
            f"{content.name} has several nodes called {some(nodes[nodes.duplicated()])}."
        )
    vertices = vertices.where(vertices.ne("")).reindex(range(len(nodes)))
    if "id attribute" in vertices:
        vertices = vertices.drop(columns="id", errors="ignore").rename(
            columns={"id attribute": "id"}
        )
    vertices.attrs[LABELS_FROM] = usable[0] if usable else None
    details = (kind, *content.details, *(f"ids from {k!r}" for k in usable[:1]))
    return Reading(replace(edges, nodes=nodes), details, vertices)


def _identifies(column: pd.Series) -> bool:
    return bool(column.is_unique and column.notna().all() and column.ne("").all())


def read_pajek(content: Content, options: Options) -> Reading:
    """With both arcs and edges the network is directed, and each edge runs both ways."""
    content = replace(content, data=re.sub(rb"(?m)^[ \t]*(?:%.*)?\n", b"%\n", content.data))
    content = replace(content, data=_without_escapes(content.data))
    data, sections = content.data, list(_SECTION.finditer(content.data))
    _check_sections(content, sections)
    ends = [*(section.start() for section in sections[1:]), len(data)]
    ties = [(s, end) for s, end in zip(sections, ends, strict=True) if s[1].lower() in _TIES]
    readings = []
    for section, end in ties:
        if (body := data[section.end() : end]).strip(b"%\n"):
            head = data[: ties[0][0].start()]
            gap = b"%\n" * data.count(b"\n", len(head), section.start())
            text = head + gap + b"*" + section[1] + b"\n" + body
            readings.append(_section(replace(content, data=text), options))
    if not readings:
        line = content.line_at(len(data) - 1)
        raise content.fault(line, "it ends before any edge. It is cut off.")
    return replace(readings[0], edges=_joined([reading.edges for reading in readings]))


def _without_escapes(data: bytes) -> bytes:
    """From 3.7 on, networkx puts a backslash before each quote or backslash in a quoted label.

    Its files are known by their heading in lower case, and by having no other backslash.
    """
    label = rb'(?m)^\d+ "(?:[^"\\\n]|\\["\\])*" '
    if b"\\" not in data or b"*vertices" not in data or b"\\" in re.sub(label, b"", data):
        return data
    return re.sub(rb'\\(["\\])', lambda found: found[1].replace(b'"', b"&#34;"), data)


def _check_sections(content: Content, sections: list[re.Match[bytes]]) -> None:
    vertices = [section for section in sections if section[1].lower() == b"vertices"]
    declared = re.match(rb"\s*(\d{1,30})", vertices[0][2]) if vertices else None
    if declared is None:
        raise content.fault(1, 'a Pajek file begins with its number of nodes, as in "*Vertices 5".')
    line = content.line_at(vertices[0].start())
    limits.check_node_count(content.name, line, int(declared[1]), len(content.data))
    relations = {section[2].strip() for section in sections if section[2].lstrip().startswith(b":")}
    if len(relations) > 1 or sum(section[1].lower() == b"network" for section in sections) > 1:
        raise FileError(f"{content.name} holds several relations. Save each in a file of its own.")
    known = (*_TIES, b"vertices", b"network", b"partition", b"vector")
    for section in sections:
        if section[1].lower() not in known:
            cause = f"*{section[1].decode():.30} is no section of a network. Correct it."
            raise content.fault(content.line_at(section.start()), cause)


def _section(content: Content, options: Options) -> Reading:
    try:
        try:
            graph = parsed(content, content.data, "Read_Pajek")
        except FileError:
            graph = parsed(content, _without_drawing(content.data), "Read_Pajek")
    except FileError as error:
        if (invalid := re.search(r"Invalid vertex ID \((-?\d+)\)", str(error))) is None:
            raise
        lines = re.compile(rb"(?m)^[ \t]*(?:\d+[ \t]+)?%s\b" % invalid[1].encode())
        if (found := lines.search(content.data)) is None:
            raise
        cause = f"{invalid[1]} is not the number of a vertex. Correct it, or the count of vertices."
        raise content.fault(content.line_at(found.start()), cause) from None
    if "name" not in graph.vs.attributes():
        has_ids = "id" in graph.vs.attributes()  # as igraph called them before its version 1
        graph.vs["name"] = graph.vs["id"] if has_ids else range(1, graph.vcount() + 1)
    elif b'"' in content.data:  # igraph writes a quote so, and leaves it so
        graph.vs["name"] = [name.replace("&#34;", '"') for name in graph.vs["name"]]
    return reading_of(content, graph, "Pajek", options.id, ["name"])


def _without_drawing(data: bytes) -> bytes:
    """Keep each vertex's label and coordinates, and each edge's weight, of a file with one section.

    Other programs write shapes and colours in places where igraph does not take them.
    """

    def vertex(line: re.Match[bytes]) -> bytes:
        place = re.search(rb"(?:[ \t]+%s(?!\S)){2,3}" % _NUMBER, line[4])
        label = (line[3] or line[2]).replace(b'"', b"&#34;")
        return b'%s "%s"%s' % (line[1], label, place[0] if place else b"")

    section = list(_SECTION.finditer(data))[-1]
    vertices, ties = data[: section.start()], data[section.start() :]
    if section[1].lower() in (b"arcs", b"edges"):
        edge = rb"(?m)^([ \t]*\d+[ \t]+\d+(?:[ \t]+%s)?)[ \t]+[A-Za-z]\w*[ \t]+\S.*" % _NUMBER
        ties = re.sub(edge, rb"\1", ties)
    return _VERTEX.sub(vertex, vertices) + ties


def _joined(parts: list[EdgeList]) -> EdgeList:
    if directed := any(part.directed for part in parts):
        parts = [p if p.directed else both_ways(p, p.source != p.target) for p in parts]
    tables = [pd.DataFrame(dict(part.columns), range(len(part.source))) for part in parts]
    columns = dict(pd.concat(tables, ignore_index=True).fillna({WEIGHT: 1.0}).items())
    source, target = np.hstack([[part.source, part.target] for part in parts])
    return EdgeList(source, target, parts[0].nodes, directed, columns=columns)
