"""The neighbour files of SpaceStat, GeoDa and spdep: GAL and GWT."""

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, counted, some
from netreg.files import limits
from netreg.files.content import Content
from netreg.network.readers.base import Options, Reading
from netreg.network.readers.words import Words
from netreg.network.ties import WEIGHT, EdgeList
from netreg.numerics.arrays import Array


def read_gal(content: Content, options: Options) -> Reading:
    """After the header, a line has an id and a count, and the next one that many neighbours."""
    words = Words(content)
    n, details = _header(words, "GAL")
    starts, counts = words.starts[1:], words.counts[1:]
    is_head = _heads(words, starts, counts)
    heads, following = starts[is_head], np.append(counts[1:], 0)[is_head]
    odd = counts[is_head] != 2
    valid = slice(int(odd.argmax()) if odd.any() else None)
    declared = words.numbers(heads[valid] + 1, "a number of neighbours", whole=True)
    if (wrong := (declared > 0) & (declared != following[valid])).any():
        k = int(wrong.argmax())
        raise words.fault(
            heads[k],
            f"it declares {counted(declared[k], 'neighbour')}, and the next line has "
            f"{following[k]}. The file is cut off, or that line is wrong.",
        )
    if odd.any():
        raise words.fault(heads[odd][0], "an id and its number of neighbours belong here.")
    if len(heads) != n:
        place = heads[n] if len(heads) > n else len(words.text)
        cause = f"the header declares {counted(n, 'node')}, and {len(heads):,} are listed"
        raise words.fault(place, f"{cause}. The file is cut off, or the header is wrong.")
    listed = words.counts[0] + np.flatnonzero(np.repeat(~is_head, counts))
    codes, nodes = words.ids(np.concatenate([heads, listed]))
    if (again := codes[:n] != np.arange(n)).any():
        raise words.fault(
            heads[again][0], "this id has had its neighbours already. Keep one entry."
        )
    if (unknown := codes[n:] >= n).any():
        word = listed[unknown][0]
        raise words.fault(word, f"the neighbour {words.text[word]:.40} has no entry of its own.")
    return Reading(EdgeList(np.repeat(np.arange(n), declared), codes[n:], nodes, None), details)


def _heads(words: Words, starts: Array, counts: Array) -> Array:
    """Mark the lines with an id and a count. They alternate with the lists, except at an island."""
    pairs = np.flatnonzero(counts == 2)
    flips, parity = np.zeros(len(starts) + 1, bool), 0
    for line in pairs[words.text[starts[pairs] + 1] == "0"].tolist():
        if line % 2 == parity:  # otherwise it lists two neighbours, of which one is called 0
            flips[line + 1], parity = True, 1 - parity
    return np.arange(len(starts)) % 2 == np.cumsum(flips[:-1]) % 2


def read_gwt(content: Content, options: Options) -> Reading:
    """After the header, each line has two ids and a value, which is often a distance."""
    words = Words(content)
    n, details = _header(words, "GWT")
    starts = words.starts[1:]
    if (odd := words.counts[1:] != 3).any():
        raise words.fault(starts[odd][0], "two ids and a number belong here. It may be cut off.")
    codes, nodes = words.ids(np.concatenate([starts, starts + 1]))
    if len(nodes) > n:
        raise words.fault(
            0, f"it declares {counted(n, 'node')}, and the edges have {len(nodes):,}."
        )
    source, target = np.split(codes, 2)
    warnings = []
    if len(silent := nodes[np.setdiff1d(target, source)]):
        warnings.append(
            f"In {content.name}, {some(silent)} are neighbours of others and have none of their "
            "own. The file may be cut off."
        )
    if nodes.dtype.kind == "i" and len(nodes):
        first = min(int(nodes.min()), 1)
        is_run = first >= 0 and nodes.max() < first + n and options.nodes is None
        every = pd.Index(np.arange(first, first + n)) if is_run else nodes.sort_values()
        place, nodes = every.get_indexer(nodes), every
        source, target = place[source], place[target]
    if (have := len(nodes if options.nodes is None else options.nodes)) != n:
        warnings.append(
            f"{content.name} declares {counted(n, 'node')}, and there are {have:,}. It does not "
            "name those without neighbours: list all nodes with nodes=."
        )
    values = {"value": pd.Series(words.numbers(starts + 2, "a number"))}
    edges = EdgeList(source, target, nodes, None, columns=values)
    weight = "value" if content.suffix == ".kwt" else WEIGHT  # a kernel's values are its weights
    return Reading(edges, details, None, False, tuple(map(DataWarning, warnings)), weight)


def _header(words: Words, kind: str) -> tuple[int, tuple[str, ...]]:
    """Read the number of nodes alone, or ``0 n map variable``, where some write 1 for the 0."""
    count = int(words.counts[0]) if len(words.counts) else 0
    has_flag = count > 1 and (words.text[0] == "0" or (words.text[0] == "1" and count > 3))
    if count != 1 and not has_flag:
        raise words.fault(0, f'a {kind} file begins with its number of nodes, or "0 n map key".')
    word, content = int(count > 1), words.content
    if not (words.text[word].isascii() and words.text[word].isdigit()):
        raise words.fault(0, f"{words.text[word]!r:.40} is not a number of nodes. Correct it.")
    n = int(words.text[word][:30])
    limits.check_node_count(content.name, int(words.lines[0]), n, len(content.data))
    key = [f"ids from the variable {words.text[count - 1]!r}"] * (count >= 4)
    return n, (kind, *content.details, *key)
