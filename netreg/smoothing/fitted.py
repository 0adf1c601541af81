"""What a mode says about each node, and the doubts that this raises."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning, counted
from netreg.numerics.arrays import Array
from netreg.smoothing import mixture
from netreg.smoothing.design import VaryingDesign
from netreg.smoothing.family import Family
from netreg.smoothing.mode import Mode

_OVERDISPERSED = 1.5  # Pearson's statistic over its degrees of freedom
_WILD = 5
_FEWEST_NODES = 3  # that either state must be expected to have


@dataclass(frozen=True)
class Fitted:
    """Arrays over all nodes, with or without a response.

    Attributes
    ----------
    etas : array, shape (1, n) or (3, n)
        The mean's predictor, then those of the zone and of the background.
    hot : array or None
        The probability of being hot, given the node's own count if it has one.
    """

    etas: Array
    means: Array
    residuals: Array
    hot: Array | None
    deviance: float
    log_likelihood: float

    @classmethod
    def of(cls, mode: Mode, design: VaryingDesign) -> Fitted:
        """Evaluate. A node's mean does not use its own response."""
        law, rows, thetas = mode.law, design.observed, mode.thetas
        offset = design.offset + mode.parts[0].predictor.shift
        eta = mode.parts[0].predictor.matrix @ thetas[0] + offset
        etas, means, hot, kernel = eta[None], law.mean(eta), None, law.kernel(eta[rows])
        if len(mode.parts) > 1:
            etas = np.array([eta, mode.parts[1].predictor.matrix @ thetas[1], offset + thetas[2]])
            hot, kernel = special.expit(etas[1]), mixture.kernel(law, etas[:, rows])
            means = hot * means + (1 - hot) * law.mean(etas[2])
            hot[rows] = mixture.Mixture.of(*(part.glm for part in mode.parts)).at(mode.theta).hot
        residuals = np.full(len(eta), np.nan)
        residuals[rows] = law.y / law.trials - means[rows]
        deviance = 2 * law.scale * float(np.sum(law.saturated() - kernel))
        return cls(etas, means, residuals, hot, deviance, float(np.sum(kernel + law.constant())))

    def doubts(self, mode: Mode, family: Family) -> list[NetregWarning]:
        """Doubt a fit that did not converge, too narrow a Poisson law, and idle hot zones."""
        doubts: list[NetregWarning] = []
        if not mode.converged:
            doubts.append(
                ConvergenceWarning(
                    "The fit did not converge, so do not rely on these estimates. Raise maxiter, "
                    "raise the smoothing, or lower the ranks."
                )
            )
        seen = ~np.isnan(self.residuals)
        if family.is_count and (wild := self.means > _WILD * (1 + mode.law.y.max())).any():
            doubts.append(
                InferenceWarning(
                    f"The fitted mean of {counted(int(wild.sum()), 'node')} is over {_WILD} times "
                    "the highest count. Unless their offsets explain that, the rate is "
                    "extrapolated far from its data: lower max_rank, or smooth more."
                )
            )
        if self.hot is not None:
            excess = (self.etas[0] - self.etas[2])[seen]
            return doubts + _doubts_of_zones(self.hot[seen], excess, mode.gain)
        if family.name == "poisson":
            squares = self.residuals[seen] ** 2 / self.means[seen].clip(1e-300)
            return doubts + _doubts_of_spread(squares, mode.edf.sum())
        return doubts


def doubts_of_shrinkage(mode: Mode) -> list[InferenceWarning]:
    """LOOP may smooth a weak covariate's mean effect to zero, and its standard error with it."""
    predictor = mode.parts[0].predictor
    return [
        InferenceWarning(
            f"The chosen smoothing shrinks the mean effect of {term.name} to zero or part of the "
            "way, and its standard error too. To estimate it, make the term constant or use "
            'penalty="coefficients".'
        )
        for term, block in zip(predictor.terms, predictor.blocks, strict=True)
        if term.width
        and predictor.penalty[block.start, block.start]
        and mode.edf[block.start] < 0.5
    ]


def _doubts_of_spread(squares: Array, edf: float) -> list[InferenceWarning]:
    ratio = squares.sum() / max(len(squares) - edf, 1)
    if ratio <= _OVERDISPERSED + 3 * np.sqrt(2 / len(squares)):
        return []
    return [
        InferenceWarning(
            f"The counts vary {ratio:.1f} times as much as a Poisson law allows, so the standard "
            'errors are too small and chosen ranks too high. Use family="negative_binomial", or '
            "add hot_zone=."
        )
    ]


def _doubts_of_zones(hot: Array, excess: Array, gain: float) -> list[InferenceWarning]:
    if gain <= 0:
        fault = "they do not lower the AIC"
    elif min(hot.sum(), np.sum(1 - hot)) < _FEWEST_NODES:
        fault = "nearly all nodes are in one state"
    elif hot @ excess <= 0:
        fault = "their rate is not above the background's"
    else:
        return []
    advice = "Compare the fit without hot_zone=."
    return [InferenceWarning(f"The data do not support hot zones: {fault}. {advice}")]
