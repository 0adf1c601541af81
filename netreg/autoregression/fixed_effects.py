"""The absorbed effects of a fit: their estimates, and their sum for each row of some data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from netreg.autoregression.design.absorbed import AbsorbedFactor
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.process import Process
from netreg.autoregression.fitting import FitRecord
from netreg.errors import DataError, DataWarning, counted, some, warn
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class FixedEffects:
    """The effect of each level of each factor, or NaN where no observation has that level."""

    design: Design
    values: list[Array]

    @classmethod
    def of(cls, design: Design, record: FitRecord) -> FixedEffects:
        """Regress on the dummies what the other terms and the errors leave of the response."""
        assert design.factors is not None
        process = Process.of(design, record.params, np.ones(len(design.responses), bool))
        rest = process.feedback.apply(np.nan_to_num(design.response)) - process.signal[0]
        rest -= process.errors.solve(record.residuals, 1e-12)
        return cls(design, design.factors.coefficients(rest))

    def tables(self) -> dict[str, pd.Series]:
        """Return each factor's effects by level."""
        pairs = zip(self.design.absorbed, self.values, strict=True)
        return {f.name: pd.Series(values, f.levels, name="effect").dropna() for f, values in pairs}

    def summed(self, design: Design) -> Array:
        """Return each row's sum of effects. A row that is only a lag of others needs none."""
        wanted = np.ones(len(design.responses), bool) if design.initial is None else ~design.initial
        codes = [
            self._codes(old, new, values, design, wanted)
            for old, new, values in zip(
                self.design.absorbed, design.absorbed, self.values, strict=True
            )
        ]
        if design is not self.design and len(codes) > 1:
            self._check_estimable(codes, design, wanted)
        return np.where(wanted, sum(v[c] for v, c in zip(self.values, codes, strict=True)), 0)

    def _codes(
        self, old: AbsorbedFactor, new: AbsorbedFactor, values: Array, design: Design, wanted: Array
    ) -> Array:
        """A period after the fit's last takes that one's effect, and any other new level none."""
        codes = old.levels.get_indexer(new.levels)[new.codes]
        unseen = wanted & ((codes < 0) | np.isnan(values[codes]))
        panel, fitted = design.nodes.panel, self.design.nodes.panel
        if unseen.any() and panel and fitted and _is_of_periods(old, fitted.period):
            last = fitted.periods[fitted.period[-1:]]
            later = unseen & panel.after(last)[panel.period]
            codes[later], unseen = old.codes[-1], unseen & ~later
            if later.any():
                periods = some(panel.periods[np.unique(panel.period[later])])
                text = (
                    f"The effects of {old.name} in {periods} cannot be estimated, so that of "
                    f"{some(last)} is used. To forecast a trend, put one into the formula in their "
                    "place."
                )
                warn(DataWarning(text))
        if unseen.any():
            raise DataError(
                f"The fit has no effect for some levels of {old.name}: "
                f"{some(new.levels[np.unique(new.codes[unseen])])}, in "
                f"{counted(int(unseen.sum()), 'row')}. Leave those rows out, or refit with them."
            )
        return codes

    def _check_estimable(self, codes: list[Array], design: Design, wanted: Array) -> None:
        """Effects that cancel in every fitted row are not identified, and must cancel here too."""
        factors, rng = self.design.factors, np.random.default_rng(0)
        assert factors is not None
        drawn = [rng.standard_normal(size) for size in factors.sizes]
        found = factors.coefficients(
            np.sum([d[c] for d, c in zip(drawn, factors.codes, strict=True)], 0)
        )
        left = np.sum([(d - f)[c] for d, f, c in zip(drawn, found, codes, strict=True)], axis=0)
        if (unknown := wanted & (np.abs(left) > 1e-5)).any():
            raise DataError(
                f"The fit does not identify the sum of the effects in "
                f"{counted(int(unknown.sum()), 'row')}: {some(design.nodes.labels[unknown])}. No "
                "chain of fitted rows links their levels. Leave those rows out, or absorb less."
            )


def _is_of_periods(factor: AbsorbedFactor, period: Array) -> bool:
    """Say whether the rows, which are sorted by period, change their level when that does."""
    return np.array_equal(np.diff(factor.codes) != 0, np.diff(period) != 0)
