"""A fitted node GLM, as a saved file holds it. Restoring one evaluates no formula."""

from netreg.formula.saved_columns import COLUMNS, FORMULA, STATE
from netreg.network.saved_networks import NODES, WARNINGS
from netreg.smoothing.coefficients import Layout
from netreg.smoothing.design import Terms, VaryingDesign, VaryingTerm
from netreg.smoothing.families import FamilySpec
from netreg.smoothing.fit_record import FitRecord, Fitted
from netreg.smoothing.preparation import Settings
from netreg.smoothing.ranks.rank_prior import RankOptions
from netreg.storage.container import Saved
from netreg.storage.keys import Conversion, Keys

_RECORD = Keys(
    FitRecord,
    coefficients="coefficients",
    covariance="covariance",
    edf="edf",
    scale="scale",
    dispersion="dispersion",
    converged="converged",
    history="history",
    loop="loop",
    smoothing="smoothing",
    hot_smoothing="hot_smoothing",
    rank_posterior="rank_posterior",
    penalty="penalty",
    maxiter="maxiter",
    notes="notes",
)
_FITTED = Keys(
    Fitted,
    etas="etas",
    means="means",
    residuals="residuals",
    hot="hot",
    deviance="deviance",
    log_likelihood="log_likelihood",
)
_FAMILY = Keys(FamilySpec, name="name", dispersion="dispersion")
_SELECTION = Keys(
    RankOptions,
    included="included",
    varying="varying",
    mean="mean",
    spike="spike",
    threshold="threshold",
)
_SETTINGS = Keys(
    Settings,
    family_spec=("family", _FAMILY),
    smoothing="smoothing",
    hot_smoothing="hot_smoothing",
    penalty="penalty",
    max_rank="max_rank",
    selection=("selection", _SELECTION),
)
_TERM = Keys(VaryingTerm, name="name", values="values", rank="rank")
_VARYING = Conversion(lambda v: list(map(_TERM.save, v)), lambda v: tuple(map(_TERM.restore, v)))
_TERMS = Keys(
    Terms, constants=("constants", COLUMNS), varying=("varying", _VARYING), intercept="intercept"
)
_DESIGN = Keys(
    VaryingDesign,
    responses="responses",
    offset="offset",
    spec=("formula", FORMULA),
    zone_spec=("hot_zone", FORMULA),
    mean=("mean", _TERMS),
    zone=("zone", _TERMS),
    nodes=("nodes", NODES),
    state=("memory", STATE),
    warnings=("doubts", WARNINGS),
)


def save(design: VaryingDesign, settings: Settings, record: FitRecord) -> Saved:
    """Return the content of the file."""
    return {
        "design": _DESIGN.save(design),
        "settings": _SETTINGS.save(settings),
        "blocks": {name: [b.start, b.stop] for name, b in record.layout.blocks.items()},
        "parameters": record.layout.parameters,
        "vectors": record.layout.vectors,
        "fitted": _FITTED.save(record.fitted),
        "outcome": _RECORD.save(record),
    }


def restore(saved: Saved, version: int) -> tuple[VaryingDesign, Settings, FitRecord]:
    """Undo `save`, for a file of the given version."""
    design, fitted = _DESIGN.restore(saved["design"]), _FITTED.restore(saved["fitted"])
    blocks = {name: slice(*ends) for name, ends in saved["blocks"].items()}
    layout = Layout(blocks, saved["parameters"], saved["vectors"], design.nodes.labels)
    record = _RECORD.restore(saved["outcome"], layout=layout, fitted=fitted)
    return design, _SETTINGS.restore(saved["settings"]), record
