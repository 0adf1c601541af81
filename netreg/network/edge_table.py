"""An edge list from a table with one row for each edge."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg import progress
from netreg.errors import DataWarning, NetworkError, some, warn
from netreg.network.labels import as_labels, exact, positions_in, rounded, type_hint
from netreg.network.tables import as_pandas
from netreg.network.text_ids import factorise
from netreg.network.ties import WEIGHT, EdgeList
from netreg.numerics.arrays import Array


def is_edge_table(table: pd.DataFrame) -> bool:
    """Say whether a table has the columns source and target."""
    return all(find_column(table, name) is not None for name in ("source", "target"))


def read_edges(
    edges: Any,
    nodes: Any = None,
    directed: bool = True,
    source: str = "source",
    target: str = "target",
    weight: str | None = WEIGHT,
) -> EdgeList:
    """See `Network.from_edges`."""
    table = _as_table(edges)
    progress.stage("matching ids")
    read = [_column(table, source), _column(table, target)]
    with ThreadPoolExecutor(2) as pool:
        ends = list(pool.map(_numbered, read))
    if nodes is None:
        labels = _all_nodes(ends[0][1], ends[1][1])
    else:
        labels = as_labels(nodes, "the list of nodes")
    sources, targets = (_positions(ids, labels)[codes] for codes, ids in ends)
    progress.stage("sorting edges")
    weights, name = None, WEIGHT
    if weight is not None and (weight != WEIGHT or find_column(table, weight) is not None):
        read.append(_column(table, weight))
        weights, name = as_weights(read[-1]), read[-1].name
    distinct = table.columns.drop_duplicates(keep=False)
    others = distinct[~distinct.isin([column.name for column in read])]
    columns = {other: table[other].copy() for other in others}
    return EdgeList(sources, targets, labels, bool(directed), weights, columns, name)


def unstated_edges(table: pd.DataFrame, nodes: Any = None, weight: Any = WEIGHT) -> EdgeList:
    """Read a table that stands in place of a network, with no word on its direction."""
    return replace(read_edges(table, nodes, weight=weight), unstated="list")


def as_weights(values: Any) -> Array:
    """Convert edge weights to floats. A missing one becomes NaN, which `assemble` reports."""
    column = pd.Series(values)
    try:
        return column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        words = column[pd.to_numeric(column, errors="coerce").isna()].dropna()
        raise NetworkError(
            f"Edge weights must be numbers, but some are not: {some(words)}. Correct them."
        ) from None


def _as_table(edges: Any) -> pd.DataFrame:
    if isinstance(edges := as_pandas(edges), pd.DataFrame):
        return edges
    try:
        table = pd.DataFrame(edges)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if isinstance(edges, dict):
        return table
    if table.shape[1] not in (2, 3):
        raise NetworkError(
            "No edges could be read. Pass a DataFrame with the columns source and target, or a "
            "list of (source, target) or (source, target, weight) rows."
        )
    return table.set_axis(["source", "target", "weight"][: table.shape[1]], axis=1)


def find_column(table: pd.DataFrame, name: str) -> pd.Series | None:
    """Return the column of a name, or else the one that has it in another case or with spaces."""
    found = [i for i, column in enumerate(table.columns) if column == name] or [
        i for i, column in enumerate(table.columns) if str(column).strip().lower() == name
    ]
    if len(found) > 1:
        raise NetworkError(f"The edge table has several columns named {name!r}. Keep one.")
    return table.iloc[:, found[0]] if found else None


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    column = find_column(table, name)
    if column is None:
        raise NetworkError(
            f"The edge table has no column {name!r}; it has {some(table.columns, 10) or 'none'}. "
            "Name yours with Network.from_edges(edges, source=..., target=..., weight=...)."
        )
    return column


def _numbered(column: pd.Series) -> tuple[Array, pd.Index]:
    codes, ids = factorise(column)
    if codes.min(initial=0) < 0:
        raise NetworkError(
            f"The edge table's column {column.name!r} is empty in rows "
            f"{some(column.index[codes < 0])}. Fill in or remove those edges."
        )
    return codes, pd.Index(np.asarray(ids)) if isinstance(ids, pd.CategoricalIndex) else ids


def _all_nodes(sources: pd.Index, targets: pd.Index) -> pd.Index:
    numeric = [
        pd.api.types.is_numeric_dtype(ids)
        or (ids.inferred_type == "integer" and sources.dtype != targets.dtype)
        for ids in (sources, targets)
    ]
    if numeric[0] != numeric[1] and (hint := type_hint(sources, targets)):
        raise NetworkError(f"The ids of the edges' sources and targets do not match.{hint}")
    if sources.dtype != targets.dtype:
        sources, targets = exact(sources), exact(targets)
    labels = sources.append(targets).unique()
    if len(lost := rounded(labels)):
        warn(
            DataWarning(
                f"Ids such as {some(lost, 3)} are stored as floats, which keep about 16 digits, so "
                "different nodes may have become one. Read the ids as integers or as text."
            )
        )
    return labels.sort_values() if all(numeric) else labels


def _positions(ids: pd.Index, labels: pd.Index) -> Array:
    positions = positions_in(labels, ids)
    if positions.min(initial=0) < 0:
        unknown = ids[positions < 0]
        raise NetworkError(
            f"Some edges end at ids that are not among the nodes: {some(unknown)}."
            + (
                type_hint(unknown, labels)
                or " Add those nodes or remove their edges; if the data hold the ids in a column, "
                'name it with id="column".'
            )
        )
    return positions.astype(np.int32) if len(labels) < 2**31 else positions
