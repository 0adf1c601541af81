"""Reading ten million edges from a clean CSV file: python -m benchmarks.reading."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import netreg as nr
from benchmarks.common import in_new_process, machine, median_seconds, peak_bytes

NODES, EDGES, ROUNDS = 10**6, 10**7, 3


def write(path, kind):
    rng = np.random.default_rng(1)
    ids = np.arange(NODES)
    if kind == "text ids":
        ids = np.array([f"user{k}" for k in ids], object)
    edges = pd.DataFrame(ids[rng.integers(NODES, size=(EDGES, 2))], columns=["source", "target"])
    if kind == "weights":
        edges["weight"] = rng.exponential(size=EDGES).round(4) + 1
    edges.to_csv(path, index=False)


def ours(path):
    return nr.read_network(path)


def theirs(path):
    return nr.Network.from_edges(pd.read_csv(path))


def timed(reader, path):
    nr.Network(nr.simulate.erdos_renyi(10**5, 1e-4, seed=1).to_sparse())  # loads the compiled loops
    seconds, network = median_seconds(lambda: reader(path), repeats=1)
    return seconds, peak_bytes() / 1e9, network.n_edges


if __name__ == "__main__":
    print(machine())
    print("| file | read_network, s | pandas and from_edges, s | ratio | target | peak GB |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        for kind in ("whole numbers", "weights", "text ids"):
            in_new_process(write, path, kind)
            runs = [[in_new_process(timed, r, path) for r in (ours, theirs)] for _ in range(ROUNDS)]
            (own, peak, count), (other, _, expected) = np.median(runs, axis=0)
            assert count == expected
            print(f"| {kind} | {own:.1f} | {other:.1f} | {own / other:.2f} | 2 | {peak:.2f} |")
