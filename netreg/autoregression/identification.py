"""Whether the data identify a design's parameters, and if not, which terms are to blame."""

import numpy as np

from netreg.autoregression.design.arrays import Design
from netreg.errors import DataError, counted
from netreg.formula.time_lags import skipped_periods
from netreg.numerics.absorption.factors import Factors
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_dots
from netreg.numerics.projection import ALIASED, first_dependence
from netreg.numerics.weights import WeightMatrix

_ABSORBED = 1e-9  # of its spread is left of a column that the effects absorb


def check_size(n_params: int, n: int, design: Design | None = None) -> None:
    """Refuse a model that could fit its response exactly, with the design's absorbed effects."""
    factors, left_out = (design.factors, design.left_out) if design else (None, None)
    if n > n_params + (factors.rank if factors else 0):
        return
    single = 0 if left_out is None else int(left_out.sum())
    rows, effects = counted(n - single, design.nodes.unit if design else "node"), ""
    if design and factors and design.absorbed:
        levels = ", ".join(f"{len(f.levels):,} of {f.name}" for f in design.absorbed)
        effects = f", {counted(factors.rank - single, 'absorbed effect')} (levels: {levels})"
    gaps = "".join(f" {warning}" for warning in skipped_periods(design.names)) if design else ""
    raise DataError(
        f"The model has {counted(n_params, 'parameter')}{effects} and the error variance, but only "
        f"{rows}. It needs more nodes than parameters: remove terms.{gaps}"
    )


def check_varies(design: Design, responses: Array) -> None:
    """Refuse a constant response."""
    for name, column in zip(design.response_names, responses.T, strict=True):
        if np.ptp(column) <= ALIASED * np.abs(column).max():
            raise DataError(
                f"The response {name} is constant ({column[0]:g}), so there is nothing to "
                "explain. Check the column."
            )


def without_effects(design: Design, columns: Array) -> tuple[Array, Array | float]:
    """Remove any absorbed effects. Return the columns, and the rounding that each may keep."""
    if (factors := design.factors) is None:
        return columns, 0.0
    floor = ALIASED * np.sqrt(column_dots(columns, columns))
    if design.absorbed:
        columns -= columns.mean(axis=0)
        floor += _ABSORBED * np.sqrt(column_dots(columns, columns))
    rest = factors.residualise(np.ascontiguousarray(columns))
    if design.absorbed:
        if design.error is not None:
            check_feedback(design, design.error_names[0], design.weights[design.error])
        for k in np.flatnonzero(np.sqrt(column_dots(rest, rest)) <= floor):
            raise _absorbed(design, _names(design)[k], columns[:, k], floor[k])
    return rest, floor


def check_rank(factor: Array, design: Design, floor: Array | float) -> None:
    """Refuse columns that depend on each other, given their triangular factor."""
    if (dependence := first_dependence(factor, floor)) is None:
        return
    names, (column, spanning) = _names(design), dependence
    others = ", ".join(names[other] for other in spanning)
    if design.absorbed:
        for name, w in design.lags.items():
            check_feedback(design, name, w)
        others += " and the absorbed effects"
    node, or_sample = ("sampled node", ", or sample more nodes") if design.crawled else ("node", "")
    node += " with an outcome" * (design.unknown is not None)
    if column >= len(names) - len(design.response_names):
        raise DataError(
            f"The response {names[column]} is an exact linear function of "
            f"{others or 'the offset'}, so the error variance is zero. Remove a term that repeats "
            "it. (In a complete network, or in equal cliques with a fixed effect each, the lag "
            "itself does.)"
        )
    if not others:
        raise DataError(
            f"The column {names[column]} is zero for every {node}. Remove its term{or_sample}."
        )
    raise DataError(
        f"The column {names[column]} is aliased: it is a linear combination of {others}. "
        f"Remove one of these terms{or_sample}."
    )


def _names(design: Design) -> list[str]:
    return [*design.covariates.names, *design.lags, *design.response_names]


def _absorbed(design: Design, name: str, column: Array, floor: float) -> DataError:
    """Name the factor within whose levels a column is constant, if one alone is to blame."""
    cause = f"is a sum of effects of {' and '.join(f.name for f in design.absorbed)}"
    for factor in reversed(design.absorbed):
        if np.linalg.norm(Factors([factor.codes], design.left_out).residualise(column)) <= floor:
            cause = f"does not vary within the levels of {factor.name}"
    if name in design.response_names:
        return DataError(
            f"The response {name} {cause}, so nothing is left to explain. Absorb less."
        )
    return DataError(
        f"The column {name} {cause}, so the absorbed effects leave nothing of it, and its "
        "coefficient is not identified. Remove its term, or absorb less."
    )


def check_feedback(design: Design, name: str, w: WeightMatrix) -> None:
    """Refuse a network whose lag, less the effects, is the same multiple of every variable."""
    if (factors := design.factors) is None or not design.absorbed:
        return
    own = factors.residualise(np.random.default_rng(0).standard_normal(w.n))
    lag = factors.residualise(w @ own)
    ratio = own @ lag / (own @ own)
    if np.linalg.norm(lag - ratio * own) > 1e-7 * w.row_sum_bound * np.linalg.norm(own):
        return
    raise DataError(
        f"{name} is not identified. Once the effects of "
        f"{' and '.join(f.name for f in design.absorbed)} are removed, the lag of any variable is "
        f"{ratio:.3g} times the node's own value, so it says nothing about the neighbours. That "
        "happens where everybody follows everybody else in groups of one size, each with an effect "
        "of its own. It takes groups of different sizes, ties that differ within the groups, or a "
        "model without those effects."
    )
