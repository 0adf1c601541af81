"""Coverage of impacts, the error model and 2sls, and the tests' size.

python -m benchmarks.around_study
"""

import warnings

import numpy as np
import pandas as pd

import netreg as nr

REPLICATIONS = 1000
DURBIN = "y ~ W(y) + x + W(x)"


def true_impacts(network, truth):
    adjacency = network.to_sparse().toarray()
    w, n = adjacency / adjacency.sum(axis=1, keepdims=True).clip(1), network.n_nodes
    effects = np.linalg.solve(
        np.eye(n) - truth["W(y)"] * w, truth["x"] * np.eye(n) + truth["W(x)"] * w
    )
    return np.array([np.trace(effects), effects.sum() - np.trace(effects), effects.sum()]) / n


def draws(formula, data, network, truth, error=None):
    for seed in range(REPLICATIONS):
        yield data.assign(
            y=nr.simulate.response(formula, data, network, params=truth, error=error, seed=seed)
        )


def report(name, tables, truth):
    values = np.array([table[["estimate", "se", "lower", "upper"]].to_numpy() for table in tables])
    covered = ((values[..., 2] < truth) & (truth < values[..., 3])).mean(axis=0)
    ratio = np.median(values[..., 1], axis=0) / values[..., 0].std(axis=0)
    print(f"  {name}: coverage {covered.round(3)}, median SE / spread {ratio.round(2)}")


def study(network):
    x = np.random.default_rng(0).normal(size=network.n_nodes)
    data, plain = pd.DataFrame({"x": x}, network.nodes), {"Intercept": 1, "x": 2}
    truth = plain | {"W(x)": 0.5, "W(y)": 0.4}
    fits = (nr.sar(DURBIN, d, network).fit() for d in draws(DURBIN, data, network, truth))
    report("direct, indirect, total", (fit.impacts() for fit in fits), true_impacts(network, truth))
    for formula, truth in [
        ("y ~ x", plain | {"W(error)": 0.4}),
        ("y ~ W(y) + x", plain | {"W(y)": 0.3, "W(error)": 0.4}),
    ]:
        models = (
            nr.sar(formula, d, network, error="W")
            for d in draws(formula, data, network, truth, "W")
        )
        report(", ".join(truth), (model.fit().tidy() for model in models), list(truth.values()))
    formula, truth = "y ~ W(y) + x", plain | {"W(y)": 0.4}
    tables, pvalues = [], []
    for d in draws(formula, data, network, truth):
        model = nr.sar(formula, d, network)
        lag, two = model.fit(), model.fit("2sls", cov_type="HC1")
        both = nr.sar(formula, d, network, error="W").fit()
        tables.append(two.tidy())
        after = [fit.diagnostics()["pvalue"].item() for fit in (lag, two)]
        pvalues.append([*after, both.lr_test(lag).pvalue])
    report("2sls, HC1", tables, list(truth.values()))
    print(
        f"  size after qmle, after 2sls, of the ratio: {np.mean(np.array(pvalues) < 0.05, axis=0)}"
    )
    fits = (nr.sar("y ~ x", d, network).fit() for d in draws("y ~ x", data, network, plain))
    size = np.mean([fit.diagnostics()["pvalue"] < 0.05 for fit in fits], axis=0)
    print(f"  size of the six tests after least squares: {size}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nr.NetregWarning)
    for network in (nr.datasets.columbus()[1], nr.simulate.erdos_renyi(300, 0.01, seed=1)):
        print(network)
        study(network)
