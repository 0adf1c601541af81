"""What each estimator is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netreg.autoregression.covariance.likelihood import Information
from netreg.autoregression.covariance.scores import Scores
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.partialling import Regression
from netreg.errors import ConvergenceWarning, NetregWarning
from netreg.numerics.arrays import Array, Seed
from netreg.numerics.logdet.base import Accuracy
from netreg.results.hypothesis_tests import HypothesisTest

NEAR_EDGE = 1.005
"""An estimate is at the boundary if this multiple of it is outside the admissible range."""

AT_BOUNDARY = (
    "The network effect is at the boundary of its range, where its standard error and tests do not "
    "hold. A missing intercept, or an omitted trend over the network, can cause this."
)

TOLERATED_ERROR = 0.05
"""The numerical error, in standard errors, above which a result warns."""


@dataclass(frozen=True)
class Options:
    """The arguments of `fit`.

    Attributes
    ----------
    method, cov_type : str or None
        None where the user named none, until the table has chosen.
    start : array or None
        An influence formula's, in the design's basis.
    groups, kernel
        As the user gave them, and for an estimator as `design.dependence` reads them.
    """

    method: str | None = None
    cov_type: str | None = None
    logdet: str = "auto"
    maxiter: int = 200
    seed: Seed = 0
    balance: bool = False
    start: Array | None = None
    groups: Any = None
    kernel: Any = None


@dataclass(frozen=True)
class InfluenceRecord:
    """What an adaptive fit reports beyond a plain one.

    Attributes
    ----------
    coordinates, root : arrays, shapes (d,) and (d, d)
        beta in the design's `influence_basis`, and a square root of its covariance there.
    """

    log_sd_error: float
    coordinates: Array
    root: Array
    weak: bool
    tests: Mapping[str, HypothesisTest]


@dataclass(frozen=True)
class Estimate:
    """An estimate in the coordinates of `Regression`, its scores, and how the search went.

    Attributes
    ----------
    remarks, warnings : tuple
        Both become notes under the summary.
    variance : float or None
        That of the errors, where it is not the mean of the squared residuals.
    logdet, accuracy
        How any log-determinant or its traces were computed, and the error of their probes.
    information : callable
        Compares the two informations, for a maximum of the likelihood at which they hold.
    df : array or None
        The degrees of freedom of each parameter, where they are not those of the residuals.
    residuals : array or None
        The errors e, where theta and the regression's columns do not give them.
    """

    theta: Array
    scores: Scores
    converged: bool = True
    n_iterations: int = 0
    at_boundary: bool = False
    llf: float | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[NetregWarning, ...] = ()
    variance: float | None = None
    influence: InfluenceRecord | None = None
    logdet: str | None = None
    accuracy: Accuracy = Accuracy()  # noqa: RUF009
    information: Callable[[], Information | None] = lambda: None
    df: Array | None = None
    residuals: Array | None = None

    def in_data_units(
        self, design: Design, regression: Regression, covariance: Array
    ) -> tuple[Estimate, Array, Array]:
        """Return the estimate of the model's own parameters, their covariance, and the residuals.

        The given covariance starts with the rows of theta.
        """
        theta, size = self.theta, len(self.theta)
        residuals = regression.residuals(theta) if self.residuals is None else self.residuals
        params, covariance = regression.original(theta, covariance[:size, :size])
        return replace(self, theta=params), covariance, residuals


def effect_names(design: Design, regression: Regression) -> list[str]:
    """Return the names of the network effects: rho and then any lambda, or the influence's."""
    names = design.parameter_names
    return [names[k] for k in regression.rho(np.arange(len(names)))]


def normal_likelihood(residuals: Array) -> float:
    """Return the log-likelihood of independent normal rows, at their own covariance."""
    errors = residuals.reshape(len(residuals), -1)
    n, p = errors.shape
    return float(-n / 2 * (np.linalg.slogdet(2 * np.pi * errors.T @ errors / n)[1] + p))


def iteration_warning(n_iterations: int) -> ConvergenceWarning:
    """Say that the search ended early."""
    return ConvergenceWarning(
        f"The fit did not converge (iterations: {n_iterations}), so do not rely on these "
        "estimates. Raise maxiter, or simplify the model."
    )
