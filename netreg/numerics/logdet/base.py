"""What an optimiser may ask of a log-determinant method, and the sum of several."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Evaluation:
    """The log-determinant at one rho, and its (L,) gradient."""

    value: float
    gradient: Array


@dataclass(frozen=True)
class Accuracy:
    """The numerical error at an estimate. The defaults describe an exact method.

    Attributes
    ----------
    estimate_error : float
        How far rho would move with the exact log-determinant, in standard errors.
    value_error : float
        The error of the log-determinant itself.
    """

    n_probes: int = 0
    estimate_error: float = 0.0
    value_error: float = 0.0

    def __add__(self, other: "Accuracy") -> "Accuracy":
        """Combine those of two terms whose probes are independent."""
        return Accuracy(
            self.n_probes + other.n_probes,
            float(np.hypot(self.estimate_error, other.estimate_error)),
            float(np.hypot(self.value_error, other.value_error)),
        )


@dataclass(frozen=True)
class Squares:
    """tr(G^2) for G = W (I - rho W)^-1, which is minus the second derivative, and its error."""

    value: float
    error: float
    n_probes: int


class LogDeterminant(ABC):
    """A method that is set up for some weight matrices."""

    tolerance = 1e-9
    """The search may stop this many standard errors from the maximum."""

    resolution = 1e-12
    """How closely, relative to rho, it pays to approach the edge of the method's range."""

    @abstractmethod
    def evaluate(self, rho: Array) -> Evaluation | None:
        """Evaluate at rho, shape (L,). Return None outside the range that the method covers.

        For one network rho may be complex. It is admissible if its real part is, and the gradient
        is then the complex derivative.
        """

    def accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        """Report the error at the estimate rho, which has the given (L, L) covariance."""
        return Accuracy()

    def refine(self, rho: Array, covariance: Array) -> bool:
        """Become more accurate if the estimate needs it, and say whether anything changed."""
        return False

    def squares(self, rho: Array) -> Squares | None:
        """Return tr(G^2) at the estimate, if the method has it at hand."""
        return None


class Separate(LogDeterminant):
    """The sum of several log-determinants, each of which depends on its own slice of rho."""

    def __init__(self, parts: Sequence[tuple[LogDeterminant, slice]]) -> None:
        self._parts = parts
        self.tolerance = max(method.tolerance for method, _ in parts)
        self.resolution = max(method.resolution for method, _ in parts)

    def evaluate(self, rho: Array) -> Evaluation | None:
        value, gradient = 0.0, np.empty(len(rho))
        for method, own in self._parts:
            if (found := method.evaluate(rho[own])) is None:
                return None
            value, gradient[own] = value + found.value, found.gradient
        return Evaluation(value, gradient)

    def accuracy(self, rho: Array, covariance: Array) -> Accuracy:
        """In standard errors, a part's noise moves another's estimate less than its own."""
        each = [method.accuracy(rho[own], covariance[own, own]) for method, own in self._parts]
        return sum(each, Accuracy())

    def refine(self, rho: Array, covariance: Array) -> bool:
        changed = [method.refine(rho[own], covariance[own, own]) for method, own in self._parts]
        return any(changed)
