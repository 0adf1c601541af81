"""Which pairs count: the arguments pairs= and unobserved=, and what the graph itself declares."""

import ast
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.response import Response
from netreg.dyads.pairs import PairSet, read_pairs
from netreg.errors import DataError, DataWarning, FormulaError, NetworkError, counted
from netreg.formula.columns import as_given
from netreg.formula.encode import check_labels
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, parse_expression, sole_argument, unparse
from netreg.formula.internals import unwrapped
from netreg.formula.names import Namespace
from netreg.network.core import Network
from netreg.network.edge_table import is_edge_table
from netreg.network.edge_values import listed_ends
from netreg.network.modes import MODE_ATTRIBUTES
from netreg.network.ties import Ties, edge_names
from netreg.numerics.arrays import Array

AS_FACTOR = ("C", "factor", "as.factor")
_DECLARED = ("first mode", "second mode")


@dataclass(frozen=True)
class Choice:
    """What the user asks for.

    Attributes
    ----------
    rule : {"all", "between", "within", "listed"}, or empty to go by the graph
    by : str
        The expression that groups the nodes.
    unobserved : (source, target)
        As positions among the data's rows.
    """

    rule: str
    by: str
    unobserved: tuple[Array, Array]


def read_rule(pairs: Any) -> tuple[str, str]:
    """Split ``"between(mode)"`` into the rule and its expression."""
    if pairs is None:
        return "", ""
    if isinstance(pairs, str):
        if pairs.strip() in ("all", "listed"):
            return pairs.strip(), ""
        try:
            tree = parse_expression(pairs)
        except (SyntaxError, FormulaError):
            tree = ast.Constant(None)
        rule, inside = called_name(tree), sole_argument(tree)
        if rule in ("between", "within") and inside and not isinstance(inside, ast.Constant):
            return str(rule), unparse(inside)
    shown = repr(pairs) if isinstance(pairs, str) else f"a {type(pairs).__name__}"
    raise FormulaError(
        f'pairs= is {shown}, but takes "all", "listed", or a rule with a variable of the nodes, as '
        'in "between(mode)" or "within(school)". To count the pairs of a table, pass that table as '
        'the network, with pairs="listed".'
    )


def read_unobserved(unobserved: Any, labels: pd.Index) -> tuple[Array, Array]:
    """Return the positions of the pairs to leave out."""
    if isinstance(unobserved, str) or not (unobserved is None or hasattr(unobserved, "__len__")):
        raise NetworkError(
            "unobserved= takes a table with the columns source and target, or a list of pairs."
        )
    return read_pairs([] if unobserved is None else unobserved, labels, loops=True)


def factor_of(tree: ast.expr, evaluate: Callable[[ast.expr], Any]) -> tuple[Array, pd.Index]:
    """Number the values of any variable, which may be as many as the nodes."""
    inside = sole_argument(tree) if called_name(tree) in AS_FACTOR else None
    value = unwrapped(evaluate(tree if inside is None else inside))
    if isinstance(value, dict) or np.ndim(value) != 1:
        raise DataError(f"{unparse(tree)} must be one column, with a level for each node.")
    check_labels(value, unparse(tree))
    codes, levels = pd.factorize(pd.Series(as_given(value)), sort=True)
    return codes, pd.Index(np.asarray(levels) if levels.dtype == "category" else levels)


