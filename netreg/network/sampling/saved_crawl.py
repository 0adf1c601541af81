"""A crawl's sample and the answers so far, as a saved file holds them."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import chain, islice

import pandas as pd

from netreg.errors import DataWarning, FileError, some, warn
from netreg.network.sampling.callables import Answer, Answers
from netreg.network.sampling.sample import Sample
from netreg.network.saved_networks import pick, record_networks, restore_networks
from netreg.storage.container import Record
from netreg.storage.values import Encoder


def record_sample(sample: Sample) -> Record:
    """Keep the edges, the layers, and those vertex attributes that a file can hold."""
    return pick(sample, ("nodes", "layers", "design", "n_nodes")) | {
        "networks": record_networks(sample.networks),
        "attributes": None if sample.attributes is None else _storable(sample.attributes),
        "doubts": list(map(str, sample.doubts)),
    }


def restore_sample(record: Record) -> Sample:
    """Undo `record_sample`."""
    networks = restore_networks(record["networks"], record["nodes"])
    facts = {name: record[name] for name in ("layers", "design", "n_nodes", "attributes")}
    return Sample(networks, doubts=tuple(map(DataWarning, record["doubts"])), **facts)


def record_answers(answers: Answers) -> Record:
    """Keep each kind of list end to end."""
    return {"followers": _joined(answers.followers), "followees": _joined(answers.followees)}


def restore_answers(record: Record) -> Answers:
    """Undo `record_answers`."""
    return Answers(_split(record["followers"]), _split(record["followees"]))


def _joined(answers: dict[Hashable, Answer]) -> Record:
    weights = [[*map(float, a.values())] if isinstance(a, dict) else None for a in answers.values()]
    lengths, ids = list(map(len, answers.values())), list(chain(*answers.values()))
    return {"nodes": list(answers), "lengths": lengths, "ids": ids, "weights": weights}


def _split(record: Record) -> dict[Hashable, Answer]:
    ids = iter(record["ids"])
    lists = (list(islice(ids, length)) for length in record["lengths"])
    return {
        node: own if weights is None else dict(zip(own, weights, strict=True))
        for node, own, weights in zip(record["nodes"], lists, record["weights"], strict=True)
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
