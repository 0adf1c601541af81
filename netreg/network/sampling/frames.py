"""The few operations that a crawl needs on a table of pandas or Dask."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import NetworkError, some


def is_dask(table: Any) -> bool:
    """Say whether an object is a Dask DataFrame."""
    return type(table).__module__.startswith("dask") and hasattr(table, "columns")


def header(table: Any) -> pd.DataFrame:
    """Return a table's columns and index, with their types and without rows."""
    if not is_dask(table):
        return table.iloc[:0]
    from dask.dataframe.utils import make_meta

    return make_meta(table)


def rows_with(table: Any, ids: pd.Index, owners: Mapping[Hashable, str]) -> pd.DataFrame:
    """Bring the rows into memory that have one of the ids in any of some columns.

    `owners` names each column for errors, and its key None is the index. A Dask table is computed
    by whichever scheduler or client the user has set.
    """
    select = partial(_selected, ids=ids, owners=owners)
    if not is_dask(table):
        return select(table)
    rows = by_partition(table, partial(_stackable, select), select(header(table)))
    return rows.infer_objects().set_axis(rows.index.infer_objects())


def whole_column(table: Any, name: Hashable) -> pd.Index:
    """Bring a column of a Dask table into memory, or else its index."""
    table = table[[name] if name in table.columns else []]
    rows = by_partition(table, partial(_stackable, pd.DataFrame), header(table))
    return pd.Index(rows.get(name, rows.index)).infer_objects()


def _selected(table: pd.DataFrame, ids: pd.Index, owners: Mapping[Hashable, str]) -> pd.DataFrame:
    marks = [
        np.asarray(among(table.index if name is None else table[name], ids, owner), bool)
        for name, owner in owners.items()
    ]
    return table[np.logical_or.reduce(marks)]


def _stackable(select: Callable[[pd.DataFrame], pd.DataFrame], table: pd.DataFrame) -> pd.DataFrame:
    """Partitions may differ in their type of integer, and would then be stacked as floats."""
    rows = select(table)
    rows = rows.astype({name: object for name, column in rows.items() if _is_long(column)})
    return rows.set_axis(rows.index.astype(object)) if _is_long(rows.index) else rows


def _is_long(values: pd.Series | pd.Index) -> bool:
    known = values.dropna() if values.dtype.kind in "iu" else values[:0]
    return len(known) > 0 and max(int(known.max()), -int(known.min())) > 2**53


def by_partition(
    table: Any, function: Callable[..., pd.DataFrame], meta: pd.DataFrame, *arguments: Any
) -> pd.DataFrame:
    """Stack the small tables, shaped like `meta`, that a function makes of each partition."""
    if not is_dask(table):
        return function(table, *arguments)
    return table.map_partitions(function, *arguments, meta=meta).compute()


def among(column: Any, ids: pd.Index, owner: str) -> Any:
    """Mark the entries of a column or index that are among some ids. `owner` names it in errors."""
    dtype = column.dtype
    are_mixed = ids.dtype == object and ids.inferred_type != "string"
    if isinstance(dtype, pd.CategoricalDtype) or dtype == np.dtype(object) or are_mixed:
        return column.isin(ids.tolist())
    is_numeric = pd.api.types.is_numeric_dtype(dtype)
    if len(ids) and is_numeric != (ids.dtype.kind in "iuf"):
        raise NetworkError(
            f"The ids in {owner} are {'numbers' if is_numeric else 'text'}, and such as "
            f"{some(ids, 3)} are not. Convert one side."
        )
    if dtype.kind in "iu" and ids.dtype.kind in "iu":  # a mix of types would compare as floats
        exact = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
        ids = ids[(ids >= exact.min) & (ids <= exact.max)].astype(exact.dtype)
    return column.isin(np.asarray(ids))
