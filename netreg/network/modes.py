"""Networks with two kinds of node, such as people and events, whose ties run between the kinds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import NetworkError, some
from netreg.network.adapters import from_matrix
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


def read_incidence(matrix: Any) -> Reading | None:
    """Read a matrix whose rows and columns are different nodes. Return None for anything else.

    The rows come first among the nodes. A square table counts if no label is on both axes.
    """
    is_table = isinstance(matrix, pd.DataFrame)
    if not (is_table or isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        return None
    if matrix.ndim != 2 or (is_table and is_edge_table(matrix)):
        return None
    (n_rows, n_columns), labels = matrix.shape, None
    if is_table and not all(_is_positions(axis) for axis in matrix.axes):
        if any(kind.kind not in "biuf" for kind in matrix.dtypes):
            return None
        shared = matrix.index.astype(str).intersection(matrix.columns.astype(str))
        if n_rows == n_columns and (len(shared) or _is_positions(matrix.index)):
            return None
        if len(shared):
            raise NetworkError(
                f"This table is {n_rows} x {n_columns}, so its rows and columns would be two kinds "
                f"of node, but {some(shared)} label both. Give each kind ids of its own; or, for "
                "nodes of one kind, give the table a row and a column for each."
            )
        labels = as_labels(matrix.index.append(matrix.columns), "the table's rows and columns")
    elif n_rows == n_columns:
        return None
    values = matrix.to_numpy(float, na_value=np.nan) if is_table else matrix
    if not sparse.issparse(values) and values.dtype.kind not in "biuf":
        return None
    entries = sparse.coo_array(values if sparse.issparse(values) else np.ma.filled(values, 0) * 1.0)
    has_row_ids = sparse.issparse(matrix) or (is_table and not _is_positions(matrix.index))
    if not has_row_ids and min(matrix.shape) <= 4 and np.any(entries.data != 1):
        raise NetworkError(
            f"This {n_rows} x {n_columns} table may list edges, or be the matrix of a two-mode "
            "network. For edges, use Network.from_edges. For a matrix, pass a DataFrame with ids "
            "on both axes, or a SciPy sparse matrix."
        )
    n = n_rows + n_columns
    whole = sparse.coo_array((entries.data, (entries.row, entries.col + n_rows)), (n, n))
    edges = replace(from_matrix(whole, labels), directed=False, unstated="")
    if np.ma.is_masked(values):
        rows, columns = np.nonzero(values.mask)
        edges = replace(edges, unobserved=(rows, columns + n_rows))
    return Reading(edges, (), pd.DataFrame({"type": np.arange(n) >= n_rows}))


def _is_positions(axis: pd.Index) -> bool:
    return isinstance(axis, pd.RangeIndex) and axis.equals(pd.RangeIndex(len(axis)))
