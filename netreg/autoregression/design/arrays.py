"""The arrays of a network autoregression, and the names of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.absorbed import AbsorbedFactor
from netreg.autoregression.design.influence import (
    Attributes,
    InfluenceDesign,
    InfluenceFormula,
    influence_design,
    standardise,
)
from netreg.autoregression.design.lagged_columns import LaggedColumns
from netreg.autoregression.design.response_lags import Lag
from netreg.errors import FormulaError, NetregWarning, some
from netreg.formula.encode import Columns
from netreg.formula.expression import display_name, parse_expression
from netreg.formula.missing import on_complete_nodes
from netreg.formula.names import Namespace, table_wanted
from netreg.formula.spec import FormulaSpec
from netreg.formula.transform_state import TransformState
from netreg.network.alignment import Aligned
from netreg.network.normalise import NetworkWeights
from netreg.network.sampling.sample import Report
from netreg.numerics.absorption.factors import Factors
from netreg.numerics.arrays import Array, sorting
from netreg.numerics.weights import WeightMatrix


@dataclass(frozen=True)
class Crawled:
    """What a design holds beyond its own nodes, if those are a sample and its followers.

    Attributes
    ----------
    sampled : array, shape (n_s,)
        The rows of the sampled nodes.
    lagged : array, shape (n, L)
        The lags of the responses. They reach nodes for which the design has no row.
    """

    sampled: Array
    lagged: Array
    report: Report


@dataclass(frozen=True)
class Design:
    """The arrays of an autoregression, in the order of the data's rows, or a panel's periods.

    The model is y = sum_l rho_l W_l y + X beta + offset + e. With an `influence`, W Lambda y
    takes the place of the one lag. With several responses, each has this equation, and a lag may
    be that of any of them.

    Attributes
    ----------
    responses : array, shape (n, p)
        Zero in a design from which they are to be drawn, and NaN where they are not known.
    offset : array, shape (n,)
    weights : mapping
        The W of each network that the model uses, by the network's name.
    response_lags : mapping
        Each lag of a response, by its parameter, such as ``W(y)``.
    nodes : Aligned
        The labels and the networks that the formula lags. It holds none of the caller's columns.
    names : Namespace
        The node table and every network, for later formulas. It has none of the caller's scope.
    error : str or None
        The network M, if the errors are u = lambda M u + e.
    derived : mapping
        The matrix of each lag that is not simply a network's.
    past : array or None
        The lags of the response that step back in time, shape (n, :).
    initial : boolean array or None
        The rows that lack an earlier period. They are no observations, but are followed by some.
    last_rows : DataFrame or None
        The formula's columns in the last periods, from which a forecast starts.
    """

    spec: FormulaSpec
    responses: Array
    covariates: Columns
    offset: Array
    weights: Mapping[str, WeightMatrix]
    response_lags: Mapping[str, Lag]
    nodes: Aligned
    normalize: str
    warnings: tuple[NetregWarning, ...]
    names: Namespace
    state: TransformState
    lagged_columns: LaggedColumns
    influence: InfluenceDesign | None = None
    error: str | None = None
    missing: str = "raise"
    crawled: Crawled | None = None
    absorbed: tuple[AbsorbedFactor, ...] = ()
    derived: Mapping[str, WeightMatrix] = field(default_factory=dict)
    past: Array | None = None
    initial: Array | None = None
    last_rows: pd.DataFrame | None = None

    @property
    def lags(self) -> dict[str, WeightMatrix]:
        """W_l by its term. The lags in one network share its matrix."""
        lags = self.response_lags.items()
        return {name: self.derived.get(name) or self.weights[lag.network] for name, lag in lags}

    @property
    def lagged_in(self) -> dict[str, str]:
        """The network of each lag that has one."""
        return {name: lag.network for name, lag in self.response_lags.items() if lag.network}

    @property
    def sources(self) -> tuple[int, ...]:
        """The response that each lag is of."""
        return tuple(lag.source for lag in self.response_lags.values())

    @property
    def backward(self) -> Array:
        """Marks the lags that step back in time."""
        return np.array([lag.steps > 0 for lag in self.response_lags.values()], bool)

    @property
    def has_network_effect(self) -> bool:
        """Whether the outcomes of one period depend on each other."""
        return self.error is not None or not self.backward.all()

    @cached_property
    def unknown(self) -> Array | None:
        """Marks the rows that were kept without an outcome, if there are any."""
        missing = np.isnan(self.responses[:, 0]) if self.missing == "keep" else np.zeros(0, bool)
        return missing if missing.any() else None

    @property
    def is_incomplete(self) -> bool:
        """Whether an outcome that is not known enters the equations of other nodes."""
        return self.unknown is not None and self.has_network_effect

    @property
    def left_out(self) -> Array | None:
        """Marks the rows that a dummy of their own takes out of the fit, if there are any."""
        masks = [self.initial, None if self.is_incomplete else self.unknown]
        present = [mask for mask in masks if mask is not None]
        return np.any(present, axis=0) if present else None

    @cached_property
    def factors(self) -> Factors | None:
        """The span of the absorbed effects, and of those dummies."""
        if not self.absorbed and self.left_out is None:
            return None
        return Factors([factor.codes for factor in self.absorbed], self.left_out)

    def lag_columns(self, y: Array) -> list[Array]:
        """Return the lags of (n, p) responses. A crawl and the past reach beyond these rows."""
        if self.crawled:
            return list(self.crawled.lagged.T)
        past = iter(() if self.past is None else self.past.T)
        lags = zip(self.lags.values(), self.sources, strict=True)
        return [next(past) if w.steps_back else w @ y[:, source] for w, source in lags]

    @property
    def order_given_the_past(self) -> Array:
        """The position here of each parameter of `given_the_past`."""
        order, k = np.arange(len(self.parameter_names)), len(self.covariates.names)
        order[k : k + len(self.backward)] = k + np.argsort(~self.backward, kind="stable")
        return order

    def given_the_past(self) -> Design:
        """Return the design in which the lags that step back are further covariates."""
        assert self.past is not None
        names = (*self.covariates.names, *compress(self.response_lags, self.backward))
        matrix = np.column_stack([self.covariates.matrix, self.past])
        lags = dict(compress(self.response_lags.items(), ~self.backward))
        covariates = replace(self.covariates, matrix=matrix, names=names)
        return replace(self, covariates=covariates, response_lags=lags, past=None)

    @property
    def error_names(self) -> list[str]:
        """The name of lambda, if there is one."""
        return [] if self.error is None else [f"{self.error}(error)"]

    @property
    def response_names(self) -> list[str]:
        return [display_name(response) for response in self.spec.responses]

    @property
    def response(self) -> Array:
        """The only response, shape (n,)."""
        (column,) = self.responses.T
        return column

    @property
    def has_table(self) -> bool:
        """False if the formula reads columns of a table that a file or a crawl has not kept."""
        return not self.state.columns or not self.names.given.table.columns.empty

    @property
    def observed(self) -> Array | slice:
        """The rows that have a residual."""
        if self.is_incomplete:
            return np.flatnonzero(~np.isnan(self.response))
        return slice(None) if self.crawled is None else self.crawled.sampled

    @cached_property
    def reported(self) -> Array | slice:
        """Those of the `observed` rows that are observations, in the order of the data."""
        if self.nodes.panel is None and self.left_out is None:
            return slice(None)
        order = sorting(self.names.positions[self.observed])
        return order if self.left_out is None else order[~self.left_out[self.observed][order]]

    @property
    def data_order(self) -> Array | slice:
        """The rows in the order of the data, which only a panel's design does not have."""
        return slice(None) if self.nodes.panel is None else sorting(self.names.positions)

    @property
    def regressor_names(self) -> list[str]:
        """The covariates' columns, then the lags of the response or the influence's columns."""
        network = self.lags if self.influence is None else self.influence.columns.names
        return [*self.covariates.names, *network]

    @property
    def parameter_names(self) -> list[str]:
        """The regressors and lambda; with several responses, each equation's in turn."""
        if len(self.spec.responses) == 1:
            return [*self.regressor_names, *self.error_names]
        return [f"{y}:{name}" for y in self.response_names for name in self.regressor_names]

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """The positions of each term's parameters: in each equation, then in all together."""
        first = len(self.covariates.names)
        lags = [lag.term for lag in self.response_lags.values()]
        network: Mapping[str, tuple[int, ...]] = {
            term: tuple(k for k, own in enumerate(lags) if own == term) for term in lags
        }
        if self.influence is not None:
            network = self.influence.columns.terms
        later = {term: tuple(first + k for k in columns) for term, columns in network.items()}
        terms = {**self.covariates.terms, **later}
        if len(self.spec.responses) == 1:
            return terms | {name: (len(self.regressor_names),) for name in self.error_names}
        width, equations = len(self.regressor_names), self.response_names
        each = {
            f"{y}:{term}": tuple(j * width + k for k in columns)
            for j, y in enumerate(equations)
            for term, columns in terms.items()
        }
        return each | {term: sum((each[f"{y}:{term}"] for y in equations), ()) for term in terms}

    @cached_property
    def influence_basis(self) -> Attributes:
        """The influence formula's columns, in coordinates that are free of their units."""
        assert self.influence is not None
        return standardise(self.influence.columns, *self.lags.values())

    def evaluate_influence(
        self, formula: InfluenceFormula, scope: Mapping[str, Any]
    ) -> InfluenceDesign:
        """Evaluate an influence formula on the nodes of this design."""
        check_single_lag(self)
        if not self.has_table:
            raise table_wanted()
        response = parse_expression(self.spec.responses[0])

        def evaluate(names: Namespace) -> InfluenceDesign:
            weights = NetworkWeights(names.nodes.networks, self.normalize)
            return influence_design(formula, response, names, weights)

        advice = "Fill them in, or fit the model without those nodes."
        return on_complete_nodes(evaluate, replace(self.names, scope=scope), "raise", advice)[0]


def check_single_lag(design: Design) -> None:
    """Refuse a design whose lags an influence formula cannot scale."""
    if not design.lags:
        lag = f"{next(iter(design.names.nodes.networks))}({design.spec.responses[0]})"
        raise FormulaError(
            f"A node's influence acts through the lag of the response, but {str(design.spec)!r} "
            f"has none. Add the term {lag}."
        )
    if design.derived:
        raise FormulaError(
            f"A node's influence acts through the plain lag of the response, and not through "
            f"{some(design.derived)}. Keep {next(iter(design.names.nodes.networks))}"
            f"({design.spec.responses[0]}) as the only lag of the response."
        )
    if len(design.lags) > 1:
        raise FormulaError(
            f"A node's influence acts through one network, but {str(design.spec)!r} lags the "
            f"response in {len(design.lags)}. Keep one of {some(design.lags)}."
        )
