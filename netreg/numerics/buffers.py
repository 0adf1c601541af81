"""Memory for blocks of vectors, which an iteration asks for and drops at every step."""

import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from netreg.numerics.arrays import Array

_LINE = 64  # bytes
_WORTH_KEEPING = 1 << 20
_spare: ContextVar[deque[Array] | None] = ContextVar("netreg_spare", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    """Let a new block take the memory of one just dropped, until the end of this work.

    Touching fresh pages can take longer than the product that fills them.
    """
    token = _spare.set(deque(maxlen=2))
    try:
        yield
    finally:
        _spare.reset(token)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Allocate a block whose rows do not straddle cache lines, for the next product."""
    size, spare = int(np.prod(shape)) * dtype.itemsize, _spare.get()
    spare = spare if size >= _WORTH_KEEPING else None
    memory = None
    while spare and memory is None:
        memory = found if len(found := spare.pop()) == size + _LINE else None
    memory = np.empty(size + _LINE, np.uint8) if memory is None else memory
    start = -memory.ctypes.data % _LINE
    # Every view of the block holds this array, so it is collected after the last of them.
    owner = np.frombuffer(memory[start : start + size].data, dtype)
    if spare is not None:
        weakref.finalize(owner, _give_back, weakref.ref(spare), memory).atexit = False
    return owner.reshape(shape)


def _give_back(spare: weakref.ref[deque[Array]], memory: Array) -> None:
    if (kept := spare()) is not None:
        kept.append(memory)
