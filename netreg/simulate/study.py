"""Monte Carlo studies: many samples, each given to several estimators."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netreg import progress as bar
from netreg.errors import (
    EstimationError,
    InferenceWarning,
    check_count,
    collected_warnings,
    some,
    warn,
)
from netreg.numerics.arrays import Array, Seed, generator
from netreg.numerics.workers import Workers
from netreg.results.tables import check_alpha

Generate = Callable[[np.random.Generator], Any]
Estimator = Callable[[Any], Any]
COLUMNS = ("estimate", "se", "lower", "upper", "pvalue")

Row = dict[str, float]
MEASURES = ("mean", "bias", "sd", "rmse", "se", "coverage", "rejection")


def monte_carlo(
    generate: Generate,
    estimators: Mapping[str, Estimator] | Estimator,
    truth: Mapping[str, float] | pd.Series | None = None,
    *,
    replications: int = 500,
    alpha: float = 0.05,
    seed: Seed = 0,
    executor: Any = None,
    progress: bool = True,
) -> Study:
    """Measure bias, RMSE, standard errors, coverage and rejection rates by simulation.

    Parameters
    ----------
    generate : callable
        Takes a NumPy Generator, and returns one sample of any kind. Draw all random numbers from
        that Generator, and the study is the same for any executor.
    estimators : dict of callables by name, or one callable
        Each takes a sample. It returns a fit of netreg's or of statsmodels', a table with the
        column ``estimate`` as from ``impacts()``, a test, a number, or a dict of tests and numbers.
    truth : mapping, optional
        The true values, by term. A term without one has no bias, RMSE or coverage.
    replications : int
    alpha : float
        The level of the tests. A fit's intervals have level 1 - alpha.
    seed : int or Generator
        A longer study begins with the samples of a shorter one.
    executor : concurrent.futures.Executor or distributed.Client, optional
    progress : bool
        Whether to show a bar if the study lasts more than two seconds.

    Returns
    -------
    Study

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> formula, truth = "y ~ W(y) + INC", {"Intercept": 1, "INC": 0.5, "W(y)": 0.4}
    >>> def generate(rng):
    ...     return df.assign(y=nr.simulate.response(formula, df, g, params=truth, seed=rng))
    >>> estimators = {"qmle": lambda data: nr.sar(formula, data, g).fit()}
    >>> study = nr.simulate.monte_carlo(generate, estimators, truth, replications=20)
    >>> study.table.loc[("qmle", "W(y)"), ["truth", "rejection", "failed"]].tolist()
    [0.4, 1.0, 0.0]
    """
    named = dict(estimators) if isinstance(estimators, Mapping) else {"estimator": estimators}
    if not (named and all(map(callable, [generate, *named.values()]))):
        raise EstimationError(
            "A study needs a function from a Generator to a sample, and a dict of functions from "
            'that sample to a fit, as in {"qmle": lambda data: nr.sar(formula, data, g).fit()}.'
        )
    check_count("replications", replications, 2)
    check_alpha(alpha)
    workers, values = Workers(executor), _checked_truth(truth)
    seeds = generator(seed, "monte carlo").bit_generator.seed_seq.spawn(replications)  # type: ignore[attr-defined]
    runs = []
    with bar.task("Monte Carlo", 1, progress):
        bar.count(0, replications)
        for run in workers.map(partial(_replicate, generate, named, alpha), seeds):
            runs.append(run)
            bar.count(len(runs), replications)
    study = Study(runs, values, alpha, generate, seeds)
    for warning in study._warnings:
        warn(InferenceWarning(warning))
    return study


class Study:
    """The results of `monte_carlo`.

    Attributes
    ----------
    table : DataFrame
        By (estimator, term): ``truth``, ``mean``, ``bias``, ``sd``, ``rmse``, the mean ``se``,
        ``coverage``, and the rate of ``rejection`` of zero. Each has its Monte Carlo standard
        error, as ``bias_mcse``. They come from the replications that are ``used``. The others
        ``failed``, and ``warned`` counts those that are used although netreg warned, in
        the fit or while the sample was drawn.
    draws : DataFrame
        By (estimator, term, replication): ``estimate``, ``se``, ``lower``, ``upper``, ``pvalue``
        and ``warned``.
    failures : DataFrame
        The ``estimator``, the ``replication`` and the ``cause``: an exception, a fit that did not
        converge, or a value that is not finite.
    """

    def __init__(
        self,
        runs: list[dict[str, Attempt]],
        truth: dict[str, float],
        alpha: float,
        generate: Generate,
        seeds: list[np.random.SeedSequence],
    ) -> None:
        self._generate, self._seeds = generate, seeds
        each = [(name, k, run[name]) for name in runs[0] for k, run in enumerate(runs)]
        rows = [(name, term, k, *row, a.warned) for name, k, a in each for term, row in a.rows]
        keys = ["estimator", "term", "replication"]
        draws = pd.DataFrame(rows, columns=[*keys, *COLUMNS, "warned"]).set_index(keys)
        self.draws = draws.sort_index()
        failed = [(name, k, a.failure) for name, k, a in each if a.failure]
        self.failures = pd.DataFrame(failed, columns=["estimator", "replication", "cause"])
        self.table = performance(draws, list(runs[0]), truth, alpha, len(runs))
        self._warnings = [
            f"{name!r} failed in {len(causes):,} of {len(runs):,} replications, which its figures "
            f"leave out. See failures; the commonest cause: {causes.mode()[0]}"
            for name, causes in self.failures.groupby("estimator", sort=False)["cause"]
        ]
        terms = self.draws.index.unique("term")
        if len(terms) and (unused := [term for term in truth if term not in terms]):
            self._warnings.append(
                f"No estimator reports {some(unused)} of truth. The terms are {some(terms, 10)}."
            )

    def sample(self, replication: int) -> Any:
        """Draw the sample of one replication again, to look into a failure."""
        return self._generate(_stream(self._seeds[replication]))

    def __repr__(self) -> str:
        def cell(value: float, error: float) -> str:
            if np.isnan(value):
                return ""
            digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 12)) if error > 1e-12 else 3
            return f"{value:.{digits}f} ({error:.{digits}f})"

        table = self.table
        wanted = [m for m in MEASURES if m != "mean" or table["bias"].isna().any()]
        cells = {m: list(map(cell, table[m], table[f"{m}_mcse"])) for m in wanted}
        shown = pd.DataFrame({m: c for m, c in cells.items() if any(c)}, table.index)
        title = f"{len(self._seeds):,} replications; Monte Carlo standard errors in brackets"
        counts = table[["failed", "warned"]]
        return "\n".join([title, shown.assign(**counts).to_string(), *self._warnings])


def _checked_truth(truth: Any) -> dict[str, float]:
    try:
        return {} if truth is None else {term: float(value) for term, value in truth.items()}
    except (AttributeError, TypeError, ValueError):
        raise EstimationError('truth gives a number for each term, as in {"W(y)": 0.4}.') from None


def _replicate(
    generate: Generate,
    estimators: Mapping[str, Estimator],
    alpha: float,
    seed: np.random.SeedSequence,
) -> dict[str, Attempt]:
    with collected_warnings() as warnings:
        sample = generate(_stream(seed))
    found = {name: attempt(estimator, sample, alpha) for name, estimator in estimators.items()}
    return {name: replace(a, warned=True) if warnings else a for name, a in found.items()}


def _stream(seed: np.random.SeedSequence) -> np.random.Generator:
    """A sequence counts the streams spawned from it, so each use takes a fresh copy."""
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key))


@dataclass(frozen=True)
class Attempt:
    """The `COLUMNS` of each term that has finite values, and the cause if any has none."""

    rows: list[tuple[Hashable, list[float]]]
    failure: str = ""
    warned: bool = False


def attempt(estimator: Callable[[Any], Any], sample: Any, alpha: float) -> Attempt:
    """Run an estimator. A result of an unknown kind is the caller's mistake, and no failure."""
    with collected_warnings() as warnings:
        try:
            result = estimator(sample)
        except Exception as error:
            return Attempt([], f"{type(error).__name__}: {error}")
    if not getattr(result, "converged", True):
        return Attempt([], "The fit did not converge.")
    rows = _rows(result, alpha)
    void = [term for term, row in rows.items() if not _is_usable(row)]
    kept = [(term, row) for term, row in rows.items() if term not in void]
    return Attempt(
        [(term, [row.get(column, np.nan) for column in COLUMNS]) for term, row in kept],
        f"No finite value for {some(void)}." * bool(void),
        bool(warnings),
    )


