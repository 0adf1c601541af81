"""Matching the rows of the data to the nodes of each network."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, issparse

from netreg.errors import DataError, DataWarning, NetworkError, counted, some, suggestion
from netreg.files.ids import find_ids
from netreg.files.maps import is_map, read_map
from netreg.files.nodes import ANY_CASE
from netreg.files.paths import is_path
from netreg.network.core import Network, converted, describe
from netreg.network.direction import default_direction_warnings
from netreg.network.kept import kept_with
from netreg.network.labels import as_labels, positions_in, type_hint
from netreg.network.mismatch import (
    index_warnings,
    is_row_numbers,
    label_warnings,
    position_warnings,
)
from netreg.network.panel import Panel
from netreg.network.readers.base import LABELS_FROM
from netreg.network.stacking import Shared, in_each_period, unstacked
from netreg.network.tables import as_pandas
from netreg.network.vertex_ids import attribute_ids, ids_for_rows
from netreg.numerics.arrays import Array
from netreg.progress import task

DEFAULT_NAME = "W"


@dataclass(frozen=True)
class Aligned:
    """A node table, and networks whose node i is row i of it.

    Attributes
    ----------
    labels : Index
        The id of each row.
    by_position : tuple of str
        The networks that had no labels to match by.
    reordered : tuple of str
        The networks whose nodes came in another order than the rows.
    panel : Panel or None
        For a long table, whose labels are pairs of an id and a period.
    is_restored : bool
        Whether the table only stands in for one that a saved file did not keep.
    """

    table: pd.DataFrame
    labels: pd.Index
    networks: Mapping[str, Network]
    id_column: Hashable | None = None
    by_position: tuple[str, ...] = ()
    reordered: tuple[str, ...] = ()
    warnings: tuple[DataWarning, ...] = ()
    panel: Panel | None = None
    is_restored: bool = False

    @property
    def unit(self) -> str:
        """What a row is called in messages."""
        return "node" if self.panel is None else "row"

    def describe(self, name: str, normalisation: str | None = None) -> list[str]:
        """Describe a network, and say how the rows were matched to its nodes."""
        network = self.networks[name]
        kind, *rest = describe(
            network.base if isinstance(network, Shared) else network, normalisation
        )
        if isinstance(network, Shared):
            rest[0] += "; the same in each period"
        elif self.panel is not None:
            rest[0] += "; summed over the periods"
        return [f"{kind}; matched by {'position' if name in self.by_position else 'label'}", *rest]

    def take(self, rows: Array) -> Aligned:
        """Keep some rows, and the edges among their nodes."""
        panel = self.panel and self.panel.take(rows)
        labels = self.labels[rows] if panel is None else panel.labels
        networks = {
            name: Shared(network.base, panel)
            if panel and isinstance(network, Shared)
            else select_nodes(network, rows, labels)
            for name, network in self.networks.items()
        }
        table = self.table.iloc[rows]
        return replace(self, table=table, labels=labels, networks=networks, panel=panel)

    def statistic(self, name: str, compute: Callable[[Network], Array]) -> Array:
        """Compute a statistic of the nodes in a network, in a panel for each period."""
        return in_each_period(compute, self.networks[name], self.panel)


def named_networks(network: Any) -> dict[str, Any]:
    """Return the networks by the names that a formula calls them."""
    is_mapping = isinstance(network, Mapping) and not issparse(network)  # a DOK matrix is a dict
    if network is None or (is_mapping and not network):
        raise NetworkError("No network was given. Pass one after the formula and the data.")
    if not is_mapping:
        return {DEFAULT_NAME: network}
    if odd := [name for name in network if not (isinstance(name, str) and name.isidentifier())]:
        raise NetworkError(
            f"The formula calls networks by name, so {some(odd)} cannot name one. Use names "
            'such as {"friends": g1, "fans": g2}.'
        )
    return dict(network)


def align(
    data: Any,
    graphs: Mapping[str, Any],
    id_column: Hashable | None = None,
    signed: bool = False,
    needs_direction: bool = True,
) -> Aligned:
    """Reorder each network to the rows of the data. ``data=None`` takes the vertex attributes.

    `signed` lets negative weights through, as in `assemble`.
    """
    warnings: list[DataWarning] = []

    def network_of(name: str, graph: Any, labels: pd.Index | None) -> Network:
        if isinstance(graph, Network):
            if not graph._ties.directed_by_default:
                return graph
            warnings.extend(
                default_direction_warnings(graph._ties, name) if needs_direction else []
            )
            return Network._of(replace(graph._ties, directed_by_default=False), graph._attributes)
        with task("Network", 2):
            network, found = converted(graph, labels, signed=signed, name=name)
        warnings.extend(found)
        return network

    if data is None:
        graphs = {name: network_of(name, graph, None) for name, graph in graphs.items()}
        table = _vertex_table(graphs, id_column)
    else:
        table = as_table(data)
    labels, id_column = row_labels(table, id_column), spelt_in(table, id_column)
    given = {name: network_of(name, graph, labels) for name, graph in graphs.items()}
    networks, by_position, reordered, relabelled = {}, [], [], []
    for name, network in given.items():
        ids, doubts = ids_for_rows(
            network._ties, network._attributes, labels, labels.name, id_column is not None
        )
        warnings += doubts
        if network._ties.unobserved is not None and not signed:
            warnings.append(masked_warning(len(network._ties.unobserved[0]), name))
        if ids is not None:
            network = Network._of(replace(network._ties, nodes=ids, labelled=True))
            relabelled.append(name)
        if not network._ties.labelled:
            networks[name] = _match_by_position(network, labels, name)
            by_position.append(name)
            warnings += position_warnings(table.index, id_column, name)
            continue
        networks[name] = _match_by_label(network, labels, name)
        if networks[name] is not network:
            reordered.append(name)
        if id_column is None and data is not None:
            warnings += index_warnings(table, network, graphs[name])
    warnings += label_warnings(given, relabelled, labels.name)
    distinct = tuple({str(warning): warning for warning in warnings}.values())
    matches = (tuple(by_position), tuple(reordered))
    return Aligned(table, labels, networks, id_column, *matches, distinct)


def masked_warning(count: int, name: str) -> DataWarning:
    """Say that masked entries count as zero, as they do anywhere but in a graph GLM's response."""
    return DataWarning(
        f"{name} is masked for {counted(count, 'pair')}, which count as zero. Fill them in, or "
        "pass the matrix's filled(0) if that is right."
    )


