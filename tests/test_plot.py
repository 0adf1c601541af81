"""Each plot shows the fit's numbers on labelled axes."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import netreg as nr
from netreg.plot import graphs, scatter
from tests.fits import NAMES, inputs, result
from tests.problems import draw_large, lattice

PLOTS = {
    "coefficients": NAMES,
    "residuals": NAMES,
    "moran": ["errors", "multivariate", "node"],
    "influence": ["adaptive"],
    "network": ["ols", "dropped", "crawled", "adaptive", "multivariate", "node", "hot zones"],
    "rank_posterior": ["node"],
    "composition": ["ties"],
}


def new_axes():
    return Figure().subplots()


@pytest.mark.parametrize("plot", PLOTS)
def test_it_draws_on_the_given_axes_and_labels_them(plot):
    for name in PLOTS[plot]:
        ax = new_axes()
        assert getattr(nr.plot, plot)(result(name), ax) is ax
        assert ax.has_data()
        assert ax.get_xlabel()
        assert ax.get_ylabel()
    ax.figure.draw_without_rendering()


def test_intervals_stand_beside_their_names():
    fit = result("errors")
    ax = nr.plot.coefficients(fit, new_axes(), alpha=0.1)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == fit.params.index[1:].tolist()
    assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], fit.conf_int(0.1).loc[names]
    )


def test_morans_slope_is_the_statistic():
    ax, expected = nr.plot.moran(result("ols"), new_axes()), result("ols").diagnostics()
    (x0, y0), (x1, y1) = ax.lines[-1].get_xydata()
    assert (y1 - y0) / (x1 - x0) == pytest.approx(expected.loc["moran", "statistic"])


def test_influences_are_sorted():
    shown = nr.plot.influence(result("adaptive"), new_axes()).lines[0].get_ydata()
    assert_allclose(shown, np.sort(result("adaptive").influence)[::-1])


def test_colours_and_sizes_stand_at_their_nodes_coordinates():
    fit, places = result("hot zones"), inputs("hot zones")[0][["x", "y"]]
    options = {"color": "hot", "size": places["x"], "coordinates": places[::-1]}
    points = nr.plot.network(fit, new_axes(), **options).collections[0]
    shown = pd.DataFrame(np.asarray(points.get_offsets()), columns=["x", "y"])
    both = shown.assign(shown=points.get_array()).merge(places.join(fit.hot_probability))
    assert len(both) == len(places)
    assert_allclose(both["shown"], both["hot"])
    assert np.ptp(points.get_sizes() / shown["x"]) < 1e-12


def test_classes_show_their_densities():
    fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
    ax = nr.plot.composition(fit.composition(), new_axes())
    assert_allclose(ax.collections[0].get_array(), [35 / 136, 32 / 136])
    assert len(ax.patches) == 1


def test_large_graphs_are_summarised(monkeypatch):
    network = lattice(40)
    fit = nr.sar("y ~ x", draw_large(network, 0.4), network).fit()
    assert nr.plot.network(fit, new_axes()).get_title().startswith("1,000 of 1,600 nodes")
    monkeypatch.setattr(graphs, "_MOST_NODES", 100)
    monkeypatch.setattr(scatter, "_MOST_POINTS", 100)
    places = np.column_stack(np.divmod(np.arange(1600), 40))
    cells = nr.plot.network(fit, new_axes(), color=places[:, 0], coordinates=places).collections[0]
    assert np.all(np.diff(cells.get_array(), axis=1) > 0)
    assert nr.plot.residuals(fit, new_axes()).collections[0].get_array().sum() == 1600


def test_a_dollar_in_a_name_is_no_formula(columbus):
    data = columbus[0].rename(columns={"INC": r"$\nonsense$"})
    fit = nr.sar("CRIME ~ . - HOVAL", data, columbus[1]).fit()
    ax = nr.plot.coefficients(fit, new_axes())
    ax.figure.draw_without_rendering()
    assert "nonsense" in ax.get_yticklabels()[0].get_text()


@pytest.mark.parametrize(
    ("plot", "name", "options", "message"),
    [
        ("influence", "ols", {}, "takes a fit with influence="),
        ("network", "ties", {}, "takes the results of nr.sar"),
        ("network", "node", {"color": "hot"}, r"one of 'vary\(1\)'"),
        ("network", "ols", {"coordinates": pd.DataFrame(np.ones((49, 2)))}, "matched by its index"),
        ("network", "ols", {"coordinates": np.ones((49, 3))}, "two finite numbers"),
        ("moran", "crawled", {}, "A crawl has no residuals"),
        ("coefficients", "ols", {"terms": ["x"]}, "lists parameters"),
    ],
)
def test_refusals(plot, name, options, message):
    with pytest.raises(nr.NetregError, match=message):
        getattr(nr.plot, plot)(result(name), **options)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(nr.EstimationError, match="extra 'plot'"):
        nr.plot.coefficients(result("ols"))
