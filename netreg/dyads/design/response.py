"""The response of a graph GLM: the pairs where it is not zero, and its values there."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.dyads.families.table import FamilySpec
from netreg.dyads.pairs import PairSet
from netreg.errors import DataError, DataWarning, InferenceWarning, NetregWarning, counted, some
from netreg.network.core import Network
from netreg.network.edge_values import (
    attribute_names,
    edge_values,
    has_weights,
    is_weight,
    numeric_attributes,
)
from netreg.network.ties import edge_names, symmetrised
from netreg.numerics.arrays import Array
from netreg.numerics.products import reverse_values

_FEWEST_MUTUAL = 20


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

    @cached_property
    def has_fractions(self) -> bool:
        """Whether some values are amounts, and no counts."""
        return self.attribute is not None and bool(np.any(self.values != np.round(self.values)))


def read_response(
    network: Network,
    name: str,
    attribute: Hashable | None,
    family: FamilySpec,
    used: set[str],
    is_listed: bool,
) -> tuple[Response, list[DataWarning]]:
    """Take the named attribute; or else the ties if they are binary, and the weights if not.

    An attribute that the terms have `used` was not meant as the response. Nor was any other, if the
    weights of listed pairs say which of them have no tie.
    """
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
    if attribute is None and not (is_listed and _has_zero_weights(network)):
        warnings += _unread(network, name, family, used)
    if not len(response.values):
        raise DataError(f"The response is zero for every pair of {name}, so nothing can be fitted.")
    zeros = network.n_edges - len(response.values)
    if zeros > 0 and family.two_parts and family.name == "gaussian":
        warnings.append(
            DataWarning(
                f"{attribute!r} is exactly zero on {counted(zeros, 'edge')}, which the hurdle "
                "takes as no tie. If they are ties, add a constant to the response."
            )
        )
    return response, warnings


def repeated_edges(network: Network, name: str, fate: str) -> DataWarning:
    """Say that a network's repeated edges were merged, or summed."""
    advice = "To count them, give each the weight 1" if fate == "merged" else "To use a mean"
    return DataWarning(
        f"{name} has repeated edges, such as {', '.join(network._ties.repeated)}. They were {fate} "
        f"into one for each pair. {advice}{'.' if fate == 'merged' else ', aggregate them first.'}"
    )


def is_mutual(response: Response, n: int) -> bool:
    """Say whether a directed response has the same value in both directions of every pair."""
    if not response.directed or response.source.sum(dtype=int) != response.target.sum(dtype=int):
        return False
    matrix = sparse.csr_array((response.values, (response.source, response.target)), (n, n))
    return symmetrised(matrix) is not None and is_reciprocated(matrix)


def is_reciprocated(matrix: sparse.csr_array) -> bool:
    """Say whether every edge has its reverse."""
    return bool(reverse_values(matrix, matrix).all())


def as_undirected(response: Response, pair_set: PairSet) -> tuple[PairSet, Response] | None:
    """Count each pair once, if the response is the same wherever both directions are observed."""
    if not response.directed:
        return None
    source, target, values = response.source, response.target, response.values
    both = np.ones(len(source), bool)
    if len(pair_set.unobserved):
        if not (both := pair_set.contains(target, source)).any():
            return None
        response = replace(response, source=source[both], target=target[both], values=values[both])
    if not is_mutual(response, pair_set.n_nodes):
        return None
    if pair_set.is_listed and len(pair_set.one_way()[0]):
        return None
    once = (source < target) | ~both
    ends = np.minimum(source, target)[once], np.maximum(source, target)[once]
    return pair_set.undirected(), Response(*ends, values[once], False, response.attribute)


def mutual_warnings(response: Response, network: Network, name: str) -> list[NetregWarning]:
    """Warn of a directed fit to a network that is in truth undirected."""
    matrix = network._ties.adjacency
    if not response.directed or len(response.values) < _FEWEST_MUTUAL:
        return []
    if is_mutual(response, network.n_nodes):
        return [
            InferenceWarning(
                f"Every tie of {name} is mutual, but each direction counts as an observation of "
                "its own, so the standard errors are too small by the root of two. Build it with "
                "directed=False, and use terms without a direction."
            )
        ]
    is_shares = is_weight(network._ties, response.attribute) and network._ties.unstated
    sums = matrix.sum(axis=1)
    if is_shares and np.allclose(sums[sums > 0], 1) and is_reciprocated(matrix):
        return [
            DataWarning(
                f"The weights of {name} add up to one in each row, which makes an undirected "
                "network look directed. Pass them as they were before that standardisation; if "
                "they do have a direction, say so with nr.Network(..., directed=True)."
            )
        ]
    return []


def _has_zero_weights(network: Network) -> bool:
    listed = network._ties.listed
    return listed is not None and listed.weight is not None and not listed.weight.all()


def _unread(network: Network, name: str, family: FamilySpec, used: set[str]) -> list[DataWarning]:
    """Warn of a response of ones, if an attribute looks like the response that was meant."""
    found = {key: v for key, v in numeric_attributes(network._ties).items() if key not in used}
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


def check_values(
    response: Response, pair_set: PairSet, nodes: pd.Index, family: FamilySpec
) -> None:
    """Refuse values that the family cannot have."""
    y = response.values

    def refuse(bad: Array, fault: str, remedy: str) -> None:
        if bad.any():
            first = edge_names(response.source[bad], response.target[bad], nodes)[0]
            raise DataError(
                f"The {family.name} family cannot fit {response.attribute!r}, which is {fault} on "
                f"{counted(int(bad.sum()), 'edge')}, such as {first} ({y[bad][0]:.10g}). {remedy}"
            )

    if family.name == "binomial":
        advice = 'Leave out response= to model whether there is a tie, or use family="poisson".'
        refuse(y != 1, "neither 0 nor 1", advice)
    elif family.name != "gaussian":
        refuse(y < 0, "negative", 'Correct those values, or use family="gaussian".')
    if family.name == "poisson" and family.two_parts:
        advice = 'Zero inflation needs whole numbers. Remove the | part, or use family="gamma".'
        refuse(y != np.round(y), "fractional", advice)
    untied = pair_set.n_pairs - len(y)
    if family.name == "gamma" and not family.two_parts and untied:
        raise DataError(
            f"A gamma response is positive, but it is zero for {counted(untied, 'pair')} without "
            "a tie. Add | 1 to the formula, for a hurdle model."
        )
