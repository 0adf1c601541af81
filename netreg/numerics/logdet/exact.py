"""Exact log-determinants, from eigenvalues or from factorisations."""

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Evaluation, LogDeterminant
from netreg.numerics.solvers import DenseLU, SparseLU
from netreg.numerics.spectrum import real_range
from netreg.numerics.weights import WeightMatrix, Weights, reach


class Eigenvalues(LogDeterminant):
    """log|I - rho W| = sum_i log(1 - rho lambda_i), for one network."""

    def __init__(self, w: WeightMatrix) -> None:
        self._values = w.eigenvalues
        self._extremes = np.array(real_range(self._values))

    def evaluate(self, rho: Array) -> Evaluation | None:
        if np.max(rho.real * self._extremes) >= 1:
            return None
        factors = 1 - rho * self._values
        gradient = -np.sum(self._values / factors, keepdims=True)
        value = float(np.log(np.abs(factors)).sum())
        return Evaluation(value, gradient if np.iscomplexobj(rho) else gradient.real)


class Factorisation(LogDeterminant):
    """The sum of the logarithms of an LU factorisation's pivots."""

    tolerance = 1e-7

    def __init__(self, weights: Weights, factorise: type[DenseLU] | type[SparseLU]) -> None:
        self._weights, self._factorise = weights, factorise

    def evaluate(self, rho: Array) -> Evaluation | None:
        if np.iscomplexobj(rho):
            return self._off_axis(rho)
        gradient = np.empty(len(rho))
        for k in range(len(rho)):
            if (found := complex_step(self._factorise, self._weights, rho, k)) is None:
                return None
            value, gradient[k] = found
        return Evaluation(value, gradient)

    def _off_axis(self, rho: Array) -> Evaluation | None:
        """A complex rho leaves no room for a complex step, so this takes a central difference."""
        weights = self._weights
        if reach(weights, rho) >= 1 and self._factorise(weights, rho.real).pivots() is None:
            return None
        step = min(1e-6, 0.01 / weights[0].n) / weights[0].row_sum_bound
        above, below = (self._factorise(weights, rho + h).diagonal() for h in (step, -step))
        if not (above.all() and below.all()):
            return None
        change = np.log(above / below).sum()
        change -= 1j * np.pi * np.round(change.imag / np.pi)  # an exchange of rows flips the sign
        value = np.log(np.abs(above * below)).sum() / 2
        return Evaluation(float(value), np.array([change / (2 * step)]))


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
