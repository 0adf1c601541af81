"""Missing values: an error that names them, or a model without their nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from netreg.errors import DataError, check_option, counted, some
from netreg.formula.names import Namespace
from netreg.formula.values import Incomplete

T = TypeVar("T")
MISSING = ("raise", "drop")
_ADVICE = 'Fill them in, or pass missing="drop" to remove those nodes and their edges.'


def on_complete_nodes(
    evaluate: Callable[[Namespace], T], names: Namespace, missing: str, advice: str = _ADVICE
) -> tuple[T, Namespace, list[str]]:
    """Evaluate, under ``missing="drop"`` again and again until no value is missing.

    Return the result, the nodes that it is for, and the variables that cost nodes.
    """
    check_option("missing", missing, MISSING, DataError)
    causes: list[str] = []
    while True:  # each pass drops at least one node
        try:
            return evaluate(names), names, causes
        except Incomplete as gap:
            if missing == "raise" or gap.rows.all():
                raise _missing_error(gap, names, advice) from None
            names = names.without(gap.rows)
            causes.append(gap.name)


def dropped_nodes(names: Namespace, causes: list[str]) -> str:
    """Begin the warning about the nodes that were dropped."""
    lost = counted(len(names.given.labels) - len(names.nodes.labels), "node")
    return f"Dropped {lost} with missing or infinite values in {', '.join(dict.fromkeys(causes))}"


def _missing_error(gap: Incomplete, names: Namespace, advice: str) -> DataError:
    rows = names.nodes.labels[gap.rows]
    return DataError(
        f"{gap.name} is missing or infinite in {counted(len(rows), 'row')}: {some(rows)}. "
        + ("That is every row; check how it is computed." if gap.rows.all() else advice)
    )
