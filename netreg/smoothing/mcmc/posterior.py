"""Draws from a node GLM's posterior, and how well their chains mixed.

The diagnostics follow Vehtari, Gelman, Simpson, Carpenter and Buerkner. Each takes draws of shape
(chains, draws, m), and returns shape (m,).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, special

from netreg.errors import ConvergenceWarning, EstimationError
from netreg.numerics.arrays import Array
from netreg.results.tables import check_alpha
from netreg.smoothing.coefficients import BACKGROUND
from netreg.smoothing.solution import Solution

_WORST_R_HAT, _FEWEST = 1.05, 100
_CELLS = 2**22  # of nodes by draws, held at a time


@dataclass(frozen=True)
class Draws:
    """What is kept of some chains, for covariates of mean square one. Axis 0 is the chain.

    Attributes
    ----------
    shared : array, shape (chains, draws, m)
    watched : array, shape (chains, draws, p, w)
        The fields at a few nodes.
    fields : array, shape (chains, kept draws, p, n)
        The fields at all nodes, from evenly spaced draws.
    acceptance, steps : arrays, shape (chains, blocks)
    hot : array, shape (chains, n), or (chains, 0) without hot zones
        Each node's mean probability of being hot.
    """

    shared: Array
    watched: Array
    fields: Array
    acceptance: Array
    steps: Array
    hot: Array


class Posterior:
    """Draws given the fit's ranks, smoothing and dispersion.

    Attributes
    ----------
    draws : DataFrame
        By chain and draw: the fit's parameters; then further basis coefficients, as ``vary(x)[2]``,
        or a full-rank coefficient's values at some nodes, as ``vary(x)[node 17]``.
    diagnostics : DataFrame
        r_hat, ess_bulk and ess_tail for each column of `draws`.
    acceptance, steps : DataFrame
        By chain, for each block of the sampler.
    hot_probability : Series or None
    mixed : bool
        Whether every R-hat is at most 1.05, and every effective size at least 100.
    """

    def __init__(self, found: Draws, solution: Solution, watched: Array, stride: int) -> None:
        change, shift, factors = solution.to_data_units()
        self._layout = layout = solution.layout
        self._coefficients, self._stride = found.shared @ change.T + shift, stride
        self._field_draws = {
            name: (found.fields[:, :, j], factors[j]) for j, name in enumerate(layout.fields)
        }
        places = {name: k for name, k in layout.parameters.items() if k >= 0}
        for name, block in layout.blocks.items():
            places |= {
                f"{name}[{k - block.start + 1}]": k for k in range(block.start + 1, block.stop)
            }
        names, parts = list(places), [self._coefficients[..., list(places.values())]]
        for j, name in enumerate(layout.fields):
            names += [f"{name}[node {label}]" for label in layout.nodes[watched]]
            smooth = self._coefficients[..., layout.blocks[name]] @ layout.basis(name)[watched].T
            parts.append(smooth + factors[j] * found.watched[:, :, j])
        values = np.concatenate(parts, axis=2)
        self._at_nodes = dict(zip(layout.fields, parts[1:], strict=True))
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["chain", "draw"])
        self.draws = pd.DataFrame(values.reshape(len(index), -1), index, names)
        measures = {"r_hat": r_hat, "ess_bulk": bulk_size, "ess_tail": tail_size}
        self.diagnostics = pd.DataFrame({k: f(values) for k, f in measures.items()}, names)
        blocks = ["mean", "hot", BACKGROUND, "joint"]
        if found.steps.shape[1] == 1:
            blocks = ["joint" if found.hot.size else "mean"]
        self.acceptance = pd.DataFrame(found.acceptance, index.levels[0], blocks)
        self.steps = pd.DataFrame(found.steps, index.levels[0], blocks)
        self._worst = self.diagnostics["r_hat"].max(skipna=False)
        self._fewest = self.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)
        self.mixed = bool(self._worst <= _WORST_R_HAT and self._fewest >= _FEWEST)
        self.hot_probability = None
        if found.hot.size:
            self.hot_probability = pd.Series(found.hot.mean(axis=0), layout.nodes, name="hot")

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

        def describe(name: str) -> list[Array]:
            vectors, is_full = self._layout.basis(name), name in self._field_draws
            shared = self._coefficients[:, :: self._stride if is_full else 1]
            shared = shared.reshape(-1, shared.shape[2])[:, self._layout.blocks[name]]
            out = np.empty((4, len(vectors)))
            for rows in _chunks(np.arange(len(vectors)), len(shared)):
                values = vectors[rows] @ shared.T
                if is_full:
                    field, factor = self._field_draws[name]
                    values += factor * field[..., rows].reshape(len(shared), -1).T
                bounds = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=1)
                out[:, rows] = [values.mean(axis=1), values.std(axis=1, ddof=1), *bounds]
            return list(out)

        return self._layout.table(describe)

    def to_arviz(self) -> Any:
        """Hand the draws to ArviZ: each parameter, and each term's further columns of `draws`.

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
        groups |= {f"{name} at nodes": draws for name, draws in self._at_nodes.items()}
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
    flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    scores = special.ndtri((np.arange(2 * flat.shape[1] + 1) / 2 - 3 / 8) / (flat.shape[1] + 1 / 4))
    # A rejection repeats a draw. Such draws share their mean rank, twice which is a whole number.
    order, found = np.argsort(flat, axis=1), np.empty(flat.shape)
    for row, places, out in zip(flat, order, found, strict=True):
        starts = np.flatnonzero(np.diff(row[places], prepend=np.nan) != 0)
        counts = np.diff(starts, append=len(row))
        out[places] = np.repeat(scores[2 * starts + counts + 1], counts)
    return found.T.reshape(draws.shape)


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
