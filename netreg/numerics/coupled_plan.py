"""The linear algebra of a likelihood with several responses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import Kronecker, coupling, distinct
from netreg.numerics.logdet.base import LogDeterminant
from netreg.numerics.logdet.matrix import OverEigenvalues, ProbesOverEigenvalues
from netreg.numerics.plan import Plan, make_plan
from netreg.numerics.solvers import Solver
from netreg.numerics.weights import Weights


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

    def log_determinant(self, standard_errors: Array, rng: np.random.Generator) -> LogDeterminant:
        plan = self.determinant
        if len(plan.weights) > 1:
            return plan.log_determinant(standard_errors, rng)
        if plan.method == "probes":
            return ProbesOverEigenvalues(plan.weights, self.sources, standard_errors, rng)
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
