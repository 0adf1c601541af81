"""Ids in one form and one random order, whichever source they come from."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.util import hash_array

from netreg.numerics.arrays import Array


def plain(values: Any) -> pd.Index:
    """Return ids as an unnamed index, with whole numbers of any type as 64-bit integers."""
    if getattr(values, "dtype", None) == np.int64:
        return pd.Index(np.array(values), copy=False)
    if isinstance(values, list):
        values = np.fromiter(values, object, len(values))
    ids = pd.Index(np.asarray(values), tupleize_cols=False).infer_objects()
    if ids.dtype.kind == "f":
        whole = bool(np.all((np.abs(ids) < 2**53) & (np.floor(ids) == ids)))
    else:
        whole = ids.dtype.kind == "i" or (ids.dtype.kind == "u" and bool(np.all(ids < 2**63)))
    return ids.astype(np.int64) if whole else ids


def union(groups: Iterable[Any]) -> pd.Index:
    """Return each id once, in the order of its first appearance."""
    first, *others = [plain(group) for group in groups if len(group)] or [plain([])]
    return first.append(others).unique()


def without(ids: pd.Index, others: pd.Index) -> pd.Index:
    """Return the ids that are not among the others."""
    return ids[~ids.isin(others)]


def lots(ids: pd.Index, key: int) -> Array:
    """Draw a lot for each id, which depends on the id and the key alone.

    The ids with the smallest lots are a simple random sample. It can be taken from each part of a
    table separately, and does not depend on the order of the nodes.
    """
    if ids.dtype.kind not in "iu" and ids.inferred_type != "string":
        ids = ids.map(str)
    return hash_array(hash_array(np.asarray(ids), categorize=False) ^ np.uint64(key))


def first_by_lot(ids: pd.Index, count: int, key: int) -> pd.Index:
    """Return the first few distinct ids in the order of their lots.

    The lots are uniform, so only those below a threshold need sorting.
    """
    drawn, share = lots(ids, key), 2 * count / max(len(ids), 1)
    while True:
        below = np.flatnonzero(drawn <= np.uint64(min(int(share * 2**64), 2**64 - 1)))
        first = np.unique(drawn[below], return_index=True)[1]
        if len(first) >= count or len(below) == len(ids):
            return ids[below[first[:count]]]
        share *= 8


def in_order(ids: pd.Index) -> pd.Index:
    """Sort distinct ids, by lot if they cannot be compared."""
    try:
        return ids.sort_values()
    except TypeError:
        return first_by_lot(ids, len(ids), 0)
