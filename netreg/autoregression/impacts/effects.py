"""The tables of `impacts`: the diagonals and the sums of the matrices of effects."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from netreg import progress
from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.process import Process
from netreg.autoregression.impacts.multipliers import TIGHT, Multipliers
from netreg.errors import ConvergenceWarning, FormulaError, warn
from netreg.numerics.arrays import Array
from netreg.numerics.kronecker import lag_directions
from netreg.numerics.probing import ProbeSet
from netreg.numerics.products import column_dots, dot
from netreg.numerics.weights import ScaledColumns, Weights
from netreg.results.tables import estimate_table

KINDS = ("direct", "indirect", "total")
_TOLERATED_ERROR = 0.02
_NEGLIGIBLE = 0.01  # of the total impact's standard error
_TARGET = 0.002


class Impacts:
    """The effects of a process. `covariance` is that of the design's parameters."""

    def __init__(self, design: Design, process: Process, covariance: Array) -> None:
        lagged_columns = design.lagged_columns.found
        if not lagged_columns:
            raise FormulaError(
                f"{str(design.spec)!r} has no covariate whose impacts could be found. "
                + (" ".join(design.lagged_columns.caveats) or "Add one.")
            )
        variables = list(dict.fromkeys(entry.variable for entry in lagged_columns))
        chains = list(dict.fromkeys(entry.networks for entry in lagged_columns))
        selection = np.zeros((len(variables), len(chains), len(design.covariates.names)))
        for entry in lagged_columns:
            place = variables.index(entry.variable), chains.index(entry.networks)
            selection[*place, entry.column] = 1
        own = slice(len(covariance) - len(design.error_names))
        directions = _directions(design, process)
        self._coefficients = Coefficients(selection, process.beta, directions, covariance[own, own])
        matrices = [[design.weights[name] for name in chain] for chain in chains]
        self._multipliers = Multipliers(process.feedback, matrices)
        self._nodes, self._terms = design.nodes.labels, variables
        if len(responses := design.response_names) > 1:
            self._terms = [f"{y}:{variable}" for y in responses for variable in variables]

    def averages(self, alpha: float, df: Array | float, rng: np.random.Generator) -> pd.DataFrame:
        """Tabulate by term and kind. The intervals are t with `df`, or normal if that is inf.

        Where each parameter has its own, a term takes the fewest among those that it depends on.
        """
        if isinstance(df, np.ndarray):
            (p, k), used = self._coefficients.beta.shape, self._coefficients.selection.any(axis=1)
            own = df[: len(self._coefficients.covariance)].reshape(p, -1).min(axis=0)
            by_term = np.where(used, own[:k], np.inf).min(
                axis=1, initial=own[k:].min(initial=np.inf)
            )
            df = np.tile(by_term.repeat(len(KINDS)), p)
        estimates, errors, noise = average_impacts(self._multipliers, self._coefficients, rng)
        index = pd.MultiIndex.from_product([self._terms, KINDS], names=["term", "impact"])
        table = estimate_table(estimates.ravel(), errors.ravel(), index, alpha, df)
        table.attrs["numerical_error"] = noise
        return table

    def by_node(self, rng: np.random.Generator) -> pd.DataFrame:
        """Tabulate by node."""
        values, noise = node_impacts(self._multipliers, self._coefficients, rng)
        kinds = [*KINDS, "outgoing"]
        columns = pd.MultiIndex.from_product([self._terms, kinds], names=["term", "impact"])
        table = pd.DataFrame(values.reshape(len(values), -1), self._nodes, columns)
        table.attrs["numerical_error"] = noise
        if noise > _TOLERATED_ERROR:
            warn(
                ConvergenceWarning(
                    f"Random probes leave an error of about {noise:.0%} in a node's direct impact, "
                    "and the same amount in its indirect and outgoing ones. Average the tables "
                    "from several seeds."
                )
            )
        return table


def _directions(design: Design, process: Process) -> Weights:
    lags = list(design.lags.values())
    if (influence := design.influence) is None:
        return lag_directions(lags, design.sources, len(process.beta))
    slopes = influence.expand(process.effects[0])[1]
    return [ScaledColumns(lags[0], slopes * column) for column in influence.columns.matrix.T]


