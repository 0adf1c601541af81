"""What the plots share: their Axes, their colours, and the check of what they are given."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np

from netreg.errors import EstimationError
from netreg.numerics.arrays import Array

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's, which stay distinct under the common kinds of colour blindness."""

GREY = "#888888"


def axes(ax: Any, height: float = 4.5, width: float = 6.4) -> Any:
    """Return the user's Axes, or those of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError:
        raise EstimationError("Plots need matplotlib. Install netreg's extra 'plot'.") from None
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise EstimationError(f"ax= takes one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def literal(name: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(name).replace("$", r"\$")


def palette(count: int) -> list[Any]:
    """Return so many distinct colours. Beyond twenty they repeat."""
    from matplotlib import colormaps

    many = colormaps["tab20"].colors
    return list(islice(cycle(COLOURS if count <= len(COLOURS) else many[::2] + many[1::2]), count))


def write_names(ax: Any, points: Array, names: Sequence[object], radii: Array) -> None:
    """Write each name above a marker whose radius is in points, or on its place for a radius 0."""
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2, foreground="white")]
    for point, name, radius in zip(points, names, radii, strict=True):
        where = {"ha": "center", "va": "bottom" if radius else "center"}
        style = {"textcoords": "offset points", "fontsize": "x-small", "path_effects": halo}
        ax.annotate(literal(name), point, (0, radius), zorder=4, **where, **style)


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
