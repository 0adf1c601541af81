"""Compiled loops over the edges. It loads numba, so only a large problem imports it.

On a large network a product waits for memory, because each edge reads a random row. The loops
therefore ask for those rows some edges ahead. `lanes` is a tuple as long as a block is wide: its
length is part of its type, so a row of the block is one vector to the compiler.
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

_AHEAD = 80
_ROWS_AHEAD = 32  # edges, for the look-up that reads a whole row for each
LINE = 16
"""The numbers that `recur` takes at a time."""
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


def _add_signature(
    typing_context: Any, target: Any, at: Any, weight: Any, source: Any, start: Any, lanes: Any
) -> Any:
    """target[at + lane] += weight * source[start + lane], as one vector operation.

    Left to itself, the compiler takes the lanes one at a time, at less than half the speed.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(context.get_data_type(weight), len(lanes))

        def address(k: int) -> Any:
            kind, data = signature.args[k], args[k]
            if isinstance(kind, numba.types.Array):
                data = context.make_array(kind)(context, builder, data).data
            return builder.bitcast(builder.gep(data, [args[k + 1]]), vector.as_pointer())

        weights = ir.Constant(vector, ir.Undefined)
        for lane in range(len(lanes)):
            weights = builder.insert_element(weights, args[2], ir.IntType(32)(lane))
        terms = builder.fmul(weights, builder.load(address(3), align=4))
        builder.store(builder.fadd(builder.load(address(0), align=4), terms), address(0), align=4)

    return numba.void(target, numba.int64, weight, source, numba.int64, lanes), generate


_add: Any = intrinsic(_add_signature)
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
    width, last = len(lanes), np.uint64(len(indices) - 1)
    total = _registers(block, lanes)
    for row in range(start, stop):
        for lane in range(width):
            total[lane] = 0
        for edge in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            coming = np.int64(indices[min(edge + np.uint64(_AHEAD), last)]) * width
            _prefetch(block, coming)
            if width > 1:
                _prefetch(block, coming + width - 1)
            weight = block.dtype.type(data[edge])
            _add(total, 0, weight, block, np.int64(indices[edge]) * width, lanes)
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
    width, last = len(lanes), np.uint64(len(indices) - 1)
    values = _registers(block, lanes)
    for row in range(start, stop):
        for lane in range(width):
            values[lane] = block[np.uint64(row * width + lane)]
        for edge in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            coming = np.int64(indices[min(edge + np.uint64(_AHEAD), last)]) * width
            _prefetch(out, coming)
            if width > 1:
                _prefetch(out, coming + width - 1)
            weight = block.dtype.type(data[edge])
            _add(out, np.int64(indices[edge]) * width, weight, values, 0, lanes)


@numba.njit(inline="always")
def _place(indptr: Array, indices: Array, row: int, column: int) -> Any:
    """Return where an entry is stored, or -1."""
    low = np.int64(indptr[np.uint64(row)])
    size = indptr[np.uint64(row + 1)] - low
    low, steps = min(low, np.int64(len(indices) - 1)), 0
    while steps < 4 or size > 1:  # mostly four steps, which the processor can foresee
        half = size >> 1
        low += half * (indices[np.uint64(low + half)] <= column)
        size, steps = size - half, steps + 1
    is_there = (size == 1) & (indices[np.uint64(low)] == column)
    return low * is_there - (not is_there)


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
            _prefetch(other_indptr, np.int64(indices[min(edge + 2 * _ROWS_AHEAD, last)]))
            coming = np.int64(other_indptr[indices[min(edge + _ROWS_AHEAD, last)]])
            _prefetch(other_indices, coming)
            _prefetch(other_indices, coming + 10)
            place = _place(other_indptr, other_indices, indices[edge], row)
            if place >= 0:
                out[edge] = other_data[place]


