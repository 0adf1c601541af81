"""One Markov chain on the posterior: manifold MALA, within Gibbs if there are hot zones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netreg.numerics.arrays import Array, inverse
from netreg.numerics.cholesky import Cholesky
from netreg.smoothing.families import Gaussian
from netreg.smoothing.glm import PenalisedGLM, gram
from netreg.smoothing.mala import Walker
from netreg.smoothing.mixture import Mixture
from netreg.smoothing.mode import Mode

_JOINT_MOVES = 3


@dataclass(frozen=True)
class Chain:
    """The draws, shape (draws, m), and each block's rate of acceptance and final step.

    `hot` is each observed node's mean probability of being hot.
    """

    draws: Array
    acceptance: Array
    steps: Array
    hot: Array | None


def run_chain(
    mode: Mode,
    draws: int,
    burn: int,
    fixed: bool,
    rng: np.random.Generator,
    tick: Callable[[int], None],
) -> Chain:
    """Start from a draw of the normal approximation, and adapt the steps in the burn-in only."""
    glms = tuple(part.glm for part in mode.parts)
    mixture = Mixture.of(*glms) if len(glms) > 1 else None
    split = mixture.split if mixture else lambda theta: [theta]
    loss = (lambda theta: -mixture.at(theta).objective) if mixture else glms[0].loss
    expected = mixture.given(mixture.at(mode.theta).hot) if mixture else glms
    walkers = [
        Walker(start, _metric(glm, centre) if fixed or isinstance(glm.law, Gaussian) else None)
        for glm, centre, start in zip(
            expected, split(mode.theta), split(_start(mode, loss, rng)), strict=True
        )
    ]
    # Given the states, sharp zones can hardly move. A move without them lets the edges shift.
    joint = [Walker(mode.theta, Cholesky.of(inverse(mode.covariance)))] if mixture else []
    kept, accepted = np.empty((draws, len(mode.theta))), np.zeros(len(walkers) + len(joint))
    theta, hot = np.concatenate([w.theta for w in walkers]), np.zeros(len(mode.law.y))
    for iteration in range(burn + draws):
        tick(iteration)
        if mixture:
            probability = mixture.at(theta).hot
            hot += probability * (iteration >= burn)
            glms = _given(mixture, rng.random(len(probability)) < probability)
        chances = [walker.move(glm, rng) for walker, glm in zip(walkers, glms, strict=True)]
        theta = np.concatenate([walker.theta for walker in walkers])
        if mixture:
            joint[0].theta = theta
            chances.append(
                float(np.mean([joint[0].move(mixture, rng) for _ in range(_JOINT_MOVES)]))
            )
            theta = joint[0].theta
            for walker, part in zip(walkers, split(theta), strict=True):
                walker.theta = part
        if iteration >= burn:
            kept[iteration - burn], accepted = theta, accepted + chances
            continue
        for walker, chance in zip(walkers + joint, chances, strict=True):
            walker.adapt(chance, iteration)
    steps = np.array([walker.step for walker in walkers + joint])
    return Chain(kept, accepted / draws, steps, hot / draws if mixture else None)


def _start(mode: Mode, loss: Callable[[Array], float], rng: np.random.Generator) -> Array:
    """Draw wider than the approximation, and come closer where that leaves the posterior."""
    size = np.sqrt(np.diag(mode.covariance))
    unit = mode.covariance / np.outer(size, size)
    away = 1.5 * size * rng.multivariate_normal(0 * size, unit, method="eigh", check_valid="ignore")
    while not loss(mode.theta + away) <= loss(mode.theta) + 1.5 * len(size) + 10:
        away *= 0.7
    return mode.theta + away


def _metric(glm: PenalisedGLM, theta: Array) -> Cholesky:
    weights = glm.weights * glm.law.information(glm.predictor(theta))[0]
    return Cholesky.of(gram(glm.matrix, weights) + glm.precision)


def _given(mixture: Mixture, hot: Array) -> tuple[PenalisedGLM, ...]:
    """Return the GLMs for known states, each on its own nodes."""

    def on(glm: PenalisedGLM, rows: Array) -> PenalisedGLM:
        return replace(
            glm, matrix=glm.matrix[rows], offset=glm.offset[rows], law=glm.law.take(rows)
        )

    return on(mixture.mean, hot), mixture.given(hot * 1.0)[1], on(mixture.background, ~hot)
