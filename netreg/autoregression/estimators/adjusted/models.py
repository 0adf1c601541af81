"""Each kind of autoregression at given network effects, as the adjusted equations read it.

Near any point every one of them is a lag model. It has residuals e, a regressor r_k for each
network effect, and a matrix G_k that takes the errors to that regressor's random part.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.filtering import Filtering
from netreg.autoregression.partialling import Projector, Regression
from netreg.numerics.arrays import Array
from netreg.numerics.filters import Filter
from netreg.numerics.kronecker import distinct
from netreg.numerics.periods import Backward
from netreg.numerics.products import dot
from netreg.numerics.solvers import Solver
from netreg.numerics.weights import ScaledColumns, SomeRows, WeightMatrix, Weights, any_large, reach

_LEAST_SLACK = 0.05
_MOST_GROWTH = 50  # of a dynamic process, over all its periods


class _Identity(Projector):
    def residualise(self, columns: Array) -> Array:
        return columns


_NO_COVARIATES = _Identity(np.zeros((0, 0)))


@dataclass(frozen=True)
class Solve:
    """Says how a filter is inverted: by its `factors`, or else by products to a residual."""

    tolerance: float
    factors: Callable[[Filter], Solver] | None = None

    def __call__(self, part: Filter, leeway: float = 1.0) -> Solver:
        if self.factors is not None:
            return self.factors(part)
        return part.iterative(self.tolerance * leeway)


@dataclass(frozen=True)
class Lags:
    """The matrices G_k = W_k S^-1, from the stacked errors of p responses to the lag of one.

    For A = I - S, the terms W_k and W_k A of their series are called the first and second order.
    """

    weights: Weights
    sources: Sequence[int]
    feedback: Filter

    def beyond(self, order: int, block: Array, solve: Solve) -> list[Array]:
        """Apply each G_k without its terms up to that order, to a (p n, m) block."""
        rest = block
        for _ in range(order):
            rest = self.feedback.lagged(rest)
        # The tolerance is relative to the block, of which the rest is often a small part.
        leeway = np.sqrt(dot(block, block) / (dot(rest, rest) or 1)) if order else 1.0
        return self.of(solve(self.feedback, leeway).solve(rest).astype(block.dtype, copy=False))

    def up_to(self, order: int, block: Array) -> list[Array]:
        """Apply the terms up to the first or the second order."""
        return self.of(block if order == 1 else block + self.feedback.lagged(block))

    def transposed_orders(self, block: Array) -> Iterator[tuple[Array, Array]]:
        """Apply the transposes of each G_k's first and second order, for one response."""
        for w in self.weights:
            yield (first := w.transposed(block)), self.feedback.lagged(first, transpose=True)

    @property
    def now(self) -> Lags:
        """Those within a period, which have all of the diagonals."""
        weights = [w for w in self.weights if not w.steps_back]
        return Lags(weights, [0] * len(weights), self.feedback.now)

    def of(self, responses: Array) -> list[Array]:
        """Return the lags of stacked responses."""
        parts = np.split(responses, self.feedback.p)
        return [w @ parts[source] for w, source in zip(self.weights, self.sources, strict=True)]

    def transposed(self, block: Array, solve: Solve) -> list[Array]:
        """Apply each G_k', for one response."""
        solver = solve(self.feedback)
        return [solver.solve(w.transposed(block), transpose=True) for w in self.weights]


@dataclass(frozen=True, eq=False)
class Local:
    """A model at one value of its network effects.

    Attributes
    ----------
    covariates : Projector
        That of X, or with autocorrelated errors of the filtered X.
    errors : array, shape (p, n)
        The residuals e.
    regressors : array, shape (L, n)
        M r_k.
    parts : tuple of Lags
        The lags of the responses, and then that of any autocorrelated errors.
    delta : array, shape (p, k)
        The least-squares coefficients of X, in the coordinates of `Regression`.
    to_delta : array, shape (k, k)
        Takes the errors' products with the basis of `covariates` to the error of delta.
    """

    covariates: Projector
    errors: Array
    regressors: Array
    parts: tuple[Lags, ...]
    delta: Array
    to_delta: Array

    @property
    def weights(self) -> Weights:
        """The first order of each G_k."""
        return [w for part in self.parts for w in part.weights]

    def bare(self, past: bool) -> Local:
        """Return the matrices G_k with I in place of M, and perhaps without the lags in time."""
        parts = self.parts if past else tuple(part.now for part in self.parts if part.now.weights)
        return replace(self, covariates=_NO_COVARIATES, parts=parts)

    def beyond(self, order: int, block: Array, solve: Solve) -> list[Array]:
        """Apply each G_k, less the orders up to the given one of `parts`."""
        return self.parts[0].beyond(order, block, solve)

    def transposed(self, block: Array, solve: Solve) -> list[Array]:
        """Apply each G_k'."""
        return self.parts[0].transposed(block, solve)


