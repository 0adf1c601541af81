"""Each plot shows the fit's numbers on labelled axes."""

import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from shapely import MultiPolygon, box

import netreg as nr
from netreg.plot import canvas, graphs, scatter
from tests.fits import NAMES, inputs, result
from tests.problems import draw_large, lattice

PLOTS = {
    "coefficients": NAMES,
    "residuals": NAMES,
    "moran": ["errors", "multivariate", "node"],
    "influence": ["adaptive"],
    "network": NAMES,
    "rank_posterior": ["node", "full rank"],
    "composition": ["ties", "mutual", "two modes"],
}


def new_axes():
    return Figure().subplots()


@pytest.mark.parametrize("plot", PLOTS)
def test_it_draws_on_the_given_axes_and_labels_them(plot):
    for name in PLOTS[plot]:
        ax = new_axes()
        assert getattr(nr.plot, plot)(result(name), ax) is ax
        assert ax.has_data()
        assert bool(ax.get_xlabel()) == bool(ax.get_ylabel()) == (plot != "network") == ax.axison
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
    assert (points.axes.get_xlabel(), points.axes.get_ylabel()) == ("x", "y")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def by_place(ax, values):
    """Sort what a scatter plot shows by its first coordinate."""
    return np.asarray(values)[np.argsort(np.asarray(ax.collections[0].get_offsets())[:, 0])]


@pytest.mark.parametrize("kind", ["network", "networkx", "model", "fit"])
def test_a_network_is_drawn_with_its_categories_and_labels(kind):
    data, network = nr.datasets.karate()
    model = nr.gglm("g ~ 1", data.sample(frac=1, random_state=0), network)
    drawn = {"network": network, "networkx": network.to_networkx(), "model": model}
    options = {"data": data[::-1]} if kind.startswith("network") else {}
    places = {node: (node, node % 5) for node in data.index}
    options |= {"color": "club", "labels": True, "coordinates": places}
    ax = nr.plot.network(drawn.get(kind) or model.fit(), new_axes(), **options)
    expected = [to_rgba(canvas.COLOURS[club == "Officer"]) for club in data["club"]]
    assert_allclose(by_place(ax, ax.collections[0].get_facecolors()), expected)
    assert legend_of(ax) == ["Mr. Hi", "Officer"]
    assert {text.get_text(): text.xy[0] for text in ax.texts} == {str(k): k for k in data.index}


@pytest.fixture
def shuffled(columbus):
    """The ids are a column, and the same numbers as the index in another order."""
    ids = np.random.default_rng(0).permutation(49)
    data = columbus[0].reset_index(drop=True).iloc[ids].reset_index(names="id")
    edges = np.transpose(columbus[1].to_sparse().nonzero())
    return data, nr.Network.from_edges(edges, directed=False)


def assert_housing_is_at_its_place(drawn, table, /, **options):
    ax = nr.plot.network(drawn, new_axes(), **{"coordinates": ["INC", "Y"]} | options)
    assert_allclose(by_place(ax, ax.collections[0].get_array()), table.sort_values("INC").HOVAL)


@pytest.mark.parametrize("model", [nr.sar, nr.node_glm])
def test_values_reach_nodes_whose_ids_are_other_row_numbers(model, shuffled):
    data, network = shuffled
    fit, by_id = (
        model("CRIME ~ INC", data, network, id="id").fit(),
        data.set_index("id").sort_index(),
    )
    columns = [data.HOVAL, data.HOVAL.sort_values(), data.HOVAL.to_numpy()]
    for color in ("HOVAL", by_id.HOVAL, by_id.HOVAL.to_dict(), *columns):
        assert_housing_is_at_its_place(fit, data, color=color)
    for places in (data[["INC", "Y"]], dict(zip(data.id, data[["INC", "Y"]].values, strict=True))):
        assert_housing_is_at_its_place(fit, data, color="HOVAL", coordinates=places)
    with pytest.warns(nr.DataWarning, match="taken for the nodes' ids"):
        assert_housing_is_at_its_place(fit, data, color=pd.Series(by_id.HOVAL.to_numpy()))
    other = data.sort_values("X")
    assert_housing_is_at_its_place(fit, data, data=other, color=other.HOVAL.to_numpy())


