"""A fitted graph GLM on other values of its covariates, or on other nodes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from netreg.dyads.design.absorbed import AbsorbedFactor, read_absorbed
from netreg.dyads.design.build import GraphDesign, names_in, variables_in, with_ids
from netreg.dyads.design.context import no_lag
from netreg.dyads.design.edge_columns import Rows, new_columns
from netreg.dyads.design.pair_choice import grouped
from netreg.dyads.design.response import Response
from netreg.dyads.fit_record import FitRecord
from netreg.dyads.pairs import PairSet, distinct, is_among, read_pairs
from netreg.dyads.parameters import define_parameters
from netreg.errors import DataError, NetworkError, some
from netreg.formula.evaluate import Evaluator
from netreg.formula.missing import on_complete_nodes
from netreg.formula.names import Namespace
from netreg.network.alignment import Aligned, as_table, row_labels
from netreg.network.core import Network
from netreg.network.labels import positions_in
from netreg.network.ties import EdgeList, assemble, edge_names
from netreg.numerics.arrays import Array


def for_prediction(
    design: GraphDesign, record: FitRecord, pairs: Any, data: Any, network: Any, scope: Any
) -> tuple[GraphDesign, FitRecord, tuple[Array, Array]]:
    """Return the design and the coefficients with which to predict, and the pairs' ends.

    They are the fit's own, unless there are new data, networks or columns of the pairs.
    """
    fitted, is_new = design, data is not None or network is not None
    if is_new:
        design.check_terms()
        _check_networks(design, network, data)
        design = design if data is None else _on_nodes(design, data, scope)
        design = replace(design, others={**design.others, **(network or {})})
    labels, pair_set = design.names.nodes.labels, design.pair_set
    if pairs is None and pair_set.is_listed and not len(pair_set.listed):
        raise DataError("These are other nodes than the fit's, so pass a table of their pairs too.")
    ends = pair_set.every_pair() if pairs is None else read_pairs(pairs, labels)
    _check_rule(pair_set, *ends, labels)
    if design.edges.shape[1] and pairs is not None:
        rows, given = Rows(pair_set)(*ends), pairs if isinstance(pairs, pd.DataFrame) else None
        table = new_columns(given, design.edges, rows, ends, labels)
        if (rows < 0).any() or not table.equals(
            new_columns(None, design.edges, rows, ends, labels)
        ):
            design, is_new = _on_rows(design, table, *ends), True
    if not is_new or not len(ends[0]):
        return fitted, record, ends
    fitted.check_terms()
    wanted = replace(design, response=Response(*ends, np.ones(len(ends[0])), pair_set.directed))
    layout, context = wanted.evaluated(design.spec.parts, scope, design.learnt.applied())
    if layout.dummies.shape[1] != len(record.separation.values):
        raise DataError("A variable is of another kind than in the fit. Convert it.")
    new = read_absorbed([factor.name for factor in design.absorbed], context)
    absorbed = tuple(map(_recoded, new, design.absorbed))
    parameters = define_parameters(layout, record.separation)
    coefficients = parameters.to_columns @ parameters.theta_of(record.params) + layout.offset
    design = replace(design, layout=layout, absorbed=absorbed)
    return design, replace(record, coefficients=coefficients), ends


def _check_rule(pair_set: PairSet, source: Array, target: Array, labels: pd.Index) -> None:
    if (outside := ~pair_set.follows_rule(source, target)).any():
        pairs = ", ".join(edge_names(source[outside], target[outside], labels))
        raise DataError(
            f"The model is for pairs {pair_set.rule} the levels of {pair_set.by or 'the mode'}, "
            f"and says nothing of {pairs}. Leave those out."
        )


def _with_pairs(design: GraphDesign, pair_set: PairSet, **fields: Any) -> GraphDesign:
    layout = replace(design.layout, design=replace(design.layout.design, pair_set=pair_set))
    return replace(design, layout=layout, **fields)


def _on_nodes(design: GraphDesign, data: Any, scope: Any) -> GraphDesign:
    """The fit's own nodes keep their pairs and their ties. Other nodes have no ties."""
    names, table = design.names, as_table(data)
    given, id_column, labels = names.given, names.given.id_column, _labels_of(table, design)
    order = positions_in(labels, given.labels)
    if len(labels) == len(order) and order.min() >= 0:
        given = with_ids(replace(given, table=table.iloc[order]), design.factors, scope)
        nodes = replace(names.nodes, table=given.table.iloc[names.positions])
        names, pair_set = replace(names, nodes=nodes, given=given), design.pair_set
        if pair_set.by and names_in([pair_set.by]) & {*table.columns}:
            plain = PairSet(pair_set.n_nodes, pair_set.directed)
            unobserved = pair_set.ends(pair_set.unobserved)
            pair_set = _regrouped(plain, pair_set, names, nodes.labels).without(*unobserved)
        return _with_pairs(design, pair_set, names=names)
    old, none = design.pair_set, np.zeros(0, int)
    statistics = [name for state in design.learnt.states.values() for name in state.statistics]
    if statistics or any("1:" in factor.name for factor in design.absorbed):
        raise DataError(
            f"{some(statistics) or '1:n'} is known for the fit's own nodes alone. Pass those, or "
            "refit with a column of the data in its place."
        )
    ties = assemble(EdgeList(none, none, labels, old.directed), allow_empty=True)
    nodes = Aligned(table, labels, {design.name: Network._of(ties)}, id_column)
    nodes = with_ids(nodes, design.factors, scope)
    names, pair_set = Namespace(nodes, {}, nodes), PairSet(len(labels), old.directed, old.rule)
    if old.is_grouped:
        pair_set = _regrouped(pair_set, old, names, design.names.nodes.labels)
    response = Response(none, none, np.zeros(0), old.directed)
    return _with_pairs(
        design, pair_set, names=names, response=response, edges=design.edges[:0], others={}
    )


