"""The factors whose effects a graph GLM absorbs: at most one for each end of a pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netreg.dyads.design.context import Context
from netreg.dyads.design.pair_choice import factor_of
from netreg.errors import FormulaError
from netreg.formula.expression import called_name, parse_expression, unparse
from netreg.formula.parser import parse
from netreg.numerics.arrays import Array

SENDER, RECEIVER, NODE = "sender", "receiver", "node.factor"


@dataclass(frozen=True)
class AbsorbedFactor:
    """A term of ``absorb=``.

    Attributes
    ----------
    role : {"sender", "receiver", "node.factor"}
    codes : array, shape (n,)
        Each node's level, or -1 for a node of the other mode.
    """

    name: str
    role: str
    levels: pd.Index
    codes: Array

    @property
    def is_of_nodes(self) -> bool:
        """Whether each level is a single node."""
        return len(self.levels) == np.count_nonzero(self.codes >= 0)


def absorbed_terms(absorb: Any) -> tuple[str, ...]:
    """Check the argument, and return its terms, the sender's first."""
    if absorb is None:
        return ()
    spec = (
        parse(f"~ {absorb.strip().removeprefix('~')}")
        if isinstance(absorb, str) and absorb
        else None
    )
    terms = [] if spec is None or len(spec.parts) > 1 else spec.parts[0].terms
    roles = {_role(term): term[0] for term in terms}
    if len(roles) < len(terms) or set(roles) not in (
        {SENDER},
        {RECEIVER},
        {SENDER, RECEIVER},
        {NODE},
    ):
        raise FormulaError(
            f'absorb={absorb!r:.80} is not understood. It takes "sender(C(id)) + receiver(C(id))", '
            "one of these two, or \"node.factor(id, '+')\". Any factor may stand for id, and 1:n "
            "numbers the rows of the data."
        )
    return tuple(roles[role] for role in (SENDER, RECEIVER, NODE) if role in roles)


def _role(term: Sequence[str]) -> str | None:
    tree: Any = parse_expression(term[0])
    if len(term) > 1 or (role := called_name(tree)) is None or tree.keywords:
        return None
    rest = [getattr(argument, "value", None) for argument in tree.args[1:]]
    return role if tree.args and rest == ["+"] * (role == NODE) else None


def read_absorbed(terms: Sequence[str], context: Context) -> tuple[AbsorbedFactor, ...]:
    """Evaluate the factors."""
    factors = []
    for text in terms:
        tree: Any = parse_expression(text)
        name, role = unparse(tree), str(called_name(tree))
        with context.at_end(name, None if role == NODE else int(role == RECEIVER), tree.args[0]):
            codes, levels = factor_of(tree.args[0], context.evaluator.per_node)
            factors.append(AbsorbedFactor(name, role, levels, context.spread(codes, -1)))
    return tuple(factors)


def levels_at_ends(factors: Sequence[AbsorbedFactor], directed: bool) -> tuple[Array, Array]:
    """Return the level that each node brings to a pair as its source, and as its target.

    The levels of all factors are numbered in turn. One more stands for an end without an effect.
    """
    none = sum(len(factor.levels) for factor in factors)
    ends, first = np.full((2, len(factors[0].codes)), none), 0
    for factor in factors:
        nodes = np.flatnonzero(factor.codes >= 0)
        for end, other in zip(ends, (RECEIVER, SENDER), strict=True):
            if factor.role != other or not directed:
                end[nodes] = first + factor.codes[nodes]
        first += len(factor.levels)
    return ends[0], ends[1]
