"""Sorting a formula's terms into lags of the response, offsets and covariates."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from netreg.errors import FormulaError, InferenceWarning
from netreg.formula.expression import called_name, parse_expression, sole_argument, unparse
from netreg.formula.spec import Term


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
    doubts = []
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
            doubts.append(
                InferenceWarning(
                    f"{term} lags a variable that is part of the response {name}, and is treated "
                    f"as exogenous. If the lag of the outcome is meant, write {lag}."
                )
            )
    return doubts


def _bare(tree: ast.expr) -> str:
    """Spell an expression without an enclosing I(...)."""
    argument = sole_argument(tree)
    return _bare(argument) if argument is not None and called_name(tree) == "I" else unparse(tree)