class FilteredLocal(Local):
    """With errors filtered by B = I - lambda V, G_k = B W_k S^-1 B^-1, and the last is V B^-1 M."""

    def beyond(self, order: int, block: Array, solve: Solve) -> list[Array]:
        *lags, own = self.parts
        images = own.beyond(0, self.covariates.residualise(block), solve)
        if lags:
            unfiltered = solve(own.feedback).solve(block).astype(block.dtype, copy=False)
            images[:0] = map(own.feedback.apply, lags[0].beyond(0, unfiltered, solve))
        if order == 0:
            return images
        known = [image for part in self.parts for image in part.up_to(order, block)]
        return [whole - low for whole, low in zip(images, known, strict=True)]

    def transposed(self, block: Array, solve: Solve) -> list[Array]:
        *lags, own = self.parts
        images = [self.covariates.residualise(image) for image in own.transposed(block, solve)]
        if lags:
            through = lags[0].transposed(own.feedback.apply(block, transpose=True), solve)
            images[:0] = (solve(own.feedback).solve(image, transpose=True) for image in through)
        return images


@dataclass(frozen=True)
class Model(ABC):
    """An autoregression as a function of its network effects."""

    regression: Regression
    normalised: bool

    @abstractmethod
    def at(self, effects: Array) -> Local:
        """Evaluate the model. This solves nothing."""

    @abstractmethod
    def filters(self, effects: Array) -> list[Filter]:
        """Return S, and any B."""

    @property
    def networks(self) -> Weights:
        """The network of each regressor."""
        return self.regression.weights

    @cached_property
    def scales(self) -> Array:
        """How large each effect can be, about."""
        return np.tile([1 / w.radius_bound for w in self.networks], self.regression.n_responses)

    @property
    def large(self) -> bool:
        return any_large(self.networks)

    def is_admissible(self, effects: Array) -> bool:
        filters = self.filters(effects)
        if not all(part.is_admissible(self.normalised) for part in filters):
            return False
        return filters[0].now is filters[0] or _is_bounded(filters[0])

    def slack(self, effects: Array) -> float:
        """Return about how far the edge of the range is, as a share of `scales`."""
        return max(1 - max(reach(*part.terms) for part in self.filters(effects)), _LEAST_SLACK)

    def parameters(self, theta: Array) -> tuple[Array, Array]:
        """Return the model's own parameters, and their derivative in theta."""
        change, shift = self.regression.coordinates(len(theta))
        return solve_triangular(change, theta + shift), solve_triangular(change, np.eye(len(theta)))

    def _lags(self, rho: Array) -> Lags:
        regression = self.regression
        feedback = Filter(distinct(regression.weights), regression.alphas(rho), regression.n)
        return Lags(regression.weights, regression.sources, feedback)

    @cached_property
    def _covariates(self) -> Projector:
        return self.regression.covariates


class LagModel(Model):
    """Lags of one response or several, with independent errors. The effects are rho."""

    def at(self, effects: Array) -> Local:
        regression, k = self.regression, self.regression.n_covariates
        projected = regression.columns[:, k:].T
        errors, lags = regression.mix(effects).T @ projected, projected[: len(regression.weights)]
        delta = np.zeros((len(errors), k))
        return Local(self._covariates, errors, lags, (self._lags(effects),), delta, np.eye(k))

    def filters(self, effects: Array) -> list[Filter]:
        return [self._lags(effects).feedback]


