"""UCINET's DL format. igraph's reader refuses labels by row and column, and valued matrices."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.errors import FileError, counted
from netreg.files import limits
from netreg.files.content import Content
from netreg.files.ids import as_ids
from netreg.network.readers.base import Options, Reading, matrix_weights
from netreg.network.readers.words import Words
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array

_LAYOUTS = {
    **{name: name for name in ("fullmatrix", "upperhalf", "lowerhalf", "edgelist1", "nodelist1")},
    **{"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf"},
    **{"el1": "edgelist1", "edgelist": "edgelist1", "nl1": "nodelist1", "nodelist": "nodelist1"},
}
_SECTION = re.compile(r"(?i)\b(?:(row|col|column|level|matrix)\s+)?labels\s*(:|embedded\s*:?)")
_QUOTED = re.compile(rb'"([^"\n]*)"')
_HIDDEN = bytes.maketrans(b" ,", b"\x01\x02")  # inside quotes, while the words are split
_SHOWN = {1: " ", 2: ","}

Entries = tuple[Array, Array, Array, pd.Index | None]


@dataclass(frozen=True)
class _Header:
    n: int
    layout: str
    diagonal: bool
    embedded: bool
    labels: dict[str, pd.Index]


def read_dl(content: Content, options: Options) -> Reading:
    """Read one square matrix, whole or half, or a list of its edges or of each node's."""
    if (found := re.search(rb"(?i)\bdata\s*:", content.data)) is None:
        raise content.fault(content.line_at(len(content.data) - 1), 'it ends before any "data:".')
    header = _read_header(content, content.data[: found.start()].decode())
    body = _QUOTED.sub(lambda quoted: quoted[1].translate(_HIDDEN), content.data[found.end() :])
    words = Words(content, body.replace(b",", b" "), content.line_at(found.end()))
    if b"\x01" in body or b"\x02" in body:
        words.text = pd.Series(words.text).str.translate(_SHOWN).to_numpy(object)
    is_list = header.layout in ("edgelist1", "nodelist1")
    source, target, values, nodes = (_listed if is_list else _matrix)(words, header)
    source, target, values = source[values != 0], target[values != 0], values[values != 0]
    columns = matrix_weights(source, target, values)
    directed = False if "half" in header.layout else None
    if nodes is None:
        nodes = header.labels.get("row", pd.Index(np.arange(1, header.n + 1)) if is_list else None)
    edges = EdgeList(
        source, target, header.n if nodes is None else nodes, directed, columns=columns
    )
    return Reading(edges, (f"UCINET DL, {header.layout}", *content.details))


def _read_header(content: Content, text: str) -> _Header:
    settings, labels, embedded = text, {}, False
    sections = list(_SECTION.finditer(text))
    for section, end in zip(
        sections, [*(s.start() for s in sections[1:]), len(text)], strict=False
    ):
        if section[2] != ":":
            embedded = True
            continue
        listed, *_ = re.split(
            r"(?i)\b(?=(?:format|diagonal|n[rcm]?)\s*=)", text[section.end() : end], maxsplit=1
        )
        settings = settings.replace(text[section.start() : section.end()] + listed, "\n")
        line = text.count("\n", 0, section.start()) + 1
        labels[(section[1] or "row").lower()[:3]] = (listed, line)
    numbers = {
        k.lower(): int(v) for k, v in re.findall(r"(?i)\b(n[rcm]?)\s*=?\s*([0-9]{1,30})", settings)
    }
    n = numbers.get("n", numbers.get("nr"))
    if n is None or not re.match(r"(?i)\s*dl\b", text):
        raise content.fault(
            1, 'a DL file begins with "dl" and its number of nodes, as in "dl n=5".'
        )
    limits.check_node_count(
        content.name, text.count("\n", 0, text.find(str(n))) + 1, n, len(content.data)
    )
    named = re.search(r"(?i)\bformat\s*=?\s*(\w+)", settings)
    layout = _LAYOUTS.get(named[1].lower() if named else "fullmatrix")
    if layout is None or numbers.get("nm", 1) != 1 or numbers.get("nc", n) != n:
        raise FileError(
            f"{content.name} holds several matrices, two kinds of node or a rare layout. Export "
            "one square matrix, as fullmatrix, upperhalf, lowerhalf, edgelist1 or nodelist1."
        )
    diagonal = not re.search(r"(?i)\bdiagonal\s*=?\s*(absent|no)\b", settings)
    ids = {axis: _labels(content, *labels[axis], n) for axis in ("row", "col") if axis in labels}
    if "col" in ids and set(ids.setdefault("row", ids["col"])) != set(ids["col"]):
        raise content.fault(labels["col"][1], "the columns do not have the labels of the rows.")
    return _Header(n, layout, diagonal, embedded, ids)


