"""Three ways to solve S x = b, where S = I - sum_l rho_l W_l, and one for symmetric systems."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, splu

from netreg.errors import EstimationError, silenced
from netreg.numerics.arrays import Array
from netreg.numerics.buffers import aligned
from netreg.numerics.layout import MIDDLING
from netreg.numerics.products import column_dots, dot, recur
from netreg.numerics.spectrum import eigenvalues, real_range
from netreg.numerics.weights import Weights, any_large, combine, filtered, lagged, reach, shared_map

_FAST_RATE = 0.55
_MAP_RATE = 0.95  # a renumbered step is so cheap that the series still beats a Krylov method
_MOST_RADIUS = 0.999
_SINGLE_TOLERANCE = 1e-5  # from which a large solve works in single precision
_FEW_ROWS = 2000  # up to which a product costs too little for the shortcuts to matter
_MOST_STEPS = 20_000


class Solver(Protocol):
    """Applies the inverse of S, or of S', to an (n,) or (n, m) block."""

    def solve(self, block: Array, transpose: bool = False) -> Array: ...


class DenseLU:
    """LAPACK's factorisation, for small networks of any pattern. `rho` may be complex."""

    def __init__(self, weights: Weights, rho: Array) -> None:
        self._weights, self._rho = weights, rho.real
        matrix = combine(weights, -rho).toarray(order="F")
        np.fill_diagonal(matrix, 1)
        with silenced(linalg.LinAlgWarning):  # `pivots` reports it
            self._factors = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)

    def solve(self, block: Array, transpose: bool = False) -> Array:
        if block.size >= 64 * len(block) and np.count_nonzero(block) < block.size / 20:
            # Exact traces solve for every unit vector and for every row of W.
            rows = sparse.csr_array(block.T) @ (
                self.inverse if transpose else self.transposed_inverse
            )
            return np.ascontiguousarray(rows.T)
        solution = linalg.lu_solve(self._factors, block, int(transpose), check_finite=False)
        return np.ascontiguousarray(solution)

    @cached_property
    def inverse(self) -> Array:
        """S^-1, for a real rho."""
        return np.ascontiguousarray(self.transposed_inverse.T)

    @cached_property
    def transposed_inverse(self) -> Array:
        """The transpose of S^-1, in C order as well."""
        factors, swaps = self._factors
        return linalg.lapack.dgetri(factors, swaps, lwork=64 * len(swaps))[0].T

    def diagonal(self) -> Array:
        """Return the pivots, whose product is the determinant but for its sign."""
        return np.diag(self._factors[0])

    def pivots(self) -> Array | None:
        """Return the pivots, or None if S is singular somewhere between zero and rho."""
        pivots, swaps = self.diagonal(), self._factors[1]
        sign = np.prod(np.sign(pivots.real)) * (-1) ** np.sum(swaps != np.arange(len(swaps)))
        return pivots if sign > 0 and self._admissible() else None

    def _admissible(self) -> bool:
        if reach(self._weights, self._rho) < 1:
            return True
        matrix = combine(self._weights, self._rho)
        if np.all(matrix.data >= 0):  # then S^-1 1 > 0 exactly if the spectral radius is below one
            return bool(np.all(self.solve(np.ones(self._weights[0].n)).real > 0))
        return _powers_shrink(matrix.toarray()) or real_range(eigenvalues(matrix))[1] < 1


class SparseLU:
    """SuperLU's factorisation, for maps and small components. `rho` may be complex.

    Rows are never exchanged. All pivots are then positive exactly if rho is admissible, for an
    undirected network and for non-negative rho; in the other cases that is taken as the test.
    """

    def __init__(self, weights: Weights, rho: Array) -> None:
        matrix = (sparse.eye_array(weights[0].n) - combine(weights, rho)).tocsc()
        # The factors of a small map have no dense blocks that would repay SuperLU's panels.
        sizes = {"relax": 1, "panel_size": 1} if matrix.nnz < MIDDLING else {}
        try:
            self._factors = splu(
                matrix, "MMD_AT_PLUS_A", 0, **sizes, options={"SymmetricMode": True}
            )
        except RuntimeError:  # exactly singular
            self._factors = None

    def solve(self, block: Array, transpose: bool = False) -> Array:
        return np.ascontiguousarray(self._factors.solve(block, "T" if transpose else "N"))

    def diagonal(self) -> Array:
        """Return the pivots, whose product is the determinant but for its sign."""
        return np.zeros(1) if self._factors is None else self._factors.U.diagonal()

    def pivots(self) -> Array | None:
        """Return the pivots, or None if S is singular somewhere between zero and rho."""
        factors = self._factors
        if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
            return None
        pivots = self.diagonal()
        return pivots if np.all(pivots.real > 0) else None


