"""From a spec, a node table and networks to the design of a network autoregression."""

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.absorbed import absorbed_factors, absorbed_terms
from netreg.autoregression.design.arrays import Design, check_single_lag
from netreg.autoregression.design.influence import InfluenceFormula, influence_design
from netreg.autoregression.design.lagged_columns import find_lagged_columns
from netreg.autoregression.design.response_lags import by_parameter, lag_matrices, past_columns
from netreg.errors import (
    DataError,
    DataWarning,
    FormulaError,
    NetregWarning,
    NetworkError,
    check_option,
    counted,
    some,
)
from netreg.formula.covariates import (
    Roles,
    assign_roles,
    check_exogenous,
    check_response,
    covariate_columns,
    roles_of,
)
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import display_name, parse_expression, unparse
from netreg.formula.missing import (
    ADVICE,
    MISSING,
    dropped_nodes,
    on_complete_nodes,
    responses_with_gaps,
)
from netreg.formula.names import Namespace
from netreg.formula.parser import DOT
from netreg.formula.spec import FormulaSpec
from netreg.formula.time_lags import (
    has_past,
    periods_of,
    skipped_periods,
    steps_in,
    without_first_periods,
)
from netreg.formula.values import located
from netreg.network.alignment import Aligned
from netreg.network.normalise import NORMALISATIONS, NetworkWeights
from netreg.network.stacking import Shared
from netreg.network.statistics import degree
from netreg.numerics.arrays import Array

_KEEP = 'missing="keep" leaves the nodes without an outcome in the network'
_ONLY_OUTCOMES = (
    'missing="keep" is for missing outcomes only, because a node\'s covariates reach the others '
    'through the network. Fill them in, or pass missing="drop".'
)


def build_design(
    spec: FormulaSpec,
    nodes: Aligned,
    scope: Mapping[str, Any],
    normalize: str = "row",
    missing: str = "raise",
    observed: bool = True,
    influence: InfluenceFormula | None = None,
    error: str | None = None,
) -> Design:
    """Evaluate a formula. With ``observed=False`` the response is a name and is not read."""
    check_form(spec, normalize)
    check_option("missing", missing, (*MISSING, "keep"), DataError)
    if influence is not None and len(spec.responses) > 1:
        raise FormulaError(
            f"A model with each node's influence takes one response, but {str(spec)!r} has "
            f"{len(spec.responses)}. Fit them one by one, or leave out influence=."
        )
    if error is not None:
        _check_error(error, spec, nodes, influence)
    obstacle = _obstacle_to_keeping(spec, nodes, influence, error)
    keep, outcome = missing == "keep" and not obstacle, _parts_of_responses(spec)

    def evaluate(names: Namespace) -> Design:
        if not observed:
            zeros = {display_name(response): 0.0 for response in spec.responses}
            table = names.nodes.table.assign(**zeros)
            names = replace(names, nodes=replace(names.nodes, table=table))
        names = without_first_periods(names, steps_of(spec, nodes))
        weights = NetworkWeights(names.nodes.networks, normalize)
        with located(names.positions):
            evaluator = Evaluator(names, weights)
            return evaluate_design(spec, names, evaluator, weights, influence, error, keep)

    def advice(name: str) -> str:
        if missing == "keep":
            return f'missing="keep" {obstacle}. {ADVICE}' if name in outcome else _ONLY_OUTCOMES
        return f"{ADVICE} Better, {_KEEP}." if name in outcome and not obstacle else ADVICE

    rule = "raise" if missing == "keep" else missing
    design, names, causes = on_complete_nodes(evaluate, Namespace.of(nodes, scope), rule, advice)
    design = replace(design, missing=missing)
    if influence is not None:
        check_single_lag(design)
    _check_one_response(design)
    if design.unknown is not None and design.unknown.all():
        raise DataError(f"{spec.responses[0]} is missing in every row. Check how it is computed.")
    if not causes:
        return design
    text = _on_dropping(design, names, causes)
    if design.weights and not obstacle and not outcome.isdisjoint(causes):
        text += f" To avoid that, {_KEEP}."
    return replace(design, warnings=(DataWarning(text), *design.warnings))


def check_form(spec: FormulaSpec, normalize: str) -> None:
    """Check all that needs no data."""
    check_option("normalize", normalize, NORMALISATIONS, NetworkError)
    check_response(spec)
    if len(set(spec.responses)) < len(spec.responses):
        raise FormulaError(f"{str(spec)!r} lists a response twice. List each once.")
    absorbed_terms(spec)


