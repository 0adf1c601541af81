"""What a fitted graph GLM reports: its estimates, statistics, warnings and notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.dyads.absorption.effects import Effects
from netreg.dyads.absorption.fit import Absorption
from netreg.dyads.absorption.notes import effect_warnings, remarks_on_effects
from netreg.dyads.checks import check_warnings, run_checks
from netreg.dyads.covariance import COV_TYPES, robust_covariance
from netreg.dyads.design.build import GraphDesign
from netreg.dyads.design.product_terms import PairDesign, take
from netreg.dyads.design.response import Response
from netreg.dyads.families.base import TIE
from netreg.dyads.families.continuous import continuous_part
from netreg.dyads.families.discrete import ZeroInflatedPoisson
from netreg.dyads.fit import Estimate, is_pseudo
from netreg.dyads.likelihood import fit_statistics
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.dyads.separation import Separation
from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning, counted, some
from netreg.numerics.arrays import Array
from netreg.progress import stage

_AMOUNTS = (
    "The responses are amounts, for which these standard errors mean nothing: they change with the "
    'unit. Use cov_type="HC1", "dyadic" or "jackknife".'
)


@dataclass(frozen=True)
class FitRecord:
    """What a fitted graph GLM reports. Most fields are attributes of the results.

    Attributes
    ----------
    names, terms
        Those of the parameters, which differ from the model's if a baseline had to move.
    coefficients : array, shape (columns,)
        The finite part of the predictors, offsets included.
    fingerprint : array
        Terms that are evaluated again must give the same.
    asked_pool, max_pairs
        The arguments of `fit`, which a score test takes over.
    checks
        None for a fit that was saved without them.
    """

    names: list[str]
    terms: Mapping[str, Sequence[int]]
    params: Array
    covariance: Array
    scale: float
    converged: bool
    cov_type: str
    has_prior: bool
    llf: float
    deviance: float
    coefficients: Array
    separation: Separation
    fingerprint: Array
    pool: str
    pairs_visited: int
    numerical_error: float
    pooling: list[str]
    asked_pool: str
    max_pairs: float
    notes: tuple[str, ...]
    checks: pd.DataFrame | None = None
    effects: Effects | None = None


@dataclass(frozen=True)
class Route:
    """How the pairs were summed.

    Attributes
    ----------
    quickest : PairSum
        One that gives the same fit, for the checks.
    classes : array, shape (n,)
        Of the nodes that no term tells apart.
    error : float
        How far a coarser quadrature put the estimate, in standard errors.
    tried_rule : bool
        Whether a quadrature was to be used.
    """

    pool: str
    max_pairs: float
    quickest: PairSum
    classes: Array
    error: float = 0.0
    tried_rule: bool = False


def record_of(
    found: Estimate,
    route: Route,
    design: GraphDesign,
    cov_type: str,
    maxiter: int,
    absorption: Absorption | None = None,
) -> tuple[FitRecord, list[NetregWarning]]:
    """Find the standard errors and the statistics. Also return the warnings about the fit."""
    stage("standard errors")
    likelihood, family, search = found.likelihood, found.family, found.search
    covariance, of_covariance = robust_covariance(found, cov_type)
    parameters, part = likelihood.parameters, continuous_part(family)
    free, to_free, params = parameters.free, parameters.to_free, parameters.fixed.copy()
    params[free] = to_free @ found.theta
    full = np.zeros((len(params),) * 2)
    full[np.ix_(free, free)] = to_free @ (to_free @ covariance).T
    errors = np.sqrt(np.diag(full))[free]
    leverage = absorption.leverage if absorption else None
    checks = run_checks(found, route.quickest, route.classes, cov_type, errors, leverage)
    warnings = [*fit_warnings(found, maxiter, absorption), *of_covariance]
    remarks = remarks_on(found, cov_type)
    if absorption is not None:
        warnings += effect_warnings(found, absorption, design.absorbed, errors)
        remarks += remarks_on_effects(absorption)
    if is_pseudo(family, design.response) and COV_TYPES[cov_type].meat is None:
        warnings.append(InferenceWarning(_AMOUNTS))
    warnings += check_warnings(checks, found)
    llf, deviance = fit_statistics(likelihood, found.pair_sum, family, found.theta, search.value)
    n_columns, n_dummies = design.layout.dummies.shape
    separation = likelihood.separation
    record = FitRecord(
        names=list(parameters.names),
        terms=parameters.terms,
        params=params,
        covariance=full,
        scale=part.scale if part else 1.0,
        converged=search.converged,
        cov_type=cov_type,
        has_prior=likelihood.prior is not None,
        llf=llf,
        deviance=deviance,
        coefficients=likelihood.coefficients(found.theta)[:n_columns],
        separation=Separation(separation.values[:n_dummies], separation.rounds[:n_dummies]),
        fingerprint=fingerprint(design.layout.design, design.response),
        pool=found.pair_sum.points.kind,
        pairs_visited=found.pair_sum.n_visited,
        numerical_error=route.error,
        pooling=describe_pooling(found, route),
        asked_pool=route.pool,
        max_pairs=route.max_pairs,
        notes=(*(f"Warning: {w}" for w in (*warnings, *design.warnings)), *remarks),
        checks=checks,
        effects=absorption.effects if absorption else None,
    )
    return record, warnings


def fit_warnings(
    found: Estimate, maxiter: int, absorption: Absorption | None
) -> list[NetregWarning]:
    """Name the parameters that have no finite estimate, and a search that did not end."""
    parameters, layout = found.likelihood.parameters, found.likelihood.layout
    names, fixed = np.array(parameters.names, object), parameters.fixed
    in_tie = np.array([block.predictor == TIE for block in layout.blocks], bool)[parameters.block]
    inflated = in_tie & isinstance(found.family, ZeroInflatedPoisson)
    rest = "The other coefficients are estimated from the remaining pairs."
    or_a_prior = ", or give a prior" * (absorption is None)  # which absorbed effects do not take
    warnings: list[NetregWarning] = []
    for marked, reason, estimate in (
        (fixed == -np.inf, "There are no ties among the pairs of", f"-inf. {rest}"),
        ((fixed == np.inf) & ~inflated, "There are only ties among the pairs of", f"+inf. {rest}"),
        (
            (fixed == np.inf) & inflated,
            "There are no more zeros than a Poisson distribution explains among the pairs of",
            "+inf, and the counts there are plain Poisson.",
        ),
    ):
        if marked.any():
            message = f"{reason} {some(names[marked], 10)}, so the estimate is {estimate}"
            warnings.append(ConvergenceWarning(message))
    if np.isnan(fixed).any():
        warnings.append(
            InferenceWarning(
                f"No pair informs {some(names[np.isnan(fixed)], 10)}, so the estimate is NaN. That "
                "happens to a level of one node, to the value of ties where there are none, and "
                "where an infinite coefficient settles all the pairs."
            )
        )
    if len(found.diverging):
        warnings.append(
            ConvergenceWarning(
                "Separation: the likelihood rises for ever along "
                f"{some(names[found.diverging], 10)}, because together they fit some pairs "
                "exactly. These estimates and their standard errors mean nothing. Remove a term or "
                f"merge levels{or_a_prior}."
            )
        )
    elif not found.search.converged and not (absorption and len(absorption.diverging)):
        steps = found.search.iterations
        advice = "Raise maxiter" if steps >= maxiter else f"Simplify the model{or_a_prior}"
        text = f"The fit did not converge in {counted(steps, 'step')}. {advice}."
        warnings.append(ConvergenceWarning(text))
    return warnings


def remarks_on(found: Estimate, cov_type: str) -> list[str]:
    """Say what the standard errors assume, and how to read the parameters."""
    likelihood, inflated = found.likelihood, isinstance(found.family, ZeroInflatedPoisson)
    remarks = [COV_TYPES[cov_type].note.format(information="observed" if inflated else "expected")]
    if likelihood.prior is not None:
        remarks = ["Estimates are the posterior mode, with its normal approximation."]
    if is_pseudo(found.family, found.pair_sum.pairs.response):
        remarks.append(
            "The responses are amounts, so this is a Poisson pseudo-likelihood: it models their "
            "mean, and no distribution."
        )
    if TIE in likelihood.layout.design.predictors:
        meaning = (
            "is possible; their signs are the opposite of a zero-inflation model's."
            if inflated
            else "exists; the others describe its value if it does."
        )
        remarks.append(f"Coefficients named tie: are for the log-odds that a tie {meaning}")
    return [*remarks, *likelihood.parameters.remarks]


def describe_pooling(found: Estimate, route: Route) -> list[str]:
    """Say how the likelihood was summed over the pairs."""
    pair_sum = found.pair_sum
    kind, n_points = pair_sum.points.kind, len(pair_sum.points.weights)
    if pair_sum.pairs.design.pair_set.is_listed:
        return ["none, since the pairs are listed"]
    if pair_sum.tiles is None:
        return ["none, since every pair is a tie"]
    if kind == "quadrature":
        return ["every pair counts, summed by Gaussian quadrature"]
    lines = ["every pair counts, summed one by one"]
    if kind == "classes":
        classes = f" over {n_points:,} classes of alike nodes" * (n_points > 1)
        lines = [f"every pair counts, summed exactly{classes}"]
    if route.tried_rule:
        lines.append("quadrature did not settle")
    elif route.pool == "quadrature":
        lines.append("quadrature does not apply")
    return lines


def fingerprint(design: PairDesign, ties: Response) -> Array:
    """Return the kernels' values on some evenly spaced ties, shape (kernels, m)."""
    chosen = slice(None, None, 1 + len(ties.source) // 200)
    left, right = (take(design.variables, end[chosen]) for end in (ties.source, ties.target))
    return np.array([kernel(left, right) for kernel in design.kernels], np.float64)
