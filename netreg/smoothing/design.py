"""The design of a node GLM: constant terms, terms inside ``vary()``, and responses with gaps."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from netreg.errors import DataError, DataWarning, FormulaError, NetregWarning, NetworkError, some
from netreg.files.ids import find_ids
from netreg.formula.covariates import (
    assign_roles,
    check_exogenous,
    check_one_part,
    check_response,
    check_same_columns,
    covariate_columns,
    listed_terms,
)
from netreg.formula.encode import Columns, check_distinct, model_matrix
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, display_name, parse_expression, unparse
from netreg.formula.missing import dropped_nodes, on_complete_nodes, responses_with_gaps
from netreg.formula.names import Namespace
from netreg.formula.spec import FormulaSpec, Part
from netreg.formula.transform_state import TransformState
from netreg.network.alignment import Aligned, align, as_table, named_as, row_labels, same_edges
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array

VARY = "vary"
HOT = "hot:"


@dataclass(frozen=True)
class VaryingTerm:
    """One covariate, shape (n,), whose coefficient varies. A rank of None was left open."""

    name: str
    values: Array
    rank: int | None


@dataclass(frozen=True)
class Terms:
    """The terms of one predictor. `intercept` names the column or the varying term that is one."""

    constants: Columns
    varying: tuple[VaryingTerm, ...]
    intercept: str | None

    @property
    def names(self) -> list[str]:
        """Those of the constant columns, and then of the varying terms."""
        return [*self.constants.names, *(term.name for term in self.varying)]


@dataclass(frozen=True)
class VaryingDesign:
    """The arrays of a node GLM, in the order of the data's rows.

    Attributes
    ----------
    responses : array, shape (n, 1), or (n, 2) for successes and failures
        NaN where they are missing.
    zone : Terms or None
        Of the hot zones' formula. Their names begin with ``hot:``.
    given : Aligned or None
        All rows of the data, without columns or networks, if some were dropped.
    """

    spec: FormulaSpec
    zone_spec: FormulaSpec | None
    responses: Array
    offset: Array
    mean: Terms
    zone: Terms | None
    nodes: Aligned
    warnings: tuple[NetregWarning, ...]
    state: TransformState
    given: Aligned | None = None

    @property
    def response_name(self) -> str:
        names = [display_name(response) for response in self.spec.responses]
        return names[0] if len(names) == 1 else f"cbind({', '.join(names)})"

    @property
    def parts(self) -> list[Terms]:
        """The mean's terms, and then any of the hot zones."""
        return [self.mean] if self.zone is None else [self.mean, self.zone]

    @property
    def varying(self) -> list[VaryingTerm]:
        """Those of both."""
        return [term for terms in self.parts for term in terms.varying]

    @property
    def observed(self) -> Array | slice:
        """The nodes that have a response."""
        known = ~np.isnan(self.responses[:, 0])
        return slice(None) if known.all() else np.flatnonzero(known)


def build_varying_design(
    spec: FormulaSpec,
    zone: FormulaSpec | None,
    nodes: Aligned,
    scope: Mapping[str, Any],
    missing: str,
) -> VaryingDesign:
    """Evaluate the formulas. `missing` is about covariates: a response may always be missing."""
    _check_form(spec, zone, nodes)
    design, names, causes = on_complete_nodes(
        lambda names: evaluate_varying(spec, zone, names), Namespace(nodes, scope, nodes), missing
    )
    if not causes:
        return design
    dropped = DataWarning(
        f"{dropped_nodes(names, causes)}, and their edges, which changes the basis."
    )
    given = replace(nodes, table=nodes.table.iloc[:, :0], networks={})
    return replace(design, warnings=(dropped, *design.warnings), given=given)


def _check_form(spec: FormulaSpec, zone: FormulaSpec | None, nodes: Aligned) -> None:
    if len(nodes.networks) > 1:
        raise NetworkError(
            f"A node GLM smooths over one network. Pass one of {some(nodes.networks)}."
        )
    check_response(spec)
    if zone is not None and zone.responses:
        raise FormulaError(
            f'hot_zone= has nothing left of the ~, as in "~ vary(1)". It is {str(zone)!r}.'
        )
    for formula in filter(None, (spec, zone)):
        check_one_part(formula, "The hot zones' formula is given as hot_zone=.")


def evaluate_varying(
    spec: FormulaSpec,
    zone: FormulaSpec | None,
    names: Namespace,
    fitted: TransformState | None = None,
) -> VaryingDesign:
    """Evaluate both formulas. With a fit's transform state, the responses are not read."""
    nodes, trees = names.nodes, [parse_expression(response) for response in spec.responses]
    evaluator = Evaluator(names, NetworkWeights(nodes.networks, "row"), fitted)
    mean, offsets, warnings = _terms(spec.parts[0], trees, names, evaluator, "")
    of_zone = None
    if zone is not None:
        of_zone, unwanted, more = _terms(zone.parts[0], trees, names, evaluator, HOT)
        if unwanted:
            raise FormulaError(
                "hot_zone= takes no offset(). That of the main formula serves both states."
            )
        warnings += more
    offset = sum(offsets, np.zeros(len(nodes.labels)))
    kept = replace(nodes, table=nodes.table.iloc[:, :0])
    every = (*nodes.warnings, *warnings)
    y = np.full((len(offset), len(trees)), np.nan) if fitted else _responses(trees, names)
    return VaryingDesign(spec, zone, y, offset, mean, of_zone, kept, every, evaluator.state)


def _responses(trees: list[ast.expr], names: Namespace) -> Array:
    responses = responses_with_gaps(trees, names)
    if np.isnan(responses).all():
        name = ", ".join(map(unparse, trees))
        raise DataError(f"The response {name} is missing at every node. Check it.")
    return responses


