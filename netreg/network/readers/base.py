"""What the user asks of a reader, and what it finds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.errors import DataWarning
from netreg.network.ties import WEIGHT, EdgeList
from netreg.numerics.arrays import Array

LABELS_FROM = "netreg_labels_from"
"""The key of `DataFrame.attrs` that names the vertex attribute which became the labels."""


@dataclass(frozen=True)
class Options:
    """The arguments of `netreg.read_network`.

    `isolates` says whether `nodes` may add nodes to a file that lists its own. The options named
    in `shared` also serve a table of nodes, so a format that has no use for them ignores them.
    """

    nodes: pd.Index | None = None
    directed: bool | None = None
    weight: str | bool | None = WEIGHT
    source: str | None = None
    target: str | None = None
    id: str | None = None
    format: str | None = None
    header: bool | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    comments: bool | None = None
    isolates: bool = True
    shared: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    """A file's edges, whose values are all still attributes.

    Attributes
    ----------
    details : tuple of str
        The format, and each choice that was made.
    attributes : DataFrame or None
        Those of the vertices.
    lists_nodes : bool
        False if the file names only the nodes that have an edge.
    weight : str
        The attribute that the format has for the weights.
    """

    edges: EdgeList
    details: tuple[str, ...]
    attributes: pd.DataFrame | None = None
    lists_nodes: bool = True
    warnings: tuple[DataWarning, ...] = ()
    weight: str = WEIGHT


def matrix_weights(source: Array, target: Array, values: Array) -> dict[str, pd.Series]:
    """Return a matrix's entries as an attribute, unless all off its diagonal are one."""
    return {} if np.all(values[source != target] == 1) else {WEIGHT: pd.Series(values)}
