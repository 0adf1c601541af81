"""The span of B D, for the dummies D and the filter B = I - lambda V of autocorrelated errors."""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from netreg.errors import EstimationError
from netreg.numerics.absorption.base import Signs, Span
from netreg.numerics.absorption.factors import Factors
from netreg.numerics.absorption.levels import DENSE_LEVELS, allowed
from netreg.numerics.arrays import Array
from netreg.numerics.solvers import conjugate_gradients
from netreg.numerics.weights import WeightMatrix, filtered

_DENSE_WORK = 1e8  # rows times the squared rank


def is_small(span: Span) -> bool:
    """Say whether an orthonormal basis is cheaper than iterating."""
    factors = span.factors if isinstance(span, FilteredFactors) else span
    assert isinstance(factors, Factors)
    return sum(factors.sizes) <= DENSE_LEVELS and span.n * max(span.rank, 20) ** 2 <= _DENSE_WORK


def keeps_span(factors: Factors, v: WeightMatrix) -> bool:
    """Say whether the lag of each dummy is a sum of dummies, so that B D spans what D does.

    So it is where no tie leaves a group, and with node and period effects in a balanced panel.
    """
    inside = factors.fitted(np.random.default_rng(0).standard_normal(factors.n))
    lagged = v @ inside
    return bool(np.linalg.norm(factors.residualise(lagged)) <= 1e-9 * np.linalg.norm(lagged))


class FilteredFactors(Span):
    """The dummies of some factors, each multiplied by I - lambda V."""

    def __init__(self, factors: Factors, v: WeightMatrix, lam: float) -> None:
        self.factors, self._filter = factors, ([v], np.array([lam]))
        self.n, self.rank, self.n_singled = factors.n, factors.rank, factors.n_singled

    def fitted(self, block: Array) -> Array:
        if is_small(self):
            return (self.basis @ (self.basis.T @ block)).astype(block.dtype, copy=False)
        if self._split is not None:
            leading, rest = self._split[0], self._split[1].astype(block.dtype, copy=False)
            return leading.fitted(block) + rest @ (rest.T @ block)
        inside = self.solve(filtered(*self._filter, block, transpose=True))
        return filtered(*self._filter, inside).astype(block.dtype, copy=False)

    def solve(self, block: Array) -> Array:
        """Return D (D'B'B D)^- D' block."""
        if is_small(self):
            basis, factor = self.factors.basis, self._factorised[1]
            half = solve_triangular(factor, basis.T @ block, trans="T")
            return basis @ solve_triangular(factor, half)

        def times(inside: Array) -> Array:
            there = filtered(*self._filter, inside)
            return self.factors.fitted(filtered(*self._filter, there, transpose=True))

        columns = block.reshape(self.n, -1)
        right = self.factors.fitted(columns)
        if (found := conjugate_gradients(times, right, lambda r: r, 10 * allowed(columns))) is None:
            raise EstimationError(
                "The absorbed effects could not be solved for, because the errors' autocorrelation "
                "is too near the edge of its range. Add the covariates that explain its trend."
            )
        return found.reshape(block.shape)

    def probes(self, signs: Signs) -> tuple[Array, Array]:
        if self._split is not None:
            leading, rest = self._split[0].probes(signs)[0], self._split[1]
            return leading + (rest @ signs(rest.shape[1])).astype(leading.dtype), leading
        inside, leading = self.factors.probes(signs)
        return self.fitted(inside + self.factors.residualise(signs(self.n))), leading

    def leading_diagonal(self, w: WeightMatrix) -> Array:
        return self.factors.leading_diagonal(w)

    @cached_property
    def basis(self) -> Array:
        return self._factorised[0]

    @cached_property
    def leverage(self) -> Array:
        if is_small(self):
            return np.einsum("ic,ic->i", self.basis, self.basis)  # i: row; c: column
        if self._split is not None:
            leading, rest = self._split
            return leading.leverage + np.einsum("ic,ic->i", rest, rest)
        return self.probed_shares(lambda block: block.astype(np.float32))  # for shorter solves

    @cached_property
    def _split(self) -> tuple[Factors, Array] | None:
        """If B keeps the leading factor's span, as in a balanced panel, only the rest moves."""
        if (split := self.factors.split) is None or not keeps_span(split[0], self._filter[0][0]):
            return None
        leading, rest = split
        return leading, np.linalg.qr(leading.residualise(filtered(*self._filter, rest))).Q

    @cached_property
    def _factorised(self) -> tuple[Array, Array]:
        basis, factor = np.linalg.qr(filtered(*self._filter, self.factors.basis))
        return basis, factor
