"""Work on all cores, with results in a fixed order and a prompt end at Ctrl-C."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

S = TypeVar("S")
T = TypeVar("T")

_abandoned: ContextVar[threading.Event | None] = ContextVar("netreg_abandoned", default=None)
_is_aside: ContextVar[bool] = ContextVar("netreg_blas_aside", default=False)
_limiting = threading.Lock()


def n_cores() -> int:
    """Count the cores on which this process may run."""
    return (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ) or 1


@contextmanager
def blas_aside(wanted: bool) -> Iterator[None]:
    """Keep BLAS to one thread, if wanted. Its idle ones would spin through the next product.

    A library that is at one thread already is left alone. Otherwise, where two calls overlap, the
    one that ends last would restore the limit that the other had set.
    """
    with ExitStack() as stack:
        if wanted and not _is_aside.get():
            from threadpoolctl import ThreadpoolController

            blas = ThreadpoolController().select(user_api="blas")
            with _limiting:
                paths = [lib["filepath"] for lib in blas.info() if lib["num_threads"] != 1]
                stack.enter_context(blas.select(filepath=paths).limit(limits=1))
            stack.callback(_is_aside.set, False)
            _is_aside.set(True)
        yield


def checkpoint() -> None:
    """End a piece of work early if nobody waits for it any more."""
    if (event := _abandoned.get()) is not None and event.is_set():
        raise CancelledError


def in_order(work: Callable[[S], T], items: Sequence[S], threaded: bool) -> Iterator[T]:
    """Yield work(item) for each item. Sums of the results do not depend on the number of cores.

    Overflow is no warning here: the caller judges the results.
    """
    n_threads = min(n_cores(), len(items))
    if not threaded or n_threads < 2:
        yield from (quietly(work, item) for item in items)
        return
    # Once it has freed a block this large, glibc stops returning each tile's memory to the system.
    np.empty(1 << 24, np.uint8)
    abandoned = threading.Event()
    running: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(n_threads, initializer=_abandoned.set, initargs=(abandoned,))
    with blas_aside(True), pool:
        try:
            for item in items:
                running.append(pool.submit(quietly, work, item))
                if len(running) > 2 * n_threads:
                    yield awaited(running.popleft())
            while running:
                yield awaited(running.popleft())
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def quietly(work: Callable[[S], T], item: S) -> T:
    """Do one piece of work without NumPy's warnings."""
    with np.errstate(all="ignore"):
        return work(item)


def awaited(future: Future[T]) -> T:
    """Python acts on Ctrl-C only when the main thread wakes, and the signal may not wake it."""
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
