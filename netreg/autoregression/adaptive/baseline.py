"""The plain fit, from which a search starts and against which homogeneity is tested."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.autoregression.adaptive.objective import Problem, point_at
from netreg.autoregression.likelihood import find_maximum
from netreg.numerics.logdet.nodewise.base import Influences, NodewiseDeterminant
from netreg.numerics.plan import Plan, make_plan

_PLAIN_STEPS = 200


@dataclass(frozen=True)
class Baseline:
    """The plain fit, and the determinant under which every link is compared with it."""

    plan: Plan
    rho: float
    value: float
    interior: bool
    determinant: NodewiseDeterminant

    @classmethod
    def of(cls, problem: Problem, logdet: str, rng: np.random.Generator) -> Baseline:
        plan = make_plan(problem.regression.weights, logdet)
        found = find_maximum(problem.regression, plan, _PLAIN_STEPS, rng)
        point, interior = found.search.point, found.search.converged and not found.at_boundary
        return cls(plan, float(point.rho[0]), point.value, interior, plan.nodewise_determinant(rng))

    @property
    def method(self) -> str:
        return "probes" if self.plan.method == "probes" else "lu"

    def comparable_value(self, problem: Problem) -> float:
        """Return the plain log-likelihood under the probes that the adaptive one has now."""
        if self.method != "probes":
            return self.value
        n = problem.w.n
        flat = Influences(np.full(n, self.rho), np.ones(n), np.zeros(n), np.ones((n, 1)))
        point = point_at(problem, flat, np.array([self.rho]), self.determinant)
        return np.nan if point is None else point.value
