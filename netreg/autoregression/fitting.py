"""From a design and the options of `fit` to the record of a fit: estimate, covariance, checks."""

from dataclasses import dataclass

import numpy as np

from netreg.autoregression.design.build import Design
from netreg.autoregression.estimators import table
from netreg.autoregression.estimators.base import (
    NEAR_EDGE,
    TOLERATED_ERROR,
    Estimate,
    InfluenceRecord,
    Options,
)
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning, EstimationError, NetregWarning, warn
from netreg.numerics.arrays import Array, is_positive_definite
from netreg.numerics.logdet.base import Accuracy
from netreg.numerics.weights import is_stable
from netreg.progress import task


@dataclass(frozen=True)
class FitRecord:
    """What a fitted autoregression reports, in the data's units.

    Attributes
    ----------
    residuals : array, shape (n,) or (n, p)
        The estimates of the independent errors e.
    numerical_error, llf_error : float
        That of probes: in the network effects, in standard errors; and in the log-likelihood.
    """

    params: Array
    covariance: Array
    residuals: Array
    variance: float
    method: str
    cov_type: str
    converged: bool
    n_iterations: int
    at_boundary: bool
    llf: float | None
    logdet: str | None
    numerical_error: float
    llf_error: float
    notes: tuple[str, ...]
    balanced: bool = False
    influence: InfluenceRecord | None = None


def fit(design: Design, regression: Regression, options: Options, progress: bool) -> FitRecord:
    """Run the estimator and the covariance type that the table has for the options, and warn."""
    options = table.checked(design, options)
    estimator = table.estimators_for(design)[options.method]
    cov_type = estimator.cov_types[options.cov_type]
    try:
        with task(options.method, 4 if design.influence else 2, progress):
            estimate = estimator.fit(design, regression, options)
            covariance, size = cov_type.compute(estimate.scores), len(estimate.theta)
            if not (cov_type.may_be_singular or is_positive_definite(covariance[:size, :size])):
                raise np.linalg.LinAlgError("the covariance is not positive definite")
            unstable = _instability_warnings(design, regression, options, estimate)
            estimate, covariance, residuals = estimate.in_data_units(design, regression, covariance)
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"method={options.method!r} finds no valid covariance: these data and this network say "
            "too little about the parameters. "
            f"Use {table.by_likelihood(design, options) or 'fewer terms or more nodes'}."
        ) from error
    probe_remarks, probe_warnings = _probe_notes(estimate)
    warn(*(warnings := (*unstable, *estimate.warnings, *probe_warnings)))
    notes = (
        *(f"Warning: {warning}" for warning in (*warnings, *design.warnings)),
        *(design.crawled.report.notes if design.crawled else ()),
        f"Standard errors come from {cov_type.note}.",
        *estimate.remarks,
        *probe_remarks,
        *(design.influence.remarks if design.influence else ()),
    )
    likelihood = estimate.likelihood
    accuracy = likelihood.accuracy if likelihood else Accuracy()
    return FitRecord(
        params=estimate.theta,
        covariance=covariance,
        residuals=residuals,
        variance=estimate.variance or float(np.mean(residuals**2)),
        method=options.method,
        cov_type=options.cov_type,
        converged=bool(estimate.converged),
        n_iterations=estimate.n_iterations,
        at_boundary=bool(estimate.at_boundary or unstable),
        llf=likelihood.value if likelihood else None,
        logdet=likelihood.logdet if likelihood else None,
        numerical_error=accuracy.estimate_error,
        llf_error=accuracy.value_error,
        notes=notes,
        balanced=options.balance,
        influence=estimate.influence,
    )


def _instability_warnings(
    design: Design, regression: Regression, options: Options, estimate: Estimate
) -> list[ConvergenceWarning]:
    """Check the network effects, unless a likelihood of one response has kept them in range."""
    if estimate.likelihood and regression.n_responses == 1:
        return []
    if design.crawled or regression.n_responses > 1:
        radius = regression.spectral_radius(estimate.theta, design.normalize != "none")
        stable = radius * NEAR_EDGE < 1
    else:
        stable = is_stable(regression.weights, regression.rho(estimate.theta) * NEAR_EDGE)
    if stable:
        return []
    text = (
        "The network effect is at or beyond the boundary of the stable range (with row-normalised "
        "networks, the absolute effects must sum to less than 1), where least squares has no valid "
        "standard errors."
    )
    if regression.n_responses > 1:
        matrix = "The estimate of alpha"
        if len(regression.networks) > 1:
            matrix = "The sum of the networks' absolute alphas"
        text = (
            f"{matrix} has a spectral radius of {radius:.3f}. That is at or beyond the boundary of "
            "the stable range, which is one, and the standard errors hold only inside."
        )
    causes = "A missing intercept, an omitted trend or too few nodes can cause this."
    other = table.by_likelihood(design, options)
    return [ConvergenceWarning(f"{text} {f'Use {other}.' if other else causes}")]


def _probe_notes(estimate: Estimate) -> tuple[list[str], list[NetregWarning]]:
    """Report the numerical error of random probes: as a remark, or as a warning if it is large."""
    notes, quadratic = [], estimate.scores.quadratic
    if estimate.likelihood and (accuracy := estimate.likelihood.accuracy).n_probes:
        text = (
            f"The log-determinant uses {accuracy.n_probes} random probes. The numerical error is "
            f"about {accuracy.estimate_error:.2g} standard errors in the network effect, and "
            f"{accuracy.value_error:.2g} in the log-likelihood."
        )
        advice = 'If the network is small or a map, logdet="lu" is exact.'
        notes.append((text, advice * (accuracy.estimate_error > TOLERATED_ERROR)))
    if quadratic and (traces := quadratic.traces).n_probes:
        text = (
            f"The standard errors use {traces.n_probes} random probes, which adds a numerical "
            f"error of about {traces.error:.2%} to them."
        )
        notes.append((text, "Compare fits with different seeds." * (traces.error > 0.02)))
    remarks = [text for text, advice in notes if not advice]
    return remarks, [ConvergenceWarning(f"{text} {advice}") for text, advice in notes if advice]
