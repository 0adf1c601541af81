"""A progress bar that appears only once the work has lasted two seconds."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

DELAY = 2.0
_REFRESH = 0.25


@dataclass
class _Task:
    title: str
    n_stages: int
    stages_begun: int = 0
    activity: str = ""
    count: tuple[int, int] | None = None
    started: float = field(default_factory=time.time)
    finished: threading.Event = field(default_factory=threading.Event)


_current: ContextVar[_Task | None] = ContextVar("netreg_task", default=None)


@contextmanager
def task(title: str, n_stages: int, show: bool = True) -> Iterator[None]:
    """Track a piece of work that calls `stage` `n_stages` times.

    A thread draws the bar, so that it also moves during one long library call. A task inside
    another one draws nothing.
    """
    work = _Task(title, n_stages)
    show = show and _current.get() is None and _is_watched()
    painter = threading.Thread(target=_paint, args=(work,), daemon=True)
    token = _current.set(work)
    if show:
        painter.start()
    try:
        yield
    finally:
        _current.reset(token)
        work.finished.set()
        if show:
            painter.join()


def stage(activity: str) -> None:
    """Begin the next stage of the running task."""
    if (work := _current.get()) is not None:
        work.stages_begun += 1
        work.activity, work.count = activity, None


def count(done: int, total: int) -> None:
    """Let the bar count the current stage's items, in place of the stages."""
    if (work := _current.get()) is not None:
        work.count = (done, total)


def detail(activity: str) -> None:
    """Say what the current stage is doing."""
    if (work := _current.get()) is not None:
        work.activity = activity


def _is_watched() -> bool:
    """Say whether the standard error is a terminal or a notebook, unless NETREG_PROGRESS says."""
    if (setting := os.environ.get("NETREG_PROGRESS")) in ("0", "1"):
        return setting == "1" and sys.stderr is not None
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # it is absent, or closed
        return False


def _paint(work: _Task) -> None:
    if work.finished.wait(DELAY):
        return
    from tqdm import tqdm

    layout = "{desc}: |{bar:20}| {n}/{total} [{elapsed}{postfix}]"
    with tqdm(desc=work.title, total=work.n_stages, bar_format=layout, leave=False) as bar:
        bar.start_t = work.started
        while True:
            stages = (min(max(work.stages_begun - 1, 0), work.n_stages), work.n_stages)
            bar.n, bar.total = work.count or stages
            bar.set_postfix_str(work.activity)
            if work.finished.wait(_REFRESH):
                return
