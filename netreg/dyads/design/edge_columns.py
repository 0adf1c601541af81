"""The columns of an edge table whose rows are the pairs, as covariates of those pairs."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.pair_choice import listed_rows
from netreg.dyads.design.product_terms import PairDesign
from netreg.dyads.families.base import MUTUAL
from netreg.dyads.pairs import PairSet, by_pair
from netreg.errors import DataError, NetworkError, counted, some
from netreg.formula.names import Namespace
from netreg.network.alignment import Aligned
from netreg.network.ties import ROUNDING, Ties, edge_names
from netreg.numerics.arrays import Array

_TABLE_CELLS = 8  # for each listed pair, up to which a table of all codes is kept


class Rows:
    """Finds the listed pairs in their list. All covariates of a model share one."""

    def __init__(self, pair_set: PairSet) -> None:
        self.pair_set = pair_set

    def __call__(self, source: Array, target: Array) -> Array:
        """Return each pair's row, or -1."""
        codes, listed = self.pair_set.codes(source, target), self.pair_set.listed
        if self._table is not None:
            return self._table[codes]
        if not len(listed):
            return np.full(len(codes), -1)
        rows = np.searchsorted(listed, codes)
        return np.where(listed.take(rows, mode="clip") == codes, rows, -1)

    @cached_property
    def _table(self) -> Array | None:
        n, listed = self.pair_set.n_nodes, self.pair_set.listed
        if n * n > _TABLE_CELLS * len(listed):
            return None
        table = np.full(n * n, -1, np.int32)
        table[listed] = np.arange(len(listed))
        return table


class ColumnCovariate:
    """A value for each listed pair. Any other pair has zero, and must not be asked about."""

    def __init__(self, rows: Rows, values: Array) -> None:
        self.rows, self.values = rows, np.append(values, 0.0)
        self.nonnegative = bool(self.values.min() >= 0)

    def __call__(self, source: Array, target: Array) -> Array:
        return self.values[self.rows(source, target)]


class IncompletePairs(DataError):
    """A column of the edge table is missing or infinite for some pairs."""

    def __init__(self, name: str, source: Array, target: Array, labels: pd.Index) -> None:
        super().__init__(
            f"{name} is missing or infinite for {counted(len(source), 'pair')}, such as "
            f"{', '.join(edge_names(source, target, labels))}. Fill them in, or pass "
            'missing="drop" to leave those pairs out.'
        )
        self.name, self.source, self.target = name, source, target


def edge_columns(ties: Ties, pair_set: PairSet, wanted: set[str]) -> pd.DataFrame:
    """Return those columns that a formula names, with a row for each pair of the set."""
    listed = ties.listed
    columns = {} if listed is None else dict(listed.columns)
    if listed is not None and listed.weight is not None:
        columns[listed.weight_name] = pd.Series(listed.weight)
    columns = {name: column for name, column in columns.items() if name in wanted}
    if not (pair_set.is_listed and columns):
        return pd.DataFrame()
    codes, rows, again = listed_rows(ties, pair_set)
    if len(codes) > len(pair_set.listed):
        kept = np.searchsorted(codes, pair_set.listed)
        rows, again = rows[kept], again[kept]
    twice = np.flatnonzero(rows != again)
    for name, column in columns.items():
        if (uneven := ~_agree(column.iloc[rows[twice]], column.iloc[again[twice]])).any():
            pairs = edge_names(*pair_set.ends(pair_set.listed[twice[uneven]]), ties.nodes)
            raise NetworkError(
                f"The graph is undirected, but {name} differs between the two directions of pairs "
                f"such as {', '.join(pairs)}. List each pair once, or make the network directed."
            )
    return pd.DataFrame({name: column.array.take(rows) for name, column in columns.items()})


def check_both_listed(design: PairDesign, edges: pd.DataFrame) -> None:
    """Under `mutual`, a direction's odds depend on the covariates of the other."""
    if MUTUAL in design.predictors and edges.size and (count := len(design.pair_set.one_way()[0])):
        raise DataError(
            f"mutual needs {some(edges.columns)} for both directions of a pair, but for "
            f"{counted(count, 'pair')} only one direction counts. List both, or leave both out."
        )


def _agree(one: pd.Series, other: pd.Series) -> Array:
    if one.dtype.kind == "f":
        a, b = (side.to_numpy(float, na_value=np.nan) for side in (one, other))
        return np.isclose(a, b, ROUNDING, 0, equal_nan=True)
    codes = pd.factorize(pd.concat([one, other]))[0]
    return codes[: len(one)] == codes[len(one) :]


def names_of_rows(
    table: pd.DataFrame, pair_set: PairSet, labels: pd.Index, scope: Any
) -> Namespace:
    """Let the rows of the edge table stand where a formula's nodes usually do."""
    index = by_pair(pair_set.listed, *pair_set.ends(pair_set.listed), labels).index
    rows = Aligned(table, index, {})
    # A vector of the caller's would follow the table's own rows, which are in another order here.
    usable = {name: value for name, value in scope.items() if not _is_long(value, len(table))}
    return Namespace(rows, usable, rows)


def _is_long(value: Any, n: int) -> bool:
    if isinstance(value, list):
        return len(value) >= n
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] >= (n,)


def new_columns(
    given: pd.DataFrame | None, fitted: pd.DataFrame, rows: Array, ends: Any, labels: pd.Index
) -> pd.DataFrame:
    """Return the columns for some pairs: those of a table, or else the fit's at their `rows`."""
    own = [name for name in fitted if given is not None and name in given]
    if (lacking := [name for name in fitted if name not in own]) and (rows < 0).any():
        unknown = edge_names(ends[0][rows < 0], ends[1][rows < 0], labels)
        raise DataError(
            f"The edge table of the fit does not list pairs such as {', '.join(unknown)}. Pass a "
            f"table of pairs that has the columns {some(lacking, 10)}."
        )
    columns = {name: fitted[name].array.take(rows) for name in lacking}
    return pd.DataFrame(columns | {name: given[name].array for name in own if given is not None})
