"""What has been derived from a network's edges, kept for later fits while the network lives.

It stands beside the adjacency matrix and not in the `Network`. So it serves every relabelled copy
that shares the matrix, and is neither saved nor sent to another process.
"""

import weakref
from collections.abc import Hashable
from typing import Any

from scipy.sparse import csr_array

_kept: dict[int, dict[Hashable, Any]] = {}


def kept_with(adjacency: csr_array) -> dict[Hashable, Any]:
    """Return the store of a matrix. Its values may share the matrix's arrays, but not hold it."""
    if (key := id(adjacency)) not in _kept:
        weakref.finalize(adjacency, _kept.pop, key, None).atexit = False
    return _kept.setdefault(key, {})
