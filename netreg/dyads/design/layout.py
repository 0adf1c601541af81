"""A formula's terms, laid out as the columns of the pairs' design, and their contrasts."""

import ast
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from math import prod
from numbers import Real

import numpy as np
from scipy import sparse

from netreg.dyads.design.advice import not_a_term
from netreg.dyads.design.context import Context
from netreg.dyads.design.product_terms import PairDesign, ProductTerm, Side, Variables
from netreg.dyads.design.terms import (
    INTERCEPT,
    TERMS,
    Term,
    TermFactor,
    edge,
    is_mutual_term,
    read_term,
)
from netreg.dyads.families.base import MEAN, MUTUAL
from netreg.errors import EstimationError, FormulaError
from netreg.formula.expression import called_name, parse_expression, sole_argument, unparse
from netreg.formula.parser import DOT
from netreg.formula.spec import Part
from netreg.numerics.arrays import Array

PREFIXES = ("", "tie:")
Offset = tuple[int, float, Term]
"""A predictor, and a multiple of a term that is added to it."""


@dataclass(frozen=True)
class Block:
    """One term of a model, with the contrasts that take its dummies to its parameters.

    Attributes
    ----------
    label : str
        The formula's term, which may be several blocks.
    reduced : tuple of TermFactor
        The factors that are coded by contrasts.
    drops_a_dummy : bool
        Whether one combination of levels is the baseline, as in a:b beside an intercept alone.
    moved : mapping
        Other baselines for the factors of a product, by their keys.
    is_absorbed : bool
        True for an intercept whose place the absorbed effects take. It has no parameter.
    """

    term: Term
    label: str
    predictor: int
    prefix: str = ""
    reduced: tuple[TermFactor, ...] = ()
    drops_a_dummy: bool = False
    moved: Mapping[str, int] = field(default_factory=dict)
    is_absorbed: bool = False

    @property
    def n_params(self) -> int:
        sizes = [len(a.levels.labels) - (a in self.reduced) for a in self.term.factors if a.levels]
        return int(np.prod(sizes, dtype=object)) - self.drops_a_dummy - self.is_absorbed

    @property
    def baseline(self) -> int | None:
        """The one dummy that has no parameter, if another could take its place."""
        categorical = [factor.levels for factor in self.term.factors if factor.levels]
        if len(categorical) == 1 and self.reduced and categorical[0].contrasts is None:
            return categorical[0].baseline
        return 0 if self.drops_a_dummy else None

    def own_dummies(self) -> Array:
        """Mark the dummies that have their own parameter, or would with another baseline."""
        if not self.reduced or self.baseline is not None:
            return np.full(self.term.n_dummies, not self.is_absorbed)
        if any(factor.levels and factor.levels.contrasts is not None for factor in self.reduced):
            return np.zeros(self.term.n_dummies, bool)
        return self.coding(None)[1].sum(axis=1) > 0

    def dummy_names(self, mark: str = "") -> list[str]:
        """Name the dummies."""
        return self._names(
            [f"[{mark}{label}]" for label in a.levels.labels] if a.levels else [""]
            for a in self.term.factors
        )

    def coding(self, baseline: int | None) -> tuple[list[str], sparse.csc_array]:
        """Return the parameters' names and the (dummies, parameters) matrix."""
        if self.is_absorbed:
            return [], sparse.csc_array((1, 0))
        if not self.reduced or self.baseline is not None:
            names = self.dummy_names("T." if self.reduced else "")
            kept = np.delete(np.arange(len(names)), [] if baseline is None else baseline)
            return [names[dummy] for dummy in kept], _selection(len(names), kept)
        suffixes, matrices = zip(*map(self._contrast, self.term.factors), strict=True)
        return self._names(suffixes), sparse.csc_array(reduce(sparse.kron, matrices[::-1]))

    def _names(self, suffixes: Iterable[list[str]]) -> list[str]:
        spelled = [
            [factor.name + end for end in ends]
            for factor, ends in zip(self.term.factors, suffixes, strict=True)
        ]
        return [self.prefix + (":".join(c[::-1]) or "Intercept") for c in product(*spelled[::-1])]

    def _contrast(self, factor: TermFactor) -> tuple[list[str], sparse.csc_array]:
        if (levels := factor.levels) is None:
            return [""], _selection(1, np.arange(1))
        kept, mark = np.arange(len(levels.labels)), ""
        if factor in self.reduced:
            if levels.contrasts is not None:
                names = [f"[{name}]" for name in levels.contrasts.columns]
                return names, sparse.csc_array(levels.contrasts.to_numpy())
            kept, mark = np.delete(kept, self.moved.get(factor.key, levels.baseline)), "T."
        return [f"[{mark}{levels.labels[k]}]" for k in kept], _selection(len(levels.labels), kept)


