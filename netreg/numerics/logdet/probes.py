"""The log-determinant at the cost of the edges: exact low powers, and probes for the rest."""

from functools import partial

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Accuracy, Evaluation, LogDeterminant, Squares
from netreg.numerics.logdet.expansion import (
    CHEBYSHEV_RADIUS,
    Block,
    Expansion,
    Forms,
    Remainder,
    expand_chebyshev,
    expand_lanczos,
    expand_series,
)
from netreg.numerics.probing import ProbeSet
from netreg.numerics.weights import Weights, map_slack, reach, trace_products

_MAX_TWO_STEP_PATHS = 5e6  # up to which W^2 is formed, for tr(W^3) and tr(W^4)


class Probes(LogDeterminant):
    """Blocks of probes that stay fixed while rho moves, so that the estimate is smooth in rho.

    Parameters
    ----------
    standard_errors : array, shape (L,)
        A rough guess for rho. It sets how many powers are taken.
    least_slack : float
        The range ends where the spectral radius is about this far below one, if not before.
    """

    tolerance = 1e-3
    resolution = 2e-3

    def __init__(
        self,
        weights: Weights,
        standard_errors: Array,
        rng: np.random.Generator,
        least_slack: float = -np.inf,
    ) -> None:
        self._weights, self._standard_errors, self._least = weights, standard_errors, least_slack
        self._entropy = int(rng.integers(2**63))
        self._second = trace_products(weights)
        self._forms, self._probes = Forms.of(weights), ProbeSet(weights)
        self._higher = [] if self._forms.layout else _third_and_fourth_traces(weights)
        self._order = 2 + len(self._higher)
        self._expansions: list[Expansion | None] = [None]

    def evaluate(self, rho: Array) -> Evaluation | None:
        remainder = self._remainder(rho)
        if remainder is None:
            return None
        value, gradient = self._low_powers(rho)
        value += remainder.values.mean()
        return Evaluation(float(value.real), gradient + remainder.gradients.mean(axis=0))

    def accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        remainder, probes = self._remainder(rho), self._probes
        assert remainder is not None
        error = float(np.hypot(self._noise(rho, covariance), remainder.truncation))
        return Accuracy(len(remainder.values), error, float(probes.error(remainder.values.real)))

    def refine(self, rho: Array, covariance: Array) -> bool:
        error, before = self._noise(rho, covariance), self._probes
        expansions = self._expansions
        assert expansions[0] is not None
        evaluations = 1 if len(self._weights) == 1 else 4  # several networks share no products
        cost = evaluations * expansions[0].n_products
        better = before.improved(error, partial(self._slack, rho), cost, self._least > 0)
        if better is None:
            return False
        kept = expansions if better.extends(before) else []
        self._probes, self._expansions = better, kept + [None] * (better.n_blocks - len(kept))
        if self._remainder(rho) is None:  # at the very edge of the range, for one of the new blocks
            self._probes, self._expansions = before, expansions
        return self._probes is better

    def squares(self, rho: Array) -> Squares | None:
        """For one network the same products give the slope of the gradient, at no cost."""
        if len(rho) > 1 or not rho[0]:
            return None
        here, near = self._remainder(rho), self._remainder(rho - (step := 1e-6 * rho))
        assert here is not None
        assert near is not None
        draws = (near.gradients - here.gradients)[:, 0] / step
        exact = (self._low_powers(rho - step)[1] - self._low_powers(rho)[1]) / step
        value = (exact + draws.mean()).item()
        return Squares(value, float(self._probes.error(draws)), len(draws))

    def _noise(self, rho: Array, covariance: Array) -> float:
        """Return the part of the error that more probes would lessen."""
        remainder = self._remainder(rho)
        assert remainder is not None
        moves = remainder.gradients @ covariance / np.sqrt(np.diag(covariance))
        return float(self._probes.error(moves).max())

    def _slack(self, rho: Array) -> float:
        return map_slack(self._weights, rho)

    def _low_powers(self, rho: Array) -> tuple[Array, Array]:
        """Return the value and the gradient of the terms that are known exactly."""
        value, gradient = -rho @ self._second @ rho / 2, -self._second @ rho
        for power, trace in enumerate(self._higher, start=3):
            value -= trace * rho[0] ** power / power
            gradient -= trace * rho[0] ** (power - 1)
        return value, gradient

    def _remainder(self, rho: Array) -> Remainder | None:
        parts = []
        for index, expansion in enumerate(self._expansions):
            part = None if expansion is None else expansion.at(rho)
            if part is None:
                expansion = self._expand(index, rho)
                if expansion is None or (part := expansion.at(rho)) is None:
                    return None
                self._expansions[index] = expansion
            parts.append(part)
        return Remainder(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.gradients for part in parts]),
            max(part.truncation for part in parts),
        )

    def _expand(self, index: int, rho: Array) -> Expansion | None:
        """Blocks are drawn again from their seeds, so memory does not grow with their number."""
        if self._least > 0 and map_slack(self._weights, rho) < self._least:
            return None
        forms, errors = self._forms, self._standard_errors
        block, w = Block.of(self._probes, [self._entropy, index], forms), forms.matrices[0]
        if not forms.symmetric:
            anchor = np.abs(rho) if np.iscomplexobj(rho) else rho
            return expand_series(self._weights, forms.matrices, anchor, block, self._order, errors)
        if forms.layout is None or reach(self._weights, rho) > CHEBYSHEV_RADIUS:
            return expand_lanczos(w, rho, block, self._order)
        bound = self._weights[0].row_sum_bound
        return expand_chebyshev(w, rho, block, self._order, bound, errors[0])


def _third_and_fourth_traces(weights: Weights) -> list[float]:
    """Return tr(W^3) and tr(W^4) of a single network, if W^2 is sparse enough to form."""
    if len(weights) > 1 or weights[0].large:
        return []
    matrix = weights[0].matrix
    if np.diff(matrix.indptr)[matrix.indices].sum(dtype=np.int64) > _MAX_TWO_STEP_PATHS:
        return []
    square = matrix @ matrix
    transposed = square.T.tocsr()
    return [float(transposed.multiply(factor).sum()) for factor in (matrix, square)]
