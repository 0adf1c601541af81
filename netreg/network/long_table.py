"""Matching the rows of a long table to the nodes of each network, in each period."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, NetworkError, some, suggestion
from netreg.network.alignment import Aligned, align, as_table, row_ids, spelt_in
from netreg.network.core import Network
from netreg.network.mismatch import position_warnings
from netreg.network.panel import Panel
from netreg.network.stacking import Shared, by_period, holds_periods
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
        if data is None or not _seems_long(as_table(data), id_column):
            raise
        raise NetworkError(
            f"{error} If the rows are a panel's, with each node in several periods, name the "
            'column of the periods, as in time="year".'
        ) from None
    return replace(nodes, table=nodes.table.copy())


def _seems_long(table: pd.DataFrame, id_column: Hashable | None) -> bool:
    if id_column is None and table.index.nlevels == 2:
        return True
    ids = row_ids(table, id_column)
    return not (ids.is_unique or ids.hasnans)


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
    replaced = {
        str(w) for name in nodes.by_position for w in position_warnings(ids, ids.name, name)
    }
    warnings = tuple(warning for warning in nodes.warnings if str(warning) not in replaced)
    warnings += tuple(map(_by_position, nodes.by_position)) * (not _counts_up(ids))
    warnings += tuple(_merged_periods(nodes.networks, panel))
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


def check_one_period(networks: Mapping[str, Network], panel: Panel) -> None:
    """Refuse the edges of several periods where one network is wanted."""
    for name, network in networks.items():
        times = _times(network._ties, panel.periods.name)
        if times is not None and times.nunique() > 1:
            raise NetworkError(
                f"This takes one network, but {name!r} has edges for {some(times.unique())}. Pass "
                "those of one period."
            )


def _merged_periods(networks: Mapping[str, Network], panel: Panel) -> Iterator[DataWarning]:
    """Warn of edges that seem to be listed by period, under another name than the data's."""
    for name, network in networks.items():
        ties = network._ties
        if _times(ties, panel.periods.name) is not None:
            continue
        alike = [key for key, column in ties.columns.items() if holds_periods(column, panel)]
        if alike or ties.n_repeated:
            cause = f"its column {alike[0]!r} holds periods" if alike else "it repeats some edges"
            yield DataWarning(
                f"All edges of {name!r} are taken to hold in every period, although {cause}. For a "
                f"network that changes, give each edge's period in a column {panel.periods.name!r}."
            )


def _stacked(network: Network, panel: Panel, name: str) -> Network:
    ties = network._ties
    if (times := _times(ties, panel.periods.name)) is None:
        return Shared(network, panel)
    assert ties.listed is not None
    nodes = np.arange(len(panel.ids)) if ties.renumbered is None else ties.renumbered
    return by_period(ties.listed, nodes, times, panel, name)


def _times(ties: Ties, time: Hashable) -> pd.Series | None:
    """Return the edges' attribute that has the name of the periods, in any letter case."""
    columns = ties.columns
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