@dataclass(frozen=True)
class Coefficients:
    """The parameters, arranged so that they combine the multipliers into effects.

    Attributes
    ----------
    selection : array, shape (V, C, k)
        Marks the column of X that carries each variable through each chain.
    beta : array, shape (p, k)
    directions : sequence of WeightMatrix
        -dS/dtheta for the p L network parameters.
    covariance : array
        Of each equation's beta and network parameters in turn.
    """

    selection: Array
    beta: Array
    directions: Weights
    covariance: Array

    @property
    def by_chain(self) -> Array:
        """b, shape (V, p, C)."""
        # v: variable; c: chain of networks; k: column of X; j: equation
        return np.einsum("vck,jk->vjc", self.selection, self.beta)

    def effects(self, values: Array) -> Array:
        """Combine the multipliers' values, shape (..., p, p, C), to effects, (..., p, V)."""
        # r: response; j: equation; c: chain of networks; v: variable
        return np.einsum("...rjc,vjc->...rv", values, self.by_chain)

    def errors(self, values: Array, slopes: Array) -> Array:
        """Return the effects' standard errors by the delta method, given the values' slopes."""
        # r: response; j: equation; c: chain; v: variable; k: column of X; l: network parameter
        of_beta = np.einsum("rjc,vck->rvjk", values, self.selection)
        of_network = np.einsum("rjcl,vjc->rvl", slopes, self.by_chain)
        each = of_network.reshape(*of_beta.shape[:3], len(self.directions) // len(self.beta))
        gradient = np.concatenate([of_beta, each], axis=-1).reshape(*of_beta.shape[:2], -1)
        return np.sqrt(np.sum(gradient @ self.covariance * gradient, axis=-1).clip(0))


def average_impacts(
    multipliers: Multipliers, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Return the direct, indirect and total impacts and their errors, each of shape (p, V, 3).

    The errors include that of any probes. The third value is the largest such, in standard errors:
    those of the direct or the indirect impact, unless these are negligible beside the total's.
    """
    n, directions = multipliers.n, coefficients.directions
    progress.stage("total impacts")
    sums, sum_slopes = _forms(multipliers, directions, np.ones((n, 1)), exact=True)

    def table(traces: Array, slopes: Array) -> tuple[Array, Array]:
        kinds = [(traces, slopes), (sums[0] - traces, sum_slopes - slopes), (sums[0], sum_slopes)]
        estimates = np.stack([coefficients.effects(values) for values, _ in kinds], axis=-1)
        return estimates / n, np.stack([coefficients.errors(*kind) for kind in kinds], axis=-1) / n

    progress.stage("direct impacts")
    if not multipliers.needs_blocks:
        return *table(multipliers.low_traces(), sum_slopes), 0.0
    if (blocks := multipliers.indicator_blocks()) is not None:
        forms = [_forms(multipliers, directions, block, exact=True) for block in blocks]
        traces = np.concatenate([values for values, _ in forms]).sum(axis=0)
        return *table(traces, np.sum([slopes for _, slopes in forms], axis=0)), 0.0
    width, target, most = (4, 0.02, 64) if multipliers.large else (16, 0.002, 512)
    low, probes, slopes = multipliers.low_traces(), multipliers.probes(width), list[Array]()
    draws: list[Array] = []
    while True:
        for index in range(len(draws), probes.n_blocks):
            progress.detail(f"direct impacts, {index * probes.width} probes")
            # A slope serves a standard error alone, for which the plain probes do.
            own = () if probes.n_colours else directions
            block = probes.block(rng, index, multipliers.dtype)
            values, more = _forms(multipliers, own, block, exact=False)
            draws.append(values)
            slopes += [more / width] * (not probes.n_colours)
        drawn = np.concatenate(draws)
        estimates, errors = table(low + drawn.mean(axis=0), np.mean(slopes, axis=0))
        noise = probes.error(coefficients.effects(drawn)) / n
        smallest = np.maximum(errors[..., :2].min(axis=-1), _NEGLIGIBLE * errors[..., 2])
        error = float(np.max(noise / np.where(smallest > 0, smallest, np.inf)))
        better = probes.coloured(error / target, multipliers.slack)
        if better is None and error > target and len(drawn) < most:
            better = probes.with_blocks(probes.n_blocks + 1)
        if better is None:
            return estimates, np.hypot(errors, noise[..., None] * [1, 1, 0]), error
        probes, draws = better, draws if better.extends(probes) else []


def _forms(
    multipliers: Multipliers, directions: Weights, block: Array, exact: bool
) -> tuple[Array, Array]:
    """Return z'[S^-1]_rj V_c z for each column z, and the slopes of their sum.

    The shapes are (m, p, p, C) and (p, p, C, p L). A slope is z'[S^-1 A S^-1]_rj V_c z for a
    direction A, and serves a standard error alone. A probe's value is without the low orders.
    """
    p, (n, m) = multipliers.p, block.shape
    values = np.zeros((m, p, p, len(multipliers.chains)))
    slopes = np.zeros((*values.shape[1:], len(directions)))
    feedback, tolerance = multipliers.feedback, 3e-4 if multipliers.large else TIGHT
    backward = tolerance if exact else 0.01 if multipliers.large else 1e-4
    lefts = multipliers.backward(block, backward) if exact or directions else []
    for j, c, source in multipliers.sources(block):
        if exact:
            whole = rest = feedback.solve(source, tolerance)
            # With this correction, the error is the product of those of the two solves.
            residual = source - feedback.apply(whole)
            values[:, :, j, c] = np.transpose([column_dots(left, residual) for left in lefts])
        else:
            *low, rest = multipliers.split(source, c, 3e-5)
            whole = sum(low, rest) if directions else rest
        for r, part in enumerate(rest.reshape(p, n, m)):
            values[:, r, j, c] += column_dots(block, part)
        for k, direction in enumerate(directions):
            moved = direction @ whole
            slopes[:, j, c, k] = [dot(left, moved) for left in lefts]
    return values, slopes


def node_impacts(
    multipliers: Multipliers, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return the direct, indirect, total and outgoing impacts, shape (n, p, V, 4).

    The second value is the largest root mean square error of a variable's direct impacts,
    relative to their size.
    """
    n, p, ones = multipliers.n, multipliers.p, np.ones((multipliers.n, 1))
    progress.stage("total impacts")
    rows, columns = np.zeros((2, n, p, p, len(multipliers.chains)))
    for j, c, source in multipliers.sources(ones):
        rows[:, :, j, c] = multipliers.feedback.solve(source, TIGHT).reshape(p, n).T
    for r, left in enumerate(multipliers.backward(ones, TIGHT)):
        for c, chain in enumerate(multipliers.chains):
            by_equation = np.ascontiguousarray(left.reshape(p, n).T)
            columns[:, r, :, c] = reduce(lambda x, w: w.transposed(x), chain, by_equation)
    progress.stage("direct impacts")
    direct, error = _direct(multipliers, coefficients, rng)
    total, sent = coefficients.effects(rows), coefficients.effects(columns)
    return np.stack([direct, total - direct, total, sent - direct], axis=-1), error


def _direct(
    multipliers: Multipliers, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Array, float]:
    def summed(block: Array, tolerance: float) -> Array:
        values = np.zeros((n, p, p, len(multipliers.chains)))
        for j, c, source in multipliers.sources(block):
            rest = multipliers.split(source, c, tolerance)[-1]
            # i: node; m: probe; r: response
            values[:, :, j, c] = np.einsum("im,rim->ir", block, rest.reshape(p, n, -1))
        return coefficients.effects(values)

    n, p = multipliers.n, multipliers.p
    low = coefficients.effects(np.moveaxis(multipliers.low_diagonals(), -1, 0))
    if not multipliers.needs_blocks:
        return low, 0.0
    if (blocks := multipliers.indicator_blocks()) is not None:
        return sum((summed(block, TIGHT) for block in blocks), low), 0.0

    def error_of(squares: Array | float, mean: Array) -> float:
        size = np.sum((low + mean) ** 2, axis=0)
        return float(np.sqrt(np.max(squares / np.where(size > 0, size, 1))))

    def drawn(probes: ProbeSet, index: int) -> Array:
        progress.detail(f"direct impacts, {index * probes.width} probes")
        return summed(probes.block(rng, index, multipliers.dtype), 1e-4) / probes.width

    width, most = (4, 16) if multipliers.large else (16, 64)
    probes = multipliers.probes(width)
    mean, spread = drawn(probes, 0), 0.0
    for count in range(2, most + 1):  # Welford's update, over the blocks
        step = drawn(probes, count - 1) - mean
        mean += step / count
        spread += np.sum(step**2, axis=0) * (count - 1) / count
        if (error := error_of(spread / (count * (count - 1)), mean)) <= _TARGET:
            break
        if coloured := replace(probes, n_blocks=count).coloured(error / _TARGET, multipliers.slack):
            half = coloured.n_blocks // 2
            mean, spread = np.zeros_like(low), 0.0
            for index in range(half):  # each colour, in its two rounds
                one, other = (drawn(coloured, index + k) / (2 * half) for k in (0, half))
                mean, spread = mean + one + other, spread + np.sum((one - other) ** 2, axis=0)
            return low + mean, error_of(spread, mean)
    return low + mean, error