@compiled
def square_diagonal(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, out: Array
) -> int:
    """Add to diag(A A) what the mutual pairs (i, j) with start <= i < stop and i < j give it.

    Return their number. Each stage goes through a batch of edges, so that it can ask ahead.
    """
    size, ahead = 1024, _ROWS_AHEAD
    rows, edges = np.zeros((2, size + 2 * ahead), np.int64)
    places, row, edge, count = np.zeros(size + ahead, np.int64), start, indptr[start], 0
    while row < stop:
        listed = 0
        while listed < size and row < stop:
            end = min(indptr[row + 1], edge + size - listed)
            for own in range(edge, end):
                rows[np.uint64(listed)], edges[np.uint64(listed)] = row, own
                listed += indices[np.uint64(own)] > row
            edge, row = end, row + (end == indptr[row + 1])
        found = 0
        for k in range(listed):
            _prefetch(indptr, np.int64(indices[np.uint64(edges[k + 2 * ahead])]))
            coming = np.int64(indptr[np.uint64(indices[np.uint64(edges[k + ahead])])])
            _prefetch(indices, coming)
            _prefetch(indices, coming + 10)
            place = _place(indptr, indices, indices[np.uint64(edges[k])], rows[k])
            at = np.uint64(found)
            rows[at], edges[at], places[at] = rows[k], edges[k], place
            found += place >= 0
        for k in range(found):
            _prefetch(data, places[k + ahead])
            _prefetch(out, np.int64(indices[np.uint64(edges[k + ahead])]))
            value = data[np.uint64(edges[k])] * data[np.uint64(places[k])]
            out[np.uint64(rows[k])] += value
            out[np.uint64(indices[np.uint64(edges[k])])] += value
        count += found
    return count


@compiled
def recur(
    start: int,
    stop: int,
    out: Array,
    first: Array,
    second: Array,
    coefficients: Array,
    lanes: tuple[int, ...],
) -> Array:
    """Replace entries start..stop of `out` by a combination of the three flat arrays.

    Entry i takes column i % LINE of the (3, LINE) coefficients. Return the new entries' products
    with themselves and with `first`, summed likewise.
    Short sums in the arrays' precision go into double ones.
    """
    totals = np.zeros((2, LINE))
    keep, add, more = _registers(out, lanes), _registers(out, lanes), _registers(out, lanes)
    own, left = _registers(out, lanes), _registers(out, lanes)
    values, a, b = _registers(out, lanes), _registers(out, lanes), _registers(out, lanes)
    for lane in range(LINE):
        keep[lane], add[lane] = coefficients[0, lane], coefficients[1, lane]
        more[lane] = coefficients[2, lane]
    for run in range(start, stop, 32 * LINE):
        for lane in range(LINE):
            own[lane] = left[lane] = 0
        for line in range(run, min(run + 32 * LINE, stop), LINE):
            for lane in range(LINE):
                at = np.uint64(line + lane)
                values[lane], a[lane], b[lane] = out[at], first[at], second[at]
            for lane in range(LINE):
                value = keep[lane] * values[lane] + add[lane] * a[lane] + more[lane] * b[lane]
                out[np.uint64(line + lane)] = value
                own[lane] += value * value
                left[lane] += value * a[lane]
        for lane in range(LINE):
            totals[0, lane] += own[lane]
            totals[1, lane] += left[lane]
    return totals


@compiled
def distant_colours(indptr: Array, indices: Array, n_colours: int) -> Array:
    """Give each node in turn the colour that a breadth-first search from it meets last.

    The rows are sorted, and are read backwards. In a crowd of more neighbours than colours, the
    search then meets the latest first, and the colours come round evenly. It passes through nodes
    without a colour only at first, and its work is bounded. Colours that it has not met are given
    out in rotation.
    """
    n, most, turn = len(indptr) - 1, 4 * n_colours, 0
    colours, visited = np.full(n, n_colours, np.int32), np.full(n, -1, np.int32)
    met, queue = np.full(n_colours + 1, -1, np.int32), np.empty(most + 1, np.uint32)
    for node in range(n):
        queue[0] = visited[node] = met[n_colours] = node
        head, tail, missing, work = 0, 1, n_colours, 0
        while head < tail < most and missing > 1 and work < 16 * most:
            here, limit = queue[np.uint64(head)], n if 3 * head < n_colours else node
            first, edge = np.int64(indptr[here]), np.int64(indptr[here + np.uint32(1)])
            while edge - first > 32 and indices[np.uint64(edge - 16)] > node:  # a long row
                edge -= 16
            head, work = head + 1, work + indptr[here + np.uint32(1)] - first
            while edge > first and missing > 1 and tail < most:
                edge -= 1
                other = queue[np.uint64(tail)] = np.uint32(indices[np.uint64(edge)])
                tail += (visited[other] != node) & (other < limit)
                colour = np.uint32(colours[other])
                missing -= met[colour] != node
                visited[other] = met[colour] = node
        chosen = turn = (turn + 1) * (turn + 1 < n_colours)
        while met[chosen] == node:
            chosen = (chosen + 1) * (chosen + 1 < n_colours)
        colours[node] = chosen
    return colours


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
