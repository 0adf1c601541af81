"""The results of a node GLM."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special, stats

from netreg.errors import EstimationError, warn
from netreg.formula.varying import VaryingDesign
from netreg.network.core import describe
from netreg.numerics.arrays import Array, Seed
from netreg.progress import task
from netreg.results.base import Model, Results, check_alpha, normal_table
from netreg.results.summary import number
from netreg.smoothing.fit import Mode, Part
from netreg.smoothing.fitted import Fitted, doubts_of_shrinkage
from netreg.smoothing.layout import Layout
from netreg.smoothing.posterior import Posterior, run_chains
from netreg.smoothing.predictor import PENALTIES
from netreg.smoothing.preparation import Settings, Setup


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
    history : array
        The log-posterior after each step of EM.
    """

    _title = "Node GLM"

    def __init__(
        self, model: Model, design: VaryingDesign, settings: Settings, setup: Setup, mode: Mode
    ) -> None:
        self._design, self._settings, self._mode = design, settings, mode
        self._layout = layout = Layout(mode, setup.basis.vectors, design.nodes.labels)
        self._fitted = fitted = Fitted.of(mode, design)
        self._coefficients = layout.converted(mode.theta)
        self._covariance = layout.change @ mode.covariance @ layout.change.T
        covariance = np.nan_to_num(layout.named(layout.named(self._covariance).T))
        self._doubts = fitted.doubts(mode, settings.family)
        if setup.problem.mean.smoothing is None:
            self._doubts += doubts_of_shrinkage(mode)
        notes = [f"Warning: {doubt}" for doubt in (*self._doubts, *setup.doubts, *design.doubts)]
        notes += [self._source_of_errors(setup), *setup.remarks]
        zone, unchosen = setup.problem.zone, []
        if zone is not None and zone.chooses_ranks and np.isnan(mode.parts[1].choice.spike):
            unchosen = [term.name for term in zone.predictor.terms if len(term.ranks) > 1]
            notes.append(
                "The hot zones keep their highest ranks, which have no posterior: the ranks that "
                "the prior chose predicted worse."
            )
        params, law = layout.named(self._coefficients), mode.law
        super().__init__(model, params, covariance, law.scale, mode.converged, notes)

        self.fittedvalues, self.resid = fitted.means, fitted.residuals
        self.deviance, self.edf = fitted.deviance, float(mode.edf.sum())
        self.dispersion, self.history = law.dispersion, mode.history
        self.df_model, self.df_resid = self.edf - 1, self.nobs - self.edf
        self.loop = mode.criterion if fitted.hot is None else np.nan
        self.hot_probability = (
            None if fitted.hot is None else pd.Series(fitted.hot, layout.nodes, name="hot")
        )
        self.smoothing = self._smoothing_of(mode.parts[0], settings.smoothing)
        self.hot_smoothing = (
            None
            if fitted.hot is None
            else self._smoothing_of(mode.parts[1], settings.hot_smoothing)
        )
        self.ranks = pd.Series(
            {k: b.stop - b.start for k, b in layout.blocks.items()}, dtype=int, name="rank"
        )
        selectors = (setup.problem.mean, setup.problem.zone)
        posteriors = {
            term.name: pd.Series(posterior, term.ranks)
            for part, selector in zip(mode.parts, filter(None, selectors), strict=True)
            for term, posterior in zip(
                selector.predictor.terms, part.choice.posteriors, strict=True
            )
        }
        self.rank_posterior = pd.DataFrame(posteriors).sort_index().fillna(0.0).rename_axis("rank")
        self.rank_posterior[unchosen] = np.nan

    @property
    def llf(self) -> float:
        """The log-likelihood at the mode, without the prior."""
        return self._fitted.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the effective degrees of freedom."""
        return -2 * self.llf + 2 * self._n_estimated

    @property
    def bic(self) -> float:
        """The Bayesian criterion, likewise."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._n_estimated

    @property
    def _n_estimated(self) -> float:
        family = self._settings.family
        return self.edf + (family.name == "gaussian" or family.estimates_dispersion)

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
            values = vectors @ self._coefficients[block]
            errors = np.sqrt(np.sum(vectors @ self._covariance[block, block] * vectors, axis=1))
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

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        *,
        burn: int = 500,
        metric: str = "manifold",
        seed: Seed = 0,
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
            found = run_chains(self._mode, draws, chains, burn, metric, seed)
        posterior = Posterior(found, self._mode, self._layout, self._design.observed)
        if not posterior.mixed:
            warn(posterior._doubt())
        return posterior

    def _smoothing_of(self, part: Part, given: object) -> float | pd.Series:
        terms = part.predictor.terms
        if self._settings.penalty == "predictor":
            return part.choice.smoothing
        if isinstance(given, str):
            return pd.Series({term.name: part.choice.smoothing * term.size**2 for term in terms})
        return pd.Series(given, [term.name for term in terms], float)

    def _source_of_errors(self, setup: Setup) -> str:
        selectors = list(filter(None, (setup.problem.mean, setup.problem.zone)))
        text = "Standard errors come from the normal approximation to the posterior."
        if all(selector.is_fixed for selector in selectors):
            return text
        text += " They take what was chosen from the data as known"
        if any(selector.chooses_ranks for selector in selectors):
            return f"{text}; with chosen ranks, varying terms' intervals are too short."
        return f"{text}."

    def _facts(self) -> dict[str, list[str]]:
        design = self._design
        ((name, network),) = design.nodes.networks.items()
        lines = describe(network)
        lines[0] += f"; {design.nodes.matching(name)}"
        facts = {"Formula": [str(design.spec)], "Family": [str(self._settings.family)]}
        if design.zone_spec is not None:
            facts["Hot zones"] = [str(design.zone_spec)]
        penalty = [PENALTIES[self._settings.penalty]]
        for part, smoothing, label in zip(
            self._mode.parts,
            (self.smoothing, self.hot_smoothing),
            ("", "hot zones: "),
            strict=False,
        ):
            if part.predictor.penalty.any():
                values = ", ".join(f"{value:.4g}" for value in pd.Series(smoothing))
                spike = (
                    ""
                    if np.isnan(part.choice.spike)
                    else f"; ranks chosen at V0 = {part.choice.spike:g}"
                )
                penalty.append(f"{label}smoothing {values}{spike}")
        return facts | {"Penalty": penalty, "Network": lines}

    def _statistics(self) -> dict[str, str]:
        family, unseen = self._settings.family.name, len(self._layout.nodes) - self.nobs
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
        table = normal_table(self.params, self.bse, self.model.exog_names, alpha)
        return {"": table.drop(self.ranks.index)}

    def _table(self) -> pd.DataFrame | None:
        rows = {}
        for name, block, vectors in self._layout.expansions():
            values, k = vectors @ self._coefficients[block], self.model.exog_names.index(name)
            figures = (self.params[k], self.bse[k], values.min(), values.max())
            rows[name] = [
                str(vectors.shape[1]),
                f"{self._mode.edf[block].sum():.2f}",
                *map(number, figures),
            ]
        headers = ["rank", "edf", "mean", "std err", "lowest", "highest"]
        return pd.DataFrame.from_dict(rows, "index", columns=headers) if rows else None

    def __repr__(self) -> str:
        return f"<NodeGLMResults: {self._design.spec}; {self.nobs:,} nodes>"
