"""Example data. Each function returns a new (node table, Network) pair."""

from dataclasses import replace
from importlib.resources import files

import pandas as pd

from netreg.network.core import Network

__all__ = ["columbus", "davis", "geodanet", "karate", "les_miserables", "us_income"]


def columbus() -> tuple[pd.DataFrame, Network]:
    """Crime in 49 neighbourhoods of Columbus, Ohio, in 1980.

    From Luc Anselin, *Spatial Econometrics: Methods and Models* (1988), Table 12.1, by way of the
    R package spData (CC0).

    Returns
    -------
    nodes : DataFrame, shape (49, 7), indexed by id
        CRIME: residential burglaries and vehicle thefts per thousand households. INC: household
        income and HOVAL: housing value, in thousands of dollars. DISCBD: distance to the business
        district. CP: 1 in the core, 0 in the periphery. X, Y: coordinates.
    network : Network
        Undirected, with an edge between each of the 115 pairs of adjacent neighbourhoods.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> g
    <Network: undirected, unweighted; 49 nodes, 115 edges, 0 isolates>
    """
    return _undirected("columbus")


def davis() -> tuple[pd.DataFrame, Network]:
    """Which of 14 social events each of 18 women attended, in Natchez, Mississippi, in the 1930s.

    Collected by Allison Davis, Burleigh Gardner and Mary Gardner, *Deep South* (1941), and taken
    from networkx (BSD 3-Clause).

    Returns
    -------
    nodes : DataFrame, shape (32, 1), indexed by id
        mode: "woman" or "event".
    network : Network
        Undirected, with 89 edges. It declares two modes, of which the women are the first.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.gglm("g ~ 1", *nr.datasets.davis()).fit().nobs
    252
    """
    nodes, network = _undirected("davis")
    modes = (nodes["mode"] == "event").to_numpy("int8")
    return nodes, Network._of(replace(network._ties, modes=modes))


def geodanet() -> tuple[pd.DataFrame, Network]:
    """287 crimes on the streets of a part of Mesa, Arizona.

    Built from the example of the GeoDa Center's GeoDaNet, as libpysal distributes it (BSD
    3-Clause). The schools are from the Arizona Departments of Environmental Quality and of Health
    Services. Lengths and coordinates are in feet.

    Returns
    -------
    nodes : DataFrame, indexed by id
        The ends of the streets. crimes: those to which this node is the nearest. street_length:
        half the length of its streets. school: the distance to the nearest one. x, y: coordinates.
    network : Network
        Undirected and unweighted. Each edge has the attribute ``length``, for `netreg.similarity`.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.datasets.geodanet()[0].crimes.sum().item()
    287
    """
    return _undirected("geodanet")


def karate() -> tuple[pd.DataFrame, Network]:
    """The 34 members of a university karate club that split in two.

    Collected by Wayne Zachary, "An Information Flow Model for Conflict and Fission in Small
    Groups" (1977), and taken from networkx (BSD 3-Clause).

    Returns
    -------
    nodes : DataFrame, shape (34, 1), indexed by Zachary's numbers 1..34
        club: the one that the member joined, "Mr. Hi" or "Officer".
    network : Network
        Undirected. The weight of each of the 78 edges is the number of settings in which the two
        members met.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.datasets.karate()[1]
    <Network: undirected, weighted; 34 nodes, 78 edges, 0 isolates>
    """
    return _undirected("karate")


def les_miserables() -> tuple[pd.DataFrame, Network]:
    """The 77 characters of Victor Hugo's novel, and how often they appear together.

    Compiled by Donald Knuth, *The Stanford GraphBase* (1993), and taken from networkx
    (BSD 3-Clause).

    Returns
    -------
    nodes : DataFrame, shape (77, 0), indexed by id
        The characters' names, and no columns.
    network : Network
        Undirected. The weight of each of the 254 edges counts the joint appearances.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.datasets.les_miserables()[1]
    <Network: undirected, weighted; 77 nodes, 254 edges, 0 isolates>
    """
    return _undirected("les_miserables")


def us_income() -> tuple[pd.DataFrame, Network]:
    """A panel of the income per head in the 48 contiguous US states, from 1929 to 2009.

    From the US Bureau of Economic Analysis, as libpysal distributes it (BSD 3-Clause).

    Returns
    -------
    rows : DataFrame, shape (3888, 3)
        One for each state and year, so pass ``id="state"`` and ``time="year"``. income: personal
        income per head, in current dollars.
    network : Network
        Undirected, with an edge between each of the 107 pairs of adjacent states.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.datasets.us_income()[0].head(2)
         state  year  income
    0  Alabama  1929     323
    1  Alabama  1930     267
    """
    by_state, network = _undirected("us_income", "state")
    incomes = by_state.rename(columns=int).rename_axis(columns="year").stack()
    return incomes.reset_index(name="income"), network


def _undirected(name: str, key: str = "id") -> tuple[pd.DataFrame, Network]:
    nodes = _table(f"{name}_nodes.csv").set_index(key)
    return nodes, Network.from_edges(_table(f"{name}_edges.csv"), nodes.index, directed=False)


def _table(name: str) -> pd.DataFrame:
    with (files(__name__) / "data" / name).open("rb") as file:
        return pd.read_csv(file)
