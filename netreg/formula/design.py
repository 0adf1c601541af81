"""From a spec, a node table and networks to the arrays of a network autoregression."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from netreg.errors import (
    DataWarning,
    FormulaError,
    NetregWarning,
    NetworkError,
    check_option,
    counted,
)
from netreg.formula.encode import Columns, model_matrix
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, display_name, parse_expression
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace
from netreg.formula.parser import expand_dot
from netreg.formula.roles import Roles, assign_roles, check_exogenous
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import Aligned
from netreg.network.normalise import NORMALISATIONS, weight_matrix
from netreg.network.statistics import degree
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class Design:
    """y = sum_l rho_l W_l y + X beta + offset + e, in the order of the data's rows.

    Attributes
    ----------
    response, offset : array, shape (n,)
        The response is zero in a design from which one is to be drawn.
    lags : mapping
        W_l by the name of its term, such as ``W(y)``.
    nodes : Aligned
        The labels and the networks that the formula lags. It holds none of the caller's columns.
    """

    spec: FormulaSpec
    response_name: str
    response: Array
    covariates: Columns
    offset: Array
    lags: Mapping[str, WeightMatrix]
    nodes: Aligned
    normalize: str
    doubts: tuple[NetregWarning, ...]

    @property
    def parameter_names(self) -> list[str]:
        """The covariates' columns, then the lags of the response."""
        return [*self.covariates.names, *self.lags]

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """The positions of each term's parameters."""
        first = len(self.covariates.names)
        return {**self.covariates.terms, **{lag: (first + k,) for k, lag in enumerate(self.lags)}}


def build_design(
    spec: FormulaSpec,
    nodes: Aligned,
    scope: Mapping[str, Any],
    normalize: str = "row",
    missing: str = "raise",
    observed: bool = True,
) -> Design:
    """Evaluate a formula. With ``observed=False`` the response is a name and is not read."""
    check_option("normalize", normalize, NORMALISATIONS, NetworkError)
    _check_form(spec)
    design, names, causes = on_complete_nodes(
        lambda names: _evaluate(spec, names, normalize, observed),
        Namespace(nodes, scope, nodes),
        missing,
    )
    if not causes:
        return design
    dropped = DataWarning(
        f"{dropped_nodes(names, causes)}, and rebuilt the weights on the rest "
        f"({_stranded(nodes, design.nodes)}). Their followers' lags are now incomplete, which "
        "biases the network effect, usually towards zero."
    )
    return replace(design, doubts=(dropped, *design.doubts))


def _check_form(spec: FormulaSpec) -> None:
    if len(spec.responses) != 1:
        raise FormulaError(
            f"The model takes one response left of the ~, but {str(spec)!r} has "
            f"{len(spec.responses)}. For the sum of two columns, write I(a + b)."
        )
    if len(spec.parts) > 1 or spec.options:
        raise FormulaError(f"This model has nothing after a |. Remove that part of {str(spec)!r}.")


def _evaluate(spec: FormulaSpec, names: Namespace, normalize: str, observed: bool) -> Design:
    nodes, n, used = names.nodes, len(names.nodes.labels), []

    @cache
    def weights(name: str) -> WeightMatrix:
        used.append(name)
        return weight_matrix(nodes.networks[name], normalize, name)

    response = parse_expression(spec.responses[0])
    if not observed:
        placeholder = nodes.table.assign(**{display_name(spec.responses[0]): 0.0})
        names = replace(names, nodes=replace(nodes, table=placeholder))
    evaluator = Evaluator(names, weights)
    others = [c for c in nodes.table.columns if isinstance(c, str) and c != nodes.id_column]
    own = evaluator.variables(response)
    terms = expand_dot(spec.parts[0], [column for column in others if column not in own])
    roles = assign_roles(terms, response, nodes.networks)
    _check_calls(roles, names)
    doubts = check_exogenous(roles, response, nodes.networks, evaluator.variables)
    y = evaluator.numbers(response, "response") if observed else np.zeros(n)
    offset = sum((evaluator.numbers(tree, "offset") for tree in roles.offsets), np.zeros(n))
    factors = dict.fromkeys(factor for term in roles.covariates for factor in term)
    _check_distinct(["Intercept", *map(display_name, factors), *roles.lags.values()])
    values = {display_name(f): evaluator.factor(parse_expression(f)) for f in factors}
    named = [[display_name(factor) for factor in term] for term in roles.covariates]
    covariates = model_matrix(named, spec.intercept, values, n)
    lags = {term: weights(network) for network, term in roles.lags.items()}
    networks = {name: network for name, network in nodes.networks.items() if name in used}
    kept = replace(nodes, table=nodes.table.iloc[:, :0], networks=networks)
    name = display_name(spec.responses[0])
    return Design(
        spec, name, y, covariates, offset, lags, kept, normalize, (*nodes.doubts, *doubts)
    )


def _check_calls(roles: Roles, names: Namespace) -> None:
    """Report an unknown network as such, and not as a misuse of the response inside it."""
    trees = [parse_expression(factor) for term in roles.covariates for factor in term]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if (name := called_name(node)) is not None and name not in names.nodes.networks:
            names.function(name)


def _check_distinct(names: list[str]) -> None:
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise FormulaError(
            f"The column {clashes[0]!r} would share its name with another parameter. Rename it."
        )


def _stranded(before: Aligned, after: Aligned) -> str:
    kept = before.labels.get_indexer(after.labels)
    stranded = []
    for name, network in after.networks.items():
        new = (degree(network) == 0) & (degree(before.networks[name])[kept] > 0)
        stranded.append(f"{counted(int(new.sum()), 'new isolate')} in {name}")
    return ", ".join(stranded)
