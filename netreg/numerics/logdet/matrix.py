"""The log-determinant for several responses, from that for one.

log|I - alpha' (x) W| is the sum of log|I - mu W| over the eigenvalues mu of alpha.

With f(mu) = log|I - mu W| and alpha = V diag(mu) V^-1, the gradient in alpha is the transpose of
V diag(f'(mu)) V^-1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Evaluation, LogDeterminant
from netreg.numerics.logdet.expansion import Remainder
from netreg.numerics.logdet.probes import Probes
from netreg.numerics.weights import Weights

T = TypeVar("T")

_WORST_CONDITION = 1e6


@dataclass(frozen=True)
class _Spectrum:
    """The eigenvalues of alpha with no negative imaginary part, the largest first.

    Attributes
    ----------
    counts : array
        2 for an eigenvalue that also stands for its conjugate.
    slopes : array, shape (:, p L)
        Each one's derivative in rho, times its count.
    """

    values: Array
    counts: Array
    slopes: Array

    @classmethod
    def of(cls, rho: Array, sources: Sequence[int]) -> _Spectrum:
        """A response that is not lagged has a row of zeros, and adds only the eigenvalue zero."""
        table, lagged = rho.reshape(-1, len(sources)), list(sources)
        values, vectors = np.linalg.eig(table[lagged])
        if np.linalg.cond(vectors) > _WORST_CONDITION:  # a repeated eigenvalue: part it
            nudge = np.random.default_rng(0).normal(size=vectors.shape) * 1e-11
            values, vectors = np.linalg.eig(table[lagged] + nudge * np.abs(table).max())
        slopes = np.zeros((len(values), *table.shape), vectors.dtype)
        # e: eigenvalue; r, a: the row and the column of alpha's transpose
        slopes[:, lagged] = np.einsum("er,ae->era", np.linalg.inv(vectors), vectors)
        kept = [e for e in np.argsort(-np.abs(values)) if values[e].imag >= 0]
        counts = 1 + (values[kept].imag > 0)
        return cls(values[kept], counts, counts[:, None] * slopes[kept].reshape(len(kept), -1))

    def each(self, function: Callable[[Array], T | None]) -> list[T] | None:
        """Call a function of one eigenvalue, shape (1,), on all, unless it returns None."""
        found = []
        for value in self.values:
            if (result := function(np.array([value if value.imag else value.real]))) is None:
                return None
            found.append(result)
        return found

    def summed(
        self, values: Sequence[Array | float], gradients: Sequence[Array]
    ) -> tuple[Array, Array]:
        """Add up each eigenvalue's values, shape (...), and derivatives, shape (..., 1)."""
        value = self.counts @ np.array(values)
        gradient = np.concatenate(gradients, -1) @ self.slopes
        return value.real, gradient.real


class OverEigenvalues(LogDeterminant):
    """An exact method for one response, applied to several. rho lists each equation in turn."""

    def __init__(self, single: LogDeterminant, sources: Sequence[int]) -> None:
        self._single, self._sources = single, sources
        self.tolerance = max(single.tolerance, 1e-7)

    def evaluate(self, rho: Array) -> Evaluation | None:
        spectrum = _Spectrum.of(rho, self._sources)
        if (parts := spectrum.each(self._single.evaluate)) is None:
            return None
        value, gradient = spectrum.summed([e.value for e in parts], [e.gradient for e in parts])
        return Evaluation(float(value), gradient)


class ProbesOverEigenvalues(Probes):
    """The same for probes. One set of products serves all eigenvalues."""

    def __init__(
        self,
        weights: Weights,
        sources: Sequence[int],
        errors: Array,
        rng: np.random.Generator,
        least_slack: float,
    ) -> None:
        super().__init__(weights, errors.min(keepdims=True), rng, least_slack)
        self._sources = sources

    def _slack(self, rho: Array) -> float:
        return super()._slack(_Spectrum.of(rho, self._sources).values[:1])

    def _low_powers(self, rho: Array) -> tuple[Array, Array]:
        spectrum = _Spectrum.of(rho, self._sources)
        parts = spectrum.each(super()._low_powers)
        assert parts is not None
        return spectrum.summed(*zip(*parts, strict=True))

    def _remainder(self, rho: Array) -> Remainder | None:
        spectrum = _Spectrum.of(rho, self._sources)
        if (parts := spectrum.each(super()._remainder)) is None:
            return None
        values, gradients = spectrum.summed([r.values for r in parts], [r.gradients for r in parts])
        return Remainder(values, gradients, max(part.truncation for part in parts))
