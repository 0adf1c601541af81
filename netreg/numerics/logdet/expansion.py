"""What one block of probes says about the log-determinant's higher-order terms.

With M = sum_l rho_l W_l, log|I - M| = -sum_k tr(M^k) / k. The terms up to some order are known
exactly, and an expansion estimates the remainder.

The power series serves any networks whose spectral radius is below one. The other two are for one
network with a symmetric form, and need far fewer products when rho is large. Lanczos quadrature
adapts to the narrow spectrum of a social graph, and reaches the whole admissible range, which may
extend below -1. A map's eigenvalues fill their interval, and Chebyshev's recurrence does as well
there with less work in a step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh_tridiagonal

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.buffers import aligned
from netreg.numerics.layout import Layout
from netreg.numerics.probing import ProbeSet
from netreg.numerics.products import column_dots, recur
from netreg.numerics.solvers import chebyshev_rate
from netreg.numerics.weights import WeightMatrix, Weights, any_large, reach, shared_map

CHEBYSHEV_RADIUS = 0.99  # the spectral radius up to which a map takes Chebyshev's polynomials
MAX_POWERS = 6000
_MAX_RADIUS = 0.996
_TRUNCATION = 1e-3  # in standard errors
_LARGE_TRUNCATION = 5e-3  # where each power is costly; the bound is several times the truth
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


@dataclass(frozen=True)
class Forms:
    """The matrices that the probes go through, which have the determinant of the weights.

    Attributes
    ----------
    symmetric : bool
        Whether it is the symmetric form of a single network, in which hubs add less noise.
    layout : Layout or None
        That of a map. The matrices and `leading` are then in its order.
    leading : array, shape (n,)
        The unit leading eigenvector, if the rows of W were normalised.
    """

    matrices: Weights
    symmetric: bool
    layout: Layout | None
    leading: Array

    @classmethod
    def of(cls, weights: Weights) -> Forms:
        layout, balance = shared_map(weights), weights[0].balance if len(weights) == 1 else None
        symmetric = balance is not None
        leading = np.ones(weights[0].n) if balance is None else np.sqrt(balance)
        leading /= np.linalg.norm(leading)
        if layout is None:
            matrices = [w.symmetric_form() if symmetric else w for w in weights]
            return cls(matrices, symmetric, None, leading)
        matrices = [w.renumbered(symmetric) for w in weights]
        return cls(matrices, symmetric, layout, leading.take(layout.order))


@dataclass(frozen=True)
class Block:
    """A block in single precision. `per_probe` turns its columns' forms, on axis 0, to traces."""

    values: Array
    per_probe: Callable[[Array], Array]

    @classmethod
    def of(cls, probes: ProbeSet, seed: list[int], forms: Forms) -> Block:
        """Draw the block whose number ends the seed, for the nodes in the order of the forms.

        Column 0 of a plain block is no probe. It is sqrt(n) q for a unit vector q near the leading
        eigenvector, and the probes z are orthogonal to it, so that tr(A) = q'Aq + E[z'Az]. That
        takes the leading eigenvalue out of the noise.
        """
        leading, order = forms.leading, forms.layout.order if forms.layout else None
        drawn = probes.block(np.random.default_rng(seed), seed[-1], np.float32, order)
        if probes.n_colours:
            return cls(drawn, lambda values: values)
        direction, block = leading.astype(np.float32), aligned(drawn.shape, drawn.dtype)
        # i: node; j: probe
        np.einsum("i,j->ij", direction, -np.einsum("i,ij->j", direction, drawn), out=block)
        block += drawn
        block[:, 0] = leading * np.sqrt(len(leading))
        return cls(block, partial(_with_leading, len(leading)))


