"""Build the shipped panel of incomes from libpysal's us_income example."""

import libpysal
import pandas as pd

import netreg as nr
from benchmarks.make_geodanet import FOLDER


def tables():
    """The neighbours' file numbers the states from zero, in the order of the incomes' rows."""
    wide = pd.read_csv(libpysal.examples.get_path("usjoin.csv")).drop(columns="STATE_FIPS")
    wide = wide.rename(columns={"Name": "state"})
    network = nr.read_network(libpysal.examples.get_path("states48.gal"))
    entries, states = network.to_sparse().tocoo(), wide["state"].to_numpy()[network.nodes]
    edges = pd.DataFrame({"source": states[entries.row], "target": states[entries.col]})
    return wide, edges[edges.source < edges.target].sort_values(["source", "target"])


if __name__ == "__main__":
    for name, table in zip(["nodes", "edges"], tables(), strict=True):
        table.to_csv(FOLDER / f"us_income_{name}.csv", index=False)
