"""Ids from a file, which stay what they are: whole numbers if all are such, and otherwise text."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from netreg.errors import NetregError
from netreg.numerics.arrays import Array

Blame = Callable[[Array, str], NetregError]
"""Returns the error for the first of the values that a mask marks, given the cause."""

_WHOLE = "(?:0|-?[1-9][0-9]*)"
_EXPONENT = "-?[0-9](?:[.,][0-9]+)?[eE][+][0-9]{2}"
_ROUNDED = (
    "was stored as a rounded number, and has lost digits. Export the ids again, as text or as "
    "whole numbers."
)


def as_ids(values: pd.Index, blame: Blame) -> pd.Index:
    """Convert values that hardly repeat. Some may become equal, as 1 and 1.0 do."""
    if values.hasnans:
        raise blame(np.asarray(values.isna()), "is missing. Fill it in, or remove that row.")
    if values.dtype.kind == "i":
        return pd.Index(values.to_numpy(np.int64))
    if values.dtype.kind == "f":
        if (rounded := is_rounded(values)).any():
            raise blame(rounded, _ROUNDED)
        values = pd.Index(values.to_numpy(np.float64))
    text = pd.Series(values.astype(str)).str.strip()
    if (bad := ((text == "") | text.str.contains("\n", regex=False)).to_numpy(bool)).any():
        raise blame(bad, "is empty, or runs over lines. Check that row and its quotes.")
    whole = text.str.fullmatch(_WHOLE)
    if not whole.all():
        text = _without_fractions(text, whole, blame)
        whole = text.str.fullmatch(_WHOLE)
    if whole.all():
        try:
            return pd.Index(text.to_numpy(object).astype(np.int64))
        except (OverflowError, ValueError):
            pass
    return pd.Index(text)


def is_rounded(floats: pd.Index) -> Array:
    """Mark the floats that are too large for their type to hold every whole number."""
    return np.abs(floats.to_numpy(np.float64)) > 2 ** (24 if floats.dtype.itemsize < 8 else 53)


def _without_fractions(text: pd.Series, whole: pd.Series, blame: Blame) -> pd.Series:
    """Undo the 1.0 of a column of floats and the 1e+05 of R, unless other ids have fractions."""
    exponent, dotted = text.str.fullmatch(_EXPONENT), text.str.fullmatch(f"{_WHOLE}[.,]0+")
    if whole.any():  # 1,000 beside 999 is not one
        dotted &= ~text.str.fullmatch("[1-9][0-9]{0,2}[.,]000")
    floats = exponent | dotted
    numbers = text[floats].str.replace(",", ".").to_numpy(object).astype(np.float64)
    rounded = np.zeros(len(text), bool)
    shortened = text[floats].str.fullmatch("[-0-9.,]{1,8}E.*").to_numpy(bool)  # by a spreadsheet
    rounded[floats] = np.abs(numbers) >= np.where(shortened, 1e11, 2**53)
    if rounded.any():
        raise blame(rounded, _ROUNDED)
    if (text.str.fullmatch("-?[0-9]+[.,][0-9]+") & ~dotted).any() or np.any(numbers % 1):
        return text
    text = text.copy()
    text[floats] = numbers.astype(np.int64).astype(str)
    return text


def find_ids(known: pd.Index, wanted: pd.Index) -> Array:
    """Return each wanted id's position, or -1, where 7, 7.0 and "7" are one id and "007" another.

    A file cannot say whether its ids are numbers, and one odd id makes text of them all.
    """
    if known.dtype.kind == "u":  # which pandas would compare with signed integers as floats
        known = known.astype(object)
    positions = known.get_indexer(wanted)
    if positions.min(initial=0) >= 0:
        return positions
    spelt = [
        ids.astype(str).str.strip().str.replace(rf"^({_WHOLE})\.0+$", r"\1", regex=True)
        for ids in (known, wanted)
    ]
    return spelt[0].get_indexer(spelt[1]) if all(ids.is_unique for ids in spelt) else positions
