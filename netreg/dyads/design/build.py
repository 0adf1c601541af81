"""From a spec, a node table and a graph to everything that a graph GLM is fitted to."""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from netreg.dyads.design.context import Context
from netreg.dyads.design.layout import Layout, lay_out
from netreg.dyads.design.response import (
    Response,
    is_mutual,
    mutual_warnings,
    read_response,
    undirected,
)
from netreg.dyads.families.table import FamilySpec
from netreg.errors import DataWarning, FormulaError, NetregWarning, NetworkError, some, suggestion
from netreg.files.paths import is_path
from netreg.formula.expression import parse_expression
from netreg.formula.missing import dropped_nodes, on_complete_nodes
from netreg.formula.names import Namespace, table_wanted
from netreg.formula.spec import FormulaSpec, Part
from netreg.network.alignment import DEFAULT_NAME, Aligned, align, named_networks
from netreg.network.core import Network
from netreg.network.direction import direction_warnings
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
    """

    spec: FormulaSpec
    names: Namespace
    others: Mapping[str, Any]
    response: Response
    layout: Layout
    attributes: Mapping[str, pd.Series]
    max_params: float
    warnings: tuple[NetregWarning, ...]

    @property
    def name(self) -> str:
        """What the formula calls the graph."""
        return next(iter(self.names.nodes.networks))

    @property
    def network(self) -> Network:
        return self.names.nodes.networks[self.name]

    def check_terms(self) -> None:
        """Refuse a design that has come from a file, where only the predictors are kept."""
        if not self.layout.blocks:
            raise table_wanted()

    def extended(
        self, parts: Sequence[Part], scope: Mapping[str, Any]
    ) -> tuple[Layout, list[NetregWarning]]:
        """Lay out further terms after the model's own."""
        self.check_terms()
        return self._evaluated(parts, scope, self.layout)

    def laid_out(self, scope: Mapping[str, Any]) -> GraphDesign:
        """Evaluate the model's own terms again."""
        names = replace(self.names, nodes=_with_ids(self.names.nodes))
        design = replace(self, names=names)
        return replace(design, layout=design._evaluated(self.spec.parts, scope, None)[0])

    def _evaluated(
        self, parts: Sequence[Part], scope: Mapping[str, Any], base: Layout | None
    ) -> tuple[Layout, list[NetregWarning]]:
        def evaluate(names: Namespace) -> tuple[Layout, list[NetregWarning]]:
            context = Context(
                names, self.response, None, dict(base.design.variables if base else {})
            )
            return lay_out(parts, context, self.max_params, base), context.warnings

        names = replace(self.names, scope=ChainMap(dict(self.others), dict(scope)))
        advice = "Fill them in, or fit the model without those nodes."
        return on_complete_nodes(evaluate, names, "raise", advice)[0]


def build_graph_design(
    spec: FormulaSpec,
    data: Any,
    network: Any,
    scope: Mapping[str, Any],
    family_spec: FamilySpec,
    attribute: Hashable | None,
    id_column: Hashable | None,
    missing: str,
    max_params: float,
) -> GraphDesign:
    """Match the rows to the nodes, read the response, and evaluate the terms."""
    name, graph, others = _graphs(spec, network, scope)
    stage("matching rows to nodes")
    nodes = _with_ids(align(data, {name: graph}, id_column, signed=True))
    stage("evaluating the formula")

    def evaluate(names: Namespace) -> tuple[Layout, Context]:
        network = names.nodes.networks[name]
        response, warnings = read_response(network, name, attribute, family_spec)
        if network._ties.unstated and is_mutual(response, network.n_nodes):
            with suppress(FormulaError, NetworkError):  # as from a term that needs a direction
                return laid_out(names, undirected(response), warnings)
        return laid_out(names, response, warnings + mutual_warnings(response, network, name))

    def laid_out(names: Namespace, response: Response, warnings: Any) -> tuple[Layout, Context]:
        context = Context(names, response, graph, warnings=list(warnings))
        return lay_out(spec.parts, context, max_params), context

    names = Namespace(nodes, ChainMap(others, scope), nodes)  # type: ignore[arg-type]
    (layout, context), names, causes = on_complete_nodes(evaluate, names, missing)
    lost = [DataWarning(f"{dropped_nodes(names, causes)}, and all their pairs.")] if causes else []
    # Here even a few ties that are listed once spoil the fit, unless its terms have a direction.
    ties, source = nodes.networks[name]._ties, str(graph) if is_path(graph) else name
    general = list(map(str, direction_warnings(ties, source)))
    others_only = [warning for warning in nodes.warnings if str(warning) not in general]
    if not context.has_directed_term:
        context.warnings += direction_warnings(ties, source, 1, "ties")
    warnings = {str(warning): warning for warning in (*lost, *others_only, *context.warnings)}
    kept = (context.response, layout, context.attributes, max_params, tuple(warnings.values()))
    return GraphDesign(spec, replace(names, scope={}), others, *kept)


def _with_ids(nodes: Aligned) -> Aligned:
    """Copy the table, with its index as a column too, for node.factor(id, '+')."""
    table = nodes.table.copy()
    if isinstance(ids := table.index.name, str) and ids not in table.columns:
        table[ids] = table.index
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
