"""The errors and warnings that netreg raises, and the wording that they share."""

import difflib
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from numbers import Integral
from typing import Any

from netreg.stack import caller


class NetregError(ValueError):
    """Bad input. The message names the cause and the next step."""


class FormulaError(NetregError):
    """A formula cannot be parsed or evaluated."""


class NetworkError(NetregError):
    """A network is malformed, or its nodes do not match the data's rows."""


class DataError(NetregError):
    """The data cannot support the model: missing values, aliased columns, too few nodes."""


class EstimationError(NetregError):
    """An option is invalid, or a numerical step failed."""


class FileError(NetregError):
    """A file cannot be read or written, or is not what it was taken for."""


class MissingFileError(FileError, FileNotFoundError):
    """There is no such file."""


class CrawlError(NetregError):
    """A crawl stopped before its end. `crawl` holds what it has collected, and can resume."""

    crawl: Any


class NetregWarning(UserWarning):
    """A reason to distrust a fit. Each one is also a note under the summary."""


class DataWarning(NetregWarning):
    """The data were used in a way that may not be the intended one."""


class ConvergenceWarning(NetregWarning):
    """A fit did not converge, lies at a boundary, or has a large numerical error."""


class InferenceWarning(NetregWarning):
    """An estimate is likely to be biased, or its standard error too small."""


_collector: ContextVar[list[NetregWarning] | None] = ContextVar("netreg_warnings", default=None)


def warn(*issued: NetregWarning) -> None:
    """Issue warnings at the line of the user's that called netreg."""
    if (collected := _collector.get()) is not None:
        collected.extend(issued)
        return
    for warning in issued:
        warnings.warn(warning, stacklevel=caller()[1])


@contextmanager
def collected_warnings() -> Iterator[list[NetregWarning]]:
    """List the warnings in place of issuing them. Unlike `warnings`, this keeps threads apart."""
    issued: list[NetregWarning] = []
    token = _collector.set(issued)
    try:
        yield issued
    finally:
        _collector.reset(token)


class _InThisThread:
    """Takes the place of a filter's pattern, and matches whatever one thread warns of."""

    pattern = "(?!)"  # for those who copy the filters

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore a library's warnings, in this thread alone.

    `warnings.catch_warnings` swaps the filters of the whole process. It would hide the warnings of
    other threads, and where two threads overlap, leave the filter of one behind.
    """
    pattern = _InThisThread()
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None
        for listed in (filters, warnings.filters):  # another thread may have copied the list
            with suppress(ValueError):
                listed.remove(entry)  # type: ignore[union-attr]


def some(items: Collection[Any], limit: int = 5) -> str:
    """List the first few items, and count the rest."""
    shown = ", ".join(repr(str(x)) if isinstance(x, str) else str(x) for x in islice(items, limit))
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def counted(number: int, noun: str) -> str:
    """Write "1 node" or "1,200 nodes"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the nearest known name, or "" if none is near."""
    by_lower_case = {str(candidate).lower(): str(candidate) for candidate in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_option(
    name: str, value: object, choices: Collection[str], error: type[NetregError] = EstimationError
) -> None:
    """Refuse a value that is not one of an argument's choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise error(f"{name}={value!r} is not known. Choose from {listed}.")


def check_count(
    name: str, value: Any, least: int, error: type[NetregError] = EstimationError
) -> int:
    """Return an argument that is a whole number and large enough, or refuse it."""
    if not isinstance(value, Integral) or int(value) < least:
        raise error(f"{name}={value!r} must be a whole number, {least} or more.")
    return int(value)
