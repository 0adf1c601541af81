"""The weights and the direction that the user chooses for a list of edges, from any source."""

from dataclasses import replace

import pandas as pd

from netreg.errors import DataWarning, NetworkError, some, suggestion
from netreg.network.edge_table import as_weights
from netreg.network.ties import WEIGHT, EdgeList, Ties, both_ways


def with_direction(edges: EdgeList, directed: bool | None) -> EdgeList:
    """Override the input's direction. An undirected tie becomes two directed edges."""
    if directed is None:
        return edges
    if directed not in (True, False):
        raise NetworkError(f"directed={directed!r} must be True or False.")
    if directed and edges.directed is False:
        edges = both_ways(edges, edges.source != edges.target)
    return replace(edges, directed=bool(directed), unstated="")


def with_empty_rows(edges: EdgeList, ties: Ties) -> EdgeList:
    """Go back to the rows of a directed network's input, if some have the weight zero."""
    listed = ties.listed
    if listed is None or listed.weight is None or listed.weight.all():
        return edges
    if not ties.directed or ties.renumbered is not None:
        return edges
    return replace(listed, nodes=edges.nodes, directed=True, unstated="")


def lost_attribute_warnings(edges: EdgeList, ties: Ties) -> tuple[DataWarning, ...]:
    """Warn if a network is rebuilt without some of its attributes, such as a panel's periods."""
    if not (lost := [name for name in ties.columns if name not in edges.columns]):
        return ()
    text = (
        f"The new network is without the edges' {some(lost)}, on which the rows of a repeated edge "
        "disagree. To keep that, as a panel's periods must be, build it from the table of edges."
    )
    return (DataWarning(text),)


def with_weights(edges: EdgeList, weight: str | None) -> EdgeList:
    """Take the weights from another attribute, or from none. The earlier ones become one."""
    if weight == edges.weight_name and edges.weight is not None:
        return edges
    columns = dict(edges.columns)
    if weight == WEIGHT and (edges.weight is not None or WEIGHT not in columns):
        return edges
    if edges.weight is not None:
        columns[edges.weight_name] = pd.Series(edges.weight)
    if not weight:
        return replace(edges, weight=None, weight_name="", columns=columns)
    if weight not in columns:
        raise NetworkError(
            f"weight={weight!r} is no attribute of the edges.{suggestion(weight, columns)} They "
            f"have {some(columns, 10) or 'none'}."
        )
    values = as_weights(columns.pop(weight))
    return replace(edges, weight=values, weight_name=weight, columns=columns)
