"""Newton's method for a likelihood, which tells convergence from an estimate that diverges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky

_MAX_CUTS = 40
_RIDGE = 1e-13  # keeps the search going where the information about some direction has vanished


@dataclass(frozen=True)
class Quadratic:
    """A function's value, gradient and second derivatives at one point."""

    value: float
    gradient: Array
    curvature: Array


@dataclass(frozen=True)
class Control:
    """When a search stops. The decrement is the squared length of a step, in standard errors.

    Attributes
    ----------
    tolerance : float
        The decrement at which the search has converged.
    flat : float
        A decrement so small that steps which do not shrink mean that the optimum is at infinity.
    lengths : array, shape (p,)
        How far a unit of each parameter moves the predictors; zero if it cannot diverge.
    longest : array, shape (p,)
        How far each parameter may go in one step, beyond half its present size.
    roughness : float
        How much the loss may rise in a step, through its own numerical error.
    resolution : float
        The shortest move of the predictors that is worth trying where the loss is infinite.
    """

    maxiter: int
    tolerance: float
    flat: float
    lengths: Array
    longest: Array
    roughness: float = 1e-7
    resolution: float = 0.0


@dataclass(frozen=True)
class Search:
    """The record of a run.

    Attributes
    ----------
    factor : Cholesky or None
        Of the last valid curvature, which `expected` describes.
    divergence : array or None
        The last step, if the loss falls for ever along it.
    """

    theta: Array
    value: float
    factor: Cholesky | None
    expected: bool
    iterations: int
    converged: bool = False
    divergence: Array | None = None


def minimise(
    evaluate: Callable[[Array, bool], Quadratic], starts: Sequence[Array], control: Control
) -> Search:
    """Minimise from the best start. `evaluate(theta, True)` gives a semidefinite curvature."""
    tried = ((start, evaluate(start, False)) for start in starts)
    theta, here = min(tried, key=lambda found: np.nan_to_num(found[1].value, nan=np.inf))
    search = Search(theta, np.inf, None, False, 0)
    last_decrement, last_movement, stalls = np.inf, np.inf, 0
    for iteration in range(control.maxiter + 1):
        if not np.isfinite(here.value):
            break
        curvature, factor = here.curvature, Cholesky.of(here.curvature)
        if expected := not factor.is_complete:
            curvature = evaluate(theta, True).curvature
            curvature += np.diag(_RIDGE * np.diag(curvature) + 1e-200 * control.lengths**2)
            factor = Cholesky.of(curvature)
        if not factor.is_complete:
            break
        longest = control.longest + np.abs(theta) / 2
        step = _step(factor, curvature, here.gradient, longest)
        decrement, movement = -float(step @ here.gradient), np.linalg.norm(step * control.lengths)
        search = Search(theta, here.value, factor, expected, iteration)
        progress.detail(f"step {iteration + 1}, {np.sqrt(abs(decrement)):.0e} standard errors")
        moving = movement > 1e-3
        # On the way off a plateau, the decrement grows.
        flat = decrement < min(control.flat, 2 * last_decrement)
        stalled = flat and moving and movement > last_movement / 2
        stalls = stalls + 1 if stalled else 0
        if stalls >= 2:
            return replace(search, divergence=step)
        rounding = last_decrement / 4 < decrement < 1e-9
        if (decrement < control.tolerance or rounding) and not moving:
            value = here.value - decrement / 2
            return Search(theta + step, value, factor, expected, iteration, converged=True)
        if iteration == control.maxiter:
            break
        last_decrement, last_movement = decrement, float(movement)
        # With thousands of parameters each matrix counts, so let go of these.
        curvature = np.zeros(0)
        here = replace(here, curvature=curvature)
        if (found := _descend(evaluate, theta, here.value, step, decrement, control)) is None:
            break
        (theta, here), found = found, None
    return search


def secant_update(curvature: Array, step: Array, change: Array, metric: Array) -> Array:
    """Make curvature @ step equal a gradient's change, by Powell's symmetric update.

    The metric is an information matrix, so that units do not matter.
    """
    direction = metric @ step
    length = step @ direction
    if length < 1e-12:  # the difference of gradients would be rounding
        return curvature
    miss = (change - curvature @ step) / length
    half = np.outer(miss, direction)
    return curvature + half + half.T - miss @ step / length * np.outer(direction, direction)


def _step(factor: Cholesky, curvature: Array, gradient: Array, longest: Array) -> Array:
    """Where Newton's step is too long, damp the parameters that have a limit and not the others."""
    step = -factor.solve(gradient)
    if np.all(np.abs(step) <= longest):
        return step
    damping = np.abs(gradient) / longest
    for _ in range(4):
        damped = Cholesky.of(curvature + np.diag(damping))
        step = -damped.solve(gradient) if damped.is_complete else step
        if (excess := np.max(np.abs(step) / longest)) <= 2:
            return step
        damping += np.abs(gradient @ step) / excess / longest**2
    return step / excess


def _descend(
    evaluate: Callable[[Array, bool], Quadratic],
    theta: Array,
    value: float,
    step: Array,
    decrement: float,
    control: Control,
) -> tuple[Array, Quadratic] | None:
    """Shorten a step until the loss falls, or changes by no more than its rounding error."""
    share, rounding = 1.0, 1e-12 * abs(value) + control.roughness
    for _ in range(_MAX_CUTS):
        trial = evaluate(theta + share * step, False)
        rise = trial.value - value
        if np.isfinite(rise) and rise <= rounding - 1e-4 * share * decrement:
            return theta + share * step, trial
        share /= 2 if rise < 10 * share * decrement else 5
        if rise == np.inf and share * np.linalg.norm(step * control.lengths) < control.resolution:
            break
    return None
