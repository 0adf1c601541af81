"""What the terms of a formula read: the nodes' values, the caller's functions, other networks."""

import ast
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from netreg.dyads.design.edge_columns import IncompletePairs, Rows, names_of_rows
from netreg.dyads.design.pair_choice import AS_FACTOR
from netreg.dyads.design.response import Response
from netreg.dyads.pairs import GROUPS, PairSet
from netreg.errors import (
    DataError,
    FormulaError,
    InferenceWarning,
    NetregWarning,
    collected_warnings,
    some,
)
from netreg.formula.columns import as_categories
from netreg.formula.encode import Levels, levels_of
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, sole_argument, unparse
from netreg.formula.internals import is_marked_categorical, spans_intercept, unwrapped
from netreg.formula.names import Namespace
from netreg.formula.transform_state import TransformState
from netreg.formula.values import Incomplete, located
from netreg.network.statistics import STATISTICS
from netreg.numerics.arrays import Array

UNDIRECTED = "The graph is undirected"
_EDGES = -1  # the key of the edge table, beside those of the two modes


class _Whole(Namespace):
    """Hands over a variable of the caller's as it is, since a matrix is no column."""

    def value(self, name: str, *recode: Any) -> Any:  # type: ignore[override]
        return self.scope[name] if name in self.scope else super().value(name, *recode)

    def _from_caller(self, value: Any, name: str) -> Any:
        return value

    def unknown(self, name: str) -> FormulaError:
        return FormulaError(
            f"{name!r} is not a variable of yours. A function, a second network or a matrix must "
            "be defined where the formula is used. An attribute of the edges cannot explain "
            "them, since pairs without an edge have none; if the edge table lists those pairs too, "
            'pass pairs="listed".'
        )


@dataclass
class Learnt:
    """What the terms have learnt from the data of a fit, and apply to other data unchanged.

    The keys begin with the mode on which a variable was evaluated, or None for all nodes.
    """

    states: dict[int | None, TransformState] = field(default_factory=dict)
    levels: dict[tuple[int | None, str], Levels] = field(default_factory=dict)
    is_applied: bool = False

    def applied(self) -> "Learnt":
        """Return a copy with which to evaluate new data."""
        return Learnt({k: state.applied() for k, state in self.states.items()}, self.levels, True)