class Iterative:
    """Solves that need products alone. The tolerance is on the residual, relative to the block.

    The power series serves while it converges fast. Then Chebyshev's iteration takes over if the
    eigenvalues are real, and a Krylov method if not.

    On a map, a block of at least `wide` columns is renumbered first. For one narrow block alone,
    finding the order would cost more than it saves.
    """

    def __init__(self, weights: Weights, rho: Array, tolerance: float, wide: int = 4) -> None:
        self._weights, self._rho, self._tolerance, self._wide = weights, rho, tolerance, wide

    def solve(self, block: Array, transpose: bool = False) -> Array:
        if not 0 < (size := _norm(block)) < np.inf or self._tolerance >= 1:
            return block.copy()
        layout = shared_map(self._weights) if block.size >= self._wide * len(block) else None
        forms = [w.renumbered() for w in self._weights] if layout else self._weights
        single = any_large(forms) and self._tolerance >= _SINGLE_TOLERANCE
        source = block.reshape(len(block), -1)
        source = _rows(source, layout.order) if layout else source
        term = aligned(source.shape, np.dtype(np.float32) if single else block.dtype)
        np.multiply(source, 1 / size, out=term)
        del source
        slowest = _MAP_RATE if layout else _FAST_RATE
        solution = self._series(_Feedback(forms, self._rho, transpose), term, slowest)
        solution = _rows(solution, layout.places) if layout else solution
        solution = solution.astype(block.dtype, copy=False)
        solution *= size
        return solution.reshape(block.shape)

    def _series(self, feedback: _Feedback, term: Array, slowest: float, size: float = 1.0) -> Array:
        """Solve for a block of norm one, which is overwritten, and is this share of the whole.

        The terms soon lie along the leading eigenvector, and then shrink by one ratio. So each
        step finds the multiple of a term that best stands for all later ones, by least squares.

        If the series stops short of the tolerance, its residual is solved for in turn: by a fresh
        series if rounding stopped it, and by another method if it was too slow.
        """
        solution, earlier, residual, last_spread = term, 1.0, 1.0, np.inf
        hasten = feedback.large or len(term) > _FEW_ROWS
        while True:
            following, squares, crossed = feedback.step(term, term, term, (1, 0, 0))
            spread, lean = earlier - 2 * crossed + squares, crossed - squares
            extra = lean / spread if hasten and spread > 1e-5 * earlier else 0.0
            rounding = 10 * float(np.finfo(term.dtype).eps) * (1 + extra) ** 2 * squares
            left = max(squares - extra * lean, 0) + rounding
            rate, residual = np.sqrt(left) / residual, np.sqrt(left)
            if size * residual <= self._tolerance * (1 if rate <= _FAST_RATE else 1 - rate):
                feedback.combine(following, solution, solution, (1 + extra, 1, 0))
                return following
            afresh = left < 10 * rounding and residual < 0.1  # the sums can tell no more
            radius = self._real_radius(rate) if hasten and not afresh else None
            # The leading eigenvector holds the residual up until the rest has died out, but the
            # differences between the terms show how fast that goes.
            settles = hasten and radius is None and 0 < spread < _FAST_RATE**2 * last_spread
            is_fast = settles or rate <= (slowest if radius is None else chebyshev_rate(radius))
            if afresh or not is_fast:
                break
            solution += following
            term, earlier, last_spread = following, squares, spread
        length = feedback.combine(following, term, term, (1 + extra, -extra, 0))[0] ** 0.5
        feedback.combine(solution, term, term, (1, extra, 0))
        following /= length or 1
        if afresh and size * length > self._tolerance:
            following = self._series(feedback, following, slowest, size * length)
        elif length and not afresh:
            following = self._rest(feedback, following, radius, size * length)
        following = np.ascontiguousarray(following, solution.dtype)
        feedback.combine(solution, following, following, (1, length, 0))
        return solution

    def _real_radius(self, rate: float) -> float | None:
        """Return a bound on real eigenvalues, if Chebyshev's iteration may beat this rate."""
        if len(self._weights) > 1 or (radius := reach(self._weights, self._rho)) > _MOST_RADIUS:
            return None
        slow = rate > min(chebyshev_rate(radius), _FAST_RATE)
        return radius if slow and self._weights[0].is_undirected else None

    def _rest(self, feedback: _Feedback, term: Array, radius: float | None, length: float) -> Array:
        """Solve for the residual of a series, which had this length and now has the norm one."""
        # Slow directions remain, and there the error is many times the residual.
        strict = max(self._tolerance / 100, 1e-12) / length
        if strict >= 1:
            return term
        if radius is None:
            return _krylov(feedback, term, strict)
        # Chebyshev's polynomial leaves the same share of the error in every direction.
        return _chebyshev(
            feedback, term, radius, self._tolerance / length if feedback.large else strict
        )


