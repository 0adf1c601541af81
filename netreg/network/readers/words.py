"""A text as words with the numbers of their lines, for the formats that are not tables."""

import numpy as np
import pandas as pd

from netreg.errors import FileError
from netreg.files.content import Content
from netreg.files.ids import as_ids
from netreg.numerics.arrays import Array


class Words:
    """The words in a part of a file, with the numbers of their lines.

    Attributes
    ----------
    text, lines : arrays
        Each word, and its line.
    starts, counts : arrays
        The first word and the number of words of each line that has any.
    """

    def __init__(self, content: Content, data: bytes | None = None, first_line: int = 1) -> None:
        data, self.content = content.data if data is None else data, content
        codes = np.frombuffer(b" " + data, np.uint8)
        blank = (codes == 32) | (codes - 9 < 5)  # what bytes.split() takes for spaces
        begins = np.flatnonzero(blank[:-1] & ~blank[1:])
        self.lines = first_line + np.searchsorted(np.flatnonzero(codes[1:] == 10), begins)
        words = b" ".join(data.split()).decode().split(" ") if len(begins) else []
        self.text = np.array(words, object)
        self.starts = np.flatnonzero(np.diff(self.lines, prepend=0))
        self.counts = np.diff(self.starts, append=len(begins))

    def fault(self, word: int, cause: str) -> FileError:
        """Return the error for the line of a word, or for the last line if there is none such."""
        known = word < len(self.lines)
        last = self.content.line_at(len(self.content.data.rstrip()))
        return self.content.fault(int(self.lines[word]) if known else last, cause)

    def numbers(self, positions: Array, what: str, whole: bool = False) -> Array:
        """Convert some words, which must be finite numbers."""
        text = self.text[positions]
        try:
            values = text.astype(np.float64)
        except ValueError:
            values = pd.to_numeric(pd.Series(text), errors="coerce").to_numpy(np.float64)
        bad = ~np.isfinite(values)
        if whole:
            bad |= (values < 0) | (values >= 2**53) | (values != np.round(values))
        if bad.any():
            raise self.fault(positions[bad][0], f"{text[bad][0]!r:.40} is not {what}. Correct it.")
        return values.astype(np.int64) if whole else values

    def ids(self, positions: Array) -> tuple[Array, pd.Index]:
        """Number some words as ids, in the order in which they first appear."""
        codes, found = pd.factorize(self.text[positions])

        def blame(marked: Array, cause: str) -> FileError:
            word = positions[marked[codes]][0]
            return self.fault(word, f"the id {self.text[word]:.40} {cause}")

        merged, ids = pd.factorize(as_ids(pd.Index(found, object), blame))
        return merged[codes], ids