def test_a_bare_network_and_a_saved_fit_are_matched_as_a_model_is(shuffled, tmp_path):
    data, network = shuffled
    with pytest.raises(nr.NetregError, match="so does the column 'id'"):
        nr.plot.network(network, data=data, color="HOVAL")
    assert_housing_is_at_its_place(network, data, data=data, id="id", color=data.HOVAL.to_numpy())
    nr.sar("CRIME ~ INC", data, network, id="id").fit().save(tmp_path / "fit")
    loaded = nr.load(tmp_path / "fit")
    assert_housing_is_at_its_place(loaded, data, data=data, color=data.HOVAL)
    with pytest.warns(nr.DataWarning, match="may number the data's rows"):
        nr.plot.network(loaded, new_axes(), color=data.HOVAL)


def test_a_dynamic_panel_takes_its_own_table_and_arrays_of_its_rows():
    data = inputs("dynamic")[0].assign(INC=lambda d: np.cos(d.index), Y=0, HOVAL=lambda d: d.x)
    last, fit = data[data.year == 1955], result("dynamic")
    for table in (data, data.set_index("state"), data.set_index(["state", "year"])):
        assert_housing_is_at_its_place(fit, last, data=table, color=table.HOVAL)
    places = data[["INC", "Y"]].to_numpy()
    assert_housing_is_at_its_place(fit, last, color=data.x.to_numpy(), coordinates=places)


def test_no_node_is_hidden_by_a_size_of_zero_or_a_missing_colour():
    data, network = nr.datasets.geodanet()
    options = {"color": data["school"].mask(data.index < 9), "coordinates": ["x", "y"]}
    ax = nr.plot.network(network, new_axes(), data=data, size="crimes", **options)
    ax.figure.draw_without_rendering()
    points = ax.collections[0]
    assert np.isfinite(np.ma.filled(points.get_offsets(), np.nan)).sum() == 2 * 220
    assert points.get_sizes().min() >= 2
    assert points.get_facecolors()[:, 3].min() == 1
    assert legend_of(ax)[0] == "0"


def test_polygons_make_a_choropleth_map():
    squares = [box(k % 5, k // 5, k % 5 + 1, k // 5 + 1) for k in range(20)]
    squares[0] = MultiPolygon([squares[0], box(-3, 0, -2, 1)])
    shapes = geopandas.GeoDataFrame({"y": np.cos(np.arange(20)), "x": range(20)}, geometry=squares)
    network = nr.Network.from_geometry(shapes)
    fit = nr.sar("y ~ x", shapes, network).fit()
    for drawn, options in (
        (fit, {"color": "x"}),
        (network, {"color": "x", "coordinates": shapes[::-1]}),
    ):
        ax = nr.plot.network(drawn, new_axes(), **options)
        assert not ax.lines
        (filled,) = ax.collections
        for path, colour in zip(filled.get_paths(), filled.get_facecolors(), strict=True):
            column, row = np.maximum(path.vertices.max(axis=0) - 1, 0)
            assert_allclose(colour, colormaps["viridis"]((5 * row + column) / 19))
    assert nr.plot.network(fit, new_axes(), edges=True).lines


def test_many_categories_and_labels_are_thinned():
    network = lattice(12)
    ax = nr.plot.network(network, new_axes(), color=[f"c{k % 30}" for k in range(144)], labels=True)
    assert len(legend_of(ax)) == len(ax.texts) == 20
    assert legend_of(ax)[-1] == "11 others"
    ax = nr.plot.network(network, new_axes(), labels={3: "three"})
    assert [text.get_text() for text in ax.texts] == ["three"]


def test_a_layout_keeps_components_and_twins_apart():
    network = nr.Network.from_edges([(0, k) for k in range(1, 6)] + [(6, 7)], range(12), True)
    ax = nr.plot.network(network, new_axes())
    assert pdist(np.asarray(ax.collections[0].get_offsets())).min() > 0.3
    assert len(ax.patches) == 6  # the arrows


def test_several_fits_share_their_rows():
    fits = {"lag": result("dropped"), "errors": result("errors")}
    ax = nr.plot.coefficients(fits, new_axes())
    names = np.array([label.get_text() for label in ax.get_yticklabels()])
    assert legend_of(ax) == ["lag", "errors"]
    for lines, fit in zip(ax.collections, fits.values(), strict=True):
        ends = np.array(lines.get_segments())
        assert_allclose(ends[..., 0], fit.conf_int().loc[names[ends[:, 0, 1].round().astype(int)]])
    assert legend_of(nr.plot.coefficients(list(fits.values()), new_axes())) == ["(1)", "(2)"]


def test_impacts_are_drawn_at_their_own_level():
    table = result("errors").impacts(alpha=0.1)
    ax = nr.plot.coefficients(table, new_axes())
    assert legend_of(ax) == ["direct", "indirect", "total"]
    assert "90%" in ax.get_xlabel()
    totals = table.xs("total", level="impact")[["lower", "upper"]]
    assert_allclose(np.array(ax.collections[2].get_segments())[..., 0], totals)
    both = nr.plot.coefficients([table, table], new_axes(), terms=["scale(INC)"])
    assert both.get_yticklabels()[1].get_text() == "scale(INC), indirect"
    with pytest.raises(nr.EstimationError, match="differ in their level"):
        nr.plot.coefficients(table, alpha=0.05)
    with pytest.raises(nr.EstimationError, match="impacts by node"):
        nr.plot.coefficients(result("errors").impacts(by_node=True))


def test_the_top_nodes_are_named_and_ties_are_not_broken():
    table = result("adaptive").influence_table()
    texts = nr.plot.influence(result("adaptive"), new_axes(), top=4).texts
    assert [text.get_text() for text in texts[:3]] == list(map(str, table.index[:3]))
    assert texts[3].get_text().endswith(f"and {(table['rank'] == 4).sum() - 3} more")
    assert_allclose([text.xy[1] for text in texts], table["influence"][:4])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("ols", "Residual"),
        ("node", "Residual"),
        ("ties", "Mean residual"),
        ("social", "Mean residual"),
        ("inflated", "Pearson residual"),
        ("hot zones", "Pearson residual"),
    ],
)
def test_the_residuals_suit_the_family(name, kind):
    ax = nr.plot.residuals(result(name), new_axes())
    assert ax.get_ylabel().startswith(f"{kind} of")
    if kind.startswith("Pearson"):
        assert_allclose(ax.collections[0].get_offsets()[:, 1], result(name).resid_pearson.dropna())


