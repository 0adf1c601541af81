"""From one factor's syntax tree to its values."""

import ast
import copy
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, FormulaError, NetregError, NetregWarning, warn
from netreg.formula import encode, internals
from netreg.formula.expression import called_name, range_ends, sole_argument, unparse
from netreg.formula.functions import guarded
from netreg.formula.internals import is_marked_categorical, like, unwrapped
from netreg.formula.names import Namespace, is_code
from netreg.formula.row_dependence import mixes_rows
from netreg.formula.time_lags import earlier_rows, has_past, periods_of, steps_in, time_lag
from netreg.formula.transform_state import TransformState
from netreg.formula.values import Incomplete, as_categories, as_number, check_complete, located
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix

# As in R, a sum of truth values counts them, and a product or power of integers cannot overflow.
_CAST_TO_FLOAT: dict[type, str] = {
    **dict.fromkeys([ast.Add, ast.Sub, ast.USub, ast.Div], "b"),
    **dict.fromkeys([ast.Mult, ast.Pow], "biu"),
}

_MIXES_ROWS = (
    "{} depends on the other rows of the data, and was computed anew from these. To keep its "
    "fitted meaning, use scale(), poly() or fixed cut points, or make it a column."
)


class Evaluator:
    """Evaluates factors on the nodes of a namespace.

    Parameters
    ----------
    weights : callable
        Gives a network's weight matrix by its name. A panel needs `NetworkWeights`.
    state : TransformState, optional
        That of a fit, or of another evaluator.

    Attributes
    ----------
    unlagged : dict
        The (n, m) columns that each lag was taken of, by its text.
    """

    def __init__(
        self,
        names: Namespace,
        weights: Callable[[str], WeightMatrix],
        state: TransformState | None = None,
    ) -> None:
        self.state = TransformState() if state is None else state
        self.unlagged: dict[str, Array] = {}
        self._names, self._weights = names, weights
        self._labels = names.nodes.labels
        self._values: dict[str, Any] = {}

    def factor(self, tree: ast.expr, use: str = "") -> Any:
        """Return one complete value for each node: floats, a table of floats, or categories.

        The levels are remembered for each `use`, since on a crawl a lag sees more of them.
        """
        state, key = self.state, use or unparse(tree)
        with self._blaming(tree):
            value = self.raw(tree)
            if state.fitted and key in state.levels:
                data = self._complete(value, tree)
                return like(value, state.as_levels(key, data, unparse(tree), self._labels))
            value = self.as_factor(value, tree)
        if encode.is_categorical(value):
            state.levels[key] = encode.categories(value)
        return value

    def per_node(self, tree: ast.expr) -> Any:
        """Return one complete value for each node, of the type that it has."""
        with self._blaming(tree):
            value = self.raw(tree)
            self._complete(value, tree)
            return value

    def numbers(self, tree: ast.expr, role: str) -> Array:
        """Return a factor that must be a single numeric column, shape (n,)."""
        value = self.factor(tree)
        if encode.is_categorical(value) or np.ndim(value) != 1:
            raise DataError(
                f"The {role} {unparse(tree)} must be one numeric column, not text, a factor or "
                "a matrix. Convert it to numbers."
            )
        return np.asarray(value)

    def variables(self, tree: ast.expr) -> set[str]:
        """Return the names in a tree that hold a value for each node."""
        called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        found = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and (id(node) not in called or "." in node.id):
                root = self._names.root(node.id)
                try:
                    if isinstance(self._value(root), pd.Series):
                        found.add(root)
                except Incomplete:  # whoever reads its values will hear of that
                    found.add(root)
        return found

    def define(self, name: str, value: pd.Series | pd.DataFrame) -> None:
        """Let a name stand for some columns."""
        self._values[name] = value

    def _value(self, name: str) -> Any:
        if name not in self._values:
            find = partial(self.state.variable, name, self._names)
            self._values[name] = self.state.constant(name, find)
        return self._values[name]

    def raw(self, tree: ast.expr) -> Any:
        """Return the value of an expression, unchecked."""
        environment: dict[str, Any] = {}
        code = ast.unparse(self._bound(copy.deepcopy(tree), environment))
        try:
            with np.errstate(all="ignore"):
                value = internals.evaluate(code, environment)
                if self.state.fitted and mixes_rows(code, environment, value, len(self._labels)):
                    warn(DataWarning(_MIXES_ROWS.format(unparse(tree))))
                return value
        except (NetregError, NetregWarning):
            raise
        except Exception as error:
            raise FormulaError(
                f"{unparse(tree)} could not be evaluated ({type(error).__name__}: {error}). "
                "Check the types of its variables, or compute it as a column of the data."
            ) from error

    def _bound(self, node: Any, environment: dict[str, Any], called: bool = False) -> Any:
        """Replace each name and each lag by a placeholder, whose value goes to `environment`."""

        def bind(value: Any) -> ast.Name:
            environment[key := f"_bound{len(environment)}"] = value
            return ast.Name(key)

        if isinstance(node, ast.Name):
            if called:
                return bind(guarded(self.state.function(node.id, self._names)))
            return bind(self._value(node.id))
        if (ends := range_ends(node)) is not None:
            return bind(self._names.sequence(*map(self._range_end, ends)))
        if called_name(node) in self._names.nodes.networks:
            return bind(self._lag(node))
        if (found := time_lag(node, self._names.nodes)) is not None:
            return bind(self._earlier(node, *found))
        call = unparse(node) if isinstance(node, ast.Call) else ""
        compared = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        checks = [
            partial(_comparable, name=unparse(side), n=len(self._labels)) for side in compared
        ]
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                child[:] = [
                    self._bound(c, environment) if isinstance(c, ast.AST) else c for c in child
                ]
            elif isinstance(child, ast.AST):
                setattr(node, field, self._bound(child, environment, field == "func"))
        if checks:
            sides = zip(checks, [node.left, *node.comparators], strict=True)
            node.left, *node.comparators = (ast.Call(bind(f), [side], []) for f, side in sides)
        if kinds := _CAST_TO_FLOAT.get(type(getattr(node, "op", None))):
            cast = bind(partial(as_number, kinds=kinds))
            for field in {"left", "right", "operand"} & set(node._fields):
                setattr(node, field, ast.Call(cast, [getattr(node, field)], []))
        if not call:
            return node
        function = environment.get(getattr(node.func, "id", ""))
        if stateful := internals.with_state(function, self.state.transforms, call):
            node.func = bind(stateful)
        return ast.Call(bind(partial(self.state.summary, call, len(self._labels))), [node], [])

    def _range_end(self, tree: ast.expr) -> Any:
        """In 1:n, an n that the user has not defined is the number of nodes."""
        if isinstance(tree, ast.Name) and tree.id == "n" and not self._names.is_own("n"):
            return len(self._names.given.labels)
        return self.raw(tree)

    def _lag(self, call: ast.Call) -> Any:
        """Lag numbers as they are. Encode a factor first, without its baseline, and lag that."""
        network, argument = called_name(call), sole_argument(call)
        if network is None or argument is None:
            raise FormulaError(
                f"{unparse(call)}: a lag takes one variable. Write {network}(a) + {network}(b)."
            )
        value, w = self.factor(argument, f"inside {unparse(call)}"), self._weights(network)
        if steps := steps_in([argument], self._names.nodes):
            assert isinstance(self._weights, NetworkWeights)
            w = self._weights.among(network, has_past(self._names, steps))
        if encode.is_categorical(value):
            value = encode.contrast_columns(value, unparse(argument))
        self.unlagged[unparse(call)] = value.to_numpy().reshape(len(value), -1)
        if isinstance(value, pd.DataFrame):
            return pd.DataFrame(w @ value.to_numpy(), columns=value.columns)
        return pd.Series(w @ value.to_numpy())

    def _earlier(self, call: ast.Call, argument: ast.expr, steps: int) -> Any:
        """Evaluate in the earlier periods. A row that has none is no observation, and gets any."""
        sources, history = earlier_rows(self._names, steps), self._names.history
        assert history is not None
        assert isinstance(self._weights, NetworkWeights)
        sources[sources < 0] = np.resize(sources[sources >= 0], int(np.sum(sources < 0)))
        names = periods_of(history, sources)
        weights = NetworkWeights(names.nodes.networks, self._weights.normalize)
        with located(names.positions):
            value = Evaluator(names, weights, self.state).factor(argument, f"in {unparse(call)}")
        for name in weights.made:  # the impacts take this period's weights for them
            self._weights(name)
        rows = pd.Index(names.positions).get_indexer(history.positions[sources])
        data = unwrapped(value)
        data = data if isinstance(data, pd.DataFrame) else pd.Series(data)
        data = data.iloc[rows].reset_index(drop=True)
        return like(value, data)

    def _complete(self, value: Any, tree: ast.expr) -> Any:
        """Return the data in a value, which must have one entry for each node."""
        name, n = unparse(tree), len(self._labels)
        data = unwrapped(value)
        if isinstance(tree, ast.Name) and (is_code(data) or np.ndim(data) == 0):
            raise self._names.unknown(tree.id)
        if isinstance(data, Mapping):
            data = pd.DataFrame({k: v for k, v in data.items() if not str(k).startswith("__")})
        if np.ndim(data) not in (1, 2) or len(data) != n:
            raise FormulaError(
                f"{name} has shape {np.shape(data)}, but a term needs one value for each of the "
                f"{n:,} nodes."
            )
        check_complete(data, name)
        if np.ndim(data) == 1 and not isinstance(np.asarray(data[:1])[0], Hashable):
            raise DataError(f"{name} holds lists or the like. Give each node a single value.")
        return data

    def as_factor(self, value: Any, tree: ast.expr) -> Any:
        """Convert the value of an expression as `factor` does."""
        name, data = unparse(tree), self._complete(value, tree)
        if is_marked_categorical(value):
            encode.check_levels(data, name)
            return value
        if np.ndim(data) == 2:
            return self._as_floats(pd.DataFrame(data), name, internals.column_names(value))
        if getattr(data, "dtype", None) == np.float64:
            return pd.Series(np.array(data), name=getattr(data, "name", None))
        column = pd.Series(data).reset_index(drop=True).infer_objects()
        if column.dtype.kind in "OUS":
            if self.state.fitted:
                raise DataError(f"{name} held numbers in the fit, and is text here. Convert it.")
            column = as_categories(column, name, self._labels)
            encode.check_levels(column, name)
            return column
        return self._as_floats(column.to_frame(), name).iloc[:, 0]

    @staticmethod
    def _as_floats(table: pd.DataFrame, name: str, columns: Any = None) -> pd.DataFrame:
        if any(dtype.kind not in "biuf" for dtype in table.dtypes):
            raise DataError(
                f"{name} has the type {table.dtypes.iloc[0]}, which a model cannot use. Convert "
                "it to real numbers; for dates, take the days since some date."
            )
        return pd.DataFrame(table.to_numpy(np.float64), columns=columns or table.columns)

    @contextmanager
    def _blaming(self, tree: ast.expr) -> Iterator[None]:
        try:
            yield
        except (DataError, FormulaError):
            self._blame_inner(tree)
            raise

    def _blame_inner(self, tree: ast.AST) -> None:
        """Raise for the innermost incomplete expression: one NaN under scale() spoils every row."""
        if time_lag(tree, self._names.nodes) is not None:  # which reads other rows
            return
        for child in ast.iter_child_nodes(tree):
            self._blame_inner(child)
            if isinstance(child, ast.Call | ast.BinOp):
                try:
                    value = self.raw(child)
                except Incomplete:
                    raise
                except NetregError:
                    continue
                if (
                    isinstance(value, pd.Series | np.ndarray)
                    and np.shape(value)[:1] == self._labels.shape
                ):
                    check_complete(value, unparse(child))


def _comparable(value: Any, name: str, n: int) -> Any:
    """A comparison with NaN would be false, where in R it is missing."""
    if np.shape(value) == (n,) and (missing := np.asarray(pd.isna(value))).any():
        raise Incomplete(name, missing)
    return value
