"""The data and the timers that the benchmarks share."""

import os
import pickle
import platform
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import netreg as nr
from netreg.network import kept

os.environ["NETREG_PROGRESS"] = "0"

FORMULA = "y ~ W(y) + x1 + x2"
TRUTH = {"Intercept": 1, "x1": 1, "x2": -0.5}

TWO_RESPONSES = "cbind(y1, y2) ~ W(y1) + W(y2) + x1 + x2 - 1"
TWO_TRUTHS = {"y1:x1": -0.5, "y1:x2": 1, "y1:W(y1)": 0.3, "y1:W(y2)": -0.2}
TWO_TRUTHS |= {"y2:x1": 1.3, "y2:x2": 0.3, "y2:W(y1)": 0, "y2:W(y2)": 0.1}
TWO_ERRORS = [[0.4, 0.1], [0.1, 0.6]]


def draw_data(network, rho=0.4, errors="normal", seed=1):
    """Two normal covariates, and a response from FORMULA."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(network.n_nodes, 2)), network.nodes, ["x1", "x2"])
    params = TRUTH | {"W(y)": rho}
    y = nr.simulate.response(FORMULA, data, network, params=params, errors=errors, seed=seed)
    return data.assign(y=y)


def draw_two_responses(network, errors="normal", seed=1):
    """The covariates and the responses of the crawling paper's section 3."""
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], network.n_nodes)
    data = pd.DataFrame(x, network.nodes, ["x1", "x2"])
    options = {"params": TWO_TRUTHS, "scale": TWO_ERRORS, "errors": errors, "seed": seed}
    return data.join(nr.simulate.response(TWO_RESPONSES, data, network, **options))


def standard_problem(n):
    """A directed network with mean degree 10, and its data at rho 0.4."""
    network = nr.simulate.erdos_renyi(n, 10 / n, seed=1)
    return draw_data(network), network


def median_seconds(work, repeats=3, first=True):
    """Time a call. Return the median and the last result.

    If `first`, the networks forget what earlier fits have learnt of them before each call.
    """
    times = []
    for _ in range(repeats):
        for store in list(kept._kept.values()) if first else ():
            store.clear()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def in_products(work, network, rounds=3):
    """Time a first fit on a network, and then a further one.

    Return the medians of the first's seconds and products and of the other's products, and a
    result. Each fit has its own product, the mean of those before and after it.
    """
    figures = []
    for _ in range(rounds):
        before = product_seconds(network)
        (first, _), between = median_seconds(work, 1), product_seconds(network)
        (again, result), after = median_seconds(work, 1, first=False), product_seconds(network)
        figures.append([first, 2 * first / (before + between), 2 * again / (between + after)])
    return *np.median(figures, axis=0), result


def product_seconds(network):
    """The unit of cost: one W @ y in SciPy."""
    matrix, y = network.to_sparse(), np.random.default_rng(0).normal(size=network.n_nodes)
    return median_seconds(lambda: matrix @ y, repeats=15, first=False)[0]


def machine():
    """The processor and the number of cores."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def load(path):
    with path.open("rb") as file:
        return pickle.load(file)


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