def choose_pairs(
    choice: Choice,
    names: Namespace,
    response: Response,
    evaluator: Evaluator,
    variables: Collection[str],
) -> tuple[PairSet, list[DataWarning]]:
    """Return the pairs that follow the rule and are not masked, in the response's direction.

    `variables` are the names in the formula's terms.
    """
    (network,) = names.nodes.networks.values()
    ties, warnings = network._ties, list[DataWarning]()
    pair_set = PairSet(network.n_nodes, response.directed)
    if choice.rule == "listed":
        pair_set = replace(pair_set, rule="listed", listed=listed_rows(ties, pair_set)[0])
        warnings += _loop_warnings(ties)
    elif choice.by:
        pair_set = grouped(pair_set, choice.rule, choice.by, evaluator)
    elif not choice.rule and ties.modes is not None:
        warnings = _mode_warnings(ties.modes, variables)
        if not warnings:
            groups = ties.modes.astype(np.intp)
            pair_set = replace(pair_set, rule="between", groups=groups, sides=_DECLARED)
    if (
        pair_set.sides
        and ties.modes is not None
        and np.array_equal(ties.modes, 1 - pair_set.groups)
    ):
        pair_set = _turned(pair_set)
    return pair_set.without(*ties.unobserved) if ties.unobserved else pair_set, warnings


def without_unobserved(pair_set: PairSet, choice: Choice, names: Namespace) -> PairSet:
    """Leave out the pairs that the user has named."""
    if not len(choice.unobserved[0]):
        return pair_set
    place = np.full(len(names.given.labels), -1)
    place[names.positions] = np.arange(pair_set.n_nodes)
    source, target = place[np.array(choice.unobserved)]
    known = (source >= 0) & (target >= 0) & (source != target)
    return pair_set.without(source[known], target[known])


def grouped(pair_set: PairSet, rule: str, by: str, evaluator: Evaluator) -> PairSet:
    """Keep the pairs between, or within, the levels of a variable."""
    groups, levels = factor_of(parse_expression(by), evaluator.per_node)
    sides = tuple(map(str, levels)) if rule == "between" and len(levels) == 2 else ()
    pair_set = replace(pair_set, rule=rule, groups=groups, by=by, sides=sides)
    if not pair_set.n_pairs:
        fact = "all nodes have the same" if rule == "between" else "no two nodes share a"
        raise DataError(f'pairs="{rule}({by})" leaves no pair, since {fact} value of {by}.')
    return pair_set


def with_sides(pair_set: PairSet, response: Response) -> tuple[PairSet, Response]:
    """If directed ties all run from one of two modes to the other, count each pair once."""
    if not (pair_set.sides and pair_set.directed):
        return pair_set, response
    senders = pair_set.groups[response.source]
    if senders.min() != senders.max():
        return replace(pair_set, sides=()), response
    pair_set = _turned(pair_set) if senders[0] else pair_set
    source, target = np.divmod(pair_set.unobserved, pair_set.n_nodes)
    sent = pair_set.groups[source] == 0
    once = replace(pair_set, directed=False, unobserved=pair_set.unobserved[:0])
    ends = (
        np.minimum(response.source, response.target),
        np.maximum(response.source, response.target),
    )
    response = Response(*ends, response.values, False, response.attribute)
    return once.without(source[sent], target[sent]), response


def counted_ties(
    response: Response, pair_set: PairSet, labels: pd.Index, known: PairSet | None = None
) -> tuple[Response, list[DataWarning]]:
    """Keep the ties of the pairs that count, and warn of those that the groups rule out.

    The ties are `known` to lie in some set already.
    """
    if pair_set.is_whole or pair_set is known:
        return response, []
    source, target, warnings = response.source, response.target, []
    if (outside := ~pair_set.follows_rule(source, target)).any():
        warnings.append(
            DataWarning(
                f'pairs="{pair_set.rule}({pair_set.by})" leaves out '
                f"{counted(int(outside.sum()), 'tie')} of {len(source):,}, such as "
                f"{', '.join(edge_names(source[outside], target[outside], labels))}. If that is "
                f"not meant, check {pair_set.by}."
            )
        )
    kept = pair_set.contains(source, target)
    if not kept.any():
        raise DataError("There is no tie among the pairs that count. Check pairs= and unobserved=.")
    ties = replace(response, source=source[kept], target=target[kept], values=response.values[kept])
    return ties, warnings


