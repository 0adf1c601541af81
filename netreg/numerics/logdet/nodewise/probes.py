"""The log-determinant at the cost of the edges: the second power exactly, and probes for the rest.

For M = W Lambda and a fixed probe z, the remainder is -sum_{k=3..K} z'M^k z / k. A pass back
through the same powers gives its exact gradient in all n influences, so the search sees a smooth
function and its own slope, and the cost does not grow with the number of parameters. On an
undirected map, Chebyshev's polynomials of M take the place of its powers, and far fewer are needed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from netreg import progress
from netreg.numerics.arrays import Array
from netreg.numerics.buffers import aligned
from netreg.numerics.logdet.expansion import (
    CHEBYSHEV_RADIUS,
    MAX_POWERS,
    Block,
    Forms,
    is_hopeless,
    tail_bound,
)
from netreg.numerics.logdet.nodewise.base import Influences, Local, NodewiseDeterminant, Noise
from netreg.numerics.probing import ProbeSet
from netreg.numerics.products import column_dots, recur
from netreg.numerics.solvers import chebyshev_rate
from netreg.numerics.weights import ScaledColumns, WeightMatrix

_TRUNCATION = 2.5e-4  # in standard errors of a common factor of the influences
_KEPT_BYTES = 400e6  # of powers; beyond that, some are dropped and computed again
_NEGLIGIBLE = 1e-9  # an influence whose powers would be subnormal numbers, which are slow


class NodewiseProbes(NodewiseDeterminant):
    """Blocks of probes that stay fixed while the influences move."""

    knows_curvature = False
    resolution = 2e-3

    def __init__(self, w: WeightMatrix, rng: np.random.Generator) -> None:
        super().__init__(w)
        self._entropy, self._forms = int(rng.integers(2**63)), Forms.of([w])
        self._probes, self._n_powers, self._slack = ProbeSet([w]), 0, 1.0

    def evaluate(self, influences: Influences) -> Local | None:
        n, bound = self._w.n, ScaledColumns(self._w, influences.values).row_sum_bound
        sizes, probes = np.abs(influences.values), self._probes
        if not sizes.max() < 1e30:
            return None
        kept = np.where(sizes * self._w.row_sum_bound > _NEGLIGIBLE, influences.values, 0)
        slopes, layout, (w,) = influences.slopes, self._forms.layout, self._forms.matrices
        if layout:
            kept, slopes = kept.take(layout.order), slopes.take(layout.order, axis=0)
        scale = np.repeat(kept.astype(np.float32), probes.width).reshape(n, -1)
        values, gradients, by_node = [], [], np.zeros(n)
        real = layout and ScaledColumns(self._w, kept).is_undirected
        expand = _polynomials if real and bound < CHEBYSHEV_RADIUS else _raise
        for index in range(probes.n_blocks):
            block = Block.of(probes, [self._entropy, index], self._forms)
            if (powers := expand(w, scale, block, bound)) is None:
                return None
            node_gradients = self._backward(powers, block.values).astype(np.float64)
            values.append(block.per_probe(powers.remainders))
            gradients.append(block.per_probe(node_gradients.T @ slopes))
            shares = block.per_probe(np.eye(probes.width)).mean(axis=0) / probes.n_blocks
            by_node += node_gradients @ shares
            self._n_powers, self.roughness = powers.count, 2 * powers.allowed_tail
        if layout:
            by_node = by_node.take(layout.places)
            self._slack = 1 - float(np.sqrt(np.mean(sizes**2))) * self._w.mean_row_sum
        return self._with_remainder(
            influences, np.concatenate(values), np.concatenate(gradients), by_node
        )

    def refine(self, error: float) -> bool:
        # A search passes up and down the powers several more times, and each pass has its sums.
        better = self._probes.improved(error, lambda: self._slack, 64 * self._n_powers)
        self._probes = better or self._probes
        return better is not None

    def _backward(self, powers: _Powers | _Polynomials, block: Array) -> Array:
        """Return each column's gradient of its remainder in the influences, shape (n, m)."""
        node_gradients, adjoint = np.zeros_like(block), np.zeros_like(block)
        work, later, ahead, w = np.empty_like(block), block, block, powers.w
        for k, power in zip(range(powers.count, 0, -1), powers.descending(), strict=True):
            back = powers.back * (k + 2 <= powers.count)
            recur(adjoint, block, ahead, (1, powers.coefficient(k), -back), w.large)
            later, ahead = adjoint, later
            adjoint = w @ adjoint if self._forms.symmetric else w.transposed(adjoint)
            node_gradients += np.multiply(adjoint, power, out=work)
            adjoint *= powers.scale
        return node_gradients

    def _with_remainder(
        self, influences: Influences, values: Array, gradients: Array, by_node: Array
    ) -> Local:
        exact, probes = self._second_order(influences), self._probes
        deviations = probes.deviations(gradients)
        return Local(
            exact.value + float(values.mean()),
            exact.gradient + gradients.mean(axis=0),
            exact.squares,
            exact.link_hessian + influences.link_hessian(by_node),
            Noise(len(values), float(probes.error(values)), deviations.T @ deviations),
        )


