"""The formula for each node's influence, such as ``lambda ~ degree + z | link="exp"``."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from netreg.autoregression.design.influence_links import LINKS, InfluenceLink
from netreg.errors import (
    DataError,
    FormulaError,
    InferenceWarning,
    NetregWarning,
    check_option,
    counted,
    some,
)
from netreg.formula.covariates import Roles, check_exogenous, covariate_columns, roles_of
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.names import Namespace
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.formula.transform_state import TransformState
from netreg.network.normalise import NetworkWeights
from netreg.network.statistics import STATISTICS
from netreg.numerics.arrays import Array
from netreg.numerics.links import Expansion
from netreg.numerics.projection import first_dependence, triangular_factor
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
    warnings: tuple[NetregWarning, ...]
    state: TransformState

    def expand(self, beta: Array) -> Expansion:
        """Return each node's influence, and the link's first two derivatives there."""
        return self.formula.link.expand(self.columns.matrix @ beta)

    def on_rows(self, rows: slice) -> InfluenceDesign:
        """Keep some nodes."""
        return replace(self, columns=replace(self.columns, matrix=self.columns.matrix[rows]))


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
    weights: NetworkWeights,
    state: TransformState | None = None,
) -> InfluenceDesign:
    """Evaluate the attributes on the nodes in use."""
    scope = _without_namesakes(names.scope, len(names.given.labels))
    names = replace(names, scope=scope, history=None)
    evaluator = Evaluator(names, weights, state)
    roles = roles_of(formula.spec, [response], names, evaluator)
    if roles.offsets:
        raise FormulaError("An influence formula takes no offset(). Make it an ordinary term.")
    trees = [parse_expression(factor) for term in roles.covariates for factor in term]
    warnings = [] if state else _check_attributes(formula, roles, trees, response, names, evaluator)
    found = covariate_columns(roles, True, evaluator, len(names.nodes.labels))
    columns = Columns(
        found.matrix,
        tuple(f"lambda:{name}" for name in found.names),
        {f"lambda:{term}": positions for term, positions in found.terms.items()},
    )
    remarks = _sources(trees, names)
    return InfluenceDesign(formula, columns, remarks, tuple(warnings), evaluator.state)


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
    return check_exogenous(roles, response, names.nodes, evaluator.variables)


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


@dataclass(frozen=True)
class Attributes:
    """An influence formula's columns Z, in coordinates theta that are free of their units.

    Z beta = basis @ theta, for beta = change @ theta. Only the influence of a node with followers
    enters the likelihood. Over those nodes the basis is a constant one, and then uncorrelated
    columns of mean zero and variance one.

    Attributes
    ----------
    basis : array, shape (n, d)
    columns : array, shape (n, d)
        The basis with the other nodes moved to the mean, where they cannot overflow.
    followers : array, shape (n,)
        Their number.
    centre : array, shape (d,)
        The row of the basis for a node at every attribute's median.
    tilts : array, shape (d - 1, d)
        For each attribute, the theta that gives its distance from the median, in its `spreads`.
    spreads : array, shape (d - 1,)
        Each attribute's standard deviation; that of its bulk, if that is less; or, if it has just
        two values, their distance.
    """

    names: tuple[str, ...]
    basis: Array
    columns: Array
    change: Array
    followers: Array
    centre: Array
    tilts: Array
    spreads: Array

    @property
    def size(self) -> int:
        return len(self.names)

    def constant(self, eta: float) -> Array:
        """Return the theta that gives every node this linear predictor."""
        return np.append(eta, np.zeros(self.size - 1))


def standardise(z: Columns, w: WeightMatrix) -> Attributes:
    """Check that the nodes with followers identify beta, and change coordinates."""
    followers = np.bincount(w.matrix.indices, minlength=w.n)
    followed = z.matrix[followers > 0]
    if len(followed) < len(z.names):
        raise DataError(
            f"The influence formula has {counted(len(z.names), 'parameter')}, but only "
            f"{counted(len(followed), 'node')} with followers can show an influence. Remove terms."
        )
    factor = triangular_factor(followed)
    _check_rank(factor, z.names, len(followed) < w.n)
    factor *= np.sign(np.diag(factor))[:, None] / np.sqrt(len(followed))
    change = solve_triangular(factor, np.eye(len(factor)))
    basis = np.asfortranarray(z.matrix @ change)
    basis[:, 0] = 1
    columns = basis
    if len(followed) < w.n:
        columns = basis.copy(order="F")
        columns[followers == 0, 1:] = 0
    medians = np.median(followed, axis=0)
    spreads = np.array([_spread(column) for column in (followed - medians).T[1:]])
    tilts = (factor.T - np.outer(medians, factor[:, 0]))[1:] / spreads[:, None]
    return Attributes(z.names, basis, columns, change, followers, medians @ change, tilts, spreads)


def _spread(deviations: Array) -> float:
    """A few hubs can set the standard deviation of a degree, and tell nothing about the rest."""
    low, high = deviations.min(), deviations.max()
    if np.all((deviations == low) | (deviations == high)):
        return float(high - low)
    bulk = 1.4826 * np.median(np.abs(deviations[deviations != 0]))  # as for a normal distribution
    return float(min(deviations.std(), bulk))


def _check_rank(factor: Array, names: tuple[str, ...], some_unfollowed: bool) -> None:
    if (dependence := first_dependence(factor)) is None:
        return
    column, others = dependence
    where = " among the nodes that have followers" if some_unfollowed else ""
    if others in ([], [0]):
        raise DataError(
            f"The column {names[column]} is constant{where}, so it cannot tell influences apart. "
            "Remove its term."
        )
    raise DataError(
        f"The column {names[column]} is aliased{where}: it is a linear combination of "
        f"{', '.join(names[other] for other in others)}. Remove one of these terms."
    )
