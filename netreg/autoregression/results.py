"""The results of a network autoregression."""

from __future__ import annotations

import numpy as np

from netreg.autoregression.attributes import standardise
from netreg.autoregression.estimate import METHODS, Estimate
from netreg.autoregression.homogeneity import score_test
from netreg.autoregression.regression import Regression, check_size
from netreg.errors import EstimationError, FormulaError, counted, warn
from netreg.formula.design import Design
from netreg.formula.influence import read_influence
from netreg.formula.spec import FormulaSpec
from netreg.network.core import describe
from netreg.network.normalise import NORMALISATIONS
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.plan import make_plan
from netreg.numerics.threads import blas_aside
from netreg.progress import stage, task
from netreg.results.base import Model, Results
from netreg.results.hypothesis_test import HypothesisTest
from netreg.results.summary import number
from netreg.stack import caller_scope

_LOGDETS = {
    "eigen": "exact log-determinant, from eigenvalues",
    "lu": "exact log-determinant, from LU factorisations",
    "probes": "log-determinant from random probes",
}
_STANDARD_ERRORS = {
    ("qmle", "nonrobust"): "the expected information, and assume normal errors of equal variance",
    ("qmle", "observed"): "the observed information, and assume normal errors of equal variance",
    ("qmle", "qmle"): "a sandwich that allows non-normal errors of equal variance",
    ("lse", "nonrobust"): "the estimator's own sandwich, and assume errors of equal variance",
    ("nlse", "nonrobust"): "the paper's Theorem 1, and assume a small network effect",
}


class AutoregressionResults(Results):
    """A fitted network autoregression, with the attributes and tests of statsmodels' results.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series, shape (k + L,)
        The covariates' columns, then the lags of the response.
    fittedvalues, resid : Series, shape (n,)
        sum_l rho_l W_l y + X beta + offset, with the neighbours' observed outcomes; y less that.
        On a crawl they are those of the sampled nodes.
    scale : float
        The error variance: the mean of the squared residuals.
    llf, aic, bic : float
        For ``method="qmle"`` only. The criteria count the error variance as a parameter.
    converged, at_boundary : bool
    method, cov_type : str
    logdet : str or None
        The log-determinant method that was used.
    numerical_error : float
        How far the probes may have moved a network effect, in standard errors. Zero if exact.
    notes : tuple of str
        The notes under the summary, warnings included.
    """

    def __init__(
        self,
        model: Model,
        design: Design,
        params: Array,
        covariance: Array,
        residuals: Array,
        estimate: Estimate,
        method: str,
        cov_type: str,
    ) -> None:
        self.resid = residuals
        self.fittedvalues = design.responses[design.observed].reshape(residuals.shape) - residuals
        notes = [
            *(f"Warning: {doubt}" for doubt in (*estimate.doubts, *design.doubts)),
            *(design.crawled.report.notes if design.crawled else ()),
            f"Standard errors come from {_STANDARD_ERRORS[method, cov_type]}.",
            *estimate.remarks,
        ]
        scale = float(np.mean(self.resid**2))
        super().__init__(model, params, covariance, scale, estimate.converged, notes)
        likelihood = estimate.likelihood
        self.method, self.cov_type, self.at_boundary = method, cov_type, estimate.at_boundary
        self.logdet = likelihood.logdet if likelihood else None
        self.numerical_error = likelihood.accuracy.estimate_error if likelihood else 0.0
        self._design, self._estimate = design, estimate

    @property
    def llf(self) -> float:
        """The normal log-likelihood at the estimate."""
        if self._estimate.likelihood is None:
            raise AttributeError(f'method={self.method!r} has no likelihood. Use method="qmle".')
        return self._estimate.likelihood.value

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self._n_estimated

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._n_estimated

    @property
    def _n_estimated(self) -> int:
        p = len(self._design.spec.responses)
        return len(self.params) + p * (p + 1) // 2

    def _facts(self) -> dict[str, list[str]]:
        design = self._design
        method = [f"{METHODS[self.method]} ({self.method})"]
        facts = {
            "Formula": [str(design.spec)],
            "Method": method + ([_LOGDETS[self.logdet]] if self.logdet else []),
        }
        for name, network in design.nodes.networks.items():
            lines = describe(network, NORMALISATIONS[design.normalize])
            lines[0] += f"; {design.nodes.matching(name)}"
            if design.crawled:
                lines[1:] = [f"{counted(design.crawled.report.n_edges[name], 'edge')} crawled"]
            facts[f"Network {name}"] = lines
        return facts | ({"Crawl": design.crawled.report.lines} if design.crawled else {})

    @staticmethod
    def _variance_text(variance: float) -> str:
        return number(variance, 4 if variance >= 0.1 else 6)

    def _fit_statistics(self) -> dict[str, str]:
        return {"Error variance": self._variance_text(self.scale)}

    def _statistics(self) -> dict[str, str]:
        statistics = {
            "Observations": f"{self.nobs:,}",
            **self._fit_statistics(),
            "Converged": "yes" if self.converged else "NO",
        }
        if self._estimate.likelihood is not None:
            criteria = {"Log-likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}
            statistics |= {label: f"{value:.3f}" for label, value in criteria.items()}
        return statistics


class SARResults(AutoregressionResults):
    """A fitted plain autoregression, whose nodes all have the same influence."""

    _title = "Network autoregression"

    def __init__(
        self,
        model: Model,
        design: Design,
        regression: Regression,
        estimate: Estimate,
        method: str,
        cov_type: str,
    ) -> None:
        params, covariance = regression.original(estimate.theta, estimate.covariance)
        residuals = regression.residuals(estimate.theta)
        super().__init__(model, design, params, covariance, residuals, estimate, method, cov_type)
        self._regression = regression

    def score_test(self, formula: str | FormulaSpec, *, seed: Seed = 0) -> HypothesisTest:
        """Test whether influence depends on the nodes' attributes, without fitting that model.

        This is the quasi-score test of Zou et al. It does not depend on the link, and rho may have
        either sign.

        Parameters
        ----------
        formula : str or FormulaSpec
            Such as ``"lambda ~ degree + z"``. Its columns are those that the data had when the
            model was built.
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
        if self.logdet is None or not self.converged or self.at_boundary:
            raise EstimationError(
                'The score test needs a fit by method="qmle" that converged inside its range.'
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
            plan, rho = make_plan(regression.weights, self.logdet), self._estimate.theta[-1:]
            y, rng = self._design.response, generator(seed, "score")
            test, doubts = score_test(regression, y, attributes, plan, rho, rng)
        for doubt in (*z.doubts, *doubts):
            warn(doubt)
        return test

    def __repr__(self) -> str:
        return f"<SARResults: {self._design.spec}; {self.method}, {self.nobs:,} nodes>"
