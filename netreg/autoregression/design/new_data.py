"""The design of a fit, evaluated on other data or another network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.build import empty_periods, evaluated_terms, steps_of
from netreg.autoregression.design.influence import influence_design
from netreg.errors import DataError, DataWarning, NetworkError, counted, some, warn
from netreg.files.maps import is_map
from netreg.formula.covariates import check_same_columns, roles_of
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.missing import dropped_nodes, on_complete_nodes, responses_with_gaps
from netreg.formula.names import Namespace
from netreg.formula.time_lags import has_past, without_first_periods
from netreg.formula.values import located
from netreg.network.alignment import Aligned, align, as_table, by_label, named_as
from netreg.network.long_table import align_panel, check_one_period, read_panel
from netreg.network.normalise import NetworkWeights
from netreg.network.panel import Panel
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array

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
    nodes, trees = _new_nodes(fitted, data, network), list(map(parse_expression, spec.responses))

    def evaluate(names: Namespace) -> Design:
        names = without_first_periods(names, steps := steps_of(spec, nodes))
        if empty := empty_periods(spec, names, fitted.nodes.networks):
            counts = (names.nodes.networks[name].n_edges for name in fitted.nodes.networks)
            if network is None or not all(counts):
                raise NetworkError(f"{empty[0]} Pass the table of edges as the second argument.")
        weights = NetworkWeights(names.nodes.networks, fitted.normalize)
        evaluator = Evaluator(names, weights, fitted.state.applied())

        def responses(on: Namespace) -> Array:
            starts = on is not names or (fitted.response_lags and not has_past(names, steps).all())
            if not (with_responses or starts):
                return np.full((len(on.positions), len(trees)), np.nan)
            y = np.hstack([responses_with_gaps([tree], on, evaluator.state) for tree in trees])
            if starts:
                _check_start(on, np.isnan(y[:, 0]), names.positions[has_past(names, steps)])
            return y

        with located(names.positions):
            roles = roles_of(spec, trees, names, evaluator)
            fields = evaluated_terms(spec, roles, names, evaluator, weights, responses)
            check_same_columns(fields["covariates"].names, fitted.covariates.names)
            influence = None
            if (old := fitted.influence) is not None:
                state = old.state.applied()
                influence = influence_design(old.formula, trees[0], names, weights, state)
                check_same_columns(influence.columns.names, old.columns.names)
        return replace(
            fitted,
            weights={name: weights(name) for name in fitted.nodes.networks},
            nodes=names.nodes,
            names=names,
            warnings=() if nodes is given else (*nodes.warnings, *empty),
            influence=influence,
            crawled=None,
            **fields,
        )

    rule = "drop" if fitted.missing == "drop" else "raise"
    design, names, causes = on_complete_nodes(evaluate, Namespace.of(nodes, scope), rule, _ADVICE)
    if not causes:
        return design
    dropped = DataWarning(f"{dropped_nodes(names, causes)}, and rebuilt the weights on the rest.")
    return replace(design, warnings=(dropped, *design.warnings))


def _new_nodes(fitted: Design, data: Any, network: Any) -> Aligned:
    given = fitted.names.given
    if data is None and not fitted.has_table:
        raise DataError("This fit does not hold its node table. Pass it as the first argument.")
    if data is None and network is None:
        return given
    graphs = _networks_for(fitted, network)
    if (panel := given.panel) is not None:
        table = given.table if data is None else _continued(fitted, panel, _as_new_table(data))
        return align_panel(table, graphs, given.id_column, panel.periods.name, panel)
    if data is None:
        return align(given.table.set_axis(given.labels), graphs)
    return _with_order_warning(align(_as_new_table(data), graphs, given.id_column), given)


def _continued(fitted: Design, panel: Panel, data: pd.DataFrame) -> pd.DataFrame:
    """Put the fit's last periods before data that go on from them."""
    table, new = read_panel(data, panel.ids.name, panel.periods.name)
    if (last := fitted.last_rows) is None or panel.clock is None:
        return table
    old = read_panel(last, panel.ids.name, panel.periods.name)[1]
    if not new.after(old.periods[:1]).all():
        return table
    earlier = old.periods.append(new.periods[:1])
    back = panel.clock.places(earlier)
    back = (back[-1] - back[:-1])[old.period]
    wanted = (back > 0.5) & (back < max(steps_of(fitted.spec, fitted.nodes)) + 0.5)
    return pd.concat([table.reset_index(drop=True), last[wanted]]) if wanted.any() else table


def _check_start(names: Namespace, unknown: Array, predicted: Array) -> None:
    if (lacking := unknown & ~np.isin(names.positions, predicted)).any():
        raise DataError(
            f"The response is missing in {counted(int(lacking.sum()), 'row')} with no earlier "
            f"period to predict it from: {some(names.nodes.labels[lacking])}. Add those outcomes "
            "or the periods before them, or leave those rows out."
        )


def _as_new_table(data: Any) -> pd.DataFrame:
    if not (isinstance(data := as_pandas(data), pd.DataFrame | Mapping) or is_map(data)):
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
    if fitted.derived:
        raise NetworkError(
            "Each group's network effect belongs to the fitted nodes. Leave out network=, or "
            "compare two calls of predict() on the other one."
        )
    nodes = align(None, _networks_for(fitted, None if is_own else network))
    warn(*nodes.warnings)
    given = fitted.names.given
    if given.panel is not None:
        check_one_period(nodes.networks, given.panel)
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
        absorbed=(),
        initial=None,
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
