"""The power series of the log-determinant, for any networks whose spectral radius is below one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.logdet.expansion import Remainder, per_probe
from netreg.numerics.products import column_dots
from netreg.numerics.weights import Weights, any_large, reach

MAX_POWERS = 6000
_MAX_RADIUS = 0.996
_TRUNCATION = 1e-3  # in standard errors


@dataclass(frozen=True)
class PowerSeries:
    """Estimates of tr(W_l M^k), k < K, where M = sum_l anchor_l W_l.

    For one network they serve every rho near the anchor; for several, the anchor alone.
    """

    anchor: Array
    terms: Array  # (K, m, L)
    norm: float  # |M^h|^2 in the Frobenius norm, at h = (K + 1) // 2
    order: int
    radius_bound: float
    distance: float  # of the anchor from zero, in standard errors

    @property
    def n_products(self) -> int:
        return len(self.terms) * len(self.anchor)

    def at(self, rho: Array) -> Remainder | None:
        if np.array_equal(rho, self.anchor):
            ratio = 1.0
        elif len(rho) == 1 and 0 < abs(rho[0]) < 1.25 * abs(self.anchor[0]):
            ratio = rho[0] / self.anchor[0]
        else:
            return None
        count, size = len(self.terms), abs(ratio)
        norm = self.norm * size ** (2 * ((count + 1) // 2))
        tail = tail_bound(norm, count, size * self.radius_bound)
        if tail > _TRUNCATION * size * self.distance:
            return None
        powers = np.arange(self.order, count)
        terms = self.terms[self.order :] * (ratio**powers)[:, None, None]
        values = -np.sum((terms @ rho) / (powers + 1)[:, None], axis=0)
        return Remainder(values, -terms.sum(axis=0), tail / (size * self.distance) if tail else 0)


def expand_series(
    weights: Weights, rho: Array, block: Array, order: int, standard_errors: Array
) -> PowerSeries | None:
    """Take as many powers as rho needs, or return None if the series converges too slowly."""
    n, compiled = len(block), any_large(weights)
    radius_bound, distance = reach(weights, rho), float(np.max(np.abs(rho) / standard_errors))
    allowed = _TRUNCATION * distance / 4  # with room for the neighbours of rho
    power, terms, norms = block, [], [float(n)]
    for count in range(1, MAX_POWERS + 1):
        progress.detail(f"log-determinant, power {count}")
        lags = [w @ power for w in weights]
        terms.append(per_probe(np.stack([column_dots(block, v, compiled) for v in lags], 1), n))
        for coefficient, lag in zip(rho, lags, strict=True):
            lag *= np.float32(coefficient)
        power = sum(lags[1:], lags[0])
        norms.append(float(per_probe(column_dots(power, power, compiled), n).mean()))
        norm = norms[(count + 1) // 2]
        if count > order and tail_bound(norm, count, radius_bound) <= allowed:
            return PowerSeries(rho, np.array(terms), norm, order, radius_bound, distance)
        if is_hopeless(norms):
            break
    return None


def tail_bound(norm: float, count: int, radius_bound: float) -> float:
    """Bound the sum of |tr(M^j)| over j > count, given norm = |M^h|^2, h = (count + 1) // 2.

    By Schur's inequality sum_i |lambda_i|^(2h) <= |M^h|^2. That also bounds the spectral radius r,
    and each further power adds a factor r at most. A bound by the last terms would not do: on
    directed cycles of length 9, the first eight are zero.
    """
    half = (count + 1) // 2
    radius = min(radius_bound, norm ** (0.5 / half))
    return norm * radius ** (count + 1 - 2 * half) / (1 - radius) if radius < 1 else np.inf


def is_hopeless(norms: list[float]) -> bool:
    """Say whether the norms, past their first steps, show a spectral radius near or above one."""
    count = len(norms) - 1
    slowest = _MAX_RADIUS ** (2 * (count - count // 2))
    return norms[-1] > 1e30 or (count >= 48 and norms[-1] > slowest * norms[count // 2])
