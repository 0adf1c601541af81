"""Matching the rows of a long table to the nodes of each network, in each period."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, NetworkError, suggestion
from netreg.network.alignment import Aligned, align, as_table, row_ids, spelt_in
from netreg.network.core import Network
from netreg.network.panel import Panel
from netreg.network.stacking import Shared, by_period
from netreg.network.ties import Ties


def align_rows(
    data: Any, graphs: Mapping[str, Any], id_column: Hashable | None, time: Hashable | None
) -> Aligned:
    """Match a copy of a table of nodes, or with `time` of a long one."""
    if time is not None:
        return align_panel(data, graphs, id_column, time)
    try:
        nodes = align(data, graphs, id_column)
    except NetworkError as error:
        if data is None or (ids := row_ids(as_table(data), id_column)).is_unique or ids.hasnans:
            raise
        raise NetworkError(
            f"{error} If the rows are a panel's, with each node in several periods, name the "
            'column of the periods, as in time="year".'
        ) from None
    return replace(nodes, table=nodes.table.copy())


def align_panel(
    data: Any,
    graphs: Mapping[str, Any],
    id_column: Hashable | None,
    time: Hashable,
    fitted: Panel | None = None,
) -> Aligned:
    """Stack each network over the periods. The table gets the ids and the periods as columns.

    New data keep the step between the `fitted` periods, and may lack some of the fitted nodes.
    """
    table, panel = read_panel(data, id_column, time)
    if fitted is not None:
        panel = replace(panel, clock=fitted.clock)
        if (places := fitted.ids.get_indexer(panel.ids)).min() >= 0:
            panel = replace(panel, ids=fitted.ids, node=places[panel.node])
    ids = panel.ids
    nodes = align(pd.DataFrame(index=ids), graphs, ids.name)
    networks = {name: _stacked(network, panel, name) for name, network in nodes.networks.items()}
    warnings = tuple(map(_by_position, nodes.by_position)) * (not _counts_up(ids))
    matches = (nodes.by_position, (), warnings, panel)
    return Aligned(table, panel.labels, networks, ids.name, *matches)


def read_panel(data: Any, id_column: Hashable | None, time: Hashable) -> tuple[pd.DataFrame, Panel]:
    """Return a copy of the table with the ids and the periods as columns, and its rows' panel."""
    if data is None:
        raise DataError("A panel needs a table with a row for each node in each period. Pass it.")
    table = as_table(data)
    known, time = [*table.columns, *table.index.names], spelt_in(table, time)
    if not isinstance(time, str | int) or time not in known:
        raise DataError(f"time={time!r} is not a column of the data.{suggestion(time, known)}")
    if id_column is None:
        others = [name for name in table.index.names if name != time]
        if len(others) != 1 or others[0] is None:
            raise DataError('A panel needs the nodes\' ids. Name their column, as in id="state".')
        id_column = others[0]
    if (id_column := spelt_in(table, id_column)) == time:
        raise DataError(f"id= and time= both name {time!r}. One is the node, and one the period.")
    ids, times = row_ids(table, id_column), row_ids(table, time)
    table = table.copy()
    for values in (ids, times):
        if values.name not in table.columns:
            table[values.name] = values.array
    return table, Panel.of(ids, times)


def _stacked(network: Network, panel: Panel, name: str) -> Network:
    ties = network._ties
    if (times := _times(ties, panel.periods.name)) is None:
        return Shared(network, panel)
    assert ties.listed is not None
    nodes = np.arange(len(panel.ids)) if ties.renumbered is None else ties.renumbered
    return by_period(ties.listed, nodes, times, panel, name)


def _times(ties: Ties, time: Hashable) -> pd.Series | None:
    """Return the edges' attribute that has the name of the periods, in any letter case."""
    columns = {} if ties.listed is None else ties.listed.columns
    spelt = {str(name).strip().casefold(): name for name in columns}
    name = time if time in columns else spelt.get(str(time).strip().casefold())
    return None if name is None else columns[name].rename(name)


def _counts_up(ids: pd.Index) -> bool:
    return ids.dtype.kind in "iu" and ids[0] in (0, 1) and ids[-1] - ids[0] == len(ids) - 1


def _by_position(name: str) -> DataWarning:
    return DataWarning(
        f"The network {name!r} has no labels, so its nodes were taken to be the ids in sorted "
        "order. To match by id, label its nodes."
    )
