"""The measures of a simulation study, each with its Monte Carlo standard error."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from netreg.numerics.arrays import Array

MEASURES = ("mean", "bias", "sd", "rmse", "se", "coverage", "rejection")


def performance(
    draws: pd.DataFrame,
    estimators: Sequence[str],
    truth: Mapping[str, float],
    alpha: float,
    replications: int,
) -> pd.DataFrame:
    """Return a row for each estimator's terms. An estimator that always failed has one too."""
    groups = dict(list(draws.groupby(level=["estimator", "term"], sort=False)))
    rows: dict[tuple[str, Hashable], dict[str, float]] = {}
    for name in estimators:
        for term in [term for owner, term in groups if owner == name] or [""]:
            own, value = groups.get((name, term), draws.iloc[:0]), truth.get(term, np.nan)
            counts = {"used": len(own), "failed": replications - len(own)}
            counts["warned"] = int(own["warned"].sum())
            rows[name, term] = {"truth": value, **_measures(own, value, alpha), **counts}
    index = pd.MultiIndex.from_tuples(rows, names=["estimator", "term"])
    return pd.DataFrame(rows.values(), index)


def _measures(draws: pd.DataFrame, truth: float, alpha: float) -> dict[str, float]:
    estimate, se, lower, upper, pvalue = draws.to_numpy(np.float64).T[:5]
    covers = np.where(np.isnan(lower + truth), np.nan, (lower <= truth) & (truth <= upper))
    mean, n = _mean(estimate), len(estimate)
    found = {
        "mean": mean,
        "bias": _mean(estimate - truth),
        "sd": _root_mean((estimate - mean[0]) ** 2 * n / max(n - 1, 1)),
        "rmse": _root_mean((estimate - truth) ** 2),
        "se": _mean(se),
        "coverage": _mean(covers),
        "rejection": _mean(np.where(np.isnan(pvalue), np.nan, pvalue < alpha)),
    }
    return {m + end: v for m in MEASURES for end, v in zip(("", "_mcse"), found[m], strict=True)}


def _mean(values: Array) -> tuple[float, float]:
    if len(values := values[~np.isnan(values)]) < 2:
        return np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def _root_mean(squares: Array) -> tuple[float, float]:
    """The error is the delta method's, so it holds for estimates that are not normal."""
    mean, error = _mean(squares)
    return float(np.sqrt(mean)), error / (2 * np.sqrt(mean)) if mean else 0.0
