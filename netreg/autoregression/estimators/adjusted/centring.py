"""The term e'D_k e that centres each score, under three assumptions about the errors.

    equal variances      D_k = tr(M G_k) / tr(M) I
    unequal variances    D_k = diag((M G_k)_ii / M_ii)
    clusters             D_k = B_k + diag((M G_k - M B_k M)_ii / M_ii)

B_k holds the entries of G_k within clusters. Each assumption estimates the errors' covariance by
F F', where F has a column for each independent unit, which is a node or a cluster.

On a small network D_k is formed. On a large one a probe is u = F s, for random signs s of the
units. Then s * (G_k u) has the mean B_k f, where f is the one entry in each row of F, and a node
counts as a cluster. The first terms of the series of G_k are taken exactly.

Absorbed effects make the hat matrix H = I - M large. Its part of a diagonal comes from probes u of
the covariance H, for which u * (G_k'u) has the mean diag(H G_k).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from netreg.autoregression.estimators.adjusted.models import FilteredLocal, Local, Solve
from netreg.autoregression.partialling import Projector, inverse_remainders
from netreg.numerics.absorption.base import Span
from netreg.numerics.absorption.factors import Factors, is_nested
from netreg.numerics.arrays import Array, rademacher
from netreg.numerics.products import column_dots
from netreg.numerics.weights import ScaledColumns, WeightMatrix, Weights


@dataclass(frozen=True)
class Probing:
    """How one block of probes is drawn and solved.

    Attributes
    ----------
    width : int
        The probes to use. They are the first of the `drawn` ones, so that fewer are a part of more.
    rough, rough_width
        A solver and a width that do for terms of the order of the number of covariates.
    coloured : array or None
        A block of coloured probes, to stand in for the nodes' signs.
    """

    rng: np.random.Generator
    width: int
    drawn: int
    dtype: type
    solve: Solve
    rough: Solve
    rough_width: int
    coloured: Array | None = None

    def signs(self, rows: int) -> Array:
        block = rademacher(self.rng, rows, self.drawn, np.int8)
        return block[:, : self.width].astype(self.dtype)


@dataclass(frozen=True)
class Centring:
    """D_k applied to the residuals, exactly or as the mean over some probes.

    Attributes
    ----------
    of_errors, of_root : arrays, shape (L, n)
        D_k e and D_k f.
    draws : array, shape (m, p L)
        The part of e'D_k e that each of m probes gave.
    """

    of_errors: Array
    of_root: Array
    draws: Array

    def __add__(self, other: Centring) -> Centring:
        draws = np.concatenate([self.draws, other.draws])
        share = len(other.draws) / len(draws)
        of_errors = self.of_errors + share * (other.of_errors - self.of_errors)
        return Centring(of_errors, self.of_root + share * (other.of_root - self.of_root), draws)


class Errors(ABC):
    """An assumption about the errors of n nodes, whose independent units are the nodes."""

    traces_do = False  # if so, G_k serves for G_k', and one solve for all lags

    def __init__(self, n: int) -> None:
        self.n_units = n

    def root(self, local: Local) -> Array:
        """Return f, shape (p, n), without any correction for the degrees of freedom."""
        return local.errors

    def spread(self, by_unit: Array) -> Array:
        """Give each node the row of its unit."""
        return by_unit

    def summed(self, by_node: Array) -> Array:
        """Add up the rows of each unit."""
        return by_node

    def through_root(self, root: Array, by_node: Array) -> Array:
        """Multiply an (n, m) block by each response's f, and stack the products."""
        return (root.astype(by_node.dtype)[:, :, None] * by_node).reshape(-1, by_node.shape[1])

    @abstractmethod
    def matrix(self, g: Array, covariates: Projector) -> Array:
        """Return D for a dense G: its diagonal, if it has nothing else."""

    @abstractmethod
    def probed(self, local: Local, probing: Probing) -> Centring:
        """Estimate from one block of probes."""

    def exact(self, local: Local, solve: Solve) -> Centring:
        """Compute from dense matrices."""
        matrices = [[d for _, d in row] for row in self.dense(local, solve)]
        of_errors, of_root = (
            np.array([sum(map(times, row, vectors)) for row in matrices])
            for vectors in (local.errors, self.root(local))
        )
        return Centring(of_errors, of_root, np.zeros((0, len(local.errors) * len(matrices))))

    def dense(self, local: Local, solve: Solve) -> list[list[tuple[Array, Array]]]:
        """Return G and D for each regressor, and for the errors of each response."""
        images = local.beyond(0, np.eye(local.errors.size), solve)
        rows = [np.hsplit(image, len(local.errors)) for image in images]
        return [[(g, self.matrix(g, local.covariates)) for g in row] for row in rows]

    def images(self, local: Local, span: Array, solve: Solve) -> list[Array]:
        """Return the images of a block of covariance H whose products with it give diag(H G_k)."""
        return local.beyond(0, span, solve) if self.traces_do else local.transposed(span, solve)

    def _signs(self, probing: Probing) -> Array:
        if probing.coloured is not None:
            return probing.coloured
        return self.spread(probing.signs(self.n_units))


