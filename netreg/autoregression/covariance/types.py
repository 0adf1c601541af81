"""One function for each `cov_type`, from an estimator's scores to the covariance of its estimate.

`estimators/table.py` says which estimators have which.
"""

import numpy as np
from scipy.sparse import csr_array

from netreg.autoregression.covariance.likelihood import LikelihoodScores
from netreg.autoregression.covariance.scores import Scores
from netreg.autoregression.partialling import inverse_remainders
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.products import multiply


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
    """Allow for unequal variances by White's sandwich."""
    return scores.sandwich(scores.robust_variance())


def hc1(scores: Scores) -> Array:
    """Multiply each squared residual by n / (n - K), for K parameters in an equation."""
    n, df = scores.counts()
    return scores.sandwich(scores.robust_variance(np.sqrt(n / df)))


def hc2(scores: Scores) -> Array:
    """Divide each squared residual by one less its leverage."""
    return scores.sandwich(hc2_variance(scores))


def hc2_variance(scores: Scores) -> Array:
    """Return the middle of that sandwich, which a score test needs by itself."""
    return scores.robust_variance(np.sqrt(inverse_remainders(scores.leverage)))


def hc3(scores: Scores) -> Array:
    """Divide each squared residual by the square of one less its leverage."""
    return scores.sandwich(scores.robust_variance(inverse_remainders(scores.leverage)))


def own_clusters(scores: Scores, groups: Array) -> Array:
    """For scores that sum over the C clusters themselves, use the factor C / (C - 1)."""
    return scores.sandwich(cluster_variance(scores, groups))


def cluster_variance(scores: Scores, groups: Array) -> Array:
    """Return the middle of that sandwich."""
    return scores.robust_variance(np.sqrt((groups.max() + 1) / groups.max()))


def clustered(scores: Scores, groups: Array) -> Array:
    """Sum linear scores within clusters. Two ways add up, less the clusters that they share.

    The factor is fixest's default, (n - 1) / (n - K) times C / (C - 1) for the smaller count C.
    """
    by_node, (n, df) = scores.contributions(), scores.counts(groups)

    def within(labels: Array) -> Array:
        sums = np.array([np.bincount(labels, column) for column in by_node.T])
        return sums @ sums.T

    variance, fewest = sum(map(within, groups)), groups.max(axis=1).min() + 1
    if len(groups) == 2:
        cells = groups[0] * (groups[1].max() + 1) + groups[1]
        variance = variance - within(np.unique(cells, return_inverse=True)[1])
    return scores.sandwich(variance * ((n - 1) / df * fewest / (fewest - 1)))


def hac(scores: Scores, kernel: csr_array) -> Array:
    """Add the products of different nodes' linear scores, with a kernel's weights."""
    by_node = scores.contributions()
    across = by_node.T @ multiply(kernel, by_node)
    return scores.sandwich(by_node.T @ by_node + (across + across.T) / 2)
