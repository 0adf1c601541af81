"""The results of a network autoregression with one response and one influence."""

from __future__ import annotations

import numpy as np

from netreg.autoregression.attributes import standardise
from netreg.autoregression.design.influence import read_influence
from netreg.autoregression.homogeneity import score_test
from netreg.autoregression.partialling import check_size
from netreg.autoregression.results import AutoregressionResults
from netreg.errors import EstimationError, FormulaError, warn
from netreg.formula.spec import FormulaSpec
from netreg.numerics.arrays import Seed, generator
from netreg.numerics.plan import make_plan
from netreg.numerics.threads import blas_aside
from netreg.progress import stage, task
from netreg.results.hypothesis_tests import HypothesisTest
from netreg.stack import caller_scope


class SARResults(AutoregressionResults):
    """A fitted plain autoregression, whose nodes all have the same influence."""

    @property
    def _title(self) -> str:  # type: ignore[override]
        if self._design.error is None:
            return "Network autoregression" if self._design.lags else "Linear regression"
        kind = "Network autoregression" if self._design.lags else "Regression"
        return f"{kind} with autocorrelated errors"

    @property
    def rsquared(self) -> float:
        """The share of the response's variation that ordinary least squares explains."""
        if self.method != "ols":
            raise AttributeError("Only ordinary least squares has an R-squared. Compare the aic.")
        y = self._design.response - self._design.offset
        return float(1 - np.sum(self.resid**2) / np.sum((y - self._has_constant * y.mean()) ** 2))

    @property
    def rsquared_adj(self) -> float:
        """That share, adjusted for the degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - self._has_constant) / self.df_resid

    @property
    def _has_constant(self) -> bool:
        return bool(np.abs(self._regression.project(np.ones(self.nobs))).max() < 1e-8)

    def score_test(self, formula: str | FormulaSpec, *, seed: Seed = 0) -> HypothesisTest:
        """Test whether influence depends on the nodes' attributes, without fitting that model.

        This is the quasi-score test of Zou et al. It does not depend on the link, and rho may have
        either sign.

        Parameters
        ----------
        formula : str or FormulaSpec
            Such as ``"lambda ~ degree + z"``. Its columns are those that the data had when the
            model was built. For a saved fit, give the data to `netreg.load`.
        seed : int or Generator
            For the probes, on a large network.

        Returns
        -------
        test
            With ``statistic``, ``df``, ``pvalue``, and the ``weights`` of its chi-squared law.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit()
        >>> fit.score_test("lambda ~ degree")
        <Quasi-score test of homogeneity: weighted chi2(1) = 2.6403, p = 0.08956>
        """
        influence, regression = read_influence(formula), self._regression
        if self.logdet is None or not self.converged or self.at_boundary or self._design.error:
            raise EstimationError(
                'The score test needs a fit by method="qmle" that converged inside its range, with '
                "a lag of the response and without error=."
            )
        with task("Score test", 1), blas_aside(regression.weights[0].large):
            z = self._design.attributes(influence, caller_scope())
            if len(z.columns.names) == 1:
                raise FormulaError(
                    f"{str(influence.spec)!r} has nothing to test. List the attributes on which "
                    'influence may depend, as in "lambda ~ degree + z".'
                )
            check_size(regression.n_covariates + len(z.columns.names), regression.n)
            stage("traces")
            attributes = standardise(z.columns, regression.weights[0])
            plan, rho = make_plan(regression.weights, self.logdet), self.params[-1:]
            y, rng = self._design.response, generator(seed, "score")
            test, doubts = score_test(regression, y, attributes, plan, rho, rng)
        warn(*z.doubts, *doubts)
        return test

    def __repr__(self) -> str:
        return f"<SARResults: {self._design.spec}; {self.method}, {self.nobs:,} nodes>"

    def _fit_statistics(self) -> dict[str, str]:
        explained = {"R-squared": f"{self.rsquared:.4f}"} if self.method == "ols" else {}
        return super()._fit_statistics() | explained
