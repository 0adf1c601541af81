"""What the plots share: their Axes, their colours, and the check of what they are given."""

from typing import Any

import numpy as np

from netreg.errors import EstimationError
from netreg.numerics.arrays import Array

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's, which stay distinct under the common kinds of colour blindness."""

GREY = "#888888"


def axes(ax: Any, height: float = 4.5) -> Any:
    """Return the user's Axes, or those of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError:
        raise EstimationError("Plots need matplotlib. Install netreg's extra 'plot'.") from None
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise EstimationError(f"ax= takes one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def literal(name: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(name).replace("$", r"\$")


def require(results: Any, attribute: str, plot: str, needs: str) -> None:
    """Refuse an object that does not have what a plot shows."""
    if attribute not in dir(results):
        kind = type(getattr(results, "_unlabelled", results)).__name__
        raise EstimationError(f"nr.plot.{plot} takes {needs}, and this is a {kind}.")


def colour_scale(values: Array) -> dict[str, Any]:
    """Choose a scale that is centred on zero if the values have both signs."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low < 0 < high:
        return {"cmap": "PuOr_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}
