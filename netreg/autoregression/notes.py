"""What a fit says about its estimate and its standard errors, beyond what the estimator said."""

from dataclasses import dataclass, field

import numpy as np

from netreg.autoregression.covariance.likelihood import Information
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators import table
from netreg.autoregression.estimators.base import (
    NEAR_EDGE,
    TOLERATED_ERROR,
    Estimate,
    Options,
    effect_names,
)
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning, counted
from netreg.numerics.arrays import Array
from netreg.numerics.weights import is_stable

_FEW_CLUSTERS = 30
# The least errors of probes that get a note: in standard errors of a network effect, in the
# log-likelihood, and as a share of a standard error.
_SHOWN_SHIFT, _SHOWN_LIKELIHOOD, _SHOWN_SHARE = 0.01, 0.1, 0.005


@dataclass
class Notes:
    """Warnings and remarks, in the order in which they are added."""

    warnings: list[NetregWarning] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def on_degrees_of_freedom(self, df: Array | None) -> None:
        if df is not None:
            low, high = (f"{value:,.0f}" for value in (df.min(), df.max()))
            amount = low if low == high else f"{low} to {high}"
            self.remarks.append(
                f"Tests and intervals use t distributions with {amount} degrees of freedom."
            )

    def on_incidental_parameters(self, design: Design, options: Options) -> None:
        """Warn of a method that fitting many effects biases."""
        if not design.factors or options.method not in ("qmle", "ols"):
            return
        biased = ["the network effect"] * design.has_network_effect
        biased += ["the lags in time (Nickell's bias)"] * bool(design.backward.any())
        if biased:
            count = counted(design.factors.rank, "effect")
            own = ", one for each row without its lags among them," * (design.initial is not None)
            text = (
                f"This is the fit with dummies, and estimating {count}{own} biases "
                f"{' and '.join(biased)}. Unless each effect has many rows, the intervals do not "
                f"cover. Use {table.change_to(design, options, 'adjusted', _like(options))}."
            )
            self.warnings.append(InferenceWarning(text))

    def on_stability(self, root: float) -> None:
        """Report the largest root of a dynamic panel."""
        if root >= 1:
            size = f"{root:.3f}, and not below one" if np.isfinite(root) else "infinite"
            text = (
                f"The estimated process is unstable: its largest root is {size}. "
                "Shocks then never die out, so there are no long-run impacts, and the "
                "intervals are doubtful. A trend can cause this. Absorb the periods' effects if "
                "the model lacks them, or model the changes in the response."
            )
            self.warnings.append(InferenceWarning(text))
        elif root < 1:
            self.remarks.append(f"The process is stable: its largest root is {root:.3f}.")
        else:
            self.remarks.append("The largest root of the process could not be found.")

    def on_rows(self, design: Design) -> None:
        """Say what became of the rows that are absent, or that are no observations."""
        if (panel := (design.names.history or design.names).nodes.panel) and panel.n_absent:
            self.remarks.append(
                "A node without a row in some period is left out of that period's network, whose "
                "weights are normalised among the nodes that are there."
            )
        if design.names.history is not None:
            count = len(design.names.history.positions) - len(design.responses)
            count += 0 if design.initial is None else int(design.initial.sum())
            self.remarks.append(
                f"An earlier period is lacking for {counted(count, 'row')}. Such rows do not count "
                "as observations, but their values enter the lags of other rows."
            )
        if design.unknown is not None:
            nodes = counted(int(design.unknown.sum()), design.nodes.unit)
            self.remarks.append(
                f"The outcome is missing for {nodes}, which the network keeps. Whether an outcome "
                "is missing must not depend on its own value, given the covariates and the "
                "observed outcomes."
            )

    def on_clusters(self, groups: Array) -> None:
        """Count them, and warn if they are few or their sizes make them count as few."""
        sizes = [np.bincount(labels) for labels in groups]
        self.remarks.append(f"There are {' and '.join(f'{len(s):,}' for s in sizes)} clusters.")
        effective, count = min((s.sum() ** 2 / np.sum(s**2.0), len(s)) for s in sizes)
        if effective < _FEW_CLUSTERS:
            uneven = f", of sizes so unequal that they count as {effective:.0f}"
            text = (
                f"There are only {count:,} clusters{uneven * (count >= _FEW_CLUSTERS)}. With fewer "
                f"than about {_FEW_CLUSTERS}, clustered standard errors are noisy and often too "
                "small. Use smaller clusters if the errors allow it."
            )
            self.warnings.append(InferenceWarning(text))

    def on_confined_columns(self, design: Design, groups: Array | None) -> None:
        """A column for one node or within one cluster fits those errors, and hides them."""
        x, confined = design.covariates.matrix, set[int]()
        counts = np.count_nonzero(x, axis=0)
        for labels in () if groups is None else groups:
            few = np.flatnonzero((counts > 1) & (counts <= np.bincount(labels).max()))
            confined |= {int(k) for k in few if np.ptp(labels[x[:, k] != 0]) == 0}
        single, within = (
            ", ".join(term for term, own in design.covariates.terms.items() if columns & {*own})
            for columns in ({*np.flatnonzero(counts == 1)}, confined)
        )
        if single:
            self.remarks.append(
                f"A column of {single} is for one node alone. Its standard error leaves out that "
                "node's own error, so do not test it."
            )
        if within:
            text = (
                f"A column of {within} is zero outside one cluster, so clustered errors cannot "
                "measure its noise. Ignore the standard errors and tests of such columns, and the "
                "intercept's. Those of the terms that vary within many clusters hold."
            )
            self.warnings.append(InferenceWarning(text))

    def on_hubs(
        self, design: Design, regression: Regression, information: Information, default: str
    ) -> None:
        """Say that the observed information has replaced the default covariance type."""
        worst = int(information.shares.argmax())
        self.remarks.append(
            "The observed information replaces the expected one, which hubs that many nodes follow "
            f"inflate. It makes the standard error of {effect_names(design, regression)[worst]} "
            f"{information.ratios[worst]:.2f} times as large. To keep the expected information, "
            f'name cov_type="{default}".'
        )

    def on_probes(self, estimate: Estimate) -> None:
        """Report a numerical error that could show in the summary, and warn of a large one."""
        accuracy, (n_probes, error) = estimate.accuracy, estimate.scores.noise
        if accuracy.n_probes and (
            accuracy.estimate_error >= _SHOWN_SHIFT or accuracy.value_error >= _SHOWN_LIKELIHOOD
        ):
            subject, rest, exact = "The adjustment", "", "has up to 5,000 nodes"
            if estimate.llf is not None:
                subject, exact = "The log-determinant", "is small or a map"
                rest = f", and the log-likelihood by {accuracy.value_error:.1g}"
            text = (
                f"{subject} is approximated with {accuracy.n_probes} random probes. They may have "
                f"moved the network effect by {accuracy.estimate_error:.2g} standard errors{rest}."
            )
            advice = f'If the network {exact}, logdet="lu" is exact.'
            self._on_error(text, advice, accuracy.estimate_error > TOLERATED_ERROR)
        if n_probes and error >= _SHOWN_SHARE:
            text = (
                f"The standard errors use {n_probes} random probes, which may have moved them by "
                f"{error:.1%}."
            )
            self._on_error(text, "Compare fits with different seeds.", error > 0.02)

    def _on_error(self, text: str, advice: str, large: bool) -> None:
        if large:
            self.warnings.append(ConvergenceWarning(f"{text} {advice}"))
        else:
            self.remarks.append(text)


