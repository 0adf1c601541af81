"""From a spec, a node table and networks to the arrays of a network autoregression."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netreg.autoregression.design.influence import (
    Attributes,
    InfluenceDesign,
    InfluenceFormula,
    influence_design,
    standardise,
)
from netreg.autoregression.design.lagged_columns import LaggedColumns, find_lagged_columns
from netreg.errors import (
    DataWarning,
    FormulaError,
    NetregWarning,
    NetworkError,
    check_option,
    counted,
    some,
)
from netreg.formula.covariates import (
    check_exogenous,
    check_one_part,
    check_response,
    covariate_columns,
    roles_of,
)
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import display_name, parse_expression
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace, table_wanted
from netreg.formula.spec import FormulaSpec
from netreg.formula.transform_state import TransformState
from netreg.network.alignment import Aligned
from netreg.network.normalise import NORMALISATIONS, NetworkWeights
from netreg.network.sampling.sample import Report
from netreg.network.statistics import degree
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class Crawled:
    """What a design holds beyond its own nodes, if those are a sample and its followers.

    Attributes
    ----------
    sampled : array, shape (n_s,)
        The rows of the sampled nodes.
    lagged : array, shape (n, L)
        The lags of the responses. They reach nodes for which the design has no row.
    """

    sampled: Array
    lagged: Array
    report: Report


@dataclass(frozen=True)
class Design:
    """The arrays of an autoregression, in the order of the data's rows.

    The model is y = sum_l rho_l W_l y + X beta + offset + e. With an `influence`, W Lambda y
    takes the place of the one lag. With several responses, each has this equation, and a lag may
    be that of any of them.

    Attributes
    ----------
    responses : array, shape (n, p)
        Zero in a design from which they are to be drawn.
    offset : array, shape (n,)
    weights : mapping
        The W of each network that the model uses, by the network's name.
    lagged_in : mapping
        The network of each lag of a response, by the lag's term, such as ``W(y)``.
    sources : tuple of int
        The response that each lag is of.
    nodes : Aligned
        The labels and the networks that the formula lags. It holds none of the caller's columns.
    names : Namespace
        The node table and every network, for later formulas. It has none of the caller's scope.
    error : str or None
        The network M, if the errors are u = lambda M u + e.
    """

    spec: FormulaSpec
    responses: Array
    covariates: Columns
    offset: Array
    weights: Mapping[str, WeightMatrix]
    lagged_in: Mapping[str, str]
    sources: tuple[int, ...]
    nodes: Aligned
    normalize: str
    warnings: tuple[NetregWarning, ...]
    names: Namespace
    state: TransformState
    lagged_columns: LaggedColumns
    influence: InfluenceDesign | None = None
    error: str | None = None
    missing: str = "raise"
    crawled: Crawled | None = None

    @property
    def lags(self) -> dict[str, WeightMatrix]:
        """W_l by its term. The lags in one network share its matrix."""
        return {term: self.weights[network] for term, network in self.lagged_in.items()}

    @property
    def error_names(self) -> list[str]:
        """The name of lambda, if there is one."""
        return [] if self.error is None else [f"{self.error}(error)"]

    @property
    def response_names(self) -> list[str]:
        return [display_name(response) for response in self.spec.responses]

    @property
    def response(self) -> Array:
        """The only response, shape (n,)."""
        (column,) = self.responses.T
        return column

    @property
    def has_table(self) -> bool:
        """False if the formula reads columns of a table that a file or a crawl has not kept."""
        return not self.state.columns or not self.names.given.table.columns.empty

    @property
    def observed(self) -> Array | slice:
        """The rows that count as observations."""
        return slice(None) if self.crawled is None else self.crawled.sampled

    @property
    def regressor_names(self) -> list[str]:
        """The covariates' columns, then the lags of the response or the influence's columns."""
        network = self.lags if self.influence is None else self.influence.columns.names
        return [*self.covariates.names, *network]

    @property
    def parameter_names(self) -> list[str]:
        """The regressors and lambda; with several responses, each equation's in turn."""
        if len(self.spec.responses) == 1:
            return [*self.regressor_names, *self.error_names]
        return [f"{y}:{name}" for y in self.response_names for name in self.regressor_names]

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """The positions of each term's parameters: in each equation, then in all together."""
        first = len(self.covariates.names)
        network: Mapping[str, tuple[int, ...]] = {lag: (k,) for k, lag in enumerate(self.lags)}
        if self.influence is not None:
            network = self.influence.columns.terms
        later = {term: tuple(first + k for k in columns) for term, columns in network.items()}
        terms = {**self.covariates.terms, **later}
        if len(self.spec.responses) == 1:
            return terms | {name: (len(self.regressor_names),) for name in self.error_names}
        width, equations = len(self.regressor_names), self.response_names
        each = {
            f"{y}:{term}": tuple(j * width + k for k in columns)
            for j, y in enumerate(equations)
            for term, columns in terms.items()
        }
        return each | {term: sum((each[f"{y}:{term}"] for y in equations), ()) for term in terms}

    @cached_property
    def influence_basis(self) -> Attributes:
        """The influence formula's columns, in coordinates that are free of their units."""
        assert self.influence is not None
        return standardise(self.influence.columns, *self.lags.values())

    def evaluate_influence(
        self, formula: InfluenceFormula, scope: Mapping[str, Any]
    ) -> InfluenceDesign:
        """Evaluate an influence formula on the nodes of this design."""
        _check_single_lag(self)
        if not self.has_table:
            raise table_wanted()
        response = parse_expression(self.spec.responses[0])

        def evaluate(names: Namespace) -> InfluenceDesign:
            weights = NetworkWeights(names.nodes.networks, self.normalize)
            return influence_design(formula, response, names, weights)

        advice = "Fill them in, or fit the model without those nodes."
        return on_complete_nodes(evaluate, replace(self.names, scope=scope), "raise", advice)[0]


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
    if influence is not None and len(spec.responses) > 1:
        raise FormulaError(
            f"A model with each node's influence takes one response, but {str(spec)!r} has "
            f"{len(spec.responses)}. Fit them one by one, or leave out influence=."
        )
    if error is not None:
        _check_error(error, spec, nodes, influence)

    def evaluate(names: Namespace) -> Design:
        if not observed:
            zeros = {display_name(response): 0.0 for response in spec.responses}
            table = names.nodes.table.assign(**zeros)
            names = replace(names, nodes=replace(names.nodes, table=table))
        weights = NetworkWeights(names.nodes.networks, normalize)
        return evaluate_design(spec, names, Evaluator(names, weights), weights, influence, error)

    design, names, causes = on_complete_nodes(evaluate, Namespace(nodes, scope, nodes), missing)
    design = replace(design, missing=missing)
    if influence is not None:
        _check_single_lag(design)
    if not causes:
        return design
    text = f"{dropped_nodes(names, causes)}."
    if design.weights:
        text = (
            f"{dropped_nodes(names, causes)}, and rebuilt the weights on the rest "
            f"({_stranded(nodes, design.nodes)}). Their followers' lags are now incomplete, which "
            "biases the network effect, usually towards zero."
        )
    return replace(design, warnings=(DataWarning(text), *design.warnings))


