"""A fitted graph GLM, as a saved file holds it. A function of the user's is not kept."""

from __future__ import annotations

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
from netreg.formula.parser import parse
from netreg.formula.saved_columns import (
    check_networks,
    other_data,
    restore_names,
    save_names,
    with_table,
)
from netreg.network.saved_networks import restore_warnings, save_warnings
from netreg.numerics.arrays import Array
from netreg.storage.container import Saved

_NAMED: dict[str, Callable[[Array, Array], Array]] = {"distance": distance, "equal": equal}


def save(
    graph_design: GraphDesign, family_spec: FamilySpec, prior: Prior | None, record: FitRecord
) -> Saved:
    """Return the content of the file."""
    return {
        "setting": _save_design(graph_design),
        "family": {
            "name": family_spec.name,
            "link": family_spec.link,
            "two_parts": family_spec.two_parts,
        },
        "prior": None if prior is None else _save_prior(prior),
        "names": record.names,
        "terms": record.terms,
        "outcome": {
            "params": record.params,
            "covariance": record.covariance,
            "scale": record.scale,
            "converged": record.converged,
            "cov_type": record.cov_type,
            "has_prior": record.has_prior,
            "llf": record.llf,
            "deviance": record.deviance,
            "coefficients": record.coefficients,
            "limits": record.separation.values,
            "rounds": record.separation.rounds,
            "fingerprint": record.fingerprint,
            "pool": record.pool,
            "pairs_visited": record.pairs_visited,
            "numerical_error": record.numerical_error,
            "pooling": record.pooling,
            "asked_pool": record.asked_pool,
            "max_pairs": record.max_pairs,
            "notes": record.notes,
        },
    }


def restore(saved: Saved, version: int) -> tuple[GraphDesign, FamilySpec, Prior | None, FitRecord]:
    """Undo `save`, for a file of the given version."""
    graph_design, part = _restore_design(saved["setting"]), saved["outcome"]
    record = FitRecord(
        names=saved["names"],
        terms=saved["terms"],
        params=part["params"],
        covariance=part["covariance"],
        scale=part["scale"],
        converged=part["converged"],
        cov_type=part["cov_type"],
        has_prior=part["has_prior"],
        llf=part["llf"],
        deviance=part["deviance"],
        coefficients=part["coefficients"],
        separation=Separation(values=part["limits"], rounds=part["rounds"]),
        fingerprint=part["fingerprint"],
        pool=part["pool"],
        pairs_visited=part["pairs_visited"],
        numerical_error=part["numerical_error"],
        pooling=part["pooling"],
        asked_pool=part["asked_pool"],
        max_pairs=part["max_pairs"],
        notes=part["notes"],
    )
    if (len(record.coefficients), len(part["limits"])) != graph_design.layout.dummies.shape:
        raise ValueError("the estimates are not those of the formula")
    part, prior = saved["family"], saved["prior"]
    family_spec = FamilySpec(name=part["name"], link=part["link"], two_parts=part["two_parts"])
    prior = None if prior is None else Prior(mean=prior["mean"], precision=prior["precision"])
    return graph_design, family_spec, prior, record


def with_data(
    loaded: GraphDesign,
    record: FitRecord,
    data: Any,
    graphs: Mapping[str, Any],
    scope: Mapping[str, Any],
) -> GraphDesign:
    """Evaluate the terms of a loaded fit again, with the user's functions and columns."""
    others = {name: graph for name, graph in graphs.items() if name != loaded.name}
    graph_design = replace(loaded, names=with_table(loaded.names, data), others=others).laid_out(
        scope
    )
    check_networks(graph_design.names.given, graphs)
    old, new = loaded.layout.design, graph_design.layout.design
    if old.variables.keys() != new.variables.keys() or not all(
        _same(new.variables[key], values) for key, values in old.variables.items()
    ):
        raise other_data("the attributes of the nodes")
    if not _same(fingerprint(new, loaded.response), record.fingerprint):
        raise other_data("a function or a network of the terms")
    return graph_design


def _same(values: Array, saved: Array) -> bool:
    size = np.abs(saved).max(initial=0)
    return values.shape == saved.shape and np.allclose(values, saved, rtol=0, atol=1e-12 * size)


def _save_prior(prior: Prior) -> Saved:
    dense = isinstance(prior.precision, np.ndarray)
    return {"mean": prior.mean, "precision": prior.precision if dense else prior.precision.tocsr()}


def _save_design(graph_design: GraphDesign) -> Saved:
    layout, ties, kernels = (
        graph_design.layout,
        graph_design.response,
        graph_design.layout.design.kernels,
    )
    return {
        "attributes": graph_design.attributes,
        "max_params": graph_design.max_params,
        "formula": str(graph_design.spec),
        "names": save_names(graph_design.names),
        "response": {
            "source": ties.source,
            "target": ties.target,
            "values": ties.values,
            "directed": ties.directed,
            "attribute": ties.attribute,
        },
        "variables": layout.design.variables,
        "kernels": [
            {"name": k.name, "variable": k.variable, "values": _values(k)} for k in kernels
        ],
        "pieces": [_save_product(product, kernels) for product in layout.design.products],
        "cells": sparse.csr_array(layout.dummies),
        "offset": layout.offset,
        "doubts": save_warnings(graph_design.warnings),
    }


def _restore_design(saved: Saved) -> GraphDesign:
    """The layout has no blocks, so it serves predictions but no fit."""
    spec, names, ties = parse(saved["formula"]), restore_names(saved["names"]), saved["response"]
    response = Response(*(ties[k] for k in ("source", "target", "values", "directed", "attribute")))
    kernels = [Kernel(k["name"], k["variable"], _function(k)) for k in saved["kernels"]]
    products = tuple(_restore_product(part, kernels) for part in saved["pieces"])
    sizes = (saved["cells"].shape[0], len(names.nodes.labels), response.directed)
    design = PairDesign(products, saved["variables"], tuple(range(len(spec.parts))), *sizes)
    _check_positions(design, response)
    layout = Layout((), (), design, sparse.csc_array(saved["cells"]), saved["offset"])
    rest = (saved["attributes"], saved["max_params"], restore_warnings(saved["doubts"]))
    return GraphDesign(spec, names, {}, response, layout, *rest)


def _save_product(product: ProductTerm, kernels: list[Kernel]) -> Saved:
    return {
        "slot": product.column,
        "predictor": product.predictor,
        "left": {"numbers": product.left.numbers, "levels": product.left.levels},
        "right": {"numbers": product.right.numbers, "levels": product.right.levels},
        "kernels": [kernels.index(kernel) for kernel in product.kernels],
    }


def _restore_product(saved: Saved, kernels: list[Kernel]) -> ProductTerm:
    left, right = (Side(saved[end]["numbers"], saved[end]["levels"]) for end in ("left", "right"))
    own = tuple(kernels[k] for k in saved["kernels"])
    return ProductTerm(left, right, own, column=saved["slot"], predictor=saved["predictor"])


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
