"""A fitted node GLM, as a saved file holds it. Restoring one evaluates no formula."""

from __future__ import annotations

from netreg.formula.parser import parse
from netreg.formula.saved_columns import restore_columns, restore_state, save_columns, save_state
from netreg.network.saved_networks import restore_nodes, restore_warnings, save_nodes, save_warnings
from netreg.smoothing.coefficients import Layout
from netreg.smoothing.design import Terms, VaryingDesign, VaryingTerm
from netreg.smoothing.families import FamilySpec
from netreg.smoothing.fit_record import FitRecord, Fitted
from netreg.smoothing.preparation import Settings
from netreg.smoothing.ranks.rank_prior import RankOptions
from netreg.storage.container import Saved


def save(design: VaryingDesign, settings: Settings, record: FitRecord) -> Saved:
    """Return the content of the file."""
    layout, fitted = record.layout, record.fitted
    return {
        "design": _save_design(design),
        "settings": _save_settings(settings),
        "blocks": {name: [block.start, block.stop] for name, block in layout.blocks.items()},
        "parameters": layout.parameters,
        "vectors": layout.vectors,
        "fitted": {
            "etas": fitted.etas,
            "means": fitted.means,
            "residuals": fitted.residuals,
            "hot": fitted.hot,
            "deviance": fitted.deviance,
            "log_likelihood": fitted.log_likelihood,
        },
        "outcome": {
            "coefficients": record.coefficients,
            "covariance": record.covariance,
            "edf": record.edf,
            "scale": record.scale,
            "dispersion": record.dispersion,
            "converged": record.converged,
            "history": record.history,
            "loop": record.loop,
            "smoothing": record.smoothing,
            "hot_smoothing": record.hot_smoothing,
            "rank_posterior": record.rank_posterior,
            "penalty": record.penalty,
            "maxiter": record.maxiter,
            "notes": record.notes,
        },
    }


def restore(saved: Saved, version: int) -> tuple[VaryingDesign, Settings, FitRecord]:
    """Undo `save`, for a file of the given version."""
    design, by_node, part = _restore_design(saved["design"]), saved["fitted"], saved["outcome"]
    blocks = {name: slice(*ends) for name, ends in saved["blocks"].items()}
    fitted = Fitted(
        etas=by_node["etas"],
        means=by_node["means"],
        residuals=by_node["residuals"],
        hot=by_node["hot"],
        deviance=by_node["deviance"],
        log_likelihood=by_node["log_likelihood"],
    )
    record = FitRecord(
        layout=Layout(blocks, saved["parameters"], saved["vectors"], design.nodes.labels),
        fitted=fitted,
        coefficients=part["coefficients"],
        covariance=part["covariance"],
        edf=part["edf"],
        scale=part["scale"],
        dispersion=part["dispersion"],
        converged=part["converged"],
        history=part["history"],
        loop=part["loop"],
        smoothing=part["smoothing"],
        hot_smoothing=part["hot_smoothing"],
        rank_posterior=part["rank_posterior"],
        penalty=part["penalty"],
        maxiter=part["maxiter"],
        notes=part["notes"],
    )
    return design, _restore_settings(saved["settings"]), record


def _save_settings(settings: Settings) -> Saved:
    return {
        "family": {
            "name": settings.family_spec.name,
            "dispersion": settings.family_spec.dispersion,
        },
        "smoothing": settings.smoothing,
        "hot_smoothing": settings.hot_smoothing,
        "penalty": settings.penalty,
        "max_rank": settings.max_rank,
        "selection": {
            "included": settings.selection.included,
            "varying": settings.selection.varying,
            "mean": settings.selection.mean,
            "spike": settings.selection.spike,
            "threshold": settings.selection.threshold,
        },
    }


def _restore_settings(saved: Saved) -> Settings:
    selection = (
        saved["selection"][k] for k in ("included", "varying", "mean", "spike", "threshold")
    )
    return Settings(
        family_spec=FamilySpec(
            name=saved["family"]["name"], dispersion=saved["family"]["dispersion"]
        ),
        smoothing=saved["smoothing"],
        hot_smoothing=saved["hot_smoothing"],
        penalty=saved["penalty"],
        max_rank=saved["max_rank"],
        selection=RankOptions(*selection),
    )


def _save_design(design: VaryingDesign) -> Saved:
    return {
        "responses": design.responses,
        "offset": design.offset,
        "formula": str(design.spec),
        "hot_zone": None if design.zone_spec is None else str(design.zone_spec),
        "mean": _save_terms(design.mean),
        "zone": None if design.zone is None else _save_terms(design.zone),
        "nodes": save_nodes(design.nodes),
        "memory": save_state(design.state),
        "doubts": save_warnings(design.warnings),
    }


def _restore_design(saved: Saved) -> VaryingDesign:
    has_zone = saved["hot_zone"] is not None
    return VaryingDesign(
        responses=saved["responses"],
        offset=saved["offset"],
        spec=parse(saved["formula"]),
        zone_spec=parse(saved["hot_zone"]) if has_zone else None,
        mean=_restore_terms(saved["mean"]),
        zone=_restore_terms(saved["zone"]) if has_zone else None,
        nodes=restore_nodes(saved["nodes"]),
        state=restore_state(saved["memory"]),
        warnings=restore_warnings(saved["doubts"]),
    )


def _save_terms(terms: Terms) -> Saved:
    varying = [{"name": t.name, "values": t.values, "rank": t.rank} for t in terms.varying]
    constants = save_columns(terms.constants)
    return {"constants": constants, "varying": varying, "intercept": terms.intercept}


def _restore_terms(saved: Saved) -> Terms:
    varying = tuple(VaryingTerm(t["name"], t["values"], t["rank"]) for t in saved["varying"])
    return Terms(restore_columns(saved["constants"]), varying, saved["intercept"])
