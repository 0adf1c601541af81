"""A fitted autoregression, as a saved file holds it. Restoring one evaluates no formula."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from netreg.autoregression.covariance.likelihood import Information
from netreg.autoregression.design.absorbed import AbsorbedFactor
from netreg.autoregression.design.arrays import Crawled, Design
from netreg.autoregression.design.build import build_design
from netreg.autoregression.design.influence import InfluenceDesign, read_influence
from netreg.autoregression.design.lagged_columns import LaggedColumn, LaggedColumns
from netreg.autoregression.design.response_lags import Lag, lag_matrices
from netreg.autoregression.estimators.base import InfluenceRecord
from netreg.autoregression.fitting import FitRecord
from netreg.formula.saved_columns import (
    COLUMNS,
    FORMULA,
    NAMES,
    STATE,
    check_networks,
    other_data,
    with_table,
)
from netreg.network.normalise import NetworkWeights
from netreg.network.sampling.sample import Report
from netreg.network.saved_networks import WARNINGS
from netreg.numerics.weights import WeightMatrix
from netreg.results.hypothesis_tests import HypothesisTest
from netreg.storage.container import Saved
from netreg.storage.keys import Conversion, Keys

_INFORMATION = Keys(Information, shares="shares", ratios="ratios")
_RECORD = Keys(
    FitRecord,
    params="params",
    covariance="covariance",
    residuals="residuals",
    variance="variance",
    method="method",
    cov_type="cov_type",
    converged="converged",
    n_iterations="n_iterations",
    at_boundary="at_boundary",
    llf="llf",
    logdet="logdet",
    numerical_error="numerical_error",
    llf_error="llf_error",
    notes="notes",
    df="df",
    groups="groups",
    information=("information", _INFORMATION),
)
_SINCE_VERSION_2 = {"df": None, "groups": None, "information": None}
_TEST = Keys(
    HypothesisTest,
    title="title",
    statistic="statistic",
    df="df",
    pvalue="pvalue",
    weights="weights",
)
_DESIGN = Keys(
    Design,
    responses="responses",
    offset="offset",
    past="past",
    initial="initial",
    last_rows="last_rows",
    normalize="normalize",
    error="error",
    missing="missing",
    spec=("formula", FORMULA),
    covariates=("covariates", COLUMNS),
    state=("memory", STATE),
    warnings=("doubts", WARNINGS),
)
_LAG = Keys(
    Lag,
    term="term",
    source="source",
    network="network",
    steps="steps",
    earlier_network="earlier_network",
    rows="rows",
)
_ABSORBED = Keys(AbsorbedFactor, name="name", codes="codes", levels="levels")
_FORMULA = Conversion(lambda formula: str(formula.spec), read_influence)
_INFLUENCE = Keys(
    InfluenceDesign,
    formula=("formula", _FORMULA),
    columns=("columns", COLUMNS),
    state=("memory", STATE),
    remarks="remarks",
)
_REPORT = Keys(Report, lines="lines", n_edges="n_edges", notes="notes")
_CRAWL = Keys(Crawled, sampled="sampled", lagged="lagged", report=("report", _REPORT))


def save(design: Design, record: FitRecord) -> Saved:
    """Return the content of the file."""
    saved: Saved = {"design": _save_design(design), "outcome": _RECORD.save(record)}
    if len(design.spec.responses) > 1:
        saved["balanced"] = record.balanced
    if (influence := record.influence) is not None:
        saved["influence"] = {
            "log_sd_error": influence.log_sd_error,
            "beta": design.influence_basis.change @ influence.coordinates,
            "root": design.influence_basis.change @ influence.root,
            "weak": influence.weak,
            "tests": {kind: _TEST.save(test) for kind, test in influence.tests.items()},
        }
    return saved


def restore(saved: Saved, version: int) -> tuple[Design, FitRecord]:
    """Undo `save`, for a file of the given version."""
    design, influence = _restore_design(_as_version_3(saved["design"], version)), None
    if design.influence is not None:
        part, change = saved["influence"], design.influence_basis.change
        coordinates, root = (solve_triangular(change, part[key]) for key in ("beta", "root"))
        tests = {kind: _TEST.restore(test) for kind, test in part["tests"].items()}
        influence = InfluenceRecord(part["log_sd_error"], coordinates, root, part["weak"], tests)
    balanced = len(design.spec.responses) > 1 and saved["balanced"]
    outcome = saved["outcome"] | (_SINCE_VERSION_2 if version < 2 else {})
    record = _RECORD.restore(outcome, balanced=balanced, influence=influence)
    if record.covariance.shape != (len(design.parameter_names), len(record.params)):
        raise ValueError("the estimates are not those of the formula")
    return design, record


def with_data(
    design: Design, data: Any, graphs: Mapping[str, Any], scope: Mapping[str, Any]
) -> Design:
    """Give a restored design its node table, whose other columns a score test reads."""
    if design.crawled:
        return design
    names, influence = with_table(design.names, data), design.influence
    check_networks(names.given, graphs)
    options = (design.normalize, design.missing, True, influence.formula if influence else None)
    again = build_design(design.spec, names.given, scope, *options, design.error)
    for what, new, old in [
        ("the response", again.responses, design.responses),
        ("the covariates", again.covariates.matrix, design.covariates.matrix),
    ]:
        if new.shape != old.shape or not np.allclose(
            new, old, 0, 1e-9 * np.nanmax(abs(old), axis=0, initial=0), equal_nan=True
        ):
            raise other_data(what)
    return replace(design, names=names)


def _save_design(design: Design) -> Saved:
    saved = _DESIGN.save(design) | {
        "names": NAMES.save(design.names),
        "used": list(design.nodes.networks),
        "channels": [list(astuple(column)) for column in design.lagged_columns.found],
        "lags": {name: _LAG.save(lag) for name, lag in design.response_lags.items()},
        "absorbed": list(map(_ABSORBED.save, design.absorbed)),
        "caveats": design.lagged_columns.caveats,
    }
    if design.influence is not None:
        saved["influence"] = _INFLUENCE.save(design.influence)
    if design.crawled is not None:
        weights = {name: w.matrix for name, w in design.weights.items()}
        saved["crawl"] = _CRAWL.save(design.crawled) | {"weights": weights}
    return saved


def _as_version_3(saved: Saved, version: int) -> Saved:
    """Earlier files have each lag's network and response, and no panel or absorbed effects."""
    if version >= 3:
        return saved
    pairs = zip(saved["lagged_in"].items(), saved["sources"], strict=True)
    lags = {term: _LAG.save(Lag(term, source, network)) for (term, network), source in pairs}
    return saved | {"lags": lags, "absorbed": [], "past": None, "initial": None, "last_rows": None}


