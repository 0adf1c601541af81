"""Whether one autoregression is a special case of another, and the likelihood that it loses."""

from dataclasses import dataclass

import numpy as np

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.build import steps_of
from netreg.autoregression.estimators.base import normal_likelihood
from netreg.autoregression.estimators.qmle import plan_for
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.partialling import Projector, Regression, reduce_design
from netreg.errors import DataError, EstimationError, some
from netreg.numerics.absorption.filtered import keeps_span
from netreg.numerics.arrays import Array
from netreg.numerics.logdet.nodewise.base import Influences
from netreg.numerics.plan import Plan, make_plan
from netreg.numerics.projection import ALIASED
from netreg.numerics.weights import WeightMatrix
from netreg.results.hypothesis_tests import different_data, not_nested, positions_in

_SPANNED = 1e-6  # of its spread may be left of a column that others reproduce


@dataclass(frozen=True)
class Fit:
    """What the comparison reads of a result."""

    design: Design
    regression: Regression
    record: FitRecord

    @classmethod
    def of(cls, design: Design, regression: Regression, record: FitRecord) -> "Fit":
        """Take any lags in time as the covariates that they are to a likelihood."""
        if design.past is None:
            return cls(design, regression, record)
        conditional = design.given_the_past()
        record = record.reordered(design.order_given_the_past)
        return cls(conditional, reduce_design(conditional), record)

    @property
    def lags(self) -> Array:
        """The positions of the parameters of S, shape (p, L)."""
        count = len(self.record.params) - len(self.design.error_names)
        return np.arange(count).reshape(self.regression.n_responses, -1)[
            :, self.regression.n_covariates :
        ]


def likelihood_gain(small: Fit, large: Fit, rng: np.random.Generator) -> float:
    """Return the difference of the log-likelihoods, or refuse fits that are not nested."""
    assert small.record.llf is not None
    assert large.record.llf is not None
    order = same_rows(small.design, large.design)
    effects, lam = _Nesting(small, large, order).restricted()
    if "probes" not in (small.record.logdet, large.record.logdet) or large.design.is_incomplete:
        # Unlike that of least squares, a network model's likelihood counts the rows without lags.
        if small.design.initial is not None and small.record.method != large.record.method:
            return large.record.llf - normal_likelihood(small.record.residuals)
        return large.record.llf - small.record.llf
    # Each fit's own probes leave an error that can rival the difference. Shared ones cancel.
    gain = normal_likelihood(large.record.residuals) - normal_likelihood(small.record.residuals)
    design, record = large.design, large.record
    if design.influence is not None:
        return _nodewise_gain(large, effects, gain, rng)
    if design.lags:
        plan = plan_for(large.regression, "probes")
        gain += _change(plan, record, large.lags.ravel(), effects.ravel(), rng)
    if design.error is not None:
        plan = make_plan([design.weights[design.error]], "probes")
        gain += _change(plan, record, np.array([-1]), np.array([lam]), rng)
    return gain


def same_rows(one: Design, other: Design) -> Array:
    """Return the row of `one` for each of the other's, if they have the same responses."""
    if len({max(steps_of(own.spec, own.nodes), default=0) for own in (one, other)}) > 1 and (
        len(one.responses) != len(other.responses)
    ):
        raise DataError(
            "The fits have different observations, because one steps further back in time. Give "
            "the other one fewer of the first periods, or use the larger fit's wald_test()."
        )
    order = positions_in(one.nodes.labels, other.nodes.labels)
    if one.responses.shape != other.responses.shape or not np.allclose(
        one.responses[order],
        other.responses,
        rtol=1e-12,
        atol=1e-12 * np.nanmax(np.abs(other.responses)),
        equal_nan=True,
    ):
        names = [some(design.response_names) for design in (one, other)]
        raise different_data(f"the values of their responses, {names[0]} and {names[1]}, differ")
    if not np.array_equal(one.initial, other.initial):  # type: ignore[arg-type]
        raise different_data("their lags in time leave them different observations")
    return order


