"""Names that stay text in HTML, LaTeX and a spreadsheet, whatever characters they hold."""

import copy
import csv
import html
import io
import re
from collections.abc import Callable, Iterable
from typing import Any

from statsmodels.iolib.table import SimpleTable

_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        **{character: f"${character}$" for character in "<>|"},
        **{character: "{" + character + "}" for character in "[*"},  # either may follow a \\
        "~": r"$\sim$",
        "'": r"\textquotesingle{}",
        "^": r"\textasciicircum{}",
        "\\": r"\textbackslash{}",
    }
)
_ACTIVE = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # which open a formula
_NEGATIVE = re.compile(r"-([0-9.]+(e[+-][0-9]+)?|inf)")


def latex_text(text: str) -> str:
    """Make text safe for LaTeX."""
    return text.translate(_LATEX)


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    text = "".join(character if character.isprintable() else " " for character in text)
    cells = text.split(";")  # where many locales split a line
    return ";".join(f"'{c}" if c.lstrip(' "').startswith(_ACTIVE) else c for c in cells)


def csv_lines(rows: Iterable[Iterable[str]]) -> str:
    """Write rows of names and figures, without a line end after the last."""
    text = io.StringIO()
    cells = ([c if _NEGATIVE.fullmatch(c) else spreadsheet_text(c) for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue().removesuffix("\n")


class EscapedTable(SimpleTable):
    """statsmodels' table, which itself escapes nothing in HTML or CSV and little in LaTeX."""

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV. With options, statsmodels lays it out."""
        if options:
            return SimpleTable.as_csv(self._escaped(lambda text: csv_lines([[text]])), **options)
        rows = [[str(cell.data) for cell in row] for row in self]
        return csv_lines([[self.title], *rows] if self.title else rows)

    def as_html(self, **options: Any) -> str:
        """Return the table as HTML."""
        return SimpleTable.as_html(self._escaped(html.escape), **options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return the table as LaTeX, which needs the booktabs package."""
        options = {"replacements": {}} | options
        return SimpleTable.as_latex_tabular(self._escaped(latex_text), center, **options)

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        twin = copy.deepcopy(self)
        twin.title = twin.title and escape(twin.title)
        for cell in (cell for row in twin for cell in row):
            cell.data = cell.data and escape(str(cell.data))
        return twin