def check_form(spec: FormulaSpec, normalize: str) -> None:
    """Check all that needs no data."""
    check_option("normalize", normalize, NORMALISATIONS, NetworkError)
    check_response(spec)
    if len(set(spec.responses)) < len(spec.responses):
        raise FormulaError(f"{str(spec)!r} lists a response twice. List each once.")
    check_one_part(spec, "A link belongs in the formula given as influence=.")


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


def _check_single_lag(design: Design) -> None:
    if not design.lags:
        lag = f"{next(iter(design.names.nodes.networks))}({design.spec.responses[0]})"
        raise FormulaError(
            f"A node's influence acts through the lag of the response, but {str(design.spec)!r} "
            f"has none. Add the term {lag}."
        )
    if len(design.lags) > 1:
        raise FormulaError(
            f"A node's influence acts through one network, but {str(design.spec)!r} lags the "
            f"response in {len(design.lags)}. Keep one of {some(design.lags)}."
        )


def evaluate_design(
    spec: FormulaSpec,
    names: Namespace,
    evaluator: Evaluator,
    weights: NetworkWeights,
    formula: InfluenceFormula | None = None,
    error: str | None = None,
) -> Design:
    """Evaluate a formula on the nodes of a namespace, or raise `Incomplete`."""
    nodes, n = names.nodes, len(names.nodes.labels)
    trees = [parse_expression(response) for response in spec.responses]
    roles = roles_of(spec.parts[0], trees, names, evaluator)
    warnings = [
        w for y in trees for w in check_exogenous(roles, y, nodes.networks, evaluator.variables)
    ]
    y = np.array([evaluator.numbers(tree, "response") for tree in trees]).T
    offset = sum((evaluator.numbers(tree, "offset") for tree in roles.offsets), np.zeros(n))
    covariates = covariate_columns(roles, spec.intercept, evaluator, n)
    influence = None if formula is None else influence_design(formula, trees[0], names, weights)
    lagged_in = {term: network for (network, _), term in roles.lags.items()}
    for name in (*lagged_in.values(), *([] if error is None else [error])):
        weights(name)
    networks = {name: network for name, network in nodes.networks.items() if name in weights.made}
    elsewhere = {}
    if influence is not None:
        used = {*influence.state.columns, *influence.state.statistics}
        elsewhere["the influence formula"] = used
    return Design(
        spec=spec,
        responses=y,
        covariates=covariates,
        offset=offset,
        weights=dict(weights.made),
        lagged_in=lagged_in,
        sources=tuple(source for _, source in roles.lags),
        nodes=replace(nodes, table=nodes.table.iloc[:, :0], networks=networks),
        normalize=weights.normalize,
        warnings=(*nodes.warnings, *warnings, *(influence.warnings if influence else ())),
        names=replace(names, scope={}),
        state=evaluator.state,
        lagged_columns=find_lagged_columns(roles, covariates, evaluator, nodes.networks, elsewhere),
        influence=influence,
        error=error,
    )


def _stranded(before: Aligned, after: Aligned) -> str:
    kept = before.labels.get_indexer(after.labels)
    stranded = []
    for name, network in after.networks.items():
        new = (degree(network) == 0) & (degree(before.networks[name])[kept] > 0)
        stranded.append(f"{counted(int(new.sum()), 'new isolate')} in {name}")
    return ", ".join(stranded)
