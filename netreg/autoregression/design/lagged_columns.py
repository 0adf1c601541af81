"""Which columns of a design carry the same variable: as it is, or lagged in some network."""

import ast
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from netreg.errors import some
from netreg.formula.covariates import Roles
from netreg.formula.encode import Columns
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import (
    called_name,
    display_name,
    parse_expression,
    sole_argument,
    unparse,
)
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class LaggedColumn:
    """A column of X that is V_1 V_2 ... times a variable, for the networks named."""

    variable: str
    column: int
    networks: tuple[str, ...] = ()


@dataclass(frozen=True)
class LaggedColumns:
    """The columns that carry each variable, and why some impacts are partial or absent."""

    found: tuple[LaggedColumn, ...]
    caveats: tuple[str, ...]


def find_lagged_columns(
    roles: Roles,
    columns: Columns,
    evaluator: Evaluator,
    networks: Collection[str],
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
    lagged, tangled = [], []
    for term in roles.covariates:
        name, trees = ":".join(map(display_name, term)), list(map(parse_expression, term))
        chain, base, innermost = _peeled(trees[0], networks)
        if not any(_has_lag(tree, networks) for tree in trees):
            for k in columns.terms[name]:
                found.append(LaggedColumn(columns.names[k], k))
                values[columns.names[k]] = columns.matrix[:, k]
        elif len(trees) == 1 and not _has_lag(base, networks):
            lagged.append((name, chain, base, innermost))
            continue
        else:
            tangled.append(name)
        uses[name] = set().union(*map(evaluator.variables, trees))
    for name, chain, base, innermost in lagged:
        for k, column in zip(columns.terms[name], evaluator.unlagged[innermost].T, strict=True):
            variable = next((v for v, known in values.items() if _same(known, column)), None)
            if variable is None:
                variable = display_name(unparse(base)) + columns.names[k].removeprefix(name)
                values[variable], uses[name] = column, evaluator.variables(base)
            found.append(LaggedColumn(variable, k, chain))
    return LaggedColumns(tuple(found), _caveats(uses, tangled))


def _peeled(tree: ast.expr, networks: Collection[str]) -> tuple[tuple[str, ...], ast.expr, str]:
    """Split A(B(x)) into (A, B), x and the text B(x)."""
    chain, innermost = [], ""
    while (name := called_name(tree)) in (*networks, "I") and (inner := sole_argument(tree)):
        if name != "I":
            chain.append(str(name))
            innermost = unparse(tree)
        elif not _has_lag(inner, networks):
            break
        tree = inner
    return tuple(chain), tree, innermost


def _has_lag(tree: ast.expr, networks: Collection[str]) -> bool:
    return any(called_name(node) in networks for node in ast.walk(tree))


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
