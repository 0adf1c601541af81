"""The lags of several responses, as one weight matrix on the responses stacked."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix, Weights, any_large


class Kronecker(WeightMatrix):
    """The lags of several responses as one matrix, sum_l alpha_l' (x) W_l.

    It takes vec(Y) to vec(sum_l W_l Y alpha_l), and is formed only if `matrix` is read.

    Parameters
    ----------
    networks : sequence of L WeightMatrix
    alphas : array, shape (L, p, p)
    """

    is_undirected, layout = False, None

    def __init__(self, networks: Weights, alphas: Array) -> None:
        self._p = alphas.shape[-1]
        self._parts = list(zip(networks, alphas, strict=True))
        self.n, self.large, self._row_scale = self._p * networks[0].n, any_large(networks), None

    def __matmul__(self, block: Array) -> Array:
        return self._applied(block, transpose=False)

    def transposed(self, block: Array) -> Array:
        return self._applied(block, transpose=True)

    def _applied(self, block: Array, transpose: bool) -> Array:
        stacked = block.reshape(self._p, -1, *block.shape[1:])
        out = np.zeros(stacked.shape, block.dtype)
        for w, alpha in self._parts:
            for part, row in zip(stacked, alpha.T if transpose else alpha, strict=True):
                if row.any():
                    product = w.transposed(part) if transpose else w @ part
                    for target in np.flatnonzero(row):
                        out[target] += float(row[target]) * product
        return out.reshape(block.shape)

    def trace_product(self, other: WeightMatrix) -> float:
        assert isinstance(other, Kronecker)
        return sum(
            shared * w.trace_product(v)
            for w, alpha in self._parts
            for v, beta in other._parts
            if (shared := float(np.sum(alpha * beta.T)))
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:  # type: ignore[override]
        parts = [sparse.kron(sparse.coo_array(a.T), w.matrix, "csr") for w, a in self._parts]
        return sum(parts[1:], parts[0])

    @cached_property
    def row_sum_bound(self) -> float:
        return float(np.max(sum(w.row_sum_bound * np.abs(a).sum(axis=0) for w, a in self._parts)))


def distinct(weights: Weights) -> list[WeightMatrix]:
    """Return each of the lags' networks once, in the order in which `coupling` lists them."""
    return list(dict.fromkeys(weights))


def coupling(weights: Weights, sources: Sequence[int], rho: Array) -> Array:
    """Arrange the lags' coefficients as one alpha for each network, shape (..., :, p, p).

    alpha[j, r] is the effect of the lag of response j in equation r.

    Parameters
    ----------
    weights, sources : sequences of length L
        Each lag's network and response.
    rho : array, shape (..., p L)
        The coefficients in each equation in turn.
    """
    networks = distinct(weights)
    tables = rho.reshape(*rho.shape[:-1], -1, len(weights)).swapaxes(-1, -2)
    p = tables.shape[-1]
    alphas = np.zeros((*rho.shape[:-1], len(networks), p, p), rho.dtype)
    alphas[..., [networks.index(w) for w in weights], list(sources), :] = tables
    return alphas


def lag_directions(weights: Weights, sources: Sequence[int], p: int) -> Weights:
    """Return -dS/drho_k for the S of p responses stacked. For one response these are the W_l."""
    if p == 1:
        return weights
    steps = coupling(weights, sources, np.eye(len(weights) * p))
    return [Kronecker(distinct(weights), alphas) for alphas in steps]


def coupled_radius(networks: Weights, alphas: Array, normalised: bool) -> float:
    """Return the spectral radius of alpha, times that of W unless it is normalised to one.

    With several networks it is that of the sum of their absolute alphas, which is a bound.
    """
    radii = np.array([1.0 if normalised else w.radius for w in networks])
    total = np.tensordot(radii, alphas if len(networks) == 1 else np.abs(alphas), 1)
    return float(np.abs(np.linalg.eigvals(total)).max())
