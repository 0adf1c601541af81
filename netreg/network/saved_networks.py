"""Networks and their matching to rows, as a saved file holds them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from netreg import errors
from netreg.network.alignment import Aligned
from netreg.network.core import Network
from netreg.network.ties import Ties
from netreg.storage.container import Record

_TIES = ("adjacency", "labelled", "directed", "weighted", "n_self_loops", "n_repeated", "repeated")
_ORIGIN = ("weight_name", "from_file", "direction_guessed")
_DOUBTS = {
    "data": errors.DataWarning,
    "convergence": errors.ConvergenceWarning,
    "inference": errors.InferenceWarning,
}


def pick(source: object, names: Iterable[str]) -> Record:
    """Return the attributes that a file keeps under their own names."""
    return {name: getattr(source, name) for name in names}


def record_networks(networks: Mapping[str, Network]) -> Record:
    """Keep the ties and their weights, but no other attribute. The nodes are kept elsewhere."""
    return {name: pick(net._ties, (*_TIES, *_ORIGIN)) for name, net in networks.items()}


def restore_networks(record: Record, nodes: pd.Index) -> dict[str, Network]:
    """Undo `record_networks`."""
    if any(ties["adjacency"].shape != (len(nodes),) * 2 for ties in record.values()):
        raise ValueError("a network does not have a row for each node")
    return {name: Network._of(Ties(nodes=nodes, **ties)) for name, ties in record.items()}


def record_nodes(nodes: Aligned) -> Record:
    """Keep the ids and the networks, but no column of the table."""
    matching = pick(nodes, ("labels", "id_column", "by_position", "reordered"))
    return matching | {"networks": record_networks(nodes.networks)}


def restore_nodes(record: Record) -> Aligned:
    """Undo `record_nodes`."""
    networks = restore_networks(record["networks"], labels := record["labels"])
    matching = (record[name] for name in ("id_column", "by_position", "reordered"))
    return Aligned(pd.DataFrame(index=labels), labels, networks, *matching)


def record_doubts(doubts: Iterable[errors.NetregWarning]) -> list[list[str]]:
    """Keep each warning's kind and text."""
    kinds = {class_: kind for kind, class_ in _DOUBTS.items()}
    return [[kinds[type(doubt)], str(doubt)] for doubt in doubts]


def restore_doubts(record: list[list[str]]) -> tuple[errors.NetregWarning, ...]:
    """Undo `record_doubts`."""
    return tuple(_DOUBTS[kind](text) for kind, text in record)
