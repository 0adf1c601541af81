"""The concentrated log-likelihood log|I - W Lambda| - n/2 log RSS, as a function of theta."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.influence import Attributes
from netreg.autoregression.design.influence_links import InfluenceLink
from netreg.autoregression.partialling import Regression
from netreg.numerics.arrays import Array
from netreg.numerics.logdet.nodewise.base import Influences, Local, NodewiseDeterminant
from netreg.numerics.newton import Quadratic, secant_update
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class InfluenceLikelihood:
    """The data and the link of a fit. `regression` is that of the plain model."""

    regression: Regression
    y: Array
    offset: Array
    attributes: Attributes
    link: InfluenceLink

    @classmethod
    def of(cls, design: Design, regression: Regression) -> InfluenceLikelihood:
        assert design.influence is not None
        link = design.influence.formula.link
        return cls(regression, design.response, design.offset, design.influence_basis, link)

    @property
    def w(self) -> WeightMatrix:
        return self.regression.weights[0]

    def influences(self, theta: Array) -> Influences:
        """Return the influences that enter the likelihood at theta."""
        columns = self.attributes.columns
        return Influences(*self.link.expand(columns @ theta), columns)


@dataclass(frozen=True)
class Point:
    """The log-likelihood at one theta.

    Attributes
    ----------
    realised : array, shape (d, d)
        The cross products of the residuals' derivatives, over the error variance.
    link_hessian : array, shape (d, d)
        What the link's curvature adds to the second derivative of the part without the determinant.
    information : array, shape (d, d)
        Minus the second derivative of the whole. It may be indefinite.
    """

    theta: Array
    value: float
    score: Array
    logdet: Local
    realised: Array
    link_hessian: Array
    information: Array


class Objective:
    """Evaluates points. Where the determinant cannot give its curvature, their path teaches it."""

    def __init__(self, likelihood: InfluenceLikelihood, determinant: NodewiseDeterminant) -> None:
        self.likelihood, self.determinant = likelihood, determinant
        self._missed = np.zeros((likelihood.attributes.size,) * 2)
        self.last: Point | None = None
        self.refused = False  # whether the latest theta was out of range

    def at(self, theta: Array) -> Point | None:
        """Return the point, or None where I - W Lambda is out of the determinant's range."""
        if self.last is not None and np.array_equal(theta, self.last.theta):
            return self.last
        with np.errstate(all="ignore"):
            influences = self.likelihood.influences(theta)
            point = point_at(self.likelihood, influences, theta, self.determinant)
        self.refused = point is None
        if point is None:
            return None
        if not self.determinant.knows_curvature:
            self._learn(point)
            point = replace(point, information=point.information + self._missed)
        self.last = point
        return point

    def loss(self, theta: Array, definite: bool) -> Quadratic:
        """Return minus the log-likelihood, for `netreg.numerics.newton.minimise`.

        The definite curvature has the eigenvalues' signs dropped. The expected information would
        be no guide where influences near a limit: it vanishes faster than the score does.
        """
        if (point := self.at(theta)) is None:
            return Quadratic(np.inf, np.zeros(0), np.zeros((0, 0)))
        curvature = point.information.copy()
        if definite:
            values, vectors = np.linalg.eigh(curvature)
            curvature = (vectors * np.abs(values)) @ vectors.T
        return Quadratic(-point.value, -point.score, curvature)

    def _learn(self, point: Point) -> None:
        """Update the curvature that the determinant leaves out.

        It is held near the size of the realised information, which bounds it in expectation. What
        was learnt far away could otherwise stall the search where the likelihood is flat.
        """
        root = square_root(point.realised)
        if (last := self.last) is not None:
            step = point.theta - last.theta
            known = sum(p.logdet.squares - p.logdet.link_hessian for p in (last, point)) / 2
            change = last.logdet.gradient - point.logdet.gradient - known @ step
            if step @ point.realised @ step > 4 * self.determinant.tolerance**2:
                self._missed = secant_update(self._missed, step, change, point.realised)
        values, vectors = np.linalg.eigh(whitened(self._missed, root))
        vectors = root @ vectors
        self._missed = (vectors * np.clip(values, -0.5, 2)) @ vectors.T


def point_at(
    likelihood: InfluenceLikelihood,
    influences: Influences,
    theta: Array,
    determinant: NodewiseDeterminant,
) -> Point | None:
    """Evaluate the log-likelihood, or return None where it has no finite value."""
    if (logdet := determinant.evaluate(influences)) is None:
        return None
    regression, y, w = likelihood.regression, likelihood.y, likelihood.w
    sent = np.column_stack([influences.values, influences.slopes]) * y[:, None]
    lags = regression.covariates.residualise(w @ sent)
    residuals, slopes = regression.columns[:, -1] - lags[:, 0], lags[:, 1:]
    variance = residuals @ residuals / regression.n
    score, realised = residuals @ slopes / variance, slopes.T @ slopes / variance
    link_hessian = influences.link_hessian(y * w.transposed(residuals) / variance)
    value = logdet.value - regression.n / 2 * (np.log(2 * np.pi * variance) + 1)
    information = realised - 2 / regression.n * np.outer(score, score) - link_hessian
    information += logdet.squares - logdet.link_hessian
    if not (np.isfinite(value) and np.isfinite(information).all()):
        return None
    score += logdet.gradient
    return Point(theta, float(value), score, logdet, realised, link_hessian, information)


def square_root(information: Array) -> Array:
    """Return an invertible R with R R' = information, but for directions that have next to none."""
    values, vectors = np.linalg.eigh(information)
    return vectors * np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-200))


def whitened(matrix: Array, root: Array) -> Array:
    """Return R^-1 matrix R^-T, which is in units of the information R R'."""
    return np.linalg.solve(root, np.linalg.solve(root, matrix).T)
