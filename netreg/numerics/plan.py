"""The choice of log-determinant method, solver and trace method for a set of networks."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from netreg.errors import EstimationError, check_option
from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import Kronecker, coupling, distinct
from netreg.numerics.logdet.base import LogDeterminant
from netreg.numerics.logdet.exact import Eigenvalues, Factorisation
from netreg.numerics.logdet.matrix import OverEigenvalues, ProbesOverEigenvalues
from netreg.numerics.logdet.nodewise.base import NodewiseDeterminant
from netreg.numerics.logdet.nodewise.exact import DenseInverse, SparseFactors
from netreg.numerics.logdet.nodewise.probes import NodewiseProbes
from netreg.numerics.logdet.probes import Probes
from netreg.numerics.solvers import DenseLU, Iterative, Solver, SparseLU
from netreg.numerics.structure import factorises_cheaply, rank_within, seems_fragmented
from netreg.numerics.weights import Weights, any_large, combine, joint_layout, reach, shared_map


class _Internal(str):
    """A name of a method that no argument of a user's can be."""


METHODS = ("auto", "eigen", "lu", "probes")

TRIAL = _Internal("trial")
"""Probes in place of a slow exact method. They give up where they would be slow themselves."""

_TRIAL_SLACK = 0.05

# Sizes up to which each exact method takes a few seconds at most.
_EIGEN_NODES = 400
_SYMMETRIC_EIGEN_NODES = 2500
_DENSE_NODES = 2000
_QUICK_DENSE_NODES = 1000  # up to which a whole fit takes about as long as one by probes
_EIGEN_COMPONENT = 32  # the typical size at which any number of components are cheap
_EXACT_TRACE_CELLS = 2500**2
_MAP_TRACE_CELLS = 1200**2  # beyond which they would take many times as long as the rest of a fit
# The sizes up to which a method that the user asks for may use dense blocks.
FORCED_DENSE_NODES = 5000
_FORCED_EIGEN_NODES = 15_000


@dataclass(frozen=True)
class Plan:
    """How the linear algebra of one likelihood is done.

    Attributes
    ----------
    method : {"eigen", "lu", "probes"}
    factorise : class or None
        None means iterative solves.
    colours : array or None
        For exact traces, each node's number within its component. None means probes.
    least_slack : float
        That of `Probes`.
    """

    weights: Weights
    method: str
    factorise: type[DenseLU] | type[SparseLU] | None = None
    colours: Array | None = None
    least_slack: float = -np.inf

    @property
    def is_slow(self) -> bool:
        """Whether this exact method is predicted to take several times as long as probes."""
        if self.method != "lu":
            return False
        if self.factorise is DenseLU:
            return self.weights[0].n > _QUICK_DENSE_NODES
        layout = joint_layout(self.weights)
        return layout is not None and layout.is_map and not any(w.has_hubs for w in self.weights)

    def log_determinant(self, standard_errors: Array, rng: np.random.Generator) -> LogDeterminant:
        """Set up the log-determinant. Probes need rough standard errors of rho."""
        if self.method == "probes":
            return Probes(self.weights, standard_errors, rng, self.least_slack)
        if self.method == "eigen":
            return Eigenvalues(self.weights[0])
        assert self.factorise is not None
        return Factorisation(self.weights, self.factorise)

    def nodewise_determinant(self, rng: np.random.Generator) -> NodewiseDeterminant:
        """Set up log|I - W Lambda| for the one network. Factorisations stand in for eigenvalues."""
        (w,) = self.weights
        if self.method == "probes":
            return NodewiseProbes(w, rng)
        return DenseInverse(w) if self.factorise is DenseLU else SparseFactors(w)

    def solver(self, rho: Array) -> Solver:
        """Set up solves with I - sum_l rho_l W_l, accurate enough for standard errors."""
        if self.factorise is not None:
            return self.factorise(self.weights, rho)
        if not (any_large(self.weights) or shared_map(self.weights)):
            return Iterative(self.weights, rho, 1e-4)
        # A residual leaves an error of about itself over 1 - radius; keep that to 0.2%.
        tolerance = max(2e-3 * (1 - reach(self.weights, rho)), 1e-4)
        return Iterative(self.weights, rho, tolerance, wide=1)


