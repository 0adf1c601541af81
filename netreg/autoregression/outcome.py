"""What a fitted autoregression reports. A saved file holds it under these names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from netreg.autoregression.design.build import Design
from netreg.autoregression.estimators.base import Estimate
from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array
from netreg.numerics.logdet.base import Accuracy
from netreg.numerics.weights import filtered

_WHITE = "White's sandwich ({}), and assume independent errors"
_STANDARD_ERRORS = {
    ("qmle", "nonrobust"): "the expected information, and assume normal errors of equal variance",
    ("qmle", "observed"): "the observed information, and assume normal errors of equal variance",
    ("qmle", "qmle"): "a sandwich that allows non-normal errors of equal variance",
    ("lse", "nonrobust"): "the estimator's own sandwich, and assume errors of equal variance",
    ("nlse", "nonrobust"): "the paper's Theorem 1, and assume a small network effect",
    ("2sls", "nonrobust"): "the usual formula, and assume independent errors of equal variance",
    ("ols", "nonrobust"): "the usual formula, and assume independent errors of equal variance",
}
_UNTESTED = "The model has no network effect. To test for one, call diagnostics()."


@dataclass(frozen=True)
class Outcome:
    """In the data's units.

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

    @classmethod
    def of(
        cls, design: Design, estimate: Estimate, residuals: Array, method: str, cov_type: str
    ) -> Outcome:
        """Report an estimate whose theta is the parameters themselves."""
        source = _STANDARD_ERRORS.get((method, cov_type), _WHITE.format(cov_type))
        notes = (
            *(f"Warning: {doubt}" for doubt in (*estimate.doubts, *design.doubts)),
            *(design.crawled.report.notes if design.crawled else ()),
            f"Standard errors come from {source}.",
            *estimate.remarks,
            *(design.influence.remarks if design.influence else ()),
            *([_UNTESTED] if method == "ols" else ()),
        )
        likelihood, variance = estimate.likelihood, float(np.mean(residuals**2))
        accuracy = likelihood.accuracy if likelihood else Accuracy()
        llf = likelihood.value if likelihood else None
        return cls(
            params=estimate.theta,
            covariance=estimate.covariance,
            residuals=residuals,
            variance=estimate.variance or variance,
            method=method,
            cov_type=cov_type,
            converged=bool(estimate.converged),
            n_iterations=estimate.n_iterations,
            at_boundary=bool(estimate.at_boundary),
            llf=normal_likelihood(residuals) if method == "ols" else llf,
            logdet=likelihood.logdet if likelihood else None,
            numerical_error=accuracy.estimate_error,
            llf_error=accuracy.value_error,
            notes=notes,
        )


def outcome_of(
    design: Design, regression: Regression, estimate: Estimate, method: str, cov_type: str
) -> Outcome:
    """Report an estimate that is in the coordinates of the regression."""
    theta = estimate.theta
    if design.error is None:
        residuals = regression.residuals(theta)
    else:
        residuals = filtered(
            [design.weights[design.error]], theta[-1:], regression.residuals(theta[:-1])
        )
    params, covariance = regression.original(theta, estimate.covariance)
    estimate = replace(estimate, theta=params, covariance=covariance)
    return Outcome.of(design, estimate, residuals, method, cov_type)


def normal_likelihood(residuals: Array) -> float:
    """Return that of independent rows, at their own covariance."""
    errors = residuals.reshape(len(residuals), -1)
    n, p = errors.shape
    return float(-n / 2 * (np.linalg.slogdet(2 * np.pi * errors.T @ errors / n)[1] + p))