def _like(options: Options) -> str:
    """Return the adjusted estimator's covariance type that is nearest to a fit's."""
    if options.groups is not None:
        return "cluster"
    return "nonrobust" if options.cov_type in table.LIKELIHOOD else "robust"


def instability_warnings(
    design: Design, regression: Regression, options: Options, estimate: Estimate
) -> list[ConvergenceWarning]:
    """Check the network effects, unless the search for one response has kept them in range."""
    if estimate.logdet and regression.n_responses == 1:
        return []
    if design.crawled or regression.n_responses > 1:
        radius = regression.spectral_radius(estimate.theta, design.normalize != "none")
        stable = radius * NEAR_EDGE < 1
    else:
        stable = is_stable(regression.weights, regression.rho(estimate.theta) * NEAR_EDGE)
    if stable:
        return []
    text = (
        "The network effect is at or beyond the boundary of the stable range (with row-normalised "
        "networks, the absolute effects must sum to less than 1), where least squares has no valid "
        "standard errors."
    )
    if regression.n_responses > 1:
        matrix = "The estimate of alpha"
        if len(regression.networks) > 1:
            matrix = "The sum of the networks' absolute alphas"
        text = (
            f"{matrix} has a spectral radius of {radius:.3f}. That is at or beyond the boundary of "
            "the stable range, which is one, and the standard errors hold only inside."
        )
    causes = "A missing intercept, an omitted trend or too few nodes can cause this."
    other = table.by_likelihood(design, options)
    if other and design.factors:  # which bias the likelihood
        other = table.change_to(design, options, "adjusted", _like(options))
    return [ConvergenceWarning(f"{text} {f'Use {other}.' if other else causes}")]
