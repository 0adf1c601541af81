"""The sum of log-determinants that have no parameter in common."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Accuracy, Evaluation, LogDeterminant


class Separate(LogDeterminant):
    """Each method is of the next slice of rho."""

    def __init__(self, parts: Sequence[tuple[LogDeterminant, slice]]) -> None:
        self._parts = parts
        self.tolerance = max(method.tolerance for method, _ in parts)
        self.resolution = max(method.resolution for method, _ in parts)

    def evaluate(self, rho: Array) -> Evaluation | None:
        value, gradient = 0.0, np.empty(len(rho))
        for method, own in self._parts:
            if (found := method.evaluate(rho[own])) is None:
                return None
            value, gradient[own] = value + found.value, found.gradient
        return Evaluation(value, gradient)

    def accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        """In standard errors, a part's noise moves another's estimate less than its own."""
        each = [method.accuracy(rho[own], covariance[own, own]) for method, own in self._parts]
        return Accuracy(
            sum(part.n_probes for part in each),
            float(np.linalg.norm([part.estimate_error for part in each])),
            float(np.linalg.norm([part.value_error for part in each])),
        )

    def refine(self, rho: Array, covariance: Array) -> bool:
        changed = [method.refine(rho[own], covariance[own, own]) for method, own in self._parts]
        return any(changed)
