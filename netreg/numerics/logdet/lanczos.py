"""Lanczos quadrature of the log-determinant, for one network with a symmetric form.

It needs far fewer products than the power series when rho is large, and it reaches the whole
admissible range, which may extend below -1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.logdet.expansion import Remainder, per_probe
from netreg.numerics.products import column_dots, mix_columns
from netreg.numerics.weights import WeightMatrix

_MAX_STEPS = 1500
_RESIDUAL = 4e-3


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
