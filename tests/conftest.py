import numpy as np
import pytest
from hypothesis import settings

import netreg as nr
from netreg.network import kept
from netreg.numerics import products
from tests.problems import draw, random_adjacency

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture
def columbus():
    return nr.datasets.columbus()


@pytest.fixture
def small():
    """A table with y, x and more columns, and a directed 0/1 matrix on 60 nodes."""
    adjacency = random_adjacency(60, seed=3)
    data = draw([adjacency], [0.3], seed=3)
    rng = np.random.default_rng(4)
    data["count"] = rng.integers(1, 100, 60)
    data["z"] = rng.choice(["a", "b", "c"], 60)
    return data, adjacency


@pytest.fixture
def compiled(monkeypatch):
    """Send networks of any size down the path of large ones."""
    monkeypatch.setattr(products, "LARGE", 1)
    monkeypatch.setattr(kept, "_kept", {})  # a weight matrix remembers which path it takes
