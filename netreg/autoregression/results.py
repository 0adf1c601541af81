"""The results of a network autoregression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression import saving
from netreg.autoregression.checks.report import tabulate
from netreg.autoregression.design.arrays import Design, check_single_lag
from netreg.autoregression.design.influence import read_influence, standardise
from netreg.autoregression.design.new_data import design_for, on_network
from netreg.autoregression.design.process import KINDS, Process, conditional
from netreg.autoregression.diagnostics import NamedTests, diagnose
from netreg.autoregression.estimators import table
from netreg.autoregression.estimators.adaptive.homogeneity import score_test
from netreg.autoregression.estimators.adjusted.estimator import homogeneity_test
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.fixed_effects import FixedEffects
from netreg.autoregression.identification import check_size
from netreg.autoregression.impacts.effects import Impacts
from netreg.autoregression.impacts.horizons import by_horizon
from netreg.autoregression.lr_test import Fit, likelihood_gain
from netreg.autoregression.partialling import Regression
from netreg.errors import (
    DataWarning,
    EstimationError,
    FormulaError,
    InferenceWarning,
    check_option,
    counted,
    warn,
)
from netreg.formula.spec import FormulaSpec
from netreg.network.normalise import NORMALISATIONS
from netreg.network.row_values import augmented
from netreg.numerics.arrays import Array, Seed, generator, is_positive_definite
from netreg.numerics.plan import make_plan
from netreg.numerics.weights import many_products
from netreg.progress import stage, task
from netreg.results.base import Comparison, Model, Results
from netreg.results.hypothesis_tests import HypothesisTest
from netreg.results.summary import number
from netreg.results.tables import check_alpha
from netreg.stack import caller_scope
from netreg.storage.container import Saved

_LOGDETS = {
    "eigen": "exact log-determinant, from eigenvalues",
    "lu": "exact log-determinant, from LU factorisations",
    "probes": "log-determinant from random probes",
}
_TRACES = {
    "lu": "estimates computed exactly",
    "probes": "estimates approximated with random probes",
}


class AutoregressionResults(Results):
    """A fitted network autoregression, with the attributes and tests of statsmodels' results.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series, shape (k + L,)
        The covariates' columns, then the lags of the response, then any lambda of the errors.
    fittedvalues, resid : Series, shape (n,)
        What the covariates and the neighbours' observed outcomes explain; and y less that, which
        estimates the independent errors e. On a crawl they are those of the sampled nodes. In a
        panel they are indexed by id and period. A row that is no observation has none.
    scale : float
        The error variance: the mean of the squared residuals. "ols", "2sls" and "adjusted" divide
        by n - k, where k counts the absorbed effects too.
    llf, aic, bic : float
        For "qmle" and "ols" only. The criteria count the error variance as a parameter.
    prsquared : float
        The pseudo R-squared.
    converged, at_boundary : bool
    method, cov_type : str
    logdet : str or None
        How the log-determinant, or the traces of "adjusted", were computed.
    df_resid_inference : array, shape (k + L,)
        For "adjusted" and for clustered errors: the degrees of freedom of each parameter's t test.
    numerical_error : float
        How far the probes may have moved a network effect, in standard errors. Zero if exact.
    notes : tuple of str
        The notes under the summary, warnings included.
    """

    _kind = "autoregression"

    def __init__(
        self, model: Model, design: Design, regression: Regression, record: FitRecord
    ) -> None:
        self.resid = residuals = record.residuals[design.reported]
        responses = design.responses[design.observed][design.reported]
        self.fittedvalues = responses.reshape(residuals.shape) - residuals
        estimates = (record.params, record.covariance, record.variance)
        super().__init__(model, *estimates, record.converged, record.notes)
        self._n_absorbed = design.factors.rank - design.factors.n_singled if design.factors else 0
        self.df_resid -= self._n_absorbed
        self.df_model += max(self._n_absorbed - 1, 0)
        self.method, self.cov_type, self.logdet = record.method, record.cov_type, record.logdet
        self.at_boundary, self.numerical_error = record.at_boundary, record.numerical_error
        self._method_title, self.use_t = table.described(design, record.method, record.cov_type)
        if record.df is not None:
            self.use_t, self.df_resid_inference = True, record.df
        self._design, self._regression, self._record = design, regression, record

    @property
    def llf(self) -> float:
        """The normal log-likelihood at the estimate."""
        if self._record.llf is None:
            raise AttributeError(f"method={self.method!r} has no likelihood.{self._advice()}")
        return self._record.llf

    @property
    def prsquared(self) -> float | pd.Series:
        """The pseudo R-squared: the squared correlation of the response with `fittedvalues`.

        Any offset is first taken from both. With several responses it is a Series. The fitted
        values use the neighbours' outcomes, so it describes a fit and cannot choose between models.
        """
        design, n = self._design, len(self.resid)
        offset = design.offset[design.observed][design.reported]
        fitted = self.fittedvalues.reshape(n, -1) - offset[:, None]
        fitted -= fitted.mean(axis=0)
        y = fitted + (self.resid - self.resid.mean(axis=0)).reshape(n, -1)
        explained, total = np.sum(fitted**2, axis=0), np.sum(y**2, axis=0)
        explained[explained < 1e-20 * total] = np.inf  # a constant, up to rounding
        shares = np.sum(fitted * y, axis=0) ** 2 / explained / total
        return float(shares[0]) if len(shares) == 1 else pd.Series(shares, design.response_names)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, **options: Any
    ) -> Any:
        """Test linear restrictions jointly, as statsmodels does, whatever the parameters' units.

        Where the clusters cannot measure the noise of all of them, the statistic is NaN.
        """
        if self._record.groups is not None and cov_p is None and invcov is None:
            matrix, _ = r_matrix = self._restrictions(r_matrix)
            covariance = matrix @ self._record.covariance @ matrix.T
            covariance -= np.diag(1e-9 * np.diag(covariance))  # rounding can pass for variance
            independent = np.linalg.matrix_rank(matrix) == len(matrix)
            if independent and not is_positive_definite(covariance):
                invcov = np.full_like(covariance, np.nan)
        return super().wald_test(r_matrix, cov_p, invcov, **options)

    def augment(self, data: Any = None) -> pd.DataFrame:
        """Return the fitted values and the residuals, under the index of the data.

        `fittedvalues` and `resid` go by the nodes' ids. With ``id=`` those are not the data's
        index, and ``df["e"] = res.resid`` would put the values on the wrong rows.

        Parameters
        ----------
        data : DataFrame, optional
            The fit's rows, in any order. The default is the data that the model was given.

        Returns
        -------
        DataFrame
            With the columns fitted and resid, or y1:fitted and so on for several responses.
            A row that was no observation has NaN.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> df = df.reset_index().sort_values("INC")
        >>> res = nr.sar("CRIME ~ W(CRIME) + INC", df, g, id="id").fit()
        >>> df = df.join(res.augment())
        >>> bool(((df["fitted"] + df["resid"] - df["CRIME"]).abs() < 1e-9).all())
        True
        """
        fitted, resid = self.model._by_node(self.fittedvalues, self.resid)
        return augmented(fitted, resid, self._design.names.given, data)

    def checks(self, *, seed: Seed = 0) -> pd.DataFrame:
        """Test the assumptions that real networks often break, and say what would change.

        Every fit runs these checks, and warns of those that fail and matter.

        Parameters
        ----------
        seed : int or Generator
            For the probes, on a large network.

        Returns
        -------
        DataFrame
            A row for each check, with its ``test``, ``statistic``, ``df`` and ``pvalue``. Then the
            ``term`` that the ``remedy`` would change most, with the ``estimate`` and the standard
            error ``se`` that it would have; its ``shift``, in the present standard errors; and the
            ``se_ratio``. ``warns`` marks the checks that fail and matter. A check that does not
            apply has NaN.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *nr.datasets.columbus()).fit()
        >>> row = fit.checks().loc["variance by covariates"]
        >>> print(row["term"], round(row["se_ratio"], 1), row["warns"], row["remedy"])
        HOVAL 2.2 True method="adjusted" with cov_type="robust"
        """
        return tabulate(self._design, self._regression, self._record, seed)

    def diagnostics(self, network: str | None = None, *, seed: Seed = 0) -> pd.DataFrame:
        """Test for the network dependence that the model leaves out.

        Parameters
        ----------
        network : str, optional
            Its name, if the model was given several.
        seed : int or Generator
            For the probes, on a large network.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` by test. After ordinary least squares: Moran's I
            with its ``z``, and the Lagrange multiplier (LM) tests for autocorrelated errors, for a
            lag, for each adjusted for the other (the robust LM tests), and for both. After a lag
            or an error model: that for the other. In print, each row says which test it is.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.sar("CRIME ~ INC + HOVAL", *nr.datasets.columbus()).fit()
        >>> fit.diagnostics().round(3)  # doctest: +NORMALIZE_WHITESPACE
                        statistic      z   df  pvalue
        test
        moran               0.212  2.681  NaN   0.007       Moran's I
        error               4.611    NaN  1.0   0.032         LM test
        lag                 7.856    NaN  1.0   0.005         LM test
        adjusted error      0.034    NaN  1.0   0.855  robust LM test
        adjusted lag        3.278    NaN  1.0   0.070  robust LM test
        both                7.889    NaN  2.0   0.019   joint LM test
        """
        with task("Diagnostics", 1):
            rng = generator(seed, "score")
            return NamedTests(diagnose(self._design, self._regression, self._record, network, rng))

    def fixed_effects(self) -> dict[str, pd.Series]:
        """Return the estimates of the absorbed effects.

        The first factor carries the intercept. Each other one is zero at its first level, or at
        the first of each set of levels that no row links to the rest.

        Returns
        -------
        dict
            For each factor after the bar, a Series by level.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC | CP", *nr.datasets.columbus()).fit()
        >>> fit.fixed_effects()["CP"].round(1).to_dict()
        {0: 35.7, 1: 50.6}
        """
        if not self._design.absorbed:
            raise FormulaError(
                f"{str(self._design.spec)!r} absorbs no effects. List their factors after a bar, "
                "as in y ~ x | school."
            )
        return self._fixed_effects.tables()

    @cached_property
    def _fixed_effects(self) -> FixedEffects:
        return FixedEffects.of(self._design, self._record)

    def impacts(
        self, *, alpha: float = 0.05, by_node: bool = False, network: Any = None, seed: Seed = 0
    ) -> pd.DataFrame:
        """Return how the responses move, feedback included, when a covariate rises by one.

        The direct impact is that of a node's own covariate, the indirect one that of all the other
        nodes', and the total their sum. A covariate and its lags make one term. In a panel
        with ``lag()`` each has a "short-run" value, in the same period, and a "long-run" one, after
        a lasting rise. These are on the last period's network.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha. They come from the delta method.
        by_node : bool
            Whether to give each node's impacts in place of their means. A node's "outgoing" one is
            the sum of its effects on the others.
        network : optional
            Another network, in place of the fitted one. A fit on a crawl needs the whole one.
        seed : int or Generator
            For the probes, on a large network. ``attrs["numerical_error"]`` has their error.

        Returns
        -------
        DataFrame
            By (term, impact): ``estimate``, ``se``, ``statistic``, ``pvalue``, ``lower`` and
            ``upper``. With `by_node`, the estimates by node, with the columns (term, impact). With
            ``lag()``, it is (term, horizon, impact).

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *nr.datasets.columbus()).fit()
        >>> fit.impacts().loc["INC", "estimate"].round(3).to_dict()
        {'direct': -1.123, 'indirect': -0.678, 'total': -1.801}
        """
        check_alpha(alpha)
        rng, record = generator(seed, "impacts"), self._record

        def impacts_of(design: Design, params: Array, covariance: Array, df: Any) -> pd.DataFrame:
            design = on_network(design, network)
            with task("Impacts", 2), many_products(list(design.weights.values())):
                impacts = Impacts(design, self._process(design, params), covariance)
                if by_node:
                    return impacts.by_node(rng).iloc[design.data_order]
                return impacts.averages(alpha, df, rng)

        if self._design.names.history is None:
            found = impacts_of(self._design, record.params, record.covariance, self._df)
        else:
            of_horizon = partial(impacts_of, df=float(np.min(self._df)))
            found = by_horizon(self._design, record.params, record.covariance, of_horizon, by_node)
        for caveat in self._design.lagged_columns.caveats:
            warn(InferenceWarning(caveat))
        if not by_node:
            found.attrs["alpha"] = alpha
        return found

    def predict(  # type: ignore[override]
        self, data: Any = None, network: Any = None, kind: str = "mean"
    ) -> pd.Series | pd.DataFrame:
        """Predict the responses, on the fitted data or on others.

        Parameters
        ----------
        data, network : optional
            As in `netreg.sar`, and matched in the same way. The defaults are the model's own,
            and the mean without either is that of the nodes that were fitted.
            Transforms such as ``scale(x)`` and the factors' levels stay as they were fitted. To
            forecast a panel, give the covariates of the next periods.
        kind : {"mean", "conditional"}
            The expectation from the covariates alone; or, for the nodes whose response is NaN,
            the best linear prediction from the known responses too. Those are returned as they are.
            In a dynamic panel the mean is given the earlier outcomes, where they are known.

        Returns
        -------
        Series, shape (n,), or for several responses DataFrame, shape (n, p)
            By node, in the order of the data's rows.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", df, g).fit()
        >>> gaps = df.assign(CRIME=df["CRIME"].drop([1, 2]))
        >>> fit.predict(gaps, g, kind="conditional").head(3).round(1).tolist()
        [13.8, 20.3, 30.6]
        """
        check_option("kind", kind, KINDS)
        with task("Prediction", 2):
            design = self._design_for(data, network, kind == "conditional")
            known = design.responses.T
            if kind == "mean":
                process = self._with_effects(design, ~np.isnan(known[0]))
                return self._by_node(process.responses(), design)
            if np.isnan(known).any():
                process = self._with_effects(design)
                return self._by_node(conditional(process, known, self._error_covariance), design)
        warn(
            DataWarning(
                'No response is missing, so kind="conditional" returns them as they are. Set those '
                "that are to be predicted to NaN."
            )
        )
        return self._by_node(known.copy(), design)

    def simulate(
        self, data: Any = None, network: Any = None, *, seed: Seed
    ) -> pd.Series | pd.DataFrame:
        """Draw new responses from the fitted model, with normal errors. See `predict`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit().simulate(seed=1).shape
        (49,)
        """
        rng = generator(seed, "errors")
        with task("Simulation", 2):
            design = self._design_for(data, network, False)
            noise = rng.standard_normal(design.responses.shape).T
            errors = np.linalg.cholesky(self._error_covariance) @ noise
            return self._by_node(self._with_effects(design).responses(errors), design)

    def _design_for(self, data: Any, network: Any, with_responses: bool) -> Design:
        """Nodes that the fit dropped for a missing response come back, to be predicted."""
        stage("evaluating the formula")
        design = self._design
        names = design.names.history or design.names
        dropped = with_responses and len(names.positions) < len(names.given.labels)
        if data is not None or network is not None or design.crawled or dropped:
            design = design_for(design, data, network, caller_scope(), with_responses)
            warn(*design.warnings)
        stage("solving")
        return design

    def _with_effects(self, design: Design, known: Array | None = None) -> Process:
        process = self._process(design, self._record.params, known)
        if not design.absorbed:
            return process
        return replace(process, signal=process.signal + self._fixed_effects.summed(design))

    def _process(self, design: Design, params: Array, known: Array | None = None) -> Process:
        process = Process.of(design, params, known)
        if design is self._design and self.logdet:  # such a search stays admissible
            return process
        if not process.is_admissible(design.normalize != "none"):
            raise EstimationError(
                "On this network the estimated effects are outside the stable range, so the "
                "responses have no mean. If the network is new, check that its weights are on the "
                f"scale of the fitted one's.{self._advice()}"
            )
        return process

    def _advice(self) -> str:
        """Say how to get a fit by likelihood, unless this is one."""
        if self._design.crawled:
            return " A fit by likelihood needs the whole network in place of the crawl."
        other = table.by_likelihood(self._design, self._record.options)
        return other and f" To fit by likelihood, use {other}."

    @property
    def _error_covariance(self) -> Array:
        return np.atleast_2d(np.asarray(self.scale))

    @staticmethod
    def _by_node(values: Array, design: Design) -> pd.Series | pd.DataFrame:
        by_node = pd.DataFrame(values.T, design.nodes.labels, design.response_names)
        by_node = by_node.iloc[design.data_order]
        if design.initial is not None:
            by_node = by_node[~design.initial[design.data_order]]
        return by_node.iloc[:, 0] if len(values) == 1 else by_node

    def _gain_over(self, smaller: AutoregressionResults, rng: np.random.Generator) -> float:
        for fit in (smaller, self):
            if fit._record.llf is None:
                raise EstimationError(
                    f"A likelihood-ratio test needs two likelihoods, and method={fit.method!r} has "
                    f"none. Test the larger fit's terms with its wald_test().{fit._advice()}"
                )
        small, large = (Fit.of(r._design, r._regression, r._record) for r in (smaller, self))
        return likelihood_gain(small, large, rng)

    def _saved(self) -> Saved:
        return saving.save(self._design, self._record)

    def _attach(self, data: Any, graphs: Mapping[str, Any], scope: Mapping[str, Any]) -> None:
        self._design = self.model._design = saving.with_data(self._design, data, graphs, scope)

    @property
    def _n_estimated(self) -> int:
        p = len(self._design.spec.responses)
        return len(self.params) + self._n_absorbed + p * (p + 1) // 2

    def _facts(self) -> dict[str, list[str]]:
        design = self._design
        method = [f"{self._method_title} ({self.method})"]
        if self.logdet:
            method.append((_TRACES if self._record.llf is None else _LOGDETS)[self.logdet])
        facts = {"Formula": [str(design.spec)], "Method": method}
        if design.error is not None:
            facts["Errors"] = [f"autocorrelated in {design.error}"]
        if (panel := (design.names.history or design.names).nodes.panel) is not None:
            facts["Panel"] = panel.describe()
        if design.absorbed:
            counts = (
                np.count_nonzero(np.bincount(f.codes[design.reported])) for f in design.absorbed
            )
            pairs = zip(design.absorbed, counts, strict=True)
            facts["Absorbed"] = [f"{f.name}: {counted(int(count), 'level')}" for f, count in pairs]
        nodes = design.nodes if design.nodes.networks else design.names.nodes
        for name in nodes.networks:
            lines = nodes.describe(name, NORMALISATIONS[design.normalize])
            if design.crawled:
                lines[1:] = [f"{counted(design.crawled.report.n_edges[name], 'edge')} crawled"]
            facts[f"Network {name}"] = lines
        return facts | ({"Crawl": design.crawled.report.lines} if design.crawled else {})

    @staticmethod
    def _variance_text(variance: float) -> str:
        return number(variance, 4 if variance >= 0.1 else 6)

    def _fit_statistics(self) -> dict[str, str]:
        explained = {"Pseudo R-squared": f"{self.prsquared:.4f}"}
        return {"Error variance": self._variance_text(self.scale)} | explained

    def _comparison(self) -> Comparison:
        groups, errors = self._record.groups, self.cov_type
        if groups is not None:
            errors = f"{' and '.join(f'{labels.max() + 1:,}' for labels in groups)} clusters"
        absorbed = tuple(factor.name for factor in self._design.absorbed)
        method = "adj. QMLE" if self.method == "adjusted" else self.method.upper()
        return Comparison(errors, method, absorbed, self._record.llf is not None)

    def _statistics(self) -> dict[str, str]:
        statistics = {
            "Observations": f"{self.nobs:,}",
            **({"Residual df": f"{self.df_resid:,}"} if self._design.absorbed else {}),
            **self._fit_statistics(),
            "Converged": "yes" if self.converged else "NO",
        }
        if self._record.llf is not None:
            criteria = {"Log-likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}
            statistics |= {label: f"{value:.3f}" for label, value in criteria.items()}
        return statistics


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
            raise AttributeError(
                "Only ordinary least squares has an R-squared. The pseudo R-squared is prsquared."
            )
        y = (self._design.response - self._design.offset)[self._design.reported]
        return float(1 - np.sum(self.resid**2) / np.sum((y - self._has_constant * y.mean()) ** 2))

    @property
    def rsquared_adj(self) -> float:
        """That share, adjusted for the degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - self._has_constant) / self.df_resid

    @property
    def _has_constant(self) -> bool:
        rest = self._regression.covariates.residualise(np.ones(self._regression.n))
        return bool(np.abs(rest).max() < 1e-8)

    def score_test(self, formula: str | FormulaSpec, *, seed: Seed = 0) -> HypothesisTest:
        """Test whether influence depends on the nodes' attributes, without fitting that model.

        This is the quasi-score test of Zou et al. It does not depend on the link, and rho may have
        either sign. Unequal variances can pass for unequal influence. After an adjusted fit the
        test is therefore that estimator's own, and is robust or clustered if the fit is.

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
            With ``statistic``, ``df``, ``pvalue``, and after "qmle" the ``weights`` of its
            chi-squares.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit()
        >>> fit.score_test("lambda ~ degree")
        <Quasi-score test of homogeneity: weighted chi2(1) = 2.6403, p = 0.08956>
        """
        influence, regression = read_influence(formula), self._regression
        if self._design.derived:
            check_single_lag(self._design)
        if self._design.is_incomplete:
            raise EstimationError(
                "The score test needs every node's outcome, and some are missing."
            )
        if self.logdet is None or not self.converged or self.at_boundary or self._design.error:
            raise EstimationError(
                "The score test needs a likelihood or an adjusted fit that converged inside its "
                "range, with a lag of the response and without error=."
                + self._advice()
                * (self.logdet is None)
            )
        with task("Score test", 1), many_products(regression.weights):
            z = self._design.evaluate_influence(influence, caller_scope())
            if len(z.columns.names) == 1:
                raise FormulaError(
                    f"{str(influence.spec)!r} has nothing to test. List the attributes on which "
                    'influence may depend, as in "lambda ~ degree + z".'
                )
            check_size(regression.n_covariates + len(z.columns.names), regression.n, self._design)
            stage("traces")
            attributes = standardise(z.columns, regression.weights[0])
            design, rho = self._design, self.params[-1:]
            if self.method == "adjusted":
                options = replace(self._record.options, logdet=self.logdet, seed=seed)
                test, warnings = homogeneity_test(design, regression, attributes, options, rho)
            else:
                plan, rng = make_plan(regression.weights, self.logdet), generator(seed, "score")
                test, warnings = score_test(regression, design.response, attributes, plan, rho, rng)
        warn(*z.warnings, *warnings)
        return test

    def __repr__(self) -> str:
        size = counted(int(self.nobs), self._design.nodes.unit)
        return f"<SARResults: {self._design.spec}; {self.method}, {size}>"

    def _fit_statistics(self) -> dict[str, str]:
        if self.method != "ols":
            return super()._fit_statistics()
        explained = {"R-squared": f"{self.rsquared:.4f}"}
        return {"Error variance": self._variance_text(self.scale)} | explained