def _with_leading(n: int, forms: Array) -> Array:
    return forms[1:] + forms[0] / n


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
    tolerance: float  # for the terms left out, in standard errors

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
        if tail > self.tolerance * size * self.distance:
            return None
        powers = np.arange(self.order, count)
        terms = self.terms[self.order :] * (ratio**powers)[:, None, None]
        values = -np.sum((terms @ rho) / (powers + 1)[:, None], axis=0)
        return Remainder(values, -terms.sum(axis=0), tail / (size * self.distance) if tail else 0)


def expand_series(
    weights: Weights, forms: Weights, rho: Array, block: Block, order: int, errors: Array
) -> PowerSeries | None:
    """Take as many powers as rho needs, or return None if the series converges too slowly.

    `forms` are the weights in the block's order, and `errors` about the standard errors of rho.
    """
    probes, per_probe, compiled = block.values, block.per_probe, any_large(forms)
    radius_bound, distance = reach(weights, rho), float(np.max(np.abs(rho) / errors))
    tolerance, room = (_LARGE_TRUNCATION, 1.5) if any_large(weights) else (_TRUNCATION, 4)
    allowed = tolerance * distance / room  # so that the terms serve the neighbours of rho
    power, terms, norms = probes, [], [float(len(probes))]
    for count in range(1, MAX_POWERS + 1):
        progress.detail(f"log-determinant, power {count}")
        lags = [w @ power for w in forms]
        if len(lags) == 1 and rho[0]:
            squares, crossed = recur(power := lags[0], probes, probes, (rho[0], 0, 0), compiled)
            terms.append(per_probe(crossed[:, None] / rho))
        else:
            terms.append(per_probe(np.stack([column_dots(probes, v, compiled) for v in lags], 1)))
            for coefficient, lag in zip(rho, lags, strict=True):
                lag *= np.float32(coefficient)
            power = sum(lags[1:], lags[0])
            squares = column_dots(power, power, compiled)
        norms.append(float(per_probe(squares).mean()))
        norm = norms[(count + 1) // 2]
        if count > order and tail_bound(norm, count, radius_bound) <= allowed:
            return PowerSeries(rho, np.array(terms), norm, order, radius_bound, distance, tolerance)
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
    """For each column z of a block, a rule z'f(W)z = sum_j mass_j f(node_j).

    `truncation` gives its error at rho in standard errors, or None if that is too large.
    """

    nodes: Array  # (width, count), or (1, count) if the columns share them
    masses: Array  # (width, count)
    truncation: Callable[[Array], float | None]
    per_probe: Callable[[Array], Array]
    order: int
    n_products: int

    def at(self, rho: Array) -> Remainder | None:
        scaled = rho * self.nodes
        if scaled.real.max() >= 1 or (truncation := self.truncation(rho)) is None:
            return None
        logs = np.log1p(-scaled) + sum(scaled**k / k for k in range(1, self.order + 1))
        slopes = -self.nodes * scaled**self.order / (1 - scaled)
        values, gradients = (self.per_probe(np.sum(self.masses * f, 1)) for f in (logs, slopes))
        return Remainder(values, gradients[:, None], truncation)


def expand_chebyshev(
    w: WeightMatrix, rho: Array, block: Block, order: int, bound: float, error: float
) -> Quadrature:
    """Take the moments z'T_k(W / bound)z, two for each product, and make a rule of them.

    The eigenvalues must lie within the bound, and |rho| times it must be below one. `error` is
    about the standard error of rho.
    """
    tail = partial(_chebyshev_tail, len(block.values) * error, bound)
    steps, nearby = order, np.abs(rho) + (1 / bound - np.abs(rho)) / 8
    while tail(2 * steps + 1, nearby) > _TRUNCATION / 2:
        steps += 1
    current = previous = block.values
    moments = [column_dots(current, current, w.large)]
    for step in range(steps):
        progress.detail(f"log-determinant, Chebyshev step {step + 1} of {steps}")
        following, coefficients = w @ current, (2 / bound, 0, -1) if step else (1 / bound, 0, 0)
        squares, crossed = recur(following, current, previous, coefficients, w.large)
        # T_j T_k = (T_(j + k) + T_|j - k|) / 2
        moments += [2 * crossed - moments[1] if step else crossed, 2 * squares - moments[0]]
        current, previous = following, current
    count = len(moments)
    nodes = bound * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    masses = dct(np.transpose(moments), 3) / count

    def truncation(rho: Array) -> float | None:
        return found if (found := tail(count, rho)) <= _TRUNCATION else None

    return Quadrature(nodes[None], masses, truncation, block.per_probe, order, steps)


def _chebyshev_tail(size: float, bound: float, count: int, rho: Array) -> float:
    """Bound the error of interpolating x / (1 - rho x) at so many nodes, times a size."""
    if (radius := float(np.abs(rho[0])) * bound) >= 1:
        return np.inf
    rate, root = chebyshev_rate(radius), np.sqrt(1 - radius**2)
    return float(4 * size * bound * rate ** (count - 1) / (root * (1 + root) * (1 - rate)))


def expand_lanczos(w: WeightMatrix, rho: Array, block: Block, order: int) -> Quadrature | None:
    """Take as many steps as rho needs, or return None if I - rho W is not positive definite."""
    lengths = np.sqrt(column_dots(block.values, block.values, w.large))
    current = previous = block.values
    ones = np.ones(len(lengths))
    beta, pivot, residual = 0 * ones, ones, lengths
    alphas, betas = [], []
    _normalise(current, lengths, w.large)
    for step in range(1, _MAX_STEPS + 1):
        progress.detail(f"log-determinant, Lanczos step {step}")
        following = w @ current
        alpha = recur(following, current, previous, (1, 0, -beta), w.large)[1]
        pivot = 1 - rho * alpha - (rho * beta) ** 2 / pivot  # of the tridiagonal I - rho T
        if np.any(pivot.real <= 0):
            return None
        beta = np.sqrt(recur(following, current, current, (1, -alpha, 0), w.large)[0])
        residual = residual * np.abs(rho / pivot) * beta
        alphas.append(alpha)
        betas.append(beta)
        if step > order and np.mean(residual**2) <= _RESIDUAL / 100:
            nodes, masses, leaks = _gauss_rules(np.array(alphas).T, np.array(betas).T, lengths)
            truncation = partial(_lanczos_residual, nodes, leaks)
            return Quadrature(nodes, masses, truncation, block.per_probe, order, step)
        _normalise(following, beta, w.large)
        current, previous = following, current
    return None


def _gauss_rules(alphas: Array, betas: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Return the nodes, the masses, and what each node adds to the residual of a solve."""
    nodes, masses, leaks = np.empty((3, *alphas.shape))
    for k, length in enumerate(lengths):
        nodes[k], vectors = eigh_tridiagonal(alphas[k], betas[k, :-1])
        masses[k] = (length * vectors[0]) ** 2
        leaks[k] = length * betas[k, -1] * vectors[0] * vectors[-1]
    return nodes, masses, leaks


def _lanczos_residual(nodes: Array, leaks: Array, rho: Array) -> float | None:
    """Return the mean squared residual of conjugate gradients in these steps, if it is small.

    A probe has a mass near one on each eigenvector. A mean squared residual far below one
    therefore also shows that no eigenvalue beyond the pole 1 / rho was overlooked.
    """
    residual = np.mean(np.abs(rho * np.sum(leaks / (1 - rho * nodes), axis=1)) ** 2)
    return float(residual) if residual <= _RESIDUAL else None


def _normalise(block: Array, lengths: Array, compiled: bool) -> None:
    """Divide each column by its length. One that has exhausted its Krylov space stays zero."""
    scale = (1 / np.where(lengths > 0, lengths, np.inf)).astype(np.float32)
    if compiled:  # NumPy is slow along rows this short
        recur(block, block, block, (scale, 0, 0), compiled)
    else:
        block *= scale