def make_plan(weights: Weights, method: str = "auto") -> Plan:
    """Choose an exact method where one is cheap and probes elsewhere, or follow the user."""
    if method is TRIAL:
        return Plan(weights, "probes", least_slack=_TRIAL_SLACK)
    check_option("logdet", method, METHODS)
    n = weights[0].n
    automatic_on_large = method == "auto" and n > _SYMMETRIC_EIGEN_NODES and any_large(weights)
    if method == "probes" or (
        automatic_on_large and (len(weights) > 1 or not seems_fragmented(weights[0].pattern))
    ):
        return Plan(weights, "probes")
    union = combine(weights, np.ones(len(weights)))
    _, labels = connected_components(union, directed=False)
    sizes = np.bincount(labels)
    sparse = n > _EIGEN_NODES and not automatic_on_large and factorises_cheaply(union, sizes)
    cells = _EXACT_TRACE_CELLS
    if method == "auto":
        method = _cheapest(weights, sizes, sparse)
        cells = _MAP_TRACE_CELLS if sparse and method == "lu" else cells
        if method == "probes":
            return Plan(weights, method)
    elif method == "eigen":
        _check_eigen(weights, int(sizes.max()))
    factorise: type[DenseLU] | type[SparseLU] | None = SparseLU
    if not sparse and n <= FORCED_DENSE_NODES:
        factorise = DenseLU
    elif not sparse and method == "eigen":
        factorise = None
    exact = n * int(sizes.max()) <= cells
    return Plan(weights, method, factorise, rank_within(labels) if exact else None)


def least_exact(plans: list[Plan]) -> str:
    """Return the method that a fit with several log-determinants reports."""
    return min((plan.method for plan in plans), key=("probes", "lu", "eigen").index)


def _cheapest(weights: Weights, sizes: Array, sparse: bool) -> str:
    single = len(weights) == 1
    dense_size = np.sum(sizes**3.0) ** (1 / 3)  # of one component that would cost as much
    many_small = dense_size**3 <= _EIGEN_COMPONENT**2 * weights[0].n
    if single and (dense_size <= _EIGEN_NODES or many_small):
        return "eigen"
    if sparse:
        return "lu"
    if single and weights[0].balance is not None and dense_size <= _SYMMETRIC_EIGEN_NODES:
        return "eigen"
    return "lu" if weights[0].n <= _DENSE_NODES else "probes"


def _check_eigen(weights: Weights, largest: int) -> None:
    if len(weights) > 1:
        raise EstimationError(
            'logdet="eigen" serves one network only. For several, logdet="lu" is exact.'
        )
    if largest > _FORCED_EIGEN_NODES:
        raise EstimationError(
            f'logdet="eigen" would need a dense matrix for a component of {largest:,} nodes. '
            'Use logdet="lu" for a map, or logdet="probes".'
        )


@dataclass(frozen=True, kw_only=True)
class CoupledPlan(Plan):
    """A plan for S = I - sum_l alpha_l' (x) W_l. Its colours are those of the n nodes.

    Attributes
    ----------
    weights, sources
        Each lag's network and response.
    determinant : Plan
        That of the one network. Several have no common eigenvalues, and it is then that of S.
    """

    sources: tuple[int, ...]
    determinant: Plan

    @property
    def is_slow(self) -> bool:
        return len(self.determinant.weights) == 1 and self.determinant.is_slow

    def log_determinant(self, standard_errors: Array, rng: np.random.Generator) -> LogDeterminant:
        plan = self.determinant
        if len(plan.weights) > 1:
            return plan.log_determinant(standard_errors, rng)
        if plan.method == "probes":
            parts = (plan.weights, self.sources, standard_errors, rng, plan.least_slack)
            return ProbesOverEigenvalues(*parts)
        return OverEigenvalues(plan.log_determinant(standard_errors, rng), self.sources)

    def solver(self, rho: Array) -> Solver:
        lags = Kronecker(distinct(self.weights), coupling(self.weights, self.sources, rho))
        return Plan([lags], self.method, self.factorise).solver(np.ones(1))


def make_coupled_plan(
    weights: Weights, sources: tuple[int, ...], directions: Weights, method: str
) -> CoupledPlan:
    """Plan for lags of the given networks and responses, whose -dS/drho_k are `directions`."""
    networks = distinct(weights)
    determinant = nodes = make_plan(networks, method)
    if len(networks) > 1:
        determinant = stacked = make_plan(directions, method)
    else:
        stacked = make_plan(directions, "probes" if nodes.method == "probes" else "auto")
    colours = nodes.colours if stacked.factorise else None
    parts = (weights, determinant.method, stacked.factorise, colours)
    return CoupledPlan(*parts, sources=sources, determinant=determinant)
