"""The node table and the networks that the command's options name."""

from __future__ import annotations

import os
import sys
from dataclasses import replace
from typing import Any

import pandas as pd

from netreg.errors import FileError, NetworkError
from netreg.files.ids import find_ids
from netreg.files.nodes import read_nodes
from netreg.network.core import Network
from netreg.network.readers.base import Options, Reading
from netreg.network.readers.read import on_nodes, read_file
from netreg.network.ties import assemble

_OF_BOTH = ("sep", "decimal", "encoding")
_OF_NODES = ("text", "na_values", "sheet")
_OF_NETWORKS = ("directed", "weight", "source", "target", "header", "format")
READING = ("network", "nodes", "id", *_OF_BOTH, *_OF_NODES, *_OF_NETWORKS)


def network_files(arguments: list[str], default: str) -> dict[str, str]:
    """Read each [NAME=]FILE. A file whose own name has an equals sign is taken whole."""
    files: dict[str, str] = {}
    for argument in arguments:
        name, equals, path = argument.partition("=")
        if not (equals and name.isidentifier()) or os.path.exists(argument):
            name, path = default, argument
        if name in files:
            raise NetworkError(
                f"Two networks are called {name}. Name each, as in --network friends=a.csv."
            )
        files[name] = path
    return files


def read_inputs(
    files: dict[str, str], options: dict[str, Any], signed: bool
) -> tuple[pd.DataFrame | None, dict[str, Network]]:
    """Return the nodes, indexed by their ids, and networks that have the isolates among them."""
    of_networks = Options(**chosen(options, *_OF_BOTH, *_OF_NETWORKS), isolates=False)
    data = None
    if "nodes" in options:
        data = read_nodes(options["nodes"], **chosen(options, "id", *_OF_BOTH, *_OF_NODES))
        of_networks = replace(of_networks, nodes=data.index if data.index.name else None)
    elif unused := chosen(options, *_OF_NODES):
        raise FileError(f"--{next(iter(unused)).replace('_', '-')} needs a table: pass --nodes.")
    else:
        of_networks = replace(of_networks, id=options.get("id"))
    readings = {name: read_file(path, of_networks) for name, path in files.items()}
    if data is not None and of_networks.nodes is None:
        data = _indexed(data, next(iter(readings.values())))
        readings = {
            name: reading if reading.lists_nodes else on_nodes(reading, data.index, files[name])
            for name, reading in readings.items()
        }
    return data, {
        name: Network._of(assemble(reading.edges, signed), reading.attributes)
        for name, reading in readings.items()
    }


def chosen(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return those of some options that were given."""
    return {name: options[name] for name in names if name in options}


def _indexed(data: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Where no column is called id, take the only one that holds each of the network's ids once."""
    nodes = reading.edges.nodes
    if not isinstance(nodes, pd.Index):
        return data
    fitting = [
        name
        for name, column in data.items()
        if column.is_unique and not column.hasnans and find_ids(pd.Index(column), nodes).min() >= 0
    ]
    if len(fitting) > 1:
        raise NetworkError(f"The ids may be in any of the columns {fitting}. Name one with --id.")
    if not fitting:
        return data
    print(f"netreg: the ids are taken from the column {fitting[0]!r}", file=sys.stderr)
    return data.set_index(fitting[0])
