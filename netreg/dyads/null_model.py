"""The model of an intercept and the offsets, on the pairs of a fit."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from netreg.dyads.design.layout import PREFIXES, Block, Layout
from netreg.dyads.design.product_terms import ProductTerm
from netreg.dyads.design.response import Response
from netreg.dyads.design.terms import INTERCEPT
from netreg.dyads.families.base import MUTUAL, Family
from netreg.dyads.fit import estimate
from netreg.dyads.likelihood import fit_statistics
from netreg.dyads.pooling.pair_sum import Pairs
from netreg.dyads.pooling.plan import Plan


def null_statistics(
    layout: Layout, response: Response, family: Family, max_pairs: float
) -> tuple[float, float]:
    """Return its log-likelihood and its deviance. With two parts, each has an intercept."""
    null = _null_layout(layout)
    plan = Plan(Pairs(null.design, response, family.at_zero), "auto", max_pairs)
    found = estimate(null, plan, family, None, 200)[0]
    return fit_statistics(
        found.likelihood, found.pair_sum, found.family, found.theta, found.search.value
    )


def _null_layout(layout: Layout) -> Layout:
    """Keep the product terms that the offsets use, each of which is one column."""
    design = layout.design
    predictors = tuple(a for a in design.predictors if a != MUTUAL)
    used = np.flatnonzero(layout.offset)
    products = [ProductTerm(column=a, predictor=a) for a in predictors]
    products += [
        replace(product, column=len(predictors) + int(np.searchsorted(used, product.column)))
        for product in design.products
        if layout.offset[product.column]
    ]
    width = len(predictors) + len(used)
    return Layout(
        tuple(Block(INTERCEPT, "Intercept", a, PREFIXES[a]) for a in predictors),
        (),
        replace(design, products=tuple(products), predictors=predictors, n_columns=width).trimmed(),
        sparse.csc_array(sparse.eye_array(width, len(predictors))),
        np.append(np.zeros(len(predictors)), layout.offset[used]),
    )