def with_contrasts(
    terms: list[tuple[str, Term]], predictor: int, prefix: str, earlier: Iterable[Block] = ()
) -> list[Block]:
    """Code a factor by contrasts where the sum of its columns is in the model, as R does."""
    spanned = {_keys(term) for _, term in terms if term.n_dummies == 1}
    for block in earlier:
        if block.prefix == prefix:
            spanned |= _margins(block.term)
    blocks = []
    for label, term in terms:
        categorical = [factor for factor in term.factors if factor.levels]
        reduced = tuple(factor for factor in categorical if _keys(term, [factor]) in spanned)
        drops = len(categorical) > 1 and not reduced and _keys(term, categorical) in spanned
        own = MUTUAL if "mutual" in _keys(term) else predictor
        blocks.append(Block(term, prefix + label, own, prefix, reduced, drops))
        spanned |= _margins(term)
    return blocks


def _keys(term: Term, summed: Iterable[TermFactor] = ()) -> frozenset[str]:
    """Identify a term after summing over the levels of some of its factors."""
    gone = [factor.key for factor in summed]
    return frozenset(k for a in term.factors for k in (a.summed if a.key in gone else [a.key]))


def _margins(term: Term) -> set[frozenset[str]]:
    categorical = [factor for factor in term.factors if factor.levels]
    return {
        _keys(term),
        _keys(term, categorical),
        *(_keys(term, [factor]) for factor in categorical),
    }


def _selection(n: int, kept: Array) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(kept)), kept, np.arange(len(kept) + 1)), (n, len(kept)))


@dataclass(frozen=True)
class Layout:
    """A model's terms and offsets, and the columns of the pairs' design that they use.

    Attributes
    ----------
    dummies : sparse array, shape (columns, dummies)
        The dummies of all blocks before contrasts, as combinations of the design's columns.
    offset : array, shape (columns,)
    """

    blocks: tuple[Block, ...]
    offsets: tuple[Offset, ...]
    design: PairDesign
    dummies: sparse.csc_array
    offset: Array

    def by_dummy(self, values: Sequence[object]) -> Array:
        """Repeat one value for each block over its dummies."""
        return np.repeat(np.asarray(values), [block.term.n_dummies for block in self.blocks])

    def spans(self) -> Iterator[tuple[Block, slice]]:
        """Yield each block with its dummies."""
        first = 0
        for block in self.blocks:
            yield block, slice(first, first := first + block.term.n_dummies)


