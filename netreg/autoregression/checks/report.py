"""The checks as a table and as warnings. A check warns if it fails and its change matters."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from netreg.autoregression.checks.assumptions import Assumptions, Check
from netreg.autoregression.checks.sensitivity import Change, Test
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, InferenceWarning, warn
from netreg.numerics.arrays import Array, Seed
from netreg.numerics.weights import many_products
from netreg.progress import stage, task

_COVERAGE = 0.92  # a change matters if, were it right, a 95% interval would cover less
_SINGULAR = (
    "The assumptions cannot be checked, because the data say too little about the network effects. "
    "Use fewer terms or more nodes."
)


def with_checks(
    design: Design, regression: Regression, record: FitRecord, seed: Seed, progress: bool
) -> FitRecord:
    """Warn of the checks that fail and matter, and add that to a fit's notes."""
    if not _is_trusted(record):
        return record
    with task("Checks", 1, progress), many_products(regression.weights):
        stage("tests")
        try:
            found = _warnings(Assumptions(design, regression, record, seed, thorough=False))
        except np.linalg.LinAlgError:  # which is no reason to lose the fit
            return replace(record, notes=(*record.notes, _SINGULAR))
    warn(*found)
    first = sum(note.startswith("Warning: ") for note in record.notes)
    notes = (*record.notes[:first], *(f"Warning: {w}" for w in found), *record.notes[first:])
    return replace(record, notes=notes)


def tabulate(design: Design, regression: Regression, record: FitRecord, seed: Seed) -> pd.DataFrame:
    """Return a row for each check."""
    with task("Checks", 1), many_products(regression.weights):
        stage("tests")
        try:
            fit = Assumptions(design, regression, record, seed, thorough=True)
            rows = {check.name: _row(fit, check) for check in fit.checks}
        except np.linalg.LinAlgError:
            raise EstimationError(_SINGULAR) from None
    return pd.DataFrame.from_dict(rows, "index").rename_axis("check")


def _is_trusted(record: FitRecord) -> bool:
    """False if the fit has warned already that its standard errors do not hold."""
    weak = record.influence is not None and record.influence.weak
    return record.converged and not (record.at_boundary or weak)


def _row(fit: Assumptions, check: Check) -> dict[str, object]:
    figures, matters = ["", *[np.nan] * 4], True
    if (change := check.change()) is not None:
        coverage = _coverage(fit, check, change)
        k, matters = check.terms[coverage.argmin()], coverage.min() < _COVERAGE
        shift, ratio = fit.near.moves(change)
        figures = [fit.names[k], change.params[k], change.errors[k], shift[k], ratio[k]]
    warns = check.failed and (matters or not check.finding) and _is_trusted(fit.record)
    return {
        "test": check.title,
        **check.test._asdict(),
        **dict(zip(["term", "estimate", "se", "shift", "se_ratio"], figures, strict=True)),
        "warns": bool(warns),
        "remedy": check.remedy,
    }


def _warnings(fit: Assumptions) -> list[InferenceWarning]:
    """Return one for each remedy that is needed, from the check that fails most clearly."""
    found: dict[str, InferenceWarning] = {}
    failed = [check for check in fit.checks if check.failed and check.finding]
    for check in sorted(failed, key=lambda check: np.nan_to_num(check.test.pvalue)):
        if check.remedy not in found and (figures := _figures(fit, check)):
            text = f"{check.finding}{_evidence(check.test)}. {figures} {check.advice}"
            found[check.remedy] = InferenceWarning(f"{text} See checks().")
    return list(found.values())


def _coverage(fit: Assumptions, check: Check, change: Change) -> Array:
    """Return how often the terms' 95% intervals would cover, if the changed fit were right."""
    shift, ratio = (moves[check.terms] for moves in fit.near.moves(change))
    spread = ratio.clip(1e-9) if check.of_errors else 1
    return ndtr((1.96 - shift) / spread) - ndtr((-1.96 - shift) / spread)


def _figures(fit: Assumptions, check: Check) -> str:
    """Describe the worst network effect and the worst other term, where they matter."""
    if (change := check.change()) is None:
        return f"The results may change {check.condition}, and it takes that fit to say how much."
    coverage, is_effect = _coverage(fit, check, change), np.isin(check.terms, fit.near.effects)
    groups = (g for g in (is_effect, ~is_effect) if coverage[g].min(initial=1) < _COVERAGE)
    worst = (check.terms[group][coverage[group].argmin()] for group in groups)
    return " ".join(_sentence(fit, check, change, k) for k in worst)


def _sentence(fit: Assumptions, check: Check, change: Change, k: int) -> str:
    name, about = fit.names[k], "" if change.fitted else "about "
    shift, ratio = (moves[k] for moves in fit.near.moves(change))
    new, old = _distinct(change.params[k], fit.record.params[k], 1 + change.fitted)
    moved = f"{name} would be {about}{new} {check.condition}, not {old}"
    if not check.of_errors or ratio < 1.05:
        return f"{moved}: a move of {about}{abs(shift):,.1f} standard errors."
    new, old = _distinct(change.errors[k], fit.near.errors[k], 1 + change.fitted)
    if abs(shift) > 0.2:
        return f"{moved}, and its standard error {about}{new}, not {old}."
    return f"The standard error of {name} would be {about}{new} {check.condition}, not {old}."


def _evidence(test: Test) -> str:
    if np.isnan(test.pvalue):
        return ""
    return " (p < 0.001)" if test.pvalue < 1e-3 else f" (p = {test.pvalue:.3f})"


def _distinct(new: float, old: float, digits: int) -> tuple[str, str]:
    """Write two numbers with some digits of their difference, and at least two of the larger."""
    sizes = np.array([abs(new - old) or 1, max(abs(new), abs(old)) or 1])
    decimals = int(max(*([digits - 1, 1] - np.floor(np.log10(sizes))), 0))
    if decimals > 6:
        return f"{new:.4g}", f"{old:.4g}"
    return f"{new:,.{decimals}f}", f"{old:,.{decimals}f}"
