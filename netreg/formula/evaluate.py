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
from netreg.files.numbers import yes_or_no
from netreg.formula import encode, internals
from netreg.formula.arithmetic import (
    AS_FLOATS,
    LOGICAL,
    as_number,
    comparable,
    equal,
    logical,
    member,
)
from netreg.formula.calls import checked_call
from netreg.formula.columns import as_categories, in_days, is_geometry, of_its_kind
from netreg.formula.expression import called_name, range_ends, sole_argument, unparse
from netreg.formula.factors import as_numeric, relevel
from netreg.formula.functions import guarded
from netreg.formula.internals import (
    is_marked_categorical,
    like,
    spanning_intercept,
    spans_intercept,
    unwrapped,
)
from netreg.formula.names import Namespace, is_code
from netreg.formula.row_dependence import mixes_rows
from netreg.formula.time_lags import earlier_rows, has_past, periods_of, steps_in, time_lag
from netreg.formula.transform_state import TransformState
from netreg.formula.values import Incomplete, check_complete, located
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix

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
            data = self._complete(value, tree)
        if isinstance(getattr(data, "dtype", None), pd.CategoricalDtype):
            return like(value, pd.Series(data).cat.remove_unused_categories())
        return value

    def numbers(self, tree: ast.expr, role: str) -> Array:
        """Return a factor that must be a single numeric column, shape (n,).

        In a response, yes counts one and no zero.
        """
        with self._blaming(tree):
            value = self.raw(tree)
            data = self._complete(value, tree)
            is_words = role == "response" and np.ndim(data) == 1 and not is_geometry(data)
            if is_words and (answers := yes_or_no(pd.Series(data))) is not None:
                return answers
            value = self.as_factor(value, tree)
        if encode.is_categorical(value) or np.ndim(value) != 1:
            raise DataError(
                f"The {role} {unparse(tree)} must be one numeric column, not text, a factor or "
                "a matrix. Convert it to numbers." + _hint(value, tree)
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
            self._refuse_quoted_variable(tree)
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
        text, n = (
            unparse(node) if isinstance(node, ast.Call | ast.BinOp | ast.UnaryOp) else "",
            len(self._labels),
        )
        sides = [(field, unparse(side)) for field, side in _operands(node)]
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                child[:] = [
                    self._bound(c, environment) if isinstance(c, ast.AST) else c for c in child
                ]
            elif isinstance(child, ast.AST):
                setattr(node, field, self._bound(child, environment, field == "func"))
        operands = [side for _, side in _operands(node)]
        operator = type(node.ops[0] if isinstance(node, ast.Compare) else getattr(node, "op", None))
        if isinstance(node, ast.Compare) or operator in LOGICAL:
            checks = [bind(partial(comparable, name=name, n=n)) for _, name in sides]
            operands = list(map(_applied, checks, operands))
        if operator in LOGICAL:
            return _applied(bind(partial(logical, LOGICAL[operator], text)), *operands)
        if operator in (ast.In, ast.NotIn) and len(operands) == 2:
            inside = _applied(bind(member), operands[0], node.comparators[0])
            return inside if operator is ast.In else _applied(bind(np.logical_not), inside)
        if operator in (ast.Eq, ast.NotEq) and len(operands) == 2:
            return _applied(bind(partial(equal, negated=operator is ast.NotEq)), *operands)
        if isinstance(node, ast.Compare):
            node.left, *node.comparators = operands
        elif kinds := AS_FLOATS.get(operator):
            cast = bind(partial(as_number, kinds=kinds))
            for (field, _), operand in zip(sides, operands, strict=True):
                setattr(node, field, _applied(cast, operand))
        if not isinstance(node, ast.Call):
            return node
        function = environment.get(getattr(node.func, "id", ""))
        if stateful := internals.with_state(function, self.state.transforms, text):
            takes_any = function is relevel or function is as_numeric
            node.func = bind(stateful if takes_any else partial(self._of_floats, text, stateful))
        else:
            node.func, node.args = bind(partial(checked_call, text)), [node.func, *node.args]
        return _applied(bind(partial(self.state.summary, text, n)), node)

    def _of_floats(
        self, text: str, transform: Callable[..., Any], values: Any, /, *others: Any, **options: Any
    ) -> Any:
        """A transform learns from its first call, so its integers cannot be tried twice.

        It takes dates in days, unless it was saved with what it learnt from their stored unit.
        """
        days, state = in_days(values), self.state
        if days is not values and state.constant(f"{text} is in days", lambda: not state.fitted):
            values, options = days, {name: in_days(item) for name, item in options.items()}
        return transform(as_number(values, "iu"), *others, **options)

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
            lagged = pd.DataFrame(w @ value.to_numpy(), columns=value.columns)
            sums = lagged.sum(axis=1).to_numpy()  # of a spline's basis, they may still be constant
            is_constant = spans_intercept(value) and self.state.constant(
                f"{unparse(call)} is constant", lambda: bool(np.allclose(sums, sums[0]))
            )
            return spanning_intercept(lagged) if is_constant else lagged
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
            self._refuse_quoted_variable(tree)
            found = f"has shape {np.shape(data)}" if np.ndim(data) else "is a single value"
            raise FormulaError(
                f"{name} {found}, but a term needs one value for each of the {n:,} nodes."
            )
        check_complete(data, name)
        if np.ndim(data) == 1 and not isinstance(np.asarray(data[:1])[0], Hashable):
            raise DataError(f"{name} holds lists or the like. Give each node a single value.")
        return data

    def _refuse_quoted_variable(self, tree: ast.expr) -> None:
        """Explain an expression that has failed because it quotes a name, as ergm's terms do."""
        while isinstance(tree, ast.Call) and tree.args:
            tree = tree.args[0]
        if isinstance(tree, ast.Constant) and isinstance(name := tree.value, str):
            written = name if name.replace(".", "_").isidentifier() else f"`{name}`"
            raise FormulaError(
                f"{name!r} is in quotes, so it is a piece of text and not a variable. Write "
                f"{written} without the quotes."
            )

    def as_factor(self, value: Any, tree: ast.expr) -> Any:
        """Convert the value of an expression as `factor` does."""
        name, data = unparse(tree), self._complete(value, tree)
        if is_marked_categorical(value):
            encode.check_levels(data, name)
            is_coded = isinstance(getattr(data, "dtype", None), pd.CategoricalDtype)
            return (
                like(value, pd.Series(data).cat.remove_unused_categories()) if is_coded else value
            )
        if np.ndim(data) == 2:
            table = self._as_floats(pd.DataFrame(data), name, internals.column_names(value))
            return like(value, table)
        if getattr(data, "dtype", None) == np.float64:
            return pd.Series(np.array(data), name=getattr(data, "name", None))
        column = of_its_kind(pd.Series(data).reset_index(drop=True), name)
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
                f"it to real numbers; for dates, as.numeric({name}) takes the days since 1970, and "
                f"C({name}) makes a factor."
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


def _hint(value: Any, tree: ast.expr) -> str:
    levels = encode.categories(value) if encode.is_categorical(value) else pd.Index([])
    return (
        f" For one of its two levels, write I({unparse(tree)} == {levels.tolist()[1]!r})."
        if len(levels) == 2
        else ""
    )


def _operands(node: ast.AST) -> list[tuple[str, ast.expr]]:
    """Return those of an operator, each with its field."""
    if isinstance(node, ast.Compare):
        return [("", side) for side in (node.left, *node.comparators)]
    fields = [field for field in ("left", "right", "operand") if field in node._fields]
    return [(field, getattr(node, field)) for field in fields]


def _applied(function: ast.expr, *arguments: ast.expr) -> ast.Call:
    return ast.Call(function, list(arguments), [])
