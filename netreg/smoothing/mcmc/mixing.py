"""Whether Markov chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Buerkner.

Every function takes draws of shape (chains, draws, m), and returns shape (m,).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special, stats

from netreg.numerics.arrays import Array


def r_hat(draws: Array) -> Array:
    """Return the larger of the split, rank-normalised R-hats of the draws and of their spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    variances = [_variances(_normalised(values)) for values in (halves, folded)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.fmax(*(pooled / within for within, pooled in variances)))


def bulk_size(draws: Array) -> Array:
    """Return the effective number of draws for the centre of the law."""
    return _effective(_normalised(_split(draws)))


def tail_size(draws: Array) -> Array:
    """Return the smaller of those for the 5% and the 95% quantile."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.minimum(*(_effective(_split(draws <= bound) * 1.0) for bound in (low, high)))


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normalised(draws: Array) -> Array:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate that adds the one between them."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def _effective(draws: Array) -> Array:
    """Sum the autocorrelations in pairs, for as long as those stay positive and fall."""
    chains, length, _ = draws.shape
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    within, pooled = _variances(draws)
    correlations = 1 - (within - covariances) / np.where(pooled > 0, pooled, np.inf)
    correlations[0] = 1
    pairs = correlations[: length - 1 : 2] + correlations[1::2]
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
