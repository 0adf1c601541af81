"""Pajek files, through igraph.

igraph gives all ties the direction of one section, and stops at an empty line. So it gets each
section alone, with comments in place of the other lines.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from netreg.errors import FileError
from netreg.files import limits
from netreg.files.content import Content
from netreg.network.readers.base import Options, Reading
from netreg.network.readers.graph_files import parsed, reading_of
from netreg.network.ties import WEIGHT, EdgeList, both_ways

_SECTION = re.compile(rb"(?m)^[ \t]*\*(\w+)(.*)\n")
_TIES = (b"arcs", b"arcslist", b"matrix", b"edges", b"edgeslist")


def read_pajek(content: Content, options: Options) -> Reading:
    """With both arcs and edges the network is directed, and each edge runs both ways."""
    content = replace(content, data=re.sub(rb"(?m)^[ \t]*(?:%.*)?\n", b"%\n", content.data))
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
        graph = parsed(content, content.data, "Read_Pajek")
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
    return reading_of(content, graph, "Pajek", options.id, ["name"])


def _joined(parts: list[EdgeList]) -> EdgeList:
    if directed := any(part.directed for part in parts):
        parts = [p if p.directed else both_ways(p, p.source != p.target) for p in parts]
    tables = [pd.DataFrame(dict(part.columns), range(len(part.source))) for part in parts]
    columns = dict(pd.concat(tables, ignore_index=True).fillna({WEIGHT: 1.0}).items())
    source, target = np.hstack([[part.source, part.target] for part in parts])
    return EdgeList(source, target, parts[0].nodes, directed, columns=columns)
