"""The bridge to statsmodels: results hold arrays, and a wrapper labels them with pandas."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper

from netreg.errors import EstimationError, some
from netreg.files.paths import FilePath
from netreg.numerics.arrays import Array, Seed, generator
from netreg.progress import task
from netreg.results.hypothesis_tests import HypothesisTest, ratio_test
from netreg.results.summary import Summary
from netreg.results.tables import EscapedSummary, check_alpha, estimate_table, summary_table
from netreg.storage.container import Saved, write


class Model:
    """What statsmodels asks of the model behind a result.

    Parameters
    ----------
    response : Series, or DataFrame of several
        Named, and indexed by node.
    names : sequence of str
        Every parameter's name.
    terms : mapping
        The positions of each term's parameters.
    nobs : int, optional
        The number of observations, if `response` does not list them.
    """

    def __init__(
        self,
        response: pd.Series | pd.DataFrame,
        names: Sequence[str],
        terms: Mapping[str, Sequence[int]],
        nobs: int | None = None,
    ) -> None:
        self._nobs = len(response) if nobs is None else nobs
        self.data = PandasData(response, None)
        self.data.xnames = list(names)
        several = isinstance(response, pd.DataFrame)
        self.endog_names = f"cbind({', '.join(response)})" if several else str(response.name)
        self.exog_names = list(names)
        self.k_constant = int("Intercept" in (*names, *terms))
        self._terms = dict(terms)

    def _by_node(self, *arrays: Array) -> list[pd.Series | pd.DataFrame]:
        """Label arrays as the response is labelled."""
        response = self.data.orig_endog
        if isinstance(response, pd.DataFrame):
            return [pd.DataFrame(array, response.index, response.columns) for array in arrays]
        return [pd.Series(array, response.index) for array in arrays]


class Comparison(NamedTuple):
    """What a table of several fits says of one, in a word or two.

    Attributes
    ----------
    errors, model : str
        The `cov_type`, or a description in its place; and the estimator, or a GLM's family.
    absorbed : tuple of str
        The factors whose effects are absorbed.
    has_likelihood : bool
        Whether the log-likelihood and AIC mean something.
    """

    errors: str
    model: str
    absorbed: tuple[str, ...] = ()
    has_likelihood: bool = True


class _Withheld:
    """Hides an inherited method that would fail, or write a pickle that no release can keep."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise AttributeError(f"netreg's results have no {self._name}().")


