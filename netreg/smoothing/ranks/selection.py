"""Choosing the ranks, the smoothing and V0 on one working regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from netreg.numerics.arrays import Array
from netreg.smoothing.predictor import Predictor
from netreg.smoothing.ranks.rank_prior import RankOptions, centroid
from netreg.smoothing.ranks.spike_and_slab import SpikeAndSlab
from netreg.smoothing.ranks.working_regression import Working

SPIKES = (1e-6, 1e-3, 0.03, 0.4)
_NARROWEST = 1e-12  # a further V0, for a fixed smoothing that may be tiny
_MAX_CYCLES = 8

Ranks = tuple[int, ...]


@dataclass(frozen=True)
class Choice:
    """One predictor's ranks and smoothing.

    Attributes
    ----------
    posteriors : tuple of array
        For each term, of the ranks that it may take.
    spike : float
        V0, or NaN if no rank was chosen.
    """

    ranks: Ranks
    smoothing: float
    posteriors: tuple[Array, ...]
    spike: float = np.nan

    def is_near(self, other: Choice) -> bool:
        """Say whether both would give the same fit, for all purposes."""
        return self.ranks == other.ranks and bool(
            np.isclose(self.smoothing, other.smoothing, 0.1, 0)
        )


@dataclass(frozen=True)
class Selector:
    """What is to be chosen for a predictor. `smoothing` is None unless it is fixed."""

    predictor: Predictor
    smoothing: float | None
    priors: tuple[Array, ...]
    options: RankOptions

    @property
    def chooses_ranks(self) -> bool:
        return any(len(prior) > 1 for prior in self.priors)

    @property
    def is_fixed(self) -> bool:
        """Whether nothing is left to choose."""
        has_smoothing = self.smoothing is not None or not self.predictor.penalty.any()
        return has_smoothing and not self.chooses_ranks

    def widest(self, smoothing: float) -> Choice:
        """Return the highest ranks, with the given smoothing unless that is fixed."""
        certain = tuple(np.eye(len(prior))[-1] for prior in self.priors)
        used = smoothing if self.smoothing is None else self.smoothing
        return Choice(self.predictor.highest, used, certain)

    def narrowest(self, smoothing: float) -> Choice:
        """Return the lowest ranks above zero, likewise."""
        terms = self.predictor.terms
        ranks = tuple(int(term.ranks[term.ranks > 0][0]) for term in terms)
        certain = tuple(1.0 * (term.ranks == rank) for term, rank in zip(terms, ranks, strict=True))
        return replace(self.widest(smoothing), ranks=ranks, posteriors=certain)

    def choose(self, working: Working) -> Choice:
        """For each V0, alternate between the ranks and the smoothing. Keep the least LOOP."""

        @cache
        def smooth(ranks: Ranks) -> tuple[float, float]:
            return working.smooth(self.predictor.columns(ranks), self.smoothing)

        widest = self.widest(smooth(self.predictor.highest)[0])
        if not self.chooses_ranks:
            return widest
        spikes: tuple[float, ...] = SPIKES if self.options.spike is None else (self.options.spike,)
        if self.smoothing is not None and self.options.spike is None:
            spikes = (*spikes, _NARROWEST)
        # At the highest ranks LOOP may smooth so much that spike and slab look alike, so the
        # search begins from the lowest too.
        narrowest = self.narrowest(0.0)
        narrowest = replace(narrowest, smoothing=self._smoothing(narrowest.ranks, widest, smooth))
        starts = [(widest, spikes[0]), *((narrowest, spike) for spike in spikes)]
        choices = [self._settle(working, start, spike, smooth) for start, spike in starts]
        return min(choices, key=lambda choice: smooth(choice.ranks)[1])

    def _settle(
        self,
        working: Working,
        choice: Choice,
        spike: float,
        smooth: Callable[[Ranks], tuple[float, float]],
    ) -> Choice:
        seen, probabilities = {choice.ranks}, list(choice.posteriors)
        for _ in range(_MAX_CYCLES):
            prior = SpikeAndSlab(working, self.predictor, self.priors, choice.smoothing, spike)
            probabilities = prior.start(probabilities)
            posteriors = prior.ecm(probabilities)
            ranks = tuple(
                centroid(term.ranks, posterior, self.options.threshold)
                for term, posterior in zip(self.predictor.terms, posteriors, strict=True)
            )
            choice = Choice(ranks, self._smoothing(ranks, choice, smooth), tuple(posteriors), spike)
            if ranks in seen:
                break
            seen.add(ranks)
        return choice

    def _smoothing(
        self, ranks: Ranks, last: Choice, smooth: Callable[[Ranks], tuple[float, float]]
    ) -> float:
        """Ranks that leave no penalty say nothing about the smoothing."""
        penalised = self.predictor.penalty[self.predictor.columns(ranks)].any()
        return smooth(ranks)[0] if penalised else last.smoothing
