"""From a spec, a node table and a graph to everything that a graph GLM is fitted to."""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.absorbed import AbsorbedFactor, absorbed_terms, read_absorbed
from netreg.dyads.design.blank_responses import with_blanks_unobserved, without_blank_weights
from netreg.dyads.design.context import Context, Learnt, no_lag
from netreg.dyads.design.edge_columns import IncompletePairs, check_both_listed, edge_columns
from netreg.dyads.design.layout import Layout, lay_out
from netreg.dyads.design.pair_choice import (
    Choice,
    check_lists_pairs,
    choose_pairs,
    counted_ties,
    read_rule,
    read_unobserved,
    with_sides,
    without_unobserved,
)
from netreg.dyads.design.response import (
    Response,
    as_undirected,
    check_values,
    is_reciprocated,
    mutual_warnings,
    read_response,
)
from netreg.dyads.families.table import FamilySpec
from netreg.dyads.pairs import PairSet
from netreg.errors import (
    DataWarning,
    FormulaError,
    NetregWarning,
    NetworkError,
    counted,
    some,
    suggestion,
)
from netreg.files.paths import is_path
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace, table_wanted
from netreg.formula.parser import DOT
from netreg.formula.spec import FormulaSpec, Part
from netreg.network.alignment import DEFAULT_NAME, Aligned, align, named_networks, spelt_in
from netreg.network.core import Network, with_two_modes
from netreg.network.direction import default_direction_warnings, direction_warnings
from netreg.network.tables import as_pandas
from netreg.progress import stage


@dataclass(frozen=True)
class GraphDesign:
    """The data of a graph GLM. It holds a copy of the node table, but not the caller's scope.

    Attributes
    ----------
    others : mapping
        The networks that were passed beside the response.
    attributes : mapping
        The variables of the nodes that the formula uses.
    edges : DataFrame
        The columns of the edge table that it uses, with a row for each listed pair.
    """

    spec: FormulaSpec
    names: Namespace
    others: Mapping[str, Any]
    response: Response
    layout: Layout
    attributes: Mapping[str, pd.Series]
    max_params: float
    warnings: tuple[NetregWarning, ...]
    absorbed: tuple[AbsorbedFactor, ...] = ()
    edges: pd.DataFrame = field(default_factory=pd.DataFrame)
    learnt: Learnt = field(default_factory=Learnt)

    @property
    def name(self) -> str:
        """What the formula calls the graph."""
        return next(iter(self.names.nodes.networks))

    @property
    def network(self) -> Network:
        return self.names.nodes.networks[self.name]

    @property
    def pair_set(self) -> PairSet:
        return self.layout.design.pair_set

    @property
    def factors(self) -> list[str]:
        """Those of the formula's terms, and the absorbed ones."""
        return [*factors_of(self.spec.parts), *(factor.name for factor in self.absorbed)]

    @property
    def is_symmetric(self) -> bool:
        """Whether a directed network counts as undirected, because every tie is mutual."""
        if not self.network.directed or self.pair_set.directed:
            return False
        return not self.pair_set.sides or is_reciprocated(self.network._ties.adjacency)

    def check_terms(self) -> None:
        """Refuse a design that has come from a file, where only the predictors are kept."""
        if not self.layout.blocks:
            raise table_wanted()

    def extended(
        self, parts: Sequence[Part], scope: Mapping[str, Any]
    ) -> tuple[Layout, list[NetregWarning]]:
        """Lay out further terms after the model's own."""
        self.check_terms()
        further = edge_columns(self.network._ties, self.pair_set, variables_in(parts))
        design = replace(self, edges=pd.DataFrame({**further, **self.edges}))
        layout, context = design.evaluated(parts, scope, Learnt(), self.layout)
        check_both_listed(layout.design, design.edges)
        return layout, context.warnings

    def laid_out(self, scope: Mapping[str, Any]) -> GraphDesign:
        """Evaluate the model's own terms again."""
        design = replace(
            self, names=replace(self.names, nodes=with_ids(self.names.nodes, self.factors, scope))
        )
        layout, context = design.evaluated(self.spec.parts, scope, Learnt())
        return replace(design, layout=layout, learnt=context.learnt)

    def evaluated(
        self,
        parts: Sequence[Part],
        scope: Mapping[str, Any],
        learnt: Learnt,
        base: Layout | None = None,
    ) -> tuple[Layout, Context]:
        """Evaluate some terms on this design's nodes."""

        def evaluate(names: Namespace) -> tuple[Layout, Context]:
            variables = dict(base.design.variables if base else {})
            context = Context(
                names, self.response, self.pair_set, self.edges, None, variables, learnt=learnt
            )
            return lay_out(parts, context, self.max_params, base, bool(self.absorbed)), context

        names = replace(self.names, scope=ChainMap(dict(self.others), dict(scope)))
        advice = "Fill them in, or fit the model without those nodes."
        return on_complete_nodes(evaluate, names, "raise", advice)[0]


