"""The results of a graph GLM."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads import saving
from netreg.dyads.composition import Composition
from netreg.dyads.covariance import COV_TYPES
from netreg.dyads.families.continuous import continuous_part, with_scale
from netreg.dyads.fit_record import FitRecord
from netreg.dyads.lr_test import check_nested
from netreg.dyads.pairs import by_pair, every_pair, read_pairs
from netreg.dyads.pooling.pair_sum import Pairs, pair_codes
from netreg.dyads.pooling.plan import Plan
from netreg.dyads.prediction import KINDS, Fitted
from netreg.dyads.score_test import score_test
from netreg.dyads.simulation import draw_ties
from netreg.errors import EstimationError, FormulaError, check_option, warn
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.core import Network
from netreg.network.tables import as_pandas
from netreg.network.ties import WEIGHT, EdgeList, assemble
from netreg.numerics.arrays import Seed, generator
from netreg.progress import task
from netreg.results.base import LabelledResults, Results
from netreg.results.hypothesis_tests import HypothesisTest, not_nested
from netreg.results.summary import number
from netreg.stack import caller_scope
from netreg.storage.container import Saved


class GraphGLMResults(Results):
    """A fitted graph GLM, with the attributes and tests of statsmodels' results.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series, shape (p,)
        A level with no ties or all of them has an infinite estimate, and one that no pair informs
        has NaN. Their standard errors are NaN, and their rows of ``cov_params()`` zero.
    nobs : int
        The number of pairs.
    fittedvalues, resid : Series, indexed by (source, target)
        The mean of every pair, and the response less that; for up to 10^7 pairs.
    llf, deviance, aic, bic : float
        As in statsmodels, the criteria do not count the scale. The pairs are the sample.
    scale : float
        Pearson's estimate for the Gaussian and gamma families, and otherwise one.
    converged : bool
    pool : {"classes", "quadrature", "none"}
        The pooling that was used.
    pairs_visited : int
        In one pass, besides the ties.
    numerical_error : float
        How far a coarser quadrature put the estimate, in standard errors. Zero if exact.
    cov_type : str
    notes : tuple of str
        The notes under the summary, warnings included.
    """

    _title = "Graph GLM"
    _kind = "graph GLM"

    def __init__(self, model: Any, record: FitRecord) -> None:
        estimates = (record.params, record.covariance, record.scale)
        super().__init__(model, *estimates, record.converged, record.notes)
        self.deviance, self.cov_type, self.pool = record.deviance, record.cov_type, record.pool
        self.pairs_visited, self.numerical_error = record.pairs_visited, record.numerical_error
        self._graph_design, self._record = model._graph_design, record
        separation, family = record.separation, with_scale(model._family_spec.family, self.scale)
        self._fitted = Fitted(self._graph_design.layout, separation, record.coefficients, family)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate, without the prior."""
        return self._record.llf

    @property
    def fittedvalues(self) -> pd.Series:
        """The mean of every pair."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less the mean, for every pair."""
        design = self._graph_design.layout.design
        ties = self._graph_design.response
        mean = self.predict()
        every = pair_codes(*every_pair(design.n_nodes, design.directed), design)
        y = np.zeros(len(mean))
        y[np.searchsorted(every, pair_codes(ties.source, ties.target, design))] = ties.values
        return y - mean

    def predict(self, pairs: Any = None, kind: str = "mean") -> pd.Series:  # type: ignore[override]
        """Predict the response of pairs of the model's nodes.

        Parameters
        ----------
        pairs : DataFrame with the columns source and target, or m pairs of ids, optional
            The default is every pair, if there are at most 10^7.
        kind : {"mean", "link", "tie"}
            The expected response; the linear predictor before any ``|``; or the probability that
            the response is not zero.

        Returns
        -------
        Series, shape (m,)
            With the index of a DataFrame of pairs, and otherwise indexed by (source, target).

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
        >>> fit.predict([(1, 2), (1, 34)]).round(3).tolist()
        [0.246, 0.038]
        """
        check_option("kind", kind, KINDS)
        labels = self._graph_design.names.nodes.labels
        directed = self._graph_design.response.directed
        ends = every_pair(len(labels), directed) if pairs is None else read_pairs(pairs, labels)
        values = self._fitted.predict(self._fitted.predictors(*ends), kind)
        if isinstance(pairs := as_pandas(pairs), pd.DataFrame):
            return pd.Series(values, pairs.index)
        return by_pair(values, *ends, labels)

    def simulate(self, *, seed: Seed) -> Network:
        """Draw a network on the same nodes from the fitted model.

        Returns
        -------
        Network
            It carries the node table and the response, so the model's own call can refit it.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit().simulate(seed=1).n_nodes
        34
        """
        nodes, name = self._graph_design.names.nodes, self._graph_design.response.attribute
        with task("Simulation", 1):
            plan = Plan(self.model._pairs, "auto", self._record.max_pairs)
            source, target, values = draw_ties(self._fitted, plan, generator(seed, "gglm"))
        edges = EdgeList(source, target, nodes.labels, self._graph_design.response.directed)
        if name is not None or self.model._family_spec.name != "binomial":
            edges = replace(edges, weight=values, weight_name=WEIGHT if name is None else name)
        ties = assemble(edges, signed=True, allow_empty=True)
        return Network._of(ties, nodes.table.reset_index(drop=True))

    def score_test(self, formula: str | FormulaSpec) -> HypothesisTest:
        """Test whether terms belong in the model, without fitting them.

        It uses the expected information, or the sandwich if the fit's ``cov_type`` is dyadic.

        Parameters
        ----------
        formula : str or FormulaSpec
            Such as ``"~ node.match(w)"``, or ``"~ 1 | node.match(w)"`` for the second part.

        Returns
        -------
        test
            With ``statistic``, ``df`` and ``pvalue``.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.gglm("g ~ 1", *nr.datasets.karate()).fit()
        >>> print(round(fit.score_test("~ node.match(club)").statistic, 2))
        50.77
        """
        spec, own = parse(formula), self._graph_design
        if self._record.has_prior or not self.converged:
            raise EstimationError("A score test needs a converged fit without a prior.")
        fits = len(spec.parts) <= len(own.spec.parts) and spec.responses in ((), own.spec.responses)
        if spec.options or not fits or not any(part.terms for part in spec.parts):
            raise FormulaError(
                f'List the terms to be added to {str(own.spec)!r}, as in "~ node.match(w)".'
            )
        with task("Score test", 1):
            layout, warnings = own.extended(spec.parts, caller_scope())
            if len(layout.offsets) > len(own.layout.offsets):
                raise FormulaError("An offset has no coefficient to test. Leave out offset(...).")
            pairs = Pairs(layout.design, own.response, self._fitted.family.at_zero)
            plan = Plan(pairs, self._record.asked_pool, self._record.max_pairs)
            test = score_test(self._fitted, self.params, layout, plan, self.cov_type)
        warn(*warnings)
        return test

    def composition(self) -> Composition:
        """Return the model's covariate class composition graph."""
        return self.model.composition()

    def __repr__(self) -> str:
        return f"<GraphGLMResults: {self._graph_design.spec}; {self.nobs:,} pairs>"

    @property
    def _n_estimated(self) -> float:
        return self.nobs - self.df_resid

    def _gain_over(self, smaller: GraphGLMResults, rng: np.random.Generator) -> float:
        if any(fit._record.has_prior or COV_TYPES[fit.cov_type].meat for fit in (self, smaller)):
            raise EstimationError(
                "A likelihood-ratio test needs independent pairs and no prior. Use wald_test() on "
                "the larger fit."
            )
        if smaller.model._family_spec != self.model._family_spec:
            raise not_nested(f"the family of the other ({smaller.model._family_spec})")
        check_nested(smaller._graph_design, self._graph_design)
        return self.llf - smaller.llf

    def _saved(self) -> Saved:
        model = self.model
        return saving.save(self._graph_design, model._family_spec, model._prior, self._record)

    def _attach(self, data: Any, graphs: Mapping[str, Any], scope: Mapping[str, Any]) -> None:
        self._graph_design = saving.with_data(self._graph_design, self._record, data, graphs, scope)
        self.model._set_up(self._graph_design, self.model._family_spec)
        self._fitted = replace(self._fitted, layout=self._graph_design.layout)

    def _facts(self) -> dict[str, list[str]]:
        design = self._graph_design
        attribute = design.response.attribute
        response = "whether a pair has an edge"
        if attribute is not None:
            response = f"the edge attribute {attribute!r}; zero without an edge"
        mutual = design.network.directed and not design.response.directed
        return {
            "Formula": [str(design.spec)],
            "Family": [str(self.model._family_spec)],
            "Response": [response, *["every tie is mutual, so each pair counts once"] * mutual],
            f"Network {design.name}": design.names.nodes.describe(design.name),
            "Pooling": self._record.pooling,
        }

    def _statistics(self) -> dict[str, str]:
        statistics = {
            "Pairs": f"{self.nobs:,}",
            "Ties": f"{len(self._graph_design.response.values):,}",
            **({"Scale": number(self.scale)} if continuous_part(self._fitted.family) else {}),
            "Converged": "yes" if self.converged else "NO",
        }
        criteria = {
            "Log-likelihood": self.llf,
            "Deviance": self.deviance,
            "AIC": self.aic,
            "BIC": self.bic,
        }
        return statistics | {
            label: f"{v:.3f}" if abs(v) < 1e15 else f"{v:.6e}" for label, v in criteria.items()
        }


class _Unwrapped:
    """Hands on an attribute of the results as it is. Unlike a property, it can be assigned."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: LabelledResults | None, owner: type | None = None) -> Any:
        return self if instance is None else getattr(instance._unlabelled, self._name)


class LabelledPairResults(LabelledResults):
    """Values for pairs come labelled already."""

    fittedvalues, resid = _Unwrapped(), _Unwrapped()
