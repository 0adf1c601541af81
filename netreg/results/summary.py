"""A summary that fits 80 columns without cutting a name, and renders as HTML and LaTeX."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import islice, zip_longest

import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary

from netreg.results.hypothesis_tests import HypothesisTest
from netreg.results.markup import EscapedTable, csv_lines, latex_text

WIDTH = 80
_TEST_HEADERS = ["statistic", "distribution", "p-value"]


def number(value: float, decimals: int = 4, precision: float | None = None) -> str:
    """Format a number in at most eleven characters.

    It takes an exponent where the decimals would show under two digits of `precision`, which is
    the number itself unless given.
    """
    smallest = abs(value) if precision is None else precision
    if abs(value) >= 1e8 or 0 < smallest < 10.0 ** (1 - decimals):
        return f"{value:.3e}"
    return f"{value:.{min(decimals, 9 - len(f'{abs(value):.0f}'))}f}"


def _cells(coefficients: pd.DataFrame) -> list[list[str]]:
    """Use one number of decimals, from four to six, so that the columns line up."""
    errors = coefficients.iloc[:, 1]
    smallest = errors[errors >= 1e-5].min()
    decimals = 4 + int(smallest < 1e-2) + int(smallest < 1e-3)
    rows = []
    for b, se, z, p, low, high in coefficients.to_numpy():
        texts = [number(value, decimals, se) for value in (b, se, low, high)]
        rows.append([*texts[:2], _z(z), f"{p:.3f}", *texts[2:]])
    return rows


def _rows(blocks: Mapping[str, pd.DataFrame]) -> tuple[list[str], list[list[str]]]:
    """Return each row's name and cells. A heading is a row of empty cells."""
    formatted = iter(_cells(pd.concat(blocks.values())))
    names, cells = [], []
    for heading, block in blocks.items():
        if heading and len(block):
            names.append(heading)
            cells.append([""] * block.shape[1])
        names += list(block.index)
        cells += islice(formatted, len(block))
    return names, cells


def _test_cells(test: HypothesisTest) -> list[str]:
    if math.isnan(test.statistic):
        return ["none", "", ""]
    pvalue = number(test.pvalue) if test.pvalue > 1e-300 else "<1e-300"
    return [number(test.statistic, 3), test.law, pvalue]


