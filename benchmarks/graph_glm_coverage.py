"""Coverage of the graph GLM's 95% intervals, and the size of its score test at 5%.

Networks are drawn pair by pair here, not by netreg. The nodes' attributes are drawn anew each time.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import special

import netreg as nr

FORMULA = "g ~ node(x, '+') + node.match(z)"
SLOPES = np.array([0.25, 0.5])
CASES = {  # formula's end, options, intercept
    "logit": ("", {}, -2.5),
    "probit": ("", {"link": "probit"}, -1.5),
    "cloglog": ("", {"link": "cloglog"}, -2.5),
    "Poisson": ("", {"family": "poisson"}, -2.0),
    "zero-inflated Poisson": (" | 1", {"family": "poisson"}, 0.5),
    "Gaussian": ("", {"family": "gaussian"}, 0.0),
    "Gaussian hurdle": (" | 1", {"family": "gaussian"}, 1.0),
    "gamma hurdle": (" | 1", {"family": "gamma", "link": "log"}, 0.0),
}
TIE, SPREAD = -1.5, 0.5


def draw(case, eta, rng):
    chances = {
        "logit": special.expit,
        "probit": special.ndtr,
        "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    }
    if case in chances:
        return 1.0 * (rng.random(len(eta)) < chances[case](eta))
    if "Poisson" in case:
        y = rng.poisson(np.exp(eta))
    else:
        y = rng.normal(eta) if "Gaussian" in case else rng.gamma(2, np.exp(eta) / 2)
    return y * (rng.random(len(eta)) < special.expit(TIE)) if CASES[case][0] else y


def replicate(case, n, directed, dependent, cov_type, seed):
    """Return whether each interval covers, and whether the score test rejects a true null.

    If `dependent`, each node has an effect that the model omits. It leaves the mean as it is.
    """
    rng, (end, options, intercept) = np.random.default_rng(seed), CASES[case]
    x, w, z = rng.normal(size=n), rng.normal(size=n), rng.integers(3, size=n)
    i, j = np.nonzero(~np.eye(n, dtype=bool)) if directed else np.triu_indices(n, 1)
    eta = intercept + np.column_stack([x[i] + x[j], z[i] == z[j]]) @ SLOPES
    if dependent:
        own = rng.normal(-(SPREAD**2) / 2 * (case == "Poisson"), SPREAD, n)
        eta += own[i] + own[j]
    y, data = draw(case, eta, rng), pd.DataFrame({"x": x, "w": w, "z": z}).rename_axis("id")
    edges = pd.DataFrame({"source": i, "target": j, "y": y})[y != 0]
    g = nr.Network.from_edges(edges, data.index, directed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.InferenceWarning)
        fit = nr.gglm(FORMULA + end, data, g, response="y", **options).fit(cov_type=cov_type)
        rejects = fit.score_test("~ node(w, '+')").pvalue < 0.05
    truth, bounds = [intercept, *SLOPES, TIE][: len(fit.params)], fit.conf_int()
    return [*((bounds[0] < truth) & (truth < bounds[1])), rejects]


def rates(*setting, n_draws):
    """Return the coverage of each coefficient, and the score test's size."""
    *coverage, size = np.mean([replicate(*setting, seed) for seed in range(n_draws)], axis=0)
    return coverage, size


def line(setting):
    case, n, directed, dependent, cov_type = setting
    coverage, size = rates(*setting, n_draws=1000)
    return (
        f"| {case}{', directed' * directed} | {n} | {'yes' if dependent else 'no'} | {cov_type} "
        f"| {', '.join(f'{rate:.3f}' for rate in coverage)} | {size:.3f} |"
    )


if __name__ == "__main__":
    settings = [
        *((case, 80, False, False, "nonrobust") for case in CASES),
        ("logit", 80, True, False, "nonrobust"),
        ("logit", 200, False, False, "dyadic"),
        ("Poisson", 200, False, True, "nonrobust"),
        *(("Poisson", n, False, True, "dyadic") for n in (30, 80, 200)),
        ("Gaussian", 120, True, True, "dyadic"),
    ]
    print("| family | nodes | node effects | cov_type | coverage | score test's size |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for text in pool.map(line, settings):
            print(text, flush=True)
