"""From a network to its weight matrix W."""

from collections.abc import Mapping

import numpy as np

from netreg.errors import NetworkError
from netreg.network.core import Network
from netreg.network.kept import kept_with
from netreg.network.stacking import Shared
from netreg.numerics.arrays import Array
from netreg.numerics.periods import Repeated
from netreg.numerics.products import keep_entries, with_values
from netreg.numerics.spectrum import perron_root
from netreg.numerics.weights import WeightMatrix

NORMALISATIONS = {
    "row": "row-normalised",
    "spectral": "spectrally normalised",
    "none": "not normalised",
}


def weight_matrix(network: Network, normalize: str, name: str = "W") -> WeightMatrix:
    """Divide each row by its sum, the whole by its spectral radius, or by nothing.

    The network keeps the result, and with it all that a fit has learnt of the edges.
    """
    if isinstance(network, Shared):
        if count := network.panel.n_whole_periods:
            return Repeated(weight_matrix(network.base, normalize, name), count)
        return _normalised(network, normalize, name)
    kept = kept_with(network._ties.adjacency)
    if (key := (normalize, network.directed, network.weighted)) not in kept:
        kept[key] = _normalised(network, normalize, name)
    found: WeightMatrix = kept[key]
    return found


def _normalised(network: Network, normalize: str, name: str) -> WeightMatrix:
    adjacency = network._ties.adjacency
    undirected = not network.directed
    if adjacency.nnz == 0:
        raise NetworkError(
            f"The network {name!r} has no edges among the nodes in use, so its lags are all zero. "
            "Leave it out of the formula."
        )
    if normalize == "none":
        return WeightMatrix(with_values(adjacency, adjacency.data), None, undirected)
    if normalize == "spectral":
        # Whichever nodes a panel's periods have, rho then means the same.
        whole = network.base if isinstance(network, Shared) else network
        radius = perron_root(whole._ties.adjacency)
        if radius == 0:
            raise NetworkError(
                f"The network {name!r} has no cycles, so its spectral radius is zero. "
                'Use normalize="row" or normalize="none".'
            )
        return WeightMatrix(with_values(adjacency, adjacency.data / radius), None, undirected)
    counts = np.diff(adjacency.indptr)
    sums = np.where(counts > 0, adjacency.sum(axis=1) if network.weighted else counts, 1.0)
    values = np.repeat(1 / sums, counts)
    if network.weighted:
        values *= adjacency.data
    return WeightMatrix(with_values(adjacency, values), sums, undirected)


class NetworkWeights:
    """Gives a network's weight matrix by its name. `made` holds those asked for so far."""

    def __init__(self, networks: Mapping[str, Network], normalize: str) -> None:
        self._networks, self.normalize = networks, normalize
        self.made: dict[str, WeightMatrix] = {}

    def __call__(self, name: str) -> WeightMatrix:
        if name not in self.made:
            w = weight_matrix(network := self._networks[name], self.normalize, name)
            # A model tells its networks apart by identity, also if one is passed under two names.
            self.made[name] = (
                _normalised(network, self.normalize, name) if w in self.made.values() else w
            )
        return self.made[name]

    def among(self, name: str, known: Array) -> WeightMatrix:
        """Return the weights of the neighbours that a mask marks, normalised again by row."""
        w = self(name)
        if known.all():
            return w
        matrix = keep_entries(w.matrix, known[w.matrix.indices])
        if self.normalize == "row":
            matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        return WeightMatrix(matrix)
