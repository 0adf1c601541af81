"""Checks that the data and the penalty together determine every coefficient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from netreg.errors import DataError, counted, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import ALIASED, Cholesky
from netreg.numerics.projection import first_dependence, triangular_factor
from netreg.smoothing.basis import Basis
from netreg.smoothing.families import Binomial, Family, Gaussian
from netreg.smoothing.predictor import Predictor, Varying

_LEAST_SUPPORT = 0.02  # the least mean square of x b, for a covariate and a coefficient with one
_NEARLY_ALIASED = 1e-4  # the share of a column's sum of squares at which the search for a rank ends


def identified(
    predictor: Predictor, basis: Basis, observed: Array | slice, unpenalised: bool
) -> Predictor:
    """Refuse aliased terms, and keep to the ranks that can be told from each other."""
    matrix = predictor.matrix[observed]
    _check_terms(predictor, matrix)
    products = matrix.T @ matrix
    if predictor.penalty.any() and not unpenalised:
        products += predictor.penalty * np.trace(products) / np.trace(predictor.penalty)
    predictor = _without_free_spikes(predictor, basis.components.max() + 1)
    lowest = predictor.columns([max(term.ranks[0], 1) for term in predictor.terms])
    factor = Cholesky.of(products[np.ix_(lowest, lowest)], ALIASED)
    owners = predictor.owners
    depth = np.arange(len(owners)) - np.array([owners.index(owner) for owner in owners], int)
    if not factor.is_complete:
        column = lowest[factor.rank]
        raise DataError(
            f"The data determine at most {counted(depth[column], 'basis coefficient')} of "
            f"{owners[column]}: the next is aliased with the other columns. Lower its k, or use "
            'penalty="coefficients" with a smoothing above zero.'
        )
    ranks = {
        term.name: _supported(term, predictor.matrix[:, block], predictor.penalty[block, block])
        for term, block in zip(predictor.terms, predictor.blocks, strict=True)
    }
    while True:  # each pass lowers a rank
        later = np.setdiff1d(predictor.columns(list(ranks.values())), lowest)
        order = np.concatenate([lowest, later[np.argsort(depth[later], kind="stable")]])
        factor = Cholesky.of(products[np.ix_(order, order)])
        shares = np.diag(factor.lower)[len(lowest) : factor.rank] ** 2
        first = len(lowest) + int(np.argmin(np.append(shares > _NEARLY_ALIASED, False)))
        if first == len(order):
            return predictor.cut(list(ranks.values()))
        term = next(term for term in predictor.terms if term.name == owners[order[first]])
        ranks[term.name] = int(term.ranks[term.ranks <= depth[order[first]]][-1])


def _supported(term: Varying, columns: Array, penalty: Array) -> int:
    """Return the highest rank at which a coefficient cannot hide where its covariate is zero.

    The predictor's penalty does not reach there. The coefficients' own, which is diagonal, does.
    """
    if len(term.ranks) == 1 or np.array_equal(penalty, np.diag(np.diag(penalty))):
        return term.width
    products = columns.T @ columns / len(columns)
    held = [
        k for k in term.ranks if k > 1 and np.linalg.eigvalsh(products[:k, :k])[0] >= _LEAST_SUPPORT
    ]
    return int(max([term.ranks[0], 1, *held]))


def check_components(
    predictor: Predictor, basis: Basis, family: Family, observed: Array | slice, labels: pd.Index
) -> None:
    """A varying intercept gives each large component a level that only its own data can find."""
    n_large = basis.components.max() + 1
    if n_large < 2 or not any(
        t.name == predictor.intercept and t.width > 1 for t in predictor.terms
    ):
        return
    places = basis.components[observed] + 1
    trials, total = (np.bincount(places, w, n_large + 1)[1:] for w in (family.trials, family.y))
    faults = {"has no response": trials == 0}
    if not isinstance(family, Gaussian):
        faults["has only zeros"] = total == 0
    if isinstance(family, Binomial):
        faults["has only successes"] = total == trials
    for fault, components in faults.items():
        if components.any():
            nodes = labels[basis.components == components.argmax()]
            raise DataError(
                f"A component of the graph {fault}, so its own intercept has no finite estimate. "
                f"It has {counted(len(nodes), 'node')}: {some(nodes)}. Remove it, or join it to "
                "the rest by an edge."
            )


def _check_terms(predictor: Predictor, matrix: Array) -> None:
    """Check the model in which no coefficient varies."""
    names = [*predictor.constants, *(term.name for term in predictor.terms)]
    if not names:
        raise DataError("The formula has no terms. Add an intercept or a covariate.")
    if len(matrix) <= len(names):
        raise DataError(
            f"The model has {counted(len(names), 'term')}, but only {counted(len(matrix), 'node')} "
            "with a response. It needs more nodes than terms."
        )
    first = matrix[:, predictor.columns([1] * len(predictor.terms))]
    if (dependence := first_dependence(triangular_factor(first))) is None:
        return
    column, others = dependence
    if not others:
        raise DataError(
            f"{names[column]} is zero, or constant, at every node with a response. Remove it."
        )
    raise DataError(
        f"{names[column]} is aliased with {', '.join(names[k] for k in others)}. Remove one of "
        "these terms; vary(x) includes the constant effect of x."
    )


def _without_free_spikes(predictor: Predictor, n_flat: int) -> Predictor:
    """The spike cannot shrink a direction without a penalty, so every rank must hold those.

    They lie among the first `n_flat` vectors, which are constant on each component.
    """
    terms = []
    for term, block in zip(predictor.terms, predictor.blocks, strict=True):
        own, least = predictor.penalty[block, block], 0
        for rank in (1, min(n_flat, term.width)):
            if np.sum(np.linalg.eigvalsh(own[:rank, :rank]) <= 1e-12 * own.max()) > least:
                least = rank
        terms.append(replace(term, ranks=term.ranks[term.ranks >= least]))
    return replace(predictor, terms=tuple(terms))
