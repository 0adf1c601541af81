"""A fitted graph GLM, as a saved file holds it. A function of the user's is not kept."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from netreg.dyads.design.build import GraphDesign
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.pair_covariate import DenseCovariate, SparseCovariate
from netreg.dyads.design.product_terms import Kernel, PairDesign, ProductTerm, Side
from netreg.dyads.design.response import Response
from netreg.dyads.design.terms import distance, equal
from netreg.dyads.design.user_kernel import AbsentKernel
from netreg.dyads.families.table import FamilySpec
from netreg.dyads.fit_record import FitRecord, fingerprint
from netreg.dyads.prior import Prior
from netreg.dyads.separation import Separation
from netreg.formula.saved_columns import FORMULA, NAMES, check_networks, other_data, with_table
from netreg.network.saved_networks import WARNINGS
from netreg.numerics.arrays import Array
from netreg.storage.container import Saved
from netreg.storage.keys import Conversion, Keys

_NAMED: dict[str, Callable[[Array, Array], Array]] = {"distance": distance, "equal": equal}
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


def save(design: GraphDesign, spec: FamilySpec, prior: Prior | None, record: FitRecord) -> Saved:
    """Return the content of the file."""
    return {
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
    design = replace(design, layout=_restore_layout(saved["setting"], design))
    part, separation = saved["outcome"], _SEPARATION.restore(saved["outcome"])
    named = {"names": saved["names"], "terms": saved["terms"]}
    record = _RECORD.restore(part, separation=separation, **named)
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
    check_networks(again.names.given, graphs)
    old, new = loaded.layout.design, again.layout.design
    if old.variables.keys() != new.variables.keys() or not all(
        _same(new.variables[key], values) for key, values in old.variables.items()
    ):
        raise other_data("the attributes of the nodes")
    if not _same(fingerprint(new, loaded.response), record.fingerprint):
        raise other_data("a function or a network of the terms")
    return again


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


def _restore_layout(saved: Saved, owner: GraphDesign) -> Layout:
    """It has no blocks, so it serves predictions but no fit."""
    kernels = [_KERNEL.restore(part, function=_function(part)) for part in saved["kernels"]]
    products = tuple(
        _PRODUCT.restore(part, kernels=tuple(kernels[k] for k in part["kernels"]))
        for part in saved["pieces"]
    )
    sizes = (saved["cells"].shape[0], len(owner.names.nodes.labels), owner.response.directed)
    design = PairDesign(products, saved["variables"], tuple(range(len(owner.spec.parts))), *sizes)
    _check_positions(design, owner.response)
    return Layout((), (), design, sparse.csc_array(saved["cells"]), saved["offset"])


def _values(kernel: Kernel) -> Any:
    if isinstance(kernel.function, DenseCovariate):
        return kernel.function.matrix
    names = {function: name for name, function in _NAMED.items()}
    return names.get(kernel.function) if kernel.support is None else kernel.support


def _function(saved: Saved) -> Callable[[Array, Array], Array]:
    if (values := saved["values"]) is None:
        return AbsentKernel(saved["name"])
    if isinstance(values, str):
        return _NAMED[values]
    return SparseCovariate(values) if sparse.issparse(values) else DenseCovariate(values)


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
