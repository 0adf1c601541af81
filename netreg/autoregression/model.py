"""The SAR model: a checked design that can be fitted by any of the estimators."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Self

import pandas as pd

from netreg.autoregression.checks.report import with_checks
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.build import build_design
from netreg.autoregression.design.crawled import build_crawled_design
from netreg.autoregression.design.dependence import dependence_arguments
from netreg.autoregression.design.influence import InfluenceFormula
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.fitting import FitRecord, fit
from netreg.autoregression.partialling import reduce_design
from netreg.autoregression.results import AutoregressionResults, SARResults
from netreg.errors import FormulaError, NetworkError, counted, warn
from netreg.formula.encode import check_distinct
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.alignment import named_networks
from netreg.network.long_table import align_rows
from netreg.network.sampling.crawl import sample_in
from netreg.numerics.arrays import Seed
from netreg.numerics.weights import many_products
from netreg.progress import stage, task
from netreg.results.base import LabelledResults, Model
from netreg.stack import caller_scope

_WIDE = 16  # columns, from which a regression gains by the threads of BLAS


class Autoregression(Model):
    """What the autoregressions share: a design, and its plain regression on X and the lags."""

    _several: ClassVar[bool] = False  # whether the class is for several responses
    _results_class: ClassVar[type[AutoregressionResults]] = SARResults

    def __init__(self, design: Design) -> None:
        check_distinct(design.parameter_names)
        rows, order, names = design.observed, design.reported, design.response_names
        labels = design.nodes.labels[rows][order]
        responses = pd.DataFrame(design.responses[rows][order], labels, names)
        response = responses if self._several else responses[names[0]]
        super().__init__(response, design.parameter_names, design.terms)
        self.spec = design.spec
        self._design = design
        with many_products(list(design.lags.values()) if len(self.exog_names) < _WIDE else []):
            self._regression = reduce_design(design)

    @classmethod
    def _build(
        cls,
        formula: str | FormulaSpec,
        data: Any,
        network: Any,
        id_column: Hashable | None,
        time: Hashable | None,
        normalize: str,
        missing: str,
        progress: bool,
        influence: InfluenceFormula | None = None,
        error: str | None = None,
    ) -> Self:
        spec, sample, scope = parse(formula), sample_in(network), caller_scope()
        cls._check_kind(spec, influence is not None, sample is not None)
        if error is not None and sample is not None:
            raise NetworkError(
                "Autocorrelated errors are fitted by likelihood, which needs the determinant of "
                "the whole network. Pass that network, or leave out error=."
            )
        if time is not None and sample is not None:
            raise NetworkError("A panel is fitted on its whole network. Pass that, and no crawl.")
        with task("Model", 2, progress):
            stage("matching rows to nodes")
            if sample is not None:
                design = build_crawled_design(
                    spec, data, sample, id_column, scope, normalize, missing
                )
            else:
                nodes = align_rows(data, named_networks(network), id_column, time)
                stage("evaluating the formula")
                design = build_design(
                    spec, nodes, scope, normalize, missing, True, influence, error
                )
            if not design.lags and (sample or cls._several or not design.parameter_names):
                name = next(iter(sample.networks if sample else named_networks(network)))
                lag = f"{name}({spec.responses[0]})"
                raise FormulaError(f"{str(spec)!r} has no lag of the response. Add the term {lag}.")
            model = cls(design)
        warn(*design.warnings)
        return model

    @classmethod
    def _check_kind(cls, spec: FormulaSpec, adaptive: bool, crawled: bool) -> None:
        if adaptive and crawled:
            raise NetworkError(
                "Each node's influence is fitted by likelihood, which needs the determinant of the "
                "whole network. Pass that network, or leave out influence=."
            )
        if not adaptive and spec.responses and (len(spec.responses) > 1) != cls._several:
            raise FormulaError(
                f"{cls.__name__} takes {'several responses' if cls._several else 'one response'}, "
                f"but {str(spec)!r} has {counted(len(spec.responses), 'response')}. Use nr.sar, "
                "which chooses the class. For the sum of two columns, write I(a + b)."
            )

    def _fit(self, options: Options, progress: bool) -> LabelledResults:
        design, regression = self._design, self._regression
        record = fit(design, regression, options, progress)
        return self._results(with_checks(design, regression, record, options.seed, progress))

    def _results(self, record: FitRecord) -> LabelledResults:
        return LabelledResults(self._results_class(self, self._design, self._regression, record))

    def __repr__(self) -> str:
        nodes = counted(
            self._nobs, "sampled node" if self._design.crawled else self._design.nodes.unit
        )
        return f"<{type(self).__name__}: {self.spec}; {nodes}>"


class SAR(Autoregression):
    """Network autoregression, y = sum_l rho_l W_l y + X beta + u, with u = lambda M u + e.

    Make one with `netreg.sar` or `SAR.from_formula`.

    Attributes
    ----------
    spec : FormulaSpec
    endog_names : str
        The response.
    exog_names : list of str
        The parameters: the covariates' columns, then the lags of the response, then any lambda.
    """

    @classmethod
    def from_formula(
        cls,
        formula: str | FormulaSpec,
        data: Any = None,
        network: Any = None,
        *,
        error: str | None = None,
        id: Hashable | None = None,
        time: Hashable | None = None,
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
        return cls._build(
            formula, data, network, id, time, normalize, missing, progress, error=error
        )

    def fit(
        self,
        method: str | None = None,
        *,
        cov_type: str | None = None,
        groups: Any = None,
        kernel: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        logdet: str = "auto",
        maxiter: int = 200,
        seed: Seed = 0,
        progress: bool = True,
    ) -> LabelledResults:
        """Estimate the parameters. The model stays as it was.

        Parameters
        ----------
        method : {"qmle", "adjusted", "lse", "nlse", "2sls"}
            Quasi-maximum likelihood; its adjusted form, which allows unequal variances, clusters
            and many covariates; the least squares of Huang et al.; the naive least squares of Ma
            et al., which is biased on sparse networks with mutual ties; or two-stage least
            squares. The default is the first of these that has the `cov_type`; with absorbed
            effects "adjusted"; and on a crawl "lse". Without a lag or ``error=``, each is ordinary
            least squares, "ols".
        cov_type : {"nonrobust", "robust", "cluster", "HAC", "qmle", "observed", "HC0", ..., "HC3"}
            "nonrobust" assumes errors of equal variance. It is the default, except that "qmle"
            takes the observed information where hubs inflate the expected one. "robust" allows
            unequal variances: it is "HC2" for "adjusted", and "HC0" for "2sls" and "ols".
            "cluster" needs `groups`, and "HAC" a `kernel`. For the method "qmle", the type "qmle"
            is a sandwich for non-normal errors, and "observed" the inverse observed information.
        groups : str or array, optional
            Each node's cluster: the name of a column, or a value for each row of the data. For
            "2sls" and "ols", a list of two of these gives two-way clusters.
        kernel : optional
            The weight of each pair of nodes whose errors may be correlated, in any form that a
            network may have. Each node's weight with itself is one.
        cov_kwds : mapping, optional
            Another way to pass `groups` or `kernel`, as in statsmodels.
        logdet : {"auto", "eigen", "lu", "probes"}
            How "qmle" computes its log-determinant, and "adjusted" its traces. ``"auto"`` is
            exact where that is cheap, and uses random probes elsewhere.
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
        >>> print(model.fit(cov_type="robust").params["W(CRIME)"].round(4))
        0.4615
        """
        dependence = dependence_arguments(groups, kernel, cov_kwds)
        return self._fit(Options(method, cov_type, logdet, maxiter, seed, **dependence), progress)
