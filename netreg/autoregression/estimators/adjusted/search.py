"""The adjusted equations as a function of the network effects, and the search for their root."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.optimize import minimize

from netreg import progress
from netreg.autoregression.estimators.adjusted.centring import Centring, Clustered, Errors, Probing
from netreg.autoregression.estimators.adjusted.few_columns import FewColumns
from netreg.autoregression.estimators.adjusted.models import Local, Model, Solve
from netreg.autoregression.estimators.base import NEAR_EDGE
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.plan import FORCED_DENSE_NODES, make_plan
from netreg.numerics.probing import ERROR_TARGET, WIDTH, ProbeSet, blocks_wanted
from netreg.numerics.solvers import SparseLU
from netreg.numerics.weights import shared_map

EXACT_ROWS = 600
"""Up to this many nodes, times the responses, dense matrices are about as fast as probes."""

TARGET = 0.005
"""The error that probes may leave in a standard error, relative to it."""

# With this many nodes, and independent units, two probes do for what only standard errors need.
_MANY_NODES, _MANY_UNITS = 200_000, 10_000
_WIDE_ROWS = 10_000  # below which a block has four times the probes
_MOST_STEPS = 50
_SLOPE_BLOCKS = 16  # at most
_BLOCK_PRICE = 400  # in products of a block of WIDTH probes
_LONGEST_STEP = 0.5  # of an effect's scale
_SHORTEST_STEP = 1e-3


class Equations:
    """Evaluates psi. The probes stay fixed while the effects move, so that it is smooth.

    Attributes
    ----------
    exact, dense : bool
        Whether psi needs no probes, and whether that is because its matrices are formed.
    """

    def __init__(self, model: Model, errors: Errors, logdet: str, rng: np.random.Generator) -> None:
        self.model, self.errors, regression = model, errors, model.regression
        most = {"auto": EXACT_ROWS, "probes": 0}.get(logdet, FORCED_DENSE_NODES)
        size, self._few_columns = regression.n * regression.n_responses, None
        if logdet != "probes" and size > EXACT_ROWS:
            self._few_columns = FewColumns.of(model, errors)
        self.dense = size <= most and self._few_columns is None
        self.exact = size <= most or self._few_columns is not None
        self._entropy, self._logdet = int(rng.integers(2**63)), logdet
        self.width = WIDTH if model.large or regression.n >= _WIDE_ROWS else 4 * WIDTH
        many = regression.n >= _MANY_NODES and errors.n_units >= _MANY_UNITS
        self.few = 2 if model.large and many else self.width
        self._probes, self._slope_probes = ProbeSet(model.networks, self.width), self.few

    def at(self, effects: Array, n_probes: int | None = None) -> Point:
        """Evaluate, with all the probes so far or with the first few plain ones."""
        local, probes = self.model.at(effects), self._probes
        if self._few_columns is not None:
            return Point(
                self, effects, local, self._few_columns.centring(local, self.solve(0, effects))
            )
        if self.exact:
            return Point(self, effects, local, self.errors.exact(local, self.solve(0, effects)))
        if n_probes is not None:
            width = min(n_probes, self.width)
            probes = ProbeSet(self.model.networks, width, n_probes // width)
        return self._probed(effects, local, probes)

    def refined(self, point: Point, bread: Array) -> Point:
        """Add probes until they leave a small error in each entry of bread @ psi."""
        while not self.exact:
            error = point.numerical_error(bread, bread @ point.variance @ bread.T)
            probes, slack = self._probes, partial(self.model.slack, point.effects)
            # A cluster's nodes share one sign, and colours do nothing for absorbed effects' noise.
            absorbed = self.model.regression.absorbed is not None
            if isinstance(self.errors, Clustered) or (absorbed and error < 2 * ERROR_TARGET):
                wanted = blocks_wanted(probes.weights, probes.n_blocks, error, _BLOCK_PRICE)
                better = probes.with_blocks(wanted)
            else:
                better = probes.improved(error, slack, _BLOCK_PRICE)
            if better is None:
                break
            point = self._with(better, point)
        return point

    def slopes(self, point: Point, wanted: Sequence[int] | None = None) -> Slopes:
        """Differentiate in each effect, or in some, by a small step inwards."""
        steps, columns = -np.copysign(self._increments(point.effects), point.effects), []
        if point.probes is not None and point.probes.n_colours:  # a few colours are no sample
            point = self.at(point.effects, self._slope_probes)
        for k in range(len(steps)) if wanted is None else wanted:
            near = self.at(point.effects + steps * (np.arange(len(steps)) == k), self._slope_probes)
            draws, psi = point.centring.draws[: len(near.centring.draws)], point.psi
            if len(draws) < len(point.centring.draws):  # compare like probes with like
                psi = psi + point.centring.draws.mean(axis=0) - draws.mean(axis=0)
            delta = (point.local.delta - near.local.delta).ravel()
            moves = (psi - near.psi, delta, near.centring.draws - draws)
            columns.append([move / steps[k] for move in moves])
        if not columns:
            shapes = (point.psi.shape, (point.local.delta.size,), (0, len(point.psi)))
            return Slopes(*(np.zeros((*shape, 0)) for shape in shapes))
        return Slopes(*(np.stack(parts, axis=-1) for parts in zip(*columns, strict=True)))

    def refined_slopes(self, point: Point, slopes: Slopes) -> tuple[Point, Slopes]:
        """Differentiate again with more probes, if these leave an error in the standard errors."""
        needed = self._slope_probes * (slopes.error / TARGET) ** 2
        wanted = int(min(np.ceil(needed / self.width), _SLOPE_BLOCKS)) * self.width
        if min(needed, wanted) <= self._slope_probes:
            return point, slopes
        self._slope_probes, more = wanted, self._probes.with_blocks(wanted // self.width)
        if more is not None and not more.n_colours:
            point = self._with(more, point)
        return point, self.slopes(point)

    def solve(self, tolerance: float, effects: Array) -> Solve:
        """Say how filters are inverted. A map is factorised where a series would be slow."""
        if self.dense:
            return Solve(0, lambda part: part.factors)
        series = self.model.slack(effects) > (0.06 if shared_map(self.model.networks) else 0.4)
        if self.exact or self._logdet not in ("auto", "probes") or (not series and self._is_map):
            return Solve(0, lambda part: part.sparse_factors)
        return Solve(tolerance)

    @cached_property
    def _is_map(self) -> bool:
        now = [w for w in self.model.networks if not w.steps_back]
        if self._logdet == "probes" or self.model.large or not now:
            return False
        return make_plan(now).factorise is SparseLU

    @property
    def dtype(self) -> type:
        """That of the probes."""
        return np.float32 if self.model.large or shared_map(self.model.networks) else np.float64

    def _with(self, probes: ProbeSet, point: Point) -> Point:
        """Use these probes from now on, and bring a point up to them."""
        self._probes, kept = probes, point.probes is not None and probes.extends(point.probes)
        return self._probed(point.effects, point.local, probes, point.centring if kept else None)

    def _probed(
        self, effects: Array, local: Local, probes: ProbeSet, centring: Centring | None = None
    ) -> Point:
        """Go through the blocks, or through those that an earlier `centring` lacks."""
        for index in range(len(centring.draws) // probes.width if centring else 0, probes.n_blocks):
            progress.detail(f"{index * probes.width} probes")
            more = self.errors.probed(local, self._probing(effects, index, probes))
            centring = more if centring is None else centring + more
        assert centring is not None
        return Point(self, effects, local, centring, probes)

    def _increments(self, effects: Array) -> Array:
        """Return steps that are short beside the range, and long beside the solves' errors."""
        return self.model.scales * self.model.slack(effects) * (1e-6 if self.exact else 4e-3)

    def _probing(self, effects: Array, index: int, probes: ProbeSet) -> Probing:
        """A solve's error can add up over all nodes, while that of psi grows like their root."""
        regression, slack = self.model.regression, self.model.slack(effects)
        root, large, width = np.sqrt(regression.n), self.model.large, probes.width
        tolerance = slack * min(1e-5, 1e-2 / root)
        rough = slack * 6e-3 * root / max(regression.covariates.rank, 1) if large else tolerance
        solves = (
            self.solve(tolerance, effects),
            self.solve(rough, effects),
            self.few if rough > 0.1 else width,
        )
        rng = np.random.default_rng([self._entropy, index])
        if probes.n_colours:
            block = probes.block(rng, index, self.dtype)
            return Probing(rng, width, width, self.dtype, *solves, block)
        return Probing(rng, width, self.width, self.dtype, *solves)


