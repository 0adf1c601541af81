"""From the arguments of `netreg.crawl` to a request and its sources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from netreg.errors import NetworkError, check_count, check_option
from netreg.network.core import Network
from netreg.network.edge_table import is_edge_table
from netreg.network.labels import as_labels
from netreg.network.sampling.callables import Answers, Budget, Callables, is_pair
from netreg.network.sampling.collect import Request
from netreg.network.sampling.designs import DESIGNS
from netreg.network.sampling.edge_frame import EdgeFrame
from netreg.network.sampling.frames import is_dask
from netreg.network.sampling.ids import plain
from netreg.network.sampling.source import InMemory, Source
from netreg.numerics.arrays import Seed, generator


def read_request(
    nodes: Any, size: Any, design: str, starts: Any, population: Any, directed: bool, seed: Seed
) -> Request:
    """Check all that needs no source."""
    if (nodes is None) == (size is None) or (nodes is not None and design != "srs"):
        raise NetworkError(
            "Say which nodes to sample in one way: list them as nodes=, or have them drawn with "
            "size= and design=."
        )
    check_option("design", design, DESIGNS, NetworkError)
    if nodes is not None:
        nodes = _ids(nodes, "nodes=")
        size = len(nodes)
    size = check_count("size", size, 1, NetworkError)
    starts = check_count("starts", starts, 1, NetworkError)
    population = None if population is None else _ids(population, "population=")
    key, how = int(generator(seed, "crawl").integers(2**63)), design if nodes is None else None
    return Request(nodes, size, how, starts, population, bool(directed), key)


def changed(request: Request, size: Any, population: Any) -> Request:
    """Replace the size or the population, where one is given."""
    if size is not None:
        request = replace(request, size=check_count("size", size, 1, NetworkError))
    if population is not None:
        request = replace(request, population=_ids(population, "population="))
    return request


def open_sources(
    graphs: Mapping[str, Any], directed: bool, answers: dict[str, Answers], budget: Budget
) -> dict[str, Source]:
    """Wrap each network's source. The answers of functions go to `answers`."""
    sources: dict[str, Source] = {}
    for name, graph in graphs.items():
        if is_pair(graph):
            sources[name] = Callables(graph, directed, answers.setdefault(name, Answers()), budget)
        elif is_dask(graph) or (isinstance(graph, pd.DataFrame) and is_edge_table(graph)):
            sources[name] = EdgeFrame(graph, directed)
        else:
            sources[name] = _in_memory(graph, name, directed)
    if len({source.labelled for source in sources.values()}) > 1:
        raise NetworkError(
            "Some of the networks have labels and some have none, so their nodes cannot be "
            "matched. Label all of them, as with Network.from_edges."
        )
    return sources


def _in_memory(graph: Any, name: str, directed: bool) -> InMemory:
    if callable(graph):
        raise NetworkError(
            "A crawl needs two functions, as one argument: nr.crawl((followers, followees), ...). "
            "For an undirected network, give the same one twice."
        )
    network = Network(graph)
    if network.directed and not directed:
        raise NetworkError(
            f"directed=False applies to edge tables and functions, but {name!r} is a directed "
            "network. Leave it out, or build the network as undirected."
        )
    return InMemory(network, name)


def _ids(values: Any, argument: str) -> pd.Index:
    if isinstance(values, set | frozenset):
        values = list(values)
    elif type(values).__module__.startswith("dask"):
        values = values.compute()
    ids = plain(as_labels(values, argument))
    if not len(ids):
        raise NetworkError(f"{argument} lists no ids. List some.")
    return ids