def _restore_design(saved: Saved) -> Design:
    names = NAMES.restore(saved["names"])
    crawl = saved.get("crawl")
    influence = saved.get("influence")
    used = {name: names.nodes.networks[name] for name in saved["used"]}
    lags, made = (
        {name: _LAG.restore(lag) for name, lag in saved["lags"].items()},
        NetworkWeights(used, saved["normalize"]),
    )
    if crawl is None:
        weights = {name: made(name) for name in used}
    else:
        weights = {name: WeightMatrix(matrix) for name, matrix in crawl["weights"].items()}
    shapes = [w.pattern.shape if crawl else (w.n, w.n) for w in weights.values()]
    if np.any(np.array([*shapes, (len(saved["responses"]),) * 2]) != len(names.nodes.labels)):
        raise ValueError("the columns and the networks have different nodes")
    lagged = tuple(LaggedColumn(*entry) for entry in saved["channels"])
    return _DESIGN.restore(
        saved,
        names=replace(names, whole=crawl is None),
        nodes=replace(names.nodes, networks=used),
        weights=weights,
        response_lags=lags,
        derived=lag_matrices(lags, names, made),
        absorbed=tuple(map(_ABSORBED.restore, saved["absorbed"])),
        lagged_columns=LaggedColumns(lagged, saved["caveats"]),
        influence=influence and _INFLUENCE.restore(influence, warnings=()),
        crawled=crawl and _CRAWL.restore(crawl),
    )
