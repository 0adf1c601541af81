"""The response of a graph GLM: the pairs where it is not zero, and its values there."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from netreg.dyads.design.pair_covariate import repeated_edges
from netreg.dyads.family import Family
from netreg.errors import DataError, DataWarning, counted
from netreg.network.core import Network
from netreg.network.edge_values import edge_values, has_weights, is_weight
from netreg.network.ties import edge_names
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Response:
    """Each tie once. In an undirected graph the source is the smaller end.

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
    network: Network, name: str, attribute: Hashable | None, family: Family
) -> tuple[Response, list[DataWarning]]:
    """Take the named attribute; or else the ties if they are binary, and the weights if not."""
    ties, doubts = network._ties, []
    if not isinstance(attribute, str | int | None):
        raise DataError(
            f'response= takes the name of an edge attribute, as in response="count", not a '
            f"{type(attribute).__name__}. Store the values on the edges first."
        )
    if attribute is None and family.name != "binomial" and has_weights(ties):
        attribute = ties.weight_name
    response = Response(*edge_values(ties, attribute), ties.directed, attribute)
    if ties.repeated and (attribute is None or is_weight(ties, attribute)):
        doubts.append(repeated_edges(network, name, "merged" if attribute is None else "summed"))
    if not len(response.values):
        raise DataError(f"The response is zero for every pair of {name}, so nothing can be fitted.")
    _check_values(response, network, family)
    zeros = network.n_edges - len(response.values)
    if zeros > 0 and family.two_parts and family.name == "gaussian":
        doubts.append(
            DataWarning(
                f"{attribute!r} is exactly zero on {counted(zeros, 'edge')}, which the hurdle "
                "takes as no tie. If they are ties, add a constant to the response."
            )
        )
    return response, doubts


def _check_values(response: Response, network: Network, family: Family) -> None:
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
    untied = n * (n - 1) // (1 if response.directed else 2) - len(y)
    if family.name == "gamma" and not family.two_parts and untied:
        raise DataError(
            f"A gamma response is positive, but it is zero for {counted(untied, 'pair')} without "
            "a tie. Add | 1 to the formula, for a hurdle model."
        )
