"""Reading a network from a file."""

from __future__ import annotations

from typing import Any

from netreg.files.paths import FilePath
from netreg.network.core import Network
from netreg.network.labels import as_labels
from netreg.network.readers.base import Options
from netreg.network.readers.read import read_file
from netreg.network.ties import WEIGHT, assemble
from netreg.progress import stage, task


def read_network(
    path: FilePath,
    nodes: Any = None,
    directed: bool | None = None,
    *,
    weight: str | bool | None = WEIGHT,
    source: str | None = None,
    target: str | None = None,
    id: str | None = None,
    format: str | None = None,
    header: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read an edge list, an adjacency table, GAL, GWT, Matrix Market, GraphML, GML, Pajek or DL.

    The format and the way in which it was saved are recognised. Where the file leaves something in
    doubt, the error names the argument that settles it. With the defaults, the path itself may
    stand wherever a network does.

    Parameters
    ----------
    path : str or path
        Text may be packed with gzip. An edge list may also be Parquet, Excel or Stata.
    nodes : sequence of n labels, optional
        All nodes, with the isolates that an edge list cannot name.
    directed : bool, optional
        The default is what the file says. If it does not say, the network is undirected if every
        edge is listed both ways, and directed otherwise; its description tells which.
    weight : str, True or None
        The edges' attribute that holds the weights; their only numeric one; or none. The default is
        one called weight, the values of a matrix, or the third of three unnamed columns. The values
        of a GWT file, which are often distances, are the attribute "value".
    source, target : str, optional
        The columns of an edge list, unless they are called source and target, from and to, or so.
    id : str, optional
        The vertex attribute with the ids, in GraphML, GML or Pajek.
    format : {"edges", "adjacency", "gal", "gwt", "mtx", "graphml", "gml", "pajek", "dl"}, optional
    header : bool, optional
        Whether the first row of a table names its columns.
    sep, decimal, encoding : str, optional

    Returns
    -------
    Network

    Examples
    --------
    >>> import pathlib, tempfile, netreg as nr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "edges.csv")
    ...     _ = path.write_text("From;To;Weight\\n007;NA;1,5\\nNA;12;2\\n")
    ...     nr.read_network(path, directed=False)
    <Network: undirected, weighted; 3 nodes, 2 edges, 0 isolates>
    """
    labels = None if nodes is None else as_labels(nodes, "the list of nodes")
    columns = (weight, source, target, id, format, header, sep, decimal, encoding)
    with task("Reading", 2):
        stage("parsing")
        reading = read_file(path, Options(labels, directed, *columns))
        stage("sorting edges")
        return Network._of(assemble(reading.edges), reading.attributes)
