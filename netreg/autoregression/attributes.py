"""The attributes Z of an influence formula, in coordinates that are free of their units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from netreg.errors import DataError, counted
from netreg.formula.encode import Columns
from netreg.numerics.arrays import Array
from netreg.numerics.projection import first_dependence, triangular_factor
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class Attributes:
    """Z beta = basis @ theta, for beta = change @ theta.

    Only the influence of a node with followers enters the likelihood. Over those nodes the basis
    is a constant one, and then uncorrelated columns of mean zero and variance one.

    Attributes
    ----------
    basis : array, shape (n, d)
    columns : array, shape (n, d)
        The basis with the other nodes moved to the mean, where they cannot overflow.
    followers : array, shape (n,)
        Their number.
    centre : array, shape (d,)
        The row of the basis for a node at every attribute's median.
    tilts : array, shape (d - 1, d)
        For each attribute, the theta that gives its distance from the median, in its `spreads`.
    spreads : array, shape (d - 1,)
        Each attribute's standard deviation; that of its bulk, if that is less; or, if it has just
        two values, their distance.
    """

    names: tuple[str, ...]
    basis: Array
    columns: Array
    change: Array
    followers: Array
    centre: Array
    tilts: Array
    spreads: Array

    @property
    def size(self) -> int:
        return len(self.names)

    def constant(self, eta: float) -> Array:
        """Return the theta that gives every node this linear predictor."""
        return np.append(eta, np.zeros(self.size - 1))


def standardise(z: Columns, w: WeightMatrix) -> Attributes:
    """Check that the nodes with followers identify beta, and change coordinates."""
    followers = np.bincount(w.matrix.indices, minlength=w.n)
    followed = z.matrix[followers > 0]
    if len(followed) < len(z.names):
        raise DataError(
            f"The influence formula has {counted(len(z.names), 'parameter')}, but only "
            f"{counted(len(followed), 'node')} with followers can show an influence. Remove terms."
        )
    factor = triangular_factor(followed)
    _check_rank(factor, z.names, len(followed) < w.n)
    factor *= np.sign(np.diag(factor))[:, None] / np.sqrt(len(followed))
    change = solve_triangular(factor, np.eye(len(factor)))
    basis = np.asfortranarray(z.matrix @ change)
    basis[:, 0] = 1
    columns = basis
    if len(followed) < w.n:
        columns = basis.copy(order="F")
        columns[followers == 0, 1:] = 0
    medians = np.median(followed, axis=0)
    spreads = np.array([_spread(column) for column in (followed - medians).T[1:]])
    tilts = (factor.T - np.outer(medians, factor[:, 0]))[1:] / spreads[:, None]
    return Attributes(z.names, basis, columns, change, followers, medians @ change, tilts, spreads)


def _spread(deviations: Array) -> float:
    """A few hubs can set the standard deviation of a degree, and tell nothing about the rest."""
    low, high = deviations.min(), deviations.max()
    if np.all((deviations == low) | (deviations == high)):
        return float(high - low)
    bulk = 1.4826 * np.median(np.abs(deviations[deviations != 0]))  # as for a normal law
    return float(min(deviations.std(), bulk))


def _check_rank(factor: Array, names: tuple[str, ...], some_unfollowed: bool) -> None:
    if (dependence := first_dependence(factor)) is None:
        return
    column, others = dependence
    where = " among the nodes that have followers" if some_unfollowed else ""
    if others in ([], [0]):
        raise DataError(
            f"The column {names[column]} is constant{where}, so it cannot tell influences apart. "
            "Remove its term."
        )
    raise DataError(
        f"The column {names[column]} is aliased{where}: it is a linear combination of "
        f"{', '.join(names[other] for other in others)}. Remove one of these terms."
    )
