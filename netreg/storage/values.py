"""Values to JSON and a list of arrays, and back. Only the types named here are ever built.

A value that JSON lacks is an object whose key "$" gives its kind.
"""

import datetime
import decimal
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import FileError
from netreg.numerics.arrays import Array

_NUMERIC = "biufmM"
_AS_TEXT: dict[str, tuple[Any, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "time": (datetime.datetime, lambda value: value.isoformat(), pd.Timestamp),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


class Encoder:
    """Turns a value into JSON's types. The arrays that it refers to by number go to `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return value if set(map(type, value)) <= {int, str} else list(map(self, value))
        if isinstance(value, Mapping) and all(type(key) is str and key != "$" for key in value):
            return {key: self(item) for key, item in value.items()}
        if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC:
            self.arrays.append(value)
            return {"$": "array", "number": len(self.arrays) - 1}
        kind, parts = _parts(value)
        return {"$": kind, **{name: self(part) for name, part in parts.items()}}


def _parts(value: Any) -> tuple[str, dict[str, Any]]:
    match value:
        case tuple():
            return "tuple", {"items": list(value)}
        case Mapping():
            return "mapping", {"keys": list(value), "items": list(value.values())}
        case sparse.csr_array():
            data = None if np.all(value.data == 1) else value.data
            pattern = {"indptr": value.indptr, "indices": value.indices}
            return "sparse", {"shape": value.shape, **pattern, "data": data}
        case pd.RangeIndex():
            return "range", {"ends": [value.start, value.stop, value.step], "name": value.name}
        case pd.Index():
            return "index", {"column": _column(value.to_flat_index()), "name": value.name}
        case pd.Series():
            return "series", {"column": _column(value), "index": value.index, "name": value.name}
        case pd.DataFrame():
            columns = [_column(column) for _, column in value.items()]
            return "table", {"columns": columns, "index": value.index, "names": value.columns}
        case pd.Interval():
            return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
        case pd.Period():
            return "period", {"start": value.start_time, "frequency": value.freqstr}
    if value is pd.NA or value is pd.NaT:
        return "missing", {}
    for kind, (class_, write, _) in _AS_TEXT.items():
        if isinstance(value, class_):
            return kind, {"text": write(value)}
    raise FileError(
        f"A {type(value).__name__}, {value!r:.60}, cannot be saved. Ids and levels must be "
        "numbers, text, dates or tuples of these: convert them, and fit again."
    )


def _column(values: pd.Series | pd.Index) -> dict[str, Any]:
    if isinstance(dtype := values.dtype, pd.CategoricalDtype):
        return {"codes": values.array.codes, "levels": dtype.categories, "ordered": dtype.ordered}
    if isinstance(dtype, np.dtype) and dtype.kind in _NUMERIC:
        return {"array": values.to_numpy()}
    return {"items": values.tolist(), "dtype": str(dtype)}


def decode(parts: dict[str, Any], array: Callable[[int], Array]) -> Any:
    """Build the value of a JSON object whose own parts are built already."""
    match parts.get("$"):
        case None:
            return parts
        case "array":
            return array(parts["number"])
        case "tuple":
            return tuple(parts["items"])
        case "mapping":
            return dict(zip(parts["keys"], parts["items"], strict=True))
        case "sparse":
            return _sparse(parts)
        case "range":
            return pd.RangeIndex(*parts["ends"], name=parts["name"])
        case "index":
            values = _from_column(parts["column"])
            return pd.Index(values, values.dtype, name=parts["name"], tupleize_cols=False)
        case "series":
            return _from_column(parts["column"]).set_axis(parts["index"]).rename(parts["name"])
        case "table":
            columns = dict(enumerate(map(_from_column, parts["columns"])))
            table = pd.DataFrame(columns, pd.RangeIndex(len(parts["index"])))
            return table.set_axis(parts["index"]).set_axis(parts["names"], axis=1)
        case "interval":
            return pd.Interval(parts["left"], parts["right"], parts["closed"])
        case "period":
            return pd.Period(parts["start"], parts["frequency"])
        case "missing":
            return pd.NA
    return _AS_TEXT[parts["$"]][2](parts["text"])


def _from_column(parts: dict[str, Any]) -> pd.Series:
    if "codes" in parts:
        return pd.Series(
            pd.Categorical.from_codes(parts["codes"], parts["levels"], parts["ordered"])
        )
    if "array" in parts:
        return pd.Series(parts["array"])
    column = pd.Series(np.fromiter(parts["items"], object, len(parts["items"])), dtype=object)
    try:
        return column.astype(parts["dtype"]).where(column.notna())
    except (TypeError, ImportError):  # a type of another version of pandas, or of a library
        return column


def _sparse(parts: dict[str, Any]) -> sparse.csr_array:
    """Compiled loops trust a matrix's indices, so they are checked in full."""
    data = np.ones(len(parts["indices"])) if parts["data"] is None else parts["data"]
    matrix = sparse.csr_array((data, parts["indices"], parts["indptr"]), shape=parts["shape"])
    matrix.check_format(full_check=True)
    return matrix
