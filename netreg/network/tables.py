"""Tables of pandas, polars and Arrow, all as pandas tables whose rows can be selected."""

from typing import Any

import pandas as pd

from netreg.errors import DataError

_LIBRARIES = ("polars", "pyarrow", "narwhals")


def as_pandas(value: Any) -> Any:
    """Convert a table, or a column of polars or Arrow, and return anything else as it is."""
    library = type(value).__module__.partition(".")[0]
    if library in _LIBRARIES:
        value = _from_arrow(value) if library == "pyarrow" else _through_narwhals(value)
    return _without_views(value) if isinstance(value, pd.DataFrame | pd.Series) else value


def _from_arrow(value: Any) -> Any:
    """A column has no index by which to match it, so it comes as an array."""
    if not hasattr(value, "to_pandas"):
        return value
    # As floats, long ids would be rounded.
    converted = _with_signed_codes(value).to_pandas(integer_object_nulls=True)
    return converted.array if isinstance(converted, pd.Series) else converted


def _with_signed_codes(value: Any) -> Any:
    """polars numbers a factor's levels without a sign, which an older pyarrow cannot convert."""
    import pyarrow

    def signed(kind: Any) -> Any:
        if pyarrow.types.is_dictionary(kind) and pyarrow.types.is_unsigned_integer(kind.index_type):
            return pyarrow.dictionary(pyarrow.int64(), kind.value_type, kind.ordered)
        return kind

    if isinstance(value, pyarrow.Array | pyarrow.ChunkedArray):
        return value if signed(value.type) == value.type else value.cast(signed(value.type))
    if not isinstance(value, pyarrow.Table | pyarrow.RecordBatch):
        return value
    fields = [field.with_type(signed(field.type)) for field in value.schema]
    schema = pyarrow.schema(fields, value.schema.metadata)
    return value if schema == value.schema else value.cast(schema)


def _through_narwhals(value: Any) -> Any:
    import narwhals

    table = narwhals.from_native(value, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.LazyFrame):
        raise DataError("This table is lazy, and holds no rows yet. Pass table.collect().")
    if isinstance(table, narwhals.DataFrame):
        return pd.DataFrame({column.name: _column(column) for column in table.iter_columns()})
    return _column(table).array if isinstance(table, narwhals.Series) else value


def _column(column: Any) -> pd.Series:
    """Go without pyarrow, which polars does not bring. Only an Enum has levels in an order."""
    import narwhals

    dtype = column.dtype
    if isinstance(dtype, narwhals.Enum):
        levels = pd.CategoricalDtype(list(dtype.categories), ordered=True)
        return pd.Series(column.to_numpy(), dtype=levels)
    if (
        dtype.is_nested()
        or dtype == narwhals.Int128
        or (dtype.is_integer() and column.null_count())
    ):
        return pd.Series(column.to_list(), dtype=object)
    values = pd.Series(column.to_numpy())
    if dtype == narwhals.Date:  # as pyarrow gives them
        return values.dt.date
    if zone := getattr(dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values.astype("category") if dtype == narwhals.Categorical else values


def _without_views(value: pd.DataFrame | pd.Series) -> Any:
    """pandas can hold Arrow's views of strings, but can neither select nor sort them."""
    dtypes = [value.dtype] if value.ndim == 1 else value.dtypes
    if not any(map(_is_view, [*dtypes, value.index.dtype])):
        return value
    index = value.index
    if _is_view(index.dtype):
        index = pd.Index(_copied_out(index), name=index.name)
    if value.ndim == 1:
        return pd.Series(_copied_out(value), index, name=value.name)
    table = value.copy(deep=False).set_axis(index)
    for k in (k for k, dtype in enumerate(dtypes) if _is_view(dtype)):
        table.isetitem(k, _copied_out(table.iloc[:, k]))
    return table


def _is_view(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and "_view" in str(dtype)


def _copied_out(values: pd.Series | pd.Index) -> Any:
    if not _is_view(values.dtype):
        return values.array
    import pyarrow

    array = pyarrow.array(values)
    if isinstance(array, pyarrow.ChunkedArray):
        array = array.combine_chunks()
    plain = pd.Series(array.to_pylist())
    if pyarrow.types.is_dictionary(array.type) and array.type.ordered:
        return pd.Categorical(plain, array.dictionary.to_pylist(), ordered=True)
    return plain.array
