"""The mean diagonal and the mean row sum of each matrix of effects, with their covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg import progress
from netreg.autoregression.impacts.multipliers import TIGHT, Multipliers
from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.products import column_dots
from netreg.numerics.weights import Weights

_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Coefficients:
    """How the parameters make up the effects.

    Attributes
    ----------
    selection : array, shape (V, C, k)
        Marks the column of X that carries each variable through each chain.
    beta : array, shape (p, k)
    directions : sequence of WeightMatrix
        -dS/dtheta for the p L network parameters.
    covariance : array
        Of each equation's beta and network parameters in turn.
    """

    selection: Array
    beta: Array
    directions: Weights
    covariance: Array

    @property
    def by_chain(self) -> Array:
        """b, shape (V, p, C)."""
        return np.einsum("vck,jk->vjc", self.selection, self.beta)

    def effects(self, values: Array) -> Array:
        """Combine the multipliers' values, shape (..., p, p, C), to effects, (..., p, V)."""
        return np.einsum("...rjc,vjc->...rv", values, self.by_chain)

    def errors(self, values: Array, slopes: Array) -> Array:
        """Return the effects' standard errors by the delta method, given the values' slopes."""
        of_beta = np.einsum("rjc,vck->rvjk", values, self.selection)
        of_network = np.einsum("rjcl,vjc->rvl", slopes, self.by_chain)
        each = of_network.reshape(*of_beta.shape[:3], len(self.directions) // len(self.beta))
        gradient = np.concatenate([of_beta, each], axis=-1).reshape(*of_beta.shape[:2], -1)
        return np.sqrt(np.sum(gradient @ self.covariance * gradient, axis=-1).clip(0))


def average_impacts(
    multipliers: Multipliers, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Return the direct, indirect and total impacts and their errors, each of shape (p, V, 3).

    The errors include that of any probes. The third value is the largest such, in standard errors:
    those of the direct or the indirect impact, unless these are negligible beside the total's.
    """
    n, directions = multipliers.n, coefficients.directions
    progress.stage("total impacts")
    sums, sum_slopes = _forms(multipliers, directions, np.ones((n, 1)), exact=True)

    def table(traces: Array, slopes: Array) -> tuple[Array, Array]:
        kinds = [(traces, slopes), (sums[0] - traces, sum_slopes - slopes), (sums[0], sum_slopes)]
        estimates = np.stack([coefficients.effects(values) for values, _ in kinds], axis=-1)
        return estimates / n, np.stack([coefficients.errors(*kind) for kind in kinds], axis=-1) / n

    progress.stage("direct impacts")
    if not multipliers.needs_blocks:
        return *table(multipliers.low_traces(), sum_slopes), 0.0
    if (blocks := multipliers.indicator_blocks()) is not None:
        forms = [_forms(multipliers, directions, block, exact=True) for block in blocks]
        traces = np.concatenate([values for values, _ in forms]).sum(axis=0)
        return *table(traces, np.sum([slopes for _, slopes in forms], axis=0)), 0.0
    width, target, most = (4, 0.02, 64) if multipliers.large else (16, 0.002, 512)
    low, drawn, slopes = multipliers.low_traces(), np.zeros((0, *sums.shape[1:])), 0 * sum_slopes
    while True:
        values, more = _forms(multipliers, directions, rademacher(rng, n, width), exact=False)
        drawn, slopes = np.concatenate([drawn, values]), slopes + more
        estimates, errors = table(low + drawn.mean(axis=0), slopes / len(drawn))
        noise = coefficients.effects(drawn).std(axis=0, ddof=1) / (n * np.sqrt(len(drawn)))
        smallest = np.maximum(errors[..., :2].min(axis=-1), _NEGLIGIBLE * errors[..., 2])
        error = float(np.max(noise / np.where(smallest > 0, smallest, np.inf)))
        if error <= target or len(drawn) >= most:
            return estimates, np.hypot(errors, noise[..., None] * [1, 1, 0]), error
        progress.detail(f"direct impacts, {len(drawn)} probes")


def _forms(
    multipliers: Multipliers, directions: Weights, block: Array, exact: bool
) -> tuple[Array, Array]:
    """Return z'[S^-1]_rj V_c z for each column z, and the slopes of their sum.

    The shapes are (m, p, p, C) and (p, p, C, p L). A slope is z'[S^-1 A S^-1]_rj V_c z for a
    direction A, and serves a standard error alone. A probe's value is without the low orders.
    """
    p, (n, m) = multipliers.p, block.shape
    values = np.zeros((m, p, p, len(multipliers.chains)))
    slopes = np.zeros((*values.shape[1:], len(directions)))
    feedback, tolerance = multipliers.feedback, 3e-4 if multipliers.large else TIGHT
    lefts = multipliers.backward(block, tolerance if exact else 0.01 if multipliers.large else 1e-4)
    for j, c, source in multipliers.sources(block):
        if exact:
            whole = rest = feedback.solve(source, tolerance)
            # With this correction, the error is the product of those of the two solves.
            residual = source - feedback.apply(whole)
            values[:, :, j, c] = np.transpose([column_dots(left, residual) for left in lefts])
        else:
            whole, rest = multipliers.split(source, c, 3e-5)
        for r, part in enumerate(rest.reshape(p, n, m)):
            values[:, r, j, c] += column_dots(block, part)
        for k, direction in enumerate(directions):
            moved = (direction @ whole).ravel()
            slopes[:, j, c, k] = [np.einsum("i,i->", left.ravel(), moved) for left in lefts]
    return values, slopes
