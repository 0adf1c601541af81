"""Tests of a fit's residuals, and how its estimates would move, from a few passes over the nodes.

Near its estimate any fit is a regression of the errors e on an orthonormal basis Q of X and on the
lags r. The log-determinant adds about s^2 tr(W_k W_l) / (1 - rho) to the lags' cross products,
which gives the curvature H. A change in the lags' equations moves the effects by H^-1 times it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh, solve_triangular
from scipy.special import chdtrc

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.estimators.adjusted.models import LagModel, Lags, Solve, model_for
from netreg.autoregression.fitting import FitRecord
from netreg.autoregression.partialling import Projector, Regression, inverse_remainders
from netreg.numerics.arrays import Array, inverse, is_positive_definite, rademacher
from netreg.numerics.products import dot
from netreg.numerics.weights import filtered

_SPANNED = 1e-9  # of its squared length is left of a column that adds nothing to the others
_SPAN_PROBES = 32
_FITTED_EXACTLY = 1 - 1e-9  # the leverage of such a row


class Test(NamedTuple):
    """A chi-squared test, or a figure without one."""

    statistic: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan

    @classmethod
    def strongest(cls, statistics: list[float], df: int) -> Test:
        """Take the largest of the responses' statistics, with Bonferroni's correction."""
        if not df:
            return cls()
        return cls(max(statistics), df, min(1, len(statistics) * chdtrc(df, max(statistics))))


class Change(NamedTuple):
    """The estimates and standard errors after a remedy; if it was fitted, the test of its terms."""

    params: Array
    errors: Array
    fitted: bool = False
    test: Test = Test()


@dataclass(frozen=True)
class Added:
    """Further columns Z, and the products of what X leaves of them.

    Attributes
    ----------
    kept : list of int
        Those of the offered columns that add something.
    values : array, shape (q, n)
    on_basis, on_lags, on_errors, gram : arrays, shapes (q, k), (q, L), (q, p) and (q, q)
    """

    kept: list[int]
    values: Array
    on_basis: Array
    on_lags: Array
    on_errors: Array
    gram: Array


class Sensitivity:
    """A fit near its estimate.

    Attributes
    ----------
    effects : array
        The positions of the network effects among the parameters.
    """

    def __init__(self, design: Design, regression: Regression, record: FitRecord) -> None:
        self._design, self._record = design, record
        self._parts: tuple[Lags, ...] = ()
        self.effects = regression.rho(np.arange(len(record.params)))
        self.errors = np.sqrt(np.diag(record.covariance).clip(0))
        model, k = model_for(design, regression), regression.n_covariates
        self._model = model
        self._slopes = model.parameters(np.zeros(len(record.params)))[1]
        if design.crawled or design.is_incomplete or not len(self.effects):
            columns = regression.columns
            if design.error is not None:  # lambda's regressor is, to first order, the errors' lag
                known = np.zeros(len(columns))
                known[design.observed] = record.residuals
                lag = design.weights[design.error] @ known
                columns = np.insert(self._filtered(columns), -1, lag, axis=1)
            columns = columns[regression.sampled]
            self._covariates = Projector(columns[:, :k], regression.absorbed)
            self._lags = columns[:, k : -regression.n_responses].T
            residuals = record.residuals.reshape(len(columns), -1) / regression.units
            self._errors = self._covariates.residualise(residuals).T
        else:
            theta = solve_triangular(self._slopes, record.params)[self.effects]
            local = model.at(theta if record.influence is None else record.influence.coordinates)
            self._covariates, self._lags = local.covariates, local.regressors
            self._errors, self._parts, self._slack = local.errors, local.parts, model.slack(theta)
            if record.influence is None and np.all(theta < 0):  # that edge is usually far away
                self._slack = max(self._slack, 0.5)
            if not isinstance(model, LagModel):
                self._slopes = self._slopes @ block_diag(local.to_delta, np.eye(len(theta)))
        df = max(self._errors.shape[1] - self._covariates.rank - len(self._lags), 1)
        self._variances = np.array([dot(e, e) for e in self._errors]) / df
        self._gram = self._lags @ self._lags.T

    def variance_tests(self, degrees: list[Array], left_out: list[int]) -> list[Test]:
        """Regress the squared residuals, as Koenker does, on three sets of columns in turn.

        They are X beta and its square; X and its leverage; and the degrees. The first two leave out
        the given columns of X, and also the lags, which hold a node's own error. A row with an
        effect of its own has no residual, and does not count.
        """
        design, absorbed, statistics = self._design, self._covariates.absorbed, []
        rows: Array | slice = slice(None)  # which copies nothing
        if absorbed and absorbed.leverage.max() >= _FITTED_EXACTLY:
            rows = absorbed.leverage < _FITTED_EXACTLY

        def on_rows(values: Array) -> Array:
            return values[design.observed][rows]

        x, basis = on_rows(design.covariates.matrix), self._covariates.basis[rows]
        used, none = np.delete(np.arange(x.shape[1]), left_out), basis[:, :0]
        covariates = [self._covariates.leverage[rows]]
        if left_out:
            x, basis = x[:, used], none
            covariates += map(_centred, x.T)
        tables = self._record.params.reshape(len(self._errors), -1)
        for squares, params in zip(map(_centred, self._squares[:, rows]), tables, strict=True):
            fitted = _centred(x @ params[used] + on_rows(design.offset))
            statistics.append(
                [
                    _koenker(squares, [fitted, fitted**2], none),
                    _koenker(squares, covariates, basis),
                    _koenker(squares, [on_rows(column) for column in degrees], none),
                ]
            )
        by_set = np.array(statistics).swapaxes(0, 1)
        return [Test.strongest(list(found[:, 0]), int(found[:, 1].max())) for found in by_set]

    def variance_between(self, labels: Array) -> Test:
        """Do that for the dummies of the nodes or the periods, without forming them.

        Where a group of T rows has its own effect, two of their squares u have the covariance
        2 s^4 / (T - 1)^2 + (var(u) - 2 s^4) c, whatever the errors' law. That part is subtracted.
        """
        used, demeaned = self._covariates.leverage < _FITTED_EXACTLY, self._absorbs(labels)
        used &= np.bincount(labels, used)[labels] > 1 + demeaned
        counts, statistics = np.bincount(labels := labels[used]), []
        t = counts[counts > 0] * 1.0
        if len(t) < 2:
            return Test()
        c = (2 * (t - 1) ** 2 + t - 2) / ((t - 1) ** 4 + t - 1)
        for squares in self._squares[:, used]:
            normal, u = 2 * squares.mean() ** 2, _centred(squares)
            between, spread = np.bincount(labels, u)[counts > 0] ** 2 / t, dot(u, u) / len(u)
            between -= demeaned * (normal / (t - 1) + (spread - normal) * c * (t - 1))
            statistics.append(max(float(between.sum()) / (spread or 1), 0))
        return Test.strongest(statistics, len(t) - 1)

    def _absorbs(self, labels: Array) -> bool:
        absorbed = self._covariates.absorbed
        return bool(absorbed and np.abs(absorbed.residualise(np.cos(labels))).max() < 1e-6)

    def under_unequal_variances(self) -> Change:
        """Scale the standard errors as White's would, and centre the lags' scores node by node."""
        k, moves, usual, robust = self._covariates.width, [], [], []
        regressors = np.vstack([self._covariates.basis.T, self._lags])
        for j, (squares, variance) in enumerate(zip(self._squares, self._variances, strict=True)):
            bread = block_diag(np.eye(k), self._bread(j))
            usual.append(variance * bread @ block_diag(np.eye(k), self._gram) @ bread)
            robust.append(bread @ ((regressors * squares) @ regressors.T) @ bread)
            shifts = np.zeros(len(self._lags))
            if self._parts and self._record.method != "2sls":
                shifts = -self._diagonals(j) @ (squares - squares.mean())
            moves.append(bread[:, k:] @ shifts)
        slopes = self._slopes
        before, after = (np.sum(slopes @ block_diag(*v) * slopes, 1) for v in (usual, robust))
        return self._moved(moves)._replace(errors=self.errors * np.sqrt(after / before))

    def serial_test(self, earlier: Array, node: Array) -> Test:
        """Test the products of each node's consecutive residuals, whatever the nodes' variances.

        A node's own effect gives each of its T residuals the correlation -1 / (T - 1) with another.
        """
        used, statistics = self._covariates.leverage < _FITTED_EXACTLY, []
        paired = used & (earlier >= 0) & used[earlier]
        shares = np.zeros(node.max() + 1)
        if self._absorbs(node):
            counts = np.bincount(node, used)
            shares = np.bincount(node, paired) / np.maximum(counts * (counts - 1), 1)
        for e in self._errors:
            terms = np.bincount(node, e * e[earlier] * paired) + shares * np.bincount(node, e**2)
            if dot(terms, terms) > 1e-12 * dot(e**2, e**2):  # two periods leave nothing to test
                statistics.append(terms.sum() ** 2 / dot(terms, terms))
        return Test.strongest(statistics, min(len(statistics), 1))

    def under_clusters(self, labels: Array) -> Change:
        """Scale the standard errors as summing the residuals' products within clusters would."""
        k, apart, summed = self._covariates.width, [], []
        regressors = np.vstack([self._covariates.basis.T, self._lags])
        for j, (e, squares) in enumerate(zip(self._errors, self._squares, strict=True)):
            loadings = block_diag(np.eye(k), self._bread(j)) @ regressors
            sums = np.array([np.bincount(labels, row * e) for row in loadings])
            apart.append((loadings * squares) @ loadings.T)
            summed.append(sums @ sums.T)
        before, after = (
            np.sum(self._slopes @ block_diag(*v) * self._slopes, 1) for v in (apart, summed)
        )
        return Change(self._record.params, self.errors * np.sqrt(after / before))

    def added(self, offered: list[Array]) -> Added:
        """Prepare further columns, which are given for all the design's rows."""
        if self._design.error is not None and not self._parts:
            offered = [self._filtered(column * 1.0) for column in offered]
        values = np.array([column[self._design.observed] for column in offered], dtype=np.float64)
        if self._design.error is not None and self._parts:
            values = np.array([self._parts[-1].feedback.apply(column) for column in values])
        gram = products = values @ values.T
        if self._covariates.absorbed:
            values = self._covariates.absorbed.residualise(values.T).T
            gram = values @ values.T
        on_basis, kept = values @ self._covariates.basis, list[int]()
        gram = gram - on_basis @ on_basis.T
        for k in range(len(values)):
            explained = gram[k, kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, k])
            kept += [k] * bool(gram[k, k] - explained > _SPANNED * products[k, k])
        values = values if len(kept) == len(values) else values[kept]
        others = (values @ self._lags.T, values @ self._errors.T, gram[np.ix_(kept, kept)])
        return Added(kept, values, on_basis[kept], *others)

    def _filtered(self, block: Array) -> Array:
        """Return (I - lambda M) times some columns."""
        m = self._design.weights[str(self._design.error)]
        return filtered([m], self._record.params[-1:], block)

    def test_of(self, added: Added, screen: float, noisy: bool) -> Test:
        """Test further columns by their products with the residuals.

        An upper bound on the statistic costs less, and stands if its p-value is above `screen`.
        With `noisy`, it allows for an estimator that is less precise than the likelihood.
        """
        equations, df = range(len(self._errors)), len(added.kept)
        bound = Test.strongest([self._statistic(added, j, True, noisy) for j in equations], df)
        if bound.pvalue > screen:
            return bound
        return Test.strongest([self._statistic(added, j, False, noisy) for j in equations], df)

    def overlap(self, added: Added) -> float:
        """Return the largest share of a combination of further columns that the lags explain."""
        explained = added.on_lags @ inverse(self._gram) @ added.on_lags.T
        return float(eigh(explained, added.gram, eigvals_only=True)[-1])

    def with_columns(self, added: Added) -> Change:
        """Move the estimates and the network effects' standard errors as further columns would."""
        moves, ratios, explained = [], [], np.linalg.solve(added.gram, added.on_lags)
        for j, (e, scores) in enumerate(zip(self._errors, added.on_errors.T, strict=True)):
            # The log-determinant's part of the lags' scores is r'e, and falls with the variance.
            gain = scores @ np.linalg.solve(added.gram, scores) / dot(e, e)
            bread = inverse(self._curvature(j) - added.on_lags.T @ explained)
            step = bread @ (gain * (self._lags @ e) * bool(self._parts) - explained.T @ scores)
            coefficients = np.linalg.solve(added.gram, scores - added.on_lags @ step)
            moves.append(np.append(-coefficients @ added.on_basis, step))
            ratios.append((1 - gain) * np.diag(bread) / np.diag(self._bread(j)))
        errors = np.full(len(self.errors), np.nan)
        errors[self.effects] = self.errors[self.effects] * np.sqrt(np.ravel(ratios).clip(0))
        return self._moved(moves)._replace(errors=errors)

    def moves(self, change: Change) -> tuple[Array, Array]:
        """Return the estimates' shifts, and the new standard errors, in units of the old ones."""
        errors = np.where(self.errors > 0, self.errors, np.inf)
        return (change.params - self._record.params) / errors, change.errors / errors

    @property
    def largest_bias(self) -> float:
        """About the most that the columns of X could bias an effect, in its standard errors."""
        errors = self.errors[self.effects] / np.abs(np.diag(self._slopes)[self.effects])
        sizes = np.tile(
            [w.row_sum_bound for part in self._parts for w in part.weights], len(self._errors)
        )
        return float(self._covariates.rank * np.max(errors * sizes) / self._slack)

    def without_bias(self, rng: np.random.Generator) -> Change:
        """Add back what fitting X takes from the lags' scores, s^2 (tr(Q'G Q) - tr(G) k / n)."""
        if self._design.is_incomplete:
            return self._incomplete_without_bias(rng)
        (p, n), k, span = self._errors.shape, self._covariates.rank, _span(self._covariates, rng)
        solve, moves = Solve(0.01 / max(self.largest_bias, 0.01)), []
        for j, (e, variance) in enumerate(zip(self._errors, self._variances, strict=True)):
            block = np.pad(span, [(j * n, (p - 1 - j) * n), (0, 0)])
            traces = [dot(span, x) for part in self._parts for x in part.beyond(0, block, solve)]
            step = self._bread(j) @ (variance * np.array(traces) - self._lags @ e * k / n)
            moves.append(np.pad(step, (self._covariates.width, 0)))
        return self._moved(moves)

    def _incomplete_without_bias(self, rng: np.random.Generator) -> Change:
        """Take that term of the complete likelihood for the observed outcomes' own."""
        local = self._model.at(self._record.params[self.effects])
        (n, k), span = local.covariates.basis.shape, _span(local.covariates, rng)
        signs, bare = rademacher(rng, n, 4) * np.sqrt(k / (4 * n)), local.bare(True)
        traces = [[dot(z, x) for x in bare.beyond(0, z, Solve(1e-3))] for z in (span, signs)]
        step = self._record.covariance[:, self.effects] @ np.subtract(traces[0], traces[1])
        return Change(self._record.params + step, self.errors)

    def _statistic(self, added: Added, j: int, rough: bool, noisy: bool) -> float:
        """Allow for the error of the network effects, and for unequal or clustered errors."""
        variance, scores, cross = self._variances[j], added.on_errors[:, j], added.on_lags
        curvature = self._gram if rough else self._curvature(j)
        bread = inverse(curvature)
        spread = variance * (added.gram - cross @ bread @ cross.T)
        if noisy:
            values, vectors = eigh(self._covariance(j), bread)
            loadings = cross @ bread @ vectors
            spread += loadings * np.maximum(values - variance, 0) @ loadings.T
        if not is_positive_definite(spread):
            return np.inf if rough else 0.0
        statistic = float(scores @ inverse(spread) @ scores)
        if rough:
            return statistic
        left = added.values - added.on_basis @ self._covariates.basis.T - cross @ bread @ self._lags
        terms = left * (self._errors[j] - np.linalg.lstsq(left.T, self._errors[j])[0] @ left)
        ways, groups = [terms], self._record.groups
        if groups is not None:
            ways = [np.array([np.bincount(labels, row) for row in terms]) for labels in groups]
        spread -= variance * left @ left.T
        for robust in (spread + sums @ sums.T for sums in ways):
            if is_positive_definite(robust):
                statistic = min(statistic, float(scores @ inverse(robust) @ scores))
        return statistic

    @cached_property
    def _squares(self) -> Array:
        """The squared residuals, corrected for their leverage."""
        weights = inverse_remainders(self._covariates.leverage)
        return np.where(weights > 0, self._errors**2 * weights, self._variances[:, None])

    def _covariance(self, j: int) -> Array:
        """Return the fit's own covariance of the network effects in the equation of response j."""
        own = np.array_split(self.effects, len(self._errors))[j]
        back = solve_triangular(self._slopes, np.eye(len(self._slopes)))[own]
        return back @ self._record.covariance @ back.T

    def _bread(self, j: int) -> Array:
        return inverse(self._curvature(j))

    def _curvature(self, j: int) -> Array:
        """Return H for the equation of response j."""
        if not self._parts:
            return self._gram
        own = np.array([source == j for part in self._parts for source in part.sources])
        return self._gram + self._variances[j] / self._slack * self._traces * np.outer(own, own)

    @cached_property
    def _traces(self) -> Array:
        weights = [w for part in self._parts for w in part.weights]
        return np.array([[w.diagonal_product(v).sum() for v in weights] for w in weights])

    def _diagonals(self, j: int) -> Array:
        """Return the second order of the diagonal of each G_k, for the errors of response j."""
        return np.array(
            [
                sum(
                    alpha[j, source] * w.diagonal_product(v)
                    for v, alpha in zip(part.feedback.networks, part.feedback.alphas, strict=True)
                )
                for part in self._parts
                for w, source in zip(part.weights, part.sources, strict=True)
            ]
        )

    def _moved(self, moves: list[Array]) -> Change:
        return Change(self._record.params + self._slopes @ np.concatenate(moves), self.errors)