def _is_usable(row: Row) -> bool:
    """An estimate that the model's form fixes has no test, and counts all the same."""
    needed = row.keys() & {"estimate", "se"} or {"pvalue"}
    return bool(np.isfinite([row[column] for column in needed]).all())


def _rows(result: Any, alpha: float) -> dict[Hashable, Row]:
    if isinstance(result, pd.DataFrame) and "estimate" in result:
        table = result.set_index("term") if "term" in result else result
        found = table[[column for column in COLUMNS if column in table]].to_dict("index")
        return {" ".join(map(str, k)) if isinstance(k, tuple) else k: v for k, v in found.items()}
    if isinstance(result, Mapping | pd.Series):
        return {term: _single(value) for term, value in result.items()}
    if hasattr(result, "params") and hasattr(result, "conf_int"):
        params = pd.Series(result.params)
        values = np.column_stack([params, result.bse, result.conf_int(alpha), result.pvalues])
        rows = (dict(zip(COLUMNS, row, strict=True)) for row in values.tolist())
        return dict(zip(params.index, rows, strict=True))
    return {"test" if hasattr(result, "pvalue") else "value": _single(result)}


def _single(value: Any) -> Row:
    if isinstance(value, Real | np.bool_):
        return {"estimate": float(value)}
    if np.size(getattr(value, "pvalue", ())) == 1:
        return {"pvalue": float(np.ravel(value.pvalue)[0])}
    raise EstimationError(
        f"An estimator returned a {type(value).__name__}. It must return a fit (so call .fit() on "
        "a model), a table of estimates, a test, a number, or a dict of tests and numbers."
    )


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
