"""Three ways to solve S x = b, where S = I - sum_l rho_l W_l, and one for symmetric systems."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, splu

from netreg.errors import EstimationError, silenced
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_dots, dot
from netreg.numerics.spectrum import eigenvalues, real_range
from netreg.numerics.weights import Weights, combine, filtered, lagged, reach

_FAST_RATE = 0.55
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
        try:
            self._factors = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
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
    """Solves that need products alone: the power series while it converges fast, then Krylov.

    The tolerance is on the residual, relative to the right side.
    """

    def __init__(self, weights: Weights, rho: Array, tolerance: float) -> None:
        self._weights, self._rho, self._tolerance = weights, rho, tolerance

    def solve(self, block: Array, transpose: bool = False) -> Array:
        size = previous = _norm(block)
        solution, term = block.copy(), block
        while previous > self._tolerance * size:
            term = lagged(self._weights, self._rho, term, transpose)  # the residual so far
            current = _norm(term)
            if current > _FAST_RATE * previous:
                # Slow directions remain, and there the error is many times the residual.
                tolerance = max(self._tolerance / 100, 1e-12) * size / current
                term /= current
                return solution + current * self._krylov(term, transpose, tolerance)
            solution += term
            previous = current
        return solution

    def _krylov(self, block: Array, transpose: bool, tolerance: float) -> Array:
        """Solve for a block of norm one, as one long vector."""

        def apply(x: Array) -> Array:
            return filtered(self._weights, self._rho, x.reshape(block.shape), transpose).ravel()

        operator = LinearOperator((block.size, block.size), apply, dtype=np.float64)
        target = block.ravel()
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
                    "that explain its trend. On a small network or a map, logdet='lu' is exact."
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


def _norm(block: Array) -> float:
    return float(np.sqrt(dot(block, block)))
