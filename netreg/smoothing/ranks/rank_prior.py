"""The prior on a term's rank, its elicitation, and the centroid estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

from netreg.errors import EstimationError, some
from netreg.numerics.arrays import Array

_EXPLAINED = 0.9
_STEEPEST = 20.0  # the largest size of the logarithm of the prior's ratio


@dataclass(frozen=True)
class RankOptions:
    """The keys of `selection=`.

    Attributes
    ----------
    included, varying : float
        P(rank > 0), and P(rank > 1 | rank > 0).
    mean : float or None
        The prior mean of a rank. None elicits it from the eigenvalues.
    spike : float or None
        V0, the spike's variance over the slab's. None chooses it by LOOP.
    threshold : float
        The centroid is the first rank whose cumulative posterior reaches this.
    """

    included: float = 1.0
    varying: float = 0.9
    mean: float | None = None
    spike: float | None = None
    threshold: float = 0.8

    @classmethod
    def read(cls, given: Mapping[str, Any] | None) -> RankOptions:
        """Check the user's."""
        known = [field.name for field in fields(cls)]
        if given is not None and not (isinstance(given, Mapping) and set(given) <= set(known)):
            raise EstimationError(f"selection= takes a dict with any of the keys {some(known, 9)}.")
        options = cls(**(given or {}))
        for name, highest in {
            "included": 1,
            "varying": 1,
            "spike": 1,
            "threshold": 1,
            "mean": np.inf,
        }.items():
            value = getattr(options, name)
            if value is None and name in ("mean", "spike"):
                continue
            closed = name in ("included", "varying") and value == 1
            if not (isinstance(value, Real) and (0 < float(value) < highest or closed)):
                raise EstimationError(
                    f"In selection=, {name}={value!r} must lie between 0 and {highest}."
                )
        return options


def rank_prior(options: RankOptions, eigenvalues: Array, ranks: Array) -> Array:
    """Return the prior of the ranks that a term may take. The others pass theirs to the next.

    P(0) = 1 - a0, P(1) = a0 (1 - a1), and the rest is in proportion to ratio^(rank - 1).
    """
    highest, a0, a1 = int(ranks[-1]), options.included, options.varying
    steps = np.arange(1, highest)
    tail = (
        special.softmax(_log_ratio(options, eigenvalues[:highest]) * steps)
        if highest > 1
        else steps
    )
    every = np.concatenate([[1 - a0, a0 * (1 - a1)], a0 * a1 * tail])
    prior = np.bincount(np.searchsorted(ranks, np.arange(highest + 1)), every)
    return prior / prior.sum() if prior.any() else np.ones(1)


def typical_rank(eigenvalues: Array) -> int:
    """Return the least rank that holds 90% of the prior's variance, which is that of 1 / values."""
    variances = np.cumsum(1 / np.where(eigenvalues > 0, eigenvalues, np.inf))
    return 1 + int(np.argmax(variances >= _EXPLAINED * variances[-1]))


def centroid(ranks: Array, posterior: Array, threshold: float) -> int:
    """Return the rank of the highest expected Hamming gain, for kappa / (1 + kappa) = threshold.

    The gain rises from j to j + 1 exactly if P(rank <= j) is below the threshold.
    """
    return int(ranks[np.searchsorted(np.cumsum(posterior)[:-1], threshold)])


def _log_ratio(options: RankOptions, eigenvalues: Array) -> float:
    """Solve E[rank] = a0 + a0 a1 sum k ratio^k / sum ratio^k, for k = 1..K-1."""
    steps, a0, a1 = np.arange(1, len(eigenvalues)), options.included, options.varying
    wanted = ((options.mean or typical_rank(eigenvalues)) - a0) / (a0 * a1)
    if options.mean is None:
        wanted = np.clip(wanted, 1 + 0.1 * (len(steps) - 1), 1 + 0.9 * (len(steps) - 1))
    elif not 1 <= wanted <= len(steps):
        raise EstimationError(
            f"In selection=, mean={options.mean:g} cannot be met: with these probabilities and "
            f"ranks up to {len(eigenvalues)} it must lie between {a0 + a0 * a1:.3g} and "
            f"{a0 + a0 * a1 * len(steps):.3g}."
        )
    if len(steps) == 1:
        return 0.0
    wanted = np.clip(wanted, 1 + 1e-6, len(steps) - 1e-6)
    return brentq(lambda r: special.softmax(r * steps) @ steps - wanted, -_STEEPEST, _STEEPEST)
