"""The responses that a fitted autoregression expects, or draws."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from netreg import progress
from netreg.autoregression.design.process import Process
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.filters import Filter

KINDS = ("mean", "conditional")
_TOLERANCE = 1e-12


def conditional(process: Process, responses: Array, covariance: Array) -> Array:
    """Fill the NaN of responses, shape (p, n), with their expectation given the others.

    The responses have the precision Q = A'(Omega (x) I)A for A = B S. The missing ones deviate
    from their mean by the d_m that solves Q_mm d_m = -Q_mo d_o, found by conjugate gradients.
    """
    missing, mean = np.isnan(responses), process.responses()
    size, precision = np.sqrt(np.diag(covariance))[:, None], inverse(covariance)
    feedback, errors = process.feedback, process.errors

    def times_precision(deviations: Array) -> Array:
        shocks = errors.apply(feedback.apply(deviations.ravel())).reshape(missing.shape)
        weighted = errors.apply((precision @ shocks).ravel(), transpose=True)
        return (feedback.apply(weighted, transpose=True).reshape(missing.shape) * size)[missing]

    def embedded(values: Array) -> Array:
        full = np.zeros(missing.shape)
        full[missing] = values
        return full * size

    shape = (int(missing.sum()),) * 2
    diagonal = (1 + _column_squares(feedback, size) + _column_squares(errors, size))[missing]
    progress.detail("conjugate gradients")
    found, failed = cg(
        LinearOperator(shape, lambda x: times_precision(embedded(x)), dtype=np.float64),
        -times_precision(np.where(missing, 0, responses - mean)),
        rtol=_TOLERANCE,
        maxiter=20_000,
        M=LinearOperator(shape, lambda x: x / diagonal, dtype=np.float64),
    )
    if failed:
        raise EstimationError(
            "The prediction did not converge: the network effect is too near the edge of its "
            'range. Add the covariates that explain the trend, or use kind="mean".'
        )
    return np.where(missing, mean + embedded(found), responses)


def _column_squares(part: Filter, size: Array) -> Array:
    """Return about what a filter adds to the diagonal of Q, which is much for a hub."""
    return sum(
        np.outer(np.sum((alpha * size / size.T) ** 2, axis=1), w.column_products(w))
        for w, alpha in zip(part.networks, part.alphas, strict=True)
    ) + np.zeros((len(size), part.n))
