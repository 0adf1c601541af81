"""The multivariate SAR model, in which each response may follow the others' lags."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.model import Autoregression
from netreg.autoregression.partialling import Regression
from netreg.autoregression.results import AutoregressionResults
from netreg.formula.spec import FormulaSpec
from netreg.numerics.arrays import Array, Seed
from netreg.results.base import LabelledResults, Model
from netreg.results.summary import number
from netreg.results.tables import summary_table

_LEGEND = (
    "[own] marks the effect of a node's own covariate, [intra] that of its neighbours' values of "
    "the same response, and [extra] that of their other responses. The network effects form the "
    "matrix alpha, and the model is stable if its spectral radius is below one."
)


class MultivariateResults(AutoregressionResults):
    """A fitted autoregression of p responses. Each table has a column for each equation.

    Attributes
    ----------
    alpha : DataFrame, shape (L, p)
        The effects of the responses' lags.
    beta : DataFrame, shape (k, p)
        Those of the covariates.
    scale : DataFrame, shape (p, p)
        The errors' covariance: the mean of the residuals' products.
    spectral_radius : float
        That of alpha. The model is stable below one.
    fittedvalues, resid : DataFrame, shape (n, p)
    """

    _title = "Multivariate network autoregression"

    def __init__(
        self, model: Model, design: Design, regression: Regression, record: FitRecord
    ) -> None:
        super().__init__(model, design, regression, record)
        params, covariance = record.params, record.covariance
        errors, names, k = record.residuals, design.response_names, len(design.covariates.names)
        self.cov_params_default = covariance  # so that statsmodels leaves `scale` out of it
        self.scale = pd.DataFrame(errors.T @ errors / len(errors), names, names)
        table = pd.DataFrame(params.reshape(len(names), -1).T, design.regressor_names, names)
        self.beta, self.alpha = table.iloc[:k], table.iloc[k:]
        self.spectral_radius = regression.spectral_radius(params, design.normalize != "none")
        self.df_model = len(params) - len(names) * ("Intercept" in table.index)
        self.df_resid = self.nobs - len(table)
        self.notes = (*self.notes, _LEGEND)

    @cached_property
    def bse(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.diag(self.cov_params_default))

    def _facts(self) -> dict[str, list[str]]:
        facts, names, covariance = super()._facts(), self.scale.index, self.scale.to_numpy()
        if self._record.balanced:
            facts["Method"].append("responses balanced by the size of their errors")
        size = np.sqrt(np.diag(covariance))
        correlations = [
            f"{covariance[j, r] / (size[j] * size[r]):.3f} for {names[j]} and {names[r]}"
            for j, r in combinations(range(len(names)), 2)
        ]
        return facts | {"Errors": [f"correlation {'; '.join(correlations)}"]}

    def _fit_statistics(self) -> dict[str, str]:
        return {"Spectral radius of alpha": number(self.spectral_radius)}

    def _blocks(self, alpha: float) -> dict[str, pd.DataFrame]:
        table = summary_table(self.params, self.bse, self.model.exog_names, alpha, self._df)
        own = ["" if name == "Intercept" else " [own]" for name in self.beta.index]
        width, explained, blocks = len(own) + len(self.alpha), np.asarray(self.prsquared), {}
        for j, name in enumerate(self.scale.index):
            lags = [" [intra]" if source == j else " [extra]" for source in self._design.sources]
            block = table.iloc[j * width : (j + 1) * width]
            heading = (
                f"Response {name}: error variance {self._variance_text(self.scale.iat[j, j])}, "
                f"pseudo R-squared {explained[j]:.4f}"
            )
            blocks[heading] = block.set_axis(block.index + pd.Index(own + lags))
        return blocks

    def __repr__(self) -> str:
        return f"<MultivariateResults: {self._design.spec}; {self.method}, {self.nobs:,} nodes>"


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

    _several, _results_class = True, MultivariateResults

    @classmethod
    def from_formula(
        cls,
        formula: str | FormulaSpec,
        data: Any = None,
        network: Any = None,
        *,
        id: Hashable | None = None,
        time: Hashable | None = None,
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
        return cls._build(formula, data, network, id, time, normalize, missing, progress)

    def fit(
        self,
        method: str | None = None,
        *,
        balance: bool = False,
        cov_type: str | None = None,
        groups: Any = None,
        logdet: str = "auto",
        maxiter: int = 200,
        seed: Seed = 0,
        progress: bool = True,
    ) -> LabelledResults:
        """Estimate the parameters. The model stays as it was.

        Parameters
        ----------
        method : {"lse", "qmle", "adjusted"}
            Least squares; or quasi-maximum likelihood or its adjusted form, which need the whole
            network. The default is the first of these that has the `cov_type`. "adjusted" lets
            the errors' covariance differ from node to node, and ``cov_type="robust"`` chooses it.
        balance : bool
            For ``"lse"``: whether to weigh each response by the size of its errors. Otherwise
            the objective adds them up in their own units, and loses precision if those differ.
        cov_type, logdet, maxiter, seed, progress
            As in `SAR.fit`.
        groups
            Is refused, since clustered errors are for one response.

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
        options = Options(method, cov_type, logdet, maxiter, seed, bool(balance), groups=groups)
        return self._fit(options, progress)
