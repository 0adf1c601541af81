"""Evaluated formulas as a saved file holds them, and the data that `load` may add to them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netreg.errors import DataError
from netreg.formula.encode import Columns
from netreg.formula.names import Namespace
from netreg.formula.parser import parse
from netreg.formula.transform_state import TransformState
from netreg.network.alignment import DEFAULT_NAME, Aligned, align, as_table, row_labels, same_edges
from netreg.network.long_table import align_panel, read_panel
from netreg.network.saved_networks import NODES
from netreg.storage.container import Saved
from netreg.storage.keys import Conversion, Keys

FORMULA = Conversion(str, parse)
COLUMNS = Keys(Columns, matrix="matrix", names="names", terms="terms")
STATE = Keys(
    TransformState,
    transforms="transforms",
    constants="constants",
    levels="levels",
    columns="columns",
    statistics="statistics",
    vectors="vectors",
    functions="functions",
)


def _restore_names(saved: Saved) -> Namespace:
    given, rows = NODES.restore(saved["given"]), saved["rows"]
    names = Namespace(given, {}, given)
    history = names.take(saved["history"]) if "history" in saved else None
    return replace(names if rows is None else names.take(rows), history=history)


def _save_names(names: Namespace) -> Saved:
    saved = {"given": NODES.save(names.given), "rows": names.rows}
    return saved | ({} if names.history is None else {"history": names.history.positions})


NAMES = Conversion(_save_names, _restore_names)
"""The nodes and the networks as they were given, and which of the nodes are in use."""


def with_table(names: Namespace, data: Any) -> Namespace:
    """Give restored nodes a copy of their table, whose rows must be in the order of the fit."""
    if (given := names.given).panel is None:
        labels = row_labels(table := as_table(data).copy(), given.id_column)
    else:
        table, panel = read_panel(data, given.id_column, given.panel.periods.name)
        labels = panel.labels
    if not labels.equals(given.labels):
        raise other_data("the rows, or their order")
    used = table if names.rows is None else table.iloc[names.rows]
    return replace(
        names,
        nodes=replace(names.nodes, table=used),
        given=replace(given, table=table, is_restored=False),
    )


def check_networks(given: Aligned, graphs: Mapping[str, Any]) -> None:
    """Refuse networks that are passed under the names of a saved fit's, and differ from those."""
    if list(graphs) == [DEFAULT_NAME] and len(given.networks) == 1:
        graphs = dict.fromkeys(given.networks, graphs[DEFAULT_NAME])
    own = {name: graph for name, graph in graphs.items() if name in given.networks}
    if given.panel is None:
        again = align(given.table, own, given.id_column, signed=True)
    else:
        again = align_panel(given.table, own, given.id_column, given.panel.periods.name)
    for name, network in again.networks.items():
        if not same_edges(network, given.networks[name]):
            raise other_data(f"the network {name}")


def other_data(what: str) -> DataError:
    """Return the error for data that are not those of a saved fit."""
    return DataError(
        f"These are not the data of the saved fit: they differ in {what}. Pass the model's own, or "
        "load the file alone and give other data to predict()."
    )
