"""The matrix behind each lag of a response: a network's, a step back in time, or some rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from netreg.errors import FormulaError
from netreg.formula import encode
from netreg.formula.covariates import ResponseLag
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import parse_expression
from netreg.formula.names import Namespace
from netreg.formula.time_lags import earlier_rows
from netreg.network.normalise import NetworkWeights
from netreg.numerics.arrays import Array
from netreg.numerics.periods import Backward
from netreg.numerics.weights import SomeRows, WeightMatrix


@dataclass(frozen=True)
class Lag:
    """The lag that one parameter multiplies. See `ResponseLag` for the first attributes.

    Attributes
    ----------
    term : str
        Its term in the formula, which has a parameter for each level of a factor.
    rows : boolean array or None
        The followers at that level.
    """

    term: str
    source: int
    network: str
    steps: int = 0
    earlier_network: bool = False
    rows: Array | None = None


def by_parameter(terms: Mapping[ResponseLag, str], evaluator: Evaluator) -> dict[str, Lag]:
    """Give each level of a factor its own lag; or, beside the whole lag, each but the first."""
    lags = {}
    for own, term in terms.items():
        form = (own.source, own.network, own.steps, own.earlier_network)
        if not own.by:
            lags[term] = Lag(term, *form)
            continue
        if own.steps:
            raise FormulaError(
                f"{term} gives each group its own lag in time, and only the network lag may differ "
                "by group. Fit the groups one by one, or remove the factor."
            )
        value = evaluator.factor(parse_expression(own.by))
        if not encode.is_categorical(value):
            raise FormulaError(
                f"In {term}, a lag of the response is multiplied by a number. It may differ "
                f"between the levels of a factor only: write C({own.by})."
            )
        beside_whole = ResponseLag(*form) in terms
        dummies = encode.model_matrix([["z"]], beside_whole, {"z": value}, len(value))
        for k in dummies.terms["z"]:
            if not np.isin(column := dummies.matrix[:, k], (0, 1)).all():
                raise FormulaError(f"{term} takes treatment contrasts only. Write C(z) alone.")
            level = dummies.names[k][1:]
            if encode.categories(value).dtype.kind == "f":  # whole numbers, as R prints them
                level = level.replace(".0]", "]")
            lags[term + level] = Lag(term, *form, column > 0)
    return lags


def lag_matrices(
    lags: Mapping[str, Lag], names: Namespace, weights: NetworkWeights
) -> dict[str, WeightMatrix]:
    """Return those that are not simply a network's, by their parameters."""
    matrices = {}
    for name, lag in lags.items():
        if lag.steps:
            matrices[name] = _backward(lag, names, weights)
        elif lag.rows is not None:
            matrices[name] = SomeRows(weights(lag.network), lag.rows)
    return matrices


def past_columns(
    lags: Mapping[str, Lag], names: Namespace, weights: NetworkWeights, y: Array
) -> Array:
    """Return the lags that step back, shape (n, :), of a response that covers the history."""
    assert names.history is not None
    columns, earlier = [], NetworkWeights(names.history.nodes.networks, weights.normalize)
    for lag in (lag for lag in lags.values() if lag.steps):
        sources = earlier_rows(names, lag.steps)
        values = earlier(lag.network) @ y if lag.earlier_network else y
        column = np.where(sources >= 0, values[sources], 0)
        if lag.network and not lag.earlier_network:
            column = weights.among(lag.network, sources >= 0) @ column
        columns.append(column)
    return np.column_stack(columns)


def _backward(lag: Lag, names: Namespace, weights: NetworkWeights) -> WeightMatrix:
    """This leaves out the first periods, whose outcomes no error of the model has moved."""
    panel = names.nodes.panel
    assert panel is not None
    before = weights(lag.network) if lag.earlier_network else None
    after = None
    if lag.network and not lag.earlier_network:
        after = weights.among(lag.network, earlier_rows(names, lag.steps) >= 0)
    return Backward(panel.earlier(lag.steps, panel), panel.counts, before, after)
