# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Naive least squares
#
# In $y = \rho W y + X\beta + e$, the lag $Wy$ is correlated with the errors, so textbooks forbid
# regressing on it. Ma, Pan, Zou and Wang, *A naive least squares method for spatial autoregression
# with covariates*, show that it does no harm when $\rho$ is small. We repeat their Tables 1 to 4,
# and then find where the estimator fails.
#
# Each cell of a table is netreg's figure, with the published one in brackets, and is **bold** if
# they differ by more than [Monte Carlo error](../docs/vignettes/index.md). Ma et al. have 5,000
# replications. Their figures are in per cent, and so are ours.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from support.studies import pick, study
from support.tables import compare, measures, published

import netreg as nr

# %% [markdown]
# ## The experiment
#
# A replication draws a network, normal covariates and a response with $\rho = 1 / \log n$. There
# are three estimators: naive least squares, ordinary least squares that ignores the network, and
# maximum likelihood. `study` calls `nr.simulate.monte_carlo` with the chosen number of
# replications.


# %%
def experiment(name, draw_network, sizes, beta, covariance):
    names = [f"x{j + 1}" for j in range(len(beta))]
    plain = f"y ~ {' + '.join(names)} - 1"
    formula, tables = f"{plain} + W(y)", {}
    estimators = {
        "nlse": lambda s: s["model"].fit("nlse"),
        "ols": lambda s: nr.sar(plain, s["data"], s["network"]).fit(),
        "qmle": lambda s: s["model"].fit(cov_type="nonrobust", logdet="probes"),
    }
    for n in pick(sizes[:1], sizes):
        truth = dict(zip(names, beta, strict=True)) | {"W(y)": 1 / np.log(n)}

        def generate(rng, n=n, truth=truth):
            g = draw_network(n, rng)
            data = pd.DataFrame(rng.multivariate_normal(0 * beta, covariance, n), columns=names)
            data["y"] = nr.simulate.response(formula, data, g, params=truth, seed=rng)
            return {"data": data, "network": g, "model": nr.sar(formula, data, g)}

        tables[n], _ = study(f"{name}, n = {n}", generate, estimators, truth)
    return pd.concat(tables, names=["n"])


def report(ours, number, terms=("rho", "beta")):
    paper = published("ma", number, ["n", "estimator", "term"])
    is_rho = paper.index.get_level_values("term") == "W(y)"
    for part in terms:
        compare(ours, paper[is_rho == (part == "rho")], replications=5000, unit=100)


# %% [markdown]
# ## Table 1: independent edges
#
# Each edge has the probability $n^{-0.5}$, which gives Ma et al.'s densities of 4.5% to 1.4%.

# %%
decaying = toeplitz(0.5 ** np.arange(7))
random = experiment(
    "random",
    lambda n, rng: nr.simulate.erdos_renyi(n, n**-0.5, seed=rng),
    [500, 2000, 5000],
    np.array([3, 1.5, 0, 0, 2, 0, 0]),
    decaying,
)
report(random, 1)

# %% [markdown]
# The naive estimator is as precise as maximum likelihood, and its intervals cover, as Ma et al.
# find. The figures disagree in two ways:
#
# - For maximum likelihood on the larger networks, Ma et al.'s standard errors of $\rho$ go wrong.
#   At $n = 5000$ they are a ninth of the estimates' spread, and cover 17% of the time. The
#   authors suspect the approximation that they used. netreg's cover as they should.
# - At $n = 500$, netreg's naive standard errors are about 1% smaller. It divides the squared
#   residuals by $n$, and dividing by $n - 8$ closes most of that gap.
#
# ## Table 2: mutual ties
#
# Two thirds of the edges are reciprocated.

# %%
dyads = experiment(
    "dyads",
    lambda n, rng: nr.simulate.dyad_independence(n, n**-0.6, 0.5 * n**-0.6, seed=rng),
    [500, 750, 2000],
    np.full(3, 5.0),
    0.5 + 0.5 * np.eye(3),
)
report(dyads, 2)

# %% [markdown]
# Ma et al.'s likelihood has the same fault here. Ours has one unlucky cell: the spread of `x3` at
# $n = 2000$, which all three estimators share with their samples. Carried on for 2,000 more
# replications, the same study gives it 2.75, in line with its standard error.
#
# ## Table 3: five blocks
#
# Ma et al. print $n^{-0.4}$ within a block and $n^{-0.8}$ between blocks. At $n = 500$ that is a
# density of 2.2%, and they report 6.7%. Exchanging the two gives 6.8%, so we exchange them.

