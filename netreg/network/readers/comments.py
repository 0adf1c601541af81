"""The comments in a list of edges, and what those of SNAP, KONECT and networkx declare."""

import re
from dataclasses import dataclass, replace

from netreg.errors import DataWarning, FileError, counted
from netreg.files.content import Content
from netreg.files.delimited import Delimited, sample
from netreg.network.readers.columns import named_ends

_OPENING = re.compile(rb"(?:[ \t]*(?:[#%].*)?\n)*+")
_TAG = re.compile(rb'[,;|\t]"?#\w')  # an id such as a hashtag, in a later cell
_KONECT = re.compile(
    rb"% *(sym|asym|bip)[ \t]+(\w+)[ \t]*\n(?:% *(\d{1,18}) +(\d{1,18}) +(\d{1,18})[ \t]*\n)?"
)
_TIGHT = re.compile(rb"(?m)^[ \t]*[#%][^\s#%].*")
_LGL = re.compile(rb"(?m)^# (\S+)\n(?=[^#\n])")


@dataclass(frozen=True)
class Comments:
    """What the comments say.

    Attributes
    ----------
    n_edges : int or None
        The number that they declare.
    directed : bool or None
        What KONECT's first line says. Its third column holds weights, if `weighted`.
    doubtful : tuple of (int, str)
        The lines that were dropped, and may begin with an id such as a hashtag.
    modes : (int, int) or None
        The numbers of nodes in KONECT's two modes, or zeros if the file does not give them.
    """

    n_edges: int | None = None
    directed: bool | None = None
    weighted: bool = False
    doubtful: tuple[tuple[int, str], ...] = ()
    modes: tuple[int, int] | None = None

    def warnings(self, text: Delimited) -> list[DataWarning]:
        """Warn of the first comment that has the cells of an edge."""
        for line, comment in self.doubtful:
            if any(row.used == len(text.names) for row in sample([comment], text.separator)):
                cause = (
                    f"{comment!r:.60} was skipped as a comment, but could be an edge. Pass "
                    "comments=True if it is one, or comments=False to read it."
                )
                return [text.content.doubt(line, cause)]
        return []


def check_no_adjacency_list(content: Content) -> None:
    """Refuse the lists of each node's neighbours, whose weights would pass for nodes."""
    reader, start = None, content.data[:4000]
    hubs = _LGL.findall(start) if _LGL.match(start) else []
    # In LGL the name after a # is that of a node, which other lines have as a neighbour.
    if content.suffix == ".lgl" or any(
        re.search(rb"(?m)^%s( |$)" % re.escape(hub), start) for hub in hubs[1:]
    ):
        reader = "igraph.Graph.Read_Lgl"
    elif content.suffix == ".adjlist" or re.match(rb"#.*\n# GMT .*\n#", start):
        reader = "networkx.read_adjlist or read_multiline_adjlist"
    if reader:
        raise FileError(
            f"{content.name} is an adjacency list, with the neighbours of each node in turn. Open "
            f'it with {reader}, and pass the graph. If each line is an edge, pass format="edges".'
        )


def without_comments(content: Content, comments: bool | None) -> tuple[Content, Comments]:
    """Empty the lines of comment. Unless the user has said, # may also begin the ids."""
    data = content.data
    if comments is False:
        return content, Comments()
    has_tags = comments is None and b"#" in data and _TAG.search(data)
    end = len(_OPENING.match(data)[0])  # type: ignore[index]
    lines = data[:end].splitlines()
    if has_tags:
        lines = lines[: next((k for k, line in enumerate(lines) if re.match(rb"#\w", line)), None)]
        end = sum(map(len, lines)) + len(lines)
    count, kept = sum(bool(line.strip()) for line in lines), [b""] * len(lines)
    body, more = data[end:] if end else data, 0
    if last := [k for k, line in enumerate(lines) if line.strip()][-1:]:
        kept[last[0]] = _header_in(lines[last[0]], body[: body.find(b"\n")])
    if b"#" in body:
        body, more = re.subn(rb"(?m)^[ \t]*#%s.*" % (rb"(?!\w)" if has_tags else b""), b"", body)
        body = re.sub(rb"(?m)(?<=\d)[ \t]+#(?: .*)?$", b"", body) if b'"' not in body else body
    found = _declared(data[:end])
    if comments is None:
        doubtful = _doubtful(data if more and not has_tags else data[:end])
        is_header = [k + 1 for k, line in enumerate(kept) if line]
        found = replace(found, doubtful=tuple(d for d in doubtful if d[0] not in is_header))
    count += more
    details = (*content.details, *[f"{counted(count, 'line')} of comment skipped"] * bool(count))
    data = b"\n".join([*kept, body]) if kept else body
    return replace(content, data=data, details=details), found


def _doubtful(data: bytes) -> list[tuple[int, str]]:
    found, line, offset = [], 1, 0
    for comment, _ in zip(_TIGHT.finditer(data), range(200), strict=False):
        line, offset = line + data.count(b"\n", offset, comment.start()), comment.start()
        found.append((line, comment[0].decode()))
    return found


def _declared(opening: bytes) -> Comments:
    if (konect := _KONECT.match(opening)) is None:
        snap = re.search(rb"Edges: (\d{1,18})", opening)
        return Comments(int(snap[1]) if snap else None)
    weighted = konect[2] not in (b"unweighted", b"positive", b"dynamic")
    n_edges, *sizes = (int(count or 0) for count in konect.groups()[2:])
    modes = (sizes[0], sizes[1]) if konect[1] == b"bip" else None
    return Comments(n_edges or None, konect[1] == b"asym", weighted, modes=modes)


def _header_in(comment: bytes, following: bytes) -> bytes:
    """Return the last comment without its mark if it names the columns, as ``# from to`` does."""
    text = comment.lstrip(b" \t#%")
    cells, below = (re.split(rb"[\s,;|]+", line.strip()) for line in (text, following))
    names, others = ([cell.decode() for cell in row] for row in (cells, below))
    if len(names) != len(others) or not named_ends(names) or named_ends(others):
        return b""
    separator = re.search(rb"[\t;,|]", following)
    return (separator[0] if separator else b" ").join(cells)
