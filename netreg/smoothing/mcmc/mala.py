"""One Markov chain: manifold MALA (Girolami and Calderhead), within Gibbs for hot zones.

The metric is G = X'WX + precision. Its derivatives enter the proposal's mean through two sums,
both of which equal G^-1 X'(w' q), for the weights' derivatives w' and q = diag(X G^-1 X'). So

    proposal ~ N(theta + e^2 / 2 G^-1 (gradient - X'(w' q)), e^2 G^-1)
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from netreg.numerics.arrays import Array, inverse
from netreg.numerics.cholesky import Cholesky
from netreg.smoothing.families import Gaussian
from netreg.smoothing.glm import PenalisedGLM, gram, spreads
from netreg.smoothing.hot_zones import Mixture

_JOINT_MOVES = 3
_TARGET = 0.574


@dataclass(frozen=True)
class Chain:
    """One chain's draws, shape (draws, m), and each block's rate of acceptance and final step."""

    draws: Array
    acceptance: Array
    steps: Array


@dataclass(frozen=True)
class DenseMode:
    """The one GLM, or with hot zones all three, with their joint mode and its covariance."""

    glms: tuple[PenalisedGLM, ...]
    theta: Array
    covariance: Array


def run_chain(
    mode: DenseMode,
    draws: int,
    burn: int,
    fixed: bool,
    rng: np.random.Generator,
    tick: Callable[[int], None],
) -> Chain:
    """Start from a draw of the normal approximation, and adapt the steps in the burn-in only."""
    glms = mode.glms
    mixture = Mixture(*glms) if len(glms) > 1 else None
    split = mixture.split if mixture else lambda theta: [theta]
    loss = (lambda theta: -mixture.at(theta).objective) if mixture else glms[0].loss
    expected = mixture.given(mixture.at(mode.theta).hot) if mixture else glms
    samplers = [
        MALA(start, _metric(glm, centre) if fixed or isinstance(glm.family, Gaussian) else None)
        for glm, centre, start in zip(
            expected, split(mode.theta), split(_start(mode, loss, rng)), strict=True
        )
    ]
    # Given the states, sharp zones can hardly move. A move without them lets the edges shift.
    joint = [MALA(mode.theta, Cholesky.of(inverse(mode.covariance)))] if mixture else []
    kept, accepted = np.empty((draws, len(mode.theta))), np.zeros(len(samplers) + len(joint))
    theta = np.concatenate([sampler.theta for sampler in samplers])
    for iteration in range(burn + draws):
        tick(iteration)
        if mixture:
            probability = mixture.at(theta).hot
            glms = _given(mixture, rng.random(len(probability)) < probability)
        chances = [sampler.move(glm, rng) for sampler, glm in zip(samplers, glms, strict=True)]
        theta = np.concatenate([sampler.theta for sampler in samplers])
        if mixture:
            joint[0].theta = theta
            chances.append(
                float(np.mean([joint[0].move(mixture, rng) for _ in range(_JOINT_MOVES)]))
            )
            theta = joint[0].theta
            for sampler, part in zip(samplers, split(theta), strict=True):
                sampler.theta = part
        if iteration >= burn:
            kept[iteration - burn], accepted = theta, accepted + chances
            continue
        for sampler, chance in zip(samplers + joint, chances, strict=True):
            sampler.adapt(chance, iteration)
    steps = np.array([sampler.step for sampler in samplers + joint])
    return Chain(kept, accepted / draws, steps)


def _start(mode: DenseMode, loss: Callable[[Array], float], rng: np.random.Generator) -> Array:
    """Draw wider than the approximation, and come closer where that leaves the posterior."""
    size = np.sqrt(np.diag(mode.covariance))
    unit = mode.covariance / np.outer(size, size)
    away = 1.5 * size * rng.multivariate_normal(0 * size, unit, method="eigh", check_valid="ignore")
    while not loss(mode.theta + away) <= loss(mode.theta) + 1.5 * len(size) + 10:
        away *= 0.7
    return mode.theta + away


def _metric(glm: PenalisedGLM, theta: Array) -> Cholesky:
    weights = glm.weights * glm.family.information(glm.predictor(theta))[0]
    return Cholesky.of(gram(glm.matrix, weights) + glm.precision)


def _given(mixture: Mixture, hot: Array) -> tuple[PenalisedGLM, ...]:
    """Return the GLMs for known states, each on its own nodes."""

    def on(glm: PenalisedGLM, rows: Array) -> PenalisedGLM:
        family = glm.family.take(rows)
        return replace(glm, matrix=glm.matrix[rows], offset=glm.offset[rows], family=family)

    return on(mixture.mean, hot), mixture.given(hot * 1.0)[1], on(mixture.background, ~hot)


@dataclass(frozen=True)
class Point:
    """The log-posterior at theta, the direction of the drift, and the metric's factor."""

    theta: Array
    value: float
    drift: Array
    metric: Cholesky

    @classmethod
    def of(cls, glm: PenalisedGLM, theta: Array, fixed: Cholesky | None) -> Point | None:
        """Evaluate, or return None where the density or the metric has vanished."""
        eta = glm.predictor(theta)
        value = np.sum(glm.family.kernel(eta)) - theta @ glm.precision @ theta / 2
        score, metric = glm.family.score(eta), fixed
        if not value > -1e100:
            return None
        if metric is None:
            weights, slopes = glm.family.information(eta)
            metric = Cholesky.of(gram(glm.matrix, weights) + glm.precision)
            if not metric.is_complete:
                return None
            score = score - slopes * spreads(glm.matrix, metric)
        drift = metric.solve(glm.matrix.T @ score - glm.precision @ theta)
        return cls(theta, float(value), drift, metric)

    @classmethod
    def of_mixture(cls, mixture: Mixture, theta: Array, metric: Cholesky) -> Point | None:
        """Evaluate all coefficients at once, with the states summed out."""
        state = mixture.at(theta)
        if not state.objective > -1e100:
            return None
        return cls(theta, state.objective, metric.solve(state.gradient()), metric)

    def propose(self, step: float, rng: np.random.Generator) -> Array:
        """Draw from the proposal."""
        normal = rng.standard_normal(len(self.theta))
        noise = solve_triangular(self.metric.lower, normal, trans=1, lower=True, check_finite=False)
        return self.theta + step**2 / 2 * self.drift + step * noise / self.metric.size

    def log_density(self, other: Array, step: float) -> float:
        """Return that of proposing another point, up to a constant."""
        metric = self.metric
        miss = ((other - self.theta - step**2 / 2 * self.drift) * metric.size) @ metric.lower
        return float(
            np.log(np.diag(metric.lower) * metric.size).sum() - miss @ miss / (2 * step**2)
        )


