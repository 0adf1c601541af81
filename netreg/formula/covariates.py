"""The right side of a node-level formula: its terms by role, and the columns of its covariates."""

import ast
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from netreg.errors import DataError, FormulaError, InferenceWarning, some
from netreg.formula.columns import is_geometry
from netreg.formula.encode import Columns, check_distinct, model_matrix
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import (
    called_name,
    display_name,
    parse_expression,
    quoted,
    sole_argument,
    unparse,
)
from netreg.formula.names import Namespace
from netreg.formula.parser import DOT, expand
from netreg.formula.spec import FormulaSpec, Part, Term
from netreg.formula.time_lags import time_lag
from netreg.network.alignment import Aligned


@dataclass(frozen=True)
class ResponseLag:
    """A lag of a response: in a network, in time, or in both.

    Attributes
    ----------
    source : int
        The position of the response.
    network : str
        Empty for ``lag(y)``.
    steps : int
        The periods by which it steps back.
    earlier_network : bool
        True for ``lag(W(y))``, which takes the network of that period, and not for ``W(lag(y))``.
    by : str
        The factor in ``W(y):C(z)``, or nothing.
    """

    source: int
    network: str = ""
    steps: int = 0
    earlier_network: bool = False
    by: str = ""


@dataclass(frozen=True)
class Roles:
    """The terms of a right side by role. `lags` gives each one's term, such as ``W(y)``."""

    lags: dict[ResponseLag, str]
    offsets: tuple[ast.expr, ...]
    covariates: tuple[Term, ...]


def assign_roles(terms: Sequence[Term], responses: Sequence[ast.expr], nodes: Aligned) -> Roles:
    """Recognise ``offset(x)`` and the lags of a response, alone or by the levels of a factor."""
    lags, offsets, covariates = {}, list[ast.expr](), []
    spelt = [_bare(response) for response in responses]
    for term in terms:
        trees = list(map(parse_expression, term))
        found = [_response_lag(tree, spelt, nodes) for tree in trees]
        others = [factor for factor, lag in zip(term, found, strict=True) if lag is None]
        if len(others) == len(term) - 1 < 2:
            lag = next(filter(None, found))
            lags[replace(lag, by="".join(others))] = ":".join(map(display_name, term))
        elif len(term) == 1 and called_name(trees[0]) == "offset" and sole_argument(trees[0]):
            offsets += filter(None, [sole_argument(trees[0])])
        else:
            covariates.append(term)
    return Roles(lags, tuple(offsets), tuple(covariates))


def _response_lag(tree: ast.expr, responses: list[str], nodes: Aligned) -> ResponseLag | None:
    lag = ResponseLag(0)
    while _bare(tree) not in responses:
        name, argument = str(called_name(tree)), sole_argument(tree)
        if name in nodes.networks and argument is not None and not lag.network:
            tree, lag = argument, replace(lag, network=name, earlier_network=bool(lag.steps))
        elif (found := time_lag(tree, nodes)) is not None and not lag.steps:
            tree, lag = found[0], replace(lag, steps=found[1])
        else:
            return None
    return replace(lag, source=responses.index(_bare(tree))) if lag.network or lag.steps else None


def check_exogenous(
    roles: Roles,
    response: ast.expr,
    nodes: Aligned,
    variables: Callable[[ast.expr], set[str]],
) -> list[InferenceWarning]:
    """Refuse a covariate that is a function of the response, which would be taken as exogenous.

    A response such as ``log(cases / people)`` may share some of its variables with a covariate,
    but a lag of one of them is doubtful, since nothing says which of the two is the outcome.
    """
    own, name = variables(response), unparse(response)
    lag, networks = f"{next(iter(nodes.networks))}({name})", [*nodes.networks]
    if nodes.panel is not None:
        lag, networks = f"{lag} or lag({name})", [*networks, "lag"]
    if any(called_name(node) in networks for node in ast.walk(response)):
        column = ", or make the response a column of the data" * (nodes.panel is not None)
        raise FormulaError(
            f"The response {name} contains a lag. Move that to the right side{column}."
        )
    warnings = []
    terms = {":".join(term): list(map(parse_expression, term)) for term in roles.covariates}
    terms |= {term: [parse_expression(own.by)] for own, term in roles.lags.items() if own.by}
    terms |= {f"offset({unparse(tree)})": [tree] for tree in roles.offsets}
    for term, trees in terms.items():
        if own and any(own <= variables(tree) for tree in trees):
            raise FormulaError(
                f"The term {term} depends on the response {name}. The response may appear on the "
                f"right only in a lag that is a term of its own, written exactly as {lag}."
            )
        lags = [node for tree in trees for node in ast.walk(tree) if called_name(node) in networks]
        if any(isinstance(node, ast.Call) and own & variables(node) for node in lags):
            warnings.append(
                InferenceWarning(
                    f"{term} lags a variable that is part of the response {name}, and is treated "
                    f"as exogenous. If the lag of the outcome is meant, write {lag}."
                )
            )
    return warnings