class Unequal(Errors):
    """Independent errors of any variances."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self._known: dict[tuple[WeightMatrix, ...], list[Array]] = {}
        self._known_for: Projector | None = None
        self._leading: dict[WeightMatrix, Array] = {}

    def matrix(self, g: Array, covariates: Projector) -> Array:
        return _diagonal(g, covariates) * inverse_remainders(covariates.leverage)

    def probed(self, local: Local, probing: Probing) -> Centring:
        weights = inverse_remainders(local.covariates.leverage)
        sums, draws = self._diagonals(local, probing, local.errors * weights)
        sums *= weights
        return Centring(sums, sums, draws)

    def _diagonals(self, local: Local, probing: Probing, left: Array) -> tuple[Array, Array]:
        """Return diag(M G_k) f, and what each probe adds to its products with the rows of left."""
        now = [not w.steps_back for w in local.weights]
        if all(now):
            sums, draws = self._within_periods(local, probing, left)
            if (absorbed := local.covariates.absorbed) is None:
                return sums, draws
            exact = self._leading_diagonals(absorbed, local.weights)
            samples = zip(exact, _low_orders_of_hat(absorbed, local, probing), strict=True)
        else:  # H alone gives a lag that steps back a diagonal, so other probes would be all noise
            sums, draws = np.zeros((len(now), self.n_units)), np.zeros((probing.width, len(now)))
            if any(now):
                sums[now], draws[:, now] = self._within_periods(local.bare(False), probing, left)
            samples = zip(np.zeros(len(now)), self._of_hat(local, probing), strict=True)
        (root,) = self.root(local)
        for k, (known, sample) in enumerate(samples):
            sums[k] -= (known + _mean(sample)) * root
            draws[:, k] -= _products(left * root, sample)[:, 0]
        return sums, draws

    def _of_hat(self, local: Local, probing: Probing) -> Iterator[Array]:
        """Probe all that M takes from the diagonal of each bare G_k.

        Most of the noise comes from one step along the ties. That step alone has a known mean, so
        a regression over the rows takes it out.
        """
        span, leading = local.covariates.probes(probing.signs)
        images, controls = self.images(local, span, probing.solve), []
        if isinstance(local, FilteredLocal):
            images[-1] += local.parts[-1].beyond(0, span, probing.solve)[0]
        if leading is not None and (absorbed := local.covariates.absorbed):
            ties = [w for w in local.weights if not w.steps_back] or local.weights
            for w, mean in zip(ties, self._leading_diagonals(absorbed, ties), strict=True):
                step = w @ leading if self.traces_do else w.transposed(leading)
                controls.append(leading * step - mean.astype(span.dtype)[:, None])
        first = np.array([control[:, :2].ravel() for control in controls], np.float64)
        for image in images:
            image *= span
            if controls:
                gram = first @ first.T + 1e-6 * np.eye(len(first))
                slopes = np.linalg.solve(gram, first @ image[:, :2].ravel())
                image -= sum(float(b) * c for b, c in zip(slopes, controls, strict=True))
            yield image

    def _leading_diagonals(self, absorbed: Span, weights: Weights) -> list[Array]:
        """Return the first orders for the factor of the most levels. They often outlast a step."""
        kept = self._leading
        self._leading = {w: kept[w] if w in kept else absorbed.leading_diagonal(w) for w in weights}
        return [self._leading[w] for w in weights]

    def _within_periods(self, local: Local, probing: Probing, left: Array) -> tuple[Array, Array]:
        """Do that for lags that do not step back, without the absorbed effects' low orders."""
        signs, root = self._signs(probing), self.root(local)
        images = local.beyond(2, self.through_root(root, signs), probing.solve)
        sums, draws = self._low_orders(local, root), []
        for total, image in zip(sums, images, strict=True):
            image = local.covariates.residualise(image)
            image *= signs
            total += _mean(image)
            draws.append(_products(left, image))
        return sums, np.stack(draws, axis=-1).reshape(probing.width, -1)

    def _low_orders(self, local: Local, root: Array) -> Array:
        """Return diag(M W_k) f + diag(M W_k A) f. These diagonals often outlast a step."""
        wanted = [(w, *part.feedback.networks) for part in local.parts for w in part.weights]
        kept = self._known if local.covariates is self._known_for else {}
        self._known = {key: kept.get(key) or _known(local.covariates, *key) for key in wanted}
        self._known_for, sums = local.covariates, []
        for part in local.parts:
            for w, source in zip(part.weights, part.sources, strict=True):
                first, *second = self._known[w, *part.feedback.networks]
                loadings = part.feedback.alphas[:, :, source]
                terms = zip(second, loadings, strict=True)
                sums.append(sum((d * (alpha @ root) for d, alpha in terms), first * root[source]))
        return np.array(sums)


