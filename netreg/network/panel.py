"""The rows of a long table as nodes in periods, and which row comes before which."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from netreg.errors import DataError, counted, some
from netreg.numerics.arrays import Array, sorting

_DAY = 86_400


@dataclass(frozen=True)
class Clock:
    """How far apart two consecutive periods are: `step` units, months, days or seconds."""

    unit: str
    step: float

    @classmethod
    def of(cls, periods: pd.Index) -> Clock | None:
        """Take the smallest distance as the step. Return None for periods without a distance."""
        times = as_times(periods)
        if times is None:
            return None
        unit = "units"
        if isinstance(times, pd.DatetimeIndex):
            is_fine = np.diff(_ticks(times, "seconds")).min(initial=np.inf) < 0.9 * _DAY
            days = np.diff(_ticks(times, "days"))
            shortest = days.min(initial=np.inf)
            in_step = times.is_month_end.all() or np.ptp(times.day) == 0
            by_month = shortest >= 27.9 and (in_step or np.any(days % shortest))
            unit = "months" if by_month and np.diff(_ticks(times, "months")).all() else "days"
            unit = "seconds" if is_fine else unit
        steps = np.diff(_ticks(times, unit))
        return cls(unit, float(steps.min()) if len(steps) else 1.0)

    def places(self, periods: pd.Index) -> Array:
        """Return each period's distance from the first, in steps."""
        times = as_times(periods)
        if times is None or isinstance(times, pd.DatetimeIndex) == (self.unit == "units"):
            raise DataError(f"The periods {some(periods, 3)} are of another kind than the fit's.")
        ticks = _ticks(times, self.unit)
        return (ticks - ticks[0]) / self.step


@dataclass(frozen=True)
class Panel:
    """Each row's node and period.

    Attributes
    ----------
    ids, periods : Index
        Both sorted, and named as their columns are. Some may have no row.
    node, period : arrays, shape (n,)
        Positions in these.
    clock : Clock or None
        None if the periods are words.
    """

    ids: pd.Index
    periods: pd.Index
    node: Array
    period: Array
    clock: Clock | None

    @classmethod
    def of(cls, ids: pd.Index, times: pd.Index) -> Panel:
        """Number the rows' ids and periods, and refuse a pair that comes twice."""
        (node, nodes), (period, periods) = _numbered(ids, "id"), _numbered(times, "period")
        if (moments := as_times(periods)) is not None and not moments.is_monotonic_increasing:
            order = np.argsort(moments)  # as of numbers that are stored as text
            period, periods = np.argsort(order)[period], periods[order]
        if moments is not None and not moments.is_unique:
            twice = periods[moments.sort_values().duplicated(keep=False)]
            raise DataError(f"{times.name!r} spells one period in two ways: {some(twice)}.")
        panel = cls(nodes, periods, node, period, Clock.of(periods))
        if not panel._cells.is_unique:
            twice = panel.labels[panel._cells.duplicated()].unique()
            raise DataError(
                f"Some pairs of {ids.name!r} and {times.name!r} are repeated: {some(twice)}. A "
                "panel has one row for each node in each period: remove or aggregate the others."
            )
        return panel

    @cached_property
    def labels(self) -> pd.MultiIndex:
        """Each row's id and period."""
        levels, names = [self.ids, self.periods], [self.ids.name, self.periods.name]
        return pd.MultiIndex(levels, [self.node, self.period], names=names, verify_integrity=False)

    @property
    def order(self) -> Array:
        """The rows, sorted by period and then by node."""
        return sorting(self._cells.to_numpy())

    @cached_property
    def counts(self) -> Array:
        """The number of rows in each period."""
        return np.bincount(self.period, minlength=len(self.periods))

    @cached_property
    def n_whole_periods(self) -> int:
        """The number of periods if the rows are sorted and each has every node, and else zero."""
        whole = np.all(self.counts[self.counts > 0] == len(self.ids))
        return int(np.count_nonzero(self.counts) * (whole and self._cells.is_monotonic_increasing))

    def take(self, rows: Array) -> Panel:
        """Keep some rows."""
        return replace(self, node=self.node[rows], period=self.period[rows])

    def rows_at(self, node: Array, period: Array) -> Array:
        """Return the row of each node in each period, or -1 if it has none."""
        cells, size = period * np.int64(len(self.ids)) + node, len(self.ids) * len(self.periods)
        if size > 8 * len(self.node):
            return np.where(period < 0, -1, self._cells.get_indexer(cells))
        grid = np.full(size + len(self.ids), -1, np.int64)  # a period of -1 reads the spare end
        grid[self._cells] = np.arange(len(self.node))
        return grid[cells]

    def before(self, steps: int) -> Array:
        """Return the period that lies some steps before each, or -1 if there is none."""
        if self.clock is None:
            raise DataError(
                f"lag() needs to know which period follows which, but {self.periods.name!r} holds "
                f"{some(self.periods, 3)}. Make it numbers, dates or an ordered Categorical."
            )
        places = self.clock.places(self.periods)
        nearest = np.searchsorted(places, places - steps - 0.05)
        return np.where(np.abs(places[nearest] - places + steps) < 0.05, nearest, -1)

    def after(self, period: pd.Index) -> Array:
        """Mark the periods that are later than the one in an index."""
        own, other = comparable(self.periods, period)
        if own is None or other is None or own.dtype.kind != other.dtype.kind:
            return np.zeros(len(self.periods), bool)
        return np.asarray(own > other[0])

    def earlier(self, steps: int, among: Panel) -> Array:
        """Return the row of each row's node some periods earlier, among other rows, or -1."""
        return among.rows_at(self.node, self.before(steps)[self.period])

    @property
    def n_absent(self) -> int:
        """The rows that a balanced panel of the same nodes and periods would have beyond these."""
        nodes, periods = np.count_nonzero(np.bincount(self.node)), np.count_nonzero(self.counts)
        return int(nodes * periods - len(self.node))

    def describe(self) -> list[str]:
        """Count the nodes and the periods, and say how many rows are absent."""
        periods = self.periods[self.counts > 0]
        nodes = int(np.count_nonzero(np.bincount(self.node)))
        absent, ends = self.n_absent, periods[[0, -1]].astype(str)
        return [
            f"{counted(nodes, 'node')} ({self.ids.name}) in {counted(len(periods), 'period')} "
            f"({self.periods.name}), from {ends[0]} to {ends[1]}",
            f"unbalanced, with {counted(absent, 'row')} absent" if absent else "balanced",
        ]

    @cached_property
    def _cells(self) -> pd.Index:
        return pd.Index(self.period * np.int64(len(self.ids)) + self.node)


