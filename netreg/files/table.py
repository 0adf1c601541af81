"""A table from a file, whose columns are still to become ids, numbers or text."""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from netreg.errors import FileError, counted, some, suggestion
from netreg.files.ids import as_ids
from netreg.files.numbers import MISSING, NEGATIVES, Cells, is_accounting
from netreg.numerics.arrays import Array

_TRUTH = {"true": True, "false": False}


@dataclass
class Table:
    """A table as it was read from a file. Its columns go by their positions.

    Attributes
    ----------
    where : callable
        Names the place of a row, such as "nodes.csv, line 7".
    separator : str or None
        None for a format whose columns have types of their own.
    decimal : str or None
        The decimal mark, if the user has named it.
    """

    name: str
    names: list[str]
    frame: pd.DataFrame
    where: Callable[[int], str]
    separator: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = MISSING
    not_numbers: Collection[int] = ()
    _cells: dict[int, Cells] = field(default_factory=dict)

    @classmethod
    def typed(cls, file: str, names: list[str], frame: pd.DataFrame) -> Self:
        """Wrap a table whose columns have types of their own, and whose rows go by number."""
        numbered = frame.set_axis(range(len(names)), axis=1)
        return cls(file, names, numbered, lambda row: f"{file}, row {row + 1:,}")

    def ids(self, *columns: int, sort_numbers: bool = False) -> tuple[list[Array], pd.Index]:
        """Number the ids of some columns together. Return the codes of each, and the ids."""
        parts = [self.frame[k] for k in columns]
        if len({part.dtype for part in parts}) > 1 or isinstance(
            parts[0].dtype, pd.CategoricalDtype
        ):
            parts = [part.astype(object) for part in parts]
        with ThreadPoolExecutor(len(parts)) as pool:
            numbered = list(pool.map(partial(pd.factorize, use_na_sentinel=False), parts))
        first, *others = (distinct for _, distinct in numbered)

        def by_row(values: Array) -> list[Array]:
            """Take values for each column's distinct cells, end to end, to its rows."""
            own = np.split(values, np.cumsum([len(distinct) for _, distinct in numbered])[:-1])
            return [part[codes] for part, (codes, _) in zip(own, numbered, strict=True)]

        def blame(marked: Array, cause: str) -> FileError:
            row, k = np.argwhere(np.transpose(by_row(marked)))[0]
            which = f"{parts[k].iloc[row]!s:.40} in {self.names[columns[k]]!r}".lstrip()
            return FileError(f"{self.where(row)}: the id {which} {cause}")

        found = as_ids(first.append(others), blame)
        merged, ids = pd.factorize(found, sort=sort_numbers and found.dtype.kind == "i")
        return by_row(merged.astype(np.int32)), ids

    def values(self, k: int, advice: str | None) -> pd.Series:
        """Return numbers, truth values or text. With `advice`, a word among numbers is an error."""
        column = self.frame[k]
        if column.dtype.kind != "O":
            return column
        if self.separator is None and isinstance(next(iter(column.dropna()), None), bytes):
            return column  # such as the shapes in GeoParquet
        cells = self.cells(k)
        if advice is not None and cells.words.any() and _is_numbers(cells):
            raise self._stray(k, advice)
        if self.separator is None:
            return column
        if not (cells.words.any() or cells.is_code):
            return cells.numbers(self._mark(k))
        truth = cells.text.str.lower().map(_TRUTH)
        if (truth.notna() | cells.missing).all():
            return truth.astype(np.float64 if cells.missing.any() else bool)
        return self.text(k)

    def numbers(self, k: int) -> pd.Series:
        """Return a column that must hold a finite number in every row."""
        column = self.frame[k]
        if column.dtype.kind not in "biuf":
            if (cells := self.cells(k)).words.any():
                raise self._stray(k, "Correct it.")
            column = cells.numbers(self._mark(k))
        if (bad := ~np.isfinite(column.to_numpy(np.float64, na_value=np.nan))).any():
            raise FileError(
                f"{self.where(int(bad.argmax()))}: {self.names[k]!r} is missing or infinite. Fill "
                "it in, or remove that row."
            )
        return column

    def text(self, k: int) -> pd.Series:
        """Return text. Where all cells differ, as ids do, a lone NA is a name like the others."""
        cells = self.cells(k)
        is_label = cells.text.is_unique and not (cells.text == "").any()
        return cells.text if is_label else cells.text.mask(cells.missing)

    def cells(self, k: int) -> Cells:
        """Classify the cells of a column."""
        if k not in self._cells:
            column = self.frame[k]
            self._cells[k] = Cells.of(column.astype(object).where(column.notna(), ""), self.missing)
        return self._cells[k]

    @cached_property
    def evident_marks(self) -> set[str]:
        """The decimal marks that some column of numbers leaves no doubt about."""
        marks = set()
        for k, dtype in enumerate(self.frame.dtypes):
            if k in self.not_numbers:
                continue
            if dtype.kind == "f":
                marks.add(".")
            elif dtype.kind == "O" and not self.cells(k).words.any():
                marks |= {mark for mark in ".," if self.cells(k).only_with(mark).any()}
        return marks

    def _mark(self, k: int) -> str:
        """Go by the user, the column, the other columns, and last the separator."""
        cells = self.cells(k)
        own = {mark: cells.only_with(mark) for mark in ".,"}
        if (mark := self.decimal) is None and any(marked.any() for marked in own.values()):
            mark = max(own, key=lambda mark: int(own[mark].sum()))
        if mark is not None:
            if (odd := own["," if mark == "." else "."]).any():
                cause = (
                    f"does not have the decimal mark {mark!r} of the others. Use one throughout."
                )
                raise self._blame(k, odd, cause)
            return mark
        if not (twofold := cells.twofold).any():
            return "."
        if len(self.evident_marks) == 1:
            return next(iter(self.evident_marks))
        usual = "," if self.separator == ";" else "."
        if not self.evident_marks and cells.text[twofold].str.contains(usual, regex=False).all():
            return usual
        cause = 'may have a decimal mark or a mark for thousands. Pass decimal="," or decimal=".".'
        raise self._blame(k, twofold, cause)

    def _stray(self, k: int, advice: str) -> FileError:
        words = self.cells(k).words
        if is_accounting(self.cells(k).text[words][:1]).any():
            otherwise = advice.removeprefix("Correct it")
            return self._blame(k, words, f"is written {NEGATIVES}{otherwise}")
        n_others = int(words.sum()) - 1
        more = f", nor are those in {counted(n_others, 'further row')}" if n_others else ""
        return self._blame(k, words, f"is not a number{more}. {advice}")

    def _blame(self, k: int, marked: Array, cause: str) -> FileError:
        row = int(marked.argmax())
        value = self.cells(k).text.iloc[row]
        return FileError(
            f"{self.where(row)}: {value!r:.60} in the column {self.names[k]!r} {cause}"
        )


def _is_numbers(cells: Cells) -> bool:
    """Say whether a column with some words is meant to hold numbers. (1), (2), (3) are labels."""
    if cells.is_mostly_numbers:
        return True
    words = cells.text[cells.words]
    if not (is_accounting(words[:1]).all() and is_accounting(words).all()):
        return False
    return len(words) < np.sum(~cells.missing) or bool(words.str.contains("[.,]").any())


def numbered_names(count: int) -> list[str]:
    """Name the columns of a table without a header."""
    return [f"column {k + 1}" for k in range(count)]


def find_column(names: Sequence[str], wanted: object, file: str) -> int:
    """Return the position of the column that the user names, in any letter case."""
    found = [k for k, name in enumerate(names) if name == wanted] or [
        k for k, name in enumerate(names) if name.casefold() == str(wanted).strip().casefold()
    ]
    if len(found) != 1:
        raise FileError(
            f"{file} has {'several columns' if found else 'no column'} {wanted!r}."
            f"{'' if found else suggestion(wanted, names)} Its columns are "
            f"{some(names, 12) or 'none'}."
        )
    return found[0]
