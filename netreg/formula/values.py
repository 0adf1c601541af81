"""Missing and infinite entries in the values that a formula reads and produces."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError
from netreg.numerics.arrays import Array


class Incomplete(DataError):
    """Some rows of a variable are missing or infinite. The design drops them or reports them.

    Where it concerns only some periods of a panel, `positions` has its rows in the given table.
    """

    positions: Array | None = None

    def __init__(self, name: str, rows: Array, infinite: Array | None = None) -> None:
        super().__init__(f"{name} has missing or infinite values.")
        self.name, self.rows, self.infinite = name, rows, infinite


@contextmanager
def located(positions: Array) -> Iterator[None]:
    """Say which rows of the given table an evaluation is on, in case that some are incomplete."""
    try:
        yield
    except Incomplete as gap:
        if gap.positions is None:
            gap.positions = positions[gap.rows]
        raise


def check_complete(values: Any, name: str) -> None:
    """Raise `Incomplete` if any row of an (n,) or (n, k) array is missing or infinite."""
    array = np.asarray(values)
    bad = ~np.isfinite(array) if array.dtype.kind == "f" else pd.isna(array)
    if bad.any():
        masks = (bad, bad & ~pd.isna(array))
        raise Incomplete(name, *(mask.reshape(len(bad), -1).any(axis=1) for mask in masks))
