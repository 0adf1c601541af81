"""The diagonal, the row sums and the column sums of each matrix of effects."""

from __future__ import annotations

from functools import reduce

import numpy as np

from netreg import progress
from netreg.autoregression.impacts.averages import Coefficients
from netreg.autoregression.impacts.multipliers import TIGHT, Multipliers
from netreg.numerics.arrays import Array, rademacher

_TARGET = 0.002


def node_impacts(
    multipliers: Multipliers, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return the direct, indirect, total and outgoing impacts, shape (n, p, V, 4).

    The second value is the largest root mean square error of a variable's direct impacts,
    relative to their size.
    """
    n, p, ones = multipliers.n, multipliers.p, np.ones((multipliers.n, 1))
    progress.stage("total impacts")
    rows, columns = np.zeros((2, n, p, p, len(multipliers.chains)))
    for j, c, source in multipliers.sources(ones):
        rows[:, :, j, c] = multipliers.feedback.solve(source, TIGHT).reshape(p, n).T
    for r, left in enumerate(multipliers.backward(ones, TIGHT)):
        for c, chain in enumerate(multipliers.chains):
            by_equation = np.ascontiguousarray(left.reshape(p, n).T)
            columns[:, r, :, c] = reduce(lambda x, w: w.transposed(x), chain, by_equation)
    progress.stage("direct impacts")
    direct, error = _direct(multipliers, coefficients, rng)
    total, sent = coefficients.effects(rows), coefficients.effects(columns)
    return np.stack([direct, total - direct, total, sent - direct], axis=-1), error


def _direct(
    multipliers: Multipliers, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Array, float]:
    def summed(block: Array, tolerance: float) -> Array:
        values = np.zeros((n, p, p, len(multipliers.chains)))
        for j, c, source in multipliers.sources(block):
            rest = multipliers.split(source, c, tolerance)[1]
            values[:, :, j, c] = np.einsum("im,rim->ir", block, rest.reshape(p, n, -1))
        return coefficients.effects(values)

    n, p = multipliers.n, multipliers.p
    low = coefficients.effects(np.moveaxis(multipliers.low_diagonals(), -1, 0))
    if not multipliers.needs_blocks:
        return low, 0.0
    if (blocks := multipliers.indicator_blocks()) is not None:
        return sum((summed(block, TIGHT) for block in blocks), low), 0.0
    width, most = (4, 16) if multipliers.large else (16, 64)
    mean, spread = summed(rademacher(rng, n, width), 1e-4) / width, 0.0
    for count in range(2, most + 1):  # Welford's update, over the blocks
        progress.detail(f"direct impacts, {count * width} probes")
        step = summed(rademacher(rng, n, width), 1e-4) / width - mean
        mean += step / count
        spread += np.sum(step**2, axis=0) * (count - 1) / count
        size = np.sum((low + mean) ** 2, axis=0)
        error = float(np.sqrt(np.max(spread / np.where(size > 0, size, 1)) / (count * (count - 1))))
        if error <= _TARGET:
            break
    return low + mean, error
