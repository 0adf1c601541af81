"""What an estimator may ask of the effects that a model absorbs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.weights import WeightMatrix

Signs = Callable[[int], Array]
"""Draws a block of independent signs with the given number of rows."""

_LEVERAGE_BLOCKS, _LEVERAGE_WIDTH = 8, 8


class Span(ABC):
    """A subspace of the vectors on n rows. H is the projection on it.

    Attributes
    ----------
    rank : int
        The degrees of freedom that it takes.
    n_singled : int
        The rows that have a dummy of their own, and are no observations.
    """

    n: int
    rank: int
    n_singled: int

    @abstractmethod
    def fitted(self, block: Array) -> Array:
        """Return H times an (n,) or (n, m) block, in its precision."""

    @abstractmethod
    def probes(self, signs: Signs) -> tuple[Array, Array]:
        """Draw a block of covariance H, and one like it for the factor of the most levels."""

    @abstractmethod
    def leading_diagonal(self, w: WeightMatrix) -> Array:
        """Return the diagonal of H_1 W, where H_1 is the projection of that factor."""

    @cached_property
    @abstractmethod
    def basis(self) -> Array:
        """An orthonormal basis, shape (n, rank), which is for small problems only."""

    @cached_property
    @abstractmethod
    def leverage(self) -> Array:
        """The diagonal of H."""

    def residualise(self, block: Array) -> Array:
        """Return (I - H) times a block."""
        fitted = self.fitted(block)
        return np.subtract(block, fitted, out=fitted)

    def probed_shares(self, prepare: Callable[[Array], Array] = lambda block: block) -> Array:
        """Estimate the share of each row's variance in some prepared probes that H takes.

        As a ratio it stays between zero and one, and is exact for a row that is fitted exactly.
        """
        rng, (inside, outside) = np.random.default_rng(0), np.zeros((2, self.n))
        for _ in range(_LEVERAGE_BLOCKS):
            block = prepare(rademacher(rng, self.n, _LEVERAGE_WIDTH))
            fitted = self.fitted(block)
            block -= fitted
            inside += np.einsum("ij,ij->i", fitted, fitted)  # i: row; j: probe
            outside += np.einsum("ij,ij->i", block, block)
        return inside / (inside + outside + 1e-300)
