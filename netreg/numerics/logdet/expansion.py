"""What one block of probes says about the log-determinant's higher-order terms.

With M = sum_l rho_l W_l, log|I - M| = -sum_k tr(M^k) / k. The terms up to some order are known
exactly, and an expansion estimates the remainder. Column 0 of a block is no probe: it is sqrt(n) q
for a unit vector q near the leading eigenvector, and the probes z are orthogonal to it, so that
tr(A) = q'Aq + E[z'Az]. That takes the leading eigenvalue out of the noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.weights import Weights, any_large

WIDTH = 8

_TARGET = 0.03  # standard errors, whatever it costs
_CHEAP_TARGET = 0.001  # on a small network, while the work stays within _CHEAP_WORK
_CHEAP_WORK = 5e7  # entries times block products
_MAX_BLOCKS = 128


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
        affordable = _CHEAP_WORK // (products_each * (weights[0].matrix.nnz + 4 * weights[0].n))
        wanted = max(wanted, min(have * (error / _CHEAP_TARGET) ** 2, affordable))
    return max(have, int(min(np.ceil(wanted), 8 * have, _MAX_BLOCKS)))
