"""Networks from maps, against distances and borders worked out directly."""

import sys

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from shapely import GeometryCollection, box

import netreg as nr
from netreg.cli.main import main
from tests.saving import edges_of

CELLS = np.random.default_rng(0).permutation([(i, j) for i in range(5) for j in range(5)])


def grid():
    values = np.random.default_rng(1).normal(size=(25, 2))
    table = pd.DataFrame(values, columns=["y", "x"]).assign(code=[f"{k:03}" for k in range(25)])
    squares = [box(i, j, i + 1, j + 1) for i, j in CELLS]
    return geopandas.GeoDataFrame(table, geometry=squares, crs=3857).set_axis(range(50, 25, -1))


def dense(network):
    return network.to_sparse().toarray()


@pytest.mark.parametrize(("rule", "metric"), [("queen", "chebyshev"), ("rook", "cityblock")])
def test_contiguity(rule, metric):
    network = nr.Network.from_geometry(grid(), rule)
    assert_array_equal(dense(network), cdist(CELLS, CELLS, metric) == 1)
    assert network.nodes.equals(grid().index)
    assert repr(network).startswith("<Network: undirected, unweighted; 25 nodes")
    assert "repeated" not in repr(network)


def test_columbus_has_the_neighbours_that_libpysal_lists():
    network = nr.Network.from_geometry(libpysal.examples.get_path("columbus.shp"), id="POLYID")
    assert edges_of(network) == edges_of(nr.Network(libpysal.examples.get_path("columbus.gal")))


def test_distances_also_between_points_that_coincide():
    xy = np.random.default_rng(0).uniform(size=(30, 2))
    xy[1] = xy[0]
    points, apart = geopandas.GeoSeries.from_xy(*xy.T), cdist(xy, xy) + 9 * np.eye(30)
    assert_array_equal(
        dense(nr.Network.from_geometry(points, "distance", threshold=0.2)), apart <= 0.2
    )
    nearest = nr.Network.from_geometry(points, "knn", k=3)
    assert nearest.directed
    assert_allclose((dense(nearest) * apart).sum(axis=1), np.sort(apart)[:, :3].sum(axis=1))
    assert nearest.degree("out").eq(3).all()


def test_degrees_give_great_circles_in_metres():
    """At 60 degrees north, a degree east is 55.6 km and a degree north 111.2 km."""
    places = geopandas.GeoSeries.from_xy([179.5, -179.5, 179.5], [60, 60, 60.6], crs=4326)
    assert nr.Network.from_geometry(places, "knn", k=1).edges()["target"].tolist() == [1, 0, 0]
    assert nr.Network.from_geometry(places, "distance", threshold=55_700).n_edges == 1
    with pytest.raises(nr.NetworkError, match="No two shapes"):
        nr.Network.from_geometry(places, "distance", threshold=55_500)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_a_map_serves_as_the_node_table(suffix, tmp_path, capsys):
    shapes, path = grid(), tmp_path / f"map.{suffix}"
    shapes.to_file(path, index=False)
    network = nr.Network.from_geometry(path, id="code")
    expected = nr.sar("y ~ W(y) + x", pd.DataFrame(shapes), network, id="code").fit()
    table = nr.read_nodes(path, "CODE")
    assert isinstance(table, geopandas.GeoDataFrame)
    for data, id in ((shapes, "code"), (path, "code"), (table, None)):
        fit = nr.sar("y ~ W(y) + .", data, network, id=id).fit()
        pd.testing.assert_series_equal(fit.params, expected.params)
        assert_allclose(fit.predict(data), expected.predict())
    network.edges().to_csv(edges := tmp_path / "edges.csv", index=False)
    files = ["--nodes", str(path), "--network", str(edges), "--id", "code", "--undirected"]
    assert main(["fit", "y ~ W(y) + x", *files]) == 0
    assert f"{expected.params['x']:.4f}" in capsys.readouterr().out
    with pytest.raises(nr.FileError, match="from_geometry"):
        nr.read_network(path)


@pytest.mark.parametrize("first", [0, 1])
def test_a_map_and_its_file_agree_whichever_column_holds_the_ids(first, tmp_path):
    shapes = grid().reset_index(drop=True)
    expected = nr.sar("y ~ W(y) + x", shapes, nr.Network.from_geometry(shapes)).fit().params
    shapes["id"] = np.random.default_rng(0).permutation(25) + first
    shapes.to_file(path := tmp_path / "map.shp")
    for network in map(nr.Network.from_geometry, (path, shapes)):
        for data, id in ((path, "id"), (shapes[::-1], "id"), (nr.read_nodes(path), None)):
            assert_allclose(nr.sar("y ~ W(y) + x", data, network, id=id).fit().params, expected)
    for data in (path, shapes):
        assert_allclose(nr.sar("y ~ W(y) + x", data, dense(network)).fit().params, expected)


def test_geoparquet_gives_its_table_and_a_way_to_its_shapes(tmp_path):
    grid().to_parquet(path := tmp_path / "map.parquet")
    assert_allclose(nr.read_nodes(path)["x"], grid()["x"])
    with pytest.raises(nr.NetworkError, match="read_parquet"):
        nr.Network.from_geometry(path)


def test_the_geometry_is_no_variable_but_gives_some():
    shapes, network = grid(), nr.Network.from_geometry(grid())
    found = nr.sar("y ~ geometry.centroid.x", shapes, network).fit().params
    assert_allclose(found, np.polyfit(CELLS[:, 0] + 0.5, shapes["y"], 1)[::-1])
    for formula in ("y ~ geometry", "y ~ C(geometry)", "y ~ W(geometry)", "geometry ~ x"):
        with pytest.raises(nr.DataError, match="geometry of a map"):
            nr.sar(formula, shapes, network)
    with pytest.raises(nr.NetworkError, match="from_geometry"):
        nr.sar("y ~ W(y)", shapes, shapes)


def test_layers_and_damaged_files(tmp_path, monkeypatch):
    for name, rows in (("all", 25), ("some", 4)):
        grid()[:rows].to_file(path := tmp_path / "map.gpkg", layer=name)
    with pytest.raises(nr.FileError, match=r"'all', 'some'.*layer="):
        nr.read_nodes(path)
    assert len(nr.read_nodes(path, layer="some")) == 4
    (damaged := tmp_path / "map.shp").write_bytes(b"\0\0\x27\x0a")
    with pytest.raises(nr.FileError, match="no valid map"):
        nr.read_nodes(damaged)
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(nr.FileError, match="extra 'geo'"):
        nr.read_nodes(path)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (pd.DataFrame, {}, "is not a map"),
        (lambda shapes: shapes.centroid, {}, "are points"),
        (lambda shapes: shapes.geometry.map(lambda s: GeometryCollection([s])), {}, "buffer"),
        (lambda shapes: geopandas.GeoDataFrame(shapes[["x"]]), {}, "set_geometry"),
        (lambda shapes: shapes.geometry.mask(shapes.index == 30), {}, "no shape for 30"),
        (lambda shapes: shapes, {"rule": "knn"}, "needs k="),
        (lambda shapes: shapes, {"k": 4}, "does not take k="),
        (lambda shapes: shapes, {"rule": "knn", "k": 25}, "below the number of shapes"),
        (lambda shapes: shapes, {"rule": "distance", "threshold": -1}, "above zero"),
        (lambda shapes: shapes, {"id": "codes"}, "Did you mean 'code'"),
    ],
)
def test_errors(change, options, message):
    with pytest.raises(nr.NetworkError, match=message):
        nr.Network.from_geometry(change(grid()), **options)
