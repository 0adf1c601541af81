"""A crawl's request, its sample and the answers so far, as a saved file holds them."""

from collections.abc import Hashable
from itertools import chain, islice

import pandas as pd

from netreg.errors import DataWarning, FileError, some, warn
from netreg.network.sampling.callables import Answer, Answers
from netreg.network.sampling.collect import Request
from netreg.network.sampling.sample import Sample
from netreg.network.saved_networks import restore_networks, save_networks
from netreg.storage.container import Saved
from netreg.storage.keys import Keys
from netreg.storage.values import Encoder

REQUEST = Keys(
    Request,
    nodes="nodes",
    size="size",
    design="design",
    n_starts="n_starts",
    population="population",
    directed="directed",
    key="key",
)
_SAMPLE = Keys(Sample, layers="layers", design="design", n_nodes="n_nodes")


def save_sample(sample: Sample) -> Saved:
    """Keep the edges, the layers, and those vertex attributes that a file can hold."""
    return {
        "nodes": sample.nodes,
        **_SAMPLE.save(sample),
        "networks": save_networks(sample.networks),
        "attributes": None if sample.attributes is None else _storable(sample.attributes),
        "doubts": list(map(str, sample.warnings)),
    }


def restore_sample(saved: Saved) -> Sample:
    """Undo `save_sample`."""
    networks = restore_networks(saved["networks"], saved["nodes"])
    warnings, attributes = tuple(map(DataWarning, saved["doubts"])), saved["attributes"]
    return _SAMPLE.restore(saved, networks=networks, attributes=attributes, warnings=warnings)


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
