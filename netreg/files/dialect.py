"""How the first lines of a text table are laid out: the separator, and any title above."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from netreg.files.numbers import is_number

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MOST_TITLES = 30


@dataclass(frozen=True)
class Row:
    """The stripped cells of a record, and the line on which it begins."""

    line: int
    cells: list[str]

    @property
    def used(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)


class Unreadable(Exception):
    """A record cannot be split. The arguments are its line and the cause."""


def rows_of(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    """Yield the records that have a cell. A quote that is never closed is `Unreadable`."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader, line = csv.reader(watched(), delimiter=separator, skipinitialspace=True), first
    try:
        for cells in reader:
            if ended:
                raise Unreadable(line, "a quote opens here and is never closed")
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(line, cells)
            line = first + reader.line_num
    except csv.Error:
        raise Unreadable(line, "a quote is not closed, or a cell is far too long") from None


def sample(lines: list[str], separator: str) -> list[Row]:
    """Return the records of some lines, as far as they can be read."""
    rows: list[Row] = []
    with suppress(Unreadable):
        rows.extend(rows_of(lines, separator))
    return rows


def choose_separator(lines: list[str]) -> str:
    """Take one that splits nearly all lines alike, and of those the one that finds most numbers."""
    scores = {separator: _Score.of(sample(lines, separator)) for separator in SEPARATORS}
    spaces = scores.pop(" ")
    most = max(score.alike for score in scores.values())
    near = [s for s, score in scores.items() if score.alike >= max(0.8 * most, most - 3, 1)]
    if not near:
        return " " if spaces.alike else ","
    best = max(near, key=lambda s: (round(scores[s].numbers), scores[s].alike))
    # Spaces are common inside cells, so they need more: other lines, or cells that all are numbers.
    is_finer = spaces.words == 0 and (spaces.alike, scores[best].words) > (most, 0)
    return " " if is_finer or spaces.alike > 2 * most else best


@dataclass(frozen=True)
class _Score:
    """How many rows have the usual width, and their mean counts of numbers and of other cells."""

    alike: int
    numbers: float
    words: float

    @classmethod
    def of(cls, rows: list[Row]) -> _Score:
        width = usual_width(rows)
        alike = [row.cells for row in rows if len(row.cells) == width > 1]
        last = alike[1:][-20:] or alike or [[]]
        kinds = [is_number(cell) for cells in last for cell in cells[:50] if cell]
        return cls(len(alike), kinds.count(True) / len(last), kinds.count(False) / len(last))


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells above one, and of equally common ones the earliest."""
    counts = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return counts.most_common(1)[0][0] if counts else 1


def first_of_table(rows: list[Row], is_header: Callable[[list[str]], bool], by_name: bool) -> int:
    """Return the position of the header, or of the first row of a table without one.

    With `by_name`, a header may be one cell short, because the rows begin with their names.
    """
    width = usual_width(rows)
    used = max((row.used for row in rows if len(row.cells) == width), default=width)
    for k, row in enumerate(rows[:_MOST_TITLES]):
        filled = [cell for cell in row.cells if cell]
        if is_header(row.cells) and (len(filled) > 1 or width == 1):
            return k
        if all(map(is_number, filled)):
            break
    for k, row in enumerate(rows[:_MOST_TITLES]):
        filled = [cell for cell in row.cells if cell]
        fits = (
            len(row.cells) == width or row.used == used or (by_name and row.used == width - 1 > 1)
        )
        is_padded = used > 1 and (row.used == 1 or 2 * len(filled) < used)
        if (fits and not is_padded) or all(map(is_number, filled)):
            return k
    return 0


def declared_separator(data: bytes) -> str | None:
    """Return that of a first line such as ``sep=;``, which Excel understands."""
    found = re.match(rb'"?sep=([\t;,| ])"?[;,\t]*\n', data)
    return found[1].decode() if found else None
