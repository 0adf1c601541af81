"""What stands in offset(...): a sum of multiples of terms, and constants."""

from __future__ import annotations

import ast
from numbers import Real

import numpy as np

from netreg.dyads.design.advice import not_a_term
from netreg.dyads.design.context import Context
from netreg.dyads.design.terms import INTERCEPT, TERMS, Term, edge, read_term
from netreg.errors import FormulaError
from netreg.formula.expression import called_name, unparse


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
    if others or term.n_cells > 1:
        raise FormulaError(f"An offset is one column, but {unparse(tree)} has several.")
    return [(factor, term)]


def _has_term(tree: ast.expr) -> bool:
    return any(called_name(node) in TERMS for node in ast.walk(tree))


def _constant(tree: ast.expr, context: Context, power: int = 1) -> float:
    value = context.anything(tree)
    if not isinstance(value, Real) or not np.isfinite(float(value)) or (power < 0 and not value):
        raise FormulaError(f"In an offset, {unparse(tree)} must be one finite number.")
    return float(value) ** power
