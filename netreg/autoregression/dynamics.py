"""A dynamic panel in the short run and in the long run, on the network of its last period.

With S = I - sum_l rho_l W_l and the matrices P_k of the lags that step back k periods,

    S y_t = sum_k P_k y_(t-k) + X_t beta + errors

A lasting change in X moves y by S^-1 at once, and by (S - sum_k P_k)^-1 in the end. The second
holds only if the process is stable: if every root z of |S z^p - sum_k P_k z^(p-k)| has |z| < 1.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from netreg.autoregression.design.arrays import Design
from netreg.autoregression.design.process import Process
from netreg.autoregression.design.response_lags import Lag
from netreg.numerics.arrays import Array
from netreg.numerics.weights import SomeRows

_DENSE_ROWS = 400


def at_horizon(
    design: Design, params: Array, covariance: Array, long: bool
) -> tuple[Design, Array, Array]:
    """Return a model of one period with the same impacts, its parameters and their covariance.

    In the long run the lags in one network add up, and everything is divided by one less the
    coefficients of the node's own past.
    """
    k, (period, rows) = len(design.covariates.names), _last_period(design)
    if design.influence is not None:  # whose one lag does not step back
        return _with_columns(period, long), params, covariance
    lags: dict[str, Lag] = {}
    sums, own = list(np.eye(k, len(params))), np.zeros(len(params))
    for (name, lag), unit in zip(
        design.response_lags.items(), np.eye(len(params))[k:], strict=False
    ):
        key = lag.network if lag.rows is None else name
        if lag.steps and not (long and lag.network):
            own += unit * long
        elif key in lags:
            sums[k + list(lags).index(key)] = sums[k + list(lags).index(key)] + unit
        else:
            lags[key] = Lag(key, 0, lag.network, rows=None if lag.rows is None else lag.rows[rows])
            sums.append(unit)
    change = np.reshape(sums, (-1, len(params))) / (rest := 1 - own @ params)
    values = change @ params
    change += np.outer(values, own) / rest
    derived = {
        name: SomeRows(period.weights[lag.network], lag.rows)
        for name, lag in lags.items()
        if lag.rows is not None
    }
    period = replace(_with_columns(period, long), response_lags=lags, derived=derived)
    return period, values, change @ covariance @ change.T


def largest_root(design: Design, params: Array) -> float:
    """Return the modulus of the largest root, or NaN if it cannot be found."""
    period, values, _ = at_horizon(design, params, np.eye(len(params)), long=False)
    feedback, k = Process.of(period, values).feedback, len(design.covariates.names)
    past = [
        (lag, b)
        for lag, b in zip(design.response_lags.values(), params[k:], strict=False)
        if lag.steps
    ]
    n, depth = feedback.n if design.lagged_in else 1, max(lag.steps for lag, _ in past)
    if not feedback.is_admissible(design.normalize != "none"):
        return np.inf

    def onwards(state: Array) -> Array:
        """Take the outcomes of the last periods, the latest first, one period on."""
        earlier, right = np.split(state, depth), np.zeros_like(state[:n])
        for lag, coefficient in past:
            y = earlier[lag.steps - 1]
            right += coefficient * (period.weights[lag.network] @ y if lag.network else y)
        return np.concatenate([feedback.solve(right, 1e-7), *earlier[:-1]])

    if (size := n * depth) <= _DENSE_ROWS:
        return float(np.abs(np.linalg.eigvals(onwards(np.eye(size)))).max())
    start = 1 + np.random.default_rng(0).standard_normal(size)
    operator = LinearOperator((size, size), onwards, dtype=np.float64)
    try:
        return float(np.abs(eigs(operator, 1, v0=start, tol=1e-3, maxiter=50)[0][0]))
    except ArpackError:
        return np.nan


def multiplier_error(design: Design, params: Array, covariance: Array) -> float:
    """Return the relative standard error of the long-run multiplier 1 / (1 - the sum of the lags).

    For a change at all nodes that sum is of all lags, and for one at one node of its own past.
    """
    sums, k = np.zeros((2, len(params))), len(design.covariates.names)
    for j, (lag, w) in enumerate(
        zip(design.response_lags.values(), design.lags.values(), strict=True)
    ):
        sums[:, k + j] = (
            w.radius_bound * (1 if lag.rows is None else lag.rows.mean()),
            not lag.network,
        )
    errors = np.sqrt(np.sum(sums @ covariance * sums, axis=1))
    return float(np.max(errors / np.abs(1 - sums @ params)))


def _with_columns(design: Design, long: bool) -> Design:
    found = tuple(column for column in design.lagged_columns.found if long or not column.delayed)
    return replace(design, lagged_columns=replace(design.lagged_columns, found=found))


def _last_period(design: Design) -> tuple[Design, slice]:
    """Return the networks of the last period, with columns of zeros, and its rows."""
    panel, n = design.nodes.panel, len(design.responses)
    assert panel is not None
    size = int(panel.counts[panel.period[-1]])
    rows, zeros = slice(n - size, n), np.zeros((size, 1))
    weights = {name: w.period(rows) for name, w in design.weights.items()}
    period = replace(
        design,
        responses=zeros,
        covariates=replace(design.covariates, matrix=zeros.repeat(len(design.covariates.names), 1)),
        offset=zeros[:, 0],
        weights=weights,
        nodes=replace(design.nodes, labels=panel.ids[panel.node[rows]], panel=None),
        influence=design.influence and design.influence.on_rows(rows),
        error=None,
        absorbed=(),
        past=None,
        initial=None,
    )
    return period, rows
