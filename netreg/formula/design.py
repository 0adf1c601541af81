"""From a spec, a node table and networks to the arrays of a network autoregression."""

from __future__ import annotations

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
    some,
)
from netreg.formula.covariates import check_distinct, covariate_columns, roles_of
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import display_name, parse_expression
from netreg.formula.influence import InfluenceDesign, InfluenceFormula, influence_design
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace
from netreg.formula.roles import check_exogenous
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import Aligned
from netreg.network.normalise import NORMALISATIONS, weight_matrix
from netreg.network.statistics import degree
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class Design:
    """y = sum_l rho_l W_l y + X beta + offset + e, in the order of the data's rows.

    With an `influence`, W Lambda y takes the place of the one lag.

    Attributes
    ----------
    response, offset : array, shape (n,)
        The response is zero in a design from which one is to be drawn.
    lags : mapping
        W_l by the name of its term, such as ``W(y)``.
    nodes : Aligned
        The labels and the networks that the formula lags. It holds none of the caller's columns.
    names : Namespace
        The node table and every network, for later formulas. It has none of the caller's scope.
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
    names: Namespace
    influence: InfluenceDesign | None = None

    @property
    def parameter_names(self) -> list[str]:
        """The covariates' columns, then the lags of the response or the influence's columns."""
        network = self.lags if self.influence is None else self.influence.columns.names
        return [*self.covariates.names, *network]

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """The positions of each term's parameters."""
        first = len(self.covariates.names)
        network: Mapping[str, tuple[int, ...]] = {lag: (k,) for k, lag in enumerate(self.lags)}
        if self.influence is not None:
            network = self.influence.columns.terms
        later = {term: tuple(first + k for k in columns) for term, columns in network.items()}
        return {**self.covariates.terms, **later}

    def attributes(self, formula: InfluenceFormula, scope: Mapping[str, Any]) -> InfluenceDesign:
        """Evaluate an influence formula on the nodes of this design."""
        _check_single_lag(self)
        response = parse_expression(self.spec.responses[0])

        def evaluate(names: Namespace) -> InfluenceDesign:
            def weights(name: str) -> WeightMatrix:
                return weight_matrix(names.nodes.networks[name], self.normalize, name)

            return influence_design(formula, response, names, weights)

        advice = "Fill them in, or fit the model without those nodes."
        return on_complete_nodes(evaluate, replace(self.names, scope=scope), "raise", advice)[0]


def build_design(
    spec: FormulaSpec,
    nodes: Aligned,
    scope: Mapping[str, Any],
    normalize: str = "row",
    missing: str = "raise",
    observed: bool = True,
    influence: InfluenceFormula | None = None,
) -> Design:
    """Evaluate a formula. With ``observed=False`` the response is a name and is not read."""
    check_option("normalize", normalize, NORMALISATIONS, NetworkError)
    _check_form(spec)
    design, names, causes = on_complete_nodes(
        lambda names: _evaluate(spec, names, normalize, observed, influence),
        Namespace(nodes, scope, nodes),
        missing,
    )
    if influence is not None:
        _check_single_lag(design)
        check_distinct(design.parameter_names)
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
        raise FormulaError(
            f"This formula has nothing after a |. Remove that part of {str(spec)!r}. A link "
            "belongs in the formula given as influence=."
        )


def _check_single_lag(design: Design) -> None:
    if not design.lags:
        lag = f"{next(iter(design.names.nodes.networks))}({design.spec.responses[0]})"
        raise FormulaError(
            f"A node's influence acts through the lag of the response, but {str(design.spec)!r} "
            f"has none. Add the term {lag}."
        )
    if len(design.lags) > 1:
        raise FormulaError(
            f"A node's influence acts through one network, but {str(design.spec)!r} lags the "
            f"response in {len(design.lags)}. Keep one of {some(design.lags)}."
        )


def _evaluate(
    spec: FormulaSpec,
    names: Namespace,
    normalize: str,
    observed: bool,
    formula: InfluenceFormula | None,
) -> Design:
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
    roles = roles_of(spec.parts[0], response, names, evaluator)
    doubts = check_exogenous(roles, response, nodes.networks, evaluator.variables)
    y = evaluator.numbers(response, "response") if observed else np.zeros(n)
    offset = sum((evaluator.numbers(tree, "offset") for tree in roles.offsets), np.zeros(n))
    covariates = covariate_columns(roles, spec.intercept, evaluator, n)
    influence = None if formula is None else influence_design(formula, response, names, weights)
    lags = {term: weights(network) for network, term in roles.lags.items()}
    networks = {name: network for name, network in nodes.networks.items() if name in used}
    kept = replace(nodes, table=nodes.table.iloc[:, :0], networks=networks)
    name, later = display_name(spec.responses[0]), replace(names, scope={})
    every = (*nodes.doubts, *doubts, *(influence.doubts if influence else ()))
    return Design(spec, name, y, covariates, offset, lags, kept, normalize, every, later, influence)


def _stranded(before: Aligned, after: Aligned) -> str:
    kept = before.labels.get_indexer(after.labels)
    stranded = []
    for name, network in after.networks.items():
        new = (degree(network) == 0) & (degree(before.networks[name])[kept] > 0)
        stranded.append(f"{counted(int(new.sum()), 'new isolate')} in {name}")
    return ", ".join(stranded)
