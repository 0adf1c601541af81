"""Evaluated designs, as a saved file holds them. Restoring one evaluates no formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netreg.autoregression.design.build import Crawled, Design
from netreg.autoregression.design.influence import InfluenceDesign, read_influence
from netreg.autoregression.design.lagged_columns import Channel, Channels
from netreg.errors import DataError
from netreg.formula.encode import Columns
from netreg.formula.names import Namespace
from netreg.formula.parser import parse
from netreg.formula.transform_state import Memory
from netreg.network.alignment import DEFAULT_NAME, Aligned, align, as_table, row_labels, same_edges
from netreg.network.normalise import NetworkWeights
from netreg.network.sampling.sample import Report
from netreg.network.saved_networks import (
    pick,
    record_doubts,
    record_nodes,
    restore_doubts,
    restore_nodes,
)
from netreg.numerics.weights import WeightMatrix
from netreg.smoothing.design import Terms, VaryingDesign, VaryingTerm
from netreg.storage.container import Record

_COLUMNS = ("matrix", "names", "terms")
_MEMORY = ("transforms", "constants", "levels", "columns", "statistics", "vectors", "functions")
_PLAIN = ("responses", "offset", "lagged_in", "sources", "normalize", "error", "missing")


def record_names(names: Namespace) -> Record:
    """Keep the nodes and the networks as they were given, and which of the nodes are in use."""
    return {"given": record_nodes(names.given), "rows": names.rows}


def restore_names(record: Record) -> Namespace:
    """Undo `record_names`."""
    given, rows = restore_nodes(record["given"]), record["rows"]
    return Namespace(given if rows is None else given.take(rows), {}, given, rows)


def with_table(names: Namespace, data: Any) -> Namespace:
    """Give restored nodes a copy of their table, whose rows must be in the order of the fit."""
    table, given = as_table(data).copy(), names.given
    if not row_labels(table, given.id_column).equals(given.labels):
        raise other_data("the rows, or their order")
    used = table if names.rows is None else table.iloc[names.rows]
    return replace(names, nodes=replace(names.nodes, table=used), given=replace(given, table=table))


def check_networks(given: Aligned, graphs: Mapping[str, Any]) -> None:
    """Refuse networks that are passed under the names of a saved fit's, and differ from those."""
    if list(graphs) == [DEFAULT_NAME] and len(given.networks) == 1:
        graphs = dict.fromkeys(given.networks, graphs[DEFAULT_NAME])
    own = {name: graph for name, graph in graphs.items() if name in given.networks}
    for name, network in align(given.table, own, given.id_column, signed=True).networks.items():
        if not same_edges(network, given.networks[name]):
            raise other_data(f"the network {name}")


def other_data(what: str) -> DataError:
    """Return the error for data that are not those of a saved fit."""
    return DataError(
        f"These are not the data of the saved fit: they differ in {what}. Pass the model's own, or "
        "load the file alone and give other data to predict()."
    )


def record_design(design: Design) -> Record:
    """Keep an autoregression's columns and networks."""
    record = pick(design, _PLAIN) | {
        "formula": str(design.spec),
        "covariates": pick(design.covariates, _COLUMNS),
        "names": record_names(design.names),
        "used": list(design.nodes.networks),
        "memory": pick(design.memory, _MEMORY),
        "channels": [[c.variable, c.column, c.networks] for c in design.channels.found],
        "caveats": design.channels.caveats,
        "doubts": record_doubts(design.doubts),
    }
    if (influence := design.influence) is not None:
        record["influence"] = {
            "formula": str(influence.formula.spec),
            "columns": pick(influence.columns, _COLUMNS),
            "memory": pick(influence.memory, _MEMORY),
            "remarks": influence.remarks,
        }
    if (crawled := design.crawled) is not None:
        record["crawl"] = pick(crawled, ("sampled", "lagged")) | {
            "report": pick(crawled.report, ("lines", "n_edges", "notes")),
            "weights": {name: w.matrix for name, w in design.weights.items()},
        }
    return record


def restore_design(record: Record) -> Design:
    """Undo `record_design`."""
    names, crawl = restore_names(record["names"]), record.get("crawl")
    nodes = names.nodes
    used, crawled = {name: nodes.networks[name] for name in record["used"]}, None
    if crawl is None:
        weights = dict(zip(used, map(NetworkWeights(used, record["normalize"]), used), strict=True))
    else:
        weights = {name: WeightMatrix(matrix) for name, matrix in crawl["weights"].items()}
        crawled = Crawled(crawl["sampled"], crawl["lagged"], Report(**crawl["report"]))
    shapes = [w.matrix.shape for w in weights.values()]
    if np.any(np.array([*shapes, (len(record["responses"]),) * 2]) != len(nodes.labels)):
        raise ValueError("the columns and the networks have different nodes")
    influence = None
    if (part := record.get("influence")) is not None:
        formula, columns = read_influence(part["formula"]), Columns(**part["columns"])
        influence = InfluenceDesign(formula, columns, part["remarks"], (), Memory(**part["memory"]))
    return Design(
        spec=parse(record["formula"]),
        covariates=Columns(**record["covariates"]),
        weights=weights,
        nodes=replace(nodes, networks=used),
        doubts=restore_doubts(record["doubts"]),
        names=replace(names, whole=crawl is None),
        memory=Memory(**record["memory"]),
        channels=Channels(tuple(Channel(*c) for c in record["channels"]), record["caveats"]),
        influence=influence,
        crawled=crawled,
        **{name: record[name] for name in _PLAIN},
    )


def record_varying(design: VaryingDesign) -> Record:
    """Keep a node GLM's columns and its network."""
    return pick(design, ("responses", "offset")) | {
        "formula": str(design.spec),
        "hot_zone": None if design.zone_spec is None else str(design.zone_spec),
        "mean": _record_terms(design.mean),
        "zone": None if design.zone is None else _record_terms(design.zone),
        "nodes": record_nodes(design.nodes),
        "memory": pick(design.memory, _MEMORY),
        "doubts": record_doubts(design.doubts),
    }


def restore_varying(record: Record) -> VaryingDesign:
    """Undo `record_varying`."""
    has_zone = record["hot_zone"] is not None
    return VaryingDesign(
        spec=parse(record["formula"]),
        zone_spec=parse(record["hot_zone"]) if has_zone else None,
        responses=record["responses"],
        offset=record["offset"],
        mean=_restore_terms(record["mean"]),
        zone=_restore_terms(record["zone"]) if has_zone else None,
        nodes=restore_nodes(record["nodes"]),
        doubts=restore_doubts(record["doubts"]),
        memory=Memory(**record["memory"]),
    )


def _record_terms(terms: Terms) -> Record:
    varying = [pick(term, ("name", "values", "rank")) for term in terms.varying]
    constants = pick(terms.constants, _COLUMNS)
    return {"constants": constants, "varying": varying, "intercept": terms.intercept}


def _restore_terms(record: Record) -> Terms:
    varying = tuple(VaryingTerm(**term) for term in record["varying"])
    return Terms(Columns(**record["constants"]), varying, record["intercept"])
