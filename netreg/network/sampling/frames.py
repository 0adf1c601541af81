"""The few operations that a crawl needs on a table of pandas or Dask."""

from collections.abc import Callable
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


def computed(table: Any) -> pd.DataFrame:
    """Bring a table into memory, by whichever scheduler or client the user has set."""
    return table.compute() if is_dask(table) else table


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
