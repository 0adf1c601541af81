"""D_k e exactly, from far fewer solves than there are rows.

No entry of G_k joins two components of the network, such as two classes or two periods. So one
solve serves a node of each, and as many as the largest has nodes give all the entries. The diagonal
of H G_k takes one more for each column of a basis of the covariates and the absorbed effects.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netreg.autoregression.estimators.adjusted.centring import Centring, Clustered, Equal, Errors
from netreg.autoregression.estimators.adjusted.models import FilteredLocal, Local, Model, Solve
from netreg.autoregression.partialling import inverse_remainders
from netreg.numerics.absorption.filtered import is_small
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_dots
from netreg.numerics.structure import rank_within
from netreg.numerics.weights import combine

_MOST_CELLS = 2_500_000  # rows times solves
_CHEAP_CELLS = 600_000  # for independent errors and no lags in time, where probes do well


@dataclass(frozen=True)
class FewColumns:
    """The entries (`rows`, `columns`) of each G_k that D_k needs, and how to find them.

    Attributes
    ----------
    colours : array
        Each node's number within its component.
    joined : boolean array
        Marks the entries that lie within a component.
    """

    errors: Errors
    colours: Array
    rows: Array
    columns: Array
    joined: Array

    @classmethod
    def of(cls, model: Model, errors: Errors) -> FewColumns | None:
        """Return None unless the model is small, and has absorbed effects or lags in time."""
        regression, clustered = model.regression, isinstance(errors, Clustered)
        n, absorbed, rank = regression.n, regression.absorbed, regression.covariates.rank
        special = absorbed or any(w.steps_back for w in model.networks)
        if not special or model.large or n * rank > _MOST_CELLS:
            return None
        networks = [w for w in model.networks if clustered or not w.steps_back]
        labels = np.arange(n)
        if networks:
            union = combine(networks, np.ones(len(networks)))
            labels = connected_components(union, directed=False)[1]
        solves = int(np.bincount(labels).max()) + rank
        if n * solves > _MOST_CELLS or (absorbed and not is_small(absorbed)):
            return None
        rows = columns = np.arange(n)
        if isinstance(errors, Clustered):
            if np.sum(np.bincount(errors.labels) ** 2) > _MOST_CELLS:
                return None
            rows, columns = (errors.membership.T @ errors.membership).nonzero()
        elif n * solves > _CHEAP_CELLS and len(networks) == len(model.networks):
            return None
        return cls(errors, rank_within(labels), rows, columns, labels[rows] == labels[columns])

    def centring(self, local: Local, solve: Solve) -> Centring:
        """Return D_k e and D_k f."""
        covariates, (e,) = local.covariates, local.errors
        basis, weights = covariates.whole_basis, inverse_remainders(covariates.leverage)
        found, images = [], self.errors.images(local, basis, solve)
        for entries, back in zip(self._entries(local, solve), images, strict=True):
            own = csr_array((entries, (self.rows, self.columns)), (len(e),) * 2)
            diagonal = own.diagonal() - _row_dots(basis, back)
            if isinstance(self.errors, Clustered):  # less the diagonal of M B M
                both = own.T @ basis + covariates.residualise(own @ basis)
                diagonal -= own.diagonal() - _row_dots(basis, both)
                found.append(own @ e + diagonal * weights * e)
            elif isinstance(self.errors, Equal):
                found.append(np.full(len(e), diagonal.sum() / (len(e) - covariates.rank)))
            else:
                found.append(diagonal * weights * e)
        of_root = np.array(found)
        of_errors = of_root * e if isinstance(self.errors, Equal) else of_root
        return Centring(of_errors, of_root, np.zeros((0, len(found))))

    def _entries(self, local: Local, solve: Solve) -> list[Array]:
        """A lag that steps back has none on the diagonal, and lambda's G ends in M."""
        block = (self.colours[:, None] == np.arange(self.colours.max() + 1)).astype(np.float64)
        whole = isinstance(self.errors, Clustered)
        bare = local.bare(past=whole)
        images = iter(bare.beyond(0, block, solve) if bare.parts else ())
        entries = [
            next(images)[self.rows, self.colours[self.columns]] * self.joined
            if whole or not w.steps_back
            else np.zeros(len(self.rows))
            for w in local.weights
        ]
        if isinstance(local, FilteredLocal):
            basis = local.covariates.whole_basis
            (through,) = local.parts[-1].beyond(0, basis, solve)
            for image, column in zip(through.T, basis.T, strict=True):
                entries[-1] -= image[self.rows] * column[self.columns]
        return entries


def _row_dots(left: Array, right: Array) -> Array:
    return column_dots(left.T, right.T)
