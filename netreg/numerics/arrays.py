"""Array types, and the seeding that every random step shares."""

import zlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netreg.errors import EstimationError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def generator(seed: Seed, purpose: str) -> np.random.Generator:
    """Return a generator for one purpose.

    An integer seed gives each purpose its own stream. Otherwise errors drawn with ``seed=1``
    would equal a covariate that the user drew from ``default_rng(1)``.
    """
    try:
        if isinstance(seed, int | np.integer):
            return np.random.default_rng([int(seed), zlib.crc32(purpose.encode())])
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise EstimationError(
            f"seed={seed!r} is not a seed. Pass a non-negative integer or a NumPy Generator."
        ) from None


def rademacher(rng: np.random.Generator, n: int, width: int, dtype: type = np.float64) -> Array:
    """Draw an (n, width) block of independent signs."""
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-n * width // 8)), np.uint8), count=n * width)
    return (2 * bits.view(np.int8) - 1).astype(dtype).reshape(n, width)


def sorting(distinct: Array) -> Array:
    """Return the order that sorts distinct whole numbers: in one pass, if few are absent."""
    if (size := int(distinct.max(initial=0)) + 1) > 8 * len(distinct):
        return np.argsort(distinct)
    places = np.full(size, -1)
    places[distinct] = np.arange(len(distinct))
    return places[places >= 0]


def inverse(matrix: Array, symmetric: bool = True) -> Array:
    """Invert a matrix whose rows may be on very different scales."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    scales = np.outer(size, size)
    result = np.linalg.inv(matrix / np.where(scales > 0, scales, 1)) / scales
    return (result + result.T) / 2 if symmetric else result


def is_positive_definite(matrix: Array) -> bool:
    """Test a symmetric matrix whose rows may be on very different scales."""
    if not (np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)):
        return False
    size = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(size, size))[0] > 0)
