"""Tests of the independence and the variance that the standard errors assume.

Let psi_uv be the pair's influence on one coefficient: its score, times that coefficient's row of
the inverse information. The coefficient's variance is the sum of the products psi psi' over

    each pair with itself; the two directions of a pair; and two pairs with a node in common.

The likelihood says that the first sum is the information's inverse, and that the others are zero.
Each check sets one of these sums beside its standard deviation under the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from netreg.dyads.covariance import COV_TYPES, Covariance, affords_jackknife, robust_covariance
from netreg.dyads.design.edge_columns import ColumnCovariate
from netreg.dyads.families.base import MEAN, MUTUAL, Family, Loss, Predictors
from netreg.dyads.families.discrete import Bernoulli, Poisson
from netreg.dyads.fit import Estimate
from netreg.dyads.likelihood import pair_loss
from netreg.dyads.pooling.by_node import NodeSums, each_direction, unordered
from netreg.dyads.pooling.listed import PairFunction
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.errors import InferenceWarning
from netreg.numerics.arrays import Array

LEVEL, MATTERS = 0.02, 1.1
"""A check warns below this p-value, if a standard error would grow by this factor."""

DISPERSION, RECIPROCITY, NODES = "overdispersion", "reciprocity", "node differences"
LEVERAGE = "leverage"
_COLUMNS = ("test", "statistic", "pvalue", "term", "remedy", "se", "se_ratio", "warns")
_TESTS = {
    DISPERSION: "squared scores against the information",
    RECIPROCITY: "products of the scores of a pair's two directions",
    NODES: "products of the scores of pairs that share a node",
    LEVERAGE: "scores corrected for their leverage on the effects",
}
_CAUSES = {
    DISPERSION: "the responses vary more than the family allows",
    RECIPROCITY: "the two directions of a pair go together",
    NODES: "nodes differ in ways that the terms do not explain",
    LEVERAGE: "a few large pairs carry the absorbed effects",
}
_BESIDE_EFFECTS = {NODES: "the errors of pairs that share a node go together"}
_MOST_TERMS = 8
_FEWEST_NODES, _MOST_NODES = 100, 2000
_LISTED, _TILED = 100_000, 250_000  # the pairs that the checks visit, unless that is too few nodes
_FEW_FOR_DYADIC = 500


@dataclass(frozen=True)
class _Finding:
    """For each coefficient: a statistic, its p-value, and the growth of its variance.

    Attributes
    ----------
    remedy : str
        The `cov_type` that allows for the fault.
    """

    statistic: Array
    pvalue: Array
    growth: Array
    remedy: str


@dataclass(frozen=True)
class _Totals:
    """Sums over each node's unordered pairs, shape (coefficients + 1, nodes).

    The last row is for the plain residuals, which stand in the place of psi.

    Attributes
    ----------
    noise
        The variance of the squared psi.
    crossed, crossed_squares
        Of the product of the two directions' psi.
    stands_for : array, shape (nodes,)
    """

    psi: Array
    squares: Array
    fourths: Array
    information: Array
    noise: Array
    crossed: Array
    crossed_squares: Array
    stands_for: Array

    def over_pairs(self, values: Array) -> Array:
        """Estimate a sum over all pairs, each of which counts half at either end."""
        return values @ self.stands_for / 2

    def z(self, values: Array, variances: Array) -> Array:
        """Standardise such a sum. Both ends of a pair may be among the nodes."""
        w = self.stands_for
        return self.over_pairs(values) / np.sqrt(variances @ (w * w + w) / 4)


def run_checks(
    found: Estimate,
    pair_sum: PairSum,
    classes: Array,
    cov_type: str,
    errors: Array,
    leverage: Array | None,
) -> pd.DataFrame:
    """Return the table of `GraphGLMResults.checks`.

    `errors` are those of the free parameters, and `leverage` is `Absorption.leverage`.
    """
    rows: dict[str, Any] = dict.fromkeys(
        _TESTS, ("", np.nan, np.nan, "", "", np.nan, np.nan, False)
    )
    parameters, entry = found.likelihood.parameters, COV_TYPES[cov_type]
    if not found.search.converged or not len(errors) or found.likelihood.prior is not None:
        return _table(rows)
    chosen = _chosen(parameters.block[parameters.free])
    names, errors = np.array(parameters.names, object)[parameters.free[chosen]], errors[chosen]
    to_chosen = parameters.to_free.tocsr()[chosen].toarray()
    influence = to_chosen @ found.covariance
    with np.errstate(all="ignore"):
        totals = _totals(found, pair_sum, classes, influence)
        findings = _findings(totals, found.family, pair_sum.pairs.design.directed, entry)
    if leverage is not None and entry.meat is not None and not entry.joins:
        growth = np.sum(influence @ leverage * influence, axis=1) / errors**2
        findings[LEVERAGE] = _Finding(growth * np.nan, growth * np.nan, growth, "jackknife")

    @cache
    def by_jackknife() -> Array:
        covariance = robust_covariance(found, "jackknife")[0]
        return np.sqrt(np.sum(to_chosen @ covariance * to_chosen, axis=1)) / errors

    for name, finding in findings.items():
        ratios, remedy = np.sqrt(np.fmax(finding.growth, 0)), finding.remedy
        fails = ((finding.pvalue < LEVEL) | (name == LEVERAGE)) & (ratios > MATTERS)
        if fails.any() and name != DISPERSION and _is_small(found):
            ratios, remedy = by_jackknife(), "jackknife"
            fails &= ratios > MATTERS
        is_ranked = fails.any() or name == LEVERAGE
        k = int(np.argmax(ratios * (1 + 1e9 * fails) if is_ranked else -finding.pvalue))
        test = (_TESTS[name], finding.statistic[k], finding.pvalue[k], names[k])
        rows[name] = (*test, f'cov_type="{remedy}"', ratios[k] * errors[k], ratios[k], fails.any())
    return _table(rows)


def check_warnings(table: pd.DataFrame, found: Estimate) -> list[InferenceWarning]:
    """Say in one warning what failed, with the remedy that allows for all of it."""
    rows = zip(table.index, table.to_numpy().tolist(), strict=True)
    checks = {name: dict(zip(_COLUMNS, row, strict=True)) for name, row in rows}
    if not (failed := {name: row for name, row in checks.items() if row["warns"]}):
        return []
    texts = _CAUSES | (_BESIDE_EFFECTS if found.likelihood.n_absorbed else {})
    causes = [texts[name] + _shown(row["pvalue"]) for name, row in failed.items()]
    row = failed[max(failed, key=lambda name: (name != DISPERSION, failed[name]["se_ratio"]))]
    term = " The term mutual models reciprocity." * (RECIPROCITY in failed and _takes_mutual(found))
    return [
        InferenceWarning(
            f"The standard errors are too small, since {', and '.join(causes)}. With "
            f"fit({row['remedy']}), that of {row['term']} would be about {row['se_ratio']:,.1f} "
            f"times as large.{term} See checks()."
        )
    ]


def _takes_mutual(found: Estimate) -> bool:
    """It needs the logit link, and any column of the edge table for both directions of a pair."""
    design = found.likelihood.layout.design
    reads_columns = any(isinstance(kernel.function, ColumnCovariate) for kernel in design.kernels)
    lacks_some = reads_columns and len(design.pair_set.one_way()[0]) > 0
    return type(found.family) is Bernoulli and found.family.is_linear and not lacks_some


def _table(rows: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="check"), list(_COLUMNS))


def _shown(pvalue: float) -> str:
    if np.isnan(pvalue):
        return ""
    return " (p < 1e-10)" if pvalue < 1e-10 else f" (p = {pvalue:.1g})"


def _is_small(found: Estimate) -> bool:
    pair_set = found.pair_sum.pairs.design.pair_set
    return pair_set.n_nodes < _FEW_FOR_DYADIC and affords_jackknife(found.likelihood, 1e-3)


def _chosen(blocks: Array) -> Array:
    """Take all coefficients, or else the first of each term and then evenly spaced ones."""
    firsts = np.unique(blocks, return_index=True)[1]
    spaced = np.linspace(0, len(blocks) - 1, _MOST_TERMS).round().astype(int)
    return np.sort(pd.unique(np.append(firsts, spaced))[:_MOST_TERMS])


def _findings(
    totals: _Totals, family: Family, is_directed: bool, entry: Covariance
) -> dict[str, _Finding]:
    """Each p-value is multiplied by the number of tests behind its check."""
    n_terms, single = len(totals.psi) - 1, totals.squares - 2 * totals.crossed
    independent, pairwise = totals.over_pairs(single), totals.over_pairs(totals.squares)
    dyadic = pairwise + (totals.psi**2 - totals.squares) @ totals.stands_for
    allowed = independent if entry.meat else totals.over_pairs(totals.information)
    allowed = dyadic if entry.joins else allowed

    def finding(z: Array, pvalue: Array, variance: Array, remedy: str) -> _Finding:
        growth = np.ones(n_terms) if entry.joins else (variance / allowed)[:-1]
        return _Finding(z[:-1], np.fmin(pvalue[:-1] * n_terms, 1), growth, remedy)

    found = {}
    if not isinstance(family, Bernoulli):
        z = totals.z(single - totals.information, totals.noise)
        found[DISPERSION] = finding(z, stats.norm.sf(z), independent, "HC1")
    if is_directed:
        z = totals.z(totals.crossed, totals.crossed_squares)
        found[RECIPROCITY] = finding(z, stats.norm.sf(z), np.maximum(dyadic, pairwise), "dyadic")
    z, pvalue = _shared(totals, 1.0, np.maximum(totals.squares**2 - totals.fourths, 0))
    # The degrees tell more, where the family gives their variances.
    if DISPERSION not in found or found[DISPERSION].pvalue.min() >= LEVEL:
        variances = totals.information * (pairwise / totals.over_pairs(totals.information))[:, None]
        weights = 1 / (variances + variances.mean(axis=1, keepdims=True) / 2)
        of_degrees, least = (values[-1] for values in _shared(totals, weights, variances**2))
        z = np.where(least < pvalue * n_terms, of_degrees, z)
        pvalue = 2 * np.fmin(pvalue, least / n_terms)
    return found | {NODES: finding(z, pvalue, dyadic, "dyadic")}


def _shared(totals: _Totals, weights: Any, half_variances: Array) -> tuple[Array, Array]:
    """Test the weighted products of pairs with a node in common, by Satterthwaite's chi-squared."""
    weights = weights * totals.stands_for
    own = np.sum(weights * totals.squares, axis=1)
    excess = np.sum(weights * totals.psi**2, axis=1) - own
    variance = 2 * np.sum(weights**2 * half_variances, axis=1)
    df = 2 * own**2 / variance
    return excess / np.sqrt(variance), stats.chi2.sf(df * (1 + excess / own), df)


