"""The dict of attributes with which networkx ends each line of an edge list."""

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.files.content import Content

_DICT = re.compile(rb"(?m)([ ,;\t|])\{((?:['\"].*)?)\}$")
_TEXT = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_ENTRY = re.compile(
    rf"({_TEXT}): (?:np\.\w+\(([^()\n]*)\)|({_TEXT}|\([^()\n]*\)|\[[^][\n]*\]|[\w.+-]+))"
    r"(?:, |(?=\n))|(\n)|(.)"
)


def without_dicts(content: Content) -> tuple[Content, str, dict[str, pd.Series]] | None:
    """Return the lines without their dicts, the separator, and a column for each key.

    Return None unless the first line ends with one.
    """
    data = content.data
    first = re.search(rb"\S.*", data)
    if first is None or (opening := _DICT.search(first[0])) is None:
        return None
    if bare := re.search(rb"(?m)^(?!.*[ ,;\t|]\{.*\}$)[ \t]*\S", data):
        cause = "it lacks the dict that ends the other lines. The file may be cut off."
        raise content.fault(content.line_at(bare.start()), cause)
    dicts = [inner for _, inner in _DICT.findall(data)]
    entries = pd.DataFrame(
        _ENTRY.findall(b"\n".join([*dicts, b""]).decode()),
        columns=["key", "numpy", "plain", "end", "stray"],
    )
    rows = np.cumsum((entries["end"] != "").to_numpy())
    if (stray := (entries["stray"] != "").to_numpy()).any():
        raise content.fault(
            content.line_at(data.index(b"{%s}" % dicts[rows[stray.argmax()]])),
            "its dict holds more than numbers and text. Open the file with "
            "networkx.read_edgelist, and pass the graph.",
        )
    values = pd.Series((entries["numpy"] + entries["plain"]).to_numpy(object), rows)
    columns = {
        str(_literal(key)): _column(group).reindex(range(len(dicts)))
        for key, group in values.groupby(entries["key"].to_numpy(), sort=False)
        if key
    }
    return replace(content, data=_DICT.sub(b"", data)), opening[1].decode(), columns


def _column(text: pd.Series) -> pd.Series:
    try:
        return pd.Series(text.to_numpy(object).astype(np.float64), text.index)
    except ValueError:
        return text.map({cell: _literal(cell) for cell in text.unique()})


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
