"""A fitted graph GLM, as a saved file holds it. A function of the user's is not kept."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.dyads.absorption.effects import Effects
from netreg.dyads.design.absorbed import AbsorbedFactor
from netreg.dyads.design.build import GraphDesign
from netreg.dyads.design.edge_columns import ColumnCovariate, Rows
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.pair_covariate import DenseCovariate, SparseCovariate
from netreg.dyads.design.product_terms import Kernel, PairDesign, ProductTerm, Side, distance
from netreg.dyads.design.response import Response
from netreg.dyads.design.terms import above, below, equal
from netreg.dyads.design.user_kernel import AbsentKernel
from netreg.dyads.families.table import FamilySpec
from netreg.dyads.fit_record import FitRecord, fingerprint
from netreg.dyads.pairs import PairSet
from netreg.dyads.prior import Prior
from netreg.dyads.separation import Separation
from netreg.formula.saved_columns import FORMULA, NAMES, check_networks, other_data, with_table
from netreg.network.core import with_two_modes
from netreg.network.saved_networks import WARNINGS
from netreg.numerics.arrays import Array
from netreg.storage.container import Saved
from netreg.storage.keys import Conversion, Keys

_NAMED: dict[str, Callable[[Array, Array], Array]] = {
    "distance": distance,
    "equal": equal,
    "below": below,
    "above": above,
}
_RECORD = Keys(
    FitRecord,
    params="params",
    covariance="covariance",
    scale="scale",
    converged="converged",
    cov_type="cov_type",
    has_prior="has_prior",
    llf="llf",
    deviance="deviance",
    coefficients="coefficients",
    fingerprint="fingerprint",
    pool="pool",
    pairs_visited="pairs_visited",
    numerical_error="numerical_error",
    pooling="pooling",
    asked_pool="asked_pool",
    max_pairs="max_pairs",
    notes="notes",
)
_SEPARATION = Keys(Separation, values="limits", rounds="rounds")
_FAMILY = Keys(FamilySpec, name="name", link="link", two_parts="two_parts")
_PRECISION = Conversion(lambda m: m if isinstance(m, np.ndarray) else m.tocsr(), lambda m: m)
_PRIOR = Keys(Prior, mean="mean", precision=("precision", _PRECISION))
_RESPONSE = Keys(
    Response,
    source="source",
    target="target",
    values="values",
    directed="directed",
    attribute="attribute",
)
_SIDE = Keys(Side, numbers="numbers", levels="levels")
_PRODUCT = Keys(
    ProductTerm, column="slot", predictor="predictor", left=("left", _SIDE), right=("right", _SIDE)
)
_KERNEL = Keys(Kernel, name="name", variable="variable")
_DESIGN = Keys(
    GraphDesign,
    attributes="attributes",
    max_params="max_params",
    spec=("formula", FORMULA),
    names=("names", NAMES),
    response=("response", _RESPONSE),
    warnings=("doubts", WARNINGS),
)
_PAIRS = Keys(
    PairSet,
    rule="rule",
    groups="groups",
    listed="listed",
    unobserved="unobserved",
    by="by",
    sides="sides",
)
_FACTOR = Keys(AbsorbedFactor, name="name", role="role", levels="levels", codes="codes")
_EFFECTS = Keys(Effects, values="values", rounds="rounds", rank="rank")


def save(design: GraphDesign, spec: FamilySpec, prior: Prior | None, record: FitRecord) -> Saved:
    """Return the content of the file. What a fit does not have is left out."""
    optional = {
        "pairs": not design.pair_set.is_whole and _PAIRS.save(design.pair_set),
        "edges": dict(design.edges.items()),
        "absorbed": [_FACTOR.save(factor) for factor in design.absorbed],
        "effects": record.effects and _EFFECTS.save(record.effects),
        "checks": record.checks is not None and _save_checks(record.checks),
    }
    return {key: value for key, value in optional.items() if value} | {
        "setting": _DESIGN.save(design) | _save_layout(design.layout),
        "family": _FAMILY.save(spec),
        "prior": prior and _PRIOR.save(prior),
        "names": record.names,
        "terms": record.terms,
        "outcome": _RECORD.save(record) | _SEPARATION.save(record.separation),
    }


def restore(saved: Saved, version: int) -> tuple[GraphDesign, FamilySpec, Prior | None, FitRecord]:
    """Undo `save`, for a file of the given version."""
    design = _DESIGN.restore(saved["setting"], others={}, layout=None)
    sizes = {"n_nodes": len(design.names.nodes.labels), "directed": design.response.directed}
    pair_set = _PAIRS.restore(saved["pairs"], **sizes) if "pairs" in saved else PairSet(**sizes)
    design = replace(
        design,
        layout=_restore_layout(saved["setting"], design, pair_set),
        absorbed=tuple(map(_FACTOR.restore, saved.get("absorbed", ()))),
        edges=pd.DataFrame(saved.get("edges", {})),
    )
    part, separation = saved["outcome"], _SEPARATION.restore(saved["outcome"])
    named = {"names": saved["names"], "terms": saved["terms"]}
    if "effects" in saved:
        named["effects"] = _EFFECTS.restore(saved["effects"])
    if "checks" in saved:
        named["checks"] = pd.DataFrame(saved["checks"]).set_index("check")
    record = _RECORD.restore(part, separation=separation, **named)
    _check_pairs(design, record)
    if (len(record.coefficients), len(separation.values)) != design.layout.dummies.shape:
        raise ValueError("the estimates are not those of the formula")
    prior = saved["prior"] and _PRIOR.restore(saved["prior"])
    return design, _FAMILY.restore(saved["family"]), prior, record


def with_data(
    loaded: GraphDesign,
    record: FitRecord,
    data: Any,
    graphs: Mapping[str, Any],
    scope: Mapping[str, Any],
) -> GraphDesign:
    """Evaluate the terms of a loaded fit again, with the user's functions and columns."""
    others = {name: graph for name, graph in graphs.items() if name != loaded.name}
    again = replace(loaded, names=with_table(loaded.names, data), others=others).laid_out(scope)
    check_networks(again.names.given, {name: with_two_modes(g, name) for name, g in graphs.items()})
    old, new = loaded.layout.design, again.layout.design
    if old.variables.keys() != new.variables.keys() or not all(
        _same(new.variables[key], values) for key, values in old.variables.items()
    ):
        raise other_data("the attributes of the nodes")
    if not _same(fingerprint(new, loaded.response), record.fingerprint):
        raise other_data("a function or a network of the terms")
    return again


