"""Section 3 of Zou et al.: the size of the homogeneity tests, and the coverage of 95% intervals.

Takes the number of nodes and of replications for each error law.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import netreg as nr

FORMULA = "y ~ W(y) + x"
LINKS = ("exp", "logit", "probit", "cloglog")
LAWS = ("normal", "mixture", "t3", "exponential")
TESTS = ("score", "lr", "wald")


def truth(signal):
    beta = {"lambda:Intercept": -1, "lambda:z1": 5 * signal, "lambda:z2": -2 * signal}
    return pd.Series({"Intercept": 2, "x": 1, **beta})


def draw(network, link, signal, errors, rng):
    """The paper's covariates and response. Return the data and the influence formula."""
    n, influence = network.n_nodes, f'lambda ~ z1 + z2 | link="{link}"'
    columns = {
        "x": rng.normal(size=n),
        "z1": rng.uniform(-0.25, 0.25, n),
        "z2": rng.normal(0, 0.2, n),
    }
    data = pd.DataFrame(columns)
    options = {"influence": influence, "params": truth(signal), "errors": errors, "seed": rng}
    return data.assign(y=nr.simulate.response(FORMULA, data, network, **options)), influence


def replicate(n, signal, errors, replication):
    """Fit one new network and its data. The replications take the links in turn."""
    warnings.simplefilter("ignore", nr.NetregWarning)
    rng = np.random.default_rng([n, signal, LAWS.index(errors), replication])
    network, link = nr.simulate.erdos_renyi(n, 5 / n, seed=rng), LINKS[replication % len(LINKS)]
    data, influence = draw(network, link, signal, errors, rng)
    model = nr.sar(FORMULA, data, network, influence=influence)
    # Probes take a third of the exact path's time here, and move an estimate by 0.01 errors.
    fit = model.fit(logdet="probes" if n > 500 else "auto", seed=rng)
    covered = ((fit.params - truth(signal)).abs() < 1.96 * fit.bse) & fit.converged
    first, beta = fit.influence_table().loc[0], truth(signal).iloc[2:]
    eta = beta @ [1, data.z1[0], data.z2[0]]
    return {
        "errors": errors,
        "link": link,
        **{test: fit.homogeneity_test(test).pvalue < 0.05 for test in TESTS},
        **covered,
        "sigma^2": abs(fit.scale - 1) < 1.96 * fit.scale_se,
        "one node": first.lower < true_influence(link, eta) < first.upper,
        "warned": fit.notes[0].startswith("Warning"),
        "weak": fit.weakly_identified,
    }


def true_influence(link, eta):
    return {
        "exp": np.exp(eta),
        "logit": expit(eta),
        "probit": ndtr(eta),
        "cloglog": 1 - np.exp(-np.exp(eta)),
    }[link]


def report(rows, columns):
    print(f"| | {' | '.join(columns)} |\n{'|---' * (1 + len(columns))}|")
    for by in ("errors", "link"):
        for name, rates in rows.groupby(by, sort=False)[columns].mean().iterrows():
            print(f"| {name} {by} | {' | '.join(f'{rate:.3f}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    n, replications = map(int, sys.argv[1:3]) if len(sys.argv) > 1 else (1000, 1000)
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "NETREG_PROGRESS": "0"}  # a core for each worker
    intervals = [*truth(0).index, "sigma^2", "one node"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for signal, title, columns in ((0, "Size", list(TESTS)), (1, "Coverage", intervals)):
            jobs = product([n], [signal], LAWS, range(replications))
            rows = pd.DataFrame(pool.map(replicate, *zip(*jobs, strict=True), chunksize=20))
            print(f"\n{title}, {n:,} nodes")
            report(rows, [*columns, "weak", "warned"])
