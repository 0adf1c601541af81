"""The results of a multivariate network autoregression."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netreg.autoregression.fitting import spectral_radius
from netreg.autoregression.outcome import Outcome
from netreg.autoregression.results import AutoregressionResults
from netreg.numerics.arrays import Array
from netreg.results.summary import number
from netreg.results.tables import summary_table
from netreg.storage.container import Record

if TYPE_CHECKING:
    from netreg.autoregression.model import Autoregression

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

    def __init__(self, model: Autoregression, outcome: Outcome, balanced: bool) -> None:
        super().__init__(model, outcome)
        design, params, covariance = self._design, outcome.params, outcome.covariance
        errors, names, k = outcome.residuals, design.response_names, len(design.covariates.names)
        self.cov_params_default = covariance  # so that statsmodels leaves `scale` out of it
        self.scale = pd.DataFrame(errors.T @ errors / len(errors), names, names)
        table = pd.DataFrame(params.reshape(len(names), -1).T, design.regressor_names, names)
        self.beta, self.alpha = table.iloc[:k], table.iloc[k:]
        self.spectral_radius = spectral_radius(design, self._regression, params)
        self.df_model = len(params) - len(names) * ("Intercept" in table.index)
        self.df_resid = self.nobs - len(table)
        self.notes = (*self.notes, _LEGEND)
        self._balanced = balanced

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
        table = summary_table(self.params, self.bse, self.model.exog_names, alpha)
        own = ["" if name == "Intercept" else " [own]" for name in self.beta.index]
        width, blocks = len(own) + len(self.alpha), {}
        for j, name in enumerate(self.scale.index):
            lags = [" [intra]" if source == j else " [extra]" for source in self._design.sources]
            block = table.iloc[j * width : (j + 1) * width]
            heading = f"Response {name}, error variance {self._variance_text(self.scale.iat[j, j])}"
            blocks[heading] = block.set_axis(block.index + pd.Index(own + lags))
        return blocks

    def _record(self) -> Record:
        return super()._record() | {"balanced": self._balanced}

    def __repr__(self) -> str:
        return f"<MultivariateResults: {self._design.spec}; {self.method}, {self.nobs:,} nodes>"
