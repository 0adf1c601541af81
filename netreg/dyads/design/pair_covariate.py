"""A second network or a matrix, as a function of the positions of two nodes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.dyads.design.response import Response, repeated_edges
from netreg.dyads.pairs import PairSet, distinct
from netreg.errors import DataWarning, InferenceWarning, NetworkError, some
from netreg.formula.names import Namespace
from netreg.network.adapters import square_table
from netreg.network.alignment import align, masked_warning, positions_among, select_nodes
from netreg.network.core import converted, with_two_modes
from netreg.network.edge_table import is_edge_table
from netreg.network.edge_values import has_weights, numeric_attributes
from netreg.network.tables import as_pandas
from netreg.network.ties import ROUNDING, edge_names
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows, keep_entries

_TRIED = 5000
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
    value: Any, name: str, attribute: Any, names: Namespace, pair_set: PairSet, symmetry: str
) -> tuple[SparseCovariate | DenseCovariate, list[DataWarning]]:
    """Match a network or a matrix to the nodes in use. Its diagonal is ignored.

    The values are those of the edges' `attribute`; with None, ones; with ..., any weights.
    `symmetry` says why the two directions must agree, if they must.
    """
    value, directed = _of_two_modes(as_pandas(value), name, names, pair_set), pair_set.directed
    is_table, once = isinstance(value, pd.DataFrame), list[DataWarning]()
    if is_table and is_edge_table(value):
        direction = None if directed else False
        value, once = converted(value, names.given.labels, direction, signed=True, name=name)
    elif attribute is ... and (is_table or isinstance(value, np.ndarray)):
        matrix, labels = square_table(value) if is_table else (value, None)
        if _is_dense(matrix):
            return _dense(matrix, labels, name, names, pair_set, symmetry)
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
    if ties.directed and pair_set.sides:
        matrix = _between_modes(matrix, pair_set)
    elif ties.directed and symmetry:
        gaps = (matrix - matrix.T).tocoo()
        uneven = np.abs(gaps.data) > ROUNDING * np.abs(matrix.data).max(initial=0)
        check_symmetric(name, gaps.row[uneven], gaps.col[uneven], names.nodes.labels, symmetry)
    if ties.unobserved is not None:
        warnings += _masked_warnings(ties.unobserved, name, pair_set)
    if ties.repeated:
        warnings.append(repeated_edges(network, name, "merged" if attribute is None else "summed"))
    matrix.sum_duplicates()
    return SparseCovariate(matrix), warnings


def _of_two_modes(value: Any, name: str, names: Namespace, pair_set: PairSet) -> Any:
    """Read a rectangular matrix. Without labels, its two axes follow the data's two modes."""
    network = with_two_modes(value, name, trusted=True)
    if network is value or network._ties.labelled:
        return network
    (given,) = names.given.networks.values()
    modes = pair_set.groups if names.rows is None else given._ties.modes
    sizes = None if modes is None or not pair_set.sides else tuple(np.bincount(modes).tolist())
    if modes is None or value.shape != sizes:
        wanted = f"the modes have {sizes[0]:,} and {sizes[1]:,} nodes" if sizes else "has no labels"
        raise NetworkError(
            f"{name} is {value.shape[0]:,} x {value.shape[1]:,}, and {wanted}. Give it a row for "
            "each sender and a column for each receiver, best with their ids on both axes."
        )
    places = np.argsort(np.argsort(modes, kind="stable"))
    return select_nodes(network, places, network.nodes)


def _is_dense(matrix: Array) -> bool:
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        return False
    return int(np.count_nonzero(matrix)) > _DENSE * matrix.size or not np.isfinite(matrix).all()


