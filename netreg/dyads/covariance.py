"""The covariance types of a graph GLM. Each is one entry of `COV_TYPES`.

With s_uv the score of the unordered pair {u, v}, both directions together, and g_u its sum over v,
the dyadic sandwich has

    meat = sum over nodes of g_u g_u' - sum over unordered pairs of s_uv s_uv'

which holds the product of every two pairs that share a node once. The jackknife takes one Newton
step without each node. With H the curvature, and H_u that of the pairs which hold u,

    d_u = (H - H_u)^-1 g_u        covariance = (n - 1) / n * sum over nodes of d_u d_u'
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from netreg import progress
from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import Family, Loss, Predictors
from netreg.dyads.families.discrete import ZeroInflatedPoisson
from netreg.dyads.fit import Estimate, loss_unit
from netreg.dyads.likelihood import Likelihood, pair_loss
from netreg.dyads.pooling.by_node import NodeSums, both_directions, unordered
from netreg.dyads.pooling.listed import PairFunction, RowSums
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.dyads.pooling.tiles import TILE
from netreg.dyads.separation import ignores_response
from netreg.errors import EstimationError, InferenceWarning, counted
from netreg.numerics.arrays import Array

_JACKKNIFE_WORK = 1e12  # nodes times the cube of the columns
_CELLS = 1 << 22  # of the nodes' curvatures that are held at once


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
    joins : bool
        Whether it lets pairs that share a node be dependent.
    """

    meat: Callable[[Likelihood, PairSum, Family, Array], Array] | None
    note: str
    check: Callable[[Layout], list[InferenceWarning]] = lambda layout: []
    joins: bool = False


def pairwise_meat(likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array) -> Array:
    """Return the sum of the squared scores of the independent units."""
    score, vectors = _derivatives(likelihood, family, theta, False)
    return likelihood.parameters.reduce(_squares(pair_sum, score, vectors))


def corrected_meat(
    likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array
) -> Array:
    """Return the same, times N / (N - k) for N pairs and k parameters, absorbed ones included."""
    n, k = likelihood.layout.design.n_pairs, len(theta) + likelihood.n_absorbed
    return pairwise_meat(likelihood, pair_sum, family, theta) * n / max(n - k, 1)


def dyadic_meat(likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array) -> Array:
    """Return the variance of the score for theta."""
    score, vectors = _derivatives(likelihood, family, theta, False)
    score = both_directions(score) if pair_sum.pairs.design.directed else score
    pair_sum = unordered(pair_sum)
    progress.detail("the scores of the nodes")
    by_node = NodeSums.of(pair_sum, score, vectors).in_blocks(
        lambda _, s: s.gradient.T @ s.gradient
    )
    return likelihood.parameters.reduce(sum(by_node) - _squares(pair_sum, score, vectors))


