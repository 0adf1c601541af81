"""What each estimator returns."""

from __future__ import annotations

from dataclasses import dataclass

from netreg.errors import ConvergenceWarning, NetregWarning
from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Accuracy
from netreg.numerics.traces import Traces

METHODS = {
    "qmle": "quasi-maximum likelihood",
    "lse": "least squares of Huang et al.",
    "nlse": "naive least squares of Ma et al.",
    "2sls": "two-stage least squares",
    "ols": "ordinary least squares",
}

NEAR_EDGE = 1.005
"""An estimate is at the boundary if this multiple of it is outside the admissible range."""

TOLERATED_ERROR = 0.05
"""The numerical error, in standard errors, above which a result warns."""


@dataclass(frozen=True)
class Likelihood:
    """The maximum of a likelihood, and how its log-determinant was computed."""

    value: float
    logdet: str
    accuracy: Accuracy


@dataclass(frozen=True)
class Estimate:
    """theta, in the coordinates of `Regression`, with its covariance and the record of the fit.

    `variance` is that of the errors, where it is not the mean of the squared residuals.
    """

    theta: Array
    covariance: Array
    converged: bool = True
    n_iterations: int = 0
    at_boundary: bool = False
    likelihood: Likelihood | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[NetregWarning, ...] = ()
    variance: float | None = None


def iteration_warning(n_iterations: int) -> ConvergenceWarning:
    """Say that the search ended early."""
    return ConvergenceWarning(
        f"The fit did not converge (iterations: {n_iterations}), so do not rely on these "
        "estimates. Raise maxiter, or try another method."
    )


def probe_report(accuracy: Accuracy) -> tuple[list[str], list[NetregWarning]]:
    """Return the remarks and the doubts about a log-determinant that rests on probes."""
    if not accuracy.n_probes:
        return [], []
    text = (
        f"The log-determinant uses {accuracy.n_probes} random probes. The numerical error is about "
        f"{accuracy.estimate_error:.2g} standard errors in the network effect, and "
        f"{accuracy.value_error:.2g} in the log-likelihood."
    )
    if accuracy.estimate_error > TOLERATED_ERROR:
        advice = 'If the network is small or a map, logdet="lu" is exact.'
        return [], [ConvergenceWarning(f"{text} {advice}")]
    return [text], []


def trace_report(traces: Traces) -> tuple[list[str], list[NetregWarning]]:
    """Return the remarks and the doubts about standard errors that rest on probes."""
    if not traces.n_probes:
        return [], []
    text = (
        f"The standard errors use {traces.n_probes} random probes, which adds a numerical error "
        f"of about {traces.error:.2%} to them."
    )
    if traces.error > 0.02:
        return [], [ConvergenceWarning(f"{text} Compare fits with different seeds.")]
    return [text], []