def steps_of(spec: FormulaSpec, nodes: Aligned) -> set[int]:
    """Return each number of periods by which a formula steps back."""
    factors = {factor for part in spec.parts for term in part.terms for factor in term} - {DOT}
    return steps_in(map(parse_expression, factors), nodes) if nodes.panel else set()


def _check_error(
    error: object, spec: FormulaSpec, nodes: Aligned, influence: InfluenceFormula | None
) -> None:
    if not isinstance(error, str) or error not in nodes.networks:
        shown = repr(error) if isinstance(error, str | bool) else f"a {type(error).__name__}"
        raise NetworkError(
            f"error= takes the name of one of the networks given, {some(nodes.networks)}, and not "
            f"{shown}. To name a further one, pass the networks as a dict."
        )
    if influence is not None or len(spec.responses) > 1:
        raise errors_are_for_plain_models()


def errors_are_for_plain_models() -> FormulaError:
    """Return the error for error= beside an influence formula or several responses."""
    return FormulaError(
        "Autocorrelated errors are for one response, and one influence for all nodes. Leave out "
        "error=, or simplify the model."
    )


def _check_one_response(design: Design) -> None:
    special = design.absorbed or design.derived or design.names.history
    if special and len(design.spec.responses) > 1:
        raise FormulaError(
            "Absorbed effects, lag() and a network effect for each group are for one response. "
            "Fit the responses one by one, or write a factor of few levels as C(z) before the |."
        )


def _obstacle_to_keeping(
    spec: FormulaSpec, nodes: Aligned, influence: InfluenceFormula | None, error: str | None
) -> str:
    """Say why nodes without an outcome cannot stay in this model, if they cannot."""
    if influence is not None or len(spec.responses) > 1:
        return "is for one response, and one influence for all nodes"
    if steps_of(spec, nodes):
        return "is for a model without lag()"
    terms = [term for term in spec.parts[0].terms if DOT not in term]
    lags = assign_roles(terms, [parse_expression(spec.responses[0])], nodes).lags
    if absorbed_terms(spec) and (error or lags):
        return "is for a model without absorbed effects; a factor of few levels can be C(z)"
    return ""


def _parts_of_responses(spec: FormulaSpec) -> set[str]:
    """Return the names under which a gap in a response may be reported."""
    parts = (node for response in spec.responses for node in ast.walk(parse_expression(response)))
    texts = {unparse(node) for node in parts if isinstance(node, ast.expr)}
    return texts | set(map(display_name, texts))


def evaluate_design(
    spec: FormulaSpec,
    names: Namespace,
    evaluator: Evaluator,
    weights: NetworkWeights,
    formula: InfluenceFormula | None = None,
    error: str | None = None,
    keep: bool = False,
) -> Design:
    """Evaluate a formula on the nodes of a namespace, or raise `Incomplete`."""
    nodes, trees = names.nodes, [parse_expression(response) for response in spec.responses]
    roles = roles_of(spec, trees, names, evaluator)
    exogenous = replace(roles, covariates=(*roles.covariates, *absorbed_terms(spec)))
    warnings: list[NetregWarning] = [
        w for y in trees for w in check_exogenous(exogenous, y, nodes, evaluator.variables)
    ]

    def responses(on: Namespace) -> Array:
        if keep:
            return responses_with_gaps(trees, on, evaluator.state)
        own = evaluator if on is names else Evaluator(on, weights, evaluator.state)
        return np.array([own.numbers(tree, "response") for tree in trees]).T

    fields = evaluated_terms(spec, roles, names, evaluator, weights, responses)
    influence = None if formula is None else influence_design(formula, trees[0], names, weights)
    lagged_in = [lag.network for lag in roles.lags if lag.network]
    for name in (*lagged_in, *([] if error is None else [error])):
        weights(name)
    networks = {name: network for name, network in nodes.networks.items() if name in weights.made}
    elsewhere = {
        term: evaluator.variables(parse_expression(lag.by))
        for lag, term in roles.lags.items()
        if lag.by
    }
    if influence is not None:
        elsewhere["the influence formula"] = {*influence.state.columns, *influence.state.statistics}
    warnings += [*(influence.warnings if influence else ()), *empty_periods(spec, names, networks)]
    warnings += skipped_periods(names)
    history = names.history and replace(names.history, scope={})
    return Design(
        spec=spec,
        weights=dict(weights.made),
        nodes=replace(nodes, table=nodes.table.iloc[:, :0], networks=networks),
        normalize=weights.normalize,
        warnings=(*nodes.warnings, *warnings),
        names=replace(names, scope={}, history=history),
        state=evaluator.state,
        lagged_columns=find_lagged_columns(
            roles, fields["covariates"], evaluator, nodes, elsewhere
        ),
        influence=influence,
        error=error,
        last_rows=_last_rows(spec, names, evaluator.state.columns),
        **fields,
    )