def _terms(
    part: Part, responses: list[ast.expr], names: Namespace, evaluator: Evaluator, prefix: str
) -> tuple[Terms, list[Array], list[NetregWarning]]:
    nodes, n = names.nodes, len(names.nodes.labels)
    roles = assign_roles(listed_terms(part, responses, names, evaluator), responses, nodes)
    if roles.lags:
        raise FormulaError(
            f"A node GLM has no lag of the response, such as {some(roles.lags.values())}. To allow "
            "for neighbours being alike, write vary(1) in its place. To estimate a network effect, "
            "use nr.sar, which has no family= and takes the response as continuous: for a count "
            "y, write log1p(y) ~ W(log1p(y)), and fit it with robust errors."
        )
    calls = [call for term in roles.covariates if (call := _vary_call(term)) is not None]
    plain = tuple(term for term in roles.covariates if _vary_call(term) is None)
    arguments = [_arguments(call, evaluator, n) for call in calls]
    inside = tuple((unparse(tree),) for tree, _ in arguments)
    warnings: list[NetregWarning] = []
    for response in () if evaluator.state.fitted else responses:
        warnings += check_exogenous(
            replace(roles, covariates=plain + inside), response, nodes, evaluator.variables
        )
    varies = ("1",) in inside
    has_intercept = part.intercept or varies
    constants = covariate_columns(replace(roles, covariates=plain), has_intercept, evaluator, n)
    varying = [
        replace(term, name=prefix + term.name)
        for tree, rank in arguments
        for term in _varying(tree, rank, has_intercept, evaluator, n)
    ]
    skipped = int(varies)  # vary(1) takes the intercept's place
    columns = Columns(
        constants.matrix[:, skipped:],
        tuple(prefix + name for name in constants.names[skipped:]),
        {
            prefix + t: tuple(k - skipped for k in c)
            for t, c in list(constants.terms.items())[skipped:]
        },
    )
    if len({term.name for term in varying}) < len(varying):
        raise FormulaError(f"{part} varies one term twice. Keep one of the two.")
    check_distinct([*columns.names, *(term.name for term in varying)])
    intercept = prefix + ("vary(1)" if varies else "Intercept") if has_intercept else None
    offsets = [evaluator.numbers(tree, "offset") for tree in roles.offsets]
    return Terms(columns, tuple(varying), intercept), offsets, warnings


def _vary_call(term: tuple[str, ...]) -> ast.Call | None:
    trees = [parse_expression(factor) for factor in term]
    calls = [node for tree in trees for node in ast.walk(tree) if called_name(node) == VARY]
    if calls and (len(trees) > 1 or calls != trees):
        raise FormulaError(
            f"In {':'.join(term)}, vary() must be a term of its own. For a product, write "
            "vary(I(a * b))."
        )
    return calls[0] if calls and isinstance(calls[0], ast.Call) else None


def _arguments(call: ast.Call, evaluator: Evaluator, n: int) -> tuple[ast.expr, int | None]:
    ranks = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    if not call.args or len(ranks) > 1 or any(keyword.arg != "k" for keyword in call.keywords):
        raise FormulaError(f"{unparse(call)}: write vary(x), or vary(x, k=8) to fix its rank.")
    if isinstance(call.args[0], ast.BinOp):
        raise FormulaError(
            f"{unparse(call)}: vary() takes one variable. Write vary(a) + vary(b), or put "
            "arithmetic in I(), as in vary(I(a * b))."
        )
    rank = evaluator.raw(ranks[0]) if ranks else None
    if isinstance(rank, float) and rank.is_integer():
        rank = int(rank)
    if rank is not None and not (isinstance(rank, Integral) and 1 <= int(rank) <= n):
        raise FormulaError(f"{unparse(call)}: k must be a whole number from 1 to the {n:,} nodes.")
    return call.args[0], None if rank is None else int(rank)


def _varying(
    tree: ast.expr, rank: int | None, intercept: bool, evaluator: Evaluator, n: int
) -> list[VaryingTerm]:
    """Each column of a factor or a matrix varies by itself."""
    if unparse(tree) == "1":
        return [VaryingTerm("vary(1)", np.ones(n), rank)]
    name = f"vary({display_name(unparse(tree))})"
    columns = model_matrix([[name]], intercept, {name: evaluator.factor(tree)}, n)
    return [VaryingTerm(columns.names[k], columns.matrix[:, k], rank) for k in columns.terms[name]]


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
        return evaluate_varying(fitted.spec, fitted.zone_spec, names, fitted.state.applied())

    design = on_complete_nodes(evaluate, names, "raise", "Fill them in.")[0]
    for new, old in ((design.mean, fitted.mean), (design.zone, fitted.zone)):
        if new is not None and old is not None:
            check_same_columns(new.names, old.names)
    return design, np.argsort(rows)


def check_same_network(fitted: Aligned, data: Any, network: Any) -> None:
    """Refuse a network that does not have a fit's edges among its nodes."""
    ((name, own),) = fitted.networks.items()
    graphs = named_as(network, [name], [name])
    nodes = align(
        data,
        {name: graphs[name]},
        None if data is None else fitted.id_column,
        needs_direction=False,
    )
    rows = find_ids(nodes.labels, fitted.labels)
    if data is None and nodes.by_position and len(nodes.labels) == len(rows):
        rows = np.arange(len(rows))
    if rows.min() < 0 or not same_edges(nodes.take(rows).networks[name], own):
        raise NetworkError(
            "The varying coefficients belong to the fitted network, and this one has other edges. "
            "Leave it out, or refit with a missing response at the nodes to be predicted."
        )
