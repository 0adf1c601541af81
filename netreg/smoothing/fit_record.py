"""What a fitted node GLM reports: its estimates, fitted values, warnings and notes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning, counted
from netreg.numerics.arrays import Array
from netreg.smoothing import hot_zones
from netreg.smoothing.coefficients import Layout, to_data_units
from netreg.smoothing.design import VaryingDesign
from netreg.smoothing.families import FamilySpec
from netreg.smoothing.mode import Mode, Part
from netreg.smoothing.predictor import PENALTIES
from netreg.smoothing.preparation import Settings, Setup

_OVERDISPERSED = 1.5  # Pearson's statistic over its degrees of freedom
_WILD = 5
_FEWEST_NODES = 3  # that either state must be expected to have


@dataclass(frozen=True)
class FitRecord:
    """What a fitted node GLM reports, in the data's units. Most fields are results' attributes.

    Attributes
    ----------
    coefficients, covariance, edf : arrays, shapes (m,), (m, m) and (m,)
        Of the constants and of each varying term's basis, as a `Layout` lists them.
    penalty : list of str
        Its lines in the summary.
    maxiter : int
        The argument of `fit`.
    """

    layout: Layout
    fitted: Fitted
    coefficients: Array
    covariance: Array
    edf: Array
    scale: float
    dispersion: float
    converged: bool
    history: Array
    loop: float
    smoothing: float | pd.Series
    hot_smoothing: float | pd.Series | None
    rank_posterior: pd.DataFrame
    penalty: list[str]
    maxiter: int
    notes: tuple[str, ...]


def record_of(
    design: VaryingDesign, settings: Settings, setup: Setup, mode: Mode, maxiter: int
) -> tuple[FitRecord, list[NetregWarning]]:
    """Describe a mode. Also return the warnings about it."""
    layout = Layout.of(mode, setup.basis.vectors, design.nodes.labels)
    fitted = Fitted.of(mode, design)
    warnings = fitted.warnings(mode, settings.family_spec)
    if setup.likelihood.mean.smoothing is None:
        warnings += shrinkage_warnings(mode)
    notes = [f"Warning: {warning}" for warning in (*warnings, *setup.warnings, *design.warnings)]
    notes += [_source_of_errors(setup), *setup.remarks]
    posterior, zone = _rank_posterior(setup, mode), setup.likelihood.zone
    if zone is not None and zone.chooses_ranks and np.isnan(mode.parts[1].choice.spike):
        posterior[[term.name for term in zone.predictor.terms if len(term.ranks) > 1]] = np.nan
        notes.append(
            "The hot zones keep their highest ranks, which have no posterior: the ranks that "
            "the prior chose predicted worse."
        )
    asked = zip(mode.parts, (settings.smoothing, settings.hot_smoothing), strict=False)
    smoothings = [_smoothing(part, given, settings.penalty) for part, given in asked]
    change, shift = to_data_units(mode)
    record = FitRecord(
        layout=layout,
        fitted=fitted,
        coefficients=change @ mode.theta + shift,
        covariance=change @ mode.covariance @ change.T,
        edf=mode.edf,
        scale=mode.family.scale,
        dispersion=mode.family.dispersion,
        converged=mode.converged,
        history=mode.history,
        loop=mode.criterion if zone is None else np.nan,
        smoothing=smoothings[0],
        hot_smoothing=None if zone is None else smoothings[1],
        rank_posterior=posterior,
        penalty=[PENALTIES[settings.penalty], *_smoothing_lines(mode, smoothings)],
        maxiter=maxiter,
        notes=tuple(notes),
    )
    return record, warnings


def _rank_posterior(setup: Setup, mode: Mode) -> pd.DataFrame:
    selectors = filter(None, (setup.likelihood.mean, setup.likelihood.zone))
    posteriors = {
        term.name: pd.Series(posterior, term.ranks)
        for part, selector in zip(mode.parts, selectors, strict=True)
        for term, posterior in zip(selector.predictor.terms, part.choice.posteriors, strict=True)
    }
    return pd.DataFrame(posteriors).sort_index().fillna(0.0).rename_axis("rank")


def _smoothing(part: Part, given: object, penalty: str) -> float | pd.Series:
    terms = part.predictor.terms
    if penalty == "predictor":
        return part.choice.smoothing
    if isinstance(given, str):
        return pd.Series({term.name: part.choice.smoothing * term.size**2 for term in terms})
    return pd.Series(given, [term.name for term in terms], float)


def _smoothing_lines(mode: Mode, smoothings: list[float | pd.Series]) -> list[str]:
    lines = []
    for part, smoothing, label in zip(mode.parts, smoothings, ("", "hot zones: "), strict=False):
        if part.predictor.penalty.any():
            values, spike = ", ".join(f"{v:.4g}" for v in pd.Series(smoothing)), part.choice.spike
            chosen = "" if np.isnan(spike) else f"; ranks chosen at V0 = {spike:g}"
            lines.append(f"{label}smoothing {values}{chosen}")
    return lines


def _source_of_errors(setup: Setup) -> str:
    selectors = list(filter(None, (setup.likelihood.mean, setup.likelihood.zone)))
    text = "Standard errors come from the normal approximation to the posterior."
    if all(selector.is_fixed for selector in selectors):
        return text
    text += " They take what was chosen from the data as known"
    if any(selector.chooses_ranks for selector in selectors):
        return f"{text}; with chosen ranks, varying terms' intervals are too short."
    return f"{text}."


@dataclass(frozen=True)
class Fitted:
    """The fitted values at all nodes, with or without a response.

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
        family, rows, thetas = mode.family, design.observed, mode.thetas
        offset = design.offset + mode.parts[0].predictor.shift
        eta = mode.parts[0].predictor.matrix @ thetas[0] + offset
        etas, means, hot, kernel = eta[None], family.mean(eta), None, family.kernel(eta[rows])
        if len(mode.parts) > 1:
            etas = np.array([eta, mode.parts[1].predictor.matrix @ thetas[1], offset + thetas[2]])
            hot, kernel = special.expit(etas[1]), hot_zones.kernel(family, etas[:, rows])
            means = hot * means + (1 - hot) * family.mean(etas[2])
            hot[rows] = hot_zones.Mixture.of(*(part.glm for part in mode.parts)).at(mode.theta).hot
        residuals = np.full(len(eta), np.nan)
        residuals[rows] = family.y / family.trials - means[rows]
        deviance = 2 * family.scale * float(np.sum(family.saturated() - kernel))
        return cls(etas, means, residuals, hot, deviance, float(np.sum(kernel + family.constant())))

    def warnings(self, mode: Mode, family_spec: FamilySpec) -> list[NetregWarning]:
        """Warn of a fit that did not converge, of overdispersion, and of unsupported hot zones."""
        warnings: list[NetregWarning] = []
        if not mode.converged:
            warnings.append(
                ConvergenceWarning(
                    "The fit did not converge, so do not rely on these estimates. Raise maxiter, "
                    "raise the smoothing, or lower the ranks."
                )
            )
        seen = ~np.isnan(self.residuals)
        if family_spec.is_count and (wild := self.means > _WILD * (1 + mode.family.y.max())).any():
            warnings.append(
                InferenceWarning(
                    f"The fitted mean of {counted(int(wild.sum()), 'node')} is over {_WILD} times "
                    "the highest count. Unless their offsets explain that, the rate is "
                    "extrapolated far from its data: lower max_rank, or smooth more."
                )
            )
        if self.hot is not None:
            excess = (self.etas[0] - self.etas[2])[seen]
            return warnings + _hot_zone_warnings(self.hot[seen], excess, mode.gain)
        if family_spec.name == "poisson":
            squares = self.residuals[seen] ** 2 / self.means[seen].clip(1e-300)
            return warnings + _overdispersion_warnings(squares, mode.edf.sum())
        return warnings


def shrinkage_warnings(mode: Mode) -> list[InferenceWarning]:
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


def _overdispersion_warnings(squares: Array, edf: float) -> list[InferenceWarning]:
    ratio = squares.sum() / max(len(squares) - edf, 1)
    if ratio <= _OVERDISPERSED + 3 * np.sqrt(2 / len(squares)):
        return []
    return [
        InferenceWarning(
            f"The counts vary {ratio:.1f} times as much as the Poisson family allows, so the "
            "standard errors are too small and chosen ranks too high. Use "
            'family="negative_binomial", or add hot_zone=.'
        )
    ]


def _hot_zone_warnings(hot: Array, excess: Array, gain: float) -> list[InferenceWarning]:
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
