"""Traces and diagonals of matrices M_1..M_K that are known only through their products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from netreg import progress
from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.products import LARGE, column_dots

Products = Callable[[Array], tuple[Sequence[Array], Sequence[Array]]]
"""Maps an (n, m) block Z to the lists of M_k Z and of M_k' Z."""

_EXACT_WIDTH = 256


@dataclass(frozen=True)
class Traces:
    """What the variance of the quadratic forms e'M_k e depends on.

    Attributes
    ----------
    squares, crosses : array, shape (K, K)
        tr(M_k M_l) and tr(M_k' M_l).
    diagonals : array, shape (n, K)
        d_k = diag(M_k), or an unbiased estimate.
    diagonal_products : array, shape (K, K)
        d_k'd_l, or an unbiased estimate, which the product of the estimates is not.
    n_probes : int
        Zero if all of this is exact.
    error : float
        The Monte Carlo error of a standard error that rests on these traces, relative to it.
    """

    squares: Array
    crosses: Array
    diagonals: Array
    diagonal_products: Array
    n_probes: int = 0
    error: float = 0.0

    @classmethod
    def of_squares(cls, squares: Array) -> Traces:
        """Wrap exact values of tr(M_k M_l), where nothing else about the matrices is used."""
        zeros = np.zeros_like(squares)
        return cls(squares, zeros, zeros[:0], zeros)

    def with_identity(self) -> Traces:
        """Append the identity matrix, which is the M of the error variance's score."""
        n, sums = len(self.diagonals), self.diagonals.sum(axis=0)

        def border(matrix: Array) -> Array:
            return np.block([[matrix, sums[:, None]], [sums, n]])

        diagonals = np.column_stack([self.diagonals, np.ones(n)])
        return Traces(
            border(self.squares),
            border(self.crosses),
            diagonals,
            border(self.diagonal_products),
            self.n_probes,
            self.error,
        )


@dataclass(frozen=True)
class _Sample:
    """The contributions of a block's m columns."""

    squares: Array  # (m, K, K)
    crosses: Array  # (m, K, K)
    diagonals: Array  # (n, K): the sum of z * M_k z over the columns
    own_products: Array  # (K, K): the sum of (z * M_k z)'(z * M_l z) over the columns

    @classmethod
    def of(cls, block: Array, forward: Sequence[Array], backward: Sequence[Array]) -> _Sample:
        """Without `backward`, the squares are left at zero."""
        diagonals, crosses = [block * product for product in forward], _pairwise(forward, forward)
        squares = _pairwise(backward, forward) if backward else 0 * crosses
        ones = np.ones(block.shape[1], block.dtype)
        return cls(
            (squares + squares.transpose(0, 2, 1)) / 2,
            crosses,
            np.column_stack([d @ ones for d in diagonals]).astype(np.float64, copy=False),
            _pairwise(diagonals, diagonals).sum(axis=0),
        )

    def __add__(self, other: _Sample) -> _Sample:
        return _Sample(
            np.concatenate([self.squares, other.squares]),
            np.concatenate([self.crosses, other.crosses]),
            self.diagonals + other.diagonals,
            self.own_products + other.own_products,
        )

    def summed(self) -> Traces:
        """Return the exact traces of M_k P, if the block's columns have outer products P."""
        gram = self.diagonals.T @ self.diagonals
        return Traces(self.squares.sum(axis=0), self.crosses.sum(axis=0), self.diagonals, gram)


def exact_traces(products: Products, colours: Array) -> Traces:
    """Compute the traces exactly, from the indicator vector of each colour.

    No M_k may connect two nodes of one colour. Numbering the nodes within each component does it.
    """
    n_colours = int(colours.max()) + 1
    samples = []
    for first in range(0, n_colours, _EXACT_WIDTH):
        progress.detail(f"exact traces, {first:,} of {n_colours:,}")
        chosen = np.arange(first, min(first + _EXACT_WIDTH, n_colours))
        block = (colours[:, None] == chosen).astype(np.float64)
        samples.append(_Sample.of(block, *products(block)))
    return sum(samples[1:], samples[0]).summed()


