"""The design of a network autoregression on a crawled sample.

Its rows are the sampled nodes and their followers. The responses, and whatever else is lagged, are
evaluated on the nodes that these follow as well.
"""

import ast
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.design.arrays import Crawled, Design
from netreg.autoregression.design.build import check_form, evaluate_design
from netreg.errors import DataError, FormulaError, NetworkError, check_option, counted, some
from netreg.formula import encode
from netreg.formula.evaluate import Evaluator
from netreg.formula.expression import called_name, parse_expression, sole_argument, unparse
from netreg.formula.missing import MISSING
from netreg.formula.names import Namespace
from netreg.formula.spec import FormulaSpec
from netreg.formula.values import Incomplete
from netreg.network.normalise import NetworkWeights
from netreg.network.sampling.rows import needed_rows
from netreg.network.sampling.sample import FOLLOWER, SAMPLED, Sample, report_on
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix


def build_crawled_design(
    spec: FormulaSpec,
    data: Any,
    sample: Sample,
    id_column: Hashable | None,
    scope: Mapping[str, Any],
    normalize: str,
    missing: str,
) -> Design:
    """Evaluate a formula on the data that a crawl needs for it."""
    check_form(spec, normalize)
    check_option("missing", missing, (*MISSING, "keep"), DataError)
    if len(spec.parts) > 1:
        raise FormulaError(
            "Effects are absorbed on a whole network only. Pass that, or write a factor of few "
            "levels as C(z) before the |."
        )
    if normalize == "spectral":
        raise NetworkError(
            'normalize="spectral" divides by an eigenvalue of the whole network, which a crawl '
            'does not hold. Use normalize="row" or normalize="none".'
        )
    lags = _lags(spec, sample.networks)
    used = {called_name(lag) for lag in lags}
    if 0 < len(used) < len(sample.networks):
        sample = sample.layered([name for name in sample.networks if name in used])
    text, everything = str(spec), any("." in term for term in spec.parts[0].terms)
    rows = needed_rows(data, sample, id_column, lambda column: everything or str(column) in text)
    outer = Namespace(rows.nodes, scope, rows.given, rows.positions, whole=False)
    inner, kept = outer.without(rows.layers > FOLLOWER), np.flatnonzero(rows.layers <= FOLLOWER)
    weights = NetworkWeights(rows.nodes.networks, normalize)
    responses = [parse_expression(response) for response in spec.responses]
    lagged = [argument for lag in lags if (argument := sole_argument(lag)) is not None]
    try:
        wide = Evaluator(outer, weights)
        y = [wide.numbers(response, "response") for response in responses]
        evaluator = _InnerEvaluator(inner, weights, wide, kept, [*responses, *lagged])
        design = evaluate_design(spec, inner, evaluator, weights)
    except Incomplete as gap:
        names = inner if len(gap.rows) == len(kept) else outer
        raise _gap_error(gap, names.nodes.labels, missing) from None
    if design.derived:
        raise FormulaError(
            "A network effect for each group is fitted on the whole network. Pass that, or give "
            "all nodes one."
        )
    values = [(w @ y[j])[kept] for w, j in zip(design.lags.values(), design.sources, strict=True)]
    lagged_in = dict.fromkeys(design.lagged_in.values())
    sampled = np.flatnonzero(rows.layers[kept] == SAMPLED)
    return replace(
        design,
        weights={name: WeightMatrix(weights(name).matrix[kept][:, kept]) for name in lagged_in},
        names=Namespace(design.nodes, {}, design.nodes, whole=False),
        crawled=Crawled(sampled, np.array(values).T, report_on(sample)),
    )


class _InnerEvaluator(Evaluator):
    """Evaluates on the inner nodes, and takes every lag from an evaluator on all.

    Numbers that are lagged somewhere come from that one everywhere, so that ``scale(x)`` and
    ``W(scale(x))`` share their scale.
    """

    def __init__(
        self,
        names: Namespace,
        weights: NetworkWeights,
        outer: Evaluator,
        rows: Array,
        shared: list[ast.expr],
    ) -> None:
        super().__init__(names, weights, outer.state)
        self._outer, self._rows, self._shared = outer, rows, set(map(unparse, shared))

    def factor(self, tree: ast.expr, use: str = "") -> Any:
        if unparse(tree) in self._shared:
            value = self._outer.factor(tree)
            if not encode.is_categorical(value):
                return self._inner(value)
        return super().factor(tree, use)

    def _lag(self, call: ast.Call) -> Any:
        lag, text = self._outer._lag(call), unparse(call)
        self.unlagged[text] = self._outer.unlagged[text][self._rows]
        return self._inner(lag)

    def _inner(self, value: pd.Series | pd.DataFrame) -> Any:
        return value.iloc[self._rows].reset_index(drop=True)


def _lags(spec: FormulaSpec, networks: Collection[str]) -> list[ast.expr]:
    """Return every call of a network on the right side."""

    def within(tree: ast.AST) -> list[Any]:
        return [node for node in ast.walk(tree) if called_name(node) in networks]

    factors = {factor for term in spec.parts[0].terms for factor in term} - {"."}
    lags = [lag for factor in sorted(factors) for lag in within(parse_expression(factor))]
    if nested := [lag for lag in lags if len(within(lag)) > 1]:
        raise FormulaError(
            f"{unparse(nested[0])} is a lag of a lag, which reaches one step beyond a crawl. Make "
            "the inner lag a column of the data."
        )
    return lags


def _gap_error(gap: Incomplete, labels: pd.Index, missing: str) -> DataError:
    nodes = labels[gap.rows]
    why = {
        "drop": ' missing="drop" would cut the lags that a crawl keeps whole.',
        "keep": ' missing="keep" needs the whole network.',
    }.get(missing, "")
    return DataError(
        f"{gap.name} is missing or infinite for {counted(len(nodes), 'node')} that the crawl "
        f"needs: {some(nodes)}. Fill them in.{why}"
    )
