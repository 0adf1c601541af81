"""Which errors may depend on each other: the `groups` of clustered errors, and a HAC `kernel`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.autoregression.design.arrays import Design
from netreg.errors import (
    DataError,
    DataWarning,
    EstimationError,
    NetworkError,
    counted,
    some,
    suggestion,
    warn,
)
from netreg.formula.names import table_wanted
from netreg.formula.values import Incomplete
from netreg.network.alignment import align, select_nodes, spelt_in
from netreg.network.long_table import align_panel
from netreg.network.tables import as_pandas
from netreg.network.ties import Ties
from netreg.numerics.arrays import Array
from netreg.numerics.products import reverse_values

_MUTUAL = 0.2  # of a kernel's pairs at least; with nearest neighbours it is over half


def dependence_arguments(groups: Any, kernel: Any, cov_kwds: Any) -> dict[str, Any]:
    """Return `groups` and `kernel`, which may also stand in statsmodels' `cov_kwds`."""
    arguments = {"groups": groups, "kernel": kernel}
    if cov_kwds is None:
        return arguments
    if not isinstance(cov_kwds, Mapping) or not cov_kwds.keys() <= arguments.keys():
        raise EstimationError("cov_kwds takes a dict with 'groups' or 'kernel', and nothing else.")
    if twice := [name for name in cov_kwds if arguments[name] is not None]:
        raise EstimationError(f"{twice[0]} was given twice, also in cov_kwds. Keep one.")
    return arguments | dict(cov_kwds)


def read_groups(groups: Any, design: Design) -> Array:
    """Number the clusters 0, 1, 2, ... in each of one or two ways, shape (ways, n)."""
    n = len(design.names.given.labels)
    if isinstance(groups := as_pandas(groups), pd.MultiIndex):
        groups = groups.to_flat_index()
    if isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        ways = list(groups.T if len(groups) == n else groups)
    else:
        ways = list(groups) if isinstance(groups, list | tuple) and len(groups) != n else [groups]
    if len(ways) not in (1, 2):
        raise _not_groups(f"{counted(len(ways), 'value')}", n)
    return np.array([_clusters(way, design) for way in ways])


def _clusters(given: Any, design: Design) -> Array:
    names, name = design.names, given if isinstance(given, str) else "groups"
    values = _column(given, design) if isinstance(given, str) else given
    if isinstance(values, list | tuple | range):
        values = pd.Series(list(values), dtype=object).to_numpy()
    if np.ndim(values) != 1 or len(values) != len(names.given.labels):
        size = f" of shape {np.shape(values)}" * bool(np.ndim(values))
        raise _not_groups(f"a {type(given).__name__}{size}", len(names.given.labels))
    try:
        labels = pd.factorize(replace(names, scope={"groups": values}).variable("groups"))[0]
    except Incomplete as fault:
        rows = names.nodes.labels[fault.rows]
        raise DataError(
            f"{name} is missing for {counted(len(rows), 'node')}: {some(rows)}. Give each a "
            "cluster, which may be one of its own."
        ) from None
    except TypeError:
        raise DataError(f"{name} holds values such as lists. Use numbers or text.") from None
    if design.left_out is not None:
        labels = _without_empty_clusters(labels, design.left_out)
    if not labels.any():
        raise DataError(f"{name} puts all nodes into one cluster. Clustered errors need many.")
    return labels


def _without_empty_clusters(labels: Array, left_out: Array) -> Array:
    """A cluster without an observation must not count, so its rows join one that has some."""
    used = np.bincount(labels, ~left_out) > 0
    return np.where(used, np.cumsum(used) - 1, np.arange(len(used)) % used.sum())[labels]


def _column(name: str, design: Design) -> Array:
    table = design.names.given.table
    if (name := spelt_in(table, name)) in table.columns:
        if isinstance(column := table[name], pd.DataFrame):
            raise DataError(f"The data have several columns named {name!r}. Keep one.")
        return column.array
    for index in (table.index, *[design.names.given.labels] * bool(design.nodes.panel)):
        if name in index.names:
            return index.get_level_values(name)
    if not design.has_table:
        raise table_wanted()
    raise DataError(
        f"groups={name!r} is not a column of the data."
        + (suggestion(name, table.columns) or f" The columns are: {some(table.columns, 10)}.")
    )


def _not_groups(what: str, n: int) -> DataError:
    return DataError(
        f"groups= takes the name of a column, a value for each of the {n:,} rows of the data, or a "
        f"list of two of these. It was given {what}."
    )


def read_kernel(kernel: Any, design: Design) -> csr_array:
    """Return the kernel's weights between different nodes, in the order of the rows in use."""
    names = design.names
    nodes = names.given
    if isinstance(kernel, str) and not os.path.exists(kernel):
        raise NetworkError(
            f"kernel={kernel!r} is no file. A kernel is itself a network, with a weight for each "
            "pair of nearby nodes: pass a matrix, a table of edges, a graph or a file."
        )
    table = pd.DataFrame(
        index=nodes.labels if nodes.panel else nodes.labels.rename(nodes.id_column)
    )
    try:
        if nodes.panel is None:
            given = align(table, {"kernel": kernel}, nodes.id_column)
        else:
            given = align_panel(table, {"kernel": kernel}, *nodes.labels.names)
    except NetworkError as error:
        raise NetworkError(f"The kernel cannot be used as a network. {error}") from None
    network = given.networks["kernel"]
    _check_kernel(network._ties)
    warn(*given.warnings)
    if abs((own := network._ties.self_loop_weight) - 1) > 1e-6:
        text = f"The kernel gives a node the weight {own:g} with itself, and one is used instead."
        warn(DataWarning(f"{text} If all its weights are on that scale, divide them by it."))
    if names.rows is not None:
        network = select_nodes(network, names.rows, names.nodes.labels)
    return network._ties.adjacency


def _check_kernel(ties: Ties) -> None:
    matrix = ties.adjacency
    if not ties.weighted and ties.listed is not None:
        raise NetworkError(
            f"The kernel's edges have {some(ties.listed.columns)}, but no weight. Call its weights "
            "'weight', or leave out the other columns to give each pair the weight one."
        )
    if matrix.data.max(initial=0) > 1 + 1e-6:
        raise NetworkError(
            f"A kernel's weights lie between 0 and 1, but this one has {matrix.data.max():g}. If "
            "these are distances, pass 1 - distance / bandwidth for the pairs within a bandwidth."
        )
    if np.count_nonzero(reverse_values(matrix, matrix)) < _MUTUAL * matrix.nnz:
        raise NetworkError(
            "The kernel has few pairs of nodes in both directions, so each would count half. If it "
            "lists each pair once, pass nr.Network.from_edges(kernel, ids, directed=False), with "
            "the id of each node once."
        )
