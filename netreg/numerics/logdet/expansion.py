"""What one block of probes says about the log-determinant's higher-order terms.

With M = sum_l rho_l W_l, log|I - M| = -sum_k tr(M^k) / k. The terms up to some order are known
exactly, and an expansion estimates the remainder. Column 0 of a block is no probe: it is sqrt(n) q
for a unit vector q near the leading eigenvector, and the probes z are orthogonal to it, so that
tr(A) = q'Aq + E[z'Az]. That takes the leading eigenvalue out of the noise.

The power series serves any networks whose spectral radius is below one. Lanczos quadrature is for
one network with a symmetric form. It needs far fewer products when rho is large, and it reaches the
whole admissible range, which may extend below -1.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal

from netreg import progress
from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.products import column_dots, mix_columns
from netreg.numerics.weights import WeightMatrix, Weights, any_large, reach

WIDTH = 8

_TARGET = 0.03  # standard errors, whatever it costs
_CHEAP_TARGET = 0.001  # on a small network, while the work stays within _CHEAP_WORK
_CHEAP_WORK = 5e7  # entries times block products
_MAX_BLOCKS = 128
MAX_POWERS = 6000
_MAX_RADIUS = 0.996
_TRUNCATION = 1e-3  # in standard errors
_MAX_STEPS = 1500
_RESIDUAL = 4e-3


@dataclass(frozen=True)
class Remainder:
    """Each probe's estimate of the remainder, shape (m,), and of its gradient, shape (m, L).

    `truncation` bounds the effect on rho of the terms left out, in standard errors.
    """

    values: Array
    gradients: Array
    truncation: float


class Expansion(Protocol):
    """The products of one block, made for one rho and kept for its neighbours."""

    @property
    def n_products(self) -> int:
        """How many products with a block it took."""

    def at(self, rho: Array) -> Remainder | None:
        """Return the remainder, or None if the products made do not suffice at this rho."""


def leading_guess(n: int, balance: Array | None) -> Array:
    """Return the unit leading eigenvector of a row-normalised W, or of its symmetric form."""
    leading = np.ones(n) if balance is None else np.sqrt(balance)
    return leading / np.linalg.norm(leading)


def probe_block(rng: np.random.Generator, leading: Array) -> Array:
    """Draw a single-precision block for the unit vector `leading`."""
    block = rademacher(rng, len(leading), WIDTH, np.float32)
    direction = leading.astype(np.float32)
    # i: node; j: probe
    block -= np.einsum("i,j->ij", direction, np.einsum("i,ij->j", direction, block))
    block[:, 0] = leading * np.sqrt(len(leading))
    return block


def per_probe(forms: Array, n: int) -> Array:
    """Turn the quadratic forms of a block's columns, on axis 0, into estimates of a trace."""
    return forms[1:] + forms[0] / n


def blocks_wanted(weights: Weights, have: int, error: float, products_each: int) -> int:
    """Return how many blocks to use, if those that we `have` leave an error in standard errors."""
    wanted = have * (error / _TARGET) ** 2
    if not any_large(weights):
        affordable = _CHEAP_WORK // (products_each * (weights[0].n_edges + 4 * weights[0].n))
        wanted = max(wanted, min(have * (error / _CHEAP_TARGET) ** 2, affordable))
    return max(have, int(min(np.ceil(wanted), 8 * have, _MAX_BLOCKS)))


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


@dataclass(frozen=True)
class Quadrature:
    """For each column z of a block, a Gauss rule z'f(W)z = sum_j mass_j f(node_j)."""

    nodes: Array  # (width, steps)
    masses: Array  # (width, steps)
    leaks: Array  # (width, steps): the residual of (I - rho W)x = z is |rho| sum leak / factor
    order: int
    n: int

    @property
    def n_products(self) -> int:
        return self.nodes.shape[1]

    def at(self, rho: Array) -> Remainder | None:
        """Return the remainder if conjugate gradients would have converged in these steps.

        A probe has a mass near one on each eigenvector. A mean squared residual far below one
        therefore also shows that no eigenvalue beyond the pole 1 / rho was overlooked.
        """
        scaled = rho * self.nodes
        if scaled.real.max() >= 1:
            return None
        residual = np.mean(np.abs(rho * np.sum(self.leaks / (1 - scaled), axis=1)) ** 2)
        if residual > _RESIDUAL:
            return None
        logs = np.log1p(-scaled) + sum(scaled**k / k for k in range(1, self.order + 1))
        slopes = -self.nodes * scaled**self.order / (1 - scaled)
        values = per_probe(np.sum(self.masses * logs, axis=1), self.n)
        gradients = per_probe(np.sum(self.masses * slopes, axis=1), self.n)
        return Remainder(values, gradients[:, None], float(residual))


def expand_lanczos(w: WeightMatrix, rho: Array, block: Array, order: int) -> Quadrature | None:
    """Take as many steps as rho needs, or return None if I - rho W is not positive definite."""
    lengths = np.sqrt(column_dots(block, block, w.large))
    current, previous = block * _reciprocal(lengths), np.zeros_like(block)
    ones = np.ones(len(lengths))
    beta, pivot, residual = 0 * ones, ones, lengths
    alphas, betas = [], []
    for step in range(1, _MAX_STEPS + 1):
        progress.detail(f"log-determinant, Lanczos step {step}")
        following = w @ current
        mix_columns(following, ones, previous, -beta, w.large)
        alpha = column_dots(following, current, w.large)
        mix_columns(following, ones, current, -alpha, w.large)
        pivot = 1 - rho * alpha - (rho * beta) ** 2 / pivot  # of the tridiagonal I - rho T
        if np.any(pivot.real <= 0):
            return None
        beta = np.sqrt(column_dots(following, following, w.large))
        residual = residual * np.abs(rho / pivot) * beta
        alphas.append(alpha)
        betas.append(beta)
        if step > order and np.mean(residual**2) <= _RESIDUAL / 100:
            return _gauss_rules(np.array(alphas).T, np.array(betas).T, lengths, order, w.n)
        mix_columns(following, _reciprocal(beta), current, 0 * ones, w.large)
        current, previous = following, current
    return None


def _gauss_rules(alphas: Array, betas: Array, lengths: Array, order: int, n: int) -> Quadrature:
    nodes, masses, leaks = np.empty((3, *alphas.shape))
    for k, length in enumerate(lengths):
        nodes[k], vectors = eigh_tridiagonal(alphas[k], betas[k, :-1])
        masses[k] = (length * vectors[0]) ** 2
        leaks[k] = length * betas[k, -1] * vectors[0] * vectors[-1]
    return Quadrature(nodes, masses, leaks, order, n)


def _reciprocal(lengths: Array) -> Array:
    """A column of length zero has exhausted its Krylov space, and stays zero."""
    return (1 / np.where(lengths > 0, lengths, np.inf)).astype(np.float32)
