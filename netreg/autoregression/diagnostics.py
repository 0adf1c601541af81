"""Tests for the dependence that a fit has left out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.linalg import LinAlgError
from scipy import stats

from netreg.autoregression.covariance.error_model import Plans
from netreg.autoregression.covariance.types import nonrobust
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.adjusted.centring import Clustered
from netreg.autoregression.estimators.adjusted.estimator import equations_of
from netreg.autoregression.estimators.adjusted.models import ErrorModel, LagModel, Model
from netreg.autoregression.estimators.adjusted.scores import score_statistic
from netreg.autoregression.estimators.adjusted.search import Point
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.estimators.error_model import ErrorObjective
from netreg.autoregression.estimators.iv import has_instruments
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.identification import check_feedback, check_size
from netreg.autoregression.partialling import Regression
from netreg.errors import EstimationError, InferenceWarning, NetworkError, some, warn
from netreg.network.normalise import weight_matrix
from netreg.numerics.arrays import Array
from netreg.numerics.products import dot
from netreg.numerics.weights import WeightMatrix

_INSEPARABLE = 1e-9  # of the information on a lag is left, once the errors have had their share
_CONFOUNDED = (
    "The lag of the fitted values adds nothing to the covariates, so a lag of the response cannot "
    "be told from autocorrelated errors, and the adjusted and joint tests are NaN. Add a covariate "
    "that varies between nodes."
)
_CONSTANT = (
    "With these covariates, Moran's I of the residuals is the same for any response, as in equal "
    "cliques with a fixed effect each. The tests are NaN. Leave out the fixed effects."
)
_KINDS = {"moran": "Moran's I", "both": "joint LM test"}
_KINDS |= dict.fromkeys(["error", "lag"], "LM test")
_KINDS |= dict.fromkeys(["adjusted error", "adjusted lag"], "robust LM test")


class NamedTests(pd.DataFrame):
    """A table of numbers that, in print alone, says beside each row which kind of test it is."""

    @property
    def _constructor(self) -> type:
        return NamedTests

    def to_string(self, *arguments: Any, **options: Any) -> Any:
        """Render the table as text, as `print` does."""
        is_plain = arguments or options.keys() & {"columns", "header", "formatters", "col_space"}
        return (pd.DataFrame(self) if is_plain else self._named()).to_string(*arguments, **options)

    def _repr_html_(self) -> Any:
        return self._named()._repr_html_()

    def _named(self) -> pd.DataFrame:
        plain, kinds = pd.DataFrame(self), [_KINDS.get(label) for label in self.index]
        return plain.assign(**{"": kinds}) if all(kinds) else plain


def diagnose(
    design: Design,
    regression: Regression,
    record: FitRecord,
    name: str | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Tabulate the tests that suit the model, in one of its networks."""
    _check_fit(design, record)
    w = weights_in_question(design, name)
    special = design.factors is not None or design.past is not None
    if special and not design.has_network_effect:
        return _by_adjusted_scores(design, regression, record, w, rng)
    if record.method == "ols":
        return after_least_squares(regression, w, design.response, record.residuals)
    if record.method == "2sls" and not special:
        return _table({"error": (_after_two_stage(regression, w, record), 1)})
    check_size(len(record.params) + 1, regression.n, design)
    logdet = "probes" if record.logdet == "probes" else "auto"
    if design.error is None:
        kind, m, effects = "error", w, np.append(record.params[regression.n_covariates :], 0)
    else:
        kind, m = "lag", design.weights[design.error]
        effects = np.insert(record.params[regression.n_covariates :], -1, 0)
        regression = _with_lag(design, regression, w)
    tested = -1 if kind == "error" else -2
    if record.method == "adjusted" or special:
        model = ErrorModel(regression, design.normalize != "none", m)
        point = equations_of(model, _options(record, logdet), rng).at(effects)
        return _table({kind: (_adjusted_score(design, point, [len(effects) + tested], rng), 1)})
    return _table({kind: (_score(regression, m, effects, tested, logdet, rng), 1)})


def _with_lag(design: Design, regression: Regression, w: WeightMatrix) -> Regression:
    """Add the lag of the response in a network to a model that has those in time at most."""
    y = np.nan_to_num(design.response)
    lags = [*design.lag_columns(y[:, None]), w @ y]
    return regression.with_lags([*regression.weights, w], lags, y - design.offset)


