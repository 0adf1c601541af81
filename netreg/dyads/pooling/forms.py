"""A linear predictor on tiles of pairs, as a few thin matrix products."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from netreg.dyads.design.product_terms import Kernel, PairDesign, Piece, take
from netreg.dyads.pooling.moments import Features, slots_of
from netreg.numerics.arrays import Array


class Form:
    """The predictors under one vector of coefficients, between two sets of points."""

    def __init__(
        self, design: PairDesign, vector: Array, rows: Features, columns: Features
    ) -> None:
        self._predictors, self._vector = design.predictors, vector
        self._rows, self._columns = rows, columns
        self._crossed: list[Piece] = []
        factors: dict[tuple[int, tuple[Kernel, ...]], list[tuple[Any, Any]]] = {}
        for piece in design.pieces:
            if piece.left.levels and piece.right.levels:
                self._crossed.append(piece)
                continue
            left, right = piece.left.value(rows.variables), piece.right.value(columns.variables)
            level = piece.left.level(rows.variables) + piece.right.level(columns.variables)
            if np.any(coefficient := vector[piece.slot + level]):
                on_right = bool(piece.right.levels)
                scaled = (left, right * coefficient) if on_right else (left * coefficient, right)
                factors.setdefault((piece.predictor, piece.kernels), []).append(scaled)
        self._products = {key: _thin(both, rows.n, columns.n) for key, both in factors.items()}

    def tile(self, down: slice, across: slice, kernels: Mapping[Kernel, Array]) -> dict[int, Array]:
        """Return each predictor on one tile, given the kernels there."""
        parts = [
            (key, left[down] @ right[:, across]) for key, (left, right) in self._products.items()
        ]
        for piece in self._crossed:
            left, right = take(self._rows.variables, down), take(self._columns.variables, across)
            part = self._vector[slots_of(piece, left, right)] * piece.right.value(right)
            part *= np.reshape(piece.left.value(left), (-1, 1))
            parts.append(((piece.predictor, piece.kernels), part))
        found: dict[int, Array] = {}
        for (predictor, own), part in parts:
            for kernel in own:
                part *= kernels[kernel]
            if predictor in found:
                part += found[predictor]
            found[predictor] = part
        shape = (down.stop - down.start, across.stop - across.start)
        return {a: found[a] if a in found else np.zeros(shape) for a in self._predictors}


def _thin(factors: list[tuple[Any, Any]], n_rows: int, n_columns: int) -> tuple[Array, Array]:
    """Return L and R whose product is the sum of the outer products of the factors.

    Those that vary down alone share one column, and those that vary across alone another.
    """
    both = [(a, b) for a, b in factors if np.ndim(a) and np.ndim(b)]
    down = sum(a * b for a, b in factors if not np.ndim(b))
    across = sum(a * b for a, b in factors if np.ndim(b) and not np.ndim(a))
    left, right = np.empty((n_rows, len(both) + 2)), np.empty((len(both) + 2, n_columns))
    for k, (a, b) in enumerate([(down, 1.0), (1.0, across), *both]):
        left[:, k], right[k] = a, b
    return left, right
