"""The four models of section 3.5 of Upton's thesis, and whether ranks tell effects apart."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import netreg as nr
from tests.streets import around, city, spectrum, streets

RANK = 8
VARYING = "y ~ vary(1) + vary(a) + vary(b)"
GENEROUS = "y ~ vary(1, k=50) + vary(a, k=50) + vary(b, k=50)"
MODELS = {
    "1, varying intercept": ("y ~ vary(1)", None),
    "2, constant effects": ("y ~ a + b", None),
    "3, varying effects": (VARYING, None),
    "4, with hot zones": (VARYING, "~ vary(1)"),
}
GRAPHS = {
    "street-like": lambda seed: streets(818, seed),
    "geodanet": lambda _: nr.datasets.geodanet(),
}


def draw(graph, seed):
    """Coefficients from the prior, three zones of 5% each, and counts of variance mu + mu^2."""
    (data, network), rng = GRAPHS[graph](seed), np.random.default_rng([seed, 2])
    network, n = nr.similarity(network, "length"), len(data)
    laplacian, _, vectors = spectrum(network)
    data[["a", "b"]] = rng.normal(size=(n, 2))
    design = np.hstack(
        [x[:, None] * vectors[:, :RANK] for x in (np.ones(n), *data[["a", "b"]].T.values)]
    )
    blocks = np.split(design[:, 1:], [RANK - 1, 2 * RANK - 1], axis=1)
    roots = (np.linalg.cholesky(np.linalg.inv(d.T @ laplacian @ d)) for d in blocks)
    effects = [d @ root @ rng.normal(size=len(root)) for d, root in zip(blocks, roots, strict=True)]
    data["hot"] = False
    for _ in range(3):
        data.loc[around(network, rng.integers(n), n // 20), "hot"] = True
    mean = np.where(data.hot, np.exp(1.8 + sum(0.4 * e / e.std() for e in effects)), 0.5)
    counts = rng.negative_binomial(1, 1 / (1 + mean))
    return data.assign(count=counts, y=np.where(rng.random(n) < 0.1, np.nan, counts)), network


def four_models(graph, seed):
    warnings.simplefilter("ignore", nr.NetregWarning)
    (data, network), found = draw(graph, seed), {}
    held, y = data.y.isna(), data["count"]
    for name, (formula, zone) in MODELS.items():
        fit = nr.node_glm(formula, data, network, family="poisson", hot_zone=zone).fit()
        mean = own = fit.fittedvalues
        if zone:  # the thesis's fitted value uses the node's own count
            zones = fit.zones()
            own = zones.probability * zones.hot + (1 - zones.probability) * zones.background
        errors = {
            state: (y - own).abs()[rows & ~held].sum() / y[rows & ~held].sum()
            for state, rows in (("error, hot", data.hot), ("error, background", ~data.hot))
        }
        deviance = 2 * special.kl_div(y, mean)[held].mean()
        found[name] = errors | {"held-out deviance": deviance, "converged": fit.converged}
    table = pd.DataFrame(found).T.astype(float)
    return table.assign(wins=table["held-out deviance"] == table["held-out deviance"].min())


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
        print(pd.DataFrame(rates).T.round(2), flush=True)
        for graph in GRAPHS:
            by_model = pd.concat(pool.map(partial(four_models, graph), seeds)).groupby(level=0)
            table = by_model.median().assign(**by_model[["converged", "wins"]].mean())
            print(
                graph,
                table.assign(worst=by_model["held-out deviance"].max()).round(3).to_string(),
                sep="\n",
                flush=True,
            )
