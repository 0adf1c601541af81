"""The covariance types of a graph GLM. Each is one entry of `COV_TYPES`.

The dyadic one lets pairs that share a node be dependent. With s_uv the score of the unordered pair
{u, v}, both directions together, and g_u its sum over v,

    meat = sum over nodes of g_u g_u' - sum over unordered pairs of s_uv s_uv'

which holds the product of every two pairs that share a node once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from operator import add

import numpy as np
from scipy import sparse

from netreg import progress
from netreg.dyads.design.layout import Layout
from netreg.dyads.design.product_terms import REVERSE, take
from netreg.dyads.design.response import Response
from netreg.dyads.families.base import Family, Loss, Predictors
from netreg.dyads.likelihood import Likelihood, pair_loss
from netreg.dyads.pooling.listed import Listed, PairFunction
from netreg.dyads.pooling.pair_sum import Pairs, PairSum, pair_codes
from netreg.dyads.pooling.points import Partition
from netreg.dyads.pooling.tiles import TILE
from netreg.errors import InferenceWarning, counted
from netreg.numerics.arrays import Array
from netreg.numerics.threads import in_order

_MANY_NODES, _MANY_IN_A_LEVEL = 100, 20


@dataclass(frozen=True)
class Covariance:
    """One `cov_type`: how it is computed, and what the summary says of it.

    Attributes
    ----------
    meat : callable or None
        Returns the variance of the score, for a sandwich. None trusts the likelihood, so that the
        covariance is the inverse information.
    note : str
        For the summary. It may name the ``{information}`` that was used.
    check : callable
        Returns the warnings that the design alone gives reason for.
    """

    meat: Callable[[Likelihood, PairSum, Family, Array], Array] | None
    note: str
    check: Callable[[Layout], list[InferenceWarning]] = lambda layout: []


def dyadic_meat(likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array) -> Array:
    """Return the variance of the score for theta."""
    remaining = likelihood.remaining(theta)
    vectors = remaining.vectors
    score = remaining.restrict(lambda y, eta: Loss(first=pair_loss(family, False, y, eta).first))
    if pair_sum.pairs.design.directed:
        pair_sum = PairSum(_doubled(pair_sum.pairs), pair_sum.points, pair_sum.workers)
        score = _both_directions(score)

    def squares(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        first = score(y, forms).first
        both = combinations_with_replacement(sorted(first), 2)
        return Loss(second={(a, b): first[a] * first[b] for a, b in both})

    half = pair_sum.total(squares, vectors, linear=False).half
    return likelihood.parameters.reduce(_by_node(pair_sum, score, vectors) - half - half.T)


def sandwich(bread: Array, meat: Array, name: str) -> tuple[Array, list[InferenceWarning]]:
    """Return bread @ meat @ bread, but the bread itself in directions where that is not positive.

    The eigenvalues are relative to the bread, so the result does not depend on the basis.
    """
    size = np.sqrt(np.diag(bread))
    values, vectors = np.linalg.eigh(bread / np.outer(size, size))
    root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    ratios, vectors = np.linalg.eigh(root.T @ meat @ root)
    bad, directions = ratios <= 1e-8, root @ vectors
    warning = InferenceWarning(
        f"The {name} covariance is not positive in {bad.sum():,} of {len(bad):,} directions, "
        "which were given the variance of independent pairs. It needs many nodes for each "
        "parameter, so do not rely on it here."
    )
    return directions * np.where(bad, 1, ratios) @ directions.T, [warning] if bad.any() else []


def too_few_nodes(layout: Layout) -> list[InferenceWarning]:
    """Warn of a small sample, which for a dyadic covariance is the nodes, or those of a level."""
    factors = [f for block in layout.blocks for f in block.term.factors if f.levels]
    sizes = {f.name: int(np.bincount(f.levels.codes).min()) for f in factors if f.levels}
    if layout.design.n_nodes < _MANY_NODES:
        fact = f"there are {layout.design.n_nodes} nodes"
    elif sizes and min(sizes.values()) < _MANY_IN_A_LEVEL:
        name = min(sizes, key=sizes.__getitem__)
        fact = f"a level of {name} has {counted(sizes[name], 'node')}"
    else:
        return []
    return [InferenceWarning(f"Dyadic standard errors tend to be too small here, since {fact}.")]


COV_TYPES = {
    "nonrobust": Covariance(
        None,
        "Standard errors come from the {information} information, and assume independent pairs.",
    ),
    "dyadic": Covariance(
        dyadic_meat,
        "Standard errors allow for dependence between pairs that share a node.",
        too_few_nodes,
    ),
}


def _doubled(pairs: Pairs) -> Pairs:
    """Join the two directions of each pair. The response is (y_uv, y_vu)."""
    design, ties, at_zero = pairs.design.doubled(), pairs.response, pairs.background.predictors
    codes, index = np.unique(pair_codes(ties.source, ties.target, design), return_inverse=True)
    values = np.zeros((len(codes), 2))
    values[index, (ties.source > ties.target).astype(int)] = ties.values
    response = Response(codes // design.n_nodes, codes % design.n_nodes, values, False)
    return Pairs(design, response, (*at_zero, *(a + REVERSE for a in at_zero)))


def _both_directions(score: PairFunction) -> PairFunction:
    def one(y: Array | None, forms: Sequence[Predictors], shift: int) -> dict[int, Array]:
        own = [{a - shift: v for a, v in f.items() if 0 <= a - shift < REVERSE} for f in forms]
        first = {} if y is not None and y.all() else score(None, own).first
        if y is not None:
            tied = score(y, own).first
            first = {a: np.where(y != 0, values, first.get(a, 0)) for a, values in tied.items()}
        return {a + shift: values for a, values in first.items()}

    def both(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        forward, backward = (None, None) if y is None else y.T
        return Loss(first=one(forward, forms, 0) | one(backward, forms, REVERSE))

    return both


def _by_node(pair_sum: PairSum, score: PairFunction, vectors: Sequence[Array]) -> Array:
    """Return the sum of g_u g_u', a few classes of nodes at a time."""
    pairs, points, n = pair_sum.pairs, pair_sum.points, pair_sum.pairs.design.n_nodes
    classes = Partition(pairs.background).classes
    order = np.argsort(classes, kind="stable")
    listed = [pairs.ties, pairs.untied]
    over_partners = None
    if pair_sum.tiles is not None:
        over_partners = pair_sum.tiles.row_gradients(score, vectors)
        listed = listed + pair_sum.as_untied()
        alone = np.flatnonzero(points.member < 0)  # a rule's points include the node itself
        listed.append(Listed(pairs.background, alone, alone, None, -0.5))
    corrections = reduce(add, [_at_ends(part, score, vectors) for part in listed])

    def work(first: int) -> Array:
        nodes = order[first : first + 4 * TILE]
        scores = corrections[nodes].toarray()
        if over_partners is not None:
            kinds = 2 * classes[nodes] + (points.member[nodes] < 0)
            _, examples, index = np.unique(kinds, return_index=True, return_inverse=True)
            chosen = nodes[examples]
            scores += over_partners(
                take(pairs.background.variables, chosen), points.member[chosen]
            )[index]
        return scores.T @ scores

    progress.detail("the scores of the nodes")
    threaded = n > 20 * TILE and not pairs.design.is_slow
    total = np.zeros((pairs.design.n_columns,) * 2)
    for part in pair_sum.workers.in_order(work, range(0, n, 4 * TILE), threaded):
        total += part
    return total


def _at_ends(listed: Listed, score: PairFunction, vectors: Sequence[Array]) -> sparse.csr_array:
    """Add each pair's score to both of its ends: an (n, columns) matrix."""
    shape = (listed.design.n_nodes, listed.design.n_columns)

    def work(first: int) -> sparse.csr_array:
        part = slice(first, first + (1 << 18))
        loss, columns, weights = listed.evaluate(part, score, vectors)
        ends = np.column_stack([listed.source[part], listed.target[part]]).ravel()
        starts, size = np.arange(0, len(ends) + 1, 2), (shape[0], len(ends) // 2)
        found = [
            sparse.csc_array((np.repeat(values * weights, 2), ends, starts), size) @ columns[a].T
            for a, values in loss.first.items()
        ]
        return sparse.csr_array(reduce(add, found))

    total = sparse.csr_array(shape)
    for part in in_order(work, range(0, len(listed.source), 1 << 18), False):
        total += part
    return total
