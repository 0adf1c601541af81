"""Networks, their matching to rows, and warnings, as a saved file holds them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from netreg import errors
from netreg.network.alignment import Aligned
from netreg.network.core import Network
from netreg.network.ties import Ties
from netreg.storage.container import Saved

_WARNINGS = {
    "data": errors.DataWarning,
    "convergence": errors.ConvergenceWarning,
    "inference": errors.InferenceWarning,
}


def save_networks(networks: Mapping[str, Network]) -> Saved:
    """Keep the ties and their weights, but no other attribute. The nodes are kept elsewhere."""
    return {name: _save_ties(network._ties) for name, network in networks.items()}


def restore_networks(saved: Saved, nodes: pd.Index) -> dict[str, Network]:
    """Undo `save_networks`."""
    return {name: Network._of(_restore_ties(ties, nodes)) for name, ties in saved.items()}


def _save_ties(ties: Ties) -> Saved:
    return {
        "adjacency": ties.adjacency,
        "labelled": ties.labelled,
        "directed": ties.directed,
        "weighted": ties.weighted,
        "n_self_loops": ties.n_self_loops,
        "n_repeated": ties.n_repeated,
        "repeated": ties.repeated,
        "weight_name": ties.weight_name,
        "from_file": ties.from_file,
        "direction_guessed": ties.direction_guessed,
    }


def _restore_ties(saved: Saved, nodes: pd.Index) -> Ties:
    if saved["adjacency"].shape != (len(nodes),) * 2:
        raise ValueError("a network does not have a row for each node")
    return Ties(
        adjacency=saved["adjacency"],
        nodes=nodes,
        labelled=saved["labelled"],
        directed=saved["directed"],
        weighted=saved["weighted"],
        n_self_loops=saved["n_self_loops"],
        n_repeated=saved["n_repeated"],
        repeated=saved["repeated"],
        weight_name=saved["weight_name"],
        from_file=saved["from_file"],
        direction_guessed=saved["direction_guessed"],
    )


def save_nodes(nodes: Aligned) -> Saved:
    """Keep the ids and the networks, but no column of the table."""
    return {
        "labels": nodes.labels,
        "id_column": nodes.id_column,
        "by_position": nodes.by_position,
        "reordered": nodes.reordered,
        "networks": save_networks(nodes.networks),
    }


def restore_nodes(saved: Saved) -> Aligned:
    """Undo `save_nodes`."""
    return Aligned(
        table=pd.DataFrame(index=saved["labels"]),
        labels=saved["labels"],
        networks=restore_networks(saved["networks"], saved["labels"]),
        id_column=saved["id_column"],
        by_position=saved["by_position"],
        reordered=saved["reordered"],
    )


def save_warnings(warnings: Iterable[errors.NetregWarning]) -> list[list[str]]:
    """Keep each warning's kind and text."""
    kinds = {class_: kind for kind, class_ in _WARNINGS.items()}
    return [[kinds[type(warning)], str(warning)] for warning in warnings]


def restore_warnings(saved: list[list[str]]) -> tuple[errors.NetregWarning, ...]:
    """Undo `save_warnings`."""
    return tuple(_WARNINGS[kind](text) for kind, text in saved)
