"""Coverage of the graph GLM's 95% intervals, the size of its score test, and how often it warns.

Networks are drawn pair by pair here, not by netreg. The nodes' attributes are drawn anew each time.
"""

import re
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
    "mutual": (" + mutual", {}, -3.0),
    "probit": ("", {"link": "probit"}, -1.5),
    "cloglog": ("", {"link": "cloglog"}, -2.5),
    "Poisson": ("", {"family": "poisson"}, -2.0),
    "zero-inflated Poisson": (" | 1", {"family": "poisson"}, 0.5),
    "Gaussian": ("", {"family": "gaussian"}, 0.0),
    "Gaussian hurdle": (" | 1", {"family": "gaussian"}, 1.0),
    "gamma hurdle": (" | 1", {"family": "gamma", "link": "log"}, 0.0),
}
TIE, MUTUAL, SPREAD = -1.5, 2.0, 0.5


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


def draw_mutual(i, j, eta, n, rng):
    """Draw one direction from its margin, and then the other given the first."""
    odds = np.zeros((n, n))
    odds[i, j] = np.exp(eta)
    tied = odds * (1 + odds.T * np.exp(MUTUAL))
    first = np.triu(rng.random((n, n)) < tied / (tied + 1 + odds.T), 1)
    odds *= np.exp(MUTUAL * first.T)
    return 1.0 * (first + np.tril(rng.random((n, n)) < odds / (1 + odds), -1))[i, j]


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.NetregWarning)
        return model.fit(**options)


def replicate(case, n, directed, dependent, cov_type, seed):
    """Return whether each interval covers, the score test rejects a true null, and a check warns.

    If `dependent`, each node has an effect that the model omits. It leaves the mean as it is.
    """
    rng, (end, options, intercept) = np.random.default_rng(seed), CASES[case]
    x, w, z = rng.normal(size=n), rng.normal(size=n), rng.integers(3, size=n)
    i, j = np.nonzero(~np.eye(n, dtype=bool)) if directed else np.triu_indices(n, 1)
    eta = intercept + np.column_stack([x[i] + x[j], z[i] == z[j]]) @ SLOPES
    if dependent:
        own = rng.normal(-(SPREAD**2) / 2 * (case == "Poisson"), SPREAD, n)
        eta += own[i] + own[j]
    y = draw_mutual(i, j, eta, n, rng) if case == "mutual" else draw(case, eta, rng)
    data = pd.DataFrame({"x": x, "w": w, "z": z}).rename_axis("id")
    edges = pd.DataFrame({"source": i, "target": j, "y": y})[y != 0]
    g = nr.Network.from_edges(edges, data.index, directed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.InferenceWarning)
        fit = nr.gglm(FORMULA + end, data, g, response="y", **options).fit(cov_type=cov_type)
        rejects = fit.score_test("~ node(w, '+')").pvalue < 0.05
    truth = [intercept, *SLOPES, MUTUAL if case == "mutual" else TIE][: len(fit.params)]
    bounds = fit.conf_int()
    return [*((bounds[0] < truth) & (truth < bounds[1])), rejects, fit.checks()["warns"].any()]


def with_effects(case, n, intercept, cov_type, seed):
    """Absorb the effects of senders and receivers, whose standard deviation is one.

    Return the slope's error and standard error, whether the fit warns of a bias or of its errors,
    and the error that is left at the centre which the warning gives. mutual is its own slope.
    """
    rng = np.random.default_rng(seed)
    (x, sent, received), z = rng.normal(size=(3, n)), rng.integers(3, size=n)
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    eta = intercept + sent[i] + received[j] - np.abs(x[i] - x[j]) + 0.5 * (z[i] == z[j])
    if case == "amounts":
        y = np.exp(eta) * rng.gamma(1, size=len(i))
    else:
        y = draw_mutual(i, j, eta, n, rng) if case == "mutual" else draw(case, eta, rng)
    end, options, _ = CASES["Poisson" if case == "amounts" else case]
    data = pd.DataFrame({"x": x, "z": z}).rename_axis("id")
    edges = pd.DataFrame({"source": i, "target": j, "weight": y})[y > 0]
    g = nr.Network.from_edges(edges, data.index, True)
    formula, absorb = "g ~ node.match(z) + node(x, 'absdiff')" + end, "sender(id) + receiver(id)"
    fit = quietly(nr.gglm(formula, data, g, absorb=absorb, **options), cov_type=cov_type)
    name, truth, notes = (
        fit.params.index[-1],
        MUTUAL if case == "mutual" else -1,
        " ".join(fit.notes),
    )
    centre = re.search(re.escape(name) + r" by [^(]*\(without the bias it is about (\S+)\)", notes)
    error, warns = fit.params[name] - truth, bool(centre) or fit.checks()["warns"].any()
    return error, fit.bse[name], warns, float(centre[1]) - truth if centre else error


def effect_rates(*setting, n_draws):
    """Return the bias in standard errors, the coverage, the share that warn, and the recentred."""
    error, se, warns, left = np.transpose([with_effects(*setting, k) for k in range(n_draws)])
    covers = [np.mean(np.abs(gap) < 1.96 * se) for gap in (error, left)]
    return np.mean(error / se), covers[0], warns.mean(), covers[1]


def effect_line(setting):
    figures = " | ".join(f"{rate:.3f}" for rate in effect_rates(*setting, n_draws=1000))
    return f"| {' | '.join(map(str, setting))} | {figures} |"


def rates(*setting, n_draws):
    """Return the coverage of each coefficient, the score test's size, and the share that warn."""
    *coverage, size, warned = np.mean([replicate(*setting, k) for k in range(n_draws)], axis=0)
    return coverage, size, warned


def line(setting):
    case, n, directed, dependent, cov_type = setting
    coverage, size, warned = rates(*setting, n_draws=1000)
    return (
        f"| {case}{', directed' * directed} | {n} | {'yes' if dependent else 'no'} | {cov_type} "
        f"| {', '.join(f'{rate:.3f}' for rate in coverage)} | {size:.3f} | {warned:.3f} |"
    )


if __name__ == "__main__":
    settings = [
        *((case, 80, case == "mutual", False, "nonrobust") for case in CASES),
        ("logit", 80, True, False, "nonrobust"),
        *((case, 30, True, False, "nonrobust") for case in ("logit", "Poisson")),
        ("Poisson", 80, False, False, "HC1"),
        ("logit", 200, False, False, "dyadic"),
        *(("Poisson", n, False, True, "nonrobust") for n in (30, 200)),
        *(
            ("Poisson", n, False, True, kind)
            for kind in ("dyadic", "jackknife")
            for n in (30, 80, 200)
        ),
        ("logit", 30, False, False, "jackknife"),
        ("Gaussian", 120, True, True, "dyadic"),
        ("Gaussian", 30, True, True, "jackknife"),
    ]
    absorbed = [
        *(("logit", n, intercept, "nonrobust") for n, intercept in ((30, 0), (100, 0), (100, -3))),
        ("probit", 60, 0, "nonrobust"),
        ("mutual", 60, -1.5, "nonrobust"),
        ("Poisson", 60, 0, "nonrobust"),
        *(("amounts", n, 0, kind) for n in (30, 100) for kind in ("HC1", "dyadic", "jackknife")),
    ]
    print("| family | nodes | node effects | cov_type | coverage | score test's size | warned |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for text in pool.map(line, settings):
            print(text, flush=True)
        print("| ties | nodes | intercept | cov_type | bias | coverage | warned | recentred |")
        print("|---|---|---|---|---|---|---|---|")
        for text in pool.map(effect_line, absorbed):
            print(text, flush=True)