def as_table(data: Any) -> pd.DataFrame:
    """Return the data as a DataFrame."""
    if isinstance(data := as_pandas(data), pd.DataFrame):
        return data
    if is_map(data):
        shapes = read_map(data)
        shapes.attrs[ANY_CASE] = True
        return shapes
    if type(data).__module__.startswith("dask"):
        raise DataError(
            "A Dask table of nodes serves a crawl only. For a whole network, pass data.compute()."
        )
    if not isinstance(data, Mapping):
        raise DataError(
            f"The data must be a DataFrame with one row for each node, not a "
            f"{type(data).__name__}. The arguments are (formula, data, network)."
            + " Read a file with nr.read_nodes."
            * is_path(data)
        )
    try:
        return as_pandas(pd.DataFrame({name: as_pandas(value) for name, value in data.items()}))
    except ValueError as error:
        raise DataError(f"The data do not form a table with a row for each node: {error}") from None


def _vertex_table(networks: Mapping[str, Network], id_column: Any) -> pd.DataFrame:
    for network in networks.values():
        if network._attributes is not None and network._attributes.shape[1]:
            table = network._attributes.set_axis(network.nodes)
            if network._ties.from_file and isinstance(id_column, str) and id_column in table:
                table[id_column] = attribute_ids(table, id_column, from_file=True)
            is_own = id_column is not None and id_column == table.attrs.get(LABELS_FROM)
            return table.rename_axis(id_column) if is_own and id_column not in table else table
    return pd.DataFrame(index=next(iter(networks.values())).nodes)


def row_labels(table: pd.DataFrame, id_column: Hashable | None) -> pd.Index:
    """Return each row's id, none missing or repeated."""
    ids = row_ids(table, id_column)
    in_column = id_column is not None and id_column in table.columns
    return as_labels(ids, f"the data's column {id_column!r}" if in_column else "the data's index")


def row_ids(table: pd.DataFrame, id_column: Hashable | None) -> pd.Index:
    """Return each row's id, unchecked."""
    if id_column is None:
        return table.index.to_flat_index()
    if not isinstance(id_column, str | int | tuple):
        raise DataError('id= takes the name of one column, as in id="user".')
    id_column = spelt_in(table, id_column)
    if id_column in table.columns:
        if isinstance(column := table[id_column], pd.DataFrame):
            raise NetworkError(f"The data have several columns named {id_column!r}. Keep one.")
        return pd.Index(column, tupleize_cols=False, copy=True)
    if id_column in table.index.names:
        return table.index.get_level_values(id_column)
    raise DataError(
        f"id={id_column!r} is not a column of the data.{suggestion(id_column, table.columns)}"
    )


def spelt_in(table: pd.DataFrame, name: Any) -> Any:
    """Return a name in the letter case that a table from a file has for it."""
    if not (table.attrs.get(ANY_CASE) and isinstance(name, str)) or name in table.columns:
        return name
    known = dict.fromkeys([*table.columns, table.index.name])
    found = [own for own in known if isinstance(own, str) and own.casefold() == name.casefold()]
    return found[0] if len(found) == 1 else name


