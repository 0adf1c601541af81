"""The fit with hot zones: the thesis's start, EM, and the choice of both predictors' ranks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.smoothing.em import Run, first_state, run_em
from netreg.smoothing.families import Binomial, Law
from netreg.smoothing.glm import PenalisedGLM
from netreg.smoothing.mixture import WEAK, Mixture, State
from netreg.smoothing.mode import MAX_ROUNDS, Mode, Part, Problem, fit_plain
from netreg.smoothing.ranks.selection import Choice, Selector
from netreg.smoothing.ranks.working_regression import Working

_FIRST_SPREAD = 3.0  # of the log-odds, under the prior that the search begins with
_ROUGH, _FINE = 1e-2, 1e-8  # EM's tolerance while the ranks are being chosen, and at the end
_ROUGH_STEPS, _PLAIN_STEPS = 25, 5
_RATE_VARIANCE = 1.0
_FIRST_ROUNDS = 2  # of the fit without zones, which only ranks the nodes
_INDIFFERENT = 2.0  # in the leave-one-out deviance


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

        Outside the zones no count holds the hot rate. A smoothing that was chosen inside them
        would let it fall to the background's there, or explode.
        """
        predictor, precisions = self.selector.predictor, np.zeros(len(self.ridge))
        for term, block in zip(predictor.terms, predictor.blocks, strict=True):
            values = term.eigenvalues[: term.width]
            precisions[block] = values * np.sum(1 / values[values > 0]) / _RATE_VARIANCE
        return replace(self, ridge=self.ridge + np.diag(precisions))

    def part(self, choice: Choice, law: Law, observed: Array | slice) -> Part:
        whole = self.selector.predictor
        predictor, kept = whole.cut(choice.ranks), whole.columns(choice.ranks)
        precision = choice.smoothing * predictor.penalty + self.ridge[np.ix_(kept, kept)]
        return Part(
            choice, predictor, PenalisedGLM(predictor.matrix[observed], self.offset, law, precision)
        )

    def choose(self, eta: Array, score: Array, weights: Array) -> Choice:
        if self.selector.is_fixed:
            return self.selector.widest(0.0)
        penalty = self.selector.predictor.penalty
        return self.selector.choose(
            Working.at(self.matrix, eta - self.offset, score, weights, penalty, self.ridge)
        )


def fit_zones(problem: Problem, maxiter: int) -> Mode:
    """Start as the thesis does. Then choose and refit in turn, while that predicts better."""
    assert problem.zone is not None
    zeros = np.zeros(len(problem.offset))
    mean = _Side.of(problem.mean, problem.observed, problem.offset)
    if problem.mean.smoothing is None:
        mean = mean.restrained()
    zone = _Side.of(problem.zone, problem.observed, zeros)

    def refit(choices: Sequence[Choice], law: Law, hot: Array, etas: Array, plain: int) -> _Fit:
        parts = [
            mean.part(choices[0], law, problem.observed),
            zone.part(choices[1], Binomial(hot, law.trials), problem.observed),
        ]
        start = first_state(Mixture.of(parts[0].glm, parts[1].glm), hot, etas)
        run = run_em(start, problem.estimates_dispersion, min(maxiter, _ROUGH_STEPS), _ROUGH, plain)
        return _Fit(_mode(parts, run), run.state)

    plain = fit_plain(problem, maxiter, _FIRST_ROUNDS)
    etas = np.array([plain.parts[0].glm.predictor(plain.theta), zeros, problem.offset])
    # The thesis takes the highest fitted rates as hot. The highest observed ones are a second try.
    starts = [_upper_quartile(eta - problem.offset) for eta in (etas[0], problem.law.start())]
    # A flexible rate could imitate the background, and leave the zones nothing to explain.
    choices = [problem.mean.narrowest(0.0), problem.zone.widest(_first_smoothing(zone))]
    fits = [refit(choices, plain.law, hot, etas, _PLAIN_STEPS) for hot in starts]
    best = max(fits, key=lambda fit: fit.state.objective)
    for count in range(0 if problem.mean.is_fixed and problem.zone.is_fixed else MAX_ROUNDS):
        progress.detail(f"hot zones, round {count + 1}")
        last, state = best, best.state
        arrays = zip(
            (mean, zone), state.etas, state.derivatives[0], state.information(), strict=False
        )
        old = [part.choice for part in last.mode.parts]
        new = [side.choose(*working) for side, *working in arrays]
        # Where zones are sharp, a quadratic misjudges the cost of lowering their rank.
        bar = last.mode.criterion + _INDIFFERENT
        trials = [refit(new, state.mixture.mean.law, state.hot, state.etas, 0)]
        if trials[0].mode.criterion > bar and not new[1].is_near(old[1]):
            trials.append(refit([new[0], old[1]], state.mixture.mean.law, state.hot, state.etas, 0))
        trial = min(trials, key=lambda fit: fit.mode.criterion)
        if count == 0 or trial.mode.criterion <= bar:
            best = trial
        if count and best.mode.criterion > last.mode.criterion - _INDIFFERENT:
            break
    run = run_em(best.state, problem.estimates_dispersion, maxiter, _FINE, 0)
    history = np.append(best.mode.history, run.history[1:])
    mode = _mode(list(best.mode.parts), replace(run, history=history))
    with_zones = run.state.log_likelihood - mode.edf.sum()
    without = np.sum(plain.law.kernel(etas[0]) + plain.law.constant()) - plain.edf.sum()
    return replace(mode, gain=2 * float(with_zones - without))


def _upper_quartile(rates: Array) -> Array:
    """Return 1 for the highest rates and 0 for the others, or 1/2 if all are equal."""
    rates = np.round(rates, 9)
    hot = (rates >= np.quantile(rates, 0.75)) & (rates > rates.min())
    return 1.0 * hot if hot.any() else np.full(len(hot), 0.5)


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
