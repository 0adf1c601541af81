"""The design of a fit, evaluated on other data or another network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.build import Design
from netreg.autoregression.design.influence import influence_design
from netreg.errors import DataError, DataWarning, NetworkError, some
from netreg.formula.covariates import check_same_columns, covariate_columns, roles_of
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.missing import dropped_nodes, on_complete_nodes, responses_with_gaps
from netreg.formula.names import Namespace
from netreg.network.alignment import Aligned, align, as_table, by_label, named_as
from netreg.network.normalise import NetworkWeights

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
        nodes = _with_order_warning(align(_as_new_table(data), graphs, given.id_column), given)
    elif not fitted.has_table:
        raise DataError("This fit does not hold its node table. Pass it as the first argument.")
    else:
        nodes = given if network is None else align(given.table.set_axis(given.labels), graphs)
    trees = [parse_expression(response) for response in spec.responses]

    def evaluate(names: Namespace) -> Design:
        n, weights = len(names.nodes.labels), NetworkWeights(names.nodes.networks, fitted.normalize)
        evaluator = Evaluator(names, weights, fitted.state.applied())
        roles = roles_of(spec.parts[0], trees, names, evaluator)
        covariates = covariate_columns(roles, spec.intercept, evaluator, n)
        check_same_columns(covariates.names, fitted.covariates.names)
        influence = None
        if (old := fitted.influence) is not None:
            influence = influence_design(old.formula, trees[0], names, weights, old.state.applied())
            check_same_columns(influence.columns.names, old.columns.names)
        responses = np.full((n, len(trees)), np.nan)
        if with_responses:
            each = [responses_with_gaps([tree], names, evaluator.state) for tree in trees]
            responses = np.hstack(each)
        return replace(
            fitted,
            responses=responses,
            covariates=covariates,
            offset=sum((evaluator.numbers(tree, "offset") for tree in roles.offsets), np.zeros(n)),
            weights={name: weights(name) for name in fitted.nodes.networks},
            nodes=names.nodes,
            warnings=() if nodes is given else nodes.warnings,
            influence=influence,
            crawled=None,
        )

    start = Namespace(nodes, scope, nodes)
    design, names, causes = on_complete_nodes(evaluate, start, fitted.missing, _ADVICE)
    if not causes:
        return design
    dropped = DataWarning(f"{dropped_nodes(names, causes)}, and rebuilt the weights on the rest.")
    return replace(design, warnings=(dropped, *design.warnings))


def _as_new_table(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame | Mapping):
        raise DataError(
            f"The first argument is the node table, and not a {type(data).__name__}. To change the "
            "network alone, pass it as network=."
        )
    return as_table(data)


def _with_order_warning(nodes: Aligned, given: Aligned) -> Aligned:
    labels = nodes.labels
    reordered = len(labels) == len(given.labels) and not labels.equals(given.labels)
    if nodes.warnings or not (nodes.by_position and reordered and labels.isin(given.labels).all()):
        return nodes
    warning = DataWarning(
        f"The network {some(nodes.by_position)} has no labels and was matched by position, but "
        "these are the fit's rows in another order. If it is the fitted network, leave it out."
    )
    return replace(nodes, warnings=(warning,))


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
    nodes = align(None, _networks_for(fitted, None if is_own else network))
    given = fitted.names.given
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


def _networks_for(fitted: Design, network: Any) -> dict[str, Any]:
    """Name the networks as the formula does. The default is those that the model was given."""
    if network is not None:
        return named_as(network, fitted.names.given.networks, fitted.nodes.networks)
    if fitted.crawled is not None:
        raise NetworkError(
            "Effects spread beyond a crawl, so this needs a whole network. Pass one as network=."
        )
    return by_label(fitted.names.given)