def probe_traces(
    products: Products,
    n: int,
    known: Array,
    rng: np.random.Generator,
    large: bool,
    given: tuple[Callable[[Array], Sequence[Array]], float] | None = None,
) -> Traces:
    """Estimate the traces from as many Rademacher probes as the standard errors need.

    Hubs put much of tr(M'M) into a few directions, where probes are noisy. While a block
    shows that, such directions are found and taken exactly, and the probes cover the rest.

    Parameters
    ----------
    known : array, shape (K,)
        The part of each score's variance beside tr(M_k M_k). It sets the scale of the error.
    large : bool
        Whether products are expensive, so that a coarser target is right.
    given : tuple, optional
        For one matrix whose tr(M M) is known: its product alone, and that trace. The probes then
        need no product with the transpose.
    """
    width, target, most, most_heavy = (4, 0.005, 128, 24) if large else (16, 0.002, 512, 32)
    dtype, square = np.float32 if large else np.float64, 0.0 if given is None else given[1]
    basis: Array = np.empty((n, 0), dtype)
    heavy: _Sample | None = None

    def needed(block: Array) -> tuple[Sequence[Array], Sequence[Array]]:
        return products(block) if given is None else (given[0](block), [])

    while True:
        block = _outside(basis, rademacher(rng, n, width, dtype))
        forward, backward = needed(block)
        if basis.shape[1] + width > min(most_heavy, n // 4):
            break
        if not _is_concentrated(forward, [_outside(basis, b) for b in backward], known):
            break
        progress.detail(f"traces, {basis.shape[1] + width} directions of hubs")
        basis = _widened(basis, products, forward)
        new = np.ascontiguousarray(basis[:, -width:])
        found = _Sample.of(new, *needed(new))
        heavy = found if heavy is None else heavy + found
    exact = None if heavy is None else heavy.summed()
    sample = _Sample.of(block, forward, backward)
    while (traces := _estimate(sample, exact, known, square)).error > target:
        if traces.n_probes >= most:
            break
        progress.detail(f"traces, {traces.n_probes} probes")
        block = _outside(basis, rademacher(rng, n, width, dtype))
        sample += _Sample.of(block, *needed(block))
    return traces


def _estimate(sample: _Sample, exact: Traces | None, known: Array, square: float) -> Traces:
    m = len(sample.squares)
    squares, crosses = square + sample.squares.mean(axis=0), sample.crosses.mean(axis=0)
    diagonals = sample.diagonals / m
    # Only pairs of different probes, which are independent, estimate d_k'd_l.
    gram = (sample.diagonals.T @ sample.diagonals - sample.own_products) / (m * (m - 1))
    if exact is not None:
        mixed = exact.diagonals.T @ diagonals
        gram = gram + mixed + mixed.T + exact.diagonal_products
        squares, crosses = squares + exact.squares, crosses + exact.crosses
        diagonals = diagonals + exact.diagonals
    spread = (sample.squares + sample.crosses).diagonal(axis1=1, axis2=2).std(axis=0, ddof=1)
    error = np.max(spread / np.abs(known + np.diag(squares))) / (2 * np.sqrt(m))
    return Traces(squares, crosses, diagonals, gram, m, float(error))


def _is_concentrated(forward: Sequence[Array], backward: Sequence[Array], known: Array) -> bool:
    """Say whether a few directions would add over 0.6% of noise to a standard error.

    The spread between a few probes can miss them: the signs at two hubs may agree in every probe.
    The products of different probes' images have mean square |M'M|^2, and do not.
    """
    for images, scale in zip([*forward, *backward], [*known, *known], strict=False):
        gram = images.T @ images
        noise = np.sqrt(2 * np.mean(gram[np.triu_indices(len(gram), 1)] ** 2) / len(gram))
        if noise > 2 * 0.006 * scale:
            return True
    return False


def _widened(basis: Array, products: Products, forward: Sequence[Array]) -> Array:
    """Add a sketch of the leading right singular vectors to an orthonormal basis.

    Each column mixes the matrices in its own way. In any one sum a hub may cancel.
    """
    angles = np.outer(np.arange(len(forward)), np.arange(forward[0].shape[1]))

    def pooled(blocks: Sequence[Array]) -> Array:
        parts = zip(blocks, np.cos(angles), strict=True)
        return np.sum([block * (c / (np.linalg.norm(block) or 1)) for block, c in parts], axis=0)

    directions = pooled(products(np.linalg.qr(pooled(forward)).Q)[1])
    added = np.linalg.qr(np.hstack([basis, directions])).Q[:, basis.shape[1] :]
    return np.hstack([basis, added.astype(basis.dtype)])


def _outside(basis: Array, block: Array) -> Array:
    return block - basis @ (basis.T @ block) if basis.shape[1] else block


def _pairwise(left: Sequence[Array], right: Sequence[Array]) -> Array:
    compiled = left[0].dtype == np.float32 and left[0].size >= LARGE
    dots = [[column_dots(a, b, compiled) for b in right] for a in left]
    return np.array(dots).transpose(2, 0, 1)
