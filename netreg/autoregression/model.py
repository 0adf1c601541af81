"""The SAR model: a checked design that can be fitted by any of the estimators."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from numpy.linalg import LinAlgError

from netreg.autoregression.covariance import COV_TYPES
from netreg.autoregression.least_squares import fit_least_squares
from netreg.autoregression.likelihood import fit_likelihood
from netreg.autoregression.naive import fit_naive
from netreg.autoregression.regression import reduce_design
from netreg.autoregression.results import METHODS, SARResults
from netreg.errors import EstimationError, FormulaError, check_maxiter, check_option, warn
from netreg.formula.design import Design, build_design
from netreg.formula.influence import InfluenceFormula
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import align, named_networks
from netreg.numerics.arrays import Seed, generator, is_positive_definite
from netreg.progress import stage, task
from netreg.results.base import LabelledResults, Model
from netreg.stack import caller_scope


class Autoregression(Model):
    """What the autoregressions share: a design, and its plain regression on X and the lags."""

    def __init__(self, design: Design) -> None:
        response = pd.Series(design.response, design.nodes.labels, name=design.response_name)
        super().__init__(response, design.parameter_names, design.terms)
        self.spec = design.spec
        self._design = design
        self._regression = reduce_design(design)

    @classmethod
    def _build(
        cls,
        formula: str | FormulaSpec,
        data: Any,
        network: Any,
        id_column: Hashable | None,
        normalize: str,
        missing: str,
        progress: bool,
        influence: InfluenceFormula | None = None,
    ) -> Self:
        spec, graphs = parse(formula), named_networks(network)
        with task("Model", 2, progress):
            stage("matching rows to nodes")
            nodes = align(data, graphs, id_column)
            nodes = replace(nodes, table=nodes.table.copy())  # a score test reads it later
            stage("evaluating the formula")
            scope = caller_scope()
            design = build_design(spec, nodes, scope, normalize, missing, influence=influence)
            if not design.lags:
                lag = f"{next(iter(graphs))}({spec.responses[0]})"
                raise FormulaError(f"{str(spec)!r} has no lag of the response. Add the term {lag}.")
            model = cls(design)
        for doubt in design.doubts:
            warn(doubt)
        return model


class SAR(Autoregression):
    """Network autoregression, y = sum_l rho_l W_l y + X beta + e.

    Make one with `netreg.sar` or `SAR.from_formula`.

    Attributes
    ----------
    spec : FormulaSpec
    endog_names : str
        The response.
    exog_names : list of str
        The parameters: the covariates' columns, then the lags of the response.
    """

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
    ) -> SAR:
        """Build the model. The arguments are those of `netreg.sar`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.SAR.from_formula("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus())
        <SAR: CRIME ~ W(CRIME) + INC; 49 nodes>
        """
        return cls._build(formula, data, network, id, normalize, missing, progress)

    def fit(
        self,
        method: str = "qmle",
        *,
        cov_type: str = "nonrobust",
        logdet: str = "auto",
        maxiter: int = 200,
        seed: Seed = 0,
        progress: bool = True,
    ) -> LabelledResults:
        """Estimate the parameters. The model stays as it was.

        Parameters
        ----------
        method : {"qmle", "lse", "nlse"}
            Quasi-maximum likelihood; the least squares of Huang et al.; or the naive least
            squares of Ma et al., which is biased on sparse networks with mutual ties.
        cov_type : {"nonrobust", "qmle", "observed"}
            For ``"qmle"``: the inverse expected information; its sandwich for non-normal errors;
            or the inverse observed information, which suits networks with large hubs.
        logdet : {"auto", "eigen", "lu", "probes"}
            For ``"qmle"``: how the log-determinant is computed. ``"auto"`` is exact where that
            is cheap, and uses random probes elsewhere.
        maxiter : int
            The most steps that a search may take.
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
        >>> model = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", *nr.datasets.columbus())
        >>> print(model.fit().params["W(CRIME)"].round(4))
        0.4039
        """
        _check_options(method, cov_type, logdet, maxiter)
        regression, lags, rng = self._regression, list(self._design.lags), generator(seed, "probes")
        try:
            with task(method, 2, progress):
                if method == "qmle":
                    estimate = fit_likelihood(regression, lags, cov_type, logdet, maxiter, rng)
                elif method == "lse":
                    estimate = fit_least_squares(regression, maxiter, rng)
                else:
                    estimate = fit_naive(regression, lags)
        except LinAlgError as error:
            raise unidentified(method) from error
        if not is_positive_definite(estimate.covariance):
            raise unidentified(method)
        for doubt in estimate.doubts:
            warn(doubt)
        return LabelledResults(
            SARResults(self, self._design, regression, estimate, method, cov_type)
        )

    def __repr__(self) -> str:
        return f"<SAR: {self.spec}; {self._regression.n:,} nodes>"


def unidentified(method: str) -> EstimationError:
    """Return the error for an estimate without a covariance."""
    advice = "Use fewer terms or more nodes" if method == "qmle" else 'Use method="qmle"'
    return EstimationError(
        f"method={method!r} finds no valid covariance: these data and this network say too little "
        f"about the parameters. {advice}."
    )


def _check_options(method: str, cov_type: str, logdet: str, maxiter: int) -> None:
    check_option("method", method, METHODS)
    check_option("cov_type", cov_type, COV_TYPES)
    if method != "qmle" and (cov_type, logdet) != ("nonrobust", "auto"):
        raise EstimationError(
            f'cov_type and logdet apply to method="qmle" only. Leave them out: method={method!r} '
            "has one covariance and no log-determinant."
        )
    check_maxiter(maxiter)