def _dense(
    matrix: Array,
    labels: pd.Index | None,
    name: str,
    names: Namespace,
    pair_set: PairSet,
    symmetry: str,
) -> tuple[DenseCovariate, list[DataWarning]]:
    n = len(names.given.labels)
    if labels is None and len(matrix) != n:
        raise NetworkError(
            f"{name} is {len(matrix):,} x {len(matrix):,}, but there are {n:,} nodes. Give it a "
            "row and a column for each row of the data."
        )
    order = np.arange(n) if labels is None else positions_among(labels, names.given.labels, name)
    order = order if names.rows is None else order[names.rows]
    warnings = _order_warnings(name, names) if labels is None else []
    if np.ma.is_masked(matrix):
        masked = np.ma.getmaskarray(matrix)[np.ix_(order, order)]
        warnings += _masked_warnings(np.nonzero(masked), name, pair_set)
    matrix = np.asarray(np.ma.filled(matrix, 0))[np.ix_(order, order)].astype(float, copy=False)
    np.fill_diagonal(matrix, 0)
    nodes = names.nodes.labels
    if pair_set.sides:
        sent = pair_set.groups[:, None] < pair_set.groups
        one_way = sent if matrix[sent].any() else sent.T
        matrix = np.where(one_way, matrix, matrix.T * one_way.T)
    source, target = np.nonzero(~np.isfinite(matrix))
    matrix[source, target], needed = 0, pair_set.follows_rule(source, target)
    if needed.any():
        pairs = ", ".join(edge_names(source[needed], target[needed], nodes))
        raise NetworkError(
            f"{name} is missing or infinite for pairs such as {pairs}. Fill them in."
        )
    if symmetry:
        gaps = matrix - matrix.T
        source, target = np.nonzero(gaps > ROUNDING * max(matrix.max(), -matrix.min()))
        needed = pair_set.contains(source, target) & pair_set.contains(target, source)
        check_symmetric(name, source[needed], target[needed], nodes, symmetry)
    if not symmetry and not np.any((matrix != 0) & (matrix.T != 0)):
        warnings += converted(matrix, None, signed=True, name=name)[1] if matrix.any() else []
    return DenseCovariate(matrix), warnings


def _between_modes(matrix: csr_array, pair_set: PairSet) -> csr_array:
    """Read the entries from the senders to the receivers, or the others if there are none."""
    senders = pair_set.groups[entry_rows(matrix)] == 0
    crosses = pair_set.groups[entry_rows(matrix)] != pair_set.groups[matrix.indices]
    one_way = keep_entries(matrix, crosses & (senders == (senders & crosses).any()))
    return csr_array(one_way + one_way.T)


def _masked_warnings(ends: tuple[Array, ...], name: str, pair_set: PairSet) -> list[DataWarning]:
    source, target = ends
    needed = pair_set.contains(source, target) & (source != target)
    count = len(distinct(pair_set.codes(source[needed], target[needed])))
    return [masked_warning(count, name)] if count else []


def reversal_warnings(
    covariate: Any, name: str, ties: Response, pair_set: PairSet
) -> list[InferenceWarning]:
    """Warn of a covariate that is the response of the opposite direction, or a function of it.

    Then each value of the response has one value of the covariate, which is checked on the ties
    and on a sample of all pairs.
    """
    if not ties.directed:
        return []
    chosen = slice(None, None, 1 + len(ties.source) // _TRIED)
    others = pair_set.spread(_TRIED)
    source, target = (
        np.append(ties.source[chosen], others[0]),
        np.append(ties.target[chosen], others[1]),
    )
    both = pair_set.contains(target, source)
    source, target = source[both], target[both]
    x = covariate(target, source)
    tied = both[: len(ties.values[chosen])]
    if not len(x) or np.ptp(x) == 0 or not _is_monotone(ties.values[chosen][tied], x[: tied.sum()]):
        return []
    matrix = csr_array((ties.values, (ties.source, ties.target)), (pair_set.n_nodes,) * 2)
    y = matrix[source, target]
    if not _is_monotone(y, x) or np.array_equal(x, covariate(source, target)):
        return []
    return [
        InferenceWarning(
            f"{name} is the response in the opposite direction. That makes the fit a "
            "pseudo-likelihood, whose standard errors are too small. For binary ties, write mutual "
            'in its place; otherwise leave it out, and use cov_type="dyadic" or "jackknife".'
        )
    ]


def _is_monotone(y: Array, x: Array) -> bool:
    """Say whether x is a function of y that never falls, or never rises."""
    order = np.argsort(y)
    steps, same = np.diff(x[order]), np.diff(y[order]) == 0
    return not steps[same].any() and (steps.min(initial=0) >= 0 or steps.max(initial=0) <= 0)


def check_symmetric(name: str, source: Array, target: Array, nodes: pd.Index, why: str) -> None:
    """Refuse a covariate that differs between the two directions of some pairs."""
    if len(source):
        raise NetworkError(
            f"{why}, but {name} differs between the two directions of pairs "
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
