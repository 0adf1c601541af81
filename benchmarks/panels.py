"""Absorbed effects, panels and missing outcomes at scale: whole fits with their standard errors.

python -m benchmarks.panels [JOB ...]

Each job runs in a new process, which compiles on a smaller problem first. The one against spreg
needs the extra `bench`.
"""

import contextlib
import io
import sys
import warnings

import numpy as np
from scipy import sparse

import netreg as nr
from benchmarks.common import (
    FORMULA,
    in_new_process,
    machine,
    median_seconds,
    peak_bytes,
    product_seconds,
    standard_problem,
)
from tests.panels import DYNAMIC, IDS, STATIC, draw_incomplete, draw_panel


def random_network(n):
    return nr.simulate.erdos_renyi(n, 10 / n, seed=1)


def absorbed(n, factors="school"):
    """Schools of 50 and 20 cohorts, which have nothing to do with the ties."""
    data, network = standard_problem(n)
    data = data.assign(school=np.arange(n) // 50, cohort=np.arange(n) % 20)
    return lambda: nr.sar(f"{FORMULA} | {factors}", data, network).fit(), network


def panel(n, formula=STATIC, kind="balanced", error=None, **options):
    """The rows are sorted by node, as most files have them. The unit is in the periods' order."""
    network, gamma = random_network(n), 0.4 * (formula == DYNAMIC)
    effects = {"rho": 0, "lam": 0.4} if error else {"gamma": gamma}
    data = draw_panel(network, 10, np.random.default_rng(1), kind=kind, **effects)
    data = data.sort_values(["id", "time"], ignore_index=True)
    whole = nr.Network(sparse.block_diag([network.to_sparse()] * 10, "csr"))
    return lambda: nr.sar(formula, data, network, error=error, **IDS).fit(**options), whole


def in_products(problem, n, *arguments, **options):
    problem(n // 4, *arguments, **options)[0]()
    (work, network), rounds = problem(n, *arguments, **options), []
    for _ in range(3):
        before, (seconds, _) = product_seconds(network), median_seconds(work, 1)
        rounds.append([seconds, 2 * seconds / (before + product_seconds(network))])
    seconds, products = np.median(rounds, axis=0)
    return seconds, f"{products:.0f} products"


def against_spreg(n=2000):
    from libpysal.weights import W
    from spreg import Panel_FE_Lag

    network = random_network(n)
    data = draw_panel(network, 10, np.random.default_rng(1), shocks=0)  # it has no period effects

    def own():
        return nr.sar("y ~ W(y) + x1 + x2 | id", data, network, **IDS).fit()

    own()
    before, _ = median_seconds(own, 5)
    peak = peak_bytes()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights = W.from_sparse(network.to_sparse())
        weights.transform = "r"
        y, x = data[["y"]].to_numpy(), data[["x1", "x2"]].to_numpy()
        theirs, _ = median_seconds(lambda: Panel_FE_Lag(y, x, weights), 1)
    seconds = (before + median_seconds(own, 5)[0]) / 2
    return seconds, f"1/{theirs / seconds:.0f} of spreg's {theirs:.1f} s", peak


def incomplete(n=200_000):
    network = random_network(n)
    whole, part = (draw_incomplete(network, np.random.default_rng(1), share=s) for s in (0, 0.3))
    fits = [lambda d=d: nr.sar(FORMULA, d, network, missing="keep").fit() for d in (whole, part)]
    rounds = [[median_seconds(fit, 1)[0] for fit in fits] for _ in range(4)][1:]
    ratio = np.median([kept / complete for complete, kept in rounds])
    return np.median(rounds, axis=0)[1], f"{ratio:.1f} complete fits"


JOBS = {  # what is measured, and the target
    "absorbed": (lambda: in_products(absorbed, 10**6), "120"),
    "two factors": (lambda: in_products(absorbed, 10**6, "school + cohort"), ""),
    "panel": (lambda: in_products(panel, 10**5), "200"),
    "unbalanced": (lambda: in_products(panel, 10**5, kind="holes"), ""),
    "clustered": (lambda: in_products(panel, 10**5, cov_type="cluster", groups="id"), ""),
    "errors": (lambda: in_products(panel, 10**5, STATIC.replace("W(y) + ", ""), error="W"), ""),
    "dynamic": (lambda: in_products(panel, 10**5, DYNAMIC), ""),
    "spreg": (against_spreg, "1/50"),
    "missing": (incomplete, "10"),
}


def measure(job):
    return [*JOBS[job][0](), peak_bytes()][:3]


if __name__ == "__main__":
    print(machine())
    print("| job | seconds | cost | target | peak GB |\n|---|---|---|---|---|")
    for job in sys.argv[1:] or JOBS:
        seconds, cost, peak = in_new_process(measure, job)
        print(f"| {job} | {seconds:.2f} | {cost} | {JOBS[job][1]} | {peak / 1e9:.2f} |", flush=True)
