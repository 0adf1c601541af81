"""The fit with hot zones: a mixture's likelihood, EM, and the choice of both predictors' ranks.

A node is hot with the log-odds of the zone's predictor, and then has the mean's predictor.
Otherwise it has the log-rate zeta. The offset enters both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.smoothing.families import Binomial, Family, best_dispersion
from netreg.smoothing.glm import ROWS, PenalisedGLM, gram
from netreg.smoothing.likelihood import (
    contrasts,
    expected_information,
    hot_probability,
    kernel,
    scores,
)
from netreg.smoothing.mode import MAX_ROUNDS, Mode, Part, PenalisedLikelihood, fit_plain
from netreg.smoothing.ranks.selection import Choice, Selector
from netreg.smoothing.ranks.working_regression import Working

WEAK = 1e-2
"""The precision of the weak priors on zeta and on each predictor's root mean square. Without them
a mixture's posterior is improper, because either state can explain all the data."""

_DAMPINGS = (0, 0.01, 0.03, 0.1, 0.3, 1)  # from Newton's step to that of the EM gradient algorithm
_FIRST_SPREAD = 3.0  # of the log-odds, under the prior that the search begins with
_ROUGH, _FINE = 1e-2, 1e-8  # EM's tolerance while the ranks are being chosen, and at the end
_ROUGH_STEPS, _PLAIN_STEPS = 25, 5
_RATE_VARIANCE = 1.0
_FIRST_ROUNDS = 2  # of the fit without zones, which only ranks the nodes
_INDIFFERENT = 2.0  # in the leave-one-out deviance


@dataclass(frozen=True)
class Mixture:
    """Three GLMs that share a latent state. theta lists their coefficients in this order."""

    mean: PenalisedGLM
    zone: PenalisedGLM
    background: PenalisedGLM

    @classmethod
    def of(cls, mean: PenalisedGLM, zone: PenalisedGLM) -> Mixture:
        """Add the background."""
        ones = np.ones((len(mean.offset), 1))
        return cls(mean, zone, replace(mean, matrix=ones, precision=np.array([[WEAK]])))

    @property
    def glms(self) -> tuple[PenalisedGLM, ...]:
        return self.mean, self.zone, self.background

    @cached_property
    def precision(self) -> Array:
        return block_diag(*(glm.precision for glm in self.glms))

    def split(self, theta: Array) -> list[Array]:
        """Return the coefficients of each GLM."""
        return np.split(theta, [len(self.mean.precision), len(theta) - 1])

    def with_family(self, family: Family) -> Mixture:
        """Replace the family of the counts."""
        mean, background = (replace(glm, family=family) for glm in (self.mean, self.background))
        return Mixture(mean, self.zone, background)

    def given(self, hot: Array) -> tuple[PenalisedGLM, ...]:
        """Return the three GLMs for known states, or for their probabilities."""
        zone = replace(self.zone, family=replace(self.zone.family, y=hot))
        return replace(self.mean, weights=hot), zone, replace(self.background, weights=1 - hot)

    def at(self, theta: Array) -> State:
        """Evaluate."""
        etas = [glm.predictor(part) for glm, part in zip(self.glms, self.split(theta), strict=True)]
        return State(self, theta, np.array(etas))


