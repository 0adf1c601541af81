"""Exact log-determinants, from eigenvalues or from factorisations."""

from __future__ import annotations

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Evaluation, LogDeterminant
from netreg.numerics.solvers import DenseLU, SparseLU
from netreg.numerics.spectrum import real_range
from netreg.numerics.weights import WeightMatrix, Weights


class Eigenvalues(LogDeterminant):
    """log|I - rho W| = sum_i log(1 - rho lambda_i), for one network."""

    def __init__(self, w: WeightMatrix) -> None:
        self._values = w.eigenvalues
        self._extremes = np.array(real_range(self._values))

    def evaluate(self, rho: Array) -> Evaluation | None:
        if np.max(rho * self._extremes) >= 1:
            return None
        factors = 1 - rho * self._values
        gradient = -np.sum(self._values / factors).real
        return Evaluation(float(np.log(np.abs(factors)).sum()), np.array([gradient]))


class Factorisation(LogDeterminant):
    """The sum of the logarithms of an LU factorisation's pivots."""

    tolerance = 1e-7

    def __init__(self, weights: Weights, factorise: type[DenseLU] | type[SparseLU]) -> None:
        self._weights, self._factorise = weights, factorise

    def evaluate(self, rho: Array) -> Evaluation | None:
        gradient = np.empty(len(rho))
        for k in range(len(rho)):
            if (found := complex_step(self._factorise, self._weights, rho, k)) is None:
                return None
            value, gradient[k] = found
        return Evaluation(value, gradient)


def complex_step(
    factorise: type[DenseLU] | type[SparseLU], weights: Weights, rho: Array, k: int
) -> tuple[float, float] | None:
    """Return the log-determinant and its derivative in rho_k, or None if rho is inadmissible.

    At rho_k + ih the imaginary part of the result is h times the derivative, with no
    cancellation, so h can be tiny.
    """
    step = 1e-20 / max(weights[k].row_sum_bound, 1e-200)
    pivots = factorise(weights, rho + 1j * step * (np.arange(len(rho)) == k)).pivots()
    if pivots is None:
        return None
    return float(np.log(np.abs(pivots.real)).sum()), float(np.sum(pivots.imag / pivots.real) / step)
