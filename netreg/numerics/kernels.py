"""Compiled loops over the edges. It loads numba, so only a large problem imports it.

On a large network a product waits for memory, because each edge reads a random row. The loops
therefore ask for those rows some edges ahead. `lanes` is a tuple as long as a block is wide: its
length is part of its type, so the compiler unrolls and vectorises the innermost loop.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from netreg.numerics.arrays import Array

_AHEAD = 24
_replacing = threading.Lock()


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function that releases the interpreter's lock, and keep it on disk if that works.

    The loops raise nothing themselves. An error therefore comes from the cache, before the loop
    has begun, and the call can be made again.
    """
    compile_ = partial(numba.njit, function, nogil=True, **options)
    try:
        loop = compile_(cache=True)
    except (RuntimeError, OSError):  # no folder to which the cache could be written
        return compile_()

    def call(*arguments: Any) -> Any:
        nonlocal loop
        tried = loop
        try:
            return tried(*arguments)
        except Exception:
            with _replacing:
                if loop is tried:
                    with suppress(Exception):  # empties a damaged cache, for the next process
                        compile_(cache=True).recompile()
                    loop = compile_()
        return loop(*arguments)

    return call


def _prefetch_signature(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(start, [args[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        name, module = "llvm.prefetch.p0", builder.module
        function = module.globals.get(name) or ir.Function(module, prototype, name)
        builder.call(function, [address, word(0), word(3), word(1)])  # read, keep, data

    return numba.void(array, numba.int64), generate


def _registers_signature(typing_context: Any, like: Any, lanes: Any) -> Any:
    """One number for each lane, on the stack, which the compiler can keep in a register."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(context.get_data_type(like.dtype), len(lanes))

    return numba.types.CPointer(like.dtype)(like, lanes), generate


_prefetch: Any = intrinsic(_prefetch_signature)
_registers: Any = intrinsic(_registers_signature)


@compiled
def gather(
    start: int,
    stop: int,
    indptr: Array,
    indices: Array,
    data: Array,
    block: Array,
    out: Array,
    lanes: tuple[int, ...],
) -> None:
    """Write rows start..stop of A @ block. `block` and `out` are flattened in C order."""
    width = len(lanes)
    last = len(indices) - 1
    total = _registers(block, lanes)
    for row in range(start, stop):
        for lane in range(width):
            total[lane] = 0
        for edge in range(indptr[row], indptr[row + 1]):
            coming = np.int64(indices[np.uint64(min(edge + _AHEAD, last))]) * width
            _prefetch(block, coming)
            if width > 1:
                _prefetch(block, coming + width - 1)
            source = np.int64(indices[np.uint64(edge)]) * width
            weight = block.dtype.type(data[np.uint64(edge)])
            for lane in range(width):
                total[lane] += weight * block[np.uint64(source + lane)]
        for lane in range(width):
            out[np.uint64(row * width + lane)] = total[lane]


@compiled
def scatter(
    start: int,
    stop: int,
    indptr: Array,
    indices: Array,
    data: Array,
    block: Array,
    out: Array,
    lanes: tuple[int, ...],
) -> None:
    """Add to `out` what rows start..stop of A contribute to A' @ block."""
    width = len(lanes)
    last = len(indices) - 1
    values = _registers(block, lanes)
    for row in range(start, stop):
        for lane in range(width):
            values[lane] = block[np.uint64(row * width + lane)]
        for edge in range(indptr[row], indptr[row + 1]):
            coming = np.int64(indices[np.uint64(min(edge + _AHEAD, last))]) * width
            _prefetch(out, coming)
            if width > 1:
                _prefetch(out, coming + width - 1)
            target = np.int64(indices[np.uint64(edge)]) * width
            weight = block.dtype.type(data[np.uint64(edge)])
            for lane in range(width):
                out[np.uint64(target + lane)] += weight * values[lane]


@compiled
def reverse_lookup(
    start: int,
    stop: int,
    indptr: Array,
    indices: Array,
    other_indptr: Array,
    other_indices: Array,
    other_data: Array,
    out: Array,
) -> None:
    """For each entry (i, j) in rows start..stop of A, write B[j, i] where B has one."""
    last = len(indices) - 1
    for row in range(start, stop):
        for edge in range(indptr[row], indptr[row + 1]):
            _prefetch(other_indptr, np.int64(indices[min(edge + 2 * _AHEAD, last)]))
            coming = np.int64(other_indptr[indices[min(edge + _AHEAD, last)]])
            _prefetch(other_indices, coming)
            _prefetch(other_indices, coming + 10)
            low = np.int64(other_indptr[indices[edge]])
            size = other_indptr[indices[edge] + 1] - low
            while size > 1:
                half = size >> 1
                low += half * (other_indices[np.uint64(low + half)] <= row)
                size -= half
            if size == 1 and other_indices[low] == row:
                out[edge] = other_data[low]


@compiled
def column_dots(left: Array, right: Array, lanes: tuple[int, ...]) -> Array:
    """Return the dot product of each pair of columns, summed in double precision."""
    out = np.empty(len(lanes))
    total = _registers(out, lanes)
    for lane in range(len(lanes)):
        total[lane] = 0
    for row in range(len(left)):
        for lane in range(len(lanes)):
            total[lane] += np.float64(left[row, lane]) * np.float64(right[row, lane])
    for lane in range(len(lanes)):
        out[lane] = total[lane]
    return out


@compiled
def mix_columns(out: Array, keep: Array, other: Array, add: Array, lanes: tuple[int, ...]) -> None:
    """Replace each column j of `out` by keep[j] * out[:, j] + add[j] * other[:, j]."""
    for row in range(len(out)):
        for lane in range(len(lanes)):
            out[row, lane] = keep[lane] * out[row, lane] + add[lane] * other[row, lane]
