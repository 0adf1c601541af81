"""What a fitted node GLM reports. A saved file holds it under these names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.errors import NetregWarning
from netreg.numerics.arrays import Array
from netreg.smoothing.coefficients import Layout, to_data_units
from netreg.smoothing.design import VaryingDesign
from netreg.smoothing.fitted import Fitted, doubts_of_shrinkage
from netreg.smoothing.mode import Mode, Part
from netreg.smoothing.predictor import PENALTIES
from netreg.smoothing.preparation import Settings, Setup


@dataclass(frozen=True)
class Outcome:
    """In the data's units. Most fields are attributes of the results.

    Attributes
    ----------
    coefficients, covariance, edf : arrays, shapes (m,), (m, m) and (m,)
        Of the constants and of each varying term's basis, as a `Layout` lists them.
    penalty : list of str
        Its lines in the summary.
    maxiter : int
        The argument of `fit`.
    """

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


def outcome_of(
    design: VaryingDesign, settings: Settings, setup: Setup, mode: Mode, maxiter: int
) -> tuple[Outcome, Layout, Fitted, list[NetregWarning]]:
    """Describe a mode. Also return the doubts about it."""
    layout, fitted = (
        Layout.of(mode, setup.basis.vectors, design.nodes.labels),
        Fitted.of(mode, design),
    )
    doubts = fitted.doubts(mode, settings.family)
    if setup.problem.mean.smoothing is None:
        doubts += doubts_of_shrinkage(mode)
    notes = [f"Warning: {doubt}" for doubt in (*doubts, *setup.doubts, *design.doubts)]
    notes += [_source_of_errors(setup), *setup.remarks]
    posterior, zone = _rank_posterior(setup, mode), setup.problem.zone
    if zone is not None and zone.chooses_ranks and np.isnan(mode.parts[1].choice.spike):
        posterior[[term.name for term in zone.predictor.terms if len(term.ranks) > 1]] = np.nan
        notes.append(
            "The hot zones keep their highest ranks, which have no posterior: the ranks that "
            "the prior chose predicted worse."
        )
    asked = zip(mode.parts, (settings.smoothing, settings.hot_smoothing), strict=False)
    smoothings = [_smoothing(part, given, settings.penalty) for part, given in asked]
    change, shift = to_data_units(mode)
    outcome = Outcome(
        coefficients=change @ mode.theta + shift,
        covariance=change @ mode.covariance @ change.T,
        edf=mode.edf,
        scale=mode.law.scale,
        dispersion=mode.law.dispersion,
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
    return outcome, layout, fitted, doubts


def _rank_posterior(setup: Setup, mode: Mode) -> pd.DataFrame:
    selectors = filter(None, (setup.problem.mean, setup.problem.zone))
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
    selectors = list(filter(None, (setup.problem.mean, setup.problem.zone)))
    text = "Standard errors come from the normal approximation to the posterior."
    if all(selector.is_fixed for selector in selectors):
        return text
    text += " They take what was chosen from the data as known"
    if any(selector.chooses_ranks for selector in selectors):
        return f"{text}; with chosen ranks, varying terms' intervals are too short."
    return f"{text}."
