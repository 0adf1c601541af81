"""One function for each `cov_type`, from an estimator's scores to the covariance of its estimate.

`estimators/table.py` says which estimators have which.
"""

from netreg.autoregression.covariance.likelihood import LikelihoodScores
from netreg.autoregression.covariance.scores import Scores
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array, inverse, is_positive_definite


def nonrobust(scores: Scores) -> Array:
    """Assume normal errors of equal variance. For a likelihood this inverts the information."""
    return scores.sandwich(scores.variance)


def non_normal(scores: Scores) -> Array:
    """Allow for the skewness and kurtosis of errors of equal variance."""
    return scores.sandwich(scores.variance + scores.excess_variance())


def observed(scores: LikelihoodScores) -> Array:
    """Invert the observed information."""
    if not is_positive_definite(scores.hessian):
        raise EstimationError(
            "The observed information is not positive definite, because the estimate is not an "
            'interior maximum. To see where the search ended, use cov_type="nonrobust".'
        )
    return inverse(scores.hessian)


def hc0(scores: Scores) -> Array:
    """Allow for unequal variances by White's sandwich, for scores without a quadratic part."""
    by_node = scores.linear.contributions()
    return scores.sandwich(by_node.T @ by_node)


def hc1(scores: Scores) -> Array:
    """Multiply White's sandwich by n / (n - K)."""
    n, k = (by_node := scores.linear.contributions()).shape
    return scores.sandwich(by_node.T @ by_node * (n / (n - k)))
