"""What a fitted node GLM reports: its estimates, fitted values, warnings and notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning, counted
from netreg.numerics.arrays import Array
from netreg.smoothing.coefficients import Layout, means
from netreg.smoothing.effects import Covariance
from netreg.smoothing.families import FamilySpec, overdispersion_warnings
from netreg.smoothing.robust import robust_covariance
from netreg.smoothing.settings import REML, Settings
from netreg.smoothing.solution import Solution

_WILD = 5
_MISSED_TOTAL = 0.1
_FEWEST_NODES = 3  # that either state must be expected to have


@dataclass(frozen=True)
class FitRecord:
    """What a fitted node GLM reports, in the data's units. Most fields are results' attributes.

    Attributes
    ----------
    coefficients, edf : arrays, shape (m,)
        Of the constants and of each varying term's basis, as a `Layout` lists them.
    fields, field_edf : arrays, shapes (p, n) and (p,)
        Each full-rank term's deviations from its mean.
    sandwich : array, shape (m, m), or None
        The robust covariance, if it was asked for.
    penalty : list of str
        Its lines in the summary.
    maxiter : int
        The argument of `fit`.
    """

    layout: Layout
    fitted: Fitted
    coefficients: Array
    fields: Array
    covariance: Covariance
    sandwich: Array | None
    edf: Array
    field_edf: Array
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

    def values(self, name: str) -> Array:
        """Return a varying coefficient at each node."""
        values = self.layout.basis(name) @ self.coefficients[self.layout.blocks[name]]
        if name in self.layout.fields:
            values += self.fields[self.layout.fields.index(name)]
        return values

    def variances(self, name: str) -> Array:
        """Return its variance at each node."""
        block, covariance = self.layout.blocks[name], self.covariance
        vectors = self.layout.basis(name)
        variances = np.sum(vectors @ covariance.shared[block, block] * vectors, axis=1)
        if name in self.layout.fields:
            j = self.layout.fields.index(name)
            variances += covariance.local[j, j] + 2 * np.sum(
                covariance.cross[j, block].T * vectors, 1
            )
        return variances

    def term_edf(self, name: str) -> float:
        """Return its effective degrees of freedom, with the one of its mean."""
        of_fields = dict(zip(self.layout.fields, self.field_edf, strict=True))
        return float(self.edf[self.layout.blocks[name]].sum() + of_fields.get(name, 0))


def record_of(
    solution: Solution,
    settings: Settings,
    earlier: Sequence[NetregWarning],
    robust: bool,
    maxiter: int,
) -> tuple[FitRecord, list[NetregWarning]]:
    """Describe a solution. Also return the warnings about it, which join the earlier ones."""
    choices, family = solution.choices, solution.joint.likelihood.family
    fitted = Fitted.of(solution, settings.family_spec)
    warnings = [*fitted.warnings(solution, settings, robust), *choices.warnings]
    notes = [f"Warning: {warning}" for warning in (*warnings, *earlier)] + list(choices.notes)
    notes += fitted.about_the_total(settings.family_spec)
    change, shift, factors = solution.to_data_units()
    shared, fields = solution.joint.effects.split(solution.theta)
    sandwich = None
    if robust:
        sandwich = change @ robust_covariance(solution) @ change.T
        which = "The standard errors"
        if solution.layout.blocks:
            which = "The constant terms' standard errors, and any tests of variation,"
        notes.append(f"{which} are robust to a wrong variance (HC2).")
    record = FitRecord(
        layout=solution.layout,
        fitted=fitted,
        coefficients=change @ shared + shift,
        fields=factors[:, None] * fields,
        covariance=solution.errors().changed(change, factors),
        sandwich=sandwich,
        edf=solution.edf,
        field_edf=solution.field_edf,
        scale=family.scale,
        dispersion=family.dispersion,
        converged=solution.converged,
        history=solution.history,
        loop=choices.loop,
        smoothing=choices.smoothing,
        hot_smoothing=choices.hot_smoothing,
        rank_posterior=choices.rank_posterior,
        penalty=choices.penalty,
        maxiter=maxiter,
        notes=tuple(notes),
    )
    return record, warnings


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
    def of(cls, solution: Solution, family_spec: FamilySpec) -> Fitted:
        """Evaluate. With hot zones, a node's mean goes by its prior probability of being hot."""
        likelihood, etas = solution.joint.likelihood, solution.joint.effects.times(solution.theta)
        family, rows, kernel = likelihood.family, likelihood.observed, likelihood.kernels(etas)
        hot = likelihood.hot(etas) if len(etas) > 1 else None
        etas += likelihood.offsets
        fitted = means(family_spec, etas)
        residuals = np.full(len(fitted), np.nan)
        residuals[rows] = family.y / family.trials - fitted[rows]
        deviance = 2 * family.scale * float(np.sum(family.saturated() - kernel))
        return cls(
            etas, fitted, residuals, hot, deviance, float(np.sum(kernel + family.constant()))
        )

    def about_the_total(self, family_spec: FamilySpec) -> list[str]:
        """Explain fitted counts that do not add up to the observed ones, as a Poisson GLM's do."""
        seen = ~np.isnan(self.residuals)
        fitted, missed = self.means[seen].sum(), self.residuals[seen].sum()
        is_off = family_spec.is_count and abs(missed) > _MISSED_TOTAL * (fitted + missed)
        if not is_off or (family_spec.name == "poisson" and self.hot is None):
            return []
        cause = "The negative binomial fits the nodes' relative errors, not their total."
        if family_spec.name == "poisson":
            cause = (
                "Being hot goes with an offset or a covariate that hot_zone= lacks: add it there."
            )
        totals = (
            f"The fitted values sum to {fitted:,.0f}, and the counts to {fitted + missed:,.0f}."
        )
        return [f"{totals} {cause}"]

    def warnings(self, solution: Solution, settings: Settings, robust: bool) -> list[NetregWarning]:
        """Warn of a fit that did not converge, of overdispersion, and of unsupported hot zones."""
        warnings: list[NetregWarning] = []
        family_spec, varies = settings.family_spec, bool(solution.layout.blocks)
        chooses_ranks = varies and settings.method != REML
        if not solution.converged:
            advice = (
                ", raise the smoothing, or lower the ranks"
                if chooses_ranks
                else ", or simplify the model"
            )
            warnings.append(
                ConvergenceWarning(
                    "The fit did not converge, so do not rely on these estimates. "
                    f"Raise maxiter{advice}."
                )
            )
        seen, highest = ~np.isnan(self.residuals), solution.joint.likelihood.family.y.max()
        if family_spec.is_count and (wild := self.means > _WILD * (1 + highest)).any():
            advice = "lower max_rank, or smooth more" if chooses_ranks else "check their covariates"
            warnings.append(
                InferenceWarning(
                    f"The fitted mean of {counted(int(wild.sum()), 'node')} is over {_WILD} times "
                    "the highest count. Unless their offsets explain that, the rate is "
                    f"extrapolated far from its data: {advice}."
                )
            )
        if self.hot is not None:
            excess = (self.etas[0] - self.etas[2])[seen]
            return warnings + _hot_zone_warnings(
                self.hot[seen], excess, solution.gain, settings.method
            )
        if family_spec.name == "poisson" and (varies or not robust):
            squares = self.residuals[seen] ** 2 / self.means[seen].clip(1e-300)
            edf = solution.edf.sum() + solution.field_edf.sum()
            fault = (
                f"the standard errors are too small{' and chosen ranks too high' * chooses_ranks}"
            )
            fault = "the varying terms' intervals are too short" if robust else fault
            ratio = squares.sum() / max(len(squares) - edf, 1)
            return warnings + overdispersion_warnings(ratio, len(squares), fault)
        return warnings


def _hot_zone_warnings(
    hot: Array, excess: Array, gain: float, method: str
) -> list[InferenceWarning]:
    if gain <= 0:
        of_reml = "a count that is left out is predicted no better with them"
        fault = of_reml if method == REML else "they do not lower the AIC"
    elif min(hot.sum(), np.sum(1 - hot)) < _FEWEST_NODES:
        fault = "nearly all nodes are in one state"
    elif hot @ excess <= 0:
        fault = "their rate is not above the background's"
    else:
        return []
    advice = "Compare the fit without hot_zone=."
    return [InferenceWarning(f"The data do not support hot zones: {fault}. {advice}")]
