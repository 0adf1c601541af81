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


def sample(n, signal, errors, replication):
    """Draw a new network and its data. The replications take the links in turn."""
    warnings.simplefilter("ignore", nr.NetregWarning)
    rng = np.random.default_rng([n, signal, LAWS.index(errors), replication])
    network, link = nr.simulate.erdos_renyi(n, 5 / n, seed=rng), LINKS[replication % len(LINKS)]
    data, influence = draw(network, link, signal, errors, rng)
    # Probes take half the exact path's time here, and move an estimate by 0.01 standard errors.
    options = {"logdet": "probes" if n > 500 else "auto", "seed": rng}
    return link, (FORMULA, data, network), influence, options


def size(n, errors, replication):
    """The score test comes from a plain fit. A quarter of the samples have the larger fit too."""
    link, arguments, influence, options = sample(n, 0, errors, replication)
    test = nr.sar(*arguments).fit(**options).score_test(influence, seed=options["seed"])
    row = {"errors": errors, "link": link, "score": float(test.pvalue < 0.05)}
    if replication // len(LINKS) % 4 == 0:
        fit = nr.sar(*arguments, influence=influence).fit(**options)
        row |= {kind: float(fit.homogeneity_test(kind).pvalue < 0.05) for kind in ("lr", "wald")}
        row |= flags(fit)
    return row


def coverage(n, errors, replication):
    """A fit that did not converge counts as a miss."""
    link, arguments, influence, options = sample(n, 1, errors, replication)
    fit = nr.sar(*arguments, influence=influence).fit(**options)
    interval, node = fit.influence_table().loc[0], arguments[1].loc[0]
    eta = truth(1).iloc[2:] @ [1, node.z1, node.z2]
    return {
        "errors": errors,
        "link": link,
        **(((fit.params - truth(1)).abs() < 1.96 * fit.bse) & fit.converged),
        "one node": interval.lower < true_influence(link, eta) < interval.upper,
        "sigma^2": abs(fit.scale - 1) < 1.96 * fit.scale_se,
        **flags(fit),
    }


def flags(fit):
    return {"weak": float(fit.weakly_identified), "warned": float("Warning" in fit.notes[0])}


def true_influence(link, eta):
    return {
        "exp": np.exp(eta),
        "logit": expit(eta),
        "probit": ndtr(eta),
        "cloglog": 1 - np.exp(-np.exp(eta)),
    }[link]


def report(rows):
    columns = list(rows.columns[2:])
    print(f"| | {' | '.join(columns)} |\n{'|---' * (1 + len(columns))}|")
    for by in ("errors", "link"):
        for name, rates in rows.groupby(by, sort=False)[columns].mean().iterrows():
            print(f"| {name} {by} | {' | '.join(f'{rate:.3f}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    n, replications = map(int, sys.argv[1:3]) if len(sys.argv) > 1 else (1000, 1000)
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "NETREG_PROGRESS": "0"}  # a core for each worker
    jobs = list(zip(*product([n], LAWS, range(replications)), strict=True))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for study in (size, coverage):
            print(f"\n{study.__name__}, {n:,} nodes")
            report(pd.DataFrame(pool.map(study, *jobs, chunksize=20)))
