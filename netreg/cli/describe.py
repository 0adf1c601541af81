"""``netreg describe``: how a network file is read."""

import textwrap
from typing import Any

import numpy as np

from netreg.cli.main import in_flags
from netreg.errors import some, warn
from netreg.network.core import describe, from_reading
from netreg.network.edge_values import adjacency_edges
from netreg.network.readers.base import Options
from netreg.network.readers.read import read_file
from netreg.network.statistics import degree
from netreg.network.ties import edge_names


def run(options: dict[str, Any]) -> int:
    """Print the choices that were made, and the counts by which to check them."""
    path = options.pop("file")
    reading = read_file(path, Options(**options))
    network, warnings = from_reading(reading, path, signed=True)
    warn(*warnings)
    ties, degrees = network._ties, degree(network)
    source, target, weights = adjacency_edges(ties, weights=True)
    ids = f"{'numbers' if ties.nodes.dtype.kind == 'i' else 'text'}: {some(ties.nodes)}"
    first = ", ".join(edge_names(source, target, ties.nodes))
    facts = {
        "File": [path],
        "Read as": list(map(in_flags, reading.details)),
        "Network": describe(network),
        "Ids": [ids if ties.labelled else "none, so rows are matched by position"],
        "Edges": [first if ties.directed else first.replace(" -> ", " -- ")],
        "Degrees": [_range(degrees)],
        "Weights": [f"{_range(weights)}, sum {weights.sum():,.10g}"] * ties.weighted,
        "Edge attributes": [some(reading.edges.columns, 12)],
        "Node attributes": []
        if reading.attributes is None
        else [some(reading.attributes.columns, 12)],
    }
    for label, texts in facts.items():
        lines = [line for text in texts for line in textwrap.wrap(text, 63, subsequent_indent="  ")]
        for k, line in enumerate(lines):
            print(f"{'' if k else label + ':':<17}{line}")
    return 0


def _range(values: Any) -> str:
    return f"from {values.min():,.6g} to {values.max():,.6g}, median {np.median(values):,.6g}"
