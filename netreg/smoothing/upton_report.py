"""The ranks and the smoothing that Upton's method chose, and the warnings about them."""

import numpy as np
import pandas as pd

from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning
from netreg.smoothing.mode import MAX_ROUNDS, Mode, Part, PenalisedLikelihood
from netreg.smoothing.predictor import PENALTIES
from netreg.smoothing.ranks.selection import Selector
from netreg.smoothing.settings import Settings
from netreg.smoothing.solution import Choices

_EXTREME_ODDS = 30.0
_MANY_COEFFICIENTS = 0.02  # of the responses


def describe_choices(
    likelihood: PenalisedLikelihood, settings: Settings, mode: Mode, remarks: tuple[str, ...]
) -> Choices:
    """Describe a mode. The remarks are those about its basis."""
    selectors, zone = list(filter(None, (likelihood.mean, likelihood.zone))), likelihood.zone
    warnings: list[NetregWarning] = []
    if not mode.settled:
        warnings.append(
            ConvergenceWarning(
                f"The ranks and the smoothing were still changing after {MAX_ROUNDS} rounds, so "
                'these are merely the last. Fix them, or use smoothing="reml".'
            )
        )
    if likelihood.mean.smoothing is None:
        warnings += _shrinkage_warnings(mode)
    is_plain = zone is None and not likelihood.mean.predictor.terms
    notes = [] if is_plain else [_source_of_errors(selectors), *_limits(likelihood, mode), *remarks]
    posterior = _rank_posterior(selectors, mode)
    if zone is not None and zone.chooses_ranks and np.isnan(mode.parts[1].choice.spike):
        posterior[[term.name for term in zone.predictor.terms if len(term.ranks) > 1]] = np.nan
        notes.append(
            "The hot zones keep their highest ranks, which have no posterior: the ranks that "
            "the prior chose predicted worse."
        )
    asked = zip(mode.parts, (settings.smoothing, settings.hot_smoothing), strict=False)
    smoothings = [_smoothing(part, given, settings.penalty) for part, given in asked]
    varies = any(part.predictor.terms for part in mode.parts)
    return Choices(
        smoothing=smoothings[0],
        hot_smoothing=None if zone is None else smoothings[1],
        rank_posterior=posterior,
        loop=mode.criterion if zone is None else np.nan,
        penalty=[PENALTIES[settings.penalty], *_smoothing_lines(mode, smoothings)] * varies,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _limits(likelihood: PenalisedLikelihood, mode: Mode) -> list[str]:
    """Name the faults of this method that the fit has, and that REML has not."""
    notes = []
    if likelihood.estimates_dispersion and mode.edf.sum() > _MANY_COEFFICIENTS * len(mode.family.y):
        notes.append(
            "The dispersion takes the fitted means as known, and so is too low. "
            'smoothing="reml" allows for their degrees of freedom.'
        )
    if likelihood.zone is not None:
        farthest = np.abs(mode.parts[1].glm.predictor(mode.thetas[1])).max()
        if farthest > _EXTREME_ODDS:
            notes.append(
                f"The log-odds of being hot reach {farthest:.0f} in size, so a sampler will mix "
                'slowly. smoothing="reml" restrains them by a prior.'
            )
    return notes


def _rank_posterior(selectors: list[Selector], mode: Mode) -> pd.DataFrame:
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
            lines.append(f"{label}smoothing parameter {values}")
            if not np.isnan(spike):
                lines.append(f"ranks chosen by a spike-and-slab prior (variance ratio {spike:g})")
    return lines


def _source_of_errors(selectors: list[Selector]) -> str:
    text = "Standard errors come from the normal approximation to the posterior."
    if all(selector.is_fixed for selector in selectors):
        return text
    text += " They take what was chosen from the data as known"
    if any(selector.chooses_ranks for selector in selectors):
        return f"{text}; with chosen ranks, varying terms' intervals are too short."
    return f"{text}."


def _shrinkage_warnings(mode: Mode) -> list[InferenceWarning]:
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