class Equal(Unequal):
    """Independent errors of one variance, for one response."""

    traces_do = True

    def root(self, local: Local) -> Array:
        return np.ones_like(local.errors)

    def matrix(self, g: Array, covariates: Projector) -> Array:
        return np.full(len(g), _diagonal(g, covariates).sum() / (len(g) - covariates.rank))

    def probed(self, local: Local, probing: Probing) -> Centring:
        (e,), df = local.errors, self.n_units - local.covariates.rank
        diagonals, traces = self._diagonals(local, probing, self.root(local))
        d = np.broadcast_to(diagonals.sum(axis=1, keepdims=True) / df, diagonals.shape)
        return Centring(d * e, d, traces * (e @ e / df))


class Clustered(Errors):
    """Errors of one response that may depend on each other within clusters 0, 1, 2, ..."""

    def __init__(self, labels: Array) -> None:
        super().__init__(int(labels.max()) + 1)
        self.labels, self._within = labels, dict[WeightMatrix, WeightMatrix]()

    def spread(self, by_unit: Array) -> Array:
        return by_unit.take(self.labels, axis=0)

    def summed(self, by_node: Array) -> Array:
        return self.membership.astype(by_node.dtype, copy=False) @ by_node

    def within(self, w: WeightMatrix) -> WeightMatrix:
        """Return the edges that stay within a cluster."""
        if isinstance(w, ScaledColumns):
            return ScaledColumns(self.within(w.base), w.scale)
        if w not in self._within:
            self._within[w] = w.within(self.labels)
        return self._within[w]

    def share_inside(self, w: WeightMatrix) -> float:
        """Return the share of the edges that stay within a cluster."""
        return float(self.within(w).n_edges / max(w.n_edges, 1))

    def matrix(self, g: Array, covariates: Projector) -> Array:
        blocks = g * (self.labels[:, None] == self.labels)
        rest = _diagonal(g - covariates.residualise(blocks.T).T, covariates)
        blocks.flat[:: len(g) + 1] += rest * inverse_remainders(covariates.leverage)
        return blocks

    def probed(self, local: Local, probing: Probing) -> Centring:
        (e,), signs = local.errors, self._signs(probing)
        images = local.beyond(1, self.through_root(local.errors, signs), probing.solve)
        sums, draws = [], []
        for w, image, rest in zip(
            local.weights, images, self._of_covariates(local, probing, signs), strict=True
        ):
            image = local.covariates.residualise(image)
            image *= signs
            sums.append(self.within(w) @ e + _mean(image) + _mean(rest))
            draws.append(_products(local.errors, image))
            draws[-1] += np.resize(_products(local.errors, rest), draws[-1].shape)
        return Centring(np.array(sums), np.array(sums), np.hstack(draws))

    def _of_covariates(self, local: Local, probing: Probing, signs: Array) -> Iterator[Array]:
        """Probe the parts of each D e that hold the hat matrix H = I - M.

        One is the diagonal of M G - M B M, which is that of M B H - H (G - B). The other is the
        blocks of H (G - W), which M has taken from the images, and with them the hubs' noise.
        Probes in the span of X have the covariance H, and estimate both with little noise. An
        absorbed factor within the clusters has no part in H (G - B), and M removes its blocks.
        """
        covariates, width = local.covariates, min(probing.rough_width, probing.width)
        span, leading = covariates.probes(lambda rows: probing.signs(rows)[:, :width])
        absorbed, signs = covariates.absorbed, signs[:, :width]
        nested = isinstance(absorbed, Factors) and is_nested(absorbed.leading, self.labels)
        across = span - leading if nested and leading is not None else span
        e: Array = local.errors.T.astype(probing.dtype)
        weighted = e * inverse_remainders(covariates.leverage).astype(probing.dtype)[:, None]
        for w, forth, back, signed_back in zip(
            local.weights,
            local.beyond(0, signs * span, probing.rough),
            local.transposed(across, probing.rough),
            local.transposed(signs * across, probing.rough),
            strict=True,
        ):
            blocks = self.spread(self.summed(e * (back - w.transposed(across))))
            blocks += weighted * (signs * signed_back - back)
            yield span * weighted * covariates.residualise(signs * forth) + across * blocks

    @cached_property
    def membership(self) -> csr_array:
        """Marks the nodes of each cluster, shape (C, n)."""
        n = len(self.labels)
        return csr_array((np.ones(n), self.labels, np.arange(n + 1)), (n, self.n_units)).T


