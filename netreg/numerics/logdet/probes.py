"""The log-determinant at the cost of the edges: exact low powers, and probes for the rest."""

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Accuracy, Evaluation, LogDeterminant
from netreg.numerics.logdet.expansion import (
    Expansion,
    Remainder,
    blocks_wanted,
    expand_lanczos,
    expand_series,
    leading_guess,
    probe_block,
)
from netreg.numerics.weights import Weights, trace_products

_MAX_TWO_STEP_PATHS = 5e6  # up to which W^2 is formed, for tr(W^3) and tr(W^4)


class Probes(LogDeterminant):
    """Blocks of probes that stay fixed while rho moves, so that the estimate is smooth in rho.

    Parameters
    ----------
    standard_errors : array, shape (L,)
        A rough guess for rho. It sets how many powers are taken.
    """

    tolerance = 1e-3
    resolution = 2e-3

    def __init__(self, weights: Weights, standard_errors: Array, rng: np.random.Generator) -> None:
        self._weights, self._standard_errors = weights, standard_errors
        self._entropy = int(rng.integers(2**63))
        self._second = trace_products(weights)
        self._higher = _third_and_fourth_traces(weights)
        self._order = 2 + len(self._higher)
        balance = weights[0].balance if len(weights) == 1 else None
        self._symmetric = None if balance is None else weights[0].symmetric_form()
        self._leading = leading_guess(weights[0].n, balance)
        self._expansions: list[Expansion | None] = [None]

    def evaluate(self, rho: Array) -> Evaluation | None:
        remainder = self._remainder(rho)
        if remainder is None:
            return None
        value, gradient = self._low_powers(rho)
        value += remainder.values.mean()
        return Evaluation(float(value.real), gradient + remainder.gradients.mean(axis=0))

    def accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        remainder = self._remainder(rho)
        assert remainder is not None
        m = len(remainder.values)
        moves = remainder.gradients @ covariance / np.sqrt(np.diag(covariance))
        noise = moves.std(axis=0, ddof=1).max() / np.sqrt(m)
        value_error = remainder.values.std(ddof=1) / np.sqrt(m)
        return Accuracy(m, float(noise + remainder.truncation), float(value_error))

    def refine(self, rho: Array, covariance: Array) -> bool:
        error, have = self.accuracy(rho, covariance).estimate_error, len(self._expansions)
        first = self._expansions[0]
        assert first is not None
        evaluations = 1 if len(self._weights) == 1 else 4  # several networks share no products
        wanted = blocks_wanted(self._weights, have, error, evaluations * first.n_products)
        if wanted == have:
            return False
        self._expansions += [None] * (wanted - have)
        if self._remainder(rho) is None:  # at the very edge of the range, for one of the new blocks
            del self._expansions[have:]
        return len(self._expansions) > have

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
        block = probe_block(np.random.default_rng([self._entropy, index]), self._leading)
        if self._symmetric is not None:
            return expand_lanczos(self._symmetric, rho, block, self._order)
        anchor = np.abs(rho) if np.iscomplexobj(rho) else rho
        return expand_series(self._weights, anchor, block, self._order, self._standard_errors)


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
