"""Node labels: checking them, and saying why two sets of them do not match."""

from typing import Any

import pandas as pd

from netreg.errors import NetworkError, some


def as_labels(values: Any, owner: str) -> pd.Index:
    """Return a flat index of ids, none missing or repeated. `owner` names them in errors."""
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
