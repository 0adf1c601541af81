"""Networks with two kinds of node, such as people and events, whose ties run between the kinds."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import NetworkError, some
from netreg.network.adapters import from_matrix, is_positions
from netreg.network.edge_table import is_edge_table
from netreg.network.labels import as_labels
from netreg.network.readers.base import Reading
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array

MODE_ATTRIBUTES = ("type", "bipartite")
"""The vertex attributes with which igraph and networkx declare two modes."""


def declared_modes(edges: EdgeList, attributes: pd.DataFrame | None) -> Array | None:
    """Return each node's mode, 0 or 1, and -1 where the attribute is missing.

    An attribute of that name declares nothing if it has other values, or an edge stays in a mode.
    """
    for name in MODE_ATTRIBUTES:
        if attributes is None or name not in attributes:
            continue
        column = attributes[name].infer_objects()
        if column.dropna().infer_objects().dtype.kind not in "biuf":
            continue
        values = column.to_numpy(float, na_value=np.nan)
        modes = np.select([values == 0, values == 1, np.isnan(values)], [0, 1, -1], 2)
        ends = modes[edges.source], modes[edges.target]
        inside = (ends[0] == ends[1]) & (ends[0] >= 0) & (edges.source != edges.target)
        if modes.max() == 1 and np.any(modes == 0) and not inside.any():
            return modes.astype(np.int8)
    return edges.modes


def read_incidence(matrix: Any, trusted: bool) -> Reading | None:
    """Read a matrix whose rows and columns are different nodes. Return None for anything else.

    The rows come first among the nodes. A square table counts if its columns are clearly others.
    An array that is `trusted` cannot be a list of edges.
    """
    is_table = isinstance(matrix, pd.DataFrame)
    if not (is_table or isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        return None
    if matrix.ndim != 2 or (is_table and is_edge_table(matrix)):
        return None
    (n_rows, n_columns), labels = matrix.shape, None
    if any(kind.kind not in "biuf" for kind in (matrix.dtypes if is_table else [matrix.dtype])):
        return None
    is_labelled = is_table and not all(is_positions(axis) for axis in matrix.axes)
    if n_rows == n_columns and not (is_labelled and _has_other_columns(matrix)):
        return None
    values = matrix.to_numpy(float, na_value=np.nan) if is_table else matrix
    is_sure = sparse.issparse(values) or (trusted and not is_table)
    if not is_sure and _may_list_edges(matrix, np.ma.filled(values, 0)):
        raise NetworkError(
            f"This {n_rows} x {n_columns} table may list edges, or be the matrix of a two-mode "
            "network. For edges, call the ends source and target, or use Network.from_edges. For a "
            "matrix, pass a DataFrame whose index holds the rows' ids as text, or a SciPy sparse "
            "matrix."
        )
    if is_labelled:
        rows, columns = (axis.to_flat_index() for axis in matrix.axes)
        if len(shared := _as_text(rows).intersection(_as_text(columns))):
            raise NetworkError(
                f"This table is {n_rows} x {n_columns}, so its rows and columns would be two kinds "
                f"of node, but {some(shared)} label both. Give each kind ids of its own; or, for "
                "nodes of one kind, give the table a row and a column for each."
            )
        labels = as_labels(rows.append(columns), "the table's rows and columns")
    entries = sparse.coo_array(values if sparse.issparse(values) else np.ma.filled(values, 0) * 1.0)
    n = n_rows + n_columns
    whole = sparse.coo_array((entries.data, (entries.row, entries.col + n_rows)), (n, n))
    edges = replace(from_matrix(whole, labels), directed=False, unstated="")
    if np.ma.is_masked(values):
        down, across = np.nonzero(values.mask)
        edges = replace(edges, unobserved=(down, across + n_rows))
    return Reading(edges, (), pd.DataFrame({"type": np.arange(n) >= n_rows}))


def _as_text(axis: pd.Index) -> pd.Index:
    return pd.Index([str(label).strip().removesuffix(".0") for label in axis])


def _has_other_columns(table: pd.DataFrame) -> bool:
    """Tell a square table of two modes from one whose columns are misnamed, as R's V1, V2 are."""
    rows, columns = map(_as_text, table.axes)
    if any(map(is_positions, table.axes)) or len(rows.intersection(columns)):
        return False
    values = np.nan_to_num(table.to_numpy(float, na_value=np.nan))
    is_renamed = all(a.endswith(b) or b.endswith(a) for a, b in zip(rows, columns, strict=True))
    return bool(values.diagonal().any() and not is_renamed and np.any(values != values.T))


def _may_list_edges(matrix: Any, values: Array) -> bool:
    """Doubt a table without text ids, unless it is binary, or too wide or plain for that."""
    is_table = isinstance(matrix, pd.DataFrame)
    if (is_table and matrix.index.dtype.kind not in "iuf") or np.isin(values, [0, 1]).all():
        return False
    is_tall = len(values) >= 3 * values.shape[1]
    if is_table and not is_positions(matrix.columns) and (is_tall or is_positions(matrix.index)):
        return True
    if min(values.shape) <= 4:
        return True
    head = values[:10_000, :8]
    whole = [column for column in head.T if np.all(column == np.round(column))]
    distinct = (len(np.unique(pair, axis=1).T) for pair in combinations(whole, 2))
    return is_tall and max(distinct, default=0) >= 0.9 * len(head)
