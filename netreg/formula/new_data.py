"""The design of a fitted autoregression, evaluated on other data or another network."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, NetworkError, some
from netreg.formula.covariates import covariate_columns, roles_of
from netreg.formula.design import Design
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.gaps import responses_with_gaps
from netreg.formula.influence import influence_design
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace
from netreg.network.alignment import Aligned, align, named_networks
from netreg.network.core import Network
from netreg.network.normalise import NetworkWeights

_ADVICE = "Fill them in: every node's covariates reach the others through the network."


def design_for(
    fitted: Design, data: Any, network: Any, scope: Mapping[str, Any], with_responses: bool
) -> Design:
    """Evaluate with the fitted transforms and levels. A response that is not known is NaN.

    The defaults of `data` and `network` are those that the model was given.
    """
    spec, given = fitted.spec, fitted.names.given
    if data is None and fitted.memory.columns and given.table.columns.empty:
        raise DataError("The fit does not keep the node table. Pass it as the first argument.")
    nodes = given
    if data is not None or network is not None:
        graphs = networks_for(fitted, network)
        if data is None:
            nodes = align(given.table.set_axis(given.labels), graphs)
        else:
            nodes = align(data, graphs, given.id_column)
    trees = [parse_expression(response) for response in spec.responses]

    def evaluate(names: Namespace) -> Design:
        n, weights = len(names.nodes.labels), NetworkWeights(names.nodes.networks, fitted.normalize)
        evaluator = Evaluator(names, weights, fitted.memory.applied())
        roles = roles_of(spec.parts[0], trees, names, evaluator)
        covariates = covariate_columns(roles, spec.intercept, evaluator, n)
        check_same_columns(covariates.names, fitted.covariates.names)
        influence = None
        if (old := fitted.influence) is not None:
            influence = influence_design(
                old.formula, trees[0], names, weights, old.memory.applied()
            )
            check_same_columns(influence.columns.names, old.columns.names)
        responses = np.full((n, len(trees)), np.nan)
        if with_responses:
            each = [responses_with_gaps([tree], names, evaluator.memory) for tree in trees]
            responses = np.hstack(each)
        return replace(
            fitted,
            responses=responses,
            covariates=covariates,
            offset=sum((evaluator.numbers(tree, "offset") for tree in roles.offsets), np.zeros(n)),
            weights={name: weights(name) for name in fitted.nodes.networks},
            nodes=names.nodes,
            doubts=() if nodes is given else nodes.doubts,
            influence=influence,
            crawled=None,
        )

    start = Namespace(nodes, scope, nodes)
    design, names, causes = on_complete_nodes(evaluate, start, fitted.missing, _ADVICE)
    if not causes:
        return design
    dropped = DataWarning(f"{dropped_nodes(names, causes)}, and rebuilt the weights on the rest.")
    return replace(design, doubts=(dropped, *design.doubts))


def networks_for(fitted: Design, network: Any) -> dict[str, Any]:
    """Name the networks as the formula does. The default is those that the model was given."""
    if network is not None:
        return named_as(network, fitted.names.given.networks, fitted.nodes.networks)
    if fitted.crawled is not None:
        raise NetworkError(
            "Effects spread beyond a crawl, so this needs a whole network. Pass one as network=."
        )
    return by_label(fitted.names.given)


def named_as(network: Any, given: Collection[str], needed: Collection[str]) -> dict[str, Any]:
    """Let a single network stand for a model's only one, and refuse a dict that lacks one."""
    graphs = named_networks(network)
    if len(given) == 1 and any(graph is network for graph in graphs.values()):
        return dict.fromkeys(given, network)
    if lacking := [name for name in needed if name not in graphs]:
        raise NetworkError(
            f"The model uses the network {some(lacking)}. Pass a dict with {some(needed)}."
        )
    return graphs


def by_label(nodes: Aligned) -> dict[str, Network]:
    """Label the networks with their rows' ids, so that other rows are not taken by position."""
    return {
        name: Network._of(replace(network._ties, labelled=True))
        for name, network in nodes.networks.items()
    }


def check_same_columns(names: Collection[str], fitted: Collection[str]) -> None:
    """Refuse data in which a variable has changed its kind."""
    if list(names) != list(fitted):
        odd = pd.Index(list(names)).symmetric_difference(list(fitted))
        raise DataError(
            f"These data give other columns than those of the fit: {some(odd)}. Give each variable "
            "the type that it had, such as numbers where they are now text."
        )
