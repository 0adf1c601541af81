"""What the terms of a formula read: the nodes' values, the caller's functions, other networks."""

import ast
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from netreg.dyads.design.response import Response
from netreg.errors import (
    DataError,
    FormulaError,
    InferenceWarning,
    NetregWarning,
    collected_warnings,
)
from netreg.formula.columns import as_categories
from netreg.formula.encode import Levels, levels_of
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, sole_argument, unparse
from netreg.formula.internals import is_marked_categorical, spans_intercept, unwrapped
from netreg.formula.names import Namespace
from netreg.network.statistics import STATISTICS
from netreg.numerics.arrays import Array

AS_FACTOR = ("C", "factor", "as.factor")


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
            "them, since pairs without an edge have none."
        )


@dataclass
class Context:
    """Evaluates the arguments of terms, and collects what they turn out to need.

    Attributes
    ----------
    graph : object
        The response network as the user passed it.
    variables : dict
        What the product terms read, by key.
    attributes : dict
        The same as the user wrote and knows them, which define the covariate classes.
    """

    names: Namespace
    response: Response
    graph: Any = None
    variables: dict[str, Array] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    warnings: list[NetregWarning] = field(default_factory=list)
    has_directed_term: bool = False
    beside_intercept: bool = False

    def __post_init__(self) -> None:
        whole = _Whole(*(getattr(self.names, f.name) for f in fields(self.names)))
        self._nodes, self._whole = Evaluator(self.names, _no_lag), Evaluator(whole, _no_lag)
        self._columns: dict[str, Any] = {}

    def anything(self, tree: ast.expr) -> Any:
        """Evaluate an argument that is not a variable of the nodes."""
        return self._whole.raw(tree)

    def column(self, tree: ast.expr) -> Any:
        """Evaluate a variable of the nodes, of any type, once however often it is named."""
        if (name := unparse(tree)) in self._columns:
            return self._columns[name]
        value = self._columns[name] = self._nodes.per_node(tree)
        self._check_exogenous(tree)
        if np.ndim(data := unwrapped(value)) == 1:
            self.attributes[name] = pd.Series(data).reset_index(drop=True)
        else:
            table = pd.DataFrame(data).reset_index(drop=True)
            self.attributes.update({f"{name}[{label}]": table[label] for label in table})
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
                as_categories(column, unparse(tree), self.names.nodes.labels)
        return is_text

    def numbers(self, tree: ast.expr, added: bool = False) -> dict[str, str]:
        """Return the key of each column of a numeric variable, by the suffix of its name.

        `added` says that the term is a sum over the ends, beside an intercept.
        """
        value, name = self._nodes.as_factor(self.column(tree), tree), unparse(tree)
        if spans_intercept(value) and added:  # the whole basis would be aliased with the intercept
            value = unwrapped(value).iloc[:, 1:]
        columns = {f"[{k}]": v for k, v in value.items()} if value.ndim == 2 else {"": value}
        return {end: self.add(name + end, column.to_numpy()) for end, column in columns.items()}

    def levels(self, tree: ast.expr) -> tuple[str, Levels]:
        """Return the key of a factor's codes, and the factor."""
        value, name = self.column(tree), unparse(tree)
        if isinstance(value, dict) or np.ndim(value) != 1:
            raise DataError(f"The factor {name} must be one column, with a level for each node.")
        plain = called_name(tree) in AS_FACTOR and sole_argument(tree) is not None
        levels = levels_of(unwrapped(value) if plain else value, name)
        if len(levels.labels) < 2:
            raise DataError(f"The factor {name} has a single level. Remove it from the formula.")
        return self.add(f"levels of {name}", levels.codes), levels

    def add(self, key: str, values: Array) -> str:
        """Keep a variable, and return its key."""
        while key in self.variables and not np.array_equal(self.variables[key], values):
            key += "'"
        self.variables[key] = values
        return key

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


def _no_lag(name: str) -> NoReturn:
    raise FormulaError(
        f"{name}(...) is a lag over the ties that are to be explained, which would make the pairs "
        "dependent. Use attributes of the nodes."
    )