@dataclass(frozen=True)
class ErrorModel(Model):
    """Errors that are autocorrelated in the network v. The effects are any rho, then lambda."""

    v: WeightMatrix

    def at(self, effects: Array) -> Local:
        parts, k = self._parts(effects), self.regression.n_covariates
        filtered, lagged, absorbed = self._filtering.at(effects[-1])
        basis, factor = np.linalg.qr(filtered[:, :k])
        covariates, to_delta = Projector(basis, absorbed), np.linalg.inv(factor)
        mix, rest = np.append(-effects[:-1], 1), covariates.residualise(filtered[:, k:])
        errors, delta = rest @ mix, to_delta @ (basis.T @ (filtered[:, k:] @ mix))
        # B^-1 e is the unfiltered residual, so its lag needs no solve.
        own = covariates.residualise(lagged @ np.append(-delta, mix))
        regressors = np.vstack([rest[:, :-1].T, own])
        return FilteredLocal(covariates, errors[None], regressors, parts, delta[None], to_delta)

    def filters(self, effects: Array) -> list[Filter]:
        return [part.feedback for part in self._parts(effects)]

    @property
    def networks(self) -> Weights:
        return [*self.regression.weights, self.v]

    def _parts(self, effects: Array) -> tuple[Lags, ...]:
        own = Lags([self.v], [0], Filter([self.v], effects[-1:, None, None], self.v.n))
        return (self._lags(effects[:-1]), own) if self.regression.weights else (own,)

    @cached_property
    def _filtering(self) -> Filtering:
        return Filtering(self.regression, self.v)


@dataclass(frozen=True)
class InfluenceModel(Model):
    """Each node's own influence F(z'effects), so that W_k = W diag(F' z_k).

    Attributes
    ----------
    columns, change : arrays
        Those of the influence formula's `Attributes`.
    link : callable
        Returns F and F', and may return more.
    """

    y: Array
    columns: Array
    change: Array
    link: Callable[[Array], Sequence[Array]] = field(default=lambda eta: (eta, np.ones_like(eta)))

    def at(self, effects: Array) -> Local:
        regression, (w,), covariates = self.regression, self.regression.weights, self._covariates
        values, first, *_ = self.link(self.columns @ effects)
        slopes, k = self.columns * first[:, None], covariates.width
        lagged = w @ (np.column_stack([values, slopes]) * self.y[:, None])
        projected = covariates.residualise(lagged).T
        weights = [ScaledColumns(w, slope) for slope in slopes.T]
        lags = Lags(weights, [0] * len(weights), *self.filters(effects))
        errors = regression.columns[:, -1] - projected[0]
        delta = regression.factor[:k, -1] - covariates.basis.T @ lagged[:, 0]
        return Local(covariates, errors[None], projected[1:], (lags,), delta[None], np.eye(k))

    def filters(self, effects: Array) -> list[Filter]:
        (w,), values = self.regression.weights, self.link(self.columns @ effects)[0]
        return [Filter([ScaledColumns(w, values)], np.ones((1, 1, 1)), w.n)]

    @cached_property
    def scales(self) -> Array:
        return np.ones(self.columns.shape[1])

    def parameters(self, theta: Array) -> tuple[Array, Array]:
        k = self.regression.n_covariates
        to_beta = solve_triangular(self.regression.factor[:k, :k], np.eye(k))
        slopes = block_diag(to_beta, self.change)
        return slopes @ theta, slopes


def _is_bounded(feedback: Filter) -> bool:
    """An estimate of a dynamic process may be explosive, but the search must not run off with it.

    This bounds the growth of a shock that all nodes share, and of one that their lags cancel.
    """
    terms = list(zip(feedback.networks, feedback.alphas.ravel(), strict=True))
    past = [(w, alpha) for w, alpha in terms if isinstance(w, Backward)]
    now = sum(
        alpha * w.radius_bound * (w.n_edges / w.base.n_edges if isinstance(w, SomeRows) else 1)
        for w, alpha in terms
        if not w.steps_back
    )
    shared = sum(alpha * w.radius_bound for w, alpha in past) / max(1 - now, _LEAST_SLACK)
    alone = sum(alpha for w, alpha in past if w.before is None and w.after is None)
    return bool(
        max(abs(shared), abs(alone)) < _MOST_GROWTH ** (1 / max(len(past[0][0].periods), 4))
    )


def model_for(design: Design, regression: Regression) -> Model:
    """Return the model of a design."""
    normalised = design.normalize != "none"
    if design.influence is not None:
        basis, link = design.influence_basis, design.influence.formula.link.expand
        parts = (design.response, basis.columns, basis.change, link)
        return InfluenceModel(regression, normalised, *parts)
    if design.error is not None:
        return ErrorModel(regression, normalised, design.weights[design.error])
    return LagModel(regression, normalised)
