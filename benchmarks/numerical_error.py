"""The error that probes leave in rho, over many seeds, against the exact fit of the same data."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import netreg as nr
from benchmarks.common import FORMULA, draw_data
from tests.problems import delaunay, followed_by_rank, lattice, nearest, towns

SEEDS = 100
CASES = {
    "Delaunay map, 25,000 nodes": (lambda: delaunay(25_000), 0.85),
    "Delaunay map, 70,000 nodes": (lambda: delaunay(70_000), 0.85),
    "the same at a small rho": (lambda: delaunay(70_000), 0.15),
    "square lattice, 90,000 nodes": (lambda: lattice(300), 0.9),
    "six nearest neighbours, 70,000 nodes": (lambda: nearest(70_000, 6), 0.7),
    "a distance band with towns, 30,000 nodes": (lambda: towns(30_000), 0.7),
    "directed with hubs, 2,000 nodes": (lambda: followed_by_rank(2000), 0.7),
}


def row(name):
    warnings.simplefilter("ignore", nr.InferenceWarning)
    make, rho = CASES[name]
    model = nr.sar(FORMULA, draw_data(network := make(), rho), network)
    exact, figures = model.fit(logdet="lu", cov_type="observed"), []
    for seed in range(SEEDS):
        fit = model.fit(cov_type="observed", seed=seed)
        moves = (fit.params - exact.params) / exact.bse
        figures.append([moves["W(y)"], fit.numerical_error, fit.llf - exact.llf])
    actual, reported, llf = np.sqrt(np.mean(np.square(figures), axis=0))
    largest = np.abs(figures)[:, 0].max()
    return f"| {name} | {rho} | {reported:.4f} | {actual:.4f} | {largest:.4f} | {llf:.2g} |"


if __name__ == "__main__":
    print("| network | rho | reported | actual | largest | in the log-likelihood |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for line in pool.map(row, CASES):
            print(line, flush=True)