def test_binned_residuals_have_the_binomial_band():
    fit = nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).fit()
    band = nr.plot.residuals(fit, new_axes()).collections[0].get_paths()[0].vertices
    shares, pairs = np.array([11 / 289, 67 / 272]), np.array([289, 272])
    assert_allclose(np.unique(band[:, 1])[2:], 2 * np.sqrt(shares * (1 - shares) / pairs))


def test_a_fit_by_reml_shows_its_degrees_of_freedom_in_place_of_ranks():
    fit = result("full rank")
    bars = nr.plot.rank_posterior(fit, new_axes()).patches
    assert sum(bar.get_width() for bar in bars) == pytest.approx(fit.edf - 1)


def test_sixty_classes_are_named_without_overlap():
    data = pd.DataFrame({"grade": np.arange(600) % 30, "sex": np.repeat(["f", "m"], 300)})
    network = nr.simulate.erdos_renyi(600, 0.02, directed=False, seed=1)
    ax = nr.plot.composition(nr.gglm("g ~ node.match(grade) + node.match(sex)", data, network))
    ax.figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    assert [labels[k].get_text() for k in (0, 59)] == ["grade 0, f (10)", "grade 29, m (10)"]
    middles = [label.get_window_extent().y0 * 72 / ax.figure.dpi for label in labels]
    assert -np.diff(middles).max() >= labels[0].get_fontsize() >= 6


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
        ("network", "ties", {"color": "clb"}, "Did you mean 'club'"),
        ("network", "ties", {"size": "club"}, "one number for each node"),
        ("network", "ties", {"color": [1, 2]}, "each of the 34 nodes"),
        ("residuals", "ols", {"kind": "pearson"}, "Choose from 'response', 'binned'"),
        ("network", "node", {"color": "hot"}, r"one of 'vary\(1\)'"),
        ("network", "ols", {"coordinates": pd.DataFrame(np.ones((49, 2)))}, "matched by its index"),
        ("network", "ols", {"coordinates": np.ones((49, 3))}, "two finite numbers"),
        ("network", "crawled", {"color": "degree"}, "a crawl holds only a part"),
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
