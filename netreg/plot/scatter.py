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
_TITLES = {
    "response": "Residual",
    "pearson": "Pearson residual",
    "deviance": "Deviance residual",
    "binned": "Mean residual",
}


def residuals(
    results: Any, ax: Any = None, *, response: str | None = None, kind: str | None = None
) -> Any:
    """Draw the residuals against the fitted values, with their means in groups of equal size.

    Parameters
    ----------
    response : str, optional
        Which of several. The default is the first.
    kind : {"response", "pearson", "deviance", "binned"}, optional
        The response less its fitted value; that over the root of the family's variance function; a
        node GLM's deviance residuals; or the groups' means alone, within a band of two standard
        errors. The default is "response" for Gaussian responses, "binned" for binary ones, and
        otherwise "pearson".

    Examples
    --------
    >>> import netreg as nr
    >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit()
    >>> nr.plot.residuals(fit).get_ylabel()
    'Residual of CRIME'
    >>> fit = nr.node_glm("crimes ~ vary(1)", *nr.datasets.geodanet(), family="nb").fit()
    >>> nr.plot.residuals(fit).get_ylabel()
    'Pearson residual of crimes'
    """
    require(results, "tidy", "residuals", "the results of a fit")
    kinds = _kinds_for(results)
    check_option("kind", kind := kinds[0] if kind is None else kind, kinds)
    name, x, y = fitted_and_residuals(results, response)
    if kind in ("pearson", "deviance"):
        y = getattr(results, f"resid_{kind}").to_numpy()
    known = np.isfinite(x + y)
    x, y, ax = x[known], y[known], axes(ax)
    n_groups = int(np.clip(np.sqrt(len(x)) / 1.5, 1, 30))
    # A binary response has the variance p (1 - p). Any other's is taken from its residuals.
    variances = x * (1 - x) if kinds[0] == "binned" else y**2
    groups = pd.DataFrame({"x": x, "y": y, "variance": variances}).groupby(_groups_of(x, n_groups))
    means, label = groups.mean(), "mean in groups"
    if kind == "binned":
        margin = 2 * np.sqrt(means["variance"] / groups.size())
        band = {"color": GREY, "alpha": 0.25, "linewidth": 0, "label": "two standard errors"}
        ax.fill_between(means["x"], -margin, margin, **band)
        ax.axhline(0, color=GREY, linewidth=0.8)
    else:
        _cloud(ax, x, y)
    ax.plot(
        means["x"],
        means["y"],
        "s" if kind == "binned" else "s-",
        color=COLOURS[1],
        ms=4,
        label=label,
    )
    ax.set(xlabel=f"Fitted value of {name}", ylabel=f"{_TITLES[kind]} of {name}")
    ax.legend(loc="best" if len(x) <= _MOST_POINTS or kind == "binned" else "upper right")
    return ax


def _kinds_for(results: Any) -> list[str]:
    """Return the kinds of residual that a fit has, with the one that suits its family first."""
    if results._kind == "autoregression":
        return ["response", "binned"]
    if results._kind == "graph GLM":
        spec = results.model._family_spec
        family = "hurdle" if spec.two_parts else spec.name
    else:
        has_trials = results._design.responses.shape[1] == 2
        family = "shares" if has_trials else results._settings.family_spec.name
    first = {"gaussian": "response", "binomial": "binned"}.get(family, "pearson")
    others = [kind for kind in _TITLES if kind != "deviance" or results._kind == "node GLM"]
    return list(dict.fromkeys([first, *others]))


def _groups_of(x: Array, count: int) -> Array:
    """Number groups of about equal size by x. Equal values stay together."""
    values, codes = np.unique(x, return_inverse=True)
    if len(values) <= count:
        return codes
    return np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)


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
