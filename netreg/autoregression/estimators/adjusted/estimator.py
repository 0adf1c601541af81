"""Fitting by the adjusted equations: the model, the start, the root and what is said about it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from netreg import progress
from netreg.autoregression.covariance.error_model import Plans
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.influence import Attributes
from netreg.autoregression.estimators.adaptive.convergence import weak_parameters, weak_warning
from netreg.autoregression.estimators.adaptive.estimator import missing_tests, wald_test
from netreg.autoregression.estimators.adaptive.homogeneity import noise_warnings
from netreg.autoregression.estimators.adaptive.objective import InfluenceLikelihood, square_root
from netreg.autoregression.estimators.adaptive.search import Baseline, flat_start, maximise
from netreg.autoregression.estimators.adjusted.centring import Clustered, Equal, Errors, Unequal
from netreg.autoregression.estimators.adjusted.models import (
    ErrorModel,
    InfluenceModel,
    LagModel,
    Model,
    model_for,
)
from netreg.autoregression.estimators.adjusted.scores import AdjustedScores, score_statistic
from netreg.autoregression.estimators.adjusted.search import Equations, Point, Root, find_root
from netreg.autoregression.estimators.base import (
    AT_BOUNDARY,
    NEAR_EDGE,
    Estimate,
    InfluenceRecord,
    Options,
    effect_names,
    iteration_warning,
)
from netreg.autoregression.estimators.error_model import (
    ErrorObjective,
    local_maxima,
    second_maximum,
)
from netreg.autoregression.estimators.iv import WEAK_F
from netreg.autoregression.estimators.qmle import first_guess
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning, EstimationError, InferenceWarning, NetregWarning
from netreg.numerics.arrays import Array, generator, inverse
from netreg.numerics.logdet.base import Accuracy
from netreg.numerics.weights import WeightMatrix, trace_products
from netreg.results.hypothesis_tests import HypothesisTest

_START_STEPS = 200  # of the search for the likelihood's maximum
_SCORE_TITLE = "Adjusted score test of homogeneity"


def fit_adjusted(design: Design, regression: Regression, options: Options) -> Estimate:
    """Find the root at which the equations fall, from the maximum of the likelihood."""
    rng = generator(options.seed, "probes")
    equations = equations_of(model_for(design, regression), options, rng)
    _check_clusters(design, regression, equations.errors)
    progress.stage("estimates")
    starts, warnings = _starts(design, equations, options.start, rng)
    root = find_root(equations, starts, options.maxiter)

    progress.stage("standard errors")
    model, point = equations.model, root.point
    local = point.local if root.effects is point.effects else model.at(root.effects)
    theta = np.hstack([local.delta, root.effects.reshape(len(local.delta), -1)]).ravel()
    at_boundary = not model.is_admissible(root.effects * NEAR_EDGE**2)
    if root.exhausted:
        warnings = [iteration_warning(root.n_iterations)]
    elif not root.converged:
        warnings = [_no_root_warning(design, root, at_boundary)]
    elif at_boundary:
        warnings = [ConvergenceWarning(AT_BOUNDARY)]
    if isinstance(errors := equations.errors, Clustered):
        warnings += _weak_warnings(design, regression, point, errors)
    squares = float(np.sum(local.errors**2))
    return AdjustedEstimate(
        theta,
        AdjustedScores(point, root.slopes, rng),
        root.converged,
        root.n_iterations,
        at_boundary,
        warnings=tuple(warnings),
        variance=squares / (regression.n - local.covariates.rank) / len(local.errors),
        logdet="lu" if equations.exact else "probes",
        options=options,
        root=root,
        residuals=np.squeeze(local.errors.T * regression.units),
    )


def equations_of(model: Model, options: Options, rng: np.random.Generator) -> Equations:
    """Return the equations under the assumption that the covariance type makes of the errors."""
    n = model.regression.n
    errors: Errors = Equal(n) if options.cov_type == "nonrobust" else Unequal(n)
    if options.groups is not None:
        errors = Clustered(options.groups[0])
    return Equations(model, errors, options.logdet, rng)


@dataclass(frozen=True, kw_only=True)
class AdjustedEstimate(Estimate):
    """An estimate whose degrees of freedom and numerical error wait for the covariance."""

    options: Options
    root: Root

    def in_data_units(
        self, design: Design, regression: Regression, covariance: Array
    ) -> tuple[Estimate, Array, Array]:
        scores, point = self.scores, self.root.point
        assert isinstance(scores, AdjustedScores)
        assert self.residuals is not None
        of_effects = covariance[np.ix_(scores.effects, scores.effects)]
        params, slopes = point.equations.model.parameters(self.theta)
        covariance = slopes @ covariance @ slopes.T
        if np.any(np.diag(covariance) < 0) or np.any(np.diag(of_effects) <= 0):
            raise np.linalg.LinAlgError("rounding swamps the sandwich")
        df = scores.degrees_of_freedom(slopes @ inverse(scores.jacobian, symmetric=False))
        error = point.numerical_error(self.root.slopes.bread, of_effects)
        accuracy = Accuracy(len(point.centring.draws), error)
        warnings = self.warnings or _confounded(design, of_effects, point.equations.model.scales)
        estimate = replace(self, theta=params, df=df, accuracy=accuracy, warnings=warnings)
        if design.influence is not None:
            estimate = estimate.with_influence(design, regression, square_root(of_effects))
        return estimate, (covariance + covariance.T) / 2, self.residuals

    def with_influence(
        self, design: Design, regression: Regression, root: Array
    ) -> AdjustedEstimate:
        """Add the tests of homogeneity, given a root of the covariance of the influence's theta."""
        progress.stage("tests")
        attributes, theta, tests = design.influence_basis, self.root.effects, {}
        weak, warnings = weak_parameters(attributes, root), list(self.warnings)
        if weak and self.converged:
            warnings.append(weak_warning(weak))
        if attributes.size > 1:
            score, more = homogeneity_test(design, regression, attributes, self.options)
            tests = {"score": score, "wald": wald_test(theta, root, self.converged)}
            warnings += more
        assert self.residuals is not None
        squares = self.root.point.equations.errors.summed(self.residuals**2 - self.variance)
        log_sd_error = float(np.linalg.norm(squares) / (2 * np.sum(self.residuals**2)))
        record = InfluenceRecord(log_sd_error, theta, root, bool(weak), tests)
        remarks = tuple(missing_tests(tests))
        return replace(self, influence=record, warnings=tuple(warnings), remarks=remarks)


