"""Responses that may be missing at some nodes."""

from __future__ import annotations

import ast

import numpy as np

from netreg.errors import DataError, counted, some
from netreg.formula.evaluate import Evaluator
from netreg.formula.names import Namespace
from netreg.formula.transform_state import Memory
from netreg.formula.values import Incomplete
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array


def responses_with_gaps(
    trees: list[ast.expr], names: Namespace, memory: Memory | None = None
) -> Array:
    """Evaluate where the variables are known, and leave NaN in the other rows of (n, p).

    An infinite or undefined value is an error. `memory` is that of a fit.
    """
    variables = {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}
    variables |= {names.root(name) for name in variables}
    out = np.full((len(names.nodes.labels), len(trees)), np.nan)
    rows = np.arange(len(out))
    while len(rows):  # each pass leaves out at least one node
        evaluator = Evaluator(names, NetworkWeights(names.nodes.networks, "row"), memory)
        try:
            out[rows] = np.column_stack([evaluator.numbers(tree, "response") for tree in trees])
            break
        except Incomplete as gap:
            bad = gap.infinite if gap.name in variables else gap.rows
            if bad is not None and bad.any():
                raise DataError(
                    f"In the response, {gap.name} is infinite or undefined at "
                    f"{counted(int(bad.sum()), 'node')}: {some(names.nodes.labels[bad])}. Correct "
                    "those values, or set them to NaN to have them predicted."
                ) from None
            names, rows = names.without(gap.rows), rows[~gap.rows]
    return out