def _match_by_label(network: Network, labels: pd.Index, name: str) -> Network:
    if labels.equals(network.nodes):
        return network
    nodes = network.nodes
    if network._ties.from_file:  # spell its ids as the data do
        rows = find_ids(labels, nodes)
        if rows.min() >= 0:
            nodes = labels[rows]
        elif rows.max() >= 0:
            nodes = pd.Index(
                np.where(rows >= 0, labels.to_numpy(object)[rows], nodes.to_numpy(object))
            )
    return select_nodes(network, positions_among(nodes, labels, name), labels)


def positions_among(nodes: pd.Index, labels: pd.Index, name: str) -> Array:
    """Return where each row's label stands among a network's nodes, which must be the same set."""
    positions = positions_in(nodes, labels)
    if len(labels) == len(nodes) and positions.min() >= 0:
        return positions
    strangers = labels[positions < 0]
    absent = nodes.delete(positions[positions >= 0])
    message = f"The data's rows do not match the nodes of the network {name!r}."
    if len(strangers):
        message += f" No node for {counted(len(strangers), 'row')}: {some(strangers)}."
    if len(absent):
        message += f" No row for {counted(len(absent), 'node')}: {some(absent)}."
    if len(strangers) and len(absent):
        advice = ' Rows are matched by the index; if the ids are in a column, pass id="column".'
        message += type_hint(strangers, absent) or advice
    elif len(strangers):
        message += (
            " If they are isolates, list them with nodes= in Network.from_edges or read_network."
        )
        if is_row_numbers(labels) and positions[0] < 0:
            message += " If the ids count from 1, first add 1 to the data's index."
    else:
        message += (
            ' To leave those nodes out, reindex the data to all nodes and pass missing="drop".'
        )
    raise NetworkError(message)


def _match_by_position(network: Network, labels: pd.Index, name: str) -> Network:
    if network.n_nodes != len(labels):
        raise NetworkError(
            f"The data have {counted(len(labels), 'row')}, but the network {name!r} has "
            f"{counted(network.n_nodes, 'node')}. It has no labels, so row i must be node i."
        )
    return Network._of(replace(network._ties, nodes=labels))


def select_nodes(network: Network, positions: Array, labels: pd.Index) -> Network:
    """Return the nodes at some positions, under the given labels, and the edges among them."""
    ties = network._ties
    renumbered = np.full(network.n_nodes + 1, -1, ties.adjacency.indices.dtype)  # the last: for -1
    renumbered[positions] = np.arange(len(positions))
    adjacency = _among(ties.adjacency, positions, renumbered)
    if ties.listed is not None:
        now = renumbered[:-1] if ties.renumbered is None else renumbered[ties.renumbered]
        ties = replace(ties, renumbered=now)
    if ties.modes is not None:
        ties = replace(ties, modes=ties.modes[positions])
    if ties.unobserved is not None:
        ends = renumbered[np.array(ties.unobserved)]
        source, target = ends[:, ends.min(axis=0, initial=0) >= 0]
        ties = replace(ties, unobserved=(source, target))
    return Network._of(replace(ties, adjacency=adjacency, nodes=labels))


def _among(whole: csr_array, positions: Array, renumbered: Array) -> csr_array:
    """Take some rows and columns. The last result is kept, for another formula on the same rows."""
    kept = kept_with(whole)
    before, adjacency = kept.get("rows", (None, None))
    if adjacency is not None and np.array_equal(before, renumbered):
        return adjacency
    adjacency = whole[positions]
    if len(positions) < whole.shape[0]:
        adjacency = adjacency[:, positions]
    else:
        arrays = (adjacency.data, renumbered[adjacency.indices], adjacency.indptr)
        adjacency = csr_array(arrays, shape=adjacency.shape)
    adjacency.sort_indices()
    kept["rows"] = (renumbered, adjacency)
    return adjacency


def same_edges(one: Network, other: Network) -> bool:
    """Compare two networks whose nodes are in the same order."""
    return (one._ties.adjacency != other._ties.adjacency).nnz == 0


def named_as(network: Any, given: Collection[str], needed: Collection[str]) -> dict[str, Any]:
    """Let a single network stand for a model's only one, and refuse a dict that lacks one."""
    graphs = named_networks(network)
    if len(given) == 1 and any(graph is network for graph in graphs.values()):
        return dict.fromkeys(given, network)
    if lacking := [name for name in needed if name not in graphs]:
        raise NetworkError(
            f"The model uses the network {some(lacking)}. Pass a dict with {some(needed)}."
        )
    return graphs


def by_label(nodes: Aligned) -> dict[str, Network]:
    """Label the networks with their rows' ids, so that other rows are not taken by position."""
    if nodes.panel is not None:
        return {name: unstacked(network, nodes.panel) for name, network in nodes.networks.items()}
    return {
        name: Network._of(replace(network._ties, labelled=True))
        for name, network in nodes.networks.items()
    }
