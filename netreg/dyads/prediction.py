"""The fitted distribution of every pair's response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netreg.dyads.design.build import GraphDesign
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.product_terms import PairDesign
from netreg.dyads.families.base import MUTUAL, Family, Predictors
from netreg.dyads.families.reciprocal import Reciprocal
from netreg.dyads.fit_record import FitRecord
from netreg.dyads.pairs import is_among
from netreg.dyads.pooling.listed import CHUNK
from netreg.dyads.separation import Separation
from netreg.numerics.arrays import Array
from netreg.numerics.links import Logit

KINDS = ("mean", "link", "tie", "conditional")


@dataclass(frozen=True)
class Fitted:
    """What is kept of an estimate: each column's coefficient, and those that are not finite."""

    layout: Layout
    separation: Separation
    coefficients: Array
    family: Family

    @classmethod
    def of(cls, design: GraphDesign, record: FitRecord, family: Family) -> "Fitted":
        """Take in any absorbed effects, and with `mutual` both directions of each pair."""
        layout, separation, coefficients = design.layout, record.separation, record.coefficients
        if record.effects is not None:
            layout, separation = record.effects.added_to(layout, separation, design.absorbed)
            coefficients = np.append(coefficients, layout.offset[len(coefficients) :])
        is_mutual = MUTUAL in layout.design.predictors
        return cls(layout, separation, coefficients, Reciprocal(Logit()) if is_mutual else family)

    @cached_property
    def design(self) -> PairDesign:
        """That of the independent units."""
        design = self.layout.design
        return design.doubled() if isinstance(self.family, Reciprocal) else design

    def predictors(self, source: Array, target: Array) -> dict[int, Array]:
        """Return the predictors of some pairs: infinite or NaN where their coefficients are."""
        layout, separation, coefficients = self.layout, self.separation, self.coefficients
        found = {a: np.empty(len(source)) for a in self.design.predictors}
        special = np.flatnonzero(separation.values != 0)
        # Rank the dummies, so that the largest rank among a pair's is the one that decides.
        undetermined = np.isnan(separation.values[special])
        special = special[np.argsort(-separation.rounds[special] - undetermined * 1e9)]
        separated = np.append(0.0, separation.values[special])
        for first in range(0, len(source), CHUNK):
            part = slice(first, first + CHUNK)
            for a, columns in self.design.columns_of(source[part], target[part]).items():
                found[a][part] = coefficients @ columns
                if len(special):
                    touched = sparse.csc_array(layout.dummies[:, special].T @ columns) != 0
                    ranks = touched * np.arange(1, len(special) + 1)[:, None]
                    found[a][part] += separated[ranks.max(axis=0).toarray().ravel()]
        return found

    def predict(self, eta: Predictors, kind: str, reverse: Array | None = None) -> Array:
        """Return the mean, its linear predictor, or the probability that a unit has a tie.

        `reverse` is the response in the opposite direction, for a conditional mean.
        """
        if kind == "link":
            return eta[0]
        with np.errstate(all="ignore"):
            if isinstance(self.family, Reciprocal) and reverse is not None:
                return self.family.conditional(eta, reverse)
            values = self.family.tie_probability(eta) if kind == "tie" else self.family.mean(eta)
        if self.family.binary is None or isinstance(self.family, Reciprocal):
            return values
        impossible = np.any([eta[a] == -np.inf for a in self.family.vanishing], axis=0)
        return np.where(impossible, 0, values)


def predict_pairs(
    fitted: Fitted, own: GraphDesign, source: Array, target: Array, kind: str
) -> Array:
    """Predict the response from each source to its target. `own` holds the observed ties."""
    eta, reverse = fitted.predictors(source, target), None
    if isinstance(fitted.family, Reciprocal) and kind == "conditional":
        pair_set, ties = own.pair_set, own.response
        known = np.sort(pair_set.codes(ties.source, ties.target))
        tied = is_among(pair_set.codes(target, source), known)
        reverse = np.where(pair_set.contains(target, source), tied, np.nan)
    is_binary = isinstance(fitted.family, Reciprocal) and kind == "tie"
    return fitted.predict(eta, "mean" if is_binary else kind, reverse)
