"""Rows of an edge table whose response is missing, which may be left out as unobserved."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.pair_choice import Choice
from netreg.dyads.pairs import is_among, pair_codes, read_pairs
from netreg.errors import DataWarning, NetworkError, counted
from netreg.network.alignment import Aligned
from netreg.network.core import Network
from netreg.network.edge_table import find_column, is_edge_table
from netreg.network.edge_values import listed_ends
from netreg.network.ties import WEIGHT, edge_names


def without_blank_weights(graph: Any) -> tuple[Any, pd.DataFrame | None]:
    """A network cannot hold a missing weight, so set it to zero, and return those rows."""
    if not (isinstance(graph, pd.DataFrame) and is_edge_table(graph)):
        return graph, None
    if (column := find_column(graph, WEIGHT)) is None or not column.hasnans:
        return graph, None
    return graph.fillna({column.name: 0}), graph[column.isna().to_numpy()]


def with_blanks_unobserved(
    nodes: Aligned, choice: Choice, blank: pd.DataFrame | None, attribute: Hashable, missing: str
) -> tuple[Aligned, Choice, list[DataWarning]]:
    """Leave out the pairs without a response, if they are unobserved or are to be dropped."""
    ((name, network),) = nodes.networks.items()
    ties, n = network._ties, network.n_nodes
    ends = np.array(read_pairs([] if blank is None else blank, nodes.labels, loops=True))
    listed, is_named = ties.listed, isinstance(attribute, str | int)
    column = listed.columns.get(attribute) if listed and is_named else None
    is_wanted = choice.rule == "listed" or missing == "drop" or len(choice.unobserved[0])
    if (
        listed
        and column is not None
        and is_wanted
        and column.dtype.kind in "fiu"
        and column.hasnans
    ):
        ends = np.hstack([ends, np.array(listed_ends(ties))[:, column.isna().to_numpy()]])
        listed = replace(listed, columns={**listed.columns, attribute: column.fillna(0)})
        nodes = replace(nodes, networks={name: Network._of(replace(ties, listed=listed))})
    known = np.sort(pair_codes(*choice.unobserved, n, ties.directed))
    named = is_among(pair_codes(ends[0], ends[1], n, ties.directed), known)
    source, target = ends[:, (ends[0] != ends[1]) & ~named]
    if not len(source):
        return nodes, choice, []
    count = counted(len(source), "pair")
    if missing != "drop":
        raise NetworkError(
            f"The weight or the response is missing for {count}, such as "
            f"{', '.join(edge_names(source, target, nodes.labels))}. Fill them in, or pass "
            'missing="drop" to leave those pairs out.'
        )
    unobserved = np.append(choice.unobserved[0], source), np.append(choice.unobserved[1], target)
    lost = DataWarning(f"Dropped {count} whose weight or response is missing.")
    return nodes, replace(choice, unobserved=unobserved), [lost]