@dataclass
class Context:
    """Evaluates the arguments of terms, and collects what they turn out to need.

    Attributes
    ----------
    edges : DataFrame
        Under ``pairs="listed"``, the columns of the edge table that the formula names.
    graph : object
        The response network as the user passed it.
    variables : dict
        What the product terms read, by key.
    attributes : dict
        The same as the user wrote and knows them, which define the covariate classes.
    symmetry : str
        Why the term at hand must be the same in both directions, if it must.
    """

    names: Namespace
    response: Response
    pair_set: PairSet
    edges: pd.DataFrame
    graph: Any = None
    variables: dict[str, Array] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    warnings: list[NetregWarning] = field(default_factory=list)
    has_directed_term: bool = False
    beside_intercept: bool = False
    has_intercept: bool = False
    symmetry: str = ""
    learnt: Learnt = field(default_factory=Learnt)

    def __post_init__(self) -> None:
        whole = _Whole(*(getattr(self.names, f.name) for f in fields(self.names)))
        self._whole, self.rows = Evaluator(whole, no_lag), Rows(self.pair_set)
        self._evaluators: dict[int | None, Evaluator] = {}
        self._columns: dict[tuple[int | None, str], Any] = {}
        self._mode: int | None = None
        self.symmetry = "" if self.pair_set.directed else UNDIRECTED
        if self.pair_set.is_grouped:  # first, so that the points come sorted by it
            self.variables = {GROUPS: self.pair_set.groups} | self.variables

    @property
    def evaluator(self) -> Evaluator:
        """That for the nodes of the mode at hand."""
        if (mode := self._mode) not in self._evaluators:
            names, labels = self.names, self.names.nodes.labels
            if mode == _EDGES:
                names = names_of_rows(self.edges, self.pair_set, labels, names.scope)
            elif mode is not None:
                names = names.take(self._nodes)
            state = self.learnt.states.setdefault(mode, TransformState())
            self._evaluators[mode] = Evaluator(names, no_lag, state)
        return self._evaluators[mode]

    @contextmanager
    def at_end(self, name: str, end: int | None, x: ast.expr) -> Iterator[None]:
        """Evaluate for the sender (0) or the receiver (1). In two modes, those are their nodes."""
        if end is not None and self.symmetry and not self.pair_set.sides:
            is_factor = self.is_factor(x) or called_name(x) in AS_FACTOR
            raise FormulaError(
                f"{name} needs a directed graph, and this one is undirected. Write "
                f"{'node.factor' if is_factor else 'node'}({unparse(x)}, '+')."
                if self.symmetry == UNDIRECTED
                else f"{self.symmetry}, and {name} is not. Use a term such as "
                f"{'node.factor' if is_factor else 'node'}({unparse(x)}, '+')."
            )
        self.has_directed_term |= end is not None
        self._mode = end if self.pair_set.sides else None
        try:
            with located(self.names.positions[self._nodes]):
                yield
        finally:
            self._mode = None

    @contextmanager
    def on_edges(self) -> Iterator[None]:
        """Evaluate on the rows of the edge table."""
        self._mode = _EDGES
        try:
            yield
        except Incomplete as gap:
            ends = self.pair_set.ends(self.pair_set.listed[gap.rows])
            raise IncompletePairs(gap.name, *ends, self.names.nodes.labels) from None
        finally:
            self._mode = None

    def spread(self, values: Array, other: Any = None) -> Array:
        """Give the nodes of the other mode a value too: the first one, unless another is named."""
        if self._mode in (None, _EDGES):
            return values
        filled = np.full(self.pair_set.n_nodes, values[0] if other is None else other)
        filled[self._nodes] = values
        return filled

    def anything(self, tree: ast.expr) -> Any:
        """Evaluate an argument that is not a variable of the nodes."""
        return self._whole.raw(tree)

    def column(self, tree: ast.expr) -> Any:
        """Evaluate a variable of the nodes, of any type, once however often it is named."""
        if (key := (self._mode, name := unparse(tree))) in self._columns:
            return self._columns[key]
        value = self._columns[key] = self.evaluator.per_node(tree)
        if self._mode == _EDGES:
            return value
        self._check_exogenous(tree)
        if np.ndim(data := unwrapped(value)) == 1:
            self._keep(name, pd.Series(data))
        else:
            for label, column in pd.DataFrame(data).items():
                self._keep(f"{name}[{label}]", column)
        return value

    def is_factor(self, tree: ast.expr) -> bool:
        """Say whether a variable holds levels. Numbers that were read as text are an error."""
        if is_marked_categorical(value := self.column(tree)):
            return True
        if isinstance(value, dict) or np.ndim(value) != 1:
            return False
        column = pd.Series(unwrapped(value)).reset_index(drop=True).infer_objects()
        if is_text := column.dtype.kind in "OUS":
            with collected_warnings():  # a term that is made for factors means one
                labels = column.index if self._mode == _EDGES else self._labels
                as_categories(column, unparse(tree), labels)
        return is_text

    def numbers(self, tree: ast.expr, added: bool = False) -> dict[str, str]:
        """Return the key of each column of a numeric variable, by the suffix of its name."""
        name, columns = unparse(tree), self.number_columns(tree, added)
        return {end: self.add(name + end, self.spread(values)) for end, values in columns.items()}

    def number_columns(self, tree: ast.expr, added: bool) -> dict[str, Array]:
        """Return the columns themselves.

        `added` says that the term is a sum over the ends, beside an intercept.
        """
        value = self.evaluator.as_factor(self.column(tree), tree)
        if spans_intercept(value) and added:  # the whole basis would be aliased with the intercept
            value = unwrapped(value).iloc[:, 1:]
        columns = {f"[{k}]": v for k, v in value.items()} if value.ndim == 2 else {"": value}
        return {end: column.to_numpy() for end, column in columns.items()}

    def levels(self, tree: ast.expr, any_level: bool = False) -> tuple[str, Levels]:
        """Return the key of a factor's codes, and the factor."""
        levels = self.factor(tree, any_level)
        return self.add(f"levels of {unparse(tree)}", self.spread(levels.codes)), levels

    def factor(self, tree: ast.expr, any_level: bool = False) -> Levels:
        """Number a factor's levels. New data have those of the fit, unless any will do."""
        value, name = self.column(tree), unparse(tree)
        if isinstance(value, dict) or np.ndim(value) != 1:
            raise DataError(f"The factor {name} must be one column, with a level for each node.")
        plain = called_name(tree) in AS_FACTOR and sole_argument(tree) is not None
        levels = levels_of(unwrapped(value) if plain else value, name)
        if self.learnt.is_applied:
            return (
                levels
                if any_level
                else _recoded(levels, self.learnt.levels[self._mode, name], name)
            )
        if len(levels.labels) < 2:
            raise DataError(f"The factor {name} has a single level. Remove it from the formula.")
        self.learnt.levels[self._mode, name] = levels
        return levels

    def add(self, key: str, values: Array) -> str:
        """Keep a variable, and return its key."""
        while key in self.variables and not np.array_equal(self.variables[key], values):
            key += "'"
        self.variables[key] = values
        return key

    @property
    def _nodes(self) -> Any:
        return (
            slice(None)
            if self._mode is None
            else np.flatnonzero(self.pair_set.groups == self._mode)
        )

    @property
    def _labels(self) -> pd.Index:
        return self.names.nodes.labels[self._nodes]

    def _keep(self, name: Hashable, column: pd.Series) -> None:
        everyone = pd.RangeIndex(self.pair_set.n_nodes)
        column = column.set_axis(everyone[self._nodes]).reindex(everyone)
        earlier = self.attributes.get(str(name))
        if earlier is not None and self._mode is not None:
            column = earlier.astype(object).fillna(column.astype(object)).infer_objects()
        self.attributes[str(name)] = column

    def _check_exogenous(self, tree: ast.expr) -> None:
        (graph,) = self.names.nodes.networks
        for name in {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}:
            if name.removeprefix(f"{graph}.") in STATISTICS and not self.names.is_own(name):
                self.warnings.append(
                    InferenceWarning(
                        f"{name} is computed from the ties that it is to explain, so its "
                        "coefficient is biased and the tests are invalid. For differences in "
                        "degree, use node.factor(1:n, '+')."
                    )
                )


def _recoded(new: Levels, fitted: Levels, name: str) -> Levels:
    """A whole number may have become a float in the new data."""
    known = pd.Index(fitted.labels)
    places = known.get_indexer(new.labels)
    for spelling in (
        [label.removesuffix(".0") for label in new.labels],
        [f"{label}.0" for label in new.labels],
    ):
        places = np.where(places < 0, known.get_indexer(spelling), places)
    if (unseen := places < 0).any():
        raise DataError(
            f"The factor {name} has levels that the fit has not seen: "
            f"{some(pd.Index(new.labels)[unseen])}. Recode them as one of {some(known, 10)}, or "
            "refit."
        )
    return replace(fitted, codes=places[new.codes])


def no_lag(name: str) -> NoReturn:
    raise FormulaError(
        f"{name}(...) is a lag over the ties that are to be explained, which would make the pairs "
        "dependent. Use attributes of the nodes."
    )
