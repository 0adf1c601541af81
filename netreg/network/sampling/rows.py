"""The rows of the data that a crawl needs. No other row is read."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, NetworkError, counted, some
from netreg.network.alignment import Aligned, as_table, row_ids, row_labels, select_nodes
from netreg.network.labels import type_hint
from netreg.network.mismatch import doubts_of_index, doubts_of_position, is_id_name
from netreg.network.sampling.frames import among, header, is_dask
from netreg.network.sampling.ids import plain
from netreg.network.sampling.sample import Sample
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Rows:
    """The needed nodes in the order of the data's rows.

    Attributes
    ----------
    layers : array
        That of each of these nodes.
    given : Aligned
        All of the data, unchecked and without networks.
    positions : array
        Where the needed rows stand in `given`.
    """

    nodes: Aligned
    layers: Array
    given: Aligned
    positions: Array


def needed_rows(
    data: Any, sample: Sample, id_column: Hashable | None, in_use: Callable[[Any], bool]
) -> Rows:
    """Find each needed node's row. Of a Dask table only the columns `in_use` are loaded."""
    doubts: list[DataWarning] = []
    if data is None:
        table = pd.DataFrame(index=sample.nodes) if sample.attributes is None else sample.attributes
        table, id_column = table.set_axis(sample.nodes), None
    elif is_dask(data):
        table = _fetched(data, sample.nodes, id_column, in_use)
    else:
        table = as_table(data)
    ids = row_ids(table, id_column)
    by_position = not sample.labelled and len(table) == sample.n_nodes and data is not None
    if by_position and not is_dask(data):
        order = np.argsort(sample.nodes)
        positions = np.asarray(sample.nodes[order])
        doubts += doubts_of_position(table.index, id_column, next(iter(sample.networks)))
    else:
        if data is not None and id_column is None and not is_dask(data):
            doubts += _doubts_of_row_numbers(table, sample)
        positions = _matching(ids, sample.nodes, indexed=id_column is None)
        order = sample.nodes.get_indexer(plain(ids[positions]))
    part = table.iloc[positions]
    labels = row_labels(part, id_column)
    _check_present(sample.nodes.delete(order), ids)
    networks = {name: select_nodes(net, order, labels) for name, net in sample.networks.items()}
    matched = tuple(networks) if by_position else ()
    nodes = Aligned(part, labels, networks, id_column, matched, doubts=tuple(doubts))
    return Rows(nodes, sample.layers[order], Aligned(table, ids, {}, id_column), positions)


def _matching(ids: pd.Index, needed: pd.Index, indexed: bool) -> Array:
    """A table's own index keeps its look-up table, so that no pass over it is needed."""
    if indexed and ids.is_unique:
        positions = ids.get_indexer(needed)
        return np.sort(positions[positions >= 0])
    return np.flatnonzero(among(ids, needed, "the data"))


def _check_present(absent: pd.Index, ids: pd.Index) -> None:
    if len(absent):
        advice = (
            " Add them; the crawl's `needed` lists all such nodes. Rows are matched by the index; "
            'if the ids are in a column, pass id="column".'
        )
        raise DataError(
            f"The data have no row for {counted(len(absent), 'node')} that the crawl needs: "
            f"{some(absent)}.{type_hint(absent, ids) or advice}"
        )


def _doubts_of_row_numbers(table: pd.DataFrame, sample: Sample) -> list[DataWarning]:
    """Rows that were dropped and renumbered would still match nodes that are called 0..n-1."""
    doubts = doubts_of_index(table, next(iter(sample.networks.values())), None)
    numbered = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    if numbered and len(table) < (sample.n_nodes or 0) and sample.nodes.dtype.kind == "i":
        doubts.append(
            DataWarning(
                f"The data's row numbers were taken as the nodes' ids, but there are only "
                f"{len(table):,} rows for {sample.n_nodes:,} nodes. If rows were dropped and "
                "renumbered, index the data by id; if the numbers are the ids, name the index, as "
                'in data.rename_axis("node").'
            )
        )
    return doubts


def _fetched(
    data: Any, needed: pd.Index, id_column: Hashable | None, in_use: Callable[[Any], bool]
) -> pd.DataFrame:
    """Load the needed rows. The columns that are not in use stay empty, for messages to name."""
    row_ids(header(data), id_column)
    unnamed = id_column is None and data.index.name is None
    suspects = [column for column in data.columns if unnamed and is_id_name(column)]
    table = data[[c for c in data.columns if c == id_column or c in suspects or in_use(c)]]
    ids = table[id_column] if id_column in data.columns else table.index.to_series()
    rows = table[among(ids, needed, "the data")].compute()
    for name in suspects:
        if rows[name].is_unique and not plain(rows[name]).equals(plain(rows.index)):
            raise NetworkError(
                f"The data's index has no name, and the column {name!r} differs from it. If that "
                f"holds the ids, pass id={name!r}; if the index does, name it, as in "
                'data.rename_axis("node").'
            )
    if unnamed and not rows.index.is_unique:
        raise NetworkError(
            "The data's index has no name and repeats itself, as row numbers do from one "
            'partition to the next. Name the column with the ids, as in id="user".'
        )
    return rows.reindex(columns=data.columns)