@dataclass(frozen=True)
class Point:
    """The equations at some effects."""

    equations: Equations
    effects: Array
    local: Local
    centring: Centring
    probes: ProbeSet | None = None

    @cached_property
    def instruments(self) -> Array:
        """a_k = M (r_k - D_k e), shape (L, n), with which psi_k = a_k'e."""
        subtracted = self.local.covariates.residualise(self.centring.of_errors.T)
        return self.local.regressors - subtracted.T

    @cached_property
    def psi(self) -> Array:
        """Those of each response in turn, shape (p L,)."""
        return (self.local.errors @ (self.local.regressors - self.centring.of_errors).T).ravel()

    @cached_property
    def variance(self) -> Array:
        """A rough covariance of psi, which sets the search's units."""
        terms = self.local.errors[:, None] * self.instruments
        by_unit = self.equations.errors.summed(terms.reshape(len(self.psi), -1).T)
        variance = by_unit.T @ by_unit
        # At a root with few clusters, their sums can all vanish.
        return variance + 1e-3 * np.diag(np.sum(terms**2, axis=-1).ravel() + 1e-200)

    @property
    def distance(self) -> float:
        """How far psi is from zero, in its standard deviations."""
        return self.length(self.psi)

    def length(self, psi: Array) -> float:
        return float(np.sqrt(psi @ inverse(self.variance) @ psi))

    @cached_property
    def gram(self) -> Array:
        """The cross products of the regressors, which are most of minus psi's derivative."""
        regressors = self.local.regressors
        gram = np.kron(np.eye(len(self.local.errors)), regressors @ regressors.T)
        return gram + np.diag(1e-12 * np.diag(gram) + 1e-200)

    def numerical_error(self, bread: Array, covariance: Array) -> float:
        """Return how far the probes may have moved an effect, in its standard errors."""
        if self.probes is None:
            return 0.0
        moves = self.probes.error(self.centring.draws @ bread.T)
        return float(np.max(moves / np.sqrt(np.diag(covariance))))


