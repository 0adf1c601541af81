"""The matrix S = I - sum_l alpha_l' (x) W_l of a fitted or assumed process."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import Kronecker, coupled_radius
from netreg.numerics.periods import ByPeriod, periods_in
from netreg.numerics.solvers import DenseLU, Iterative, Solver, SparseLU
from netreg.numerics.weights import Weights, is_stable, lagged

DENSE_SIZE = 2500
"""Up to this many rows, factorising S takes under a second."""

_DENSE_PERIOD = 300


class Filter:
    """The matrix S of a process, which is I if there are no networks.

    It acts on p responses stacked, in blocks of shape (p n,) or (p n, m).

    Parameters
    ----------
    networks : sequence of L WeightMatrix
    alphas : array, shape (L, p, p)

    Attributes
    ----------
    terms : tuple
        I - S as a solver takes it: matrices on the stacked responses, and their coefficients.
    """

    def __init__(self, networks: Weights, alphas: Array, n: int) -> None:
        self.networks, self.alphas, self.n, self.p = networks, alphas, n, alphas.shape[-1]
        self.terms: tuple[Weights, Array] = (networks, alphas.ravel())
        if self.p > 1 and networks:
            self.terms = ([Kronecker(networks, alphas)], np.ones(1))

    def lagged(self, block: Array, transpose: bool = False) -> Array:
        """Apply I - S."""
        return lagged(*self.terms, block, transpose) if self.networks else np.zeros_like(block)

    def apply(self, block: Array, transpose: bool = False) -> Array:
        """Apply S."""
        return block - self.lagged(block, transpose)

    def solve(self, block: Array, tolerance: float, transpose: bool = False) -> Array:
        """Apply the inverse, to a relative residual. A wide block repays a factorisation."""
        if not self.networks:
            return block.copy()
        if len(block) <= DENSE_SIZE and block.size >= 16 * len(block):
            return self.factors.solve(block, transpose)
        return self.iterative(tolerance).solve(block, transpose)

    @cached_property
    def now(self) -> Filter:
        """The filter of one period's feedback, without the lags that step back in time."""
        kept = [not w.steps_back for w in self.networks]
        if all(kept):
            return self
        return Filter([w for w in self.networks if not w.steps_back], self.alphas[kept], self.n)

    def radius(self, normalised: bool) -> float:
        """Return the spectral radius of alpha, or with several networks a bound on it."""
        return coupled_radius(self.networks, self.alphas, normalised)

    def is_stable(self, normalised: bool) -> bool:
        """Say whether the feedback dies out, however its signs are chosen."""
        if not self.networks:
            return True
        if self.p > 1:
            return self.radius(normalised) < 1
        return is_stable([w.absolute() for w in self.networks], self.alphas.ravel())

    def is_admissible(self, normalised: bool) -> bool:
        """Say whether S is known to stay non-singular on the way from I."""
        if self.now.is_stable(normalised):
            return True
        return self.n * self.p <= DENSE_SIZE and self.now.factors.pivots() is not None

    @cached_property
    def factors(self) -> DenseLU:
        """The dense factorisation, for a small S."""
        return DenseLU(*self.terms)

    @cached_property
    def sparse_factors(self) -> Solver:
        """The sparse factorisation, for a map. In a panel it is that of each period."""
        if periods_in(self.terms[0]):
            return ByPeriod(*self.terms, _factorised)
        return SparseLU(*self.terms)

    def iterative(self, tolerance: float) -> Solver:
        """Set up solves by products. With lags in time these go through the periods in turn."""
        if self.now is self or not (periods := periods_in(self.terms[0])):
            return Iterative(*self.terms, tolerance)
        if max(rows.stop - rows.start for rows in periods) <= _DENSE_PERIOD:
            return self.sparse_factors
        return ByPeriod(*self.terms, partial(Iterative, tolerance=tolerance))


def _factorised(weights: Weights, rho: Array) -> Solver:
    return (DenseLU if weights[0].n <= _DENSE_PERIOD else SparseLU)(weights, rho)
