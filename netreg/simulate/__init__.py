"""Seeded random networks, responses drawn from a model on them, and Monte Carlo studies."""

from netreg.simulate.networks import blocks, cliques, dyad_independence, erdos_renyi, power_law
from netreg.simulate.responses import response
from netreg.simulate.study import monte_carlo

__all__ = [
    "blocks",
    "cliques",
    "dyad_independence",
    "erdos_renyi",
    "monte_carlo",
    "power_law",
    "response",
]
