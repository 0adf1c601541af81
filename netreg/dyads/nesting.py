"""Whether one graph GLM is a special case of another."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from netreg.dyads.design.pieces import pairs_among
from netreg.dyads.design.setting import Setting
from netreg.dyads.pair_labels import every_pair
from netreg.numerics.arrays import Array
from netreg.results.comparison import different_data, not_nested, positions_in

_PAIRS = 50_000


def check_nested(small: Setting, large: Setting) -> None:
    """Refuse other ties, and a term or an offset that the larger model's terms do not span.

    One random combination of the smaller model's columns stands for all. On a large network it is
    tried on a sample of the pairs.
    """
    order = positions_in(small.names.nodes.labels, large.names.nodes.labels)
    ties = _matrix(small)[order][:, order], _matrix(large)
    if small.response.directed != large.response.directed or abs(ties[0] - ties[1]).max() > 0:
        raise different_data("their ties, or the values of these, differ")
    source, target = _some_pairs(large, _PAIRS)
    own = small.layout.design.columns_of(order[source], order[target])
    rng = np.random.default_rng(0)
    for a, slots in large.layout.design.columns_of(source, target).items():
        theirs, ours = _unit_columns(small, own[a]), _unit_columns(large, slots)
        offset = small.layout.offset @ own[a] - large.layout.offset @ slots
        wanted = theirs @ rng.uniform(1, 2, theirs.shape[1]) + offset / (
            np.linalg.norm(offset) or 1
        )
        if ours.shape[1] <= 200:
            found = np.linalg.lstsq(ours.toarray(), wanted)[0]
        else:
            found = lsmr(ours, wanted, atol=1e-13, btol=1e-13, conlim=0, maxiter=5000)[0]
        if np.linalg.norm(wanted - ours @ found) > 1e-7 * np.linalg.norm(wanted):
            raise not_nested(f"all of {str(small.spec)!r}")


def _some_pairs(setting: Setting, count: int) -> tuple[Array, Array]:
    """Return all pairs if they are few. Otherwise return the first ties, and pairs at random."""
    design, ties = setting.layout.design, setting.response
    if pairs_among(n := design.n_nodes, design.directed) <= count:
        return every_pair(n, design.directed)
    source = np.arange(count) * n // count
    target = (source + np.random.default_rng(0).integers(1, n, count)) % n
    return np.append(ties.source[:count], source), np.append(ties.target[:count], target)


def _matrix(setting: Setting) -> sparse.csr_array:
    ties, n = setting.response, setting.layout.design.n_nodes
    matrix = sparse.csr_array((ties.values, (ties.source, ties.target)), shape=(n, n))
    return matrix if ties.directed else matrix + matrix.T


def _unit_columns(setting: Setting, slots: Array) -> sparse.csr_array:
    columns = sparse.csr_array(slots.T) @ setting.layout.cells
    lengths = np.sqrt(columns.power(2).sum(axis=0))
    return columns @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))