class _Nesting:
    """Finds the smaller fit among the larger model's parameters."""

    def __init__(self, small: Fit, large: Fit, order: Array) -> None:
        self._small, self._large, self._order = small, large, order
        self._probe = np.random.default_rng(0).uniform(1, 2, len(order))

    def restricted(self) -> tuple[Array, float]:
        """Return the smaller fit's rho, shape (p, L), or each node's influence; and its lambda."""
        small, large = self._small.design, self._large.design
        columns = np.column_stack([small.covariates.matrix, small.offset])[self._order]
        columns[:, -1] -= large.offset
        self._check_spanned(columns, [*small.covariates.names, "the offset"])
        for factor in small.absorbed:
            levels = np.random.default_rng(0).standard_normal(len(factor.levels))
            self._check_spanned(levels[factor.codes[self._order], None], [factor.name])
        params = self._small.record.params
        effects = np.zeros((len(small.spec.responses), len(large.lags)))
        for k, ((term, w), source) in enumerate(
            zip(small.lags.items(), small.sources, strict=True)
        ):
            effects += np.outer(params[self._small.lags[:, k]], self._shares(w, source, term))
        if small.influence or large.influence:
            return self._influences(effects), 0.0
        if small.error is None:
            return effects, 0.0
        m, (name,) = small.weights[small.error], small.error_names
        if large.error is not None and self._is_same(m, large.weights[large.error]):
            return effects, float(params[-1])
        if small.lags:
            raise not_nested(name)
        # The common factor: y = lambda M y + X beta - lambda M X beta + e is a Durbin model.
        effects[:] = params[-1] * self._shares(m, 0, name)
        if small.factors and not keeps_span(small.factors, m):
            raise not_nested(name)
        lagged = (m @ np.column_stack([small.covariates.matrix, small.offset]))[self._order]
        self._check_spanned(lagged, [name] * lagged.shape[1])
        return effects, 0.0

    def _influences(self, effects: Array) -> Array:
        small, large = self._small.design, self._large.design.influence
        if large is None:
            raise not_nested("the influence formula")
        if small.influence is None:
            if not (
                small.lags and small.error is None and large.formula.link.covers(effects[0, 0])
            ):
                raise not_nested(
                    f"{some([*small.lags, *small.error_names]) or 'no influence'} "
                    f"under its {large.formula.link} link"
                )
            return np.full(len(self._order), effects[0, 0])
        own = small.influence.columns.matrix[self._order]
        basis = np.linalg.qr(large.columns.matrix).Q
        if small.influence.formula.link != large.formula.link:
            raise not_nested(f"the {small.influence.formula.link} link")
        _check_rest(own - basis @ (basis.T @ own), own, small.influence.columns.names)
        beta = self._small.record.params[self._small.lags[0]]
        return small.influence.expand(beta)[0][self._order]

    def _shares(self, w: WeightMatrix, source: int, term: str) -> Array:
        """Return a lag as a sum of the larger model's: one of them, or those of all its groups."""
        large, own = self._large.design, self._lagged(w)
        lags = zip(large.lags.values(), large.sources, strict=True)
        columns = np.array([(v @ self._probe) * (j == source) for v, j in lags]).reshape(
            -1, len(own)
        )
        shares = np.linalg.lstsq(columns.T, own)[0].round()
        if not np.allclose(own, shares @ columns, rtol=1e-9, atol=1e-12 * own.max()):
            raise not_nested(f"{term} in the same network")
        return shares

    def _is_same(self, w: WeightMatrix, other: WeightMatrix) -> bool:
        return np.allclose(self._lagged(w), other @ self._probe, rtol=1e-9, atol=0)

    def _lagged(self, w: WeightMatrix) -> Array:
        """Apply a matrix of the smaller model to the probe, in the order of the larger."""
        own = np.empty_like(self._probe)
        own[self._order] = self._probe
        return (w @ own)[self._order]

    def _check_spanned(self, columns: Array, names: list[str]) -> None:
        covariates = self._large.regression.covariates
        if self._large.design.is_incomplete:  # its basis is orthonormal on the observed rows
            covariates = Projector(np.linalg.qr(covariates.basis).Q)
        _check_rest(covariates.residualise(columns), columns, names)


def _check_rest(rest: Array, columns: Array, names: list[str] | tuple[str, ...]) -> None:
    spread, size = (np.linalg.norm(c, axis=0) for c in (columns - columns.mean(axis=0), columns))
    outside = np.linalg.norm(rest, axis=0) > _SPANNED * spread + ALIASED * size
    if outside.any():
        raise not_nested(some(dict.fromkeys(np.array(names, object)[outside])))


def _change(
    plan: Plan, record: FitRecord, own: Array, other: Array, rng: np.random.Generator
) -> float:
    """Return the log-determinant at the fit's own parameters, less that at the other values."""
    rho, covariance = record.params[own], record.covariance[np.ix_(own, own)]
    # Wide standard errors make the series long enough for its value, and not only for rho.
    determinant = plan.log_determinant(np.sqrt(np.diag(covariance)) + np.abs(rho) / 10, rng)
    while determinant.evaluate(rho) is not None and determinant.refine(rho, covariance):
        pass
    here = determinant.evaluate(rho)
    there = determinant.evaluate(other) if other.any() else here
    if here is None or there is None:
        raise _beyond_probes()
    return here.value - there.value * bool(other.any())


def _nodewise_gain(large: Fit, other: Array, gain: float, rng: np.random.Generator) -> float:
    """Add the change of the log-determinant, whose noise is that of its slope along the way."""
    assert large.design.influence is not None
    own, n = large.design.influence.expand(large.record.params[large.lags[0]])[0], len(other)
    determinant = make_plan(large.regression.weights, "probes").nodewise_determinant(rng)
    while True:
        here, there = (
            determinant.evaluate(Influences(end, np.ones(n), np.zeros(n), (own - other)[:, None]))
            for end in (own, other)
        )
        if here is None or there is None or here.noise is None:
            raise _beyond_probes()
        whole = gain + here.value - there.value
        if not determinant.refine(np.sqrt(here.noise.gradient_covariance.item() / max(whole, 1))):
            return whole


def _beyond_probes() -> EstimationError:
    return EstimationError(
        'One of the estimates is outside the range that probes cover. Fit both with logdet="lu".'
    )
