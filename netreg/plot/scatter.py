"""Scatter plots of the residuals. Many points are drawn as their density."""

from typing import Any

import numpy as np
import pandas as pd

from netreg.autoregression.diagnostics import weights_in_question
from netreg.errors import EstimationError, check_option, some
from netreg.network.normalise import weight_matrix
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix
from netreg.plot.canvas import COLOURS, GREY, axes, literal, require

_MOST_POINTS = 10_000


def residuals(results: Any, ax: Any = None, *, response: str | None = None) -> Any:
    """Draw the residuals against the fitted values, with their means in groups of equal size.

    Parameters
    ----------
    response : str, optional
        Which of several. The default is the first.

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit()
    >>> nr.plot.residuals(fit).get_ylabel()
    'Residual of CRIME'
    """
    require(results, "tidy", "residuals", "the results of a fit")
    name, x, y = fitted_and_residuals(results, response)
    known = np.isfinite(x + y)
    x, y, ax = x[known], y[known], axes(ax)
    _cloud(ax, x, y)
    n_groups = int(np.clip(np.sqrt(len(x)) / 1.5, 1, 30))
    group = np.searchsorted(np.quantile(x, np.arange(1, n_groups) / n_groups), x)
    means = pd.DataFrame({"x": x, "y": y}).groupby(group).mean()
    ax.plot(means["x"], means["y"], "s-", color=COLOURS[1], markersize=4, label="mean in groups")
    ax.set(xlabel=f"Fitted value of {name}", ylabel=f"Residual of {name}")
    ax.legend(loc="upper right")
    return ax


def moran(
    results: Any,
    ax: Any = None,
    *,
    of: str = "residuals",
    network: str | None = None,
    response: str | None = None,
) -> Any:
    """Draw a centred variable's lag against it. With a row-normalised W the slope is Moran's I.

    Parameters
    ----------
    of : {"residuals", "response"}
    network, response : str, optional
        Which of several.

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.sar("CRIME ~ INC + HOVAL", *nr.datasets.columbus()).fit()
    >>> nr.plot.moran(fit).get_legend().get_texts()[0].get_text()
    'slope 0.212'
    """
    require(results, "_design", "moran", "the results of nr.sar or nr.node_glm")
    check_option("of", of, ("residuals", "response"))
    w = _weights(results, network)
    name, fitted, values = fitted_and_residuals(results, response)
    values = values + fitted * (of == "response")
    if results._kind == "autoregression":  # whose rows may be more, and in another order
        values = pd.Series(values, results.resid.index).reindex(results._design.nodes.labels)
    values = np.asarray(values)
    known = ~np.isnan(values)
    centred = np.where(known, values - values[known].mean(), 0)
    x, y, ax = centred[known], (w @ centred)[known], axes(ax)
    _cloud(ax, x, y)
    ax.axvline(0, color=GREY, linewidth=0.8)
    slope, ends = (x @ y) / (x @ x), np.array([x.min(), x.max()])
    ax.plot(ends, y.mean() + slope * ends, color=COLOURS[1], label=f"slope {slope:.3f}")
    label = f"Residual of {name}" if of == "residuals" else f"{name}, centred"
    ax.set(xlabel=label, ylabel="Its network lag")
    ax.legend(loc="upper left")
    return ax


def fitted_and_residuals(results: Any, response: str | None) -> tuple[str, Array, Array]:
    """Return the name, the fitted values and the residuals of one response."""
    fitted, errors, name = results.fittedvalues, results.resid, results.model.endog_names
    names = list(errors.columns) if isinstance(errors, pd.DataFrame) else [name]
    if response is not None and response not in names:
        raise EstimationError(f"response={response!r} is not one of {some(names)}.")
    if isinstance(errors, pd.DataFrame):
        name = response or names[0]
        fitted, errors = fitted[name], errors[name]
    return literal(name), fitted.to_numpy(), errors.to_numpy()


def _weights(results: Any, name: str | None) -> WeightMatrix:
    design = results._design
    if results._kind != "autoregression":
        return weight_matrix(next(iter(design.nodes.networks.values())), "row")
    if design.crawled:
        raise EstimationError(
            "A crawl has no residuals for the nodes that its sample follows. Use nr.plot.residuals."
        )
    return weights_in_question(design, name)


def _cloud(ax: Any, x: Array, y: Array) -> None:
    if len(x) <= _MOST_POINTS:
        size = np.clip(600 / np.sqrt(len(x)), 4, 24)
        ax.scatter(x, y, size, COLOURS[0], alpha=0.7 if len(x) < 500 else 0.35, linewidths=0)
    else:
        cells = ax.hist2d(x, y, bins=80, norm="log", cmap="viridis", rasterized=True)[3]
        ax.use_sticky_edges = False
        ax.autoscale()
        ax.figure.colorbar(cells, ax=ax, label="Observations")
    ax.axhline(0, color=GREY, linewidth=0.8)
