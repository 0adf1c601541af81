"""Build the shipped street network from libpysal's geodanet example. It needs geopandas."""

from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

FOLDER = Path(__file__).parents[1] / "netreg" / "datasets" / "data"


def tables():
    streets, crimes, schools = (
        geopandas.read_file(libpysal.examples.get_path(f"{name}.shp")).geometry
        for name in ("streets", "crimes", "schools")
    )
    ends = np.array([(line.coords[0], line.coords[-1]) for line in streets]).round(1)
    xy, codes = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    pairs = np.sort(codes.reshape(-1, 2), axis=1)
    edges = pd.DataFrame(pairs, columns=["source", "target"]).assign(length=streets.length)
    nodes = pd.DataFrame(xy, columns=["x", "y"]).rename_axis("id")
    nodes["crimes"] = np.bincount(KDTree(xy).query(crimes.get_coordinates())[1], minlength=len(xy))
    nodes["street_length"] = np.bincount(pairs.ravel(), np.repeat(edges.length, 2)) / 2
    nodes["school"] = KDTree(schools.get_coordinates()).query(xy)[0]
    edges = edges[edges.source < edges.target].groupby(["source", "target"], as_index=False).min()
    return nodes.round(1), edges.round(1)


if __name__ == "__main__":
    nodes, edges = tables()
    nodes.to_csv(FOLDER / "geodanet_nodes.csv")
    edges.to_csv(FOLDER / "geodanet_edges.csv", index=False)