def lay_out(
    parts: Sequence[Part],
    context: Context,
    max_params: float,
    base: Layout | None = None,
    absorbs: bool = False,
) -> Layout:
    """Evaluate one part for each predictor. The terms of a `base` come first, as they were."""
    blocks, offsets = (list(base.blocks), list(base.offsets)) if base else ([], [])
    if absorbs and base is None:
        blocks.append(Block(INTERCEPT, "Intercept", MEAN, is_absorbed=True))
    for predictor, part in enumerate(parts):
        context.has_intercept = part.intercept or absorbs
        terms = (
            [("Intercept", INTERCEPT)] if part.intercept and base is None and not absorbs else []
        )
        for factors in part.terms:
            trees = [parse_expression(f"`{f}`" if f == DOT else f) for f in factors]
            inside = sole_argument(trees[0]) if called_name(trees[0]) == "offset" else None
            if inside is not None and len(trees) == 1:
                offsets += [(predictor, *found) for found in read_offset(inside, context)]
            else:
                terms += [(":".join(factors), term) for term in _product_of(trees, context)]
        blocks += with_contrasts(terms, predictor, PREFIXES[predictor], blocks)
    _check_size(blocks, max_params)
    predictors = base.design.predictors if base else tuple(range(len(parts)))
    predictors = tuple(sorted({*predictors, *(block.predictor for block in blocks)}))
    columns = _Numbering(context.variables)
    placed = [columns.place(block.term, block.predictor) for block in blocks]
    fixed = [columns.place(term, predictor) for predictor, _, term in offsets]
    offset = columns.matrix(fixed) @ np.array([factor for _, factor, _ in offsets])
    if {product.predictor for product in columns.products} != set(predictors):
        raise FormulaError("A part of the formula is empty. Give it a term, or 1 for an intercept.")
    products = tuple(columns.products)
    design = PairDesign(products, context.variables, predictors, columns.n, context.pair_set)
    return Layout(tuple(blocks), tuple(offsets), design, columns.matrix(placed), offset)


def _product_of(trees: list[ast.expr], context: Context) -> list[Term]:
    """Evaluate the factors of one term of the formula, and multiply them."""
    context.beside_intercept, before = context.has_intercept and len(trees) == 1, context.symmetry
    if any(map(is_mutual_term, trees)):
        context.symmetry = before or "A product with mutual is the same in both directions"
    if context.symmetry and not context.pair_set.sides:
        trees = _with_mixing(trees, context)
    choices = [read_term(tree, context) for tree in trees]
    context.symmetry = before
    return [reduce(Term.times, chosen) for chosen in itertools.product(*choices)]


def _with_mixing(trees: list[ast.expr], context: Context) -> list[ast.expr]:
    """Without a direction, sender(z):receiver(z) of a factor is node.mix(z)."""
    ends = [
        next((tree for tree in trees if called_name(tree) == end and sole_argument(tree)), None)
        for end in ("sender", "receiver")
    ]
    one, other = (tree and sole_argument(tree) for tree in ends)
    if not (one and other and unparse(one) == unparse(other) and context.is_factor(one)):
        return trees
    mixing = ast.Call(ast.Name("node.mix"), [one], [])
    return [mixing if tree is ends[0] else tree for tree in trees if tree is not ends[1]]


def _check_size(blocks: list[Block], max_params: float) -> None:
    if not blocks:
        raise FormulaError("The formula leaves nothing to estimate. Add a term or an intercept.")
    p, widest = sum(block.n_params for block in blocks), max(blocks, key=lambda b: b.n_params)
    if p > max_params:
        raise EstimationError(
            f"The model has {p:,} parameters, {widest.n_params:,} of them in {widest.label}, and "
            f"the limit is {max_params:,}. A fit would take about {48e-9 * p**2:,.1f} GB and "
            f"{1 + 3e-12 * p**3:,.0f} minutes. Merge levels, move node effects to absorb=, "
            "or lift the limit with "
            f"gglm(..., max_params={p})."
        )


