"""A design with values for its parameters: the responses that it expects, or draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from netreg import progress
from netreg.autoregression.design.arrays import Design
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array, inverse
from netreg.numerics.filters import Filter
from netreg.numerics.kronecker import coupling, distinct
from netreg.numerics.weights import ScaledColumns, SomeRows

KINDS = ("mean", "conditional")
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Process:
    """An autoregression with known parameters: S y = signal + B^-1 e, for the responses stacked.

    Attributes
    ----------
    signal : array, shape (p, n)
        X beta + offset.
    beta, effects : arrays, shapes (p, k) and (p, L)
        Each equation's coefficients. With an influence formula, the effects are that formula's.
    feedback, errors : Filter
        S and B.
    given : boolean array or None
        The rows of a panel whose outcomes are taken as they are, for want of an earlier period.
    """

    signal: Array
    beta: Array
    effects: Array
    feedback: Filter
    errors: Filter
    given: Array | None = None

    @classmethod
    def of(cls, design: Design, params: Array, known: Array | None = None) -> Process:
        """Take the parameters in the order of the design's names.

        In a dynamic panel, the rows that are `known` pass their own outcomes on to later periods.
        """
        n, p = design.responses.shape
        table, lam = np.split(params, [len(params) - len(design.error_names)])
        beta, effects = np.split(table.reshape(p, -1), [len(design.covariates.names)], axis=1)
        signal, lags = beta @ design.covariates.matrix.T + design.offset, [*design.lags.values()]
        if design.past is not None:
            free = np.ones(n) if known is None else 1.0 - known
            inside = np.nan_to_num(design.response) * free
            for k, column in zip(np.flatnonzero(design.backward), design.past.T, strict=True):
                signal += effects[0, k] * (column - lags[k] @ inside)
                lags[k] = ScaledColumns(lags[k], free)
        if (given := design.initial) is not None and lags:
            signal[0, given] = design.response[given]
            lags = [SomeRows(w, ~given) for w in lags]
        if (influence := design.influence) is not None:
            values = influence.expand(effects[0])[0]
            feedback = Filter([ScaledColumns(lags[0], values)], np.ones((1, 1, 1)), n)
        elif lags:
            feedback = Filter(distinct(lags), coupling(lags, design.sources, effects.ravel()), n)
        else:
            feedback = Filter([], np.zeros((0, p, p)), n)
        networks = [] if design.error is None else [design.weights[design.error]]
        errors = Filter(networks, lam.reshape(-1, 1, 1), n)
        return cls(signal, beta, effects, feedback, errors, given)

    def is_admissible(self, normalised: bool) -> bool:
        """Say whether the feedback through both S and B is known to stay bounded."""
        return self.feedback.is_admissible(normalised) and self.errors.is_admissible(normalised)

    def responses(self, errors: Array | None = None) -> Array:
        """Return the (p, n) responses for errors e of that shape; without errors, their mean."""
        right = self.signal
        if errors is not None:
            drawn = self.errors.solve(errors.ravel(), 1e-11).reshape(errors.shape)
            right = right + (drawn if self.given is None else drawn * ~self.given)
        size = np.abs(right).max(axis=1)
        tolerance = max(1e-11 * size.min() / size.max(), 1e-13) if size.any() else 1e-11
        return self.feedback.solve(right.ravel(), tolerance).reshape(right.shape)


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
