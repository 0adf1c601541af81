"""The multivariate SAR model: a checked design with several responses."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from netreg.autoregression.estimators.base import Estimate
from netreg.autoregression.fitting import Options, check_options, estimate
from netreg.autoregression.model import Autoregression
from netreg.autoregression.multivariate_results import MultivariateResults
from netreg.autoregression.outcome import Outcome, outcome_of
from netreg.errors import EstimationError, InferenceWarning, warn
from netreg.formula.spec import FormulaSpec
from netreg.numerics.arrays import Seed
from netreg.results.base import LabelledResults
from netreg.storage.container import Record

_TOLERATED_RATIO = 3  # of two responses' errors; by then standard errors are half as large again


class MultivariateSAR(Autoregression):
    """Network autoregression of several responses, Y = sum_l W_l Y alpha_l + X B + E.

    Make one with `netreg.sar` or `MultivariateSAR.from_formula`.

    Attributes
    ----------
    spec : FormulaSpec
    endog_names : str
        The responses, as ``cbind(y1, y2)``.
    exog_names : list of str
        The parameters, as ``y1:x``: in each equation the covariates' columns, then the lags.
    """

    _several = True

    @classmethod
    def from_formula(
        cls,
        formula: str | FormulaSpec,
        data: Any = None,
        network: Any = None,
        *,
        id: Hashable | None = None,
        normalize: str = "row",
        missing: str = "raise",
        progress: bool = True,
    ) -> MultivariateSAR:
        """Build the model. The arguments are those of `netreg.sar`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.MultivariateSAR.from_formula("CRIME + HOVAL ~ W(CRIME)", *nr.datasets.columbus())
        <MultivariateSAR: cbind(CRIME, HOVAL) ~ W(CRIME); 49 nodes>
        """
        return cls._build(formula, data, network, id, normalize, missing, progress)

    def fit(
        self,
        method: str = "lse",
        *,
        balance: bool = False,
        cov_type: str = "nonrobust",
        logdet: str = "auto",
        maxiter: int = 200,
        seed: Seed = 0,
        progress: bool = True,
    ) -> LabelledResults:
        """Estimate the parameters. The model stays as it was.

        Parameters
        ----------
        method : {"lse", "qmle"}
            Least squares, or quasi-maximum likelihood, which needs the whole network.
        balance : bool
            For ``"lse"``: whether to weigh each response by the size of its errors. The paper's
            objective adds them up in their own units, and loses precision if those differ.
        cov_type, logdet, maxiter, seed, progress
            As in `SAR.fit`.

        Returns
        -------
        results
            statsmodels results, labelled with pandas, with the tables ``alpha``, ``beta`` and
            ``scale``.

        Examples
        --------
        >>> import netreg as nr
        >>> formula = "cbind(CRIME, HOVAL) ~ W(CRIME) + W(HOVAL) + INC"
        >>> nr.sar(formula, *nr.datasets.columbus()).fit("qmle").alpha.round(2)
                  CRIME  HOVAL
        W(CRIME)   0.41   0.19
        W(HOVAL)   0.03   0.28
        """
        options = Options(method, cov_type, logdet, maxiter, seed, progress, bool(balance))
        check_options(options, self._design)
        if balance and method != "lse":
            raise EstimationError(
                'balance applies to method="lse" only. Leave it out: the likelihood does not '
                "depend on the responses' units."
            )
        found = estimate(self._design, self._regression, options)
        if method == "lse" and not balance:
            found = self._with_doubt_of_units(found)
        warn(*found.doubts)
        outcome = outcome_of(self._design, self._regression, found, method, cov_type)
        return LabelledResults(MultivariateResults(self, outcome, options.balance))

    def _restored(self, outcome: Outcome, record: Record) -> MultivariateResults:
        return MultivariateResults(self, outcome, record["balanced"])

    def _with_doubt_of_units(self, found: Estimate) -> Estimate:
        units, names = self._regression.units, self._design.response_names
        if (ratio := units.max() / units.min()) <= _TOLERATED_RATIO:
            return found
        doubt = InferenceWarning(
            f"The errors of {names[np.argmax(units)]} are {ratio:,.0f} times as large as those of "
            f"{names[np.argmin(units)]}, so least squares gives the second little weight, and "
            "the estimates are needlessly imprecise. Use fit(balance=True)."
        )
        return replace(found, doubts=(*found.doubts, doubt))
