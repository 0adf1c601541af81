"""A design with values for its parameters, which is a law for the responses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.autoregression.design.build import Design
from netreg.numerics.arrays import Array
from netreg.numerics.filters import Filter
from netreg.numerics.kronecker import coupling, distinct
from netreg.numerics.weights import ScaledColumns


@dataclass(frozen=True)
class Process:
    """S y = signal + B^-1 e, for the p responses stacked.

    Attributes
    ----------
    signal : array, shape (p, n)
        X beta + offset.
    beta, effects : arrays, shapes (p, k) and (p, L)
        Each equation's coefficients. With an influence formula, the effects are that formula's.
    feedback, errors : Filter
        S and B.
    """

    signal: Array
    beta: Array
    effects: Array
    feedback: Filter
    errors: Filter

    @classmethod
    def of(cls, design: Design, params: Array) -> Process:
        """Take the parameters in the order of the design's names."""
        n, p = design.responses.shape
        table, lam = np.split(params, [len(params) - len(design.error_names)])
        beta, effects = np.split(table.reshape(p, -1), [len(design.covariates.names)], axis=1)
        lags = tuple(design.lags.values())
        if (influence := design.influence) is not None:
            values = influence.expand(effects[0])[0]
            feedback = Filter([ScaledColumns(lags[0], values)], np.ones((1, 1, 1)), n)
        elif lags:
            feedback = Filter(distinct(lags), coupling(lags, design.sources, effects.ravel()), n)
        else:
            feedback = Filter([], np.zeros((0, p, p)), n)
        networks = [] if design.error is None else [design.weights[design.error]]
        errors = Filter(networks, lam.reshape(-1, 1, 1), n)
        return cls(
            beta @ design.covariates.matrix.T + design.offset, beta, effects, feedback, errors
        )

    def is_admissible(self, normalised: bool) -> bool:
        """Say whether the feedback through both S and B is known to stay bounded."""
        return self.feedback.is_admissible(normalised) and self.errors.is_admissible(normalised)

    def responses(self, errors: Array | None = None) -> Array:
        """Return the (p, n) responses for errors e of that shape; without errors, their mean."""
        right = self.signal
        if errors is not None:
            right = right + self.errors.solve(errors.ravel(), 1e-11).reshape(errors.shape)
        size = np.abs(right).max(axis=1)
        tolerance = max(1e-11 * size.min() / size.max(), 1e-13) if size.any() else 1e-11
        return self.feedback.solve(right.ravel(), tolerance).reshape(right.shape)
