"""The distribution of one pair's response, given its linear predictors.

Predictor 0 is that of the mean. A family of two parts has predictor 1 for the probability that a
tie is possible, and `mutual` has one of its own. The loss is minus the log-likelihood, less terms
that are free of the predictors. Among ties it is linear in y, so that ties with equal predictors
pool into their mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.links import Logit

MEAN, TIE, MUTUAL = 0, 1, 4
REVERSE = 2
"""Where both directions are taken together, a + REVERSE is the predictor a of the pair (j, i)."""
SURE = 700.0
"""Stands for infinity in a predictor."""
Predictors = Mapping[int, Array]


@dataclass(frozen=True)
class Loss:
    """Each pair's loss, and its derivatives in the predictors. Those left out are zero.

    `second` holds the keys (a, b) with a <= b.
    """

    value: Array | None = None
    first: Mapping[int, Array] = field(default_factory=dict)
    second: Mapping[tuple[int, int], Array] = field(default_factory=dict)


def single(value: Array, first: Array, second: Array, predictor: int = MEAN) -> Loss:
    """Return the loss of a family with one predictor."""
    return Loss(value, {predictor: first}, {(predictor, predictor): second})


class Family:
    """A distribution for the pairs' responses, with the derivatives that a fit needs.

    With `expected`, second derivatives give way to their expectations.

    Attributes
    ----------
    at_zero : tuple of int
        The predictors on which the loss of a pair without a tie depends.
    vanishing : tuple of int
        The predictors that leave no chance of a tie at minus infinity.
    binary : int or None
        The predictor of a probability.
    is_linear : bool
        Whether a tie's loss is the loss at zero less y times the predictor. Its second
        derivative is then the expected one.
    """

    at_zero: tuple[int, ...] = (MEAN,)
    vanishing: tuple[int, ...] = (MEAN,)
    binary: int | None = None
    is_linear: bool = False

    def zero(self, eta: Predictors, expected: bool = False) -> Loss:
        """Return the loss of pairs without a tie."""
        raise NotImplementedError

    def tie(self, y: Array, eta: Predictors, expected: bool = False) -> Loss:
        """Return the loss of pairs whose response is not zero."""
        raise NotImplementedError

    def mean(self, eta: Predictors) -> Array:
        """Return E(y)."""
        raise NotImplementedError

    def tie_probability(self, eta: Predictors) -> Array:
        """Return P(y is not zero), which falls with no predictor."""
        raise NotImplementedError

    def draw_ties(self, eta: Predictors, rng: np.random.Generator) -> Array:
        """Draw y, given that it is not zero."""
        raise NotImplementedError

    def start(self, predictor: int, rate: Array, tie_mean: float) -> Array:
        """Guess a predictor for groups of pairs, from their shares of ties and the mean tie."""
        raise NotImplementedError


def with_hurdle(loss: Loss, eta: Predictors) -> Loss:
    """Add to a tie's loss that of its being possible."""
    value, first, second = Logit().one(eta[TIE])
    return Loss(value + loss.value, {**loss.first, TIE: first}, {**loss.second, (TIE, TIE): second})
