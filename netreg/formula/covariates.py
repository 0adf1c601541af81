"""The right side of a node-level formula: its terms by role, and the columns of its covariates."""

import ast
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from netreg.errors import DataError, FormulaError, InferenceWarning, some
from netreg.formula.encode import Columns, model_matrix
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import (
    called_name,
    display_name,
    parse_expression,
    sole_argument,
    unparse,
)
from netreg.formula.names import Namespace
from netreg.formula.parser import DOT, expand_dot
from netreg.formula.spec import FormulaSpec, Part, Term


@dataclass(frozen=True)
class Roles:
    """The terms of a right side by role.

    `lags` maps a network and the position of a response to their term, such as ``W(y)``.
    """

    lags: dict[tuple[str, int], str]
    offsets: tuple[ast.expr, ...]
    covariates: tuple[Term, ...]


def assign_roles(
    terms: Sequence[Term], responses: Sequence[ast.expr], networks: Collection[str]
) -> Roles:
    """Recognise ``W(y)`` and ``offset(x)`` where they are terms of their own."""
    lags, offsets, covariates = {}, [], []
    spelt = [_bare(response) for response in responses]
    for term in terms:
        tree = parse_expression(term[0])
        function, argument = called_name(tree), sole_argument(tree)
        if len(term) > 1 or function is None or argument is None:
            covariates.append(term)
        elif function == "offset":
            offsets.append(argument)
        elif function in networks and _bare(argument) in spelt:
            lags[function, spelt.index(_bare(argument))] = term[0]
        else:
            covariates.append(term)
    return Roles(lags, tuple(offsets), tuple(covariates))


def check_exogenous(
    roles: Roles,
    response: ast.expr,
    networks: Collection[str],
    variables: Callable[[ast.expr], set[str]],
) -> list[InferenceWarning]:
    """Refuse a covariate that is a function of the response, which would be taken as exogenous.

    A response such as ``log(cases / people)`` may share some of its variables with a covariate,
    but a lag of one of them is doubtful, since nothing says which of the two is the outcome.
    """
    own, name = variables(response), unparse(response)
    lag = f"{next(iter(networks))}({name})"
    if any(called_name(node) in networks for node in ast.walk(response)):
        raise FormulaError(f"The response {name} contains a lag. Move that to the right side.")
    warnings = []
    terms = {":".join(term): list(map(parse_expression, term)) for term in roles.covariates}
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
    part: Part, responses: Sequence[ast.expr], names: Namespace, evaluator: Evaluator
) -> Roles:
    """Sort the terms by their roles."""
    nodes = names.nodes
    roles = assign_roles(listed_terms(part, responses, names, evaluator), responses, nodes.networks)
    # Report an unknown network as such, and not as a misuse of the response inside it.
    trees = [parse_expression(factor) for term in roles.covariates for factor in term]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if (name := called_name(node)) is not None and name not in nodes.networks:
            names.function(name)
    return roles


def listed_terms(
    part: Part, responses: Sequence[ast.expr], names: Namespace, evaluator: Evaluator
) -> Sequence[Term]:
    """Expand a dot to the columns beside the responses' and the id."""

    def others() -> list[str]:
        own = {names.nodes.id_column}.union(*map(evaluator.variables, responses))
        return [c for c in names.nodes.table.columns if isinstance(c, str) and c not in own]

    if not any(DOT in term for term in part.terms):
        return part.terms
    return expand_dot(part, evaluator.state.constant(DOT, others))


def covariate_columns(roles: Roles, intercept: bool, evaluator: Evaluator, n: int) -> Columns:
    """Evaluate and encode the covariates."""
    factors = dict.fromkeys(factor for term in roles.covariates for factor in term)
    check_distinct(["Intercept", *map(display_name, factors), *roles.lags.values()])
    values = {display_name(f): evaluator.factor(parse_expression(f)) for f in factors}
    named = [[display_name(factor) for factor in term] for term in roles.covariates]
    return model_matrix(named, intercept, values, n)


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


def check_distinct(names: list[str]) -> None:
    """Refuse a column whose name another parameter has."""
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise FormulaError(
            f"The column {clashes[0]!r} would share its name with another parameter. Rename it."
        )


def check_same_columns(names: Collection[str], fitted: Collection[str]) -> None:
    """Refuse data in which a variable has changed its kind."""
    if list(names) != list(fitted):
        odd = pd.Index(list(names)).symmetric_difference(list(fitted))
        raise DataError(
            f"These data give other columns than those of the fit: {some(odd)}. Give each variable "
            "the type that it had, such as numbers where they are now text."
        )