def _labels(content: Content, text: str, line: int, n: int) -> pd.Index:
    names = [quoted or bare for quoted, bare in re.findall(r'"([^"\n]*)"|([^\s,"]+)', text)]
    if len(names) != n:  # labels with spaces may stand one to a line
        names = [name.strip(' \t"') for name in re.split("[\n,]", text) if name.strip()]
    ids = as_ids(pd.Index(names, object), lambda _, cause: content.fault(line, f"a label {cause}"))
    if len(ids) != n or not ids.is_unique:
        raise content.fault(line, f"{n:,} different labels belong here, not {ids.nunique():,}.")
    return ids


def _matrix(words: Words, header: _Header) -> Entries:
    n, embedded, gap = header.n, header.embedded, int(not header.diagonal)
    n_cells = n * (n - gap) if header.layout == "fullmatrix" else n * (n + 1) // 2 - n * gap
    if len(words.text) != (wanted := n_cells + 2 * n * embedded):
        raise words.fault(
            wanted,
            f"the matrix of {counted(n, 'node')} takes {wanted:,} entries, and the file has "
            f"{len(words.text):,}. It is cut off, or the header is wrong.",
        )
    if header.layout == "fullmatrix":
        source, target = np.nonzero(~np.eye(n, dtype=bool) if gap else np.ones((n, n), bool))
    else:
        source, target = (
            np.triu_indices(n, gap) if "upper" in header.layout else np.tril_indices(n, -gap)
        )
    values = words.numbers(np.arange(n_cells) + embedded * (n + source + 1), "a number")
    if not embedded:
        if "col" in header.labels:
            target = header.labels["row"].get_indexer(header.labels["col"])[target]
        return source, target, values, None
    rows = n + np.arange(n) + np.searchsorted(source, np.arange(n))
    codes, nodes = words.ids(np.concatenate([rows, np.arange(n)]))
    if not np.array_equal(codes[:n], np.arange(n)) or set(codes[n:]) != set(range(n)):
        raise words.fault(0, "the rows and the columns do not have the same labels, each once.")
    return source, codes[n:][target], values, nodes


def _listed(words: Words, header: _Header) -> Entries:
    starts, counts = words.starts, words.counts
    if header.layout == "edgelist1":
        if (odd := (counts < 2) | (counts > 3)).any():
            raise words.fault(starts[odd][0], "two nodes and perhaps a value belong here.")
        values, named = np.ones(len(starts)), np.sort(np.concatenate([starts, starts + 1]))
        values[counts == 3] = words.numbers(starts[counts == 3] + 2, "a number")
        sources, targets = starts, starts + 1
    else:
        named = np.arange(len(words.text))
        sources, targets = np.repeat(starts, counts - 1), np.delete(named, starts)
        values = np.ones(len(targets))
    nodes, place = None, np.zeros(len(words.text), np.int64)
    if header.embedded:
        place[named], nodes = words.ids(named)
        if "row" in header.labels:
            place[named] = header.labels["row"].get_indexer(nodes)[place[named]]
            nodes = header.labels["row"]
    else:
        place[named] = words.numbers(named, "the number of a node", whole=True) - 1
    if (outside := (place < 0) | (place >= header.n)).any():
        word = int(outside.argmax())
        raise words.fault(word, f"{words.text[word]!r:.40} is not one of the {header.n:,} nodes.")
    if nodes is not None and len(nodes) < header.n:
        cause = f"it ends with {len(nodes):,} of the {header.n:,} nodes named"
        raise words.fault(
            len(place), f'{cause}. It is cut off; or list the isolates under "labels:".'
        )
    return place[sources], place[targets], values, nodes
