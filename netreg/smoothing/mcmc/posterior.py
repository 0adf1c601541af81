"""Draws from a node GLM's posterior, and how well their chains mixed.

The diagnostics follow Vehtari, Gelman, Simpson, Carpenter and Buerkner. Each takes draws of shape
(chains, draws, m), and returns shape (m,).
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, special, stats

from netreg import progress
from netreg.errors import ConvergenceWarning, EstimationError, check_count, check_option
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.workers import Workers
from netreg.results.tables import check_alpha
from netreg.smoothing.coefficients import BACKGROUND, Layout, to_data_units
from netreg.smoothing.mcmc.chains import Chain, run_chain
from netreg.smoothing.mode import Mode

_WORST_R_HAT, _FEWEST = 1.05, 100
_CELLS = 2**22  # of nodes by draws, held at a time


def run_chains(
    mode: Mode, draws: int, chains: int, burn: int, metric: str, seed: Seed, workers: Workers
) -> list[Chain]:
    """Run each chain on its own stream. The bar counts the steps, or on workers the chains."""
    check_option("metric", metric, ("manifold", "fixed"))
    for name, value, least in (("draws", draws, 10), ("chains", chains, 1), ("burn", burn, 0)):
        check_count(name, value, least)
    streams, steps = generator(seed, "chains").spawn(chains), burn + draws

    def run(k: int) -> Chain:
        def tick(step: int) -> None:
            progress.count(k * steps + step, chains * steps)

        with np.errstate(all="ignore"):
            return run_chain(mode, draws, burn, metric == "fixed", streams[k], tick)

    found = []
    for chain in workers.map(run, range(chains)):
        found.append(chain)
        progress.count(len(found) * steps, chains * steps)
    return found


class Posterior:
    """Draws given the fit's ranks, smoothing and dispersion.

    Attributes
    ----------
    draws : DataFrame
        By chain and draw: the fit's parameters, then further basis coefficients, as ``vary(x)[2]``.
    diagnostics : DataFrame
        r_hat, ess_bulk and ess_tail for each column of `draws`.
    acceptance, steps : DataFrame
        By chain, for each block of the sampler.
    hot_probability : Series or None
    mixed : bool
        Whether every R-hat is at most 1.05, and every effective size at least 100.
    """

    def __init__(
        self, chains: list[Chain], mode: Mode, layout: Layout, observed: Array | slice
    ) -> None:
        thetas = np.array([chain.draws for chain in chains])
        change, shift = to_data_units(mode)
        self._layout, self._coefficients = layout, thetas @ change.T + shift
        places = {name: k for name, k in layout.parameters.items() if k >= 0}
        for name, block in layout.blocks.items():
            places |= {
                f"{name}[{k - block.start + 1}]": k for k in range(block.start + 1, block.stop)
            }
        values = self._coefficients[..., list(places.values())]
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        self.draws = pd.DataFrame(values.reshape(len(index), -1), index, list(places))
        measures = {"r_hat": r_hat, "ess_bulk": bulk_size, "ess_tail": tail_size}
        self.diagnostics = pd.DataFrame({k: f(values) for k, f in measures.items()}, list(places))
        blocks = ["mean", "hot", BACKGROUND, "joint"][: len(chains[0].steps)]
        self.acceptance = pd.DataFrame([c.acceptance for c in chains], index.levels[0], blocks)
        self.steps = pd.DataFrame([c.steps for c in chains], index.levels[0], blocks)
        self._worst = self.diagnostics["r_hat"].max(skipna=False)
        self._fewest = self.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)
        self.mixed = bool(self._worst <= _WORST_R_HAT and self._fewest >= _FEWEST)
        self.hot_probability = None
        if chains[0].hot is not None:
            hot = np.empty(len(layout.nodes))
            hot[observed] = np.mean(
                [chain.hot for chain in chains if chain.hot is not None], axis=0
            )
            first = len(mode.parts[0].glm.precision)
            unseen = np.delete(np.arange(len(hot)), observed)
            zone = thetas[..., first:-1].reshape(len(index), -1)
            for rows in _chunks(unseen, len(zone)):
                hot[rows] = special.expit(mode.parts[1].predictor.matrix[rows] @ zone.T).mean(
                    axis=1
                )
            self.hot_probability = pd.Series(hot, layout.nodes, name="hot")

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each parameter's mean, standard deviation, interval and diagnostics."""
        check_alpha(alpha)
        draws = self.draws[[name for name in self._layout.parameters if name in self.draws]]
        bounds = {"lower": draws.quantile(alpha / 2), "upper": draws.quantile(1 - alpha / 2)}
        return pd.DataFrame({"mean": draws.mean(), "sd": draws.std(), **bounds}).join(
            self.diagnostics
        )

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of the fit's `coefficients`, from the draws' moments and quantiles."""
        check_alpha(alpha)
        flat = self._coefficients.reshape(len(self.draws), -1)

        def describe(block: slice, vectors: Array) -> list[Array]:
            out = np.empty((4, len(vectors)))
            for rows in _chunks(np.arange(len(vectors)), len(flat)):
                values = vectors[rows] @ flat[:, block].T
                bounds = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=1)
                out[:, rows] = [values.mean(axis=1), values.std(axis=1, ddof=1), *bounds]
            return list(out)

        return self._layout.table(describe)

    def to_arviz(self) -> Any:
        """Hand the draws to ArviZ: each parameter, and each term's basis coefficients.

        ArviZ keeps the names chain and draw for itself, so such a covariate gets an underscore.
        """
        try:
            import arviz
        except ImportError:
            raise EstimationError(
                "to_arviz() needs ArviZ. Install netreg's extra 'bayes'."
            ) from None
        values = self._coefficients
        groups = {name: values[..., k] for name, k in self._layout.parameters.items() if k >= 0}
        for name, block in self._layout.blocks.items():
            if block.stop > block.start + 1:
                groups[f"{name} basis"] = values[..., block]
        names = {name: name for name in groups}
        for name in groups.keys() & {"chain", "draw"}:
            while names[name] in groups:
                names[name] += "_"
        groups = {names[name]: draws for name, draws in groups.items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=groups)
        return arviz.from_dict({"posterior": groups})

    def _mixing_warning(self) -> ConvergenceWarning:
        return ConvergenceWarning(
            f"The chains have mixed poorly: the largest R-hat is {self._worst:.3f}, and the "
            f"smallest effective size {self._fewest:.0f}. Take more draws, and see `diagnostics`."
        )

    def __repr__(self) -> str:
        rates = ", ".join(f"{rate:.2f}" for rate in self.acceptance.mean())
        return (
            f"<Posterior: {len(self.acceptance)} x {self._coefficients.shape[1]:,} draws; "
            f"R-hat up to {self._worst:.3f}; effective size from {self._fewest:,.0f}; "
            f"acceptance {rates}>"
        )


def _chunks(rows: Array, n_draws: int) -> list[Array]:
    return np.array_split(rows, 1 + len(rows) * n_draws // _CELLS)


def r_hat(draws: Array) -> Array:
    """Return the larger of the split, rank-normalised R-hats of the draws and of their spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    variances = [_variances(_normalised(values)) for values in (halves, folded)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.fmax(*(pooled / within for within, pooled in variances)))


def bulk_size(draws: Array) -> Array:
    """Return the effective number of draws for the centre of the distribution."""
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
