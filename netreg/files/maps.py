"""Shapefiles, GeoPackages and GeoJSON, through geopandas."""

import importlib
from typing import Any

from netreg.errors import FileError, some
from netreg.files.paths import FilePath, as_path, is_path, opened

_SUFFIXES = (".shp", ".gpkg", ".geojson")


def is_map(value: object) -> bool:
    """Say whether a value names the file of a map."""
    return is_path(value) and as_path(value).suffix.lower() in _SUFFIXES


def geo_library(module: str) -> Any:
    """Import one of the libraries for maps."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise FileError(f"Maps need {package}. Install netreg's extra 'geo'.") from None


def read_map(path: FilePath, layer: str | None = None, encoding: str | None = None) -> Any:
    """Return a GeoDataFrame with the file's rows in their order."""
    opened(path).close()
    geopandas, file = geo_library("geopandas"), as_path(path).resolve()
    try:
        layers = geopandas.list_layers(file).dropna()["name"].tolist()
        if layer in layers or (layer is None and len(layers) == 1):
            return geopandas.read_file(file, layer=layer or layers[0], encoding=encoding)
    except Exception as error:
        raise FileError(
            f"{path} is cut off, or is no valid map ({error!s:.200}). Copy it again; a shapefile "
            "needs its .shx and .dbf files beside it."
        ) from error
    raise FileError(f"{path} has the layers {some(layers, 10)}. Name one of them with layer=.")
