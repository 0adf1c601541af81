"""Numbers as people write them: with decimal commas, grouped digits, and words for missing."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.numerics.arrays import Array

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".")
_ANSWERS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
_SPACES = " \u00a0\u202f'\u2019"


def _pattern(decimal: str, group: str) -> str:
    plain = rf"([0-9]+[{decimal}]?[0-9]*|[{decimal}][0-9]+)([eE][+-]?[0-9]+)?"
    grouped = rf"[1-9][0-9]{{0,2}}([{group}{_SPACES}][0-9]{{3}})+([{decimal}][0-9]*)?"
    return rf"[+\-\u2212]?({plain}|{grouped}|[iI]nf(inity)?)".replace(r"\u2212", "\u2212")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile("|".join(_PATTERNS.values()))
_AMOUNT = rf"[0-9][0-9.,{_SPACES}]*|[.,][0-9]+"
_ACCOUNTING = rf"\(\s*({_AMOUNT})\)|({_AMOUNT})[-\u2212]".replace(r"\u2212", "\u2212")
NEGATIVES = "as accountants write a negative number. Write it with a minus sign in front"


def is_accounting(text: pd.Series) -> Array:
    """Mark the negative numbers that are written as (2.7) or 2.7-."""
    return text.astype(str).str.strip().str.fullmatch(_ACCOUNTING).to_numpy(bool, na_value=False)


def is_number(text: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return len(text) < 400 and _EITHER.fullmatch(text) is not None


def yes_or_no(column: pd.Series) -> Array | None:
    """Return one for yes and zero for no, or None if the column holds anything else.

    A factor of truth values, or of 0 and 1, is such a column too.
    """
    if (
        isinstance(column.dtype, pd.CategoricalDtype)
        and column.dtype.categories.dtype.kind in "biuf"
    ):
        values = column.to_numpy(np.float64, na_value=np.nan)
        return values if np.isin(values, (0, 1)).all() else None
    if column.dtype.kind != "O" or not len(column) or not isinstance(column.iloc[0], str):
        return None
    codes, words = pd.factorize(column.astype(str))
    answers = [_ANSWERS.get(word.strip().casefold()) for word in words[:20]]
    if None in answers or len(answers) < len(words) or codes.min() < 0:
        return None
    return np.array(answers, np.float64)[codes]


@dataclass(frozen=True)
class Cells:
    """A column of text, and the decimal marks under which each cell is a number."""

    text: pd.Series
    missing: Array
    valid: dict[str, Array]

    @classmethod
    def of(cls, column: pd.Series, missing: tuple[str, ...] = MISSING) -> Cells:
        """Strip the cells, and classify each distinct one."""
        text = column.astype(str).str.strip()
        codes, distinct = pd.factorize(text)
        short = distinct.where(distinct.str.len() < 400, "")
        valid = {mark: np.asarray(short.str.fullmatch(p))[codes] for mark, p in _PATTERNS.items()}
        absent = distinct.isin(missing)[codes]
        return cls(text, absent, {mark: fits & ~absent for mark, fits in valid.items()})

    @property
    def words(self) -> Array:
        """Mark the cells that are neither numbers nor missing."""
        return ~(self.missing | self.valid["."] | self.valid[","])

    @property
    def is_mostly_numbers(self) -> bool:
        """Whether at least half of the cells that are not missing are numbers."""
        return 2 * int(self.words.sum()) <= int(np.sum(~self.missing))

    @property
    def is_code(self) -> bool:
        """Whether it is digits that a number would not keep: leading zeros, or too many."""
        if self.words.any() or not (text := self.text[~self.missing]).str.isdigit().all():
            return False
        return bool(text.str.match("0[0-9]|[0-9]{16}").any())

    def only_with(self, mark: str) -> Array:
        """Mark the cells that are numbers under this decimal mark alone."""
        return self.valid[mark] & ~self.valid["," if mark == "." else "."]

    @property
    def twofold(self) -> Array:
        """Mark the cells such as 1,234, whose value depends on the decimal mark."""
        return self.valid["."] & self.valid[","] & self.text.str.contains("[.,]").to_numpy(bool)

    def numbers(self, mark: str) -> pd.Series:
        """Convert cells that are all valid under the mark, or missing."""
        groups = f"[{',' if mark == '.' else '.'}{_SPACES}]"
        plain = self.text.str.replace(groups, "", regex=True).str.replace(",", ".")
        plain = plain.str.replace("\u2212", "-").mask(self.missing, "nan").to_numpy(object)
        values = plain.astype(np.float64)  # Python's conversion, which rounds correctly
        whole = np.all((np.abs(values) < 2**53) & (values == np.round(values)))
        is_integer = whole and not self.text.str.contains(f"[{mark}eE]").any()
        return pd.Series(values.astype(np.int64) if is_integer else values)
