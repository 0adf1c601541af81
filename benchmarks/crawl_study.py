"""Coverage on snowballs and walks, and under strong effects: python -m benchmarks.crawl_study.

The second study has whole networks of mutual ties, where the estimate of the errors' covariance
matters to least squares. Every replication draws a new network, new data and a new sample.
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
DESIGNS = ("snowball", "mhrw")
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


def covers(data, network):
    """Whether each interval holds the truth. Nothing if there is no fit."""
    try:
        fit = nr.sar(TWO_RESPONSES, data, network).fit()
    except nr.NetregError:
        return None
    return (fit.params - TRUTH).abs() < 1.96 * fit.bse


def replication(kind, seed):
    warnings.simplefilter("ignore", nr.NetregWarning)
    network = NETWORKS[kind](seed=seed)
    data = draw_two_responses(network, seed=seed)
    return {
        (size, design): covers(data, nr.crawl(network, size=size, design=design, seed=seed))
        for size in SIZES
        for design in DESIGNS
    }


def designs(pool, count):
    print("| network | sampled | design | coverage | no fit |\n|---|---|---|---|---|")
    for kind in NETWORKS:
        runs = list(pool.map(partial(replication, kind), range(count), chunksize=10))
        for size, design in runs[0]:
            fits = [run[size, design] for run in runs if run[size, design] is not None]
            rates = np.mean(fits, axis=0)
            print(
                f"| {kind} | {size} | {design} | {rates.min():.3f} to {rates.max():.3f} "
                f"| {count - len(fits)} |",
                flush=True,
            )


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


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with ProcessPoolExecutor(2) as workers:
        designs(workers, replications // 2)
        strong_effects(workers, replications)
