"""From a saved record back to the results of an autoregression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netreg.autoregression.adaptive.model import AdaptiveSAR
from netreg.autoregression.design.build import Design, build_design
from netreg.autoregression.fitting import Outcome
from netreg.autoregression.model import SAR, Autoregression
from netreg.autoregression.multivariate import MultivariateSAR
from netreg.formula.saved_columns import check_networks, other_data, restore_design, with_table
from netreg.results.base import LabelledResults
from netreg.storage.container import Record


def restore(record: Record) -> LabelledResults:
    """Build the model from its columns, and the results from what they reported."""
    design = restore_design(record["design"])
    kind: type[Autoregression] = SAR if len(design.spec.responses) == 1 else MultivariateSAR
    model = kind(design) if design.influence is None else AdaptiveSAR(design)
    outcome = Outcome(**record["outcome"])
    if outcome.covariance.shape != (len(model.exog_names), len(outcome.params)):
        raise ValueError("the estimates are not those of the formula")
    return LabelledResults(model._restored(outcome, record))


def attach(results: Any, data: Any, graphs: Mapping[str, Any], scope: Mapping[str, Any]) -> None:
    """Give restored results their node table, whose other columns a score test reads."""
    design: Design = results._design
    if design.crawled:
        return
    names, influence = with_table(design.names, data), design.influence
    check_networks(names.given, graphs)
    options = (
        design.normalize,
        design.missing,
        True,
        influence.formula if influence else None,
        design.error,
    )
    again = build_design(design.spec, names.given, scope, *options)
    for what, new, old in [
        ("the response", again.responses, design.responses),
        ("the covariates", again.covariates.matrix, design.covariates.matrix),
    ]:
        if new.shape != old.shape or np.any(abs(new - old) > 1e-9 * abs(old).max(axis=0)):
            raise other_data(what)
    results._design = results.model._design = replace(design, names=names)
