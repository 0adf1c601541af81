"""A table in delimited text. pandas parses it; where that fails, a slower pass finds the line."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, FileError, check_count, counted
from netreg.files import limits
from netreg.files.content import Content
from netreg.files.numbers import MISSING, is_number
from netreg.files.table import Table, numbered_names

_SAMPLE_LINES, _SAMPLE_BYTES = 200, 2**21
_CHUNK = 2**20
_VALUES = ("true", "false", "inf", "infinity", "nan")  # words that pandas converts
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}  # since, its default
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MOST_TITLES = 30
_QUOTED_THEN_SPACE = re.compile(r'"(?:[^"]|"")*+" +[^\s,;|]')


class Delimited:
    """The layout of a text table, from which `read` takes the rows.

    Parameters
    ----------
    is_header : callable
        Recognises a row of cells as the header, whatever stands above it.
    skip : int, optional
        The number of lines above the table, if the user has said.

    Attributes
    ----------
    rows : list of Row
        The table's first rows, with any header.
    titles : list of Row
        What stands above them.
    is_headed : bool
        Whether the first row is plainly a header.
    is_quoted, has_row_names : bool
        Whether the text opens with a quote; and whether the header lacks a cell for the first
        column, as R's does.
    """

    def __init__(
        self,
        content: Content,
        separator: str | None,
        is_header: Callable[[list[str]], bool],
        skip: int | None = None,
    ) -> None:
        if declared := declared_separator(content.data):
            content = replace(content, data=content.data[content.data.index(b"\n") :])
        if skip is not None and check_count("skip", skip, 0, FileError):
            parts = content.data.split(b"\n", skip)
            content = replace(content, data=b"\n" * (len(parts) - 1) + parts[-1])
        content = replace(content, data=_with_doubled_quotes(content.data))
        self.content, lines = content, _first_lines(content)
        self.separator = separator or declared or choose_separator(lines)
        if self.separator not in SEPARATORS:
            raise FileError(f"sep={separator!r} is not one of {list(SEPARATORS)}.")
        rows = sample(lines, self.separator) or list(islice(self._scan(1), 1))
        if not rows:
            raise FileError(f"{content.name} has no rows. Check how it was written.")
        # R leaves the names of the rows without a header, and puts the other headers in quotes.
        self.is_quoted = lines[min(rows[0].line, len(lines)) - 1].startswith('"')
        is_matrix = {row.cells[0] for row in rows[1:]} <= {*rows[0].cells}
        by_name = self.separator in " \t" or self.is_quoted or is_matrix or skip is not None
        first = first_of_table(rows, is_header, by_name) if skip is None else 0
        self.titles, self.rows = rows[:first], rows[first:]
        head, width = self.rows[0], usual_width(self.rows[1:])
        self.has_row_names = False
        if len(head.cells) == width - 1 and not any(row.used == width for row in self.rows):
            self.rows[0] = Row(head.line, [*head.cells, ""])
        elif len(head.cells) == width - 1 and by_name:
            is_distinct = len({row.cells[0] for row in self.rows[1:]}) == len(self.rows) - 1
            is_names = not is_number(head.cells[0]) or self.is_quoted or is_matrix
            is_names |= lines[head.line - 1].startswith(" 0 1")  # pandas, with spaces
            if is_distinct and is_names:
                self.rows[0], self.has_row_names = Row(head.line, ["", *head.cells]), True
        self.is_headed = is_header(self.rows[0].cells) or has_words_over_numbers(self.rows)

    @property
    def columns(self) -> list[list[str]]:
        """The cells below the first row, as far as they have been looked at, by column."""
        below = [row.cells for row in self.rows[1:]]
        width = len(self.names) if below else 0
        return [[cells[k] if k < len(cells) else "" for cells in below] for k in range(width)]

    def title_warnings(self, header: bool, certain: bool) -> list[DataWarning]:
        """Warn of a skipped line that could be part of the table.

        Above a header that is `certain`, only a line that is as full as the others could.
        """
        fewest = len(self.names) if certain else 1 + header
        for row in self.titles:
            if sum(map(bool, row.cells)) >= fewest and not row.cells[0].startswith("# "):
                cause = (
                    f"{self.separator.join(row.cells)!r:.60} was skipped as a title, but could be "
                    f"part of the table. Pass skip={self.rows[0].line - 1} if the table begins in "
                    f"line {self.rows[0].line}, or skip={row.line - 1} if it begins here."
                )
                return [self.content.doubt(row.line, cause)]
        return []

    @property
    def names(self) -> list[str]:
        """The first row, without the empty cells at its end that head nothing."""
        used = max(row.used for row in self.rows)
        return [" ".join(cell.split()) for cell in self.rows[0].cells[:used]]

    @property
    def details(self) -> list[str]:
        """Say how the text was read."""
        skipped = [f"{counted(len(self.titles), 'line')} of title skipped"] * bool(self.titles)
        return [*self.content.details, f"separated by {SEPARATORS[self.separator]}", *skipped]

    def read(
        self,
        header: bool,
        as_text: Collection[int],
        decimal: str | None = None,
        missing: tuple[str, ...] = MISSING,
        ids: Collection[int] = (),
    ) -> Table:
        """Parse the rows. The `ids` come as integers if that loses nothing, or else as text."""
        if decimal not in (None, ".", ","):
            raise FileError(f'decimal={decimal!r} must be "." or ",".')
        body = self.rows[header:] or list(islice(self._scan(self.rows[0].line), 1, 2))
        if not body:
            raise self.content.fault(self.rows[0].line, "no rows follow the header. It is cut off.")
        names, first = self.names, body[0].line
        names = names if header else numbered_names(len(names))
        plain = [
            k for k in ids if all(row.cells[k : k + 1] and row.cells[k].isdigit() for row in body)
        ]
        text = {*as_text, *ids} - {*plain}
        try:
            frame = self._parse(first, len(names), text)
        except FileError as error:
            frame = self._parse_by_spaces(first, len(names), text, error)

        def where(row: int) -> str:
            return f"{self.content.name}, line {next(islice(self._scan(first), row, None)).line:,}"

        def table(cells: pd.DataFrame) -> Table:
            marks = (self.separator, decimal, missing)
            return Table(self.content.name, names, cells, where, *marks, {*as_text, *ids})

        found = table(frame)
        converted = {k: dtype.kind for k, dtype in frame.dtypes.items() if k not in text}
        if set(missing) <= set(MISSING):
            if not (again := self._misconverted(found, converted, ids)):
                return found
        else:  # the user's words for missing may be numbers
            again = {*converted}
        return table(self._parse(first, len(names), text | again))

    def _misconverted(self, table: Table, kinds: dict[int, str], ids: Collection[int]) -> set[int]:
        """Return the columns whose numbers from pandas may not be what their text means."""
        unsafe = {k for k, kind in kinds.items() if kind == "u" or (k in ids and kind != "i")}
        if "i" in kinds.values() and _has_codes(self.content.data):
            unsafe |= {k for k, kind in kinds.items() if kind == "i"}
        floats = {k for k, kind in kinds.items() if kind == "f"}
        if not floats or table.decimal == ".":
            return unsafe
        may_group = table.decimal or self.separator == ";" or "," in table.evident_marks
        return unsafe | floats if may_group else unsafe

    def _parse(self, first: int, width: int, text: Collection[int]) -> pd.DataFrame:
        separator = self.separator
        body = _without_empty_rows(self.content.data, separator)
        stream = io.BytesIO(body)
        for _ in range(first - 1):
            stream.readline()
        start = stream.tell()

        def parse(**options: object) -> pd.DataFrame:
            stream.seek(start)
            return pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                dtype={k: str for k in text if not self._has_word(k)},
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
                **_EXACT_FLOATS,
                **options,
            )

        try:
            frame = parse()
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            frame = pd.DataFrame()
        if frame.shape[1] == width:
            last = frame[width - 1]
            if last.dtype.kind != "O" or not (last == "").any():
                return frame
            n_separators = len(frame) * (width - 1)
            if b'"' not in body and body.count(separator.encode(), start) == n_separators:
                return frame
        self._check_rows(first, width)
        try:
            return parse(names=range(width), usecols=range(width))
        except ValueError as error:
            raise FileError(
                f"{self.content.name} is malformed ({error}). Check its quotes."
            ) from None

    def _has_word(self, k: int) -> bool:
        """pandas then finds the column to be text, and reads it ten times as fast as if told."""
        cells = (cell for row in self.rows[1:] for cell in row.cells[k : k + 1])
        return any(cell[:1].isalpha() and cell.casefold() not in _VALUES for cell in cells)

    def _parse_by_spaces(
        self, first: int, width: int, text: Collection[int], error: FileError
    ) -> pd.DataFrame:
        """Numbers between tabs are often parted by a space here and there."""
        cells = (cell for row in self.rows[1:] for part in row.cells for cell in part.split())
        if self.separator == "\t" and all(map(is_number, cells)):
            self.separator = " "
            with suppress(FileError):
                return self._parse(first, width, text)
        raise error

    def _check_rows(self, first: int, width: int) -> None:
        for row in self._scan(first):
            if not row.used <= width <= len(row.cells):
                advice = "The file may be cut off, or end with a note"
                if row.used > width:
                    advice = "Put a cell that holds the separator in quotes"
                    if row.used == width + 1 and row.line == first:
                        advice += "; if the rows begin with R's names for them, pass skip=0"
                raise self.content.fault(
                    row.line,
                    f"it has {counted(len(row.cells), 'cell')}, separated by "
                    f"{SEPARATORS[self.separator]}, where line {self.rows[0].line} has "
                    f"{width}. {advice}.",
                )

    def _scan(self, first: int) -> Iterator[Row]:
        lines = io.TextIOWrapper(io.BytesIO(self.content.data), "utf-8", newline="\n")
        try:
            yield from rows_of(islice(lines, first - 1, None), self.separator, first)
        except Unreadable as error:
            line, cause = error.args
            raise self.content.fault(line, f"{cause}. The file may be cut off.") from None


def _first_lines(content: Content) -> list[str]:
    """Return whole lines, up to some that have text. Empty ones keep the numbers right."""
    lines: list[str] = []
    stream, filled = io.BytesIO(content.data), 0
    while filled < _SAMPLE_LINES and (filled < 3 or stream.tell() < _SAMPLE_BYTES):
        if not (line := stream.readline()):
            break
        if max(map(line.count, (b",", b";", b"\t", b"|", b" "))) > limits.MAX_COLUMNS:
            cause = f"it has more than the limit of {limits.MAX_COLUMNS:,} columns. List the edges."
            raise content.fault(len(lines) + 1, cause)
        lines.append(line.decode())
        filled += not line.isspace()
    return lines


def _without_empty_rows(data: bytes, separator: str) -> bytes:
    """Spreadsheets write an empty row as its separators alone."""
    starts = (separator.encode(), b" ", b"\t", b'""')
    if not any(start[:1] in data and b"\n" + start in data for start in starts):
        return data
    return re.sub(rb'\n(?:[ \t%s]|"")+(?=\n)' % re.escape(separator.encode()), b"\n", data)


def _has_codes(data: bytes) -> bool:
    """Say whether any cell begins with a zero before a digit, or with a plus sign."""
    everything = np.frombuffer(data, np.uint8)
    opens = np.isin(np.arange(256), list(b'\n\t ;,|"'))
    if re.match(rb"0[0-9]|\+", data):
        return True
    for start in range(0, len(data), _CHUNK):
        part = everything[start : start + _CHUNK + 2]
        before, here, after = part[:-2], part[1:-1], part[2:]
        suspect = ((here == 48) & (before - 48 > 9) | (here == 43)) & (after - 48 <= 9)
        if suspect.any() and opens[before[suspect]].any():
            return True
    return False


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
    if 2 * sum(bool(_QUOTED_THEN_SPACE.match(line)) for line in lines) > len(lines):
        return " "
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
    named = fitting = None
    for k, row in enumerate(rows[:_MOST_TITLES]):
        filled = [cell for cell in row.cells if cell]
        if is_header(row.cells) and (len(filled) > 1 or width == 1):
            named = k
            break
        fits = (
            len(row.cells) == width or row.used == used or (by_name and row.used == width - 1 > 1)
        )
        is_padded = used > 1 and (row.used == 1 or 2 * len(filled) < used)
        is_numbers = all(map(is_number, filled))
        if fitting is None and ((fits and not is_padded) or is_numbers):
            fitting = k
        if is_numbers:
            break
    if named is None or fitting is None:
        return named or fitting or 0
    # A cell such as ID may be data. Its row must look like a header in its other cells too.
    if any(map(is_datum, rows[named].cells)):
        return fitting
    return named if has_words_over_numbers(rows[named:]) or named == fitting + 1 else fitting


def has_words_over_numbers(rows: list[Row]) -> bool:
    """Say whether the first row has a word in a column whose other cells are numbers."""
    for k, cell in enumerate(rows[0].cells[:50]):
        below = [c for row in rows[1:] for c in row.cells[k : k + 1] if c not in MISSING]
        if below and cell not in MISSING and not is_number(cell) and all(map(is_number, below)):
            return True
    return False


def is_datum(cell: str) -> bool:
    """Say whether a cell is a number, other than a year, which may well head a column."""
    return is_number(cell) and not re.fullmatch("1[5-9][0-9]{2}|2[01][0-9]{2}", cell)


def _with_doubled_quotes(data: bytes) -> bytes:
    """R's write.table puts a backslash before a quote in a cell, where others double it."""
    if b"\\" not in data or b'\\"' not in data:
        return data
    cell = rb'(?<![^\n\t,;| ])"(?:[^"]|"")*+"(?![^\n\t,;| ])'
    if b'"' not in re.sub(cell, b"", data):
        return data
    doubled = data.replace(b'\\"', b'""')
    return data if b'"' in re.sub(cell, b"", doubled) else doubled


def declared_separator(data: bytes) -> str | None:
    """Return that of a first line such as ``sep=;``, which Excel understands."""
    found = re.match(rb'"?sep=([\t;,| ])"?[;,\t]*\n', data)
    return found[1].decode() if found else None