class _Numbering:
    """Numbers the columns: a run for a term with levels, and one for each other product term."""

    def __init__(self, variables: Variables) -> None:
        self.products: list[ProductTerm] = []
        self.n = 0
        self._single: dict[ProductTerm, int] = {}
        self._centres = {key: _centre(values) for key, values in variables.items()}

    def place(self, term: Term, predictor: int) -> tuple[int, Array, Array, Array]:
        """Return the number of dummies, and the entries of the (columns, dummies) matrix."""
        if (k := term.n_dummies) > 1:
            self.products += [replace(p, column=self.n, predictor=predictor) for p in term.products]
            self.n += k
            return k, np.ones(k), np.arange(self.n - k, self.n), np.arange(k)
        expanded = [
            (a * b, self._column(ProductTerm(left, right, product.kernels, 0, predictor)))
            for product in term.products
            for (a, left), (b, right) in itertools.product(
                self._about(product.left), self._about(product.right)
            )
        ]
        values, columns = map(np.array, zip(*expanded, strict=True))
        return 1, values, columns, np.zeros_like(columns)

    def matrix(self, placed: list[tuple[int, Array, Array, Array]]) -> sparse.csc_array:
        """Join what `place` returned."""
        if not placed:
            return sparse.csc_array((self.n, 0))
        widths, values, columns, dummies = zip(*placed, strict=True)
        firsts = np.cumsum([0, *widths])
        shifted = np.concatenate([own + first for own, first in zip(dummies, firsts, strict=False)])
        entries = (np.concatenate(values), (np.concatenate(columns), shifted))
        return sparse.csc_array(entries, shape=(self.n, firsts[-1]), dtype=float)

    def _column(self, product: ProductTerm) -> int:
        if product not in self._single:
            self._single[product] = self.n
            self.products.append(replace(product, column=self.n))
            self.n += 1
        return self._single[product]

    def _about(self, side: Side) -> Iterator[tuple[float, Side]]:
        """Expand a product of numbers about their centres: x = c + (x - c)."""
        choices = [
            [(1.0, ((key, c),)), *([(c, ())] if c else [])]
            for key, c in ((key, self._centres[key]) for key, _ in side.numbers)
        ]
        for chosen in itertools.product(*choices):
            numbers = tuple(number for _, own in chosen for number in own)
            yield prod(factor for factor, _ in chosen), Side(numbers)


def _centre(values: Array) -> float:
    """Sums of squares of a year or a time stamp would lose its variation, unless it is shifted."""
    if values.dtype.kind != "f" or values.min() <= 0 <= values.max():
        return 0.0
    mean = float(values.mean())
    return float(np.median(values)) if abs(mean) > 10 * values.std() else 0.0


def read_offset(tree: ast.expr, context: Context, factor: float = 1) -> list[tuple[float, Term]]:
    """Return the terms of an offset with their multipliers."""
    if not _has_term(tree):
        value = context.anything(tree)
        if isinstance(value, Real):
            return [(factor * _constant(tree, context), INTERCEPT)]
        if getattr(value, "ndim", 2) != 2:
            raise FormulaError(
                f"An offset needs a value for each pair, and {unparse(tree)} has one for each "
                f"node. Write offset(node({unparse(tree)}, '+'))."
            )
        return [(factor, edge(context, f"edge({unparse(tree)})", tree)[0])]
    match tree:
        case ast.UnaryOp(ast.USub(), operand):
            return read_offset(operand, context, -factor)
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            sign = 1 if isinstance(op, ast.Add) else -1
            return read_offset(left, context, factor) + read_offset(right, context, sign * factor)
        case ast.BinOp(left, ast.Mult(), right) if not _has_term(left):
            return read_offset(right, context, factor * _constant(left, context))
        case ast.BinOp(left, ast.Mult(), right) if not _has_term(right):
            return read_offset(left, context, factor * _constant(right, context))
        case ast.BinOp(left, ast.Div(), right) if not _has_term(right):
            return read_offset(left, context, factor * _constant(right, context, power=-1))
    if called_name(tree) not in TERMS:
        raise not_a_term(tree, TERMS)
    term, *others = read_term(tree, context)
    if others or term.n_dummies > 1:
        raise FormulaError(f"An offset is one column, but {unparse(tree)} has several.")
    return [(factor, term)]


def _has_term(tree: ast.expr) -> bool:
    return any(called_name(node) in TERMS for node in ast.walk(tree))


def _constant(tree: ast.expr, context: Context, power: int = 1) -> float:
    value = context.anything(tree)
    if not isinstance(value, Real) or not np.isfinite(float(value)) or (power < 0 and not value):
        raise FormulaError(f"In an offset, {unparse(tree)} must be one finite number.")
    return float(value) ** power