def times(d: Array, block: Array) -> Array:
    """Multiply by a matrix, or by one that is given as its diagonal."""
    return d @ block if d.ndim == 2 else (block.T * d).T


def _diagonal(g: Array, covariates: Projector) -> Array:
    """Return the diagonal of M G."""
    own = np.diag(covariates.without_effects(g))
    return own - column_dots(covariates.basis.T, covariates.basis.T @ g)


def _low_orders_of_hat(absorbed: Span, local: Local, probing: Probing) -> Iterator[Array]:
    """Probe diag(H (W_k + W_k A)) for the absorbed effects, less its part in `leading_diagonal`."""
    span, leading = absorbed.probes(probing.signs)
    orders = (pair for part in local.parts for pair in part.transposed_orders(span))
    for w, (first, second) in zip(local.weights, orders, strict=True):
        if span is leading:
            yield np.multiply(second, span, out=second)
        else:
            yield span * (first + second) - leading * w.transposed(leading)


def _known(covariates: Projector, w: WeightMatrix, *others: WeightMatrix) -> list[Array]:
    """Return the diagonals of M W and of each M W V, with the absorbed effects left out of M."""
    if not covariates.width:
        return [np.zeros(w.n), *(w.diagonal_product(v) for v in others)]
    basis = covariates.single if w.large else covariates.basis
    once = w.transposed(basis)

    def through_hat(image: Array) -> Array:
        return np.einsum("ic,ic->i", basis, image).astype(np.float64)  # i: node; c: column

    twice = (w.diagonal_product(v) - through_hat(v.transposed(once)) for v in others)
    return [-through_hat(once), *twice]


def _mean(block: Array) -> Array:
    return block @ np.full(block.shape[1], 1 / block.shape[1], block.dtype)


def _products(rows: Array, block: Array) -> Array:
    """Return each column's product with each row, shape (m, p)."""
    return (rows.astype(block.dtype) @ block).T.astype(np.float64)