class Results(LikelihoodModelResults):
    """Estimates with a normal approximation. A family adds its own statistics and its header."""

    _title: ClassVar[str]
    _kind: ClassVar[str]  # the family, as a saved file names it

    load = _Withheld()
    remove_data = _Withheld()
    t_test_pairwise = _Withheld()

    def __init__(
        self,
        model: Model,
        params: Array,
        covariance: Array,
        scale: float,
        converged: bool,
        notes: Sequence[str],
    ) -> None:
        # statsmodels multiplies the covariance that it is given by the scale.
        super().__init__(model, params, covariance / scale, scale)
        self.converged = converged
        self.notes = tuple(notes)
        self.nobs, n_params = model._nobs, int(np.sum(~np.isnan(params)))
        self.df_model: float = n_params - model.k_constant
        self.df_resid: float = self.nobs - n_params

    @cached_property
    def bse(self) -> Array:
        """The standard errors. A parameter without a finite estimate has none."""
        variances = np.diag(self.normalized_cov_params) * self.scale
        return np.where(np.isfinite(self.params), np.sqrt(variances), np.nan)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self._n_estimated

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._n_estimated

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper bounds of the intervals of level 1 - alpha."""
        check_alpha(alpha)
        return super().conf_int(alpha)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one by one, as statsmodels does."""
        matrix, _ = r_matrix = self._restrictions(r_matrix)
        return super(Results, self._twin(matrix, joint=False)).t_test(r_matrix, cov_p, use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, **options: Any
    ) -> Any:
        """Test linear restrictions jointly, as statsmodels does, whatever the parameters' units."""
        matrix, values = r_matrix = self._restrictions(r_matrix)
        if invcov is None:
            # statsmodels takes a pseudo-inverse, which drops a restriction of tiny variance.
            size = np.sqrt(np.diag(self.cov_params(r_matrix=matrix, cov_p=cov_p)))[:, None]
            size[size == 0] = 1
            r_matrix = (matrix / size, values / size)
        twin = self._twin(matrix, joint=True)
        return super(Results, twin).wald_test(r_matrix, cov_p, invcov, **options)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of the formula, a factor's columns jointly, as statsmodels does."""
        identity, terms = np.eye(len(self.params)), self.model._terms
        tests = [(term, identity[list(c)]) for term, c in terms.items() if len(c) > skip_single]
        for part in combine_terms or ():
            columns = sorted({column for term in terms if part in term for column in terms[term]})
            if not columns:
                raise EstimationError(f"No term contains {part!r}. The terms: {some(terms, 10)}.")
            tests.append((part, identity[columns]))
        return super().wald_test_terms(True, [*tests, *(extra_constraints or ())], None, scalar)

    def lr_test(self, other: Any, *, seed: Seed = 0) -> HypothesisTest:
        """Test the fit with fewer parameters against the other, by their likelihood ratio.

        Fits that are on different data, or are not nested, are refused.

        Parameters
        ----------
        other : results
            Of the same family. It may be the smaller model or the larger.
        seed : int or Generator
            For the probes, on a large network.

        Returns
        -------
        test
            With ``statistic``, ``df`` and ``pvalue``.

        Examples
        --------
        >>> import netreg as nr
        >>> df, g = nr.datasets.columbus()
        >>> lag = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", df, g).fit()
        >>> lag.lr_test(nr.sar("CRIME ~ INC + HOVAL", df, g).fit())
        <Likelihood-ratio test: chi2(1) = 8.4179, p = 0.003715>
        """
        other = getattr(other, "_unlabelled", other)
        if not isinstance(other, Results) or other._kind != self._kind:
            raise EstimationError(
                f"A fit of netreg's {self._kind} can be tested against another one only, and this "
                f"is a {type(other).__name__}. Fit both with the same function."
            )
        if not (self.converged and other.converged):
            raise EstimationError("A likelihood-ratio test needs two fits that converged.")
        small, large = sorted((self, other), key=lambda fit: fit._n_estimated)
        with task("Likelihood ratio", 1):
            gain = large._gain_over(small, generator(seed, "ratio"))
        return ratio_test(gain, round(large._n_estimated - small._n_estimated))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each parameter, with an interval of level 1 - alpha.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit().tidy().round(2)
                term  estimate    se  statistic  pvalue  lower  upper
        0  Intercept     43.33  7.68       5.64     0.0  28.28  58.39
        1        INC     -1.52  0.31      -4.98     0.0  -2.12  -0.92
        2   W(CRIME)      0.39  0.13       3.06     0.0   0.14   0.65
        """
        terms = pd.Index(self.model.exog_names, name="term")
        return estimate_table(self.params, self.bse, terms, alpha, self._df).reset_index()

    def save(self, path: FilePath) -> None:  # type: ignore[override]
        """Write the fit to a file that `netreg.load` opens, in this release and every later one.

        The file holds the network and the columns that the model uses, but not the rest of the
        node table. An earlier file of that name is replaced only once the new one is whole.
        """
        write(path, self._kind, self._saved())

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Summarise the fit in 80 columns. It also renders as HTML and LaTeX.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        title : str, optional
        """
        parts = (self._facts(), self._statistics(), self._blocks(alpha), self._tests())
        return Summary(title or self._title, *parts, self._footnotes(), self._table())

    def summary2(
        self, *, alpha: float = 0.05, title: str | None = None, float_format: str = "%.4f"
    ) -> EscapedSummary:
        """Summarise the fit in statsmodels' second format, whose tables are DataFrames."""
        summary = EscapedSummary()
        summary.add_dict({"Dependent variable": self.model.endog_names, **self._statistics()})
        blocks = self._blocks(alpha)
        if len(table := pd.concat(blocks.values())):
            headers = {"coef": "Coef.", "std err": "Std.Err."}
            summary.add_df(table.rename(columns=headers), float_format=float_format)
        if (further := self._table()) is not None:
            summary.add_df(further)
        if tests := self._tests():
            rows = {test.title: (test.statistic, test.law, test.pvalue) for test in tests}
            table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "law", "p-value"])
            summary.add_df(table, float_format=float_format)
        summary.add_title(title or self._title)
        facts = [f"{label}: {'; '.join(lines)}" for label, lines in self._facts().items()]
        for text in [*facts, *self._footnotes()]:
            summary.add_text(text)
        return summary

    @property
    def _df(self) -> Array | float:
        """That of the t distribution of the tests: one for all parameters, or one for each."""
        return getattr(self, "df_resid_inference", self.df_resid) if self.use_t else np.inf

    @property
    def _n_estimated(self) -> float:
        """The number of parameters that the criteria count."""
        raise NotImplementedError

    def _gain_over(self, smaller: Any, rng: np.random.Generator) -> float:
        """Return the log-likelihood's gain on a special case of the model, or refuse the fit."""
        raise NotImplementedError

    def _saved(self) -> Saved:
        """Return all that a saved file holds."""
        raise NotImplementedError

    def _twin(self, matrix: Array, joint: bool) -> Results:
        """Return a copy for statsmodels' tests, where zero times infinity would spoil every one.

        A test has the fewest degrees of freedom among the parameters in it.
        """
        twin = copy.copy(self)
        if np.ndim(self._df):
            df = np.where(matrix != 0, self._df, np.max(self._df)).min(axis=1)
            twin.df_resid_inference = float(df.min()) if joint or len(df) == 1 else df
        twin.params = np.where(np.isfinite(self.params), self.params, 0)
        return twin

    def _restrictions(self, written: Any) -> tuple[Array, Array]:
        """Return R and the column q of R @ params = q."""
        names = self.model.exog_names
        try:
            matrix, values = _constraints(written, names)
        except Exception as error:  # patsy's or formulaic's, whichever statsmodels uses
            raise EstimationError(
                f"The restrictions cannot be read. Write the parameters exactly as "
                f"{some(names, 20)}.\n{error}"
            ) from None
        touched = matrix.any(axis=0) & ~np.isfinite(self.params)
        if touched.any():
            raise EstimationError(
                f"A Wald test cannot involve {some(np.array(names, object)[touched])}, which has "
                "no finite estimate. Use a score test from the model without it."
            )
        return matrix, np.reshape(values, (-1, 1))

    def _facts(self) -> dict[str, list[str]]:
        """Return the lines of text at the head of the summary, by label."""
        raise NotImplementedError

    def _statistics(self) -> dict[str, str]:
        """Return the short figures above the coefficients, by label."""
        raise NotImplementedError

    def _comparison(self) -> Comparison:
        """Return what `summary_col` shows below the coefficients."""
        raise NotImplementedError

    def _blocks(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the table of coefficients, in parts by heading. An empty heading is not shown."""
        return {"": summary_table(self.params, self.bse, self.model.exog_names, alpha, self._df)}

    def _table(self) -> pd.DataFrame | None:
        """Return a further table, of text, to stand below the coefficients."""
        return None

    def _footnotes(self) -> tuple[str, ...]:
        """Return the notes, and any that only explain the summary's layout."""
        return self.notes

    def _tests(self) -> list[HypothesisTest]:
        """Return the tests below the coefficients."""
        return []


class LabelledResults(LikelihoodResultsWrapper):
    """Gives the arrays of a `Results` the names of the parameters and the ids of the nodes."""

    load = _Withheld()

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self._unlabelled = results

    @wraps(Results.save)
    def save(self, path: FilePath) -> None:  # in place of statsmodels' pickle
        self._unlabelled.save(path)

    @wraps(Results.conf_int)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return pd.DataFrame(self._unlabelled.conf_int(alpha), self.model.exog_names)

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance as a labelled table; a part or a transform of it, as an array."""
        covariance, names = self._unlabelled.cov_params(*args, **kwargs), self.model.exog_names
        if args or kwargs.keys() & {"r_matrix", "column"}:
            return covariance
        return pd.DataFrame(covariance, names, names)

    def __repr__(self) -> str:
        return repr(self._unlabelled)


def _constraints(written: Any, names: list[str]) -> tuple[Array, Array]:
    """Read restrictions by the formula engine that statsmodels is set to use.

    statsmodels has no public name for that. Should it move, patsy, its default, takes over.
    """
    try:
        from statsmodels.formula._manager import FormulaManager

        found = FormulaManager().get_linear_constraints(written, names)
        return found.constraint_matrix, found.constraint_values
    except (ImportError, AttributeError):
        from patsy import DesignInfo

        found = DesignInfo(names).linear_constraint(written)
        return found.coefs, found.constants
