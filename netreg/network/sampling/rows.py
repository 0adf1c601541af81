"""The rows of the data that a crawl needs. No other row is read."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, NetworkError, counted, some
from netreg.network.alignment import Aligned, as_table, row_ids, row_labels, select_nodes
from netreg.network.core import Network
from netreg.network.labels import positions_in, type_hint
from netreg.network.mismatch import position_warnings
from netreg.network.sampling.frames import among, header, is_dask, rows_with, whole_column
from netreg.network.sampling.ids import plain
from netreg.network.sampling.sample import Sample
from netreg.network.vertex_ids import ids_for_rows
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
    warnings: list[DataWarning] = []
    doubts: list[DataWarning] = []
    by_position = False
    if data is not None:
        data = data if is_dask(data) else as_table(data)
        sample, doubts = _by_attribute(sample, data, id_column)
    if data is None:
        table = pd.DataFrame(index=sample.nodes) if sample.attributes is None else sample.attributes
        table, id_column = table.set_axis(sample.nodes), None
    elif is_dask(data):
        table, warnings = _fetched(data, sample, id_column, in_use)
    elif sample.labelled:
        table = data
        warnings = _row_number_warnings(table, sample) if _may_be_numbered(table, id_column) else []
    else:
        table = data
        by_position, warnings = _is_by_position(table, sample, id_column)
    ids = row_ids(table, id_column)
    if by_position:
        order = np.argsort(sample.nodes)
        positions = np.asarray(sample.nodes[order])
    else:
        positions = _matching(ids, sample.nodes, indexed=id_column is None)
        order = positions_in(sample.nodes, plain(ids[positions]))
    part = table.iloc[positions]
    labels = row_labels(part, id_column)
    _check_present(sample.nodes.delete(order), ids)
    networks = {name: select_nodes(net, order, labels) for name, net in sample.networks.items()}
    matched = tuple(networks) if by_position else ()
    nodes = Aligned(part, labels, networks, id_column, matched, warnings=(*doubts, *warnings))
    return Rows(nodes, sample.layers[order], Aligned(table, ids, {}, id_column), positions)


def _by_attribute(
    sample: Sample, data: Any, id_column: Hashable | None
) -> tuple[Sample, list[DataWarning]]:
    """Label the nodes by the vertex attribute that has the name of the data's ids, if one does."""
    name = data.index.name if id_column is None else id_column
    if sample.attributes is None or not isinstance(name, Hashable) or name not in sample.attributes:
        return sample, []
    rows = whole_column(data, name) if is_dask(data) else row_ids(data, id_column)
    ties = next(iter(sample.networks.values()))._ties
    is_spelt = sample.attributes[name].dtype.kind == "O" and rows.dtype.kind in "iu"
    ties, asked = replace(ties, from_file=is_spelt), id_column is not None  # as a file's ids are
    ids, warnings = ids_for_rows(ties, sample.attributes, pd.Index(rows).unique(), name, asked)
    if ids is None:
        return sample, warnings
    networks = {
        name: Network._of(replace(network._ties, nodes=plain(ids), labelled=True))
        for name, network in sample.networks.items()
    }
    return replace(sample, networks=networks), warnings


def _matching(ids: pd.Index, needed: pd.Index, indexed: bool) -> Array:
    """A table's own index keeps its look-up table, so that no pass over it is needed."""
    if indexed and ids.is_unique:
        positions = positions_in(ids, needed)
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


def _is_by_position(
    table: pd.DataFrame, sample: Sample, id_column: Hashable | None
) -> tuple[bool, list[DataWarning]]:
    """For a network without labels, say whether row i is node i, or else its id is the position."""
    ids, needed, name = row_ids(table, id_column), sample.nodes, next(iter(sample.networks))
    if len(table) == sample.n_nodes and not ids.equals(needed):
        return True, position_warnings(table.index, id_column, name)
    if len(ids) == len(needed) and needed.isin(ids).all():
        return False, []
    fact = (
        f"The network {name!r} has no labels, and the data have {len(table):,} rows for its "
        f"{sample.n_nodes:,} nodes"
    )
    advice = "Pass all rows in the nodes' order, or label the network."
    if ids.dtype.kind not in "iu" or ids.min() < 0 or ids.max() >= sample.n_nodes:
        raise NetworkError(f"{fact}, whose ids are not the positions 0..n-1. {advice}")
    return False, [DataWarning(f"{fact}, so their ids were taken as positions from 0. {advice}")]


def _may_be_numbered(table: Any, id_column: Hashable | None) -> bool:
    """Say whether the rows may be labelled by mere row numbers.

    Those match any nodes that are called by small numbers, and a crawl needs too few of them for a
    mismatch to show.
    """
    return id_column is None and table.index.name is None and table.index.dtype.kind in "iu"


def _row_number_warnings(table: pd.DataFrame, sample: Sample) -> list[DataWarning]:
    for name, column in table.items():
        if _begins_like_ids(column) and _differs(column) and _holds(column, sample.nodes):
            raise _overlooked(name)
    is_numbered = table.index.equals(pd.RangeIndex(len(table)))
    return _length_warnings(len(table), sample) if is_numbered else []


def _begins_like_ids(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    first = column.iloc[:100].dropna()
    return first.is_unique and bool((first == first.round()).all())


def _holds(column: pd.Series, ids: pd.Index) -> bool:
    found = column[column.isin(ids)]
    return len(found) == len(ids) and found.is_unique


def _differs(column: pd.Series) -> bool:
    return not plain(column).equals(plain(column.index))


def _overlooked(name: Hashable) -> NetworkError:
    return NetworkError(
        f"The data's index has no name, and the column {name!r} could hold the nodes' ids instead. "
        f"If it does, pass id={name!r}; if the index does, name it, as in "
        'data.rename_axis("node").'
    )


def _length_warnings(n_rows: int, sample: Sample) -> list[DataWarning]:
    if n_rows >= (sample.n_nodes or 0):
        return []
    return [
        DataWarning(
            f"The data's unnamed index was taken as the nodes' ids, but there are only "
            f"{n_rows:,} rows for {sample.n_nodes:,} nodes. If rows were dropped and renumbered, "
            "index the data by id; if the numbers are the ids, name the index, as in "
            'data.rename_axis("node").'
        )
    ]


def _fetched(
    data: Any, sample: Sample, id_column: Hashable | None, in_use: Callable[[Any], bool]
) -> tuple[pd.DataFrame, list[DataWarning]]:
    """Load the needed rows. The columns that are not in use stay empty, for messages to name."""
    if not sample.labelled:
        raise NetworkError(
            "A Dask table is matched to the nodes by id, but the network has no labels. Give it "
            "some, as with Network.from_edges."
        )
    row_ids(header(data), id_column)
    numbered = _may_be_numbered(data, id_column)
    suspects = [name for name, kind in data.dtypes.items() if numbered and kind.kind in "iu"]
    table = data[[c for c in data.columns if c == id_column or c in suspects or in_use(c)]]
    rows = rows_with(
        table, sample.nodes, {id_column if id_column in data.columns else None: "the data"}
    )
    for name in suspects:
        if len(rows) and rows[name].is_unique and _differs(rows[name]):
            raise _overlooked(name)
    if numbered and not rows.index.is_unique:
        raise NetworkError(
            "The data's index has no name and repeats itself, as row numbers do from one "
            'partition to the next. Name the column with the ids, as in id="user".'
        )
    warnings = []
    if numbered and sample.n_nodes and table.index.max().compute() + 1 == (n_rows := len(table)):
        warnings = _length_warnings(n_rows, sample)
    return rows.reindex(columns=data.columns), warnings