@dataclass(frozen=True)
class Request:
    """The arguments of `netreg.gglm` that shape the design."""

    spec: FormulaSpec
    family: FamilySpec
    attribute: Hashable | None
    id_column: Hashable | None
    missing: str
    max_params: float
    pairs: Any
    unobserved: Any
    absorb: Any


def build_graph_design(
    request: Request, data: Any, network: Any, scope: Mapping[str, Any]
) -> GraphDesign:
    """Match the rows to the nodes, read the response, and evaluate the terms."""
    spec, rule, absorbed = request.spec, read_rule(request.pairs), absorbed_terms(request.absorb)
    if absorbed and len(spec.parts) > 1:
        raise FormulaError(
            "absorb= does not serve a formula of two parts. Write the effects as terms, or fit "
            'family="poisson" without the |, which allows for zeros.'
        )
    name, graph, others = _graphs(spec, network, scope)
    stage("matching rows to nodes")
    given, blank = without_blank_weights(as_pandas(graph))
    if rule[0] == "listed":
        check_lists_pairs(given, name)
    nodes = align(data, {name: with_two_modes(given, name)}, request.id_column, signed=True)
    nodes = with_ids(nodes, [*factors_of(spec.parts), *absorbed], scope)
    if rule[0] == "listed" and (ties := nodes.networks[name]._ties).unstated:
        # Rows for both directions do not say that their values agree, which is checked later.
        nodes = replace(nodes, networks={name: Network._of(replace(ties, directed=True))})
    stage("evaluating the formula")
    choice = Choice(*rule, read_unobserved(request.unobserved, nodes.labels))
    nodes, choice, lost = with_blanks_unobserved(
        nodes, choice, blank, request.attribute, request.missing
    )
    evaluate = partial(_evaluate, request, choice, absorbed, graph)
    names = Namespace(nodes, ChainMap(others, scope), nodes)  # type: ignore[arg-type]
    (layout, context, factors), names, causes = on_complete_nodes(evaluate, names, request.missing)
    lost += [DataWarning(f"{dropped_nodes(names, causes)}, and all their pairs.")] if causes else []
    # Here even a few ties that are listed once spoil the fit, unless its terms have a direction.
    ties, source = nodes.networks[name]._ties, str(graph) if is_path(graph) else name
    is_moot = context.pair_set.is_listed or bool(context.pair_set.sides)
    general = direction_warnings(ties, source) if nodes.warnings else []
    if is_moot and nodes.warnings:
        general += default_direction_warnings(replace(ties, directed_by_default=True), name)
    others_only = [warning for warning in nodes.warnings if str(warning) not in map(str, general)]
    if not (context.has_directed_term or is_moot):
        context.warnings += direction_warnings(ties, source, 1, "ties")
    warnings = {str(warning): warning for warning in (*lost, *others_only, *context.warnings)}
    kept = (context.response, layout, context.attributes, request.max_params)
    further = (tuple(warnings.values()), factors, context.edges, context.learnt)
    return GraphDesign(spec, replace(names, scope={}), others, *kept, *further)