class Summary(statsmodels_summary.Summary):
    """A fit's description, coefficients, tests and notes. `tables` holds all but the notes.

    Parameters
    ----------
    facts : mapping of label to lines of text
    statistics : mapping of label to a short figure
    blocks : mapping of heading to DataFrame
        Estimate, standard error, z, p-value and the two bounds, by parameter.
    table : DataFrame, optional
        Of text, to stand below those.
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Sequence[str]],
        statistics: Mapping[str, str],
        blocks: Mapping[str, pd.DataFrame],
        tests: Sequence[HypothesisTest],
        notes: Sequence[str],
        table: pd.DataFrame | None = None,
    ) -> None:
        super().__init__()
        self._title, self._facts, self._statistics, self._notes = title, facts, statistics, notes
        self._headers = list(next(iter(blocks.values())).columns)
        self._names, self._cells = _rows(blocks)
        self._tests = {test.title: _test_cells(test) for test in tests}
        self._table = table
        self.tables = self._simple_tables()
        self.extra_txt = "\n".join(self._numbered_notes()) or None

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as plain text."""
        heavy, light = "=" * WIDTH, "-" * WIDTH
        lines = [*(line.center(WIDTH) for line in _wrapped(self._title, WIDTH)), heavy]
        lines += [*self._fact_lines(), light, *self._statistic_lines(), heavy]
        for grid in self._grids():
            header, *rows = _grid_lines(*grid)
            lines += [header, *([] if rows[:1] == [light] else [light]), *rows, heavy]
        if self._tests:
            tests = {"": _TEST_HEADERS, **self._tests}
            header, *rows = (f"{k:<43}{a:>9}{b:>18}{c:>10}" for k, (a, b, c) in tests.items())
            lines += [header, light, *rows, heavy]
        if self._notes:
            lines.append("Notes:")
        for note in self._numbered_notes():
            lines += _wrapped(note, WIDTH, indent=4)
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [table.as_html() for table in self._simple_tables()]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._numbered_notes()]
        return "\n".join([*tables, *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        tables = [table.as_latex_tabular() for table in self._simple_tables()]
        notes = [rf"\noindent {latex_text(note)}" for note in self._numbered_notes()]
        return "\n\n".join([*tables, *notes])

    def as_csv(self) -> str:
        """Return the summary as CSV. A name that would open a formula gets an apostrophe."""
        notes = csv_lines([note] for note in self._numbered_notes())
        return "\n".join([*(table.as_csv() for table in self.tables), *["", notes] * bool(notes)])

    def _simple_tables(self) -> list[EscapedTable]:
        facts = {**self._facts, **{label: [value] for label, value in self._statistics.items()}}
        rows = [
            row
            for name, lines in facts.items()
            for row in zip_longest([f"{name}:"], _all_wrapped(lines, 60), fillvalue="")
        ]
        labels, values = [row[0] for row in rows], [[row[1]] for row in rows]
        grids = self._grids()
        if self._tests:
            grids.append((_TEST_HEADERS, list(self._tests), list(self._tests.values())))
        return [
            EscapedTable(values, stubs=labels, title=self._title, data_aligns="l"),
            *(
                EscapedTable(cells, headers, names, data_aligns="r", header_align="r")
                for headers, names, cells in grids
            ),
        ]

    def _grids(self) -> list[tuple[list[str], list[str], list[list[str]]]]:
        """Return the headers, names and cells of the coefficients and of the further table."""
        grids = [(self._headers, self._names, self._cells)] if self._names else []
        if (table := self._table) is not None:
            grids.append((list(table.columns), list(table.index), table.to_numpy().tolist()))
        return grids

    def _numbered_notes(self) -> list[str]:
        return [f"[{k}] {note}" for k, note in enumerate(self._notes, start=1)]

    def _fact_lines(self) -> list[str]:
        margin = min(max(map(len, self._facts)) + 2, 24)
        lines = []
        for name, texts in self._facts.items():
            label = [f"{name}:"]
            if len(label[0]) >= margin:
                lines += _wrapped(label.pop(), WIDTH)
            pairs = zip_longest(label, _all_wrapped(texts, WIDTH - margin), fillvalue="")
            lines += [f"{left:{margin}}{right}" for left, right in pairs]
        return lines

    def _statistic_lines(self) -> list[str]:
        half = WIDTH // 2 - 2
        cells = [f"{k}:{v:>{half - len(k) - 1}}" for k, v in self._statistics.items()]
        middle = (len(cells) + 1) // 2
        return [f"{a}    {b}" for a, b in zip_longest(cells[:middle], cells[middle:], fillvalue="")]


def _grid_lines(headers: list[str], names: list[str], cells: list[list[str]]) -> list[str]:
    """A name that does not fit beside its numbers stands on a line of its own above them."""
    rows = [headers, *cells]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    longest = max(len(name) for name, row in zip(["", *names], rows, strict=True) if row[0])
    spare = WIDTH - sum(widths) - longest
    widths = [width + min(max(spare // len(widths), 0), 2) for width in widths]
    margin, lines = WIDTH - sum(widths), []
    for name, row in zip(["", *names], rows, strict=True):
        if not row[0]:
            lines += ["-" * WIDTH, *_wrapped(name, WIDTH)]
            continue
        if len(name) > margin:
            lines += _wrapped(name, WIDTH, indent=2)
        numbers = "".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        lines.append((name if len(name) <= margin else "").ljust(margin) + numbers)
    return lines


def _z(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e4 else f"{value:.1e}"


def _wrapped(text: str, width: int, indent: int = 0) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)


def _all_wrapped(texts: Sequence[str], width: int) -> list[str]:
    return [line for text in texts for line in _wrapped(text, width, indent=2)]
