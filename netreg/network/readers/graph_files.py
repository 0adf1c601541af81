"""GraphML and GML, through igraph."""

from __future__ import annotations

import re
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from netreg.errors import FileError, some
from netreg.files.content import Content
from netreg.files.ids import as_ids
from netreg.files.table import find_column
from netreg.network.readers.base import Options, Reading
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array


def read_graphml(content: Content, options: Options) -> Reading:
    """The ids are the nodes' own, unless those are n0, n1, ... and the nodes have names."""
    data = re.sub(rb"\A\s*<\?xml[^>]*>", lambda m: b"\n" * m[0].count(b"\n"), content.data)
    _check_xml(replace(content, data=data))
    # igraph would put an attribute called id in the place of the nodes' own.
    data = re.sub(rb"""attr\.name=(["'])id\1""", b'attr.name="id attribute"', data)
    graph = parsed(content, data, "Read_GraphML")
    ids = graph.vs["id"] if graph.vcount() else []
    numbered = ids == [f"n{k}" for k in range(len(ids))]
    return reading_of(
        content, graph, "GraphML", options.id, ["name", "label", "id"][0 if numbered else 2 :]
    )


def read_gml(content: Content, options: Options) -> Reading:
    """The ids are the nodes' names or labels if these all differ, and otherwise their numbers."""
    graph = parsed(content, content.data, "Read_GML")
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

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about drawing attributes that it skips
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
    vertices = pd.DataFrame({name: graph.vs[name] for name in graph.vs.attributes()})
    if asked is not None:
        keys = [
            vertices.columns[
                find_column(list(vertices), asked, f"The list of nodes in {content.name}")
            ]
        ]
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
    ends = np.fromiter(chain.from_iterable(graph.get_edgelist()), np.int64).reshape(-1, 2)
    columns = {name: pd.Series(graph.es[name]) for name in graph.es.attributes()}
    vertices = vertices.where(vertices.ne("")).reindex(range(len(nodes)))
    if "id attribute" in vertices:
        vertices = vertices.drop(columns="id", errors="ignore").rename(
            columns={"id attribute": "id"}
        )
    edges = EdgeList(ends[:, 0], ends[:, 1], nodes, graph.is_directed(), columns=columns)
    return Reading(
        edges, (kind, *content.details, *(f"ids from {k!r}" for k in usable[:1])), vertices
    )


def _identifies(column: pd.Series) -> bool:
    return bool(column.is_unique and column.notna().all() and column.ne("").all())
