"""The assumptions that are checked, each with its test and its remedy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from netreg.autoregression.checks.remedies import Remedies
from netreg.autoregression.checks.sensitivity import Change, Sensitivity, Test
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators import table
from netreg.autoregression.estimators.base import Options
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.partialling import Regression
from netreg.errors import counted
from netreg.network.panel import Clock
from netreg.network.statistics import indegree, outdegree
from netreg.numerics.absorption.factors import is_nested
from netreg.numerics.arrays import Array, Seed, generator
from netreg.stack import caller_scope

_LEVEL = 0.01  # of each assumption's test; those of equal variances share it
_BIAS = 0.6  # in standard errors, from which that of many columns counts as a failure
_HIDDEN = 0.5  # the share of further columns that the lags explain
_FEW = 5  # columns, or levels of a factor
_SMALL_LEVEL = 50  # nodes
_AGAINST = {"fitted value": "the fitted values", "covariates": "the covariates", "degree": "degree"}
_EQUAL_VARIANCES = ("nonrobust", "qmle", "observed")


@dataclass(frozen=True)
class Check:
    """One row of the table.

    Attributes
    ----------
    failed : bool
        Whether the fit makes the assumption, and the test rejects it.
    change : callable
        Returns what the remedy would change, or None if there is none or that is not known.
    terms : array
        The parameters whose change counts.
    of_errors : bool
        Whether the new standard errors count too, or the estimates' shifts alone.
    finding, condition, advice : str
        The warning's first sentence, the words that lead to its figures, and its last sentence.
        The hubs and the absorbed effects have warnings of their own.
    """

    name: str
    title: str
    test: Test = field(default_factory=Test)
    failed: bool = False
    change: Callable[[], Change | None] = lambda: None
    terms: Array = field(default_factory=lambda: np.zeros(0, int))
    of_errors: bool = False
    remedy: str = ""
    finding: str = ""
    condition: str = ""
    advice: str = ""


class Assumptions:
    """The checks of one fit. Their tests run at once, and their remedies on demand."""

    def __init__(
        self, design: Design, regression: Regression, record: FitRecord, seed: Seed, thorough: bool
    ) -> None:
        self._design, self.record, self._seed = design, record, seed
        self.near, self.names = Sensitivity(design, regression, record), design.parameter_names
        self._namespace = replace(design.names, scope=caller_scope())
        self._remedies = Remedies(design, regression, record, seed, thorough)
        columns = self._many_columns()
        others = (self._following_nobody(), self._degree(), self._hubs())
        self.checks = [*self._variances(columns.failed), columns, *others]
        self.checks += [self._serial()] if design.nodes.panel else []

    def _variances(self, biased: bool) -> list[Check]:
        """The residuals of a `biased` fit say little, and its remedy will be checked in turn."""
        design, method = self._design, self.record.method
        # Among a few nodes with an effect of their own, skewness would pass for unequal variances.
        crowded = self._columns_of(max(_FEW, len(self.record.residuals) / _SMALL_LEVEL))
        tests = self.near.variance_tests([column for _, column in self._degrees], crowded)
        against = dict(_AGAINST)
        if (panel := design.nodes.panel) is not None:
            for name, labels in {"node": panel.node, "period": panel.period}.items():
                tests.append(self.near.variance_between(labels[design.observed]))
                against[name] = f"the {name}"
        checks = [
            Check(f"variance by {name}", "Koenker", test)
            for name, test in zip(against, tests, strict=True)
        ]
        if self.record.cov_type not in _EQUAL_VARIANCES:
            return checks
        failed = [test.pvalue < _LEVEL / len(tests) and not biased for test in tests]
        options, remedy = None, "a robust fit of the whole network"
        advice = "That needs the whole network. On a crawl, try the response on a log scale."
        if design.is_incomplete:
            remedy = "a robust fit of complete data"
            advice = "That needs every outcome. Without them, try the response on a log scale."
        elif not design.crawled:
            call = (method, "HC2") if method in ("ols", "2sls") else ("adjusted", "robust")
            options, remedy = Options(*call), table.change_to(design, self.record.options, *call)
            advice = f"Use {remedy}."
        step = self.near.under_unequal_variances
        change = cache(partial(self._remedies.change, any(failed), step, options))
        return [
            replace(
                check,
                failed=fails,
                change=change,
                terms=self._main_terms,
                of_errors=True,
                remedy=remedy,
                finding=f"This fit assumes equal variances, but they change with {cause}",
                condition="in a robust fit",
                advice=advice,
            )
            for check, fails, cause in zip(checks, failed, against.values(), strict=True)
        ]

    def _serial(self) -> Check:
        design, record, panel = self._design, self.record, self._design.nodes.panel
        assert panel is not None
        check = Check("serial correlation", "consecutive residuals")
        if panel.clock is None:  # words do not say which period is next, so their order serves
            panel = replace(
                panel, periods=pd.RangeIndex(len(panel.periods)), clock=Clock("units", 1)
            )
        own = panel.take(np.arange(len(panel.node))[design.observed])
        check = replace(check, test=self.near.serial_test(own.earlier(1, own), own.node))
        failed = check.test.pvalue < _LEVEL
        if design.backward.any():  # the first outcomes are taken as given, also under clusters
            deeper = max(lag.steps for lag in design.response_lags.values()) + 1
            remedy = f"lag({design.spec.responses[0]}, {deeper})"
            return replace(
                check,
                failed=failed,
                remedy=remedy,
                finding="Each node's errors are correlated over time. That biases the lags in "
                "time, and clusters do not mend it",
                condition="with further lags",
                advice=f"Add {remedy}, and the lags of the covariates.",
            )
        if record.groups is not None and any(is_nested(panel.node, g) for g in record.groups):
            return check
        options, name = None, str(panel.ids.name)
        remedy, advice = "clusters by node", "That needs one response, and every outcome."
        if not design.is_incomplete and len(design.spec.responses) == 1:
            method = record.method if record.method in ("ols", "2sls") else "adjusted"
            options = Options(method, "cluster", groups=name)
            changes = table.change_to(design, record.options, method, "cluster")
            remedy = " and ".join(filter(None, [changes, f'groups="{name}"']))
            advice = f"Use {remedy}."
        step = partial(self.near.under_clusters, own.node)
        return replace(
            check,
            failed=failed,
            change=cache(partial(self._remedies.change, failed, step, options)),
            terms=self._main_terms,
            of_errors=True,
            remedy=remedy,
            finding="Each node's errors are correlated over time, which this fit does not allow",
            condition="with clusters by node",
            advice=advice,
        )

    def _many_columns(self) -> Check:
        design, near, k = self._design, self.near, len(self._design.covariates.names)
        k += design.factors.rank if design.factors else 0
        singled = design.factors.n_singled if design.factors else 0  # which are no observations
        share = (k - singled) / (len(self.record.residuals) - singled)
        check = Check("many columns", "columns per node", Test(share))
        if self.record.method in ("adjusted", "2sls", "ols") or design.crawled or not k:
            return check
        step = cache(lambda: near.without_bias(generator(self._seed, "checks")))
        failed = k > _FEW and (design.is_incomplete or near.largest_bias > _BIAS / 2)
        failed = failed and any(np.abs(near.moves(step())[0][near.effects]) > _BIAS)
        remedy, options = "fewer columns", None
        if not design.is_incomplete:
            call = ("adjusted", "nonrobust" if len(design.spec.responses) == 1 else "robust")
            remedy = table.change_to(design, self.record.options, *call)
            # Otherwise a refit would mostly show how the two estimators differ by chance.
            options = Options(*call) if failed else None
        return replace(
            check,
            failed=failed,
            change=cache(partial(self._remedies.change, failed, step, options)),
            terms=near.effects,
            remedy=remedy,
            finding=""
            if design.factors
            else f"Fitting {counted(k, 'column')} of covariates biases the network effect",
            condition="without that bias",
            advice=f"Use {remedy}.",
        )

    def _following_nobody(self) -> Check:
        design, columns, count = self._design, [], 0
        for name in design.nodes.networks:
            alone = design.nodes.statistic(name, outdegree) == 0
            if design.crawled:  # its nodes also follow some that have no row
                lags = [name == lagged_in for lagged_in in design.lagged_in.values()]
                alone &= ~design.crawled.lagged[:, lags].any(axis=1) & any(lags)
            if found := int(alone[design.observed][design.reported].sum()):
                columns.append((f"I({self._statistic(name, 'outdegree')} == 0)", alone))
                count = max(count, found)
        finding = (
            f"{counted(count, 'node')} follow{'s' * (count == 1)} nobody. A lag of zero there "
            "differs from the other nodes' lags, and that passes for a network effect"
        )
        return self._added("nodes that follow nobody", columns, finding, True)

    def _degree(self) -> Check:
        """Without an intercept, the degrees would stand in for one, so that is tried first."""
        name, design = "residuals by degree", self._design
        if "Intercept" not in design.covariates.names and not design.absorbed:
            finding = "The model has no intercept, and its residuals do not have the mean zero"
            check = self._added(name, [("1", np.ones(len(design.responses)))], finding, True)
            if check.failed:
                return replace(check, condition="with one", advice="Remove the -1 or the 0.")
        finding = "The residuals depend on degree, which can pass for a network effect"
        return self._added(name, self._degrees, finding, not design.crawled)

    def _added(
        self, name: str, offered: list[tuple[str, Array]], finding: str, whole: bool
    ) -> Check:
        """Check for terms that the formula leaves out. They are `whole` if known for every row."""
        design, near, remedies = self._design, self.near, self._remedies
        check = Check(name, "the remedy's terms")
        if not offered or not (added := near.added([column for _, column in offered])).kept:
            return check
        columns, terms = dict(offered[k] for k in added.kept), near.effects
        if not len(terms):
            terms = np.array([c.column for c in design.lagged_columns.found if c.networks], int)
        # The score test is the likelihood's. For least squares, its own fit must confirm it. A fit
        # also decides where the columns are so like a lag that other residuals hide their effect.
        may_fit = remedies.cheap and whole and self.record.llf is None
        noisy = not (remedies.steps_hold or may_fit)
        test = near.test_of(added, 1.0 if remedies.cheap else _LEVEL, noisy)
        overlap = near.overlap(added) if may_fit else 0.0
        options, step = self.record.options if whole else None, partial(near.with_columns, added)
        change = cache(partial(remedies.change, test.pvalue < _LEVEL, step, options, columns))
        confirm = may_fit and not remedies.steps_hold and test.pvalue < _LEVEL
        if (overlap > _HIDDEN or confirm) and (found := change()) and found.fitted:
            if overlap > _HIDDEN:  # a robust variance lacks the part from a single node's own error
                test = Test.strongest(
                    [found.test.statistic * overlap], int(np.nan_to_num(found.test.df))
                )
            elif found.test.pvalue > test.pvalue:
                test = found.test
        check = replace(check, test=test, remedy=" + ".join(columns))
        if not len(terms):
            return check
        return replace(
            check,
            failed=test.pvalue < _LEVEL,
            change=change,
            terms=terms,
            finding=finding,
            condition=f"with {check.remedy}",
            advice=f"Add that to the formula{', as a column of the data' * bool(design.crawled)}.",
        )

    def _hubs(self) -> Check:
        record, check = self.record, Check("hubs", "their share of the information")
        if (information := record.information) is None:
            return check
        check = replace(check, test=Test(max(float(information.shares.max()), 0.0)))
        if record.cov_type == "observed":
            return check
        errors, effects = self.near.errors.copy(), self.near.effects
        errors[effects] *= information.ratios
        return replace(
            check,
            failed=bool(information.inflated.any()),
            change=lambda: Change(record.params, errors, True),
            terms=effects[[information.shares.argmax()]],
            remedy='cov_type="observed"',
        )

    def _columns_of(self, many: float) -> list[int]:
        """Return the columns of the terms that have more than so many."""
        terms = self._design.covariates.terms.values()
        return [column for columns in terms if len(columns) > many for column in columns]

    @property
    def _main_terms(self) -> Array:
        """All parameters but the intercept and the many levels of a factor, if any are left."""
        design, width = self._design, len(self._design.regressor_names)
        lesser = [*self._columns_of(_FEW), *design.covariates.terms.get("Intercept", ())]
        positions = np.arange(len(self.names))
        main = ~np.isin(positions % max(width, 1), lesser) | np.isin(positions, self.near.effects)
        return positions[main] if main.any() else positions

    @cached_property
    def _degrees(self) -> list[tuple[str, Array]]:
        """The logarithms of the degrees, by their terms. A crawl knows the followers alone."""
        design, found = self._design, []
        nodes = design.nodes if design.nodes.networks else design.names.nodes
        for name, network in nodes.networks.items():
            counts = {"indegree": indegree} if network.directed or design.crawled else {}
            if not design.crawled:
                counts["outdegree" if network.directed else "degree"] = outdegree
            for statistic, count in counts.items():
                values = nodes.statistic(name, count)
                function = np.log if values.all() else np.log1p
                term = f"{function.__name__}({self._statistic(name, statistic)})"
                with np.errstate(divide="ignore"):
                    found.append((term, function(np.arange(values.max() + 1.0))[values]))
        return found

    def _statistic(self, network: str, name: str) -> str:
        """Spell a network's statistic as a formula finds it."""
        names = self._namespace
        plain = len(names.nodes.networks) == 1 and names.is_statistic(name)
        return name if plain else f"{network}.{name}"
