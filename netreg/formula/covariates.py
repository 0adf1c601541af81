"""The right side of a node-level formula: its terms by role, and the columns of its covariates."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Sequence

from netreg.errors import FormulaError
from netreg.formula.encode import Columns, model_matrix
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, display_name, parse_expression
from netreg.formula.names import Namespace
from netreg.formula.parser import DOT, expand_dot
from netreg.formula.roles import Roles, assign_roles
from netreg.formula.spec import FormulaSpec, Part, Term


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
    return expand_dot(part, evaluator.memory.constant(DOT, others))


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