def _evaluate(
    request: Request, choice: Choice, absorbed: Sequence[str], graph: Any, names: Namespace
) -> tuple[Layout, Context, tuple[AbsorbedFactor, ...]]:
    """Settle which pairs count, and whether they have a direction. Then evaluate the terms."""
    ((name, network),) = names.nodes.networks.items()
    parts, labels = request.spec.parts, names.nodes.labels
    variables = variables_in(parts)
    response, warnings = read_response(
        network, name, request.attribute, request.family, variables, choice.rule == "listed"
    )
    pair_set, doubts = choose_pairs(choice, names, response, Evaluator(names, no_lag), variables)
    response, outside = counted_ties(response, pair_set, labels)
    once = as_undirected(response, pair_set) if network._ties.unstated else None
    pair_set, response = with_sides(pair_set, response)

    def laid_out(
        pair_set: PairSet, response: Response, further: list[NetregWarning]
    ) -> tuple[Layout, Context, tuple[AbsorbedFactor, ...]]:
        before, pair_set = pair_set, without_unobserved(pair_set, choice, names)
        response = counted_ties(response, pair_set, labels, before)[0]
        check_values(response, pair_set, labels, request.family)
        edges = edge_columns(network._ties, pair_set, variables)
        context = Context(names, response, pair_set, edges, graph)
        context.warnings += [*warnings, *doubts, *outside, *further]
        try:
            layout = lay_out(parts, context, request.max_params, None, bool(absorbed))
        except IncompletePairs as gap:
            if request.missing != "drop" or len(gap.source) == pair_set.n_pairs:
                raise
            fewer = pair_set.without(gap.source, gap.target)
            count = counted(len(gap.source), "pair")
            lost = DataWarning(f"Dropped {count} with missing or infinite values in {gap.name}.")
            return laid_out(fewer, counted_ties(response, fewer, labels)[0], [*further, lost])
        check_both_listed(layout.design, edges)
        return layout, context, read_absorbed(absorbed, context)

    if once is not None:
        with suppress(FormulaError, NetworkError):  # as from a term that needs a direction
            return laid_out(*once, [])
    return laid_out(pair_set, response, mutual_warnings(response, network, name))


def variables_in(parts: Sequence[Part]) -> set[str]:
    """Return the names in some terms, and what the dotted ones begin with."""
    return names_in(factors_of(parts))


def factors_of(parts: Sequence[Part]) -> list[str]:
    """Return the factors of some terms."""
    return [factor for part in parts for term in part.terms for factor in term if factor != DOT]


def names_in(factors: Sequence[str]) -> set[str]:
    """Return the same for some expressions."""
    trees = [node for factor in factors for node in ast.walk(parse_expression(factor))]
    pieces = [node.id.split(".") for node in trees if isinstance(node, ast.Name)]
    return {".".join(own[:length]) for own in pieces for length in range(1, len(own) + 1)}


def with_ids(nodes: Aligned, terms: Sequence[str], scope: Mapping[str, Any]) -> Aligned:
    """Copy the table, with its index as a column too, for node.factor(id, '+').

    If nothing else is called id, the terms may call the nodes' labels so.
    """
    table = nodes.table.copy()
    if isinstance(ids := table.index.name, str) and ids not in table.columns:
        table[ids] = table.index
    is_taken = np.ndim(scope.get("id", 0)) > 0 or spelt_in(table, "id") in table.columns
    if not is_taken and "id" in names_in(terms):
        table["id"] = nodes.labels
    return replace(nodes, table=table)


def _graphs(
    spec: FormulaSpec, network: Any, scope: Mapping[str, Any]
) -> tuple[str, Any, dict[str, Any]]:
    """Return the response graph's name, the graph, and the other networks that were passed."""
    left = parse_expression(spec.responses[0]) if len(spec.responses) == 1 else None
    if not isinstance(left, ast.Name):
        raise FormulaError(
            f"Left of the ~ stands the name of one graph, as in \"g ~ node(x, '+')\", but the "
            f'formula is {str(spec)!r}. An attribute of its edges is chosen with response="count".'
        )
    if len(spec.parts) > 2 or spec.options:
        raise FormulaError(
            "A graph GLM takes one formula after a |, and no options there. Pass a link as "
            'link="probit".'
        )
    name = left.id
    if network is None:
        if name not in scope:
            raise NetworkError(
                f"There is no graph called {name!r} where the formula is used. Pass it as "
                "gglm(formula, data, network)."
            )
        return name, scope[name], {}
    graphs = named_networks(network)
    if graphs.get(DEFAULT_NAME) is network:
        return name, network, {}
    if name not in graphs:
        raise NetworkError(
            f"The formula models {name!r}, but the networks given are called {some(graphs)}."
            + suggestion(name, graphs)
        )
    return name, graphs.pop(name), graphs