def homogeneity_test(
    design: Design,
    regression: Regression,
    attributes: Attributes,
    options: Options,
    rho: Array | None = None,
) -> tuple[HypothesisTest, list[NetregWarning]]:
    """Test that the influence is the same for all nodes, at the adjusted estimate of a common one.

    As for the quasi-score test, the influence is taken as linear in the attributes.
    """
    rng, df, statistic, error = generator(options.seed, "score"), attributes.size - 1, np.nan, 0.0
    normalised = design.normalize != "none"
    if rho is None:
        plain = equations_of(LagModel(regression, normalised), options, rng)
        root = find_root(plain, _lag_starts(regression), _START_STEPS)
        rho = root.effects if root.converged else None
    if rho is not None:
        scale = 1 / regression.weights[0].radius_bound
        columns = attributes.columns * scale
        model = InfluenceModel(regression, normalised, design.response, columns, attributes.change)
        point = equations_of(model, options, rng).at(attributes.constant(rho[0] / scale))
        statistic, error = score_statistic(point, range(1, attributes.size), rng)
    test = HypothesisTest(_SCORE_TITLE, statistic, df, float(chi2.sf(statistic, df)))
    return test, noise_warnings(error)


def _starts(
    design: Design, equations: Equations, given: Array | None, rng: np.random.Generator
) -> tuple[list[Array], list[NetregWarning]]:
    """Return points well inside the range, and any warning that the likelihood has two maxima."""
    model, logdet = equations.model, "auto" if equations.exact else "probes"
    regression, warnings = model.regression, list[NetregWarning]()
    if isinstance(model, InfluenceModel):
        likelihood = InfluenceLikelihood.of(design, regression)
        baseline = Baseline.of(likelihood, logdet, rng)
        optimum = maximise(likelihood, baseline, _START_STEPS, given)
        starts = [optimum.point.theta] * optimum.converged + [flat_start(likelihood, baseline.rho)]
        starts.append(flat_start(likelihood, 0.5 / likelihood.w.row_sum_bound))
    elif isinstance(model, ErrorModel) and design.backward.any():
        starts = [np.append(start, 0) for start in _lag_starts(regression)]
    elif isinstance(model, ErrorModel):
        objective = ErrorObjective(regression, model.v)
        starts = objective.starts()
        if regression.weights:
            plans = Plans.of(regression.weights, model.v, logdet)
            searches = local_maxima(objective, plans, _START_STEPS, rng)[1]
            starts = [search.point.rho for search in searches]
            warnings += second_maximum(searches, effect_names(design, regression))
        starts.append(0 * starts[0])
    else:
        starts = _lag_starts(regression)
    return [start for start in starts if model.is_admissible(start * NEAR_EDGE)], warnings


def _lag_starts(regression: Regression) -> list[Array]:
    """For lags alone, the likelihood's maximum to second order leads to the same root."""
    guess = first_guess(regression, trace_products(regression.directions))
    return [guess, 0 * guess]