def as_times(periods: pd.Index) -> pd.Index | None:
    """Return periods as numbers or as dates, or None if they are neither."""
    if isinstance(periods, pd.CategoricalIndex):
        values = as_times(pd.Index(periods.to_numpy()))
        return pd.Index(periods.codes) if values is None and periods.ordered else values
    if isinstance(periods, pd.PeriodIndex):
        return periods.start_time
    if isinstance(periods, pd.TimedeltaIndex):
        return periods.total_seconds()
    if periods.dtype.kind in "iufb":
        return pd.Index(periods.to_numpy(np.float64))
    if periods.dtype.kind == "M":
        return pd.DatetimeIndex(periods)
    text = periods.astype(str)
    with suppress(ValueError):
        return pd.Index(pd.to_numeric(text), np.float64)
    with suppress(ValueError):
        if text.str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
            return pd.PeriodIndex(text.str.upper(), freq="Q").start_time
        return pd.to_datetime(text, format="ISO8601")
    return None


def comparable(periods: pd.Index, others: pd.Index) -> tuple[pd.Index | None, pd.Index | None]:
    """Return both as times. If only one has a time zone, its clock times count."""
    one, other = as_times(periods), as_times(others)
    dates = isinstance(one, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex)
    if one is not None and other is not None and dates and None in (one.tz, other.tz):
        return one.tz_localize(None), other.tz_localize(None)
    return one, other


def _ticks(times: pd.Index, unit: str) -> Array:
    if unit == "months":
        return (12 * times.year + times.month).to_numpy(np.float64)
    if unit == "days":  # a change of the clocks leaves a day a day
        days = _ticks(times, "seconds") / _DAY
        return np.where(np.abs(days - days.round()) < 0.05, days.round(), days)
    return np.asarray((times - times[0]).total_seconds() if unit == "seconds" else times, float)


def _numbered(values: pd.Index, what: str) -> tuple[Array, pd.Index]:
    name: Hashable = values.name
    if isinstance(values, pd.CategoricalIndex) and what == "id":
        values = pd.Index(values.to_numpy())
    try:
        codes, found = values.factorize(sort=True)
    except TypeError:
        raise DataError(f"{name!r} holds values that cannot be sorted. Use one type.") from None
    if codes.min(initial=0) < 0 or not len(codes):
        raise DataError(
            f"{name!r} is missing at the positions {some(np.flatnonzero(codes < 0))}. Give every "
            f"row its {what}."
        )
    return codes, found.rename(name)
