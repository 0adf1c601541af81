"""The adaptive SAR model: a checked design with a formula for each node's influence."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.adaptive.estimator import compare_links
from netreg.autoregression.adaptive.objective import InfluenceLikelihood
from netreg.autoregression.adaptive.results import AdaptiveResults
from netreg.autoregression.design.build import Design
from netreg.autoregression.design.influence import read_influence
from netreg.autoregression.design.influence_links import EVERY_LINK
from netreg.autoregression.estimators.base import (
    Options,
)
from netreg.autoregression.model import Autoregression
from netreg.errors import (
    EstimationError,
    check_count,
    check_option,
    some,
)
from netreg.formula.spec import FormulaSpec
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.threads import blas_aside
from netreg.progress import task
from netreg.results.base import LabelledResults

_LOGDETS = ("auto", "lu", "probes")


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
        options = (id, normalize, missing, progress, read_influence(influence))
        return cls._build(formula, data, network, *options)

    def fit(
        self,
        method: str = "qmle",
        *,
        cov_type: str = "qmle",
        logdet: str = "auto",
        maxiter: int = 200,
        start_params: Mapping[str, float] | pd.Series | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> LabelledResults:
        """Estimate the parameters and test for homogeneity. The model stays as it was.

        Parameters
        ----------
        method : {"qmle"}
            Quasi-maximum likelihood.
        cov_type : {"qmle", "nonrobust", "observed"}
            Theorem 1's sandwich for non-normal errors; the inverse expected information; or the
            inverse observed information, which suits networks with large hubs.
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
        with blas_aside(self._likelihood.w.large):
            return self._fit(
                Options(method, cov_type, logdet, maxiter, seed, start=start), progress
            )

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
        with task("Links", 1 + len(EVERY_LINK), progress), blas_aside(self._likelihood.w.large):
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