def evaluated_terms(
    spec: FormulaSpec,
    roles: Roles,
    names: Namespace,
    evaluator: Evaluator,
    weights: NetworkWeights,
    responses: Callable[[Namespace], Array],
) -> dict[str, Any]:
    """Return the fields of a design that hold a value for each row, for a fit or for new data."""
    n, history = len(names.nodes.labels), names.history
    _check_normalisation(names.nodes, weights.normalize)
    if history is not None and any(lag.steps for lag in roles.lags):
        with located(history.positions):
            whole = responses(history)
        y = whole[pd.Index(history.positions).get_indexer(names.positions)]
    else:
        y, whole = responses(names), None
    offset = sum((evaluator.numbers(tree, "offset") for tree in roles.offsets), np.zeros(n))
    absorbs = bool(absorbed_terms(spec))
    covariates = covariate_columns(roles, spec.intercept or absorbs, evaluator, n)
    lags, initial = (
        by_parameter(roles.lags, evaluator),
        ~has_past(names, steps_of(spec, names.nodes)),
    )
    return {
        "responses": y,
        "covariates": _without_intercept(covariates) if absorbs else covariates,
        "offset": offset,
        "absorbed": absorbed_factors(spec, evaluator),
        "response_lags": lags,
        "derived": lag_matrices(lags, names, weights),
        "past": None
        if whole is None
        else past_columns(lags, names, weights, np.nan_to_num(whole[:, 0])),
        "initial": initial if initial.any() else None,
    }


def _check_normalisation(nodes: Aligned, normalize: str) -> None:
    changing = [name for name, own in nodes.networks.items() if not isinstance(own, Shared)]
    if normalize == "spectral" and nodes.panel is not None and changing:
        raise NetworkError(
            f"The network {changing[0]!r} changes over time, so it has no one spectral radius. "
            'Divide its weights by a number of your choice, and use normalize="none".'
        )


def _without_intercept(columns: Columns) -> Columns:
    """Absorbed effects hold the constant, so the factors are coded as they are beside one."""
    terms = {term: tuple(k - 1 for k in own) for term, own in columns.terms.items() if 0 not in own}
    return Columns(columns.matrix[:, 1:], columns.names[1:], terms)


def empty_periods(spec: FormulaSpec, names: Namespace, used: Collection[str]) -> list[DataWarning]:
    """Warn of the periods for which a table of edges lists none."""
    warnings = []
    for name in used:
        nodes = (names.history if names.history and f"lag({name}(" in str(spec) else names).nodes
        if (panel := nodes.panel) is None or isinstance(network := nodes.networks[name], Shared):
            continue
        edges = np.bincount(panel.period, degree(network), len(panel.periods))
        if len(empty := panel.periods[(edges == 0) & (panel.counts > 0)]):
            text = (
                f"The network {name!r} has no edges in {some(empty)}, so its lags are zero there. "
                "List those periods' edges, or leave their rows out."
            )
            warnings.append(DataWarning(text))
    return warnings


def _last_rows(spec: FormulaSpec, names: Namespace, columns: list[str]) -> pd.DataFrame | None:
    if (history := names.history) is None:
        return None
    panel = history.nodes.panel
    assert panel is not None
    last = np.flatnonzero(panel.counts)[-max(steps_of(spec, names.nodes)) :]
    table = periods_of(history, np.isin(panel.period, last)).nodes.table
    kept = dict.fromkeys([panel.ids.name, panel.periods.name, *columns])
    return table[list(kept)].reset_index(drop=True)


def _on_dropping(design: Design, names: Namespace, causes: list[str]) -> str:
    before, after, text = names.given, names.nodes, dropped_nodes(names, causes)
    if not design.weights:
        return f"{text}."
    if before.panel and after.panel:
        if np.all((after.panel.counts == 0) | (after.panel.counts == before.panel.counts)):
            return f"{text}, which make up whole periods."
        rebuilt = "each period's weights on the rest"
    else:
        kept, stranded = before.labels.get_indexer(after.labels), []
        for name, network in design.nodes.networks.items():
            new = (degree(network) == 0) & (degree(before.networks[name])[kept] > 0)
            stranded.append(f"{counted(int(new.sum()), 'new isolate')} in {name}")
        rebuilt = f"the weights on the rest ({', '.join(stranded)})"
    return (
        f"{text}, and rebuilt {rebuilt}. Their followers' lags are now incomplete, which biases "
        "the network effect, usually towards zero."
    )
