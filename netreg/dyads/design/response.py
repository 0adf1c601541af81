"""The response of a graph GLM: the pairs where it is not zero, and its values there."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.dyads.design.pair_covariate import repeated_edges
from netreg.dyads.families.table import FamilySpec
from netreg.dyads.pairs import pairs_among
from netreg.errors import DataError, DataWarning, counted, some
from netreg.network.core import Network
from netreg.network.edge_values import (
    attribute_names,
    edge_values,
    has_weights,
    is_weight,
    numeric_attributes,
)
from netreg.network.ties import edge_names
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Response:
    """The pairs whose response is not zero, each once. If undirected, the source is smaller.

    Attributes
    ----------
    attribute : str or None
        The edge attribute that holds the values, or None if each is one.
    """

    source: Array
    target: Array
    values: Array
    directed: bool
    attribute: Hashable | None = None


def read_response(
    network: Network, name: str, attribute: Hashable | None, family: FamilySpec
) -> tuple[Response, list[DataWarning]]:
    """Take the named attribute; or else the ties if they are binary, and the weights if not."""
    ties, warnings = network._ties, []
    if not isinstance(attribute, str | int | None):
        raise DataError(
            f'response= takes the name of an edge attribute, as in response="count", not a '
            f"{type(attribute).__name__}. Store the values on the edges first."
        )
    if ties.from_file and isinstance(attribute, str) and attribute not in attribute_names(ties):
        alike = (
            name for name in attribute_names(ties) if str(name).casefold() == attribute.casefold()
        )
        attribute = next(alike, attribute)
    if attribute is None and family.name != "binomial" and has_weights(ties):
        attribute = ties.weight_name
    response = Response(*edge_values(ties, attribute), ties.directed, attribute)
    if ties.repeated and (attribute is None or is_weight(ties, attribute)):
        warnings.append(repeated_edges(network, name, "merged" if attribute is None else "summed"))
    if attribute is None:
        warnings += _unread(network, name, family)
    if not len(response.values):
        raise DataError(f"The response is zero for every pair of {name}, so nothing can be fitted.")
    _check_values(response, network, family)
    zeros = network.n_edges - len(response.values)
    if zeros > 0 and family.two_parts and family.name == "gaussian":
        warnings.append(
            DataWarning(
                f"{attribute!r} is exactly zero on {counted(zeros, 'edge')}, which the hurdle "
                "takes as no tie. If they are ties, add a constant to the response."
            )
        )
    return response, warnings


def direction_warnings(graph: Any, network: Network, name: str) -> list[DataWarning]:
    """An edge table or a triangular matrix counts as directed, but may list each tie once."""
    is_matrix = isinstance(graph, pd.DataFrame | np.ndarray) or sparse.issparse(graph)
    if not (network.directed and (is_matrix or network._ties.direction_guessed)):
        return []
    adjacency = network._ties.adjacency
    if (
        isinstance(graph, pd.DataFrame) or not is_matrix
    ):  # whose rows were put in the order of the data's
        once = adjacency.multiply(adjacency.T).nnz == 0
    else:
        once = sparse.triu(adjacency).nnz in (0, adjacency.nnz)
    warning = DataWarning(
        f"{name} was read as directed, but none of its ties is reciprocated. If it lists "
        "undirected ties once, the fit is wrong: build or read it with directed=False, or pass a "
        "symmetric matrix. If it is directed, pass a Network made with directed=True."
    )
    return [warning] if once else []


def _unread(network: Network, name: str, family: FamilySpec) -> list[DataWarning]:
    """Warn of a response of ones, if an attribute looks like the response that was meant."""
    found = numeric_attributes(network._ties)
    if family.name == "binomial":
        found = {key: v for key, v in found.items() if v.isin([0, 1]).all() and not v.all()}
    if not found:
        return []
    return [
        DataWarning(
            f"Every edge of {name} counts as a response of one, although the edges have "
            f"{some(found)}. To model that, pass response={next(iter(found))!r}."
        )
    ]


def _check_values(response: Response, network: Network, family: FamilySpec) -> None:
    y, n = response.values, network.n_nodes

    def refuse(bad: Array, fault: str, remedy: str) -> None:
        if bad.any():
            first = edge_names(response.source[bad], response.target[bad], network.nodes)[0]
            raise DataError(
                f"The {family.name} family cannot fit {response.attribute!r}, which is {fault} on "
                f"{counted(int(bad.sum()), 'edge')}, such as {first} ({y[bad][0]:.10g}). {remedy}"
            )

    if family.name == "binomial":
        advice = 'Leave out response= to model whether there is a tie, or use family="poisson".'
        refuse(y != 1, "neither 0 nor 1", advice)
    elif family.name != "gaussian":
        refuse(y < 0, "negative", 'Correct those values, or use family="gaussian".')
    if family.name == "poisson":
        advice = 'Counts are whole numbers. For amounts, use family="gamma" and add | 1.'
        refuse(y != np.round(y), "fractional", advice)
    untied = pairs_among(n, response.directed) - len(y)
    if family.name == "gamma" and not family.two_parts and untied:
        raise DataError(
            f"A gamma response is positive, but it is zero for {counted(untied, 'pair')} without "
            "a tie. Add | 1 to the formula, for a hurdle model."
        )
