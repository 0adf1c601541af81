"""Two responses on 10^6 nodes and 10^7 edges, and a sample's fit as the network grows.

Each line is measured in a new process, which loads the data and compiles on a smaller problem.
"""

import pickle
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import netreg as nr
from benchmarks.common import (
    TWO_RESPONSES,
    draw_two_responses,
    in_new_process,
    load,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
)
from tests.problems import with_hubs

NETWORKS = {
    "directed": lambda n: nr.simulate.erdos_renyi(n, 10 / n, seed=1),
    "undirected": lambda n: nr.simulate.erdos_renyi(n, 10 / n, directed=False, seed=1),
    "directed, 2 hubs of 10^5 followers": lambda n: with_hubs(NETWORKS["directed"](n), 2, n // 10),
}


def problem(kind, n):
    network = NETWORKS[kind](n)
    return draw_two_responses(network), network


def save_problem(kind, n, path):
    path.write_bytes(pickle.dumps(problem(kind, n)))


def time_fit(path, method):
    data, network = load(path)
    nr.sar(TWO_RESPONSES, *problem("directed", 60_000)).fit(method)
    seconds, fit = median_seconds(lambda: nr.sar(TWO_RESPONSES, data, network).fit(method))
    alpha = f"{fit.params['y1:W(y1)']:.4f} ({fit.bse['y1:W(y1)']:.4f})"
    return alpha, seconds, peak_bytes(), product_seconds(network)


def time_samples(paths):
    """Take turns between the networks, so that a drift of the machine's speed meets both."""
    problems = [load(path) for path in paths]
    samples = [nr.crawl(network, size=200, seed=1) for _, network in problems]
    fits = [
        partial(nr.sar, TWO_RESPONSES, data, sample)
        for (data, _), sample in zip(problems, samples, strict=True)
    ]
    times = [[median_seconds(lambda f=f: f().fit())[0] for f in fits] for _ in range(15)]
    return [len(sample.needed) for sample in samples], np.median(times, axis=0)


def main():
    print(machine())
    print("| network | method | alpha_11 (se) | seconds | product, s | products | peak GB |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem")
        for kind in NETWORKS:
            in_new_process(save_problem, kind, 10**6, path)
            for method in ("lse", "qmle") if kind == "directed" else ("lse",):
                alpha, seconds, peak, product = in_new_process(time_fit, path, method)
                print(
                    f"| {kind} | {method} | {alpha} | {seconds:.1f} | {product:.3f} "
                    f"| {seconds / product:.0f} | {peak / 1e9:.2f} |",
                    flush=True,
                )
        paths = {n: Path(folder, str(n)) for n in (10**5, 10**6)}
        for n, path in paths.items():
            in_new_process(save_problem, "directed", n, path)
        needed, times = in_new_process(time_samples, list(paths.values()))
    print("\n| nodes | needed | fit, s | over that at 10^5 |\n|---|---|---|---|")
    for n, count, seconds in zip(paths, needed, times, strict=True):
        print(f"| {n:,} | {count:,} | {seconds:.3f} | {seconds / times[0]:.2f} |")


if __name__ == "__main__":
    main()
