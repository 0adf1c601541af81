"""The adaptive SAR model, in which each node has its own influence, and its results."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.dependence import dependence_arguments
from netreg.autoregression.design.influence import read_influence
from netreg.autoregression.design.influence_links import EVERY_LINK
from netreg.autoregression.estimators.adaptive.estimator import compare_links
from netreg.autoregression.estimators.adaptive.homogeneity import TITLES
from netreg.autoregression.estimators.adaptive.objective import InfluenceLikelihood
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.model import Autoregression
from netreg.autoregression.partialling import Regression
from netreg.autoregression.results import AutoregressionResults
from netreg.errors import EstimationError, check_count, check_option, some
from netreg.formula.spec import FormulaSpec
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.weights import many_products
from netreg.progress import task
from netreg.results.base import LabelledResults, Model
from netreg.results.hypothesis_tests import HypothesisTest
from netreg.results.tables import check_alpha, summary_table

_LOGDETS = ("auto", "lu", "probes")


class AdaptiveResults(AutoregressionResults):
    """A fitted adaptive model. It has the attributes of a plain fit, and these.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series, shape (k + d,)
        The covariates' columns, then those of the influence formula.
    influence : Series, shape (n,)
        lambda for each node.
    link : str
        Such as ``"exp"`` or ``"signed logit"``.
    scale_se : float
        The standard error of the error variance `scale`.
    weakly_identified : bool
        Whether the likelihood is too flat for the influence's standard errors to hold.
    """

    _title = "Adaptive network autoregression"

    def __init__(
        self, model: Model, design: Design, regression: Regression, record: FitRecord
    ) -> None:
        super().__init__(model, design, regression, record)
        assert design.influence is not None
        assert record.influence is not None
        self._formula, self._attributes = design.influence.formula, design.influence_basis
        self.link, self._adaptive = str(self._formula.link), record.influence
        self.scale_se = 2 * self.scale * record.influence.log_sd_error
        self.weakly_identified = record.influence.weak

    @property
    def influence(self) -> pd.Series:
        """lambda_j = F(z_j'beta), by node."""
        eta = self._attributes.basis @ self._adaptive.coordinates
        values, design = self._formula.link.expand(eta)[0], self._design
        return pd.Series(values, design.nodes.labels, name="lambda").iloc[design.data_order]

    def influence_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Rank the nodes by the size of their influence, whatever its sign, the largest first.

        Parameters
        ----------
        alpha : float
            Each interval has level 1 - alpha. It is that of z_j'beta taken through the link, so it
            stays in the link's range.

        Returns
        -------
        DataFrame, shape (n, 6)
            By node: ``rank`` (equal influences share one), ``influence``, its ``se`` by the delta
            method, ``lower``, ``upper``, and the number of ``followers``. The influence of a node
            without followers is predicted from its attributes alone.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> influence = 'lambda ~ degree | link="exp"'
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=influence).fit()
        >>> fit.influence_table().head(2).round(2)  # doctest: +NORMALIZE_WHITESPACE
            rank  influence    se  lower  upper  followers
        id
        20     1       1.01  0.42   0.45   2.29         10
        28     2       0.78  0.25   0.41   1.46          9
        """
        check_alpha(alpha)
        basis, expand = self._attributes.basis, self._formula.link.expand
        # Not through BLAS, so that equal attributes round alike and their nodes tie.
        eta = np.sum(basis * self._adaptive.coordinates, axis=1)
        error = np.linalg.norm(basis @ self._adaptive.root, axis=1)
        values, slopes, _ = expand(eta)
        margin = stats.t.ppf(1 - alpha / 2, self._influence_df) * error
        sizes = np.abs(values) if self._formula.link.signed else eta
        table = pd.DataFrame(
            {
                "rank": pd.Series(sizes).rank(method="min", ascending=False).to_numpy(np.int64),
                "influence": values,
                "se": slopes * error,
                "lower": expand(eta - margin)[0],
                "upper": expand(eta + margin)[0],
                "followers": self._attributes.followers,
            },
            self._design.nodes.labels,
        )
        return table.sort_values("rank", kind="stable")

    def homogeneity_test(self, kind: str = "score") -> HypothesisTest:
        """Test that all nodes have the same influence, by section 2.3 of Zou et al.

        Parameters
        ----------
        kind : {"score", "lr", "wald"}
            The first two follow a weighted chi-squared distribution. The score test does not depend
            on the link, and keeps its size best. An adjusted fit has "score" and "wald", which are
            chi-squared and assume of the errors what its `cov_type` does.

        Returns
        -------
        test
            With ``statistic``, ``df``, ``pvalue`` and ``weights``. The statistic is NaN where the
            test does not hold, and the notes say why.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> influence = 'lambda ~ degree | link="exp"'
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=influence).fit()
        >>> fit.homogeneity_test("score")
        <Quasi-score test of homogeneity: weighted chi2(1) = 2.6403, p = 0.08956>
        """
        check_option("kind", kind, TITLES)
        if not self._adaptive.tests:
            raise EstimationError(
                f"{str(self._formula.spec)!r} gives all nodes the same influence, so there is "
                "nothing to test. Add attributes to it."
            )
        if kind not in self._adaptive.tests:
            raise EstimationError(
                f'method={self.method!r} has no likelihood ratio. Its tests are "score" and '
                f'"wald".{self._advice()}'
            )
        return self._adaptive.tests[kind]

    def __repr__(self) -> str:
        return f"<AdaptiveResults: {self._design.spec}; {self._formula.spec}; {self.nobs:,} nodes>"

    @property
    def _influence_df(self) -> float:
        """The fewest degrees of freedom among the influence's parameters."""
        return float(np.atleast_1d(self._df)[-self._attributes.size :].min())

    def _facts(self) -> dict[str, list[str]]:
        facts = super()._facts()
        return {"Formula": facts.pop("Formula"), "Influence": [str(self._formula.spec)], **facts}

    def _statistics(self) -> dict[str, str]:
        statistics = super()._statistics()
        del statistics["Error variance"]  # it has a block of its own
        identified = {"Identification": "WEAK" if self.weakly_identified else "good"}
        return {"Observations": statistics.pop("Observations"), **identified, **statistics}

    def _blocks(self, alpha: float) -> dict[str, pd.DataFrame]:
        (table,), k = super()._blocks(alpha).values(), len(self._design.covariates.names)
        variance = summary_table(
            np.array([self.scale]), np.array([self.scale_se]), ["sigma^2"], alpha, np.max(self._df)
        )
        return {
            "Covariates": table.iloc[:k],
            f"Influence, on the scale of the {self.link} link": table.iloc[k:],
            "Error variance": variance,
        }

    def _tests(self) -> list[HypothesisTest]:
        return list(self._adaptive.tests.values())


