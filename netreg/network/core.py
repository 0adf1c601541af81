"""The Network class, and `read_network`, which makes one from a file."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from netreg.errors import DataWarning, NetworkError, check_option, counted, warn
from netreg.files.paths import FilePath, is_path
from netreg.network import export
from netreg.network.adapters import adapt
from netreg.network.choices import (
    lost_attribute_warnings,
    with_direction,
    with_empty_rows,
    with_weights,
)
from netreg.network.direction import TRUE_BY_DEFAULT, direction_warnings
from netreg.network.edge_table import is_edge_table, read_edges, unstated_edges
from netreg.network.edge_values import edge_values
from netreg.network.geometry import map_edges
from netreg.network.kept import kept_with
from netreg.network.labels import as_labels
from netreg.network.modes import declared_modes, read_incidence
from netreg.network.readers.base import LABELS_FROM, Options, Reading
from netreg.network.readers.read import read_file
from netreg.network.tables import as_pandas
from netreg.network.ties import WEIGHT, Ties, assemble
from netreg.network.vertex_ids import attribute_ids
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_counts, keep_entries, reverse_values
from netreg.progress import stage, task

_GUESSES = {
    True: "the file gives no direction, and some edges are listed one way only",
    False: "the file gives no direction, and every edge is listed both ways",
}


class Network:
    """Nodes and the ties between them. A Network never changes.

    An edge from i to j means that i follows j: j's outcome enters i's equation. Self-loops are
    dropped. Repeated edges become one, whose weight is their sum if the input has weights. The
    edges' other attributes are kept, for `netreg.gglm` to take its response from.

    Parameters
    ----------
    graph : object
        An igraph or networkx graph; a square SciPy or NumPy matrix; a table with the columns
        source, target and perhaps weight; a DataFrame with node labels on both axes; a libpysal W
        or Graph; a file for `read_network`; or another Network.
    directed : bool, optional
        The default is the graph's own. A table of edges is directed, and a matrix is unless it is
        symmetric up to rounding.
    weight : str or None
        The edges' attribute that holds the weights. With None, each edge counts one.
    id : str, optional
        The vertex attribute that labels the nodes.
    progress : bool
        Whether to show a bar if the conversion lasts more than two seconds.

    Examples
    --------
    >>> import numpy as np, netreg as nr
    >>> nr.Network(np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]))
    <Network: undirected, unweighted; 3 nodes, 2 edges, 0 isolates>
    """

    _ties: Ties
    _attributes: pd.DataFrame | None

    def __init__(
        self,
        graph: Any,
        *,
        directed: bool | None = None,
        weight: str | None = WEIGHT,
        id: Hashable | None = None,
        progress: bool = True,
    ) -> None:
        with task("Network", 2, progress and not isinstance(graph, Network)):
            network, warnings = converted(graph, None, directed, weight)
        self._ties, self._attributes = network._ties, network._attributes
        own = (None, self.nodes.name, getattr(self._attributes, "attrs", {}).get(LABELS_FROM))
        if not isinstance(id, Hashable):
            raise NetworkError('id= takes the name of one vertex attribute, as in id="user".')
        if id not in own:
            ids = attribute_ids(self._attributes, id, self._ties.from_file)
            self._ties = replace(self._ties, nodes=ids, labelled=True)
        warn(*warnings)

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        nodes: Any = None,
        directed: bool = TRUE_BY_DEFAULT,
        *,
        source: str = "source",
        target: str = "target",
        weight: str | None = "weight",
        progress: bool = True,
    ) -> Network:
        """Build a network from a table with one row for each edge.

        Parameters
        ----------
        edges : DataFrame, or a list or array of shape (m, 2) or (m, 3)
        nodes : sequence of n labels, optional
            All nodes, isolates included. The default is the ids in `edges`.
        directed : bool
            If false, a tie may be listed once, or in both directions with the same weight. If it
            is left out and no edge is reciprocated, a model that needs the direction warns.
        source, target, weight : str
            The columns. Without a column "weight", or with ``weight=None``, each tie counts one.
        progress : bool
            Whether to show a bar if this lasts more than two seconds.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.Network.from_edges([("a", "b"), ("b", "c")], nodes=["a", "b", "c", "d"])
        <Network: directed, unweighted; 4 nodes, 2 edges, 1 isolate, 2 following nobody>
        """
        with task("Network", 2, progress):
            ties = assemble(read_edges(edges, nodes, directed, source, target, weight))
        return cls._of(replace(ties, directed_by_default=directed is TRUE_BY_DEFAULT))

    @classmethod
    def from_geometry(
        cls,
        data: Any,
        rule: str = "queen",
        *,
        k: int | None = None,
        threshold: float | None = None,
        id: Hashable | None = None,
        progress: bool = True,
    ) -> Network:
        """Build an unweighted network of neighbours on a map. It needs the extra ``geo``.

        Parameters
        ----------
        data : GeoDataFrame, GeoSeries, or the name of a shapefile or a GeoPackage
        rule : {"queen", "rook", "knn", "distance"}
            Neighbours share a vertex; share a side; are the `k` nearest, which is directed; or
            lie within `threshold`. Distances are between centroids.
        k : int
        threshold : float
            In the map's units; on a map in degrees, in metres along a great circle.
        id : str, optional
            The column that labels the nodes. The default is the index. All columns become vertex
            attributes, so a model's ``id=`` may name another.
        progress : bool
            Whether to show a bar if this lasts more than two seconds.

        Examples
        --------
        >>> import geopandas, netreg as nr
        >>> towns = geopandas.GeoSeries.from_xy([0, 1, 5], [0, 0, 0], index=["a", "b", "c"])
        >>> nr.Network.from_geometry(towns, "distance", threshold=2)
        <Network: undirected, unweighted; 3 nodes, 1 edge, 1 isolate>
        """
        with task("Network", 1, progress):
            edges, attributes = map_edges(data, rule, k, threshold, id)
            return cls._of(replace(assemble(edges), n_repeated=0), attributes)

    @classmethod
    def _of(cls, ties: Ties, attributes: pd.DataFrame | None = None) -> Network:
        network = cls.__new__(cls)
        network._ties, network._attributes = ties, attributes
        return network

    @property
    def nodes(self) -> pd.Index:
        """The nodes' labels, or the positions 0..n-1 if the input had no labels."""
        return self._ties.nodes

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        """The number of edges. An undirected tie counts once."""
        return self._ties.adjacency.nnz // (1 if self.directed else 2)

    @property
    def n_isolates(self) -> int:
        """The number of nodes with no edge in either direction."""
        adjacency = self._ties.adjacency
        alone = np.diff(adjacency.indptr) == 0
        if self.directed and alone.any():
            alone[adjacency.indices] = False
        return int(alone.sum())

    @property
    def directed(self) -> bool:
        """Whether the edges have a direction."""
        return self._ties.directed

    @property
    def weighted(self) -> bool:
        """Whether the edges have weights."""
        return self._ties.weighted

    def to_sparse(self, attribute: str | None = None) -> csr_array:
        """Return a copy of the (n, n) adjacency matrix, not normalised, in the order of `nodes`.

        Parameters
        ----------
        attribute : str, optional
            A numeric attribute of the edges, to stand in place of the weights.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.Network.from_edges([("a", "b", 2.5)]).to_sparse().toarray()
        array([[0. , 2.5],
               [0. , 0. ]])
        """
        if attribute is None:
            return self._ties.adjacency.copy()
        source, target, values = edge_values(self._ties, attribute)
        matrix = csr_array((values, (source, target)), shape=self._ties.adjacency.shape)
        return matrix if self.directed else matrix + matrix.T

    def edges(self) -> pd.DataFrame:
        """Return a row for each edge, with its source, its target and any weight.

        An undirected tie stands once. The edges' other attributes follow, except for those that
        had different values on the rows of a repeated edge.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.Network.from_edges([("a", "b", 2.5), ("b", "c", 1)], directed=False).edges()
          source target  weight
        0      a      b     2.5
        1      b      c     1.0
        """
        return export.edge_table(self._ties)

    def degree(self, mode: str = "all") -> pd.Series:
        """Count each node's edges, whatever their weights.

        Parameters
        ----------
        mode : {"all", "in", "out"}
            Both directions, the followers, or the nodes followed. In an undirected network each
            gives the neighbours.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.Network.from_edges([("a", "b"), ("c", "b")]).degree("in").to_dict()
        {'a': 0, 'c': 0, 'b': 2}
        """
        check_option("mode", mode, ("all", "in", "out"), NetworkError)
        return pd.Series(self._degree(mode), self.nodes, name=f"{mode.replace('all', '')}degree")

    def _degree(self, mode: str) -> Array:
        adjacency = self._ties.adjacency
        out = np.diff(adjacency.indptr).astype(np.int64)
        if mode == "out" or (mode == "all" and not self.directed):
            return out
        if "followers" not in (kept := kept_with(adjacency)):
            kept["followers"] = column_counts(adjacency)
        followers: Array = kept["followers"]
        return followers + out * (mode == "all")

    def to_igraph(self) -> Any:
        """Return an igraph graph, with the labels as ``name`` and the attributes of `edges`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.datasets.karate()[1].to_igraph().diameter()
        5
        """
        return export.to_igraph(self._ties, self._attributes)

    def to_networkx(self) -> Any:
        """Return a networkx Graph or DiGraph, with the isolates and the attributes of `edges`.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.datasets.karate()[1].to_networkx().number_of_edges()
        78
        """
        return export.to_networkx(self._ties, self._attributes)

    def split_mutual(self) -> tuple[Network, Network]:
        """Split a directed network into its mutual ties and its one-way ties.

        Both parts keep all nodes, and each edge keeps its direction and weight, but no other
        attribute.

        Returns
        -------
        mutual, one_way : Network

        Examples
        --------
        >>> import netreg as nr
        >>> friends, fans = nr.Network.from_edges([(1, 2), (2, 1), (3, 1)]).split_mutual()
        >>> friends.n_edges, fans.n_edges
        (2, 1)
        """
        if not self.directed:
            raise NetworkError(
                "In an undirected network every tie is mutual. Build it with directed=True if "
                "its edges have a direction."
            )
        adjacency = self._ties.adjacency
        reciprocated = reverse_values(adjacency, adjacency) > 0
        ties = replace(self._ties, listed=None, renumbered=None, unstated="")
        ties = replace(ties, directed_by_default=False)
        mutual, one_way = (
            self._of(replace(ties, adjacency=keep_entries(adjacency, keep)), self._attributes)
            for keep in (reciprocated, ~reciprocated)
        )
        return mutual, one_way

    def __repr__(self) -> str:
        return f"<Network: {'; '.join(describe(self))}>"


