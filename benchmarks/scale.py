"""From formula to standard errors on 10^6 nodes and 10^7 edges: time in products, and memory.

Each line is measured in a new process, which loads the data and compiles on a smaller problem.
"""

import pickle
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import netreg as nr
from benchmarks.common import (
    FORMULA,
    in_new_process,
    load,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
    standard_problem,
)

TARGETS = {"nlse": 30, "lse": 100, "qmle": 100}


def save_problem(n, path):
    path.write_bytes(pickle.dumps(standard_problem(n)))


def time_fit(path, method, shuffled=False):
    data, network = load(path)
    if shuffled:
        data = data.sample(frac=1, random_state=0)
    nr.sar(FORMULA, *standard_problem(60_000)).fit(method)
    seconds, _ = median_seconds(lambda: nr.sar(FORMULA, data, network).fit(method).bse)
    return seconds, peak_bytes(), product_seconds(network)


def allocated_bytes(path, method):
    """The peak of the arrays that the data and one fit hold, without the interpreter's share."""
    nr.sar(FORMULA, *standard_problem(60_000)).fit(method)
    tracemalloc.start()
    nr.sar(FORMULA, *load(path)).fit(method)
    return tracemalloc.get_traced_memory()[1]


def time_string_ids(n):
    rng = np.random.default_rng(0)
    ids = np.char.add("user", np.arange(n).astype(str)).astype(object)
    edges = pd.DataFrame({end: ids[rng.integers(n, size=10 * n)] for end in ("source", "target")})
    return median_seconds(lambda: nr.Network.from_edges(edges, ids))[0]


def main():
    print(machine())
    print("| method | seconds | product, s | products | target | peak GB | memory, 10x the edges |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = Path(folder, "tenth"), Path(folder, "whole")
        in_new_process(save_problem, 10**5, tenth)
        in_new_process(save_problem, 10**6, whole)
        for method, target in TARGETS.items():
            seconds, peak, product = in_new_process(time_fit, whole, method)
            small, large = (
                in_new_process(allocated_bytes, path, method) for path in (tenth, whole)
            )
            print(
                f"| {method} | {seconds:.1f} | {product:.3f} | {seconds / product:.0f} | {target} "
                f"| {peak / 1e9:.2f} | {large / small:.1f}x |"
            )
        seconds, peak, product = in_new_process(time_fit, whole, "nlse", True)
        print(f"nlse, rows in random order: {seconds / product:.0f} products, {peak / 1e9:.2f} GB")
    seconds = in_new_process(time_string_ids, 10**6)
    print(f"Network.from_edges, 10^7 rows of string ids: {seconds:.1f} s")


if __name__ == "__main__":
    main()
