"""What a remedy would change: from fitting it where that is cheap, and else from one step."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from netreg.autoregression.checks.sensitivity import Change, Test
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.adjusted.search import EXACT_ROWS
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.fitting import FitRecord, fit
from netreg.autoregression.partialling import Regression, reduce_design
from netreg.errors import NetregError, collected_warnings
from netreg.numerics.arrays import Array, Seed, inverse, is_positive_definite
from netreg.numerics.plan import make_plan
from netreg.numerics.solvers import SparseLU
from netreg.numerics.weights import any_large

_REFIT_ROWS = 10_000
_SLIGHT = 0.45  # standard errors; a warning takes a shift of 0.5


class Remedies:
    """The remedies of one fit. If `thorough`, it is worth a large fit to learn what one changes.

    Attributes
    ----------
    steps_hold : bool
        Whether one step describes this estimator. The others react to a fault in their own ways.
    cheap : bool
        Whether any remedy may be fitted.
    """

    def __init__(
        self, design: Design, regression: Regression, record: FitRecord, seed: Seed, thorough: bool
    ) -> None:
        self._design, self._regression, self._record = design, regression, record
        self._seed, self._thorough = seed, thorough
        self.steps_hold = record.method in ("qmle", "adjusted", "ols")
        few = design.responses.size <= _REFIT_ROWS or not self.steps_hold
        self.cheap = few and not any_large(list(design.weights.values()))

    def change(
        self,
        failed: bool,
        step: Callable[[], Change],
        options: Options | None,
        columns: Mapping[str, Array] | None = None,
    ) -> Change | None:
        """Return what other options or further columns change, or None if that is not known.

        Without options the remedy cannot be fitted.
        """
        needed = failed and not self.steps_hold
        found = None
        if columns and self.cheap and (slight := self._if_slight(step)):
            return slight
        if options is not None and (self.cheap or (needed and self._thorough)):
            found = self._fitted(options, columns or {})
        return found or (None if needed else step())

    def _if_slight(self, step: Callable[[], Change]) -> Change | None:
        """Return the step to further columns, if it is too short to be worth a fit."""
        record = self._record
        if self._thorough or record.method != "qmle" or len(record.residuals) <= EXACT_ROWS:
            return None
        change = step()
        shifts = np.abs(change.params - record.params) / np.sqrt(np.diag(record.covariance))
        return change if self._regression.rho(shifts).max() < _SLIGHT else None

    def _fitted(self, options: Options, columns: Mapping[str, Array]) -> Change | None:
        design, regression, record = self._design, self._regression, self._record
        options = replace(options, seed=self._seed)
        dense = options.method == "qmle" and len(design.responses) > EXACT_ROWS
        if dense and make_plan(list(design.weights.values())).factorise is not SparseLU:
            options = replace(options, logdet="probes")
        if record.influence is not None:
            options = replace(options, start=record.influence.coordinates)
        if without_kernel := options.kernel is not None:
            options = replace(options, cov_type="HC0", kernel=None)
        if isinstance(options.groups, np.ndarray):  # by row of the data, as a user gives them
            by_row = np.zeros((len(design.names.given.labels), len(options.groups)), int)
            by_row[design.names.positions] = options.groups.T
            options = replace(options, groups=by_row)
        try:
            with collected_warnings():
                if columns:
                    design = _widened(design, columns)
                    regression = reduce_design(design)
                again = fit(design, regression, options, progress=False)
        except NetregError:
            return None
        if not again.converged:
            return None
        tables = np.arange(len(again.params)).reshape(regression.n_responses, -1)
        added = tables[:, self._regression.n_covariates : regression.n_covariates].ravel()
        errors = np.sqrt(np.diag(again.covariance).clip(0)) * (np.nan if without_kernel else 1)
        params, errors = np.delete(again.params, added), np.delete(errors, added)
        return Change(params, errors, True, _wald_test(again, added))


def _widened(design: Design, columns: Mapping[str, Array]) -> Design:
    covariates = design.covariates
    matrix = np.column_stack([covariates.matrix, *columns.values()])
    wider = replace(covariates, matrix=matrix, names=(*covariates.names, *columns))
    return replace(design, covariates=wider)


def _wald_test(record: FitRecord, tested: Array) -> Test:
    covariance, values = record.covariance[np.ix_(tested, tested)], record.params[tested]
    if not (len(tested) and is_positive_definite(covariance)):
        return Test()
    statistic = float(values @ inverse(covariance) @ values)
    return Test(statistic, len(tested), float(chdtrc(len(tested), statistic)))
