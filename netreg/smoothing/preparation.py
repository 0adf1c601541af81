"""From a design to a checked likelihood: the basis, the possible ranks, and the smoothing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netreg.errors import DataError, DataWarning, EstimationError, NetregWarning, counted, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import ALIASED, Cholesky
from netreg.numerics.projection import first_dependence, triangular_factor
from netreg.numerics.threads import blas_aside
from netreg.progress import task
from netreg.smoothing.basis import Basis, make_basis
from netreg.smoothing.design import Terms, VaryingDesign
from netreg.smoothing.families import Binomial, Family, FamilySpec, Gaussian
from netreg.smoothing.hot_zones import fit_zones
from netreg.smoothing.mode import Mode, PenalisedLikelihood, fit_plain
from netreg.smoothing.predictor import Predictor, Varying, make_predictor
from netreg.smoothing.ranks.rank_prior import RankOptions, rank_prior
from netreg.smoothing.ranks.selection import Selector

_NODES_A_COLUMN = 4  # at least, among the ranks that are searched
_MAX_CELLS = 1e9
_LEAST_SUPPORT = 0.02  # the least mean square of x b, for a covariate and a coefficient with one
_NEARLY_ALIASED = 1e-4  # the share of a column's sum of squares at which the search for a rank ends


@dataclass(frozen=True)
class Settings:
    """The arguments of `netreg.node_glm` beside its formulas and data."""

    family_spec: FamilySpec
    smoothing: Any
    hot_smoothing: Any
    penalty: str
    max_rank: int
    selection: RankOptions


@dataclass(frozen=True)
class Setup:
    """A likelihood, its basis, and what the summary says about them."""

    likelihood: PenalisedLikelihood
    basis: Basis
    remarks: tuple[str, ...]
    warnings: tuple[NetregWarning, ...]

    def find_mode(self, maxiter: int, progress: bool = True) -> Mode:
        """Choose what is left to choose, and find the posterior's mode."""
        try:
            with task("Node GLM", 1, progress), blas_aside(True), np.errstate(over="ignore"):
                fit = fit_plain if self.likelihood.zone is None else fit_zones
                return fit(self.likelihood, maxiter)
        except np.linalg.LinAlgError as error:
            raise EstimationError(
                "These data say too little about the coefficients. Lower max_rank or the ranks, "
                "or fix a higher smoothing."
            ) from error


