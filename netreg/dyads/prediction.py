"""A fitted law for every pair."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import Law, Predictors
from netreg.dyads.pooling.listed import CHUNK
from netreg.dyads.separation import Limits
from netreg.numerics.arrays import Array

KINDS = ("mean", "link", "tie")


@dataclass(frozen=True)
class Fitted:
    """What is kept of an estimate: the coefficient of each slot, and those that are not finite."""

    layout: Layout
    limits: Limits
    coefficients: Array
    law: Law

    def predictors(self, source: Array, target: Array) -> dict[int, Array]:
        """Return the predictors of some pairs: infinite or NaN where their coefficients are."""
        layout, limits, coefficients = self.layout, self.limits, self.coefficients
        found = {a: np.empty(len(source)) for a in layout.design.predictors}
        special = np.flatnonzero(limits.values != 0)
        # Rank the cells, so that the largest rank among a pair's is the one that decides.
        special = special[
            np.argsort(-limits.rounds[special] - np.isnan(limits.values[special]) * 1e9)
        ]
        outcomes = np.append(0.0, limits.values[special])
        for first in range(0, len(source), CHUNK):
            part = slice(first, first + CHUNK)
            for a, columns in layout.design.columns_of(source[part], target[part]).items():
                found[a][part] = coefficients @ columns
                if len(special):
                    touched = sparse.csc_array(layout.cells[:, special].T @ columns) != 0
                    ranks = touched * np.arange(1, len(special) + 1)[:, None]
                    found[a][part] += outcomes[ranks.max(axis=0).toarray().ravel()]
        return found

    def predict(self, eta: Predictors, kind: str) -> Array:
        """Return the mean, its linear predictor, or the probability of a tie."""
        if kind == "link":
            return eta[0]
        with np.errstate(all="ignore"):
            values = self.law.mean(eta) if kind == "mean" else self.law.tie_probability(eta)
        if self.law.binary is None:
            return values
        return np.where(np.any([eta[a] == -np.inf for a in self.law.vanishing], axis=0), 0, values)
