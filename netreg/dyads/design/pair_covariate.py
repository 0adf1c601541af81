"""A second network or a matrix, as a function of the positions of two nodes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.errors import DataWarning, NetworkError, some
from netreg.formula.names import Namespace
from netreg.network.adapters import square_table
from netreg.network.alignment import align, positions_among
from netreg.network.core import Network, converted
from netreg.network.edge_table import is_edge_table
from netreg.network.edge_values import has_weights, numeric_attributes
from netreg.network.tables import as_pandas
from netreg.network.ties import ROUNDING, edge_names
from netreg.numerics.arrays import Array

_DENSE = 0.1  # above this share of entries, reading tiles of a matrix beats listing its pairs


class SparseCovariate:
    """Values on few pairs, which the sums over all pairs list as they list the ties."""

    def __init__(self, support: csr_array) -> None:
        self.support = support
        self.nonnegative = bool(support.data.min(initial=0) >= 0)

    def __call__(self, source: Array, target: Array) -> Array:
        return self.support[source, target] if len(source) else np.zeros(0)


class DenseCovariate:
    """A matrix that the user already holds in full."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.nonnegative = bool(matrix.min() >= 0)

    def __call__(self, source: Array, target: Array) -> Array:
        return self.matrix[source, target]


def pair_covariate(
    value: Any, name: str, attribute: Any, names: Namespace, directed: bool
) -> tuple[SparseCovariate | DenseCovariate, list[DataWarning]]:
    """Match a network or a matrix to the nodes in use. Its diagonal is ignored.

    The values are those of the edges' `attribute`; with None, ones; with ..., any weights.
    """
    is_table, once = isinstance(value := as_pandas(value), pd.DataFrame), list[DataWarning]()
    if is_table and is_edge_table(value):
        direction = None if directed else False
        value, once = converted(value, names.given.labels, direction, signed=True, name=name)
    elif attribute is ... and (is_table or isinstance(value, np.ndarray)):
        matrix, labels = square_table(value) if is_table else (value, None)
        if _is_dense(matrix):
            return _dense(matrix, labels, name, names, directed)
    given = names.given
    other = align(given.table, {name: value}, given.id_column, signed=True)
    warnings = [
        *once,
        *other.warnings,
        *(_order_warnings(name, names) if other.by_position else []),
    ]
    network = (other if names.rows is None else other.take(names.rows)).networks[name]
    ties = network._ties
    if attribute is ...:
        attribute = ties.weight_name if has_weights(ties) else None
        if attribute is None and (unread := numeric_attributes(ties)):
            warnings.append(
                DataWarning(
                    f"Each edge of {name} counts as one, although the edges have {some(unread)}. "
                    f"Write edge({name}, {next(iter(unread))!r}) for those values, or "
                    f"edge({name}, None) to keep the ones."
                )
            )
    matrix = network.to_sparse(attribute)
    if attribute is None:
        matrix.data[:] = 1
    if ties.directed and not directed:
        gaps = (matrix - matrix.T).tocoo()
        uneven = np.abs(gaps.data) > ROUNDING * np.abs(matrix.data).max(initial=0)
        _check_symmetric(name, gaps.row[uneven], gaps.col[uneven], names.nodes.labels)
    if ties.repeated:
        warnings.append(repeated_edges(network, name, "merged" if attribute is None else "summed"))
    matrix.sum_duplicates()
    return SparseCovariate(matrix), warnings


def repeated_edges(network: Network, name: str, fate: str) -> DataWarning:
    """Say that a network's repeated edges were merged, or summed."""
    advice = "To count them, give each the weight 1" if fate == "merged" else "To use a mean"
    return DataWarning(
        f"{name} has repeated edges, such as {', '.join(network._ties.repeated)}. They were {fate} "
        f"into one for each pair. {advice}{'.' if fate == 'merged' else ', aggregate them first.'}"
    )


def _is_dense(matrix: Array) -> bool:
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        return False
    return int(np.count_nonzero(matrix)) > _DENSE * matrix.size or not np.isfinite(matrix).all()


def _dense(
    matrix: Array, labels: pd.Index | None, name: str, names: Namespace, directed: bool
) -> tuple[DenseCovariate, list[DataWarning]]:
    n = len(names.given.labels)
    if labels is None and len(matrix) != n:
        raise NetworkError(
            f"{name} is {len(matrix):,} x {len(matrix):,}, but there are {n:,} nodes. Give it a "
            "row and a column for each row of the data."
        )
    order = np.arange(n) if labels is None else positions_among(labels, names.given.labels, name)
    order = order if names.rows is None else order[names.rows]
    matrix = np.asarray(np.ma.filled(matrix, 0))[np.ix_(order, order)].astype(float, copy=False)
    np.fill_diagonal(matrix, 0)
    nodes = names.nodes.labels
    if not np.isfinite(matrix).all():
        source, target = np.nonzero(~np.isfinite(matrix))
        pairs = ", ".join(edge_names(source, target, nodes))
        raise NetworkError(
            f"{name} is missing or infinite for pairs such as {pairs}. Fill them in."
        )
    if not directed:
        gaps = matrix - matrix.T
        uneven = np.nonzero(gaps > ROUNDING * max(matrix.max(), -matrix.min()))
        _check_symmetric(name, uneven[0], uneven[1], nodes)
    warnings = _order_warnings(name, names) if labels is None else []
    if directed and not np.any((matrix != 0) & (matrix.T != 0)):
        warnings += converted(matrix, None, signed=True, name=name)[1] if matrix.any() else []
    return DenseCovariate(matrix), warnings


def _check_symmetric(name: str, source: Array, target: Array, nodes: pd.Index) -> None:
    if len(source):
        raise NetworkError(
            f"The graph is undirected, but {name} differs between the two directions of pairs "
            f"such as {', '.join(edge_names(source, target, nodes))}. Make it symmetric."
        )


def _order_warnings(name: str, names: Namespace) -> list[DataWarning]:
    if not names.given.reordered:
        return []
    return [
        DataWarning(
            f"{name} has no labels, so it was taken to follow the data's rows, whose order is not "
            "that of the graph's nodes. To be sure, pass a DataFrame with the ids on both axes."
        )
    ]
