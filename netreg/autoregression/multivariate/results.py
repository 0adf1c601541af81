"""The results of a multivariate network autoregression."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from netreg.autoregression.estimate import Estimate
from netreg.autoregression.fitting import Options, spectral_radius
from netreg.autoregression.regression import Regression
from netreg.autoregression.results import AutoregressionResults
from netreg.formula.design import Design
from netreg.numerics.arrays import Array
from netreg.results.base import Model, normal_table
from netreg.results.summary import number

_LEGEND = (
    "Effects are marked own (of a covariate), intra (intra-activity: of the neighbours' same "
    "response) or extra (extra-activity: of their other responses)."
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
        self,
        model: Model,
        design: Design,
        regression: Regression,
        estimate: Estimate,
        options: Options,
    ) -> None:
        params, covariance = regression.original(estimate.theta, estimate.covariance)
        errors, names = regression.residuals(estimate.theta), design.response_names
        method, cov_type = options.method, options.cov_type
        super().__init__(model, design, params, covariance, errors, estimate, method, cov_type)
        self.cov_params_default = covariance  # so that statsmodels leaves `scale` out of it
        self.scale = pd.DataFrame(errors.T @ errors / len(errors), names, names)
        table = pd.DataFrame(params.reshape(len(names), -1).T, design.regressor_names, names)
        self.beta = table.iloc[: regression.n_covariates]
        self.alpha = table.iloc[regression.n_covariates :]
        self.spectral_radius = spectral_radius(design, regression, estimate.theta)
        self.df_model = len(params) - len(names) * ("Intercept" in table.index)
        self.df_resid = self.nobs - len(table)
        self.notes = (*self.notes, _LEGEND)
        self._balanced = options.balance

    @cached_property
    def bse(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.diag(self.cov_params_default))

    def _facts(self) -> dict[str, list[str]]:
        facts, names, covariance = super()._facts(), self.scale.index, self.scale.to_numpy()
        if self._balanced:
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
        table = normal_table(self.params, self.bse, self.model.exog_names, alpha)
        own = ["" if name == "Intercept" else " [own]" for name in self.beta.index]
        width, blocks = len(own) + len(self.alpha), {}
        for j, name in enumerate(self.scale.index):
            lags = [" [intra]" if source == j else " [extra]" for source in self._design.sources]
            block = table.iloc[j * width : (j + 1) * width]
            heading = f"Response {name}, error variance {self._variance_text(self.scale.iat[j, j])}"
            blocks[heading] = block.set_axis(block.index + pd.Index(own + lags))
        return blocks

    def __repr__(self) -> str:
        return f"<MultivariateResults: {self._design.spec}; {self.method}, {self.nobs:,} nodes>"
