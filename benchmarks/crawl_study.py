"""The simulations of the crawling paper's section 3, and of Huang et al.'s Table 3, Example 1.

A third has strong effects on whole networks of mutual ties, where the estimate of the errors'
covariance matters to least squares. Every replication draws a new network, new data and a new
sample. Snowballs and walks take part in the first 500.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import netreg as nr
from benchmarks.common import TWO_RESPONSES, TWO_TRUTHS, draw_two_responses

N = 2000
SIZES = (200, 500)
DESIGNS = ("srs", "snowball", "mhrw")
NETWORKS = {
    "dyad independence": partial(nr.simulate.dyad_independence, N, 20 / N, 0.5 * N**-0.8),
    "blocks": partial(nr.simulate.blocks, N, 100, 0.9 / N, 0.3 / N),
    "denser blocks": partial(nr.simulate.blocks, N, 100, 0.9 / 20, 0.3 / N),
    "power law": partial(nr.simulate.power_law, N, 2.5),
}
TRUTH = pd.Series(TWO_TRUTHS)
MUTUAL = {
    "750 pairs": lambda seed: nr.simulate.cliques(1500, 2),
    "500 triangles": lambda seed: nr.simulate.cliques(1500, 3),
}
STRONG = pd.Series([-0.15, 0.3, 0.3, -0.3, 0.4, 0.1, 0.4, 0.2], TRUTH.index)
ALPHA_11, ALPHA_21 = "y1:W(y1)", "y1:W(y2)"


def t5(rng, shape):
    """A multivariate t: a node's errors share one random scale."""
    return rng.standard_normal(shape) * np.sqrt(3 / rng.chisquare(5, (shape[0], 1)))


LAWS = {"normal": "normal", "t(5)": t5}


def outcome(data, network):
    """Each estimate's error and whether its interval covers. Nothing if there is no fit."""
    try:
        fit = nr.sar(TWO_RESPONSES, data, network).fit()
    except nr.NetregError:
        return None
    errors = fit.params - TRUTH
    return pd.concat({"error": errors, "covers": (errors.abs() < 1.96 * fit.bse).astype(float)})


def replication(kind, law, seed):
    warnings.simplefilter("ignore", nr.NetregWarning)
    network = NETWORKS[kind](seed=seed)
    data, found = draw_two_responses(network, LAWS[law], seed), {}
    for size in SIZES:
        for design in DESIGNS if law == "normal" and seed < 500 else DESIGNS[:1]:
            sample = nr.crawl(network, size=size, design=design, seed=seed)
            found["crawl", size, design] = outcome(data, sample)
            if law == "normal":
                found["induced", size, design] = outcome(data.loc[sample.sampled], sample.induced())
    return found


def crawling_paper(pool, count):
    crawls, baselines = [], []
    for kind in NETWORKS:
        for law in LAWS:
            runs = list(pool.map(partial(replication, kind, law), range(count), chunksize=10))
            for fitted, size, design in runs[0]:
                fits = [run[fitted, size, design] for run in runs if (fitted, size, design) in run]
                table = pd.DataFrame([fit for fit in fits if fit is not None])
                errors, rates = table["error"], table["covers"].mean()
                failed, bias = len(fits) - len(table), errors.mean()
                if fitted == "crawl":
                    crawls.append(
                        f"| {kind} | {law} | {size} | {design} | {bias[ALPHA_11]:.3f} "
                        f"| {np.sqrt(np.mean(errors[ALPHA_11] ** 2)):.3f} "
                        f"| {rates.min():.3f} to {rates.max():.3f} | {failed} |"
                    )
                else:
                    baselines.append(
                        f"| {kind} | {size} | {design} | {bias[ALPHA_11]:.3f} "
                        f"| {errors[ALPHA_11].median():.3f} | {bias[ALPHA_21]:.3f} "
                        f"| {rates[ALPHA_11]:.3f} | {failed} |"
                    )
    print("| network | errors | sampled | design | bias | RMSE | coverage | no fit |")
    print("|---|---|---|---|---|---|---|---|", *crawls, sep="\n")
    print("\n| network | sampled | design | bias | median error | alpha_21 | coverage | no fit |")
    print("|---|---|---|---|---|---|---|---|", *baselines, sep="\n", flush=True)


def strong_replication(kind, seed):
    warnings.simplefilter("ignore", nr.NetregWarning)
    network, rng = MUTUAL[kind](seed), np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(network.n_nodes, 2)), columns=["x1", "x2"])
    options = {"params": STRONG, "scale": [[1, 0.5], [0.5, 1]], "errors": "exponential"}
    data = data.join(nr.simulate.response(TWO_RESPONSES, data, network, seed=seed, **options))
    model = nr.sar(TWO_RESPONSES, data, network)
    fits = [model.fit(), model.fit("qmle"), model.fit("qmle", cov_type="qmle")]
    return [np.abs(fit.params - STRONG) < 1.96 * fit.bse for fit in fits]


def strong_effects(pool, count):
    print("\n| network | lse | qmle | sandwich |\n|---|---|---|---|")
    for kind in MUTUAL:
        runs = pool.map(partial(strong_replication, kind), range(count), chunksize=10)
        cells = (f"{rates.min():.3f} to {rates.max():.3f}" for rates in np.mean(list(runs), axis=0))
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


def huang_replication(seed):
    warnings.simplefilter("ignore", nr.NetregWarning)
    n, formula, found = 20_000, "y ~ W(y) - 1", {}
    network = nr.simulate.dyad_independence(n, 0.5 / n, 2.5 / n, seed=seed)
    samples = {size: nr.crawl(network, size=size, seed=seed) for size in (2000, 5000, 10_000)}
    for rho in (0, 0.2):
        y = nr.simulate.response(formula, None, network, params={"W(y)": rho}, seed=seed)
        for size, sample in samples.items():
            fit = nr.sar(formula, y.to_frame(), sample).fit()
            found[rho, size] = (fit.params.iloc[0], fit.bse.iloc[0])
    return found


def huang(pool, count):
    runs = list(pool.map(huang_replication, range(count), chunksize=10))
    print("\n| rho | sampled | bias | mean standard error | spread | rejections of 0 |")
    print("|---|---|---|---|---|---|")
    for rho, size in runs[0]:
        estimates, errors = np.transpose([run[rho, size] for run in runs])
        print(
            f"| {rho} | {size:,} | {estimates.mean() - rho:.4f} | {errors.mean():.4f} "
            f"| {estimates.std():.4f} | {np.mean(np.abs(estimates) > 1.96 * errors):.3f} |"
        )


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with ProcessPoolExecutor(2) as workers:
        crawling_paper(workers, replications)
        huang(workers, replications)
        strong_effects(workers, replications)