def _check_clusters(design: Design, regression: Regression, errors: Errors) -> None:
    if not isinstance(errors, Clustered):
        return
    if design.error is not None and errors.share_inside(design.weights[design.error]) == 1:
        raise EstimationError(
            f"Every tie of {design.error} lies within a cluster, where the errors may depend on "
            f"each other in any way, so {design.error_names[0]} is not identified. The clustered "
            "standard errors allow for it already: leave out error=."
        )
    for term, w in design.lags.items():
        if w.steps_back:  # the first period's outcomes are its instrument
            continue
        if errors.share_inside(w) == 1 and not _has_instruments(regression, design.offset, w):
            raise EstimationError(
                f"Every tie lies within a cluster, so only the covariates can tell {term} from "
                "errors that a cluster shares. Add a covariate that varies within the clusters."
            )


def _has_instruments(regression: Regression, offset: Array, w: WeightMatrix) -> bool:
    """Say whether the lags of the covariates and of the offset add anything to the covariates."""
    covariates = regression.covariates
    lagged = w @ np.column_stack([covariates.basis, offset / (np.linalg.norm(offset) or 1)])
    return bool(np.linalg.norm(covariates.residualise(lagged)) > 1e-8 * np.linalg.norm(lagged))


def _weak_warnings(
    design: Design, regression: Regression, point: Point, errors: Clustered
) -> list[InferenceWarning]:
    """Judge each a_k as an instrument for its regressor, by the clustered first-stage F."""
    if design.influence is not None:  # it has its own measure of a flat objective
        return []
    instruments, regressors, warnings = point.instruments, point.local.regressors, []
    gram = inverse(instruments @ instruments.T + 1e-14 * point.gram)
    slopes = gram @ instruments @ regressors.T
    terms = errors.summed(((gram @ instruments) * (regressors - slopes.T @ instruments)).T)
    strengths = np.diag(slopes) ** 2 / (np.sum(terms**2, axis=0) + 1e-200)
    names = [*effect_names(design, regression)]
    for name, f, w in zip(names, strengths, point.local.weights, strict=True):
        if f < WEAK_F:
            cause = (
                f"The clusters hold {errors.share_inside(w):.0%} of the ties, and along those only "
                "the covariates can tell a network effect from a shared error. Add covariates that "
                "vary within the clusters, or use smaller clusters."
            )
            if w.steps_back:
                cause = (
                    "Clusters let the errors be correlated over time, and then only the covariates "
                    "and the first outcomes can tell a lag in time from such errors. Add "
                    'covariates that change over time, or use cov_type="robust" with groups=None.'
                )
            text = (
                f"{name} is weakly identified (first-stage F = {f:.1f}), so its estimate and "
                f"interval are unreliable. {cause}"
            )
            warnings.append(InferenceWarning(text))
    return warnings


def _confounded(design: Design, covariance: Array, scales: Array) -> tuple[NetregWarning, ...]:
    """Where rho and lambda trade off along a long ridge, the equations are not linear over it."""
    if design.error is None or not design.lags:
        return ()
    errors = np.sqrt(np.diag(covariance))
    correlations = covariance[-1, :-1] / (errors[-1] * errors[:-1])
    if correlations.min() > -0.5 or errors[-1] < 0.1 * scales[-1]:
        return ()
    text = (
        f"These data hardly tell {list(design.lags)[correlations.argmin()]} from "
        f"{design.error_names[0]}: the two estimates have a correlation of "
        f"{correlations.min():.2f}. Their intervals are then somewhat too short. Add covariates "
        "that explain more of the response, or keep one of the two."
    )
    return (InferenceWarning(text),)


def _no_root_warning(design: Design, root: Root, at_boundary: bool) -> ConvergenceWarning:
    where = " at the boundary of the stable range" * at_boundary
    advice = "Add covariates that explain more of the response, or fit fewer network effects."
    if design.influence is not None:
        advice = "Try fewer attributes, or another link; a negative effect needs signed=True."
    elif design.backward.any():
        advice = (
            "This is common where the outcomes are so persistent that they look like a trend of "
            "each node's own. Use more periods, add covariates that change over time, or model the "
            "changes in the response."
        )
    elif design.absorbed:
        advice += (
            " Absorbed effects leave only the differences within their levels. In groups where "
            "everybody follows everybody, it takes hundreds of groups of different sizes."
        )
    return ConvergenceWarning(
        f"The fit did not converge: the adjusted equations have no root that stands for a maximum. "
        f"The estimates are the closest point{where}, {root.point.distance:.2g} standard "
        f"deviations away, so do not rely on them or on their intervals. {advice}"
    )
