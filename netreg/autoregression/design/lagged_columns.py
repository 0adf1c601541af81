"""Which columns of a design carry the same variable: as it is, or lagged in some network."""

import ast
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.errors import DataError, some
from netreg.formula import encode
from netreg.formula.covariates import Roles, has_lag
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import (
    called_name,
    display_name,
    parse_expression,
    sole_argument,
    unparse,
)
from netreg.formula.time_lags import steps_in, time_lag
from netreg.network.alignment import Aligned
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class LaggedColumn:
    """A column of X that is V_1 V_2 ... times a variable, for the networks named.

    In a panel it is `delayed` if the variable is that of an earlier period.
    """

    variable: str
    column: int
    networks: tuple[str, ...] = ()
    delayed: bool = False


@dataclass(frozen=True)
class LaggedColumns:
    """The columns that carry each variable, and why some impacts are partial or absent."""

    found: tuple[LaggedColumn, ...]
    caveats: tuple[str, ...]


def find_lagged_columns(
    roles: Roles,
    columns: Columns,
    evaluator: Evaluator,
    nodes: Aligned,
    elsewhere: Mapping[str, Collection[str]],
) -> LaggedColumns:
    """Pair each lagged column with the one that it lags.

    They are paired by their values, since ``z`` and ``C(z)`` or ``x:z`` and ``I(x * z)`` are the
    same thing. `elsewhere` gives the variables of other parts of the model, by their names.
    """
    found: list[LaggedColumn] = []
    values: dict[str, Array] = {}
    uses = dict(elsewhere) | {
        f"offset({unparse(tree)})": evaluator.variables(tree) for tree in roles.offsets
    }
    lagged, tangled, networks = [], [], [*nodes.networks, *["lag"] * bool(nodes.panel)]
    for term in roles.covariates:
        name, trees = ":".join(map(display_name, term)), list(map(parse_expression, term))
        chain, base, innermost = _peeled(trees[0], nodes, networks)
        if not any(has_lag(tree, networks) for tree in trees):
            for k in columns.terms[name]:
                found.append(LaggedColumn(columns.names[k], k))
                values[columns.names[k]] = columns.matrix[:, k]
        elif len(trees) == 1 and not has_lag(base, networks):
            lagged.append((bool(steps_in(trees, nodes)), name, chain, base, innermost))
            continue
        else:
            tangled.append(name)
        uses[name] = set().union(*map(evaluator.variables, trees))
    for delayed, name, chain, base, innermost in sorted(lagged, key=lambda entry: entry[0]):
        if delayed:
            unlagged = _in_this_period(base, evaluator, columns, name)
        else:
            # Beside an intercept, a basis that sums to one has lost its first column.
            unlagged = list(evaluator.unlagged[innermost].T)[-len(columns.terms[name]) :]
        for k, column in zip(columns.terms[name], unlagged, strict=True):
            variable = next((v for v, known in values.items() if _same(known, column)), None)
            if variable is None:
                variable = display_name(unparse(base)) + columns.names[k].removeprefix(name)
                if variable not in values:
                    values[variable], uses[name] = column, evaluator.variables(base)
            found.append(LaggedColumn(variable, k, chain, delayed))
    return LaggedColumns(tuple(found), _caveats(uses, tangled))


def _in_this_period(
    base: ast.expr, evaluator: Evaluator, columns: Columns, term: str
) -> list[Array]:
    """Return the variable behind each column of a lag in time. One that is not known is NaN."""
    found = {}
    with suppress(DataError):  # the lags do not need the last period's values
        value = evaluator.factor(base, f"beside {term}")
        if encode.is_categorical(value):
            value = encode.contrast_columns(value, unparse(base))
        is_table = isinstance(value, pd.DataFrame)
        found = {f"[{c}]": value[c] for c in value} if is_table else {"": value}
    unknown = np.full(len(columns.matrix), np.nan)
    levels = (columns.names[k].removeprefix(term) for k in columns.terms[term])
    return [np.asarray(found.get(level, unknown)) for level in levels]


def _peeled(
    tree: ast.expr, nodes: Aligned, lags: Collection[str]
) -> tuple[tuple[str, ...], ast.expr, str]:
    """Split A(B(x)) into (A, B), x and the text B(x). Steps back in time are passed over."""
    chain, innermost = [], ""
    while True:
        name, inner = called_name(tree), sole_argument(tree)
        if (found := time_lag(tree, nodes)) is not None:
            inner = found[0]
        elif inner is not None and name in nodes.networks:
            chain.append(str(name))
            innermost = unparse(tree)
        elif inner is None or name != "I" or not has_lag(inner, lags):
            return tuple(chain), tree, innermost
        tree = inner


def _same(a: Array, b: Array) -> bool:
    return all(np.allclose(a[:n], b[:n], rtol=1e-13, atol=0) for n in (100, len(a)))


def _caveats(uses: Mapping[str, Collection[str]], tangled: list[str]) -> tuple[str, ...]:
    terms = defaultdict(list)
    for term, variables in uses.items():
        for variable in sorted(variables):
            terms[variable].append(term)
    caveats = [
        f"{variable} enters the model through {some(listed)}. Each impact holds the other terms "
        f"fixed, so none is the whole effect of {variable}."
        for variable, listed in terms.items()
        if len(listed) > 1
    ]
    if tangled:
        caveats.append(f"A product or a function of a lag has no impacts: {some(tangled)}.")
    return tuple(caveats)
