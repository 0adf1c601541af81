"""What the first row of a table of edges says about its columns."""

from __future__ import annotations

import re

_ENDS = [
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt")),
    *(("sender", "receiver"), ("sender", "recipient"), ("ego", "alter"), ("tail", "head")),
    *(("follower", "followee"), ("follower", "followed"), ("origin", "destination")),
    *(("source", "destination"), ("focal", "neighbor"), ("focal", "neighbour")),
    *(("node1", "node2"), ("nodea", "nodeb"), ("id1", "id2"), ("vertex1", "vertex2")),
]
_SHORT_ENDS = [("i", "j"), ("u", "v"), ("v1", "v2")]  # which could be nodes too


def named_ends(cells: list[str], short: bool = False) -> tuple[int, int] | None:
    """Return the positions of the source and the target, if the cells name them."""
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells[:200]]
    bare = [re.sub("(?<=..)(node)?(id)?$", "", key) for key in keys]
    for ends in _ENDS + _SHORT_ENDS * short:
        for names in (keys, bare):
            if all(names.count(end) == 1 for end in ends):
                return names.index(ends[0]), names.index(ends[1])
    return None
