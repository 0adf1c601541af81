"""From a design and the options of `fit` to the record of a fit: estimate, covariance, notes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netreg.autoregression.covariance.likelihood import Information
from netreg.autoregression.covariance.scores import Scores
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.dynamics import largest_root
from netreg.autoregression.estimators import table
from netreg.autoregression.estimators.base import Estimate, InfluenceRecord, Options, effect_names
from netreg.autoregression.notes import Notes, instability_warnings
from netreg.autoregression.partialling import Regression, reduce_design
from netreg.errors import EstimationError, InferenceWarning, NetregWarning, warn
from netreg.numerics.arrays import Array, is_positive_definite
from netreg.numerics.weights import many_products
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
    df : array or None
        Each parameter's degrees of freedom, where they are not those of the residuals.
    groups : array or None
        The number of each node's cluster, shape (ways, n).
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
    df: Array | None = None
    groups: Array | None = None
    information: Information | None = None

    def reordered(self, order: Array) -> "FitRecord":
        """Return the record with its parameters in another order."""
        return replace(
            self,
            params=self.params[order],
            covariance=self.covariance[np.ix_(order, order)],
            df=None if self.df is None else self.df[order],
        )

    @property
    def options(self) -> Options:
        """Those of the call. A kernel is not kept, and True stands for it."""
        dependence: dict[str, Any] = {
            "groups": self.groups,
            "kernel": self.cov_type == "HAC" or None,
        }
        return Options(self.method, self.cov_type, balance=self.balanced, **dependence)


def fit(design: Design, regression: Regression, given: Options, progress: bool) -> FitRecord:
    """Run the estimator and the covariance type that the table has for the options, and warn."""
    options = table.checked(design, given)
    notes = Notes()
    notes.on_incidental_parameters(design, options)
    if design.backward.any() and table.chosen(design, options)[0].conditions:
        conditional = design.given_the_past()
        record = _fit(conditional, reduce_design(conditional), options, given, progress, notes)
        record = _with_lags_in_time(
            record.reordered(np.argsort(design.order_given_the_past)), design
        )
    else:
        record = _fit(design, regression, options, given, progress, notes)
    if design.backward.any():
        notes.on_stability(largest_root(design, record.params))
    warn(*notes.warnings)
    warnings = (f"Warning: {warning}" for warning in (*notes.warnings, *design.warnings))
    return replace(record, notes=(*warnings, *notes.remarks))


def _with_lags_in_time(record: FitRecord, design: Design) -> FitRecord:
    """Give those lags a place in the comparison of the informations, in which they have no part."""
    if (information := record.information) is None:
        return record
    now = np.append(~design.backward, np.ones(len(design.error_names), bool))
    shares, ratios = np.zeros(len(now)), np.ones(len(now))
    shares[now], ratios[now] = information.shares, information.ratios
    return replace(record, information=Information(shares, ratios))


def _fit(
    design: Design,
    regression: Regression,
    options: Options,
    given: Options,
    progress: bool,
    notes: Notes,
) -> FitRecord:
    estimator = table.chosen(design, options)[0]
    try:
        stages, weights = 4 if design.influence else 2, list(design.weights.values())
        with task(estimator.method, stages, progress), many_products(weights):
            found = estimator.fit(design, regression, options)
            estimate, covariance, residuals = _completed(design, regression, options, found)
            information = None if options.cov_type == "observed" else estimate.information()
            if given.cov_type is None and information and information.inflated.any():
                options = replace(options, cov_type="observed")
                estimate, covariance, residuals = _completed(design, regression, options, found)
            unstable = instability_warnings(design, regression, options, found)
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"method={options.method!r} finds no valid covariance: these data and this network say "
            "too little about the parameters. "
            f"Use {table.by_likelihood(design, options) or 'fewer terms or more nodes'}."
        ) from error
    if estimate.df is None and options.groups is not None:
        estimate = replace(estimate, df=np.full(len(covariance), options.groups.max(1).min() * 1.0))
    estimate = replace(estimate, warnings=(*unstable, *estimate.warnings))
    _add_notes(notes, design, regression, options, estimate, information, given.method is None)
    return FitRecord(
        params=estimate.theta,
        covariance=covariance,
        residuals=residuals,
        variance=estimate.variance or float(np.mean(residuals**2)),
        method=estimator.method,
        cov_type=str(options.cov_type),
        converged=bool(estimate.converged),
        n_iterations=estimate.n_iterations,
        at_boundary=bool(estimate.at_boundary or unstable),
        llf=estimate.llf,
        logdet=estimate.logdet,
        numerical_error=estimate.accuracy.estimate_error,
        llf_error=estimate.accuracy.value_error,
        notes=(),
        balanced=options.balance,
        influence=estimate.influence,
        df=estimate.df,
        groups=options.groups,
        information=information,
    )


def _add_notes(
    notes: Notes,
    design: Design,
    regression: Regression,
    options: Options,
    estimate: Estimate,
    information: Information | None,
    method_was_chosen: bool,
) -> None:
    estimator, cov_type = table.chosen(design, options)
    notes.warnings += estimate.warnings
    notes.remarks += design.crawled.report.notes if design.crawled else ()
    notes.remarks.append(f"Standard errors come from {cov_type.note}.")
    if information and options.cov_type == "observed":
        notes.on_hubs(design, regression, information, estimator.default)
    elif information:
        notes.warnings += information.warnings(effect_names(design, regression), regression.n)
    if options.groups is not None:
        notes.on_clusters(options.groups[:, design.reported])
    notes.on_degrees_of_freedom(estimate.df)
    if cov_type.may_be_singular:
        notes.on_confined_columns(design, options.groups)
    if method_was_chosen and estimator is not next(iter(table.estimators_for(design).values())):
        notes.remarks.append(
            f"The method is {estimator.title}, because the default one does not have this "
            "covariance type. The estimates therefore differ from the default fit's."
        )
    if options.method == "qmle" and design.initial is not None:
        notes.remarks.append(
            "The log-likelihood, the AIC and the BIC also count the rows that have a dummy for "
            "want of an earlier period. To compare this fit with least squares, use lr_test()."
        )
    notes.remarks += estimate.remarks
    notes.on_probes(estimate)
    notes.remarks += design.influence.remarks if design.influence else ()
    notes.on_rows(design)


def _completed(
    design: Design, regression: Regression, options: Options, estimate: Estimate
) -> tuple[Estimate, Array, Array]:
    """Return the estimate in the data's units, its covariance and the residuals."""
    cov_type, size = table.chosen(design, options)[1], len(estimate.theta)
    arguments = [getattr(options, cov_type.argument)] if cov_type.argument else []
    covariance = cov_type.compute(estimate.scores, *arguments)
    if not (cov_type.may_be_singular or is_positive_definite(covariance[:size, :size])):
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    if cov_type.may_be_singular and not np.isfinite(covariance).all():
        raise np.linalg.LinAlgError("the covariance is not finite")
    if arguments and estimate.scores.is_linear:
        covariance, warnings = _without_negative_variances(covariance, estimate.scores)
        estimate = replace(estimate, warnings=(*estimate.warnings, *warnings))
    return estimate.in_data_units(design, regression, covariance)


def _without_negative_variances(
    covariance: Array, scores: Scores
) -> tuple[Array, list[NetregWarning]]:
    """Set negative eigenvalues to zero, in the metric of the usual covariance."""
    root = np.linalg.cholesky(scores.sandwich(scores.variance))
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    if values[-1] < 1e-8:
        raise EstimationError(
            "These clusters or this kernel leave the estimates no variance: the residuals sum to "
            "zero among the nodes that they join. Use smaller clusters, or a narrower kernel."
        )
    if values[0] >= 0:
        return covariance, []
    mended = (root @ vectors * np.maximum(values, 0)) @ (root @ vectors).T
    warning = InferenceWarning(
        "The covariance gave some combinations of the parameters a negative variance, which was "
        "set to zero, so do not rely on joint tests. Use one set of clusters, or a triangular "
        "kernel."
    )
    return mended, [warning] if values[0] < -1e-8 * values[-1] else []