def converted(
    graph: Any,
    nodes: pd.Index | None,
    directed: bool | None = None,
    weight: str | None = WEIGHT,
    signed: bool = False,
    name: str = "The network",
) -> tuple[Network, list[DataWarning]]:
    """Make a Network of any input, and list what may be misread. Every way in comes through here.

    A list of edges takes its isolates from `nodes`. `signed` is that of `assemble`.
    """
    if not isinstance(weight, str | int | None):
        raise NetworkError(
            f"weight= takes the name of an attribute of the edges, not a {type(weight).__name__}. "
            "Give the edges that attribute first."
        )
    if is_path(graph):
        options = Options(nodes, directed, weight, isolates=False)
        return from_reading(read_file(graph, options), str(graph), signed)
    warnings: tuple[DataWarning, ...] = ()
    if isinstance(graph, Network):
        if directed is None and weight == WEIGHT:
            return graph, []
        edges, attributes = export.edge_list(graph._ties), graph._attributes
        if weight == WEIGHT:
            edges = with_empty_rows(edges, graph._ties)
        warnings = lost_attribute_warnings(edges, graph._ties)
        if weight != WEIGHT:
            edges = with_weights(edges, weight)
    elif isinstance(graph := as_pandas(graph), pd.DataFrame) and is_edge_table(graph):
        edges, attributes = unstated_edges(graph, nodes, weight or None), None
        edges = edges if weight else with_weights(edges, None)
    else:
        edges, attributes = adapt(graph)
        edges = with_weights(edges, weight)
    reading = Reading(with_direction(edges, directed), (), attributes, warnings=warnings)
    return from_reading(reading, name, signed)