def _bare(tree: ast.expr) -> str:
    """Spell an expression without an enclosing I(...)."""
    argument = sole_argument(tree)
    return _bare(argument) if argument is not None and called_name(tree) == "I" else unparse(tree)


def roles_of(
    spec: FormulaSpec, responses: Sequence[ast.expr], names: Namespace, evaluator: Evaluator
) -> Roles:
    """Sort the terms of the first part by their roles."""
    nodes = names.nodes
    absorbed = [parse_expression(f) for part in spec.parts[1:] for t in part.terms for f in t]
    terms = listed_terms(spec.parts[0], responses, names, evaluator, absorbed)
    roles = assign_roles(terms, responses, nodes)
    # Report an unknown network as such, and not as a misuse of the response inside it.
    trees = [parse_expression(factor) for term in roles.covariates for factor in term]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if (name := called_name(node)) is not None and name not in nodes.networks:
            names.function(name)
    return roles


def listed_terms(
    part: Part,
    responses: Sequence[ast.expr],
    names: Namespace,
    evaluator: Evaluator,
    absorbed: Sequence[ast.expr] = (),
) -> Sequence[Term]:
    """Expand a dot to the columns that have no other use, and ``W(.)`` to the covariates' lags."""
    nodes, terms, meanings = names.nodes, part.terms, {}

    def others() -> list[str]:
        own = {nodes.id_column, nodes.panel and nodes.panel.periods.name}
        own = own.union(*map(evaluator.variables, [*responses, *absorbed]))
        columns = nodes.table.items()
        return [c for c, v in columns if isinstance(c, str) and c not in own and not is_geometry(v)]

    if any(DOT in term for term in terms):
        meanings[DOT] = list(map(quoted, evaluator.state.constant(DOT, others)))
        terms = expand(part, meanings)
    if not (dotted := [n for n in nodes.networks if any(f"{n}({DOT})" in term for term in terms)]):
        return terms
    plain = []
    for term in assign_roles(terms, responses, nodes).covariates:
        if any(has_lag(parse_expression(factor), nodes.networks) for factor in term):
            continue
        if len(term) > 1:  # its columns are filled in when the other terms have been encoded
            evaluator.define(_product_name(term), pd.DataFrame())
        plain.append(term[0] if len(term) == 1 else quoted(_product_name(term)))
    if not plain:
        raise FormulaError(f"{dotted[0]}(.) lags the other covariates, and {part} has none.")
    return expand(part, meanings | {f"{n}({DOT})": [f"{n}({x})" for x in plain] for n in dotted})


def has_lag(tree: ast.expr, networks: Collection[str]) -> bool:
    """Say whether an expression calls a network."""
    return any(called_name(node) in networks for node in ast.walk(tree))


def covariate_columns(roles: Roles, intercept: bool, evaluator: Evaluator, n: int) -> Columns:
    """Evaluate and encode the covariates."""
    factors = dict.fromkeys(factor for term in roles.covariates for factor in term)
    check_distinct(["Intercept", *map(display_name, factors), *roles.lags.values()])
    values = {}

    def encoded(terms: Sequence[Term]) -> Columns:
        for factor in dict.fromkeys(factor for term in terms for factor in term):
            if display_name(factor) not in values:
                values[display_name(factor)] = evaluator.factor(parse_expression(factor))
        return model_matrix([list(map(display_name, t)) for t in terms], intercept, values, n)

    # W(.) lags an interaction in the columns that it has among the other terms.
    products = {f"({quoted(_product_name(t))})": t for t in roles.covariates if len(t) > 1}
    lagging = {factor for factor in factors if factor.endswith(tuple(products))}
    if lagging:
        first = encoded([term for term in roles.covariates if lagging.isdisjoint(term)])
        for term in filter(lagging.isdisjoint, products.values()):
            own = list(first.terms[":".join(map(display_name, term))])
            table = pd.DataFrame(first.matrix[:, own], columns=[first.names[k] for k in own])
            evaluator.define(_product_name(term), table if len(own) > 1 else table.iloc[:, 0])
    columns = encoded(roles.covariates)
    check_distinct([*columns.names, *roles.lags.values()])
    return columns


def _product_name(term: Term) -> str:
    return ":".join(term).replace("`", "")


def check_response(spec: FormulaSpec) -> None:
    """Refuse a one-sided formula."""
    if not spec.responses:
        raise FormulaError(f"The model needs a response left of the ~, but {str(spec)!r} has none.")


def check_one_part(spec: FormulaSpec, advice: str) -> None:
    """Refuse terms or options after a bar."""
    if len(spec.parts) > 1 or spec.options:
        raise FormulaError(
            f"This formula has nothing after a |. Remove that part of {str(spec)!r}. {advice}"
        )


def check_same_columns(names: Collection[str], fitted: Collection[str]) -> None:
    """Refuse data in which a variable has changed its kind."""
    if list(names) != list(fitted):
        odd = pd.Index(list(names)).symmetric_difference(list(fitted))
        raise DataError(
            f"These data give other columns than those of the fit: {some(odd)}. Give each variable "
            "the type that it had, such as numbers where they are now text."
        )
