"""Node labels: checking them, matching them exactly, and saying why two sets do not match."""

from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import NetworkError, some
from netreg.files.ids import is_rounded
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array


def as_labels(values: Any, owner: str) -> pd.Index:
    """Return a flat index of ids, none missing or repeated. `owner` names them in errors."""
    values = as_pandas(values)
    if isinstance(values, pd.MultiIndex):
        labels = values.to_flat_index()
    elif isinstance(values, pd.Index):
        labels = values
    elif not pd.api.types.is_list_like(values):
        raise NetworkError(f"Expected ids in {owner}, such as df.index, but got {values!r}.")
    elif isinstance(values, pd.DataFrame):
        raise NetworkError(f"Expected one column of ids in {owner}, but got {values.shape[1]}.")
    else:
        labels = pd.Index(values, tupleize_cols=False, copy=True)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy(), name=labels.name)
    if labels.hasnans:
        positions = some(labels.isna().nonzero()[0])
        raise NetworkError(
            f"Some ids in {owner} are missing, at positions {positions}. Give every node an id."
        )
    if not labels.is_unique:
        repeated = some(labels[labels.duplicated()].unique())
        raise NetworkError(
            f"Some ids are repeated in {owner}: {repeated}. Each node must appear exactly once."
        )
    return labels


def exact(ids: pd.Index) -> pd.Index:
    """Return whole numbers as int64, or else as Python's. A mix of other types becomes floats."""
    if ids.dtype.kind not in "iu" or ids.dtype == np.int64 or ids.hasnans:
        return ids
    values = ids.to_numpy(np.uint64 if ids.dtype.kind == "u" else np.int64)
    fits = values.max(initial=0) < 2**63
    return pd.Index(values.astype(np.int64 if fits else object), np.int64 if fits else object)


def rounded(ids: pd.Index) -> pd.Index:
    """Return the ids that are floats, and too large for those to hold every whole number."""
    return ids[is_rounded(ids)] if ids.dtype.kind == "f" else ids[:0]


def positions_in(known: pd.Index, wanted: pd.Index) -> Array:
    """Return the position of each wanted id among the known ones, or -1."""
    if known.dtype == wanted.dtype:
        return known.get_indexer(wanted)
    known, wanted = exact(known), exact(wanted)
    for floats, whole in ((known, wanted), (wanted, known)):
        if len(lost := rounded(floats)) and whole.inferred_type == "integer":
            if not (alike := whole.astype(floats.dtype)).is_unique:
                raise NetworkError(
                    f"Ids such as {some(lost, 3)} are stored as floats, which have lost their last "
                    "digits and no longer tell the nodes apart. Read them as integers or as text."
                )
            known, wanted = (floats, alike) if floats is known else (alike, floats)
            break
    return known.get_indexer(wanted)


def type_hint(unmatched: pd.Index, known: pd.Index) -> str:
    """Return a sentence if the ids would match as text, as 7 and "7" would."""
    if unmatched[:100].astype(str).str.strip().isin(known.astype(str).str.strip()).any():
        return (
            " Some differ only in type (text against numbers) or in spaces around them: "
            "convert one side."
        )
    if _unpadded(unmatched[:100]).isin(_unpadded(known)).any():
        return " Some differ only in leading zeros, which one side has lost: read its ids as text."
    return ""


def _unpadded(ids: pd.Index) -> pd.Index:
    return ids.astype(str).str.lstrip("0")
