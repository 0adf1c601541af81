"""The estimated effects, and the design that holds them as variables of the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.dyads.design.absorbed import AbsorbedFactor, levels_at_ends
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.product_terms import ProductTerm, Side
from netreg.dyads.separation import Separation
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Effects:
    """The effects of all absorbed factors, one after another.

    Attributes
    ----------
    values : array, shape (levels,)
        Infinite for a level without ties or with all of them, and NaN if no pair informs it.
    rounds : array, shape (levels,)
        As in `Separation`.
    rank : int
        The degrees of freedom that they take.
    """

    values: Array
    rounds: Array
    rank: int

    def tables(self, factors: Sequence[AbsorbedFactor]) -> dict[str, pd.Series]:
        """Return each factor's effects by level."""
        parts = np.split(self.values, np.cumsum([len(factor.levels) for factor in factors])[:-1])
        pairs = zip(factors, parts, strict=True)
        return {f.name: pd.Series(own, f.levels, name="effect", copy=True) for f, own in pairs}

    def added_to(
        self,
        layout: Layout,
        separation: Separation,
        factors: Sequence[AbsorbedFactor],
        further: Sequence[Array] = (),
    ) -> tuple[Layout, Separation]:
        """Append a column with the sum of a pair's effects, whose coefficient is one.

        Then come a column for each `further` set of values by level, and a dummy for each kind of
        effect that is not finite.
        """
        design, is_finite = layout.design, np.isfinite(self.values)
        ends = levels_at_ends(factors, design.directed)
        variables, products, first = dict(design.variables), list(design.products), design.n_columns

        def append(name: str, values: Array, column: int) -> None:
            sides = []
            for k, levels in enumerate(ends):
                variables[key := f"{name} at end {k * design.directed}"] = np.append(values, 0)[
                    levels
                ]
                is_level = values.dtype.kind == "i"
                sides.append(Side(levels=((key, 1),)) if is_level else Side(numbers=((key, 0.0),)))
            products.append(ProductTerm(left=sides[0], column=column))
            products.append(ProductTerm(right=sides[1], column=column))

        for k, values in enumerate([np.where(is_finite, self.values, 0), *further]):
            append(f"effects {k}", values, first + k)
        width, codes = first + 1 + len(further), np.zeros(len(is_finite), np.intp)
        signs = np.nan_to_num(np.sign(self.values[~is_finite])).astype(int)
        kinds, index = np.unique(3 * self.rounds[~is_finite] + signs + 1, return_inverse=True)
        codes[~is_finite] = 1 + index
        if len(kinds):
            append("limits", codes, width)
            width += 1 + len(kinds)
        own = sparse.eye_array(width - first, len(kinds), k=len(kinds) + first - width)
        offset = np.zeros(width)
        offset[:first], offset[first] = layout.offset, 1
        extended = replace(
            layout,
            design=replace(design, products=tuple(products), variables=variables, n_columns=width),
            dummies=sparse.csc_array(sparse.block_diag([layout.dummies, own])),
            offset=offset,
        )
        limits = np.array([-np.inf, np.nan, np.inf])[kinds % 3]
        rounds = np.append(separation.rounds, kinds // 3)
        return extended, Separation(np.append(separation.values, limits), rounds)
