"""The fit without hot zones, and what every fit returns."""

from dataclasses import dataclass, field, replace
from operator import methodcaller

import numpy as np

from netreg import progress
from netreg.errors import DataError, EstimationError
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import Cholesky
from netreg.numerics.newton import Search
from netreg.smoothing.families import Family, Gaussian, best_dispersion
from netreg.smoothing.glm import PenalisedGLM, gram, spreads
from netreg.smoothing.predictor import Predictor
from netreg.smoothing.ranks.selection import Choice, Selector
from netreg.smoothing.ranks.working_regression import Working, loop

MAX_ROUNDS = 8
_MAX_DISPERSION_STEPS = 100


@dataclass(frozen=True)
class PenalisedLikelihood:
    """A node GLM's responses and predictors, with all that is still to be chosen for them.

    Attributes
    ----------
    observed : array or slice
        The nodes with a response. `family` and `offset` are of these, and the predictors of all.
    offset : array
        With the shift of the mean's predictor.
    zone : Selector or None
        For the log-odds of being hot.
    """

    family: Family
    estimates_dispersion: bool
    observed: Array | slice
    offset: Array
    mean: Selector
    zone: Selector | None = None


@dataclass(frozen=True)
class Part:
    """One predictor of a fit, cut to its ranks, and its GLM on the observed nodes."""

    choice: Choice
    predictor: Predictor
    glm: PenalisedGLM


@dataclass(frozen=True)
class Mode:
    """The posterior's mode and its normal approximation.

    Attributes
    ----------
    parts : tuple of Part
        The mean's, and then the hot zones' if there are any.
    theta : array
        The coefficients of each part in turn; with hot zones, the log background rate last.
    edf : array
        Each coefficient's effective degrees of freedom.
    criterion : float
        LOOP, or with hot zones -2 times the leave-one-out log-likelihood, by one Newton step.
    history : array
        The log-posterior after each step of EM.
    gain : float
        How much lower AIC is with the hot zones than without.
    settled : bool
        Whether the choice of the ranks and the smoothing ended before its rounds ran out.
    """

    parts: tuple[Part, ...]
    theta: Array
    covariance: Array
    edf: Array
    criterion: float
    converged: bool
    history: Array = field(default_factory=lambda: np.zeros(0))
    gain: float = np.nan
    settled: bool = True

    @property
    def family(self) -> Family:
        return self.parts[0].glm.family

    @property
    def thetas(self) -> list[Array]:
        """theta cut into the parts, and what is left."""
        return np.split(self.theta, np.cumsum([len(part.glm.precision) for part in self.parts]))


def fit_plain(likelihood: PenalisedLikelihood, maxiter: int, rounds: int = MAX_ROUNDS) -> Mode:
    """Fit, choose on that fit's working regression, and repeat until the choice repeats."""
    selector, family = likelihood.mean, likelihood.family
    matrix = selector.predictor.matrix[likelihood.observed]

    def working(family: Family, eta: Array) -> Working:
        penalty = selector.predictor.penalty / family.scale
        score, weights = family.score(eta), family.information(eta)[0]
        return Working.at(matrix, eta - likelihood.offset, score, weights, penalty)

    eta, choice = family.start(), selector.widest(0.0)
    if not selector.is_fixed:
        eta = likelihood.offset if selector.predictor.intercept else np.full(len(eta), eta.mean())
        first = working(family, eta)
        choice = selector.widest(first.smooth(np.arange(matrix.shape[1]), selector.smoothing)[0])
    modes = [_fit_at(likelihood, choice, family, family.start(), maxiter)]
    for count in range(0 if selector.is_fixed else rounds):
        progress.detail(f"ranks and smoothing, round {count + 1}")
        family, eta = modes[-1].family, modes[-1].parts[0].glm.predictor(modes[-1].theta)
        choice = selector.choose(working(family, eta))
        again = [k for k, mode in enumerate(modes) if choice.is_near(mode.parts[0].choice)]
        modes.append(_fit_at(likelihood, choice, family, eta, maxiter))
        if again:
            return min(modes[again[-1] + 1 :], key=lambda mode: mode.criterion)
    return replace(modes[-1], settled=selector.is_fixed)


def _fit_at(
    likelihood: PenalisedLikelihood, choice: Choice, family: Family, near: Array, maxiter: int
) -> Mode:
    predictor = likelihood.mean.predictor.cut(choice.ranks)
    precision = choice.smoothing * predictor.penalty / family.scale
    glm = PenalisedGLM(predictor.matrix[likelihood.observed], likelihood.offset, family, precision)
    search = _finite(glm.mode(near, maxiter), predictor)
    converged = search.converged
    if likelihood.estimates_dispersion:
        glm, search, converged = _with_dispersion(glm, search, predictor, maxiter)
    eta = glm.predictor(search.theta)
    weights, score = glm.family.information(eta)[0], glm.family.score(eta)
    factor = Cholesky.of(gram(glm.matrix, weights) + precision)
    if not factor.is_complete:
        raise EstimationError(
            f"The data say nothing about {predictor.owners[factor.rank]} at this smoothing. Raise "
            "the smoothing, or lower the ranks."
        )
    covariance = factor.inverse()
    edf = 1 - np.sum(covariance * precision, axis=1)
    squares = family.scale * score**2 / np.maximum(weights, 1e-300)
    criterion = float(loop(squares, weights * spreads(glm.matrix, factor)))
    if isinstance(family, Gaussian):
        scale = _variance(float(squares.sum()), len(eta) - edf.sum(), family)
        covariance *= scale / family.scale
        precision = precision * family.scale / scale
        glm = replace(glm, family=replace(family, scale=scale), precision=precision)
    return Mode(
        (Part(choice, predictor, glm),), search.theta, covariance, edf, criterion, converged
    )


def _with_dispersion(
    glm: PenalisedGLM, search: Search, predictor: Predictor, maxiter: int
) -> tuple[PenalisedGLM, Search, bool]:
    """Alternate between the dispersion and the coefficients, which are orthogonal."""
    for _ in range(_MAX_DISPERSION_STEPS):
        eta, last = glm.predictor(search.theta), glm.family.dispersion
        glm = replace(glm, family=best_dispersion(glm.family, methodcaller("kernel", eta)))
        search = _finite(glm.mode_from(search.theta, maxiter), predictor)
        if abs(glm.family.dispersion - last) < 1e-5 * last + 1e-7:
            return glm, search, search.converged
    return glm, search, False


def _finite(search: Search, predictor: Predictor) -> Search:
    if search.divergence is None:
        return search
    moves = np.abs(search.divergence)
    names = dict.fromkeys(np.array(predictor.owners, object)[moves > 0.2 * moves.max()])
    raise DataError(
        f"The estimate of {' and '.join(names)} is infinite: there is a group of nodes whose "
        "responses are all zero, or all successes, and no penalty holds it back. Merge such levels "
        "of a factor, remove the term, or lower its rank. If a covariate lies far from zero, "
        "centre it first."
    )


def _variance(squares: float, freedom: float, family: Family) -> float:
    if freedom < 1e-6 or squares <= 1e-22 * np.sum((family.y - family.y.mean()) ** 2):
        raise DataError(
            "The model fits the response exactly, so its variance cannot be estimated. Lower the "
            "ranks, raise the smoothing, or remove a term that repeats the response."
        )
    return squares / freedom
