"""The fitted distribution of every pair's response."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import Family, Predictors
from netreg.dyads.pooling.listed import CHUNK
from netreg.dyads.separation import Separation
from netreg.numerics.arrays import Array

KINDS = ("mean", "link", "tie")


@dataclass(frozen=True)
class Fitted:
    """What is kept of an estimate: each column's coefficient, and those that are not finite."""

    layout: Layout
    separation: Separation
    coefficients: Array
    family: Family

    def predictors(self, source: Array, target: Array) -> dict[int, Array]:
        """Return the predictors of some pairs: infinite or NaN where their coefficients are."""
        layout, separation, coefficients = self.layout, self.separation, self.coefficients
        found = {a: np.empty(len(source)) for a in layout.design.predictors}
        special = np.flatnonzero(separation.values != 0)
        # Rank the dummies, so that the largest rank among a pair's is the one that decides.
        undetermined = np.isnan(separation.values[special])
        special = special[np.argsort(-separation.rounds[special] - undetermined * 1e9)]
        separated = np.append(0.0, separation.values[special])
        for first in range(0, len(source), CHUNK):
            part = slice(first, first + CHUNK)
            for a, columns in layout.design.columns_of(source[part], target[part]).items():
                found[a][part] = coefficients @ columns
                if len(special):
                    touched = sparse.csc_array(layout.dummies[:, special].T @ columns) != 0
                    ranks = touched * np.arange(1, len(special) + 1)[:, None]
                    found[a][part] += separated[ranks.max(axis=0).toarray().ravel()]
        return found

    def predict(self, eta: Predictors, kind: str) -> Array:
        """Return the mean, its linear predictor, or the probability of a tie."""
        if kind == "link":
            return eta[0]
        with np.errstate(all="ignore"):
            values = self.family.mean(eta) if kind == "mean" else self.family.tie_probability(eta)
        if self.family.binary is None:
            return values
        impossible = np.any([eta[a] == -np.inf for a in self.family.vanishing], axis=0)
        return np.where(impossible, 0, values)
