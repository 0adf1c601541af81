"""Missing values: an error that names them, a model without their nodes, or NaN in a response."""

import ast
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from netreg.errors import DataError, check_option, counted, some
from netreg.formula.evaluate import Evaluator
from netreg.formula.names import Namespace
from netreg.formula.transform_state import TransformState
from netreg.formula.values import Incomplete
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array

T = TypeVar("T")
MISSING = ("raise", "drop")
ADVICE = 'Fill them in, or pass missing="drop" to remove those nodes and their edges.'


def on_complete_nodes(
    evaluate: Callable[[Namespace], T],
    names: Namespace,
    missing: str,
    advice: str | Callable[[str], str] = ADVICE,
) -> tuple[T, Namespace, list[str]]:
    """Evaluate, under ``missing="drop"`` again and again until no value is missing.

    Return the result, the nodes that it is for, and the variables that cost nodes. The advice
    of an error may depend on the variable's name.
    """
    check_option("missing", missing, MISSING, DataError)
    causes: list[str] = []
    while True:  # each pass drops at least one node
        try:
            return evaluate(names), names, causes
        except Incomplete as gap:
            if gap.positions is not None:
                gap.rows = np.isin(names.positions, gap.positions)
            if missing == "raise" or gap.rows.all():
                text = advice if isinstance(advice, str) else advice(gap.name)
                raise _missing_error(gap, names, text) from None
            names = names.without(gap.rows)
            causes.append(gap.name)


def dropped_nodes(names: Namespace, causes: list[str]) -> str:
    """Begin the warning about the nodes that were dropped."""
    lost = counted(len(names.given.labels) - len(names.nodes.labels), names.nodes.unit)
    return f"Dropped {lost} with missing or infinite values in {', '.join(dict.fromkeys(causes))}"


def _missing_error(gap: Incomplete, names: Namespace, advice: str) -> DataError:
    rows = names.nodes.labels[gap.rows]
    return DataError(
        f"{gap.name} is missing or infinite in {counted(len(rows), 'row')}: {some(rows)}. "
        + ("That is every row; check how it is computed." if gap.rows.all() else advice)
    )


def responses_with_gaps(
    trees: list[ast.expr], names: Namespace, state: TransformState | None = None
) -> Array:
    """Evaluate where the variables are known, and leave NaN in the other rows of (n, p).

    An infinite or undefined value is an error. `state` is that of a fit.
    """
    variables = {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}
    variables |= {names.root(name) for name in variables}
    out = np.full((len(names.nodes.labels), len(trees)), np.nan)
    rows = np.arange(len(out))
    while len(rows):  # each pass leaves out at least one node
        evaluator = Evaluator(names, NetworkWeights(names.nodes.networks, "row"), state)
        try:
            out[rows] = np.column_stack([evaluator.numbers(tree, "response") for tree in trees])
            break
        except Incomplete as gap:
            bad = gap.infinite if gap.name in variables else gap.rows
            if bad is not None and bad.any():
                raise DataError(
                    f"In the response, {gap.name} is infinite or undefined at "
                    f"{counted(int(bad.sum()), 'node')}: {some(names.nodes.labels[bad])}. Correct "
                    "those values, or set them to NaN to count them as missing."
                ) from None
            names, rows = names.without(gap.rows), rows[~gap.rows]
    return out
