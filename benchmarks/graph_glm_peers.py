"""The graph GLM against statsmodels on the expanded pairs, ergmx and pyfixest, in the same run.

Needs the extra `bench`. Neither the graph's construction nor the expansion is timed.
"""

import warnings

import igraph
import numpy as np
import statsmodels.api as sm

import netreg as nr
from benchmarks.common import in_new_process, machine, median_seconds, peak_bytes
from benchmarks.ties import FORMULA, covariate_problem, gravity_problem
from tests.problems import load

GRAVITY = "g ~ edge(log(km)) + edge(a) + edge(b) + edge(c) + edge(d)"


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


def ergmx_mutual(data, network):
    import ergmx

    graph = igraph.Graph.Adjacency(network.to_sparse().toarray() > 0, "directed")
    seconds, fit = median_seconds(lambda: ergmx.ergm(graph, "edges + mutual"), 1)
    return seconds, list(fit.coef.values())[1], list(fit.stderr.values())[1]


def pyfixest(data, flows):
    import pyfixest

    formula = "value ~ np.log(km) + a + b + c + d | source + target"
    seconds, fit = median_seconds(lambda: pyfixest.fepois(formula, flows, vcov="hetero"), 3)
    return seconds, fit.coef().iloc[1], fit.se().iloc[1]


def compare(job, peer, inputs, target, formula, **options):
    def fit_once():
        return nr.gglm(formula, *inputs, **options).fit()

    before, fit = median_seconds(fit_once, repeats=5)
    peak, (their_seconds, slope, se) = peak_bytes(), peer(*inputs)
    seconds = (before + median_seconds(fit_once, repeats=5)[0]) / 2
    return (
        f"| {job} | {peer.__name__.removesuffix('_mutual')} | {their_seconds:.1f} | {seconds:.3f} "
        f"| {their_seconds / seconds:.1f} | {target} | {slope:.7f} ({se:.7f}) "
        f"| {fit.params.iloc[1]:.7f} ({fit.bse.iloc[1]:.7f}) | {peak / 1e9:.2f} |"
    )


def line(job, *size):
    warnings.simplefilter("ignore")
    if job == "gravity":
        options = {"family": "poisson", "response": "value", "pairs": "listed"}
        absorb, name = "sender(C(id)) + receiver(C(id))", f"gravity, {size[0]:,} places"
        return compare(name, pyfixest, gravity_problem(*size), 2, GRAVITY, absorb=absorb, **options)
    if job == "mutual":
        inputs = load("faux_dixon_high", True)
        return compare("`mutual`, faux_dixon_high", ergmx_mutual, inputs, 500, "g ~ mutual")
    return compare("3,000 nodes", job, covariate_problem(3000), 100, FORMULA)


if __name__ == "__main__":
    print(machine())
    print(
        "| job | peer | its seconds | netreg's | ratio | target | its slope (se) | netreg's | GB |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    gravity = [("gravity", n, 10**6) for n in (1001, 20_000)]
    for job in [(statsmodels,), (ergmx,), ("mutual",), *gravity]:
        print(in_new_process(line, *job), flush=True)
