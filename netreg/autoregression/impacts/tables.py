"""From a fitted process to the tables of `impacts`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netreg.autoregression.design.build import Design
from netreg.autoregression.design.process import Process
from netreg.autoregression.impacts.averages import Coefficients, average_impacts
from netreg.autoregression.impacts.by_node import node_impacts
from netreg.autoregression.impacts.multipliers import Multipliers
from netreg.errors import ConvergenceWarning, FormulaError, warn
from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import lag_directions
from netreg.numerics.weights import ScaledColumns, Weights
from netreg.results.tables import estimate_table

KINDS = ("direct", "indirect", "total")
_TOLERATED_ERROR = 0.02


class Impacts:
    """The effects of a process. `covariance` is that of the design's parameters."""

    def __init__(self, design: Design, process: Process, covariance: Array) -> None:
        lagged_columns = design.lagged_columns.found
        if not lagged_columns:
            raise FormulaError(
                f"{str(design.spec)!r} has no covariate whose impacts could be found. "
                + (" ".join(design.lagged_columns.caveats) or "Add one.")
            )
        variables = list(dict.fromkeys(entry.variable for entry in lagged_columns))
        chains = list(dict.fromkeys(entry.networks for entry in lagged_columns))
        selection = np.zeros((len(variables), len(chains), len(design.covariates.names)))
        for entry in lagged_columns:
            place = variables.index(entry.variable), chains.index(entry.networks)
            selection[*place, entry.column] = 1
        own = slice(len(covariance) - len(design.error_names))
        directions = _directions(design, process)
        self._coefficients = Coefficients(selection, process.beta, directions, covariance[own, own])
        matrices = [[design.weights[name] for name in chain] for chain in chains]
        self._multipliers = Multipliers(process.feedback, matrices)
        self._nodes, self._terms = design.nodes.labels, variables
        if len(responses := design.response_names) > 1:
            self._terms = [f"{y}:{variable}" for y in responses for variable in variables]

    def averages(self, alpha: float, df: float, rng: np.random.Generator) -> pd.DataFrame:
        """Tabulate by term and kind. The intervals follow a t law with `df`, or the normal one."""
        estimates, errors, noise = average_impacts(self._multipliers, self._coefficients, rng)
        index = pd.MultiIndex.from_product([self._terms, KINDS], names=["term", "impact"])
        table = estimate_table(estimates.ravel(), errors.ravel(), index, alpha, df)
        table.attrs["numerical_error"] = noise
        return table

    def by_node(self, rng: np.random.Generator) -> pd.DataFrame:
        """Tabulate by node."""
        values, noise = node_impacts(self._multipliers, self._coefficients, rng)
        kinds = [*KINDS, "outgoing"]
        columns = pd.MultiIndex.from_product([self._terms, kinds], names=["term", "impact"])
        table = pd.DataFrame(values.reshape(len(values), -1), self._nodes, columns)
        table.attrs["numerical_error"] = noise
        if noise > _TOLERATED_ERROR:
            warn(
                ConvergenceWarning(
                    f"Random probes leave an error of about {noise:.0%} in a node's direct impact, "
                    "and the same amount in its indirect and outgoing ones. Average the tables "
                    "from several seeds."
                )
            )
        return table


def _directions(design: Design, process: Process) -> Weights:
    lags = list(design.lags.values())
    if (influence := design.influence) is None:
        return lag_directions(lags, design.sources, len(process.beta))
    slopes = influence.expand(process.effects[0])[1]
    return [ScaledColumns(lags[0], slopes * column) for column in influence.columns.matrix.T]