def check_lists_pairs(graph: Any, name: str) -> None:
    """Refuse a matrix, whose zeros would not be listed."""
    is_table = isinstance(graph, pd.DataFrame) and is_edge_table(graph)
    is_matrix = isinstance(graph, Network) and graph._ties.unstated == "matrix"
    if is_matrix or (getattr(graph, "ndim", 0) == 2 and not is_table):
        raise NetworkError(
            f'pairs="listed" takes the rows of a table with source and target, and {name} '
            "has none. For a matrix, leave out pairs=, and mask the entries that were not observed."
        )


def listed_rows(ties: Ties, pair_set: PairSet) -> tuple[Array, Array, Array]:
    """Return the codes of an edge table's pairs, in order, and two rows that list each.

    The two differ where an undirected pair is listed in both directions.
    """
    if ties.listed is None:
        matrix = ties.adjacency.tocoo()
        source, target = matrix.row, matrix.col
    else:
        source, target = listed_ends(ties)
    rows = np.flatnonzero((source != target) & (source >= 0) & (target >= 0))
    keys = 2 * pair_set.codes(source[rows], target[rows]) + (source > target)[rows]
    order = np.argsort(keys)
    keys, rows = keys[order], rows[order]
    again = rows[1:][keys[1:] == keys[:-1]]
    if len(again) or (ties.listed is None and ties.repeated):
        shown = edge_names(source[again], target[again], ties.nodes) or ties.repeated
        raise NetworkError(
            f'pairs="listed" needs one row for each pair, but some have several, such as '
            f"{', '.join(dict.fromkeys(shown))}. Aggregate them with groupby, or keep one period."
        )
    first = np.flatnonzero(np.diff(keys >> 1, prepend=-1))
    return keys[first] >> 1, rows[first], rows[np.append(first[1:], len(rows)) - 1]


def describe_pairs(pair_set: PairSet) -> list[str]:
    """Say which pairs count, unless all do."""
    lines = {
        "all": ["all"],
        "listed": ["the rows of the edge table"],
        "within": [f"within the levels of {pair_set.by}"],
        "between": [f"between the levels of {pair_set.by}" if pair_set.by else "between two modes"],
    }[pair_set.rule]
    if pair_set.sides:
        sizes = np.bincount(pair_set.groups)
        roles = zip(("senders", "receivers"), pair_set.sides, sizes, strict=True)
        lines.append("; ".join(f"{role}: {side}, {counted(n, 'node')}" for role, side, n in roles))
    if len(pair_set.unobserved):
        lines.append(f"{len(pair_set.unobserved):,} unobserved, and left out")
    return [] if pair_set.is_whole else lines


def _turned(pair_set: PairSet) -> PairSet:
    return replace(pair_set, groups=1 - pair_set.groups, sides=pair_set.sides[::-1])


def _loop_warnings(ties: Ties) -> list[DataWarning]:
    loops = 0 if ties.listed is None else int(np.sum(ties.listed.source == ties.listed.target))
    if not (loops := max(loops, ties.n_self_loops)):
        return []
    text = f"{counted(loops, 'row')} with the same source and target, such as a country's trade"
    return [DataWarning(f"The fit leaves out {text} with itself. A pair is two different nodes.")]


def _mode_warnings(modes: Array, variables: Collection[str]) -> list[DataWarning]:
    """Explain why a graph that declares two modes is fitted on all pairs after all."""
    if modes.min() < 0:
        cause, name = f"{counted(int(np.sum(modes < 0)), 'node')} without a mode", "mode"
    elif named := [name for name in MODE_ATTRIBUTES if name in variables]:
        cause, name = f"{named[0]} in a term", named[0]
    else:
        return []
    return [
        DataWarning(
            f"The graph declares two modes, but with {cause} all pairs count, even those inside a "
            f'mode. Pass pairs="between({name})", or pairs="all" if that is meant.'
        )
    ]
