"""Whole graph GLM fits, from formula to standard errors: time and memory.

Each line is measured in a new process, which loads the data from a file.
"""

import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np

import netreg as nr
from benchmarks import ties
from benchmarks.common import (
    in_new_process,
    load,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
)

COMMUNITIES = "g ~ node.factor(z, '*')"
BETA = "g ~ node.factor(1:n, '+') - 1"
ABSDIFF = "g ~ node(x, 'absdiff') + node.match(z)"
NODE_EFFECTS = "node.factor(1:n, '+')"


def save(path, problem, *arguments):
    path.write_bytes(pickle.dumps(problem(*arguments)))


def exp_seconds(n_pairs):
    """np.exp at its quickest: in the cache, and into an array that exists."""
    x, out = np.random.default_rng(0).normal(size=(2, 1 << 14))
    repeats = 2000

    def work():
        for _ in range(repeats):
            np.exp(x, out=out)

    return median_seconds(work, 7)[0] * n_pairs / (repeats * len(x))


def measure(path, formula, unit, options, repeats):
    data, g = load(path)
    warnings.simplefilter("ignore", nr.ConvergenceWarning)  # the beta model has isolates
    warnings.simplefilter("ignore", nr.InferenceWarning)  # the ties are not drawn from the model
    runs, absorb = [], options.pop("absorb", None)
    for _ in range(repeats):  # the unit is timed beside each fit, since a machine's speed drifts
        seconds, fit = median_seconds(
            lambda: nr.gglm(formula, data, g, absorb=absorb).fit(**options), 1
        )
        peak = runs[0][2] if runs else peak_bytes()
        each = product_seconds(g) if unit == "products" else exp_seconds(fit.nobs)
        runs.append((seconds, seconds / each, peak))
    assert fit.converged
    seconds, cost, peak = np.median(runs, axis=0)
    return seconds, cost, peak, fit.pool, fit.pairs_visited


def jobs(path):
    print("| model | nodes | route, pairs visited | seconds | cost | target | peak GB |")
    print("|---|---|---|---|---|---|---|")
    many, few = (ties.covariate_problem, 10**6), (ties.covariate_problem, 20_000)
    for formula, problem, options, unit, target in (
        (COMMUNITIES, (ties.community_problem, 334_000, 993), {}, "products", 300),
        (ties.FORMULA, many, {}, "products", 250),
        (ties.FORMULA, few, {"pool": "none"}, "exps", 6),
        (f"{ties.FORMULA} + mutual", (ties.mutual_problem, 10**6), {}, "products", 150),
        (ABSDIFF, (ties.distance_problem, 10**6), {}, "products", 300),
        (
            "g ~ node.match(z)",
            (ties.distance_problem, 10**6),
            {"absorb": NODE_EFFECTS},
            "products",
            300,
        ),
        (ties.FORMULA, many, {"cov_type": "dyadic"}, "products", ""),
        (ties.FORMULA, many, {"cov_type": "jackknife"}, "products", ""),
        (BETA, (ties.degree_problem, 5000), {}, "exps", ""),
    ):
        in_new_process(save, path, *problem)
        found = in_new_process(measure, path, formula, unit, options, 5 if target else 1)
        seconds, cost, peak, pool, visited = found
        given = "".join(f", `{name}={value!r}`" for name, value in options.items())
        print(
            f"| `{formula}`{given} | {problem[1]:,} | {pool}, {visited:,} | {seconds:.2f} "
            f"| {cost:.1f} {unit} | {target} | {peak / 1e9:.2f} |"
        )


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        jobs(Path(folder, "problem"))