@dataclass(frozen=True)
class _Powers:
    """M^k Z for k < count. `kept` holds every `stride`-th of them."""

    w: WeightMatrix
    scale: Array
    kept: list[Array]
    stride: int
    count: int
    remainders: Array  # (m,)
    allowed_tail: float
    back = 0

    def coefficient(self, k: int) -> float:
        """Return that of z'M^k z in the remainder."""
        return -(k > 2) / k

    def descending(self) -> Iterator[Array]:
        """Yield the powers from the last to Z itself, and let go of them."""
        while self.kept:
            run = [self.kept.pop()]
            for _ in range(min(self.stride, self.count - len(self.kept) * self.stride) - 1):
                run.append(self.w @ (run[-1] * self.scale))
            yield from reversed(run)


def _raise(w: WeightMatrix, scale: Array, probes: Block, radius_bound: float) -> _Powers | None:
    """Take as many powers as the tail needs, or return None if they shrink too slowly."""
    block = probes.values
    kept, stride, power = [], 1, block
    remainders, norms = np.zeros(block.shape[1]), [float(w.n)]
    for count in range(1, MAX_POWERS + 1):
        progress.detail(f"log-determinant, power {count}")
        if (count - 1) % stride == 0:
            kept.append(power)
        if len(kept) > max(_KEPT_BYTES / block.nbytes, 2 * stride):
            kept, stride = kept[::2], 2 * stride
        power = w @ (power * scale)
        norms.append(float(probes.per_probe(column_dots(power, power, w.large)).mean()))
        if not np.isfinite(norms[-1]) or is_hopeless(norms):
            break
        if count > 2:
            remainders -= column_dots(block, power, w.large) / count
            # The information on that factor is at least |M|^2.
            allowed = _TRUNCATION * max(np.sqrt(norms[1]), 4)
            if tail_bound(norms[(count + 1) // 2], count, radius_bound) <= allowed:
                return _Powers(w, scale, kept, stride, count, remainders, allowed)
    return None


@dataclass(frozen=True)
class _Polynomials:
    """P_k = U_k(M / bound) Z, for Chebyshev's polynomials of the second kind.

    They follow P_k = gain M P_(k-1) - P_(k-2). That also runs downwards, so the last two are kept.

    Attributes
    ----------
    scale : array
        The influences times the gain.
    """

    w: WeightMatrix
    scale: Array
    gain: float
    last: tuple[Array, Array]
    coefficients: Array
    remainders: Array
    allowed_tail: float
    back = 1

    @property
    def count(self) -> int:
        return len(self.coefficients) - 1

    def coefficient(self, k: int) -> float:
        """Return that of z'P_k z in the remainder."""
        return float(self.coefficients[k])

    def descending(self) -> Iterator[Array]:
        """Yield P_k from k = count - 1 to zero, times the gain."""
        current, above = (self.gain * block for block in self.last)
        for _ in range(self.count):
            yield current
            current, above = _next_polynomial(self.w, self.scale, current, above)[0], current


def _next_polynomial(
    w: WeightMatrix, scale: Array, current: Array, other: Array, block: Array | None = None
) -> tuple[Array, Array]:
    """Return the term beyond `current` as seen from `other`, and its forms with a block."""
    following = w @ np.multiply(current, scale, out=aligned(current.shape, current.dtype))
    return following, recur(
        following, other if block is None else block, other, (1, 0, -1), w.large
    )[1]


def _polynomials(w: WeightMatrix, scale: Array, probes: Block, radius_bound: float) -> _Polynomials:
    """Take as many as the tail needs, for real eigenvalues within a bound that is below one."""
    block, bound = probes.values, np.ceil(256 * radius_bound + 1e-9) / 256  # fixed in a search
    rate, size = chebyshev_rate(bound), np.sqrt(w.n) * bound
    # A row of a map has some sixteen entries at most, so size / 4 is about |M| or less.
    allowed = _TRUNCATION * max(size / 4, 4)
    count = max(int(np.log(allowed * (1 - rate) / w.n) / np.log(rate)) - 1, 4)
    first_kind = chebinterpolate(
        lambda x: np.log1p(-bound * x) + bound * x * (1 + bound * x / 2), count
    )
    first_kind[0] *= 2
    coefficients = (first_kind - np.append(first_kind[2:], [0, 0])) / 2  # T_k = (U_k - U_(k-2)) / 2
    gain = float(np.float32(2 / bound))
    scale, current, below = scale * gain, block, np.zeros_like(block)
    remainders = coefficients[0] * column_dots(block, block, w.large)
    for k in range(1, count + 1):
        progress.detail(f"log-determinant, Chebyshev step {k} of {count}")
        (current, forms), below = _next_polynomial(w, scale, current, below, block), current
        remainders += coefficients[k] * forms
    return _Polynomials(w, scale, gain, (below, current), coefficients, remainders, allowed)
