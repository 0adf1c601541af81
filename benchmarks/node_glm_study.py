"""Whether ranks tell varying effects from constant ones, and the coverage that follows."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import netreg as nr
from tests.streets import city

VARYING = "y ~ vary(1) + vary(a) + vary(b)"
GENEROUS = "y ~ vary(1, k=50) + vary(a, k=50) + vary(b, k=50)"


def ranks(family, seed):
    warnings.simplefilter("ignore", nr.NetregWarning)
    (data, network), rng = city(818, seed=seed, n_zones=0), np.random.default_rng([seed, 3])
    if family == "gaussian":
        data["y"] = np.log(data.rate) + rng.normal(size=818)
    elif family == "binomial":
        data["y"] = rng.random(818) < data.rate / (1 + data.rate)
    fit = nr.node_glm(VARYING, data, network, family=family).fit()
    wide = nr.node_glm(GENEROUS, data, network, family=family, penalty="coefficients").fit()
    _, a, b = fit.ranks
    found = {"varies": a > 1, "constant": b == 1, "both": a > 1 == b}
    for name, each in (("coverage", fit), ("coverage, k=50", wide)):
        slope = each.coefficients()["vary(a)"]
        found[name] = np.mean((slope.lower < data.slope) & (data.slope < slope.upper))
    return found


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    with ProcessPoolExecutor(2) as pool:
        rates = {
            family: pd.DataFrame(pool.map(partial(ranks, family), seeds)).mean()
            for family in ("poisson", "gaussian", "binomial")
        }
        print(pd.DataFrame(rates).T.round(2))
