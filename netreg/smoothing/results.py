"""The results of a node GLM."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from netreg.errors import EstimationError, check_option, warn
from netreg.formula.expression import display_name
from netreg.network.row_values import augmented
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.workers import Workers
from netreg.progress import task
from netreg.results.base import Model, Results
from netreg.results.summary import number
from netreg.results.tables import check_alpha, summary_table
from netreg.smoothing import saving
from netreg.smoothing.coefficients import KINDS, Layout, draw, means, predictors
from netreg.smoothing.design import VaryingDesign, check_same_network, varying_design_for
from netreg.smoothing.fit_record import FitRecord, Fitted
from netreg.smoothing.mcmc.posterior import Posterior, run_chains
from netreg.smoothing.mode import Mode
from netreg.smoothing.preparation import Settings, set_up
from netreg.stack import caller_scope
from netreg.storage.container import Saved


class NodeGLMResults(Results):
    """A posterior mode with its normal approximation, given the ranks and the smoothing.

    Attributes
    ----------
    params, bse : Series
        The constant terms, and each varying term's mean over the nodes.
    ranks : Series
    rank_posterior : DataFrame
        A row for each rank, and a column for each varying term.
    smoothing, hot_smoothing : float, or a Series by term if the penalty is on the coefficients
    fittedvalues, resid : Series, shape (n,)
        Every node's mean, and the response less that, or NaN.
    hot_probability : Series or None
        Given the node's own count, where it has one.
    deviance, edf, loop, scale, dispersion, llf, aic, bic : float
        The criteria count the effective degrees of freedom.
    history : array
        The log-posterior after each step of EM.
    """

    _title = "Node GLM"
    _kind = "node GLM"

    def __init__(
        self, model: Model, design: VaryingDesign, settings: Settings, record: FitRecord
    ) -> None:
        self._design, self._settings, self._record = design, settings, record
        self._layout, self._fitted = layout, fitted = record.layout, record.fitted
        params = layout.named(record.coefficients)
        covariance = np.nan_to_num(layout.named(layout.named(record.covariance).T))
        super().__init__(model, params, covariance, record.scale, record.converged, record.notes)
        self.fittedvalues, self.resid = fitted.means, fitted.residuals
        self.deviance = fitted.deviance
        self.edf, self.loop, self.history = float(record.edf.sum()), record.loop, record.history
        self.df_model, self.df_resid = self.edf - 1, self.nobs - self.edf
        self.dispersion, self.rank_posterior = record.dispersion, record.rank_posterior
        self.smoothing, self.hot_smoothing = record.smoothing, record.hot_smoothing
        self.hot_probability = (
            None if fitted.hot is None else pd.Series(fitted.hot, layout.nodes, name="hot")
        )
        self.ranks = pd.Series(
            {k: b.stop - b.start for k, b in layout.blocks.items()}, dtype=int, name="rank"
        )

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

        def describe(block: slice, vectors: Array) -> list[Array]:
            values = vectors @ self._record.coefficients[block]
            covariance = self._record.covariance[block, block]
            errors = np.sqrt(np.sum(vectors @ covariance * vectors, axis=1))
            margin = stats.norm.isf(alpha / 2) * errors
            return [values, errors, values - margin, values + margin]

        return self._layout.table(describe)

    def zones(self) -> pd.DataFrame:
        """Return each node's chance of being hot, with and without its count, and its means."""
        if self._fitted.hot is None:
            raise EstimationError('This fit has no hot zones. Pass hot_zone="~ vary(1)".')
        eta, odds, background = self._fitted.etas
        columns = {"probability": self._fitted.hot, "prior": special.expit(odds)}
        means = {"hot": np.exp(eta), "background": np.exp(background)}
        return pd.DataFrame(columns | means, self._layout.nodes)

    def predict(  # type: ignore[override]
        self, data: Any = None, network: Any = None, kind: str = "mean"
    ) -> pd.Series:
        """Predict the fit's nodes, with their own covariates or others.

        Parameters
        ----------
        data : DataFrame, optional
            A row for each node of the fit. Transforms and levels stay as they were fitted.
        network : optional
            It must be the fitted one, to which the varying coefficients belong.
        kind : {"mean", "link"}
            As in `fittedvalues`; or the linear predictor, with hot zones that of the hot state.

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
        design, etas = self._design, self._fitted.etas
        order: Array | slice = slice(None)
        if data is not None:
            design, order = varying_design_for(design, data, caller_scope())
            etas = predictors(design, self._layout, self._record.coefficients)
        if network is not None:
            check_same_network(self._design.nodes, data, network)
        values = etas[0] if kind == "link" else means(self._settings.family_spec, etas)
        return pd.Series(values, self._layout.nodes, name=design.response_name).iloc[order]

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
        burn: int = 500,
        metric: str = "manifold",
        seed: Seed = 0,
        executor: Any = None,
        progress: bool = True,
    ) -> Posterior:
        """Draw from the posterior by manifold MALA, within Gibbs if there are hot zones.

        Parameters
        ----------
        draws, burn : int
            For each chain: the draws to keep, and the steps before them, which adapt the step size.
        chains : int
        metric : {"manifold", "fixed"}
            Fisher's information at each point, or at the mode, which costs far less a step.
        seed : int or Generator
        executor : concurrent.futures.Executor or distributed.Client, optional
            Runs the chains side by side. The draws stay the same.
        progress : bool
            Whether to show a bar if this lasts more than two seconds.

        Examples
        --------
        >>> import netreg as nr
        >>> fit = nr.node_glm("crimes ~ vary(1, k=3)", *nr.datasets.geodanet(), family="nb").fit()
        >>> fit.sample(draws=500, chains=2, burn=100).draws.shape
        (1000, 3)
        """
        with task("Sampling", 1, progress):
            mode, layout = self._start
            found = run_chains(mode, draws, chains, burn, metric, seed, Workers(executor))
        posterior = Posterior(found, mode, layout, self._design.observed)
        if not posterior.mixed:
            warn(posterior._mixing_warning())
        return posterior

    @cached_property
    def _start(self) -> tuple[Mode, Layout]:
        """A file does not hold the sampler's start, so a saved fit finds it again."""
        setup = set_up(self._design, self._settings)
        mode = setup.find_mode(self._record.maxiter)
        again = Fitted.of(mode, self._design).etas
        if not np.allclose(again, self._fitted.etas, rtol=0, atol=1e-3 * (1e-3 + again.std())):
            raise EstimationError(
                "This release or machine finds another mode than the saved one, so its draws would "
                "not belong to this fit. Sample from results.model.fit()."
            )
        return mode, Layout.of(mode, setup.basis.vectors, self._layout.nodes)

    def _gain_over(self, smaller: object, rng: np.random.Generator) -> float:
        raise EstimationError(
            "The likelihood ratio of penalised fits has no chi-squared distribution. Compare "
            "their aic or loop, or use wald_test() on constant terms."
        )

    def _saved(self) -> Saved:
        return saving.save(self._design, self._settings, self._record)

    def _facts(self) -> dict[str, list[str]]:
        design = self._design
        (lines,) = map(design.nodes.describe, design.nodes.networks)
        facts = {"Formula": [str(design.spec)], "Family": [str(self._settings.family_spec)]}
        if design.zone_spec is not None:
            facts["Hot zones"] = [str(design.zone_spec)]
        return facts | {"Penalty": self._record.penalty, "Network": lines}

    def _statistics(self) -> dict[str, str]:
        family, unseen = self._settings.family_spec.name, len(self._layout.nodes) - self.nobs
        shown = {
            "Observations": f"{self.nobs:,}",
            "Nodes without a response": unseen and f"{unseen:,}",
            "Effective df": f"{self.edf:.2f}",
            "Error variance": family == "gaussian" and number(self.scale),
            "Dispersion": self.dispersion and number(self.dispersion),
            "Expected hot nodes": self._fitted.hot is not None and f"{self._fitted.hot.sum():,.1f}",
            "Converged": "yes" if self.converged else "NO",
            "Deviance": number(self.deviance, 3),
            "LOOP": self._fitted.hot is None and number(self.loop, 3),
            "Log-likelihood": f"{self.llf:.3f}",
            "AIC": f"{self.aic:.3f}",
        }
        return {label: text for label, text in shown.items() if isinstance(text, str)}

    def _blocks(self, alpha: float) -> dict[str, pd.DataFrame]:
        table = summary_table(self.params, self.bse, self.model.exog_names, alpha)
        return {"": table.drop(self.ranks.index)}

    def _table(self) -> pd.DataFrame | None:
        rows = {}
        for name, block, vectors in self._layout.expansions():
            values = vectors @ self._record.coefficients[block]
            k = self.model.exog_names.index(name)
            figures = (self.params[k], self.bse[k], values.min(), values.max())
            edf = f"{self._record.edf[block].sum():.2f}"
            rows[name] = [str(vectors.shape[1]), edf, *map(number, figures)]
        headers = ["rank", "edf", "mean", "std err", "lowest", "highest"]
        return pd.DataFrame.from_dict(rows, "index", columns=headers) if rows else None

    def __repr__(self) -> str:
        return f"<NodeGLMResults: {self._design.spec}; {self.nobs:,} nodes>"
