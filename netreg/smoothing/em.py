"""EM for the hot zones, with Newton's steps where those gain. The objective never falls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.smoothing.families import best_dispersion
from netreg.smoothing.mixture import Mixture, State, kernel

_DAMPINGS = (0, 0.01, 0.03, 0.1, 0.3, 1)  # from Newton's step to that of the EM gradient algorithm


@dataclass(frozen=True)
class Run:
    """Where EM ended, and its objective after each step."""

    state: State
    history: Array
    converged: bool


def first_state(mixture: Mixture, hot: Array, etas: Array) -> State:
    """Take an M-step from the probabilities of being hot, near the (3, n) predictors."""
    glms = zip(mixture.given(hot), etas, strict=True)
    return mixture.at(np.concatenate([glm.mode(eta, 30, 1e-3).theta for glm, eta in glms]))


def em_step(state: State) -> State:
    """Fit each of the three GLMs to the expected states."""
    mixture = state.mixture
    parts = zip(mixture.given(state.hot), mixture.split(state.theta), strict=True)
    return mixture.at(np.concatenate([glm.mode_from(theta, 2, 0).theta for glm, theta in parts]))


def run_em(state: State, dispersion: bool, maxiter: int, tolerance: float, plain: int) -> Run:
    """Take some plain steps, then faster ones until the squared step is within the tolerance."""
    history = [state.objective]
    for iteration in range(maxiter):
        if iteration < plain:
            following, decrement = em_step(state), np.inf
        else:
            following, decrement = _accelerated(state)
        state = following if following.objective >= state.objective else state
        before = state.objective
        if dispersion:
            state = _with_dispersion(state)
        history.append(state.objective)
        if decrement + state.objective - before < tolerance:
            return Run(state, np.array(history), True)
    return Run(state, np.array(history), False)


def _accelerated(state: State) -> tuple[State, float]:
    """Return a better state, and the squared length of Newton's step if there is one."""
    gradient, (known, lost) = state.gradient(), state.curvatures()
    decrement = np.inf
    for damping in _DAMPINGS:
        factor = Cholesky.of(known - (1 - damping) * lost)
        if not factor.is_complete:
            continue
        step = factor.solve(gradient)
        if damping == 0:
            decrement = float(step @ gradient)
        for length in (1, 0.4):
            trial = state.mixture.at(state.theta + length * step)
            if trial.objective - state.objective >= 0.1 * length * step @ gradient - 1e-9:
                return trial, decrement
    return em_step(state), decrement


def _with_dispersion(state: State) -> State:
    law = best_dispersion(state.mixture.mean.law, lambda law: kernel(law, state.etas))
    return State(state.mixture.with_law(law), state.theta, state.etas)
