"""The frame from which the user called netreg."""

import os
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_has_scope = ContextVar("netreg_scope", default=True)


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside netreg, and its stack level as `warnings` counts it."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


def caller_scope() -> Mapping[str, Any]:
    """Return the user's local and global variables, which a formula may name."""
    if not _has_scope.get():
        return {}
    frame, _ = caller()
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@contextmanager
def without_scope() -> Iterator[None]:
    """Hide the caller's variables, where the caller is a launcher and no user's code."""
    token = _has_scope.set(False)
    try:
        yield
    finally:
        _has_scope.reset(token)
