"""What a mode's coefficients mean: named parameters, and each varying coefficient at each node."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from netreg.numerics.arrays import Array
from netreg.smoothing.fit import Mode

BACKGROUND = "background"


class Layout:
    """The coefficients of a mode in the data's units.

    Attributes
    ----------
    blocks : dict
        Each varying term's basis coefficients. The first is its mean over the nodes.
    parameters : dict
        The position of each constant, of each varying term's mean, and of the log background
        rate. It is -1 for a term of rank zero.
    """

    def __init__(self, mode: Mode, vectors: Array, nodes: pd.Index) -> None:
        self._vectors, self.nodes = vectors, nodes
        self.blocks: dict[str, slice] = {}
        self.parameters: dict[str, int] = {}
        changes, start = [], 0
        for part in mode.parts:
            predictor = part.predictor
            self.parameters |= {name: start + k for k, name in enumerate(predictor.constants)}
            for term, block in zip(predictor.terms, predictor.blocks, strict=True):
                self.blocks[term.name] = slice(start + block.start, start + block.stop)
                self.parameters[term.name] = int(start + block.start) if term.width else -1
            changes.append(predictor.to_data_units())
            start += len(predictor.penalty)
        if len(mode.parts) > 1:
            self.parameters[BACKGROUND] = start
            changes.append((np.eye(1), np.array([mode.parts[0].predictor.shift])))
        self.change = block_diag(*(change for change, _ in changes))
        self._shift = np.concatenate([shift for _, shift in changes])

    def converted(self, theta: Array) -> Array:
        """Bring theta, shape (..., m), to the data's units."""
        return theta @ self.change.T + self._shift

    def named(self, coefficients: Array) -> Array:
        """Pick the parameters from converted coefficients, shape (..., m)."""
        places = np.array(list(self.parameters.values()))
        return np.where(places >= 0, coefficients[..., places], np.nan)

    def expansions(self) -> Iterator[tuple[str, slice, Array]]:
        """Yield each varying term, its coefficients, and their vectors."""
        for name, block in self.blocks.items():
            yield name, block, self._vectors[:, : block.stop - block.start]

    def table(self, describe: Callable[[slice, Array], list[Array]]) -> pd.DataFrame:
        """Tabulate by node the estimate, standard error and bounds that a function gives a term."""
        columns = {
            (name, label): values
            for name, block, vectors in self.expansions()
            for label, values in zip(_COLUMNS, describe(block, vectors), strict=True)
        }
        return pd.DataFrame(columns, self.nodes)


_COLUMNS = ("estimate", "se", "lower", "upper")
