"""The results of an adaptive network autoregression."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from netreg.autoregression.design.build import Design
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.homogeneity import TITLES
from netreg.autoregression.partialling import Regression
from netreg.autoregression.results import AutoregressionResults
from netreg.errors import EstimationError, check_option
from netreg.results.base import Model
from netreg.results.hypothesis_tests import HypothesisTest
from netreg.results.tables import check_alpha, summary_table


class AdaptiveResults(AutoregressionResults):
    """A fitted adaptive model. It has the attributes of a plain fit, and these.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series, shape (k + d,)
        The covariates' columns, then those of the influence formula.
    influence : Series, shape (n,)
        lambda for each node.
    link : str
        Such as ``"exp"`` or ``"signed logit"``.
    scale_se : float
        The standard error of the error variance `scale`.
    weakly_identified : bool
        Whether the likelihood is too flat for the influence's standard errors to hold.
    """

    _title = "Adaptive network autoregression"

    def __init__(
        self, model: Model, design: Design, regression: Regression, record: FitRecord
    ) -> None:
        super().__init__(model, design, regression, record)
        assert design.influence is not None
        assert record.influence is not None
        self._formula, self._attributes = design.influence.formula, design.influence_basis
        self.link, self._adaptive = str(self._formula.link), record.influence
        self.scale_se = 2 * self.scale * record.influence.log_sd_error
        self.weakly_identified = record.influence.weak

    @property
    def influence(self) -> pd.Series:
        """lambda_j = F(z_j'beta), by node."""
        eta = self._attributes.basis @ self._adaptive.coordinates
        return pd.Series(
            self._formula.link.expand(eta)[0], self._design.nodes.labels, name="lambda"
        )

    def influence_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Rank the nodes by influence, the largest first.

        Parameters
        ----------
        alpha : float
            Each interval has level 1 - alpha. It is that of z_j'beta taken through the link, so it
            stays in the link's range.

        Returns
        -------
        DataFrame, shape (n, 6)
            By node: ``rank`` (equal influences share one), ``influence``, its ``se`` by the delta
            method, ``lower``, ``upper``, and the number of ``followers``. The influence of a node
            without followers is predicted from its attributes alone.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> influence = 'lambda ~ degree | link="exp"'
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=influence).fit()
        >>> fit.influence_table().head(2).round(2)  # doctest: +NORMALIZE_WHITESPACE
            rank  influence    se  lower  upper  followers
        id
        20     1       1.01  0.42   0.45   2.29         10
        28     2       0.78  0.25   0.41   1.46          9
        """
        check_alpha(alpha)
        basis, expand = self._attributes.basis, self._formula.link.expand
        # Not through BLAS, so that equal attributes round alike and their nodes tie.
        eta = np.sum(basis * self._adaptive.coordinates, axis=1)
        error = np.linalg.norm(basis @ self._adaptive.root, axis=1)
        values, slopes, _ = expand(eta)
        margin = ndtri(1 - alpha / 2) * error
        table = pd.DataFrame(
            {
                "rank": pd.Series(eta).rank(method="min", ascending=False).to_numpy(np.int64),
                "influence": values,
                "se": slopes * error,
                "lower": expand(eta - margin)[0],
                "upper": expand(eta + margin)[0],
                "followers": self._attributes.followers,
            },
            self._design.nodes.labels,
        )
        return table.sort_values("rank", kind="stable")

    def homogeneity_test(self, kind: str = "score") -> HypothesisTest:
        """Test that all nodes have the same influence, by section 2.3 of Zou et al.

        Parameters
        ----------
        kind : {"score", "lr", "wald"}
            The first two follow a weighted chi-squared law. The score test does not depend on the
            link, and keeps its size best.

        Returns
        -------
        test
            With ``statistic``, ``df``, ``pvalue`` and ``weights``. The statistic is NaN where the
            test does not hold, and the notes say why.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> influence = 'lambda ~ degree | link="exp"'
        >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", df, g, influence=influence).fit()
        >>> fit.homogeneity_test("score")
        <Quasi-score test of homogeneity: weighted chi2(1) = 2.6403, p = 0.08956>
        """
        check_option("kind", kind, TITLES)
        if not self._adaptive.tests:
            raise EstimationError(
                f"{str(self._formula.spec)!r} gives all nodes the same influence, so there is "
                "nothing to test. Add attributes to it."
            )
        return self._adaptive.tests[kind]

    def __repr__(self) -> str:
        return f"<AdaptiveResults: {self._design.spec}; {self._formula.spec}; {self.nobs:,} nodes>"

    def _facts(self) -> dict[str, list[str]]:
        facts = super()._facts()
        return {"Formula": facts.pop("Formula"), "Influence": [str(self._formula.spec)], **facts}

    def _statistics(self) -> dict[str, str]:
        statistics = super()._statistics()
        del statistics["Error variance"]  # it has a block of its own
        identified = {"Identification": "WEAK" if self.weakly_identified else "good"}
        return {"Observations": statistics.pop("Observations"), **identified, **statistics}

    def _blocks(self, alpha: float) -> dict[str, pd.DataFrame]:
        (table,), k = super()._blocks(alpha).values(), len(self._design.covariates.names)
        variance = summary_table(
            np.array([self.scale]), np.array([self.scale_se]), ["sigma^2"], alpha
        )
        return {
            "X: covariates": table.iloc[:k],
            f"Z: influence, {self.link} link": table.iloc[k:],
            "Error variance": variance,
        }

    def _tests(self) -> list[HypothesisTest]:
        return list(self._adaptive.tests.values())
