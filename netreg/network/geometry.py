"""Edges between the shapes of a map, through libpysal."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netreg.errors import NetworkError, check_count, check_option, silenced, some, suggestion
from netreg.files.maps import geo_library, is_map, read_map
from netreg.files.paths import is_path
from netreg.files.table import find_column
from netreg.network.adapters import from_matrix
from netreg.network.labels import as_labels
from netreg.network.ties import EdgeList
from netreg.numerics.arrays import Array

_NEEDS = {"queen": None, "rook": None, "knn": "k", "distance": "threshold"}
_EARTH = 6_371_008.8  # its mean radius, in metres


def map_edges(
    data: Any, rule: str, k: int | None, threshold: float | None, id_column: Hashable | None
) -> tuple[EdgeList, pd.DataFrame]:
    """Return the edges for `Network.from_geometry`, and the map's columns as vertex attributes."""
    check_option("rule", rule, _NEEDS, NetworkError)
    for name, value in {"k": k, "threshold": threshold}.items():
        if (value is None) == (_NEEDS[rule] == name):
            fault = "needs" if value is None else "does not take"
            raise NetworkError(
                f'The rule {rule!r} {fault} {name}=. "knn" takes k=, and "distance" threshold=.'
            )
    shapes, labels, attributes = _shapes(data, id_column)
    with silenced():  # of islands, which the network counts, and of centroids in degrees
        if rule in ("queen", "rook"):
            matrix = _contiguity(shapes, labels, rule == "rook")
        elif rule == "knn":
            matrix = _nearest(_points(shapes), k)
        else:
            matrix = _within(_points(shapes), threshold)
    if not matrix.count_nonzero():
        raise NetworkError(
            f'No two shapes are neighbours under the rule {rule!r}. Try "knn", or "distance" with '
            "a larger threshold=, which is in the map's units or, for degrees, in metres."
        )
    edges = replace(from_matrix(matrix != 0, labels), directed=rule == "knn", unstated="")
    return edges, attributes


def _shapes(data: Any, id_column: Any) -> tuple[Any, pd.Index, pd.DataFrame]:
    geopandas = geo_library("geopandas")
    if is_map(data):
        file, data = str(data), read_map(data)
        if id_column is not None:
            id_column = data.columns[find_column(list(data.columns), id_column, file)]
    if not isinstance(data, geopandas.GeoDataFrame | geopandas.GeoSeries):
        if is_path(data):
            raise NetworkError(
                f"{data} is no shapefile, GeoPackage or GeoJSON. Open it with geopandas, as by "
                "read_parquet, and pass the GeoDataFrame."
            )
        raise NetworkError(
            f"A {type(data).__name__} is not a map. Pass a GeoDataFrame, a GeoSeries, or the name "
            "of a shapefile or a GeoPackage. geopandas.points_from_xy makes points of coordinates."
        )
    if not hasattr(data, "geometry"):
        raise NetworkError("The map has no active geometry. Choose one with set_geometry.")
    columns = getattr(data, "columns", [])
    if id_column not in (None, data.index.name, *columns):
        hint = suggestion(id_column, columns)
        raise NetworkError(f"id={id_column!r} is not a column of the map.{hint}")
    ids = data[id_column] if id_column in columns else data.index
    labels, shapes = as_labels(ids, "the map"), data.geometry.reset_index(drop=True)
    if (blank := (shapes.isna() | shapes.is_empty).to_numpy()).any():
        raise NetworkError(f"The map has no shape for {some(labels[blank])}. Remove those rows.")
    table = pd.DataFrame(data).select_dtypes(exclude="geometry")
    return shapes, labels, table.reset_index(drop=True).copy()


def _contiguity(shapes: Any, labels: pd.Index, rook: bool) -> Any:
    if (points := shapes.geom_type.str.contains("Point").to_numpy(bool)).any():
        raise NetworkError(
            f'{some(labels[points], 3)} are points, which have no borders to share. Use "knn" with '
            'k=, or "distance" with threshold=.'
        )
    if (mixed := shapes.geom_type.eq("GeometryCollection").to_numpy(bool)).any():
        raise NetworkError(
            f"{some(labels[mixed], 3)} are collections of several kinds of shape. Keep their "
            "polygons alone, as geometry.buffer(0) does."
        )
    return geo_library("libpysal.graph").Graph.build_contiguity(shapes, rook=rook).sparse


def _points(shapes: Any) -> Array:
    """Return the centroids; those in degrees as points in space, on a sphere of metres."""
    centres = shapes.centroid
    x, y = centres.x.to_numpy(), centres.y.to_numpy()
    if shapes.crs is None or not shapes.crs.is_geographic:
        return np.column_stack([x, y])
    x, y = np.radians([x, y])
    return _EARTH * np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])


def _nearest(points: Array, k: Any) -> Any:
    if check_count("k", k, 1, NetworkError) >= len(points):
        raise NetworkError(f"k={k} must be below the number of shapes, which is {len(points):,}.")
    return geo_library("libpysal.weights").KNN(points, int(k), silence_warnings=True).sparse


def _within(points: Array, threshold: Any) -> Any:
    """libpysal leaves out the pairs at a distance of zero, so they are joined here."""
    if not (isinstance(threshold, Real) and 0 < float(threshold) < np.inf):
        raise NetworkError(f"threshold={threshold!r} must be a distance above zero.")
    reach = float(threshold)
    if points.shape[1] == 3:  # the chord of that arc
        reach = 2 * _EARTH * np.sin(min(reach / (2 * _EARTH), np.pi / 2))
    places, place = np.unique(points, axis=0, return_inverse=True)
    band = geo_library("libpysal.weights").DistanceBand(places, reach, silence_warnings=True)
    near = sparse.csr_array(band.sparse) + sparse.eye_array(len(places))
    matrix = near.tocsr()[place.ravel()][:, place.ravel()]
    return matrix - sparse.eye_array(len(points))