def _regrouped(pair_set: PairSet, old: PairSet, names: Namespace, fitted: pd.Index) -> PairSet:
    if not old.by:
        if (places := positions_in(fitted, names.nodes.labels)).min() < 0:
            raise DataError(
                "The graph declared the modes, so those of new nodes are not known. Put them in a "
                'column, and refit with pairs="between(mode)".'
            )
        return replace(pair_set, groups=old.groups[places], sides=old.sides)
    pair_set = on_complete_nodes(
        lambda own: grouped(pair_set, old.rule, old.by, Evaluator(own, no_lag)), names, "raise"
    )[0]
    if not old.sides:
        return replace(pair_set, sides=())
    if sorted(pair_set.sides) != sorted(old.sides):
        raise DataError(f"{old.by} must have the two levels of the fit: {some(old.sides)}.")
    groups = pair_set.groups if pair_set.sides == old.sides else 1 - pair_set.groups
    return replace(pair_set, groups=groups, sides=old.sides)


def _check_networks(design: GraphDesign, network: Any, data: Any) -> None:
    if network is None:
        return
    known = variables_in(design.spec.parts) - {*design.edges}
    if not isinstance(network, Mapping) or issparse(network) or not network.keys() <= known:
        raise NetworkError(
            "network= takes a dict of the networks or matrices that edge() reads, under their "
            'names in the formula, as in {"distance": new}. New columns of an edge table go into '
            "the table of pairs."
        )
    arrays = [name for name, m in network.items() if isinstance(m, np.ndarray) or issparse(m)]
    if arrays and data is not None:
        labels, fitted = _labels_of(as_table(data), design), design.names.given.labels
        if not labels.equals(fitted) and len(labels) == len(fitted) and labels.isin(fitted).all():
            raise NetworkError(
                f"{some(arrays)} has no labels, and the data are the fit's nodes in another order. "
                "Pass a DataFrame with the ids on both axes."
            )


def _labels_of(table: pd.DataFrame, design: GraphDesign) -> pd.Index:
    id_column = design.names.given.id_column
    has_ids = id_column in table.columns or id_column in table.index.names
    return row_labels(table, id_column if has_ids else None)


def _on_rows(design: GraphDesign, table: pd.DataFrame, source: Array, target: Array) -> GraphDesign:
    """List the pairs to be predicted, with their columns. The ties stay, for a conditional mean."""
    pair_set, labels = design.pair_set, design.names.nodes.labels
    codes = pair_set.codes(source, target)
    rows = table.set_axis(codes)[~table.assign(**{" pair": codes}).duplicated().to_numpy()]
    if (again := rows.index[rows.index.duplicated()]).size:
        pairs = ", ".join(edge_names(*pair_set.ends(again.to_numpy()), labels))
        raise DataError(f"{pairs} have several rows that differ. Predict one scenario at a time.")
    kept = ~is_among(pair_set.listed, distinct(codes))
    rows = pd.concat([rows, design.edges.set_axis(pair_set.listed)[kept]]) if kept.any() else rows
    rows = rows.sort_index()
    pair_set = replace(pair_set, listed=rows.index.to_numpy())
    return _with_pairs(design, pair_set, edges=rows.reset_index(drop=True))


def _recoded(new: AbsorbedFactor, fitted: AbsorbedFactor) -> AbsorbedFactor:
    places = positions_in(fitted.levels, new.levels)
    if (places < 0).any():
        raise DataError(
            f"The fit has no effect for some levels of {fitted.name}: "
            f"{some(new.levels[places < 0])}. Leave those nodes out, or refit with them."
        )
    return replace(fitted, codes=np.where(new.codes < 0, -1, places[new.codes]))
