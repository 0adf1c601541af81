"""The formula for each node's influence, such as ``lambda ~ degree + z | link="exp"``."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

from netreg.autoregression.design.influence_links import LINKS, InfluenceLink
from netreg.errors import FormulaError, InferenceWarning, NetregWarning, check_option, some
from netreg.formula.covariates import covariate_columns, roles_of
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.names import Namespace
from netreg.formula.parser import parse
from netreg.formula.roles import Roles, check_exogenous
from netreg.formula.spec import FormulaSpec
from netreg.formula.transform_state import Memory
from netreg.network.statistics import STATISTICS
from netreg.numerics.arrays import Array
from netreg.numerics.links import Expansion
from netreg.numerics.weights import WeightMatrix

_EXAMPLE = """'lambda ~ degree + z | link="exp"'"""


@dataclass(frozen=True)
class InfluenceFormula:
    """A checked formula, and the link that its options choose."""

    spec: FormulaSpec
    link: InfluenceLink


@dataclass(frozen=True)
class InfluenceDesign:
    """lambda = F(Z beta). The columns of Z are named as parameters, ``lambda:Intercept`` first."""

    formula: InfluenceFormula
    columns: Columns
    remarks: tuple[str, ...]
    doubts: tuple[NetregWarning, ...]
    memory: Memory

    def expand(self, beta: Array) -> Expansion:
        """Return each node's influence, and the link's first two derivatives there."""
        return self.formula.link.expand(self.columns.matrix @ beta)


def read_influence(formula: str | FormulaSpec) -> InfluenceFormula:
    """Check all that needs no data."""
    if not isinstance(formula, str | FormulaSpec):
        raise FormulaError(
            f"The influence must be a formula such as {_EXAMPLE}, not a {type(formula).__name__}."
        )
    spec = parse(formula)
    if spec.responses not in ((), ("lambda",)):
        raise FormulaError(
            f"The influence formula has lambda left of the ~, as in {_EXAMPLE}, but it is "
            f"{str(spec)!r}."
        )
    if len(spec.parts) > 1:
        raise FormulaError(
            f"After the | of an influence formula stand only its options, as in {_EXAMPLE}. "
            f"Rewrite the end of {str(spec)!r}."
        )
    if not spec.intercept:
        raise FormulaError(
            f"The influence formula {str(spec)!r} has no intercept. It needs one, which is the "
            "influence that all nodes share if the attributes do not matter. Remove the -1 or 0."
        )
    return InfluenceFormula(spec, _link(dict(spec.options)))


def _link(options: dict[str, Any]) -> InfluenceLink:
    name, signed = options.pop("link", "logit"), options.pop("signed", False)
    if options:
        raise FormulaError(
            f"The influence formula has no option {some(options)}. Its options are link and signed."
        )
    check_option("link", name, LINKS, FormulaError)
    if not isinstance(signed, bool):
        raise FormulaError(f"signed={signed!r} must be True or False, without quotes.")
    if signed and name == "exp":
        raise FormulaError(
            'link="exp" is unbounded and has no signed form. For influences between -1 and 1, '
            'write link="logit", signed=True.'
        )
    return InfluenceLink(name, signed)


def influence_design(
    formula: InfluenceFormula,
    response: ast.expr,
    names: Namespace,
    weights: Callable[[str], WeightMatrix],
    memory: Memory | None = None,
) -> InfluenceDesign:
    """Evaluate the attributes on the nodes in use."""
    names = replace(names, scope=_without_namesakes(names.scope, len(names.given.labels)))
    evaluator = Evaluator(names, weights, memory)
    roles = roles_of(formula.spec.parts[0], [response], names, evaluator)
    if roles.offsets:
        raise FormulaError("An influence formula takes no offset(). Make it an ordinary term.")
    trees = [parse_expression(factor) for term in roles.covariates for factor in term]
    doubts = [] if memory else _check_attributes(formula, roles, trees, response, names, evaluator)
    found = covariate_columns(roles, True, evaluator, len(names.nodes.labels))
    columns = Columns(
        found.matrix,
        tuple(f"lambda:{name}" for name in found.names),
        {f"lambda:{term}": positions for term, positions in found.terms.items()},
    )
    remarks = _sources(trees, names)
    return InfluenceDesign(formula, columns, remarks, tuple(doubts), evaluator.memory)


def _check_attributes(
    formula: InfluenceFormula,
    roles: Roles,
    trees: list[ast.expr],
    response: ast.expr,
    names: Namespace,
    evaluator: Evaluator,
) -> list[InferenceWarning]:
    own = evaluator.variables(response)
    if roles.lags or (own and any(own <= evaluator.variables(tree) for tree in trees)):
        raise FormulaError(
            f"The influence formula {str(formula.spec)!r} uses the response. A node's influence "
            "may depend on its attributes only: remove that term, and keep the lag in the main "
            "formula."
        )
    return check_exogenous(roles, response, names.nodes.networks, evaluator.variables)


def _without_namesakes(scope: Mapping[str, Any], n: int) -> dict[str, Any]:
    """A caller's ``degree = 5`` is no attribute of the nodes, and must not hide the statistic."""

    def usable(value: Any) -> bool:
        is_vector = isinstance(value, Sized) and getattr(value, "ndim", 1) > 0
        return callable(value) or (is_vector and len(value) == n)

    return {name: value for name, value in scope.items() if name not in STATISTICS or usable(value)}


def _sources(trees: list[ast.expr], names: Namespace) -> tuple[str, ...]:
    """Say what a statistic's name stood for, unless it is a column."""
    used = {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return tuple(
        f"In the influence formula, {name} is "
        + ("your variable, not the network's." if names.is_own(name) else "the network's own.")
        for name in STATISTICS
        if name in used and name not in names.nodes.table.columns
    )
