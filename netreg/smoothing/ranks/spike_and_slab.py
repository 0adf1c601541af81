"""The posterior of each term's rank under the sequential spike-and-slab prior.

Given its rank tau, a term's coefficients have the precision R P R. P is its own block of the
penalty times the smoothing, and R is diagonal: 1 up to tau, and V0^(-1/2) above. A term's
unpenalised directions lie below all of its ranks, so the prior's pseudo-determinant has one factor
1 / V0 for each coefficient in the spike.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.smoothing.predictor import Predictor
from netreg.smoothing.ranks.working_regression import Working

_MAX_CYCLES = 10
_MAX_STEPS = 200
_TOLERANCE = 1e-4  # in a rank's probability


class SpikeAndSlab:
    """The prior on a working regression. `probabilities` are those of each term's ranks."""

    def __init__(
        self,
        working: Working,
        predictor: Predictor,
        priors: Sequence[Array],
        smoothing: float,
        spike: float,
    ) -> None:
        self._working, self._blocks = working, predictor.blocks
        with np.errstate(divide="ignore"):
            self._log_priors = [np.log(prior) for prior in priors]
        self._slabs = _levelled(
            [smoothing * working.penalty[block, block] for block in self._blocks]
        )
        self._factors = [
            np.where(np.arange(term.width) < term.ranks[:, None], 1, spike**-0.5)
            for term in predictor.terms
        ]

    def start(self, probabilities: Sequence[Array]) -> list[Array]:
        """Move each term in turn to the mode of its marginal posterior, until none moves.

        ECM alone stays near where it starts: a coefficient in the spike is shrunk until it
        belongs there.
        """
        probabilities, settled = list(probabilities), 0
        for step in range(_MAX_CYCLES * len(probabilities)):
            term = step % len(probabilities)
            mode = np.eye(len(probabilities[term]))[self.marginal(term, probabilities).argmax()]
            settled = settled + 1 if np.array_equal(mode, probabilities[term]) else 1
            probabilities[term] = mode
            if settled == len(probabilities):
                break
        return probabilities

    def ecm(self, probabilities: Sequence[Array]) -> list[Array]:
        """Alternate the coefficients' mode with the ranks' posterior given those coefficients."""
        for _ in range(_MAX_STEPS):
            last, probabilities = probabilities, self.conditional(self.mode(probabilities))
            if (
                max(np.abs(a - b).max() for a, b in zip(last, probabilities, strict=True))
                < _TOLERANCE
            ):
                break
        return list(probabilities)

    def mode(self, probabilities: Sequence[Array]) -> Array:
        """The CM-step: maximise the expected log-posterior."""
        return Cholesky.of(self._precision(probabilities)).solve(self._working.target)

    def conditional(self, theta: Array) -> list[Array]:
        """The E-step: return P(tau | theta)."""
        return [special.softmax(joint) for joint in self.log_joint(theta)]

    def log_joint(self, theta: Array) -> list[Array]:
        """Return log P(tau, theta) for each term, up to a constant."""
        parts = zip(self._log_priors, self._factors, self._slabs, self._blocks, strict=True)
        return [
            prior + np.log(r).sum(axis=1) - np.sum((r * theta[b]) @ slab * (r * theta[b]), 1) / 2
            for prior, r, slab, b in parts
        ]

    def marginal(self, term: int, probabilities: Sequence[Array]) -> Array:
        """Return P(tau | y) for one term, with all coefficients integrated out.

        The other terms have their expected precision.
        """
        block, factors, target = self._blocks[term], self._factors[term], self._working.target
        if len(factors) == 1:
            return np.ones(1)
        whole = self._precision(probabilities, without=term)
        rest = np.delete(np.arange(len(whole)), block)
        given = np.column_stack([whole[rest, block], target[rest]])
        explained = given[:, :-1].T @ np.linalg.solve(whole[np.ix_(rest, rest)], given)
        information = whole[block, block] - explained[:, :-1]
        score = target[block] - explained[:, -1]
        # In the coordinates R theta every rank has one prior. A last row gives the quadratic form.
        width = factors.shape[1]
        stack = np.empty((len(factors), width + 1, width + 1))
        stack[:, :-1, :-1] = (
            information / (factors[:, :, None] * factors[:, None, :]) + self._slabs[term]
        )
        stack[:, -1, :-1] = stack[:, :-1, -1] = score / factors
        stack[:, -1, -1] = 1e300
        lower = np.linalg.cholesky(stack)
        volume = np.log(lower.diagonal(axis1=1, axis2=2)[:, :-1]).sum(axis=1)
        return special.softmax(
            self._log_priors[term] - volume + np.sum(lower[:, -1, :-1] ** 2, 1) / 2
        )

    def _precision(self, probabilities: Sequence[Array], without: int | None = None) -> Array:
        """Return the information plus E[R P R], which is the thesis's T(nu) times P."""
        whole = self._working.information.copy()
        for term, (block, r) in enumerate(zip(self._blocks, self._factors, strict=True)):
            if term != without:
                whole[block, block] += (r.T * probabilities[term]) @ r * self._slabs[term]
        return whole


def _levelled(slabs: list[Array]) -> list[Array]:
    """Scale the terms' precisions so that the smoothest variation of each has one prior variance.

    The thesis's penalty is far weaker on an intercept than on a rough covariate. The smoothing
    that suits the covariate would leave the intercept's slab so wide that no data could justify it.
    """
    firsts = [next((value for value in np.diag(slab)[1:] if value > 0), 0.0) for slab in slabs]
    return [
        slab * (max(firsts) / first) if first else slab
        for slab, first in zip(slabs, firsts, strict=True)
    ]
