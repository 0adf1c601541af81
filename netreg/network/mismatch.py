"""Signs that rows and nodes match in form, but not as the user means them to."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataWarning, NetworkError
from netreg.network.core import Network
from netreg.network.statistics import degree

_ID_NAMES = ("id", "ids", "node", "name", "vertex", "label", "index")


def position_warnings(index: pd.Index, id_column: Hashable | None, name: str) -> list[DataWarning]:
    """Warn of a match by position if the user named ids, or seems to have sorted the rows."""
    fact = f"The network {name!r} has no labels, so rows were matched to nodes by position"
    if id_column is not None:
        advice = "To match by id, label its nodes; if the order is right, leave out id=."
        return [DataWarning(f"{fact} and not by {id_column!r}. {advice}")]
    if not _is_shuffled_range(index):
        return []
    return [
        DataWarning(
            f"{fact}, but the data's index is a run of numbers out of order. If it numbers the "
            "nodes, sort the data by it; if the rows are in the nodes' order, reset the index."
        )
    ]


def index_warnings(table: pd.DataFrame, network: Network, graph: Any) -> list[DataWarning]:
    """Warn of a match by an unnamed index of row numbers, which fits any nodes called 0..n-1."""
    if table.index.name is not None:
        return []
    if is_row_numbers(table.index):
        return _overlooked_ids(table, network)
    is_libpysal = type(graph).__module__.startswith("libpysal")
    if not (is_libpysal and network.nodes.equals(pd.RangeIndex(len(table)))):
        return []
    return [
        DataWarning(
            "The weights have libpysal's default ids 0..n-1, which were matched to the data's "
            "reordered index. If they were built from the rows in their present order, reset the "
            'index; if not, name it, as in data.rename_axis("node").'
        )
    ]


def is_row_numbers(index: pd.Index) -> bool:
    """Say whether an index is unnamed and counts from zero, as pandas' default does."""
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def label_warnings(
    networks: Mapping[str, Network], relabelled: list[str], attribute: Hashable
) -> list[DataWarning]:
    """Warn of a network that has the nodes of another, but not the attribute that labels those."""
    labelled = {name: network.nodes for name, network in networks.items() if network._ties.labelled}
    return [
        DataWarning(
            f"The nodes of {one!r} were matched by their attribute {attribute!r}, and those of "
            f"{other!r} by their own labels, which are also those of {one!r}. If the two name "
            "their nodes alike, give both the attribute."
        )
        for one in filter(labelled.__contains__, relabelled)
        for other, nodes in labelled.items()
        if other not in relabelled
        and attribute not in getattr(networks[other]._attributes, "columns", ())
        and attribute != nodes.name
        and nodes.isin(labelled[one]).all()
    ]


def _overlooked_ids(table: pd.DataFrame, network: Network) -> list[DataWarning]:
    warnings = []
    for name, column in table.items():
        finding = (
            f"The data's row numbers match the network's nodes, but so does the column {name!r}, "
            f"in another order. If it holds the ids, pass id={name!r}; if the row numbers do, "
            'name the index, as in data.rename_axis("node").'
        )
        if str(name).lower() in _ID_NAMES or str(name).lower().endswith("_id"):
            if _could_label(column, network):
                raise NetworkError(finding)
        elif (_is_shuffled_range(column) and column.min() == 0) or _counts_from_one(
            column, network
        ):
            warnings.append(DataWarning(f"{finding} The row numbers were used."))
    return warnings[:1]


def _could_label(column: pd.Series, network: Network) -> bool:
    """Say whether a column other than the row numbers holds the end of every edge."""
    if column.dtype.kind not in "iuf" or column.hasnans or not column.is_unique:
        return False
    if np.array_equal(column, np.arange(len(column))):
        return False
    return bool(network.nodes[degree(network) > 0].isin(column).all())


def _counts_from_one(column: pd.Series, network: Network) -> bool:
    """Ids 1..n pass for the row numbers 0..n-1 if node n has no edge. Then none has the id 0."""
    if column.dtype.kind not in "iuf" or column.hasnans:
        return False
    return column.min() == 1 and column.max() == len(column) and _could_label(column, network)


def _is_shuffled_range(values: pd.Index | pd.Series) -> bool:
    """Say whether the values are consecutive numbers, out of order."""
    if values.dtype.kind not in "iuf" or values.hasnans:
        return False
    array = values.to_numpy()
    if float(array.max()) - float(array.min()) != len(array) - 1 or values.is_monotonic_increasing:
        return False
    return bool(np.all(np.diff(np.sort(array)) == 1))