@dataclass(frozen=True)
class Slopes:
    """Minus the derivatives of psi and of delta, and each probe's part of the first."""

    psi: Array
    delta: Array
    draws: Array

    @property
    def bread(self) -> Array:
        return inverse(self.psi, symmetric=False)

    @property
    def error(self) -> float:
        """The noise that the probes leave in psi's derivative, relative to it."""
        if not len(self.draws):
            return 0.0
        shares = (np.linalg.pinv(self.psi) @ self.draws).diagonal(axis1=1, axis2=2)
        return float(shares.std(axis=0, ddof=1).max() / np.sqrt(len(shares)))


@dataclass(frozen=True)
class Root:
    """Where a search ended. Its last step, from `point` to `effects`, was too short to evaluate.

    Attributes
    ----------
    exhausted : bool
        Whether `maxiter` ended it. Otherwise one that has not converged found no root.
    """

    effects: Array
    point: Point
    slopes: Slopes
    n_iterations: int
    converged: bool
    exhausted: bool = False


def find_root(equations: Equations, starts: Sequence[Array], maxiter: int) -> Root:
    """Return the root that the first start leads to, or the next; or else the closest point."""
    ends = []
    for start in starts:
        if (end := _follow(equations, start, maxiter)).converged or end.exhausted:
            return end
        ends.append(end)
    best = min(ends, key=lambda end: end.point.distance)
    return _closest(equations, best) if equations.exact else best


def _follow(equations: Equations, start: Array, maxiter: int) -> Root:
    """Move the way that psi points, by Newton's steps where it falls.

    That never ends at a root where psi rises, which stands for a minimum of the likelihood.
    """
    point, best = equations.at(start), None
    for iteration in range(min(maxiter, _MOST_STEPS) + 1):
        slopes = equations.slopes(point)
        falls = np.linalg.eigvals(inverse(point.gram) @ slopes.psi).real.min() > 1e-9
        if falls and _is_last(point, slopes):
            point, slopes = equations.refined_slopes(equations.refined(point, slopes.bread), slopes)
            if _is_last(point, slopes):
                return Root(
                    point.effects + slopes.bread @ point.psi, point, slopes, iteration, True
                )
        here = Root(point.effects, point, slopes, iteration, False, iteration == maxiter)
        if here.exhausted:
            return here
        best = here if best is None or point.distance < best.point.distance else best
        progress.detail(f"step {iteration + 1}")
        step = (slopes.bread if falls else 2 * inverse(point.gram)) @ point.psi
        if (following := _line_search(point, step)) is None:
            break
        point = following
    assert best is not None
    return replace(best, n_iterations=iteration)


def _is_last(point: Point, slopes: Slopes) -> bool:
    """Say whether psi and its variance are as good as linear over Newton's next step."""
    equations, model = point.equations, point.equations.model
    share = np.abs(slopes.bread @ point.psi / model.scales).max() / model.slack(point.effects)
    if equations.exact:
        return bool(share < (1e-8 if equations.dense else 1e-5))
    return bool(share < 5e-3 and share * point.distance < 5e-3)


def _line_search(start: Point, step: Array) -> Point | None:
    """Halve a step until psi shrinks or still points along it. Return None at the range's edge."""
    equations, model = start.equations, start.equations.model
    size = np.abs(step / model.scales).max()
    length = min(1, _LONGEST_STEP / size) if size else 0
    while True:
        effects = start.effects + length * step
        if model.is_admissible(effects * NEAR_EDGE):
            trial = equations.at(effects)
            onwards = trial.psi @ step > 0 and trial.psi @ inverse(start.gram) @ start.psi > 0
            if onwards or start.length(trial.psi) < start.distance:
                return trial
        if (length := length / 2) * size < _SHORTEST_STEP:
            return None


def _closest(equations: Equations, end: Root) -> Root:
    """Bring psi as near to zero as it comes, from the best point of a search."""
    model = equations.model

    def distance(scaled: Array) -> float:
        effects = scaled * model.scales
        return equations.at(effects).distance if model.is_admissible(effects * NEAR_EDGE) else 1e9

    start = end.effects / model.scales
    simplex = np.vstack([start, start - np.diag(np.copysign(0.05, start))])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4, "maxfev": 40 * len(start)}
    found = minimize(distance, start, method="Nelder-Mead", options=options).x
    point = equations.at(found * model.scales)
    return replace(end, effects=point.effects, point=point, slopes=equations.slopes(point))
