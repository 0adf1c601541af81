"""What a file may hold or claim. Each limit is checked before memory is taken for it."""

from netreg.errors import FileError

MAX_BYTES = 4 * 2**30
MAX_LINE = 16 * 2**20
MAX_COLUMNS = 100_000
MAX_NODES = 10**8
MAX_EXPANSION = 500
"""Of a compressed file, once it has grown to `_ALWAYS_BYTES`."""

_ALWAYS_BYTES = 2**28
_ALWAYS_NODES = 10**6
_NODES_A_BYTE = 10


def check_size(name: str, size: int, packed: int | None = None) -> None:
    """Refuse content that is too large, or that is out of proportion to its compressed size."""
    if size > MAX_BYTES:
        raise FileError(
            f"{name} holds more than the limit of {MAX_BYTES / 2**30:g} GB. Keep the edges in "
            "Parquet files, and sample them with nr.crawl and Dask."
        )
    if packed is not None and size > max(_ALWAYS_BYTES, MAX_EXPANSION * packed):
        raise FileError(
            f"{name} unpacks to over {MAX_EXPANSION} times its size, which is the limit. If it is "
            "what you expect, store it uncompressed."
        )


def check_node_count(name: str, line: int, count: int, size: int) -> None:
    """Refuse a header that declares too many nodes, or far more than its file could describe."""
    limit = min(MAX_NODES, max(_ALWAYS_NODES, _NODES_A_BYTE * size))
    if not 0 < count <= limit:
        fault = f"the limit for a file of its size is {limit:,}" if count else "a network has some"
        raise FileError(f"{name}, line {line}: it declares {count:,} nodes, and {fault}. Check it.")
