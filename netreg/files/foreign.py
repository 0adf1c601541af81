"""Formats that netreg does not read, each named with a way to convert it."""

import re

from netreg.errors import FileError


def _through(reader: str) -> str:
    return f"Open it with {reader}, and pass what that returns"


_MAP = (
    "a map. nr.read_nodes reads the table of a .shp or .gpkg file, and nr.Network.from_geometry "
    "finds the neighbours"
)
_MATLAB = f"a MATLAB file. {_through('scipy.io.loadmat(path)[name]')}"
_R = "a file of R's own. Load it in R, and save the table or the matrix with write.csv"
_NUMPY = f"a file of NumPy's. {_through('numpy.load or scipy.sparse.load_npz')}"
_BY_START = {
    b"\xd0\xcf\x11\xe0": "an old Excel file. Save it as .xlsx or CSV",
    b"BZh91AY": "packed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it, or use gzip",
    b"MATLAB 5.0 MAT": _MATLAB,
    b"MATLAB 7.3 MAT": "a MATLAB file. Save it there with -v7, and open that with scipy.io.loadmat",
    b"\x00\x00\x27\x0a": f"part of a shapefile, which is {_MAP}",
    b"SQLite format 3\x00": f"a GeoPackage or another SQLite database. A GeoPackage is {_MAP}",
    b"\x93NUMPY": _NUMPY,
    b"ARROW1\x00": f"a Feather file. {_through('pandas.read_feather')}",
    b"\x89HDF": f"an HDF5 file. {_through('pandas.read_hdf')}",
    b"$FL2": f"an SPSS file. {_through('pandas.read_spss')}",
    **dict.fromkeys([b"RDX2\n", b"RDX3\n", b"X\n\x00\x00\x00"], _R),
    **dict.fromkeys(
        [b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"],
        f"a pickle. If you trust its source: {_through('pandas.read_pickle').lower()}",
    ),
}
_BY_SUFFIX = {
    ".mat": _MATLAB,
    ".npz": _NUMPY,
    ".swm": f"an SWM file of ArcGIS. {_through('libpysal.io.open(path).read()')}",
    ".wk1": f"a Lotus WK1 file. {_through('libpysal.io.open(path).read()')}",
    ".dbf": "a DBF table. Read the .shp file beside it with nr.read_nodes, or open it with "
    'geopandas.read_file; for weights, with libpysal.io.open(path, "r", "arcgis_dbf").read()',
    ".sas7bdat": f"a SAS file. {_through('pandas.read_sas')}",
    ".ods": "an OpenDocument sheet. Save it as .xlsx or CSV",
    ".gephi": "a project of Gephi's. Export the graph there as GraphML",
}
_BY_TEXT = {
    rb"(?s)<.*<gexf\b|<gexf\b": f"a GEXF file. {_through('networkx.read_gexf')}",
    rb"(?s)\{.*\"FeatureCollection\"": f"GeoJSON, which is {_MAP}",
    rb"\[?\s*\{\s*\"[^\"\n]*\"\s*:": (
        f"JSON. {_through('pandas.read_json or networkx.node_link_graph')}"
    ),
    rb"(?:/\*.*\*/\s*)?(?:strict\s+)?(?:di)?graph\b[^\n\[]*\{": (
        f"a DOT file of Graphviz. {_through('networkx.nx_pydot.read_dot')}"
    ),
    rb"LEDA\.GRAPH": f"a LEDA file. {_through('networkx.read_leda')}",
    rb"(?:c\b.*\n)*p (?:max|edge|sp) \d+ \d+\n": (
        f"a DIMACS file. {_through('igraph.Graph.Read_DIMACS')}"
    ),
    rb">>(?:graph|sparse)6<<": f"a graph6 or sparse6 file. {_through('its reader in networkx')}",
    rb"list\(\s*(?:num|adj)\s*=": (
        "a GeoBUGS file. " + _through('libpysal.io.open(path, "r", "geobugs_text").read()')
    ),
    rb"nodedef>": "a GDF file. Open it in Gephi, and export it as GraphML",
}


def check_bytes(name: str, suffix: str, data: bytes) -> None:
    """Refuse a binary format by its first bytes, or by its suffix if it is not plain text."""
    found = (what for start, what in _BY_START.items() if data.startswith(start))
    is_text = b"\0" not in data[:4096] or data.startswith((b"\xff\xfe", b"\xfe\xff"))
    if what := next(found, None if is_text else _BY_SUFFIX.get(suffix)):
        raise FileError(f"{name} is {what}.")


def check_text(name: str, data: bytes) -> None:
    """Refuse a format by how its text opens."""
    for opening, what in _BY_TEXT.items():
        if re.match(opening, data[:4000].lstrip()):
            raise FileError(f"{name} is {what}.")
