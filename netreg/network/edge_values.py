"""The edges of a network, each once, with the values of one of their attributes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from netreg.errors import NetworkError, counted, some, suggestion
from netreg.files.numbers import yes_or_no
from netreg.network.ties import ROUNDING, WEIGHT, Ties, edge_names
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows


def attribute_names(ties: Ties) -> list[Hashable]:
    """Return the names of the edges' attributes, the weights' first."""
    return [*([ties.weight_name] if ties.weighted else []), *ties.columns]


def numeric_attributes(ties: Ties) -> dict[Hashable, pd.Series]:
    """Return the edges' attributes that hold numbers, other than the weights in the matrix."""
    return {name: column for name, column in ties.columns.items() if column.dtype.kind in "biuf"}


def has_weights(ties: Ties) -> bool:
    """Say whether the input had weights, signed ones included."""
    return ties.weight_name in attribute_names(ties)


def is_weight(ties: Ties, name: Hashable) -> bool:
    """Say whether an attribute is the one in the adjacency matrix."""
    return ties.weighted and name in (WEIGHT, ties.weight_name) and name not in ties.columns


def adjacency_edges(ties: Ties, weights: bool) -> tuple[Array, Array, Array]:
    """Return the source, the target and the weight, or else one, of each edge in the matrix."""
    rows, columns = entry_rows(ties.adjacency), ties.adjacency.indices
    once = slice(None) if ties.directed else rows < columns
    rows = rows[once]
    values = ties.adjacency.data[once] if weights else np.broadcast_to(1.0, len(rows))
    return rows, columns[once], values


def listed_ends(ties: Ties) -> tuple[Array, Array]:
    """Return where the ends of the input's rows stand now, or -1 for a node that was dropped."""
    assert ties.listed is not None
    source, target, now = ties.listed.source, ties.listed.target, ties.renumbered
    return (source, target) if now is None else (now[source], now[target])


def edge_values(ties: Ties, name: Hashable | None) -> tuple[Array, Array, Array]:
    """Return the source, the target and the value of each edge whose value is not zero.

    Without a name every value is one. An undirected edge has its smaller end as the source.
    """
    if name is None or is_weight(ties, name):
        return adjacency_edges(ties, weights=name is not None)
    if name not in ties.columns:
        known = attribute_names(ties)
        raise NetworkError(
            f"The edges have no attribute {name!r}.{suggestion(name, known)} "
            + (f"They have {some(known, 10)}." if known else "They have none.")
        )
    source, target = listed_ends(ties)
    kept = np.flatnonzero((source != target) & (source >= 0) & (target >= 0))
    source, target = source[kept], target[kept]
    values = _numbers(ties.columns[name].iloc[kept], name, source, target, ties.nodes)
    source, target, values = _each_once(source, target, values, ties, name)
    return source[values != 0], target[values != 0], values[values != 0]


def _numbers(
    column: pd.Series, name: Hashable, source: Array, target: Array, nodes: pd.Index
) -> Array:
    if column.dtype.kind in "mMc":
        raise NetworkError(f"The edge attribute {name!r} must be real numbers, not {column.dtype}.")
    if (answers := yes_or_no(column)) is not None:
        return answers
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (bad := ~np.isfinite(values)).any():
        raise NetworkError(
            f"The edge attribute {name!r} is missing, infinite or not a number on "
            f"{counted(int(bad.sum()), 'edge')}, such as "
            f"{', '.join(edge_names(source[bad], target[bad], nodes))}, where it is "
            f"{some(column[bad][:3])}. Correct it; a pair without an edge counts as zero."
        )
    return values


def _each_once(
    source: Array, target: Array, values: Array, ties: Ties, name: Hashable
) -> tuple[Array, Array, Array]:
    """An undirected tie may be listed in both directions with one value. Nothing else repeats."""
    flipped = np.zeros(len(source), bool) if ties.directed else source > target
    source, target = np.where(flipped, target, source), np.where(flipped, source, target)
    codes = 2 * (source.astype(np.int64) * len(ties.nodes) + target) + flipped
    order = np.argsort(codes)
    source, target, values, codes = source[order], target[order], values[order], codes[order]
    again = np.diff(codes // 2, prepend=-1) == 0
    agrees = np.isclose(values, np.roll(values, 1), rtol=ROUNDING, atol=0)
    if (bad := again & ((np.diff(codes, prepend=-1) == 0) | ~agrees)).any():
        raise NetworkError(
            f"The edge attribute {name!r} needs one value for each pair, but there are "
            f"{counted(int(bad.sum()), 'repeated edge')}, such as "
            f"{', '.join(dict.fromkeys(edge_names(source[bad], target[bad], ties.nodes)))}. "
            "Aggregate them first: with groupby on an edge table, or with igraph's "
            'simplify(combine_edges="sum").'
        )
    return source[~again], target[~again], values[~again]
