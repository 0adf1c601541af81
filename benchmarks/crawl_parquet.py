"""Crawl 2,000 nodes from 10^8 edges in Parquet, and fit them, under a cap on memory.

The network has 10^7 nodes. Drawing it takes about 8 GB, in a process of its own without the cap,
and the files take 1.4 GB in the temporary folder.
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import netreg as nr
from benchmarks.common import (
    TWO_RESPONSES,
    TWO_TRUTHS,
    draw_two_responses,
    in_new_process,
    machine,
    peak_bytes,
)

N = 10**7
CAP = 4 * 10**9


def write_parts(table, folder, count):
    folder.mkdir()
    for part, rows in enumerate(np.array_split(np.arange(len(table)), count)):
        table.iloc[rows].to_parquet(folder / f"part{part}.parquet", index=False)


def write_problem(folder):
    network = nr.simulate.erdos_renyi(N, 10 / N, seed=1)
    write_parts(draw_two_responses(network).reset_index(names="id"), folder / "nodes", 10)
    edges = network.to_sparse().tocoo()
    order = np.random.default_rng(0).permutation(edges.nnz)  # so that no file can be skipped
    table = pd.DataFrame({"source": edges.row[order], "target": edges.col[order]}, dtype=np.int64)
    write_parts(table, folder / "edges", 40)
    return len(table)


def crawl_and_fit(folder, options):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    import dask.dataframe as dd

    edges, nodes = dd.read_parquet(folder / "edges"), dd.read_parquet(folder / "nodes")
    start = time.perf_counter()
    sample = nr.crawl(edges, **options)
    crawled = time.perf_counter()
    fit = nr.sar(TWO_RESPONSES, nodes, sample, id="id").fit()
    fitted = time.perf_counter()
    worst = ((fit.params - pd.Series(TWO_TRUTHS)) / fit.bse).abs().max()
    return len(sample.needed), crawled - start, fitted - crawled, peak_bytes(), worst


def main():
    samples = {
        "given": {"nodes": range(0, N, N // 2000)},
        "srs": {"size": 2000},
        "snowball": {"size": 2000, "design": "snowball"},
        "mhrw, 200 starts": {"size": 2000, "design": "mhrw", "starts": 200},
    }
    with tempfile.TemporaryDirectory() as folder:
        count = in_new_process(write_problem, Path(folder))
        print(f"{machine()}; {count:,} edges; address space capped at {CAP / 1e9:g} GB")
        print("| sample | needed | crawl, s | fit, s | peak GB | largest error, in se |")
        print("|---|---|---|---|---|---|")
        for name, options in samples.items():
            needed, crawl, fit, peak, worst = in_new_process(crawl_and_fit, Path(folder), options)
            figures = f"{needed:,} | {crawl:.1f} | {fit:.1f} | {peak / 1e9:.2f} | {worst:.1f}"
            print(f"| {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
