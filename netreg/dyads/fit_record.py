"""What a fitted graph GLM reports. A saved file holds it under these names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netreg.dyads.covariance import dyadic_meat, sandwich, too_few_nodes
from netreg.dyads.families.continuous import continuous_part
from netreg.dyads.fit import Estimate
from netreg.dyads.notes import describe_pooling, doubts_of, remarks_on
from netreg.dyads.pooling.plan import Plan
from netreg.dyads.saving import fingerprint
from netreg.dyads.statistics import fit_statistics
from netreg.errors import NetregWarning
from netreg.numerics.arrays import Array
from netreg.progress import stage


@dataclass(frozen=True)
class Outcome:
    """Most fields are attributes of the results.

    Attributes
    ----------
    coefficients : array, shape (slots,)
        The finite part of the predictors, offsets included.
    limits, rounds : arrays, shape (cells,)
        Those of `Limits`.
    fingerprint : array
        Terms that are evaluated again must give the same.
    asked_pool, max_pairs
        The arguments of `fit`, which a score test takes over.
    """

    params: Array
    covariance: Array
    scale: float
    converged: bool
    cov_type: str
    has_prior: bool
    llf: float
    deviance: float
    coefficients: Array
    limits: Array
    rounds: Array
    fingerprint: Array
    pool: str
    pairs_visited: int
    numerical_error: float
    pooling: list[str]
    asked_pool: str
    max_pairs: float
    notes: tuple[str, ...]


def outcome_of(
    found: Estimate,
    plan: Plan,
    error: float,
    cov_type: str,
    maxiter: int,
    of_data: tuple[NetregWarning, ...],
) -> tuple[Outcome, list[NetregWarning]]:
    """Find the standard errors and the statistics. Also return the doubts about the fit."""
    stage("standard errors")
    likelihood, law, search = found.likelihood, found.law, found.search
    doubts, covariance = doubts_of(found, maxiter), found.covariance
    if cov_type == "dyadic":
        meat = dyadic_meat(likelihood, found.route, law, found.theta)
        covariance, of_sandwich = sandwich(covariance, meat)
        doubts += of_sandwich or too_few_nodes(likelihood.layout)
    parameters, part = likelihood.parameters, continuous_part(law)
    free, to_free, params = parameters.free, parameters.to_free, parameters.fixed.copy()
    params[free] = to_free @ found.theta
    full = np.zeros((len(params),) * 2)
    full[np.ix_(free, free)] = to_free @ (to_free @ covariance).T
    llf, deviance = fit_statistics(likelihood, found.route, law, found.theta, search.value)
    outcome = Outcome(
        params=params,
        covariance=full,
        scale=part.scale if part else 1.0,
        converged=search.converged,
        cov_type=cov_type,
        has_prior=likelihood.prior is not None,
        llf=llf,
        deviance=deviance,
        coefficients=likelihood.coefficients(found.theta),
        limits=likelihood.limits.values,
        rounds=likelihood.limits.rounds,
        fingerprint=fingerprint(likelihood.layout.design, plan.pairs.response),
        pool=found.route.points.kind,
        pairs_visited=found.route.n_visited,
        numerical_error=error,
        pooling=describe_pooling(found, plan, error),
        asked_pool=plan.pool,
        max_pairs=plan.max_pairs,
        notes=(*(f"Warning: {d}" for d in (*doubts, *of_data)), *remarks_on(found, cov_type)),
    )
    return outcome, doubts
