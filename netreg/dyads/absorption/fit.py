"""Maximise the profile likelihood, and hand the result on as a fit without absorbed effects.

That fit has the effects as an offset, and the columns X - DP in place of X. Its scores and its
curvature are the profile's, so every covariance, check and score test applies to it as it stands.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from netreg import progress
from netreg.dyads.absorption.effects import Effects
from netreg.dyads.absorption.profile import Point, Profile
from netreg.dyads.absorption.rows import Rows
from netreg.dyads.design.absorbed import AbsorbedFactor
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.product_terms import take
from netreg.dyads.design.response import Response
from netreg.dyads.families.base import Family
from netreg.dyads.families.continuous import continuous_part, with_scale
from netreg.dyads.families.discrete import Bernoulli
from netreg.dyads.fit import Estimate, is_pseudo, loss_unit, not_finite, search_control
from netreg.dyads.likelihood import (
    Initialisation,
    Likelihood,
    estimate_scale,
    first_scale,
    limits_on,
)
from netreg.dyads.parameters import Parameters, check_aliasing, define_parameters
from netreg.dyads.pooling.pair_sum import Pairs, PairSum, units
from netreg.dyads.pooling.points import Points, representatives
from netreg.dyads.separation import Separation
from netreg.errors import DataError, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.newton import minimise
from netreg.numerics.threads import blas_aside

_ABSORBED = 1e-10  # of a column's sum of squares
_LONGEST_MOVE = 8.0  # of the predictor, in one step
_FEW = 100  # coefficients, up to which the rows' scores are formed


@dataclass(frozen=True)
class Absorption:
    """What a fit has to say of its effects.

    Attributes
    ----------
    diverging : array
        The levels whose effects grow without bound together with others.
    n_sets : int
        The sets of levels that no pair links, and whose effects can each be shifted.
    bias : array, shape (q,), or None
        That of theta, to first order, for binary ties.
    leverage : array, shape (q, q), or None
        The variance of the score, if each residual is restored to its size before the effects were
        fitted. Rows that pool have none.
    """

    effects: Effects
    diverging: Array
    n_sets: int
    bias: Array | None
    leverage: Array | None


class Absorbed:
    """A model with absorbed effects, ready to be evaluated.

    If the `separation` of a smaller model is given, no other dummy is taken to be infinite.
    """

    def __init__(
        self,
        layout: Layout,
        response: Response,
        family: Family,
        factors: Sequence[AbsorbedFactor],
        pool: str,
        max_pairs: float,
        separation: Separation | None = None,
    ) -> None:
        self._layout, self._response, self._factors = layout, response, factors
        self._given = family
        self._pairs, family = units(layout.design, response, family)
        self.family = family if separation else with_scale(family, first_scale(family, self._pairs))
        self._rows = rows = Rows(self._pairs, factors, family, pool, max_pairs)
        self._separation, self._limits = rows.find_separation(layout, family, separation)
        self.parameters = parameters = define_parameters(layout, self._separation)
        is_free = np.append(self._limits.values[:-1] == 0, False)
        if not is_free.any():
            raise DataError(
                "The absorbed effects alone fit every pair exactly, which leaves nothing to fit. "
                "Absorb a coarser factor; in an edge table, list the pairs without a tie too."
            )
        unit = loss_unit(family, response)
        self._profile = Profile(
            rows, self.family, parameters.to_columns, layout.offset, is_free, unit
        )
        whole, self._gram = self._profile.grams()
        _check_not_absorbed(parameters, whole, self._gram, factors)

    def estimate(self, maxiter: int) -> tuple[Estimate, Absorption]:
        """Fit."""
        progress.stage("maximising")
        lengths, longest = limits_on(self._layout, self.parameters, self.family, self._gram, None)
        if self.family.vanishing:  # after a vast step, the effects would be slow to follow
            longest = np.minimum(longest, _LONGEST_MOVE / self._profile.spans())
        control = search_control(
            self._pairs, self.family, self._rows.n_rows, maxiter, lengths, longest
        )
        with np.errstate(all="ignore"), blas_aside(self._rows.threaded):
            search = minimise(self._profile.evaluate, [np.zeros(len(lengths))], control)
            point = None if search.factor is None else self._profile.at(search.theta, True)
        if point is None:
            raise not_finite()
        likelihood, pair_sum, effects = self._without_effects(point)
        family, curvature = self.family, point.quadratic.curvature
        if (part := continuous_part(family)) is not None:
            scale = estimate_scale(likelihood, pair_sum, part, point.theta)
            family, curvature = with_scale(family, scale), curvature * part.scale / scale
        factor = Cholesky.of(curvature)
        running = self._profile.running | (np.abs(point.step) * bool(family.vanishing) > 0.01)
        diverging = np.flatnonzero(running[self._rows.pooled[:-1]])
        converged = search.converged and not len(diverging)
        if converged and not factor.is_complete:
            raise DataError(
                "The pairs that infinite effects or coefficients leave cannot tell "
                f"{self.parameters.names[self.parameters.free[factor.rank]]} from the absorbed "
                "effects and the other terms. Remove it, or absorb less."
            )
        search = replace(
            search,
            value=point.quadratic.value,
            factor=factor if factor.is_complete else search.factor,
            expected=True,
            converged=converged,
        )
        found = Estimate(Initialisation(likelihood, (), lengths, longest), pair_sum, family, search)
        with np.errstate(all="ignore"):
            bias, leverage = self._bias(found, point), self._leverage(found, point)
        return found, Absorption(effects, diverging, self._profile.links.n_sets, bias, leverage)

    def _bias(self, found: Estimate, point: Point) -> Array | None:
        if not (isinstance(found.family, Bernoulli) and found.search.converged):
            return None
        return -found.covariance @ self._profile.bias_score(point, np.bincount(self._rows.pooled))

    def _leverage(self, found: Estimate, point: Point) -> Array | None:
        """HC2 suits the family's variance. Large amounts vary more, which calls for HC3."""
        if found.pair_sum.points.kind != "none" or self._rows.is_mutual or len(found.theta) > _FEW:
            return None
        meat = self._profile.inflated_meat(
            point, 1 if is_pseudo(self.family, self._response) else 0.5
        )
        guessed, estimated = continuous_part(self.family), continuous_part(found.family)
        return meat * (guessed.scale / estimated.scale) ** 2 if guessed and estimated else meat

    def at(self, theta: Array, start: Array) -> tuple[Likelihood, PairSum]:
        """Return the fit at given coefficients, from a guess of the effects."""
        guess = np.zeros(self._rows.n_levels)
        guess[self._rows.pooled[:-1]] = np.where(np.isfinite(start), start, 0)
        with np.errstate(all="ignore"):
            point = self._profile.at(theta, True, guess)
        if point is None:
            raise not_finite()
        return self._without_effects(point)[:2]

    def _without_effects(self, point: Point) -> tuple[Likelihood, PairSum, Effects]:
        pooled, links, q = self._rows.pooled[:-1], self._profile.links, len(point.theta)
        values = (links.anchored(point.effects, pooled) + self._limits.values)[pooled]
        rank = int(np.sum(~np.isnan(values))) - links.n_sets
        effects = Effects(values, self._limits.rounds[pooled], rank)
        following = list(point.following[pooled].T)
        layout, separation = effects.added_to(
            self._layout, self._separation, self._factors, following
        )
        first, width = self._layout.design.n_columns + 1, layout.design.n_columns
        layout.offset[first : first + q] = point.theta
        taken_off = -sparse.eye_array(width - first + 1, q, k=-1)
        to_columns = sparse.csc_array(sparse.vstack([self.parameters.to_columns, taken_off]))
        parameters = replace(self.parameters, to_columns=to_columns)
        pairs = units(layout.design, self._response, self._given)[0]
        likelihood = Likelihood(layout, separation, parameters, n_absorbed=rank)
        return likelihood, PairSum(pairs, _points(pairs, self._rows.classes)), effects


def _points(pairs: Pairs, classes: Array) -> Points:
    first = representatives(classes)
    variables, sizes = take(pairs.background.variables, first), np.bincount(classes).astype(float)
    return Points("none" if len(first) == len(classes) else "classes", variables, sizes, classes)


def _check_not_absorbed(
    parameters: Parameters, whole: Array, left: Array, factors: Sequence[AbsorbedFactor]
) -> None:
    """Name the terms of which the effects, alone or with other terms, leave nothing."""
    names = np.array(parameters.names, object)[parameters.free]
    check_aliasing(parameters, whole, allows_prior=False)
    size = np.sqrt(np.diag(whole))
    lost, cause = np.diag(left) <= _ABSORBED * size**2, "A term"
    if not lost.any() and len(names):
        values, vectors = np.linalg.eigh(left / np.outer(size, size))
        lost, cause = (values[0] <= _ABSORBED) & (np.abs(vectors[:, 0]) > 1e-4), "A sum of terms"
    if lost.any():
        raise DataError(
            f"{' + '.join(factor.name for factor in factors)} absorbs {some(names[lost], 8)}. "
            f"{cause} that is a sender's part plus a receiver's cannot be told from their effects. "
            "Remove it, or absorb less; if it hardly varies, centre its variable."
        )
