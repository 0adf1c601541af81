"""Work on a user's process pool or Dask cluster, with results in a fixed order."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from netreg import progress
from netreg.errors import EstimationError
from netreg.numerics.threads import awaited, blas_aside, in_order, quietly

S = TypeVar("S")
T = TypeVar("T")

_FEWEST_BATCHES, _BATCHES_A_WORKER = 16, 8

shipping = ContextVar("netreg_shipping", default=False)
"""True while work is pickled for the workers, when any function can be."""


class Workers:
    """An executor, or None for this process. A pickled copy has no executor."""

    def __init__(self, executor: Any = None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise EstimationError(
                f"executor={executor!r} cannot run tasks. Pass a "
                "concurrent.futures.ProcessPoolExecutor or a distributed.Client."
            )
        self._executor = executor

    def __reduce__(self) -> tuple[type[Workers], tuple[()]]:
        return Workers, ()

    def __bool__(self) -> bool:
        return self._executor is not None

    def in_order(self, work: Callable[[S], T], items: Sequence[S], threaded: bool) -> Iterator[T]:
        """Do as `threads.in_order` does, on the executor if there is one."""
        if not self:
            return in_order(work, items, threaded)
        return self.map(partial(quietly, work), items)

    def map(self, work: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
        """Yield work(item) for each item. BLAS has one thread anywhere, so no digit differs."""
        with blas_aside(True):
            yield from self._submitted(work, items) if self else map(work, items)

    def _submitted(self, work: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
        futures: list[Future[list[T]]] = []
        try:
            executor, shipment, n_workers = self._prepared(_shipped(work))
            size = -(-len(items) // max(_FEWEST_BATCHES, _BATCHES_A_WORKER * n_workers))
            for first in range(0, len(items), size):
                futures.append(executor.submit(_run, shipment, items[first : first + size]))
            for future in futures:
                yield from awaited(future)
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise EstimationError(
                    f"A worker died ({error!s:.200}). It may have lacked memory; or a script "
                    'starts its pool outside if __name__ == "__main__". Mend that, and make a new '
                    "pool."
                ) from error
            raise
        finally:
            for future in futures:
                future.cancel()

    def _prepared(self, shipment: bytes) -> tuple[Any, Any, int]:
        """Dask gets the shipment once, as a task: scattered data would be lost with a worker."""
        executor = self._executor
        if not hasattr(executor, "get_executor"):
            return executor, shipment, getattr(executor, "_max_workers", 1)
        held = executor.submit(bytes, shipment, pure=False)
        return executor.get_executor(pure=False), held, sum(executor.nthreads().values())


def _shipped(work: Callable[[S], T]) -> bytes:
    import cloudpickle

    token = shipping.set(True)
    try:
        return bytes(cloudpickle.dumps(work))
    except (TypeError, pickle.PicklingError) as error:
        raise EstimationError(
            f"The work cannot be sent to the workers ({error}). One of your functions uses an open "
            "file, a connection or the like. Open it inside the function, or leave out executor=."
        ) from error
    finally:
        shipping.reset(token)


def _run(shipment: bytes, items: Sequence[Any]) -> list[Any]:
    work = pickle.loads(shipment)  # first, since it may load a BLAS
    with blas_aside(True), progress.task("", 0, show=False):
        return [work(item) for item in items]
