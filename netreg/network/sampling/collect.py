"""From the arguments of `netreg.crawl` to a sample, its followers, and all whom these follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg import progress
from netreg.errors import NetworkError, check_count, check_option, some
from netreg.network.core import Network
from netreg.network.direction import (
    TRUE_BY_DEFAULT,
    default_direction_warnings,
    partial_direction_warnings,
)
from netreg.network.edge_table import is_edge_table, read_edges
from netreg.network.labels import as_labels
from netreg.network.sampling.callables import Answers, Budget, Callables, is_pair
from netreg.network.sampling.designs import DESIGNS, Draw
from netreg.network.sampling.edge_frame import EdgeFrame
from netreg.network.sampling.frames import is_dask
from netreg.network.sampling.ids import first_by_lot, in_order, plain, union, without
from netreg.network.sampling.sample import INDIRECT, SAMPLED, Sample, hub_warnings
from netreg.network.sampling.source import InMemory, Source
from netreg.network.tables import as_pandas
from netreg.network.ties import assemble
from netreg.numerics.arrays import Seed, generator


@dataclass(frozen=True)
class Request:
    """What to crawl: the given nodes, or else `size` nodes by a design.

    `key` stands for the seed. Run again on the same answers, a request asks the same questions,
    which is how a crawl resumes.
    """

    nodes: pd.Index | None
    size: int
    design: str | None
    n_starts: int
    population: pd.Index | None
    directed: bool
    key: int


def collect(request: Request, sources: Mapping[str, Source]) -> Sample:
    """Crawl."""
    progress.stage("sampling")
    sampled = _draw(request, list(sources.values())) if request.nodes is None else request.nodes
    progress.stage("followers")
    inner = union([sampled, *(source.followers(sampled) for source in sources.values())])
    progress.stage("followees")
    edges = {name: source.followees(inner) for name, source in sources.items()}
    if not any(map(len, edges.values())):
        raise NetworkError(
            f"No edge touches any of the sampled nodes: {some(sampled)}. Check that they are "
            "written as in the network, or sample more."
        )
    progress.stage("layers")
    ends = (
        table[end].drop_duplicates() for table in edges.values() for end in ("source", "target")
    )
    nodes = union([sampled, in_order(without(union(ends), sampled))])
    networks = {name: _network(edges[name], nodes, source) for name, source in sources.items()}
    layers = np.where(np.arange(len(nodes)) < len(sampled), SAMPLED, INDIRECT)
    sample = Sample(networks, layers, request.design).layered(networks)
    tables = (source.attributes(sample.nodes) for source in sources.values())
    sample = replace(
        sample,
        n_nodes=_network_size(request, sources, sample.nodes),
        attributes=next((table for table in tables if table is not None), None),
    )
    asked = [source for source in sources.values() if isinstance(source, Callables)]
    warnings = [warning for source in asked for warning in source.disagreements(sampled, inner)]
    for name, source in sources.items():
        if isinstance(source, InMemory):
            warnings += default_direction_warnings(source.network._ties, name)
        elif isinstance(source, EdgeFrame) and request.directed is TRUE_BY_DEFAULT:
            warnings += partial_direction_warnings(
                sample.networks[name]._ties, f"The table {name!r}"
            )
    return replace(sample, warnings=(*warnings, *hub_warnings(sample)))


def _draw(request: Request, sources: list[Source]) -> pd.Index:
    assert request.design is not None
    size, key, population = request.size, request.key, request.population
    if population is None:
        listing = [source for source in sources if not isinstance(source, Callables)] or sources
        population = union(source.first_nodes(size, key) for source in listing)
    candidates, rng = first_by_lot(population, size, key), np.random.default_rng(key)
    return DESIGNS[request.design][0](Draw(sources, candidates, size, request.n_starts, rng))


def _network(edges: pd.DataFrame, nodes: pd.Index, source: Source) -> Network:
    edges = edges.assign(source=plain(edges["source"]), target=plain(edges["target"]))
    ties = assemble(read_edges(edges, nodes, source.directed), allow_empty=True)
    cleaned = replace(ties, n_self_loops=0, n_repeated=0, repeated=())  # they differ by source
    return Network._of(replace(cleaned, labelled=source.labelled))


def _network_size(request: Request, sources: Mapping[str, Source], needed: pd.Index) -> int | None:
    """Find the number of nodes: always if that is free, and otherwise if the crawl has half."""
    if known := [source.n_nodes for source in sources.values() if source.n_nodes]:
        return max(known)
    if request.population is not None and needed.isin(request.population).all():
        return len(request.population)
    counts = [source.count_nodes(2 * len(needed)) for source in sources.values()]
    return None if None in counts else max(len(needed), *filter(None, counts), 0)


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
    directed = directed if directed is TRUE_BY_DEFAULT else bool(directed)
    return Request(nodes, size, how, starts, population, directed, key)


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
        if is_pair(graph := as_pandas(graph)):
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
