"""The design of a fit, evaluated on other data or another network."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.build import Design
from netreg.autoregression.design.influence import influence_design
from netreg.errors import DataError, DataWarning, NetworkError, some
from netreg.files.ids import find_ids
from netreg.formula.covariates import covariate_columns, roles_of
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.gaps import responses_with_gaps
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace
from netreg.network.alignment import Aligned, align, as_table, named_networks, row_labels
from netreg.network.core import Network
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array
from netreg.smoothing.design import VaryingDesign, evaluate_varying

_ADVICE = "Fill them in: every node's covariates reach the others through the network."


def design_for(
    fitted: Design, data: Any, network: Any, scope: Mapping[str, Any], with_responses: bool
) -> Design:
    """Evaluate with the fitted transforms and levels. A response that is not known is NaN.

    The defaults of `data` and `network` are those that the model was given.
    """
    spec, given = fitted.spec, fitted.names.given
    if fitted.crawled is not None and (data is None or network is None):
        raise NetworkError(
            "Effects spread beyond a crawl, so this needs a whole network. Pass its node table and "
            "the network."
        )
    graphs = _networks_for(fitted, network)
    if data is not None:
        nodes = _with_doubt_of_order(align(_as_new_table(data), graphs, given.id_column), given)
    elif not fitted.has_table:
        raise DataError("This fit does not hold its node table. Pass it as the first argument.")
    else:
        nodes = given if network is None else align(given.table.set_axis(given.labels), graphs)
    trees = [parse_expression(response) for response in spec.responses]

    def evaluate(names: Namespace) -> Design:
        n, weights = len(names.nodes.labels), NetworkWeights(names.nodes.networks, fitted.normalize)
        evaluator = Evaluator(names, weights, fitted.memory.applied())
        roles = roles_of(spec.parts[0], trees, names, evaluator)
        covariates = covariate_columns(roles, spec.intercept, evaluator, n)
        _check_same_columns(covariates.names, fitted.covariates.names)
        influence = None
        if (old := fitted.influence) is not None:
            influence = influence_design(
                old.formula, trees[0], names, weights, old.memory.applied()
            )
            _check_same_columns(influence.columns.names, old.columns.names)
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


def _as_new_table(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame | Mapping):
        raise DataError(
            f"The first argument is the node table, and not a {type(data).__name__}. To change the "
            "network alone, pass it as network=."
        )
    return as_table(data)


def _with_doubt_of_order(nodes: Aligned, given: Aligned) -> Aligned:
    labels = nodes.labels
    reordered = len(labels) == len(given.labels) and not labels.equals(given.labels)
    if nodes.doubts or not (nodes.by_position and reordered and labels.isin(given.labels).all()):
        return nodes
    doubt = DataWarning(
        f"The network {some(nodes.by_position)} has no labels and was matched by position, but "
        "these are the fit's rows in another order. If it is the fitted network, leave it out."
    )
    return replace(nodes, doubts=(doubt,))


def on_network(fitted: Design, network: Any) -> Design:
    """Return the design with other networks, and columns of zeros. The default is the fit's own."""
    is_own = network is None or (isinstance(network, str) and network in fitted.nodes.networks)
    if is_own and fitted.crawled is None:
        return fitted
    if fitted.influence is not None:
        raise NetworkError(
            "Each node's influence belongs to the fitted network. Leave out network=, or compare "
            "two calls of predict() on the other one."
        )
    nodes, given = (
        align(None, _networks_for(fitted, None if is_own else network)),
        fitted.names.given,
    )
    if nodes.by_position and len(nodes.labels) == len(given.labels):
        nodes = replace(nodes, labels=given.labels)
    n, weights = len(nodes.labels), NetworkWeights(nodes.networks, fitted.normalize)
    return replace(
        fitted,
        responses=np.zeros((n, len(fitted.spec.responses))),
        covariates=replace(fitted.covariates, matrix=np.zeros((n, len(fitted.covariates.names)))),
        offset=np.zeros(n),
        weights={name: weights(name) for name in fitted.nodes.networks},
        nodes=nodes,
        crawled=None,
    )


def varying_design_for(
    fitted: VaryingDesign, data: Any, scope: Mapping[str, Any]
) -> tuple[VaryingDesign, Array]:
    """Evaluate other data on a fit's nodes, in the fit's order. Also return the rows' order."""
    table, labels = as_table(data), fitted.nodes.labels
    ids = row_labels(table, fitted.nodes.id_column)
    if (absent := (rows := ids.get_indexer(labels)) < 0).any():
        raise DataError(
            f"The coefficients belong to the nodes of the fit, and the data have no row for "
            f"{some(labels[absent])}. Give each a row. To predict a further node, add it to the "
            "network with a missing response, and refit."
        )
    given = Aligned(table, ids, {}, fitted.nodes.id_column)
    names = Namespace(replace(fitted.nodes, table=table.iloc[rows]), scope, given, rows)

    def evaluate(names: Namespace) -> VaryingDesign:
        return evaluate_varying(fitted.spec, fitted.zone_spec, names, fitted.memory.applied())

    design = on_complete_nodes(evaluate, names, "raise", "Fill them in.")[0]
    for new, old in ((design.mean, fitted.mean), (design.zone, fitted.zone)):
        if new is not None and old is not None:
            _check_same_columns(new.names, old.names)
    return design, np.argsort(rows)


def check_same_network(fitted: Aligned, data: Any, network: Any) -> None:
    """Refuse a network that does not have a fit's edges among its nodes."""
    ((name, own),) = fitted.networks.items()
    graphs = named_as(network, [name], [name])
    nodes = align(data, {name: graphs[name]}, None if data is None else fitted.id_column)
    rows = find_ids(nodes.labels, fitted.labels)
    if data is None and nodes.by_position and len(nodes.labels) == len(rows):
        rows = np.arange(len(rows))
    if rows.min() < 0 or not same_edges(nodes.take(rows).networks[name], own):
        raise NetworkError(
            "The varying coefficients belong to the fitted network, and this one has other edges. "
            "Leave it out, or refit with a missing response at the nodes to be predicted."
        )


def same_edges(one: Network, other: Network) -> bool:
    """Compare two networks whose nodes are in the same order."""
    return (one._ties.adjacency != other._ties.adjacency).nnz == 0


def _networks_for(fitted: Design, network: Any) -> dict[str, Any]:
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


def _check_same_columns(names: Collection[str], fitted: Collection[str]) -> None:
    """Refuse data in which a variable has changed its kind."""
    if list(names) != list(fitted):
        odd = pd.Index(list(names)).symmetric_difference(list(fitted))
        raise DataError(
            f"These data give other columns than those of the fit: {some(odd)}. Give each variable "
            "the type that it had, such as numbers where they are now text."
        )
