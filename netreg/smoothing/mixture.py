"""The likelihood of counts that come from a hot zone or from the background.

A node is hot with the log-odds of the zone's predictor, and then has the mean's predictor.
Otherwise it has the log-rate zeta. The offset enters both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from netreg.numerics.arrays import Array
from netreg.smoothing.families import Law
from netreg.smoothing.glm import PenalisedGLM, gram

WEAK = 1e-2
"""The precision of the weak priors on zeta and on each predictor's root mean square. Without them
a mixture's posterior is improper, because either state can explain all the data."""

_POINTS = 32  # counts, in a sum over the background's law


@dataclass(frozen=True)
class Mixture:
    """Three GLMs that share a latent state. theta lists their coefficients in this order."""

    mean: PenalisedGLM
    zone: PenalisedGLM
    background: PenalisedGLM

    @classmethod
    def of(cls, mean: PenalisedGLM, zone: PenalisedGLM) -> Mixture:
        """Add the background."""
        ones = np.ones((len(mean.offset), 1))
        return cls(mean, zone, replace(mean, matrix=ones, precision=np.array([[WEAK]])))

    @property
    def glms(self) -> tuple[PenalisedGLM, ...]:
        return self.mean, self.zone, self.background

    @cached_property
    def precision(self) -> Array:
        return block_diag(*(glm.precision for glm in self.glms))

    def split(self, theta: Array) -> list[Array]:
        """Return the coefficients of each GLM."""
        return np.split(theta, [len(self.mean.precision), len(theta) - 1])

    def with_law(self, law: Law) -> Mixture:
        """Replace the law of the counts."""
        return Mixture(replace(self.mean, law=law), self.zone, replace(self.background, law=law))

    def given(self, hot: Array) -> tuple[PenalisedGLM, ...]:
        """Return the three GLMs for known states, or for their probabilities."""
        zone = replace(self.zone, law=replace(self.zone.law, y=hot))
        return replace(self.mean, weights=hot), zone, replace(self.background, weights=1 - hot)

    def at(self, theta: Array) -> State:
        """Evaluate."""
        etas = [glm.predictor(part) for glm, part in zip(self.glms, self.split(theta), strict=True)]
        return State(self, theta, np.array(etas))


@dataclass(frozen=True)
class State:
    """The mixture at one theta. `etas`, shape (3, n), holds the predictors."""

    mixture: Mixture
    theta: Array
    etas: Array

    @cached_property
    def log_likelihood(self) -> float:
        """With the states summed out."""
        law = self.mixture.mean.law
        return float(np.sum(kernel(law, self.etas) + law.constant()))

    @property
    def objective(self) -> float:
        """The log-posterior."""
        return self.log_likelihood - float(self.theta @ self.mixture.precision @ self.theta) / 2

    @cached_property
    def hot(self) -> Array:
        """Each node's probability of being hot, given its count."""
        return special.expit(np.subtract(*_joint(self.mixture.mean.law, self.etas)))

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        """By predictor, shape (3, n): the scores; the curvatures if the states were known; and the
        vector whose outer product is what the curvature loses because they are not."""
        mixture, hot = self.mixture, self.hot
        glms = mixture.given(hot)
        scores, bends = np.swapaxes(
            [g.law.derivatives(e) for g, e in zip(glms, self.etas, strict=True)], 0, 1
        )
        shares = np.array([hot, np.ones(len(hot)), 1 - hot])
        contrast = np.array([scores[0], shares[1], -scores[2]])
        return shares * scores, shares * bends, contrast * np.sqrt(hot * (1 - hot))

    def gradient(self) -> Array:
        """Return that of the objective."""
        parts = zip(self.mixture.glms, self.derivatives[0], strict=True)
        pull = np.concatenate([glm.matrix.T @ score for glm, score in parts])
        return pull - self.mixture.precision @ self.theta

    def curvatures(self) -> tuple[Array, Array]:
        """Return the curvature for known states, and what Louis's identity takes off it."""
        glms, (_, bends, contrasts) = self.mixture.glms, self.derivatives
        known = block_diag(*(gram(glm.matrix, bend) for glm, bend in zip(glms, bends, strict=True)))
        rows = np.flatnonzero(np.abs(contrasts).max(axis=0) > 1e-7)
        lost = np.zeros_like(known)
        for part in np.array_split(rows, 1 + len(rows) // 2048):
            block = np.hstack(
                [g.matrix[part] * c[part, None] for g, c in zip(glms, contrasts, strict=True)]
            )
            lost += block.T @ block
        return known + self.mixture.precision, lost

    def information(self) -> tuple[Array, Array]:
        """Return each node's information about the mean's and the zone's predictor.

        It is that for known states, times the share that is expected to be left when they are
        not. What is lost is a sum over the counts that either state could give.
        """
        law, (eta, odds, background) = self.mixture.mean.law, self.etas
        prior, rate = special.expit(odds), law.mean(background)
        known = np.array([prior * law.information(eta)[0], prior * special.expit(-odds)])
        spread = np.sqrt(rate * (1 + law.dispersion * rate))
        first = np.floor(np.maximum(rate - 5 * spread, 0))
        stride = np.ceil((rate + 7 * spread + 4 - first) / _POINTS)
        lost = np.zeros_like(known)
        for point in range(_POINTS):
            counts = replace(law, y=first + stride * point)
            hot, cold = _joint(counts, self.etas)
            overlap = stride * np.exp(hot + cold - np.logaddexp(hot, cold) + counts.constant())
            lost += [overlap * counts.derivatives(eta)[0] ** 2, overlap]
        kept = np.clip(1 - lost / np.maximum(known, 1e-300), 0.01, 1)
        return kept[0] * self.hot * law.information(eta)[0], kept[1] * known[1]

    def left_out(self, covariance: Array) -> float:
        """Return -2 times the leave-one-out log-likelihood, from one step for each node."""
        glms, law = self.mixture.glms, self.mixture.mean.law
        places = self.mixture.split(np.arange(len(self.theta)))
        spread = np.empty((len(law.y), 3, 3))
        for a, b in zip(*np.triu_indices(3), strict=True):
            half = glms[a].matrix @ covariance[np.ix_(places[a], places[b])]
            spread[:, a, b] = spread[:, b, a] = np.einsum("ij,ij->i", half, glms[b].matrix)
        moved = self.etas - np.einsum("iab,bi->ai", spread, self.derivatives[0])
        return float(-2 * np.sum(kernel(law, moved) + law.constant()))


def kernel(law: Law, etas: Array) -> Array:
    """Return each node's log-likelihood, without the law's constant."""
    return np.logaddexp(*_joint(law, etas))


def _joint(law: Law, etas: Array) -> tuple[Array, Array]:
    """Return the log-probability of the count and being hot, and of the count and not."""
    cold = -np.logaddexp(0, etas[1])
    return law.kernel(etas[0]) + etas[1] + cold, law.kernel(etas[2]) + cold