def _save_checks(table: pd.DataFrame) -> Saved:
    columns = table.reset_index().items()
    return {name: c.to_numpy() if c.dtype.kind in "bf" else c.tolist() for name, c in columns}


def _same(values: Array, saved: Array) -> bool:
    size = np.abs(saved).max(initial=0)
    return values.shape == saved.shape and np.allclose(values, saved, rtol=0, atol=1e-12 * size)


def _save_layout(layout: Layout) -> Saved:
    kernels = layout.design.kernels
    return {
        "variables": layout.design.variables,
        "kernels": [_KERNEL.save(kernel) | {"values": _values(kernel)} for kernel in kernels],
        "pieces": [
            _PRODUCT.save(product) | {"kernels": list(map(kernels.index, product.kernels))}
            for product in layout.design.products
        ],
        "cells": sparse.csr_array(layout.dummies),
        "offset": layout.offset,
    }


def _restore_layout(saved: Saved, owner: GraphDesign, pair_set: PairSet) -> Layout:
    """It has no blocks, so it serves predictions but no fit."""
    rows = Rows(pair_set)
    kernels = [_KERNEL.restore(part, function=_function(part, rows)) for part in saved["kernels"]]
    products = tuple(
        _PRODUCT.restore(part, kernels=tuple(kernels[k] for k in part["kernels"]))
        for part in saved["pieces"]
    )
    predictors = tuple(sorted({product.predictor for product in products}))
    design = PairDesign(products, saved["variables"], predictors, saved["cells"].shape[0], pair_set)
    _check_positions(design, owner.response)
    return Layout((), (), design, sparse.csc_array(saved["cells"]), saved["offset"])


def _values(kernel: Kernel) -> Any:
    if isinstance(kernel.function, DenseCovariate):
        return kernel.function.matrix
    if isinstance(kernel.function, ColumnCovariate):
        return kernel.function.values[:-1]
    names = {function: name for name, function in _NAMED.items()}
    return names.get(kernel.function) if kernel.support is None else kernel.support


def _function(saved: Saved, rows: Rows) -> Callable[[Array, Array], Array]:
    if (values := saved["values"]) is None:
        return AbsentKernel(saved["name"])
    if isinstance(values, str):
        return _NAMED[values]
    if sparse.issparse(values):
        return SparseCovariate(values)
    return ColumnCovariate(rows, values) if values.ndim == 1 else DenseCovariate(values)


def _check_pairs(design: GraphDesign, record: FitRecord) -> None:
    pair_set, n = design.pair_set, design.pair_set.n_nodes
    valid = [len(pair_set.groups) == n * pair_set.is_grouped, pair_set.n_pairs > 0]
    for codes in (pair_set.listed, pair_set.unobserved):
        valid.append(bool(np.all(np.diff(codes, prepend=-1, append=n * n) > 0)))
    for factor in design.absorbed:
        valid.append(len(factor.codes) == n and factor.codes.max() < len(factor.levels))
    n_levels = 0 if record.effects is None else len(record.effects.values)
    if not all(valid) or n_levels != sum(len(factor.levels) for factor in design.absorbed):
        raise ValueError("a pair or an absorbed level is out of range")


def _check_positions(design: PairDesign, response: Response) -> None:
    """Compiled loops trust these."""
    variables, n = design.variables, design.n_nodes
    ends = np.stack([response.source, response.target])
    valid = [np.all((ends >= 0) & (ends < n)), *(len(values) == n for values in variables.values())]
    for product in design.products:
        levels = [np.asarray(side.level(variables)) for side in (product.left, product.right)]
        valid.append(min(product.column, *(level.min() for level in levels)) >= 0)
        valid.append(product.column + sum(level.max() for level in levels) < design.n_columns)
    if not all(valid):
        raise ValueError("a node or a level is out of range")
