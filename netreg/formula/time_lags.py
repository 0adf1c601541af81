"""``lag(x)`` and ``lag(x, 2)`` in a panel: how far they step back, and which rows have them."""

import ast
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from netreg.errors import DataError, DataWarning, FormulaError, counted, some
from netreg.formula.expression import called_name, unparse
from netreg.formula.names import Namespace
from netreg.network.alignment import Aligned
from netreg.numerics.arrays import Array


def time_lag(tree: ast.AST, nodes: Aligned) -> tuple[ast.expr, int] | None:
    """Return x and k if the tree is ``lag(x, k)`` in a panel. A network may take that name."""
    if called_name(tree) != "lag" or nodes.panel is None or "lag" in nodes.networks:
        return None
    assert isinstance(tree, ast.Call)
    match [*tree.args, *(word.value for word in tree.keywords if word.arg == "k")]:
        case [argument] if not tree.keywords:
            return argument, 1
        case [argument, ast.Constant(int(steps))] if steps > 0 and len(tree.keywords) < 2:
            return argument, steps
    raise FormulaError(
        f"{unparse(tree)} takes one variable, and perhaps a number of periods, as in lag(x, 2). "
        "Write one term for each number."
    )


def steps_in(trees: Iterable[ast.AST], nodes: Aligned) -> set[int]:
    """Return each number of periods by which some expressions step back."""
    steps = set()
    for tree in trees:
        if (found := time_lag(tree, nodes)) is None:
            steps |= steps_in(ast.iter_child_nodes(tree), nodes)
        else:
            steps |= {found[1] + more for more in {0, *steps_in([found[0]], nodes)}}
    return steps


def earlier_rows(names: Namespace, steps: int) -> Array:
    """Return each row's node some periods earlier, as a row of the history, or -1."""
    if names.history is None:
        raise FormulaError("lag() belongs in the main formula. Make this lag a column of the data.")
    own, whole = names.nodes.panel, names.history.nodes.panel
    assert own is not None
    assert whole is not None
    return own.earlier(steps, whole)


def has_past(names: Namespace, steps: Collection[int]) -> Array:
    """Mark the rows whose node has a row in each of those earlier periods."""
    known = np.ones(len(names.nodes.labels), bool)
    for step in steps:
        known &= earlier_rows(names, step) >= 0
    return known


def periods_of(history: Namespace, rows: Array) -> Namespace:
    """Keep the periods in which some rows lie, with all of their nodes."""
    panel = history.nodes.panel
    assert panel is not None
    wanted = np.bincount(panel.period[rows], minlength=len(panel.periods)) > 0
    return replace(history.without(~wanted[panel.period]), history=history)


def skipped_periods(names: Namespace) -> list[DataWarning]:
    """Warn of periods that follow a gap in the whole panel, as Mondays follow a weekend."""
    if names.history is None or (panel := names.history.nodes.panel) is None:
        return []
    before = panel.before(1)
    after_gap = np.flatnonzero((panel.counts > 0) & ((before < 0) | (panel.counts[before] == 0)))
    if len(after_gap) < 2:
        return []
    text = (
        f"The periods are not evenly spaced. lag() steps back by the smallest distance between "
        f"two of them, and no row lies that far before {some(panel.periods[after_gap[1:]])}. If "
        f"each period of {panel.periods.name!r} is one step, number them 1, 2, 3 and so on."
    )
    return [DataWarning(text)]


def without_first_periods(names: Namespace, steps: Collection[int]) -> Namespace:
    """Leave the periods in which no row has its lags to serve as lags only."""
    if not steps:
        return names
    if not (known := has_past(replace(names, history=names), steps)).any():
        raise DataError(
            f"The formula steps back {counted(max(steps), 'period')}, and no node has rows that "
            "far apart. Add the earlier periods, or take shorter lags."
        )
    return periods_of(names, known)
