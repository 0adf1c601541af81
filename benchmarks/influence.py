"""The adaptive model from formula to standard errors and tests: time in products, and memory.

Each line is measured in a new process, which loads the data and compiles on a smaller problem.
"""

import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netreg as nr
from benchmarks.common import (
    in_new_process,
    load,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
)
from benchmarks.influence_study import FORMULA, draw, truth
from tests.problems import delaunay, lattice, with_hubs

N = 200_000


def social(n, directed=True):
    return nr.simulate.erdos_renyi(n, (10 if directed else 20) / n, directed=directed, seed=1)


def paper(network, link="exp"):
    return *draw(network, link, 1, "mixture", np.random.default_rng(1)), network


def flat(network):
    """Like the paper's own fit: the intercept is -15, and nearly every influence is near zero."""
    data, influence, _ = paper(network)
    params = truth(0)
    params.iloc[2:] = -15, 20, -13
    data["y"] = nr.simulate.response(
        FORMULA, data, network, influence=influence, params=params, seed=1
    )
    return data, influence, network


def strong(network):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(N, 2)), columns=["x", "z1"])
    params = {"Intercept": 1, "x": 1, "lambda:Intercept": 1.75, "lambda:z1": 0.3}
    options = {"influence": "lambda ~ z1", "params": params, "seed": 1}
    data["y"] = nr.simulate.response(FORMULA, data, network, **options)
    return data, "lambda ~ z1", network


CASES = {
    "directed": (lambda: paper(social(N)), 3),
    "directed, 10^6 nodes": (lambda: paper(social(10**6)), 1),
    "undirected": (lambda: paper(social(N, directed=False)), 1),
    "directed, 2 hubs of degree 10^5": (lambda: paper(with_hubs(social(N), 2, 10**5)), 1),
    "directed, most influences near zero": (lambda: flat(social(N)), 1),
    "40,000 cliques, logit": (lambda: paper(nr.simulate.cliques(N, 5), "logit"), 1),
    "square lattice, logit": (lambda: paper(lattice(447), "logit"), 1),
    "Delaunay map, influences near 0.85, logit": (lambda: strong(delaunay(N)), 1),
}


def save_problem(name, path):
    path.write_bytes(pickle.dumps(CASES[name][0]()))


def fitted(data, influence, network):
    return nr.sar(FORMULA, data, network, influence=influence).fit()


def row(name, path):
    warnings.simplefilter("ignore", nr.InferenceWarning)
    problem = load(path)
    fitted(*paper(social(45_000)))
    before = product_seconds(problem[-1])
    seconds, fit = median_seconds(lambda: fitted(*problem), CASES[name][1])
    product = (before + product_seconds(problem[-1])) / 2
    return (
        f"| {name} | {fit.params['lambda:z1']:.3f} ({fit.bse['lambda:z1']:.3f}) "
        f"| {fit.numerical_error:.3f} | {seconds:.1f} | {seconds / product:,.0f} "
        f"| {peak_bytes() / 1e9:.2f} |"
    )


if __name__ == "__main__":
    print(machine())
    print("| network | lambda:z1 (se) | numerical error | seconds | products | peak GB |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in CASES:
            in_new_process(save_problem, name, Path(folder, "problem"))
            print(in_new_process(row, name, Path(folder, "problem")), flush=True)
