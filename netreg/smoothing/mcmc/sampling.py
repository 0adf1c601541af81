"""Running the chains of either sampler, and keeping as much of them as memory allows."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import linalg

from netreg import progress
from netreg.errors import InferenceWarning, NetregWarning, check_count, check_option
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.workers import Workers
from netreg.smoothing.families import Binomial
from netreg.smoothing.glm import PenalisedGLM
from netreg.smoothing.joint import Joint
from netreg.smoothing.mcmc.hamiltonian import Hamiltonian
from netreg.smoothing.mcmc.mala import DenseMode, run_chain
from netreg.smoothing.mcmc.posterior import Draws, Posterior
from netreg.smoothing.solution import Solution

_BURN, _BURN_OF_MALA = 150, 500
_TOGETHER = 16  # chains
_WATCHED = 20  # nodes
_MOST_VALUES = 5e7  # of the fields, over all kept draws, within a factor of two
_FEWEST_KEPT = 400  # such draws, even if they take more
_MOST_FOR_MALA = 1500  # values of the fields, up to which MALA takes them as dense columns

Tick = Callable[[int], None]


@dataclass(frozen=True)
class _Plan:
    """The chains' length. Every `stride`th draw of the fields is kept, and all at `watched`."""

    draws: int
    burn: int
    watched: Array
    stride: int


def sample(
    solution: Solution,
    draws: int,
    chains: int,
    burn: int | None,
    metric: str | None,
    seed: Seed,
    workers: Workers,
) -> tuple[Posterior, list[NetregWarning]]:
    """Run each group of chains on its own stream. The bar counts steps, or on workers chains."""
    if metric is not None:
        check_option("metric", metric, ("manifold", "fixed"))
    burn = (_BURN if metric is None else _BURN_OF_MALA) if burn is None else burn
    for name, value, least in (("draws", draws, 10), ("chains", chains, 1), ("burn", burn, 0)):
        check_count(name, value, least)
    p, n = solution.joint.effects.covariates.shape
    watched = np.unique(np.linspace(0, n - 1, _WATCHED).astype(int))
    kept = max(_MOST_VALUES / max(p * n, 1), _FEWEST_KEPT)
    plan = _Plan(draws, burn, watched, stride=max(int(draws * chains / kept), 1))
    is_dense = metric is not None and p * n <= _MOST_FOR_MALA
    firsts = [*range(0, chains, 1 if is_dense else _TOGETHER), chains]
    streams, steps = generator(seed, "chains").spawn(len(firsts) - 1), burn + draws
    joint, dense = solution.joint, _dense_mode(solution) if is_dense else None
    centre = solution.theta if is_dense else solution.mean()

    def run(k: int) -> Draws:
        count = firsts[k + 1] - firsts[k]

        def tick(step: int) -> None:
            progress.count(firsts[k] * steps + count * step, chains * steps)

        with np.errstate(all="ignore"):
            if dense is not None:
                return _by_mala(joint, *dense, plan, metric == "fixed", streams[k], tick)
            sampler = Hamiltonian(joint, centre, count, metric is not None, streams[k])
            return _by_hamiltonian(joint, sampler, plan, tick)

    found = []
    for group in workers.map(run, range(len(streams))):
        found.append(group)
        progress.count(firsts[len(found)] * steps, chains * steps)
    parts = ([getattr(group, field.name) for group in found] for field in fields(Draws))
    together = found[0] if len(found) == 1 else Draws(*map(np.concatenate, parts))
    posterior = Posterior(together, solution, watched, plan.stride)
    warnings: list[NetregWarning] = [] if posterior.mixed else [posterior._mixing_warning()]
    if metric == "manifold" and not is_dense:
        warnings.append(
            InferenceWarning(
                "At full rank on so many nodes, MALA keeps one metric for all steps. Its draws are "
                "as valid. Leave out metric= for a sampler that mixes far faster."
            )
        )
    return posterior, warnings


def _by_hamiltonian(joint: Joint, sampler: Hamiltonian, plan: _Plan, tick: Tick) -> Draws:
    sampler.warm_up(plan.burn, tick)
    count = sampler.count
    kept, accepted = _empty(joint, count, plan), np.zeros(count)
    for iteration in range(plan.draws):
        tick(plan.burn + iteration)
        accepted += sampler.move()
        _keep(kept, joint, plan, iteration, *sampler.position)
    steps = np.full((count, 1), sampler.step)
    return replace(kept, acceptance=accepted[:, None] / plan.draws, steps=steps)


def _by_mala(
    joint: Joint,
    mode: DenseMode,
    back: Array,
    plan: _Plan,
    fixed: bool,
    rng: np.random.Generator,
    tick: Tick,
) -> Draws:
    chain, kept = run_chain(mode, plan.draws, plan.burn, fixed, rng, tick), _empty(joint, 1, plan)
    for iteration, theta in enumerate((chain.draws @ back)[:, None]):
        etas = joint.effects.times(theta) if kept.hot.size else np.zeros(0)
        _keep(kept, joint, plan, iteration, theta, etas)
    return replace(kept, acceptance=chain.acceptance[None], steps=chain.steps[None])


def _empty(joint: Joint, count: int, plan: _Plan) -> Draws:
    effects, (p, n) = joint.effects, joint.effects.covariates.shape
    return Draws(
        shared=np.empty((count, plan.draws, effects.n_shared)),
        watched=np.empty((count, plan.draws, p, len(plan.watched))),
        fields=np.empty((count, -(-plan.draws // plan.stride), p, n), np.float32),
        acceptance=np.zeros(0),
        steps=np.zeros(0),
        hot=np.zeros((count, n * (len(effects.matrices) > 1))),
    )


def _keep(kept: Draws, joint: Joint, plan: _Plan, draw: int, theta: Array, etas: Array) -> None:
    kept.shared[:, draw], values = joint.effects.split(theta)
    kept.watched[:, draw] = values[..., plan.watched]
    if draw % plan.stride == 0:
        kept.fields[:, draw // plan.stride] = values
    if kept.hot.size:
        kept.hot[:] += joint.likelihood.hot(etas) / plan.draws


def _dense_mode(solution: Solution) -> tuple[DenseMode, Array]:
    """Write each field as columns that sum to zero. Also return the rows that give theta."""
    joint, effects = solution.joint, solution.joint.effects
    (_, n), likelihood, rows = effects.covariates.shape, joint.likelihood, joint.likelihood.observed
    size, blocks = len(solution.theta), []
    contrasts = (
        np.zeros(0) if joint.graph is None else linalg.null_space(1.0 * joint.graph.summed[None]).T
    )
    for a, place in enumerate(effects.places):
        own = [np.eye(place.stop - place.start, size, place.start)]
        for j in np.flatnonzero(np.equal(effects.owners, a)):
            start = effects.n_shared + j * n
            own.append(np.pad(contrasts, ((0, 0), (start, size - start - n))))
        blocks.append(np.vstack(own))
    trials = likelihood.family.trials
    families = [likelihood.family, Binomial(trials, trials), likelihood.family]
    glms = tuple(
        PenalisedGLM(
            effects.times(block)[a].T[rows],
            likelihood.offsets[a, rows],
            family,
            block @ joint.penalty(block).T,
        )
        for a, (block, family) in enumerate(zip(blocks, families, strict=False))
    )
    back, covariance = np.vstack(blocks), solution.covariance.shared
    if joint.graph is not None:
        covariance = back @ joint.laplace(solution.theta).solve(back).T
    return DenseMode(glms, back @ solution.theta, covariance), back
