"""What a name in a formula refers to."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import reduce
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, FormulaError, some, suggestion
from netreg.formula.columns import as_column
from netreg.formula.functions import FUNCTIONS
from netreg.formula.values import check_complete
from netreg.network.alignment import DEFAULT_NAME, Aligned, spelt_in
from netreg.network.statistics import STATISTICS
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array

Recoding = Callable[[str, pd.Series], pd.Series]
_IN_PLACE_OF = {
    "vary": "It is a term of nr.node_glm, where it stands by itself, as in y ~ vary(1) + vary(x).",
    "as.integer": "Write as.numeric(x), or floor(x) to round down.",
    "as.character": "Write factor(x), which treats the values as labels.",
    "is.na": "A missing value is an error here. Make the indicator a column, and fill the gaps.",
    "interaction": "Write a:b, outside any call.",
    "s": "For a smooth function of x, write ns(x, 4). nr.node_glm has vary(), over the graph.",
    **dict.fromkeys(
        ["node", "sender", "receiver", "edge"],
        "It is a term of nr.gglm, where it stands by itself, as in g ~ node(x, '+').",
    ),
}


@dataclass(frozen=True)
class Namespace:
    """Looks a value up in the data, then in the caller's scope, then among network statistics.

    A name that is called is never a column, so a column named W does not hide the lag. Whatever
    has one value for each node comes back numbered 0..n-1 like the rows in use.
    """

    nodes: Aligned
    scope: Mapping[str, Any]
    given: Aligned  # before any node was dropped; the caller's vectors follow these rows
    rows: Array | None = None  # the positions in `given` of the nodes in use
    whole: bool = True  # false for the part of a network that a crawl has seen
    history: Namespace | None = None  # of a panel: also the periods that only lag() reads

    @classmethod
    def of(cls, nodes: Aligned, scope: Mapping[str, Any]) -> Namespace:
        """Use all rows. Those of a panel are sorted by period and then by node."""
        names = cls(nodes, scope, nodes)
        return names if nodes.panel is None else names.take(nodes.panel.order)

    @property
    def positions(self) -> Array:
        """Those in `given` of the nodes in use."""
        return np.arange(len(self.nodes.labels)) if self.rows is None else self.rows

    def without(self, dropped: Array) -> Namespace:
        """Drop the nodes that a boolean mask marks."""
        return self.take(np.flatnonzero(~dropped))

    def take(self, kept: Array) -> Namespace:
        """Keep the nodes at some positions."""
        rows = kept if self.rows is None else self.rows[kept]
        return replace(self, nodes=self.nodes.take(kept), rows=rows)

    def value(self, name: str, recode: Recoding = lambda _, column: column) -> Any:
        """Return a column, a variable of the caller's, a statistic or a constant.

        `recode` may change a column, given its name, before any attribute is taken of it.
        """
        for root, attributes in _splits(name):
            if (column := self._column_called(root)) is not None:
                return _attribute(recode(column, self._column(column)), attributes, name)
            variable = self.scope.get(root)
            if root in self.scope and not (root in STATISTICS and callable(variable)):
                if attributes and not isinstance(variable, pd.Series | np.ndarray):
                    return self._from_caller(_attribute(variable, attributes, name), name)
                return _attribute(self._from_caller(variable, root), attributes, name)
            if (statistic := self._statistic(root)) is not None:
                return _attribute(statistic, attributes, name)
            if root in FUNCTIONS:
                return _attribute(FUNCTIONS[root], attributes, name)
        raise self.unknown(name)

    def variable(self, name: str) -> Any:
        """Return a variable of the caller's, even if a column has its name."""
        return self._from_caller(self.scope[name], name)

    def function(self, name: str) -> Any:
        """Return a function of the caller's, a built-in one, or a method such as ``x.clip``."""
        if callable(self.scope.get(name)):
            return self.scope[name]
        if name in FUNCTIONS:
            return FUNCTIONS[name]
        if "." in name and name not in _IN_PLACE_OF:
            return self.value(name)
        raise FormulaError(f"{name}(...) is neither a function nor a network. {self._meant(name)}")

    def sequence(self, start: Any, stop: Any) -> Any:
        """Return R's start:stop, which numbers the data's rows if it is as long as they are."""
        if not all(isinstance(end, Real) and float(end).is_integer() for end in (start, stop)):
            raise FormulaError(
                "A range such as 1:n takes two whole numbers. If you have a variable called n, "
                f"write 1:{len(self.given.labels)} for the nodes."
            )
        if abs(stop - start) > 10 * len(self.given.labels):
            raise FormulaError(
                f"The range {start}:{stop} is far longer than the {len(self.given.labels):,} nodes."
            )
        step = 1 if stop >= start else -1
        return self._from_caller(np.arange(int(start), int(stop) + step, step), "the range")

    def is_own(self, name: str) -> bool:
        """Say whether a name is one of the data's columns or of the caller's variables."""
        variable = name in self.scope and not callable(self.scope[name])
        return variable or self._column_called(name) is not None

    def is_statistic(self, name: str) -> bool:
        """Say whether a name stands for a statistic of a network."""
        owner, _, statistic = name.rpartition(".")
        known = statistic in STATISTICS and (not owner or owner in self.nodes.networks)
        return known and not self.is_own(name)

    def network_only(self) -> Namespace:
        """Hide the data and the caller's variables."""
        nodes = replace(self.nodes, table=self.nodes.table.iloc[:, :0])
        return replace(self, nodes=nodes, scope={})

    def root(self, name: str) -> str:
        """Return the column that a name such as ``x.values`` starts from, or else the name."""
        return next(filter(None, (self._column_called(root) for root, _ in _splits(name))), name)

    def unknown(self, name: str) -> FormulaError:
        """Return the error for a name that is no variable."""
        columns = self.nodes.table.columns
        hint = suggestion(name, columns) or suggestion(name, STATISTICS)
        return FormulaError(
            f"{name!r} is not a column of the data, a variable of yours or a network statistic."
            + (hint or f" The columns are: {some(columns, 10) or 'none; pass data'}.")
        )

    def _meant(self, name: str) -> str:
        """Say what to write in place of an unknown function."""
        networks = list(self.nodes.networks)
        if name in _IN_PLACE_OF:
            return _IN_PLACE_OF[name]
        if isinstance(getattr(np, name, None), np.ufunc):
            return f"NumPy has it: write np.{name}(...)."
        if name == DEFAULT_NAME or name.lower() in map(str.lower, networks):
            return f"Lag with a network's own name: {some(networks)}."
        if near := get_close_matches(name, [*networks, *FUNCTIONS], n=1, cutoff=0.8):
            return f"Did you mean {near[0]!r}?"
        return (
            "A function of yours must be defined where the formula is used. If you meant a network "
            f"lag, the networks given are called {some(networks)}."
        )

    def _column_called(self, name: str) -> str | None:
        """A file's header may be in another letter case, unless the caller has the exact name."""
        table = self.nodes.table
        if name not in self.scope or is_code(self.scope[name]):
            name = spelt_in(table, name)
        return name if name in table.columns else None

    def _column(self, name: str) -> pd.Series:
        column = self.nodes.table[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The data have several columns named {name!r}. Keep one.")
        return as_column(column, name)

    def _statistic(self, name: str) -> pd.Series | None:
        owner, _, statistic = name.rpartition(".")
        networks = self.nodes.networks
        if statistic not in STATISTICS or (owner and owner not in networks):
            return None
        if not self.whole:
            raise FormulaError(
                f"{name} is a statistic of the whole network, of which a crawl holds only a part. "
                "Make it a column of the data."
            )
        if not owner and len(networks) > 1:
            raise FormulaError(
                f"With several networks, say whose {name} is meant: {next(iter(networks))}.{name}."
            )
        values = self.nodes.statistic(owner or next(iter(networks)), STATISTICS[statistic])
        return as_column(pd.Series(values), name)

    def _from_caller(self, value: Any, name: str) -> Any:
        """Bring a variable with one value for each row of the data to the rows in use."""
        value = as_pandas(value)
        kinds = pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray | list
        is_vector = isinstance(value, kinds) or (isinstance(value, np.ndarray) and value.ndim)
        if not is_vector or len(value) != len(self.given.labels):
            return value
        if isinstance(value, pd.Series | pd.DataFrame):
            value = self._in_row_order(value, name)
        else:
            value = pd.Series(value) if np.ndim(value) == 1 else np.array(value)
        if self.rows is not None:
            value = value.take(self.rows, axis=0)
        if isinstance(value, pd.DataFrame):
            return value.reset_index(drop=True)
        if isinstance(value, pd.Series):
            return as_column(value, name)
        check_complete(value, name)
        return value

    def _in_row_order(self, value: pd.Series | pd.DataFrame, name: str) -> Any:
        if value.index.equals(self.given.table.index) or value.index.equals(self.given.labels):
            return value
        if value.index.is_unique:
            orders = [
                value.index.get_indexer(i) for i in (self.given.labels, self.given.table.index)
            ]
            orders = [order for order in orders if order.min() >= 0 and pd.Index(order).is_unique]
            if orders and np.array_equal(orders[0], orders[-1]):
                return value.take(orders[0])
        raise DataError(
            f"The index of {name!r} does not say which row of the data each value belongs to. "
            "Make it a column of the data, or pass an array in the order of the rows."
        )


def table_wanted() -> DataError:
    """Return the error for a saved fit that is asked about columns."""
    return DataError(
        "This needs the node table, which a saved fit does not hold. Open it with "
        "nr.load(path, data)."
    )


def is_code(value: Any) -> bool:
    """Say whether a value is a function or a module, and so no variable."""
    return callable(value) or isinstance(value, ModuleType)


def _splits(name: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the ways to read a dotted name as a root and its attributes, longest root first."""
    pieces = name.split(".")
    for length in range(len(pieces), 0, -1):
        yield ".".join(pieces[:length]), pieces[length:]


def _attribute(value: Any, attributes: list[str], name: str) -> Any:
    try:
        value = reduce(getattr, attributes, value)
    except AttributeError as error:
        raise FormulaError(f"{name!r} is not a column of the data, and {error}.") from None
    is_narrow = attributes and isinstance(value, pd.Series) and value.dtype.kind == "i"
    return value.astype(np.int64) if is_narrow else value  # as a factor's codes are