@dataclass(frozen=True)
class _Feedback:
    """M = sum_l rho_l W_l, or its transpose."""

    weights: Weights
    rho: Array
    transpose: bool

    @property
    def large(self) -> bool:
        return any_large(self.weights)

    def step(
        self, block: Array, first: Array, second: Array, coefficients: tuple[float, float, float]
    ) -> tuple[Array, float, float]:
        """Combine M @ block with two blocks. Return that, and what `combine` does."""
        (w, *others), (keep, *rest) = self.weights, coefficients
        if others:
            out = lagged(self.weights, self.rho, block, self.transpose)
        else:
            out, keep = w.transposed(block) if self.transpose else w @ block, keep * self.rho[0]
        out = np.ascontiguousarray(out)
        return out, *self.combine(out, first, second, (keep, *rest))

    def combine(
        self, out: Array, first: Array, second: Array, coefficients: Sequence[float]
    ) -> tuple[float, float]:
        """Overwrite `out` with a sum of the three. Return its products with itself and `first`."""
        out, first, second = (block.reshape(-1, 1) for block in (out, first, second))
        squares, crossed = recur(out, first, second, coefficients, self.large)[:, 0]
        return float(squares), float(crossed)


def chebyshev_rate(radius: float) -> float:
    """Return what a step leaves of the error, if the eigenvalues are real and within the radius."""
    return float(radius / (1 + np.sqrt(1 - radius**2)))


def _chebyshev(feedback: _Feedback, block: Array, radius: float, tolerance: float) -> Array:
    """Solve for a block of norm one.

    The number of steps holds in the norm in which W is symmetric, so the residual is checked.
    """
    solution, previous, weight = block, np.zeros_like(block), 2.0
    for _ in range(int(np.log(tolerance / 3) / np.log(chebyshev_rate(radius)))):
        weight = 1 / (1 - radius**2 * weight / 4)
        mixture = (weight, weight, 1 - weight)
        solution, previous = feedback.step(solution, block, previous, mixture)[0], solution
    residual, squares, _ = feedback.step(solution, block, solution, (1, 1, -1))
    if not tolerance < (length := np.sqrt(squares)) < 0.5:
        return np.add(residual, solution, out=residual)
    residual /= float(length)
    return solution + float(length) * _chebyshev(feedback, residual, radius, tolerance / length)


def _krylov(feedback: _Feedback, block: Array, tolerance: float) -> Array:
    """Solve for a block of norm one, as one long vector."""

    def apply(x: Array) -> Array:
        return filtered(
            feedback.weights, feedback.rho, x.reshape(block.shape), feedback.transpose
        ).ravel()

    operator = LinearOperator((block.size, block.size), apply, dtype=np.float64)
    target = block.ravel().astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        solution, _ = bicgstab(operator, target, rtol=tolerance, maxiter=1000)
        residual = _norm(apply(solution) - target)
    # BiCGSTAB can break down or drift, as on long directed cycles. GMRES is slower but cannot.
    if not residual <= 100 * tolerance:
        start = solution if residual < 1 else None
        solution, failed = gmres(
            operator, target, start, rtol=100 * tolerance, restart=12, maxiter=400
        )
        if failed:
            raise EstimationError(
                "I - rho W (or I - W Lambda) is too close to singular for an iterative solve. "
                "The response is close to non-stationary over the network: add the covariates "
                'that explain its trend. On a small network or a map, logdet="lu" is exact.'
            )
    return solution.reshape(block.shape)


def conjugate_gradients(
    times: Callable[[Array], Array],
    right: Array,
    precondition: Callable[[Array], Array],
    allowed: Array,
    steps: list[Array] | None = None,
) -> Array | None:
    """Solve a positive semidefinite system for all columns at once, or give up and return None.

    SciPy's takes one column at a time, and a product with a block costs little more than with one.
    `allowed` is the length that each column's preconditioned residual may keep. A list of
    `steps` receives each one's length, and the share of its direction that the next one keeps.
    """
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual).copy()
    size = column_dots(residual, direction)
    for _ in range(_MOST_STEPS):
        if not (active := size > allowed**2).any():
            return solution
        image = times(direction)
        step = np.divide(size, column_dots(direction, image), np.zeros(len(size)), where=active)
        solution += step.astype(right.dtype) * direction
        residual -= step.astype(right.dtype) * image
        scaled, before = precondition(residual), size
        size = column_dots(residual, scaled)
        turn = np.divide(size, before, np.zeros(len(size)), where=active)
        direction *= turn.astype(right.dtype)
        direction += scaled
        if steps is not None:
            steps.append(np.array([step, turn]))
    return None


def _powers_shrink(power: Array) -> bool:
    """A power of norm below one proves a spectral radius below one, without eigenvalues."""
    for _ in range(8):
        power = power @ power
        if not 1 <= (size := _norm(power)) < 1e30:
            break
    return size < 1


def _rows(block: Array, order: Array) -> Array:
    return block.take(order, 0, aligned(block.shape, block.dtype), "clip")


def _norm(block: Array) -> float:
    return float(np.sqrt(dot(block, block)))
