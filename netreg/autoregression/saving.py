"""A fitted autoregression, as a saved file holds it. Restoring one evaluates no formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from netreg.autoregression.design.build import Crawled, Design, build_design
from netreg.autoregression.design.influence import InfluenceDesign, read_influence
from netreg.autoregression.design.lagged_columns import LaggedColumn, LaggedColumns
from netreg.autoregression.estimators.base import InfluenceRecord
from netreg.autoregression.fitting import FitRecord
from netreg.formula import saved_columns as shared
from netreg.formula.parser import parse
from netreg.network.normalise import NetworkWeights
from netreg.network.sampling.sample import Report
from netreg.network.saved_networks import restore_warnings, save_warnings
from netreg.numerics.weights import WeightMatrix
from netreg.results.hypothesis_tests import HypothesisTest
from netreg.storage.container import Saved


def save(design: Design, record: FitRecord) -> Saved:
    """Return the content of the file."""
    saved: Saved = {"design": _save_design(design), "outcome": _save_record(record)}
    if len(design.spec.responses) > 1:
        saved["balanced"] = record.balanced
    if (influence := record.influence) is not None:
        saved["influence"] = {
            "log_sd_error": influence.log_sd_error,
            "beta": design.influence_basis.change @ influence.coordinates,
            "root": design.influence_basis.change @ influence.root,
            "weak": influence.weak,
            "tests": {kind: _save_test(test) for kind, test in influence.tests.items()},
        }
    return saved


def restore(saved: Saved, version: int) -> tuple[Design, FitRecord]:
    """Undo `save`, for a file of the given version."""
    design, record = _restore_design(saved["design"]), _restore_record(saved["outcome"])
    if record.covariance.shape != (len(design.parameter_names), len(record.params)):
        raise ValueError("the estimates are not those of the formula")
    if len(design.spec.responses) > 1:
        record = replace(record, balanced=saved["balanced"])
    if design.influence is None:
        return design, record
    part, change = saved["influence"], design.influence_basis.change
    influence = InfluenceRecord(
        log_sd_error=part["log_sd_error"],
        coordinates=solve_triangular(change, part["beta"]),
        root=solve_triangular(change, part["root"]),
        weak=part["weak"],
        tests={kind: _restore_test(test) for kind, test in part["tests"].items()},
    )
    return design, replace(record, influence=influence)


def with_data(
    design: Design, data: Any, graphs: Mapping[str, Any], scope: Mapping[str, Any]
) -> Design:
    """Give a restored design its node table, whose other columns a score test reads."""
    if design.crawled:
        return design
    names, influence = shared.with_table(design.names, data), design.influence
    shared.check_networks(names.given, graphs)
    options = (design.normalize, design.missing, True, influence.formula if influence else None)
    again = build_design(design.spec, names.given, scope, *options, design.error)
    for what, new, old in [
        ("the response", again.responses, design.responses),
        ("the covariates", again.covariates.matrix, design.covariates.matrix),
    ]:
        if new.shape != old.shape or np.any(abs(new - old) > 1e-9 * abs(old).max(axis=0)):
            raise shared.other_data(what)
    return replace(design, names=names)


def _save_record(record: FitRecord) -> Saved:
    return {
        "params": record.params,
        "covariance": record.covariance,
        "residuals": record.residuals,
        "variance": record.variance,
        "method": record.method,
        "cov_type": record.cov_type,
        "converged": record.converged,
        "n_iterations": record.n_iterations,
        "at_boundary": record.at_boundary,
        "llf": record.llf,
        "logdet": record.logdet,
        "numerical_error": record.numerical_error,
        "llf_error": record.llf_error,
        "notes": record.notes,
    }


def _restore_record(saved: Saved) -> FitRecord:
    return FitRecord(
        params=saved["params"],
        covariance=saved["covariance"],
        residuals=saved["residuals"],
        variance=saved["variance"],
        method=saved["method"],
        cov_type=saved["cov_type"],
        converged=saved["converged"],
        n_iterations=saved["n_iterations"],
        at_boundary=saved["at_boundary"],
        llf=saved["llf"],
        logdet=saved["logdet"],
        numerical_error=saved["numerical_error"],
        llf_error=saved["llf_error"],
        notes=saved["notes"],
    )


def _save_test(test: HypothesisTest) -> Saved:
    figures = {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
    return {"title": test.title, **figures, "weights": test.weights}


def _restore_test(saved: Saved) -> HypothesisTest:
    return HypothesisTest(*(saved[k] for k in ("title", "statistic", "df", "pvalue", "weights")))


def _save_design(design: Design) -> Saved:
    saved: Saved = {
        "responses": design.responses,
        "offset": design.offset,
        "lagged_in": design.lagged_in,
        "sources": design.sources,
        "normalize": design.normalize,
        "error": design.error,
        "missing": design.missing,
        "formula": str(design.spec),
        "covariates": shared.save_columns(design.covariates),
        "names": shared.save_names(design.names),
        "used": list(design.nodes.networks),
        "memory": shared.save_state(design.state),
        "channels": [[c.variable, c.column, c.networks] for c in design.lagged_columns.found],
        "caveats": design.lagged_columns.caveats,
        "doubts": save_warnings(design.warnings),
    }
    if (influence := design.influence) is not None:
        saved["influence"] = {
            "formula": str(influence.formula.spec),
            "columns": shared.save_columns(influence.columns),
            "memory": shared.save_state(influence.state),
            "remarks": influence.remarks,
        }
    if (crawled := design.crawled) is not None:
        report = crawled.report
        saved["crawl"] = {
            "sampled": crawled.sampled,
            "lagged": crawled.lagged,
            "report": {"lines": report.lines, "n_edges": report.n_edges, "notes": report.notes},
            "weights": {name: w.matrix for name, w in design.weights.items()},
        }
    return saved


def _restore_design(saved: Saved) -> Design:
    names, crawl = shared.restore_names(saved["names"]), saved.get("crawl")
    used = {name: names.nodes.networks[name] for name in saved["used"]}
    if crawl is None:
        weights = dict(zip(used, map(NetworkWeights(used, saved["normalize"]), used), strict=True))
    else:
        weights = {name: WeightMatrix(matrix) for name, matrix in crawl["weights"].items()}
    shapes = [w.matrix.shape for w in weights.values()]
    if np.any(np.array([*shapes, (len(saved["responses"]),) * 2]) != len(names.nodes.labels)):
        raise ValueError("the columns and the networks have different nodes")
    return Design(
        responses=saved["responses"],
        offset=saved["offset"],
        lagged_in=saved["lagged_in"],
        sources=saved["sources"],
        normalize=saved["normalize"],
        error=saved["error"],
        missing=saved["missing"],
        spec=parse(saved["formula"]),
        covariates=shared.restore_columns(saved["covariates"]),
        names=replace(names, whole=crawl is None),
        nodes=replace(names.nodes, networks=used),
        weights=weights,
        state=shared.restore_state(saved["memory"]),
        lagged_columns=LaggedColumns(
            tuple(LaggedColumn(*c) for c in saved["channels"]), saved["caveats"]
        ),
        warnings=restore_warnings(saved["doubts"]),
        influence=_restore_influence(saved["influence"]) if "influence" in saved else None,
        crawled=None if crawl is None else _restore_crawl(crawl),
    )


def _restore_influence(saved: Saved) -> InfluenceDesign:
    return InfluenceDesign(
        formula=read_influence(saved["formula"]),
        columns=shared.restore_columns(saved["columns"]),
        remarks=saved["remarks"],
        warnings=(),
        state=shared.restore_state(saved["memory"]),
    )


def _restore_crawl(saved: Saved) -> Crawled:
    part = saved["report"]
    report = Report(lines=part["lines"], n_edges=part["n_edges"], notes=part["notes"])
    return Crawled(sampled=saved["sampled"], lagged=saved["lagged"], report=report)
