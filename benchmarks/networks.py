"""Random networks of the kinds that people have: maps, and social graphs with hubs."""

import netreg as nr
from tests.problems import delaunay, followed_by_rank, lattice

__all__ = ["delaunay", "followed_by_rank", "lattice", "reciprocated"]


def reciprocated(n):
    """A directed network of mean degree 10, in which 60% of the edges are reciprocated."""
    return nr.simulate.dyad_independence(n, 6 / n, 2 / n, seed=1)
