"""The first lines of a table of edges: its comments, and the names of its columns."""

from __future__ import annotations

import re
from dataclasses import replace

from netreg.errors import counted
from netreg.files.content import Content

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