# %%
blocks = experiment(
    "blocks",
    lambda n, rng: nr.simulate.blocks(n, 5, within=n**-0.8, between=n**-0.4, seed=rng),
    [500, 1000, 5000],
    np.full(7, 0.85),
    decaying,
)
report(blocks, 3)

# %% [markdown]
# All agrees, but for the two causes that we met in Table 1.
#
# ## Table 4: a power law
#
# Each node draws $E$ from the density $1.5 k^{-2.5}$ on $k \ge 1$, and follows that many others. Ma
# et al. say that $E$ is rounded down, but they report 1,455 edges at $n = 500$. Rounding down gives
# about 1,260, and rounding to the nearest number 1,430. We run both.


# %%
def power_law(rounded):
    def draw(n, rng):
        counts = rounded(1 + rng.pareto(1.5, n)).clip(1, n - 1).astype(int)
        source = np.repeat(np.arange(n), counts)
        steps = np.concatenate([1 + rng.choice(n - 1, k, replace=False) for k in counts])
        edges = pd.DataFrame({"source": source, "target": (source + steps) % n})
        return nr.Network.from_edges(edges, nodes=range(n))

    return draw


covariance = 0.5 + 0.5 * np.eye(4)
covariance[3, :3] = covariance[:3, 3] = np.sqrt(0.5)
design = (np.array([5, 5, 5, -15 * np.sqrt(0.5)]), covariance)
report(experiment("rounded down", power_law(np.floor), [500], *design), 4, ["rho"])

# %% [markdown]
# Rounded down, the standard errors are 9% below those of Ma et al. Rounding to the nearest number
# comes closer:

# %%
skewed = experiment("rounded", power_law(np.rint), [500, 1000, 2000], *design)
report(skewed, 4)

# %% [markdown]
# The standard errors of $\rho$ are still 2% or 3% smaller. They grow with the number of edges, and
# their networks have 2% more than ours, so their rule must differ a little from both of these. That
# also moves the standard errors of ordinary least squares, by half a per cent. The coverage of `x1`
# at $n = 2000$ is chance: in 1,500 further replications it is 95.3%.
#
# ## Where it fails
#
# The bias is about $\rho\, \sigma^2 \operatorname{tr}(W^2)$ over the variation of the lag. The
# trace counts mutual ties, each weighted by one over the two degrees. In Ma et al.'s designs it is
# small, or the covariates are so strong that the lag varies much. Now take three friends a node,
# one modest covariate and $\rho = 0.2$.

# %%
formula, truth = "y ~ W(y) + x", {"Intercept": 0, "x": 1, "W(y)": 0.2}
estimators = {
    "nlse": lambda model: model.fit("nlse"),
    "lse": lambda model: model.fit("lse"),
    "qmle": lambda model: model.fit(logdet="probes"),
}


def friends(n, rng):
    g = nr.simulate.erdos_renyi(n, 3 / n, directed=False, seed=rng)
    data = pd.DataFrame({"x": rng.normal(size=n)})
    data["y"] = nr.simulate.response(formula, data, g, params=truth, seed=rng)
    return nr.sar(formula, data, g)


studies = {
    n: study(f"friends, n = {n}", lambda rng, n=n: friends(n, rng), estimators, truth)[0]
    for n in pick([250, 1000], [250, 1000, 4000])
}
rho = pd.concat(studies, names=["n"]).xs("W(y)", level="term")
measures(rho, "bias", "sd", "se", "coverage")

figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, measure, ideal in zip(panels, ["bias", "coverage"], [0, 0.95], strict=True):
    ax.axhline(ideal, color="grey", linewidth=0.8)
    for method, marker in zip(estimators, "os^", strict=True):
        rows = rho.xs(method, level="estimator")
        ax.errorbar(
            rows.index, rows[measure], 2 * rows[f"{measure}_mcse"], fmt=f"{marker}-", label=method
        )
    ax.set(xscale="log", xlabel="Nodes", ylabel=f"{measure.capitalize()} for rho")
    ax.set_xticks(list(studies), [f"{n:,}" for n in studies])
    ax.minorticks_off()
panels[1].legend()

# %% [markdown]
# The bias stays as $n$ grows while the intervals shrink, so they end by missing the truth every
# time. netreg estimates the bias in each fit, and warns when it passes half a standard error:

# %%
fit = friends(1000, np.random.default_rng(1)).fit("nlse")
