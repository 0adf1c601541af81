"""The one rule for what labels a node, whatever kind of graph or file it comes in.

The ids are a vertex attribute, if the data's ids go by its name. Otherwise they are the graph's
own labels, and a graph without any is matched by position.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, NetworkError, some, suggestion
from netreg.files.ids import as_ids, find_ids
from netreg.network.labels import as_labels, positions_in
from netreg.network.ties import Ties


def attribute_ids(
    attributes: pd.DataFrame | None, name: Hashable, from_file: bool = False
) -> pd.Index:
    """Return a vertex attribute as ids, or say why it cannot serve."""
    if (column := _attribute(attributes, name, from_file)) is None:
        known = [] if attributes is None else list(attributes)
        raise NetworkError(
            f"id={name!r} is no vertex attribute of the network.{suggestion(name, known)} It has "
            f"{some(known, 10) or 'none'}."
        )
    owner = f"the vertex attribute {name!r}"
    ids = as_labels(column, owner)
    if not from_file:
        return ids

    def blame(marked: Any, cause: str) -> NetworkError:
        return NetworkError(f"The id {some(ids[marked][:1])} in {owner} {cause}")

    return as_labels(as_ids(ids, blame).rename(ids.name), owner)


def ids_for_rows(
    ties: Ties, attributes: pd.DataFrame | None, rows: pd.Index, name: Hashable, asked: bool
) -> tuple[pd.Index | None, list[DataWarning]]:
    """Return the attribute by which to match the rows' ids, or None for the graph's own labels.

    `name` is that of the rows' ids, and `asked` says whether it was given as ``id=``. An attribute
    that does not fit the rows gives way to labels that do.
    """
    if (column := _attribute(attributes, name, ties.from_file)) is None:
        return None, []
    own = _rows_of(ties.nodes, rows, ties.from_file) if ties.labelled else None
    try:
        ids = attribute_ids(attributes, name, ties.from_file)
        found = _rows_of(ids, rows, ties.from_file)
        if found is None and own is not None and asked:  # as with "7" for 7
            found = _rows_of(attribute_ids(attributes, name, True), rows, True)
            ids = ids if found is None else rows[found]
    except NetworkError:
        if asked and own is None:
            raise
        found = None
    if own is None:
        return (ids if found is not None or asked else None), []
    is_numbering = column.dtype.kind in "if" and bool(np.all(column.diff()[1:] == 1))
    if found is None:
        spelt = _spelt(column.dropna())
        agrees = np.array_equal(spelt, _spelt(ties.nodes[column.notna().to_numpy()]))
        if agrees or is_numbering or not spelt.isin(_spelt(rows)).any():
            return None, []
        text = (
            f"The vertex attribute {name!r} holds only some of the data's ids, or their text, so "
            "the rows were matched to the nodes' own labels. Correct the attribute, or rename it."
        )
        return None, [DataWarning(text)]
    if np.array_equal(found, own):
        return None, []
    if ties.from_file and name == "id" and is_numbering:
        text = (
            "Both the file's own numbers of its nodes and their labels fit the data's ids, and the "
            'labels were used. Read it with id="id" for the numbers, or rename the data\'s ids.'
        )
        return None, [DataWarning(text)]
    return ids, []


def _spelt(ids: pd.Series | pd.Index) -> pd.Index:
    return pd.Index(ids).astype(str).str.removesuffix(".0")


def _attribute(attributes: pd.DataFrame | None, name: Hashable, any_case: bool) -> pd.Series | None:
    if attributes is None or name is None:
        return None
    if name in attributes:
        return attributes[name]
    alike = [own for own in attributes if any_case and str(own).casefold() == str(name).casefold()]
    return attributes[alike[0]] if len(alike) == 1 else None


def _rows_of(ids: pd.Index, rows: pd.Index, from_file: bool) -> Any:
    """Return the row of each id, or None if one has none."""
    found = find_ids(rows, ids) if from_file else positions_in(rows, ids)
    return found if found.min() >= 0 else None