def jackknife_meat(
    likelihood: Likelihood, pair_sum: PairSum, family: Family, theta: Array
) -> Array:
    """Return H times the jackknife's covariance times H."""
    design = likelihood.layout.design
    if not affords_jackknife(likelihood):
        raise EstimationError(
            f"The jackknife would solve for {len(theta):,} parameters without each of "
            f'{design.n_nodes:,} nodes, which takes too long. Use cov_type="dyadic", or move the '
            "factors of many levels to absorb=."
        )
    function, vectors = _derivatives(likelihood, family, theta, True)
    half = pair_sum.total(function, vectors, linear=False).half
    curvature = likelihood.parameters.reduce(half + half.T)
    root = _inverse_root(curvature)
    basis = likelihood.parameters.to_columns @ root  # in which H is the identity

    def work(nodes: Array, sums: RowSums) -> tuple[Array, Any]:
        shares = basis.T @ sums.half @ basis
        shares = shares + shares.transpose(0, 2, 1)
        steps = _without_each(shares, sums.gradient @ basis)
        return steps.T @ steps, np.count_nonzero(np.abs(shares).max(axis=(1, 2), initial=0) > 1e-14)

    function = both_directions(function) if pair_sum.pairs.design.directed else function
    size = int(np.clip(_CELLS // design.n_columns**2, 1, 4 * TILE))
    progress.detail("leaving out each node")
    pair_sum, is_plain = unordered(pair_sum), ignores_response(pair_sum, likelihood.separation)
    is_plain = is_plain and not pair_sum.pairs.has_halves
    parts = NodeSums.of(pair_sum, function, vectors, is_plain).in_blocks(work, size=size)
    total, n = map(sum, zip(*parts, strict=True))
    return (1 - 1 / max(n, 2)) * (curvature @ root) @ total @ (curvature @ root).T


def affords_jackknife(likelihood: Likelihood, share: float = 1) -> bool:
    """Say whether the jackknife takes no more than a share of the work that is allowed."""
    design = likelihood.layout.design
    return design.n_nodes * design.n_columns**3 <= share * _JACKKNIFE_WORK


def robust_covariance(found: Estimate, cov_type: str) -> tuple[Array, list[InferenceWarning]]:
    """Return the covariance of theta, and the warnings about it."""
    if (entry := COV_TYPES[cov_type]).meat is None or not len(found.theta):
        return found.covariance, []
    meat = entry.meat(found.likelihood, found.pair_sum, found.family, found.theta)
    unit = loss_unit(found.family, found.pair_sum.pairs.response)
    covariance, warnings = sandwich(found.covariance * unit, meat / unit**2, cov_type)
    return covariance, warnings or entry.check(found.likelihood.layout)


def sandwich(bread: Array, meat: Array, name: str) -> tuple[Array, list[InferenceWarning]]:
    """Return bread @ meat @ bread, but the bread itself in directions where that is not positive.

    The eigenvalues are relative to the bread, so the result does not depend on the basis.
    """
    size = np.sqrt(np.diag(bread))
    values, vectors = np.linalg.eigh(bread / np.outer(size, size))
    root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    ratios, vectors = np.linalg.eigh(root.T @ meat @ root)
    bad, directions = ratios <= 1e-8, root @ vectors
    advice = (
        'Use cov_type="jackknife", and absorb= for the effects of single nodes.'
        if name == "dyadic"
        else "Merge the small levels, or move the effects of single nodes to absorb=."
    )
    warning = InferenceWarning(
        f"The {name} covariance is not positive in {bad.sum():,} of {len(bad):,} directions, "
        "which were given the variance of independent pairs. It needs many nodes for each "
        f"parameter, so do not rely on it here. {advice}"
    )
    with np.errstate(over="ignore"):  # where a search has failed, the bread may be vast
        covariance = directions * np.where(bad, 1, ratios) @ directions.T
    return covariance, [warning] if bad.any() else []


def too_few_nodes(
    many: int, many_in_a_level: int, text: str, layout: Layout
) -> list[InferenceWarning]:
    """Warn of a small sample, which here is the nodes, or those of a mode or of a level."""
    factors = [f for block in layout.blocks for f in block.term.factors if f.levels]
    sizes = {f.name: int(np.bincount(f.levels.codes).min()) for f in factors if f.levels}
    pair_set = layout.design.pair_set
    if pair_set.n_nodes < many:
        fact = f"there are {pair_set.n_nodes} nodes"
    elif pair_set.sides and 2 * (size := int(np.bincount(pair_set.groups).min())) < many:
        fact = f"one mode has {counted(size, 'node')}"
    elif sizes and min(sizes.values()) < many_in_a_level:
        name = min(sizes, key=sizes.__getitem__)
        fact = f"a level of {name} has {counted(sizes[name], 'node')}"
    else:
        return []
    return [InferenceWarning(text.format(fact))]


_FEW_FOR_DYADIC = (
    "Dyadic standard errors tend to be too small here, since {}. Those of "
    'cov_type="jackknife" hold from 30 nodes on.'
)
_FEW_FOR_JACKKNIFE = "Jackknife standard errors may be too small here, since {}."
_PAIRWISE = "Standard errors allow for any variance of a pair ({}), and assume independent pairs."
COV_TYPES = {
    "nonrobust": Covariance(
        None,
        "Standard errors come from the {information} information, and assume independent pairs.",
    ),
    "HC0": Covariance(pairwise_meat, _PAIRWISE.format("HC0")),
    "HC1": Covariance(corrected_meat, _PAIRWISE.format("HC1")),
    "dyadic": Covariance(
        dyadic_meat,
        "Standard errors allow for dependence between pairs that share a node.",
        partial(too_few_nodes, 100, 20, _FEW_FOR_DYADIC),
        joins=True,
    ),
    "jackknife": Covariance(
        jackknife_meat,
        "Standard errors come from leaving out each node, and allow for dependence between pairs "
        "that share one.",
        partial(too_few_nodes, 30, 5, _FEW_FOR_JACKKNIFE),
        joins=True,
    ),
}


def _derivatives(
    likelihood: Likelihood, family: Family, theta: Array, second: bool
) -> tuple[PairFunction, Sequence[Array]]:
    """Return the pairs' scores, and if wanted the curvature whose inverse is the bread."""
    remaining, expected = likelihood.remaining(theta), not isinstance(family, ZeroInflatedPoisson)

    def derivatives(y: Array | None, eta: Predictors) -> Loss:
        loss = pair_loss(family, second and expected and not family.is_linear, y, eta)
        return replace(loss, value=None, second=loss.second if second else {})

    return remaining.restrict(derivatives), remaining.vectors


def _squares(pair_sum: PairSum, score: PairFunction, vectors: Sequence[Array]) -> Array:
    def squares(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        first = score(y, forms).first
        both = combinations_with_replacement(sorted(first), 2)
        return Loss(second={(a, b): first[a] * first[b] for a, b in both})

    half = pair_sum.total(squares, vectors, linear=False).half
    return half + half.T


def _inverse_root(curvature: Array) -> Array:
    """Return R with R'HR the identity."""
    size = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-300))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    return vectors / size[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-15))


def _without_each(shares: Array, scores: Array) -> Array:
    """Solve (I - share) d = score for each node, but not in a direction that it alone informs."""
    steps, identity = np.empty_like(scores), np.eye(scores.shape[1])
    heavy = np.linalg.norm(shares, axis=(1, 2)) > 0.9
    steps[~heavy] = np.linalg.solve(identity - shares[~heavy], scores[~heavy, :, None])[..., 0]
    rest, vectors = np.linalg.eigh(identity - shares[heavy])
    along = (scores[heavy, None] @ vectors)[:, 0] / np.where(rest > 1e-7, rest, np.inf)
    steps[heavy] = (vectors @ along[..., None])[..., 0]
    return steps
