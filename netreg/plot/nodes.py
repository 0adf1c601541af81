"""The nodes that a plot of a network draws, and their values by name, by id or by position."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, EstimationError, NetworkError, some, suggestion
from netreg.files.ids import find_ids
from netreg.network.alignment import Aligned, as_table, select_nodes, spelt_in
from netreg.network.core import Network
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
    """

    network: Network
    given: Aligned
    rows: pd.Index
    fit: Any = None

    @classmethod
    def of(cls, drawn: Any, name: str | None, data: Any) -> Nodes:
        """Take a fit, a model, or anything that `Network` takes. `data` replaces its columns."""
        if isinstance(drawn, LabelledResults | Model):
            nodes = cls._of_model(drawn, name)
        else:
            network = Network(drawn)
            own = pd.DataFrame(index=network.nodes)
            table = own if network._attributes is None else network._attributes.set_axis(own.index)
            nodes = cls(network, Aligned(table, network.nodes, {}), network.nodes)
        return nodes if data is None else nodes._with_data(as_table(data))

    @classmethod
    def _of_model(cls, drawn: Any, name: str | None) -> Nodes:
        fit = drawn if isinstance(drawn, LabelledResults) else None
        model = drawn if fit is None else fit.model
        design = getattr(model, "_graph_design", None) or model._design
        names = getattr(design, "names", None)  # which a node GLM does not keep
        own = getattr(design, "nodes", None) or design.names.nodes
        networks = own.networks or design.names.nodes.networks
        if name is not None and name not in networks:
            raise NetworkError(f"network={name!r} is not one of the model's: {some(networks)}.")
        network, rows = networks[name or next(iter(networks))], own.labels
        if own.panel is not None:
            last = np.flatnonzero(own.panel.period == own.panel.period.max())
            network, rows = select_nodes(network, last, rows[last]), rows[design.data_order]
        else:
            network = Network._of(replace(network._ties, nodes=rows, labelled=True))
        return cls(network, model._given if names is None else names.given, rows, fit)

    def _with_data(self, table: pd.DataFrame) -> Nodes:
        given, labels = self.given, table.index
        keys = [given.id_column, given.panel and given.panel.periods.name]
        if keys := [key for key in keys if key is not None and key in table.columns]:
            labels = table.set_index(keys).index
        elif not self.network._ties.labelled and len(table) == len(self.rows):
            labels = self.rows
        return replace(self, given=replace(given, table=table, labels=labels))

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
        if isinstance(given := as_pandas(given), pd.Series | pd.DataFrame):
            index, data = given.index, self.given
            if data.id_column not in (None, *index.names) and index.equals(data.table.index):
                given = given.set_axis(data.labels)  # a column of data whose ids are another
            return self._matched(given, argument, whole)
        if np.ndim(given) not in (1, 2) or len(given) != len(self.rows):
            raise DataError(
                f"{argument}= takes a column's name, or a value for each of the "
                f"{len(self.rows):,} {self.given.unit}s."
            )
        listed = (
            pd.Series(given, self.rows) if np.ndim(given) == 1 else pd.DataFrame(given, self.rows)
        )
        return self._matched(listed, argument, whole)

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
