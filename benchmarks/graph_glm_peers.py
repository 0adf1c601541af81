"""The graph GLM against statsmodels on the expanded pairs, and against ergmx, in the same run.

Needs the extra `bench`. Neither the graph's construction nor the expansion is timed.
"""

import igraph
import numpy as np
import statsmodels.api as sm

import netreg as nr
from benchmarks.common import machine, median_seconds, peak_bytes
from benchmarks.ties import FORMULA, covariate_problem


def statsmodels(data, network):
    i, j = np.triu_indices(len(data), 1)
    x, z = data.x.to_numpy(), data.z.to_numpy()
    levels = [1.0 * (z[i] == k) + (z[j] == k) for k in range(1, 5)]
    design, y = np.column_stack([np.ones(len(i)), x[i] * x[j], *levels]), network.to_sparse()[i, j]
    seconds, fit = median_seconds(lambda: sm.GLM(y, design, sm.families.Binomial()).fit(), 1)
    return seconds, fit.params[1], fit.bse[1]


def ergmx(data, network):
    import ergmx

    graph = igraph.Graph.Adjacency(network.to_sparse().toarray() > 0, "undirected")
    graph.vs["x"], graph.vs["z"] = data.x.tolist(), data.z.tolist()
    products = np.outer(data.x, data.x)
    graph["products"] = products
    formula = "edges + edgecov('products') + nodefactor('z')"
    seconds, fit = median_seconds(lambda: ergmx.ergm(graph, formula), 3)
    return seconds, list(fit.coef.values())[1], list(fit.stderr.values())[1]


if __name__ == "__main__":
    data, network = covariate_problem(3000)

    def fit_once():
        return nr.gglm(FORMULA, data, network).fit()

    fit = fit_once()
    print(machine(), f"; netreg's peak: {peak_bytes() / 1e9:.2f} GB")
    print("| peer | its seconds | netreg's | ratio | target | its slope (se) | netreg's |")
    print("|---|---|---|---|---|---|---|")
    for peer in (statsmodels, ergmx):
        before, _ = median_seconds(fit_once, repeats=9)
        their_seconds, slope, se = peer(data, network)
        seconds = (before + median_seconds(fit_once, repeats=9)[0]) / 2
        print(
            f"| {peer.__name__} | {their_seconds:.1f} | {seconds:.3f} "
            f"| {their_seconds / seconds:.0f} | 100 | {slope:.7f} ({se:.7f}) "
            f"| {fit.params.iloc[1]:.7f} ({fit.bse.iloc[1]:.7f}) |"
        )
