"""The predictors, means and draws of a fitted node GLM, for any covariates on its nodes."""

from __future__ import annotations

import numpy as np
from scipy import special

from netreg.numerics.arrays import Array
from netreg.smoothing.coefficients import BACKGROUND, Layout
from netreg.smoothing.design import Terms, VaryingDesign
from netreg.smoothing.family import Family

KINDS = ("mean", "link")


def predictors(design: VaryingDesign, layout: Layout, coefficients: Array) -> Array:
    """Return the mean's predictor, and then any of the hot zones and of the background."""
    varying = {name: vectors @ coefficients[block] for name, block, vectors in layout.expansions()}

    def summed(terms: Terms) -> Array:
        constants = coefficients[[layout.parameters[name] for name in terms.constants.names]]
        parts = (term.values * varying[term.name] for term in terms.varying)
        return sum(parts, terms.constants.matrix @ constants)

    eta = summed(design.mean) + design.offset
    if design.zone is None:
        return eta[None]
    background = design.offset + coefficients[layout.parameters[BACKGROUND]]
    return np.array([eta, summed(design.zone), background])


def means(family: Family, etas: Array) -> Array:
    """Return each node's mean, over both states if there are hot zones."""
    if len(etas) == 1:
        return family.mean(etas[0])
    hot = special.expit(etas[1])
    return hot * family.mean(etas[0]) + (1 - hot) * family.mean(etas[2])


def draw(
    family: Family, etas: Array, trials: Array, spread: float, rng: np.random.Generator
) -> Array:
    """Draw each node's state, and its response. `spread` is the variance, or the dispersion."""
    eta = etas[0]
    if len(etas) > 1:
        eta = np.where(rng.random(len(eta)) < special.expit(etas[1]), eta, etas[2])
    mean = family.mean(eta)
    if family.name == "gaussian":
        return rng.normal(mean, np.sqrt(spread))
    if family.name == "binomial":
        return rng.binomial(trials.astype(np.int64), mean)
    return rng.poisson(rng.gamma(1 / spread, mean * spread) if spread else mean)
