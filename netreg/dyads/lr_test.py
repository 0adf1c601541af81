"""Whether one graph GLM is a special case of another."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsmr

from netreg.dyads.design.build import GraphDesign
from netreg.numerics.arrays import Array
from netreg.results.hypothesis_tests import different_data, not_nested, positions_in

_PAIRS, _ROUNDS = 50_000, 10


def check_nested(small: GraphDesign, large: GraphDesign) -> None:
    """Refuse other ties, and a term or an offset that the larger model's terms do not span.

    One random combination of the smaller model's columns stands for all. On a large network it is
    reproduced on a sample of the pairs, to which the ties that then fail are added.
    """
    order = positions_in(small.names.nodes.labels, large.names.nodes.labels)
    ties = _matrix(small)[order][:, order], _matrix(large)
    if small.response.directed != large.response.directed or abs(ties[0] - ties[1]).max() > 0:
        raise different_data("their ties, or the values of these, differ")
    tied = np.array([large.response.source, large.response.target])
    if small.pair_set.n_pairs != large.pair_set.n_pairs or not _same_pairs(small, large, order):
        raise different_data("the pairs that count differ")
    if not _same_effects(small, large, order):
        raise not_nested("the same absorbed effects")
    if not {*small.layout.design.predictors} <= {*large.layout.design.predictors}:
        raise not_nested("mutual")
    for a in small.layout.design.predictors:
        pairs = _some_pairs(large)
        for _ in range(_ROUNDS):
            theirs, ours, tolerance = _reproduced(small, large, a, pairs, order)
            gaps = [
                theirs @ _columns(small, a, order[part]) - ours @ _columns(large, a, part)
                for part in np.array_split(tied, 1 + tied.shape[1] // _PAIRS, axis=1)
            ]
            if not len(failed := np.flatnonzero(np.abs(np.concatenate(gaps)) > tolerance)):
                break
            pairs = np.hstack([pairs, tied[:, failed[:: 1 + len(failed) // _PAIRS]]])
        else:
            raise not_nested(f"all of {str(small.spec)!r}")


def _same_pairs(small: GraphDesign, large: GraphDesign, order: Array) -> bool:
    """Compare the listed and the unobserved pairs, and a sample of those that the groups allow."""
    theirs, ours = small.pair_set, large.pair_set
    counted = np.hstack([ours.spread(_PAIRS), ours.ends(ours.listed)])
    lacking = np.array(ours.ends(ours.unobserved))
    has_all = bool(theirs.contains(*order[counted]).all())
    return has_all and not theirs.contains(*order[lacking]).any()


def _same_effects(small: GraphDesign, large: GraphDesign, order: Array) -> bool:
    return len(small.absorbed) == len(large.absorbed) and all(
        one.role == other.role
        and np.array_equal(pd.factorize(one.codes[order])[0], pd.factorize(other.codes)[0])
        for one, other in zip(small.absorbed, large.absorbed, strict=True)
    )


def _reproduced(
    small: GraphDesign, large: GraphDesign, a: int, pairs: Array, order: Array
) -> tuple[Array, Array, float]:
    """Return coefficients for each model that agree on some pairs, and to what tolerance."""
    own, other = _columns(small, a, order[pairs]), _columns(large, a, pairs)
    theirs, ours = _standardised(small, own), _standardised(large, other)
    offsets = small.layout.offset, large.layout.offset
    unit = np.linalg.norm(offsets[0] @ own - offsets[1] @ other) or 1
    mixed = theirs @ np.random.default_rng(0).uniform(1, 2, theirs.shape[1]) + offsets[0] / unit
    wanted = mixed @ own - offsets[1] @ other / unit
    columns = sparse.csr_array(other.T) @ ours
    if columns.shape[1] <= 200:
        found = np.linalg.lstsq(columns.toarray(), wanted)[0]
    else:
        found = lsmr(columns, wanted, atol=1e-13, btol=1e-13, conlim=0, maxiter=5000)[0]
    tolerance = 1e-7 * (1 + np.linalg.norm(wanted - wanted.mean())) + 1e-12 * np.linalg.norm(wanted)
    if np.linalg.norm(wanted - columns @ found) > tolerance:
        raise not_nested(f"all of {str(small.spec)!r}")
    return mixed, ours @ found + offsets[1] / unit, float(tolerance)


def _some_pairs(graph_design: GraphDesign) -> Array:
    """Return all pairs if they are few, and otherwise some ties and some pairs at random."""
    design, ties = graph_design.layout.design, graph_design.response
    source, target = design.pair_set.spread(_PAIRS)
    if design.n_pairs <= _PAIRS:
        return np.array([source, target])
    chosen = slice(None, None, 1 + len(ties.source) // _PAIRS)
    return np.hstack([[ties.source[chosen], ties.target[chosen]], [source, target]])


def _columns(graph_design: GraphDesign, a: int, pairs: Array) -> Array:
    return graph_design.layout.design.columns_of(*pairs)[a]


def _matrix(graph_design: GraphDesign) -> sparse.csr_array:
    ties, n = graph_design.response, graph_design.layout.design.n_nodes
    matrix = sparse.csr_array((ties.values, (ties.source, ties.target)), shape=(n, n))
    return matrix if ties.directed else matrix + matrix.T


def _standardised(graph_design: GraphDesign, transposed: Array) -> sparse.csc_array:
    """Scale the dummies so that their columns vary alike. A constant one gets the length one."""
    columns = sparse.csr_array(transposed.T) @ graph_design.layout.dummies
    squares = columns.power(2).sum(axis=0)
    spread = squares - columns.sum(axis=0) ** 2 / columns.shape[0]
    sizes = np.sqrt(np.where(spread > 1e-15 * columns.shape[0] ** 0.5 * squares, spread, squares))
    return graph_design.layout.dummies @ sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
