"""A fit's values for its nodes, put back on the rows of the data."""

from typing import Any

import pandas as pd

from netreg.errors import DataError, some
from netreg.network.alignment import Aligned, as_table, row_ids
from netreg.network.long_table import read_panel


def augmented(fitted: Any, resid: Any, given: Aligned, data: Any) -> pd.DataFrame:
    """Index fitted values and residuals, which go by id, as the rows of `data` or the fit's."""
    if data is not None and given.panel is not None:
        table, panel = read_panel(data, given.id_column, given.panel.periods.name)
        index, labels = table.index, panel.labels
    elif data is not None:
        index, labels = (table := as_table(data)).index, row_ids(table, given.id_column)
    elif given.id_column is not None and given.is_restored:
        raise DataError(
            "A saved fit knows its nodes' ids, but not the index of the data. Pass the data, as in "
            "augment(data)."
        )
    else:
        index, labels = given.table.index, given.labels
    if data is not None and len(absent := resid.index[~resid.index.isin(labels)]):
        raise DataError(f"These data have no row for the nodes {some(absent)}. Pass the fit's.")
    columns = {"fitted": fitted, "resid": resid}
    if resid.ndim == 2:
        columns = {f"{y}:{name}": part[y] for y in resid for name, part in columns.items()}
    return pd.DataFrame(columns).reindex(labels).set_axis(index)
