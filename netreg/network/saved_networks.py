"""Networks, their matching to rows, and warnings, as a saved file holds them."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from netreg import errors
from netreg.network.alignment import Aligned
from netreg.network.core import Network
from netreg.network.panel import Clock, Panel
from netreg.network.stacking import Shared
from netreg.network.ties import Ties
from netreg.storage.container import Saved
from netreg.storage.keys import Conversion, Keys

_KINDS = {
    "data": errors.DataWarning,
    "convergence": errors.ConvergenceWarning,
    "inference": errors.InferenceWarning,
}
_KIND_OF = {class_: kind for kind, class_ in _KINDS.items()}
WARNINGS = Conversion(
    lambda warnings: [[_KIND_OF[type(warning)], str(warning)] for warning in warnings],
    lambda saved: tuple(_KINDS[kind](text) for kind, text in saved),
)
_TIES = Keys(
    Ties,
    adjacency="adjacency",
    labelled="labelled",
    directed="directed",
    weighted="weighted",
    n_self_loops="n_self_loops",
    n_repeated="n_repeated",
    repeated="repeated",
    weight_name="weight_name",
    from_file="from_file",
    direction_guessed="direction_guessed",
)
_MATCHING = Keys(
    Aligned,
    labels="labels",
    id_column="id_column",
    by_position="by_position",
    reordered="reordered",
)


_PANEL = Keys(
    Panel,
    ids="ids",
    periods="periods",
    node="node",
    period="period",
    clock=("clock", Keys(Clock, unit="unit", step="step")),
)


def save_networks(networks: Mapping[str, Network]) -> Saved:
    """Keep the ties and their weights, but no other attribute. The nodes are kept elsewhere."""
    return {name: _TIES.save(network._ties) for name, network in networks.items()}


def restore_networks(saved: Saved, nodes: pd.Index) -> dict[str, Network]:
    """Undo `save_networks`."""
    if any(ties["adjacency"].shape != (len(nodes),) * 2 for ties in saved.values()):
        raise ValueError("a network does not have a row for each node")
    return {name: Network._of(_TIES.restore(ties, nodes=nodes)) for name, ties in saved.items()}


def _save_nodes(nodes: Aligned) -> Saved:
    if nodes.panel is None:
        return _MATCHING.save(nodes) | {"networks": save_networks(nodes.networks)}
    shared = {name: net.base for name, net in nodes.networks.items() if isinstance(net, Shared)}
    return _MATCHING.save(replace(nodes, labels=pd.RangeIndex(0))) | {
        "networks": save_networks({**nodes.networks, **shared}),
        "panel": _PANEL.save(nodes.panel) | {"shared": list(shared)},
    }


def _restore_nodes(saved: Saved) -> Aligned:
    if "panel" not in saved:
        networks = restore_networks(saved["networks"], saved["labels"])
        return _MATCHING.restore(
            saved, table=pd.DataFrame(index=saved["labels"]), networks=networks, is_restored=True
        )
    panel, networks = _PANEL.restore(saved["panel"]), {}
    labels = pd.MultiIndex([panel.ids, panel.periods], [panel.node, panel.period])  # which checks
    for name, ties in saved["networks"].items():
        is_shared = name in saved["panel"]["shared"]
        network = restore_networks({name: ties}, panel.ids if is_shared else panel.labels)[name]
        networks[name] = Shared(network, panel) if is_shared else network
    table, saved = pd.DataFrame(index=pd.RangeIndex(len(labels))), saved | {"labels": panel.labels}
    return _MATCHING.restore(saved, table=table, networks=networks, panel=panel, is_restored=True)


NODES = Conversion(_save_nodes, _restore_nodes)
"""The ids and the networks, but no column of the table."""