@blas_aside(True)
def set_up(design: VaryingDesign, settings: Settings) -> Setup:
    """Find the eigenvectors, and build and check the predictors."""
    labels, rows, spec = design.nodes.labels, design.observed, settings.family_spec
    family = spec.checked(design.responses[rows], labels[rows], design.response_name)
    parts = [terms for terms in (design.mean, design.zone) if terms is not None]
    varying = [term for terms in parts for term in terms.varying]
    fixed = [term.rank for term in varying if term.rank is not None]
    n_free = max(sum(term.rank is None for term in terms.varying) for terms in parts)
    most = min(settings.max_rank, len(family.y) // (_NODES_A_COLUMN * n_free)) if n_free else 1
    most = max(most, 1)
    _check_size(len(labels), sum(term.rank or most for term in varying))
    (network,) = design.nodes.networks.values()
    adjacency = network._ties.adjacency
    basis = make_basis(adjacency.maximum(adjacency.T).tocsr(), fixed, most)

    selectors, lost_ranks, offset = [], [], design.offset[rows]
    for terms, smoothing in zip(parts, (settings.smoothing, settings.hot_smoothing), strict=False):
        ranks = [_ranks(term.rank, basis, most, settings.selection) for term in terms.varying]
        if ranks and not terms.constants.names and all(allowed[0] == 0 for allowed in ranks):
            ranks[0] = ranks[0][1:]  # a predictor keeps at least one column
        predictor = make_predictor(terms, ranks, basis, settings.penalty)
        if terms is design.mean:
            check_components(predictor, basis, family, rows, labels)
            predictor = replace(predictor, shift=_level(family, offset) if terms.intercept else 0.0)
        predictor, fixed_smoothing = _with_smoothing(predictor, smoothing, settings.penalty)
        if fixed_smoothing == 0 and any(len(allowed) > 1 for allowed in ranks):
            raise EstimationError(
                "A smoothing of zero leaves no prior by which to choose a rank. Fix every rank, as "
                "in vary(x, k=8), or smooth."
            )
        widths = predictor.highest
        predictor = identified(predictor, basis, rows, fixed_smoothing == 0)
        lost_ranks += _rank_warnings(predictor, widths)
        priors = tuple(_prior(term.ranks, basis, settings.selection) for term in predictor.terms)
        selectors.append(Selector(predictor, fixed_smoothing, priors, settings.selection))
    shifted = offset + selectors[0].predictor.shift
    likelihood = PenalisedLikelihood(family, spec.estimates_dispersion, rows, shifted, *selectors)
    remarks, warnings = _about_the_basis(parts, basis, most)
    if network.directed and varying:
        remarks.insert(
            0,
            "The network is directed, and was symmetrised: a pair has its larger weight.",
        )
    return Setup(likelihood, basis, tuple(remarks), (*lost_ranks, *warnings))


def _rank_warnings(predictor: Predictor, widths: tuple[int, ...]) -> list[DataWarning]:
    """Name the terms that have lost most of their possible ranks."""
    return [
        DataWarning(
            f"The rank of {term.name} can be {term.width} at most, not {width}. A covariate that "
            "is zero over a region, smooth itself, or far from zero leaves higher ranks "
            'undetermined. Centre it, or use penalty="coefficients".'
        )
        for term, width in zip(predictor.terms, widths, strict=True)
        if 4 * term.width <= width
    ]


def _check_size(n: int, columns: int) -> None:
    if n * columns > _MAX_CELLS:
        raise DataError(
            f"The ranks add up to {columns:,}, which for {n:,} nodes is a design of "
            f"{8e-9 * n * columns:.0f} GB. Lower the ranks, or max_rank."
        )


def _ranks(given: int | None, basis: Basis, most: int, options: RankOptions) -> Array:
    if given is not None:
        return np.array([basis.rank_for(given)])
    ranks = basis.cuts[basis.cuts <= most]
    return ranks if options.included == 1 else np.append(0, ranks)


def _prior(ranks: Array, basis: Basis, options: RankOptions) -> Array:
    return np.ones(1) if len(ranks) == 1 else rank_prior(options, basis.values, ranks)


def _level(family: Family, offset: Array) -> float:
    """Return about the intercept of a model without other terms."""
    if isinstance(family, Gaussian):
        return float(np.mean(family.y - offset))
    return float(family.link(np.array(family.y.sum() / family.trials.sum())) - offset.mean())


def _with_smoothing(
    predictor: Predictor, given: Any, penalty: str
) -> tuple[Predictor, float | None]:
    """Return the fixed smoothing, or None. A coefficient's own is put into its penalty."""
    if isinstance(given, str) and given == "auto":
        return predictor, None
    names = [term.name for term in predictor.terms]
    by_term = penalty == "coefficients" and isinstance(given, Mapping | pd.Series)
    values = [given.get(name) for name in names] if by_term else [given]
    if not all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in values):
        raise EstimationError(
            f'The smoothing must be "auto" or a number, zero or more, not {given!r}. With '
            f'penalty="coefficients" it may be a dict with a number for each of {some(names, 9)}.'
        )
    if penalty == "predictor" or not any(values):
        return predictor, float(values[0]) if values else 0.0
    scaled = predictor.penalty.copy()
    each = np.broadcast_to(values, len(names))
    for term, block, value in zip(predictor.terms, predictor.blocks, each, strict=True):
        scaled[block, block] *= value / term.size**2
    return replace(predictor, penalty=scaled), 1.0


def _about_the_basis(
    parts: list[Terms], basis: Basis, most: int
) -> tuple[list[str], list[NetregWarning]]:
    remarks: list[str] = []
    warnings: list[NetregWarning] = []
    varying = [term for terms in parts for term in terms.varying]
    n_large, n_small = basis.components.max() + 1, int(np.sum(basis.components < 0))
    if varying and n_large > 1:
        remarks.append(
            f"The graph has {n_large:,} large components. The differences between them count "
            "towards a rank."
        )
    if varying and n_small:
        remarks.append(
            f"Isolates and small components ({counted(n_small, 'node')}) take each varying "
            "coefficient's mean."
        )
    for term in varying:
        wanted = term.rank or most
        used = basis.cuts[basis.cuts <= most][-1] if term.rank is None else basis.rank_for(wanted)
        fact = f"The rank of {term.name} is {used}, not {'up to ' * (term.rank is None)}{wanted}"
        if used > wanted:
            remarks.append(f"{fact}, so as not to split a repeated eigenvalue.")
        elif used < wanted and (term.rank is not None or used == 1):
            warnings.append(
                DataWarning(
                    f"{fact}, because the graph has no more eigenvectors, or the next eigenvalue "
                    "is repeated too often. A graph of many components or of great symmetry has no "
                    "smooth directions to rank."
                )
            )
    return remarks, warnings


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
    """Keep to the ranks that hold every unpenalised direction, which the spike cannot shrink.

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
