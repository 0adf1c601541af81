"""The covariate class composition graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.product_terms import PairDesign
from netreg.dyads.design.response import Response
from netreg.dyads.pairs import pairs_among
from netreg.dyads.pooling.listed import Listed
from netreg.dyads.pooling.pair_sum import pool_pairs
from netreg.dyads.pooling.points import number_rows, representatives
from netreg.errors import EstimationError, counted, some

MAX_ROWS = 10**7


@dataclass(frozen=True, repr=False, eq=False)
class Composition:
    """The nodes pooled by their attributes, and the pairs between each two such classes.

    Attributes
    ----------
    classes : DataFrame, indexed by class
        The value of each attribute that the formula uses, and ``n_nodes``.
    pairs : DataFrame
        A row for each two classes, ``source`` and ``target``, that hold a pair of nodes:
        ``n_pairs``, ``n_ties`` and the sum of the ``response``.
    membership : Series
        The class of each node.
    directed : bool
    graph : igraph.Graph
        A vertex for each row of `classes` and an edge for each row of `pairs`, with their columns.
    """

    classes: pd.DataFrame
    pairs: pd.DataFrame
    membership: pd.Series
    directed: bool

    @cached_property
    def graph(self) -> Any:
        import igraph

        ends, sums = self.pairs[["source", "target"]], self.pairs.iloc[:, 2:]
        attributes = {
            "vertex_attrs": self.classes.to_dict("list"),
            "edge_attrs": sums.to_dict("list"),
        }
        return igraph.Graph(len(self.classes), ends.to_numpy(), self.directed, **attributes)

    def __repr__(self) -> str:
        return (
            f"<Composition: {counted(len(self.membership), 'node')} in {len(self.classes):,} "
            f"classes, with {len(self.pairs):,} pairs of classes>"
        )


def compose(
    attributes: Mapping[str, pd.Series], design: PairDesign, ties: Response, labels: pd.Index
) -> Composition:
    """Pool the nodes that agree in all attributes, and in any groups that choose the pairs."""
    if (pair_set := design.pair_set).is_grouped:
        groups = (
            np.array(pair_set.sides, object)[pair_set.groups] if pair_set.sides else pair_set.groups
        )
        attributes = {f"{pair_set.rule}({pair_set.by})": pd.Series(groups), **attributes}
    codes = (pd.factorize(column, sort=True)[0] for column in attributes.values())
    member, directed = number_rows(codes, np.zeros(len(labels), np.intp)), design.directed
    sizes = np.bincount(member)
    k = len(sizes)
    if pairs_among(k, directed) > MAX_ROWS:
        raise EstimationError(
            f"{some(attributes)} split the nodes into {k:,} classes, whose "
            f"{pairs_among(k, directed):,} pairs pass the limit of {MAX_ROWS:,} rows. Round or bin "
            "the numbers."
        )
    first = representatives(member)
    values = {
        name: column.iloc[first].reset_index(drop=True) for name, column in attributes.items()
    }
    if "n_nodes" in values:
        values["`n_nodes`"] = values.pop("n_nodes")
    classes = pd.DataFrame(values | {"n_nodes": sizes}).rename_axis("class")
    source, target, n_pairs = pair_set.pooled(member)
    listed = Listed(design, ties.source, ties.target, ties.values)
    tied_source, tied_target, counts, totals = pool_pairs(listed, member)
    rows = np.searchsorted(source * k + target, tied_source * k + tied_target)
    n_ties, response = np.zeros(len(source), np.int64), np.zeros(len(source))
    n_ties[rows], response[rows] = counts, totals
    columns = {"n_pairs": n_pairs, "n_ties": n_ties, "response": response}
    pairs = pd.DataFrame({"source": source, "target": target} | columns)
    membership = pd.Series(member, labels, name="class")
    return Composition(classes, pairs, membership, directed)