class MALA:
    """One block of one chain. With a `fixed` metric this is preconditioned MALA."""

    def __init__(self, theta: Array, fixed: Cholesky | None) -> None:
        self.theta, self._fixed = theta, fixed
        self.step = 1.3 * len(theta) ** (-1 / 6)
        self._last: tuple[object, Point | None] = (None, None)

    def _point(self, target: PenalisedGLM | Mixture, theta: Array) -> Point | None:
        if isinstance(target, PenalisedGLM):
            return Point.of(target, theta, self._fixed)
        assert self._fixed is not None
        return Point.of_mixture(target, theta, self._fixed)

    def move(self, target: PenalisedGLM | Mixture, rng: np.random.Generator) -> float:
        """Take one step on a posterior. Return the probability with which it was accepted."""
        last, here = self._last
        if last is not target or here is None or here.theta is not self.theta:
            here = self._point(target, self.theta)
        chance = 0.0
        if here is not None and (there := self._point(target, here.propose(self.step, rng))):
            ratio = there.log_density(here.theta, self.step) - here.log_density(
                there.theta, self.step
            )
            chance = float(np.nan_to_num(np.exp(min(there.value - here.value + ratio, 0))))
            if rng.random() < chance:
                here, self.theta = there, there.theta
        self._last = (target, here)
        return chance

    def adapt(self, chance: float, iteration: int) -> None:
        """Move the step towards the best rate of acceptance, by less and less."""
        self.step *= float(np.exp((chance - _TARGET) / (iteration + 5) ** 0.6))
