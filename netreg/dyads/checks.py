"""Tests of the independence and the variance that the standard errors assume.

Let psi_uv be the pair's influence on one coefficient: its score, times that coefficient's row of
the inverse information. The coefficient's variance is the sum of the products psi psi' over

    each pair with itself; the two directions of a pair; and two pairs with a node in common.

The likelihood says that the first sum is the information's inverse, and that the others are zero.
Each check sets one of these sums beside its standard deviation under the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from netreg.dyads.covariance import COV_TYPES, affords_jackknife, robust_covariance
from netreg.dyads.families.base import MEAN, Family, Loss, Predictors
from netreg.dyads.families.discrete import Bernoulli, Poisson
from netreg.dyads.fit import Estimate
from netreg.dyads.likelihood import pair_loss
from netreg.dyads.pooling.by_node import NodeSums, each_direction, unordered
from netreg.dyads.pooling.listed import PairFunction
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.errors import InferenceWarning
from netreg.numerics.arrays import Array

LEVEL, MATTERS = 0.01, 1.1
"""A check warns below this p-value, if a standard error would grow by this factor."""

_COLUMNS = ("test", "statistic", "pvalue", "term", "remedy", "se", "se_ratio", "warns")
DISPERSION, RECIPROCITY, NODES = "overdispersion", "reciprocity", "node differences"
_TESTS = {
    DISPERSION: "squared scores against the information",
    RECIPROCITY: "products of the scores of a pair's two directions",
    NODES: "products of the scores of pairs that share a node",
}
_FINDINGS = {
    DISPERSION: "the responses vary more than the family allows",
    RECIPROCITY: "the two directions of a pair go together",
    NODES: "nodes differ in ways that the terms do not explain",
}
_MOST_TERMS = 8
_FEWEST_NODES, _MOST_NODES = 100, 2000
_LISTED, _TILED = 100_000, 500_000  # the pairs that the checks visit, unless that is too few nodes
_FEW_FOR_DYADIC = 500


@dataclass(frozen=True)
class _Finding:
    """For each coefficient: a statistic, its p-value, and the variance under the remedy."""

    statistic: Array
    pvalue: Array
    variance: Array


def run_checks(
    found: Estimate, pair_sum: PairSum, classes: Array, cov_type: str, errors: Array
) -> pd.DataFrame:
    """Return the table of `GraphGLMResults.checks`. `errors` are those of the free parameters."""
    rows = dict.fromkeys(_TESTS, ("", np.nan, np.nan, "", "", np.nan, np.nan, False))
    parameters = found.likelihood.parameters
    if found.search.converged and len(errors) and found.likelihood.prior is None:
        chosen = _chosen(parameters.block[parameters.free])
        names = np.array(parameters.names, object)[parameters.free[chosen]]
        to_chosen = parameters.to_free.tocsr()[chosen].toarray()
        with np.errstate(all="ignore"):
            findings, variances = _findings(found, pair_sum, classes, to_chosen @ found.covariance)
        entry = COV_TYPES[cov_type]
        allowed = {DISPERSION: entry.meat is not None, RECIPROCITY: entry.joins, NODES: entry.joins}
        for name, finding in findings.items():
            ratios = np.sqrt(
                np.maximum(finding.variance / variances[entry.joins + allowed[DISPERSION]], 0)
            )
            pvalues = np.minimum(np.nan_to_num(finding.pvalue, nan=1) * len(chosen), 1)
            fails = (pvalues < LEVEL) & (ratios > MATTERS) & (not allowed[name])
            remedy = "HC1" if name == DISPERSION else "dyadic"
            if fails.any() and name != DISPERSION and _is_small(found):
                covariance = robust_covariance(found, remedy := "jackknife")[0]
                ratios = (
                    np.sqrt(np.sum(to_chosen @ covariance * to_chosen, axis=1)) / errors[chosen]
                )
            k = (
                int(np.argmax(np.nan_to_num(ratios) * fails))
                if fails.any()
                else int(pvalues.argmin())
            )
            test = (
                _TESTS[name],
                finding.statistic[k],
                pvalues[k],
                names[k],
                f'cov_type="{remedy}"',
            )
            rows[name] = (*test, ratios[k] * errors[chosen[k]], ratios[k], bool(fails.any()))
    return pd.DataFrame.from_dict(rows, "index", columns=list(_COLUMNS)).rename_axis("check")


def check_warnings(table: pd.DataFrame, family: Family) -> list[InferenceWarning]:
    """Say in one warning what failed, with the remedy that allows for all of it."""
    if not len(failed := table[table["warns"]]):
        return []
    causes = [f"{_FINDINGS[name]} (p {_shown(p)})" for name, p in failed["pvalue"].items()]
    dependent = failed.drop(index=DISPERSION, errors="ignore")
    row = (dependent if len(dependent) else failed).sort_values("se_ratio").iloc[-1]
    is_logit = type(family) is Bernoulli and family.is_linear
    term = " The term mutual models reciprocity." * (RECIPROCITY in failed.index and is_logit)
    return [
        InferenceWarning(
            f"The standard errors are too small, since {', and '.join(causes)}. With "
            f"fit({row['remedy']}), that of {row['term']} would be about {row['se_ratio']:,.1f} "
            f"times as large.{term} See checks()."
        )
    ]


def _shown(pvalue: float) -> str:
    return "< 1e-10" if pvalue < 1e-10 else f"= {pvalue:.1g}"


def _is_small(found: Estimate) -> bool:
    pair_set = found.pair_sum.pairs.design.pair_set
    return pair_set.n_nodes < _FEW_FOR_DYADIC and affords_jackknife(found.likelihood, 1e-3)


def _chosen(blocks: Array) -> Array:
    """Take all coefficients, or else the first of each term and then evenly spaced ones."""
    firsts = np.unique(blocks, return_index=True)[1]
    spaced = np.linspace(0, len(blocks) - 1, _MOST_TERMS).round().astype(int)
    return np.sort(pd.unique(np.append(firsts, spaced))[:_MOST_TERMS])


def _findings(
    found: Estimate, pair_sum: PairSum, classes: Array, influence: Array
) -> tuple[dict[str, _Finding], tuple[Array, Array, Array]]:
    """Also return the variances of the likelihood, of independent pairs, and the dyadic ones."""
    is_directed, family = pair_sum.pairs.design.directed, found.family
    nodes, stands_for = _sample(pair_sum, classes)
    remaining = found.likelihood.remaining(found.theta)
    vectors = [*remaining.vectors, *(found.likelihood.parameters.to_columns @ influence.T).T]
    derivatives = remaining.restrict(lambda y, eta: pair_loss(family, True, y, eta))
    function = _products(derivatives, len(remaining.vectors), family, is_directed)
    sums = NodeSums(unordered(pair_sum, nodes), function, vectors, classes)
    order, values = zip(*sums.in_blocks(lambda own, rows: (own, rows.value), nodes), strict=True)
    by_node = np.concatenate(values, axis=-1).reshape(-1, len(influence), len(nodes))
    total, squares, fourths, information, noise, *both = by_node
    w = stands_for[np.concatenate(order)]
    twice = (w * w + w) / 4  # a pair counts half at each end, and both ends may be in the sample
    model, pairwise = information @ w / 2, squares @ w / 2
    single = pairwise - (both[0] @ w if is_directed else 0)
    shared = (total * total - squares) @ w
    spread = 2 * np.maximum(squares * squares - fourths, 0) @ (w * w)
    df = 8 * pairwise**2 / spread
    dyadic = pairwise + shared
    pvalue = stats.chi2.sf(df * (1 + shared / (2 * pairwise)), df)
    findings = {NODES: _Finding(shared / np.sqrt(spread), pvalue, dyadic)}
    if is_directed:
        z = both[0] @ w / 2 / np.sqrt(both[1] @ twice)
        findings[RECIPROCITY] = _Finding(z, stats.norm.sf(z), np.maximum(dyadic, pairwise))
    if not isinstance(family, Bernoulli):
        z = (single - model) / np.sqrt(noise @ twice)
        findings[DISPERSION] = _Finding(z, stats.norm.sf(z), single)
    return findings, (model, single, dyadic)


def _products(
    derivatives: PairFunction, n_own: int, family: Family, is_directed: bool
) -> PairFunction:
    """Return the function whose sums over a node's pairs the checks need, by coefficient."""

    def of_one(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        loss = derivatives(y, forms[:n_own])
        c = {a: np.array([form[a] for form in forms[n_own:]]) for a in loss.first}
        psi = sum(c[a] * values for a, values in loss.first.items())
        variance = sum((2 - (a == b)) * c[a] * c[b] * v for (a, b), v in loss.second.items())
        if type(family) is Poisson:  # the variance of (y - mu)^2 is mu + 2 mu^2
            noise = variance * (c[MEAN] ** 2 + 2 * variance)
        else:
            noise = (psi * psi - variance) ** 2
        return Loss(np.array([psi, variance, noise]))

    def of_pair(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        each: Callable[..., list[Loss]] = each_direction if is_directed else lambda f, *a: [f(*a)]
        parts = [np.asarray(loss.value) for loss in each(of_one, y, forms)]
        psi, variance, noise = parts[0] + parts[1] if is_directed else parts[0]
        square, both = psi * psi, parts[0][0] * parts[-1][0]
        rows = [
            psi,
            square,
            square * square,
            variance,
            noise,
            *[both, both * both][: 2 * is_directed],
        ]
        return Loss(np.concatenate(rows))

    return of_pair


def _sample(pair_sum: PairSum, classes: Array) -> tuple[Array, Array]:
    """Choose the nodes whose pairs are visited, and say for how many nodes each stands.

    On a large network those are the nodes with the largest responses, and evenly spaced others.
    """
    pairs, n = pair_sum.pairs, len(classes)
    size = min(_MOST_NODES, _LISTED * n // (2 * pairs.n_listed))
    n_points = len(pair_sum.points.weights)
    if pair_sum.tiles is not None and (int(classes.max()) + 1) * n_points > _TILED:
        size = min(size, _TILED // n_points)
    if (size := max(size, _FEWEST_NODES)) >= n:
        return np.arange(n), np.ones(n)
    ties, sure = pairs.response, size // 4
    amounts = None if ties.values.ndim > 1 or ties.attribute is None else np.abs(ties.values)
    order = np.argsort(
        -sum(np.bincount(end, amounts, n) for end in (ties.source, ties.target)), stable=True
    )
    step = (n - sure) / (size - sure)
    stands_for = np.full(n, step)
    stands_for[order[:sure]] = 1
    rest = order[sure + ((np.arange(size - sure) + 0.5) * step).astype(int)]
    return np.append(order[:sure], rest), stands_for
