"""A table of edges, of pandas or Dask, as the source of a crawl. Each question is one pass."""

from typing import Any

import pandas as pd

from netreg.errors import NetworkError, some
from netreg.network.edge_table import find_column
from netreg.network.sampling.frames import by_partition, header, is_dask, rows_with
from netreg.network.sampling.ids import first_by_lot, plain, union
from netreg.network.sampling.source import Source
from netreg.network.ties import WEIGHT

_ENDS = ["source", "target"]


class EdgeFrame(Source):
    """Filters the table. An id that it does not hold is an isolate."""

    def __init__(self, table: Any, directed: bool) -> None:
        found = {role: find_column(header(table), role) for role in (*_ENDS, WEIGHT)}
        roles = {column.name: role for role, column in found.items() if column is not None}
        if not set(_ENDS) <= set(roles.values()):
            raise NetworkError(
                f"The edge table needs the columns source and target, but has "
                f"{some(table.columns, 10)}. Rename yours, as in "
                'edges.rename(columns={"from": "source", "to": "target"}).'
            )
        self._table = table[list(roles)].rename(columns=roles)
        self.directed = directed

    def followers(self, ids: pd.Index) -> pd.Index:
        edges = self._with_end(["target"] if self.directed else _ENDS, ids)
        return union([edges["source"], edges["target"]])

    def followees(self, ids: pd.Index) -> pd.DataFrame:
        return self._with_end(["source"] if self.directed else _ENDS, ids)

    def touching(self, ids: pd.Index) -> pd.DataFrame:
        return self._with_end(_ENDS, ids)

    def first_nodes(self, count: int, key: int) -> pd.Index:
        return _first_nodes(self._table, count, key)

    def count_nodes(self, limit: int) -> int | None:
        first = [self._table.partitions[0]] if is_dask(self._table) else []  # it may be enough
        for table in (*first, self._table):
            if (count := len(_first_nodes(table, limit + 1, 0))) > limit:
                return None
        return count

    def _with_end(self, ends: list[str], ids: pd.Index) -> pd.DataFrame:
        edges = rows_with(
            self._table, ids, {end: f"the edge table's column {end!r}" for end in ends}
        )
        if (open_ended := edges[_ENDS].isna().any(axis=1)).any():
            others = union(edges[end][open_ended].dropna() for end in _ENDS)
            raise NetworkError(
                f"The edge table has edges with one end empty and the other at {some(others)}. "
                "Fill in or remove those edges."
            )
        return edges.reset_index(drop=True)


def _first_nodes(table: Any, count: int, key: int) -> pd.Index:
    meta = pd.DataFrame({"id": pd.Series(dtype=object)})
    found = by_partition(table[_ENDS], _first_in_partition, meta, count, key)
    return first_by_lot(plain(found["id"]), count, key)


def _first_in_partition(edges: pd.DataFrame, count: int, key: int) -> pd.DataFrame:
    ids = union(first_by_lot(plain(edges[end].dropna()), count, key) for end in _ENDS)
    return pd.DataFrame({"id": first_by_lot(ids, count, key)}, dtype=object)
