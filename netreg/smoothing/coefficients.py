"""A node GLM's coefficients by name and by node, and the predictions that they give."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import block_diag

from netreg.numerics.arrays import Array
from netreg.smoothing.design import Terms, VaryingDesign
from netreg.smoothing.families import FamilySpec
from netreg.smoothing.mode import Mode

BACKGROUND = "background"
KINDS = ("mean", "link")


@dataclass(frozen=True)
class Layout:
    """The coefficients of a mode in the data's units.

    Attributes
    ----------
    blocks : dict
        Each varying term's basis coefficients. The first is its mean over the nodes.
    parameters : dict
        The position of each constant, of each varying term's mean, and of the log background
        rate. It is -1 for a term of rank zero.
    vectors : array, shape (n, highest rank)
    """

    blocks: dict[str, slice]
    parameters: dict[str, int]
    vectors: Array
    nodes: pd.Index

    @classmethod
    def of(cls, mode: Mode, vectors: Array, nodes: pd.Index) -> Layout:
        """Number the coefficients of all parts in turn."""
        parameters: dict[str, int] = {}
        blocks, start = {}, 0
        for predictor in (part.predictor for part in mode.parts):
            parameters |= {name: start + k for k, name in enumerate(predictor.constants)}
            for term, block in zip(predictor.terms, predictor.blocks, strict=True):
                blocks[term.name] = slice(int(start + block.start), int(start + block.stop))
                parameters[term.name] = int(start + block.start) if term.width else -1
            start += len(predictor.penalty)
        if len(mode.parts) > 1:
            parameters[BACKGROUND] = start
        highest = max((block.stop - block.start for block in blocks.values()), default=0)
        return cls(blocks, parameters, vectors[:, :highest], nodes)

    def named(self, coefficients: Array) -> Array:
        """Pick the parameters from converted coefficients, shape (..., m)."""
        places = np.array(list(self.parameters.values()))
        return np.where(places >= 0, coefficients[..., places], np.nan)

    def expansions(self) -> Iterator[tuple[str, slice, Array]]:
        """Yield each varying term, its coefficients, and their vectors."""
        for name, block in self.blocks.items():
            yield name, block, self.vectors[:, : block.stop - block.start]

    def table(self, describe: Callable[[slice, Array], list[Array]]) -> pd.DataFrame:
        """Tabulate by node the estimate, standard error and bounds that a function gives a term."""
        columns = {
            (name, label): values
            for name, block, vectors in self.expansions()
            for label, values in zip(_COLUMNS, describe(block, vectors), strict=True)
        }
        return pd.DataFrame(columns, self.nodes)


def to_data_units(mode: Mode) -> tuple[Array, Array]:
    """Return the A and b for which A theta + b are the coefficients in the data's units."""
    changes = [part.predictor.to_data_units() for part in mode.parts]
    if len(mode.parts) > 1:
        changes.append((np.eye(1), np.array([mode.parts[0].predictor.shift])))
    matrices, shifts = zip(*changes, strict=True)
    return block_diag(*matrices), np.concatenate(shifts)


_COLUMNS = ("estimate", "se", "lower", "upper")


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


def means(family_spec: FamilySpec, etas: Array) -> Array:
    """Return each node's mean, over both states if there are hot zones."""
    if len(etas) == 1:
        return family_spec.mean(etas[0])
    hot = special.expit(etas[1])
    return hot * family_spec.mean(etas[0]) + (1 - hot) * family_spec.mean(etas[2])


def draw(
    family_spec: FamilySpec, etas: Array, trials: Array, spread: float, rng: np.random.Generator
) -> Array:
    """Draw each node's state, and its response. `spread` is the variance, or the dispersion."""
    eta = etas[0]
    if len(etas) > 1:
        eta = np.where(rng.random(len(eta)) < special.expit(etas[1]), eta, etas[2])
    mean = family_spec.mean(eta)
    if family_spec.name == "gaussian":
        return rng.normal(mean, np.sqrt(spread))
    if family_spec.name == "binomial":
        return rng.binomial(trials.astype(np.int64), mean)
    return rng.poisson(rng.gamma(1 / spread, mean * spread) if spread else mean)
