"""From a saved record back to the results of a node GLM."""

from __future__ import annotations

from netreg.formula.saved_columns import restore_varying
from netreg.results.base import LabelledResults
from netreg.smoothing.coefficients import Layout
from netreg.smoothing.families import Family
from netreg.smoothing.fit_record import Fitted, Outcome
from netreg.smoothing.model import NodeGLM
from netreg.smoothing.preparation import Settings
from netreg.smoothing.ranks.rank_prior import RankOptions
from netreg.smoothing.results import NodeGLMResults
from netreg.storage.container import Record


def restore(record: Record) -> LabelledResults:
    """Build the model from its columns, and the results from what they reported."""
    design, given = restore_varying(record["design"]), record["settings"]
    nested = {"family": Family(**given["family"]), "selection": RankOptions(**given["selection"])}
    model = NodeGLM(design, Settings(**(given | nested)))
    blocks = {name: slice(*ends) for name, ends in record["blocks"].items()}
    layout = Layout(blocks, record["parameters"], record["vectors"], design.nodes.labels)
    outcome, fitted = Outcome(**record["outcome"]), Fitted(**record["fitted"])
    return LabelledResults(NodeGLMResults(model, outcome, layout, fitted))
