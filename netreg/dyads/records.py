"""From a saved record back to the results of a graph GLM."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netreg.dyads.families.table import Family
from netreg.dyads.fit_record import Outcome
from netreg.dyads.model import GraphGLM
from netreg.dyads.prior import Prior
from netreg.dyads.results import GraphGLMResults, LabelledPairResults
from netreg.dyads.saving import fingerprint, restore_setting
from netreg.formula.saved_columns import check_networks, other_data, with_table
from netreg.numerics.arrays import Array
from netreg.storage.container import Record


def restore(record: Record) -> LabelledPairResults:
    """Build the model from its pieces, and the results from what they reported."""
    setting, prior = restore_setting(record["setting"]), record["prior"]
    model = GraphGLM.__new__(GraphGLM)
    model._set_up(setting, Family(**record["family"]))
    model._name(record["names"], record["terms"])
    model._prior = None if prior is None else Prior(**prior)
    outcome = Outcome(**record["outcome"])
    if (len(outcome.coefficients), len(outcome.limits)) != setting.layout.cells.shape:
        raise ValueError("the estimates are not those of the formula")
    return LabelledPairResults(GraphGLMResults(model, outcome))


def attach(results: Any, data: Any, graphs: Mapping[str, Any], scope: Mapping[str, Any]) -> None:
    """Evaluate the terms of restored results again, with the user's functions and columns."""
    model, saved = results.model, results._setting
    others = {name: graph for name, graph in graphs.items() if name != saved.name}
    setting = replace(saved, names=with_table(saved.names, data), others=others).laid_out(scope)
    check_networks(setting.names.given, graphs)
    old, new = saved.layout.design, setting.layout.design
    if old.variables.keys() != new.variables.keys() or not all(
        _same(new.variables[key], values) for key, values in old.variables.items()
    ):
        raise other_data("the attributes of the nodes")
    if not _same(fingerprint(new, saved.response), results._outcome.fingerprint):
        raise other_data("a function or a network of the terms")
    model._set_up(setting, model._family)
    results._setting, results._fitted = setting, replace(results._fitted, layout=setting.layout)


def _same(values: Array, saved: Array) -> bool:
    size = np.abs(saved).max(initial=0)
    return values.shape == saved.shape and np.allclose(values, saved, rtol=0, atol=1e-12 * size)
