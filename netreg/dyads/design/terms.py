"""The terms of a graph GLM, one function each."""

from __future__ import annotations

import ast
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.advice import not_a_term
from netreg.dyads.design.context import Context
from netreg.dyads.design.edge_columns import ColumnCovariate
from netreg.dyads.design.pair_choice import AS_FACTOR
from netreg.dyads.design.pair_covariate import check_symmetric, pair_covariate, reversal_warnings
from netreg.dyads.design.product_terms import PLAIN, Kernel, ProductTerm, Side, distance, ordered
from netreg.dyads.design.user_kernel import UserKernel
from netreg.dyads.pairs import GROUPS
from netreg.errors import FormulaError
from netreg.files.paths import as_path, is_path
from netreg.formula.columns import as_given
from netreg.formula.encode import Levels
from netreg.formula.expression import called_name, unparse
from netreg.formula.internals import unwrapped
from netreg.network.ties import ROUNDING
from netreg.numerics.arrays import Array

FEW_VALUES = 4
"""A number with no more distinct values than this defines classes, as a factor does."""


@dataclass(frozen=True, eq=False)
class TermFactor:
    """One factor of an interaction, in R's sense, which includes a term that stands alone.

    Attributes
    ----------
    key : str
        A name that does not depend on the spelling.
    summed : tuple of str
        The key of what the levels' columns add up to, unless that is a constant.
    """

    name: str
    key: str
    levels: Levels | None = None
    summed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Term:
    """An evaluated term: one column, or a dummy for each combination of levels.

    Attributes
    ----------
    nonnegative : bool
        Whether the columns are known to be zero or more, and zero on whole classes of pairs.
    """

    factors: tuple[TermFactor, ...]
    products: tuple[ProductTerm, ...]
    nonnegative: bool = True

    @property
    def n_dummies(self) -> int:
        return math.prod(len(f.levels.labels) for f in self.factors if f.levels)

    def times(self, other: Term) -> Term:
        """Return the interaction, in which the earlier factor's levels vary fastest."""
        products = tuple(a.times(b, self.n_dummies) for a in self.products for b in other.products)
        return Term(self.factors + other.factors, products, self.nonnegative and other.nonnegative)


INTERCEPT = Term((), (ProductTerm(),))
MUTUAL_TERM = Term((TermFactor("mutual", "mutual"),), (ProductTerm(),))


def is_mutual_term(tree: ast.expr) -> bool:
    """Say whether a factor of a term is mutual, or mutual()."""
    return unparse(tree) in ("mutual", "mutual()")


def read_term(tree: ast.expr, context: Context) -> list[Term]:
    """Evaluate a call such as node(x, '+'). A variable of several columns gives a term for each."""
    if is_mutual_term(tree):
        return [mutual(context)]
    if not isinstance(tree, ast.Call) or called_name(tree) not in TERMS:
        raise not_a_term(tree, TERMS)
    function, name = TERMS[str(called_name(tree))], unparse(tree)
    signature = inspect.signature(function)
    try:
        named: Any = {word.arg: word.value for word in tree.keywords}
        bound = signature.bind(context, name, *tree.args, **named)
    except TypeError:
        usage = str(function.__doc__).partition(":")[0]
        raise FormulaError(f"{name} has the wrong arguments. Write {usage}.") from None
    return function(*bound.args)


def node(context: Context, name: str, x: ast.expr, h: ast.expr) -> list[Term]:
    """node(x, h), with h one of '+', '*', 'absdiff' or a function: h(x_i, x_j)."""
    kernel = _option(context, name, h, ("+", "*", "absdiff"), functions=True)
    if callable(kernel):
        return [_called(context, name, x, kernel)]
    if context.is_factor(x):
        raise FormulaError(
            f"{name} needs numbers, but {unparse(x)} is text or a factor. Write "
            f"node.factor({unparse(x)}, '+') or node.match({unparse(x)})."
        )
    if kernel == "absdiff":
        return [
            _kernel_term(name + end, Kernel(name + end, key, distance))
            for end, key in context.numbers(x).items()
        ]
    return _numeric(context, name, x, _added if kernel == "+" else _multiplied)


