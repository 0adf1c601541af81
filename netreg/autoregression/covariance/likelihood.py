"""The scores of the normal likelihood, and the check of its expected information.

With G_l = W_l S^-1 and standardised errors u = e / s, the scores are, up to constants,

    beta: X'u / s        rho_l: u'G_l u + (G_l mu)'u / s        log s: u'u

where mu = X beta + offset. Their variance for normal errors is the expected information.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from netreg.autoregression.covariance.scores import LinearPart, QuadraticPart, Scores
from netreg.autoregression.partialling import Regression
from netreg.errors import InferenceWarning
from netreg.numerics.arrays import Array, inverse, is_positive_definite
from netreg.numerics.logdet.base import Squares
from netreg.numerics.plan import Plan
from netreg.numerics.products import dot, dot_products
from netreg.numerics.solvers import Iterative, Solver
from netreg.numerics.traces import exact_traces, probe_traces
from netreg.numerics.weights import any_large

_TOLERATED_SHARE = 0.12  # of the information; losing more takes a 95% interval below 93%


@dataclass(frozen=True)
class Information:
    """How well the expected information serves each network effect.

    Attributes
    ----------
    shares : array
        The part of it that comes from hubs, and that the intercept absorbs.
    ratios : array
        The standard error from the observed information, over that from the expected one.
    """

    shares: Array
    ratios: Array

    @property
    def inflated(self) -> Array:
        """Marks the effects whose information the hubs inflate."""
        return self.shares > _TOLERATED_SHARE

    def warnings(self, names: Sequence[str], n: int) -> list[InferenceWarning]:
        """Warn if the network inflates the expected information, or if this sample holds less."""
        warnings = []
        for name, ratio, inflated in zip(names, self.ratios, self.inflated, strict=True):
            if inflated:
                cause = "because hubs that many nodes follow inflate the expected information"
            elif ratio > 1.15 + 3 / np.sqrt(n):
                cause = "because the likelihood is flatter than the model expects"
            else:
                continue
            warnings.append(
                InferenceWarning(
                    f"The standard error of {name} is likely to be too small, {cause}. The "
                    f"observed information gives {ratio:.2f} times its size. Use "
                    'cov_type="observed".'
                )
            )
        return warnings


class LikelihoodScores(Scores, ABC):
    """The scores of one response or several. A subclass supplies the matrices G.

    Parameters
    ----------
    residuals : array, shape (n,) or (n, p)
    colours : array or None
        Those of a `Plan`. Without them the traces come from probes.

    Attributes
    ----------
    lags : array
        The positions of the network effects among the parameters.
    """

    _squares: Squares | None = None

    def __init__(
        self,
        regression: Regression,
        residuals: Array,
        colours: Array | None,
        rng: np.random.Generator,
    ) -> None:
        n, p, width = regression.n, regression.n_responses, regression.regressors.shape[1]
        self._regression, self._residuals = regression, residuals.reshape(n, p)
        self._root = np.linalg.cholesky(dot_products(self._residuals.T, self._residuals.T) / n)
        self._whiten, self.lags = np.linalg.inv(self._root), regression.rho(np.arange(p * width))
        self._colours, self._rng = colours, rng

    @cached_property
    def quadratic(self) -> QuadraticPart:  # type: ignore[override]
        """The traces are found on demand, since the observed information may need none."""
        regression, p = self._regression, len(self._root)
        if self._colours is not None:
            traces = exact_traces(self._products, self._colours)
        else:
            known = np.repeat(np.diag(regression.lag_products), p) / self._root[0, 0] ** 2
            given = None if self._squares is None else (self.forward, self._squares.value)
            large = any_large(regression.weights)
            traces = probe_traces(self._products, regression.n, known, self._rng, large, given)
        return QuadraticPart(self._quadratic_loadings(), traces.with_identity())

    @abstractmethod
    def forward(self, block: Array) -> list[Array]:
        """Apply each G."""

    @abstractmethod
    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        """Apply each transpose; if `rough`, to two digits or so."""

    @cached_property
    @abstractmethod
    def hessian(self) -> Array:
        """The observed information, which is minus the log-likelihood's second derivative."""

    @cached_property
    def jacobian(self) -> Array:  # type: ignore[override]
        """The expected information."""
        return self.variance

    @cached_property
    def linear(self) -> LinearPart:  # type: ignore[override]
        """The regressors' means. A lag's is G_l mu = W_l y - G_l e, with W_l y projected."""
        means, errors = self._regression.regressors.copy(order="K"), self._residuals
        random = self._regression.covariates.without_effects(np.column_stack(self._lagged_errors()))
        means[:, self._regression.n_covariates :] -= random
        whiten, loadings = self._whiten, self._linear_loadings()
        return LinearPart(loadings, means.T @ means, lambda: (means, errors @ whiten.T))

    def compare_information(self, change: Array | None = None) -> Information | None:
        """Compare for the network effects or `change` times them, unless this is no maximum.

        A hub's own error moves the lags of all its followers alike. The expected information
        counts that as variation, although the intercept absorbs it.
        """
        if not is_positive_definite(self.hessian):
            return None
        block = np.ix_(self.lags, self.lags)
        change = np.eye(len(self.lags)) if change is None else change
        bread, shifts = inverse(self.jacobian)[block], self._hub_shifts()[block]
        expected, observed, absorbed = (
            np.diag(change @ matrix @ change.T)
            for matrix in (bread, inverse(self.hessian)[block], bread @ shifts @ bread)
        )
        return Information(absorbed / expected, np.sqrt(observed / expected))

    def _products(self, block: Array) -> tuple[list[Array], list[Array]]:
        return self.forward(block), self.backward(block)

    def _lagged_errors(self) -> list[Array]:
        """Return the part of each lag that the errors give rise to."""
        errors, scale = self._residuals[:, 0], self._root[0, 0]
        if not any_large(self._regression.weights):
            return self.forward(errors)
        return [scale * image for image in self.forward((errors / scale).astype(np.float32))]

    def _linear_loadings(self) -> Array:
        """The score of regressor z in equation j has the linear part z' U whiten[:, j]."""
        p, width = len(self._root), self._regression.regressors.shape[1]
        loadings = np.kron(self._whiten.T, np.eye(width)).reshape(-1, p, width)
        return np.concatenate([loadings, np.zeros((p * (p + 1) // 2, p, width))])

    def _quadratic_loadings(self) -> Array:
        """Lag a has a matrix G_as for each error s. The last matrix is I, for Sigma's scores."""
        p, width = len(self._root), self._regression.regressors.shape[1]
        lags, whiten = np.eye(width)[:, self._regression.n_covariates :], self._whiten
        # j: equation; c: regressor; r, s: the errors left and right; a, t: the matrix G_at
        of_lags = np.einsum("rj,ca,st->jcrsat", whiten * self._root[0, 0], lags, np.eye(p))
        pairs = [(r, s) for r in range(p) for s in range(r, p)]
        loadings = np.zeros((p * width + len(pairs), p, p, lags.shape[1] * p + 1))
        loadings[: p * width, ..., :-1] = of_lags.reshape(p * width, p, p, -1)
        for score, (r, s) in enumerate(pairs, start=p * width):
            loadings[score, r, s, -1] = 1
        return loadings

    def _hub_shifts(self) -> Array:
        """Return the part of the information that hubs add along the constant, if X absorbs it.

        For the unit vector q nearest the constant in X's span, tr(G'G) holds |G'q|^2, where a
        network of equal in-degrees would have (q'Gq)^2. It only decides on a warning, so rough
        solves do.
        """
        basis, absorbed = self._regression.covariates.basis, self._regression.absorbed
        constant = dot_products(basis, basis.sum(axis=0)[None])[:, 0] / np.sqrt(len(basis))
        if absorbed:
            constant += absorbed.fitted(np.full(len(basis), len(basis) ** -0.5))
        if (length := np.sqrt(dot(constant, constant))) < 0.1:
            return np.zeros_like(self.jacobian)
        images = np.array(self.backward(q := constant / length, rough=True))
        along, shifts = dot_products(images, q[None]), np.zeros_like(self.quadratic.traces.crosses)
        shifts[:-1, :-1] = dot_products(images, images) - along * along.T
        return self.quadratic.crossed(shifts)


class LagScores(LikelihoodScores):
    """The scores of one response with independent errors.

    Parameters
    ----------
    regression : Regression
        Its weights are the W_l = -dS/drho_l.
    plan, rho
        Give S. With node-wise influence its matrix is none of the W_l.
    link_hessian : array, shape (L, L)
        What the log-likelihood's second derivative gains because S is not linear in rho.
    squares : Squares, optional
        tr(G^2), if the log-determinant's passes over the edges have given it.
    """

    def __init__(
        self,
        regression: Regression,
        residuals: Array,
        plan: Plan,
        rho: Array,
        rng: np.random.Generator,
        link_hessian: Array | float = 0.0,
        squares: Squares | None = None,
    ) -> None:
        self._squares = squares
        (self._fine, self._rough), self._link_hessian = solvers(plan, rho), link_hessian
        super().__init__(regression, residuals, plan.colours, rng)

    def forward(self, block: Array) -> list[Array]:
        solved = self._fine.solve(block)
        return [w @ solved for w in self._regression.weights]

    def backward(self, block: Array, rough: bool = False) -> list[Array]:
        solver = self._rough if rough else self._fine
        return [solver.solve(w.transposed(block), transpose=True) for w in self._regression.weights]

    @cached_property
    def hessian(self) -> Array:
        regression, variance = self._regression, self._root.item() ** 2
        k, given = regression.n_covariates, self._squares
        squares = self.quadratic.traces.squares[:-1, :-1] if given is None else given.value
        mixed = 2 * self._residuals.T @ regression.regressors[:, k:] / variance
        of_lags = regression.lag_products / variance + squares - self._link_hessian
        with_scale = np.block([[of_lags, mixed.T], [mixed, 2 * regression.n]])
        return block_diag(np.eye(k) / variance, with_scale)

    @property
    def noise(self) -> tuple[int, float]:
        if (given := self._squares) is None:
            return super().noise
        count, error = super().noise if "quadratic" in vars(self) else (given.n_probes, 0.0)
        return count, float(np.hypot(error, given.error / (2 * self.hessian[-2, -2])))


def solvers(plan: Plan, rho: Array) -> tuple[Solver, Solver]:
    """Return an accurate solver, and a rough one. A factorisation serves as both."""
    fine = plan.solver(rho)
    return fine, fine if plan.factorise else Iterative(plan.weights, rho, 0.03, wide=1)
