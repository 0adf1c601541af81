"""A crawl's request, its sample and the answers so far, as a saved file holds them."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import chain, islice

import pandas as pd

from netreg.errors import DataWarning, FileError, some, warn
from netreg.network.sampling.callables import Answer, Answers
from netreg.network.sampling.collect import Request
from netreg.network.sampling.sample import Sample
from netreg.network.saved_networks import restore_networks, save_networks
from netreg.storage.container import Saved
from netreg.storage.values import Encoder


def save_request(request: Request) -> Saved:
    """Keep what was asked for, so that an unfinished crawl can resume."""
    return {
        "nodes": request.nodes,
        "size": request.size,
        "design": request.design,
        "n_starts": request.n_starts,
        "population": request.population,
        "directed": request.directed,
        "key": request.key,
    }


def restore_request(saved: Saved) -> Request:
    """Undo `save_request`."""
    return Request(
        nodes=saved["nodes"],
        size=saved["size"],
        design=saved["design"],
        n_starts=saved["n_starts"],
        population=saved["population"],
        directed=saved["directed"],
        key=saved["key"],
    )


def save_sample(sample: Sample) -> Saved:
    """Keep the edges, the layers, and those vertex attributes that a file can hold."""
    return {
        "nodes": sample.nodes,
        "layers": sample.layers,
        "design": sample.design,
        "n_nodes": sample.n_nodes,
        "networks": save_networks(sample.networks),
        "attributes": None if sample.attributes is None else _storable(sample.attributes),
        "doubts": list(map(str, sample.warnings)),
    }


def restore_sample(saved: Saved) -> Sample:
    """Undo `save_sample`."""
    return Sample(
        networks=restore_networks(saved["networks"], saved["nodes"]),
        layers=saved["layers"],
        design=saved["design"],
        n_nodes=saved["n_nodes"],
        attributes=saved["attributes"],
        warnings=tuple(map(DataWarning, saved["doubts"])),
    )


def save_answers(answers: Answers) -> Saved:
    """Keep each kind of list end to end."""
    return {"followers": _joined(answers.followers), "followees": _joined(answers.followees)}


def restore_answers(saved: Saved) -> Answers:
    """Undo `save_answers`."""
    return Answers(_split(saved["followers"]), _split(saved["followees"]))


def _joined(answers: dict[Hashable, Answer]) -> Saved:
    weights = [[*map(float, a.values())] if isinstance(a, dict) else None for a in answers.values()]
    lengths, ids = list(map(len, answers.values())), list(chain(*answers.values()))
    return {"nodes": list(answers), "lengths": lengths, "ids": ids, "weights": weights}


def _split(saved: Saved) -> dict[Hashable, Answer]:
    ids = iter(saved["ids"])
    lists = (list(islice(ids, length)) for length in saved["lengths"])
    return {
        node: own if weights is None else dict(zip(own, weights, strict=True))
        for node, own, weights in zip(saved["nodes"], lists, saved["weights"], strict=True)
    }


def _storable(attributes: pd.DataFrame) -> pd.DataFrame:
    """An attribute that no model could use must not stand in the way of saving a crawl."""
    lost = []
    for name, column in attributes.items():
        try:
            Encoder()(column)
        except FileError:
            lost.append(name)
    if lost:
        warn(
            DataWarning(
                f"The file is without the vertex attributes {some(lost)}, which hold objects. The "
                "crawl itself still has them."
            )
        )
    return attributes.drop(columns=lost)
