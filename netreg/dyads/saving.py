"""A fitted graph GLM, as a saved file holds it. A function of the user's is not kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from netreg.dyads.design.build import Setting
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.pair_covariate import DenseCovariate, SparseCovariate
from netreg.dyads.design.product_terms import Kernel, PairDesign, Piece, Side
from netreg.dyads.design.response import Response
from netreg.dyads.design.terms import distance, equal
from netreg.dyads.design.user_kernel import AbsentKernel
from netreg.dyads.families.table import Family
from netreg.dyads.fit_record import Outcome, fingerprint
from netreg.dyads.prior import Prior
from netreg.formula.parser import parse
from netreg.formula.saved_columns import (
    check_networks,
    other_data,
    restore_names,
    save_names,
    with_table,
)
from netreg.network.saved_networks import restore_doubts, save_doubts
from netreg.numerics.arrays import Array
from netreg.storage.container import Saved

_NAMED: dict[str, Callable[[Array, Array], Array]] = {"distance": distance, "equal": equal}


def save(setting: Setting, family: Family, prior: Prior | None, outcome: Outcome) -> Saved:
    """Return the content of the file."""
    return {
        "setting": _save_setting(setting),
        "family": {"name": family.name, "link": family.link, "two_parts": family.two_parts},
        "prior": None if prior is None else _save_prior(prior),
        "names": outcome.names,
        "terms": outcome.terms,
        "outcome": {
            "params": outcome.params,
            "covariance": outcome.covariance,
            "scale": outcome.scale,
            "converged": outcome.converged,
            "cov_type": outcome.cov_type,
            "has_prior": outcome.has_prior,
            "llf": outcome.llf,
            "deviance": outcome.deviance,
            "coefficients": outcome.coefficients,
            "limits": outcome.limits,
            "rounds": outcome.rounds,
            "fingerprint": outcome.fingerprint,
            "pool": outcome.pool,
            "pairs_visited": outcome.pairs_visited,
            "numerical_error": outcome.numerical_error,
            "pooling": outcome.pooling,
            "asked_pool": outcome.asked_pool,
            "max_pairs": outcome.max_pairs,
            "notes": outcome.notes,
        },
    }


def restore(saved: Saved, version: int) -> tuple[Setting, Family, Prior | None, Outcome]:
    """Undo `save`, for a file of the given version."""
    setting, part = _restore_setting(saved["setting"]), saved["outcome"]
    outcome = Outcome(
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
        limits=part["limits"],
        rounds=part["rounds"],
        fingerprint=part["fingerprint"],
        pool=part["pool"],
        pairs_visited=part["pairs_visited"],
        numerical_error=part["numerical_error"],
        pooling=part["pooling"],
        asked_pool=part["asked_pool"],
        max_pairs=part["max_pairs"],
        notes=part["notes"],
    )
    if (len(outcome.coefficients), len(outcome.limits)) != setting.layout.cells.shape:
        raise ValueError("the estimates are not those of the formula")
    part, prior = saved["family"], saved["prior"]
    family = Family(name=part["name"], link=part["link"], two_parts=part["two_parts"])
    prior = None if prior is None else Prior(mean=prior["mean"], precision=prior["precision"])
    return setting, family, prior, outcome


def with_data(
    loaded: Setting,
    outcome: Outcome,
    data: Any,
    graphs: Mapping[str, Any],
    scope: Mapping[str, Any],
) -> Setting:
    """Evaluate the terms of a loaded fit again, with the user's functions and columns."""
    others = {name: graph for name, graph in graphs.items() if name != loaded.name}
    setting = replace(loaded, names=with_table(loaded.names, data), others=others).laid_out(scope)
    check_networks(setting.names.given, graphs)
    old, new = loaded.layout.design, setting.layout.design
    if old.variables.keys() != new.variables.keys() or not all(
        _same(new.variables[key], values) for key, values in old.variables.items()
    ):
        raise other_data("the attributes of the nodes")
    if not _same(fingerprint(new, loaded.response), outcome.fingerprint):
        raise other_data("a function or a network of the terms")
    return setting


def _same(values: Array, saved: Array) -> bool:
    size = np.abs(saved).max(initial=0)
    return values.shape == saved.shape and np.allclose(values, saved, rtol=0, atol=1e-12 * size)


def _save_prior(prior: Prior) -> Saved:
    dense = isinstance(prior.precision, np.ndarray)
    return {"mean": prior.mean, "precision": prior.precision if dense else prior.precision.tocsr()}


def _save_setting(setting: Setting) -> Saved:
    layout, ties, kernels = setting.layout, setting.response, setting.layout.design.kernels
    return {
        "attributes": setting.attributes,
        "max_params": setting.max_params,
        "formula": str(setting.spec),
        "names": save_names(setting.names),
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
        "pieces": [_save_piece(piece, kernels) for piece in layout.design.pieces],
        "cells": sparse.csr_array(layout.cells),
        "offset": layout.offset,
        "doubts": save_doubts(setting.doubts),
    }


def _restore_setting(saved: Saved) -> Setting:
    """The layout has no blocks, so it serves predictions but no fit."""
    spec, names, ties = parse(saved["formula"]), restore_names(saved["names"]), saved["response"]
    response = Response(*(ties[k] for k in ("source", "target", "values", "directed", "attribute")))
    kernels = [Kernel(k["name"], k["variable"], _function(k)) for k in saved["kernels"]]
    pieces = tuple(_restore_piece(part, kernels) for part in saved["pieces"])
    sizes = (saved["cells"].shape[0], len(names.nodes.labels), response.directed)
    design = PairDesign(pieces, saved["variables"], tuple(range(len(spec.parts))), *sizes)
    _check_positions(design, response)
    layout = Layout((), (), design, sparse.csc_array(saved["cells"]), saved["offset"])
    rest = (saved["attributes"], saved["max_params"], restore_doubts(saved["doubts"]))
    return Setting(spec, names, {}, response, layout, *rest)


def _save_piece(piece: Piece, kernels: list[Kernel]) -> Saved:
    return {
        "slot": piece.slot,
        "predictor": piece.predictor,
        "left": {"numbers": piece.left.numbers, "levels": piece.left.levels},
        "right": {"numbers": piece.right.numbers, "levels": piece.right.levels},
        "kernels": [kernels.index(kernel) for kernel in piece.kernels],
    }


def _restore_piece(saved: Saved, kernels: list[Kernel]) -> Piece:
    left, right = (Side(saved[end]["numbers"], saved[end]["levels"]) for end in ("left", "right"))
    own = tuple(kernels[k] for k in saved["kernels"])
    return Piece(left, right, own, slot=saved["slot"], predictor=saved["predictor"])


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
    for piece in design.pieces:
        levels = [np.asarray(side.level(variables)) for side in (piece.left, piece.right)]
        valid.append(min(piece.slot, *(level.min() for level in levels)) >= 0)
        valid.append(piece.slot + sum(level.max() for level in levels) < design.n_slots)
    if not all(valid):
        raise ValueError("a node or a level is out of range")