@dataclass(frozen=True)
class State:
    """The mixture at one theta. `etas`, shape (3, n), holds the predictors."""

    mixture: Mixture
    theta: Array
    etas: Array

    @cached_property
    def log_likelihood(self) -> float:
        """With the states summed out."""
        family = self.mixture.mean.family
        return float(np.sum(kernel(family, self.etas) + family.constant()))

    @property
    def objective(self) -> float:
        """The log-posterior."""
        return self.log_likelihood - float(self.theta @ self.mixture.precision @ self.theta) / 2

    @cached_property
    def hot(self) -> Array:
        """Each node's probability of being hot, given its count."""
        return hot_probability(self.mixture.mean.family, self.etas)

    @cached_property
    def scores(self) -> Array:
        """The log-likelihood's derivatives in each predictor, shape (3, n)."""
        return scores(self.mixture.mean.family, self.etas)

    def gradient(self) -> Array:
        """Return that of the objective."""
        parts = zip(self.mixture.glms, self.scores, strict=True)
        of_data = np.concatenate([glm.matrix.T @ score for glm, score in parts])
        return of_data - self.mixture.precision @ self.theta

    def curvatures(self) -> tuple[Array, Array]:
        """Return the curvature for known states, and what Louis's identity takes off it.

        That is the variance, over each node's state, of its scores for a known state.
        """
        glms = self.mixture.given(self.hot)
        parts = zip(glms, self.etas, strict=True)
        known = block_diag(
            *(gram(glm.matrix, glm.weights * glm.family.derivatives(eta)[1]) for glm, eta in parts)
        )
        roots = contrasts(self.mixture.mean.family, self.etas) * np.sqrt(self.hot * (1 - self.hot))
        rows = np.flatnonzero(np.abs(roots).max(axis=0) > 1e-7)
        lost = np.zeros_like(known)
        for part in np.array_split(rows, 1 + len(rows) // ROWS):
            block = np.hstack(
                [glm.matrix[part] * root[part, None] for glm, root in zip(glms, roots, strict=True)]
            )
            lost += block.T @ block
        return known + self.mixture.precision, lost

    def information(self) -> tuple[Array, Array]:
        """Return each node's information about the mean's and the zone's predictor.

        It is that for known states, times the share that is expected to be left when they are
        not.
        """
        family = self.mixture.mean.family
        known, lost = expected_information(family, self.etas)
        kept = np.clip(1 - np.diagonal(lost).T / np.maximum(known, 1e-300), 0.01, 1)
        return kept[0] * self.hot * family.information(self.etas[0])[0], kept[1] * known[1]

    def left_out(self, covariance: Array) -> float:
        """Return -2 times the leave-one-out log-likelihood, from one step for each node."""
        glms, family = self.mixture.glms, self.mixture.mean.family
        places = self.mixture.split(np.arange(len(self.theta)))
        spread = np.empty((len(family.y), 3, 3))
        for a, b in zip(*np.triu_indices(3), strict=True):
            half = glms[a].matrix @ covariance[np.ix_(places[a], places[b])]
            # i: node; j: coefficient
            spread[:, a, b] = spread[:, b, a] = np.einsum("ij,ij->i", half, glms[b].matrix)
        # i: node; a, b: predictors
        moved = self.etas - np.einsum("iab,bi->ai", spread, self.scores)
        return float(-2 * np.sum(kernel(family, moved) + family.constant()))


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
    family = best_dispersion(state.mixture.mean.family, lambda family: kernel(family, state.etas))
    return State(state.mixture.with_family(family), state.theta, state.etas)


@dataclass(frozen=True)
class _Fit:
    mode: Mode
    state: State


@dataclass(frozen=True)
class _Side:
    """The mean or the zone, with all its columns at the observed nodes."""

    selector: Selector
    matrix: Array
    offset: Array
    ridge: Array

    @classmethod
    def of(cls, selector: Selector, observed: Array | slice, offset: Array) -> _Side:
        matrix = selector.predictor.matrix[observed]
        return cls(selector, matrix, offset, WEAK * (matrix.T @ matrix) / len(matrix))

    def restrained(self) -> _Side:
        """Add a prior under which each varying effect has a variance of one over the graph.

        The counts say nothing about the hot rate outside the zones. A smoothing that was chosen
        inside them would let it fall to the background's there, or explode.
        """
        predictor, precisions = self.selector.predictor, np.zeros(len(self.ridge))
        for term, block in zip(predictor.terms, predictor.blocks, strict=True):
            values = term.eigenvalues[: term.width]
            precisions[block] = values * np.sum(1 / values[values > 0]) / _RATE_VARIANCE
        return replace(self, ridge=self.ridge + np.diag(precisions))

    def part(self, choice: Choice, family: Family, observed: Array | slice) -> Part:
        whole = self.selector.predictor
        predictor, kept = whole.cut(choice.ranks), whole.columns(choice.ranks)
        precision = choice.smoothing * predictor.penalty + self.ridge[np.ix_(kept, kept)]
        glm = PenalisedGLM(predictor.matrix[observed], self.offset, family, precision)
        return Part(choice, predictor, glm)

    def choose(self, eta: Array, score: Array, weights: Array) -> Choice:
        if self.selector.is_fixed:
            return self.selector.widest(0.0)
        penalty = self.selector.predictor.penalty
        return self.selector.choose(
            Working.at(self.matrix, eta - self.offset, score, weights, penalty, self.ridge)
        )


def fit_zones(likelihood: PenalisedLikelihood, maxiter: int) -> Mode:
    """Start as the thesis does. Then choose and refit in turn, while that predicts better."""
    assert likelihood.zone is not None
    zeros = np.zeros(len(likelihood.offset))
    mean = _Side.of(likelihood.mean, likelihood.observed, likelihood.offset)
    if likelihood.mean.smoothing is None:
        mean = mean.restrained()
    zone = _Side.of(likelihood.zone, likelihood.observed, zeros)

    def refit(
        choices: Sequence[Choice], family: Family, hot: Array, etas: Array, plain: int
    ) -> _Fit:
        parts = [
            mean.part(choices[0], family, likelihood.observed),
            zone.part(choices[1], Binomial(hot, family.trials), likelihood.observed),
        ]
        start = first_state(Mixture.of(parts[0].glm, parts[1].glm), hot, etas)
        steps = min(maxiter, _ROUGH_STEPS)
        run = run_em(start, likelihood.estimates_dispersion, steps, _ROUGH, plain)
        return _Fit(_mode(parts, run), run.state)

    plain = fit_plain(likelihood, maxiter, _FIRST_ROUNDS)
    etas = np.array([plain.parts[0].glm.predictor(plain.theta), zeros, likelihood.offset])
    # The thesis takes the highest fitted rates as hot. The highest observed ones are a second try.
    rates = (etas[0], likelihood.family.start())
    quartiles = [upper_quartile(eta - likelihood.offset) for eta in rates]
    starts = [1.0 * hot if hot.any() else np.full(len(hot), 0.5) for hot in quartiles]
    # A flexible rate could imitate the background, and leave the zones nothing to explain.
    choices = [likelihood.mean.narrowest(0.0), likelihood.zone.widest(_first_smoothing(zone))]
    fits = [refit(choices, plain.family, hot, etas, _PLAIN_STEPS) for hot in starts]
    best = max(fits, key=lambda fit: fit.state.objective)
    settled = likelihood.mean.is_fixed and likelihood.zone.is_fixed
    for count in range(0 if settled else MAX_ROUNDS):
        progress.detail(f"hot zones, round {count + 1}")
        last, state = best, best.state
        arrays = zip((mean, zone), state.etas, state.scores, state.information(), strict=False)
        old = [part.choice for part in last.mode.parts]
        new = [side.choose(*working) for side, *working in arrays]
        # Where zones are sharp, a quadratic misjudges the cost of lowering their rank.
        bar = last.mode.criterion + _INDIFFERENT
        current = (state.mixture.mean.family, state.hot, state.etas, 0)
        trials = [refit(new, *current)]
        if trials[0].mode.criterion > bar and not new[1].is_near(old[1]):
            trials.append(refit([new[0], old[1]], *current))
        trial = min(trials, key=lambda fit: fit.mode.criterion)
        if count == 0 or trial.mode.criterion <= bar:
            best = trial
        if settled := count > 0 and best.mode.criterion > last.mode.criterion - _INDIFFERENT:
            break
    run = run_em(best.state, likelihood.estimates_dispersion, maxiter, _FINE, 0)
    history = np.append(best.mode.history, run.history[1:])
    mode = _mode(list(best.mode.parts), replace(run, history=history))
    with_zones = run.state.log_likelihood - mode.edf.sum()
    without = np.sum(plain.family.kernel(etas[0]) + plain.family.constant()) - plain.edf.sum()
    return replace(mode, gain=2 * float(with_zones - without), settled=settled)


def upper_quartile(rates: Array) -> Array:
    """Mark the highest rates, or none if all are equal."""
    rates = np.round(rates, 9)
    return (rates >= np.quantile(rates, 0.75)) & (rates > rates.min())


def _first_smoothing(side: _Side) -> float:
    variance = (
        np.sum(np.linalg.pinv(side.selector.predictor.penalty, hermitian=True) * side.ridge) / WEAK
    )
    return float(variance) / _FIRST_SPREAD**2


def _mode(parts: list[Part], run: Run) -> Mode:
    """Where EM has not reached a maximum, the curvature is that for known states."""
    state, (known, lost) = run.state, run.state.curvatures()
    factor = Cholesky.of(known - lost)
    covariance = (factor if factor.is_complete else Cholesky.of(known)).inverse()
    edf = 1 - np.sum(covariance * state.mixture.precision, axis=1)
    fitted = (replace(parts[0], glm=state.mixture.mean), parts[1])
    converged = run.converged and factor.is_complete
    return Mode(
        fitted, state.theta, covariance, edf, state.left_out(covariance), converged, run.history
    )
