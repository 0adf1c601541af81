"""A reading of the papers' sparse networks, under which no row of W is zero."""

import numpy as np
import pandas as pd

import netreg as nr


def completed(network, rng):
    """Let each node that follows nobody follow one other, at random."""
    n, (source, target) = network.n_nodes, network.to_sparse().nonzero()
    alone = np.setdiff1d(np.arange(n), source)
    chosen = (alone + rng.integers(1, n, len(alone))) % n
    edges = pd.DataFrame({"source": np.r_[source, alone], "target": np.r_[target, chosen]})
    return nr.Network.from_edges(edges, range(n))
