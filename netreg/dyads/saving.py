"""The data and the terms of a graph GLM, as a saved file holds them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from netreg.dyads.design.build import Setting
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.pair_covariate import DenseCovariate, SparseCovariate
from netreg.dyads.design.product_terms import Kernel, PairDesign, Piece, Side, take
from netreg.dyads.design.response import Response
from netreg.dyads.design.terms import distance, equal
from netreg.dyads.design.user_kernel import AbsentKernel
from netreg.formula.parser import parse
from netreg.formula.saved_columns import record_names, restore_names
from netreg.network.saved_networks import pick, record_doubts, restore_doubts
from netreg.numerics.arrays import Array
from netreg.storage.container import Record

_NAMED: dict[str, Callable[[Array, Array], Array]] = {"distance": distance, "equal": equal}


def record_setting(setting: Setting) -> Record:
    """Keep what gives each pair its predictor. A function of the user's is not kept."""
    layout, design = setting.layout, setting.layout.design
    kernels = design.kernels
    pieces = [
        pick(piece, ("slot", "predictor"))
        | {end: pick(getattr(piece, end), ("numbers", "levels")) for end in ("left", "right")}
        | {"kernels": [kernels.index(kernel) for kernel in piece.kernels]}
        for piece in design.pieces
    ]
    return pick(setting, ("attributes", "max_params")) | {
        "formula": str(setting.spec),
        "names": record_names(setting.names),
        "response": pick(setting.response, ("source", "target", "values", "directed", "attribute")),
        "variables": design.variables,
        "kernels": [pick(k, ("name", "variable")) | {"values": _values(k)} for k in kernels],
        "pieces": pieces,
        "cells": sparse.csr_array(layout.cells),
        "offset": layout.offset,
        "doubts": record_doubts(setting.doubts),
    }


def restore_setting(record: Record) -> Setting:
    """Undo `record_setting`. The layout has no blocks, so it serves predictions but no fit."""
    spec, names = parse(record["formula"]), restore_names(record["names"])
    kernels = [Kernel(k["name"], k["variable"], _function(k)) for k in record["kernels"]]
    pieces = tuple(
        Piece(
            Side(**piece["left"]),
            Side(**piece["right"]),
            tuple(kernels[k] for k in piece["kernels"]),
            piece["slot"],
            piece["predictor"],
        )
        for piece in record["pieces"]
    )
    response, cells = Response(**record["response"]), sparse.csc_array(record["cells"])
    sizes = (cells.shape[0], len(names.nodes.labels), response.directed)
    design = PairDesign(pieces, record["variables"], tuple(range(len(spec.parts))), *sizes)
    _check_positions(design, response)
    layout = Layout((), (), design, cells, record["offset"])
    rest = (record["attributes"], record["max_params"], restore_doubts(record["doubts"]))
    return Setting(spec, names, {}, response, layout, *rest)


def fingerprint(design: PairDesign, ties: Response) -> Array:
    """Return the kernels' values on some evenly spaced ties, shape (kernels, m)."""
    chosen = slice(None, None, 1 + len(ties.source) // 200)
    left, right = (take(design.variables, end[chosen]) for end in (ties.source, ties.target))
    return np.array([kernel(left, right) for kernel in design.kernels], np.float64)


def _values(kernel: Kernel) -> Any:
    if isinstance(kernel.function, DenseCovariate):
        return kernel.function.matrix
    names = {function: name for name, function in _NAMED.items()}
    return names.get(kernel.function) if kernel.support is None else kernel.support


def _function(record: Record) -> Callable[[Array, Array], Array]:
    if (values := record["values"]) is None:
        return AbsentKernel(record["name"])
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