class AdaptiveSAR(Autoregression):
    """Network autoregression with each node's own influence, y = W Lambda y + X alpha + e.

    Lambda is diagonal, with lambda_j = F(z_j'beta) for the node j that is followed. Make one with
    ``netreg.sar(..., influence=...)`` or `AdaptiveSAR.from_formula`.

    Attributes
    ----------
    spec : FormulaSpec
    endog_names : str
        The response.
    exog_names : list of str
        The parameters: the covariates' columns, then those of the influence formula.
    """

    _results_class = AdaptiveResults

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._likelihood = InfluenceLikelihood.of(design, self._regression)

    @classmethod
    def from_formula(
        cls,
        formula: str | FormulaSpec,
        data: Any = None,
        network: Any = None,
        *,
        influence: str | FormulaSpec,
        id: Hashable | None = None,
        time: Hashable | None = None,
        normalize: str = "row",
        missing: str = "raise",
        progress: bool = True,
    ) -> AdaptiveSAR:
        """Build the model. The arguments are those of `netreg.sar`.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> nr.AdaptiveSAR.from_formula("CRIME ~ W(CRIME)", df, g, influence="lambda ~ degree")
        <AdaptiveSAR: CRIME ~ W(CRIME); lambda ~ degree; 49 nodes>
        """
        options = (id, time, normalize, missing, progress, read_influence(influence))
        return cls._build(formula, data, network, *options)

    def fit(
        self,
        method: str | None = None,
        *,
        cov_type: str | None = None,
        groups: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        logdet: str = "auto",
        maxiter: int = 200,
        start_params: Mapping[str, float] | pd.Series | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> LabelledResults:
        """Estimate the parameters and test for homogeneity. The model stays as it was.

        Parameters
        ----------
        method : {"qmle", "adjusted"}
            Quasi-maximum likelihood, or its adjusted form. The default is the first of these that
            has the `cov_type`.
        cov_type : {"qmle", "nonrobust", "observed", "robust", "cluster", "HC0", ..., "HC3"}
            For "qmle", the default is Theorem 1's sandwich for non-normal errors, or the inverse
            observed information where hubs inflate the expected one. For the others, see `SAR.fit`.
        groups, cov_kwds
            As in `SAR.fit`.
        logdet : {"auto", "lu", "probes"}
            ``"auto"`` is exact where that is cheap, and uses random probes elsewhere.
        maxiter : int
            The most steps that a search may take.
        start_params : mapping or Series, optional
            A value for each ``lambda:`` parameter, from which alone the search then starts. The
            covariates' may be there too, as in another fit's ``params``, and are not needed.
        seed : int or Generator
            For the probes.
        progress : bool
            Whether to show a bar if the fit lasts more than two seconds.

        Returns
        -------
        results
            statsmodels results, labelled with pandas.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> influence = 'lambda ~ degree | link="exp"'
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=influence).fit()
        >>> fit.params.round(3)
        Intercept           42.502
        INC                 -1.335
        lambda:Intercept    -2.654
        lambda:degree        0.267
        dtype: float64
        """
        check_option("logdet", logdet, _LOGDETS)
        start = None if start_params is None else self._start(start_params)
        dependence = dependence_arguments(groups, None, cov_kwds)
        options = Options(method, cov_type, logdet, maxiter, seed, start=start, **dependence)
        with many_products([self._likelihood.w]):
            return self._fit(options, progress)

    def compare_links(
        self, *, logdet: str = "auto", maxiter: int = 200, seed: Seed = 0, progress: bool = True
    ) -> pd.DataFrame:
        """Maximise the quasi-likelihood under every link. The arguments are those of `fit`.

        Returns
        -------
        DataFrame, shape (7, 4)
            By link, the most likely first: ``llf``, how far that is ``behind`` the best, and
            whether the search ``converged`` or ended ``at_boundary``.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> model = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence="lambda ~ degree")
        >>> print(model.compare_links().loc["exp", "llf"].round(2))
        -185.45
        """
        check_option("logdet", logdet, _LOGDETS)
        check_count("maxiter", maxiter, 0)
        with task("Links", 1 + len(EVERY_LINK), progress), many_products([self._likelihood.w]):
            return compare_links(self._likelihood, logdet, maxiter, generator(seed, "probes"))

    def __repr__(self) -> str:
        assert self._design.influence is not None
        influence = self._design.influence.formula.spec
        return f"<AdaptiveSAR: {self.spec}; {influence}; {self._regression.n:,} nodes>"

    def _start(self, given: Any) -> Array:
        attributes = self._likelihood.attributes
        named = dict(given) if isinstance(given, Mapping | pd.Series) else {}
        if not set(attributes.names) <= set(named) <= set(self.exog_names):
            raise EstimationError(
                f"start_params must be a dict or Series with a value for each of "
                f"{some(attributes.names, 20)}, and no name that the model lacks."
            )
        beta = pd.to_numeric(pd.Series([named[name] for name in attributes.names]), "coerce")
        if not np.isfinite(beta).all():
            raise EstimationError(f"Every value in start_params must be a finite number: {named}.")
        return np.linalg.solve(attributes.change, beta.to_numpy(np.float64))