def with_two_modes(graph: Any, name: str, trusted: bool = False) -> Any:
    """Make a Network of a matrix whose rows and columns are different nodes. Pass on the rest."""
    reading = read_incidence(graph, trusted)
    return graph if reading is None else from_reading(reading, name, signed=True)[0]


def from_reading(
    reading: Reading, name: str, signed: bool = False
) -> tuple[Network, list[DataWarning]]:
    """Clean the edges, and add the check of their direction to the reader's warnings."""
    modes = declared_modes(reading.edges, reading.attributes)
    ties = assemble(replace(reading.edges, modes=modes), signed)
    warnings = [*reading.warnings, *direction_warnings(ties, name)]
    return Network._of(ties, reading.attributes), warnings


def describe(network: Network, normalisation: str | None = None) -> list[str]:
    """Say what kind of network this is, its counts, and what was cleaned from it."""
    ties = network._ties
    kind = [
        "directed" if ties.directed else "undirected",
        "weighted" if ties.weighted else "unweighted",
        *([normalisation] if normalisation else []),
    ]
    n_isolates = network.n_isolates
    counts = [
        counted(network.n_nodes, "node"),
        counted(network.n_edges, "edge"),
        counted(n_isolates, "isolate"),
    ]
    if (without_lag := int(np.sum(np.diff(ties.adjacency.indptr) == 0))) > n_isolates:
        counts.append(f"{without_lag:,} following nobody")
    cleaned = []
    if ties.n_self_loops:
        cleaned.append(f"{counted(ties.n_self_loops, 'self-loop')} dropped")
    if ties.n_repeated:
        merged = "summed" if ties.weighted else "merged"
        cleaned.append(f"{counted(ties.n_repeated, 'repeated edge')} {merged}")
    guessed = [_GUESSES[ties.directed]] * ties.direction_guessed
    return [", ".join(part) for part in (kind, counts, cleaned, guessed) if part]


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
    skip: int | None = None,
    comments: bool | None = None,
) -> Network:
    """Read an edge list, an adjacency table, GAL, GWT, Matrix Market, GraphML, GML, Pajek or DL.

    The format and the way in which it was saved are recognised. Where the file leaves something
    open, the error names the argument that settles it. With the defaults, the path itself may
    stand wherever a network does.

    Parameters
    ----------
    path : str or path
        Text may be packed with gzip. A table may also be Parquet, Excel or Stata.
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
        Without a header they are called "column 1", "column 2" and so on.
    id : str, optional
        The vertex attribute with the ids, in GraphML, GML or Pajek.
    format : {"edges", "adjacency", "gal", "gwt", "mtx", "graphml", "gml", "pajek", "dl"}, optional
    header : bool, optional
        Whether the first row of a table names its columns.
    sep, decimal, encoding : str, optional
    skip : int, optional
        The number of lines above a table. By default a title is recognised.
    comments : bool, optional
        Whether a line of a table that begins with # is a comment, or has an id such as a hashtag.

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
    columns = (weight, source, target, id, format, header, sep, decimal, encoding, skip, comments)
    with task("Reading", 2):
        stage("parsing")
        reading = read_file(path, Options(labels, directed, *columns))
        stage("sorting edges")
        network, warnings = from_reading(reading, str(path))
    warn(*warnings)
    return network
