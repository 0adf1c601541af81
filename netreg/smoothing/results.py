"""The results of a node GLM."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from netreg.errors import EstimationError, check_option, warn
from netreg.formula.expression import display_name
from netreg.network.normalise import weight_matrix
from netreg.network.row_values import augmented
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.workers import Workers
from netreg.results.base import Comparison, Model, Results
from netreg.results.summary import number
from netreg.results.tables import check_alpha, summary_table
from netreg.smoothing import residuals, saving
from netreg.smoothing.coefficients import draw, effects_of
from netreg.smoothing.design import VaryingDesign, check_same_network, varying_design_for
from netreg.smoothing.effects import Covariance
from netreg.smoothing.families import Family
from netreg.smoothing.fit_record import FitRecord, Fitted
from netreg.smoothing.mcmc.posterior import Posterior
from netreg.smoothing.mcmc.sampling import sample
from netreg.smoothing.prediction import KINDS, predictions
from netreg.smoothing.preparation import checked_family
from netreg.smoothing.reml.fit import RemlSolution
from netreg.smoothing.reml.variation import variation_tests
from netreg.smoothing.settings import REML, Settings
from netreg.smoothing.solution import Solution, working
from netreg.stack import caller_scope
from netreg.storage.container import Saved

_NO_DEVIANCE = 1e-9
_LEGEND = (
    "A varying coefficient is described by its mean, lowest and highest value over the nodes. Its "
    "rank counts the Laplacian eigenvectors that it may use, and edf its effective degrees of "
    "freedom, which are one if it is constant."
)


class NodeGLMResults(Results):
    """A posterior mode with its normal approximation.

    Attributes
    ----------
    params, bse : Series
        The constant terms, and each varying term's mean over the nodes.
    ranks : Series
        The number of nodes, for a term at full rank.
    rank_posterior : DataFrame
        A row for each rank, and a column for each varying term. REML chooses no rank.
    smoothing, hot_smoothing : Series by term, or a float if the penalty is on the predictor
    fittedvalues, resid : Series, shape (n,)
        Every node's mean, and the response less that, or NaN.
    hot_probability : Series or None
        Given the node's own count, where it has one.
    deviance, edf, scale, dispersion, llf, aic, bic : float
        The criteria count the effective degrees of freedom.
    loop : float
        The sum of squared Pearson residuals with each node left out. It is exact for the Gaussian
        family, and can be far too low for the others.
    history : array
        With hot zones, the log-posterior after each step of the last search for the mode.
    """

    _title = "Node GLM"
    _kind = "node GLM"

    def __init__(
        self, model: Model, design: VaryingDesign, settings: Settings, record: FitRecord
    ) -> None:
        self._design, self._settings, self._record = design, settings, record
        self._layout, self._fitted = layout, fitted = record.layout, record.fitted
        params = layout.named(record.coefficients)
        covariance = record.covariance.shared if record.sandwich is None else record.sandwich
        covariance = np.nan_to_num(layout.named(layout.named(covariance).T))
        super().__init__(model, params, covariance, record.scale, record.converged, record.notes)
        self.fittedvalues, self.resid = fitted.means, fitted.residuals
        self.deviance = fitted.deviance
        self.cov_type = "nonrobust" if record.sandwich is None else "robust"
        self.edf = float(record.edf.sum() + record.field_edf.sum())
        self.loop, self.history = record.loop, record.history
        self.df_model, self.df_resid = self.edf - 1, self.nobs - self.edf
        self.dispersion, self.rank_posterior = record.dispersion, record.rank_posterior
        self.smoothing, self.hot_smoothing = record.smoothing, record.hot_smoothing
        self.hot_probability = (
            None if fitted.hot is None else pd.Series(fitted.hot, layout.nodes, name="hot")
        )
        self.ranks = pd.Series(layout.ranks, dtype=int, name="rank")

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
            With the columns fitted and resid.
            A node without a response has no residual.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> df = df.reset_index().sort_values("INC")
        >>> res = nr.node_glm("CRIME ~ vary(1) + INC", df, g, id="id").fit()
        >>> df = df.join(res.augment())
        >>> bool(((df["fitted"] + df["resid"] - df["CRIME"]).abs() < 1e-9).all())
        True
        """
        fitted, resid = self.model._by_node(self.fittedvalues, self.resid)
        return augmented(fitted, resid, self._design.given or self._design.nodes, data)

    @property
    def llf(self) -> float:
        """The log-likelihood at the mode, without the prior."""
        return self._fitted.log_likelihood

    @property
    def _n_estimated(self) -> float:
        family_spec = self._settings.family_spec
        return self.edf + (family_spec.name == "gaussian" or family_spec.estimates_dispersion)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the intercept and the offsets alone, at this fit's dispersion."""
        offset = self._design.offset[self._design.observed]
        with np.errstate(over="ignore"):
            return residuals.null_deviance(self._family, offset, bool(self._design.mean.intercept))

    @property
    def deviance_explained(self) -> float:
        """The share of the null deviance that the model removes, at the nodes that it has seen."""
        return (
            1 - self.deviance / self.null_deviance
            if self.null_deviance > _NO_DEVIANCE * self.nobs * self.scale
            else np.nan
        )

    @property
    def prsquared(self) -> float:
        """The pseudo R-squared, which in a node GLM is `deviance_explained`."""
        return self.deviance_explained

    @property
    def resid_pearson(self) -> pd.Series:
        """Each residual over the root of the variance function, or NaN without a response."""
        return self._residuals(residuals.pearson)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of the nodes' shares of the deviance, or NaN without a response."""
        return self._residuals(residuals.signed_deviances)

    def _residuals(self, kind: Callable[..., Array]) -> pd.Series:
        values, rows = np.full(len(self._layout.nodes), np.nan), self._design.observed
        values[rows] = kind(self._family, self._settings.family_spec, self._fitted.etas[:, rows])
        return pd.Series(values, self._layout.nodes)

    @cached_property
    def _family(self) -> Family:
        family = checked_family(self._design, self._settings.family_spec)
        return replace(family, scale=self.scale, dispersion=self.dispersion)

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each varying coefficient at each node, with intervals of level 1 - alpha.

        The columns are (term, "estimate" | "se" | "lower" | "upper").

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.node_glm("crimes ~ vary(1, k=6)", *nr.datasets.geodanet(), family="nb").fit()
        >>> fit.coefficients()["vary(1)"].columns.tolist()
        ['estimate', 'se', 'lower', 'upper']
        """
        check_alpha(alpha)

        def describe(name: str) -> list[Array]:
            values, errors = self._record.values(name), np.sqrt(self._record.variances(name))
            margin = stats.norm.isf(alpha / 2) * errors
            return [values, errors, values - margin, values + margin]

        return self._layout.table(describe)

    def variation_test(self) -> pd.DataFrame:
        """Test for each varying term that its coefficient is the same at all nodes.

        Each test refits the model with that term constant, at the first call or summary. It
        relies on the family's variance, unless the fit has ``cov_type="robust"``.

        Returns
        -------
        DataFrame
            By term: the score ``statistic`` and the ``df`` of the chi-squared law that is nearest
            to its own, and the ``pvalue`` from its own. They are NaN if the other terms can imitate
            the variation, or if the refit did not converge.

        Examples
        --------
        >>> import netreg as nr
        >>> formula = "crimes ~ vary(1) + vary(center(log(school)))"
        >>> fit = nr.node_glm(formula, *nr.datasets.geodanet(), family="nb").fit()
        >>> (fit.variation_test()["pvalue"] < 0.05).to_dict()
        {'vary(1)': True, 'vary(center(log(school)))': False}
        """
        if self._variation is None:
            advice = 'Refit with smoothing="reml"' if self._layout.blocks else "Add vary(1)"
            raise EstimationError(f"The test is for terms that REML has smoothed. {advice}.")
        return self._variation.copy()

    @cached_property
    def _variation(self) -> pd.DataFrame | None:
        if self._settings.method != REML:
            return None
        with working("Tests of variation"):
            assert isinstance(self._solution, RemlSolution)
            return variation_tests(self._solution, self.cov_type == "robust", self._record.maxiter)

    def diagnostics(self, *, seed: Seed = 0) -> pd.DataFrame:
        """Test whether the Pearson residuals of neighbours are still correlated, by Moran's I.

        Parameters
        ----------
        seed : int or Generator
            For the draws that give the statistic's mean and variance.

        Returns
        -------
        DataFrame
            The row "moran": the ``statistic`` for row-normalised weights, the value that is
            ``expected`` if the model is right, ``z``, and a two-sided ``pvalue``.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.node_glm("CRIME ~ INC + HOVAL", *nr.datasets.columbus()).fit()
        >>> fit.diagnostics().loc["moran", ["statistic", "expected", "pvalue"]].round(2).tolist()
        [0.21, -0.03, 0.01]
        """
        (network,) = self._design.nodes.networks.values()
        values = self.resid_pearson.to_numpy()[self._design.observed]
        with working("Moran's I"):
            weights, rng = weight_matrix(network, "row"), generator(seed, "moran")
            return residuals.moran_test(self._solution, values, weights, rng)

    def zones(self) -> pd.DataFrame:
        """Return each node's chance of being hot, with and without its count, and its means."""
        if self._fitted.hot is None:
            raise EstimationError("This fit has no hot zones. Pass hot_zone=True.")
        eta, odds, background = self._fitted.etas
        columns = {"probability": self._fitted.hot, "prior": special.expit(odds)}
        means = {"hot": np.exp(eta), "background": np.exp(background)}
        return pd.DataFrame(columns | means, self._layout.nodes)

    def predict(  # type: ignore[override]
        self,
        data: Any = None,
        network: Any = None,
        kind: str = "mean",
        *,
        se: bool = False,
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """Predict the fit's nodes, with their own covariates or others.

        Parameters
        ----------
        data : DataFrame, optional
            A row for each node of the fit. Transforms and levels stay as they were fitted.
        network : optional
            It must be the fitted one, to which the varying coefficients belong.
        kind : {"mean", "link", "posterior"}
            The mean at the mode, as in `fittedvalues`; the linear predictor, with hot zones that of
            the hot state; or the mean averaged over the posterior, which does not understate
            a count at a node without a response.
        se : bool
            Whether to return a table: estimate, se, lower and upper. They concern the mean or the
            linear predictor, and leave out the noise of a new response.
        alpha : float
            The interval has level 1 - alpha.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> fit = nr.node_glm("CRIME ~ vary(1, k=5) + INC", df, g).fit()
        >>> rise = fit.predict(df.assign(INC=df["INC"] + 1)) - fit.predict()
        >>> bool(np.allclose(rise, fit.params["INC"]))
        True
        """
        check_option("kind", kind, KINDS)
        check_alpha(alpha)
        design, record = self._design, self._record
        order: Array | slice = slice(None)
        if data is not None:
            design, order = varying_design_for(design, data, caller_scope())
        if network is not None:
            check_same_network(self._design.nodes, data, network)
        etas, variances, is_averaged = self._fitted.etas, None, kind == "posterior"
        if data is not None or se or is_averaged:
            effects, offsets = effects_of(design, self._layout)
            mode = effects.joined(record.coefficients, record.fields), record.covariance
            theta, covariance = self._posterior if is_averaged else mode
            etas = effects.times(theta) + offsets
            variances = effects.variances(covariance) if se or is_averaged else None
        found = predictions(self._settings.family_spec, kind, etas, variances, alpha)
        table = pd.DataFrame(found, self._layout.nodes).iloc[order]
        return table if se else table["estimate"].rename(design.response_name)

    @cached_property
    def _posterior(self) -> tuple[Array, Covariance]:
        """The mean and the covariance of all coefficients, in the data's units."""
        with working("Posterior mean"):
            solution = self._solution
            effects, (change, shift, factors) = solution.joint.effects, solution.to_data_units()
            shared, fields = effects.split(solution.mean())
        centre = effects.joined(change @ shared + shift, factors[:, None] * fields)
        return centre, solution.covariance.changed(change, factors)

    def simulate(self, *, seed: Seed) -> pd.Series:
        """Draw a new response for each node: for cbind(successes, failures), the successes.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.node_glm("crimes ~ vary(1, k=6)", *nr.datasets.geodanet(), family="nb").fit()
        >>> fit.simulate(seed=1).shape
        (220,)
        """
        family_spec, y = self._settings.family_spec, self._design.responses
        trials = y.sum(axis=1) if y.shape[1] == 2 else np.ones(len(y))
        spread = self.scale if family_spec.name == "gaussian" else self.dispersion
        known = trials > 0
        etas, rng = self._fitted.etas[:, known], generator(seed, "errors")
        drawn = draw(family_spec, etas, trials[known], spread, rng)
        name, nodes = display_name(self._design.spec.responses[0]), self._layout.nodes
        return pd.Series(drawn, nodes[known], name=name).reindex(nodes)

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        *,
        burn: int | None = None,
        metric: str | None = None,
        seed: Seed = 0,
        executor: Any = None,
        progress: bool = True,
    ) -> Posterior:
        """Draw from the posterior by split Hamiltonian Monte Carlo, given the smoothing.

        Parameters
        ----------
        draws, burn : int
            For each chain: the draws to keep, and those before them, which adapt the step size.
            The default burn-in is 150, or 500 with a `metric`.
        chains : int
            Up to 16 share each pass over the data, so more chains cost less than longer ones.
        metric : {"manifold", "fixed"}, optional
            Samples by MALA instead, with Fisher's information at each point or at the mode.
        seed : int or Generator
        executor : concurrent.futures.Executor or distributed.Client, optional
            Runs each 16 chains, or each chain of MALA, side by side. The draws stay the same.
        progress : bool
            Whether to show a bar if this lasts more than two seconds.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.node_glm("crimes ~ vary(1, k=3)", *nr.datasets.geodanet(), family="nb").fit()
        >>> fit.sample(draws=500, chains=2, burn=100).draws.shape
        (1000, 3)
        """
        with working("Sampling", progress):
            options = (draws, chains, burn, metric, seed, Workers(executor))
            posterior, warnings = sample(self._solution, *options)
        warn(*warnings)
        return posterior

    @cached_property
    def _solution(self) -> Solution:
        """A file does not hold the whole posterior, so a saved fit finds it again."""
        solution = self.model._setup.solve(self._record.maxiter)
        again = Fitted.of(solution, self._settings.family_spec).etas
        if not np.allclose(again, self._fitted.etas, rtol=0, atol=1e-3 * (1e-3 + again.std())):
            raise EstimationError(
                "This release or machine finds another mode than the saved one, so the result "
                "would not belong to this fit. Use results.model.fit() instead."
            )
        return solution

    def _gain_over(self, smaller: object, rng: np.random.Generator) -> float:
        raise EstimationError(
            "The likelihood ratio of penalised fits has no chi-squared distribution. Use "
            "wald_test() on constant terms and variation_test() on varying ones, or compare the "
            "fits' predictions for nodes whose responses you have set to missing."
        )

    def _saved(self) -> Saved:
        return saving.save(self._design, self._settings, self._record, self._variation)

    def _facts(self) -> dict[str, list[str]]:
        design = self._design
        (lines,) = map(design.nodes.describe, design.nodes.networks)
        facts = {"Formula": [str(design.spec)], "Family": [str(self._settings.family_spec)]}
        if design.zone_spec is not None:
            facts["Hot zones"] = [str(design.zone_spec)]
        if self._layout.blocks and self._record.penalty:
            facts["Penalty"] = self._record.penalty
        return facts | {"Network": lines}

    def _statistics(self) -> dict[str, str]:
        family, unseen = self._settings.family_spec.name, len(self._layout.nodes) - self.nobs
        is_plain = not self._layout.blocks and self._fitted.hot is None
        chose_by_loop = not is_plain and self._settings.method != REML
        shown = {
            "Observations": f"{self.nobs:,}",
            "Nodes without a response": unseen and f"{unseen:,}",
            "Residual df": is_plain and f"{self.df_resid:,.0f}",
            "Effective df": not is_plain and f"{self.edf:.2f}",
            "Error variance": family == "gaussian" and number(self.scale),
            "Dispersion": self.dispersion and number(self.dispersion),
            "Expected hot nodes": self._fitted.hot is not None and f"{self._fitted.hot.sum():,.1f}",
            "Converged": "yes" if self.converged else "NO",
            "Deviance": number(self.deviance, 3),
            "Deviance explained": not np.isnan(self.deviance_explained)
            and f"{self.deviance_explained:.1%}",
            "Leave-one-out RSS": chose_by_loop and family == "gaussian" and number(self.loop, 3),
            "Log-likelihood": f"{self.llf:.3f}",
            "AIC": f"{self.aic:.3f}",
        }
        return {label: text for label, text in shown.items() if isinstance(text, str)}

    def _footnotes(self) -> tuple[str, ...]:
        return self.notes + (_LEGEND,) * bool(self._layout.ranks)

    def _comparison(self) -> Comparison:
        is_plain = not self._layout.blocks and self._fitted.hot is None
        errors = self.cov_type if is_plain else self.cov_type.replace("nonrobust", "posterior")
        family, link = str(self._settings.family_spec).removesuffix(" link").split(", ")[:2]
        return Comparison(errors, link if family == "binomial" else family)

    def _blocks(self, alpha: float) -> dict[str, pd.DataFrame]:
        table = summary_table(self.params, self.bse, self.model.exog_names, alpha)
        return {"": table.drop(self.ranks.index)}

    def _table(self) -> pd.DataFrame | None:
        rows, tests = {}, self._variation
        for name, rank in self._layout.ranks.items():
            values, k = self._record.values(name), self.model.exog_names.index(name)
            figures = (self.params[k], self.bse[k], values.min(), values.max())
            shown = "full" if name in self._layout.fields else str(rank)
            rows[name] = [shown, f"{self._record.term_edf(name):.2f}", *map(number, figures)]
            if tests is not None:
                pvalue = tests.pvalue.get(name, np.nan)
                rows[name].append("no test" if np.isnan(pvalue) else f"{pvalue:.3f}")
        headers = ["rank", "edf", "mean", "std err", "lowest", "highest"]
        headers += ["p-value"] * (tests is not None)
        return pd.DataFrame.from_dict(rows, "index", columns=headers) if rows else None

    def __repr__(self) -> str:
        return f"<NodeGLMResults: {self._design.spec}; {self.nobs:,} nodes>"
