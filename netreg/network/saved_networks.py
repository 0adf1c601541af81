"""Networks, their matching to rows, and warnings, as a saved file holds them."""

from collections.abc import Mapping

import pandas as pd

from netreg import errors
from netreg.network.alignment import Aligned
from netreg.network.core import Network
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


def save_networks(networks: Mapping[str, Network]) -> Saved:
    """Keep the ties and their weights, but no other attribute. The nodes are kept elsewhere."""
    return {name: _TIES.save(network._ties) for name, network in networks.items()}


def restore_networks(saved: Saved, nodes: pd.Index) -> dict[str, Network]:
    """Undo `save_networks`."""
    if any(ties["adjacency"].shape != (len(nodes),) * 2 for ties in saved.values()):
        raise ValueError("a network does not have a row for each node")
    return {name: Network._of(_TIES.restore(ties, nodes=nodes)) for name, ties in saved.items()}


def _restore_nodes(saved: Saved) -> Aligned:
    networks = restore_networks(saved["networks"], saved["labels"])
    return _MATCHING.restore(saved, table=pd.DataFrame(index=saved["labels"]), networks=networks)


NODES = Conversion(
    lambda nodes: _MATCHING.save(nodes) | {"networks": save_networks(nodes.networks)},
    _restore_nodes,
)
"""The ids and the networks, but no column of the table."""
