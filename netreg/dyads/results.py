"""The results of a graph GLM."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from netreg.dyads import saving
from netreg.dyads.absorption.notes import describe_effects
from netreg.dyads.composition import Composition
from netreg.dyads.covariance import COV_TYPES
from netreg.dyads.design.pair_choice import describe_pairs
from netreg.dyads.families.continuous import Continuous, Hurdle, continuous_part, with_scale
from netreg.dyads.families.discrete import Poisson
from netreg.dyads.fit import is_pseudo
from netreg.dyads.fit_record import FitRecord
from netreg.dyads.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from netreg.dyads.lr_test import check_nested
from netreg.dyads.new_data import for_prediction
from netreg.dyads.null_model import null_statistics
from netreg.dyads.pairs import by_pair
from netreg.dyads.prediction import KINDS, Fitted, predict_pairs
from netreg.dyads.score_test import score_test
from netreg.dyads.simulation import Simulator, as_network
from netreg.errors import (
    EstimationError,
    FormulaError,
    NetregError,
    check_count,
    check_option,
    warn,
)
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.core import Network
from netreg.network.tables import as_pandas
from netreg.numerics.arrays import Array, Seed, generator
from netreg.progress import detail, task
from netreg.results.base import Comparison, LabelledResults, Results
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
        The number of pairs that count.
    fittedvalues, resid : Series, indexed by (source, target)
        The mean of every pair, and the response less that; for up to 10^7 pairs.
    llf, llnull, deviance, null_deviance, aic, bic : float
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
        self._family = with_scale(model._family_spec.family, self.scale)
        if record.effects is not None:
            self.df_model += record.effects.rank - 1
            self.df_resid -= record.effects.rank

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
        pair_set, ties, mean = (
            self._graph_design.pair_set,
            self._graph_design.response,
            self.predict(),
        )
        y = np.zeros(len(mean))
        tied = pair_set.codes(ties.source, ties.target)
        y[np.searchsorted(pair_set.every_code(), tied)] = ties.values
        return y - mean

    @property
    def resid_pearson(self) -> pd.Series:
        """Each residual over the root of the variance function, or under a hurdle of the variance.

        It is NaN for a pair that an infinite coefficient fits exactly.
        """
        resid, mean, family = self.resid, self.predict().to_numpy(), self._family
        with np.errstate(all="ignore"):
            if isinstance(family, Hurdle):
                value = mean / self.predict(kind="tie").to_numpy()
                variance = mean * (value + self.scale * value ** (family.values.power - 1) - mean)
            elif isinstance(family, Continuous):
                variance = mean**family.power
            elif isinstance(family, Poisson):  # the rate exceeds the mean under zero inflation
                variance = mean * (1 + np.exp(self.predict(kind="link").to_numpy()) - mean)
            else:
                variance = mean * (1 - mean)
            return resid / np.sqrt(np.where(variance > 0, variance, np.nan))

    @property
    def null_deviance(self) -> float:
        """The deviance of the model with an intercept and the offsets alone."""
        return self._null[1]

    @property
    def llnull(self) -> float:
        """The log-likelihood of that model."""
        return self._null[0]

    @property
    def prsquared(self) -> float:
        """The pseudo R-squared, 1 - deviance / null_deviance. For binary ties it is McFadden's.

        It is NaN under a hurdle, whose two deviances are not in the same units.
        """
        if isinstance(self._family, Hurdle) or not self.null_deviance > 0:
            return np.nan
        return 1 - self.deviance / self.null_deviance

    def predict(  # type: ignore[override]
        self, pairs: Any = None, kind: str = "mean", *, data: Any = None, network: Any = None
    ) -> pd.Series:
        """Predict the response of some pairs, with the covariates of the fit or with new ones.

        Parameters
        ----------
        pairs : DataFrame with the columns source and target, or m pairs of ids, optional
            The default is every pair that counts, if there are at most 10^7. Under
            ``pairs="listed"``, the table's further columns replace those of the edge table.
        kind : {"mean", "link", "tie", "conditional"}
            The expected response; the linear predictor before any ``|`` and without ``mutual``;
            the probability that the response is not zero; or the mean given the observed tie in
            the opposite direction, which differs only under ``mutual``.
        data : DataFrame, optional
            A table of the same nodes with other values, or of other nodes.
        network : dict, optional
            Other networks or matrices for ``edge()``, by their names in the formula.

        Returns
        -------
        Series, shape (m,)
            With the index of a DataFrame of pairs, and otherwise indexed by (source, target).

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.karate()
        >>> fit = nr.gglm("g ~ node.match(club)", df, g).fit()
        >>> fit.predict([(1, 2), (1, 34)]).round(3).tolist()
        [0.246, 0.038]
        >>> fit.predict([(1, 34)], data=df.assign(club="one for all")).round(3).tolist()
        [0.246]
        """
        check_option("kind", kind, KINDS)
        pairs, own = as_pandas(pairs), self._graph_design
        design, record, ends = for_prediction(
            own, self._record, pairs, data, network, caller_scope()
        )
        if kind == "conditional" and design.response is not own.response:
            raise EstimationError('The ties of other nodes are not known. Use kind="mean".')
        fitted = self._fitted if design is own else Fitted.of(design, record, self._family)
        values = predict_pairs(fitted, own, *ends, kind)
        if isinstance(pairs, pd.DataFrame):
            return pd.Series(values, pairs.index)
        return by_pair(values, *ends, design.names.nodes.labels)

    @overload
    def simulate(self, nsim: None = None, *, seed: Seed) -> Network: ...

    @overload
    def simulate(self, nsim: int, *, seed: Seed) -> list[Network]: ...

    def simulate(self, nsim: int | None = None, *, seed: Seed) -> Network | list[Network]:
        """Draw a network on the same nodes from the fitted model, or a list of `nsim` of them.

        Returns
        -------
        Network, or list of them
            It carries the node table and the response, so the model's own call can refit it. Only
            the pairs that count can have a tie.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
        >>> fit.simulate(seed=1).n_nodes, len(fit.simulate(nsim=3, seed=1))
        (34, 3)
        """
        is_binary = self.model._family_spec.name == "binomial"
        with task("Simulation", 1):
            drawn = self._draws(nsim, generator(seed, "gglm"))
            networks = [as_network(self._graph_design, is_binary, *ties) for ties in drawn]
        return networks[0] if nsim is None else networks

    def gof(self, nsim: int = 100, *, seed: Seed = 0) -> GoodnessOfFit:
        """Set the network's degrees, shared partners and distances beside simulated ones.

        Parameters
        ----------
        nsim : int
            The number of networks to draw.
        seed : int or Generator

        Returns
        -------
        goodness of fit
            Its ``table`` has a row for each (statistic, value), with the ``observed`` count, the
            simulated ``mean``, ``lower`` and ``upper``, and a ``pvalue``. See `netreg.plot.gof`.

        Examples
        --------
        >>> import netreg as nr
        >>> table = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit().gof().table
        >>> row = table.loc[("shared partners", 0)]
        >>> print(row["observed"], row["observed"] < row["lower"])
        11.0 True
        """
        check_count("nsim", nsim, 1)
        design, rng = self._graph_design, generator(seed, "gglm")
        with task("Goodness of fit", 1):
            drawn = ((source, target) for source, target, _ in self._draws(nsim, rng))
            observed = design.response.source, design.response.target
            return goodness_of_fit(observed, drawn, design.pair_set, rng)

    def checks(self) -> pd.DataFrame:
        """Test what the standard errors assume, and say by how much they would change.

        Every fit runs these checks, and warns of those that fail and matter.

        Returns
        -------
        DataFrame
            A row for each of overdispersion, reciprocity, node differences and leverage, with its
            ``test``, standardised ``statistic`` and ``pvalue``. Then the ``term`` that it concerns
            most, with the standard error ``se`` that it would have under the ``remedy``, and the
            ``se_ratio``. ``warns`` marks the checks that fail and matter. A check that does not
            apply has NaN.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate(), family="poisson").fit()
        >>> row = fit.checks().loc["overdispersion"]
        >>> print(round(row["se_ratio"], 1), row["warns"], row["remedy"])
        1.6 True cov_type="HC1"
        """
        if self._record.checks is None:
            raise EstimationError("This fit was saved without its checks. Fit the model again.")
        return self._record.checks.copy()

    def fixed_effects(self) -> dict[str, pd.Series]:
        """Return the absorbed effects, by term and then by level.

        A level without ties has -inf, one with only ties +inf, and one without pairs NaN. The
        senders' effects carry the intercept, and the first receiver's is zero.

        Examples
        --------
        >>> import netreg as nr
        >>> absorb = "node.factor(1:n, '+')"
        >>> fit = nr.gglm("g ~ 1", *nr.datasets.karate(), absorb=absorb).fit()
        >>> int(fit.fixed_effects()[absorb].idxmax())
        34
        """
        if self._record.effects is None:
            raise EstimationError("This fit has no absorbed effects. Name them with absorb=.")
        return self._record.effects.tables(self._graph_design.absorbed)

    def score_test(self, formula: str | FormulaSpec) -> HypothesisTest:
        """Test whether terms belong in the model, without fitting them.

        It uses the expected information, or the sandwich of the fit's ``cov_type``.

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
            test = score_test(own, self._record, self._family, layout)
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

    @cached_property
    def _fitted(self) -> Fitted:
        return Fitted.of(self._graph_design, self._record, self._family)

    @cached_property
    def _null(self) -> tuple[float, float]:
        design, family = self._graph_design, self.model._family_spec.family
        with task("Null model", 2):
            return null_statistics(design.layout, design.response, family, self._record.max_pairs)

    def _draws(
        self, nsim: int | None, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        if nsim is not None:
            check_count("nsim", nsim, 1)
        ties, max_pairs = self._graph_design.response, self._record.max_pairs
        simulator = Simulator(self._fitted, ties, max_pairs, nsim is None)
        for k in range(nsim or 1):
            detail(f"network {k + 1} of {nsim or 1}")
            yield simulator.draw(rng)

    def _gain_over(self, smaller: GraphGLMResults, rng: np.random.Generator) -> float:
        is_robust = any(COV_TYPES[fit.cov_type].meat for fit in (self, smaller))
        has_prior = self._record.has_prior or smaller._record.has_prior
        if is_robust or has_prior or is_pseudo(self._family, self._graph_design.response):
            raise EstimationError(
                "A likelihood-ratio test needs independent pairs and no prior, and trusts the "
                "family's distribution. Use wald_test() on "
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
        self.__dict__.pop("_fitted", None)

    def _facts(self) -> dict[str, list[str]]:
        design = self._graph_design
        attribute = design.response.attribute
        response = "whether a pair has an edge"
        if attribute is not None:
            response = f"the edge attribute {attribute!r}; zero without an edge"
        mutual, effects = design.is_symmetric, self._record.effects
        facts = {
            "Formula": [str(design.spec)],
            "Family": [str(self.model._family_spec)],
            "Response": [response, *["every tie is mutual, so each pair counts once"] * mutual],
            f"Network {design.name}": design.names.nodes.describe(design.name),
            "Pairs": describe_pairs(design.pair_set),
            "Absorbed": [] if effects is None else describe_effects(effects, design.absorbed),
            "Pooling": self._record.pooling,
        }
        return {label: lines for label, lines in facts.items() if lines}

    def _statistics(self) -> dict[str, str]:
        statistics = {
            "Pairs": f"{self.nobs:,}",
            "Ties": f"{len(self._graph_design.response.values):,}",
            **({"Scale": number(self.scale)} if continuous_part(self._family) else {}),
        }
        criteria = {
            "Log-likelihood": self.llf,
            "Deviance": self.deviance,
            "AIC": self.aic,
            "BIC": self.bic,
        }
        if is_pseudo(self._family, self._graph_design.response):
            criteria = {"Pseudo-log-likelihood": self.llf, "Deviance": self.deviance}
        with suppress(NetregError):  # an offset may need a function that a saved fit lacks
            if not np.isnan(self.prsquared):
                statistics["Pseudo R-squared"] = f"{self.prsquared:z.4f}"
        statistics["Converged"] = "yes" if self.converged else "NO"
        return statistics | {
            label: f"{v:.3f}" if abs(v) < 1e15 else f"{v:.6e}" for label, v in criteria.items()
        }

    def _comparison(self) -> Comparison:
        design = self._graph_design
        return Comparison(
            "posterior" if self._record.has_prior else self.cov_type,
            self.model._family_spec.short_name,
            () if self._record.effects is None else tuple(self.fixed_effects()),
            not is_pseudo(self._family, design.response),
        )


class _Unwrapped:
    """Hands on an attribute of the results as it is. Unlike a property, it can be assigned."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: LabelledResults | None, owner: type | None = None) -> Any:
        return self if instance is None else getattr(instance._unlabelled, self._name)


class LabelledPairResults(LabelledResults):
    """Values for pairs come labelled already."""

    fittedvalues, resid = _Unwrapped(), _Unwrapped()