def node_factor(context: Context, name: str, z: ast.expr, h: ast.expr) -> list[Term]:
    """node.factor(z, h), with h '+' or '*': for each level k, h(z_i == k, z_j == k)."""
    if _option(context, name, h, ("+", "*")) == "+":
        return _factor(context, name, z, _added)
    variable, levels = context.levels(z)
    same = _equality(z, variable)
    product = ProductTerm(left=Side(levels=((variable, 1),)), kernels=(same,))
    return [Term((TermFactor(name, name, levels, summed=(same.name,)),), (product,))]


def node_match(context: Context, name: str, z: ast.expr) -> list[Term]:
    """node.match(z): z_i == z_j."""
    same = _equality(z, context.levels(z, any_level=True)[0])
    return [Term((TermFactor(name, same.name),), (ProductTerm(kernels=(same,)),))]


def node_mix(context: Context, name: str, z: ast.expr) -> list[Term]:
    """node.mix(z): for each two levels, whether they are those of the pair's ends."""
    key, levels = context.levels(z)
    names, own = levels.labels, Side(levels=((key, 1),))
    if not context.symmetry:
        labels = [f"{a}:{b}" for b in names for a in names]
        products: tuple[ProductTerm, ...] = (ProductTerm(own, Side(levels=((key, len(names)),))),)
    else:  # the levels a <= b have the column a + b (b + 1) / 2
        labels = [f"{a}:{b}" for k, b in enumerate(names) for a in names[: k + 1]]
        codes = context.variables[key]
        later = Side(levels=((context.add(f"cells before {key}", codes * (codes + 1) // 2), 1),))
        products = (
            ProductTerm(own, later, (_equality(z, key),)),
            ProductTerm(own, later, (Kernel(f"{key} rise", key, below),)),
            ProductTerm(later, own, (Kernel(f"{key} fall", key, above),)),
        )
    return [Term((TermFactor(name, name, Levels(levels.codes, tuple(labels))),), products)]


def mutual(context: Context) -> Term:
    """mutual: whether a pair has a tie in both directions."""
    if not context.response.directed:
        cause = "has two modes" if context.pair_set.sides else "is undirected"
        raise FormulaError(
            f"mutual needs ties that can run both ways, and the graph {cause}. Remove it."
        )
    context.has_directed_term = True
    return MUTUAL_TERM


def sender(context: Context, name: str, x: ast.expr) -> list[Term]:
    """sender(x): x_i, or its level, for the edge from i to j."""
    return _one_end(context, name, x, 0)


def receiver(context: Context, name: str, x: ast.expr) -> list[Term]:
    """receiver(x): x_j, or its level, for the edge from i to j."""
    return _one_end(context, name, x, 1)


def edge(
    context: Context, name: str, other: ast.expr, attribute: ast.expr | None = None
) -> list[Term]:
    """edge(other) or edge(other, 'attribute'): the entry (i, j) of a network or a matrix."""
    if any(isinstance(n, ast.Name) and _root(n.id, context) for n in ast.walk(other)):
        return _edge_column(context, name, other, attribute)
    value, text = context.anything(other), unparse(other)
    if isinstance(value, str) and value.isidentifier() and not as_path(value).exists():
        raise FormulaError(
            f"In {name}, {value!r} is in quotes, and no file has that name. For a network, a "
            f"matrix or a column of listed pairs, write edge({value})."
        )
    if value is context.graph or text in context.names.nodes.networks:
        raise FormulaError(f"{name} is the response itself. Name a second network or a matrix.")
    if (np.isscalar(value) and not is_path(value)) or getattr(value, "ndim", 2) != 2:
        raise FormulaError(
            f"{name} needs a network or a square matrix. For a variable of the nodes, write "
            f"node({text}, '+')."
        )
    chosen = ... if attribute is None else context.anything(attribute)
    if not (chosen is ... or isinstance(chosen, str | None)):
        raise FormulaError(f"In {name}, the second argument is an attribute's name, or None.")
    about = (context.names, context.pair_set, context.symmetry)
    covariate, warnings = pair_covariate(value, text, chosen, *about)
    context.warnings += warnings
    return [_covariate_term(context, name, covariate)]


def _root(name: str, context: Context) -> str | None:
    """Return the column of the edge table that a name such as km.clip starts from."""
    return next((c for c in context.edges if f"{name}.".startswith(f"{c}.")), None)


def _edge_column(context: Context, name: str, x: ast.expr, attribute: Any) -> list[Term]:
    """Text, or C(x), gives a term for each level, less the first beside an intercept."""
    used = {_root(node.id, context) for node in ast.walk(x) if isinstance(node, ast.Name)}
    (network,) = context.names.nodes.networks.values()
    response = context.response.attribute or network._ties.weight_name
    if (response in used and not context.learnt.is_applied) or attribute is not None:
        fault = "is the response itself" if attribute is None else "reads a column, and no network"
        raise FormulaError(f"{name} {fault}. Name another column, as in edge(log(km)).")
    with context.on_edges():
        if context.is_factor(x):
            levels = context.factor(x)
            coding = pd.DataFrame(np.eye(len(levels.labels)), columns=levels.labels)
            if context.has_intercept:
                treatment = coding.drop(columns=levels.labels[levels.baseline]).add_prefix("T.")
                coding = treatment if levels.contrasts is None else levels.contrasts
            columns = {f"[{k}]": values.to_numpy()[levels.codes] for k, values in coding.items()}
        else:
            columns = context.number_columns(x, context.beside_intercept)
    covariates = {name + end: ColumnCovariate(context.rows, v) for end, v in columns.items()}
    if context.symmetry and context.pair_set.directed:
        _check_even(context, covariates)
    return [_covariate_term(context, *named) for named in covariates.items()]


def _check_even(context: Context, covariates: dict[str, ColumnCovariate]) -> None:
    source, target = context.pair_set.ends(context.pair_set.listed)
    both = context.pair_set.contains(target, source)
    source, target = source[both], target[both]
    for name, covariate in covariates.items():
        uneven = ~np.isclose(covariate(source, target), covariate(target, source), ROUNDING, 0)
        labels = context.names.nodes.labels
        check_symmetric(name, source[uneven], target[uneven], labels, context.symmetry)


def _covariate_term(context: Context, name: str, covariate: Any) -> Term:
    if not context.learnt.is_applied:
        context.warnings += reversal_warnings(covariate, name, context.response, context.pair_set)
    position = context.add("position", np.arange(context.pair_set.n_nodes))
    return _kernel_term(name, Kernel(name, position, covariate), covariate.nonnegative)


TERMS: dict[str, Callable[..., list[Term]]] = {
    "node": node,
    "node.factor": node_factor,
    "node.match": node_match,
    "node.mix": node_mix,
    "sender": sender,
    "receiver": receiver,
    "edge": edge,
}
_Placement = Callable[[Side], tuple[ProductTerm, ...]]


def _sent(side: Side) -> tuple[ProductTerm, ...]:
    return (ProductTerm(left=side),)


def _received(side: Side) -> tuple[ProductTerm, ...]:
    return (ProductTerm(right=side),)


def _added(side: Side) -> tuple[ProductTerm, ...]:
    return _sent(side) + _received(side)


def _multiplied(side: Side) -> tuple[ProductTerm, ...]:
    return (ProductTerm(side, side),)


def below(a: Array, b: Array) -> Array:
    """Return the kernel that picks one order of two levels."""
    return a < b


def above(a: Array, b: Array) -> Array:
    """Return the kernel that picks the other."""
    return a > b


_FROM_FIRST = Kernel("from the first mode", GROUPS, below)
_FROM_SECOND = Kernel("from the second mode", GROUPS, above)


def equal(a: Array, b: Array) -> Array:
    """Return the kernel of a match."""
    return a == b


def _equality(z: ast.expr, variable: str) -> Kernel:
    """Name the kernel alike for z and C(z), so that contrasts know them for the same."""
    bare = z.args[0] if isinstance(z, ast.Call) and called_name(z) in AS_FACTOR else z
    return Kernel(f"node.match({unparse(bare)})", variable, equal)


def _option(
    context: Context, name: str, h: ast.expr, choices: tuple[str, ...], functions: bool = False
) -> Any:
    value = context.anything(h)
    is_function = callable(value) and getattr(value, "nin", 2) == 2  # np.sqrt would write to b
    if (isinstance(value, str) and value in choices) or (functions and is_function):
        return value
    listed = ", ".join(map(repr, choices)) + (", or a function h(a, b)" if functions else "")
    raise FormulaError(f"In {name}, the second argument must be one of {listed}.")


def _one_end(context: Context, name: str, x: ast.expr, end: int) -> list[Term]:
    """In two modes, the sender is the end in the first one."""

    def in_its_mode(side: Side) -> tuple[ProductTerm, ...]:
        first, second = (side, PLAIN) if end == 0 else (PLAIN, side)
        return (
            ProductTerm(first, second, (_FROM_FIRST,)),
            ProductTerm(second, first, (_FROM_SECOND,)),
        )

    place = in_its_mode if context.pair_set.sides else (_sent, _received)[end]
    with context.at_end(name, end, x):
        return (_factor if context.is_factor(x) else _numeric)(context, name, x, place)


def _numeric(context: Context, name: str, x: ast.expr, place: _Placement) -> list[Term]:
    terms = []
    added = context.beside_intercept and place is not _multiplied
    for end, key in context.numbers(x, added).items():
        values = context.variables[key]
        nonnegative = values.min() >= 0 and has_few_values(values)
        products = place(Side(numbers=((key, 0.0),)))
        terms.append(Term((TermFactor(name + end, name + end),), products, bool(nonnegative)))
    return terms


def has_few_values(values: Array) -> bool:
    """Say whether a number defines classes."""
    return all(len(pd.unique(part)) <= FEW_VALUES for part in (values[:100], values))


def _factor(context: Context, name: str, z: ast.expr, place: _Placement) -> list[Term]:
    key, levels = context.levels(z)
    return [Term((TermFactor(name, name, levels),), place(Side(levels=((key, 1),))))]


def _kernel_term(name: str, kernel: Kernel, nonnegative: bool = True) -> Term:
    return Term((TermFactor(name, name),), (ProductTerm(kernels=(kernel,)),), nonnegative)


def _called(context: Context, name: str, x: ast.expr, function: Callable[..., Any]) -> Term:
    values = np.asarray(as_given(unwrapped(context.column(x))))
    if values.dtype.kind in "biu":  # whole numbers may index, but their products must not overflow
        values = values.astype(np.int64 if np.abs(values).max() < 2**31 else np.float64)
    if values.dtype.kind in "if":
        _, first, codes = np.unique(values, True, True, axis=0 if values.ndim == 2 else None)
    else:
        codes = pd.factorize(values)[0]
        first = np.unique(codes, return_index=True)[1]
    kernel, ties = UserKernel(name, function, values[first]), context.response
    sides = context.pair_set.sides
    kernel.examine(codes.ravel(), ties.source, ties.target, "" if sides else context.symmetry)
    key = context.add(f"levels of {unparse(x)}", codes.ravel())
    own = Kernel(name, key, kernel, kernel.is_slow)
    term = _kernel_term(name, own, nonnegative=False)
    if not sides:
        return term
    orders = (_FROM_FIRST, own), (_FROM_SECOND, replace(own, flipped=True))  # h(sender, receiver)
    return replace(term, products=tuple(ProductTerm(kernels=ordered(both)) for both in orders))
