"""From a design and the options of `fit` to a checked estimate, for one response or several."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.linalg import LinAlgError

from netreg.autoregression.covariance.likelihood import COV_TYPES
from netreg.autoregression.design.build import Design
from netreg.autoregression.estimators import iv as two_stage
from netreg.autoregression.estimators.base import METHODS, NEAR_EDGE, Estimate
from netreg.autoregression.estimators.error_model import fit_with_errors
from netreg.autoregression.estimators.lse.search import fit_least_squares
from netreg.autoregression.estimators.nlse import fit_naive
from netreg.autoregression.estimators.qmle import fit_likelihood
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning, EstimationError, check_count, check_option, some
from netreg.numerics.arrays import Array, Seed, generator, is_positive_definite
from netreg.numerics.kronecker import coupled_radius
from netreg.numerics.logdet.base import Accuracy
from netreg.numerics.weights import filtered, is_stable
from netreg.progress import task
from netreg.results.hypothesis_tests import HypothesisTest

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
_NOT_ON_A_CRAWL = {
    "qmle": "its likelihood needs the determinant of the whole network",
    "nlse": "its standard errors and its check for bias need the mutual ties of the whole network",
    "2sls": "its instruments are second lags, which reach beyond it",
}
_COV_TYPES = {"qmle": COV_TYPES, "2sls": two_stage.COV_TYPES, "ols": two_stage.COV_TYPES}


@dataclass(frozen=True)
class InfluenceRecord:
    """What an adaptive fit reports beyond a plain one.

    Attributes
    ----------
    coordinates, root : arrays, shapes (d,) and (d, d)
        beta in the design's `influence_basis`, and a square root of its covariance there.
    """

    log_sd_error: float
    coordinates: Array
    root: Array
    weak: bool
    tests: Mapping[str, HypothesisTest]


@dataclass(frozen=True)
class FitRecord:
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
    balanced: bool = False
    influence: InfluenceRecord | None = None

    @classmethod
    def of(
        cls, design: Design, estimate: Estimate, residuals: Array, method: str, cov_type: str
    ) -> FitRecord:
        """Report an estimate whose theta is the parameters themselves."""
        source = _STANDARD_ERRORS.get((method, cov_type), _WHITE.format(cov_type))
        notes = (
            *(f"Warning: {warning}" for warning in (*estimate.warnings, *design.warnings)),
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


def record_of(
    design: Design, regression: Regression, estimate: Estimate, method: str, cov_type: str
) -> FitRecord:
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
    return FitRecord.of(design, estimate, residuals, method, cov_type)


def normal_likelihood(residuals: Array) -> float:
    """Return that of independent rows, at their own covariance."""
    errors = residuals.reshape(len(residuals), -1)
    n, p = errors.shape
    return float(-n / 2 * (np.linalg.slogdet(2 * np.pi * errors.T @ errors / n)[1] + p))


@dataclass(frozen=True)
class Options:
    """The arguments of `fit`."""

    method: str
    cov_type: str
    logdet: str
    maxiter: int
    seed: Seed
    progress: bool
    balance: bool = False


def check_options(options: Options, design: Design) -> None:
    """Refuse what is unknown, or does not apply to this method or design."""
    method = options.method
    check_option("method", method, METHODS)
    _check_method(method, design)
    if method == "qmle" and options.cov_type in two_stage.COV_TYPES[1:]:
        raise EstimationError(
            f"The likelihood assumes errors of equal variance. Choose from {some(COV_TYPES)}, or "
            f'use method="2sls" for cov_type={options.cov_type!r}.'
        )
    if method in _COV_TYPES:
        check_option("cov_type", options.cov_type, _COV_TYPES[method])
    elif options.cov_type != "nonrobust":
        raise EstimationError(
            f'The choices of cov_type apply to method="qmle" only, or to "2sls". Leave it out: '
            f"method={method!r} has one covariance."
        )
    if method != "qmle" and options.logdet != "auto":
        raise EstimationError(
            f'The choices of logdet apply to method="qmle" only. Leave it out: method={method!r} '
            "has no log-determinant."
        )
    check_count("maxiter", options.maxiter, 0)


def _check_method(method: str, design: Design) -> None:
    if design.error is not None and method != "qmle":
        raise EstimationError(f'Autocorrelated errors have method="qmle" only, not {method!r}.')
    if method == "ols" and design.lags:
        raise EstimationError(
            'Ordinary least squares on a lag of the response is called method="nlse" here, and is '
            'often biased. Use "qmle" or "2sls".'
        )
    if design.crawled and method in _NOT_ON_A_CRAWL:
        raise EstimationError(
            f"method={method!r} cannot fit a crawl: {_NOT_ON_A_CRAWL[method]}. Use "
            'method="lse", for which the crawl collects exactly what is needed.'
        )
    if method in ("nlse", "2sls") and len(design.spec.responses) > 1:
        raise EstimationError(f'method="{method}" is for one response. Use "lse" or "qmle".')


def estimate(design: Design, regression: Regression, options: Options) -> Estimate:
    """Run the estimator, and check its covariance and the stability of its network effects."""
    try:
        with task(options.method, 2, options.progress):
            found = _run(design, regression, options)
    except LinAlgError as error:
        raise unidentified(options.method, bool(design.crawled)) from error
    # White's covariance is singular if a node has a column of its own.
    if not (options.cov_type.startswith("HC") or is_positive_definite(found.covariance)):
        raise unidentified(options.method, bool(design.crawled))
    if text := _instability(design, regression, found.theta, options.method):
        return replace(
            found, at_boundary=True, warnings=(ConvergenceWarning(text), *found.warnings)
        )
    return found


def spectral_radius(design: Design, regression: Regression, theta: Array) -> float:
    """Return that of alpha, which must be below one."""
    alphas = regression.alphas(regression.rho(theta))
    return coupled_radius(regression.networks, alphas, design.normalize != "none")


def unidentified(method: str, crawled: bool = False) -> EstimationError:
    """Return the error for an estimate without a covariance."""
    advice = "Use fewer terms or more nodes" if crawled or method == "qmle" else 'Use method="qmle"'
    return EstimationError(
        f"method={method!r} finds no valid covariance: these data and this network say too little "
        f"about the parameters. {advice}."
    )


def _run(design: Design, regression: Regression, options: Options) -> Estimate:
    names, rng = design.parameter_names, generator(options.seed, "probes")
    lags = [names[k] for k in regression.rho(np.arange(len(names)))]
    search = (lags, options.cov_type, options.logdet, options.maxiter, rng)
    if design.error is not None:
        return fit_with_errors(regression, design.weights[design.error], *search)
    if options.method == "qmle":
        return fit_likelihood(regression, *search)
    if options.method in ("2sls", "ols"):
        return two_stage.fit_two_stage(regression, design.offset, options.cov_type)
    if options.method == "nlse":
        return fit_naive(regression, lags)
    response_weights = np.ones(regression.n_responses) if options.balance else regression.units
    radius = partial(spectral_radius, design, regression)
    return fit_least_squares(regression, response_weights, radius, options.maxiter, rng)


def _instability(design: Design, regression: Regression, theta: Array, method: str) -> str:
    """Least squares does not keep the network effects in the range for which its theory holds."""
    advice = 'Use method="qmle".'
    if design.crawled or method == "qmle":
        advice = "A missing intercept, an omitted trend or too few nodes can cause this."
    if regression.n_responses > 1:
        radius = spectral_radius(design, regression, theta)
        if radius * NEAR_EDGE < 1:
            return ""
        matrix = "The estimate of alpha"
        if len(regression.networks) > 1:
            matrix = "The sum of the networks' absolute alphas"
        return (
            f"{matrix} has a spectral radius of {radius:.3f}. That is at or beyond the boundary of "
            f"the stable range, which is one, and the standard errors hold only inside. {advice}"
        )
    if design.crawled:
        stable = spectral_radius(design, regression, theta) * NEAR_EDGE < 1
    else:
        stable = method in ("qmle", "ols") or is_stable(
            regression.weights, regression.rho(theta) * NEAR_EDGE
        )
    if stable:
        return ""
    return (
        "The network effect is at or beyond the boundary of the stable range (with row-normalised "
        "networks, the absolute effects must sum to less than 1), where least squares has no valid "
        f"standard errors. {advice}"
    )
