"""Numbering millions of text ids.

pandas follows a pointer to every Python string several times, and waits for memory each time.
Here the strings are read once, into 64-bit words, and all further work is on integers.
"""

import numpy as np
import pandas as pd

from netreg.numerics.arrays import Array

_FEWEST = 100_000
_LONGEST = 48  # bytes
_CHUNK = 2048  # strings that stay in the cache while they are joined
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([2 ** (8 * k) - 1 for k in range(9)], np.uint64)


def factorise(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return what `pandas.factorize` does."""
    holds_objects = column.dtype == object or getattr(column.dtype, "storage", None) == "python"
    if len(column) < _FEWEST or not holds_objects or not (words := _words(np.asarray(column))):
        return pd.factorize(column)
    digest = words[0]
    for word in words[1:]:
        digest = (digest ^ (digest >> np.uint64(29))) * _MULTIPLIER + word
    codes, _ = pd.factorize(digest)
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    if not all(np.array_equal(word[first][codes], word) for word in words):  # two digests collide
        return pd.factorize(column)
    return codes, pd.Index(column.iloc[first]).rename(None)


def _words(strings: Array) -> list[Array]:
    """Return the ids' bytes, eight to a word, or nothing unless all are short, plain text."""
    chunks = (strings[i : i + _CHUNK].tolist() for i in range(0, len(strings), _CHUNK))
    try:
        text = b"\0".join([*("\0".join(chunk).encode() for chunk in chunks), b"." * (_LONGEST + 8)])
    except (TypeError, UnicodeError):
        return []
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == 0)
    lengths = np.diff(ends, prepend=-1) - 1
    if len(ends) != len(strings) or lengths.max() > _LONGEST:
        return []
    starts = ends - lengths
    at_byte: Array = np.ndarray(len(text) - 7, "<u8", text, strides=1)
    return [
        at_byte[starts + offset] & _FIRST_BYTES[np.clip(lengths - offset, 0, 8)]
        for offset in range(0, lengths.max(), 8)
    ]