def _span(covariates: Projector, rng: np.random.Generator) -> Array:
    """Return a block Z for which Z Z' is the hat matrix, or is so on average."""
    if covariates.rank <= _SPAN_PROBES and not covariates.absorbed:
        return covariates.basis
    width = _SPAN_PROBES if covariates.rank < 2000 else 4  # the levels' noise averages out
    return covariates.probes(lambda rows: rademacher(rng, rows, width))[0] / np.sqrt(width)


def _centred(column: Array) -> Array:
    """Subtract the mean, and with it any variation that is only rounding."""
    centred = column - column.mean()
    return centred if dot(centred, centred) > 1e-24 * dot(column, column) else 0 * column


def _koenker(squares: Array, columns: list[Array], basis: Array) -> tuple[float, int]:
    """Return n R^2 of centred squares on a constant, columns and a basis, and its df."""
    extra = np.array([np.ones(len(squares)), *columns])
    products, on_basis, first = extra @ extra.T, extra @ basis, squares @ basis
    size = np.sqrt(np.diag(products)) + 1e-150
    values, vectors = np.linalg.eigh((products - on_basis @ on_basis.T) / np.outer(size, size))
    second = ((extra @ squares - on_basis @ first) / size @ vectors)[kept := values > _SPANNED]
    explained = first @ first + np.sum(second**2 / values[kept])
    return len(squares) * explained / (dot(squares, squares) or 1), len(first) + int(kept.sum()) - 1
