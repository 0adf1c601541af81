"""The nodes that a plot of a network draws, and their values by name, by id or by position."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import (
    DataError,
    DataWarning,
    EstimationError,
    NetworkError,
    some,
    suggestion,
    warn,
)
from netreg.files.ids import find_ids
from netreg.network.alignment import (
    Aligned,
    align,
    as_table,
    named_networks,
    row_ids,
    select_nodes,
    spelt_in,
)
from netreg.network.core import Network
from netreg.network.mismatch import is_row_numbers
from netreg.network.statistics import STATISTICS
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array
from netreg.results.base import LabelledResults, Model

_OF_FITS = {  # the attribute of the results, and its label
    "influence": ("influence", "Influence"),
    "hot": ("hot_probability", "Probability of being hot"),
    "residuals": ("resid", "Residual"),
}


@dataclass(frozen=True)
class Nodes:
    """A network, with whatever gives values to its nodes.

    Attributes
    ----------
    network : Network
        Of a panel, that of the last period.
    given : Aligned
        The data's rows, which may be more than the nodes.
    rows : Index
        The labels that an array of values follows: of a panel, those of all periods.
    fit : results or None
    is_whole : bool
        False for the part of a network that a crawl has seen.
    """

    network: Network
    given: Aligned
    rows: pd.Index
    fit: Any = None
    is_whole: bool = True

    @classmethod
    def of(cls, drawn: Any, name: str | None, data: Any, id_column: Hashable | None) -> Nodes:
        """Take a fit, a model, or anything that `Network` takes. `data` replaces its columns."""
        if isinstance(drawn, LabelledResults | Model):
            nodes = cls._of_model(drawn, name)
            return nodes if data is None else nodes._with_data(as_table(data), id_column)
        given = align(data, named_networks(drawn), id_column, needs_direction=False)
        warn(*given.warnings)
        return cls(_chosen(given.networks, name), given, given.labels)

    @classmethod
    def _of_model(cls, drawn: Any, name: str | None) -> Nodes:
        fit = drawn if isinstance(drawn, LabelledResults) else None
        model = drawn if fit is None else fit.model
        design = getattr(model, "_graph_design", None) or model._design
        names = getattr(design, "names", None)  # which a node GLM does not keep
        own = getattr(design, "nodes", None) or design.names.nodes
        network, rows = _chosen(own.networks or design.names.nodes.networks, name), own.labels
        if own.panel is not None:
            last = np.flatnonzero(own.panel.period == own.panel.period.max())
            network, rows = select_nodes(network, last, rows[last]), rows[design.data_order]
        else:
            network = Network._of(replace(network._ties, nodes=rows, labelled=True))
        given = model._given if names is None else names.given
        return cls(network, given, rows, fit, not getattr(design, "crawled", None))

    def _with_data(self, table: pd.DataFrame, id_column: Hashable | None) -> Nodes:
        """Without the fit's column of ids the index serves, and without its periods the ids do."""
        given, known = self.given, [*table.columns, *table.index.names]
        if id_column is None and given.id_column in known:
            id_column = given.id_column
        labels = row_ids(table, id_column)
        if given.panel is not None and (time := given.panel.periods.name) in known:
            labels = pd.MultiIndex.from_arrays([labels, row_ids(table, time)])
        given = replace(given, table=table, labels=labels, id_column=id_column, is_restored=False)
        return replace(self, given=given, rows=labels)

    @property
    def ids(self) -> pd.Index:
        """Those of the nodes that are drawn, without a panel's period."""
        labels = self.network.nodes
        return labels if self.given.panel is None else labels.get_level_values(0)

    @property
    def offered(self) -> list[str]:
        """The names of the values that the fit itself has for each node."""
        fit = self.fit
        if fit is None or fit._kind == "graph GLM":
            return []
        names = ["influence"] if "influence" in dir(fit) else []
        if fit._kind == "node GLM":
            names += ["hot"] * (fit.hot_probability is not None) + list(fit.ranks.index)
        return names + ["residuals"] * (fit.resid.ndim == 1)

    def values(self, given: Any, argument: str, whole: bool = True) -> Any:
        """Return a Series or a DataFrame with a row for each node, numbered from zero.

        A Series is matched by its index, and needs every node unless `whole` is false.
        """
        if isinstance(given, str):
            return self._named(given, argument)
        if isinstance(given, Mapping):
            ids, entries = pd.Index(list(given), tupleize_cols=False), list(given.values())
            return self._matched(_listed(entries, ids), argument, whole)
        if isinstance(given := as_pandas(given), pd.Series | pd.DataFrame):
            return self._matched(self._by_id(given, argument), argument, whole)
        length = len(given) if np.ndim(given) in (1, 2) else None
        for labels in (self.rows, self.given.labels):
            if len(labels) == length:
                return self._matched(_listed(given, labels), argument, whole)
        raise DataError(
            f"{argument}= takes a column's name, values by id, or a value for each of the "
            f"{len(self.given.labels):,} {self.given.unit}s of the data."
        )

    def _by_id(self, values: Any, argument: str) -> Any:
        """Where the ids are a column, an index may hold either them or the data's own index."""
        data, index = self.given, values.index
        own = data.table.index
        if data.id_column is None:
            return values
        if data.id_column in index.names:
            is_by_row = not index.is_unique and index.equals(own)
            return values.set_axis(data.labels) if is_by_row else values
        rows = own.get_indexer(index) if own.is_unique else np.full(len(index), -1)
        could_be_ids = index.nlevels > 1 or index.isin(data.labels.get_level_values(0)).all()
        if data.is_restored:  # which does not know the data's index
            is_unclear = could_be_ids and is_row_numbers(index) and not index.equals(own)
        elif rows.min(initial=0) < 0 or data.labels[rows].equals(index):
            is_unclear = False
        elif not could_be_ids or _is_part_of(values, data.table.iloc[rows]):
            return values.set_axis(data.labels[rows])
        else:
            is_unclear = True
        if is_unclear:
            warn(
                DataWarning(
                    f"The index of {argument}= was taken for the nodes' ids, but may number the "
                    f"data's rows. If it does, pass an array. If not, name it {data.id_column!r}."
                )
            )
        return values

    def _named(self, name: str, argument: str) -> pd.Series:
        table, offered = self.given.table, self.offered
        if name in offered:
            attribute, label = _OF_FITS.get(name, (None, f"Coefficient of {name}"))
            found = getattr(self.fit, attribute) if attribute else self.fit.coefficients()[name]
            found = found if attribute else found["estimate"]
            return self._matched(found.rename(label), argument, whole=False)
        if (column := spelt_in(table, name)) in table.columns:
            return self._matched(table[column].set_axis(self.given.labels), "data", whole=True)
        if name in STATISTICS:
            if not self.is_whole:
                raise NetworkError(
                    f"{name} is a statistic of the whole network, of which a crawl holds only a "
                    "part. Make it a column of the data."
                )
            return pd.Series(STATISTICS[name](self.network), name=name)
        known = [*offered, *table.columns, "degree"]
        raise EstimationError(
            f"There is no {name!r} to show.{suggestion(name, known)} For {argument}=, name one of "
            f"{some(known, 10)}, or pass the table that holds it as data=."
        )

    def _matched(self, values: Any, argument: str, whole: bool) -> Any:
        has_periods = values.index.nlevels > 1 and self.given.panel is not None
        wanted = (self.network.nodes if has_periods else self.ids).to_flat_index()
        index = values.index.to_flat_index()
        rows: Array = find_ids(index, wanted) if index.is_unique else np.full(len(wanted), -1)
        if (rows.min() if whole else rows.max()) < 0:
            raise DataError(
                f"{argument}= is matched by its index, which must hold each node once, such as "
                f"{some(wanted[rows < 0], 3)}. Set the index to the ids, or pass an array in the "
                "rows' order."
            )
        return values.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _chosen(networks: Mapping[str, Network], name: str | None) -> Network:
    if name is not None and name not in networks:
        raise NetworkError(f"network={name!r} is not one of the model's: {some(networks)}.")
    return networks[name or next(iter(networks))]


def _listed(values: Any, labels: pd.Index) -> pd.Series | pd.DataFrame:
    return pd.Series(values, labels) if np.ndim(values) == 1 else pd.DataFrame(values, labels)


def _is_part_of(values: pd.Series | pd.DataFrame, rows: pd.DataFrame) -> bool:
    """Say whether values are columns of the data, whose rows have the same index."""
    return all(
        name in rows and own.equals(rows[name]) for name, own in pd.DataFrame(values).items()
    )
