"""What the log-determinants for node-wise influence share.

With S = I - W Lambda and H = S^-1 W, the log-determinant has the gradient -diag(H) in the
influences, and the second derivative -H * H', element by element.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class Influences:
    """Each node's influence, lambda = F(columns @ theta), at one theta.

    Attributes
    ----------
    values, first, second : array, shape (n,)
        F, F' and F''.
    columns : array, shape (n, d)
    """

    values: Array
    first: Array
    second: Array
    columns: Array

    @cached_property
    def slopes(self) -> Array:
        """The derivatives of the influences in theta, shape (n, d)."""
        return self.columns * self.first[:, None]

    def link_hessian(self, by_node: Array) -> Array:
        """Return the second derivative in theta of by_node'lambda."""
        return self.columns.T @ (self.columns * (self.second * by_node)[:, None])


@dataclass(frozen=True)
class Noise:
    """The Monte Carlo error of a value, and the (d, d) covariance of a gradient's."""

    n_probes: int
    value_error: float
    gradient_covariance: Array


@dataclass(frozen=True)
class Local:
    """The log-determinant around one theta. Its second derivative is link_hessian - squares.

    Attributes
    ----------
    gradient : array, shape (d,)
    squares : array, shape (d, d)
        tr(G_k G_l), for G_k = W Lambda_k S^-1 and Lambda_k = dLambda / dtheta_k.
    link_hessian : array, shape (d, d)
        The part that comes from the link's own curvature.
    """

    value: float
    gradient: Array
    squares: Array
    link_hessian: Array
    noise: Noise | None = None


class NodewiseDeterminant:
    """The approximation -tr((W Lambda)^2) / 2, which costs one product. Every method extends it."""

    knows_curvature = True
    """Whether `evaluate` gives the second derivative of its value, and not just a first guess."""

    tolerance = 0.02
    """The search ends with a step shorter than this many standard errors."""

    roughness = 1e-7
    """The largest jump of the value between nearby points."""

    resolution = 1e-9
    """How closely, in the linear predictor, it pays to approach the edge of the method's range."""

    def __init__(self, w: WeightMatrix) -> None:
        self._w = w

    def evaluate(self, influences: Influences) -> Local | None:
        """Return None outside the range that the method covers."""
        return self._second_order(influences)

    def link_hessian(self, influences: Influences, local: Local) -> Array:
        """Return that part accurately enough for a standard error."""
        return local.link_hessian

    def refine(self, error: float) -> bool:
        """Become more accurate if this error, in standard errors, is too large; say if so."""
        return False

    def _second_order(self, influences: Influences) -> Local:
        values, slopes = influences.values, influences.slopes
        reciprocated = self._w.mutual @ np.column_stack([values, slopes])
        by_node = -reciprocated[:, 0]
        return Local(
            float(values @ by_node) / 2,
            by_node @ slopes,
            slopes.T @ reciprocated[:, 1:],
            influences.link_hessian(by_node),
        )