def _options(record: FitRecord, logdet: str) -> Options:
    """Assume of the errors what a fit did, as far as the adjusted equations can."""
    cov_type = "nonrobust" if record.cov_type in ("qmle", "observed") else record.cov_type
    return replace(record.options, cov_type=cov_type, logdet=logdet)


def _by_adjusted_scores(
    design: Design,
    regression: Regression,
    record: FitRecord,
    w: WeightMatrix,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return the tests of `after_least_squares`, with scores that allow for absorbed effects."""
    check_size(len(record.params) + 2, regression.n, design)
    check_feedback(design, "A network effect", w)
    normalised, own = design.normalize != "none", record.params[regression.n_covariates :]
    lagged, lag, error = _with_lag(design, regression, w), len(own), len(own) + 1

    def at_zero(model: Model) -> Point:
        effects = np.pad(own, (0, len(model.networks) - len(own)))
        return equations_of(model, _options(record, "auto"), rng).at(effects)

    of_errors, both = (at_zero(ErrorModel(r, normalised, w)) for r in (regression, lagged))
    tests = {
        "error": (_adjusted_score(design, of_errors, [lag], rng), 1),
        "lag": (_adjusted_score(design, at_zero(LagModel(lagged, normalised)), [lag], rng), 1),
        "adjusted error": (_adjusted_score(design, both, [error], rng), 1),
        "adjusted lag": (_adjusted_score(design, both, [lag], rng), 1),
        "both": (_adjusted_score(design, both, [lag, error], rng), 2),
    }
    e, z = record.residuals, np.sqrt(tests["error"][0]) * np.sign(of_errors.psi[-1])
    return _with_moran(_table(tests), e @ (w @ e) / (e @ e) * w.n / (w @ np.ones(w.n)).sum(), z)


def after_least_squares(
    regression: Regression, w: WeightMatrix, y: Array, e: Array
) -> pd.DataFrame:
    """Return Moran's I, and the score tests of Anselin, Bera, Florax and Yoon.

    With T = tr(W'W + WW), and D the part of W yhat that X leaves, in units of s: the scores e'We
    / s^2 and e'Wy / s^2 have the variances T and T + |D|^2, and the covariance T.
    """
    variance, trace = float(np.mean(e**2)), _symmetric_trace(w)
    drift = regression.covariates.residualise(w @ (y - e))
    own, extra = float(e @ (w @ e)) / variance, float(e @ drift) / variance
    signal = float(drift @ drift) / variance
    value, z = _moran(regression, w, own / regression.n, trace)
    separate = signal if signal > _INSEPARABLE * trace else np.nan
    if np.isnan(z):
        own = np.nan
        warn(InferenceWarning(_CONSTANT))
    elif np.isnan(separate):
        warn(InferenceWarning(_CONFOUNDED))
    error, adjusted_lag = own**2 / trace, extra**2 / separate
    adjusted_error = (own * separate - extra * trace) ** 2 / (trace * separate * (trace + signal))
    table = _table(
        {
            "error": (error, 1),
            "lag": ((own + extra) ** 2 / (trace + signal), 1),
            "adjusted error": (adjusted_error, 1),
            "adjusted lag": (adjusted_lag, 1),
            "both": (error + adjusted_lag, 2),
        }
    )
    return _with_moran(table, value, z)


def _with_moran(table: pd.DataFrame, value: float, z: float) -> pd.DataFrame:
    moran = {"statistic": value, "z": z, "df": np.nan, "pvalue": 2 * stats.norm.sf(abs(z))}
    return pd.concat([pd.DataFrame(moran, ["moran"]), table]).rename_axis("test")


def _moran(
    regression: Regression, w: WeightMatrix, ratio: float, trace: float
) -> tuple[float, float]:
    """Standardise e'We / e'e by Cliff and Ord's exact moments for normal errors."""
    basis = np.ascontiguousarray(regression.covariates.basis)
    lagged, df = (w @ basis + w.transposed(basis)) / 2, regression.n - regression.covariates.rank
    inside = basis.T @ lagged
    mean = -np.trace(inside) / df
    squares = trace / 2 - 2 * np.sum(lagged**2) + np.sum(inside**2)
    variance = 2 * (squares - df * mean**2) / (df * (df + 2))
    z = (ratio - mean) / np.sqrt(variance) if variance * df**2 > 1e-12 * trace else np.nan
    return ratio * regression.n / float(w.matrix.data.sum()), float(z)


def _after_two_stage(regression: Regression, w: WeightMatrix, record: FitRecord) -> float:
    """Anselin and Kelejian's test: e'We has the further variance that it takes from rho."""
    e, k = record.residuals, regression.n_covariates
    variance, lagged = np.mean(e**2), w @ e
    slope = (lagged + w.transposed(e)) @ regression.regressors[:, k:] / variance
    spread = _symmetric_trace(w) + slope @ record.covariance[k:, k:] @ slope
    return float((e @ lagged / variance) ** 2 / spread)


def _score(
    regression: Regression,
    m: WeightMatrix,
    effects: Array,
    tested: int,
    logdet: str,
    rng: np.random.Generator,
) -> float:
    """Test an effect that is zero, where its log-determinant is flat, in the model with both."""
    objective = ErrorObjective(regression, m)
    theta = objective.profiled(effects)
    try:
        scores = objective.scores(Plans.of(regression.weights, m, logdet), theta, rng)
        variance = np.diag(nonrobust(scores))[scores.lags[tested]]
    except LinAlgError:
        variance = np.nan
    _, score, _, information = objective.derivatives(theta)
    if not 0 < variance * information[tested, tested] < 1 / _INSEPARABLE:
        raise _inseparable()
    return float(score[tested] ** 2 * variance)


def _adjusted_score(
    design: Design, point: Point, tested: list[int], rng: np.random.Generator
) -> float:
    """Test by the adjusted equations, which assume of the errors what the fit did."""
    errors = point.equations.errors
    if isinstance(errors, Clustered) and errors.share_inside(point.local.weights[-1]) == 1:
        raise EstimationError(
            "Every tie lies within a cluster, where the errors may depend on each other in any "
            "way, so there is nothing left to test."
        )
    if not has_instruments(design) and len(set(point.local.weights)) < len(point.effects):
        raise _inseparable()
    return score_statistic(point, tested, rng)[0]


def _inseparable() -> EstimationError:
    return EstimationError(
        "These covariates cannot tell a lag of the response from autocorrelated errors, so there "
        "is no test. Add a covariate that varies between nodes."
    )


def _symmetric_trace(w: WeightMatrix) -> float:
    return dot(w.matrix.data, w.matrix.data) + w.trace_product(w)


def _table(tests: dict[str, tuple[float, int]]) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(tests, "index", columns=["statistic", "df"]).rename_axis("test")
    return table.assign(pvalue=stats.chi2.sf(table["statistic"], table["df"]))


def _check_fit(design: Design, record: FitRecord) -> None:
    if design.crawled or design.influence or len(design.spec.responses) > 1:
        raise EstimationError(
            "The diagnostics are for one response on a whole network, with one influence for all "
            "nodes. Fit that model to each response."
        )
    if design.error is not None and not design.backward.all():
        raise EstimationError(
            "The model has both a lag and autocorrelated errors, so neither is left to test for. "
            "Test each by its own z or t, or compare fits by likelihood with lr_test()."
        )
    if design.unknown is not None:
        raise EstimationError(
            "The diagnostics need every node's outcome. Fit the model with the other effect too, "
            "and compare the two fits with lr_test()."
        )
    if record.method not in ("ols", "2sls", "qmle", "adjusted"):
        raise EstimationError('The diagnostics need a fit by method="qmle" or "2sls".')
    if record.at_boundary or not record.converged:
        raise EstimationError(
            "The diagnostics need a fit that converged inside its range. See this one's warnings."
        )


def weights_in_question(design: Design, name: str | None) -> WeightMatrix:
    """Return the W that is named; or else that of the model's lags and errors, or the only one."""
    given = design.names.nodes.networks
    own = {*design.lagged_in.values(), design.error} - {None}
    if name is None and len(choices := own or given) == 1:
        name = next(iter(choices))
    if not isinstance(name, str) or name not in given:
        raise NetworkError(f"Say which network is meant, with network= and one of {some(given)}.")
    return design.weights.get(name) or weight_matrix(given[name], design.normalize, name)