def _totals(found: Estimate, pair_sum: PairSum, classes: Array, influence: Array) -> _Totals:
    is_directed, family = pair_sum.pairs.design.directed, found.family
    nodes, stands_for = _sample(pair_sum, classes)
    remaining = found.likelihood.remaining(found.theta)
    vectors = [*remaining.vectors, *(found.likelihood.parameters.to_columns @ influence.T).T]
    derivatives = remaining.restrict(lambda y, eta: pair_loss(family, True, y, eta))
    function = _products(derivatives, len(remaining.vectors), family, is_directed)
    sums = NodeSums(unordered(pair_sum, nodes), function, vectors, classes)
    order, values = zip(*sums.in_blocks(lambda own, rows: (own, rows.value), nodes), strict=True)
    by_node = np.zeros((7, len(influence) + 1, len(nodes)))
    found_rows = np.concatenate(values, axis=-1).reshape(-1, *by_node.shape[1:])
    by_node[: len(found_rows)] = found_rows
    return _Totals(*by_node, stands_for=stands_for[np.concatenate(order)])  # type: ignore[misc]


def _products(
    derivatives: PairFunction, n_own: int, family: Family, is_directed: bool
) -> PairFunction:
    """Return the function whose sums are the `_Totals`, one below another."""

    def of_one(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        loss = derivatives(y, forms[:n_own])
        c = {
            a: np.array([*(form[a] for form in forms[n_own:]), np.full_like(values, a != MUTUAL)])
            for a, values in loss.first.items()
        }
        psi = sum(c[a] * values for a, values in loss.first.items())
        variance = sum((2 - (a == b)) * c[a] * c[b] * v for (a, b), v in loss.second.items())
        if type(family) is Poisson:  # the variance of (y - mu)^2 is mu + 2 mu^2
            noise = variance * (c[MEAN] ** 2 + 2 * variance)
        else:
            noise = (psi * psi - variance) ** 2
        return Loss(np.array([psi, variance, noise]))

    def of_pair(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        losses = each_direction(of_one, y, forms) if is_directed else [of_one(y, forms)]
        there, *back = (np.asarray(loss.value) for loss in losses)
        psi, variance, noise = sum(back, there)
        rows = [psi, square := psi * psi, square * square, variance, noise]
        if is_directed:
            rows += [crossed := there[0] * back[0][0], crossed * crossed]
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
